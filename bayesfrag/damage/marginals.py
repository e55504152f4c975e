"""The probability of each limit state under one demand's own distribution, by quadrature instead of simulation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from bayesfrag.capacity.fragility import Fragility, exceedance_from_scores
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.exposure import Exposure
from bayesfrag.validation import Floats, Ints

_SCORES = np.linspace(-8.5, 8.5, 341)  # of a demand's marginal distribution
_MOST_DISTINCT = 400  # up to so many values of demand, the curve is evaluated at each
_MOST_LEVELS = 4000
_LEVELS_PER_BETA = 10  # cubics then miss a probability of 1e-6 by 0.1%
_LOG_RANGE = 20.0  # a demand that is lower than the highest by more than this counts as that low
_CELLS_AT_ONCE = 2**21


class DemandPoints(NamedTuple):
    """Values of one demand with their probabilities. `is_quadrature` if they stand for a continuous distribution."""

    values: Floats
    weights: Floats
    is_quadrature: bool = False

    @classmethod
    def equally_likely(cls, values: Floats) -> "DemandPoints":
        """The distinct values of a sample."""
        distinct, times = np.unique(values, return_counts=True)
        return cls(distinct, times / len(values))

    def scaled(self, factor: float) -> "DemandPoints":
        """The same demand in another unit."""
        return self._replace(values=self.values * factor)


class Marginals:
    """The distribution of the largest of some demands, as a component with no direction reads it."""

    def __init__(self, demands: Demands) -> None:
        self._demands = demands
        if demands.spread is not None:
            scores = np.repeat(_SCORES[:, None], len(demands.channels), axis=1)
            self._quantiles = np.maximum(demands._at_scores(scores), 0.0)

    def of_reading(self, exposure: Exposure, reading: int) -> DemandPoints | None:
        """That of what a performance group reads, or None if there is no cheap rule for it."""
        if all(number != reading for number, _ in exposure.formulas):
            return self.of_largest(exposure.columns[reading], exposure.factors[reading])
        if self._demands.spread is None:
            return DemandPoints.equally_likely(exposure.readings(self._demands.values)[:, reading])
        return None

    def of_largest(self, columns: Ints, factors: Floats) -> DemandPoints | None:
        """That of the largest of these columns times their factors, or None for more than two that are continuous."""
        demands = self._demands
        if demands.spread is None:
            return DemandPoints.equally_likely((demands.values[:, columns] * factors).max(axis=1, initial=0.0))
        columns, first_use = np.unique(columns, return_index=True)
        values = self._quantiles[:, columns] * factors[first_use]
        if not np.ptp(values, axis=0).any():
            return DemandPoints(values[:1].max(axis=1), np.ones(1))
        if len(columns) > 2:
            return None
        weights = np.repeat(np.exp(-(_SCORES[:, None] ** 2) / 2), len(columns), axis=1)
        if len(columns) == 2:
            rho = 0.0 if demands.correlation is None else float(demands.correlation[columns[0], columns[1]])
            weights[:, 0] *= _chance_of_being_larger(values[:, 0], values[:, 1], rho)
            weights[:, 1] *= _chance_of_being_larger(values[:, 1], values[:, 0], rho)
        return DemandPoints(values.ravel(), weights.ravel() / weights.sum(), is_quadrature=True)


def _chance_of_being_larger(own: Floats, other: Floats, rho: float) -> Floats:
    """At each of a demand's normal scores, the probability that another demand, of correlation rho, is smaller."""
    own_logs, other_logs = np.log(np.maximum([own, other], 1e-300))
    other_score = np.interp(own_logs, other_logs, _SCORES, left=-40.0, right=40.0)
    return special.ndtr((other_score - rho * _SCORES) / max(np.sqrt(1 - rho**2), 1e-6))


def _on_even_levels(values: Floats, step: float) -> tuple[Floats, sparse.csr_array] | None:
    """Even levels of log demand, and the matrix (value, level) that interpolates between them by cubics."""
    logs = np.log(np.maximum(values, values.max() * np.exp(-_LOG_RANGE)))
    lowest = logs.min() - step
    below, t = np.divmod((logs - logs.min()) / step + 1, 1)
    n_levels = int(below.max()) + 3
    if n_levels > _MOST_LEVELS:
        return None
    lagrange = [
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    ]
    neighbours = below.astype(np.int64)[:, None] + np.arange(-1, 3)
    entries = np.column_stack(lagrange).ravel(), neighbours.ravel(), 4 * np.arange(len(values) + 1)
    return np.exp(lowest + step * np.arange(n_levels)), sparse.csr_array(entries, shape=(len(values), n_levels))


def mean_exceedance(curve: Fragility, draws: Ints, demands: Sequence[DemandPoints]) -> Floats | None:
    """P(limit state >= i) as an array (demand, draw, limit state), averaged over each demand's distribution.

    None where the curve has corners, or is too steep, for that to be exact.
    """
    values = np.concatenate([points.values for points in demands])
    weights = np.concatenate([points.weights for points in demands])
    firsts = np.cumsum([0, *(len(points.values) for points in demands)])
    levels, level_of_value = np.unique(values, return_inverse=True)
    if len(levels) <= _MOST_DISTINCT and not any(points.is_quadrature for points in demands):
        by_level = sparse.csr_array((weights, level_of_value, firsts), shape=(len(demands), len(levels)))
    else:
        step = float(np.median(curve.beta.min(axis=1))) / _LEVELS_PER_BETA
        even = _on_even_levels(values, step) if curve.is_parametric else None
        if even is None:
            return None
        levels, interpolation = even
        by_level = sparse.csr_array((weights, np.arange(len(values)), firsts)) @ interpolation
    parts = []
    for some in np.array_split(draws, -(-len(draws) * len(levels) // _CELLS_AT_ONCE)):
        scores = curve.scores(levels[:, None], some)
        reached = exceedance_from_scores(scores)
        parts.append((by_level @ reached.reshape(len(levels), -1)).reshape(len(demands), len(some), -1))
    return np.concatenate(parts, axis=1).clip(0, 1)  # cubics can overshoot by a rounding error
