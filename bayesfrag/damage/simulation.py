"""Simulate a building's damage with correlated capacities."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.capacity.tabulated import TabulatedFragility
from bayesfrag.damage.building import Building
from bayesfrag.damage.chance import Chance, Cubes, numbered
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.levels import group_keys
from bayesfrag.damage.process import Process
from bayesfrag.damage.result import Damage, Realizations, Settings, checked_realizations
from bayesfrag.damage.sampler import Counts, Picks, Sampler, stream
from bayesfrag.damage.systems import p58_system
from bayesfrag.damage.tally import Runs, Slots, Tally, added
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import keeps_notices
from bayesfrag.progress import progress, tracked
from bayesfrag.provenance import versions
from bayesfrag.validation import Floats, Ints, check_memory, choice, positive, resolve_seed, whole

PARAMETERS, CHANCE, QUANTITIES, CONSEQUENCES = range(4)  # the first key of each stream
_LAST_PASS = 20
_Result = TypeVar("_Result")


def simulate(
    building: Building,
    demands: Demands,
    *,
    dependence: Dependence | Weights = "recommended",
    realizations: int = 10_000,
    seed: int | None = None,
    keep: str = "all",
    repeats: int = 1,
    incremental: bool = False,
    nondirectional: float = 1.2,
    intensity: float | None = None,
    measure: str | None = None,
    unit: str | None = None,
    threads: int | None = None,
    chunk: int | None = None,
    stratified: bool = True,
) -> Damage:
    """Draw the damage state of every block, with correlated capacities (Baker et al. 2023).

    One epsilon per block serves all its states, and the highest state reached wins. Each realization takes one draw of
    each fragility and of the weights; what was fitted jointly is drawn jointly.

    Args:
        building: The inventory and its curves, from `read_building`.
        demands: Every row of a sample is equally likely. Whole passes take the rows in turn, and the realizations left
            over take different rows at random. With `repeats`, all rows are drawn at random.
        dependence: How capacities are correlated: a Dependence, or the weights that make one.
        realizations: The number of realizations.
        seed: Repeats a run. Under one seed, two buildings share the random numbers of the demands, and of every
            component that both have at the same place.
        keep: "all", "summary" (constant memory) or "capacities" (all, and each block's capacities).
        repeats: So many realizations in a row share their draws of the fragilities and weights, so that the effect of
            those can be told from chance.
        incremental: Makes each capacity the last plus an independent lognormal step (Baker 2008).
        nondirectional: A component with no direction reads this times the larger of the two demands.
        intensity: What a collapse fragility and a hazard curve are matched to.
        measure: The measure of the intensity, such as "SA(1.0)".
        unit: The unit of the intensity, such as "g".
        threads: The number of threads. It alters no result.
        chunk: The least number of realizations that a thread takes at once. It alters no result.
        stratified: Draws the realizations as Latin hypercubes, unless there are `repeats` or fewer than 80 of them.
            They are then not independent: take errors from `Damage.estimate`.

    Returns:
        The damage, with all that went into it.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 0.5}), seed=1)
        >>> round(float(damage.damaged_blocks().mean()), 1)  # two pumps, each at its median
        1.0
    """
    intensity = None if intensity is None else float(positive(intensity, "intensity"))
    if intensity is None and (measure or unit):
        raise InputError("measure= and unit= are those of the intensity, and none was given. Give intensity= too.")
    size = checked_realizations(realizations)
    more: dict[str, Any] = {"measure": measure, "unit": unit, "stratified": bool(stratified)}
    settings = Settings(size, resolve_seed(seed), repeats, nondirectional, incremental, intensity, 0, **more)
    return run_simulation(building, demands, dependence, settings, keep, threads, chunk)


def simulate_intensities(
    building: Building,
    demands: Mapping[float, Demands],
    *,
    dependence: Dependence | Weights = "recommended",
    realizations: int = 10_000,
    seed: int | None = None,
    keep: str = "all",
    measure: str | None = None,
    unit: str | None = None,
    threads: int | None = None,
    **options: Any,
) -> dict[float, Damage]:
    """`simulate` at each intensity, rising.

    A realization takes the same draws of the fragilities and weights at every intensity, and fresh chance.

    Args:
        building: The inventory and its curves, from `read_building`.
        demands: The Demands at each intensity.
        dependence: How capacities are correlated: a Dependence, or the weights that make one.
        realizations: Their number at each intensity.
        seed: Repeats a run.
        keep: "all", "summary" or "capacities", as for `simulate`.
        measure: The measure of the intensities, such as "SA(1.0)".
        unit: The unit of the intensities, such as "g".
        threads: The number of threads. It alters no result.
        **options: `repeats`, `incremental`, `nondirectional` and `stratified`, as for `simulate`.

    Returns:
        The Damage at each intensity.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> demands = {x: bf.Demands.fixed({"PFA-0-1": 2 * x}) for x in (0.25, 1.0)}
        >>> damage = bf.simulate_intensities(building, demands, measure="PGA", unit="g", seed=1)
        >>> {x: round(float(each.damaged_blocks().mean()), 1) for x, each in damage.items()}
        {0.25: 1.0, 1.0: 2.0}
    """
    if not isinstance(demands, Mapping) or not demands:
        raise InputError("Give the demands as a mapping from intensity to Demands, such as {0.2: low, 0.6: high}.")
    for name in options:
        choice(name, ("repeats", "incremental", "nondirectional", "stratified"), "The option")
    options = {"stratified": True} | options
    levels = dict(zip(positive(list(demands), "The intensities").tolist(), demands.values(), strict=True))
    common, results = (checked_realizations(realizations), resolve_seed(seed)), {}
    for stripe, level in enumerate(tracked(sorted(levels), "Intensities")):
        settings = Settings(*common, **options, intensity=level, stripe=stripe, measure=measure, unit=unit)
        results[level] = run_simulation(building, levels[level], dependence, settings, keep, threads, None)
    return results


def prepared(building: Building, demands: Demands, dependence: Dependence | Weights) -> tuple[Building, Dependence]:
    """The building with its storeys settled, and the dependence checked against it."""
    if not isinstance(building, Building) or not isinstance(demands, Demands):
        raise InputError(
            "This takes a Building and Demands: make them with read_building(...) and read_demands(...). "
            "For several intensities, call simulate_intensities."
        )
    building, dependence = building.with_storeys(demands.storeys), as_dependence(dependence)
    if dependence.matrix is not None:
        building.correlation(dependence)
    alone = list(dict.fromkeys(i.component for i in building.items if not (i.system or p58_system(i.component))))
    by_system = [i for i, level in enumerate(dependence.levels) if "system" in level.split("+")]
    if len(building.components) > 1 and any(dependence.weights_of(name)[:, by_system].any() for name in alone):
        warn(
            f"No system is known for {', '.join(alone)}: each was taken as a system of its own. "
            "Add a System column to the inventory.",
            "data",
        )
    return building, dependence


def in_order(work: Callable[[Any], _Result], tasks: Iterable[Any], threads: int | None) -> Iterator[_Result]:
    """Each task's result in turn, from threads that never run far ahead."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    size = cores if threads is None else whole(threads, "threads")
    with ThreadPoolExecutor(size) as pool:
        running: deque[Future[_Result]] = deque()
        for task in tasks:
            running.append(pool.submit(copy_context().run, work, task))  # its warnings go where the caller's do
            if len(running) > 2 * size:
                yield running.popleft().result()
        for future in running:
            yield future.result()


@dataclass(frozen=True, eq=False)
class Run:
    """A simulation cut into batches, which give the same result in any order."""

    sampler: Sampler
    demands: Demands
    settings: Settings
    process: Process | None = None

    @cached_property
    def runs(self) -> Runs:
        """How the realizations are grouped."""
        return self.settings.runs(len(self.demands.values), int(self.sampler.n_states.sum()))

    @cached_property
    def chance(self) -> Chance:
        """The random numbers of all the realizations."""
        return self.settings.chance(self.runs.cubes)

    @cached_property
    def _last_pass(self) -> Ints:
        """The order of a sample's rows in the pass that the realizations do not complete."""
        return stream(self.settings.seed, _LAST_PASS, self.settings.stripe).permutation(len(self.demands.values))

    def sample_rows(self, rows: range) -> Ints:
        """The row of a sample of demands that each of these realizations takes."""
        size = len(self.demands.values)
        if self.settings.repeats > 1:
            return (self.chance.part(rows).uniforms(numbered(1, "row"))[:, 0] * size).astype(np.int64)
        passes, turn = np.divmod(np.arange(rows.start, rows.stop), size)
        return np.where(passes < self.settings.realizations // size, turn, self._last_pass[turn])

    def picks(self, rows: range) -> Picks:
        """The draws of the parameters in these realizations, which are the same at every intensity."""
        repeats = self.settings.repeats
        runs = range(rows.start // repeats, -(-rows.stop // repeats))
        chance = Chance.of(0, Cubes(), self.settings.seed, "parameters").part(runs)
        of_runs = self.sampler.picks(len(runs), 1, chance)
        run = np.arange(rows.start, rows.stop) // repeats - runs.start
        return {origin: draws[run] for origin, draws in of_runs.items()}

    def draw(self, rows: range, into: Realizations | None = None) -> Counts:
        """The counts of these realizations; all that they drew also goes `into` the arrays of the whole simulation."""
        counts = self.sampler.empty_counts(len(rows)) if into is None else into.counts[rows.start : rows.stop]
        step = self.sampler.batch_size
        for first in range(0, len(rows), step):
            self._draw_part(rows[first : first + step], counts[first : first + step], into)
        return counts

    def _draw_part(self, rows: range, counts: Counts, into: Realizations | None) -> None:
        at, chance, picks = slice(rows.start, rows.stop), self.chance.part(rows), self.picks(rows)
        if self.demands.spread is None:
            demands = self.demands.values[self.sample_rows(rows)]
        else:
            demands = self.demands.at(chance.normals(numbered(len(self.demands.channels), "demand")))
        wanted = into is not None and into.capacities is not None
        capacities = self.sampler.draw(demands, picks, chance, counts, capacities=wanted) if counts.size else None
        voided = self.process.apply(counts) if self.process else None
        if into is not None:
            into.demands[at], into.picks[at] = demands, np.column_stack(list(picks.values()))[:, 1:]
            if into.capacities is not None and capacities is not None:
                into.capacities[at] = capacities
            if into.voided is not None and voided is not None:
                into.voided[at] = voided


def drawn_quantities(building: Building, settings: Settings) -> Floats:
    """One draw for each uncertain group in each realization, the same at every intensity."""
    groups, laws = building.groups, building.quantity_laws()
    if not laws:
        return np.empty((settings.realizations, 0))
    chance = Chance.of(settings.realizations, settings.runs(1, 1).cubes, settings.seed, "quantities")
    uniforms = chance.uniforms(group_keys(groups)[(groups["family"] != "").to_numpy()])
    return np.column_stack([law.quantile(column) for law, column in zip(laws, uniforms.T, strict=True)])


def _room(run: Run, building: Building, capacities: bool) -> Realizations:
    sampler, size, groups = run.sampler, run.settings.realizations, run.sampler.exposure.groups
    per_block = sampler.blocks.sum(), max((f.n_limit_states for f in sampler.exposure.fragilities.values()), default=0)
    numbers = (
        len(run.demands.channels)
        + (groups["family"] != "").sum()
        + len(sampler.origins)
        + capacities * np.prod(per_block)
    )
    check_memory(
        float(size) * (sampler.empty_counts(1).nbytes + 8.0 * numbers + len(groups) * bool(run.process)),
        f"Keeping {size:,} realizations",
        "Take fewer, or keep only running summaries with keep='summary'.",
    )
    return Realizations(
        sampler.empty_counts(size),
        np.empty((size, len(run.demands.channels))),
        drawn_quantities(building, run.settings),
        np.empty((size, len(sampler.origins) - 1), dtype=np.int32),
        tuple(origin for origin, _ in sampler.origins[1:]),
        np.empty((size, *per_block)) if capacities else None,
        np.empty((size, len(groups)), dtype=bool) if run.process else None,
    )


def _check(exposure: Exposure, settings: Settings, keep: str) -> None:
    if settings.realizations % whole(settings.repeats, "repeats"):
        raise InputError(
            f"{settings.realizations} realizations are no multiple of repeats={settings.repeats}. Make them one."
        )
    for name, f in exposure.fragilities.items():
        if keep == "capacities" and (isinstance(f, TabulatedFragility) or f.limits):
            raise InputError(f"{name} is a table, or has limits on demand, so it has no capacities. Use keep='all'.")
        if settings.incremental and (f.family != "lognormal" or not f.is_parametric or (np.diff(f.median) < 0).any()):
            raise InputError(
                f"Incremental capacities need lognormal curves with rising medians, unlike {name}'s. Leave them off."
            )
    if settings.incremental and any(f.n_limit_states > 1 for f in exposure.fragilities.values()):
        warn(
            "Incremental capacities do not keep the stated curves beyond the first: medians 1 and 1.5 with beta 0.4 "
            "give a second capacity of median 1.55 and beta 0.30. Leave them off to keep the curves.",
            "data",
        )


@keeps_notices
def run_simulation(
    building: Building,
    demands: Demands,
    dependence: Dependence | Weights,
    settings: Settings,
    keep: str,
    threads: int | None,
    chunk: int | None,
    alongside: tuple[Sampler, ...] = (),
) -> Damage:
    """One simulation, from checked settings."""
    building, dependence = prepared(building, demands, dependence)
    exposure = Exposure.of(building, demands, settings.nondirectional)
    _check(exposure, settings, choice(keep, ("all", "summary", "capacities"), "keep"))
    sampler = Sampler(exposure, dependence, settings.incremental, alongside)
    slots = Slots(building.groups, sampler.n_states)
    process = Process(building.process, building.groups, slots.group, slots.state) if building.process else None
    run = Run(sampler, demands, settings, process)
    room = None if keep == "summary" else _room(run, building, keep == "capacities")
    together = -(-whole(chunk or 1, "chunk") // sampler.batch_size)

    def work(batches: list[tuple[range, int, float]]) -> list[Tally]:
        tallies = []
        for rows, *each_run in batches:
            counts = run.draw(rows, room)
            tallies += [slots.tally(counts, *each_run)] if room is None else []  # type: ignore[arg-type]
            job.advance(len(rows))
        return tallies

    batches = run.runs.batches(sampler.batch_size)
    tasks = iter(lambda: list(islice(batches, together)), [])
    with progress("Simulating", settings.realizations) as job:
        tally: Tally = reduce(added, (part for parts in in_order(work, tasks, threads) for part in parts), {})
    return Damage(building, demands, dependence, settings, room or tally, versions())
