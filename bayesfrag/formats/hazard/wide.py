"""A row for each curve, with the levels across the top: the CSV of the USGS, OpenQuake and New Zealand's NSHM."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesfrag.capacity.units import is_unit, known_measure, unit_name, usual_unit
from bayesfrag.errors import InputError
from bayesfrag.formats.hazard.columns import LABELS, Labels, find_roles, measure_at, role_of
from bayesfrag.formats.hazard.openquake import first_line
from bayesfrag.formats.hazard.stated import Stated
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.validation import Floats

_UNIT_IN_TITLE = re.compile(r"(?i)\b(?:levels?|intensit\w+|accelerations?)(?: are)? (?:in |\(|\[)([^\s,;)\]]+)")
_PREFIX = re.compile(r"(?i)(?:(annual )?(poe|rate) ?[-_:] ?)?(.*)")


class _LevelHeader(NamedTuple):
    prefix: str
    level: str


def split_prefix(header: str) -> _LevelHeader:
    """What a header says of its cells ("poe", "annual poe", "rate" or nothing), and its level."""
    annual, kind, level = _PREFIX.fullmatch(header).groups("")  # type: ignore[union-attr]
    return _LevelHeader((annual + kind).lower(), level)


def level_columns(table: Table) -> list[int]:
    """The columns that are headed by a level; none unless the table is a wide one."""
    columns = [i for i, header in enumerate(table.headers) if cells.number(split_prefix(header).level)]
    several = len(columns) > 1 or any(split_prefix(table.headers[i]).prefix for i in columns)
    has_own_levels = any(role_of(header) == "level" and table.is_numeric(i) for i, header in enumerate(table.headers))
    is_corner = len(columns) == len(table.headers) - 1 and 0 not in columns and _holds_periods(table)
    return columns if several and (is_corner or not has_own_levels) else []


def _holds_periods(table: Table) -> bool:
    """Whether the first column names measures or periods in words, as "0.2s" does."""
    return _holds_measures(table) and any(re.search("[a-zA-Z]", text) for text in table.columns[0])


def with_levels_on_top(table: Table) -> Table:
    """A table with no header whose first row is a corner and rising levels, with that row as its header."""
    corner, *top = (str(column[0]) for column in table.columns)
    levels = [n.with_point or n.with_comma or 0 for text in top if (n := cells.number(text))]
    if len(table) < 2 or len(levels) < 2 or cells.number(corner) or not (np.diff(levels) > 0).all():
        return table
    return replace(table.select(np.arange(1, len(table))), headers=[corner or "column 1", *top])


def _roles_beside(table: Table, columns: list[int]) -> dict[str, int]:
    """The roles of the columns other than those of the levels. A first column with none names the curves."""
    others = [i for i in range(len(table.headers)) if i not in columns]
    roles = {role: i for role, i in find_roles(table, others).items() if role in (*LABELS, "years")}
    if 0 in others and 0 not in roles.values() and not roles.keys() & {"site", "lon"}:
        is_measure = not roles.keys() & {"imt", "period"} and _holds_measures(table)
        roles["imt" if is_measure else "site"] = 0
    warn_unused(table, [*columns, *roles.values()], "Name the one that tells the curves apart 'site'.")
    return roles


def _refuse_spectra(table: Table, prefix: str, roles: dict[str, int], years: float | None) -> None:
    if prefix == "poe" and "period" in roles and years is None:
        raise InputError(f"{table.name} holds uniform hazard spectra, not curves. Export the hazard curves.")


def _values_by_level(table: Table, columns: list[int], levels: Floats) -> Floats:
    """The cells as (curve, level). A curve may end early, but may have no gap."""
    values = np.column_stack([table.values(i) for i in columns])
    blank = np.isnan(values[:, np.argsort(levels)])
    inner_gap = blank[:, :-1] & ~blank[:, 1:]
    table.refuse(
        np.asarray(inner_gap.any(axis=1)), None, "a value is missing inside the curve. Give a number at each level."
    )
    return values


def _kind_of_values(prefix: str, *, has_years: bool, years: float | None) -> str:
    if "poe" in prefix or has_years or (years is not None and not prefix):
        return "probability"
    return "rate" if prefix else "unlabelled"


def _unit_in_title(table: Table) -> str | None:
    return next((unit_name(word) for word in _UNIT_IN_TITLE.findall(table.preamble) if is_unit(word)), None)


def read_wide(table: Table, columns: list[int]) -> list[Stated]:
    """The curve in each row. A row may stop short, as the NSHM's do where the hazard is zero."""
    prefixes, texts = zip(*(split_prefix(table.headers[i]) for i in columns), strict=True)
    if len(set(prefixes)) > 1:
        raise InputError(f"{table.name}: the levels are headed in different ways. Head them all alike.")
    prefix = prefixes[0]
    # The headers are read as a column of their own, so that decimal marks and units are treated as in any cell.
    header_rows = np.full(len(columns), table.rows[0] - 1)
    levels = Table(table.name, ["levels"], [None], [np.array(texts, dtype=object)], header_rows).numbers(0)
    roles = _roles_beside(table, columns)
    labels = Labels.of(table, roles)
    measure, years = first_line(table.preamble)
    table = labels.table
    _refuse_spectra(table, prefix, roles, years)
    values = _values_by_level(table, columns, levels.values)
    times = table.values(roles["years"], default=None) if "years" in roles else [years] * len(table)
    kind = _kind_of_values(prefix, has_years="years" in roles, years=years)
    default_unit = levels.unit or _unit_in_title(table) or (usual_unit(measure) if prefix == "poe" else None)
    return [
        Stated(
            labels.sites[i],
            levels.values,
            values[i],
            f"{table.name}, row {table.rows[i]}",
            kind,
            1.0 if prefix == "annual poe" else times[i],
            labels.measures[i] or measure,
            labels.units[i] or default_unit,
            customary=True,
            weight=None if labels.weights is None else labels.weights[i],
        )
        for i in range(len(table))
    ]


def _holds_measures(table: Table) -> bool:
    """Whether the first column lists measures or periods. Whole numbers alone are taken to name sites."""
    texts = table.columns[0]
    return all(known_measure(measure_at(text) or "") for text in texts) and not all(text.isdigit() for text in texts)
