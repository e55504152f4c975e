"""Read pelicun's demand files: a sample, or marginals."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfrag.capacity.laws import Law
from bayesfrag.capacity.units import stands_for, unit_name
from bayesfrag.damage.demands import SIGNED_MEASURES, Channel, Demands, Units, channel
from bayesfrag.errors import DataWarning, InputError, gathered_notices, warn
from bayesfrag.formats.pelicun.library import UNUSED_REMEDY
from bayesfrag.formats.pelicun.parameters import DistributionColumns, find_parameters
from bayesfrag.formats.pelicun.vocabulary import demand_measure
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, is_path, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.formats.vocabulary import UNIT
from bayesfrag.keeping import keeps_notices
from bayesfrag.validation import Floats, choice, frozen

_MARGINAL_KEYS = ("family", "theta_0", "theta_1")
_ERROR = re.compile(r"(?:[0-9]+_)?error(?:_[0-9]+)*")  # pelicun may name it like a demand
_COUNTERS = ("column_1", "", "id", "index", "realization", "sample", "run", "record", "event", "eval_id", "no", "gm")


def _channel(header: str) -> Channel | None:
    """The demand that a header names, by its acronym or its long name, with or without a unit after it."""
    found = channel(header) or channel(cells.split_header(header)[0])
    if not found or found.measure.upper() == "ERROR":
        return None
    return found._replace(measure=str(demand_measure(found.measure)))


def _known(text: str) -> bool:
    return bool(_channel(text)) or cells.key(text) in _MARGINAL_KEYS


@keeps_notices
def read_demands(
    source: Source,
    *,
    fit: bool = False,
    correlation: Source | float | None = None,
    units: Units = None,
    sheet: str | None = None,
) -> Demands:
    """Demands from a file or DataFrame in pelicun's form.

    A sample has columns [event-]type-location-direction, and perhaps a row of units, first or last, and an ERROR column
    that marks rows to drop. Its rows are equally likely. Marginals have a row per demand, with Units, Family, Theta_0,
    Theta_1, and perhaps TruncateLower and TruncateUpper.

    Args:
        source: A path, a DataFrame or a mapping of columns.
        fit: Fits a joint lognormal to a sample, in place of its rows.
        correlation: Of marginals: a number, a matrix or a file that holds one. Without it they are independent, with a
            warning.
        units: Fills in any that are not stated: one unit, or a mapping from a demand's type or name to its unit.
        sheet: The worksheet, in a workbook.

    Returns:
        The demands, for `simulate`.

    Examples:
        >>> import bayesfrag as bf
        >>> sample = {"PFA-0-1": [120, 180], "PID-1-1": [0.01, 0.02]}
        >>> bf.read_demands(sample, units={"PFA": "inps2", "PID": "rad"}).units
        ('in/s2', 'rad')
    """
    table = read_table(source, _known, sheet=sheet)
    demands = _sample(table, units) if table.find("theta_0") is None else _marginals(table, units)
    if correlation is not None:
        has_labels = is_path(correlation) or (
            isinstance(correlation, pd.DataFrame) and _channel(str(correlation.columns[0]))
        )
        if len(demands.channels) == 1 and demands.spread is not None:
            warn(f"{table.name} has one demand, which has nothing to correlate with. Leave that out.", "unused-option")
        else:
            demands = demands.correlated(_matrix(correlation, demands) if has_labels else correlation)
    elif demands.spread is not None and np.count_nonzero(demands.spread) > 1:
        warn(
            f"{table.name}: no correlation was given, so the demands are independent, which real ones are not. "
            "State one with correlation= (--correlation).",
            DataWarning,
        )
    return demands.fitted() if fit else demands


def _refuse_repeated(channels: list[Channel]) -> None:
    if len(set(channels)) < len(channels):
        twice = next(c for c in channels if channels.count(c) > 1)
        raise InputError(f"the demand {twice} is given twice. Keep one event, and one column for each demand.")


def _units(channels: list[Channel], stated: list[str | None], given: Units) -> dict[str, str]:
    """Each demand's unit. What is given fills in what the file does not state, and yields to what it does."""
    _refuse_repeated(channels)
    in_file = {demand: unit_name(unit) for demand, unit in zip(channels, stated, strict=True)}
    requested = dict(in_file)
    if isinstance(given, Mapping):
        for key, unit in sorted(given.items(), key=lambda item: bool(_channel(item[0]))):  # a name wins over a type
            requested |= dict.fromkeys(_channels_named(key, channels), unit_name(unit))
    elif given is not None:
        # If the file states every unit, the one that is given is compared with them all, so that a conflict is named.
        without_unit = [demand for demand in channels if not in_file[demand]]
        requested |= dict.fromkeys(without_unit or channels, unit_name(given))
    for demand in channels:
        own, other = in_file[demand], requested[demand]
        if own not in (None, other) and {own, other} != {"rad", "unitless"}:
            warn(
                f"The file of demands states {own}, which was used in place of {other}. "
                "Leave that unit out: it is converted.",
                "unused-option",
            )
    return {str(demand): in_file[demand] or requested[demand] or "" for demand in channels}


def _channels_named(key: str, channels: list[Channel]) -> list[Channel]:
    """The demands that a name or a type stands for."""
    measure = str(demand_measure(key))

    def is_of_type(demand: Channel) -> bool:
        acronym, _, _ = demand.measure.partition("_")
        return measure.casefold() in (demand.measure.casefold(), acronym.casefold())

    named = [demand for demand in channels if demand == _channel(key) or is_of_type(demand)]
    if not named:
        named = [demand for demand in channels if stands_for(measure, demand.measure)]
    if not named:
        choice(key, dict.fromkeys(demand.measure for demand in channels), "among the units, the type of demand")
    return named


def _without_units_row(table: Table, columns: list[int]) -> tuple[Table, list[str | None]]:
    """The data, and the units in a row that is still among them: pelicun puts it first or last."""
    is_units = np.array([cells.key(text) in ("unit", "units") for text in table.columns[0][[0, -1]]])
    if not is_units.any():
        return table, [None] * len(columns)
    row = 0 if is_units[0] else len(table) - 1
    if len(table) == 1:
        raise InputError("there is a row of units, and no demands. Add them.", place=table.name)
    return table.select(np.arange(len(table)) != row), [unit_name(table.columns[i][row]) for i in columns]


def _sample(table: Table, units: Units) -> Demands:
    named = {i: c for i, header in enumerate(table.headers) if (c := _channel(header))}
    if not named:
        raise InputError(
            f"no column is named type-location-direction, like PID-1-2. It has: {', '.join(table.headers[:8])}.",
            place=table.name,
        )
    table, in_row = _without_units_row(table, list(named))
    errors = [i for i in range(len(table.headers)) if _ERROR.fullmatch(table.key(i))]
    counters = [0] if cells.key(table.headers[0]) in _COUNTERS else []
    warn_unused(table, [*named, *errors, *counters], "A demand is named like PID-1-2.")
    if (failed := np.any([table.flags(column) == 1 for column in errors], axis=0)).any():
        warn(f"{table.name}: {failed.sum()} row(s) marked ERROR were left out.", "rows-left-out")
        table = table.select(~failed)
    values = {}
    stated = []
    for (i, c), unit in zip(named.items(), in_row, strict=True):
        numbers = table.numbers(i)
        if unit and numbers.unit not in (None, unit):
            raise InputError(f"{c} is stated both in {numbers.unit} and in {unit}. Make them agree.", place=table.name)
        negative = (numbers.values < 0) & (c.measure not in SIGNED_MEASURES)
        table.refuse(
            ~np.isfinite(numbers.values) | negative | (numbers.bound != 0),
            i,
            "the demand is {}. Give its peak size, zero or more, or mark the row in an ERROR column.",
        )
        values[str(c)] = numbers.values
        stated.append(unit or numbers.unit)
    with gathered_notices(table.name):
        return Demands.sample(values, units=_units(list(named.values()), stated, units))


def _column_of_names(table: Table) -> int:
    column = table.find("demand")
    if column is None:  # they may stand under ID, or under any other header
        named = (i for i in range(len(table.headers)) if _channel(table.columns[i][0]))
        column = next(named, table.find("id"))
    if column is None:
        raise InputError(
            "no column names the demands. Add one headed Demand, with names such as PID-1-2.", place=table.name
        )
    return column


def _dispersions(laws: list[Law], medians: Floats) -> tuple[list[bool], list[float]]:
    """Whether each law is a plain lognormal, and its dispersion."""
    # Where a law is kept, the dispersion only describes it: half the range of the middle 68%, over the median.
    ranges = np.array([np.ptp(law.quantile([0.1587, 0.8413])) for law in laws])
    spread = ranges / 2 / np.where(medians == 0, 1.0, np.abs(medians))
    plain = [law.family in ("lognormal", "deterministic") and law.lower <= 0 and law.upper == np.inf for law in laws]
    betas = [law.second if is_plain else width for law, is_plain, width in zip(laws, plain, spread, strict=True)]
    return plain, betas


def _marginals(table: Table, units: Units) -> Demands:
    column = _column_of_names(table)
    unit = UNIT.find(table)
    channels = [c for text in table.text(column) if (c := _channel(text))]
    unnamed = np.array([not _channel(text) for text in table.text(column)])
    table.refuse(unnamed, column, "{} is not named type-location-direction. Name it like PID-1-2.")
    parameters = DistributionColumns(table, find_parameters(table))
    warn_unused(table, [column, unit, *parameters.columns.values()], UNUSED_REMEDY)
    laws = [parameters.law(row) for row in range(len(table))]
    medians = np.array([law.quantile(0.5) for law in laws])
    signed = np.array([c.measure in SIGNED_MEASURES for c in channels])
    table.refuse((medians < 0) & ~signed, parameters.columns["theta0"], "Theta_0 is {}. Give a demand of zero or more.")
    plain, betas = _dispersions(laws, medians)
    with gathered_notices(table.name):
        stated = _units(channels, list(table.text(unit)), units)
        demands = Demands.lognormal(dict.fromkeys(stated, 1.0), betas, units=stated)
    kept = tuple(None if is_plain else law for law, is_plain in zip(laws, plain, strict=True))
    return replace(demands, values=frozen(medians[None]), laws=kept if any(kept) else ())


def _matrix(source: Source, demands: Demands) -> np.ndarray:
    """A labelled correlation matrix, in the order of the demands."""
    table = read_table(source, _known)
    columns = {_channel(header): i for i, header in enumerate(table.headers) if _channel(header)}
    labels = [_channel(text) for text in table.columns[0]]
    row_order = labels if all(labels) else list(columns)  # rows with no labels are in the order of the columns
    rows = {demand: i for i, demand in enumerate(row_order) if i < len(table)}
    if missing := [str(demand) for demand in demands.channels if demand not in columns or demand not in rows]:
        raise InputError(
            f"{table.name} has no row and column for {', '.join(missing[:5])}. Name them as the demands are."
        )
    wanted_rows = [rows[demand] for demand in demands.channels]
    return np.column_stack([table.values(columns[demand], default=None)[wanted_rows] for demand in demands.channels])
