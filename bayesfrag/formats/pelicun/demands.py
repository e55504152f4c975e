"""Read pelicun's demand files: a sample, or marginals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfrag.damage.demands import Demands, Units, channel
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.pelicun.library import id_column
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, is_path, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.validation import choice

_MARGINAL_KEYS = ("units", "family", "theta_0", "theta_1")
_FAMILIES = ("lognormal", "normal", "normal_cov", "deterministic", "")


def _name(header: str) -> str:
    return header if channel(header) else cells.split_header(header)[0]


def _known(text: str) -> bool:
    return bool(channel(_name(text))) or cells.key(text) in _MARGINAL_KEYS[1:]


def read_demands(
    source: Source,
    *,
    fit: bool = False,
    correlation: Source | float | None = None,
    units: Units = None,
    sheet: str | None = None,
) -> Demands:
    """Demands from a file or DataFrame in pelicun's form.

    A sample has columns [event-]type-location-direction, a row of units, and perhaps an ERROR column that marks
    rows to drop. Its rows are taken in turn; `fit` fits a joint lognormal to them instead.

    Marginals have a row per demand, with Units, Family, Theta_0 and Theta_1. Their `correlation` is a number, a
    matrix or a file that holds one; without it they are independent, with a warning. `units` fills in any that
    are not stated: one unit, or a mapping from a demand's type to its unit.
    """
    table = read_table(source, _known, sheet=sheet)
    try:
        demands = _sample(table, units) if table.find("theta_0") is None else _marginals(table, units)
    except InputError as error:
        raise (error if str(error).startswith(table.name) else InputError(f"{table.name}: {error}")) from None
    if correlation is not None:
        labelled = is_path(correlation) or (isinstance(correlation, pd.DataFrame) and channel(correlation.columns[0]))
        demands = demands.correlated(_matrix(correlation, demands) if labelled else correlation)
    elif demands.spread is not None and np.count_nonzero(demands.spread) > 1:
        warn(
            f"{table.name}: no correlation was given, so the demands are independent, which real ones are not. "
            "State one with correlation= (--correlation).",
            DataWarning,
        )
    return demands.fitted() if fit else demands


def _units(names: list[str], stated: list[str | None], given: Units) -> dict[str, str]:
    fallback = Demands.fixed(dict.fromkeys(names, 0.0), units=given).units
    if len(set(names)) < len(names):
        raise InputError(f"the demand {next(n for n in names if names.count(n) > 1)} is given twice. Keep one.")
    return {name: unit or other or "" for name, unit, other in zip(names, stated, fallback, strict=True)}


def _sample(table: Table, units: Units) -> Demands:
    columns = [i for i, header in enumerate(table.headers) if channel(_name(header))]
    if not columns:
        raise InputError(
            f"no column is named type-location-direction, like PID-1-2. It has: {', '.join(table.headers[:8])}."
        )
    error = table.find("error")
    if others := [
        table.headers[i] for i in range(1, len(table.headers)) if i not in (*columns, error) and table.is_numeric(i)
    ]:
        warn(
            f"{table.name}: the column(s) {', '.join(others)} are not named like PID-1-2, and were not used.",
            DataWarning,
        )
    if (failed := table.flags(error) == 1).any():
        warn(f"{table.name}: {failed.sum()} row(s) marked ERROR were left out.", DataWarning)
        table = table.select(~failed)
    values, stated = [], []
    for i in columns:
        numbers = table.numbers(i)
        wrong = ~np.isfinite(numbers.values) | (numbers.values < 0) | (numbers.bound != 0)
        table.refuse(
            wrong, i, "the demand is {}. Give its peak size, zero or more, or mark the row in an ERROR column."
        )
        values.append(numbers.values)
        stated.append(numbers.unit)
    names = [_name(table.headers[i]) for i in columns]
    return Demands.sample(dict(zip(names, values, strict=True)), units=_units(names, stated, units))


def _marginals(table: Table, units: Units) -> Demands:
    column = table.find("demand")
    names = list(table.text(id_column(table) if column is None else column))
    centre, spread = table.require("theta_0"), table.find("theta_1")
    families = np.array([choice(text.lower(), _FAMILIES, "the family") for text in table.text(table.find("family"))])
    random = np.isin(families, _FAMILIES[:3])
    values, dispersion = table.values(centre, default=None), table.values(spread)
    table.refuse(~((values > 0) & np.isfinite(values)), centre, "Theta_0 is {}. Give a number above zero.")
    table.refuse(
        np.where(random, ~(dispersion >= 0), dispersion > 0),
        spread,
        "a family and its Theta_1 go together. Give both, or neither.",
    )
    for column in (table.find("truncatelower"), table.find("truncateupper")):
        table.refuse(
            ~table.blank(column), column, "a truncated demand is not supported. Empty the cell, or give a sample."
        )
    stated = _units(names, list(table.text(table.find("units", "unit"))), units)
    demands = Demands.lognormal(dict(zip(names, values, strict=True)), np.where(random, dispersion, 0.0), units=stated)
    return replace(demands, normal=tuple(np.isin(families, _FAMILIES[1:3]).tolist()))


def _matrix(source: Source, demands: Demands) -> np.ndarray:
    """A labelled correlation matrix, in the order of the demands."""
    table = read_table(source, _known)
    columns = {channel(header): i for i, header in enumerate(table.headers) if channel(header)}
    labels = [channel(text) for text in table.columns[0]]
    rows = {c: i for i, c in enumerate(labels if all(labels) else columns)}
    if missing := [str(c) for c in demands.channels if c not in columns or rows.get(c, len(table)) >= len(table)]:
        raise InputError(
            f"{table.name} has no row and column for {', '.join(missing[:5])}. Name them as the demands are."
        )
    return np.column_stack(
        [table.values(columns[c], default=None)[[rows[r] for r in demands.channels]] for c in demands.channels]
    )
