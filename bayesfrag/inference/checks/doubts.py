"""What an engineer should be told about a fit: weak data, a prior that rules or conflicts, outliers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import special

from bayesfrag.classical.misfit import misfit
from bayesfrag.evidence.doubts import data_notices
from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.checks.widening import under_wide_prior
from bayesfrag.inference.engines import mle
from bayesfrag.inference.models.likelihood import pointwise, scores
from bayesfrag.inference.models.terms import Kind, Terms, terms_of
from bayesfrag.inference.problem import Problem
from bayesfrag.validation import Floats

PRIOR_RULES = 0.7  # of the prior's variance left in the posterior
_CONFLICT = 2.576  # standard deviations: 1% of honest priors are flagged
_OUTLIER = 0.01  # the chance that so many specimens hold one so extreme


def doubts_about(problem: Problem, log_median: Floats, log_beta: Floats) -> list[Doubt]:
    """Every doubt about a fit, from its draws (draw, curve)."""
    observations = problem.observations
    found: list[Doubt] = []
    wide = cache(partial(under_wide_prior, problem))  # fitted only if there is a conflict

    def widened(curve: int) -> Callable[[], str]:
        return lambda: wide()[curve]

    if problem.n_curves == 1:
        moments = [(c[0], s) for c, s in zip(problem.prior.centres(1), _sigmas(problem), strict=True)]
        found += _curve(problem.terms, log_median[:, 0], log_beta[:, 0], moments, widened(0), problem.prior.unit)
    else:
        m, u = problem.prior_draws(4000, np.random.default_rng(0))
        for i, (name, part) in enumerate(problem.marginals.items()):
            moments = [_moments(m[:, i]), _moments(u[:, i])]
            own_beta = problem.beta_per_state
            doubts = _curve(
                terms_of(part), log_median[:, i], log_beta[:, i], moments, widened(i), problem.prior.unit, own_beta
            )
            found += [about_curve(name, each) for each in doubts]
        if not problem.beta_per_state and not problem.groups:
            found += against_prior("beta", log_beta[:, 0], *_moments(u[:, 0]), widened(0))
        found += _laboratory(problem)
    found += map(Doubt.of, data_notices(observations, problem.marginals.values()))
    beta = np.exp(log_beta)
    return [*found, *_outliers(problem, log_median, beta), *_misfits(problem, log_median, beta)]


def about_curve(name: str, found: Doubt) -> Doubt:
    """The doubt as it concerns one of several curves."""
    sentence = found.notice.message
    return Doubt.of(replace(found.notice, message=sentence[0].lower() + sentence[1:])).within(name)


def _sigmas(problem: Problem) -> tuple[float, float]:
    prior = problem.prior
    stretch = np.sqrt(prior.degrees / (prior.degrees - 2)) if prior.degrees > 2.5 else 3.0  # of Student's t
    return prior.median_sigma * stretch, prior.beta_sigma * stretch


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
            f"estimate is the prior's doing. Test at {more} demands to pin it."
        )
        yield doubt("median-only-bounded", message)
        return
    if reason == mle.FALLING:
        yield doubt("failures-fall", f"The {reason}. Check that the outcomes are not reversed, and the demand measure.")
    elif reason and own_beta and reason != mle.TIES:
        message = f"There is no maximum-likelihood fit: {reason}. The prior settles what the data leave open."
        yield doubt("prior-sets-parameter", message)
    yield from against_prior("the median", m, *moments[0], widened, weak=not reason)
    if own_beta:
        yield from against_prior("beta", u, *moments[1], widened, weak=not reason)


def against_prior(
    name: str, draws: Floats, centre: float, sigma: float, widened: Callable[[], str], *, weak: bool = True
) -> Iterator[Doubt]:
    """Whether draws of a logarithm conflict with their normal prior or, if `weak`, hardly improve on it."""
    left = draws.var() / sigma**2
    # Over data sets drawn from the prior, the posterior mean varies by what the posterior's variance has lost.
    distance = (draws.mean() - centre) / (sigma * np.sqrt(max(1 - left, 0.1)))
    if abs(distance) > _CONFLICT:
        message = (
            f"The prior and the data conflict over {name}: the prior centres on {np.exp(centre):.3g}, and the "
            f"data point {'lower' if distance < 0 else 'higher'}. The result, {np.exp(draws.mean()):.3g}, is a "
            f"compromise between the two. Check the units and the prior.{widened()}"
        )
        yield doubt("prior-conflict", message)
    elif weak and left > PRIOR_RULES:
        message = (
            f"The prior, more than the data, sets {name}: over {PRIOR_RULES:.0%} of its variance is left. "
            "Add specimens, or make sure that the prior is one you can defend."
        )
        yield doubt("prior-sets-parameter", message)


def _misfits(problem: Problem, log_median: Floats, beta: Floats) -> Iterator[Doubt]:
    """Hold each curve, at the centre of its posterior, against its own data."""
    centres = zip(np.median(log_median, axis=0), np.median(beta, axis=0), strict=True)
    for (name, part), (m, b) in zip(problem.marginals.items(), centres, strict=True):
        if miss := misfit(part, partial(_chance_of_failure, problem.family, m, b)):
            message = (
                f"The fitted curve {miss}. Its interval is then too narrow. Look for unlike groups in the data (--by), "
                "or try another --family."
            )
            yield doubt("misfit", message) if problem.n_curves == 1 else about_curve(name, doubt("misfit", message))


def _chance_of_failure(family: str, log_median: float, beta: float, demand: Floats, noise: Floats) -> Floats:
    m, b = (np.full((1, len(demand)), value) for value in (log_median, beta))
    with np.errstate(all="ignore"):
        return special.ndtr(scores(family, np.log(demand), noise, m, b))[0]


def _laboratory(problem: Problem) -> Iterator[Doubt]:
    observations = problem.observations
    if observations.n_states == 1 or observations.surveyed.all():
        return
    if "specimen" not in observations.labels:
        message = (
            "The rows name no specimen, so each was taken for a specimen of its own. If one specimen gave several "
            "states, the intervals are too narrow: add a 'specimen' column."
        )
        yield doubt("shared-term", message)
        return
    rows = np.bincount(observations.specimen_index()[~observations.surveyed])
    was_told = any(plan.shape.startswith("a specimen in each row") for plan in observations.plans)  # by the reader
    if not was_told and (short := int(((rows > 0) & (rows < observations.n_states)).sum())):
        message = (
            f"{short} specimen(s) lack a row for some state, which was taken as not looked for. If it was never "
            "reached, its median comes out too low: add the row, censored at the test's largest demand."
        )
        yield doubt("data", message)


def _outliers(problem: Problem, log_median: Floats, beta: Floats) -> Iterator[Doubt]:
    """Judge the most extreme terms by a posterior without them, through importance weights."""
    terms, family, observations = problem.terms, problem.family, problem.observations
    log_median, beta = log_median[:: max(1, len(beta) // 400)], beta[:: max(1, len(beta) // 400)]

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
    central[observations.distress[terms.entry] > 0] = 0.0
    order = np.argsort(central)[:5]
    suspects = terms.select(order[central[order] < np.log(0.1)])
    if not len(suspects):
        return
    without = -np.maximum(pointwise(suspects, family, log_median, beta), -1e300)
    weights = np.exp(without - without.max(axis=0))
    chance = 2 * (weights * np.exp(log_tail(suspects, log_median, beta))).sum(axis=0) / weights.sum(axis=0)
    for entry in suspects.entry[chance * observations.count.sum() < _OUTLIER]:
        message = (
            f"{observations.place(int(entry))} is an outlier: the other data make it very unlikely. "
            "It was kept in the fit; check its value and its unit."
        )
        yield doubt("outlier", message)
