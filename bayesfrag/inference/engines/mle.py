"""Maximum likelihood, to report beside a posterior, and the reasons why it may not exist."""

from dataclasses import dataclass

import numpy as np

from bayesfrag.inference.engines.proposal import LogDensity, slopes
from bayesfrag.inference.models.likelihood import log_likelihood, shift_by
from bayesfrag.inference.models.terms import Kind, Terms
from bayesfrag.validation import Floats

NO_FAILURE = "no specimen failed, so the data only bound the median from below"
NO_SURVIVOR = "every specimen was found failed, so the data only bound the median from above"
ONE_DEMAND = "all specimens met the same demand, which cannot separate the median from beta"
TIES = "the capacities are all the same (ties), so the likelihood grows without end as beta falls to 0"
ONE_CAPACITY = "one capacity cannot show a dispersion"
SEPARATED = "one demand separates all failures from all survivors, so the data only bound beta from above"
FALLING = "failures fall, or fail to rise, as demand rises, so no rising curve fits best"
NO_MAXIMUM = "the likelihood has no maximum at a finite median and a beta above 0"
WITH_POOLING = "it is not computed for pooled groups with covariates"
_FAR = 6  # posterior standard deviations: a coefficient that ends so far out has no maximum
_FAR_LOG_MEDIAN = 50  # the same for a ln(median), as a distance from the middle of its draws


@dataclass(frozen=True)
class LikelihoodEstimate:
    """A maximum-likelihood curve; where there is none, NaN and the reason."""

    median: float = np.nan
    beta: float = np.nan
    reason: str = ""


def obstacle(terms: Terms) -> str:
    """Why these terms of one curve have no maximum of the likelihood; empty if they do."""
    failed = terms.kind == Kind.BELOW
    survived = terms.kind == Kind.ABOVE
    x = terms.log_demand
    power = terms.power
    if survived.all():
        return NO_FAILURE
    if failed.all():
        return NO_SURVIVOR
    pass_fail = (failed | survived).all()
    if pass_fail and np.ptp(x) == 0:
        return ONE_DEMAND
    greatest_lower_bound = (x - terms.width)[~failed].max()
    least_upper_bound = x[~survived].min()
    if greatest_lower_bound <= least_upper_bound:  # one capacity would explain every observation
        exact = terms.kind == Kind.EXACT
        if not exact.any():
            return SEPARATED
        return TIES if max(exact.sum(), power[exact].sum()) > 1 else ONE_CAPACITY
    if pass_fail:
        rise = np.average(x[failed], weights=power[failed]) - np.average(x[survived], weights=power[survived])
        return FALLING if rise <= 1e-12 else ""
    return ""


def _newton(height: LogDensity, size: int) -> tuple[Floats, bool] | None:
    """The maximum of a smooth function near 0, and True; or None if Newton's method fails.

    It takes a few calls, and spares the time that SciPy's optimisers take to load.
    """
    point = np.zeros(size)
    lengths = 0.5 ** np.arange(8)[:, None]
    for _ in range(25):
        gradient, curvature = slopes(height, point, np.eye(size), 1e-3)
        if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] < 0.01:
            return None
        step = np.linalg.solve(curvature, gradient)
        if np.abs(step).max() < 1e-5:
            return point + step, True
        point = point + lengths[height(point + lengths * step).argmax()] * step
    return None


def _simplex(height: LogDensity, size: int) -> tuple[Floats, bool]:
    """The maximum by Nelder-Mead, for one that is flat, far off or at a kink; and whether the search converged."""
    from scipy import optimize

    simplex = np.vstack([np.zeros(size), np.eye(size)])
    options = {"xatol": 1e-6, "fatol": 1e-9, "maxfev": 3000 * size, "adaptive": True, "initial_simplex": simplex}
    best = optimize.minimize(lambda x: -height(x[None])[0], simplex[0], method="Nelder-Mead", options=options)
    return best.x, best.success


def _from_moments(terms: Terms) -> LikelihoodEstimate:
    mean = np.average(terms.log_demand, weights=terms.power)
    variance = np.average((terms.log_demand - mean) ** 2, weights=terms.power)
    return (
        LikelihoodEstimate(float(np.exp(mean)), float(np.sqrt(variance)))
        if variance
        else LikelihoodEstimate(reason=NO_MAXIMUM)
    )


def _has_closed_form(terms: Terms, family: str) -> bool:
    """Lognormal capacities that were all measured, and without error, have one."""
    return family == "lognormal" and bool((terms.kind == Kind.EXACT).all()) and not terms.noise.any()


def maximise(
    terms: Terms, family: str, log_median: Floats, log_beta: Floats, effects: tuple[Floats, Floats] | None = None
) -> list[LikelihoodEstimate]:
    """Each curve's estimate, searched for from posterior draws (draw, curve); one column of beta is shared.

    `effects` are the entries' covariates (entry, coefficient) and draws of their coefficients, to be estimated too.
    """
    curves = log_median.shape[1]
    if curves == 1 and not effects and _has_closed_form(terms, family):
        return [_from_moments(terms)]
    columns = [log_median, log_beta]
    if effects:
        matrix, coefficients = effects
        columns.append(coefficients)
    draws = np.column_stack(columns)
    first_coefficient = curves + log_beta.shape[1]
    # The search is in coordinates in which the draws have the median 0 and the covariance I.
    start = np.median(draws, axis=0)
    scale = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))

    def height(steps: Floats, factor: float = 1.0) -> Floats:
        points = start + steps @ scale.T
        medians = points[:, :curves]
        shift = shift_by(matrix, points[:, first_coefficient:]) if effects else None
        betas = np.broadcast_to(factor * np.exp(points[:, curves:first_coefficient]), medians.shape)
        return np.fmax(log_likelihood(terms, family, medians, betas, shift), -np.inf)

    with np.errstate(all="ignore"):
        best, converged = _newton(height, len(start)) or _simplex(height, len(start))
        # On a plateau that runs off to an edge, halving or doubling beta costs nothing.
        plateau = max(height(best[None], 0.5), height(best[None], 2)) >= height(best[None]) - 1e-7
        point = start + scale @ best
        medians = point[:curves]
        betas = np.broadcast_to(np.exp(point[curves:first_coefficient]), curves)
    runs_off = effects is not None and np.abs(best).max() > _FAR
    if not converged or plateau or runs_off or np.abs(medians - start[:curves]).max() > _FAR_LOG_MEDIAN:
        return [LikelihoodEstimate(reason=NO_MAXIMUM)] * curves
    return [LikelihoodEstimate(float(np.exp(m)), float(b)) for m, b in zip(medians, betas, strict=True)]
