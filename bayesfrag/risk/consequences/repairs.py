"""The consequences of damage as FEMA P-58 tabulates them, and loss functions, which skip damage."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from bayesfrag.capacity.laws import Law
from bayesfrag.capacity.quantities import quantity_conversion, quantity_in_si
from bayesfrag.damage.chance import Keys, varied
from bayesfrag.damage.levels import group_keys
from bayesfrag.damage.readings import LOSS_FUNCTION_OF, Readings, Term, read
from bayesfrag.damage.result import Damage
from bayesfrag.damage.sampler import starts
from bayesfrag.damage.simulation import drawn_quantities
from bayesfrag.errors import warn
from bayesfrag.validation import Floats, Ints, choice

VARIABLES = ("cost", "time")  # those that are worked out unless others are asked for
ALL_VARIABLES = (*VARIABLES, "carbon", "energy")
REPLACEMENT = "replacement"  # the consequence that stands in for all others
ECONOMIES = ("floors", "floors+states", "states", "directions")
Economies = bool | str


@dataclass(frozen=True)
class StateRepair:
    """Per unit of quantity: `medians` at `quantities`, linear between them and flat beyond.

    `family` is "normal" (`spread` is a coefficient of variation, truncated at 0), "lognormal", or "" for a constant.
    """

    medians: tuple[float, ...]
    quantities: tuple[float, ...] = (0.0,)
    family: str = ""
    spread: float = 0.0


@dataclass(frozen=True)
class Repair:
    """One component's cost or time, in `unit` per `size` `quantity_unit`; None for a state that needs no repair.

    `mapped` is the ID of the row that a loss map gave to the component.
    """

    states: tuple[StateRepair | None, ...]
    size: float = 1.0
    quantity_unit: str = "ea"
    unit: str = ""
    mapped: str | None = None


@dataclass(frozen=True)
class LossFunction:
    """A loss in `unit`, linear in the demand between `medians` at `demands`. As in pelicun, it is per SI quantity.

    The demand is the first of `terms`, or an `expression` in them. Each block has a deviation of its own, by
    `family` and `spread` as in StateRepair.
    """

    medians: tuple[float, ...]
    demands: tuple[float, ...]
    terms: tuple[Term, ...]
    expression: str = ""
    family: str = ""
    spread: float = 0.0
    unit: str = ""
    mapped: str | None = None


RepairTable = Mapping[tuple[str, str], Repair | LossFunction | None]  # by component and variable; None if incomplete


@lru_cache(maxsize=1024)
def deviation(family: str, spread: float) -> tuple[Law, Floats]:
    """The law of a factor on the median, and the table of its quantiles that the kernel takes."""
    from bayesfrag.damage.kernel import QUANTILE_BITS

    law = Law(family, 1.0, spread, 0.0) if family and spread else Law("deterministic", 1.0)
    return law, law.quantile(np.linspace(0, 1, 2**QUANTILE_BITS + 1))


@dataclass(frozen=True, eq=False)
class _Lot:
    """One component's performance groups. `quantities` is (group, realization), with one column if they are fixed."""

    groups: Ints
    locations: Ints
    directions: Ints
    blocks: Ints
    quantities: Floats
    unit: str
    keys: Keys


def _lots(groups: pd.DataFrame, drawn: Floats) -> dict[str, _Lot]:
    """The groups by component, given the quantities drawn for those that are uncertain."""
    uncertain = (groups["family"] != "").to_numpy()
    keys = group_keys(groups)
    locations, directions, blocks = (groups[name].to_numpy() for name in ("location", "direction", "blocks"))
    stated = groups["quantity"].to_numpy(float)
    units = groups["unit"].to_numpy()
    column = np.cumsum(uncertain) - 1
    lots = {}
    for name, mine in groups.groupby("component", sort=False).indices.items():
        quantities = stated[mine, None]
        if uncertain[mine].any():
            quantities = np.where(uncertain[mine, None], drawn.T[column[mine]], quantities)
        lots[str(name)] = _Lot(
            mine, locations[mine], directions[mine], blocks[mine], quantities, units[mine[0]], keys[mine]
        )
    return lots


def _warn_of_unpriced(name: str, variable: str, repair: Repair, occurs: list[bool]) -> None:
    """Warn of damage above the highest state that has a price.

    A blank state needs no repair, but a blank above all the priced states is more likely an omission.
    """
    last_priced = max((state for state, entry in enumerate(repair.states, 1) if entry), default=0)
    unpriced = [str(state) for state, is_reached in enumerate(occurs, 1) if is_reached and state > last_priced]
    if unpriced and last_priced and variable == "cost":
        warn(
            f"{name} reaches damage state {' and '.join(unpriced)}, which has no repair cost and was counted as free, "
            "so the loss is too low. Add its price, or give it 0.",
            "data",
        )


@dataclass(frozen=True, eq=False)
class Pricing:
    """Works out the consequences of a simulation's damage, a component at a time."""

    damage: Damage
    table: RepairTable
    economies: Economies

    def __post_init__(self) -> None:
        if isinstance(self.economies, str):
            choice(self.economies, ECONOMIES, "economies")

    @cached_property
    def lots(self) -> dict[str, _Lot]:
        """Every component's groups: first those that have a fragility."""
        building = self.damage.building
        lots = _lots(building.groups, self.damage.each.quantities)
        lots = {name: lots[name] for name in self.damage.slots.component_states}
        priced = (
            {name for (name, _), row in self.table.items() if isinstance(row, LossFunction)} if building.bare else ()
        )
        if items := tuple(item for item in building.bare if item.component in priced):
            bare = replace(building, items=items)
            lots |= _lots(bare.groups, drawn_quantities(bare, self.damage.settings))
        return lots

    def row(self, name: str, variable: str) -> Repair | LossFunction | None:
        """The row that prices a component, if there is one that can."""
        row = self.table.get((name, variable))
        return row if isinstance(row, LossFunction) or name in self.damage.building.components else None

    def by_group(self, name: str, variable: str) -> Floats:
        """A component's consequence as an array (group, realization)."""
        row = self.row(name, variable)
        total = np.zeros((len(self.lots[name].groups), self.damage.realizations))
        if isinstance(row, LossFunction):
            self._add_function(name, variable, row, total)
        elif row:
            self.add_states(name, variable, row, [total] * self.damage.slots.component_states[name])
        return total

    def add_states(self, name: str, variable: str, repair: Repair, totals: list[Floats]) -> None:
        """Add each damage state's consequence to its own of `totals`. Each group has a deviation in each state."""
        # A row that a loss map assigns often serves curves with several numbers of states, as in Hazus.
        if any(repair.states[len(totals) :]) and repair.mapped in (None, name):
            warn(
                f"{name} has {len(totals)} damage state(s), and its repair {variable} has more. As in pelicun, the "
                "spare ones were not used. Check that the table numbers its states as the fragility does.",
                "unused-column",
            )
        lot = self.lots[name]
        factor = quantity_conversion(
            lot.unit, repair.quantity_unit, what=f"The quantity of {name} and its repair {variable}"
        )
        sizes = lot.quantities * (factor / repair.size) / lot.blocks[:, None]
        first_slots = starts(self.damage.slots.n_states)[lot.groups]
        counts = [self.damage.each.counts.T[first_slots + state] for state in range(len(totals))]
        _warn_of_unpriced(name, variable, repair, [bool(in_state.any()) for in_state in counts])
        pools_states = "states" in str(self.economies)
        for state, entry in enumerate(repair.states[: len(totals)]):
            if entry is None or not counts[state].any():
                continue
            prices = np.full((1, 1), np.interp(0.0, entry.quantities, entry.medians))
            if self.economies and len(set(entry.medians)) > 1:
                pooled = self._pooled(np.sum(counts, axis=0) if pools_states else counts[state], sizes, lot.locations)
                prices = np.interp(pooled, entry.quantities, entry.medians)
            self._add(varied(lot.keys, variable, state), counts[state], sizes, prices, entry, totals[state])

    def _pooled(self, counts: np.ndarray, sizes: Floats, locations: Ints) -> Floats:
        """The damaged quantity that sets a group's price."""
        if self.economies in ("states", "directions"):
            return (locations[:, None] == locations) @ (counts * sizes)
        return np.einsum("ij,ij->j", counts, sizes)[None]

    def _add_function(self, name: str, variable: str, function: LossFunction, total: Floats) -> None:
        lot = self.lots[name]
        damage = self.damage
        readings = Readings(damage.demands, damage.settings.stated_factor)
        what = LOSS_FUNCTION_OF + name
        numbers = [
            readings.in_own_unit(what, function.terms, function.expression, *place)
            for place in zip(lot.locations.tolist(), lot.directions.tolist(), strict=True)
        ]
        demand = read(damage.each.demands, *readings.arrays()).T[numbers]
        low, high = function.demands[0], function.demands[-1]
        outside = (np.abs(demand - np.clip(demand, low, high)) > 1e-9 * (high - low)).any(axis=0)
        if outside.any():
            warn(
                f"{what} runs from {low:g} to {high:g}, and the demand lies outside that in {outside.sum():,} "
                "realization(s), which took the loss at the nearer end. Extend the function.",
                "extrapolation",
            )
        prices = np.interp(demand, function.demands, function.medians)
        sizes = lot.quantities * quantity_in_si(lot.unit) / lot.blocks[:, None]
        if not function.family:
            total += prices * sizes * lot.blocks[:, None]
            return
        for block in range(lot.blocks.max()):
            has_block = np.repeat((lot.blocks > block).astype(np.uint8)[:, None], damage.realizations, axis=1)
            self._add(varied(lot.keys, variable, "block", block), has_block, sizes, prices, function, total)

    def _add(
        self,
        keys: Keys,
        counts: np.ndarray,
        sizes: Floats,
        prices: Floats,
        entry: StateRepair | LossFunction,
        total: Floats,
    ) -> None:
        """Add counts x sizes x prices x a random factor to `total` (group, realization).

        The kernel reads the factor from a table of quantiles. It returns the cells that it did not add, with their
        uniform deviates, and those take the exact quantile here.
        """
        from bayesfrag.damage import kernel

        law, quantiles = deviation(entry.family, entry.spread)
        arrays = [np.ascontiguousarray(values) for values in (counts, sizes, prices)]
        group, row, uniform = kernel.add_deviated(self.damage.chance.arguments, keys, *arrays, quantiles, total).T
        count, size, price = (np.broadcast_to(values, total.shape)[group, row] for values in arrays)
        total[group, row] += count * size * price * law.quantile((uniform + 0.5) / kernel.ONE)


def slot_repairs(
    damage: Damage, table: RepairTable, variable: str, *, economies: Economies
) -> Iterator[tuple[str, Ints, Floats]]:
    """For each component priced by its damage states: its slots, and their consequence as (realization, slot)."""
    pricing = Pricing(damage, table, economies)
    for name, n_states in damage.slots.component_states.items():
        if isinstance(repair := table.get((name, variable)), Repair) and repair.mapped != REPLACEMENT:
            groups = pricing.lots[name].groups
            values = np.zeros((n_states, len(groups), damage.realizations))
            pricing.add_states(name, variable, repair, list(values))
            slots = np.flatnonzero(np.isin(damage.slots.group, groups))
            yield name, slots, values.swapaxes(0, 1).reshape(len(slots), -1).T
