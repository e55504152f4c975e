"""pelicun's fragility and repair tables, the FEMA P-58 library among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.building import Component
from bayesfrag.errors import InputError, import_extra
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.risk.repairs import VARIABLES, Repair, RepairTable, StateRepair
from bayesfrag.validation import choice

_P58 = "seismic/building/component/FEMA P-58 2nd Edition"
_COLUMN = re.compile(r"id|incomplete|demand_.+|(?:quantity|dv)_unit|[ld]s[0-9]+_.+")
_FAMILIES = {"": "", "deterministic": "", "lognormal": "lognormal", "normal": "normal", "normal_cov": "normal"}
_CERTAIN = 1e-9  # the beta that stands for a capacity with no dispersion


def _table(source: Source, file: str, sheet: str | None = None) -> Table:
    if isinstance(source, str) and source.lower() == "p58":
        source = import_extra("dlml", "p58").get_file(_P58, file)
    return read_table(source, lambda text: bool(_COLUMN.fullmatch(cells.key(text))), sheet=sheet)


def id_column(table: Table) -> int:
    """The column of IDs, which pelicun's files may leave unnamed."""
    column = table.find("id", "component", "cmp", "component_id")
    if column is None:
        column = 0 if table.key(0) in ("column_1", "") else table.require("id")
    table.refuse(table.text(column) == "", column, "the ID is blank. Name the component.")
    return column


def _unique_ids(table: Table) -> np.ndarray:
    ids = table.text(column := id_column(table))
    repeated = np.ones(len(ids), dtype=bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    table.refuse(repeated, column, "{} has a row already. Keep one.")
    return ids


def _state_columns(table: Table, prefix: str) -> list[dict[str, int]]:
    """For each limit or damage state in turn, its columns by the rest of their names."""
    found: dict[int, dict[str, int]] = {}
    for i in range(len(table.headers)):
        if parts := re.fullmatch(rf"{prefix}([0-9]{{1,3}})_(.+)", table.key(i)):
            found.setdefault(int(parts[1]), {})[parts[2].replace("_", "")] = i
    if not found or sorted(found) != list(range(1, len(found) + 1)) or any("theta0" not in c for c in found.values()):
        raise InputError(
            f"{table.name} needs the columns {prefix.upper()}1-Family, -Theta_0 and "
            "-Theta_1, and so on from 1. Add them."
        )
    return [found[state] for state in sorted(found)]


def _listed(table: Table, row: int, column: int, text: str, separator: str) -> tuple[float, ...]:
    numbers = [cells.number(part.strip()) for part in text.split(separator)]
    values = [np.nan if n is None else n.with_comma if n.with_point is None else n.with_point for n in numbers]
    if not all(value is not None and 0 <= value < np.inf for value in values):
        raise table.fault(row, column, f"{text!r} is not a list of numbers from zero up. Correct it.")
    return tuple(map(float, values))  # type: ignore[arg-type]


def _family(table: Table, row: int, column: int | None) -> str:
    text = "" if column is None else table.columns[column][row].lower()
    if text not in _FAMILIES:  # no near name is suggested: its Theta_1 would mean something else
        raise table.fault(
            row, column, f"the family {text!r} is not supported. Restate it as lognormal, or as normal by its CoV."
        )
    return _FAMILIES[text]


@dataclass(frozen=True)
class LibraryRow:
    """A row of a fragility table. An incomplete one has no `fragility`, but still says which demand it reads."""

    fragility: Fragility | None
    measure: str | None
    unit: str | None
    offset: int = 0
    directional: bool | None = None
    shares: Sequence[Sequence[float] | np.ndarray] = ()

    def component(self, fragility: Fragility) -> Component:
        """A component that reads this row's demand."""
        return Component(fragility, self.offset, self.directional)


class Library:
    """A fragility table. A row is checked only when it is asked for, since most are never used."""

    def __init__(self, source: Source, *, sheet: str | None = None) -> None:
        self._table = table = _table(source, "fragility.csv", sheet)
        self._rows = {name: i for i, name in enumerate(_unique_ids(table))}
        self._states = _state_columns(table, "ls")
        self._numbers = [[table.values(state.get(name)) for name in ("theta0", "theta1")] for state in self._states]
        self._offset = table.values(table.find("demand_offset"), default=0.0)
        table.refuse(
            ~np.isin(self._offset, range(-999, 1000)),
            table.find("demand_offset"),
            "{} is no offset. Give a whole number.",
        )
        self._flags = [table.flags(table.find(name)) for name in ("incomplete", "demand_directional")]
        self._axis = [table.text(table.find(name)) for name in ("demand_type", "demand_unit")]

    @property
    def ids(self) -> list[str]:
        """The components' names."""
        return list(self._rows)

    def row(self, name: str) -> LibraryRow:
        """One component's row."""
        table, i = self._table, self._rows[name]
        medians, betas, families, shares = [], [], set(), []
        for state, (median, beta) in zip(self._states, self._numbers, strict=True):
            if all(table.columns[column][i].lower() in cells.MISSING for column in state.values()):
                continue
            family, split = _family(table, i, state.get("family")), state.get("damagestateweights")
            if not family and beta[i] > 0:
                raise table.fault(
                    i, state["theta1"], "there is a dispersion but no family. Give one, such as lognormal."
                )
            medians.append(median[i])
            betas.append((beta[i] or _CERTAIN) if family else _CERTAIN)
            families.add(family or "lognormal")
            shares.append(
                _listed(table, i, split, table.columns[split][i] or "1", "|") if split is not None else (1.0,)
            )
        incomplete, directional = (flags[i] for flags in self._flags)
        measure, unit = (texts[i] or None for texts in self._axis)
        # Weights are typed to a few decimals; a larger gap from 1 is left for Fragility to refuse.
        splits = [np.divide(split, sum(split)) if abs(sum(split) - 1) < 2e-3 else split for split in shares]
        fragility = None
        if incomplete != 1:
            if len(families) != 1 or np.isnan([medians, betas]).any():
                raise table.fault(
                    i, None, f"{name} lacks a value, or mixes families. Complete it, or mark it Incomplete."
                )
            try:
                fragility = Fragility(
                    [medians], [betas], family=families.pop(), shares=splits, measure=measure, unit=unit
                )
            except InputError as error:
                raise table.fault(i, None, f"{name}: {error}") from None
        reads = None if np.isnan(directional) else bool(directional)
        return LibraryRow(fragility, measure, unit, int(self._offset[i]), reads, splits)


def _state_repair(table: Table, row: int, state: dict[str, int], spread: float) -> StateRepair | None:
    column = state["theta0"]
    text, family = table.columns[column][row], _family(table, row, state.get("family"))
    if text.lower() in cells.MISSING:
        return None
    if family and not 0 <= spread < np.inf:
        raise table.fault(
            row, state.get("theta1"), f"a {family} repair needs a dispersion. Give one, or empty the family."
        )
    if "|" not in text:
        if (number := cells.number(text)) and number.is_ambiguous and "," in text:
            raise table.fault(row, column, f"{text!r} is ambiguous. Write it with no thousands separator, and a point.")
        return StateRepair(_listed(table, row, column, text, "|"), family=family, spread=spread)
    medians, quantities = (_listed(table, row, column, part, ",") for part in text.split("|", 1))
    if len(medians) != len(quantities) or (np.diff(quantities) < 0).any():
        raise table.fault(
            row, column, f"{text!r} needs a median for each of some rising quantities, as in 16536,10176|5,20."
        )
    return StateRepair(medians, quantities, family, spread)


def read_repairs(*sources: Source, sheet: str | None = None) -> RepairTable:
    """Repair costs and times from tables in pelicun's format; "p58" names FEMA P-58's. Later tables win."""
    repairs: dict[tuple[str, str], Repair | None] = {}
    for source in sources or ("p58",):
        table = _table(source, "consequence_repair.csv", sheet)
        states, incomplete = _state_columns(table, "ds"), table.flags(table.find("incomplete"))
        spreads = [table.values(state.get("theta1")) for state in states]
        per, units = table.require("quantity_unit"), table.text(table.find("dv_unit"))
        for i, text in enumerate(_unique_ids(table)):
            name, _, variable = text.rpartition("-")
            variable = choice(
                variable.lower(),
                (*VARIABLES, "carbon", "energy"),
                f"{table.name}, row {table.rows[i]}: the ID's ending",
            )
            if variable not in VARIABLES:
                continue
            amount = re.fullmatch(r"(?:([0-9]*\.?[0-9]+) )?(\S+)", table.columns[per][i])
            if incomplete[i] == 1:
                repairs[name, variable] = None
            elif not amount or not float(amount[1] or 1):
                raise table.fault(i, per, "the unit is not understood. Write it like 1 EA or 100 LF.")
            else:
                entries = tuple(
                    _state_repair(table, i, state, spread[i]) for state, spread in zip(states, spreads, strict=True)
                )
                repairs[name, variable] = Repair(entries, float(amount[1] or 1), amount[2], units[i])
    return repairs
