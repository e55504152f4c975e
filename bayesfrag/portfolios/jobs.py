"""The files of an OpenQuake job, read and matched to one another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.capacity.state_names import bare_name
from bayesfrag.display import listing
from bayesfrag.errors import InputError, warn
from bayesfrag.formats.openquake.assets import Assets, read_assets
from bayesfrag.formats.openquake.consequences import exposed_per_building, read_consequences
from bayesfrag.formats.openquake.fields import Fields
from bayesfrag.formats.openquake.job import ScenarioJob
from bayesfrag.formats.openquake.mapping import read_mapping
from bayesfrag.formats.openquake.mesh import Mesh, degrees, inside
from bayesfrag.formats.openquake.nrml import FragilityModel
from bayesfrag.validation import Bools, Floats, choice

_CROSSING = 0.01  # of probability


@dataclass(frozen=True, eq=False)
class Consequence:
    """For each asset: what one of its buildings has `exposed`, and the `factors` of its damage states from 1."""

    exposed: Floats
    factors: Floats


@dataclass(frozen=True, eq=False)
class JobInputs:
    """`assets` has id, taxonomy, lon, lat, number and site, and `tags` their other columns, row by row.

    `mapping` shares each taxonomy among the classes that have `curves`.
    """

    assets: pd.DataFrame
    tags: pd.DataFrame
    mapping: pd.DataFrame
    curves: Mapping[str, Fragility]
    states: tuple[str, ...]
    motions: Mapping[str, pd.DataFrame]
    consequences: Mapping[str, Consequence]

    @classmethod
    def read(cls, job: ScenarioJob) -> "JobInputs":
        """Read all that a job names. Assets outside its region, or out of reach of its sites, are left out."""
        tables = read_assets(job.exposure)
        assets = pd.concat(map(_asset_rows, tables), ignore_index=True)
        tags = pd.concat([each.labels(each.table.find("id")) for each in tables], ignore_index=True)
        model = FragilityModel.read(job.fragility)
        is_kept = assets["number"].to_numpy() > 0
        if job.region is not None:
            is_kept &= _kept(assets, is_kept, inside(assets[["lon", "lat"]].to_numpy(), job.region), "in the region")
        fields = Fields(job.fields, _sites(job, assets[is_kept]), None, model.measures)
        distance, nearest = fields.mesh.nearest(assets[["lon", "lat"]].to_numpy())
        in_reach = f"within the asset_hazard_distance, {job.reach_km:g} km, of a site"
        is_kept &= _kept(assets, is_kept, distance <= job.reach_km, in_reach)
        motions = fields.at(np.unique(nearest[is_kept]))
        if job.stated_events not in (None, fields.n_events):
            warn(
                f"number_of_ground_motion_fields is {job.stated_events:,}, and {job.fields.name} has "
                f"{fields.n_events:,} events. As in OpenQuake, the means are over those in the file.",
                "data",
            )
        else:
            fields.warn_of_gaps("To count them, give each a row at one site that has no assets.")
        assets = assets.assign(site=fields.names[nearest])[is_kept].reset_index(drop=True)
        mapping = _mapping(job, assets["taxonomy"].unique().tolist())
        curves = {name: model.curve(name) for name in mapping["class"].unique()}
        consequences = {}
        for name, factors in read_consequences(job.consequences, model.states, job.loss_type).items():
            exposed = np.concatenate([exposed_per_building(each, name, job.loss_type, job.period) for each in tables])
            by_taxonomy = _factors_by_taxonomy(name, factors, mapping)
            consequences[name] = Consequence(exposed[is_kept], by_taxonomy.loc[assets["taxonomy"]].to_numpy())
        return cls(assets, tags[is_kept].reset_index(drop=True), mapping, curves, model.states, motions, consequences)

    def crossing_curves(self) -> list[str]:
        """The functions in which, at this shaking, a higher limit state is clearly likelier than a lower one."""
        points = np.linspace(0, 1, 101)
        levels = {(name, table.attrs["unit"]): np.quantile(table, points) for name, table in self.motions.items()}
        crossing = []
        for name, curve in self.curves.items():
            own = levels.get((str(curve.measure), curve.unit))
            if own is not None and (np.diff(special.ndtr(curve.scores(own, 0))) > _CROSSING).any():
                crossing.append(name)
        return crossing

    def with_curves(self, fragilities: Mapping[str, FragilityLike]) -> "JobInputs":
        """With other curves in place of some of the job's functions."""
        curves = dict(self.curves)
        for name, given in fragilities.items():
            choice(name, curves, "Among the fragility functions that the assets use, the ID")
            curves[name] = _in_place_of(name, as_fragility(given, f"The fragility of {name}"), curves[name])
        return replace(self, curves=curves)


def _asset_rows(assets: Assets) -> pd.DataFrame:
    table = assets.table
    lon, lat = degrees(table).T
    if assets.number_column is None:
        warn(
            "There is no column number, so each row counts as one building. Add one, or map another to it under "
            "<exposureFields>.",
            "data",
            place=table.name,
        )
    ids = table.text(table.require("id"))
    taxonomy = table.text(assets.taxonomy_column)
    return pd.DataFrame({"id": ids, "taxonomy": taxonomy, "lon": lon, "lat": lat, "number": assets.numbers})


def _kept(assets: pd.DataFrame, so_far: Bools, passes: Bools, where: str) -> Bools:
    """The assets that pass a test of their place, with a warning of those that it leaves out."""
    if not (so_far & passes).any():
        raise InputError(f"No building lies {where}. Check that the exposure and the job are of the same area.")
    if len(left_out := assets[so_far & ~passes]):
        warn(
            f"{len(left_out):,} asset(s), with {left_out['number'].sum():,.0f} buildings, do not lie {where}, and were "
            f"left out as in OpenQuake: {listing(left_out['id'], 5)}.",
            "rows-left-out",
        )
    return passes


def _sites(job: ScenarioJob, assets: pd.DataFrame) -> Path | Mesh:
    if isinstance(job.sites, Path):
        return job.sites
    if job.sites is not None:
        return Mesh.numbered("the job's sites", job.sites)
    return Mesh.numbered("the assets' own places", np.unique(assets[["lon", "lat"]].to_numpy().round(5), axis=0))


def _mapping(job: ScenarioJob, taxonomies: list[str]) -> pd.DataFrame:
    if job.mapping is None:
        return pd.DataFrame({"taxonomy": taxonomies, "class": taxonomies, "weight": 1.0})
    mapping = read_mapping(job.mapping, taxonomies, job.loss_type)
    return mapping[mapping["taxonomy"].isin(taxonomies)]


def _factors_by_taxonomy(name: str, factors: pd.DataFrame, mapping: pd.DataFrame) -> pd.DataFrame:
    """As in OpenQuake, a taxonomy has the weighted mean of the factors of the functions that it maps to."""
    rows = mapping["class"].where(mapping["class"].isin(factors.index), mapping["taxonomy"])
    if len(lacking := mapping["class"][~rows.isin(factors.index)].unique()):
        raise InputError(f"The consequence {name} has no factors for {listing(lacking)}. Add a row for each.")
    weighted = factors.loc[rows].mul(mapping["weight"].to_numpy(), axis=0)
    return weighted.groupby(mapping["taxonomy"].to_numpy()).sum()


def _in_place_of(name: str, curve: Fragility, own: Fragility) -> Fragility:
    """A curve with the damage states of the job's function and, unless it states another, its measure."""
    if curve.n_damage_states != own.n_damage_states:
        raise InputError(
            f"The job's function {name} has {own.n_damage_states} damage state(s), and the curve given for it has "
            f"{curve.n_damage_states}. Give a curve with the job's states."
        )
    pairs = zip(curve.state_names, own.state_names, strict=False)
    if any(new and bare_name(new) != bare_name(old) for new, old in pairs):
        warn(
            f"The states of the curve given for {name} are {listing(curve.state_names)}, and the job's are "
            f"{listing(own.state_names)}. They were matched in order: check that they mean the same.",
            "state-names",
        )
    if curve.measure is not None:
        return curve
    matched = curve.matched(own.measure, own.unit, what=f"The curve given for {name}", other="the job's function")
    return matched.replace(measure=own.measure)
