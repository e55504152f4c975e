"""From the kernel's coordinates to the weights and the curves, and their prior with its gradient."""

import math
from typing import Any

import numpy as np

from bayesfrag.inference.models.weights.normals import compiled
from bayesfrag.validation import Floats

Records = Any


@compiled
def unpack(x: Floats, levels: int, curves: Records) -> tuple[Floats, Floats, Floats]:
    """The weights, and each curve's ln(median) and beta."""
    weights, log_median, beta, total = np.empty(levels + 1), np.empty(len(curves)), np.empty(len(curves)), 0.0
    for i in range(levels + 1):
        weights[i] = math.exp(x[i]) if i < levels else 1.0
        total += weights[i]
    for i in range(levels + 1):
        weights[i] /= total
    for k in range(len(curves)):
        curve = curves[k]
        log_median[k], beta[k] = curve.log_median, math.exp(curve.log_beta)
        if curve.slot >= 0:
            log_median[k] = (
                curve.log_median + x[curve.slot] if curve.first else log_median[k - 1] + math.exp(x[curve.slot])
            )
            beta[k] *= math.exp(x[curve.beta_slot]) * math.sqrt(total)
    return weights, log_median, beta


@compiled
def _deviate(z: float, degrees: float) -> tuple[float, float]:
    return -(degrees + 1) / 2 * math.log1p(z * z / degrees), -(degrees + 1) * z / (degrees + z * z)


@compiled
def log_prior(
    x: Floats, by_x: Floats, curves: Records, concentration: Floats, at: tuple[Floats, ...], by: tuple[Floats, ...]
) -> float:
    """The log prior of the weights and the curves. It also carries all the slopes in those back to the coordinates."""
    (weights, log_median, beta), (by_weights, by_median, by_beta), levels, total = at, by, len(concentration) - 1, 0.0
    for k in range(len(curves) - 1, -1, -1):
        curve = curves[k]
        if curve.slot < 0:
            continue
        by_log_beta = by_beta[k] * beta[k]
        if curve.first:
            value, slope = _deviate((log_median[k] - curve.centre) / curve.sigma, curve.degrees)
            by_x[curve.slot] = by_median[k] + slope / curve.sigma
            of_beta, slope = _deviate((math.log(beta[k]) - curve.log_beta) / curve.beta_sigma, curve.degrees)
            total, by_log_beta = total + value + of_beta, by_log_beta + slope / curve.beta_sigma
        else:
            gap, bend, bend_slope = math.exp(x[curve.slot]), 0.0, 0.0
            if curve.softened:
                bend, bend_slope = math.log(-math.expm1(-gap / curve.sigma)), 1 / math.expm1(gap / curve.sigma)
            z = (log_median[k] - curve.centre - curve.chained * log_median[k - 1]) / curve.sigma + bend
            value, slope = _deviate(z, curve.degrees)
            total += value - bend + x[curve.slot]
            by_x[curve.slot] = 1 + gap * (by_median[k] + (slope + (slope - 1) * bend_slope) / curve.sigma)
            by_median[k - 1] += by_median[k] + slope * (1 - curve.chained) / curve.sigma
        by_x[curve.beta_slot] += by_log_beta
        by_weights[levels] -= by_log_beta / (2 * weights[levels])
    common = 0.0
    for i in range(levels + 1):  # Dirichlet, with its Jacobian
        total += concentration[i] * math.log(weights[i])
        common += by_weights[i] * weights[i] + concentration[i]
    for i in range(levels):
        by_x[i] = (by_weights[i] - common) * weights[i] + concentration[i]
    return total
