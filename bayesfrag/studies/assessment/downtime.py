"""Reoccupancy and functional recovery, by handing simulated damage to the atc138 package."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.errors import InputError, warn
from bayesfrag.formats.safety import atc138_id, atc138_states, read_safety_classes
from bayesfrag.keeping import keeps_notices
from bayesfrag.progress import progress
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.consequences.repairs import VARIABLES, slot_repairs
from bayesfrag.risk.consequences.tags import counted_quantity
from bayesfrag.signatures import typed
from bayesfrag.threads import in_order
from bayesfrag.validation import Floats, Ints, non_negative, positive

# atc138 seeds NumPy globally and silences all warnings, so it gets a process of its own.
_PROCESS = Path(__file__).with_name("atc138_process.py")
_CELLS_AT_ONCE = 3_000_000  # realizations x storeys x damage states, of which atc138 holds some forty copies
_SMALLEST_BATCH = 10
_MOST_PROCESSES = 4
_DIRECTIONS = 3  # atc138 numbers the two axes 1 and 2, and gives 3 to a component that has no direction


@dataclass(frozen=True, kw_only=True)
class BuildingUse:
    """What recovery needs beyond the inventory, in feet as atc138 has it. Each storey is one tenant unit.

    Args:
        length_ft: The length of the plan, in feet.
        width_ft: Its width, in feet.
        storey_height_ft: The height of each storey, in feet.
        occupants_per_storey: The number of people on each storey.
        elevators: The number of elevators.
        replacement_days: The time to rebuild, in days.
        stairs: The number of stairs on each storey.
        entry_doors: The number of entry doors.
        bay_area_sf: The area of a structural bay, in square feet.
        occupancy: atc138's code: 1 for offices, 7 for flats.

    Examples:
        >>> import bayesfrag as bf
        >>> plan = {"length_ft": 120, "width_ft": 80, "storey_height_ft": 13}
        >>> use = bf.studies.BuildingUse(**plan, occupants_per_storey=40, elevators=2, replacement_days=600)
        >>> use.stairs, use.bay_area_sf
        (2, 900.0)
    """

    length_ft: float
    width_ft: float
    storey_height_ft: float
    occupants_per_storey: float
    elevators: int
    replacement_days: float
    stairs: int = 2
    entry_doors: int = 2
    bay_area_sf: float = 900.0
    occupancy: int = 1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            (non_negative if name in ("elevators", "stairs", "occupancy") else positive)(value, name)


def _masks_of_states(name: str, n_states: int, their_states: pd.DataFrame) -> Ints:
    """For each of our damage states, a bit mask of the atc138 states that it stands for.

    Usually they match one to one. Where atc138's states are simultaneous, we have one for each combination of them.
    """
    if n_states == len(their_states):
        return 1 << np.arange(n_states)
    if their_states["is_sim_ds"].all() and n_states == 2 ** len(their_states) - 1:
        return np.arange(1, n_states + 1)
    raise InputError(f"{name} has {n_states} damage states, and {len(their_states)} in atc138. Give it P-58's states.")


class _Handover:
    """Damage in atc138's layout: a column for each of its damage states, and storeys from 0.

    A link joins one of our slots (a damage state of a group) to one of atc138's columns. The arrays `slot`, `column`
    and `n_simultaneous` have an entry for each link; the last counts the links of its slot. The arrays `storey`,
    `direction` and `quantity` have an entry for each group.
    """

    def __init__(self, losses: Losses) -> None:
        self.losses = losses
        damage = losses.damage
        safety = read_safety_classes()
        groups = damage.building.groups
        slots = damage.slots
        self.storeys = damage.building.storeys or 1
        self.names: list[str] = []
        states: list[tuple[str, int, int, int]] = []
        links = []
        redesign = []
        for name, n_states in slots.component_states.items():
            if name not in safety:
                continue
            their_states = atc138_states(name)
            masks = _masks_of_states(name, n_states, their_states)
            first_column = len(states)
            is_own_group = (groups["component"] == name).to_numpy()
            for slot in np.flatnonzero(is_own_group[slots.group]):
                mask = masks[slots.state[slot] - 1]
                bits = np.flatnonzero((mask >> np.arange(len(their_states))) & 1)
                links += [(slot, first_column + bit, len(bits)) for bit in bits]
            states += [
                (atc138_id(name), int(state), int(substate), len(self.names))
                for state, substate in zip(their_states["ds_index"], their_states["sub_ds_index"], strict=True)
            ]
            self.names.append(name)
            redesign += (their_states["redesign"] == 1).tolist()
        if not self.names:
            raise InputError("atc138 knows none of the building's components. Recovery needs FEMA P-58 IDs.")
        exempt = (*self.names, *losses.triggers)
        priced = losses.values["component"].values.tolist()  # those with loss functions among them
        if unknown := [name for name in dict.fromkeys([*slots.component_states, *priced]) if name not in exempt]:
            warn(f"atc138 does not know {', '.join(unknown)}, so recovery leaves them out.", "rows-left-out")
        self.states = pd.DataFrame(states, columns=["comp_id", "ds_seq_id", "ds_sub_id", "component"])
        self.redesign = np.array(redesign)
        self.slot, self.column, self.n_simultaneous = np.array(links).T
        self.storey = groups["location"].clip(1, self.storeys).to_numpy() - 1
        self.direction = groups["direction"].where(groups["direction"].isin([1, 2]), _DIRECTIONS).to_numpy() - 1
        self.quantity = counted_quantity(groups, safety)
        self.population = np.zeros((self.storeys, _DIRECTIONS, len(self.names)))
        component = pd.Index(self.names).get_indexer(groups["component"])
        known = component >= 0
        np.add.at(self.population, (self.storey[known], self.direction[known], component[known]), self.quantity[known])
        self.repairs = {variable: np.zeros(damage.each.counts.shape) for variable in VARIABLES}
        for variable, values in self.repairs.items():
            for _, priced_slots, consequence in slot_repairs(
                damage, losses.table, variable, economies=losses.economies
            ):
                values[:, priced_slots] = consequence

    def _spread(self, values: Floats) -> Floats:
        """From (realization, link) to (storey, direction, realization, damage state)."""
        group = self.losses.damage.slots.group[self.slot]
        result = np.zeros((self.storeys, _DIRECTIONS, len(self.states), len(values)))
        np.add.at(result, (self.storey[group], self.direction[group], self.column), values.T)
        return result.swapaxes(2, 3)

    def simulated_damage(self, rows: np.ndarray) -> dict[str, Any]:
        """The content of simulated_damage.json. Simultaneous states share their combination's repair equally."""
        damage = self.losses.damage
        per_block = (self.quantity / damage.building.groups["blocks"].to_numpy())[damage.slots.group[self.slot]]
        damaged = self._spread(damage.each.counts[np.ix_(rows, self.slot)] * per_block)
        cost = self._spread(self.repairs["cost"][np.ix_(rows, self.slot)] / self.n_simultaneous).sum(axis=1)
        days = self._spread(self.repairs["time"][np.ix_(rows, self.slot)] / self.n_simultaneous).sum(axis=1)
        totals = self.population.sum(axis=1)[:, self.states["component"]]
        units = [
            {
                "repair_cost": cost[s],
                "worker_days": days[s],
                "qnt_damaged": damaged[s].sum(axis=0),
                "num_comps": totals[s],
            }
            for s in range(self.storeys)
        ]
        return {
            "tenant_units": units,
            "story": [{f"qnt_damaged_dir_{d + 1}": storey[d] for d in range(_DIRECTIONS)} for storey in damaged],
        }

    def consequences(self, rows: np.ndarray, use: BuildingUse, value: float) -> dict[str, Any]:
        """The content of damage_consequences.json. Engineering is the repair of states that need redesign."""
        redesign_share = self.redesign[self.column] / self.n_simultaneous
        engineering_cost = self.repairs["cost"][np.ix_(rows, self.slot)] @ redesign_share
        return {
            "repair_cost_ratio_total": self.losses.cost.values[rows] / value,
            "repair_cost_ratio_engineering": np.minimum(engineering_cost / value, 1.0),
            "simulated_replacement_time": np.where(self.losses.replaced.values[rows], use.replacement_days, np.nan),
        }

    def write_building(self, folder: Path, use: BuildingUse, value: float) -> None:
        """The files that all realizations share."""
        n = self.storeys
        area = use.length_ft * use.width_ft
        model = {
            "building_value": value,
            "num_stories": n,
            "num_entry_doors": use.entry_doors,
            "num_elevators": use.elevators,
        }
        per_storey = {
            "area_per_story_sf": area,
            "ht_per_story_ft": use.storey_height_ft,
            "struct_bay_area_per_story": use.bay_area_sf,
            "stairs_per_story": use.stairs,
            "occupants_per_story": use.occupants_per_storey,
        }
        edges = {"edge_lengths": [[use.length_ft] * n, [use.width_ft] * n]}
        _write(folder / "building_model.json", model | edges | {name: [x] * n for name, x in per_storey.items()})
        storeys = np.arange(1, n + 1)
        facade = 2 * (use.length_ft + use.width_ft) * use.storey_height_ft
        tenants = {"id": storeys, "story": storeys, "area": area, "perim_area": facade, "occupancy_id": use.occupancy}
        pd.DataFrame(tenants).to_csv(folder / "tenant_unit_list.csv", index=False)
        self.states.drop(columns="component").to_csv(folder / "comp_ds_list.csv", index=False)
        index = pd.MultiIndex.from_product([storeys, [1, 2, 3]], names=["story", "dir"])
        names = [atc138_id(name).replace(".", "_") for name in self.names]
        pd.DataFrame(self.population.reshape(_DIRECTIONS * n, -1), index, names).to_csv(folder / "comp_population.csv")

    def write_batch(self, folder: Path, rows: np.ndarray, use: BuildingUse, value: float) -> None:
        """atc138's files for the first of these realizations, and arrays of them all."""
        _write(folder / "simulated_damage.json", self.simulated_damage(rows[:1]))
        _write(folder / "damage_consequences.json", self.consequences(rows[:1], use, value))
        arrays = {f"consequences/{key}": values for key, values in self.consequences(rows, use, value).items()}
        for part, storeys in self.simulated_damage(rows).items():
            arrays |= {f"{part}/{key}": np.array([storey[key] for storey in storeys]) for key in storeys[0]}
        np.savez(folder / "batch.npz", **arrays)


def _write(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, default=np.ndarray.tolist))


def _run_atc138(folder: Path, seed: int) -> dict[str, Any]:
    run = subprocess.run(
        [sys.executable, "-P", _PROCESS, folder, str(seed)], capture_output=True, text=True, check=False
    )
    if run.returncode:
        cause = (run.stderr.strip().splitlines() or ["it was stopped"])[-1]
        raise InputError(f"atc138 could not assess this building ({cause}). Check the building's use and the options.")
    with np.load(folder / "days.npz") as days:
        return dict(days)


@typed
@keeps_notices
def recovery(losses: Losses, use: BuildingUse, *, options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """By realization: the days to `reoccupancy` and to `function`, and atc138's own `red_tag`.

    It needs the extra `recovery`.

    Args:
        losses: Of a building with FEMA P-58 IDs, with repair times in worker-days and a Replacement, whose cost is the
            building's value.
        use: The building's size and use.
        options: Those of atc138's optional_inputs.json.

    Returns:
        `reoccupancy` and `function` in days, and `red_tag`, each by realization.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["B.10.35.002"], "Location": [1], "Direction": ["1,2"], "Theta_0": [4]}
        >>> building = bf.read_building(inventory)
        >>> demands = bf.Demands.fixed({"PID-1-1": 0.2, "PID-1-2": 0.2}, units="rad")  # far past every capacity
        >>> damage = bf.simulate(building, demands, realizations=10, seed=1)
        >>> replacement = bf.risk.Replacement(cost=1e8, time=1e5)
        >>> losses = bf.risk.losses(damage, bf.formats.read_repairs("p58"), replacement=replacement)
        >>> plan = {"length_ft": 120, "width_ft": 80, "storey_height_ft": 13}
        >>> use = bf.studies.BuildingUse(**plan, occupants_per_storey=40, elevators=0, replacement_days=600)
        >>> days = bf.studies.recovery(losses, use)
        >>> float(days["red_tag"].mean()), bool((days["reoccupancy"] > 0).all())
        (1.0, True)
    """
    if losses.replacement is None or losses.time.attrs["units"] != "worker_day":
        raise InputError("Recovery needs the building's value and repair times in worker_day. Give losses(...) both.")
    handover = _Handover(losses)
    size = losses.damage.realizations
    value = losses.replacement.cost
    n_cells = size * handover.storeys * len(handover.states)
    batches = max(1, min(math.ceil(n_cells / _CELLS_AT_ONCE), size // _SMALLEST_BATCH))
    seeds = np.random.SeedSequence(losses.damage.seed).generate_state(batches)
    rows = np.arange(size)

    def assess(batch: int) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            batch_rows = np.array_split(rows, batches)[batch]
            handover.write_building(folder, use, value)
            _write(folder / "optional_inputs.json", options or {})
            handover.write_batch(folder, batch_rows, use, value)
            return _run_atc138(folder, seeds[batch])

    parts = []
    with progress("Recovery", batches) as job:
        for part in in_order(assess, range(batches), min(os.cpu_count() or 1, _MOST_PROCESSES)):
            parts.append(part)
            job.advance()
    joined = {key: np.concatenate([np.ravel(part[key]) for part in parts]) for key in parts[0]}
    days = {
        "reoccupancy": ("realization", joined["reoccupancy"], {"units": "day"}),
        "function": ("realization", joined["functional"], {"units": "day"}),
    }
    return xr.Dataset(days).assign(red_tag=("realization", joined["red_tag"] > 0))
