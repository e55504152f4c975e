"""What an engineer should be told about a fit of weights: all that a plain fit is checked for, given the effects."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from bayesfrag.classical.misfit import misfit
from bayesfrag.evidence.data_checks import data_notices
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.checks.curve_checks import (
    PRIOR_RULES,
    about_curve,
    against_prior,
    chance_of_failure,
    doubts_about_medians,
    outlying_entries,
)
from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.checks.effects import doubts_about_effects, one_sided
from bayesfrag.inference.checks.states import missing_specimens, unlike_betas
from bayesfrag.inference.models.correlations import unlike_correlations
from bayesfrag.inference.models.specimens import tied_specimens
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.residuals import score_intervals, unit_residuals
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.models.weights.structure import Structure
from bayesfrag.inference.pointwise import Pointwise, each_curve, picked_draws
from bayesfrag.inference.result import CurveTests
from bayesfrag.notices import Fix

_TEST_DRAWS = 15
_OUTLIER_DRAWS = 400
_MISFIT_DRAWS = 3
_MOST_TYPES = 50  # checked one by one
_MOST_SUSPECTS = 5  # the least likely outcomes, which are tested as outliers
_CONFLICT = 2.576  # standard deviations: a two-sided test at 1%


def doubts_about_weights(fit: WeightsFit, *, by_fit: bool = False) -> list[Doubt]:
    """Every doubt about a fit, from its draws. `by_fit` says that the call was `fit`, and not `fit_weights`."""
    design = fit.design
    rng = np.random.default_rng(0)
    pointwise = fit._pointwise(by_entry=True)
    at = picked_draws(fit.dataset, _spaced_draws(fit, _TEST_DRAWS))
    structure = Structure(design, at, *unit_residuals(pointwise, at, rng), by_fit)
    doubts = [*_prior_on_weights(fit), *structure.doubts(), *_each_type(fit), *_correlations(design)]
    doubts += [*_outliers(fit, pointwise), *_misfits(fit)]
    doubts += missing_specimens(design.observations, _types_have_all_states(design))
    if design.covariates and design.matrix is not None:
        sides = one_sided(design.observations)
        doubts += doubts_about_effects(design.covariates, fit.flat("coefficient"), design.matrix, **sides)
    return doubts


def _spaced_draws(fit: WeightsFit, count: int) -> np.ndarray:
    return np.linspace(0, len(fit.weights) - 1, min(count, len(fit.weights))).astype(np.int64)


def _types_have_all_states(design: Design) -> bool:
    """Whether every type has all the states, so that a specimen which lacks one deserves a warning."""
    return bool((design.n_states == design.observations.n_states).all())


def _prior_on_weights(fit: WeightsFit) -> Iterator[Doubt]:
    if fit.design.is_held:
        return
    for level, row in fit.prior_shift().iterrows():
        # Over data sets drawn from the prior, the posterior mean varies by what the posterior's variance has lost.
        distance = row["shift in prior sd"] / np.sqrt(max(1 - row["variance left"], 0.1))
        if not fit.design.is_flat and abs(distance) > _CONFLICT:
            message = f"The prior and the data conflict over the weight of {level!r}. Lower its strength."
            yield doubt("prior-conflict", message)
        elif row["variance left"] > PRIOR_RULES and abs(row["shift in prior sd"]) < 1:
            message = (
                f"The prior, more than the data, sets the weight of {level!r}: over {PRIOR_RULES:.0%} of its "
                "variance is left. Add groups, or make sure that the prior is one you can defend."
            )
            yield doubt("prior-sets-parameter", message)


def _each_type(fit: WeightsFit) -> Iterator[Doubt]:
    design = fit.design
    log_median, beta = each_curve(picked_draws(fit.dataset[["median", "beta"]], slice(None)))
    for number, (name, curve) in enumerate(list(design.curves.items())[:_MOST_TYPES]):
        part = replace(design.parts[number], n_states=int(design.n_states[number]), state_names=())
        doubts = list(map(Doubt.of, data_notices(part, parts=())))
        if isinstance(curve, Prior):
            columns = design.type_of_curve == number
            doubts += doubts_about_medians(part, curve, log_median[:, columns])
            doubts += _beta_against_prior(fit, number, curve, np.log(beta[:, columns]).mean(axis=1))
            if not design.beta_per_state:
                doubts += unlike_betas([_at_typical_design(fit, part)], "lognormal", [Fix.of(beta_per_state=True)])
        for each in doubts:
            yield about_curve(f"Type {name!r}", each) if design.type_label else each


def _at_typical_design(fit: WeightsFit, part: Observations) -> Observations:
    factor = 1.0 if fit.covariates is None else fit.covariates.scaling(part, fit.flat("coefficient"))
    return replace(part, lower=part.lower * factor, upper=part.upper * factor)


def _beta_against_prior(fit: WeightsFit, number: int, prior: Prior, log_beta: np.ndarray) -> Iterator[Doubt]:
    """A beta that has the common factor can only conflict with those of the other types."""
    centre = np.log(prior.beta).mean()
    sigma = prior.beta_sigma * prior.stretch
    if not fit.design.scaled[number]:
        yield from against_prior("beta", log_beta, centre, sigma, lambda: "")
        return
    yield from against_prior("beta", log_beta, log_beta.mean(), sigma, lambda: "")
    log_scale = fit.flat("log_scale")[:, 0]
    relative = log_beta - log_scale + log_scale.mean()
    remedy = " Its beta is unlike the other types'; the wide prior (--prior wide) lets them differ more."
    yield from against_prior("beta", relative, centre + log_scale.mean(), sigma, lambda: remedy, weak=False)


def _correlations(design: Design) -> Iterator[Doubt]:
    observations = design.observations
    terms = design.terms
    if observations.n_states < 3 or "specimen" not in observations.labels:
        return
    groups = [level.of_entry for level in design.tree]
    is_tied, specimen = tied_specimens(observations, terms, *groups, design.type_of_entry)
    tied = terms.select(is_tied)
    if ends := unlike_correlations(tied, specimen, observations.state[tied.entry] - 1):
        least, most = ends
        message = (
            f"The correlation between two of a specimen's states runs from {least:.2f} to {most:.2f}, but a fit "
            "with shared terms takes one for all, which biases the betas. Fit one state at a time, with --where."
        )
        yield doubt("unlike-correlations", message)


def _outliers(fit: WeightsFit, pointwise: Pointwise) -> Iterator[Doubt]:
    observations = fit.observations
    entry = pointwise.outcomes.entry

    def log_tail(draws: int, which: np.ndarray) -> np.ndarray:
        low, high = score_intervals(pointwise, picked_draws(fit.dataset, _spaced_draws(fit, draws)), which)
        return special.log_ndtr(np.minimum(high, -low))

    central = np.median(log_tail(_TEST_DRAWS, np.arange(len(entry))), axis=0)
    suspects = np.argsort(np.where(observations.distress[entry] > 0, 0.0, central))[:_MOST_SUSPECTS]
    at = picked_draws(fit.dataset, _spaced_draws(fit, _OUTLIER_DRAWS))
    outcomes = pointwise.outcomes.select(suspects)
    log_probability = outcomes.log_probability("lognormal", *pointwise.curves(at, suspects)) - outcomes.log_orderings
    of_one_unit = log_probability / (observations.count * observations.weight)[outcomes.entry]
    yield from outlying_entries(observations, outcomes.entry, of_one_unit, log_tail(_OUTLIER_DRAWS, suspects))


def _misfits(fit: WeightsFit) -> Iterator[Doubt]:
    """Hold each curve against its data, with each group's effect taken off their demands. Most draws must miss."""
    several = len(fit.design.type_of_curve) > 1
    for _, tests in zip(range(_MOST_TYPES), fit._tests(_spaced_draws(fit, _MISFIT_DRAWS)), strict=False):
        misses = list(filter(None, _misses(tests)))
        if len(misses) > _MISFIT_DRAWS / 2:
            message = (
                f"The fitted curve, with each group's effect taken off its demands, {misses[0]}. Look for unlike types "
                "in the data, and for wrong rows."
            )
            yield about_curve(tests.name, doubt("misfit", message)) if several else doubt("misfit", message)


def _misses(tests: CurveTests) -> Iterator[str | None]:
    """For each draw, how the curve misses its data, or None if it fits."""
    observations = tests.observations
    if not len(observations):
        return
    for log_median, beta in zip(*tests.parameters(observations), strict=True):
        centre = log_median.mean()
        factor = np.exp(centre - log_median)
        adjusted = replace(observations, lower=observations.lower * factor, upper=observations.upper * factor)
        yield misfit(adjusted, partial(chance_of_failure, "lognormal", centre, np.median(beta)))
