"""Nested normal effects, integrated out from the leaves up and drawn from the root down, in linear time.

A node's S is the sum of the effects from the root to it, in units of beta. What the data under a node say of
it is exp(-P S^2 / 2 + H S). Integrating out an effect of variance v divides P and H by d = 1 + v P, and adds
v H^2 / 2d - ln(d) / 2 to the log likelihood. Given its parent, S is normal about (S_parent + v H) / d, with
variance v / d.

This runs on arrays (node, draw), for the results. `kernel.py` does the same for one draw, with the gradient.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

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
        self._data, self._at, self._unit = data, at, at.weights[levels]
        self._sd = [at.weights[i] ** 0.5 for i in range(levels)]
        if "node_curve" in data:
            specimen = data["node_specimen"] * (at.rho * self._unit) ** 0.5 if _varies(at.rho) else 0.0
            self._sd.append(specimen + data["node_noise"] / at.beta[data["node_curve"]])
        self._parents = [data[f"parent_{i}"] for i in range(len(self._sd))]

        size, beta, own = data["cell_size"], at.beta[data["cell_curve"]], self._own("cell_")
        y = self._standard("cell_", data["cell_curve"]) - own * data["cell_score"]
        self._precision, self._pull = size / own**2, size / own**2 * y
        squares = self._pull * y + data["cell_squares"] / (beta * own) ** 2
        cells = -squares / 2 - size * (log(beta * own) + data["cell_log_demand"] + LOG_ROOT_2PI)
        self.log_likelihood = (data["cell_exact"] * cells).sum(axis=0)

        self._messages: list[tuple[Array, Array]] = []
        p, h, index = self._precision, self._pull, data["cell_node"]
        for sd, parent in zip(self._sd[::-1], self._parents[::-1], strict=True):
            p, h = add_up(p, index, parent.shape[0]), add_up(h, index, parent.shape[0])
            d = 1 + sd**2 * p
            self.log_likelihood = self.log_likelihood + ((sd * h) ** 2 / d - log(d)).sum(axis=0) / 2
            self._messages.insert(0, (h, d))
            p, h, index = p / d, h / d, parent

    def _own(self, prefix: str) -> Array:
        data, at = self._data, self._at
        noise = data[f"{prefix}noise"] / at.beta[data[f"{prefix}curve"]]
        return (self._unit * (1 - at.rho * data[f"{prefix}tied"]) + noise**2) ** 0.5

    def _standard(self, prefix: str, curve: Array, width: Array = 0.0) -> Array:
        data, at = self._data, self._at
        x = data[f"{prefix}log_demand"] - width
        if at.error is not None:
            x = x - data[f"{prefix}shared_noise"] * at.error[data[f"{prefix}error_group"]]
        if at.shifts is not None:
            x = x - at.shifts[data[f"{prefix}pattern"]]
        standard = (x - at.log_median[curve]) / at.beta[curve]
        return standard if at.crossed is None else standard - at.crossed[data[f"{prefix}crossing"]]

    def sums(self, deviates: list[Array]) -> list[Array]:
        """S at each level, from a standard normal deviate per node."""
        sums: list[Array] = []
        for sd, parent, (h, d), deviate in zip(self._sd, self._parents, self._messages, deviates, strict=True):
            above = sums[-1][parent] if sums else 0.0
            sums.append((above + sd**2 * h) / d + sd / d**0.5 * deviate)
        return sums

    def effects(self, deviates: list[Array]) -> list[Array]:
        """Each node's standard normal epsilon, level by level. That of a node with no variance is its deviate."""
        sums, effects = self.sums(deviates), []
        for i, (sd, parent, deviate) in enumerate(zip(self._sd, self._parents, deviates, strict=True)):
            effects.append(
                np.divide(sums[i] - (sums[i - 1][parent] if i else 0.0), sd, out=deviate.copy(), where=sd > 0)
            )
        return effects

    def scores(self, leaves: Array) -> tuple[Array, Array]:
        """The inexact terms' upper and lower standard normal scores, given S at the leaves."""
        data, own = self._data, self._own("term_")
        shift = leaves[data["term_node"]]
        upper = self._standard("term_", data["term_curve"])
        lower = self._standard("term_", data["term_unreached"], data["term_width"])
        return (upper - shift) / own, (lower - shift) / own

    def stand_ins(self, leaves: Array) -> Array:
        """What the normal stand-ins added to the log density, to be taken off again."""
        s = leaves[self._data["cell_node"]]
        return ((1 - self._data["cell_exact"]) * (self._pull - self._precision * s / 2) * s).sum(axis=0)


def _varies(rho: Array) -> bool:
    return not isinstance(rho, float)
