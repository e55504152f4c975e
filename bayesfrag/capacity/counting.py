"""Quadrature over a shared standard normal term, for the distribution of the number of units damaged."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.validation import Floats

_REACH = 9.0  # in standard deviations of the shared term
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def panel_rule(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights of 8-point Gauss-Legendre rules between consecutive edges."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def normal_rule(centres: ArrayLike, widths: ArrayLike, units: int) -> tuple[Floats, Floats]:
    """A rule for the mean over a standard normal of a function that steps at `centres`, over `widths`.

    The more `units` there are, the narrower is each count's peak, and the finer the rule.
    """
    centre, width = (np.ravel(values) for values in np.broadcast_arrays(centres, widths))
    centre, width = centre[np.isfinite(centre)], width[np.isfinite(centre)]
    step = min(1.5, 5 / math.sqrt(units))
    edges = [np.arange(-_REACH, _REACH + 1), centre[width == 0]]
    for c, w in zip(centre, width, strict=True):
        if 0 < w * step < 1:
            size = 2.0 ** math.floor(math.log2(w * step))  # on a binary grid, so that neighbours share edges
            low, high = max(c - 8 * w, -_REACH), min(c + 8 * w, _REACH)
            edges.append(np.arange(math.floor(low / size), math.ceil(high / size) + 1) * size)
    nodes, weights = panel_rule(np.unique(np.clip(np.concatenate(edges), -_REACH, _REACH)))
    return nodes, weights * np.exp(-(nodes**2) / 2 - LOG_ROOT_2PI)


def binomial(units: int, score: Floats) -> Floats:
    """P(k of `units`) on a new last axis, each failing with probability Phi(score); worked in logs."""
    k = np.arange(units + 1)
    z = np.clip(score, -1e3, 1e3)[..., None]
    log_binomial_coefficient = special.gammaln(units + 1) - special.gammaln(k + 1) - special.gammaln(units - k + 1)
    return np.exp(log_binomial_coefficient + k * special.log_ndtr(z) + (units - k) * special.log_ndtr(-z))


def convolve(first: Floats, second: Floats) -> Floats:
    """The distribution of a sum, along the last axis. No transform is used, so tiny probabilities stay exact."""
    short, long = sorted((first, second), key=lambda pmf: pmf.shape[-1])
    total = np.zeros((*long.shape[:-1], long.shape[-1] + short.shape[-1] - 1))
    for k in range(short.shape[-1]):
        total[..., k : k + long.shape[-1]] += short[..., [k]] * long
    return total


def binomial_mixture(units: int, score: float, correlation: float) -> Floats:
    """P(k of `units` damaged), each with probability Phi(score), at one equal correlation (Baker 2008)."""
    shared = math.sqrt(max(correlation, 1e-300))
    own = math.sqrt(max(1 - correlation, 0.0))
    nodes, weights = normal_rule(score / shared, own / shared, units)
    return weights @ binomial(units, (score - shared * nodes) / max(own, 1e-150))
