"""Integration over a shared term of capacity, given which some events are independent.

An event occurs if `load` times the term, plus `rest` times a standard normal variable of its own, is below its score.
"""

import numpy as np
from scipy import special

from bayesfrag.validation import Floats

# The range of the shared term. It reaches further down, because rare failures come from low values.
_LOWEST = -8.5
_HIGHEST = 7.0
_STEP = 1.3  # in standard deviations of the integrand, at which the trapezoid rule errs by under 1e-4
_EDGES = np.array([-5.0, -3, -2, -1, -0.4, 0, 0.4, 1, 2, 3, 5])  # of panels, in widths of an event's rise
_NODES_PER_PANEL = 4
NEGLIGIBLE = 1e-7  # a load or a rest that counts as none


def _even_nodes(load: float, rest: float, n_events: int) -> int:
    """The sharpest integrand is that of all the events together, which is sqrt(n) times as sharp as that of one."""
    step = _STEP / np.sqrt(1 + n_events * (load / rest) ** 2)
    return int((_HIGHEST - _LOWEST) / step) + 2


def _panel_nodes(n_events: int) -> int:
    return _NODES_PER_PANEL * (len(_EDGES) * n_events + int(_HIGHEST - _LOWEST) + 1)


def number_of_nodes(load: float, rest: float, n_events: int) -> int:
    """How many nodes `rule` gives."""
    if load < NEGLIGIBLE:
        return 1
    if rest < NEGLIGIBLE:
        return n_events + 1
    return min(_even_nodes(load, rest, n_events), _panel_nodes(n_events))


def _mass_between(edges: Floats) -> Floats:
    below, above = special.ndtr(edges), special.ndtr(-edges)
    return np.where(edges[1:] <= 0, np.diff(below, axis=0), -np.diff(above, axis=0))


def _between_steps(steps: Floats) -> tuple[Floats, Floats]:
    """With no part of their own, the events occur one by one as the term falls. That leaves n + 1 exact cases."""
    edges = np.sort(steps, axis=0)
    edges = np.vstack([edges[:1] - 40, edges, edges[-1:] + 40])
    weights = _mass_between(np.vstack([np.full_like(edges[:1], -np.inf), edges[1:-1], np.full_like(edges[:1], np.inf)]))
    return (edges[:-1] + edges[1:]) / 2, weights


def _in_panels(steps: Floats, width: float) -> tuple[Floats, Floats]:
    """Gauss-Legendre panels that are narrow only where an event's chance rises."""
    n_cases = steps.shape[1]
    around = (steps[:, None] + width * _EDGES[:, None]).reshape(-1, n_cases).clip(_LOWEST, _HIGHEST)
    even = np.linspace(np.full(n_cases, _LOWEST), _HIGHEST, int(_HIGHEST - _LOWEST) + 2)
    edges = np.sort(np.vstack([around, even]), axis=0)
    points, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
    half = np.diff(edges, axis=0)[:, None] / 2
    nodes = edges[:-1, None] + half * (1 + points[:, None])
    return nodes.reshape(-1, n_cases), (half * weights[:, None] * np.exp(-(nodes**2) / 2)).reshape(-1, n_cases)


def rule(scores: Floats, load: float, rest: float) -> tuple[Floats, Floats]:
    """From scores (event, case), the term's values and their weights, each as (node, case)."""
    n_events, n_cases = scores.shape
    count = number_of_nodes(load, rest, n_events)
    if load < NEGLIGIBLE:
        return np.zeros((1, n_cases)), np.ones((1, n_cases))
    if rest < NEGLIGIBLE:
        return _between_steps((scores / load).clip(-39, 39))
    if count == _panel_nodes(n_events):
        nodes, weights = _in_panels(scores / load, rest / load)
    else:
        nodes = np.linspace(np.full(n_cases, _LOWEST), _HIGHEST, count)
        weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum(axis=0)


def chance_below(scores: Floats, spread: float) -> Floats:
    """The chance that a normal variable of this standard deviation, which may be 0, is below each score."""
    return (scores > 0).astype(float) if spread < NEGLIGIBLE else special.ndtr(scores / spread)
