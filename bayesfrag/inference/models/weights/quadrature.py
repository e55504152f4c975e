"""The tree's effects integrated out under any censoring, level by level, and drawn again from the root down.

With normal stand-ins for the inexact terms, `tree.py` has the integral in closed form. The true one is that times the
mean, under the stand-ins' posterior, of each leaf's ratio of its likelihood to its stand-in. Each node's ratio is kept
at a few points about its own mean, so a sharp group needs no more of them than a vague one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesfrag.inference.engines.hermite import Rule
from bayesfrag.inference.models.likelihood import normal_interval
from bayesfrag.inference.models.tails import LogNdtrAlong, precision_for
from bayesfrag.inference.models.terms import Kind, adding
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.passes import add_up
from bayesfrag.inference.models.weights.tree import Tree
from bayesfrag.validation import Floats, Ints

_IMPOSSIBLE = -1e4  # stands for the log of no probability, where curves cross


@dataclass(frozen=True, eq=False)
class _Terms:
    """Some inexact terms: each one's cell, its log demand less the cell's, and the sum of their values by leaf."""

    index: Ints
    cell: Ints
    offset: Floats
    by_leaf: sparse.csc_array


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The inexact terms of a layout, arranged to be evaluated at many points."""

    layout: Layout

    @cached_property
    def _parts(self) -> tuple[_Terms, _Terms]:
        """The terms that have one end, and those that have two or are bounded by several curves."""
        terms, (cells, cell) = self.layout.terms, self.layout.cells()
        is_simple = (terms["kind"] == Kind.BELOW) | (terms["kind"] == Kind.ABOVE)
        is_simple |= (terms["kind"] == Kind.UNDAMAGED) & (terms["highest"] == terms["curve"])

        def part(index: Ints, precision: type[np.floating]) -> _Terms:
            by_leaf = adding(
                terms["node"][index], len(self.layout.parents[-1]), terms["power"][index].astype(precision)
            )
            return _Terms(index, cell[index], (terms["log_demand"] - cells["log_demand"][cell])[index, None], by_leaf)

        return part(np.flatnonzero(is_simple), precision_for(terms["power"])), part(
            np.flatnonzero(~is_simple), np.float64
        )

    def _one_ended(self, tree: Tree, mean: Floats, spread: Floats, rule: Rule) -> Floats:
        part, terms, data = self._parts[0], self.layout.terms, tree.data
        own, curve, leaf = tree.own("cell_"), data["cell_curve"], data["cell_node"]
        is_survivor = terms["kind"][part.index] != Kind.BELOW
        row = part.cell + len(curve) * is_survivor

        def of_terms(of_cells: Floats) -> np.ndarray:
            """Each term's value. That of a survivor has the other sign."""
            return np.concatenate([of_cells, -of_cells], dtype=part.by_leaf.dtype).take(row, axis=0)

        centre = of_terms(1 / (tree.at.beta[curve] * own)) * part.offset.astype(part.by_leaf.dtype)
        centre += of_terms((tree.standard("cell_", curve) - mean[leaf]) / own)
        log_chance = LogNdtrAlong(centre, of_terms(-spread[leaf] / own))
        return np.array([part.by_leaf @ log_chance(z) for z in rule.nodes])

    def _two_ended(self, tree: Tree, mean: Floats, spread: Floats, rule: Rule) -> Floats:
        part = self._parts[1]
        terms, data = {name: values[part.index] for name, values in self.layout.terms.items()}, tree.data
        leaf = terms["node"]

        def line(curve: Ints, width: Floats) -> tuple[Floats, Floats]:
            """The scores against these curves at the leaves' means, and their change for one deviation."""
            own = tree.own_of(data["cell_tied"][part.cell], data["cell_noise"][part.cell], curve)
            standard = (demand - width[:, None] - tree.at.log_median[curve]) / tree.at.beta[curve]
            return (standard - shift) / own, -spread[leaf] / own

        demand = tree.log_demand("cell_")[part.cell] + part.offset
        shift = mean[leaf] + tree.outside("cell_")[part.cell]
        upper, upper_step = line(terms["curve"], np.zeros(len(leaf)))
        upper[terms["kind"] == Kind.UNDAMAGED] = np.inf
        steps = range((terms["highest"] - terms["unreached"]).max() + 1)  # where curves cross, the likeliest bounds
        lowers = [line(np.minimum(terms["unreached"] + step, terms["highest"]), terms["width"]) for step in steps]
        sums = []
        for z in rule.nodes:
            lower = np.max([centre + step * z for centre, step in lowers], axis=0)
            sums.append(part.by_leaf @ np.fmax(normal_interval(lower, upper + upper_step * z), _IMPOSSIBLE))
        return np.array(sums)

    def _at_leaves(self, tree: Tree, mean: Floats, spread: Floats, rule: Rule) -> Floats:
        """The log of each leaf's likelihood over its stand-in, as (rule's node, leaf, draw)."""
        is_inexact, leaf = 1 - tree.data["cell_exact"], tree.data["cell_node"]
        precision, pull = (add_up(values * is_inexact, leaf, len(mean)) for values in (tree.precision, tree.pull))
        parabola = (precision / 2 * mean - pull) * mean, (precision * mean - pull) * spread, precision / 2 * spread**2
        log_ratio = np.tensordot(np.vander(rule.nodes, 3, increasing=True), parabola, 1)
        for part, log_likelihood in zip(self._parts, (self._one_ended, self._two_ended), strict=True):
            if len(part.index):
                log_ratio += log_likelihood(tree, mean, spread, rule)
        return log_ratio

    def _upwards(self, tree: Tree, rule: Rule) -> list[Floats]:
        """For each level, the log ratio of all that lies under each node."""
        marginals = tree.marginals()
        log_ratios = [self._at_leaves(tree, *marginals[-1][:2], rule)]
        for depth in range(len(marginals) - 1, 0, -1):
            to_parent = adding(tree.parents[depth], len(tree.parents[depth - 1]))
            log_ratios.insert(0, np.array([to_parent @ x for x in rule.carried(log_ratios[0], marginals[depth][2])]))
        return log_ratios

    def log_correction(self, tree: Tree, rule: Rule) -> Floats:
        """What the tree's log likelihood lacks, for each draw."""
        return rule.log_mean(self._upwards(tree, rule)[0]).sum(axis=0)

    def deviates(self, tree: Tree, rule: Rule, rng: np.random.Generator) -> list[Floats]:
        """The deviates that `Tree.sums` turns into a draw from the true posterior, as (node, draw) for each level."""
        found, above = [], None
        for log_ratio, parent, (_, _, correlation) in zip(
            self._upwards(tree, rule), tree.parents, tree.marginals(), strict=True
        ):
            if above is None:
                above = deviate = rule.draws(log_ratio, rng)
            else:
                middle, width = correlation * above[parent], np.sqrt(np.maximum(1 - correlation**2, 0))
                deviate = rule.draws(rule.interpolated(log_ratio, middle + width * rule.along(middle)), rng)
                above = middle + width * deviate
            found.append(deviate)
        return found
