"""pelicun's consequences: tables by damage state, loss functions, and the loss map that assigns them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.damage.systems import p58_system
from bayesfrag.errors import InputError
from bayesfrag.formats.pelicun.library import (
    UNUSED_REMEDY,
    DemandColumns,
    id_column,
    model_table,
    state_columns,
    unique_ids,
)
from bayesfrag.formats.pelicun.parameters import DistributionColumns, two_lists
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.risk.consequences.repairs import ALL_VARIABLES, LossFunction, Repair, RepairTable, StateRepair
from bayesfrag.validation import choice, nearest

_APPLIED = ("family", "theta0", "theta1")
_Rows = dict[tuple[str, str], Repair | LossFunction | None]


def read_repairs(*sources: Source, sheet: str | None = None, loss_map: Any = None, fill: bool = True) -> RepairTable:
    """Consequences from tables in pelicun's format, by damage state or as loss functions. Later tables win.

    Args:
        *sources: Paths or DataFrames. "p58", the default, names FEMA P-58's table.
        sheet: The worksheet, in a workbook.
        loss_map: pelicun's file or a mapping, which gives a component the rows of another ID, or none where that is
            blank. The ID "replacement" stands in for all other losses.
        fill: A component that the map leaves out keeps its own rows, as under pelicun's policy "fill". With False it
            has no loss.

    Returns:
        The consequences by (ID, variable), in the tables' units, for `risk.losses`.

    Examples:
        >>> import bayesfrag as bf
        >>> table = {"ID": ["replacement-Cost"], "Quantity-Unit": ["1 EA"], "DS1-Theta_0": [2e7]}
        >>> bf.formats.read_repairs(table, loss_map={"collapse": "replacement"})["collapse", "cost"].mapped
        'replacement'
    """
    if not fill and loss_map is None:
        raise InputError("Without a loss map, there is nothing to fill. Give --loss-map (loss_map=), or leave fill on.")
    rows: _Rows = {}
    for source in sources or ("p58",):
        table = model_table(source, "consequence_repair.csv", sheet)
        is_function = any(table.key(i).startswith("lossfunction_") for i in range(len(table.headers)))
        found = _functions(table) if is_function else _by_state(table)
        rows |= zip(_keys(table), found, strict=True)
    return rows if loss_map is None else _mapped(rows, read_loss_map(loss_map), fill)


def _keys(table: Table) -> Iterator[tuple[str, str]]:
    for row, text in zip(table.rows, unique_ids(table), strict=True):
        name, _, variable = text.rpartition("-")
        yield name, choice(variable.lower(), ALL_VARIABLES, f"{table.name}, row {row}: the ID's ending")


def _deviation(table: Table, parameters: DistributionColumns, row: int) -> tuple[str, float]:
    family = parameters.family(row, ("lognormal", "normal"))
    spread = float(parameters.second[row])
    if family and not 0 <= spread < np.inf:
        cause = f"a {family} consequence needs a dispersion. Give one, or empty the family."
        raise table.fault(row, parameters.columns.get("theta1"), cause)
    return family, spread if family else 0.0


def _medians(table: Table, parameters: DistributionColumns, row: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The medians, and the quantities or demands at which they hold."""
    column = parameters.columns["theta0"]
    if parameters.has_lists[row]:
        medians, levels = two_lists(table, row, column)
    else:
        medians, levels = (float(parameters.first[row]),), (0.0,)
    if not 0 <= min(medians) < np.inf or any(earlier > later for earlier, later in pairwise(levels)):
        text = table.columns[column][row][:60]
        raise table.fault(row, column, f"{text!r} needs losses from zero up, at rising values, as in 16536,10176|5,20.")
    return medians, levels


def _applied_columns(table: Table, states: list[DistributionColumns]) -> list[int | None]:
    used = [state.columns.get(name) for state in states for name in _APPLIED]
    # pelicun applies no long lead time either, so the column is reported as unused only if a row not of P-58 sets it.
    leads = [column for state in states if (column := state.columns.get("longleadtime")) is not None]
    is_own = np.array([not p58_system(name) for name in table.text(id_column(table))], dtype=bool)
    used += [column for column in leads if not (table.flags(column)[is_own] == 1).any()]
    return used


def _lot(table: Table, row: int, column: int) -> tuple[float, str]:
    """The quantity that a row prices, such as 100 LF, as its size and its unit. The size is 1 unless stated."""
    if match := re.fullmatch(r"(?:([0-9]*\.?[0-9]+) )?(\S+)", table.columns[column][row]):
        size, unit = match.groups(default="1")
        if float(size) > 0:
            return float(size), unit
    raise table.fault(row, column, "the unit is not understood. Write it like 1 EA or 100 LF.")


def _by_state(table: Table) -> Iterator[Repair | None]:
    states = [DistributionColumns(table, columns) for columns in state_columns(table, "ds")]
    quantity_unit = table.require("quantity_unit")
    unit = table.find("dv_unit")
    incomplete = table.find("incomplete")
    used = _applied_columns(table, states)
    warn_unused(
        table, [id_column(table), quantity_unit, unit, incomplete, *used], "pelicun applies none of them either."
    )
    given = ~np.column_stack([state.blank for state in states])
    is_incomplete = table.flags(incomplete) == 1
    for i, dv_unit in enumerate(table.text(unit)):
        if is_incomplete[i]:
            yield None
            continue
        lot_size, lot_unit = _lot(table, i, quantity_unit)
        entries = (
            StateRepair(*_medians(table, state, i), *_deviation(table, state, i)) if has_value else None
            for state, has_value in zip(states, given[i].tolist(), strict=True)
        )
        yield Repair(tuple(entries), lot_size, lot_unit, dv_unit)


def _functions(table: Table) -> Iterator[LossFunction | None]:
    found = {"family": table.find("lossfunction_family"), "theta1": table.find("lossfunction_theta_1")}
    columns = {name: column for name, column in found.items() if column is not None}
    parameters = DistributionColumns(table, columns | {"theta0": table.require("lossfunction_theta_0")})
    demands = DemandColumns(table)
    unit = table.find("dv_unit")
    incomplete = table.find("incomplete")
    warn_unused(table, [id_column(table), unit, incomplete, *demands.used, *parameters.columns.values()], UNUSED_REMEDY)
    complete = table.flags(incomplete) != 1
    table.refuse(
        complete & ~parameters.has_lists,
        parameters.columns["theta0"],
        "{} is no function. Write losses|demands: 0,9|0,5.",
    )
    for i, dv_unit in enumerate(table.text(unit)):
        if complete[i]:
            expression, terms = demands.read(i)
            curve = _medians(table, parameters, i)
            deviation = _deviation(table, parameters, i)
            yield LossFunction(*curve, terms, expression, *deviation, dv_unit)
        else:
            yield None


def read_loss_map(source: Any) -> dict[str, str]:
    """The consequence of each component, from pelicun's table of a driver and its Repair, or from a mapping."""
    if isinstance(source, Mapping | pd.Series) and all(isinstance(value, str | None) for _, value in source.items()):
        return {str(name).removeprefix("DMG-"): value or "" for name, value in source.items()}
    table = read_table(source, lambda text: cells.key(text) in ("driver", "id", "repair", "bldgrepair"))
    column = table.require("repair", "bldgrepair")
    driver = table.find("driver", "id", "component")
    if driver is None:
        driver = 0
    if driver == column:
        raise InputError(f"{table.name} needs the components in a first column, beside Repair. Add it.")
    warn_unused(table, [driver, column], "Only the consequences of repair are worked out.")
    names = [text.removeprefix("DMG-") for text in table.text(driver)]
    table.refuse(
        pd.Index(names).duplicated() | table.blank(driver), driver, "{} is blank, or has a row already. Keep one."
    )
    return dict(zip(names, np.where(table.blank(column), "", table.text(column)), strict=True))


def _mapped(rows: _Rows, loss_map: Mapping[str, str], fill: bool) -> _Rows:
    """The rows after a loss map has given each component those of its consequence."""
    known_ids = {name for name, _ in rows}
    no_loss = Repair(())  # unlike an absent row, one with no states says that no loss is intended
    result: _Rows = dict(rows) if fill else dict.fromkeys(rows, no_loss)
    for name, consequence in loss_map.items():
        if consequence not in (*known_ids, name, ""):
            raise InputError(
                f"The loss map gives {name} the consequence {consequence!r}, which no repair table has."
                f"{nearest(consequence, known_ids)} Add its rows, as in {consequence}-Cost."
            )
        for variable in ALL_VARIABLES:
            result.pop((name, variable), None)
            if not consequence or (consequence, variable) in rows:
                row = rows[consequence, variable] if consequence else no_loss
                result[name, variable] = row and replace(row, mapped=consequence)
    return result
