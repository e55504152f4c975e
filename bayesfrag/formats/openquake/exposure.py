"""OpenQuake's exposure, joined to its ground-motion fields as a portfolio."""

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError
from bayesfrag.formats.openquake.assets import Assets, field_name, read_assets
from bayesfrag.formats.openquake.fields import Fields
from bayesfrag.formats.openquake.mapping import in_classes, read_mapping
from bayesfrag.formats.openquake.mesh import Mesh, degrees
from bayesfrag.formats.tables.reading import Source
from bayesfrag.validation import Ints, positive

_OWN_COLUMNS = ("class", "site", "count", "value")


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
        exposure: Its XML, or a CSV file of assets. Columns with no role stay, as labels.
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
    tables = read_assets(exposure)
    shaking = Fields(fields, sites, events)
    if events is None:
        shaking.warn_of_gaps("To count them all, give their number with events=.")
    reach = float(positive(reach_km, "reach_km"))
    nearest = np.concatenate([_nearest_sites(assets, shaking.mesh, reach) for assets in tables])
    buildings = pd.concat([_buildings(assets, cost, cost_type) for assets in tables], ignore_index=True)
    buildings.insert(list(buildings).index("count"), "site", shaking.names[nearest])
    has_buildings = buildings["count"].to_numpy() > 0
    if not has_buildings.any():
        raise InputError(f"{tables[0].table.name} has no buildings. Give their number in each row.")
    buildings = buildings[has_buildings].reset_index(drop=True)
    if taxonomy_mapping is not None:
        loss_type = field_name(cost or "structural")
        buildings = in_classes(buildings, read_mapping(taxonomy_mapping, buildings["class"].unique(), loss_type))
    return in_whole_buildings(buildings), shaking.at(np.unique(nearest[has_buildings]))


def _nearest_sites(assets: Assets, mesh: Mesh, reach_km: float) -> Ints:
    distance, nearest = mesh.nearest(degrees(assets.table))
    if (far := distance > reach_km).any():
        cause = f"the nearest site is {distance[far][0]:,.1f} km away, and {far.sum():,} asset(s) have none within "
        raise assets.table.fault(int(far.argmax()), None, f"{cause}{reach_km:g} km. Remove them, or raise reach_km.")
    return nearest


def _buildings(assets: Assets, cost: str | None, cost_type: str | None) -> pd.DataFrame:
    """Each row's labels, class and count, and the value of one of its buildings."""
    table = assets.table
    if cost is None:
        cost_column = assets.column("structural")
    else:  # a header as typed wins over OpenQuake's name for a field
        cost_column = None if table.matching(cost) else assets.column(field_name(cost))
        if cost_column is None:
            cost_column = table.named(cost)
    if cost_column is None and cost_type is not None:
        raise InputError(f"{table.name} has no column structural, to which cost_type could apply. Name one with cost=.")
    labels = assets.labels(table.find("id"), cost_column)
    buildings = labels.rename(columns={name: f"{name}_" for name in _OWN_COLUMNS})
    buildings["class"] = table.text(assets.taxonomy_column)
    buildings["count"] = assets.numbers
    if cost_column is not None:
        buildings["value"] = assets.value_of_one(cost_column, cost_type)
    return buildings


def in_whole_buildings(buildings: pd.DataFrame) -> pd.DataFrame:
    """A row of 2.4 buildings becomes 2, each of which stands for 1.2, so that every mean is kept."""
    stated = buildings["count"].to_numpy()
    count = np.maximum(stated.round(), 1).astype(np.int64)
    if (stated == count).all():
        return buildings.assign(count=count)
    return buildings.assign(count=count, stands_for=stated / count)
