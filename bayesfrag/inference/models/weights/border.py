"""The standard normal effects outside the tree: those of crossed levels, and errors in demand that groups share.

With normal approximations to the inexact terms, and the tree integrated out, they are jointly normal. That normal is
their proposal, so the importance engine need not learn their shape. With exact capacities alone it is their posterior.
"""

import numpy as np

from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.passes import Values, add_up, is_degenerate, tree_at
from bayesfrag.inference.models.weights.tree import Tree
from bayesfrag.validation import Floats, Ints


def border_sizes(design: Design, layout: Layout) -> dict[str, int]:
    """The number of effects in each variable outside the tree."""
    sizes = {f"effect_{level + 1}": len(design.tree[level].paths) for level in layout.crossed}
    return sizes | ({"demand_error": layout.n_errors} if layout.n_errors else {})


def _loadings(layout: Layout, tree: Tree, values: Values, size: int) -> list[tuple[Ints, Floats]]:
    """For each variable, the effect that each cell has, and its factor in betas as (cell, draw)."""
    groups = layout.crossings[tree.data["cell_crossing"]]
    loadings = [
        (groups[:, column], np.broadcast_to(np.sqrt(values["weight"][:, level]), tree.precision.shape))
        for column, level in enumerate(layout.crossed)
    ]
    if layout.n_errors:
        factor = tree.data["cell_shared_noise"] / tree.at.beta[tree.data["cell_curve"]]
        loadings.append((size - layout.n_errors + tree.data["cell_error_group"], factor))
    return loadings


def _normal(layout: Layout, values: Values, size: int) -> tuple[Floats, Floats]:
    """The effects' precision (draw, effect, effect), and that times their mean.

    The tree is integrated out level by level from the leaves up, each level by its Schur complement. The symbols h and
    d are those of `tree.py`.
    """
    tree = tree_at(layout, values)
    loadings = _loadings(layout, tree, values, size)
    leaf = tree.data["cell_node"]
    leaves = len(tree.parents[-1])
    draws = tree.precision.shape[1]
    pull = np.zeros((size, draws))
    pairs = np.zeros((size * size, draws))
    links = np.zeros((leaves * size, draws))
    for effect, factor in loadings:
        pull += add_up(tree.pull * factor, effect, size)
        links += add_up(tree.precision * factor, leaf * size + effect, leaves * size)
        for other, other_factor in loadings:
            pairs += add_up(tree.precision * factor * other_factor, effect * size + other, size * size)
    precision = pairs.T.reshape(draws, size, size) + np.eye(size)
    links = links.reshape(leaves, size, draws)  # the precision between each node's S and each effect
    for depth in reversed(range(len(tree.parents))):
        h, d = tree.messages[depth]
        variance = tree.sd[depth] ** 2
        scaled = np.ascontiguousarray((links * np.sqrt(variance / d)[:, None]).transpose(2, 0, 1))
        precision -= scaled.transpose(0, 2, 1) @ scaled
        pull -= np.einsum("ned,nd->ed", links, variance * h / d)
        if depth:
            outer = add_up((links / d[:, None]).reshape(len(d), -1), tree.parents[depth], len(tree.parents[depth - 1]))
            links = outer.reshape(-1, size, draws)
    return precision, pull.T


def proposed(layout: Layout, sizes: dict[str, int], values: Values, deviates: Floats) -> tuple[Values, Floats]:
    """The effects by name, from a deviate for each; and the log of their prior density over the proposal's."""
    size = deviates.shape[1]
    precision, pull = _normal(layout, values, size)
    is_unusable = is_degenerate(values) | ~np.isfinite(precision).all(axis=(1, 2))
    precision[is_unusable] = np.eye(size)  # such draws get no weight
    root = np.linalg.cholesky(precision)
    effects = np.linalg.solve(precision, pull[..., None] + root @ deviates[..., None])[..., 0]
    log_ratio = (deviates**2 - effects**2).sum(axis=1) / 2 - np.log(np.einsum("dii->di", root)).sum(axis=1)
    by_name = zip(sizes, np.hsplit(effects, np.cumsum(list(sizes.values()))[:-1]), strict=True)
    return dict(by_name), log_ratio
