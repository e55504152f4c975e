"""What a fit would be under the wide prior."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.evidence.densities import deviate_log_density, median_log_density
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.assembling import hierarchy_of, target_of
from bayesfrag.inference.engines.exact import sample_exact
from bayesfrag.inference.engines.importance import MOST_PARAMETERS, UnreliableError, sample_importance
from bayesfrag.inference.engines.integrating import sample_integrated
from bayesfrag.inference.models.terms import condensed, merged
from bayesfrag.inference.pointwise import beta_of_each_curve
from bayesfrag.inference.problem import Problem
from bayesfrag.inference.sampled import flattened
from bayesfrag.inference.untested import prior_of, untested_states
from bayesfrag.validation import Floats

_DRAWS = 2000
_STEP = 0.005
_CONDENSE_FROM = 2000
_MOST_GROUPS = 50
_wide_draws: WeakKeyDictionary[Problem, tuple[Floats, Floats] | None] = WeakKeyDictionary()


def _log_prior(prior: Prior, log_median: Floats, log_beta: Floats, beta_degrees: float | None = None) -> Floats:
    """Up to a constant, from draws (draw, state); there may be one beta for all states."""
    states = log_median.shape[1]
    _, centres = prior.centres(states)
    z = (log_beta - (centres if log_beta.shape[1] == states else centres.mean())) / prior.beta_sigma
    medians = median_log_density(log_median, prior.median_table(states))
    return medians.sum(axis=1) + deviate_log_density(z, beta_degrees or prior.degrees).sum(axis=1)


def widening_weights(problem: Problem, posterior: xr.Dataset) -> Floats:
    """The `weights_under_wide` of a fit of curves."""
    prefix = "typical_" if problem.groups else ""
    median, beta = (flattened(posterior, prefix + name) for name in ("median", "beta"))
    prior = problem.prior
    is_tested = ~untested_states(problem)
    if not is_tested.all():  # the draws of the others do not come from that prior's density
        prior = prior_of(prior, is_tested, beta_per_state=problem.beta_per_state)
        median = median[:, is_tested]
        beta = beta[:, is_tested] if problem.beta_per_state else beta
    return weights_under_wide(prior, problem.observations, median, beta, problem.typical_beta_degrees)


def weights_under_wide(
    prior: Prior, observations: Observations, median: Floats, beta: Floats, beta_degrees: float | None = None
) -> Floats:
    """Weights of mean 1 that turn draws (draw, state) into those under the wide prior, as far as the draws reach.

    A fit that has the wide prior already is compared with one twice as wide.
    """
    wide = Prior.wide(observations)
    if prior.basis == wide.basis:
        wide = replace(wide, median_sigma=2 * wide.median_sigma, beta_sigma=2 * wide.beta_sigma)
    with np.errstate(all="ignore"):
        log_median, log_beta = np.log(median), np.log(beta)
        fitted = _log_prior(prior, log_median, log_beta, beta_degrees)
        ratio = np.nan_to_num(_log_prior(wide, log_median, log_beta) - fitted, nan=-np.inf)
    weights = np.exp(ratio - ratio.max())
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))  # so that no single draw decides
    return weights / weights.mean()


def with_wide_prior(problem: Problem) -> Problem:
    """The same problem under the wide prior."""
    return replace(problem, prior=Prior.wide(problem.observations), prior_rule="wide", typical_beta_degrees=None)


def wide_draws(problem: Problem) -> tuple[Floats, Floats] | None:
    """The medians and betas (draw, curve) under the wide prior, if a quick engine finds them."""
    if problem not in _wide_draws:
        _wide_draws[problem] = _draw_wide(problem)
    return _wide_draws[problem]


def _draw_wide(problem: Problem) -> tuple[Floats, Floats] | None:
    wide = with_wide_prior(problem)
    rng = np.random.default_rng(0)
    terms = merged(problem.free_terms)
    if len(terms) > _CONDENSE_FROM:
        terms = condensed(terms, _STEP, lognormal=problem.family == "lognormal")
    try:
        if problem.n_curves == 1:
            median, beta, _ = sample_exact(terms, problem.family, wide.prior, _DRAWS, rng)
            return median[:, None], beta[:, None]
        if len(problem.groups) > _MOST_GROUPS:
            return None
        if hierarchy := hierarchy_of(wide, terms):
            variables, _ = sample_integrated(hierarchy, _DRAWS, rng)
        elif len((target := target_of(wide, terms)).start) <= MOST_PARAMETERS:
            points, _ = sample_importance(target, _DRAWS, rng)
            variables = target.variables(points)
        else:
            return None
    except (InputError, UnreliableError):
        return None
    values = {name: draws for name, (_, draws) in variables.items()}
    median = values["median"].reshape(_DRAWS, -1)
    return median, beta_of_each_curve(values["beta"].reshape(_DRAWS, -1), median.shape[1])


def under_wide_prior(problem: Problem) -> list[str]:
    """For each curve, a sentence that gives its fit under the wide prior; or advice, where no quick engine finds it."""
    if problem.prior.basis == "wide":
        return [""] * problem.n_curves
    how = "the wide prior (prior='wide', or --prior wide)"
    if (draws := wide_draws(problem)) is None:
        return [f" Compare a fit under {how}."] * problem.n_curves
    median, beta = np.broadcast_arrays(
        *(np.quantile(x.reshape(_DRAWS, -1), [0.5, 0.05, 0.95], axis=0).T for x in draws)
    )
    span = "{:.3g} ({:.3g} to {:.3g})"
    unit = f" {problem.prior.unit}" if problem.prior.unit else ""
    return [
        f" Under {how}, the median is {span.format(*m)}{unit} and beta {span.format(*b)}."
        for m, b in zip(median, beta, strict=True)
    ]
