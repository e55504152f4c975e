"""OpenQuake's sites, and the region that bounds its assets."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError, warn
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.files import read_bytes
from bayesfrag.formats.tables.reading import Source, is_path, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.vocabulary import LATITUDE, LONGITUDE, SITE
from bayesfrag.validation import Bools, Floats, Ints

_EARTH_KM = 6371.0
_ON_EDGE = 1e-9  # degrees


def degrees(table: Table) -> Floats:
    """Each row's longitude and latitude."""
    lon_column, lat_column = LONGITUDE.require(table), LATITUDE.require(table)
    lon = table.values(lon_column, default=None)
    lat = table.values(lat_column, default=None)
    table.refuse(np.abs(lon) > 360, lon_column, "{} is no longitude. Give it in degrees.")
    table.refuse(np.abs(lat) > 90, lat_column, "{} is no latitude. Check whether lon and lat are swapped.")
    return np.column_stack([lon, lat])


def in_space(points: Floats) -> Floats:
    """Places in degrees as vectors in km from the centre of the earth."""
    lon, lat = np.radians(points).T
    return _EARTH_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def inside(points: Floats, corners: Floats) -> Bools:
    """The points within a polygon. As in OpenQuake, one on its edge is outside."""
    if len(corners) < 3:
        raise InputError("The region has fewer than three corners. Give a polygon.")
    lat = points[:, 1]
    is_inside, is_on_edge = np.zeros((2, len(points)), dtype=bool)
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        edge = end - start
        offset = points - start
        to_the_left = edge[0] * offset[:, 1] - edge[1] * offset[:, 0]
        spans_latitude = (start[1] > lat) != (end[1] > lat)
        is_inside ^= spans_latitude & (to_the_left * edge[1] > 0)  # the edge passes east of the point
        is_beside = (offset * (points - end)).sum(axis=1) <= _ON_EDGE**2
        is_on_edge |= is_beside & (np.abs(to_the_left) <= _ON_EDGE * np.hypot(*edge))
    return is_inside & ~is_on_edge


def _is_known_header(text: str) -> bool:
    return any(concept.fullmatch(cells.key(text)) for concept in (SITE, LONGITUDE, LATITUDE))


def _has_no_header(path: str) -> bool:
    first_line = read_bytes(path, first=400).decode("utf-8-sig", "replace").strip().splitlines()[:1]
    parts = [part.strip() for line in first_line for part in line.split(",")]
    return len(parts) in (2, 3) and all(cells.number(part) is not None for part in parts)


def _table(source: Source) -> Table:
    if not (is_path(source) and _has_no_header(os.fspath(source))):
        return read_table(source, _is_known_header)
    lines = read_bytes(source).decode("utf-8-sig", "replace").strip().splitlines()
    rows = pd.DataFrame([line.split(",") for line in lines if line.strip()])
    table = read_table(rows[[0, 1]].set_axis(["lon", "lat"], axis=1), _is_known_header)
    return replace(table, name=os.fspath(source), rows=np.arange(1, len(table) + 1))


def _id_column(table: Table, key: str) -> int | None:
    """The column for sites that the fields call by this key. OpenQuake's numbers are never a site's name."""
    if key in ("site_id", "sid"):
        return table.find("site_id", "sid")
    named = table.find(key)
    return SITE.find(table) if named is None and key != "custom_site_id" else named


def _west_to_east(points: Floats) -> Ints:
    return np.lexsort((points[:, 1], points[:, 0]))


@dataclass(frozen=True, eq=False)
class Mesh:
    """The sites of a `source`, with their `names` and their places in `degrees`."""

    source: str
    names: pd.Index
    degrees: Floats

    @classmethod
    def numbered(cls, source: str, points: Floats) -> "Mesh":
        """Sites with no IDs, which OpenQuake sorts by longitude and latitude, and then numbers from 0."""
        return cls(source, pd.Index(np.arange(len(points)).astype(str), dtype=object), points[_west_to_east(points)])

    @classmethod
    def read(cls, source: "Source | Mesh", key: str) -> "Mesh":
        """The sites in a table, by the IDs that the fields use in their column `key`."""
        if isinstance(source, Mesh):
            return source
        table = _table(source)
        points = degrees(table)
        column = _id_column(table, key)
        if column is not None:
            names = pd.Index(table.text(column), dtype=object)
            table.refuse(names.duplicated(), column, "the site {} has a row already. Keep one.")
            return cls(table.name, names, points)
        mesh = cls.numbered(table.name, points)
        if is_path(source) or (mesh.degrees == points).all():
            return mesh
        warn(
            "The sites have no IDs, and were numbered from 0 in the order of their rows. OpenQuake would first sort "
            "them by longitude and latitude. Add a column site_id.",
            "data",
        )
        return replace(mesh, degrees=points)

    def nearest(self, points: Floats) -> tuple[Floats, Ints]:
        """For each point, the distance in km to the nearest site, and that site's position in the mesh."""
        from scipy.spatial import KDTree

        return KDTree(in_space(self.degrees)).query(in_space(points))  # type: ignore[no-any-return]
