"""Run an OpenQuake damage scenario, as it stands or with shared capacity and fitted curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.capacity.fragility import FragilityLike
from bayesfrag.capacity.groups import HasGroups, named_fragilities
from bayesfrag.damage.result import Settings, checked_realizations
from bayesfrag.display import listing
from bayesfrag.errors import InputError, held_notices
from bayesfrag.formats.openquake.exposure import in_whole_buildings
from bayesfrag.formats.openquake.job import ScenarioJob, read_job
from bayesfrag.formats.openquake.mapping import in_classes
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.inference.result import Fit
from bayesfrag.keeping import keeps_notices
from bayesfrag.portfolios.jobs import JobInputs
from bayesfrag.portfolios.means import mean_damage
from bayesfrag.portfolios.results import DAMAGED, UNDAMAGED, ScenarioDamage
from bayesfrag.portfolios.simulation import between_buildings, simulated_totals
from bayesfrag.portfolios.stock import Motions, Stock
from bayesfrag.signatures import typed
from bayesfrag.studies.parts import Runner
from bayesfrag.validation import Floats, Ints, choice, resolve_seed

_STANDS_FOR = {"system": "taxonomy", "asset": "id"}  # the column of a level, unless the exposure has one of its name
_ALWAYS_KNOWN = ("all", "class", "type", "site")


def _level_labels(assets: pd.DataFrame, dependence: Dependence) -> tuple[pd.DataFrame, list[str]]:
    """The assets' labels for each level of the dependence, and a note on any level that stands for another column."""
    columns = {str(name).casefold(): name for name in assets if name not in ("lon", "lat", "number")}
    labels = pd.DataFrame(index=assets.index)
    notes = []
    for number, level in enumerate(dependence.levels[:-1]):
        if not any(table[:, number].any() for table in (dependence.weights, *dependence.by_type.values())):
            continue
        for name in (part.strip().casefold() for part in level.split("+")):
            if name in _STANDS_FOR and name not in columns:
                labels[name] = assets[_STANDS_FOR[name]]
                notes.append(f"The level {name!r} is shared by the buildings of one {_STANDS_FOR[name]}.")
            elif name not in _ALWAYS_KNOWN:
                labels[name] = assets[columns[choice(name, [*columns, "all", "class", "asset"], "The level")]]
    return labels, notes


def _asset_table(inputs: JobInputs) -> pd.DataFrame:
    """The assets with their tags. A tag that has the name of one of our columns gets a trailing underscore."""
    return inputs.assets.join(inputs.tags.rename(columns={name: f"{name}_" for name in inputs.assets}))


def _state_names(inputs: JobInputs) -> list[str]:
    """The names of the damage states in the result. One that is named like a built-in total gets a suffix."""
    return [f"{name} (state)" if name in (UNDAMAGED, DAMAGED) else name for name in inputs.states]


def _consequences_per_building(inputs: JobInputs) -> dict[str, Floats]:
    """Each consequence of one building, as (asset, damage state from 1). One named like a state gets a suffix."""
    taken = (UNDAMAGED, DAMAGED, *inputs.states)
    return {
        f"{name} (consequence)" if name in taken else name: consequence.exposed[:, None] * consequence.factors
        for name, consequence in inputs.consequences.items()
    }


def _asset_means(
    buildings_by_state: Floats, asset_of_row: Ints, states: list[str], per_building: Mapping[str, Floats]
) -> pd.DataFrame:
    """Each asset's mean number of buildings in each state, summed over its rows, and its mean consequences."""
    means = pd.DataFrame(buildings_by_state, columns=[UNDAMAGED, *states]).groupby(asset_of_row).sum()
    for name, by_state in per_building.items():
        means[name] = (means[states].to_numpy() * by_state).sum(axis=1)
    return means


def _run(
    inputs: JobInputs,
    assets: pd.DataFrame,
    dependence: Dependence,
    settings: Settings,
    runner: Runner,
    means: pd.DataFrame | None = None,
) -> ScenarioDamage:
    """Simulate the job under one dependence. The exact `means` are computed, unless they are given."""
    labels, notes = _level_labels(assets, dependence)
    rows = labels.assign(
        **{"class": assets["taxonomy"]}, site=assets["site"], count=assets["number"], _asset=assets.index
    )
    rows = in_classes(rows, inputs.mapping)
    asset_of_row = rows.pop("_asset").to_numpy()
    numbers = rows["count"].to_numpy()
    stock = Stock.of(in_whole_buildings(rows), dependence, count="count", valued=False)
    exposure, demands = stock.exposed(inputs.curves, Motions.of(inputs.motions, None, None))

    states = _state_names(inputs)
    per_building = _consequences_per_building(inputs)
    if means is None:
        buildings_by_state = mean_damage(exposure, demands.values) * numbers[:, None]
        means = _asset_means(buildings_by_state, asset_of_row, states, per_building)

    amounts = {name: (each[asset_of_row] * stock.stands_for[:, None]).ravel() for name, each in per_building.items()}
    counts, totals = simulated_totals(stock, exposure, demands, dependence, settings, amounts, runner)
    damaged = counts.sum(axis=1)
    undamaged = (numbers.sum() - damaged).clip(0)
    columns = {UNDAMAGED: undamaged, **dict(zip(states, counts.T, strict=True)), DAMAGED: damaged, **totals}
    values = xr.Dataset({name: ("realization", column) for name, column in columns.items()})
    return ScenarioDamage("", tuple(states), assets, means, values, settings.seed, notes=(*notes, *dependence.notes()))


def _notes(job: ScenarioJob, inputs: JobInputs, dependence: Dependence | None, replaced: Sequence[str]) -> list[str]:
    n_fields = len(next(iter(inputs.motions.values())))
    notes = [f"{len(inputs.assets):,} asset(s), {n_fields:,} ground-motion field(s), {job.loss_type} damage."]
    if {"injured", "fatalities"} & inputs.consequences.keys():
        notes.append(f"Occupants: {'the mean over the periods' if job.period == 'avg' else job.period}.")
    if dependence is None:
        notes.append("Buildings are independent, given the shaking.")
    else:
        weights = zip(dependence.levels, dependence.weights.mean(axis=0), strict=True)
        notes.append(f"Shares of capacity variance: {', '.join(f'{name} {share:.2g}' for name, share in weights)}.")
    if crossing := inputs.crossing_curves():
        notes.append(f"The curves of {listing(crossing)} cross at this shaking. There the highest state reached wins.")
    if replaced:
        notes.append(f"Other curves stand in place of {listing(replaced)}.")
    if job.keys_without_effect:
        notes.append(f"Keys that do not bear on this result: {listing(job.keys_without_effect, 30)}.")
    return notes


@typed
@keeps_notices
def run_portfolio(
    job: FilePath,
    *,
    by: str | Sequence[str] | None = None,
    dependence: Dependence | Weights | Fit | None = None,
    fragilities: Mapping[str, FragilityLike] | HasGroups | None = None,
    loss_type: str | None = None,
    realizations: int = 10_000,
    seed: int | None = None,
    runner: Runner | None = None,
) -> ScenarioDamage:
    """Run an OpenQuake damage scenario whose ground-motion fields are given.

    By default the buildings are independent and have the job's curves, which gives OpenQuake's answer. With
    `dependence` or `fragilities`, the result keeps that answer as its `reference`.

    Args:
        job: The job.ini.
        by: The tags to total by; by default those of the job's aggregate_by.
        dependence: Weights whose levels are "all", "taxonomy", "class" (the fragility function), "site", "asset" or
            any tag, and last "component" for each building's own part. Of three numbers, the second is the taxonomy's.
        fragilities: Curves or fits to stand in place of some functions, by ID; or a fit whose groups are such IDs.
        loss_type: The fragility model to run, where the job has several; by default the structural one.
        realizations: The number of realizations, from which the spread comes. The means are exact.
        seed: Repeats a run.
        runner: Where the work runs; by default in this process.

    Returns:
        The result. Its `damage` is the mean number of buildings in each state, `summary()` adds the consequences and
            the spread, and `by(tag)` gives the means by tag.

    Examples:
        >>> import bayesfrag as bf
        >>> town = bf.studies.run_portfolio("data/scenario/job.ini", realizations=200, seed=1)
        >>> round(float(town.damage.sum())), town.consequences
        (5200, ['losses', 'fatalities'])
    """
    settings = Settings(checked_realizations(realizations), resolve_seed(seed))
    stated = read_job(job, loss_type)
    inputs = JobInputs.read(stated)
    tags = stated.tags if by is None else (by,) if isinstance(by, str) else tuple(by)
    assets = _asset_table(inputs)
    for tag in tags:
        choice(tag, assets.columns, "In the exposure, the tag")
    curves = _by_id(fragilities)
    shared = None
    if dependence is not None:
        shared = between_buildings(as_dependence(dependence))  # type: ignore[arg-type]
    runner = runner or Runner()
    independent = as_dependence("independent")
    result = _run(inputs.with_curves(curves), assets, shared or independent, settings, runner)
    reference = None
    if shared is not None or curves:
        means = None if curves else result.means.copy()  # dependence changes the spread, and no mean
        with held_notices():  # the first run has given them
            reference = _run(inputs, assets.copy(), independent, settings, runner._within("as_openquake"), means)
    notes = (*_notes(stated, inputs, shared, list(curves)), *result.notes)
    return replace(result, title=stated.description, tags=tags, reference=reference, notes=notes)


def _by_id(fragilities: Mapping[str, FragilityLike] | HasGroups | None) -> Mapping[str, FragilityLike]:
    if fragilities is None or isinstance(fragilities, Mapping):
        return fragilities or {}
    curves = named_fragilities(fragilities)
    if None in curves:
        raise InputError("This fit has no groups to name the functions that it replaces. Give {ID: fit}.")
    return {str(name): curve for name, curve in curves.items()}
