"""The table of a system's fragilities."""

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.uncertainty import DoubleLognormal
from bayesfrag.capacity.units import measure_name
from bayesfrag.errors import InputError, warn
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.validation import Floats

_ID = ("id", "event", "basic_event")
_MEDIAN = ("median", "am", "a_m", "theta")
_BETA = ("beta", "beta_c", "betac")
_BETA_R = ("beta_r", "betar", "br")
_BETA_U = ("beta_u", "betau", "bu")
_MOST_BETA = 3.0
_ROUNDING = 0.011  # of a beta that is stated beside its two parts


def _dispersion(table: Table, column: int | None) -> Floats:
    values = table.values(column)
    table.refuse((values < 0) | (values > _MOST_BETA), column, "{} is no dispersion. Give one such as 0.4.")
    return values


def _dispersions(table: Table) -> tuple[Floats, Floats, list[int | None]]:
    """Each row's beta_r and beta_u, and the columns that they came from. A lone beta counts as beta_r."""
    columns = [table.find(*names) for names in (_BETA, _BETA_R, _BETA_U)]
    beta, beta_r, beta_u = (_dispersion(table, column) for column in columns)
    in_parts = ~np.isnan(beta_r) & ~np.isnan(beta_u)
    is_lacking = ~in_parts & (np.isnan(beta) | ~np.isnan(beta_r) | ~np.isnan(beta_u))
    table.refuse(is_lacking, None, "the dispersion is incomplete. Give beta, or else both beta_r and beta_u.")
    disagree = np.abs(np.hypot(beta_r, beta_u) - beta) > _ROUNDING
    table.refuse(disagree, columns[0], "{} is not sqrt(beta_r^2 + beta_u^2). Correct it, or leave it out.")
    randomness = np.where(in_parts, beta_r, beta)
    table.refuse(randomness == 0, None, "beta, or beta_r, is 0. Give a dispersion above zero.")
    return randomness, np.where(in_parts, beta_u, 0.0), columns


def _systems(table: Table, names: np.ndarray, column: int | None) -> dict[str, list[str]]:
    systems: dict[str, list[str]] = {}
    for name, system in zip(names, table.text(column), strict=True):
        if system.lower() not in cells.MISSING:
            systems.setdefault(system, []).append(name)
    spellings = {system.casefold(): system for system in systems}
    if alike := [system for system in systems if spellings[system.casefold()] != system]:
        other = spellings[alike[0].casefold()]
        warn(f"The systems {alike[0]!r} and {other!r} were taken as two. If they are one, spell it alike.", "data")
    return systems


def read_system_fragilities(
    source: Source, *, sheet: str | None = None
) -> tuple[dict[str, Fragility | DoubleLognormal], dict[str, list[str]]]:
    """The `events` and the `systems` that `systems.assess` takes, from a table with a row for each basic event.

    Args:
        source: A path or a DataFrame with the columns `ID`; `median`, with its unit as in "median [g]"; `beta`, or else
            `beta_r` and `beta_u`; and optionally `System` and `measure`.
        sheet: The worksheet, in a workbook.

    Returns:
        Each event's curve by its ID, and the IDs of each system.

    Examples:
        >>> import bayesfrag as bf
        >>> events, systems = bf.formats.read_system_fragilities("data/station/fragilities.csv")
        >>> events["bus"].median, systems["pumps"]
        (1.8, ['pump-A', 'pump-B'])
    """
    table = read_table(source, lambda text: cells.key(cells.split_header(text)[0]) in (*_ID, *_MEDIAN), sheet=sheet)
    id_column = table.require(*_ID)
    median_column = table.require(*_MEDIAN)
    names = table.text(id_column)
    medians = table.numbers(median_column)
    table.refuse(names == "", id_column, "the ID is blank. Give the name of a basic event.")
    _, first_rows = np.unique(names.astype(str), return_index=True)
    is_first = np.isin(np.arange(len(names)), first_rows)
    table.refuse(~is_first, id_column, "{} has a row already. Keep one.")
    is_median = (medians.values > 0) & np.isfinite(medians.values) & (medians.bound == 0)
    table.refuse(~is_median, median_column, "{} is no median capacity. Give a number above zero.")
    beta_r, beta_u, beta_columns = _dispersions(table)
    system_column = table.find("system")
    measure_column = table.find("measure", "imt")
    unit_column = table.find("unit")
    used = [id_column, median_column, *beta_columns, system_column, measure_column, unit_column]
    warn_unused(table, used, "Name them as notes, or remove them.")
    events: dict[str, Fragility | DoubleLognormal] = {}
    rows = zip(names, table.text(measure_column), table.text(unit_column), strict=True)
    for row, (name, measure, unit) in enumerate(rows):
        try:
            curve = Fragility(
                medians.values[row], beta_r[row], measure=measure_name(measure or None), unit=unit or medians.unit
            )
            if medians.unit not in (None, curve.unit):
                raise InputError(f"the header states {medians.unit}, and the row {unit}. Keep one.")
        except InputError as error:
            raise table.fault(row, None, str(error)) from None
        parts = float(medians.values[row]), float(beta_r[row]), float(beta_u[row])
        events[name] = DoubleLognormal(*parts, curve.measure, curve.unit) if beta_u[row] else curve
    return events, _systems(table, names, system_column)
