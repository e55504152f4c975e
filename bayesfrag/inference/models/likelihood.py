"""The likelihood in NumPy, for many parameter values at once.

`log_median` and `beta` are arrays (point, curve). A `shift` gives, for some terms, what their covariates add to
ln(median), as an array (point, term).
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesfrag.capacity.families import LOG_ROOT_2PI, get_family, normal_interval
from bayesfrag.inference.models.terms import Kind, Terms
from bayesfrag.validation import Floats

Shift = Callable[[Terms], Floats]

_CELLS = 2**20  # points times terms held at once
_MOST_STATES = 8  # that one term is likely to meet, however many curves there are


def shift_by(matrix: Floats, effects: Floats) -> Shift:
    """The shift, from each entry's covariates (entry, coefficient) and their effects (point, coefficient)."""
    return lambda terms: effects @ matrix[terms.entry].T


def normal_terms(kind: Kind, z: Floats, z_lower: Floats | None = None) -> Floats:
    """Each term's log probability from its standard normal score; EXACT still lacks its Jacobian."""
    if z_lower is not None:
        return normal_interval(z_lower, z)
    if kind == Kind.EXACT:
        return -0.5 * z**2 - LOG_ROOT_2PI
    return special.log_ndtr(z if kind == Kind.BELOW else -z)


def truncated_normal(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """For a standard normal truncated to an interval: the interval's log probability, the mean, and 1 - variance."""
    log_mass = normal_interval(low, high)
    at_low, at_high = (np.exp(normal_terms(Kind.EXACT, end) - log_mass) for end in (low, high))
    lost = (at_low - at_high) ** 2 + np.nan_to_num(high * at_high) - np.nan_to_num(low * at_low)
    return log_mass, at_low - at_high, np.clip(lost, 0, 1)


def held_above(deviate: Floats, least: Floats) -> Floats:
    """A standard normal deviate, moved to the same quantile of the part of the normal that lies above `least`."""
    return -special.ndtri_exp(special.log_ndtr(-deviate) + special.log_ndtr(-least))


def failure_after(z: Floats, z_entry: Floats) -> Floats:
    """The chance of failure by the score `z`, for a unit that was whole at the score `z_entry`."""
    return -np.expm1(np.minimum(special.log_ndtr(-z) - special.log_ndtr(-z_entry), 0))


def entry_scores(family: str, entry_demand: Floats, log_median: Floats, beta: Floats) -> Floats:
    """The score of the demand that each unit survived to come into the sample; minus infinity where that is 0."""
    entered = entry_demand > 0
    z = scores(family, np.log(np.where(entered, entry_demand, 1.0)), np.zeros(1), log_median, beta)
    return np.where(entered, z, -np.inf)


def scores(family: str, log_demand: Floats, noise: Floats, log_median: Floats, beta: Floats) -> Floats:
    """Phi^-1(F(demand)). An independent lognormal error in the demand adds to beta in quadrature."""
    if family == "lognormal":
        return (log_demand - log_median) / (np.hypot(beta, noise) if noise.any() else beta)
    return get_family(family).score(np.exp(log_demand - log_median), 1.0, beta)


def _surveyed(kind: Kind, part: Terms, family: str, log_median: Floats, beta: Floats, shift: Shift | None) -> Floats:
    """The highest state reached wins, so "no higher state" is judged on the envelope of the higher curves."""
    log_demand = part.log_demand if shift is None else part.log_demand - shift(part)
    last = np.full(len(part), log_median.shape[1] - 1) if part.last_curve is None else part.last_curve
    total = np.empty((len(log_median), len(part)))
    for own, top in np.unique(np.column_stack([part.curve, last]), axis=0):
        which = (part.curve == own) & (last == top)
        upward = slice(own, top + 1)
        demand = log_demand[..., which, None]
        noise = part.noise[which, None]
        z = scores(family, demand, noise, log_median[:, None, upward], beta[:, None, upward])
        if kind == Kind.UNDAMAGED:
            total[:, which] = special.log_ndtr(-z.max(axis=2))
        else:
            total[:, which] = normal_interval(z[..., 1:].max(axis=2, initial=-np.inf), z[..., 0])
    return total


def _of_kind(kind: Kind, part: Terms, family: str, log_median: Floats, beta: Floats, shift: Shift | None) -> Floats:
    if kind >= Kind.FOUND:
        return _surveyed(kind, part, family, log_median, beta, shift)
    if log_median.shape[1] > 1:
        log_median, beta = log_median[:, part.curve], beta[:, part.curve]
    if shift is not None:
        log_median = log_median + shift(part)
    return _of_one_curve(kind, part, family, log_median, beta)


def _of_one_curve(kind: Kind, part: Terms, family: str, log_median: Floats, beta: Floats) -> Floats:
    offset = part.log_demand - log_median
    if family == "lognormal":
        spread = np.hypot(beta, part.noise) if part.noise.any() else beta
        values = normal_terms(kind, offset / spread, (offset - part.width) / spread if kind == Kind.BETWEEN else None)
        return values - np.log(spread) - part.log_demand if kind == Kind.EXACT else values
    distribution = get_family(family)
    ratio = np.exp(offset)
    if kind == Kind.EXACT:
        return distribution.logpdf(ratio, 1.0, beta) - log_median
    if kind == Kind.BETWEEN:
        return distribution.log_interval(ratio * np.exp(-part.width), ratio, 1.0, beta)
    return (distribution.logcdf if kind == Kind.BELOW else distribution.logsf)(ratio, 1.0, beta)


def pointwise(terms: Terms, family: str, log_median: Floats, beta: Floats, shift: Shift | None = None) -> Floats:
    """Each term's log probability, before its power, as an array (point, term)."""
    values = np.empty((len(log_median), len(terms)))
    with np.errstate(all="ignore"):
        for kind, part in terms.parts.items():
            values[:, terms.kind == kind] = _of_kind(kind, part, family, log_median, beta, shift)
    return values


def at_own_curves(terms: Terms, family: str, log_median: Floats, beta: Floats) -> Floats:
    """`pointwise` for terms of one limit state, from each one's own ln(median) and beta as (point, term)."""
    values = np.empty(log_median.shape)
    for kind, part in terms.parts.items():
        columns = terms.kind == kind if len(terms.parts) > 1 else slice(None)
        values[:, columns] = _of_one_curve(kind, part, family, log_median[:, columns], beta[:, columns])
    return values


def log_likelihood(terms: Terms, family: str, log_median: Floats, beta: Floats, shift: Shift | None = None) -> Floats:
    """The log likelihood at each point, the terms being independent."""
    total = np.zeros(len(log_median))
    with np.errstate(all="ignore"):
        for chunk in terms.chunks(max(1, _CELLS // log_median[:, :_MOST_STATES].size)):
            for kind, part in chunk.parts.items():
                total += _of_kind(kind, part, family, log_median, beta, shift) @ part.power
    return total
