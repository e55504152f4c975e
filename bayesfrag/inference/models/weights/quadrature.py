"""The tree's effects integrated out by Gauss-Hermite rules, level by level, and drawn again from the root down.

With normal approximations to the inexact terms, `tree.py` has the integral in closed form. The true integral is that
one times a correction: the mean, under the approximate posterior, of the ratio of the leaves' likelihood to its
approximation. Each node's ratio is kept at a few points about its own mean, so a group with a narrow posterior needs no
more of them than one with a wide posterior. Where many groups are far from normal, `even_grid.py` serves instead.
"""

from dataclasses import dataclass

import numpy as np

from bayesfrag.inference.engines.hermite import HermiteRule, rule
from bayesfrag.inference.models.weights.censored import CensoredTerms
from bayesfrag.inference.models.weights.passes import add_up
from bayesfrag.inference.models.weights.tree import LevelPosterior, Tree
from bayesfrag.validation import Floats

_MOST_NODES_IN_SINGLE_PRECISION = 23  # the outer weights of a longer rule are too small for it


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The integral over a tree's effects, by a rule about each node's own posterior."""

    terms: CensoredTerms

    def _at_leaves(self, tree: Tree, marginal: LevelPosterior, hermite: HermiteRule) -> Floats:
        """The log of each leaf's likelihood over its normal approximation, as (rule's node, leaf, draw)."""
        mean = marginal.mean
        spread = marginal.sd
        along = self.terms.along(tree, mean, spread)
        log_ratio = np.array([along(node)[..., 0] for node in hermite.nodes[:, None]])
        if len(hermite.nodes) > _MOST_NODES_IN_SINGLE_PRECISION:
            log_ratio = log_ratio.astype(float)

        # Minus the approximation's log, P S^2 / 2 - H S, is a parabola in the rule's node, as S = mean + spread x node.
        precision, pull = tree.at_leaves(exact=False)
        slope = precision * mean - pull
        parabola = [(slope - pull) * mean / 2, slope * spread, precision / 2 * spread**2]
        powers = np.vander(hermite.nodes, 3, increasing=True).astype(log_ratio.dtype)
        log_ratio += np.tensordot(powers, np.array(parabola, dtype=log_ratio.dtype), 1)
        return log_ratio

    def _upwards(self, tree: Tree, marginals: list[LevelPosterior], hermite: HermiteRule) -> list[Floats]:
        """For each level, the log ratio of all that lies under each node."""
        log_ratios = [self._at_leaves(tree, marginals[-1], hermite)]
        for depth in range(len(marginals) - 1, 0, -1):
            carried = hermite.carried(log_ratios[0], marginals[depth].correlation)
            of_parents = add_up(carried.swapaxes(0, 1), tree.parents[depth], len(tree.parents[depth - 1]))
            log_ratios.insert(0, np.ascontiguousarray(of_parents.swapaxes(0, 1)))
        return log_ratios

    def log_likelihood(self, tree: Tree, nodes: int) -> Floats:
        """The log likelihood of all the data, for each draw."""
        hermite = rule(nodes)
        at_roots = self._upwards(tree, tree.marginals(), hermite)[0]
        return tree.log_likelihood + hermite.log_mean(at_roots).sum(axis=0)

    def deviates(self, tree: Tree, nodes: int, rng: np.random.Generator) -> list[Floats]:
        """The deviates that `Tree.sums` turns into a draw from the true posterior, as (node, draw) for each level."""
        hermite = rule(nodes)
        marginals = tree.marginals()
        at_roots, *further_down = self._upwards(tree, marginals, hermite)
        above = hermite.draws(at_roots, rng)
        by_level = [above]
        for log_ratio, parent, marginal in zip(further_down, tree.parents[1:], marginals[1:], strict=True):
            middle = marginal.correlation * above[parent]
            width = np.sqrt(np.maximum(1 - marginal.correlation**2, 0))
            deviate = hermite.draws(hermite.interpolated(log_ratio, middle, width), rng)
            above = middle + width * deviate
            by_level.append(deviate)
        return by_level
