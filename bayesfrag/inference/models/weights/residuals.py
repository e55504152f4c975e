"""What is left of each unit's capacity once the curves and its groups' effects are taken off.

Take any one draw of the posterior, and draw each censored capacity within its interval. If the model is right, the
units' residuals and the groups' effects are then independent standard normals (Yuan and Johnson 2012), so classical
tests apply to them. A check repeats its test on several draws, and takes the median result.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.pointwise import Draws, Pointwise
from bayesfrag.validation import Floats, Ints

_MOST_UNITS = 20_000


def score_intervals(pointwise: Pointwise, at: Draws, which: Ints) -> tuple[Floats, Floats]:
    """The ends of the interval in which some outcomes' residuals lie, as (draw, outcome). Each is one entry."""
    outcomes = pointwise.outcomes.select(which)
    entries: Observations = pointwise.observations.select(outcomes.entry)
    log_median, beta = np.broadcast_arrays(*pointwise.curves(at, which))
    spread = np.hypot(beta, outcomes.noise[:, None])
    with np.errstate(divide="ignore"):
        at_lower, at_upper = ((np.log(end)[:, None] - log_median) / spread for end in (entries.lower, entries.upper))
    rows = np.arange(len(entries))
    states = np.arange(log_median.shape[2])
    low = at_lower[:, rows, outcomes.column]
    high = at_upper[:, rows, outcomes.column]
    is_unreached = (states > outcomes.column[:, None]) & (states < outcomes.top[:, None])
    next_state = np.where(is_unreached, at_upper, -np.inf).max(axis=2)
    return np.where(entries.surveyed & entries.is_found_failed, np.minimum(next_state, high), low), high


def unit_residuals(pointwise: Pointwise, at: Draws, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each unit's entry, and its residuals as (draw, unit). Of very many units, some are picked at random."""
    count = pointwise.observations.count[pointwise.outcomes.entry].astype(np.int64)
    if count.sum() > _MOST_UNITS:
        count = rng.binomial(count, _MOST_UNITS / count.sum())
    which = np.repeat(np.arange(len(count)), count)
    low, high = score_intervals(pointwise, at, which)
    sign = np.where(low > 0, -1.0, 1.0)  # each is drawn in the lower tail, where the logs keep their precision
    far, near = special.log_ndtr(np.sort([sign * low, sign * high], axis=0))
    uniform = rng.uniform(1e-12, 1, low.shape)
    drawn = sign * special.ndtri_exp(near + np.log(uniform + (1 - uniform) * np.exp(far - near)))
    return pointwise.outcomes.entry[which], np.where(low == high, low, drawn)


@dataclass(frozen=True)
class Split:
    """A test of a difference between groups: its p-value (`chance`), and the share of the variance it explains."""

    chance: float
    share: float


def analysis_of_variance(values: Floats, group: Ints, outer: Ints | None = None) -> Split:
    """The F test of groups within `outer` ones, as its median result over the draws of `values` (draw, unit)."""
    if not len(group):
        return Split(1.0, 0.0)
    within_outer, outer_count = _squares_within(values, np.zeros_like(group) if outer is None else outer)
    within, count = _squares_within(values, group)
    degrees_between = count - outer_count
    degrees_within = values.shape[1] - count
    if degrees_between < 1 or degrees_within < 2:
        return Split(1.0, 0.0)
    f_statistic = (within_outer - within) / degrees_between / (within / degrees_within)
    share = 1 - (within / degrees_within) / (within_outer / (degrees_between + degrees_within))
    chance = special.fdtrc(degrees_between, degrees_within, np.maximum(f_statistic, 0))
    return Split(float(np.median(chance)), float(np.median(share)))


def unlike_variances(effects: Floats, kind_of_effect: Ints, residuals: Floats, kind_of_residual: Ints) -> Split:
    """Whether the variance of the effects over that of the residuals is the same for every kind.

    Each log ratio is nearly normal. The `share` is 1 less the least ratio over the greatest.
    """
    kinds = np.intersect1d(kind_of_effect, kind_of_residual)
    if len(kinds) < 2:
        return Split(1.0, 0.0)
    log_ratio = np.zeros((len(effects), len(kinds)))
    variance = np.zeros(len(kinds))
    for sign, values, kind in ((1, effects, kind_of_effect), (-1, residuals, kind_of_residual)):
        half_degrees = np.bincount(kind)[kinds] / 2
        squares = np.array([np.bincount(kind, row**2)[kinds] for row in values])
        log_ratio += sign * (np.log(squares / 2) - special.digamma(half_degrees))  # of mean 0 for standard normals
        variance += special.polygamma(1, half_degrees)
    centre = np.average(log_ratio, axis=1, weights=1 / variance, keepdims=True)
    chance = special.chdtrc(len(kinds) - 1, ((log_ratio - centre) ** 2 / variance).sum(axis=1))
    return Split(float(np.median(chance)), float(1 - np.exp(-np.median(np.ptp(log_ratio, axis=1)))))


def _squares_within(values: Floats, group: Ints) -> tuple[Floats, int]:
    """Each draw's sum of squares about the groups' means, and the number of groups."""
    group = np.unique(group, return_inverse=True)[1]
    sizes = np.bincount(group)
    sums = np.array([np.bincount(group, row) for row in values])
    return (values**2).sum(axis=1) - (sums**2 / sizes).sum(axis=1), len(sizes)
