"""OpenQuake's ground-motion fields: a row for each event at each site, and the mesh that places the sites."""

import re

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import known_measure, measure_name, usual_unit
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.formats.vocabulary import LATITUDE, LONGITUDE, SITE
from bayesfrag.validation import Floats, Ints, check_memory, whole

_EVENT = ("event_id", "eid")
LON, LAT = ("lon", "longitude"), ("lat", "latitude")  # as OpenQuake writes them
_EARTH_KM = 6371.0


def _known(text: str) -> bool:
    key = cells.key(text)
    return key in _EVENT or key.startswith("gmv_") or any(each.fullmatch(key) for each in (SITE, LONGITUDE, LATITUDE))


def positions(table: Table) -> Floats:
    """Each row's place, in km from the centre of the earth."""
    columns = LONGITUDE.require(table), LATITUDE.require(table)
    lon, lat = (np.radians(table.values(column, default=None)) for column in columns)
    table.refuse(np.abs(lon) > 2 * np.pi, columns[0], "{} is no longitude. Give it in degrees.")
    table.refuse(np.abs(lat) > np.pi / 2, columns[1], "{} is no latitude. Check whether lon and lat are swapped.")
    return _EARTH_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _mesh_names(mesh: Table, key: str) -> int | None:
    """The mesh's column for sites that the fields call by this key. OpenQuake's numbers are never a site's name."""
    if key in ("site_id", "sid"):
        return mesh.find("site_id", "sid")
    named = mesh.find(key)
    return SITE.find(mesh) if named is None and key != "custom_site_id" else named


class Fields:
    """The fields of a file, to be laid out for the sites that are needed."""

    def __init__(self, fields: Source, sites: Source, events: int | None) -> None:
        self._table, mesh = read_table(fields, _known), read_table(sites, _known)
        table, event = self._table, self._table.require(*_EVENT)
        site = SITE.require(table)
        named = _mesh_names(mesh, table.key(site))
        self.names = pd.Index(np.arange(len(mesh)).astype(str) if named is None else mesh.text(named), dtype=object)
        mesh.refuse(self.names.duplicated(), named, "the site {} has a row already. Keep one.")
        self.positions, self._site = positions(mesh), self.names.get_indexer(pd.Index(table.text(site), dtype=object))
        table.refuse(
            self._site < 0, site, f"the site {{}} is not in {mesh.name}. Give the mesh of the same calculation."
        )
        self._event, self._events = _events(table, event, events)
        twice = pd.Index(self._event * len(self.names) + self._site).duplicated()
        table.refuse(twice, site, "the site {} occurs twice in this event. Keep one row.")
        self._measures = {
            str(measure_name(re.sub("(?i)^gmv_", "", header))): i
            for i, header in enumerate(table.headers)
            if header.lower().startswith("gmv_") or known_measure(header) or header == "MMI"
        }
        if not self._measures:
            raise InputError(f"{table.name} has no column of ground motions. Name them like gmv_PGA or gmv_SA(0.3).")
        warn_unused(
            table, [event, site, table.find("rlzi", "rlz_id"), *self._measures.values()], "Name each gmv_MEASURE."
        )

    def at(self, sites: Ints) -> dict[str, pd.DataFrame]:
        """For each measure, an event in a row and one of these sites in a column. What OpenQuake leaves out is 0."""
        check_memory(8.0 * len(self._measures) * self._events * len(sites), "The fields", "Export fewer events.")
        column = pd.Index(sites).get_indexer(pd.Index(self._site))
        frames = {}
        for measure, i in self._measures.items():
            motions, values = np.zeros((self._events, len(sites))), self._table.values(i, default=None)
            self._table.refuse(~(values >= 0) | np.isinf(values), i, "the ground motion is {}. Give zero or more.")
            motions[self._event[column >= 0], column[column >= 0]] = values[column >= 0]
            frames[measure] = pd.DataFrame(motions, columns=self.names[sites])
            frames[measure].attrs = {"measure": measure, "unit": self._table.units[i] or usual_unit(measure)}
        return frames


def _events(table: Table, column: int, stated: int | None) -> tuple[Ints, int]:
    """Each row's event, from 0, and the number of events."""
    ids, event = np.unique(table.values(column, default=None), return_inverse=True)
    if stated is not None:
        return event, whole(stated, f"{table.name} has {len(ids):,} events, and events=", least=len(ids))
    if ids[-1] - ids[0] >= len(ids):
        warn(
            f"{table.name} has {len(ids):,} events, numbered up to {ids[-1]:,.0f}. OpenQuake leaves out those too weak "
            "to matter, so results are given one of the rest. To count them all, give their number with events=.",
            DataWarning,
        )
    return event, len(ids)
