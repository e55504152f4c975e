"""Which intensity measure suits a set of analyses best."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.errors import DataWarning, InputError, held_notices, warn
from bayesfrag.evidence.analyses import Analyses, threshold_text
from bayesfrag.evidence.covariates import covariates_of
from bayesfrag.inference.engines.importance import MOST_PARETO_K
from bayesfrag.inference.engines.pareto import smoothed
from bayesfrag.inference.fitting import fit
from bayesfrag.inference.models.cloud.fitting import fit_cloud
from bayesfrag.inference.models.likelihood import pointwise
from bayesfrag.inference.models.terms import Kind
from bayesfrag.validation import Floats, instance, resolve_seed

_AT_ONCE = 500  # runs
_LEAST_SD_TO_SMOOTH = 0.1  # weights whose logs vary less than this have no tail to smooth
_PROPORTIONAL = 0.05  # how far from 1 a power may be


class Score(NamedTuple):
    """How well one measure of intensity does."""

    beta: Floats  # draws
    elpd: Floats  # the leave-one-out log predictive density of each run or record
    pareto_k: Floats  # of each of those


def compare_intensities(
    analyses: Analyses, *, covariates: str | Sequence[str] | None = None, seed: int | None = None
) -> pd.DataFrame:
    """Rank measures of intensity by the dispersion that each leaves, and by how well it predicts unseen analyses.

    Args:
        analyses: Runs from `read_analyses`, whose `compare` names the columns to rank against `demand`.
        covariates: As for `fit`.
        seed: Repeats a run.

    Returns:
        A row for each threshold and measure, best first; one line serves all of a cloud's thresholds. `beta` has its
            90% interval. `elpd` is the leave-one-out log density: of a cloud's log responses, of the outcomes of
            stripes, or of each record's log capacity. A `difference` from the best of under twice its error is no
            evidence. Beta alone can mislead, since the square root of a measure has half its beta; for a cloud or
            stripes, elpd cannot.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> sa, wave = np.geomspace(0.1, 2, 60), np.sin(np.arange(60) * 2.4)
        >>> made_up = {"sa": sa, "pga": sa * np.exp(-0.5 * wave), "drift": 0.02 * sa * np.exp(0.3 * wave)}
        >>> runs = bf.read_analyses(made_up, demand="pga", compare="sa", response="drift", threshold=0.01)
        >>> bf.compare_intensities(runs, seed=1).index.tolist()
        [('all', 'sa'), ('all', 'pga')]
    """
    instance(analyses, Analyses, "What is compared", "Read the table with read_analyses(..., compare=[...]).")
    if not analyses.alternatives:
        raise InputError("The analyses have one intensity. Name the others in read_analyses(..., compare=[...]).")
    runs, _ = covariates_of(analyses, covariates, None)
    form = {"covariates": covariates, "seed": resolve_seed(seed)}
    measures = {runs.intensity_name: runs.intensity, **runs.alternatives}
    if runs.kind == "incremental":
        _doubt_scaling(runs)
    is_cloud = runs.kind == "cloud"
    score_of = _of_cloud if is_cloud else _of_curve
    tables = {}
    for threshold in runs.thresholds[:1] if is_cloud else runs.thresholds:
        with held_notices():  # the fit of the chosen measure gives them
            scores = {
                name: score_of(replace(runs, intensity=intensity, thresholds=(threshold,)), form)
                for name, intensity in measures.items()
            }
        tables["all" if is_cloud else threshold_text(threshold)] = _ranked(scores)
    table = pd.concat(tables, names=["threshold", "intensity"])
    for name in table[table["unreliable"] > 0].index.unique("intensity"):
        warn(
            f"{name}: some runs are too influential for the leave-one-out estimate, so its elpd is unreliable.",
            "unreliable-elpd",
        )
    return table


def _doubt_scaling(runs: Analyses) -> None:
    """Densities of log capacity compare only between measures that grow in proportion as a record is scaled."""
    logs = np.log(pd.DataFrame(np.column_stack([runs.intensity, *runs.alternatives.values()])))
    within = (logs - logs.groupby([runs.source, runs.record]).transform("mean")).to_numpy()
    slopes, *_ = np.linalg.lstsq(within[:, :1], within[:, 1:])  # of each log measure on the first, within records
    powers = slopes[0]
    for name, power in zip(runs.alternatives, powers, strict=True):
        if abs(power - 1) > _PROPORTIONAL:
            remedy = f"Compare it raised to the power {1 / power:.2g}" if power > _PROPORTIONAL else "Leave it out"
            warn(
                f"As a record is scaled, {name!r} goes as the power {power:z.2f} of {runs.intensity_name!r}, and "
                f"not in proportion, so neither its beta nor its rank compares with the others'. {remedy}.",
                DataWarning,
            )


def _of_cloud(runs: Analyses, form: dict[str, Any]) -> Score:
    result = fit_cloud(runs, **form)
    weights = result.weights()
    sigma = result.flat("sigma")[:, 0]
    parts = (result.cloud.pointwise(weights, sigma, slice(i, i + _AT_ONCE)) for i in range(0, len(runs), _AT_ONCE))
    return Score(result.flat("beta"), *_left_out(parts))


def _of_curve(runs: Analyses, form: dict[str, Any]) -> Score:
    result = fit(runs.observations(), **form)
    problem = result.problem
    log_median = np.log(result.flat("median"))
    beta = result.flat("beta")
    shift = problem.shift(result.flat("coefficient") if problem.covariates else None)
    # A record's measures differ by a factor, so the densities of its log capacity compare; those of capacity do not.
    parts = (
        pointwise(terms, problem.family, log_median, beta, shift) + terms.log_demand * (terms.kind == Kind.EXACT)
        for terms in problem.terms.chunks(_AT_ONCE)
    )
    return Score(beta, *_left_out(parts))


def _left_out(parts: Iterable[Floats]) -> Floats:
    """Two rows, each unit's predictive log density without it and its Pareto k, from log likelihoods (draw, unit)."""
    units = []
    for part in parts:
        for column in part.T:
            logs = np.maximum(column, -1e100)
            if logs.std() > _LEAST_SD_TO_SMOOTH:
                weights, pareto_k = smoothed(-logs)
            else:
                weights, pareto_k = special.softmax(-logs), 0.0
            peak = logs.max()
            elpd = peak + np.log(max(weights @ np.exp(logs - peak), 1e-300))
            units.append((elpd, pareto_k))
    return np.array(units).T


def _ranked(scores: dict[str, Score]) -> pd.DataFrame:
    order = sorted(scores, key=lambda name: -scores[name].elpd.sum())
    best = scores[order[0]]
    rows = {}
    for name in order:
        score = scores[name]
        behind = best.elpd - score.elpd
        middle, low, high = np.quantile(score.beta, [0.5, 0.05, 0.95])
        rows[name] = {
            "beta": middle,
            "beta 5%": low,
            "beta 95%": high,
            "elpd": score.elpd.sum(),
            "difference": behind.sum(),
            "difference error": behind.std() * np.sqrt(len(behind)),
            "unreliable": int((score.pareto_k > MOST_PARETO_K).sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
