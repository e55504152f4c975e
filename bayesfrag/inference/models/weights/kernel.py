"""The log posterior of the weights and its gradient, compiled once for data of any size.

It is the upward and downward pass of `tree.py`, each followed by its derivative in reverse. Tests hold it to the
PyMC model. The arguments are the records that `density.py` makes, and a name that starts with `by_` is the slope of
the log posterior in that quantity.
"""

import math
from typing import Any

import numba
import numpy as np

from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.inference.models.terms import Kind
from bayesfrag.validation import Floats

Records = Any

TABLE_REACH, TABLE_STEP = 8.0, 1 / 32
_BELOW, _ABOVE, _UNDAMAGED = map(int, (Kind.BELOW, Kind.ABOVE, Kind.UNDAMAGED))
_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


@_compiled
def _far_log_ndtr(z: float) -> tuple[float, float]:
    if z > 0:
        return -0.5 * math.erfc(z / math.sqrt(2)), math.exp(-z * z / 2 - LOG_ROOT_2PI)
    slope = -z  # Mills' ratio, as a continued fraction
    for k in range(12, 0, -1):
        slope = k / slope - z
    return -z * z / 2 - LOG_ROOT_2PI - math.log(slope), slope


@numba.njit(inline="always")
def _log_ndtr(z: float, table: Floats) -> tuple[float, float]:
    """ln Phi(z) and its slope. Within the table they come from cubics, good to 1e-9 and five times as fast."""
    if not abs(z) < TABLE_REACH:
        return _far_log_ndtr(z)
    place = (z + TABLE_REACH) / TABLE_STEP
    i = np.uint64(place)
    t = place - i
    a, b, c, d = table[i, 0], table[i, 1], table[i, 2], table[i, 3]
    return a + t * (b + t * (c + t * d)), (b + t * (2 * c + 3 * t * d)) / TABLE_STEP


@_compiled
def _interval(low: float, high: float) -> tuple[float, float, float]:
    """ln(Phi(high) - Phi(low)), and its slope in each end."""
    far, near = (-high, -low) if low > 0 else (low, high)
    if near > -30:
        value = math.log(max(math.erfc(-near / math.sqrt(2)) - math.erfc(-far / math.sqrt(2)), 0.0) / 2)
    else:
        value = _far_log_ndtr(near)[0]
        value += math.log(-math.expm1(min(_far_log_ndtr(far)[0] - value, 0.0)))
    return value, -math.exp(-low * low / 2 - LOG_ROOT_2PI - value), math.exp(-high * high / 2 - LOG_ROOT_2PI - value)


@_compiled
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


@_compiled
def _deviate(z: float, degrees: float) -> tuple[float, float]:
    return -(degrees + 1) / 2 * math.log1p(z * z / degrees), -(degrees + 1) * z / (degrees + z * z)


@_compiled
def _priors(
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


@_compiled
def log_posterior(
    x: Floats,
    slots: tuple[int, int, int, int],
    concentration: Floats,
    curves: Records,
    nodes: Records,
    cells: Records,
    terms: Records,
    patterns: Floats,
    table: Floats,
) -> tuple[float, Floats]:
    """At the coordinates `x`. `slots` says where rho, the errors, the coefficients and the deviates start in them."""
    (rho_slot, errors, coefficients, deviates), levels, size = slots, len(concentration) - 1, len(nodes)
    weights, log_median, beta = unpack(x, levels, curves)
    unit, rho = weights[levels], 1 / (1 + math.exp(-x[rho_slot])) if errors > rho_slot else 0.0
    by_x, by_weights, by_median, by_beta = (
        np.zeros(len(x)),
        np.zeros(levels + 1),
        np.zeros(len(beta)),
        np.zeros(len(beta)),
    )
    by_rho, total, latent = 0.0, 0.0, len(terms) > 0
    for i in range(errors, len(x)):
        total, by_x[i] = total - x[i] * x[i] / 2, -x[i]

    # The last place in each of these stands for the root.
    p, h, s, sd, shrink = np.zeros(size + 1), np.zeros(size + 1), np.zeros(size + 1), np.empty(size), np.empty(size)
    by_p, by_h, by_s, by_sd, by_d = (
        np.zeros(size + 1),
        np.zeros(size + 1),
        np.zeros(size + 1),
        np.zeros(size),
        np.zeros(size),
    )
    shift, own, y = np.zeros(len(cells)), np.empty(len(cells)), np.empty(len(cells))
    by_shift, by_own = np.zeros(len(cells)), np.zeros(len(cells))

    for c in range(len(cells)):
        cell = cells[c]
        b = beta[cell.curve]
        if cell.shared_noise:
            shift[c] = cell.shared_noise * x[errors + cell.error_group]
        for j in range(patterns.shape[1]):
            shift[c] += patterns[cell.pattern, j] * x[coefficients + j]
        own[c] = math.sqrt(unit * (1 - rho * cell.tied) + (cell.noise / b) ** 2)
        y[c] = (cell.log_demand - shift[c] - log_median[cell.curve]) / b - own[c] * cell.score
        precision = cell.units / own[c] ** 2
        p[cell.node] += precision
        h[cell.node] += precision * y[c]
        if cell.exact:
            total -= (precision * y[c] ** 2 + cell.squares / (b * own[c]) ** 2) / 2
            total -= cell.units * (math.log(b * own[c]) + cell.log_demand + LOG_ROOT_2PI)

    product = 1.0  # of the 1 / d, whose log is taken only before it would underflow
    for n in range(size - 1, -1, -1):
        node = nodes[n]
        if node.level < levels:
            sd[n] = math.sqrt(weights[node.level])
        else:
            sd[n] = node.specimen * math.sqrt(rho * unit) + node.noise / beta[node.curve]
        shrink[n] = 1 / (1 + sd[n] ** 2 * p[n])
        total, product = total + (sd[n] * h[n]) ** 2 * shrink[n] / 2, product * shrink[n]
        if product < 1e-100 or n == 0:
            total, product = total + math.log(product) / 2, 1.0
        p[node.parent] += p[n] * shrink[n]
        h[node.parent] += h[n] * shrink[n]

    for n in range(size * latent):
        s[n] = (s[nodes[n].parent] + sd[n] ** 2 * h[n]) * shrink[n] + sd[n] * math.sqrt(shrink[n]) * x[deviates + n]

    for c in range(len(cells)):
        cell = cells[c]
        if cell.exact:
            continue
        k, leaf = cell.curve, s[cell.node]
        per_beta, per_own, origin = 1 / beta[k], 1 / own[c], shift[c] + log_median[k]
        slopes = moment = other_slopes = other_moment = 0.0
        for t in range(cell.start, cell.stop):
            term = terms[t]
            upper = ((term.log_demand - origin) * per_beta - leaf) * per_own
            if term.kind in (_BELOW, _ABOVE):
                sign = 1.0 if term.kind == _BELOW else -1.0
                value, by_upper = _log_ndtr(sign * upper, table)
                by_upper *= sign
            else:
                u = term.unreached
                standard = (term.log_demand - term.width - shift[c] - log_median[u]) / beta[u]
                # Known curves may differ in beta, and so in what an error in the demand adds to it.
                its_own = math.sqrt(unit * (1 - rho * cell.tied) + (cell.noise / beta[u]) ** 2)
                lower = (standard - leaf) / its_own
                value, by_lower, by_upper = _interval(lower, np.inf if term.kind == _UNDAMAGED else upper)
                by_lower *= term.power / its_own
                by_median[u] -= by_lower / beta[u]
                by_shift[c] -= by_lower / beta[u]
                by_beta[u] -= by_lower * standard / beta[u]
                other_slopes, other_moment = other_slopes + by_lower, other_moment + by_lower * lower * own[c] / its_own
            total += term.power * value
            slopes, moment = slopes + term.power * by_upper, moment + term.power * by_upper * upper
        slopes *= per_own
        by_median[k] -= slopes * per_beta
        by_shift[c] -= slopes * per_beta
        by_beta[k] -= (moment + slopes * leaf) * per_beta
        by_own[c] -= moment * per_own + other_moment
        precision = cell.units * per_own**2  # of the stand-in, which is taken off again
        total -= precision * (y[c] - leaf / 2) * leaf
        by_s[cell.node] -= slopes + other_slopes + precision * (y[c] - leaf)

    for n in range(size * latent - 1, -1, -1):
        parent, slope, root, deviate = nodes[n].parent, by_s[n], math.sqrt(shrink[n]), x[deviates + n]
        by_s[parent] += slope * shrink[n]
        by_x[deviates + n] += slope * sd[n] * root
        by_h[n] = slope * sd[n] ** 2 * shrink[n]
        by_sd[n] = slope * (2 * sd[n] * h[n] * shrink[n] + root * deviate)
        by_d[n] = -slope * shrink[n] * (s[n] - sd[n] * root * deviate / 2)

    by_p[size] = by_h[size] = 0.0
    for n in range(size):
        node, v = nodes[n], sd[n] ** 2
        above = by_p[node.parent] * p[n] + by_h[node.parent] * h[n]
        slope = by_d[n] - (v * h[n] ** 2 / 2 + above) * shrink[n] ** 2 - shrink[n] / 2
        by_h[n] += (v * h[n] + by_h[node.parent]) * shrink[n]
        by_p[n] = by_p[node.parent] * shrink[n] + slope * v
        slope = by_sd[n] + sd[n] * (h[n] ** 2 * shrink[n] + 2 * slope * p[n])
        if node.level < levels:
            by_weights[node.level] += slope / (2 * sd[n])
            continue
        by_beta[node.curve] -= slope * node.noise / beta[node.curve] ** 2
        if node.specimen:
            by_rho += slope * math.sqrt(unit / rho) / 2
            by_weights[levels] += slope * math.sqrt(rho / unit) / 2

    for c in range(len(cells)):
        cell = cells[c]
        k, leaf, per_beta, per_own = cell.curve, s[cell.node], 1 / beta[cell.curve], 1 / own[c]
        precision, by_precision, by_y = (
            cell.units * per_own**2,
            by_p[cell.node] + by_h[cell.node] * y[c],
            by_h[cell.node],
        )
        if cell.exact:
            by_precision, by_y = by_precision - y[c] ** 2 / 2, by_y - y[c]
            by_log_spread = cell.squares * (per_beta * per_own) ** 2 - cell.units
            by_beta[k] += by_log_spread * per_beta
            by_own[c] += by_log_spread * per_own
        else:
            by_precision, by_y = by_precision - (y[c] - leaf / 2) * leaf, by_y - leaf
        by_y *= precision
        by_variance = (by_own[c] - 2 * by_precision * precision * per_own - by_y * cell.score) * per_own / 2
        by_weights[levels] += by_variance * (1 - rho * cell.tied)
        by_rho -= by_variance * unit * cell.tied
        by_beta[k] -= (by_y * (y[c] + own[c] * cell.score) + 2 * by_variance * (cell.noise * per_beta) ** 2) * per_beta
        by_median[k] -= by_y * per_beta
        slope = by_shift[c] - by_y * per_beta
        if cell.shared_noise:
            by_x[errors + cell.error_group] += slope * cell.shared_noise
        for j in range(patterns.shape[1]):
            by_x[coefficients + j] += slope * patterns[cell.pattern, j]

    if errors > rho_slot:
        total, by_x[rho_slot] = total + math.log(rho * (1 - rho)), by_rho * rho * (1 - rho) + 1 - 2 * rho
    return total + _priors(
        x, by_x, curves, concentration, (weights, log_median, beta), (by_weights, by_median, by_beta)
    ), by_x
