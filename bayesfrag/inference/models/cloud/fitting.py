"""Fit a cloud, or bring more runs to one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.evidence.covariates import Values
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.checks.diagnostics import warn_of
from bayesfrag.inference.checks.effects import doubts_about_effects
from bayesfrag.inference.engines.choosing import ENGINES, draw_posterior
from bayesfrag.inference.engines.nuts import Sampling, quiet_libraries
from bayesfrag.inference.models.cloud.cloud_checks import doubts_about_cloud
from bayesfrag.inference.models.cloud.model import Cloud
from bayesfrag.inference.models.cloud.result import CloudFit
from bayesfrag.inference.models.covariates import moved
from bayesfrag.inference.result import checked_modelling_beta, keeping_notices
from bayesfrag.inference.sampled import flattened
from bayesfrag.inference.seeds import own_seed
from bayesfrag.provenance import versions
from bayesfrag.validation import choice, instance, resolve_seed


@keeping_notices
def fit_cloud(
    analyses: Analyses,
    *,
    threshold_beta: float | Sequence[float] = 0.0,
    covariates: str | Sequence[str] | None = None,
    at: Values | None = None,
    engine: str = "auto",
    draws: int = 4000,
    chains: int = 4,
    tune: int = 1000,
    target_accept: float = 0.9,
    seed: int | None = None,
    modelling_beta: float = 0.0,
) -> CloudFit:
    """Cloud analysis: regress log response on log intensity, and give a curve for each threshold.

    A collapse, or a response beyond the limit, says only that the response exceeds the limit. There is a warning
    where the line bends, where its scatter varies, and where few runs pass a threshold.

    Args:
        analyses: A cloud, from `read_analyses`.
        threshold_beta: The lognormal dispersion of the thresholds themselves: one, or one for each.
        covariates: Labels in which ln(median) is linear, as for `fit`.
        at: The design at which the curves are reported, by default the typical one.
        engine: "importance", "nuts", or "auto" for the first that passes its check.
        draws: The number of draws over all `chains`. `tune` and `target_accept` concern NUTS alone.
        chains: As for `fit`.
        tune: As for `fit`.
        target_accept: As for `fit`.
        seed: Repeats a run.
        modelling_beta: The dispersion of the intensity for what structural analyses leave out. The curves then have
            sqrt(beta^2 + modelling_beta^2).

    Returns:
        The posterior of the line and of the curves, whose medians are in the unit of the intensity.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> sa = np.geomspace(0.1, 2, 60)
        >>> made_up = {"sa [g]": sa, "drift": 0.02 * sa * np.exp(0.3 * np.sin(np.arange(60) * 2.4))}
        >>> runs = bf.read_analyses(made_up, response="drift", threshold=0.01, response_limit=0.03)
        >>> round(float(bf.fit_cloud(runs, seed=1).flat("slope").mean()), 1)
        1.0
    """
    cloud = Cloud.from_arguments(analyses, threshold_beta, covariates, at)
    if choice(engine, ENGINES, "The engine") == "exact":
        raise InputError("The exact engine fits a median and a beta alone, and not a cloud. Use 'auto'.")
    modelling_beta = checked_modelling_beta(modelling_beta)
    fitted = sample_cloud(cloud, engine, Sampling(draws, chains, tune, target_accept), resolve_seed(seed))
    return replace(fitted, modelling_beta=modelling_beta)


@keeping_notices
def sample_cloud(cloud: Cloud, engine: str, sampling: Sampling, seed: int) -> CloudFit:
    """Sample a checked cloud."""
    runs = cloud.analyses
    # `own_seed` takes Observations, so the runs are put in that form. These serve only to derive the seed.
    signature = Observations.actual(runs.intensity * np.exp(cloud.y.mean() - cloud.y), unit=runs.unit)
    groups, diagnostics = draw_posterior(engine, cloud.target, cloud.recipe, sampling, own_seed(seed, signature))
    typical = groups["posterior"]
    doubts = [*doubts_about_cloud(cloud, flattened(typical, "slope")), *diagnostics.doubts()]
    if cloud.covariates:
        sides: dict[str, Any] = {
            "count": runs.count,
            "is_above": np.zeros(len(runs), dtype=bool),
            "is_below": runs.censored,
        }
        doubts += doubts_about_effects(cloud.covariates, flattened(typical, "coefficient"), cloud.matrix, **sides)
        groups["posterior"] = moved(typical, cloud.covariates)
    warn_of(doubts)
    return CloudFit(xr.DataTree.from_dict(groups), diagnostics, seed, (), versions(), cloud)


def cloud_model(analyses: Analyses, **form: Any) -> Any:
    """The `pm.Model` behind `fit_cloud`."""
    for keyword in form:
        choice(keyword, ("threshold_beta", "covariates"), "In a model of a cloud, the keyword")
    with quiet_libraries():
        recipe = Cloud.from_arguments(analyses, **form).recipe()
        return recipe.model_for_user(family="lognormal", measure=analyses.measure, unit=analyses.unit)


def update_cloud(start: CloudFit, analyses: Analyses, **options: Any) -> CloudFit:
    """Refit with more runs."""
    instance(analyses, Analyses, "What is added to a cloud", "Read its table with read_analyses(...).")
    earlier = start.observations
    known = set(zip(earlier.intensity.tolist(), earlier.response.tolist(), strict=True))
    new_runs = zip(analyses.intensity.tolist(), analyses.response.tolist(), strict=True)
    if again := sum(run in known for run in new_runs):
        warn(f"{again:,} of the new runs are the same as some in the cloud, and now count twice.", "counted-twice")
    return fit_cloud(earlier + analyses, **(start.cloud.form | options))
