"""OpenQuake's exposure, joined to its ground-motion fields as a portfolio."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.openquake.document import read_xml
from bayesfrag.formats.openquake.fields import Fields, positions
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.files import first_character
from bayesfrag.formats.tables.reading import Source, is_path, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.formats.vocabulary import BUILDING_CLASS, BUILDING_COUNT, LATITUDE, LONGITUDE
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats, choice, positive

_COST_TYPES = ("aggregated", "per_asset", "per_area")
_NUMBER = ("number", "buildings", "value_number")


class _Header(NamedTuple):
    """What an exposure's XML says of its CSV."""

    assets: Source
    cost_types: dict[str, str]
    area_type: str | None
    columns: dict[str, str]  # the file's own name for each of OpenQuake's


def _header(exposure: Source) -> _Header:
    if not is_path(exposure) or first_character(exposure) != "<":
        return _Header(exposure, {}, None, {})
    root = read_xml(exposure)
    if len(files := (root.findtext(".//assets") or "").split()) != 1:
        raise InputError(f"{os.fspath(exposure)} must name one CSV file under <assets>. Gather the assets in one.")
    area = root.find(".//area")
    columns = {
        "_".join(filter(None, (field.get("type"), field.get("oq")))).removesuffix("_value"): field.get("input", "")
        for field in root.iter("field")
    }
    types = {cost.get("name", ""): cost.get("type", "") for cost in root.iter("costType")}
    return _Header(Path(exposure).parent / files[0], types, None if area is None else area.get("type"), columns)


def _known(text: str) -> bool:
    key = cells.key(text)
    concepts = (BUILDING_CLASS, BUILDING_COUNT, LONGITUDE, LATITUDE)
    return key in ("id", *_NUMBER) or any(concept.fullmatch(key) for concept in concepts)


def _number_column(table: Table) -> int | None:
    """The number of buildings: under one of OpenQuake's names, or else any other."""
    if (column := table.find(*_NUMBER)) is not None:
        return column
    column = BUILDING_COUNT.find(table, filter(table.is_numeric, range(len(table.headers))))
    if column is not None and "dwellings" in table.key(column):
        warn(
            f"{table.headers[column]!r} was taken as the number of buildings in each row. If it counts the dwellings "
            "within a building, add a column 'number'.",
            DataWarning,
            place=table.name,
        )
    return column


def read_portfolio(
    exposure: Source,
    fields: Source,
    sites: Source,
    *,
    cost: str | None = None,
    cost_type: str | None = None,
    taxonomy_mapping: Source | None = None,
    events: int | None = None,
    reach_km: float = 15.0,
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The `buildings` and `motions` that `simulate_portfolio` takes, from OpenQuake's files or from DataFrames.

    Args:
        exposure: Its CSV, or the XML that names it. Columns with no role stay, as labels.
        fields: The ground motions, by event and site.
        sites: Their mesh. An asset meets the shaking of the nearest site.
        cost: Names the column of values, by default "structural" if there is one.
        cost_type: Unless the XML says so, whether a value is "aggregated" over the row, "per_asset" or "per_area".
        taxonomy_mapping: A table that gives each taxonomy its classes.
        events: The number of events, where the file leaves out the weak ones.
        reach_km: How far, in km, an asset may lie from the nearest site.

    Returns:
        The table of buildings, and for each measure a table with a row per event and a column per site.

    Examples:
        >>> import bayesfrag as bf
        >>> assets = {"id": ["a"], "lon": [10.0], "lat": [45.0], "taxonomy": ["brick"], "number": [40]}
        >>> fields = {"event_id": [0, 1], "site_id": [0, 0], "gmv_PGA": [0.2, 0.4]}
        >>> buildings, motions = bf.formats.read_portfolio(assets, fields, {"lon": [10.01], "lat": [45.0]})
        >>> int(buildings["count"].sum()), motions["PGA"].shape
        (40, (2, 1))
    """
    from scipy.spatial import KDTree

    header = _header(exposure)
    table = read_table(header.assets, _known)
    renamed = {table.named(theirs): ours for ours, theirs in header.columns.items() if theirs in table.headers}
    table = replace(table, headers=[renamed.get(i, name) for i, name in enumerate(table.headers)])
    taxonomy, number = BUILDING_CLASS.require(table), _number_column(table)
    table.refuse(table.text(taxonomy) == "", taxonomy, "the taxonomy is blank. Name it.")
    numbers = np.ones(len(table)) if number is None else table.values(number, default=None)
    table.refuse(~(numbers > 0) | np.isinf(numbers), number, "{} is no number of buildings. Give one above zero.")
    shaking = Fields(fields, sites, events)
    distance, nearest = KDTree(shaking.positions).query(positions(table))
    if (far := distance > positive(reach_km, "reach_km")).any():
        cause = f"the nearest site is {distance[far][0]:,.1f} km away, and {far.sum():,} asset(s) have none within "
        raise table.fault(int(far.argmax()), None, f"{cause}{reach_km:g} km. Remove them, or raise reach_km.")
    worth = table.find("structural", "value_structural", "cost_structural_usd") if cost is None else table.named(cost)
    used = {table.find("id"), LONGITUDE.require(table), LATITUDE.require(table), taxonomy, number, worth}
    buildings = pd.DataFrame(
        {name: table.text(i) for i, name in enumerate(table.headers) if i not in used}, range(len(table))
    )
    buildings = buildings.rename(
        columns=lambda name: f"{name}_" if name in ("class", "site", "count", "value") else name
    )
    buildings = buildings.assign(**{"class": table.text(taxonomy)}, site=shaking.names[nearest], count=numbers)
    if worth is not None:
        buildings["value"] = _values(table, worth, numbers, header, cost_type)
    elif cost_type is not None:
        raise InputError(f"{table.name} has no column structural, to which cost_type could apply. Name one with cost=.")
    buildings = buildings if taxonomy_mapping is None else _mapped(buildings, taxonomy_mapping)
    return _in_whole_buildings(buildings), shaking.at(np.unique(nearest))


def _values(table: Table, column: int, numbers: Floats, header: _Header, given: str | None) -> Floats:
    """The value of one building in each row."""
    stated, values = header.cost_types.get(table.key(column)), table.values(column, default=None)
    table.refuse(~(values >= 0), column, "the value is {}. Give zero or more.")
    if stated and given not in (None, stated):
        raise InputError(f"The exposure states that its cost is {stated}, not {given}. Leave cost_type out.")
    if not (stated or given) and (numbers != 1).any():
        warn(
            f"{table.name}: {table.headers[column]!r} was taken as the value of all the buildings in a row. Give the "
            "exposure's XML instead, or say so with cost_type='aggregated' (or 'per_asset').",
            DataWarning,
            fixes=[Fix(keywords={"cost_type": kind}) for kind in ("aggregated", "per_asset")],
        )
    kind: str | None = choice(stated or given or "aggregated", _COST_TYPES, "The cost type")
    if kind == "per_area":
        values, kind = values * table.values(table.require("area"), default=None), header.area_type
        if kind is None and (numbers != 1).any():
            raise InputError("A cost per area needs to know whose the area is. Give the exposure's XML, which says.")
    return values if kind == "per_asset" else values / numbers


def _mapped(buildings: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Each row as its classes, with its number of buildings split among them by their weights."""
    table = read_table(source, lambda text: cells.key(text) in ("taxonomy", "conversion", "risk_id", "weight"))
    columns = table.require("taxonomy"), table.require("conversion", "risk_id"), table.find("weight")
    warn_unused(table, columns, "Keep the rows of one loss type and peril.")
    weights = table.values(columns[2], default=1.0)
    mapping = pd.DataFrame({"class": table.text(columns[0]), "_to": table.text(columns[1]), "_weight": weights})
    totals = mapping.groupby("class")["_weight"].transform("sum").to_numpy()
    table.refuse(
        (np.abs(totals - 1) > 1e-3) | (weights < 0), columns[0], "the weights of {} do not sum to 1. Correct them."
    )
    for name in set(buildings["class"].unique()) - set(mapping["class"]):
        choice(name, mapping["class"].unique(), f"In {table.name}, the taxonomy")
    joined = buildings.merge(mapping[weights > 0], on="class")
    joined["class"], joined["count"] = joined.pop("_to"), joined["count"] * joined.pop("_weight")
    return joined


def _in_whole_buildings(buildings: pd.DataFrame) -> pd.DataFrame:
    """A row of 2.4 buildings becomes 2, each of which stands for 1.2, so that every mean is kept."""
    stated = buildings["count"].to_numpy()
    count = np.maximum(stated.round(), 1).astype(np.int64)
    return buildings.assign(count=count, **({"stands_for": stated / count} if (stated != count).any() else {}))
