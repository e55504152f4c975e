"""The log posterior of the weights and its gradient, compiled once for data of any size.

It is the upward and downward pass of `tree.py`, and then the derivative of each in reverse (reverse-mode
differentiation). Tests hold it to the PyMC model. The data are the records that `density.py` makes.

`at` holds the parameters, and `by` the derivatives of the log posterior with respect to them. Likewise any `by_x` is
its derivative with respect to x. `tree` and `cell_work` hold the intermediate results for each node and each cell, and
`work` is the record of the node or cell at hand.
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
# The intermediate results for a node. P, H, S and d are as in `tree.py`, and `shrink` is 1 / d.
_NODE = np.dtype([(name, float) for name in ("p", "h", "s", "sd", "shrink", "by_p", "by_h", "by_s", "by_sd", "by_d")])
# Those for a cell. `shift` is what covariates and a shared error add to ln(median), `crossed` the sum of its crossed
# effects, `own` the result of `_own`, and `y` the value of S that its data favour, with the `precision` given.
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
    at: KernelParameters, cells: Records, patterns: Floats, crossings: Ints, cell_work: Records, tree: Records
) -> float:
    """Give each leaf what its cells say. The result is the exact capacities' part of the log likelihood."""
    total = 0.0
    for c in range(len(cells)):
        cell = cells[c]
        work = cell_work[c]
        beta = at.beta[cell.curve]
        if cell.shared_noise:
            work.shift = cell.shared_noise * at.errors[cell.error_group]
        for j in range(patterns.shape[1]):
            work.shift += patterns[cell.pattern, j] * at.coefficients[j]
        for j in range(crossings.shape[1]):
            work.crossed += at.crossed[crossings[cell.crossing, j]]
        work.own = _own(at, cell, cell.curve)
        work.precision = cell.units / work.own**2
        standard = (cell.log_demand - work.shift - at.log_median[cell.curve]) / beta
        work.y = standard - work.crossed - work.own * cell.score
        tree[cell.node].p += work.precision
        tree[cell.node].h += work.precision * work.y
        if cell.exact:
            total -= (work.precision * work.y**2 + cell.squares / (beta * work.own) ** 2) / 2
            total -= cell.units * (math.log(beta * work.own) + cell.log_demand + LOG_ROOT_2PI)
    return total


@_step
def _up_and_down(at: KernelParameters, nodes: Records, tree: Records) -> float:
    """Integrate the effects out, which gives the result, and then draw the sums S from any deviates."""
    total = 0.0
    product = 1.0  # of the 1 / d, whose log is taken only before it would underflow
    for n in range(len(nodes) - 1, -1, -1):
        node = nodes[n]
        work = tree[n]
        parent = tree[node.parent]
        if node.level < len(at.weights) - 1:
            work.sd = math.sqrt(at.weights[node.level])
        else:
            work.sd = node.specimen * math.sqrt(at.rho[0] * at.weights[-1]) + node.noise / at.beta[node.curve]
        work.shrink = 1 / (1 + work.sd**2 * work.p)
        total = total + (work.sd * work.h) ** 2 * work.shrink / 2
        product = product * work.shrink
        if product < 1e-100 or n == 0:
            total = total + math.log(product) / 2
            product = 1.0
        parent.p += work.p * work.shrink
        parent.h += work.h * work.shrink
    for n in range(len(at.deviates)):
        work = tree[n]
        middle = (tree[nodes[n].parent].s + work.sd**2 * work.h) * work.shrink
        work.s = middle + work.sd * math.sqrt(work.shrink) * at.deviates[n]
    return total


@_step
def _lower_end(
    at: KernelParameters, cell: Records, term: Records, shift: float, s: float
) -> tuple[int, float, float, float]:
    """The curve that bounds a term from below, its own dispersion, and its score before and after the shared sum `s`.

    Curves may differ in beta, and so in what an error in demand adds to it. Where they cross, the bound is the
    curve that is likeliest to be reached.
    """
    best = (term.unreached, 1.0, 0.0, -np.inf)
    best_score = -np.inf
    for curve in range(term.unreached, term.highest + 1):
        own = _own(at, cell, curve)
        standard = (term.log_demand - term.width - shift - at.log_median[curve]) / at.beta[curve]
        score = (standard - s) / own
        if score > best_score:
            best = (curve, own, standard, score)
            best_score = score
    return best


@_step
def _inexact(
    at: KernelParameters,
    by: KernelParameters,
    cells: Records,
    terms: Records,
    table: Floats,
    cell_work: Records,
    tree: Records,
) -> float:
    """The inexact terms' log likelihood given the leaves' sums, less its normal approximation; with its slopes."""
    total = 0.0
    for c in range(len(cells)):
        cell = cells[c]
        work = cell_work[c]
        leaf = tree[cell.node]
        curve = cell.curve
        if cell.exact:
            continue
        s = leaf.s + work.crossed
        per_beta = 1 / at.beta[curve]
        per_own = 1 / work.own
        origin = work.shift + at.log_median[curve]
        slopes = moment = 0.0
        for t in range(cell.start, cell.stop):
            term = terms[t]
            upper = ((term.log_demand - origin) * per_beta - s) * per_own
            if term.kind in (_BELOW, _ABOVE):
                sign = 1.0 if term.kind == _BELOW else -1.0
                value, by_upper = log_ndtr(sign * upper, table)
                by_upper *= sign
            else:
                lower_curve, lower_own, standard, lower = _lower_end(at, cell, term, work.shift, s)
                value, by_lower, by_upper = log_interval(lower, np.inf if term.kind == _UNDAMAGED else upper)
                by_lower *= term.power / lower_own
                by.log_median[lower_curve] -= by_lower / at.beta[lower_curve]
                by.beta[lower_curve] -= by_lower * standard / at.beta[lower_curve]
                work.by_shift -= by_lower / at.beta[lower_curve]
                work.by_own -= by_lower * lower * work.own / lower_own
                # `_back_through_cells` will pass the noise's part of `by_own` to the beta of the cell's curve. Here it
                # belongs to the beta of the lower curve, so it is moved there.
                by_noise = by_lower * lower * cell.noise**2 / lower_own
                by.beta[curve] -= by_noise * per_beta**3
                by.beta[lower_curve] += by_noise / at.beta[lower_curve] ** 3
                leaf.by_s -= by_lower
                work.by_crossed -= by_lower
            total += term.power * value
            slopes = slopes + term.power * by_upper
            moment = moment + term.power * by_upper * upper
        slopes *= per_own
        by.log_median[curve] -= slopes * per_beta
        by.beta[curve] -= (moment + slopes * s) * per_beta
        work.by_shift -= slopes * per_beta
        work.by_own -= moment * per_own
        work.by_crossed -= slopes
        total -= work.precision * (work.y - leaf.s / 2) * leaf.s
        leaf.by_s -= slopes + work.precision * (work.y - leaf.s)
    return total


@_step
def _back_through_tree(at: KernelParameters, by: KernelParameters, nodes: Records, tree: Records) -> None:
    """The reverse of `_up_and_down`: from the slopes in each S to those in each P and H, and in the parameters."""
    for n in range(len(at.deviates) - 1, -1, -1):
        work = tree[n]
        root = math.sqrt(work.shrink)
        deviate = at.deviates[n]
        tree[nodes[n].parent].by_s += work.by_s * work.shrink
        by.deviates[n] += work.by_s * work.sd * root
        work.by_h = work.by_s * work.sd**2 * work.shrink
        work.by_sd = work.by_s * (2 * work.sd * work.h * work.shrink + root * deviate)
        work.by_d = -work.by_s * work.shrink * (work.s - work.sd * root * deviate / 2)
    for n in range(len(nodes)):
        node = nodes[n]
        work = tree[n]
        parent = tree[node.parent]
        variance = work.sd**2
        passed_up = parent.by_p * work.p + parent.by_h * work.h
        work.by_d -= (variance * work.h**2 / 2 + passed_up) * work.shrink**2 + work.shrink / 2
        work.by_h += (variance * work.h + parent.by_h) * work.shrink
        work.by_p = parent.by_p * work.shrink + work.by_d * variance
        work.by_sd += work.sd * (work.h**2 * work.shrink + 2 * work.by_d * work.p)
        if node.level < len(at.weights) - 1:
            by.weights[node.level] += work.by_sd / (2 * work.sd)
            continue
        by.beta[node.curve] -= work.by_sd * node.noise / at.beta[node.curve] ** 2
        if node.specimen:
            by.rho[0] += work.by_sd * math.sqrt(at.weights[-1] / at.rho[0]) / 2
            by.weights[-1] += work.by_sd * math.sqrt(at.rho[0] / at.weights[-1]) / 2


@_step
def _back_through_cells(
    at: KernelParameters,
    by: KernelParameters,
    cells: Records,
    patterns: Floats,
    crossings: Ints,
    cell_work: Records,
    tree: Records,
) -> None:
    """The reverse of `_enter_cells`: from the slopes in each leaf's P and H to those in the parameters."""
    for c in range(len(cells)):
        cell = cells[c]
        work = cell_work[c]
        leaf = tree[cell.node]
        curve = cell.curve
        per_beta = 1 / at.beta[curve]
        per_own = 1 / work.own
        by_precision = leaf.by_p + leaf.by_h * work.y
        by_y = leaf.by_h
        if cell.exact:
            by_precision = by_precision - work.y**2 / 2
            by_y = by_y - work.y
            by_log_spread = cell.squares * (per_beta * per_own) ** 2 - cell.units
            by.beta[curve] += by_log_spread * per_beta
            work.by_own += by_log_spread * per_own
        else:
            by_precision = by_precision - (work.y - leaf.s / 2) * leaf.s
            by_y = by_y - leaf.s
        by_y *= work.precision
        by_variance = (work.by_own - 2 * by_precision * work.precision * per_own - by_y * cell.score) * per_own / 2
        by.weights[-1] += by_variance * (1 - at.rho[0] * cell.tied)
        by.rho[0] -= by_variance * at.weights[-1] * cell.tied
        by.beta[curve] -= (
            by_y * (work.y + work.crossed + work.own * cell.score) + 2 * by_variance * (cell.noise * per_beta) ** 2
        ) * per_beta
        by.log_median[curve] -= by_y * per_beta
        work.by_shift -= by_y * per_beta
        if cell.shared_noise:
            by.errors[cell.error_group] += work.by_shift * cell.shared_noise
        for j in range(patterns.shape[1]):
            by.coefficients[j] += work.by_shift * patterns[cell.pattern, j]
        for j in range(crossings.shape[1]):
            by.crossed[crossings[cell.crossing, j]] += work.by_crossed - by_y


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
    held_weights = concentration if is_held else concentration[:0]
    weights, log_median, beta = unpack(x, len(concentration) - 1, curves, held_weights)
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

    cell_work = np.zeros(len(cells), _CELL)
    tree = np.zeros(len(nodes) + 1, _NODE)  # the last node is the root
    total += _enter_cells(at, cells, patterns, crossings, cell_work, tree)
    total += _up_and_down(at, nodes, tree)
    total += _inexact(at, by, cells, terms, table, cell_work, tree)
    _back_through_tree(at, by, nodes, tree)
    _back_through_cells(at, by, cells, patterns, crossings, cell_work, tree)

    if errors > rho_slot:
        total += math.log(rho[0] * (1 - rho[0]))
        by_x[rho_slot] = by.rho[0] * rho[0] * (1 - rho[0]) + 1 - 2 * rho[0]
    total += crossed_log_prior(x[crossed:], by_x[crossed:], weights, by.weights, effects, by.crossed, crossed_groups)
    slopes = by.weights, by.log_median, by.beta
    total += log_prior(x, by_x, curves, concentration, (weights, log_median, beta), slopes, is_held)
    return total, by_x
