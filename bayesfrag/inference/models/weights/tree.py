"""Nested normal effects, integrated out from the leaves up and drawn from the root down, in linear time.

A node's S is the sum of the effects from the root to it, in units of beta. What the data under a node say of
it is exp(-P S^2 / 2 + H S). Integrating out an effect of variance v divides P and H by d = 1 + v P, and adds
v H^2 / 2d - ln(d) / 2 to the log likelihood. Given its parent, S is normal about (S_parent + v H) / d, with
variance v / d.

This runs on arrays (node, draw), for the results. `kernel.py` does the same for one draw, with the gradient.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesfrag.capacity.families import LOG_ROOT_2PI

Array = Any


@dataclass(frozen=True)
class Parameters:
    """The weights (outermost first, the unit's own last), the curves, and the shared errors in demand."""

    weights: Array
    log_median: Array
    beta: Array
    rho: Array = 0.0
    error: Array = None
    shifts: Array = None  # of ln(median), for each pattern of covariates
    crossed: Array = None  # the sum of the effects of the levels outside the tree, in betas, for each of their rows

    def of_draws(self, draws: Array) -> "Parameters":
        """Some of the draws, which lie along the last axis."""
        return Parameters(*(x[..., draws] if isinstance(x, np.ndarray) else x for x in vars(self).values()))


class LevelPosterior(NamedTuple):
    """The normal posterior of each S of one level, and its correlation with its parent's."""

    mean: Array
    sd: Array
    correlation: Array


class Tree:
    """The upward pass over `Layout.arrays()`, for `levels` named levels and any extra one."""

    def __init__(
        self,
        data: Mapping[str, Array],
        at: Parameters,
        levels: int,
        log: Callable[..., Array],
        add_up: Callable[..., Array],
    ) -> None:
        self.data = data
        self.at = at
        self._own_weight = at.weights[levels]
        self._levels = levels
        self._log = log
        self._add_up = add_up
        self.sd = [at.weights[i] ** 0.5 for i in range(levels)]
        if "node_curve" in data:
            specimen = data["node_specimen"] * (at.rho * self._own_weight) ** 0.5 if _varies(at.rho) else 0.0
            self.sd.append(specimen + data["node_noise"] / at.beta[data["node_curve"]])
        self.parents = [data[f"parent_{i}"] for i in range(len(self.sd))]

        self._own_of_cells = self.own_of(data["cell_tied"], data["cell_noise"], data["cell_curve"])
        size = data["cell_size"]
        beta = at.beta[data["cell_curve"]]
        own = self._own_of_cells
        y = self.standard("cell_", data["cell_curve"]) - own * data["cell_score"]
        self.precision = size / own**2
        self.pull = self.precision * y

        exact = np.flatnonzero(data["cell_exact"])
        scatter = beta[exact] * own[exact]
        squares = self.pull[exact] * y[exact] + data["cell_squares"][exact] / scatter**2
        cells = -squares / 2 - size[exact] * (log(scatter) + data["cell_log_demand"][exact] + LOG_ROOT_2PI)
        self.log_likelihood_at_zero = cells.sum(axis=0)  # of the exact capacities, where every S is 0
        self.log_likelihood = self.log_likelihood_at_zero

        self.messages: list[tuple[Array, Array]] = []  # H and d of each node, for each level from the root down
        p = self.precision
        h = self.pull
        index = data["cell_node"]
        for sd, parent in zip(self.sd[::-1], self.parents[::-1], strict=True):
            p = add_up(p, index, parent.shape[0])
            h = add_up(h, index, parent.shape[0])
            d = 1 + sd**2 * p
            self.log_likelihood = self.log_likelihood + ((sd * h) ** 2 / d - log(d)).sum(axis=0) / 2
            self.messages.insert(0, (h, d))
            p = p / d
            h = h / d
            index = parent

    def of_draws(self, draws: Array) -> "Tree":
        """The same pass, for some of the draws."""
        return Tree(self.data, self.at.of_draws(draws), self._levels, self._log, self._add_up)

    def at_leaves(self, *, exact: bool) -> tuple[Array, Array]:
        """P and H at each leaf: those of its exact capacities, or else those that approximate its inexact terms."""
        cells = np.flatnonzero(self.data["cell_exact"] == exact)
        leaf = self.data["cell_node"][cells]
        leaves = len(self.parents[-1])
        return self._add_up(self.precision[cells], leaf, leaves), self._add_up(self.pull[cells], leaf, leaves)

    def own_of(self, tied: Array, noise: Array, curve: Array) -> Array:
        """The standard deviation of what some units share with no others, in the betas of these curves."""
        if not (tied.any() or noise.any()):
            return np.broadcast_to(np.sqrt(self._own_weight), (len(curve), len(self._own_weight)))
        return np.sqrt(self._own_weight * (1 - self.at.rho * tied) + (noise / self.at.beta[curve]) ** 2)

    def own(self, prefix: str, curve: Array = None) -> Array:
        """`own_of` for each cell or term, as `prefix` is "cell_" or "term_". By default, in its own curve's beta."""
        if prefix == "cell_" and curve is None:
            return self._own_of_cells
        tied, noise, own_curve = (self.data[prefix + name] for name in ("tied", "noise", "curve"))
        return self.own_of(tied, noise, own_curve if curve is None else curve)

    def log_demand(self, prefix: str) -> Array:
        """Each log demand, less its shared error and what its covariates add to ln(median)."""
        data = self.data
        at = self.at
        x = data[f"{prefix}log_demand"]
        if at.error is not None:
            x = x - data[f"{prefix}shared_noise"] * at.error[data[f"{prefix}error_group"]]
        return x if at.shifts is None else x - at.shifts[data[f"{prefix}pattern"]]

    def outside(self, prefix: str) -> Array:
        """The sum of the crossed effects, in betas."""
        crossing = self.data[f"{prefix}crossing"]
        return np.zeros((len(crossing), 1)) if self.at.crossed is None else self.at.crossed[crossing]

    def standard(self, prefix: str, curve: Array, width: Array = 0.0) -> Array:
        """How many betas each demand lies above a median, once all that is outside the tree is taken off."""
        in_betas = (self.log_demand(prefix) - width - self.at.log_median[curve]) / self.at.beta[curve]
        return in_betas - self.outside(prefix)

    def sums(self, deviates: list[Array]) -> list[Array]:
        """S at each level, from a standard normal deviate per node."""
        sums: list[Array] = []
        for sd, parent, (h, d), deviate in zip(self.sd, self.parents, self.messages, deviates, strict=True):
            above = sums[-1][parent] if sums else 0.0
            sums.append((above + sd**2 * h) / d + sd / d**0.5 * deviate)
        return sums

    def effects(self, deviates: list[Array]) -> list[Array]:
        """Each node's standard normal epsilon, level by level. That of a node with no variance is its deviate."""
        sums = self.sums(deviates)
        effects = []
        for i, (sd, parent, deviate) in enumerate(zip(self.sd, self.parents, deviates, strict=True)):
            above = sums[i - 1][parent] if i else 0.0
            effects.append(np.divide(sums[i] - above, sd, out=deviate.copy(), where=sd > 0))
        return effects

    def deviates(self, effects: list[Array]) -> list[Array]:
        """The inverse of `effects`."""
        deviates = []
        sums = None
        for sd, parent, (h, d), effect in zip(self.sd, self.parents, self.messages, effects, strict=True):
            above = 0.0 if sums is None else sums[parent]
            sums = above + sd * effect
            pull_of_parent = np.divide((d - 1) * above, sd, out=np.zeros_like(sums), where=sd > 0)
            deviates.append((d * effect + pull_of_parent - sd * h) / d**0.5)
        return deviates

    def marginals(self) -> list[LevelPosterior]:
        """The posterior at each level, from the root down."""
        levels: list[LevelPosterior] = []
        for sd, parent, (h, d) in zip(self.sd, self.parents, self.messages, strict=True):
            above = levels[-1].mean[parent] if levels else 0.0
            inherited = levels[-1].sd[parent] / d if levels else 0.0
            spread = np.sqrt(inherited**2 + sd**2 / d)
            levels.append(LevelPosterior((above + sd**2 * h) / d, spread, inherited / spread))
        return levels

    def scores(self, leaves: Array) -> tuple[Array, Array]:
        """The inexact terms' upper and lower standard normal scores, given S at the leaves."""
        data = self.data
        own = self.own("term_")
        shift = leaves[data["term_node"]]
        upper = self.standard("term_", data["term_curve"])
        lower = np.full_like(upper, -np.inf)
        for step in range((data["term_highest"] - data["term_unreached"]).max() + 1):  # where curves cross
            curve = np.minimum(data["term_unreached"] + step, data["term_highest"])
            score = (self.standard("term_", curve, data["term_width"]) - shift) / self.own("term_", curve)
            lower = np.maximum(lower, score)
        return (upper - shift) / own, lower

    def stand_ins(self, leaves: Array) -> Array:
        """What the normal approximations to the inexact terms added to the log density, to be taken off again."""
        s = leaves[self.data["cell_node"]]
        return ((1 - self.data["cell_exact"]) * (self.pull - self.precision * s / 2) * s).sum(axis=0)


def _varies(rho: Array) -> bool:
    """Whether rho is an array of draws. Without specimens it is the plain number 0."""
    return not isinstance(rho, float)
