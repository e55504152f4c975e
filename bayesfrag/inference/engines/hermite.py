"""Gauss-Hermite rules, for a density that is a standard normal times a smooth ratio.

The log of the ratio is known at the rule's nodes, which lie along the first axis of every array.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.validation import Floats

_TRUSTED_REACH = 6.5  # a series is summed only at nodes this near the middle; farther out its errors are magnified
_LEAST = 1e-30
_MOST_OFFSET = 1.0  # of a corner; more comes from a kink, and not from a parabola
# Three bounds on a draw beyond the outermost cuts.
_RAREST = 1e-12  # the least probability of either tail
_LEAST_RISE = 0.1  # of the normal score from one cut to the next
_FARTHEST = 8  # in steps between the cuts


def _below_top(log_ratio: Floats, top: Floats) -> Floats:
    """The ratio over its greatest value."""
    ratio = log_ratio - top
    return np.exp(ratio, out=ratio)


@dataclass(frozen=True, eq=False)
class HermiteRule:
    """`polynomials` has the orthonormal Hermite polynomials, as (node, degree)."""

    nodes: Floats
    weights: Floats
    polynomials: Floats

    def along(self, values: Floats) -> Floats:
        """The nodes, shaped to go with an array that lacks their axis."""
        return self.nodes.reshape(-1, *[1] * values.ndim)

    def log_mean(self, log_ratio: Floats) -> Floats:
        """The log of the ratio's mean."""
        top = log_ratio.max(axis=0)
        return top + np.log(np.tensordot(self.weights, _below_top(log_ratio, top), 1))

    def carried(self, log_ratio: Floats, correlation: Floats) -> Floats:
        """The log of the ratio's mean given another standard normal of this correlation, at that one's nodes.

        By Mehler's formula, the mean of a polynomial of degree n is correlation^n times that polynomial. So this stays
        right as the correlation nears 1, where a sum over a kernel would need ever finer nodes.
        """
        precision = log_ratio.dtype
        top = log_ratio.max(axis=0)
        series = np.tensordot((self.polynomials.T * self.weights).astype(precision), _below_top(log_ratio, top), 1)
        correlation = correlation.astype(precision)
        power = np.ones_like(correlation)
        for coefficient in series[1:]:
            power *= correlation
            coefficient *= power
        trusted = np.flatnonzero(np.abs(self.nodes) < _TRUSTED_REACH)
        nearest = np.clip(np.arange(len(self.nodes)), trusted[0], trusted[-1])
        values = np.tensordot(self.polynomials[nearest].astype(precision), series, 1)
        np.maximum(values, _LEAST * series[0], out=values)
        np.log(values, out=values)
        values += top
        return values

    @cached_property
    def _to_offsets(self) -> Floats:
        """Chords of a parabola lie to one side of it, by h^2 f'' / 12 on average. This matrix gives that."""
        steps = np.diff(self.nodes)
        matrix = np.eye(len(self.nodes))
        slopes = np.diff(matrix, axis=0) / steps[:, None]
        offsets = np.diff(slopes, axis=0) * (steps[1:] + steps[:-1])[:, None] / 24
        return np.pad(offsets, ((1, 1), (0, 0)), mode="edge")

    def interpolated(self, log_ratio: Floats, middle: Floats, width: Floats) -> Floats:
        """The log ratio at middle + width x each node, along a broken line that follows it and goes on beyond."""
        precision = log_ratio.dtype
        nodes = self.nodes.astype(precision)
        at = middle.astype(precision) + width.astype(precision) * self.along(middle).astype(precision)
        offsets = np.tensordot(self._to_offsets.astype(precision), log_ratio, 1).clip(-_MOST_OFFSET, _MOST_OFFSET)
        corners = (log_ratio - offsets).reshape(len(nodes), -1)
        slopes = np.diff(corners, axis=0) / np.diff(nodes)[:, None]
        heights = corners[:-1] - slopes * nodes[:-1, None]
        piece = np.zeros(at.shape, dtype=np.int8)
        for node in nodes[1:-1]:
            piece += (at > node).view(np.int8)
        index = piece * np.int64(corners.shape[1]) + np.arange(corners.shape[1]).reshape(at.shape[1:])
        return heights.take(index) + slopes.take(index) * at

    @cached_property
    def _cuts(self) -> tuple[Floats, Floats]:
        """The ends of stretches of the normal that have the nodes' weights; and the matrix of the mass below each.

        That mass is the nodes' own, with a correction that makes it exact for a straight line. A polynomial through
        all the nodes would be finer, but swings wildly where the ratio is steep.
        """
        lower_half = special.ndtri(np.cumsum(self.weights)[:-1].clip(max=0.5))
        cuts = lower_half - lower_half[::-1]
        below = (np.tri(len(self.nodes)) * self.weights)[:-1]
        missed = -np.exp(-(cuts**2) / 2 - LOG_ROOT_2PI) - below @ self.nodes
        below += (missed / np.diff(self.nodes))[:, None] * np.diff(np.eye(len(self.nodes)), axis=0)
        return cuts[np.abs(cuts) < _TRUSTED_REACH], below[np.abs(cuts) < _TRUSTED_REACH]

    def draws(self, log_ratio: Floats, rng: np.random.Generator) -> Floats:
        """One draw from each density. Between the cuts, and beyond them, a draw is linear in its normal score."""
        cuts, to_below = self._cuts
        mass = _below_top(log_ratio, log_ratio.max(axis=0)).astype(float, copy=False)
        below = np.tensordot(to_below, mass, 1) / np.tensordot(self.weights, mass, 1)
        chance = rng.random(mass.shape[1:]).clip(min=_RAREST)
        piece = (below[1:-1] < chance).sum(axis=0, dtype=np.int8).astype(np.intp)
        low, high = (
            special.ndtri(np.take_along_axis(below, index[None], axis=0)[0].clip(_RAREST, 1 - _RAREST))
            for index in (piece, piece + 1)
        )
        share = (special.ndtri(chance) - low) / np.maximum(high - low, _LEAST_RISE)
        return cuts[piece] + share.clip(-_FARTHEST, 1 + _FARTHEST) * np.diff(cuts)[piece]


@cache
def rule(count: int) -> HermiteRule:
    """The rule of this many nodes."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    polynomials = np.polynomial.hermite_e.hermevander(nodes, count - 1) / np.sqrt(special.factorial(np.arange(count)))
    return HermiteRule(nodes, weights / weights.sum(), polynomials)
