"""Records of ground motion: a table of our own, OpenQuake's station file, or a ShakeMap's stationlist.json."""

import json
import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import measure_name, usual_unit
from bayesfrag.errors import InputError, warn
from bayesfrag.formats.survey.sites import SiteReader, open_table
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.files import first_character, read_bytes
from bayesfrag.formats.tables.reading import Source, is_path
from bayesfrag.formats.tables.table import Table

_SOUND_FLAGS = ("", "0")  # any other flag on an amplitude marks it as an outlier or as incomplete


def _number(value: object) -> float:
    """A stationlist writes a missing value as null, or as the text "null"."""
    return float(value) if isinstance(value, int | float) else np.nan


def _record(station: dict[str, Any], measure: str) -> float:
    """As in the ShakeMap itself, the greater of the horizontal components. Only intensity is taken from reports."""
    if measure == "MMI":
        return _number(station.get("intensity"))
    if station.get("station_type", "seismic") != "seismic":
        return np.nan
    amplitudes = [
        amplitude
        for channel in station.get("channels", ())
        if not str(channel.get("name", "")).upper().endswith("Z")
        for amplitude in channel.get("amplitudes", ())
        if measure_name(amplitude.get("name", "").upper()) == measure
    ]
    flags = [station.get(f"{measure.lower()}_flag"), *(amplitude.get("flag") for amplitude in amplitudes)]
    if any(str(flag or "") not in _SOUND_FLAGS for flag in flags):
        return np.nan
    if measure.lower() in station:
        return _number(station[measure.lower()])
    return max((_number(amplitude.get("value")) for amplitude in amplitudes), default=np.nan)


def _prediction(station: dict[str, Any], measure: str) -> dict[str, Any]:
    """What the ShakeMap's ground-motion model expected at a station."""
    predictions = station.get("predictions") or ()
    return next((each for each in predictions if measure_name(each.get("name", "").upper()) == measure), {})


def _station_row(feature: dict[str, Any], reader: SiteReader, measure: str) -> dict[str, float]:
    lon, lat = feature["geometry"]["coordinates"][:2]
    station = feature["properties"]
    unit, divisor = {"MMI": ("", 1), "PGV": (" [cm/s]", 1)}.get(measure, (" [g]", 100))  # accelerations come in %g
    row = {"lon": _number(lon), "lat": _number(lat), f"recorded{unit}": _record(station, measure) / divisor}
    if not reader.map:
        predicted = _prediction(station, measure)
        row[cells.split_header(reader.demand or "median").name + unit] = _number(predicted.get("value")) / divisor
    for name, column in (("ln_tau", reader.tau), ("ln_phi", reader.phi)):
        if isinstance(column, str):
            row[column] = _number(_prediction(station, measure).get(name))
    return row


def _read_station_list(name: str, reader: SiteReader, measure: str | None) -> Table:
    if measure is None:
        raise InputError(f"{name} holds several measures. Name one with --measure (measure=).")
    try:
        rows = pd.DataFrame([_station_row(each, reader, measure) for each in json.loads(read_bytes(name))["features"]])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{name} is not a ShakeMap's stationlist.json. Give that, or a table of stations.") from None
    beside_position = rows.iloc[:, 2:]  # the record, and any prediction and dispersions
    is_usable = (beside_position > 0).all(axis=1).to_numpy()
    if reader.map and len(rows):
        is_usable = is_usable & reader.map.grid.holds(rows[["lon", "lat"]].to_numpy())
    needs = "a place on the ShakeMap" if reader.map else "the model's prediction"
    if not is_usable.any():
        raise InputError(
            f"{name} has no station with both a sound record of {measure} and {needs}. Check the measure, or give "
            "the ShakeMap's grid.xml with --shakemap (shakemap=)."
        )
    if not is_usable.all():
        warn(
            f"{(~is_usable).sum():,} of {len(rows):,} entries lack a sound record of {measure} or {needs}, and were "
            "left out. Reports of felt intensity count only for MMI.",
            "rows-left-out",
            place=name,
        )
    return replace(open_table(rows[is_usable], ["recorded"]), name=name, rows=np.flatnonzero(is_usable) + 1)


def _with_openquake_records(table: Table, measure: str | None) -> Table:
    """OpenQuake's station file has the records as PGA_VALUE and so on, in its usual units."""
    by_measure = {
        measure_name(header[: -len("_VALUE")]): i for i, header in enumerate(table.headers) if header.endswith("_VALUE")
    }
    if table.find("recorded", "observed") is not None or not by_measure:
        return table
    if measure is None and len(by_measure) == 1:
        measure = next(iter(by_measure))
    if measure not in by_measure:
        raise InputError(
            f"{table.name} has records of {', '.join(map(str, by_measure))}. Give one of those as --measure."
        )
    column = by_measure[measure]
    errors = table.matching(table.headers[column].removesuffix("_VALUE") + "_LN_SIGMA")
    if errors and (uncertain := table.values(errors[0], default=0.0) > 0).any():
        warn(
            f"{uncertain.sum():,} record(s) state an error in {table.headers[errors[0]]}, and were taken as exact. "
            "Leave out those that come from reports of felt intensity.",
            "unused-column",
            place=table.name,
        )
    headers = list(table.headers)
    units = list(table.units)
    headers[column], units[column] = "recorded", usual_unit(measure)
    return replace(table, headers=headers, units=units)


def open_stations(source: Source, reader: SiteReader) -> Table:
    """A table of stations whose records stand in a column `recorded` or `observed`."""
    measure = reader.map.measure if reader.map else measure_name(reader.measure)
    if is_path(source) and first_character(source) == "{":
        return _read_station_list(os.fspath(source), reader, measure)
    table = open_table(source, ["recorded", reader.demand])
    return _with_openquake_records(table if is_path(source) else replace(table, name="The stations"), measure)
