"""How far an annual result is off because only some intensities were simulated, and which to add.

The result is integrated as if linear in log intensity, zero below the first and constant beyond the last. Here it
is integrated again along a smooth curve through the same means, drawn on probability paper, where a lognormal
fragility is a straight line. The difference estimates the error.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.risk.rates.integration import bundles
from bayesfrag.validation import Floats

_REACH = 4.2  # in log intensity: how far beyond the simulated range the error is integrated
_STEP = 0.35  # in log intensity: the spacing of the intensities that are suggested there
_LEAST_RISE = 0.7  # in normal score, over which the slope at an end is measured
_MOST_CUTS = 40  # the most intensities that are suggested between others
_AIM = 0.01  # of the result: what the suggested intensities should leave of the error


def events_by_branch(hazard: Hazard, low: float, high: float, edges: Floats) -> tuple[Floats, Floats]:
    """Log intensities from `low` up, and the annual rate (branch, node) of each; those beyond `high` count there."""
    nodes = [np.empty(0)]
    rates = [np.empty((len(hazard.curves), 0))]
    for bundle in bundles(hazard, extrapolate=False):
        ends = (low, high) if hazard.endless else np.clip([low, high], *bundle.log_levels[[0, -1]])
        x, weights = bundle.rule(ends[0], ends[1], edges)
        of_all = np.zeros((len(hazard.curves), len(x)))
        of_all[bundle.sites] = weights
        nodes.append(x)
        rates.append(of_all)
    return np.concatenate(nodes), np.hstack(rates)


def events(hazard: Hazard, low: float, high: float, edges: Floats) -> tuple[Floats, Floats]:
    """The same for the mean of the branches."""
    nodes, rates = events_by_branch(hazard, low, high, edges)
    return nodes, hazard.one_site() @ rates


def _end_slope(x: Floats, z: Floats) -> float:
    """The slope at the first point, over a rise long enough that Monte Carlo noise does not set it."""
    far = np.abs(z - z[0]) >= _LEAST_RISE
    other = int(far.argmax()) if far.any() else len(z) - 1
    return max(float((z[other] - z[0]) / (x[other] - x[0])), 0.0)


def smooth_curve(x: Floats, means: Floats, largest: float, size: int) -> Callable[[Floats], Floats]:
    """A curve through the means of `size` values from 0 to `largest`, which continues beyond both ends."""
    from scipy.interpolate import PchipInterpolator

    p = means / largest
    inside = (p > 0) & (p < 1 - 1e-9)
    rarest = float(special.ndtri(min(0.5 / size, 0.01)))
    z = np.where(inside, special.ndtri(np.where(inside, p, 0.5)), np.where(p > 0, -rarest, rarest))
    known = inside if inside.sum() > 1 else np.ones(len(x), dtype=bool)
    at = x[known]
    score = z[known]
    below = _end_slope(at, score)
    above = _end_slope(at[::-1], score[::-1])
    # Where nothing, or everything, was damaged, the curve stays beyond what the realizations can show.
    if (none := x < at[0]).any():
        below = max(below, (score[0] - rarest) / (at[0] - x[none][-1]))
    if (every := (x > at[-1]) & (p > 0)).any():
        above = max(above, (-rarest - score[-1]) / (x[every][0] - at[-1]))
    through = PchipInterpolator(at, score)

    def curve(nodes: Floats) -> Floats:
        beyond = below * np.minimum(nodes - at[0], 0) + above * np.maximum(nodes - at[-1], 0)
        return largest * special.ndtr(through(np.clip(nodes, at[0], at[-1])) + beyond)

    return curve


def _ceiling(values: Floats) -> float:
    """The value that the means tend to. A result that meets its largest value only at the end has none."""
    largest = float(values.max())
    means = values.mean(axis=1)
    still_rising = means[-1] > 0.9 * largest > means[-2] and values[:-1].max() < largest
    return largest * (1000 if still_rising and len(np.unique(values)) > 2 else 1)


@dataclass(frozen=True, eq=False)
class GridError:
    """The `means` at the log intensities `x`, and smooth `curves` through their positive and negative parts."""

    hazard: Hazard
    x: Floats
    means: Floats
    curves: Mapping[int, Callable[[Floats], Floats]]  # by sign

    @classmethod
    def of(cls, hazard: Hazard, x: Floats, values: Floats) -> "GridError":
        """From the values as an array (intensity, realization)."""
        parts = {sign: np.maximum(sign * values, 0) for sign in (1, -1)}
        curves = {
            sign: smooth_curve(x, part.mean(axis=1), _ceiling(part), part.shape[1])
            for sign, part in parts.items()
            if part.any()
        }
        return cls(hazard, x, values.mean(axis=1), curves)

    def _smooth(self, nodes: Floats) -> Floats:
        return sum((sign * curve(nodes) for sign, curve in self.curves.items()), np.zeros(len(nodes)))

    @cached_property
    def _edges(self) -> Floats:
        """The edges of stretches of log intensity, from well below the first intensity to well above the last."""
        beyond = np.arange(_STEP, _REACH + 1e-9, _STEP)
        return np.concatenate([self.x[0] - beyond[::-1], self.x, self.x[-1] + beyond])

    def _excess(self, x: Floats, means: Floats) -> Floats:
        """By how much a result simulated at `x` is too high in each stretch."""
        edges = self._edges
        nodes, rates = events(self.hazard, edges[0], edges[-1], edges)
        gap = np.interp(nodes, x, means, left=0.0) - self._smooth(nodes)
        stretch = np.clip(np.searchsorted(edges, nodes) - 1, 0, len(edges) - 2)
        return np.bincount(stretch, gap * rates, len(edges) - 1).astype(float)

    @cached_property
    def parts(self) -> dict[str, float]:
        """The error below the lowest intensity, between them, and above the highest."""
        place = np.searchsorted(self.x[[0, -1]], self._edges[:-1], side="right")
        sums = np.bincount(place, self._excess(self.x, self.means))
        return dict(zip(("below", "between", "above"), sums.tolist(), strict=True))

    @property
    def total(self) -> float:
        """The result less its true value."""
        return sum(self.parts.values())

    def to_add(self, result: float) -> Floats:
        """The log intensities that would bring the error down to about 1% of the result."""
        allowed = _AIM * abs(result - self.total)
        errors = np.abs(self._excess(self.x, self.means))
        starts = self._edges[:-1]
        stops = self._edges[1:]
        # Extend the grid at each end, until the error that is left beyond it is half of what is allowed.
        is_below = stops <= self.x[0]
        is_above = starts >= self.x[-1]
        lower = starts[is_below][np.cumsum(errors[is_below]) > allowed / 2]
        higher = stops[is_above][np.cumsum(errors[is_above][::-1])[::-1] > allowed / 2]
        x = np.concatenate([lower, self.x, higher])
        inner = np.abs(self._excess(x, self._smooth(x))) * ((starts >= x[0]) & (stops <= x[-1]))
        # Cutting a stretch in n leaves 1 / n^2 of its error. Always cut where that gains most.
        pieces = np.ones(len(errors), dtype=int)
        while (inner / pieces**2).sum() > allowed and pieces.sum() < len(errors) + _MOST_CUTS:
            pieces[np.argmax(inner / pieces**2 - inner / (pieces + 1) ** 2)] += 1
        cuts = [np.linspace(start, stop, n + 1)[1:-1] for start, stop, n in zip(starts, stops, pieces, strict=True)]
        return np.sort(np.concatenate([lower, higher, *cuts]))

    def above(self) -> Floats:
        """Some log intensities above the highest, for when nothing happened at any."""
        return self.x[-1] + _STEP * np.arange(1, 5)
