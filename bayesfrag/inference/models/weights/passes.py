"""The tree's passes over many draws at once: to draw the groups' effects, and to approximate the inexact terms.

A value is an array (draw, ...) under the name that it has in the posterior, or "deviate_0" and so on for the tree's.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from bayesfrag.inference.models.normal_approximation import slopes_and_curvatures
from bayesfrag.inference.models.terms import adding
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.tree import Parameters, Tree
from bayesfrag.validation import Bools, Floats, Ints

Values = Mapping[str, Floats]
# Values of the unit's own weight. For NUTS, the normal approximations to steep terms are weakened in full below the
# first, and not at all above the second.
_WEAKENING_RANGE = (0.07, 0.14)
_LEAST_VARIANCE = 1e-11
_AT_ONCE = 2**18  # draws times terms
_LEAST_AT_ONCE = 16  # draws


@lru_cache(maxsize=16)
def _adding(index: bytes, size: int, precision: np.dtype) -> Any:
    """Every pass adds by the same few indices, and making the matrix takes longer than using it."""
    rows = np.frombuffer(index, dtype=np.int64)
    return adding(rows, size, np.ones(len(rows), dtype=precision))


def add_up(values: Floats, index: Ints, size: int) -> Floats:
    """The sums of the rows that have each index."""
    rows = values.reshape(len(values), math.prod(values.shape[1:]))
    matrix = _adding(index.astype(np.int64).tobytes(), size, np.result_type(values, np.float32))
    return (matrix @ rows).reshape(size, *values.shape[1:])


def numpy_tree(layout: Layout, at: Parameters, levels: int) -> Tree:
    """The upward pass for many draws at once, each parameter being an array (..., draw)."""
    return Tree(layout.columns, at, levels, np.log, add_up)


def tree_at(layout: Layout, values: Values) -> Tree:
    """The upward pass at some draws. Crossed effects and shared errors are 0 where they are left out."""
    part = {name: np.ascontiguousarray(array.T) for name, array in values.items()}
    weight = part["weight"]
    crossed = None
    if layout.crossed and f"effect_{layout.crossed[0] + 1}" in part:
        effects = np.vstack([weight[level] ** 0.5 * part[f"effect_{level + 1}"] for level in layout.crossed])
        crossed = effects[layout.crossings].sum(axis=1)
    at = Parameters(
        weights=weight[[*layout.nested, -1]],
        log_median=np.log(part["median"]),
        beta=part["beta"],
        rho=part.get("rho", 0.0),
        error=part.get("demand_error"),
        shifts=layout.patterns @ part["coefficient"] if "coefficient" in part else None,
        crossed=crossed,
    )
    return numpy_tree(layout, at, len(layout.nested))


def is_degenerate(values: Values) -> Bools:
    """The draws whose units scatter so little that rounding would swamp the tree's sums."""
    own = values["weight"][:, -1]
    return ~((own > _LEAST_VARIANCE) & (own * values["beta"].min(axis=1) ** 2 > _LEAST_VARIANCE))


def in_pieces(values: Values, step: int) -> Iterator[dict[str, Floats]]:
    """The values, a few draws at a time."""
    for start in range(0, len(values["weight"]), step):
        yield {name: array[start : start + step] for name, array in values.items()}


def _passes(layout: Layout, values: Values, rng: np.random.Generator) -> Iterator[tuple[Tree, list[Floats]]]:
    """The tree and its deviates, a few draws at a time."""
    per_draw = len(layout.exact["size"]) + len(layout.terms["kind"])
    for part in in_pieces(values, max(_LEAST_AT_ONCE, _AT_ONCE // per_draw)):
        if layout.is_latent:
            deviates = [part.pop(f"deviate_{depth}").T for depth in range(len(layout.parents))]
        else:
            deviates = [rng.standard_normal((len(parent), len(part["weight"]))) for parent in layout.parents]
        yield tree_at(layout, part), deviates


def fitted_approximations(layout: Layout, pilot: Values, rng: np.random.Generator, *, for_nuts: bool) -> Layout:
    """The layout with the normal that has each inexact term's mean slope and curvature over some draws.

    Where units have little variance of their own, a term is nearly a step function: its curvature is large in a few
    draws and near zero in the rest. For NUTS, its approximation is then weakened by the factor
    mean(curvature)^2 / mean(curvature^2). Where units have more variance, that would only slow the chains. It is never
    done for a quadrature, which would need more nodes.
    """
    kind = layout.terms["kind"][:, None]
    totals = np.zeros((4, len(layout.terms["kind"])))
    for tree, deviates in _passes(layout, pilot, rng):
        upper, lower = tree.scores(tree.sums(deviates)[-1])
        slope, curvature = slopes_and_curvatures(kind, lower, upper)
        totals += upper.sum(axis=1), slope.sum(axis=1), curvature.sum(axis=1), (curvature**2).sum(axis=1)
    score, slope, curvature, mean_square_curvature = totals / len(pilot["weight"])
    weakening = np.interp(np.median(pilot["weight"][:, -1]), _WEAKENING_RANGE, (1, 0)) if for_nuts else 0
    evenness = curvature**2 / np.maximum(mean_square_curvature, 1e-300)  # 1 for a constant curvature
    power = layout.terms["power"] * evenness**weakening
    return layout.with_stand_ins(power * curvature, power * (slope + curvature * score))


def group_effects(layout: Layout, values: Values, rng: np.random.Generator) -> list[Floats]:
    """The standard normal epsilon of each node of the tree, as (draw, node) for each of its levels."""
    pieces = [tree.effects(deviates) for tree, deviates in _passes(layout, values, rng)]
    return [np.hstack(parts).T for parts in zip(*pieces, strict=True)]
