"""Read a damage survey with positions, and what is known of the shaking."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np

from bayesfrag.capacity.state_names import checked_state_names, padded_names
from bayesfrag.errors import DataWarning, InputError, gathered_notices, warn
from bayesfrag.evidence.kinds import MOST_STATES
from bayesfrag.evidence.sites import UNINSPECTED, DamageSurvey, Shaking, Sites
from bayesfrag.evidence.state_titles import names_in_plan
from bayesfrag.formats.observations.draft import plan_states
from bayesfrag.formats.survey import columns, site_checks
from bayesfrag.formats.survey.sites import Roles, SiteReader, intensities, length_unit, name_key, open_table
from bayesfrag.formats.survey.stations import open_stations
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.conditions import rows_where
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.formats.tables.reading import Source
from bayesfrag.formats.tables.table import Table
from bayesfrag.validation import choice, positive, whole

_SHORTEST_RANGE = 0.5  # km; a shorter one may be in degrees
_LONGEST_RANGE = 500.0  # km; a longer one is taken to be in metres
_Keywords = ParamSpec("_Keywords")


def _keeping_notices(read: Callable[_Keywords, DamageSurvey]) -> Callable[_Keywords, DamageSurvey]:
    """A reader whose survey keeps the warnings of reading it."""

    @wraps(read)
    def reader(*arguments: _Keywords.args, **keywords: _Keywords.kwargs) -> DamageSurvey:
        with gathered_notices() as notices:
            survey = read(*arguments, **keywords)
        return replace(survey, plan=survey.plan and survey.plan.having(notices), notices=tuple(notices))

    return reader


def _absolute(path: FilePath | None) -> str | None:
    return None if path is None else os.fspath(Path(path).absolute())


def _site_reader(shakemap: FilePath | None, uncertainty: FilePath | None, **keywords: Any) -> SiteReader:
    """Paths are made absolute, as a fit keeps them to read further points."""
    return SiteReader(**keywords, shakemap=_absolute(shakemap), uncertainty=_absolute(uncertainty))


def _shaking(reader: SiteReader, range: float, stations: Source, geographic: bool | None) -> tuple[Shaking, list[str]]:
    if (reach := positive(range, "range")).shape or reach > _LONGEST_RANGE:
        raise InputError(f"The range is {range}, which looks like metres. Give one number in km, such as 12.")
    if reach < _SHORTEST_RANGE:
        warn(
            f"The range is {range} km, so that hardly any buildings share their shaking. If it is in degrees, give it "
            "in km, at 111 km a degree.",
            DataWarning,
        )
    if stations is None:
        none = np.empty(0)
        nowhere = Sites(np.empty((0, 2)), bool(geographic), none, none, none, np.empty(0, dtype=np.int64))
        return Shaking(float(reach), nowhere, none, asdict(reader)), []
    if reader.map and not reader.map.grid.unobserved:
        warn(
            "A ShakeMap already holds its own stations' records. Give only stations that it did not use, or they "
            "count twice.",
            "counted-twice",
        )
    whole_table = open_stations(stations, reader)
    recorded = whole_table.require("recorded", "observed")
    roles = reader.roles(whole_table, [recorded], geographic=geographic) | {"recorded": recorded}
    table = columns.complete(whole_table, roles)
    sites = reader.sites(table, roles, widest=np.inf)
    records, _ = intensities(table, recorded, sites.unit)
    shaking = Shaking(float(reach), replace(sites, labels={}), records, asdict(reader))
    site_checks.check_records(shaking)
    return shaking, [columns.plan(table, len(whole_table), roles, set(), "stations").sentence(), *table.notes]


def read_shaking(
    *,
    range: float,
    tau: float | str | None = None,
    phi: float | str | None = None,
    demand: str | None = None,
    stations: Source = None,
    shakemap: FilePath | None = None,
    uncertainty: FilePath | None = None,
    measure: str | None = None,
    unit: str | None = None,
) -> Shaking:
    """A scenario's field of shaking, for `ground_motions` and for portfolios.

    Args:
        range: The distance in km at which the within-event correlation exp(-3 h / range) has fallen to 0.05.
        tau: The model's dispersion of ln(intensity) between events: a number or a column.
        phi: That within an event: a number or a column.
        demand: The column that holds the model's median, in the tables of stations and points.
        stations: A table with positions, the model's median and `recorded`; OpenQuake's station file; or a ShakeMap's
            stationlist.json.
        shakemap: A grid.xml, which gives the medians instead.
        uncertainty: Its uncertainty.xml, which gives their dispersion.
        measure: The measure of intensity, such as "PGA". It picks one of a ShakeMap's.
        unit: The unit of the intensities, if the tables do not state it.

    Returns:
        The field.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.read_shaking(tau=0.35, phi=0.6, range=12)
        Shaking correlated over 12 km, recorded at 0 station(s)
    """
    reader = _site_reader(shakemap, uncertainty, demand=demand, tau=tau, phi=phi, measure=measure, unit=unit)
    shaking, _ = _shaking(reader, range, stations, None)
    return shaking


def _notes_on_map(reader: SiteReader, shakemap: FilePath | None, roles: Roles, sites: Sites) -> list[str]:
    notes = []
    if reader.map:
        axis = f"{sites.measure} in {sites.unit}" if sites.unit else sites.measure
        spread = f", and the dispersion from {Path(reader.map.spread.name).name}" if reader.map.spread else ""
        notes.append(f"{shakemap}: medians of {axis}{spread if reader.phi is None else ''}.")
        if reader.tau is None and "tau" not in roles:
            notes.append("With no --tau, the intervals allow for no error that is common to the whole ShakeMap.")
    return notes


@_keeping_notices
def read_survey(
    source: Source,
    *,
    range: float,
    tau: float | str | None = None,
    phi: float | str | None = None,
    demand: str | None = None,
    state: str | None = None,
    states: str | Sequence[str] | None = None,
    by: str | None = None,
    level: str | None = None,
    count: str | None = None,
    stations: Source = None,
    shakemap: FilePath | None = None,
    uncertainty: FilePath | None = None,
    measure: str | None = None,
    unit: str | None = None,
    n_states: int | None = None,
    where: Mapping[str, object] | Sequence[str] | None = None,
    missing: Sequence[object] = (),
    sheet: str | None = None,
    skip_rows: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> DamageSurvey:
    """Buildings after one earthquake, from a file or a DataFrame, with `lon, lat` in degrees or `x, y` in km.

    Args:
        source: A path, a DataFrame or a mapping of columns.
        range: The distance in km at which the within-event correlation exp(-3 h / range) has fallen to 0.05.
        tau: The model's dispersion of ln(intensity) between events: a number or a column.
        phi: That within an event: a number or a column.
        demand: The column that holds a ground-motion model's median.
        state: The column of the damage found: 0 for none, and blank where not inspected.
        states: The names in that column, in rising order from the undamaged. Usual words such as "moderate" need none.
        by: The column of classes.
        level: The column of the groups that share capacity.
        count: The column of each row's number of buildings.
        stations: A table with positions, the model's median and `recorded`; OpenQuake's station file; or a ShakeMap's
            stationlist.json.
        shakemap: A grid.xml, which gives the medians instead.
        uncertainty: Its uncertainty.xml, which gives their dispersion.
        measure: The measure of intensity, such as "PGA". It picks one of a ShakeMap's.
        unit: The unit of the intensities, if the table does not state it. Nothing is converted.
        n_states: The number of limit states, if the highest was never seen.
        where: The rows to keep, as in ["year>=2004"] or {"lab": "A"}.
        missing: Codes for "no value", such as 999.
        sheet: The worksheet, in a workbook.
        skip_rows: The number of rows of metadata under the header.
        encoding: The encoding of a text file that is not Unicode.
        decimal: The decimal mark, "." or ",", where the numbers do not prove it.

    Returns:
        The survey, for `fit_survey`.

    Examples:
        >>> import bayesfrag as bf
        >>> town = {"lon": [13.40, 13.41], "lat": [42.35, 42.35], "pga [g]": [0.3, 0.2], "state": [2, 0]}
        >>> bf.read_survey(town, tau=0.35, phi=0.6, range=12).n_states
        2
    """
    reader = _site_reader(shakemap, uncertainty, demand=demand, tau=tau, phi=phi, measure=measure, unit=unit)
    opened = open_table(source, [demand, state, by, level, count], sheet=sheet, skip_rows=skip_rows, encoding=encoding)
    opened = replace(opened, has_flags=True, decimal=decimal and choice(decimal, (".", ","), "The decimal mark"))
    given = {"class": by, "level": level, "state": state, "count": count}
    named = {role: opened.named(name) for role, name in given.items() if name is not None}
    roles = columns.outcome_roles(opened, named)
    roles = reader.roles(opened, [*named.values(), *roles.values()]) | roles
    if len(set((roles | named).values())) < len(roles | named):
        raise InputError(f"{opened.name}: one column has two roles, of {columns.listed(opened, roles | named)}.")
    uncoded = columns.without_codes(opened, roles, missing)
    state_names, state_notes = columns.named_states(uncoded, roles["state"], states)
    table = columns.complete(rows_where(uncoded, where or {}), roles)
    counts = columns.counts(table, roles)
    table = table.select(counts > 0)
    counts = counts[counts > 0]
    sites = reader.sites(table, roles)
    damage = columns.damage_states(table, roles["state"], states, uncoded)
    if unit and "demand" in roles and table.units[roles["demand"]] not in (None, sites.unit):
        raise InputError(f"{table.name}: the header and --unit state different units. --unit does not convert them.")
    site_checks.check_medians(sites)
    _check_event_term(reader, roles)
    columns.warn_of_unused(table, roles | named)
    stated = {*named, *(role for role in ("demand", "tau", "phi") if isinstance(getattr(reader, role), str))}
    plan = columns.plan(table, len(opened), roles | named, stated, "buildings")

    reader = _settled(reader, table, roles, sites)
    shaking, station_notes = _shaking(reader, range, stations, sites.geographic)
    _check_positions(table, roles, sites, shaking, None)
    notes = [
        plan.sentence(),
        *plan.notes,
        *state_notes,
        *station_notes,
        *site_checks.check_stations(shaking, sites),
    ]
    notes += _notes_on_map(reader, shakemap, roles, sites)
    highest = max(int(damage.max()), 1, len(columns.state_names(states)) - 1)
    n_states = whole(highest if n_states is None else n_states, "n_states", least=highest, most=MOST_STATES)
    headers = {role: table.headers[column] for role, column in (roles | named).items()}
    by, level, count = map(headers.get, ("class", "level", "count"))
    plan = replace(plan, states=plan_states(state_names))
    names = checked_state_names(padded_names(names_in_plan(plan)[:n_states], n_states), n_states)
    return DamageSurvey(
        sites, damage, counts, shaking, n_states, by, level, count, plan, tuple(notes), state_names=names
    )


def _check_positions(table: Table, roles: Roles, sites: Sites, shaking: Shaking, beside: Sites | None) -> None:
    site_checks.check_positions(sites, beside)
    if beside is None and "x" in roles and not length_unit(table, roles["x"]):
        site_checks.check_length_unit(sites, shaking.range)


def _check_event_term(reader: SiteReader, roles: Roles) -> None:
    if reader.map and reader.map.grid.unobserved and reader.tau is None and "tau" not in roles:
        warn(
            f"{reader.map.grid.name} rests on no station, so its event term is unknown, yet tau was taken as 0 and the "
            "intervals are too narrow. Give the ground-motion model's --tau (tau=), such as 0.35.",
            DataWarning,
        )


def _refuse_changed_map(reader: SiteReader, buildings: Sites) -> None:
    """ShakeMaps are revised under one file name, and a fit's field is the departure from the one that it read."""
    if reader.map and not np.allclose(reader.map.median(buildings.position), buildings.median, rtol=1e-6, atol=0):
        raise InputError(f"{reader.shakemap} has changed since the fit was made. Restore it, or fit again.")


def _settled(reader: SiteReader, table: Table, roles: Roles, sites: Sites) -> SiteReader:
    """The reader with the buildings' columns and unit, which stations and further points must have too."""
    if reader.map:
        return reader
    spreads: dict[str, Any] = {name: table.headers[roles[name]] for name in ("tau", "phi") if name in roles}
    demand = cells.split_header(table.headers[roles["demand"]]).name
    return replace(reader, **spreads, demand=demand, measure=sites.measure, unit=sites.unit)


def _has(table: Table, name: str | None) -> bool:
    return name is not None and name_key(name) in map(table.key, range(len(table.headers)))


def _check_further(reader: SiteReader, roles: Roles, sites: Sites, shaking: Shaking, beside: Sites | None) -> None:
    """Check new points against the surveyed buildings `beside` them or, if there are none, against the stations."""
    if beside is None and np.isfinite(sites.median).all():
        _check_event_term(reader, roles)
        site_checks.check_stations(shaking, sites)
    elif beside is not None:
        _refuse_changed_map(reader, beside)
        site_checks.check_like_neighbours(sites, beside, shaking.range / 4, "the new points'")


@_keeping_notices
def read_further(
    source: Source, shaking: Shaking, like: DamageSurvey | None, *, bare: bool = False, to_predict: bool = False
) -> DamageSurvey:
    """More points under the same shaking, read as the buildings of a survey were.

    With `bare`, medians are optional. With `to_predict`, unused columns that could change a prediction are named.
    """
    reader = SiteReader(**shaking.reading)
    table = open_table(source, [reader.demand])
    table = table if isinstance(source, str | os.PathLike) else replace(table, name="The new table")
    beside, count = (None, None) if like is None else (like.buildings, like.count_column)
    if bare and not _has(table, reader.demand):
        reader = replace(reader, demand=None)
    known = beside or (shaking.stations if len(shaking.stations) else None)
    if known and not reader.map:
        reader = replace(reader, measure=known.measure, unit=known.unit)
    roles = {"count": table.named(str(count))} if _has(table, count) else columns.count_role(table, ())
    roles = reader.roles(table, roles.values(), geographic=known.geographic if known else None) | roles
    sites = reader.sites(table, roles, bare=bare)
    _check_positions(table, roles, sites, shaking, beside)
    _check_further(reader, roles, sites, shaking, beside)
    if like is not None and to_predict:
        columns.warn_of_unused_in_forecast(table, roles, (like.by, like.level))
    state = np.full(len(sites), UNINSPECTED)
    count = table.headers[roles["count"]] if "count" in roles else None
    return DamageSurvey(sites, state, columns.counts(table, roles), shaking, 1, count_column=count)
