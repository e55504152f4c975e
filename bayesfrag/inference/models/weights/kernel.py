"""The log posterior of the weights and its gradient, compiled once for data of any size.

It is the upward and downward pass of `tree.py`, and then the derivative of each in reverse. Tests hold it to the
PyMC model. The data are the records that `density.py` makes, and what is named `by` is the slope of the log posterior
in that quantity.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.inference.models.normals import compiled, log_interval, log_ndtr
from bayesfrag.inference.models.terms import Kind
from bayesfrag.inference.models.weights.parameters import (
    NO_CROSSED_GROUPS,
    Records,
    crossed_effects,
    crossed_log_prior,
    log_prior,
    unpack,
)
from bayesfrag.validation import Floats, Ints

_BELOW, _ABOVE, _UNDAMAGED = map(int, (Kind.BELOW, Kind.ABOVE, Kind.UNDAMAGED))
# What the passes work out for each node, where `shrink` is 1 / d, and for each cell.
_NODE = np.dtype([(name, float) for name in ("p", "h", "s", "sd", "shrink", "by_p", "by_h", "by_s", "by_sd", "by_d")])
_OF_CELL = ("shift", "crossed", "own", "precision", "y", "by_shift", "by_crossed", "by_own")
_CELL = np.dtype([(name, float) for name in _OF_CELL])
NO_CROSSINGS = np.zeros((1, 0), dtype=np.int64)
_step = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


class KernelParameters(NamedTuple):
    """The parameters, or the slopes in them. `rho` has one element, and `crossed` the effects in units of beta.

    The errors, the coefficients and the deviates are parts of the coordinates.
    """

    weights: Floats
    log_median: Floats
    beta: Floats
    rho: Floats
    errors: Floats
    coefficients: Floats
    deviates: Floats
    crossed: Floats = np.zeros(0)


@_step
def _own(at: KernelParameters, cell: Records, curve: int) -> float:
    """The standard deviation of what a unit shares with no other, in betas."""
    return math.sqrt(at.weights[-1] * (1 - at.rho[0] * cell.tied) + (cell.noise / at.beta[curve]) ** 2)


@_step
def _enter_cells(
    at: KernelParameters, cells: Records, patterns: Floats, crossings: Ints, found: Records, tree: Records
) -> float:
    """Give each leaf what its cells say. The result is the exact capacities' part of the log likelihood."""
    total = 0.0
    for c in range(len(cells)):
        cell = cells[c]
        its = found[c]
        beta = at.beta[cells[c].curve]
        if cell.shared_noise:
            its.shift = cell.shared_noise * at.errors[cell.error_group]
        for j in range(patterns.shape[1]):
            its.shift += patterns[cell.pattern, j] * at.coefficients[j]
        for j in range(crossings.shape[1]):
            its.crossed += at.crossed[crossings[cell.crossing, j]]
        its.own = _own(at, cell, cell.curve)
        its.precision = cell.units / its.own**2
        its.y = (cell.log_demand - its.shift - at.log_median[cell.curve]) / beta - its.crossed - its.own * cell.score
        tree[cell.node].p += its.precision
        tree[cell.node].h += its.precision * its.y
        if cell.exact:
            total -= (its.precision * its.y**2 + cell.squares / (beta * its.own) ** 2) / 2
            total -= cell.units * (math.log(beta * its.own) + cell.log_demand + LOG_ROOT_2PI)
    return total


@_step
def _up_and_down(at: KernelParameters, nodes: Records, tree: Records) -> float:
    """Integrate the effects out, which gives the result, and then draw the sums S from any deviates."""
    total, product = 0.0, 1.0  # of the 1 / d, whose log is taken only before it would underflow
    for n in range(len(nodes) - 1, -1, -1):
        node = nodes[n]
        its = tree[n]
        parent = tree[nodes[n].parent]
        if node.level < len(at.weights) - 1:
            its.sd = math.sqrt(at.weights[node.level])
        else:
            its.sd = node.specimen * math.sqrt(at.rho[0] * at.weights[-1]) + node.noise / at.beta[node.curve]
        its.shrink = 1 / (1 + its.sd**2 * its.p)
        total = total + (its.sd * its.h) ** 2 * its.shrink / 2
        product = product * its.shrink
        if product < 1e-100 or n == 0:
            total = total + math.log(product) / 2
            product = 1.0
        parent.p += its.p * its.shrink
        parent.h += its.h * its.shrink
    for n in range(len(at.deviates)):
        its = tree[n]
        middle = (tree[nodes[n].parent].s + its.sd**2 * its.h) * its.shrink
        its.s = middle + its.sd * math.sqrt(its.shrink) * at.deviates[n]
    return total


@_step
def _lower_end(
    at: KernelParameters, cell: Records, term: Records, shift: float, s: float
) -> tuple[int, float, float, float]:
    """The curve that bounds a term from below, its own dispersion, and its score before and after the shared sum `s`.

    Curves may differ in beta, and so in what an error in demand adds to it. Where they cross, the likeliest bounds.
    """
    best = (term.unreached, 1.0, 0.0, -np.inf)
    for u in range(term.unreached, term.highest + 1):
        own = _own(at, cell, u)
        standard = (term.log_demand - term.width - shift - at.log_median[u]) / at.beta[u]
        if (standard - s) / own > best[3]:
            best = (u, own, standard, (standard - s) / own)
    return best


@_step
def _inexact(
    at: KernelParameters,
    by: KernelParameters,
    cells: Records,
    terms: Records,
    table: Floats,
    found: Records,
    tree: Records,
) -> float:
    """The inexact terms' log likelihood given the leaves' sums, less its normal approximation; with its slopes."""
    total = 0.0
    for c in range(len(cells)):
        cell = cells[c]
        its = found[c]
        leaf = tree[cells[c].node]
        k = cells[c].curve
        if cell.exact:
            continue
        s = leaf.s + its.crossed
        per_beta = 1 / at.beta[k]
        per_own = 1 / its.own
        origin = its.shift + at.log_median[k]
        slopes = moment = 0.0
        for t in range(cell.start, cell.stop):
            term = terms[t]
            upper = ((term.log_demand - origin) * per_beta - s) * per_own
            if term.kind in (_BELOW, _ABOVE):
                sign = 1.0 if term.kind == _BELOW else -1.0
                value, by_upper = log_ndtr(sign * upper, table)
                by_upper *= sign
            else:
                u, own, standard, lower = _lower_end(at, cell, term, its.shift, s)
                value, by_lower, by_upper = log_interval(lower, np.inf if term.kind == _UNDAMAGED else upper)
                by_lower *= term.power / own
                by.log_median[u] -= by_lower / at.beta[u]
                by.beta[u] -= by_lower * standard / at.beta[u]
                its.by_shift -= by_lower / at.beta[u]
                its.by_own -= by_lower * lower * its.own / own
                # The step back from `own` will charge the noise to this cell's beta, and it is the other curve's.
                by_noise = by_lower * lower * cell.noise**2 / own
                by.beta[k] -= by_noise * per_beta**3
                by.beta[u] += by_noise / at.beta[u] ** 3
                leaf.by_s -= by_lower
                its.by_crossed -= by_lower
            total += term.power * value
            slopes = slopes + term.power * by_upper
            moment = moment + term.power * by_upper * upper
        slopes *= per_own
        by.log_median[k] -= slopes * per_beta
        by.beta[k] -= (moment + slopes * s) * per_beta
        its.by_shift -= slopes * per_beta
        its.by_own -= moment * per_own
        its.by_crossed -= slopes
        total -= its.precision * (its.y - leaf.s / 2) * leaf.s
        leaf.by_s -= slopes + its.precision * (its.y - leaf.s)
    return total


@_step
def _back_through_tree(at: KernelParameters, by: KernelParameters, nodes: Records, tree: Records) -> None:
    for n in range(len(at.deviates) - 1, -1, -1):
        its = tree[n]
        root = math.sqrt(tree[n].shrink)
        deviate = at.deviates[n]
        tree[nodes[n].parent].by_s += its.by_s * its.shrink
        by.deviates[n] += its.by_s * its.sd * root
        its.by_h = its.by_s * its.sd**2 * its.shrink
        its.by_sd = its.by_s * (2 * its.sd * its.h * its.shrink + root * deviate)
        its.by_d = -its.by_s * its.shrink * (its.s - its.sd * root * deviate / 2)
    for n in range(len(nodes)):
        node = nodes[n]
        its = tree[n]
        parent = tree[nodes[n].parent]
        variance = tree[n].sd ** 2
        passed_up = parent.by_p * its.p + parent.by_h * its.h
        its.by_d -= (variance * its.h**2 / 2 + passed_up) * its.shrink**2 + its.shrink / 2
        its.by_h += (variance * its.h + parent.by_h) * its.shrink
        its.by_p = parent.by_p * its.shrink + its.by_d * variance
        its.by_sd += its.sd * (its.h**2 * its.shrink + 2 * its.by_d * its.p)
        if node.level < len(at.weights) - 1:
            by.weights[node.level] += its.by_sd / (2 * its.sd)
            continue
        by.beta[node.curve] -= its.by_sd * node.noise / at.beta[node.curve] ** 2
        if node.specimen:
            by.rho[0] += its.by_sd * math.sqrt(at.weights[-1] / at.rho[0]) / 2
            by.weights[-1] += its.by_sd * math.sqrt(at.rho[0] / at.weights[-1]) / 2


@_step
def _back_through_cells(
    at: KernelParameters,
    by: KernelParameters,
    cells: Records,
    patterns: Floats,
    crossings: Ints,
    found: Records,
    tree: Records,
) -> None:
    for c in range(len(cells)):
        cell = cells[c]
        its = found[c]
        leaf = tree[cells[c].node]
        k = cells[c].curve
        per_beta = 1 / at.beta[k]
        per_own = 1 / its.own
        by_precision = leaf.by_p + leaf.by_h * its.y
        by_y = leaf.by_h
        if cell.exact:
            by_precision = by_precision - its.y**2 / 2
            by_y = by_y - its.y
            by_log_spread = cell.squares * (per_beta * per_own) ** 2 - cell.units
            by.beta[k] += by_log_spread * per_beta
            its.by_own += by_log_spread * per_own
        else:
            by_precision = by_precision - (its.y - leaf.s / 2) * leaf.s
            by_y = by_y - leaf.s
        by_y *= its.precision
        by_variance = (its.by_own - 2 * by_precision * its.precision * per_own - by_y * cell.score) * per_own / 2
        by.weights[-1] += by_variance * (1 - at.rho[0] * cell.tied)
        by.rho[0] -= by_variance * at.weights[-1] * cell.tied
        by.beta[k] -= (
            by_y * (its.y + its.crossed + its.own * cell.score) + 2 * by_variance * (cell.noise * per_beta) ** 2
        ) * per_beta
        by.log_median[k] -= by_y * per_beta
        its.by_shift -= by_y * per_beta
        if cell.shared_noise:
            by.errors[cell.error_group] += its.by_shift * cell.shared_noise
        for j in range(patterns.shape[1]):
            by.coefficients[j] += its.by_shift * patterns[cell.pattern, j]
        for j in range(crossings.shape[1]):
            by.crossed[crossings[cell.crossing, j]] += its.by_crossed - by_y


@compiled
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
    crossed_groups: Records = NO_CROSSED_GROUPS,
    crossings: Ints = NO_CROSSINGS,
    is_held: bool = False,
) -> tuple[float, Floats]:
    """At the coordinates `x`. `slots` says where rho, the errors, the coefficients and the deviates start in them.

    The coordinates of any crossed groups come last.
    """
    rho_slot, errors, coefficients, deviates = slots
    crossed = len(x) - len(crossed_groups)
    by_x = np.zeros(len(x))
    rho = np.zeros(1)
    total = 0.0
    weights, log_median, beta = unpack(x, len(concentration) - 1, curves, concentration[: len(concentration) * is_held])
    effects = crossed_effects(x[crossed:], weights, crossed_groups)
    at = KernelParameters(
        weights, log_median, beta, rho, x[errors:coefficients], x[coefficients:deviates], x[deviates:crossed], effects
    )
    by = KernelParameters(
        np.zeros(len(weights)),
        np.zeros(len(beta)),
        np.zeros(len(beta)),
        np.zeros(1),
        by_x[errors:coefficients],
        by_x[coefficients:deviates],
        by_x[deviates:crossed],
        np.zeros(len(effects)),
    )
    for i in range(errors, crossed):  # all of these are standard normal
        total -= x[i] * x[i] / 2
        by_x[i] = -x[i]
    if errors > rho_slot:
        rho[0] = 1 / (1 + math.exp(-x[rho_slot]))

    found, tree = np.zeros(len(cells), _CELL), np.zeros(len(nodes) + 1, _NODE)  # the last node is the root
    total += _enter_cells(at, cells, patterns, crossings, found, tree)
    total += _up_and_down(at, nodes, tree)
    total += _inexact(at, by, cells, terms, table, found, tree)
    _back_through_tree(at, by, nodes, tree)
    _back_through_cells(at, by, cells, patterns, crossings, found, tree)

    if errors > rho_slot:
        total += math.log(rho[0] * (1 - rho[0]))
        by_x[rho_slot] = by.rho[0] * rho[0] * (1 - rho[0]) + 1 - 2 * rho[0]
    total += crossed_log_prior(x[crossed:], by_x[crossed:], weights, by.weights, effects, by.crossed, crossed_groups)
    slopes = by.weights, by.log_median, by.beta
    total += log_prior(x, by_x, curves, concentration, (weights, log_median, beta), slopes, is_held)
    return total, by_x
