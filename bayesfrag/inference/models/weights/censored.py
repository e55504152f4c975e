"""The log likelihood of each leaf's censored terms, as a function of the sum S of the effects above that leaf."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesfrag.capacity.families import normal_interval
from bayesfrag.inference.models.tails import LogNdtrAlong, precision_for
from bayesfrag.inference.models.terms import Kind, adding
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.tree import Tree
from bayesfrag.validation import Bools, Floats, Ints

AlongNodes = Callable[[Floats], Floats]  # from some nodes to an array (leaf, draw, node)

_IMPOSSIBLE = -1e4  # stands for the log of no probability, where curves cross


@dataclass(frozen=True, eq=False)
class _Terms:
    """Some inexact terms: each one's cell, its log demand less the cell's, and the sum of their values by leaf."""

    index: Ints
    cell: Ints
    offset: Floats
    by_leaf: sparse.csc_array

    def summed(self, values: Floats) -> Floats:
        """From (term, draw, node) to (leaf, draw, node)."""
        return (self.by_leaf @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class CensoredTerms:
    """The inexact terms of a layout, arranged to be evaluated at many points."""

    layout: Layout

    @cached_property
    def _has_one_end(self) -> Bools:
        """The other terms have two ends, or are bounded by several curves."""
        terms = self.layout.terms
        is_plain_survivor = (terms["kind"] == Kind.UNDAMAGED) & (terms["highest"] == terms["curve"])
        return (terms["kind"] == Kind.BELOW) | (terms["kind"] == Kind.ABOVE) | is_plain_survivor

    def _selected(self, which: Bools, precision: type[np.floating]) -> _Terms:
        terms = self.layout.terms
        cells, cell = self.layout.cells()
        index = np.flatnonzero(which)
        offset = terms["log_demand"] - cells["log_demand"][cell]
        by_leaf = adding(terms["node"][index], len(self.layout.parents[-1]), terms["power"][index].astype(precision))
        return _Terms(index, cell[index], offset[index, None].astype(precision), by_leaf)

    @cached_property
    def _one_ended(self) -> _Terms:
        return self._selected(self._has_one_end, precision_for(self.layout.terms["power"]))

    @cached_property
    def _two_ended(self) -> _Terms:
        return self._selected(~self._has_one_end, np.float64)

    def along(self, tree: Tree, mean: Floats, spread: Floats) -> AlongNodes:
        """The log likelihood at S = mean + spread x node. The mean and the spread are arrays (leaf, draw)."""
        if not len(self._two_ended.index):
            return self._along_one_ended(tree, mean, spread)
        two_ended = self._along_two_ended(tree, mean, spread)
        if not len(self._one_ended.index):
            return two_ended
        one_ended = self._along_one_ended(tree, mean, spread)
        return lambda nodes: one_ended(nodes) + two_ended(nodes)

    def _along_one_ended(self, tree: Tree, mean: Floats, spread: Floats) -> AlongNodes:
        part = self._one_ended
        own = tree.own("cell_")
        curve = tree.data["cell_curve"]
        leaf = tree.data["cell_node"]
        is_survivor = self.layout.terms["kind"][part.index] != Kind.BELOW
        row = part.cell + len(curve) * is_survivor

        def of_terms(of_cells: Floats) -> np.ndarray:
            """Each term's value. That of a survivor has the other sign."""
            return np.concatenate([of_cells, -of_cells], dtype=part.offset.dtype).take(row, axis=0)

        centre = of_terms(1 / (tree.at.beta[curve] * own))
        centre *= part.offset
        centre += of_terms((tree.standard("cell_", curve) - mean[leaf]) / own)
        step = of_terms(-spread[leaf] / own)
        log_chance = LogNdtrAlong(centre[..., None], step[..., None])
        return lambda nodes: part.summed(log_chance(nodes))

    def _along_two_ended(self, tree: Tree, mean: Floats, spread: Floats) -> AlongNodes:
        part = self._two_ended
        data = tree.data
        terms = {name: values[part.index] for name, values in self.layout.terms.items()}
        leaf = terms["node"]
        demand = tree.log_demand("cell_")[part.cell] + part.offset
        shift = mean[leaf] + tree.outside("cell_")[part.cell]

        def line(curve: Ints, width: Floats) -> tuple[Floats, Floats]:
            """The scores against these curves at the leaves' means, and their change from one node to the next."""
            own = tree.own_of(data["cell_tied"][part.cell], data["cell_noise"][part.cell], curve)
            standard = (demand - width[:, None] - tree.at.log_median[curve]) / tree.at.beta[curve]
            return ((standard - shift) / own)[..., None], (-spread[leaf] / own)[..., None]

        upper, upper_step = line(terms["curve"], np.zeros(len(leaf)))
        upper[terms["kind"] == Kind.UNDAMAGED] = np.inf
        steps = range((terms["highest"] - terms["unreached"]).max() + 1)  # where curves cross, the likeliest bounds
        lowers = [line(np.minimum(terms["unreached"] + step, terms["highest"]), terms["width"]) for step in steps]

        def log_likelihood(nodes: Floats) -> Floats:
            lower = np.max([centre + step * nodes for centre, step in lowers], axis=0)
            return part.summed(np.fmax(normal_interval(lower, upper + upper_step * nodes), _IMPOSSIBLE))

        return log_likelihood
