"""Effects on the demand. A demand that is higher than stated is the same to a row as a capacity that is lower."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesfrag.inference.models.capacity import Capacities, Effect
from bayesfrag.inference.models.recipe import Data, Tensor


@dataclass(frozen=True)
class SharedDemandError(Effect):
    """`demand_error`: a standard normal error, of stated size, for each group of one level."""

    def variables(self, data: Data) -> None:
        """Add the errors."""
        import pymc as pm

        pm.Normal("demand_error", dims="error_group")

    def apply(self, data: Data, at: Mapping[str, Tensor], capacities: Capacities) -> Capacities:
        """Shift each row by its group's error."""
        return capacities.shifted(data["shared_noise"] * at["demand_error"][..., data["error_group_of_row"]])


@dataclass(frozen=True)
class ShakingField(Effect):
    """The `between`-event term and the `within`-event field by cell, in standard deviations, given the stations."""

    def variables(self, data: Data) -> None:
        """Add the field."""
        import pymc as pm

        field = data["field_mean"] + data["field_root"] @ pm.Normal("field_deviate", dims="deviate")
        pm.Deterministic("within", field[:-1], dims="cell")
        pm.Deterministic("between", field[-1])

    def apply(self, data: Data, at: Mapping[str, Tensor], capacities: Capacities) -> Capacities:
        """Take each building's residual of shaking off its capacity."""
        residual = data["tau"] * at["between"][..., None] + data["phi"] * at["within"][..., data["cell_index"]]
        return capacities.shifted(-residual)
