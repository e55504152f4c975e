"""Weights divide beta: each level's groups share a part of the variance, and a unit keeps the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bayesfrag.inference.models.capacity import Capacities, Effect
from bayesfrag.inference.models.recipe import Data, Tensor


@dataclass(frozen=True)
class Weights(Effect):
    """The variable `weight`, and a standard normal `effect_i` for each group of each level, nested or crossed."""

    levels: int
    is_held: bool = False

    def variables(self, data: Data) -> None:
        """Add the weights and the effects."""
        import pymc as pm

        if self.is_held:
            pm.Deterministic("weight", data["concentration"] / data["concentration"].sum(), dims="level")
        else:
            weight = pm.Dirichlet("weight", data["concentration"], dims="level")
            # The log prior of the weights' log ratios, up to a constant. It is for reading, and adds to no density.
            pm.Deterministic("weights_prior", (data["concentration"] * pm.math.log(weight)).sum())
        for level in range(1, self.levels + 1):
            pm.Normal(f"effect_{level}", dims=f"group_{level}")

    def apply(self, data: Data, at: Mapping[str, Tensor], capacities: Capacities) -> Capacities:
        """Give each row the sum of its groups' terms."""
        weight = at["weight"]
        shared = sum(
            weight[..., level - 1, None] ** 0.5 * at[f"effect_{level}"][..., data[f"group_{level}_of_row"]]
            for level in range(1, self.levels + 1)
        )
        return replace(capacities, shared=shared, own=weight[..., -1, None])


@dataclass(frozen=True)
class InnerGroups(Effect):
    """`inner_effect`, of the groups below all levels: laboratory specimens, and rows that share an error in demand.

    A specimen's states share the part `rho` of the unit's own variance.
    """

    has_specimens: bool

    def variables(self, data: Data) -> None:
        """Add the effects, and rho if it is needed."""
        import pymc as pm

        if self.has_specimens:
            pm.Uniform("rho", 0, 1)
        pm.Normal("inner_effect", dims="inner_group")

    def apply(self, data: Data, at: Mapping[str, Tensor], capacities: Capacities) -> Capacities:
        """Move a specimen's part out of the unit's own, and shift a row by its error."""
        effect = at["inner_effect"][..., data["inner_group_of_row"]]
        capacities = capacities.shifted(data["row_noise"] * effect)
        if not self.has_specimens:
            return capacities
        rho = at["rho"][..., None]
        own = capacities.own
        is_tied = data["is_tied"]
        shared = capacities.shared + is_tied * (rho * own) ** 0.5 * effect
        return replace(capacities, shared=shared, own=own * (1 - rho * is_tied))


@dataclass(frozen=True)
class OneWeight(Effect):
    """A survey's one level: its `weight`, and a `capacity_term` for each of its groups."""

    def variables(self, data: Data) -> None:
        """Add the weight and the terms."""
        import pymc as pm

        pm.Uniform("weight", 0, 1)
        pm.Normal("capacity_term", dims="group")

    def apply(self, data: Data, at: Mapping[str, Tensor], capacities: Capacities) -> Capacities:
        """Give each building its group's term."""
        weight = at["weight"][..., None]
        return replace(capacities, shared=weight**0.5 * at["capacity_term"][..., data["group_index"]], own=1 - weight)
