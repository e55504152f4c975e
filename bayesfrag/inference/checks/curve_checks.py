"""What an engineer should be told about a fit: weak data, a prior that rules or conflicts, outliers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.logic import crossing_messages
from bayesfrag.classical.misfit import misfit
from bayesfrag.evidence.data_checks import data_notices
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.checks.states import missing_specimens, unlike_betas
from bayesfrag.inference.checks.widening import under_wide_prior, wide_draws, with_wide_prior
from bayesfrag.inference.engines import mle
from bayesfrag.inference.models.likelihood import pointwise, scores
from bayesfrag.inference.models.terms import Kind, Terms, terms_of
from bayesfrag.inference.prior_draws import prior_draws
from bayesfrag.inference.problem import Problem
from bayesfrag.inference.untested import unobserved_states
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats, Ints

PRIOR_RULES = 0.7  # of the prior's variance left in the posterior
_CONFLICT = 2.576  # standard deviations: 1% of honest priors are flagged
_PRIOR_DRAWS = 4000
_PRIOR_GROUPS = 50  # all groups have one prior, so no more than these are drawn from it
_MOVED = 0.01  # of a median; less may be Monte Carlo error
_OUTLIER = 0.01  # the chance that so many specimens hold one so extreme
_OUTLIER_DRAWS = 400  # the posterior is thinned to about so many for the search
_MOST_SUSPECTS = 5
_SUSPECT_TAIL = 0.1  # a term is examined if its tail probability, at the posterior's mean, is below this


class _Moments(NamedTuple):
    """The mean and the standard deviation of a ln(median) or a ln(beta) under the prior."""

    centre: float
    sigma: float


class _Parameter(NamedTuple):
    """Posterior draws of a ln(median) or a ln(beta), and its prior."""

    draws: Floats
    prior: _Moments


def doubts_about(problem: Problem, log_median: Floats, log_beta: Floats) -> list[Doubt]:
    """Every doubt about a fit, from its draws (draw, curve)."""
    observations = problem.observations
    beta = np.exp(log_beta)
    doubts = _with_wide_fix(problem, list(_against_priors(problem, log_median, log_beta)))
    doubts += missing_specimens(observations)
    doubts += map(Doubt.of, data_notices(observations, problem.marginals.values()))
    if not problem.beta_per_state:
        fixes = [] if problem.groups else [Fix.of(beta_per_state=True)]
        doubts += unlike_betas(list(problem.groups.values()) or [observations], problem.family, fixes)
    elif np.size(problem.prior.median) > 1:
        curves = Fragility(np.exp(log_median), beta, family=problem.family, unit=problem.prior.unit)
        doubts += [doubt("curves-cross", message) for message in crossing_messages(curves)]
    return [*doubts, *_outliers(problem, log_median, beta), *_misfits(problem, log_median, beta)]


def _against_priors(problem: Problem, log_median: Floats, log_beta: Floats, *, advise: bool = True) -> Iterator[Doubt]:
    prior = problem.prior
    n_states = problem.observations.n_states
    wide = cache(partial(under_wide_prior, problem))  # fitted only if there is a conflict

    def widened(curve: int) -> Callable[[], str]:
        return lambda: wide()[curve] if advise else ""

    if problem.n_curves == 1:
        (median_prior,), (beta_prior,) = _stated_moments(prior, 1, own_betas=True)
        median = _Parameter(log_median[:, 0], median_prior)
        beta = _Parameter(log_beta[:, 0], beta_prior)
        yield from _doubts_about_curve(problem.terms, median, beta, widened(0), prior.unit)
        return
    if np.size(prior.median) > 1 and not problem.groups:
        median_priors, beta_priors = _stated_moments(prior, n_states, own_betas=problem.beta_per_state)
        common_beta_prior = beta_priors[0]
    else:
        median_priors, beta_priors, common_beta_prior = _simulated_moments(problem, log_median)
    is_unobserved = unobserved_states(problem)
    for i, (name, part) in enumerate(problem.marginals.items()):
        if is_unobserved[i % n_states]:
            yield about_curve(name, _unobserved(prior, i, log_median[:, i]))
            continue
        median = _Parameter(log_median[:, i], median_priors[i])
        own_beta = _Parameter(log_beta[:, i], beta_priors[i]) if problem.beta_per_state else None
        for each in _doubts_about_curve(terms_of(part), median, own_beta, widened(i), prior.unit):
            yield about_curve(name, each)
    if not problem.beta_per_state and not problem.typical_beta_degrees:  # heavy tails yield to the data
        yield from against_prior("beta", log_beta.mean(axis=1), *common_beta_prior, widened(0))


def _stated_moments(prior: Prior, n_states: int, *, own_betas: bool) -> tuple[list[_Moments], list[_Moments]]:
    """The prior of each state's ln(median), and of each one's ln(beta), where each has a stated median."""
    log_median, log_beta = prior.centres(n_states)
    log_beta = log_beta if own_betas else np.full(n_states, log_beta.mean())
    median_priors = [_Moments(centre, prior.median_sigma * prior.stretch) for centre in log_median]
    beta_priors = [_Moments(centre, prior.beta_sigma * prior.stretch) for centre in log_beta]
    return median_priors, beta_priors


def _simulated_moments(problem: Problem, log_median: Floats) -> tuple[list[_Moments], list[_Moments], _Moments]:
    """The same for each curve, estimated from draws of the prior; and the prior of the curves' mean ln(beta)."""
    prior_log_median, prior_log_beta = prior_draws(problem, _PRIOR_DRAWS, np.random.default_rng(0), _PRIOR_GROUPS)
    median_priors = []
    beta_priors = []
    for curve, fitted in enumerate(log_median.T):
        column = curve % problem.observations.n_states
        drawn = curve % prior_log_median.shape[1]  # groups beyond _PRIOR_GROUPS reuse the draws of the first
        median_priors.append(_median_moments(problem.prior, column, prior_log_median[:, drawn], fitted))
        beta_priors.append(_moments(prior_log_beta[:, drawn]))
    return median_priors, beta_priors, _moments(prior_log_beta.mean(axis=1))


def _unobserved(prior: Prior, column: int, log_median: Floats) -> Doubt:
    """A state that has a stated median and no data keeps that median, unless the order of the states forces it."""
    stated = np.ravel(prior.median)[column]
    fitted = np.exp(np.median(log_median))
    message = "Nothing was observed, so it keeps its stated median."
    if abs(fitted / stated - 1) > _MOVED:
        message = f"Nothing was observed. To stay in order, its median moved from {stated:.3g} to {fitted:.3g}."
    return doubt("prior-sets-parameter", message)


def _median_moments(prior: Prior, column: int, from_prior: Floats, fitted: Floats) -> _Moments:
    """A later state's prior has its highest density at no step up at all, so a low median is no conflict with it."""
    centre, sigma = _moments(from_prior)
    is_step = column > 0 and np.size(prior.median) == 1
    return _Moments(min(centre, float(fitted.mean())) if is_step else centre, sigma)


def doubts_about_medians(part: Observations, prior: Prior, log_median: Floats) -> Iterator[Doubt]:
    """One component's medians (draw, state) against their prior. A first state that has no fit is passed over."""
    from_prior = prior.draw_log_medians(part.n_states, _PRIOR_DRAWS, np.random.default_rng(0))
    for column, draws in enumerate(log_median.T):
        terms = terms_of(part.at_state(column + 1))
        if column or (len(terms) and mle.obstacle(terms) in ("", mle.SEPARATED)):
            median = _Parameter(draws, _median_moments(prior, column, from_prior[:, column], draws))
            for each in _doubts_about_curve(terms, median, None, lambda: "", prior.unit):
                yield about_curve(f"State {column + 1}", each) if part.n_states > 1 else each


def _with_wide_fix(problem: Problem, doubts: list[Doubt]) -> list[Doubt]:
    """Offer the wide prior for a conflict with the default one, if a trial shows that it has none."""
    is_conflict = [each.notice.code == "prior-conflict" for each in doubts]
    if problem.prior_rule != "default" or not any(is_conflict) or (draws := wide_draws(problem)) is None:
        return doubts
    under_wide = _against_priors(with_wide_prior(problem), *map(np.log, draws), advise=False)
    if any(each.notice.code == "prior-conflict" for each in under_wide):
        return doubts
    fixed = [Doubt.of(replace(each.notice, fixes=(Fix.of(prior="wide"),))) for each in doubts]
    return [new if conflicts else old for old, new, conflicts in zip(doubts, fixed, is_conflict, strict=True)]


def about_curve(name: str, found: Doubt) -> Doubt:
    """The doubt as it concerns one of several curves."""
    sentence = found.notice.message
    return Doubt.of(replace(found.notice, message=sentence[0].lower() + sentence[1:])).within(name)


def _moments(draws: Floats) -> _Moments:
    return _Moments(float(draws.mean()), float(draws.std()))


def _doubts_about_curve(
    terms: Terms, median: _Parameter, beta: _Parameter | None, widened: Callable[[], str], unit: str | None
) -> Iterator[Doubt]:
    """Whether one curve's data determine it, and agree with its prior. `beta` is None unless it is the curve's own.

    `widened` gives the sentence on the wide prior that ends a warning of a conflict.
    """
    if not len(terms):
        message = "Nothing was observed, so the median comes from the prior and from the other curves."
        yield doubt("prior-sets-parameter", message)
        return
    reason = mle.obstacle(terms)
    if reason in (mle.NO_FAILURE, mle.NO_SURVIVOR):
        side, q, more = ("above", 0.05, "higher") if reason == mle.NO_FAILURE else ("below", 0.95, "lower")
        bound = f"{np.exp(np.quantile(median.draws, q)):.3g} {unit or ''}".strip()
        message = (
            f"The median is {side} {bound} with 95% probability. Quote that bound: {reason}, and the central "
            f"estimate comes from the prior. Test at {more} demands to determine it."
        )
        yield doubt("median-only-bounded", message)
        return
    if reason == mle.FALLING:
        yield doubt("failures-fall", f"The {reason}. Check that the outcomes are not reversed, and the demand measure.")
    elif reason and beta is not None and reason != mle.TIES:
        message = f"There is no maximum-likelihood fit: {reason}. The prior settles what the data leave open."
        yield doubt("prior-sets-parameter", message)
    yield from against_prior("the median", median.draws, *median.prior, widened, weak=not reason, unit=unit)
    if beta is not None:
        yield from against_prior("beta", beta.draws, *beta.prior, widened, weak=not reason)


def against_prior(
    name: str,
    draws: Floats,
    centre: float,
    sigma: float,
    widened: Callable[[], str],
    *,
    weak: bool = True,
    unit: str | None = None,
) -> Iterator[Doubt]:
    """Whether draws of a logarithm conflict with their normal prior or, if `weak`, hardly improve on it."""
    variance_left = draws.var() / sigma**2
    # By the law of total variance, over data sets drawn from the prior the posterior mean has the prior's variance less
    # the posterior's. The distance is in those standard deviations.
    distance = (draws.mean() - centre) / (sigma * np.sqrt(max(1 - variance_left, 0.1)))
    if abs(distance) > _CONFLICT:
        stated = f"{np.exp(centre):.3g} {unit or ''}".strip()
        message = (
            f"The prior and the data conflict over {name}: the prior centres on {stated}, and the "
            f"data point {'lower' if distance < 0 else 'higher'}. The result, {np.exp(draws.mean()):.3g}, is a "
            f"compromise between the two. Check the units and the prior.{widened()}"
        )
        yield doubt("prior-conflict", message)
    elif weak and variance_left > PRIOR_RULES:
        message = (
            f"The prior, more than the data, sets {name}: the posterior keeps over {PRIOR_RULES:.0%} of the "
            "prior's variance. "
            "Add specimens, or make sure that the prior is one you can defend."
        )
        yield doubt("prior-sets-parameter", message)


def _misfits(problem: Problem, log_median: Floats, beta: Floats) -> Iterator[Doubt]:
    """Hold each curve, at the centre of its posterior, against its own data."""
    centres = zip(np.median(log_median, axis=0), np.median(beta, axis=0), strict=True)
    for (name, part), centre in zip(problem.marginals.items(), centres, strict=True):
        if miss := misfit(part, partial(chance_of_failure, problem.family, *centre)):
            message = (
                f"The fitted curve {miss}. Its interval is then too narrow. Look for unlike groups in the data (--by), "
                "or try another --family."
            )
            yield doubt("misfit", message) if problem.n_curves == 1 else about_curve(name, doubt("misfit", message))


def chance_of_failure(family: str, log_median: float, beta: float, demand: Floats, noise: Floats) -> Floats:
    """One curve at some demands, each with its own dispersion."""
    log_medians, betas = (np.full((1, len(demand)), value) for value in (log_median, beta))
    with np.errstate(all="ignore"):
        return special.ndtr(scores(family, np.log(demand), noise, log_medians, betas))[0]


def _outliers(problem: Problem, log_median: Floats, beta: Floats) -> Iterator[Doubt]:
    """Judge the most extreme terms by a posterior without them, through importance weights."""
    terms = problem.terms
    family = problem.family
    observations = problem.observations
    thinning = max(1, len(beta) // _OUTLIER_DRAWS)
    log_median = log_median[::thinning]
    beta = beta[::thinning]

    def log_tail(part: Terms, log_medians: Floats, betas: Floats) -> Floats:
        """The log probability of a capacity as low as each term's, or as high, whichever is less."""
        with np.errstate(all="ignore"):
            z_upper, z_lower = (
                scores(family, log_demand, part.noise, log_medians[:, part.curve], betas[:, part.curve])
                for log_demand in (part.log_demand, part.log_demand - part.width)
            )
        weak = np.where(np.isin(part.kind, (Kind.ABOVE, Kind.UNDAMAGED)), np.inf, z_upper)
        strong = np.where(np.isin(part.kind, (Kind.BELOW, Kind.FOUND)), np.inf, -z_lower)
        return special.log_ndtr(np.minimum(weak, strong))

    central = log_tail(terms, log_median.mean(axis=0, keepdims=True), beta.mean(axis=0, keepdims=True))[0]
    # These tails do not apply to an entry with distress or a demand at entry, so it is never a suspect.
    central[(observations.distress + observations._entered)[terms.entry] > 0] = 0.0
    most_extreme = np.argsort(central)[:_MOST_SUSPECTS]
    suspects = terms.select(most_extreme[central[most_extreme] < np.log(_SUSPECT_TAIL)])
    if not len(suspects):
        return
    log_probability = pointwise(suspects, family, log_median, beta)
    yield from outlying_entries(observations, suspects.entry, log_probability, log_tail(suspects, log_median, beta))


def outlying_entries(
    observations: Observations, entries: Ints, log_probability: Floats, log_tail: Floats
) -> Iterator[Doubt]:
    """From the log probability of one unit of each entry, and that of one as extreme, both as (draw, entry)."""
    log_weights = -np.maximum(log_probability, -1e300)  # 1 / likelihood takes the unit out of the posterior
    weights = np.exp(log_weights - log_weights.max(axis=0))
    chance = 2 * (weights * np.exp(log_tail)).sum(axis=0) / weights.sum(axis=0)  # two-sided
    for entry in entries[chance * observations.count.sum() < _OUTLIER]:
        message = (
            f"{observations.place(int(entry))} is an outlier: the other data make it very unlikely. "
            "It was kept in the fit; check its value and its unit."
        )
        yield doubt("outlier", message)
