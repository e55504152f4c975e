"""Read a damage survey with positions, and what is known of the shaking."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.evidence.kinds import MOST_STATES
from bayesfrag.evidence.sites import UNINSPECTED, DamageSurvey, Shaking, Sites
from bayesfrag.formats.survey import doubts
from bayesfrag.formats.survey.sites import Roles, SiteReader, by_name, intensities, length_unit, name_key, open_table
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.files import FilePath
from bayesfrag.formats.tables.reading import Source
from bayesfrag.formats.tables.table import Table
from bayesfrag.validation import Floats, Ints, positive, whole

_LONGEST_RANGE = 500.0  # km
_COUNT = re.compile(r"count|buildings|(?:n|no|num|number)_?(?:of_)?buildings")
_MAY_MATTER = {
    r"(?:building_)?(?:class|type|taxonomy|typology)": "tell classes apart; all were given one curve. If so, use --by",
    r"n|number|total|weight|quantity": "count the buildings of each row; each was taken for one. If so, use --count",
}


def _complete(table: Table, roles: Roles) -> Table:
    """The rows that have all that places them and their shaking."""
    lacking = np.any([table.blank(column) for role, column in roles.items() if role not in ("state", "count")], axis=0)
    if lacking.all():
        raise InputError(f"{table.name}: no row has all of {_listed(table, roles)}. Fill them in.")
    if lacking.any():
        warn(
            f"{table.name}: {lacking.sum():,} row(s) lack a position or an intensity and were left out, the first "
            f"being row {table.rows[lacking.argmax()]}.",
            DataWarning,
        )
    return table.select(~lacking)


def _listed(table: Table, roles: Roles) -> str:
    return ", ".join(f"{role} = {table.headers[column]!r}" for role, column in roles.items())


def _notes(table: Table, rows: int, roles: Roles) -> list[str]:
    unused = [repr(header) for i, header in enumerate(table.headers) if i not in roles.values()]
    rest = f" Not used: {', '.join(unused[:12])}{', ...' * (len(unused) > 12)}." * bool(unused)
    return [f"{table.name}: {len(table):,} of {rows:,} rows used; {_listed(table, roles)}.{rest}", *table.notes]


def _site_reader(shakemap: FilePath | None, uncertainty: FilePath | None, **keywords: Any) -> SiteReader:
    """Paths are made absolute, as a fit keeps them to read further points."""
    paths = (None if path is None else os.fspath(Path(path).absolute()) for path in (shakemap, uncertainty))
    return SiteReader(**keywords, **dict(zip(("shakemap", "uncertainty"), paths, strict=True)))


def _shaking(reader: SiteReader, range: float, stations: Source, geographic: bool | None) -> tuple[Shaking, list[str]]:
    if (reach := positive(range, "range")).shape or reach > _LONGEST_RANGE:
        raise InputError(f"The range is {range}, which looks like metres. Give one number in km, such as 12.")
    if stations is None:
        none = np.empty(0)
        nowhere = Sites(np.empty((0, 2)), bool(geographic), none, none, none, np.empty(0, dtype=np.int64))
        return Shaking(float(reach), nowhere, none, asdict(reader)), []
    if reader.map:
        warn(
            "A ShakeMap already holds its own stations' records. Give only stations that it did not use, or they "
            "count twice.",
            DataWarning,
        )
    whole_table = open_table(stations, ["recorded", reader.demand])
    whole_table = whole_table if isinstance(stations, str | os.PathLike) else replace(whole_table, name="The stations")
    recorded = whole_table.require("recorded", "observed")
    roles = reader.roles(whole_table, [recorded], geographic=geographic) | {"recorded": recorded}
    table = _complete(whole_table, roles)
    sites = reader.sites(table, roles, widest=np.inf)
    shaking = Shaking(
        float(reach), replace(sites, labels={}), intensities(table, recorded, sites.unit)[0], asdict(reader)
    )
    doubts.check_records(shaking)
    return shaking, _notes(table, len(whole_table), roles)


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
    """A scenario's field of shaking, for `ground_motions` and for portfolios. The arguments are `read_survey`'s.

    >>> import bayesfrag as bf
    >>> bf.read_shaking(tau=0.35, phi=0.6, range=12)
    Shaking correlated over 12 km, recorded at 0 station(s)
    """
    reader = _site_reader(shakemap, uncertainty, demand=demand, tau=tau, phi=phi, measure=measure, unit=unit)
    return _shaking(reader, range, stations, None)[0]


def read_survey(
    source: Source,
    *,
    range: float,
    tau: float | str | None = None,
    phi: float | str | None = None,
    demand: str | None = None,
    state: str | None = None,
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
) -> DamageSurvey:
    """Buildings after one earthquake, from a file or a DataFrame, with `lon, lat` in degrees or `x, y` in km.

    The column `demand` holds a ground-motion model's median, and `state` the damage found: 0 for none, and blank where
    not inspected. `by` names the class, `level` a group that shares capacity, and `count` a row's number of buildings.
    `tau` and `phi`, numbers or columns, are the model's dispersions of ln(intensity) between and within events, and
    `range` (km) is where the within-event correlation exp(-3 h / range) has fallen to 0.05.

    `stations` is a table with positions, the same median and `recorded`. A `shakemap` (grid.xml) may give the medians
    of one `measure` instead, and its `uncertainty` (uncertainty.xml) their dispersion. The rest is as in
    `read_observations`.

    >>> import bayesfrag as bf
    >>> town = {"lon": [13.40, 13.41], "lat": [42.35, 42.35], "pga [g]": [0.3, 0.2], "state": [2, 0]}
    >>> bf.read_survey(town, tau=0.35, phi=0.6, range=12).n_states
    2
    """
    reader = _site_reader(shakemap, uncertainty, demand=demand, tau=tau, phi=phi, measure=measure, unit=unit)
    whole_table = open_table(source, [demand, state, by, level, count], sheet=sheet)
    table = _without_codes(whole_table, missing).where(where or {})  # type: ignore[arg-type]
    named = {role: table.named(name) for role, name in {"class": by, "level": level}.items() if name is not None}
    found = by_name(table, "state", named.values(), "--state") if state is None else table.named(state)
    if found is None:
        raise InputError(f"{table.name} has no column of damage states. Name it with --state (state=).")
    roles = {"state": found} | _count_role(table, count)
    roles = reader.roles(table, [*named.values(), *roles.values()]) | roles
    if len({*roles.values(), *named.values()}) < len(roles) + len(named):
        raise InputError(f"{table.name}: one column has two roles, of {_listed(table, roles | named)}. Name another.")
    table = _complete(table, roles)
    counts = _counts(table, roles)
    table, counts = table.select(counts > 0), counts[counts > 0]
    sites, states = reader.sites(table, roles), _states(table, found)
    if unit and "demand" in roles and table.units[roles["demand"]] not in (None, sites.unit):
        raise InputError(f"{table.name}: the header and --unit state different units. --unit does not convert them.")
    _warn_of_unused(table, roles | named)

    reader = _settled(reader, table, roles, sites)
    shaking, station_notes = _shaking(reader, range, stations, sites.geographic)
    _check_positions(table, roles, sites, shaking, None)
    notes = [*_notes(table, len(whole_table), roles | named), *station_notes, *doubts.check_stations(shaking, sites)]
    if reader.map:
        spread = f", and the dispersion from {Path(reader.map.spread.name).name}" if reader.map.spread else ""
        notes.append(f"{shakemap}: medians of {sites.measure} in {sites.unit}{spread * (reader.phi is None)}.")
    highest = max(int(states.max()), 1)
    n_states = whole(highest if n_states is None else n_states, "n_states", least=highest)
    headers = {role: table.headers[column] for role, column in (roles | named).items()}
    by, level, count = map(headers.get, ("class", "level", "count"))
    return DamageSurvey(sites, states, counts, shaking, n_states, by, level, count, tuple(notes))


def _check_positions(table: Table, roles: Roles, sites: Sites, shaking: Shaking, beside: Sites | None) -> None:
    doubts.check_positions(sites, beside)
    if beside is None and "x" in roles and not length_unit(table, roles["x"]):
        doubts.check_length_unit(sites, shaking.range)


def _settled(reader: SiteReader, table: Table, roles: Roles, sites: Sites) -> SiteReader:
    """The reader with the buildings' columns and unit, which stations and further points must have too."""
    if reader.map:
        return reader
    columns: dict[str, Any] = {name: table.headers[roles[name]] for name in ("tau", "phi") if name in roles}
    demand = cells.split_header(table.headers[roles["demand"]])[0]
    return replace(reader, **columns, demand=demand, measure=sites.measure, unit=sites.unit)


def _without_codes(table: Table, missing: Sequence[object]) -> Table:
    codes = [str(code) for code in ([missing] if isinstance(missing, str | int | float) else missing)]
    return replace(table, columns=[np.where(np.isin(c, codes), "", c) for c in table.columns]) if codes else table


def _count_role(table: Table, count: str | None) -> Roles:
    if count is not None:
        return {"count": table.named(count)}
    found = [i for i in range(len(table.headers)) if _COUNT.fullmatch(table.key(i))]
    return {"count": table.only(found, "the count", "Name one with --count.")} if found else {}


def _counts(table: Table, roles: Roles) -> Floats:
    if "count" not in roles:
        return np.ones(len(table))
    counts = table.values(roles["count"], default=None)
    wrong = ~((counts >= 0) & (counts < 1e9)) | (counts != np.round(counts)) | (counts.max() == 0)
    table.refuse(wrong, roles["count"], "{} is no count of buildings. Give a whole number.")
    return counts


def _states(table: Table, column: int) -> Ints:
    def meaning(text: str) -> float | None:
        return cells.damage_state(text) if cells.damage_state(text) is not None else cells.OUTCOMES.get(text)

    found = table.words(column, meaning, "a damage state, such as 2 or DS2, or nothing if it was not inspected")
    table.refuse(found > MOST_STATES, column, "{} is no damage state. If it stands for no value, give --missing {}.")
    seen = np.unique(found[~np.isnan(found)])
    if np.isnan(found).any() and seen.size and seen[0] > 0:
        warn(
            f"{table.name}: no building is undamaged, and {np.isnan(found).sum():,} with a blank state were taken as "
            "not inspected. If blank means undamaged, write 0.",
            DataWarning,
        )
    if seen.size > 1 and seen[-1] - seen[-2] > 2:
        warn(
            f"{table.name}: the damage states jump from {seen[-2]:g} to {seen[-1]:g}. If that is a code for no value, "
            f"give --missing {seen[-1]:g}.",
            DataWarning,
        )
    return np.nan_to_num(found, nan=UNINSPECTED).astype(np.int64)


def _warn_of_unused(table: Table, roles: Roles) -> None:
    for (pattern, advice), role in zip(_MAY_MATTER.items(), ("class", "count"), strict=True):
        for i, header in enumerate(table.headers):
            unused = role not in roles and i not in roles.values()
            if unused and re.fullmatch(pattern, table.key(i)) and len(set(table.text(i))) > 1:
                warn(f"{table.name}: {header!r} was not used, and may {advice} {header!r}.", DataWarning)


def _has(table: Table, name: str | None) -> bool:
    return name is not None and name_key(name) in map(table.key, range(len(table.headers)))


def read_further(source: Source, shaking: Shaking, like: DamageSurvey | None, *, bare: bool = False) -> DamageSurvey:
    """More points under the same shaking, read as the buildings of a survey were. With `bare`, medians are optional."""
    reader = SiteReader(**shaking.reading)
    table = open_table(source, [reader.demand])
    beside, count = (None, None) if like is None else (like.buildings, like.count_column)
    if bare and not _has(table, reader.demand):
        reader = replace(reader, demand=None)
    known = beside or (shaking.stations if len(shaking.stations) else None)
    if known and not reader.map:
        reader = replace(reader, measure=known.measure, unit=known.unit)
    roles = _count_role(table, count if _has(table, count) else None)
    roles = reader.roles(table, roles.values(), geographic=known.geographic if known else None) | roles
    sites = reader.sites(table, roles, bare=bare)
    _check_positions(table, roles, sites, shaking, beside)
    if beside is None and np.isfinite(sites.median).all():
        doubts.check_stations(shaking, sites)
    return DamageSurvey(sites, np.full(len(sites), UNINSPECTED), _counts(table, roles), shaking, 1)
