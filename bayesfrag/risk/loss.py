"""Repair cost and time of simulated damage."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.damage.result import Damage, as_damage
from bayesfrag.display import Shown
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.risk.repairs import VARIABLES, RepairTable, slot_repairs
from bayesfrag.risk.replacement import Replacement
from bayesfrag.validation import Floats, instance


@dataclass(frozen=True, eq=False, repr=False)
class Losses(Shown):
    """`values` holds, by realization: `cost`, `time` (summed over all repairs), `collapsed`, `irreparable` and
    `replaced`; and `repair_cost` by component, whether or not the building was replaced."""

    values: xr.Dataset
    damage: Damage
    table: RepairTable
    replacement: Replacement | None
    economies: bool

    @property
    def cost(self) -> xr.DataArray:
        """The loss in each realization."""
        return self.values["cost"]

    @property
    def time(self) -> xr.DataArray:
        """The repair effort in each realization; NaN where the table has no times."""
        return self.values["time"]

    @property
    def replaced(self) -> xr.DataArray:
        """Whether each realization ends in replacement."""
        return self.values["replaced"]

    def summary(self) -> pd.DataFrame:
        """The mean with its Monte Carlo error, the median and the 90th percentile."""
        rows = {
            f"{name} [{values.attrs['units']}]".removesuffix(" []"): [
                *self.damage.estimate(values),
                *np.quantile(values, [0.5, 0.9]),
            ]
            for name, values in self.values[list(VARIABLES)].items()
            if np.isfinite(values).all()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "error", "median", "90%"])

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        shares = ", ".join(
            f"{name} {float(self.values[name].mean()):.2%}" for name in ("collapsed", "irreparable", "replaced")
        )
        return (
            f"Losses in {self.damage.realizations:,} realizations",
            self.summary(),
            [shares.capitalize()] * bool(self.replacement),
        )


def _by_component(
    damage: Damage, table: RepairTable, variable: str, economies: bool, exempt: tuple[str, ...]
) -> tuple[dict[str, Floats], str]:
    rows = {name: table.get((name, variable)) for name in damage.slots.component_states if name not in exempt}
    units, missing = ({row.unit for row in rows.values() if row}, [name for name, row in rows.items() if row is None])
    if len(units) > 1:
        raise InputError(
            f"The repair {variable}s are in mixed units: {', '.join(sorted(units))}. Give them one DV-Unit."
        )
    if missing and units:
        warn(
            f"There is no complete repair {variable} for {', '.join(missing)}, so "
            f"the {variable} leaves them out and is "
            "too low. Add their rows to the repair table.",
            DataWarning,
        )
    sums = {name: values.sum(axis=1) for name, _, values in slot_repairs(damage, table, variable, economies=economies)}
    return sums, units.pop() if units else ""


def losses(
    damage: Damage, repairs: RepairTable, *, replacement: Replacement | None = None, economies: bool = True
) -> Losses:
    """Repair cost and time in each realization, from a table that `read_repairs` gives.

    With a `replacement`, collapse and irreparable damage cost a new building, and no loss exceeds that. Without
    `economies` of scale, every unit costs what the first does. The random numbers follow from the damage's seed.
    """
    if isinstance(repairs, str):
        raise InputError(f"losses takes a table of repairs. Read it first: read_repairs({repairs!r}).")
    damage = as_damage(damage)
    instance(repairs, Mapping, "The repairs", "Read them with read_repairs(...).")  # type: ignore[type-abstract]
    if replacement is not None:
        instance(replacement, Replacement, "replacement", "Give Replacement(cost=...).")
    exempt = replacement.components if replacement else ()
    (costs, currency), (times, time_unit) = (
        _by_component(damage, repairs, name, economies, exempt) for name in VARIABLES
    )
    if not costs:
        raise InputError("The repair table has a cost for none of the building's components. Check their IDs.")
    cost = np.sum(list(costs.values()), axis=0)
    time = np.sum(list(times.values()), axis=0) if times else np.full(len(cost), np.nan)
    collapsed = irreparable = replaced = np.zeros(len(cost), dtype=bool)
    if replacement:
        collapsed = replacement.collapsed(damage)
        irreparable = replacement.beyond_repair(damage) & ~collapsed
        replaced = collapsed | irreparable | (cost >= replacement.threshold * replacement.cost)
        cost = np.where(replaced, replacement.cost, cost)
        time = np.where(replaced, replacement.time or np.nan, np.minimum(time, replacement.time or np.inf))
        if times and replaced.any() and replacement.time is None:
            warn("Some realizations are replaced, and have no time. Give the Replacement one.", DataWarning)
    flags = {"collapsed": collapsed, "irreparable": irreparable, "replaced": replaced}
    values = xr.Dataset({name: ("realization", flag) for name, flag in flags.items()}, {"component": list(costs)})
    values["cost"], values["time"] = (
        ("realization", cost, {"units": currency}),
        ("realization", time, {"units": time_unit}),
    )
    values["repair_cost"] = ("realization", "component"), np.column_stack(list(costs.values()))
    return Losses(values, damage, repairs, replacement, economies)
