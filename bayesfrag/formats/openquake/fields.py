"""OpenQuake's ground-motion fields: a row for each event at each site."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import known_measure, measure_name, usual_unit
from bayesfrag.errors import InputError, warn
from bayesfrag.formats.openquake.mesh import Mesh, degrees, in_space
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.formats.vocabulary import LATITUDE, LONGITUDE, SITE
from bayesfrag.validation import Floats, Ints, check_memory, whole

_EVENT = ("event_id", "eid")
_MOST_G = 10.0
LON, LAT = ("lon", "longitude"), ("lat", "latitude")  # as OpenQuake writes them

# A row that is absent from the fields does no damage, whereas a stated 0 is raised to a curve's minIML. Both are zero
# shaking to any other use of the table, so the sign of the zero tells them apart.
ABSENT = -0.0


def _is_known_header(text: str) -> bool:
    key = cells.key(text)
    return key in _EVENT or key.startswith("gmv_") or any(each.fullmatch(key) for each in (SITE, LONGITUDE, LATITUDE))


def positions(table: Table) -> Floats:
    """Each row's place, in km from the centre of the earth."""
    return in_space(degrees(table))


def _measure_columns(table: Table, also: Collection[str]) -> dict[str, int]:
    columns = {}
    for i, header in enumerate(table.headers):
        name = cells.split_header(header)[0] if table.units[i] else header
        measure = str(measure_name(re.sub("(?i)^gmv_", "", name)))
        if name.lower().startswith("gmv_") or known_measure(header) or measure in ("MMI", *also):
            if measure in columns:
                raise InputError(f"{table.name} has two columns of {measure}. Keep one.")
            columns[measure] = i
    if not columns:
        raise InputError(f"{table.name} has no column of ground motions. Name them like gmv_PGA or gmv_SA(0.3).")
    return columns


class Fields:
    """The fields of a file, to be laid out for the sites that are needed.

    `measures` are any further columns to take, such as those of ground failure.
    """

    def __init__(
        self, fields: Source, sites: Source | Mesh, events: int | None, measures: Collection[str] = ()
    ) -> None:
        self._table = table = read_table(fields, _is_known_header)
        event = table.require(*_EVENT)
        site = SITE.require(table)
        self.mesh = Mesh.read(sites, table.key(site))
        self.names, self.positions = self.mesh.names, in_space(self.mesh.degrees)
        self._site = self.names.get_indexer(pd.Index(table.text(site), dtype=object))
        unknown = f"the site {{}} is not in {self.mesh.source}. Give the mesh of the same calculation."
        table.refuse(self._site < 0, site, unknown)
        self.event_ids, self._event = np.unique(table.values(event, default=None), return_inverse=True)
        self.n_events = self._number_of_events(events)
        twice = pd.Index(self._event * len(self.names) + self._site).duplicated()
        table.refuse(twice, site, "the site {} occurs twice in this event. Keep one row.")
        self._measures = _measure_columns(table, measures)
        used = event, site, table.find("rlzi", "rlz_id"), *self._measures.values()
        warn_unused(table, used, "Name each column of ground motions like gmv_PGA.")

    def _number_of_events(self, stated: int | None) -> int:
        name = self._table.name
        found = len(self.event_ids)
        if stated is not None:
            return whole(stated, f"{name} has {found:,} events, and events=", least=found)
        if self.event_ids[0] != 0:
            raise InputError(
                f"{name}: the events are numbered from {self.event_ids[0]:g}, and OpenQuake's start at 0, so some may "
                "be missing. Number them from 0 or, in read_portfolio, give their number with events=."
            )
        return found

    def warn_of_gaps(self, remedy: str) -> None:
        """Warn if the events' numbers show that some are not in the file."""
        if self.event_ids[-1] >= self.n_events:
            warn(
                f"{self._table.name} has {self.n_events:,} events, numbered up to {self.event_ids[-1]:,.0f}. OpenQuake "
                f"leaves out those too weak to matter, so results are given one of the rest. {remedy}",
                "data",
            )

    def at(self, sites: Ints) -> dict[str, pd.DataFrame]:
        """For each measure, an event in a row and one of these sites in a column. What is left out is `ABSENT`."""
        table = self._table
        check_memory(8.0 * len(self._measures) * self.n_events * len(sites), "The fields", "Export fewer events.")
        column = pd.Index(sites).get_indexer(pd.Index(self._site))
        is_needed = column >= 0
        if not is_needed.any():
            raise InputError(
                f"{table.name} has no shaking at any of the sites in {self.mesh.source} that have assets. Give the "
                "fields and the mesh of one calculation, and check that it covers the exposure."
            )
        frames = {}
        for measure, i in self._measures.items():
            values = table.values(i, default=None)
            table.refuse(~(values >= 0) | np.isinf(values), i, "the ground motion is {}. Give zero or more.")
            unit = table.units[i] or usual_unit(measure)
            if unit == "g" and np.quantile(values, 0.9) > _MOST_G:
                warn(
                    f"A tenth of the values of {measure} are over {_MOST_G:g} g, which is beyond any earthquake. If "
                    f"they are in another unit, state it in the header, as in '{table.headers[i]} [cm/s2]'.",
                    "unit-assumed",
                    place=table.name,
                )
            motions = np.full((self.n_events, len(sites)), ABSENT)
            motions[self._event[is_needed], column[is_needed]] = np.abs(values[is_needed])
            frames[measure] = pd.DataFrame(motions, columns=self.names[sites])
            frames[measure].attrs = {"measure": measure, "unit": unit}
        return frames
