"""Simulate a building's damage with correlated capacities."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.capacity.tabulated import TabulatedFragility
from bayesfrag.damage.building import Building
from bayesfrag.damage.chance import Chance
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.hypercubes import Cubes
from bayesfrag.damage.inspection.posterior import ChainDraws
from bayesfrag.damage.inspection.records import Inspection, Seen
from bayesfrag.damage.inspection.running import InspectedRun, LaterShock
from bayesfrag.damage.levels import group_keys
from bayesfrag.damage.matching import with_weights_by_id
from bayesfrag.damage.process import Process
from bayesfrag.damage.result import Damage, Realizations, Settings, checked_realizations
from bayesfrag.damage.run import Run
from bayesfrag.damage.sampler import Sampler
from bayesfrag.damage.systems import p58_system
from bayesfrag.damage.tally import Slots, Tally, added
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import keeps_notices
from bayesfrag.progress import progress, tracked
from bayesfrag.provenance import versions
from bayesfrag.threads import in_order
from bayesfrag.validation import Floats, check_memory, choice, instance, positive, resolve_seed, whole

PARAMETERS = 0  # the first key of the streams of random numbers that pick draws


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
    nondirectional: float | None = None,
    intensity: float | None = None,
    measure: str | None = None,
    unit: str | None = None,
    threads: int | None = None,
    chunk: int | None = None,
    stratified: bool = True,
    inspected: Inspection | None = None,
    then: Demands | None = None,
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
        nondirectional: A component with no direction reads this times the larger of the two demands. By default it is
            1.2, as in FEMA P-58, and 1.0 for an ID of Hazus.
        intensity: What a collapse fragility and a hazard curve are matched to.
        measure: The measure of the intensity, such as "SA(1.0)".
        unit: The unit of the intensity, such as "g".
        threads: The number of threads. It alters no result.
        chunk: The least number of realizations that a thread takes at once. It alters no result.
        stratified: Draws the realizations as Latin hypercubes, unless there are `repeats` or fewer than 80 of them.
            They are then not independent: take errors from `Damage.estimate`.
        inspected: What was seen after these demands, from `read_inspection`. It updates the demands, the shared terms
            and the draws of curves and weights, and the inspected blocks count as they were found.
        then: The demands of a later shock, which meets the same capacities. The result is the damage after both.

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
    settings = Settings(
        size,
        resolve_seed(seed),
        repeats,
        nondirectional=nondirectional,  # type: ignore[arg-type]  # Settings turns None into the usual factor
        incremental=incremental,
        intensity=intensity,
        measure=measure,
        unit=unit,
        stratified=bool(stratified),
    )
    return run_simulation(building, demands, dependence, settings, keep, threads, chunk, (), inspected, then)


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
    after: Demands | None = None,
    inspected: Inspection | None = None,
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
        after: The demands of an earlier shock. Each of `demands` is then a later one on the same capacities, and
            `Damage.further_blocks` gives what it adds.
        inspected: What was seen after that earlier shock.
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
    if inspected is not None and after is None:
        raise InputError("An inspection follows one shock. Give that one's demands as after=, or call simulate.")
    options = {"stratified": True, "nondirectional": None} | options
    posteriors: list[ChainDraws] = []
    levels = dict(zip(positive(list(demands), "The intensities").tolist(), demands.values(), strict=True))
    size = checked_realizations(realizations)
    seed = resolve_seed(seed)
    results = {}
    for stripe, level in enumerate(tracked(sorted(levels), "Intensities")):
        settings = Settings(size, seed, **options, intensity=level, stripe=stripe, measure=measure, unit=unit)
        first, then = (levels[level], None) if after is None else (after, levels[level])
        results[level] = run_simulation(
            building, first, dependence, settings, keep, threads, None, (), inspected, then, posteriors
        )
    return results


def prepared(building: Building, demands: Demands, dependence: Dependence | Weights) -> tuple[Building, Dependence]:
    """The building with its storeys settled, and the dependence checked against it."""
    if not isinstance(building, Building) or not isinstance(demands, Demands):
        raise InputError(
            "This takes a Building and Demands: make them with read_building(...) and read_demands(...). "
            "For several intensities, call simulate_intensities."
        )
    building = building.with_storeys(demands.storeys)
    dependence = as_dependence(dependence)
    if dependence.matrix is not None:
        building._block_correlation(dependence)
    dependence = with_weights_by_id(dependence, building.groups)
    alone = list(dict.fromkeys(i.component for i in building.items if not (i.system or p58_system(i.component))))
    by_system = [i for i, level in enumerate(dependence.levels) if "system" in level.split("+")]
    if len(building.components) > 1 and any(dependence.weights_of(name)[:, by_system].any() for name in alone):
        warn(
            f"No system is known for {', '.join(alone)}: each was taken as a system of its own. "
            "Add a System column to the inventory.",
            "data",
        )
    return building, dependence


def drawn_quantities(building: Building, settings: Settings) -> Floats:
    """One draw for each uncertain group in each realization, the same at every intensity."""
    groups = building.groups
    laws = building.quantity_laws()
    if not laws:
        return np.empty((settings.realizations, 0))
    cubes = settings.runs(1, 1).cubes if settings.stratified else Cubes()
    chance = Chance.of(settings.realizations, cubes, settings.seed, "quantities")
    uniforms = chance.uniforms(group_keys(groups)[(groups["family"] != "").to_numpy()])
    return np.column_stack([law.quantile(column) for law, column in zip(laws, uniforms.T, strict=True)])


def _allocate(run: Run, building: Building, capacities: bool, has_earlier: bool) -> Realizations:
    """The arrays that keep every realization, if they fit in memory. Only the quantities are filled in."""
    sampler = run.sampler
    size = run.settings.realizations
    groups = sampler.exposure.groups
    curves = sampler.exposure.fragilities.values()
    capacity_shape = sampler.blocks.sum(), max((curve.n_limit_states for curve in curves), default=0)

    # What one realization takes.
    n_quantities = (groups["family"] != "").sum()
    n_capacities = np.prod(capacity_shape) if capacities else 0
    n_floats = len(run.demands.channels) + n_quantities + len(sampler.origins) + n_capacities
    count_bytes = sampler.empty_counts(1).nbytes * (2 if has_earlier else 1)
    void_bytes = len(groups) if run.process else 0
    check_memory(
        float(size) * (count_bytes + 8.0 * n_floats + void_bytes),
        f"Keeping {size:,} realizations",
        "Take fewer, or keep only running summaries with keep='summary'.",
    )
    drawn_origins = sampler.origins[1:]  # the first is that of fixed values
    return Realizations(
        counts=sampler.empty_counts(size),
        demands=np.empty((size, len(run.demands.channels))),
        quantities=drawn_quantities(building, run.settings),
        picks=np.empty((size, len(drawn_origins)), dtype=np.int32),
        origins=tuple(name for name, _ in drawn_origins),
        capacities=np.empty((size, *capacity_shape)) if capacities else None,
        voided=np.empty((size, len(groups)), dtype=bool) if run.process else None,
        earlier=sampler.empty_counts(size) if has_earlier else None,
        worsened=np.empty((size, len(curves)), dtype=np.int32) if has_earlier else None,
    )


def _check(exposure: Exposure, settings: Settings, keep: str) -> None:
    if settings.realizations % whole(settings.repeats, "repeats"):
        raise InputError(
            f"{settings.realizations} realizations are not a multiple of repeats={settings.repeats}. Change one of "
            "the two."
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


def _history(
    building: Building, demands: Demands, inspected: Inspection | None, then: Demands | None
) -> tuple[Seen, LaterShock | None]:
    if inspected is not None:
        instance(inspected, Inspection, "inspected", "Read its table with read_inspection(...).")
    if then is not None:
        instance(then, Demands, "The later shock", "Read it with read_demands(...).")
    return Seen.of(inspected, building), None if then is None else LaterShock.of(then, demands)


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
    inspected: Inspection | None = None,
    then: Demands | None = None,
    posteriors: list[ChainDraws] | None = None,
) -> Damage:
    """One simulation, from checked settings. Runs that differ only in `then` may share a list of `posteriors`."""
    building, dependence = prepared(building, demands, dependence)
    exposure = Exposure.of(building, demands, settings.stated_factor)
    _check(exposure, settings, choice(keep, ("all", "summary", "capacities"), "keep"))
    sampler = Sampler(exposure, dependence, settings.incremental, alongside)
    slots = Slots(building.groups, sampler.n_states)
    process = Process(building.process, building.groups, slots.group, slots.state) if building.process else None
    seen, later = _history(building, demands, inspected, then)
    settings = replace(settings, by_chains=bool(len(seen)))
    if len(seen) or later:
        posteriors = [] if posteriors is None else posteriors
        run: Run = InspectedRun(sampler, demands, settings, process, seen=seen, later=later, posteriors=posteriors)
    else:
        run = Run(sampler, demands, settings, process)
    kept = None if keep == "summary" else _allocate(run, building, keep == "capacities", later is not None)
    effective = run.learn() if isinstance(run, InspectedRun) else None
    batches_per_task = -(-whole(chunk or 1, "chunk") // sampler.batch_size)

    def work(batches: list[tuple[range, int, float]]) -> list[Tally]:
        tallies = []
        for rows, run_size, weight in batches:
            counts = run.draw(rows, kept)
            if kept is None:
                tallies.append(slots.tally(counts, run_size, weight))
            job.advance(len(rows))
        return tallies

    batches = run.runs.batches(sampler.batch_size)
    tasks = iter(lambda: list(islice(batches, batches_per_task)), [])  # until no batch is left
    with progress("Simulating", settings.realizations) as job:
        tally: Tally = reduce(added, (part for parts in in_order(work, tasks, threads) for part in parts), {})
    return Damage(building, demands, dependence, settings, kept or tally, versions(), inspected, then, effective)
