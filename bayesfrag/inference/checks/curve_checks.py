"""What an engineer should be told about a fit: weak data, a prior that rules or conflicts, outliers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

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
_PRIOR_DRAWS, _PRIOR_GROUPS = 4000, 50  # all groups have one prior
_MOVED = 0.01  # of a median; less may be Monte Carlo error
_OUTLIER = 0.01  # the chance that so many specimens hold one so extreme


def doubts_about(problem: Problem, log_median: Floats, log_beta: Floats) -> list[Doubt]:
    """Every doubt about a fit, from its draws (draw, curve)."""
    observations = problem.observations
    beta = np.exp(log_beta)
    found = _with_wide_fix(problem, list(_against_priors(problem, log_median, log_beta)))
    found += missing_specimens(observations)
    found += map(Doubt.of, data_notices(observations, problem.marginals.values()))
    if not problem.beta_per_state:
        fixes = [] if problem.groups else [Fix.of(beta_per_state=True)]
        found += unlike_betas(list(problem.groups.values()) or [observations], problem.family, fixes)
    elif np.size(problem.prior.median) > 1:
        curves = Fragility(np.exp(log_median), beta, family=problem.family, unit=problem.prior.unit)
        found += [doubt("curves-cross", message) for message in crossing_messages(curves)]
    return [*found, *_outliers(problem, log_median, beta), *_misfits(problem, log_median, beta)]


def _against_priors(problem: Problem, log_median: Floats, log_beta: Floats, *, advise: bool = True) -> Iterator[Doubt]:
    prior = problem.prior
    n_states = problem.observations.n_states
    wide = cache(partial(under_wide_prior, problem))  # fitted only if there is a conflict

    def widened(curve: int) -> Callable[[], str]:
        return lambda: wide()[curve] if advise else ""

    if problem.n_curves == 1:
        moments = _stated_moments(prior, 1, own_betas=True)[0]
        yield from _curve(problem.terms, log_median[:, 0], log_beta[:, 0], moments, widened(0), prior.unit)
        return
    if np.size(prior.median) > 1 and not problem.groups:
        of_curves = _stated_moments(prior, n_states, own_betas=problem.beta_per_state)
        of_common_beta = of_curves[0][1]
    else:
        m, u = prior_draws(problem, _PRIOR_DRAWS, np.random.default_rng(0), _PRIOR_GROUPS)
        of_curves = [
            [_median_moments(prior, i % n_states, m[:, i % m.shape[1]], fitted), _moments(u[:, i % m.shape[1]])]
            for i, fitted in enumerate(log_median.T)
        ]
        of_common_beta = _moments(u.mean(axis=1))
    is_unobserved = unobserved_states(problem)
    for i, (name, part) in enumerate(problem.marginals.items()):
        if is_unobserved[i % n_states]:
            yield about_curve(name, _unobserved(prior, i, log_median[:, i]))
            continue
        draws = log_median[:, i], log_beta[:, i]
        for each in _curve(terms_of(part), *draws, of_curves[i], widened(i), prior.unit, problem.beta_per_state):
            yield about_curve(name, each)
    if not problem.beta_per_state and not problem.typical_beta_degrees:  # heavy tails yield to the data
        yield from against_prior("beta", log_beta.mean(axis=1), *of_common_beta, widened(0))


def _stated_moments(prior: Prior, n_states: int, *, own_betas: bool) -> list[list[tuple[float, float]]]:
    """The mean and the standard deviation of each state's ln(median) and ln(beta), where each has a stated median."""
    log_median, log_beta = prior.centres(n_states)
    log_beta = log_beta if own_betas else np.full(n_states, log_beta.mean())
    sigmas = prior.median_sigma * prior.stretch, prior.beta_sigma * prior.stretch
    return [list(zip(centres, sigmas, strict=True)) for centres in zip(log_median, log_beta, strict=True)]


def _unobserved(prior: Prior, column: int, log_median: Floats) -> Doubt:
    """A state that has a stated median and no data keeps that median, unless the order of the states forces it."""
    stated = np.ravel(prior.median)[column]
    found = np.exp(np.median(log_median))
    message = "Nothing was observed, so it keeps its stated median."
    if abs(found / stated - 1) > _MOVED:
        message = f"Nothing was observed. To stay in order, its median moved from {stated:.3g} to {found:.3g}."
    return doubt("prior-sets-parameter", message)


def _median_moments(prior: Prior, column: int, from_prior: Floats, fitted: Floats) -> tuple[float, float]:
    """A later state's prior has its highest density at no step up at all, so a low median is no conflict with it."""
    centre, sigma = _moments(from_prior)
    is_step = column > 0 and np.size(prior.median) == 1
    return min(centre, float(fitted.mean())) if is_step else centre, sigma


def doubts_about_medians(part: Observations, prior: Prior, log_median: Floats) -> Iterator[Doubt]:
    """One component's medians (draw, state) against their prior. A first state that has no fit is passed over."""
    from_prior = prior.draw_log_medians(part.n_states, _PRIOR_DRAWS, np.random.default_rng(0))
    for column, draws in enumerate(log_median.T):
        terms = terms_of(part.at_state(column + 1))
        if column or (len(terms) and mle.obstacle(terms) in ("", mle.SEPARATED)):
            moments = [_median_moments(prior, column, from_prior[:, column], draws)]
            for each in _curve(terms, draws, draws, moments, lambda: "", prior.unit, own_beta=False):
                yield about_curve(f"State {column + 1}", each) if part.n_states > 1 else each


def _with_wide_fix(problem: Problem, found: list[Doubt]) -> list[Doubt]:
    """Offer the wide prior for a conflict with the default one, if a trial shows that it has none."""
    is_conflict = [each.notice.code == "prior-conflict" for each in found]
    if problem.prior_rule != "default" or not any(is_conflict) or (draws := wide_draws(problem)) is None:
        return found
    under_wide = _against_priors(with_wide_prior(problem), *map(np.log, draws), advise=False)
    if any(each.notice.code == "prior-conflict" for each in under_wide):
        return found
    fixed = [Doubt.of(replace(each.notice, fixes=(Fix.of(prior="wide"),))) for each in found]
    return [new if conflicts else old for old, new, conflicts in zip(found, fixed, is_conflict, strict=True)]


def about_curve(name: str, found: Doubt) -> Doubt:
    """The doubt as it concerns one of several curves."""
    sentence = found.notice.message
    return Doubt.of(replace(found.notice, message=sentence[0].lower() + sentence[1:])).within(name)


def _moments(draws: Floats) -> tuple[float, float]:
    return float(draws.mean()), float(draws.std())


def _curve(
    terms: Terms,
    m: Floats,
    u: Floats,
    moments: list[tuple[float, float]],
    widened: Callable[[], str],
    unit: str | None,
    own_beta: bool = True,
) -> Iterator[Doubt]:
    if not len(terms):
        message = "Nothing was observed, so the median comes from the prior and from the other curves."
        yield doubt("prior-sets-parameter", message)
        return
    reason = mle.obstacle(terms)
    if reason in (mle.NO_FAILURE, mle.NO_SURVIVOR):
        side, q, more = ("above", 0.05, "higher") if reason == mle.NO_FAILURE else ("below", 0.95, "lower")
        bound = f"{np.exp(np.quantile(m, q)):.3g} {unit or ''}".strip()
        message = (
            f"The median is {side} {bound} with 95% probability. Quote that bound: {reason}, and the central "
            f"estimate comes from the prior. Test at {more} demands to determine it."
        )
        yield doubt("median-only-bounded", message)
        return
    if reason == mle.FALLING:
        yield doubt("failures-fall", f"The {reason}. Check that the outcomes are not reversed, and the demand measure.")
    elif reason and own_beta and reason != mle.TIES:
        message = f"There is no maximum-likelihood fit: {reason}. The prior settles what the data leave open."
        yield doubt("prior-sets-parameter", message)
    yield from against_prior("the median", m, *moments[0], widened, weak=not reason, unit=unit)
    if own_beta:
        yield from against_prior("beta", u, *moments[1], widened, weak=not reason)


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
    left = draws.var() / sigma**2
    # Over data sets drawn from the prior, the posterior mean varies by what the posterior's variance has lost.
    distance = (draws.mean() - centre) / (sigma * np.sqrt(max(1 - left, 0.1)))
    if abs(distance) > _CONFLICT:
        stated = f"{np.exp(centre):.3g} {unit or ''}".strip()
        message = (
            f"The prior and the data conflict over {name}: the prior centres on {stated}, and the "
            f"data point {'lower' if distance < 0 else 'higher'}. The result, {np.exp(draws.mean()):.3g}, is a "
            f"compromise between the two. Check the units and the prior.{widened()}"
        )
        yield doubt("prior-conflict", message)
    elif weak and left > PRIOR_RULES:
        message = (
            f"The prior, more than the data, sets {name}: the posterior keeps over {PRIOR_RULES:.0%} of the "
            "prior's variance. "
            "Add specimens, or make sure that the prior is one you can defend."
        )
        yield doubt("prior-sets-parameter", message)


def _misfits(problem: Problem, log_median: Floats, beta: Floats) -> Iterator[Doubt]:
    """Hold each curve, at the centre of its posterior, against its own data."""
    centres = zip(np.median(log_median, axis=0), np.median(beta, axis=0), strict=True)
    for (name, part), (m, b) in zip(problem.marginals.items(), centres, strict=True):
        if miss := misfit(part, partial(chance_of_failure, problem.family, m, b)):
            message = (
                f"The fitted curve {miss}. Its interval is then too narrow. Look for unlike groups in the data (--by), "
                "or try another --family."
            )
            yield doubt("misfit", message) if problem.n_curves == 1 else about_curve(name, doubt("misfit", message))


def chance_of_failure(family: str, log_median: float, beta: float, demand: Floats, noise: Floats) -> Floats:
    """One curve at some demands, each with its own dispersion."""
    m, b = (np.full((1, len(demand)), value) for value in (log_median, beta))
    with np.errstate(all="ignore"):
        return special.ndtr(scores(family, np.log(demand), noise, m, b))[0]


def _outliers(problem: Problem, log_median: Floats, beta: Floats) -> Iterator[Doubt]:
    """Judge the most extreme terms by a posterior without them, through importance weights."""
    terms = problem.terms
    family = problem.family
    observations = problem.observations
    log_median = log_median[:: max(1, len(beta) // 400)]
    beta = beta[:: max(1, len(beta) // 400)]

    def log_tail(part: Terms, m: Floats, b: Floats) -> Floats:
        with np.errstate(all="ignore"):
            z, z_lower = (
                scores(family, x, part.noise, m[:, part.curve], b[:, part.curve])
                for x in (part.log_demand, part.log_demand - part.width)
            )
        weak = np.where(np.isin(part.kind, (Kind.ABOVE, Kind.UNDAMAGED)), np.inf, z)
        strong = np.where(np.isin(part.kind, (Kind.BELOW, Kind.FOUND)), np.inf, -z_lower)
        return special.log_ndtr(np.minimum(weak, strong))

    central = log_tail(terms, log_median.mean(axis=0, keepdims=True), beta.mean(axis=0, keepdims=True))[0]
    central[(observations.distress + observations._entered)[terms.entry] > 0] = 0.0  # their tails are not these
    order = np.argsort(central)[:5]
    suspects = terms.select(order[central[order] < np.log(0.1)])
    if not len(suspects):
        return
    log_probability = pointwise(suspects, family, log_median, beta)
    yield from outlying_entries(observations, suspects.entry, log_probability, log_tail(suspects, log_median, beta))


def outlying_entries(
    observations: Observations, entries: Ints, log_probability: Floats, log_tail: Floats
) -> Iterator[Doubt]:
    """From the log probability of one unit of each entry, and that of one as extreme, both as (draw, entry)."""
    without = -np.maximum(log_probability, -1e300)
    weights = np.exp(without - without.max(axis=0))
    chance = 2 * (weights * np.exp(log_tail)).sum(axis=0) / weights.sum(axis=0)
    for entry in entries[chance * observations.count.sum() < _OUTLIER]:
        message = (
            f"{observations.place(int(entry))} is an outlier: the other data make it very unlikely. "
            "It was kept in the fit; check its value and its unit."
        )
        yield doubt("outlier", message)
