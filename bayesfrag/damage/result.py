"""The result of a simulation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.units import check_axis, measure_name, unit_name
from bayesfrag.damage.building import Building
from bayesfrag.damage.chance import Chance
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.hypercubes import Cubes
from bayesfrag.damage.inspection.records import Inspection, Seen
from bayesfrag.damage.process import VOID
from bayesfrag.damage.readings import HAZUS_FACTOR, USUAL_FACTOR
from bayesfrag.damage.sampler import Counts, starts
from bayesfrag.damage.systems import is_hazus
from bayesfrag.damage.tally import Runs, Slots, Tally, added, mean_and_error
from bayesfrag.damage.variance import VarianceSplit, split_variance
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.validation import Bools, Floats, check_memory, choice, finite, instance, whole

MOST_REALIZATIONS = 10**9


def checked_realizations(count: object) -> int:
    """A number of realizations that a simulation can get through."""
    return whole(count, "realizations", most=MOST_REALIZATIONS)


class Estimate(NamedTuple):
    """A Monte Carlo mean and its standard error."""

    value: float
    error: float


@dataclass(frozen=True)
class Settings:
    """How a simulation was run; `simulate` explains each. `stripe` numbers the intensity among several."""

    realizations: int
    seed: int
    repeats: int = 1
    nondirectional: float = 1.2
    incremental: bool = False
    intensity: float | None = None
    stripe: int = 0
    measure: str | None = None  # of the intensity
    unit: str | None = None
    stratified: bool = False
    by_chains: bool = False  # given an inspection, only whole hypercubes are independent, stratified or not
    by_library: bool = False  # `nondirectional` was not stated, so a row of Hazus takes that library's own factor

    def __post_init__(self) -> None:
        if self.nondirectional is None:
            vars(self).update(nondirectional=USUAL_FACTOR, by_library=True)
        vars(self).update(measure=measure_name(self.measure), unit=unit_name(self.unit))
        check_axis(self.measure, self.unit, "The intensity")

    @property
    def stated_factor(self) -> float | None:
        """`nondirectional` as it was given."""
        return None if self.by_library else self.nondirectional

    def runs(self, rows: int, slots: int) -> Runs:
        """How the realizations are grouped, given the rows of the demands and the slots of the counts."""
        if self.by_chains:
            return Runs(self.realizations, 1, Cubes.of(self.realizations, 1, slots))
        cubes = Cubes.of(self.realizations, rows, slots) if self.stratified and self.repeats == 1 else Cubes()
        return Runs(self.realizations, self.repeats, cubes)

    def chance(self, cubes: Cubes) -> Chance:
        """The random numbers of this intensity."""
        return Chance.of(self.realizations, cubes if self.stratified else Cubes(), self.seed, "chance", self.stripe)


@dataclass(frozen=True, eq=False)
class Realizations:
    """What each realization drew, realization first."""

    counts: Counts  # blocks in each slot
    demands: Floats
    quantities: Floats  # of the groups whose quantity is uncertain
    picks: np.ndarray  # the draw taken from each of `origins`
    origins: tuple[str, ...]
    capacities: Floats | None = None
    voided: Bools | None = None  # the groups whose damage a damage process made void
    earlier: Counts | None = None  # the counts before a later shock. `demands` then has the larger of each pair
    worsened: np.ndarray | None = None  # the blocks of each component whose state that shock changed


@dataclass(frozen=True, eq=False, repr=False)
class Damage(Warned, Shown):
    """Simulated damage, with all that went into it. `simulate` makes one.

    Attributes:
        building: The inventory and its curves.
        demands: The demands that it met.
        dependence: How its capacities were correlated.
        settings: The seed, the intensity and the other options of the run.
        kept: Every realization, or only their tally.
        versions: The versions of the libraries that made it.
        inspected: What was seen after the demands, if anything.
        then: The demands of a later shock, if any. The damage is that after both.
        effective: Given an inspection, the number of independent realizations that these are worth, at the least.
        notices: The warnings of the simulation.
        warnings: Their text.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 0.5}), seed=1)
        >>> round(damage.estimate(damage.damaged_blocks() == 2).value, 1)  # 1/4 + arcsin(0.8) / (2 pi)
        0.4
    """

    building: Building
    demands: Demands
    dependence: Dependence
    settings: Settings
    kept: Realizations | Tally
    versions: Mapping[str, str]
    inspected: Inspection | None = None
    then: Demands | None = None
    effective: float | None = None

    @property
    def realizations(self) -> int:
        """Their number."""
        return self.settings.realizations

    @property
    def seed(self) -> int:
        """The seed that repeats the run."""
        return self.settings.seed

    @property
    def each(self) -> Realizations:
        """The raw arrays of every realization."""
        if not isinstance(self.kept, Realizations):
            raise InputError("This needs each realization, and only summaries were kept. Simulate with keep='all'.")
        return self.kept

    @cached_property
    def slots(self) -> Slots:
        """What each column of the raw counts stands for."""
        groups = self.building.groups
        components = self.building.components
        states = {name: component.fragility.n_damage_states for name, component in components.items()}
        return Slots(groups, groups["component"].map(states).to_numpy(np.int64))

    @cached_property
    def _tally(self) -> Tally:
        if not isinstance(self.kept, Realizations):
            return self.kept
        counts = self.kept.counts
        batches = self._runs.batches(2**20 // max(counts.shape[1], 1))
        return reduce(added, (self.slots.tally(counts[rows.start : rows.stop], n, w) for rows, n, w in batches))

    @cached_property
    def _runs(self) -> Runs:
        return self.settings.runs(len(self.demands.values), len(self.slots.group))

    @cached_property
    def chance(self) -> Chance:
        """The simulation's random numbers, from which its consequences draw too."""
        return self.settings.chance(self._runs.cubes)

    def _estimates(self, name: str) -> tuple[Floats, Floats]:
        mean, error = mean_and_error(self._tally[name], self._runs.number)
        return mean, self._runs.floored(error, (mean > 1e-12) & (mean < 1 - 1e-12))

    def _chosen(self, components: str | Iterable[str] | None) -> np.ndarray:
        names = [components] if isinstance(components, str) else components
        there = self.slots.component_states
        chosen = there if names is None else [choice(name, there, "The component") for name in names]
        return self.building.groups["component"].isin(list(chosen)).to_numpy()

    def _group_coords(self, chosen: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
        groups = self.building.groups[chosen].reset_index()
        names = ("group", "component", "location", "direction", "system", "unit")
        return {name: ("group", np.array(groups[name].tolist())) for name in names}

    def group_quantities(self, groups: ArrayLike) -> Floats:
        """The whole quantity of these groups, as an array (realization, group).

        Args:
            groups: Positions in `building.groups`, from 0.
        """
        frame = self.building.groups
        index = np.asarray(groups)
        uncertain = (frame["family"] != "").to_numpy()
        whole_quantity = np.tile(frame["quantity"].to_numpy(float)[index], (self.realizations, 1))
        drawn_column = np.cumsum(uncertain) - 1  # of each uncertain group, among the quantities that were drawn
        is_drawn = uncertain[index]
        whole_quantity[:, is_drawn] = self.each.quantities[:, drawn_column[index][is_drawn]]
        return whole_quantity

    def slot_quantities(self, slots: ArrayLike) -> Floats:
        """The damaged quantity in these slots, as an array (realization, slot).

        Args:
            slots: Columns of the raw counts, from 0.
        """
        group = self.slots.group[np.asarray(slots)]
        per_block = self.group_quantities(group) / self.building.groups["blocks"].to_numpy()[group]
        return self.each.counts[:, np.asarray(slots)] * per_block

    def blocks(self, components: str | Iterable[str] | None = None) -> xr.DataArray:
        """The number of blocks by realization, group and damage_state (0 is undamaged).

        Args:
            components: The ID of one component or of several; by default all.
        """
        chosen = self._chosen(components)
        slots = self.slots
        shape = self.realizations, chosen.sum(), slots.n_states[chosen].max(initial=0) + 1
        check_memory(16.0 * np.prod(shape), "The array", "Ask for some components at a time.")
        values = np.zeros(shape, dtype=np.int32)
        mine = chosen[slots.group]
        values[:, (np.cumsum(chosen) - 1)[slots.group[mine]], slots.state[mine]] = self.each.counts[:, mine]
        values[..., 0] = self.building.groups["blocks"].to_numpy()[chosen] - values.sum(axis=2)
        coords = self._group_coords(chosen) | {"damage_state": np.arange(shape[2])}
        return xr.DataArray(values, coords, ("realization", "group", "damage_state"), "blocks")

    def quantity(self, components: str | Iterable[str] | None = None) -> xr.DataArray:
        """The quantity by realization, group and damage_state, in each group's `unit`.

        Args:
            components: The ID of one component or of several; by default all.
        """
        blocks = self.blocks(components)
        group = blocks["group"].values
        per_block = self.group_quantities(group) / self.building.groups["blocks"].to_numpy()[group]
        return (blocks * per_block[..., None]).rename("quantity")

    def capacities(self) -> xr.DataArray:
        """Each block's capacity by realization, block and limit state, in the unit of the demands."""
        if self.each.capacities is None:
            raise InputError("The capacities were not kept. Simulate with keep='capacities'.")
        blocks = self.building.blocks()
        coords = {name: ("block", np.array(blocks[name].tolist())) for name in blocks.columns}
        states = {"state": np.arange(self.each.capacities.shape[2]) + 1}
        return xr.DataArray(self.each.capacities, coords | states, ("realization", "block", "state"), "capacity")

    def damaged_blocks(self, components: str | Iterable[str] | None = None, *, state: int = 1) -> xr.DataArray:
        """The number of blocks in this damage state or a higher one, in each realization.

        Args:
            components: The ID of one component or of several; by default all.
            state: The lowest damage state that counts, from 1.
        """
        return self._at_least(self.each.counts, components, state)

    def further_blocks(
        self, components: str | Iterable[str] | None = None, *, state: int | None = None
    ) -> xr.DataArray:
        """The number of blocks that the later shock damaged or damaged further, in each realization.

        Args:
            components: The ID of one component or of several; by default all.
            state: Counts only those that it brought to this damage state or a higher one, from a lower.
        """
        if self.each.earlier is None or self.each.worsened is None:
            raise InputError("This damage has no later shock. Simulate with then=, or after= for several intensities.")
        if state is not None:
            return self.damaged_blocks(components, state=state) - self._at_least(self.each.earlier, components, state)
        names = self.building.groups["component"]
        chosen = np.isin(names.unique(), names[self._chosen(components)])
        return xr.DataArray(
            self.each.worsened[:, chosen].sum(axis=1, dtype=np.int64), dims="realization", name="blocks"
        )

    def _at_least(self, counts: Counts, components: str | Iterable[str] | None, state: int) -> xr.DataArray:
        mine = self._chosen(components)[self.slots.group] & (self.slots.state >= whole(state, "state"))
        return xr.DataArray(counts.sum(axis=1, where=mine, dtype=np.int64), dims="realization", name="blocks")

    @cached_property
    def _seen(self) -> Seen:
        return Seen.of(self.inspected, self.building)

    def history(self) -> list[str]:
        """What the damage is given, in words; nothing for a plain simulation."""
        notes = []
        if len(self._seen):
            damaged = self._seen.count[self._seen.lowest > 0].sum()
            notes.append(
                f"Given an inspection of {self._seen.count.sum():,} blocks, of which {damaged:,} were damaged. The "
                f"realizations are worth about {self.effective:,.0f} independent ones."
            )
        if self.then is not None:
            notes.append(
                "This is the damage after a later shock too. Capacities do not degrade in this model, so it "
                "understates the damage where the first shock weakened a component."
            )
        return notes

    def voided(self) -> xr.DataArray:
        """Whether a damage process made the damage void, by realization and group. Void blocks count as in state 0."""
        every = self._chosen(None)
        values = np.zeros((self.realizations, len(every)), dtype=bool) if self.each.voided is None else self.each.voided
        return xr.DataArray(values, self._group_coords(every), ("realization", "group"), "voided")

    def count_distribution(self) -> xr.Dataset:
        """The `probability` of each number of damaged blocks, with its Monte Carlo `error`."""
        mean, error = self._estimates("damaged")
        return xr.Dataset({"probability": ("count", mean), "error": ("count", error)}, {"count": np.arange(len(mean))})

    def _by_state(self, name: str, n_states: np.ndarray, dim: str, coords: Mapping) -> xr.Dataset:
        """One summary of the tally as tables (`dim`, damage state), with NaN for the states that a row lacks."""
        row = np.repeat(np.arange(len(n_states)), n_states + 1)
        state = np.arange(len(row)) - starts(n_states + 1)[row]
        shape = len(n_states), n_states.max(initial=0) + 1
        probability = np.full(shape, np.nan)
        error = np.full(shape, np.nan)
        probability[row, state], error[row, state] = self._estimates(name)
        probability[:, 0] = np.maximum(1 - probability[:, 0], 0)  # there the tally holds the share damaged
        dims = (dim, "damage_state")
        variables = {"probability": (dims, probability), "error": (dims, error)}
        return xr.Dataset(variables, {**coords, "damage_state": np.arange(shape[1])})

    def group_probabilities(self) -> xr.Dataset:
        """The `probability` that a block of each group is in each damage state, with its `error`."""
        return self._by_state("groups", self.slots.n_states, "group", self._group_coords(self._chosen(None)))

    def component_probabilities(self) -> xr.Dataset:
        """The mean share of each component's quantity in each damage state, as `probability`, with its `error`."""
        states = self.slots.component_states
        return self._by_state(
            "components", np.array(list(states.values()), dtype=np.int64), "component", {"component": list(states)}
        )

    def runs(self, values: ArrayLike) -> Floats:
        """One value per realization, as an array (run, repeat); the realizations of a run share their parameters.

        Args:
            values: One number for each realization.
        """
        array = finite(values, "values")
        if array.shape != (self.realizations,):
            raise InputError(
                f"The values have shape {array.shape}. Give one for each of {self.realizations} realizations."
            )
        return array.reshape(-1, self.settings.repeats)

    def estimate(self, values: ArrayLike) -> Estimate:
        """The mean of one value per realization, or the probability of an event, with its Monte Carlo error.

        Args:
            values: A number, or yes or no, for each realization. The mean is in their unit.
        """
        return Estimate(*self._runs.estimate(self.runs(values).ravel()))

    @keeps_notices
    def variance_split(self, values: ArrayLike) -> VarianceSplit:
        """The variance of one value per realization, split into uncertain parameters and chance.

        It is a one-way analysis of variance over runs that share their parameters, so it needs `repeats`. The
        estimate for the parameters is unbiased, and so may fall a little below zero. The result is a Series, whose
        `error` holds each part's Monte Carlo error.

        Args:
            values: One number for each realization. The variance is in the square of their unit.
        """
        runs = self.runs(values)
        if min(runs.shape) < 2:
            raise InputError(
                "Splitting the variance needs several realizations for each draw. Simulate with repeats=100."
            )
        split = split_variance(runs)
        if split.is_noisy:
            warn(
                f"Monte Carlo noise dominates the variance due to the parameters: {split['parameters']:.3g}, with an "
                f"error of {split.error['parameters']:.2g}. Simulate more realizations, with more repeats.",
                "monte-carlo-noise",
            )
        return split

    def summary(self) -> pd.DataFrame:
        """The mean share of each component's quantity in each damage state."""
        return (
            self.component_probabilities()["probability"]
            .to_pandas()
            .rename(columns="DS{}".format)
            .rename_axis(columns=None)
        )

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        pmf, _ = self._estimates("damaged")
        counts = (
            f"Damaged blocks: mean {pmf @ np.arange(len(pmf)):.4g} of {len(pmf) - 1:,}; "
            f"none with probability {pmf[0]:.3g}."
        )
        heading = f"Damage in {self.realizations:,} realizations, seed {self.seed}: mean share in each damage state"
        notes = [counts, *self.history(), *self.dependence.notes()]
        if self.building.left_out:
            notes.append(f"The damage leaves out {self.building.left_out_text()}.")
        if self.settings.by_library and any(map(is_hazus, self.building.components)):
            notes.append(f"Following Hazus, its curves read the larger direction's demand times {HAZUS_FACTOR}.")
        if any(rule.outcome == VOID for rule in self.building.process):
            notes.append("DS0 includes the realizations in which the damage process made a component's damage void.")
        return heading, self.summary().round(4), notes


def as_damage(damage: object) -> Damage:
    """The damage, checked to be one."""
    return instance(damage, Damage, "The damage", "Give what simulate(...) returns.")
