"""The USGS ShakeMap's grid.xml and uncertainty.xml."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads each of its parts on first use

from bayesfrag.capacity.units import conversion, measure_name, usual_unit
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.openquake.document import read_xml
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.validation import Bools, Floats, floats

_UNITS = {"pctg": "%g", "cms": "cm/s"}


def _measure(field: str) -> str | None:
    """PSA03 is SA(0.3), and PSA015 is SA(0.15): the first digit is the whole seconds."""
    if re.fullmatch(r"PSA[0-9]{2,}", field):
        return f"SA({float(f'{field[3]}.{field[4:]}')})"
    return field if field in ("PGA", "PGV", "MMI") else None


def _numbers(text: str, name: str) -> Floats:
    """Read in pieces, as a great earthquake's grid holds tens of millions."""
    pieces = re.finditer(r"(?s).{1,100000}\S*", text)
    return np.concatenate([np.empty(0), *(floats(piece[0].split(), name) for piece in pieces)])


def _is_unobserved(root: Any) -> bool:
    """Version 4 counts its stations and reports in the event, and version 3.5 in each measure's uncertainty."""
    event = next(root.iter("event"), root)
    if event.get("seismic_stations") is not None:
        return bool(event.get("seismic_stations") == event.get("intensity_observations", "0") == "0")
    stations = [each.get("numsta", "").strip() for each in root.iter("event_specific_uncertainty")]
    return root.get("shakemap_event_type") == "SCENARIO" or (bool(stations) and set(stations) <= {"", "0"})


@dataclass(frozen=True, eq=False)
class ShakeMapGrid:
    """A file's fields by name, each as an array (lon, lat) on rising axes.

    `event` is the earthquake's ID, if stated. `unobserved` is True if the file says that no record or report was used.
    """

    name: str
    lon: Floats
    lat: Floats
    fields: dict[str, Floats]
    units: dict[str, str]
    event: str | None
    unobserved: bool

    @classmethod
    def read(cls, path: FilePath) -> "ShakeMapGrid":
        """The grid in a file."""
        if (name := os.fspath(path)).lower().endswith((".zip", ".gz")):
            raise InputError(f"{name} is an archive. Unpack it, and give the XML file in it.")
        root = read_xml(path)
        described = list(root.iter("grid_field"))
        index = floats([field.get("index", "0") for field in described], f"{name}: the index of a grid_field")
        units = {described[i].get("name", "").upper(): described[i].get("units", "") for i in np.argsort(index)}
        values = _numbers(root.findtext(".//grid_data") or "", f"{name}: grid_data")
        if not {"LON", "LAT"} <= units.keys() or not values.size:
            raise InputError(f"{name} has no grid_data with LON and LAT. Give a ShakeMap's grid.xml.")
        broken = InputError(f"{name}: grid_data is not a whole grid of {len(units)} fields. Download it again.")
        if values.size % len(units):
            raise broken
        columns = dict(zip(units, values.reshape(-1, len(units)).T, strict=True))
        west = columns["LON"][0] - 90  # so that a grid across the date line stays in one piece
        lon, i = np.unique((columns["LON"] - west) % 360 + west, return_inverse=True)
        lat, j = np.unique(columns["LAT"], return_inverse=True)
        node = i * len(lat) + j
        has_each_node_once = len(node) == len(np.unique(node)) == len(lon) * len(lat)
        if min(len(lon), len(lat)) < 2 or not has_each_node_once:
            raise broken
        order = np.argsort(node)
        fields = {key: column[order].reshape(len(lon), len(lat)) for key, column in columns.items()}
        return cls(name, lon, lat, fields, units, root.get("event_id"), _is_unobserved(root))

    def _wrapped(self, degrees: Floats) -> Floats:
        """The points, with their longitudes shifted by whole turns into the grid's own range."""
        west = self.lon[0] - 1
        return np.column_stack([(degrees[:, 0] - west) % 360 + west, degrees[:, 1]])

    def holds(self, degrees: Floats) -> Bools:
        """The points that lie on the grid."""
        points = self._wrapped(degrees)
        low = (self.lon[0], self.lat[0])
        high = (self.lon[-1], self.lat[-1])
        return np.asarray(((points >= np.subtract(low, 1e-9)) & (points <= np.add(high, 1e-9))).all(axis=1))

    def between(self, values: Floats, degrees: Floats) -> Floats:
        """Bilinear interpolation, at points that the grid holds."""
        linear = scipy.interpolate.RegularGridInterpolator(
            (self.lon, self.lat), values, bounds_error=False, fill_value=None
        )
        return linear(self._wrapped(degrees))

    def touches(self, nodes: Bools, degrees: Floats) -> Bools:
        """The points whose interpolation would draw on any of these `nodes`."""
        return self.between(nodes.astype(float), degrees) > 1e-9


def _field_of(grid: ShakeMapGrid, measure: str | None) -> tuple[str, str]:
    """The measure that is asked for, or else the grid's only one, and the name of its field."""
    fields = {known: field for field in grid.fields if (known := _measure(field))}
    if not fields:
        raise InputError(f"{grid.name} holds no ground motion. Give the ShakeMap's grid.xml as --shakemap.")
    recorded = [name for name in fields if name != "MMI"] or list(fields)
    if measure is None and len(recorded) == 1:
        measure = recorded[0]
    measure = measure and (_measure(measure.upper()) or measure_name(measure))
    if measure is None or measure not in fields:
        lacking = f", and not {measure}" if measure else ""
        raise InputError(f"{grid.name} holds {', '.join(fields)}{lacking}. Name one with --measure (measure=).")
    return measure, fields[measure]


def _settle_unit(grid: ShakeMapGrid, field: str, unit: str | None) -> None:
    if field == "MMI" and unit is not None:
        raise InputError(f"MMI has no unit, so it cannot be given in {unit}. Leave the unit out.")
    if field != "MMI" and not grid.units[field].strip():
        usual = "cm/s" if field == "PGV" else "%g"
        warn(
            f"{grid.name} states no unit for {field}, which was taken to be in {usual}, as in every ShakeMap. "
            "Check the values, and state the unit in its grid_field.",
            "unit-assumed",
        )
        grid.units[field] = usual


@dataclass(frozen=True, eq=False)
class ShakeMap:
    """One `measure` of a ShakeMap. `spread` is the grid that holds the dispersion of its logarithm, if any does."""

    grid: ShakeMapGrid
    spread: ShakeMapGrid | None
    field: str
    measure: str
    unit: str | None

    @classmethod
    def read(cls, path: FilePath, uncertainty: FilePath | None, measure: str | None, unit: str | None) -> "ShakeMap":
        """The `measure` in a grid.xml, in `unit` (g or cm/s by default)."""
        grid = ShakeMapGrid.read(path)
        measure, field = _field_of(grid, measure)
        spread = grid if uncertainty is None else ShakeMapGrid.read(uncertainty)
        if uncertainty is not None and f"STD{field}" not in spread.fields:
            raise InputError(f"{spread.name} has no field STD{field}. Give the ShakeMap's uncertainty.xml.")
        if grid.event and spread.event and grid.event != spread.event:
            warn(
                f"{grid.name} is of the event {grid.event!r}, and {spread.name} of {spread.event!r}. Check that both "
                "belong to one ShakeMap.",
                DataWarning,
            )
        _settle_unit(grid, field, unit)
        return cls(
            grid, spread if f"STD{field}" in spread.fields else None, field, measure, unit or usual_unit(measure)
        )

    def median(self, degrees: Floats) -> Floats:
        """Interpolated in logs; zero next to a node that has no positive value."""
        stated = self.grid.units[self.field]
        values = self.grid.fields[self.field]
        what = f"{self.grid.name}, {self.field}"
        factor = 1.0 if self.unit is None else conversion(_UNITS.get(stated, stated), self.unit, what=what)
        median = np.exp(self.grid.between(np.log(np.where(values > 0, values, 1.0)), degrees))
        return np.where(self.grid.touches(~(values > 0), degrees), 0.0, factor * median)

    def dispersion(self, degrees: Floats) -> Floats | None:
        """The standard deviation of the natural logarithm, which has no unit; NaN next to a node that has none."""
        if self.spread is None:
            return None
        values = self.spread.fields[f"STD{self.field}"]
        dispersion = self.spread.between(np.where(values >= 0, values, 0.0), degrees)
        if self.field == "MMI":  # its deviation is stated in degrees of intensity, and not in logs
            dispersion = dispersion / np.maximum(self.median(degrees), 1.0)
        return np.where(self.spread.touches(~(values >= 0), degrees), np.nan, dispersion)
