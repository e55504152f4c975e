"""Pareto smoothing of importance weights (Vehtari et al. 2024), with the fit of Zhang and Stephens (2009).

ArviZ has the same, and tests hold this to it, but importing ArviZ takes longer than a whole fit.
"""

import math

import numpy as np
from scipy import special

from bayesfrag.validation import Floats

NO_FIT = 10.0  # the k of weights so few or so uneven that no tail can be fitted


def _generalised_pareto(excess: Floats) -> tuple[float, float]:
    """The shape and the scale that fit sorted excesses over a threshold."""
    n = len(excess)
    nodes = 30 + math.isqrt(n)
    quartile = excess[int(n / 4 + 0.5) - 1]
    theta = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-theta[:, None] * excess).mean(axis=1)
    best = special.softmax(n * (np.log(-theta / shapes) - shapes - 1)) @ theta
    shape = np.log1p(-best * excess).mean()
    return (n * shape + 5) / (n + 10), -shape / best  # the shape is drawn towards 0.5, as by ten more points


def smoothed(log_weights: Floats) -> tuple[Floats, float]:
    """Weights that sum to 1, the largest replaced by quantiles of their fitted tail, and that tail's shape k."""
    weights = np.exp(log_weights - log_weights.max())
    count = math.ceil(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    order = np.argsort(weights)
    tail = order[-count:]
    threshold = weights[order[-count - 1]]
    with np.errstate(all="ignore"):
        shape, scale = _generalised_pareto(weights[tail] - threshold)
    if not (np.isfinite(shape) and scale > 0):
        return weights / weights.sum(), NO_FIT
    survival = 1 - (np.arange(count) + 0.5) / count
    weights[tail] = np.minimum(threshold + scale * special.boxcox(1 / survival, shape), 1.0)
    return weights / weights.sum(), float(shape)
