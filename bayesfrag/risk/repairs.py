"""The cost or time of repairing each damage state, as FEMA P-58 tabulates it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayesfrag.capacity.units import conversion
from bayesfrag.damage.demands import truncated_normal
from bayesfrag.damage.result import Damage
from bayesfrag.damage.sampler import stream
from bayesfrag.damage.simulation import CONSEQUENCES
from bayesfrag.errors import InputError
from bayesfrag.validation import Floats, Ints

VARIABLES = ("cost", "time")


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
    """One component's cost or time, in `unit` per `size` `quantity_unit`; None for a state that needs no repair."""

    states: tuple[StateRepair | None, ...]
    size: float = 1.0
    quantity_unit: str = "ea"
    unit: str = ""


RepairTable = Mapping[tuple[str, str], Repair | None]  # by component and variable; None where it is incomplete


def slot_repairs(
    damage: Damage, table: RepairTable, variable: str, *, economies: bool
) -> Iterator[tuple[str, Ints, Floats]]:
    """For each component that has a row: its slots, and their cost or time as an array (realization, slot).

    Economies of scale pool floors and directions, not damage states. Each slot has a random deviation of its own.
    """
    groups, slots = damage.building.groups, damage.slots
    component_of_slot = groups["component"].to_numpy()[slots.group]
    for number, (name, n_states) in enumerate(slots.component_states.items()):
        if (repair := table.get((name, variable))) is None:
            continue
        if any(repair.states[n_states:]):
            raise InputError(
                f"{name} has {n_states} damage state(s), and its repair {variable} has more. "
                "Give a table whose states are those of the fragility."
            )
        mine = np.flatnonzero(component_of_slot == name)
        unit = groups["unit"].iloc[slots.group[mine[0]]]
        factor = conversion(unit, repair.quantity_unit, what=f"The quantity of {name} and its repair {variable}")
        values = damage.slot_quantities(mine) * (factor / repair.size)
        rng = stream(damage.seed, CONSEQUENCES, damage.settings.stripe, VARIABLES.index(variable), number)
        for state, entry in enumerate((*repair.states, *[None] * n_states)[:n_states]):
            part = values[:, state::n_states]
            if entry is None:
                part[:] = 0.0
                continue
            pooled = part.sum(axis=1, keepdims=True) if economies else np.zeros((1, 1))
            part *= np.interp(pooled, entry.quantities, entry.medians)
            if entry.family:
                z = rng.standard_normal(np.count_nonzero(part))
                part[part != 0] *= (
                    np.exp(entry.spread * z) if entry.family == "lognormal" else truncated_normal(z, entry.spread)
                )
        yield name, mine, values
