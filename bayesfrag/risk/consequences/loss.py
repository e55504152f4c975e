"""The cost, time, carbon and energy of repairing simulated damage."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.units import convertible
from bayesfrag.damage.process import VOID
from bayesfrag.damage.result import Damage, as_damage
from bayesfrag.display import Shown, listing
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.risk.consequences.repairs import (
    ALL_VARIABLES,
    REPLACEMENT,
    VARIABLES,
    Economies,
    LossFunction,
    Pricing,
    Repair,
    RepairTable,
)
from bayesfrag.risk.consequences.replacement import Replacement
from bayesfrag.threads import in_order
from bayesfrag.validation import Bools, Floats, Ints, choice, instance, nearest

_FLAGS = ("collapsed", "irreparable", "replaced")


@dataclass(frozen=True, eq=False, repr=False)
class Losses(Warned, Shown):
    """`values` holds, by realization: `cost`, `time` (of all repairs in sequence), `parallel_time` (of the slowest
    location), any `carbon` and `energy`, `collapsed`, `irreparable` and `replaced`; and `repair_cost` by component,
    whether or not the building was replaced."""

    values: xr.Dataset
    damage: Damage
    table: RepairTable
    replacement: Replacement | None
    economies: Economies

    @property
    def cost(self) -> xr.DataArray:
        """The loss in each realization."""
        return self.values["cost"]

    @property
    def time(self) -> xr.DataArray:
        """The repair effort in each realization; NaN where the table has no times, or they were not asked for."""
        return self.values["time"]

    @property
    def replaced(self) -> xr.DataArray:
        """Whether each realization ends in replacement."""
        return self.values["replaced"]

    @property
    def may_be_replaced(self) -> bool:
        """Whether anything can lead to replacement: a Replacement, or a loss map."""
        return bool(self.replacement or _replacing(self.damage, self.table))

    @property
    def triggers(self) -> tuple[str, ...]:
        """The components that stand for an event, such as collapse, and are not repaired."""
        return _triggers(self.damage, self.table, self.replacement)

    def group_costs(self) -> Iterator[tuple[str, Ints, Floats]]:
        """Each component of `repair_cost`: its groups' locations, and their repair costs as (realization, group)."""
        pricing = Pricing(self.damage, self.table, self.economies)
        for name in self.values["component"].values.tolist():
            yield name, pricing.lots[name].locations, pricing.by_group(name, "cost").T

    def _costs_by_group(self, name: str) -> Floats:
        """One component's repair costs as (group, realization)."""
        return Pricing(self.damage, self.table, self.economies).by_group(name, "cost")

    def by_component(self) -> pd.Series:
        """The mean cost of each component's repairs, and of replacement by its cause. These add up to the mean cost."""
        cost = self.cost.values
        collapsed, irreparable, replaced = (self.values[flag].values for flag in _FLAGS)
        means = (~replaced @ self.values["repair_cost"].values) / len(cost)
        parts = dict(zip(self.values["component"].values.tolist(), means, strict=True))
        causes = {"collapse": collapsed, "irreparable": irreparable, REPLACEMENT: replaced & ~collapsed & ~irreparable}
        for cause, flag in causes.items():
            if flag.any() or cause in self.triggers:
                parts[cause] = parts.get(cause, 0.0) + cost @ flag / len(cost)
        return pd.Series(parts, name="cost", dtype=float).rename_axis("component")

    def summary(self) -> pd.DataFrame:
        """The mean with its Monte Carlo error, the median and the 90th percentile."""
        rows = {
            f"{name} [{values.attrs['units']}]".removesuffix(" []"): [
                *self.damage.estimate(values),
                *np.quantile(values, [0.5, 0.9]),
            ]
            for name, values in self.values.items()
            if "units" in values.attrs and np.isfinite(values).all()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "error", "median", "90%"])

    def omissions(self) -> list[str]:
        """A sentence on the types that the cost leaves out, if there are any."""
        building = self.damage.building
        priced = self.values["component"].values.tolist()
        no_curve = [name for name in building.left_out if name not in priced]
        no_price = [name for name in building.components if name not in (*priced, *self.triggers)]
        causes = [
            f"{len(names)} with no {lack} ({listing(names)})"
            for lack, names in (("curve", no_curve), ("price", no_price))
            if names
        ]
        if not causes:
            return []
        count = f"{len(no_curve) + len(no_price)} of the {len({*building.components, *building.left_out, *priced})}"
        return [f"The loss is too low, as it leaves out {count} types: {', and '.join(causes)}."]

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = self.omissions()
        if self.may_be_replaced:
            notes.insert(0, ", ".join(f"{name} {float(self.values[name].mean()):.2%}" for name in _FLAGS).capitalize())
        return f"Losses in {self.damage.realizations:,} realizations", self.summary(), notes


def _replacing(damage: Damage, table: RepairTable) -> list[str]:
    """The components that a loss map gives the consequence "replacement", those named for collapse first."""
    rows = {name: table.get((name, "cost")) for name in damage.slots.component_states}
    names = [name for name, row in rows.items() if row and REPLACEMENT in (row.mapped, name)]
    return sorted(names, key=lambda name: not _is_collapse(name))


def _is_collapse(name: str) -> bool:
    return "collapse" in name.casefold()


def _triggers(damage: Damage, table: RepairTable, replacement: Replacement | None) -> tuple[str, ...]:
    """The components that stand for an event, and are not repaired.

    They are those that lead to replacement, and the sources of a damage process that have no cost. A source that voids
    others' damage is not taken to be free in that way: it needs a cost, or must lead to replacement.
    """
    rules = damage.building.process
    voiding = {rule.source for rule in rules if rule.outcome == VOID}
    unpriced = [r.source for r in rules if r.source not in voiding and (r.source, "cost") not in table]
    return tuple(
        dict.fromkeys([*_replacing(damage, table), *(replacement.components if replacement else ()), *unpriced])
    )


class _Repairs(NamedTuple):
    """One variable's repairs by component and, for time, at the slowest location."""

    parts: dict[str, Floats]
    slowest: Floats
    unit: str


def _stated_units(pricing: Pricing, variable: str, rows: Mapping[str, Any]) -> set[str]:
    """The units of some rows, without the unit of cost where a row of another variable has it by mistake."""
    units = {row.unit for row in rows.values() if row}
    money = {row.unit for name in rows if (row := pricing.row(name, "cost"))} - {""}
    if variable != "cost" and units & money and units - money:  # a slip that pelicun's own example has
        slips = ", ".join(name for name, row in rows.items() if row and row.unit in money)
        units -= money
        warn(
            f"The repair {variable} of {slips} is stated in the unit of cost, and was taken to be in {min(units)}. "
            "Correct its DV-Unit.",
            "data",
        )
    return units


def _checked_unit(pricing: Pricing, variable: str, repaired: list[str], replacing: list[str]) -> str:
    rows = {name: pricing.row(name, variable) for name in (*repaired, *replacing)}
    units = _stated_units(pricing, variable, rows)
    units = (units - {""}) or units  # a blank unit counts only if no row states one
    if len(units) > 1:
        raise InputError(
            f"The repair {variable}s are in mixed units: {', '.join(sorted(units))}. Give them one DV-Unit."
        )
    if units and (missing := [name for name in repaired if rows[name] is None]):
        warn(
            f"There is no complete repair {variable} for {', '.join(missing)}, so the {variable} leaves them out and "
            "is too low. Add their rows to the repair table, or give them one in a loss map.",
            "rows-left-out",
        )
    if not units and variable not in VARIABLES:
        raise InputError(f"The repair table has no {variable} for any of the components. Add rows, or leave it out.")
    return units.pop() if units else ""


def _repairs(
    pricing: Pricing, variable: str, repaired: list[str], replacing: list[str], threads: int | None
) -> _Repairs:
    unit = _checked_unit(pricing, variable, repaired, replacing)
    parts = {}
    names = [name for name in repaired if pricing.row(name, variable)]
    at_location: dict[int, Floats] = {}
    priced = in_order(lambda name: pricing.by_group(name, variable), names, threads)
    for name, by_group in zip(names, priced, strict=True):
        parts[name] = by_group.sum(axis=0)
        if variable == "time":
            for location, values in zip(pricing.lots[name].locations.tolist(), by_group, strict=True):
                at_location[location] = at_location.get(location, 0.0) + values
    slowest = np.max([np.zeros(pricing.damage.realizations), *at_location.values()], axis=0)
    return _Repairs(parts, slowest, unit)


def _warn_of_unmapped(damage: Damage, table: RepairTable) -> None:
    inventory = [item.component for item in (*damage.building.items, *damage.building.bare)]
    mapped = [name for (name, variable), row in table.items() if variable == "cost" and row and row.mapped is not None]
    if absent := [name for name in mapped if name not in inventory]:
        warn(
            f"The loss map names {', '.join(absent[:20])}, which the inventory lacks.{nearest(absent[0], inventory)}",
            "rows-left-out",
        )


def _one_replacement(pricing: Pricing, name: str, variable: str, rows: Bools) -> Floats:
    """The cost, time, carbon or energy of the replacement that a component leads to, in these realizations.

    If it is priced by the piece, each of its groups prices a whole building, so only the first damaged one counts.
    """
    row = pricing.row(name, variable)
    by_group = pricing.by_group(name, variable)[:, rows]
    if not isinstance(row, Repair) or not convertible(row.quantity_unit, "ea"):
        return by_group.sum(axis=0)
    first_damaged = (by_group > 0).argmax(axis=0)
    return by_group[first_damaged, np.arange(by_group.shape[1])]


def _warn_of_several_blocks(pricing: Pricing, name: str, lost: Bools) -> None:
    row = pricing.row(name, "cost")
    items = pricing.damage.building.items
    is_counted = isinstance(row, Repair) and convertible(row.quantity_unit, "ea")
    if is_counted and 0 < lost.mean() < 1 and any(item.component == name and item.blocks > 1 for item in items):
        warn(
            f"{name} leads to replacement, and has several blocks at one place. A replacement costs its price times "
            "the damaged quantity, which then need not be one building. Give it a quantity of 1 in one block.",
            "data",
        )


class _EndStates:
    """How each realization ends. A building is replaced once, for the first of its causes."""

    def __init__(self, pricing: Pricing, replacing: list[str], rules: Replacement | None, repair_cost: Floats) -> None:
        self._pricing = pricing
        self._rules = rules
        damage = pricing.damage
        self.collapsed = np.zeros(damage.realizations, dtype=bool)
        self.irreparable = np.zeros(damage.realizations, dtype=bool)
        self.replaced = np.zeros(damage.realizations, dtype=bool)
        self._by_map: dict[str, Bools] = {}
        if rules:
            self._add(rules.collapsed(damage), self.collapsed)
        for name in replacing:
            lost = pricing.by_group(name, "cost").sum(axis=0) > 0
            _warn_of_several_blocks(pricing, name, lost)
            self._by_map[name] = self._add(lost, self.collapsed if _is_collapse(name) else self.irreparable)
        if rules:
            self._add(rules.beyond_repair(damage), self.irreparable)
            self.replaced |= repair_cost >= rules.threshold * rules.cost

    def _add(self, lost: Bools, cause: Bools) -> Bools:
        """Set the flags `cause` where the building is lost and was not yet replaced, and return where that is."""
        newly = lost & ~self.replaced
        cause |= newly
        self.replaced |= newly
        return newly

    def final(self, variable: str, repairs: Floats) -> Floats:
        """The repairs, capped at a new building's value; or where replaced that value, NaN if nothing states it."""
        stated = getattr(self._rules, variable, None)
        values = np.where(self.replaced, stated or np.nan, np.minimum(repairs, stated or np.inf))
        for name, rows in self._by_map.items():
            if self._pricing.row(name, variable):
                values[rows] = _one_replacement(self._pricing, name, variable, rows)
        if np.isnan(values).any() and not np.isnan(repairs).all():
            warn(
                f"Some realizations are replaced, and have no {variable}. Give the Replacement one, or add the row "
                f"{REPLACEMENT}-{variable.capitalize()}.",
                "data",
            )
        return values


def _is_of_later_shock(damage: Damage) -> bool:
    """Whether the intensity, which a collapse fragility reads, is that of a shock still to come."""
    return damage.then is not None and damage.settings.intensity is not None


def _check_repairs(repairs: RepairTable) -> None:
    instance(repairs, Mapping, "The repairs", "Read them with read_repairs(...).")  # type: ignore[type-abstract]
    for key, repair in repairs.items():
        if not (isinstance(key, tuple) and len(key) == 2 and isinstance(repair, Repair | LossFunction | None)):
            raise InputError(f"The repairs' entry {key!r} is not one of a table of repairs. Use read_repairs(...).")


def _check_replacement(replacement: Replacement, damage: Damage) -> None:
    instance(replacement, Replacement, "replacement", "Give Replacement(cost=...).")
    if replacement.collapse is not None and damage.effective is not None and not _is_of_later_shock(damage):
        warn(
            "The inspection does not update the collapse fragility, so these losses include its "
            "probability of collapse. "
            "If the building stands, leave it out.",
            "data",
        )


def _total(variable: str, of_repairs: _Repairs, ends: _EndStates, repaired: list[str]) -> Floats:
    """A variable's total in each realization: that of the repairs, or of the replacement. NaN if it is not known."""
    parts = of_repairs.parts
    size = len(ends.replaced)
    is_known = bool(parts) or variable == "cost" or not repaired
    total = sum(parts.values(), np.full(size, 0.0 if is_known else np.nan))
    final = ends.final(variable, total)
    if not is_known and np.isfinite(final).any() and not ends.replaced.all():
        # A mean would pass over the realizations that have no value, and be that of the replacement alone.
        final = np.full(size, np.nan)
        warn(
            f"Only the replacement has a {variable}, and the repairs have none, so no {variable} is given. Add "
            f"rows such as {repaired[0]}-{variable.capitalize()} to the repair table.",
            "data",
        )
    return final


@keeps_notices
def losses(
    damage: Damage,
    repairs: RepairTable,
    *,
    replacement: Replacement | None = None,
    economies: Economies = True,
    variables: Sequence[str] = VARIABLES,
    threads: int | None = None,
) -> Losses:
    """Repair cost and time in each realization, from a table that `read_repairs` gives.

    The random numbers follow from the damage's seed.

    Args:
        damage: The result of `simulate`, with every realization kept.
        repairs: The consequences, from `read_repairs`.
        replacement: With one, collapse and irreparable damage cost a new building, and no repair costs more. Damage to
            a component that a loss map gives the consequence "replacement" costs a new building too.
        economies: Economies of scale pool the damage over all "floors" (True), "floors+states", each floor's "states",
            or only each floor's "directions". With False, every unit costs what the first does.
        variables: What to compute. Beside "cost" and "time", it may hold "carbon" and "energy".
        threads: The number of threads. It alters no result.

    Returns:
        The losses by realization, in the units of the repair table.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 0.5}), dependence="independent", seed=1)
        >>> table = bf.formats.read_repairs({"ID": ["pump-Cost"], "Quantity-Unit": ["1 EA"], "DS1-Theta_0": [100]})
        >>> round(float(bf.risk.losses(damage, table).cost.mean()))
        100
    """
    if isinstance(repairs, str):
        raise InputError(f"losses takes a table of repairs. Read it first: read_repairs({repairs!r}).")
    damage = as_damage(damage)
    _check_repairs(repairs)
    if replacement is not None:
        _check_replacement(replacement, damage)
    asked = [variables] if isinstance(variables, str) else variables
    asked = list(dict.fromkeys(["cost", *(choice(str(v).lower(), ALL_VARIABLES, "The variable") for v in asked)]))
    pricing = Pricing(damage, repairs, economies)
    replacing = _replacing(damage, repairs)
    triggers = _triggers(damage, repairs, replacement)
    size = damage.realizations
    repaired = [name for name in pricing.lots if name not in triggers]
    _warn_of_unmapped(damage, repairs)
    by_variable = {variable: _repairs(pricing, variable, repaired, replacing, threads) for variable in asked}
    costs = by_variable["cost"].parts
    if not costs and not replacing:
        raise InputError("The repair table has a cost for none of the building's components. Check their IDs.")
    repair_cost = np.reshape(list(costs.values()), (len(costs), size)).T
    ends = _EndStates(pricing, replacing, replacement, repair_cost.sum(axis=1))
    values = xr.Dataset({flag: ("realization", getattr(ends, flag)) for flag in _FLAGS}, {"component": list(costs)})
    for variable in dict.fromkeys([*VARIABLES, *asked]):
        of_repairs = by_variable.get(variable, _Repairs({}, np.zeros(size), ""))
        final = _total(variable, of_repairs, ends, repaired) if variable in asked else np.full(size, np.nan)
        values[variable] = "realization", final, {"units": of_repairs.unit}
        if variable == "time":
            parallel = np.where(ends.replaced, final, np.minimum(of_repairs.slowest, final))
            values["parallel_time"] = "realization", parallel, {"units": of_repairs.unit}
    values["repair_cost"] = ("realization", "component"), repair_cost
    return Losses(values, damage, repairs, replacement, economies)
