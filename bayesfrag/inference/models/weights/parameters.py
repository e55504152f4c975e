"""From the kernel's coordinates to the weights and the curves, and their prior with its gradient.

`x` holds the coordinates, and the slots of a curve's record are positions in it; see `density.py`. As in `kernel.py`,
`by_x` is the derivative of the log posterior with respect to x, and so on.
"""

import math
from typing import Any

import numpy as np

from bayesfrag.inference.models.normals import compiled
from bayesfrag.inference.models.weights.curves import SCALE_DEGREES, SCALE_SIGMA
from bayesfrag.validation import Floats

Records = Any
# A later state's own beta is the first's times exp(this x its coordinate), so that chains start from curves that
# hardly cross, as crossed curves may give the data no probability at all.
_OFFSET_UNIT = 0.02
NO_CROSSED_GROUPS = np.zeros(0, np.dtype([("level", np.int64), ("information", np.float64)], align=True))
_NOT_HELD = np.zeros(0)


@compiled
def unpack(x: Floats, levels: int, curves: Records, held: Floats = _NOT_HELD) -> tuple[Floats, Floats, Floats]:
    """The weights, unless they are `held`, and each curve's ln(median) and beta."""
    weights = np.ones(levels + 1)
    log_median = np.empty(len(curves))
    beta = np.empty(len(curves))
    for i in range(levels):
        weights[i] = held[i] / held[levels] if len(held) else math.exp(x[i])
    total = weights.sum()
    for i in range(levels + 1):
        weights[i] /= total
    for k in range(len(curves)):
        curve = curves[k]
        log_median[k] = curve.log_median
        beta[k] = math.exp(curve.log_beta)
        if curve.slot >= 0:
            if curve.first:
                log_median[k] = curve.log_median + x[curve.slot]
            else:
                log_median[k] = log_median[k - 1] + math.exp(x[curve.slot])
            beta[k] = math.exp(curve.first_log_beta + x[curve.beta_slot]) * math.sqrt(total)
        if curve.offset_slot >= 0:
            beta[k] *= math.exp(_OFFSET_UNIT * x[curve.offset_slot])
    return weights, log_median, beta


@compiled
def crossed_effects(x: Floats, weights: Floats, groups: Records) -> Floats:
    """Each crossed group's effect, in betas, from its coordinate.

    The coordinate is the effect over its likely posterior deviation, so that there is no funnel with weak data or with
    strong. A group's `information` is about its number of exact capacities, and shapes only the coordinates.
    """
    effects = np.empty(len(groups))
    for g in range(len(groups)):
        weight = weights[groups[g].level]
        effects[g] = x[g] * math.sqrt(weight / (1 + groups[g].information * weight / weights[-1]))
    return effects


@compiled
def crossed_log_prior(
    x: Floats, by_x: Floats, weights: Floats, by_weights: Floats, effects: Floats, by_effects: Floats, groups: Records
) -> float:
    """The log prior of those coordinates. It also carries the slopes in the effects back to them and to the weights."""
    total = 0.0
    for g in range(len(groups)):
        level = groups[g].level
        gain = groups[g].information * weights[level] / weights[-1]
        variance = 1 + gain  # of the coordinate, under the prior
        total -= (x[g] ** 2 / variance + math.log(variance)) / 2
        by_x[g] = by_effects[g] * math.sqrt(weights[level] / variance) - x[g] / variance
        by_log_scale = by_effects[g] * effects[g]
        by_log_gain = gain * (x[g] ** 2 / variance - 1 - by_log_scale) / (2 * variance)
        by_weights[level] += (by_log_scale / 2 + by_log_gain) / weights[level]
        by_weights[-1] -= by_log_gain / weights[-1]
    return total


@compiled
def _student_log_density(z: float, degrees: float) -> tuple[float, float]:
    """The log density of Student's t at z, up to a constant, and its slope."""
    return -(degrees + 1) / 2 * math.log1p(z * z / degrees), -(degrees + 1) * z / (degrees + z * z)


@compiled
def log_prior(
    x: Floats,
    by_x: Floats,
    curves: Records,
    concentration: Floats,
    at: tuple[Floats, ...],
    by: tuple[Floats, ...],
    is_held: bool = False,
) -> float:
    """The log prior of the weights and the curves. It also carries all the slopes in those back to the coordinates."""
    weights, log_median, beta = at
    by_weights, by_median, by_beta = by
    levels = len(concentration) - 1
    total = 0.0
    scale_slot = -1
    for k in range(len(curves) - 1, -1, -1):
        curve = curves[k]
        if curve.slot < 0:
            continue
        by_log_beta = by_beta[k] * beta[k]
        if curve.first or curve.offset_slot >= 0:
            log_scale = x[curve.scale_slot] if curve.scale_slot >= 0 else 0.0
            z = (math.log(beta[k]) - curve.log_beta - log_scale) / curve.beta_sigma
            value, slope = _student_log_density(z, curve.degrees)
            total += value
            by_log_beta += slope / curve.beta_sigma
            if curve.scale_slot >= 0:
                scale_slot = curve.scale_slot
                by_x[scale_slot] -= slope / curve.beta_sigma
        if curve.first:
            value, slope = _student_log_density((log_median[k] - curve.centre) / curve.sigma, curve.degrees)
            by_x[curve.slot] = by_median[k] + slope / curve.sigma
            total += value
        else:
            gap = math.exp(x[curve.slot])
            bend = 0.0
            bend_slope = 0.0
            if curve.softened:
                bend = math.log(-math.expm1(-gap / curve.sigma))
                bend_slope = 1 / math.expm1(gap / curve.sigma)
            z = (log_median[k] - curve.centre - curve.chained * log_median[k - 1]) / curve.sigma + bend
            value, slope = _student_log_density(z, curve.degrees)
            total += value - bend + x[curve.slot]
            by_x[curve.slot] = 1 + gap * (by_median[k] + (slope + (slope - 1) * bend_slope) / curve.sigma)
            by_median[k - 1] += by_median[k] + slope * (1 - curve.chained) / curve.sigma
        by_x[curve.beta_slot] += by_log_beta
        if curve.offset_slot >= 0:
            by_x[curve.offset_slot] = _OFFSET_UNIT * by_log_beta
        by_weights[levels] -= by_log_beta / (2 * weights[levels])
    if scale_slot >= 0:
        value, slope = _student_log_density(x[scale_slot] / SCALE_SIGMA, SCALE_DEGREES)
        total += value
        by_x[scale_slot] += slope / SCALE_SIGMA
    if is_held:  # the weights' coordinates are then idle, and standard normal
        by_x[:levels] = -x[:levels]
        return total - (x[:levels] ** 2).sum() / 2
    common = 0.0
    for i in range(levels + 1):  # Dirichlet, with its Jacobian
        total += concentration[i] * math.log(weights[i])
        common += by_weights[i] * weights[i] + concentration[i]
    for i in range(levels):
        by_x[i] = (by_weights[i] - common) * weights[i] + concentration[i]
    return total
