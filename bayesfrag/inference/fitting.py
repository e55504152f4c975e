"""Fit curves to observations, or take the PyMC model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.evidence.covariates import Values
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.evidence.sites import DamageSurvey
from bayesfrag.inference.assembling import hierarchy_of, recipe_of, target_of
from bayesfrag.inference.checks.curve_checks import doubts_about
from bayesfrag.inference.checks.diagnostics import Diagnostics, Doubt, warn_of
from bayesfrag.inference.checks.effects import doubts_with_covariates
from bayesfrag.inference.engines.choosing import ENGINES, Drawn, draw_posterior
from bayesfrag.inference.engines.exact import sample_exact
from bayesfrag.inference.engines.nuts import Sampling, draws_dataset
from bayesfrag.inference.models.cloud.fitting import cloud_model
from bayesfrag.inference.models.covariates import moved
from bayesfrag.inference.models.likelihood import log_likelihood
from bayesfrag.inference.models.terms import Terms, condensed, merged
from bayesfrag.inference.pointwise import picked_draws
from bayesfrag.inference.posterior import Posterior, curve_draws
from bayesfrag.inference.problem import Problem
from bayesfrag.inference.result import checked_modelling_beta, keeping_notices
from bayesfrag.inference.sampled import flattened
from bayesfrag.inference.seeds import own_seed
from bayesfrag.inference.sharing import shared_terms
from bayesfrag.inference.untested import with_untested_states
from bayesfrag.process import quiet_libraries, undisturbed
from bayesfrag.provenance import versions
from bayesfrag.validation import choice, resolve_seed

_MODEL_KEYWORDS = ("prior", "family", "beta_per_state", "pool", "covariates", "shared")
_CONDENSE_FROM = 200  # terms
_STEPS = (0.1, 0.025, 0.005, 0.001)  # of log demand, tried in turn
_MOST_CONDENSING_ERROR = 0.01  # the range, over the posterior, of the error in the log likelihood
_CHECKED_DRAWS = 16  # about so many draws measure that error


@undisturbed()
@keeping_notices
def fit(
    observations: Observations,
    *,
    prior: Prior | str | None = None,
    family: str = "lognormal",
    beta_per_state: bool = False,
    pool: str | None = None,
    engine: str = "auto",
    draws: int = 4000,
    chains: int = 4,
    tune: int = 1000,
    target_accept: float = 0.9,
    seed: int | None = None,
    covariates: str | Sequence[str] | None = None,
    at: Values | None = None,
    shared: str | Sequence[str] | None = None,
    modelling_beta: float = 0.0,
) -> Posterior:
    """The posterior of the median and beta, from any mixture of observations.

    Several limit states are fitted jointly, medians in order.

    Args:
        observations: The data, from `read_observations` or a class method of Observations.
        prior: A Prior, or "wide" for `Prior.wide`, which yields to the data where the default would not.
        family: The family of the capacity, such as "lognormal", "loglogistic" or "weibull".
        beta_per_state: Gives each limit state its own beta, in place of one for all.
        pool: Names a label whose groups each get a curve and borrow strength from one another.
        engine: "exact" (one curve only; independent draws in milliseconds), "importance" (a few dozen parameters at
            most; it hands over to NUTS if its own check fails), "nuts", or "auto" for the first that applies.
        draws: The number of draws, over all chains.
        chains: The number of chains.
        tune: The tuning steps of each chain, for NUTS alone.
        target_accept: The acceptance rate that NUTS aims at.
        seed: Repeats a run.
        covariates: Names labels, numeric or categorical, in which ln(median) is linear; "C(NAME)" takes numbers for
            categories.
        at: The design at which the curves are reported, by default the typical one. `Posterior.at` gives any other.
        shared: Names labels whose groups each share a part of the variance: "A/B" for B within A, and separate terms
            for labels that are crossed. The curves are then those of a new unit in new groups. By default, only a
            record that was run on several designs is shared; `()` shares nothing.
        modelling_beta: The dispersion of the intensity for what structural analyses leave out. The curves then have
            sqrt(beta^2 + modelling_beta^2).

    Returns:
        The posterior, with medians in the observations' unit. With shared terms it is a WeightsFit too.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([0.25, 0.4, 0.5, 0.625, 1.0], unit="g")
        >>> round(float(bf.fit(tests, seed=1).summary().loc["median", "50%"]), 1)  # the geometric mean
        0.5
    """
    problem = Problem.from_arguments(observations, prior, family, beta_per_state, pool, covariates, at)
    sampling = Sampling(draws, chains, tune, target_accept)
    seed = resolve_seed(seed)
    choice(engine, ENGINES, "The engine")
    modelling_beta = checked_modelling_beta(modelling_beta)
    if terms := shared_terms(problem, shared, engine):
        from bayesfrag.inference.models.weights.shared import fit_shared

        return replace(fit_shared(problem, terms, sampling, seed, engine), modelling_beta=modelling_beta)
    if engine == "exact" and problem.n_curves > 1:
        raise InputError(f"The exact engine fits one curve, and this model has {problem.n_curves}. Use 'auto'.")
    if engine == "exact" and problem.covariates:
        raise InputError("The exact engine fits a median and a beta alone, with no covariates. Use 'auto'.")
    typical = replace(problem, covariates=replace(problem.covariates, at={})) if problem.covariates else problem
    data_seed = own_seed(seed, problem.observations)
    drawn = with_untested_states(typical, sampling, data_seed, lambda part, how: _sample(part, engine, how, data_seed))
    groups, diagnostics = drawn or _sample(typical, engine, sampling, data_seed)
    log_median, log_beta = map(np.log, curve_draws(groups["posterior"]))
    if problem.covariates:
        doubts = doubts_with_covariates(typical, flattened(groups["posterior"], "coefficient"), log_median, log_beta)
    else:
        doubts = doubts_about(problem, log_median, log_beta)
    doubts += diagnostics.doubts()
    groups["posterior"] = moved(groups["posterior"], problem.covariates)
    warn_of(map(_without_pooling, doubts) if engine == "exact" else doubts)
    tree = xr.DataTree.from_dict(groups)
    return Posterior(tree, diagnostics, seed, (), versions(), problem, modelling_beta=modelling_beta)


def unchecked_fit(
    observations: Observations, prior: Prior | str | None, family: str, draws: int, seed: int
) -> Posterior:
    """The plain fit of one curve, without the checks whose warnings a study of many replications would not read."""
    problem = Problem.from_arguments(observations, prior, family)
    groups, diagnostics = _sample(problem, "auto", Sampling(draws), seed)
    return Posterior(xr.DataTree.from_dict(groups), diagnostics, seed, (), versions(), problem)


def _without_pooling(doubt: Doubt) -> Doubt:
    """The exact engine fits one curve, so pooling is no fix for a call that asks for it."""
    fixes = tuple(fix for fix in doubt.notice.fixes if "pool" not in fix.keywords)
    return Doubt.of(replace(doubt.notice, fixes=fixes))


def _sample(problem: Problem, engine: str, sampling: Sampling, seed: int) -> Drawn:
    """Sample a large data set condensed, and keep the result only if the full likelihood agrees with it."""
    full = merged(problem.free_terms, problem.design)
    for step in _STEPS if len(full) > _CONDENSE_FROM else ():
        light = condensed(full, step, lognormal=problem.family == "lognormal", design=problem.design)
        if len(light) > len(full) / 2:
            break
        groups, diagnostics = _run_engine(problem, light, engine, sampling, seed)
        few = groups["posterior"].thin(draw=max(1, sampling.draws // _CHECKED_DRAWS))
        median, beta = curve_draws(few)
        shift = problem.shift_at(picked_draws(few, slice(None)))
        of_full = log_likelihood(full, problem.family, np.log(median), beta, shift)
        of_light = log_likelihood(light, problem.family, np.log(median), beta, shift)
        if not np.isfinite([of_full, of_light]).all():
            continue
        error = float(np.ptp(of_full - of_light))  # a constant error does not change the posterior
        if error <= _MOST_CONDENSING_ERROR:
            return groups, replace(diagnostics, condensing_error=error)
    return _run_engine(problem, full, engine, sampling, seed)


def _run_engine(problem: Problem, terms: Terms, engine: str, sampling: Sampling, seed: int) -> Drawn:
    is_plain = problem.n_curves == 1 and not problem.covariates
    exact = partial(_exact, problem, terms, sampling, seed) if is_plain else None
    target = partial(target_of, problem, terms)
    recipe = partial(recipe_of, problem, terms)
    pool = hierarchy_of(problem, terms)
    return draw_posterior(engine, target, recipe, sampling, seed, exact=exact, hierarchies=[pool] if pool else [])


def _exact(problem: Problem, terms: Terms, sampling: Sampling, seed: int) -> Drawn:
    shape = sampling.chains, sampling.per_chain
    size = sampling.chains * sampling.per_chain
    median, beta, error = sample_exact(terms, problem.family, problem.prior, size, np.random.default_rng(seed))
    posterior = draws_dataset({"median": ((), median.reshape(shape)), "beta": ((), beta.reshape(shape))}, {})
    return {"posterior": posterior}, Diagnostics("exact", 1.0, float(size), grid_error=error)


def model(
    observations: Observations | Analyses | DamageSurvey, *, levels: Sequence[str] | None = None, **form: Any
) -> Any:
    """The `pm.Model` behind `fit` or, given `levels`, behind `fit_weights`, to sample or extend yourself.

    The variables are `median` (in the observations' unit), `beta` and `weight`; with `covariates` there is a
    `coefficient` too. The observed variable is `outcome`: for each observation a capacity, a number failed, a damage
    state, or 1 for a failure between two inspections. `likelihood` is the log likelihood of them all.

    Args:
        observations: The data. A cloud of Analyses gives the model behind `fit_cloud`. A DamageSurvey gives that behind
            `fit_survey`, with `prior` and `cell`; it observes `damage_state` by building.
        levels: The nested labels of a fit of weights, outermost first.
        **form: Those arguments of the fit that state the model, such as `prior`, `family` and `shared`.

    Returns:
        The PyMC model. `Fragility.from_draws` and `Dependence.from_draws` take your draws back.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.model(bf.Observations.bounding([0.3, 0.5], [4, 15], [48, 35])).observed_RVs
        [outcome]
    """
    if isinstance(observations, DamageSurvey):
        from bayesfrag.inference.models.field.fitting import survey_model

        return survey_model(observations, **form, **({} if levels is None else {"levels": levels}))
    if isinstance(observations, Analyses):
        if observations.kind == "cloud" and levels is None:
            return cloud_model(observations, **form)
        observations = observations.observations()
    if levels is not None:
        from bayesfrag.inference.models.weights.fitting import weights_model

        return weights_model(observations, levels, **form)
    for keyword in form:
        choice(keyword, _MODEL_KEYWORDS, "In a model of curves, the keyword")
    shared = form.pop("shared", None)
    problem = Problem.from_arguments(observations, **form)
    if terms := shared_terms(problem, shared, "auto"):
        from bayesfrag.inference.models.weights.fitting import model_of
        from bayesfrag.inference.models.weights.shared import shared_design

        return model_of(shared_design(problem, terms))
    with quiet_libraries():
        from bayesfrag.inference.models.full import full_model

        return full_model(problem)
