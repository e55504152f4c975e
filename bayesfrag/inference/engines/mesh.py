"""Adaptive meshes for many one-dimensional log densities at once, and draws from them.

Arrays are (density, node). Between nodes a log density is taken as linear.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesfrag.validation import Floats, Ints

# Gives the log densities numbered by its second argument, at the nodes in its first.
LogDensity = Callable[[Floats, Ints], Floats]

DROP = 20.0  # a mesh ends where the log density has fallen this far, leaving out about 1e-9 of the mass
FLOOR = -1e300
_MOST_STEPS = 400


class UnresolvedError(ArithmeticError):
    """The mesh could not follow the density."""


def _evaluate(density: LogDensity, x: Floats, rows: Ints) -> Floats:
    return np.fmax(density(x, rows), FLOOR)  # also turns NaN into "impossible"


def bracket(density: LogDensity, low: Floats, high: Floats, nodes: int) -> tuple[Floats, Floats]:
    """Even meshes that each span just the bulk of a density, found by widening and zooming in."""
    low = low.copy()
    high = high.copy()
    unit = np.linspace(0, 1, nodes)
    mesh, values = np.empty((2, len(low), nodes))
    rows = np.arange(len(low))
    for _ in range(_MOST_STEPS):
        span = high[rows] - low[rows]
        mesh[rows] = x = low[rows, None] + span[:, None] * unit
        values[rows] = f = _evaluate(density, x, rows)
        peak = f.max(axis=1, keepdims=True)
        cut = peak - DROP - 1e-12 * np.abs(peak)
        keep = f >= cut
        # A lesser peak may hide a higher one between its nodes: allow it the rise that its curvature permits.
        rise = f[:, 1:-1] - f[:, :-2]
        fall = f[:, 1:-1] - f[:, 2:]
        keep[:, 1:-1] |= (rise > 0) & (fall > 0) & (f[:, 1:-1] + (rise + fall) / 4 >= cut)
        first = keep.argmax(axis=1)
        last = nodes - 1 - keep[:, ::-1].argmax(axis=1)
        open_low, open_high = first == 0, last == nodes - 1
        start = x[:, 0]
        low[rows] = start + span * np.where(open_low, -1.0, unit[first - 1])
        high[rows] = start + span * np.where(open_high, 2.0, unit[(last + 1) % nodes])
        settled = ~open_low & ~open_high & (last - first >= nodes // 3)
        hopeless = (peak[:, 0] <= FLOOR) | (span <= 1e-14 * np.abs(start)) | (span < 1e-150)
        rows = rows[~(settled | hopeless)]
        if not rows.size:
            return mesh, values
    raise UnresolvedError


def _locate(edges: Floats, rows: Ints, at: Floats) -> tuple[Ints, Floats]:
    """For edges rising from 0 to 1 along each row: the flat index of the edge below `at`, and how far past."""
    nodes = edges.shape[1]
    flat = edges.ravel()
    stacked = (edges + 2.0 * np.arange(len(edges))[:, None]).ravel()
    index = np.minimum(np.searchsorted(stacked, at + 2.0 * rows, side="right") - 1, rows * nodes + nodes - 2)
    below = flat[index]
    return index, np.clip((at - below) / np.maximum(flat[index + 1] - below, 1e-300), 0, 1)


def _cumulative(parts: Floats) -> Floats:
    edges = np.zeros((len(parts), parts.shape[1] + 1))
    np.cumsum(parts, axis=1, out=edges[:, 1:])
    return edges / edges[:, -1:]


def refine(density: LogDensity, x: Floats, f: Floats, nodes: int) -> tuple[Floats, Floats]:
    """New meshes over the same spans, dense where a log density both bends and matters."""
    step = np.maximum(np.diff(x), 1e-300)
    relative = np.maximum(f - f.max(axis=1, keepdims=True), -2 * DROP)  # the log density, from its peak
    bend = np.zeros_like(x)
    bend[:, 1:-1] = np.abs(np.diff(np.diff(relative) / step)) / (step[:, 1:] + step[:, :-1])
    error = np.maximum(bend[:, 1:], bend[:, :-1]) * step**2  # of a straight line across each interval, up to a factor
    # That error falls as the square of the number of nodes, and matters less where the density is low.
    highest = np.minimum(np.maximum(relative[:, 1:], relative[:, :-1]) + error / 4, 0)
    need = np.sqrt(error) * np.exp(highest / 8)
    need += 0.1 * need.mean(axis=1, keepdims=True) + 1e-9  # so that no interval is left without nodes
    rows = np.arange(len(x))
    index, past = _locate(_cumulative(need), rows[:, None], np.linspace(0, 1, nodes)[None])
    flat = x.ravel()
    mesh = flat[index] + past * (flat[index + 1] - flat[index])
    return mesh, _evaluate(density, mesh, rows)


@dataclass(frozen=True)
class Piecewise:
    """The densities that meshes stand for."""

    x: Floats
    log_density: Floats  # normalised
    edges: Floats  # the distribution function at each node
    log_mass: Floats

    @classmethod
    def through(cls, x: Floats, f: Floats) -> "Piecewise":
        """Normalise log densities `f` on meshes `x`."""
        peak = f.max(axis=1, keepdims=True)
        g = np.maximum(f - peak, -500.0)
        change = np.maximum(np.abs(np.diff(g)), 1e-9)
        mass = np.maximum(np.diff(x), 1e-300) * np.exp(np.maximum(g[:, 1:], g[:, :-1])) * -np.expm1(-change) / change
        total = np.log(mass.sum(axis=1, keepdims=True))
        return cls(x, g - total, _cumulative(mass), (peak + total)[:, 0])

    def quantile(self, rows: Ints, p: Floats) -> tuple[Floats, Floats, Ints]:
        """The p-quantile of each numbered density, the density there, and the flat index of the node below."""
        index, past = _locate(self.edges, rows, p)
        x = self.x.ravel()
        g = self.log_density.ravel()
        change = g[index + 1] - g[index]
        change = np.where(np.abs(change) < 1e-9, 1e-9, change)
        growth = np.maximum(past * np.expm1(change), -1 + 1e-16)
        point = x[index] + np.log1p(growth) / change * (x[index + 1] - x[index])
        return point, np.exp(g[index]) * (1 + growth), index
