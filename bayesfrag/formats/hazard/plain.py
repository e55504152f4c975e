"""A row for each level: an intensity beside a rate, a return period or a probability, with or without a header."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import known_measure
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.hazard.columns import LABELS, Labels, Roles, find_roles, role_of
from bayesfrag.formats.hazard.openquake import first_line
from bayesfrag.formats.hazard.stated import Stated
from bayesfrag.formats.hazard.wide import split_prefix
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.validation import Floats, Ints

_VALUES = ("rate", "return_period", "probability")  # the first that a table has is used
_YEARS = re.compile(r"(?i)([0-9]*\.?[0-9]+)[ _-]?(?:years?|yrs?|y|a)\b")
_OTHER_SCALE = re.compile(r"(?i)\b(?:[km](?:yrs?|a)|months?|days?|century|centuries|decades?)\b|10\^|\b1e-?[0-9]")


def with_two_names(table: Table, years: float | None) -> Table:
    """Two columns with no header, named by what their numbers show. A warning says how."""
    first, second = table.values(0), table.values(1)
    order = np.argsort(first)
    rises_together = second[order[-1]] > second[order[0]]
    first_rises = first[-1] > first[0]
    if rises_together:
        value = "return period"
        is_intensity_first = np.nanmax(second) > np.nanmax(first)
    else:
        value = "annual rate" if years is None else "probability"
        is_intensity_first = first_rises or np.nanmin(second) <= np.nanmin(first)
    names = ["intensity", value] if is_intensity_first else [value, "intensity"]
    warn(
        f"{table.name} has no header, and its columns were read as {names[0]} and {names[1]}. "
        "Name them in a first row to be sure.",
        DataWarning,
    )
    return replace(table, headers=names)


def _checked_unit(labels: Labels, rows: Ints, of_header: str | None, where: str) -> str | None:
    """The one unit of a curve's rows, which must agree in their weight too."""
    if len(units := sorted(filter(None, {*labels.units[rows], of_header}))) > 1:
        raise InputError(f"{where} has mixed units: {', '.join(units)}. Convert them to one.")
    if labels.weights is not None and np.ptp(labels.weights[rows]):
        raise InputError(
            f"{where} has several weights. Give a curve the same weight in each of its rows, and name the curves "
            "of a family in a column 'branch'."
        )
    return units[0] if units else None


def read_plain(table: Table) -> list[Stated]:
    """The curve of each site and measure."""
    if in_columns := _column_for_each_curve(table):
        return in_columns
    roles = _roles(table)
    role = next(role for role in _VALUES if role in roles)
    labels = Labels.of(table, roles)
    table = labels.table
    levels = table.numbers(roles["level"])
    values = _values(table, roles, role)
    table.refuse(levels.bound != 0, roles["level"], "{} is a bound. Give a number.")
    used = [
        *LABELS,
        "level",
        role,
        *(["years"] if role == "probability" else []),
        *_agreeing(table, roles, role, values),
    ]
    warn_unused(table, map(roles.get, used), f"The curve is {table.headers[roles[role]]!r}. Remove what is not needed.")
    if (gaps := np.isnan(levels.values) | np.isnan(values)).any():
        warn(
            f"{table.name}: {gaps.sum()} row(s) have no value and were left out (row {table.rows[gaps.argmax()]}).",
            "rows-left-out",
        )
    level_name = cells.split_header(table.headers[roles["level"]]).name
    measure = known_measure(level_name) or first_line(table.preamble).measure
    years = _years(table, roles) if role == "probability" else None
    rows_by_curve = pd.Series(values).groupby([labels.sites, labels.measures.astype(str)], sort=False).indices
    curves = []
    for all_rows in sorted(rows_by_curve.values(), key=min):
        first = all_rows[0]
        rows = all_rows[~gaps[all_rows]]
        where = f"{table.name}, site {labels.sites[first]} (from row {table.rows[first]})"
        unit = _checked_unit(labels, all_rows, levels.unit, where)
        curves.append(
            Stated(
                labels.sites[first],
                levels.values[rows],
                values[rows],
                where,
                "probability" if role == "probability" else "rate",
                years[rows] if isinstance(years, np.ndarray) else years,
                labels.measures[first] or measure,
                unit,
                weight=None if labels.weights is None else labels.weights[first],
            )
        )
    return curves


def _roles(table: Table) -> Roles:
    roles = find_roles(table, list(range(len(table.headers))))
    if "imt" in roles and table.is_numeric(roles["imt"]) and "level" not in roles:
        roles["level"] = roles.pop("imt")
    if "depth" in roles and "level" not in roles:  # of water; beside levels, it is that of an OpenQuake site
        roles["level"] = roles.pop("depth")
    spare = [i for i in range(len(table.headers)) if i not in roles.values() and table.is_numeric(i)]
    if "level" not in roles and len(spare) == 1:
        roles["level"] = spare[0]
    if "level" not in roles or not roles.keys() & _VALUES:
        raise InputError(
            f"{table.name} is not in a known layout of hazard table. Name an intensity column (level) and one of rate, "
            f"return_period or probability; it has: {', '.join(table.headers[:12])}."
        )
    return roles


def _values(table: Table, roles: Roles, role: str) -> Floats:
    """Rates or probabilities, as fractions."""
    column = roles[role]
    values = table.values(column) / (100 if table.units[column] == "%" else 1)
    unit = cells.split_header(table.headers[column]).unit or table.units[column] or ""
    if role != "probability" and (_OTHER_SCALE.search(unit) or any(float(n) != 1 for n in _YEARS.findall(unit))):
        raise InputError(
            f"{table.name}, column {table.headers[column]!r}: the unit is {unit}. Convert the values to "
            f"{'rates per year' if role == 'rate' else 'years'}."
        )
    if role == "return_period":
        table.refuse(values <= 0, column, "the return period is {}. Give a number of years above zero.")
        return 1 / values
    if role == "probability":
        outside = (values < 0) | (values > 1)
        table.refuse(outside, column, "{} is not from 0 to 1. For percentages, put [%] in the header.")
    return values


def _agreeing(table: Table, roles: Roles, role: str, rates: Floats) -> list[str]:
    """The role "return_period", if that column only repeats the rates and so needs no warning that it is unused.

    The two agree if their product is within 5% of 1, with a further allowance for rounding to whole years.
    """
    if role != "rate" or "return_period" not in roles:
        return []
    periods = table.numbers(roles["return_period"]).values
    return ["return_period"] if (np.abs(periods * rates - 1) < 0.05 + rates)[rates > 0].all() else []


def _years(table: Table, roles: Roles) -> float | Floats | None:
    if "years" in roles:
        return table.values(roles["years"], default=None)
    header = table.headers[roles["probability"]].lower()
    name, remark = cells.split_header(header)
    remark = remark or table.units[roles["probability"]] or ""
    if (
        stated := _YEARS.search(f"{header} {remark}")
        or re.search(r"([0-9]+)", name)
        or re.fullmatch(r"([0-9]+)", remark)
    ):
        return float(stated[1])
    return 1.0 if header.startswith(("annual", "apoe")) else first_line(table.preamble).years


def _measures_in_headers(table: Table, of_levels: int) -> dict[int, str]:
    """The columns that are headed by an intensity measure, other than that of the levels."""
    found = {i: known_measure(header) for i, header in enumerate(table.headers) if i != of_levels}
    return {i: measure for i, measure in found.items() if measure}


def _unnamed_numbers(table: Table, roles: Sequence[str | None]) -> list[int]:
    return [i for i, role in enumerate(roles) if role is None and table.is_numeric(i)]


def _column_for_each_curve(table: Table) -> list[Stated]:
    """The levels in one column, and a curve in each other one, headed by its measure or by its site."""
    roles = [role_of(header) for header in table.headers]
    if "level" not in roles or set(roles) & set(_VALUES):
        return []
    level_column = roles.index("level")
    measure_of_levels = known_measure(cells.split_header(table.headers[level_column]).name)
    measures = _measures_in_headers(table, level_column)
    sites = _unnamed_numbers(table, roles)
    if measures and not measure_of_levels:
        columns = dict.fromkeys(measures, ("", "1"))
    elif len(sites) > 1 and not measures:
        columns = {i: split_prefix(table.headers[i]) for i in sites}
    else:
        return []
    warn_unused(
        table, [level_column, *columns], "Head each curve by its measure, as in PGA or SA(1.0), or each by its site."
    )
    levels = table.numbers(level_column)
    table.refuse(levels.bound != 0, level_column, "{} is a bound. Give a number.")
    kinds = {"": "unlabelled", "rate": "rate", "annual rate": "rate"}
    times = {i: _time_in(table.headers[i]) for i in columns}
    return [
        Stated(
            site,
            levels.values,
            table.values(i),
            f"{table.name}, {measures.get(i, site)}",
            "probability" if times[i] else kinds.get(prefix, "probability"),
            years=1.0 if prefix == "annual poe" else times[i],
            measure=measures.get(i, measure_of_levels),
            unit=levels.unit,
            has_custom=bool(measures),
        )
        for i, (prefix, site) in columns.items()
    ]


def _time_in(header: str) -> float | None:
    """The years of a probability that a header states, as in "Rome (50 yr PoE)"."""
    stated = _YEARS.search(header) if re.search("(?i)poe|probab", header) else None
    return float(stated[1]) if stated else None
