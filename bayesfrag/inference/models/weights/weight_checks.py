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
_CONFLICT = 2.576  # standard deviations


def doubts_about_weights(fit: WeightsFit, *, by_fit: bool = False) -> list[Doubt]:
    """Every doubt about a fit, from its draws. `by_fit` says that the call was `fit`, and not `fit_weights`."""
    design = fit.design
    rng = np.random.default_rng(0)
    pointwise = fit._pointwise(by_entry=True)
    at = picked_draws(fit.dataset, _spaced(fit, _TEST_DRAWS))
    structure = Structure(design, at, *unit_residuals(pointwise, at, rng), by_fit)
    found = [*_prior_on_weights(fit), *structure.doubts(), *_each_type(fit), *_correlations(design)]
    found += [*_outliers(fit, pointwise), *_misfits(fit), *missing_specimens(design.observations, _has_tests(design))]
    if design.covariates and design.matrix is not None:
        sides = one_sided(design.observations)
        found += doubts_about_effects(design.covariates, fit.flat("coefficient"), design.matrix, **sides)
    return found


def _spaced(fit: WeightsFit, count: int) -> np.ndarray:
    return np.linspace(0, len(fit.weights) - 1, min(count, len(fit.weights))).astype(np.int64)


def _has_tests(design: Design) -> bool:
    """Whether every type has all the states, so that a specimen which lacks one is worth a word."""
    return bool((design.n_states == design.observations.n_states).all())


def _prior_on_weights(fit: WeightsFit) -> Iterator[Doubt]:
    for level, row in () if fit.design.is_held else fit.prior_shift().iterrows():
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
        found = list(map(Doubt.of, data_notices(part, parts=())))
        if isinstance(curve, Prior):
            columns = design.type_of_curve == number
            found += doubts_about_medians(part, curve, log_median[:, columns])
            found += _beta_against_prior(fit, number, curve, np.log(beta[:, columns]).mean(axis=1))
            if not design.beta_per_state:
                found += unlike_betas([_at_typical_design(fit, part)], "lognormal", [Fix.of(beta_per_state=True)])
        for each in found:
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
    o = design.observations
    terms = design.terms
    if o.n_states < 3 or "specimen" not in o.labels:
        return
    is_tied, specimen = tied_specimens(o, terms, *(level.of_entry for level in design.tree), design.type_of_entry)
    tied = terms.select(is_tied)
    if ends := unlike_correlations(tied, specimen, o.state[tied.entry] - 1):
        message = (
            f"The correlation between two of a specimen's states runs from {ends[0]:.2f} to {ends[1]:.2f}, but a fit "
            "with shared terms takes one for all, which biases the betas. Fit one state at a time, with --where."
        )
        yield doubt("unlike-correlations", message)


def _outliers(fit: WeightsFit, pointwise: Pointwise) -> Iterator[Doubt]:
    o = fit.observations
    entry = pointwise.outcomes.entry

    def log_tail(draws: int, which: np.ndarray) -> np.ndarray:
        low, high = score_intervals(pointwise, picked_draws(fit.dataset, _spaced(fit, draws)), which)
        return special.log_ndtr(np.minimum(high, -low))

    central = np.median(log_tail(_TEST_DRAWS, np.arange(len(entry))), axis=0)
    suspects = np.argsort(np.where(o.distress[entry] > 0, 0.0, central))[:5]
    at = picked_draws(fit.dataset, _spaced(fit, _OUTLIER_DRAWS))
    outcomes = pointwise.outcomes.select(suspects)
    log_probability = outcomes.log_probability("lognormal", *pointwise.curves(at, suspects)) - outcomes.log_orderings
    of_one_unit = log_probability / (o.count * o.weight)[outcomes.entry]
    yield from outlying_entries(o, outcomes.entry, of_one_unit, log_tail(_OUTLIER_DRAWS, suspects))


def _misfits(fit: WeightsFit) -> Iterator[Doubt]:
    """Hold each curve against its data, with each group's effect taken off their demands. Most draws must miss."""
    several = len(fit.design.type_of_curve) > 1
    for _, tests in zip(range(_MOST_TYPES), fit._tests(_spaced(fit, _MISFIT_DRAWS)), strict=False):
        misses = list(filter(None, _misses(tests)))
        if len(misses) > _MISFIT_DRAWS / 2:
            message = (
                f"The fitted curve, with each group's effect taken off its demands, {misses[0]}. Look for unlike types "
                "in the data, and for wrong rows."
            )
            yield about_curve(tests.name, doubt("misfit", message)) if several else doubt("misfit", message)


def _misses(tests: CurveTests) -> Iterator[str | None]:
    o = tests.observations
    for log_median, beta in zip(*tests.parameters(o), strict=True) if len(o) else ():
        centre = log_median.mean()
        factor = np.exp(log_median.mean() - log_median)
        adjusted = replace(o, lower=o.lower * factor, upper=o.upper * factor)
        yield misfit(adjusted, partial(chance_of_failure, "lognormal", centre, np.median(beta)))
