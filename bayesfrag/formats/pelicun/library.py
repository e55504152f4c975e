"""pelicun's fragility tables, the FEMA P-58 library among them, and what its other tables share with them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesfrag.capacity.families import GUMBEL_SD
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.laws import Law, MixedFragility
from bayesfrag.capacity.units import unit_name
from bayesfrag.damage.building import Component
from bayesfrag.damage.formula import count_terms
from bayesfrag.damage.readings import Term
from bayesfrag.errors import InputError, import_extra
from bayesfrag.formats.pelicun.parameters import PARAMETERS, DistributionColumns, listed
from bayesfrag.formats.pelicun.vocabulary import demand_measure
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused

_P58 = "seismic/building/component/FEMA P-58 2nd Edition"
_COLUMN = re.compile(r"id|incomplete|demand[0-9]*_.+|(?:quantity|dv)_unit|(?:[ld]s[0-9]+|lossfunction)_.+")
_HEADER_PARTS = {
    part.replace("_", "").lower(): part
    for part in (
        *("Type", "Unit", "Offset", "Directional", "Expression"),
        *("Family", "Theta_0", "Theta_1", "TruncateLower", "TruncateUpper", "DamageStateWeights"),
    )
}
_CERTAIN = 1e-9  # the beta that stands for a capacity with no dispersion
_JUST_OVER = 1 + 10 * _CERTAIN  # a demand has to pass such a capacity, not only to meet it
_WEIGHTS_ROUNDING = 2e-3  # weights are typed to a few decimals; a larger gap from 1 is left for Fragility to refuse
_NEVER_NEGATIVE = 1 / 6  # a normal with a coefficient of variation below this has no mass below zero to speak of
UNUSED_REMEDY = "Check their names against pelicun's, or remove them."


def is_p58(source: Source) -> bool:
    """Whether a source names the FEMA P-58 library."""
    return isinstance(source, str) and source.lower() == "p58"


def model_table(source: Source, file: str, sheet: str | None = None) -> Table:
    """A table of models, which for "p58" is that library's `file`."""
    if is_p58(source):
        source = import_extra("dlml", "p58").get_file(_P58, file)
    return read_table(source, lambda text: bool(_COLUMN.fullmatch(cells.key(text))), sheet=sheet)


def id_column(table: Table) -> int:
    """The column of IDs, which pelicun's files may leave unnamed."""
    column = table.find("id", "component", "cmp", "component_id")
    if column is None:
        column = 0 if table.key(0) in ("column_1", "") else table.require("id")
    table.refuse(table.text(column) == "", column, "the ID is blank. Name the component.")
    return column


def unique_ids(table: Table) -> np.ndarray:
    """The IDs of a table that has one row for each."""
    column = id_column(table)
    ids = table.text(column)
    _, first_rows = np.unique(ids, return_index=True)
    repeated = np.ones(len(ids), dtype=bool)
    repeated[first_rows] = False
    table.refuse(repeated, column, "{} has a row already. Keep one.")
    return ids


def state_columns(table: Table, prefix: str) -> list[dict[str, int]]:
    """For each limit or damage state in turn, its columns by the rest of their names."""
    by_state: dict[int, dict[str, int]] = {}
    for i in range(len(table.headers)):
        if match := re.fullmatch(rf"{prefix}([0-9]{{1,3}})_(.+)", table.key(i)):
            state, parameter = match.groups()
            by_state.setdefault(int(state), {})[parameter.replace("_", "")] = i
    are_numbered_from_one = sorted(by_state) == list(range(1, len(by_state) + 1))
    if not by_state or not are_numbered_from_one or any("theta0" not in columns for columns in by_state.values()):
        raise InputError(
            f"{table.name} needs the columns {prefix.upper()}1-Family, -Theta_0 and "
            "-Theta_1, and so on from 1. Add them."
        )
    return [by_state[state] for state in sorted(by_state)]


class DemandColumns:
    """What each row reads: Demand-Type, -Unit, -Offset and -Directional, and for an expression Demand2-Type etc."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._expression = table.find("demand_expression")
        self._terms: list[tuple[Any, ...]] = []
        self.used = [self._expression]
        while not self._terms or table.find(f"demand{len(self._terms) + 1}_type") is not None:
            prefix = f"demand{len(self._terms) + 1}" if self._terms else "demand"
            kind, unit, offset, directional = (
                table.find(f"{prefix}_{part}") for part in ("type", "unit", "offset", "directional")
            )
            offsets = table.values(offset, default=0.0)
            table.refuse(~np.isin(offsets, range(-999, 1000)), offset, "{} is no offset. Give a whole number.")
            self._terms.append((table.text(kind), table.text(unit), offsets, table.flags(directional)))
            self.used += [kind, unit, offset, directional]

    def read(self, row: int) -> tuple[str, tuple[Term, ...]]:
        """A row's expression, if it has one, and the demands that it reads."""
        table = self._table
        terms: list[Term] = []
        for kinds, units, offsets, directional in self._terms:
            if terms and kinds[row].lower() in cells.MISSING:
                break
            unit = unit_name(units[row])
            if unit == "ea":
                unit = "unitless"
            is_directional = None if np.isnan(directional[row]) else bool(directional[row])
            terms.append(Term(demand_measure(kinds[row]), unit, int(offsets[row]), is_directional))
        expression = "" if self._expression is None else table.columns[self._expression][row]
        expression = "" if expression.lower() in cells.MISSING else expression
        try:
            needed = count_terms(expression) if expression else 1
        except InputError as error:
            raise table.fault(row, self._expression, str(error)) from None
        if needed != len(terms):
            cause = f"the row has {len(terms)} demand(s), and its Demand-Expression reads {needed}."
            raise table.fault(row, self._expression, f"{cause} X1 is Demand-Type, X2 is Demand2-Type, and so on.")
        return "" if expression == "X1" else expression, tuple(terms)


@dataclass(frozen=True)
class LibraryRow:
    """A row of a fragility table. An incomplete one has no `fragility`, but still says which demand it reads."""

    fragility: Fragility | None
    measure: str | None
    unit: str | None
    offset: int = 0
    directional: bool | None = None
    shares: Sequence[Sequence[float] | np.ndarray] = ()
    expression: str = ""
    others: tuple[Term, ...] = ()

    def component(self, fragility: Fragility) -> Component:
        """A component that reads this row's demand."""
        return Component(fragility, self.offset, self.directional, self.expression, self.others)


def _pelicun_header(table: Table, column: int) -> str:
    """A header as pelicun spells it, such as LS1-Theta_0. Any other stays as it was typed."""
    prefix, _, rest = table.key(column).partition("_")
    if re.fullmatch(r"ls[0-9]+|demand[0-9]*", prefix) and (part := _HEADER_PARTS.get(rest.replace("_", ""))):
        return f"{prefix.upper() if prefix.startswith('ls') else prefix.capitalize()}-{part}"
    return "Incomplete" if prefix == "incomplete" else table.headers[column]


class _Curve(NamedTuple):
    """One limit state's curve. The `family` of a constant capacity is "", as that fits every family."""

    family: str
    median: float
    beta: float


def _as_curve(law: Law, truncates_normals: bool) -> _Curve | None:
    """The family, median and beta that say the same as a law, if any do."""
    if law.family == "deterministic":
        return _Curve("", law.first * _JUST_OVER, _CERTAIN) if law.first > 0 else None
    if law.lower > 0 or law.upper < np.inf:
        return None
    if law.family == "weibull":
        scale, shape = law.first, law.second
        return _Curve("weibull", scale * math.log(2) ** (1 / shape), GUMBEL_SD / shape)
    if law.family == "normal" and law.first > 0:
        variation = law.second / law.first
        if truncates_normals or law.lower == 0 or variation < _NEVER_NEGATIVE:
            return _Curve("normal", law.first, variation)
    return _Curve("lognormal", law.first, law.second) if law.family == "lognormal" else None


class Library:
    """A fragility table. A row is checked only when it is asked for, since most are never used.

    pelicun's normal capacities may be negative, and those units are always damaged. That mass would swamp a failure
    rate, so `truncates_normals` cuts it off.
    """

    def __init__(self, source: Source, *, sheet: str | None = None, truncates_normals: bool = False) -> None:
        self._table = table = model_table(source, "fragility.csv", sheet)
        self._truncates_normals = truncates_normals
        self._rows = {name: i for i, name in enumerate(unique_ids(table))}
        self._states = [DistributionColumns(table, columns) for columns in state_columns(table, "ls")]
        self._demands = DemandColumns(table)
        self._incomplete = table.flags(table.find("incomplete"))
        used = [state.columns.get(name) for state in self._states for name in (*PARAMETERS, "damagestateweights")]
        warn_unused(table, [id_column(table), table.find("incomplete"), *self._demands.used, *used], UNUSED_REMEDY)

    @property
    def ids(self) -> list[str]:
        """The components' names."""
        return list(self._rows)

    def rows_as_typed(self) -> dict[str, dict[str, Any]]:
        """Every row's cells by ID, under pelicun's spelling of each header. Its numbers are as pelicun reads them."""
        table = self._table
        columns = dict(enumerate(table.columns))
        for state in self._states:
            for name, values in (("theta0", state.first), ("theta1", state.second)):
                if (column := state.columns.get(name)) is not None:
                    columns[column] = np.where(np.isnan(values), columns[column], values.astype(object))
        for column in columns:
            if table.key(column).endswith("_offset"):
                columns[column] = table.values(column, default=0.0).astype(int)
        headers = ["ID" if i == id_column(table) else _pelicun_header(table, i) for i in columns]
        rows = (dict(zip(headers, texts, strict=True)) for texts in zip(*columns.values(), strict=True))
        return dict(zip(self.ids, rows, strict=True))

    def row(self, name: str) -> LibraryRow:
        """One component's row."""
        table = self._table
        i = self._rows[name]
        states = [
            state
            for state in self._states
            if any(table.columns[column][i].lower() not in cells.MISSING for column in state.columns.values())
        ]
        shares = [self._shares(state, i) for state in states]
        expression, (term, *others) = self._demands.read(i)
        fragility = None
        if self._incomplete[i] != 1:
            if not states or any(state.blank[i] for state in states):
                raise table.fault(i, None, f"{name} lacks a value. Complete it, or mark it Incomplete.")
            laws = [state.law(i) for state in states]
            try:
                fragility = self._fragility(laws, shares=shares, **vars(term))
            except InputError as error:
                raise table.fault(i, None, f"{name}: {error}") from None
        return LibraryRow(
            fragility, term.measure, term.unit, term.offset, term.directional, shares, expression, tuple(others)
        )

    def _shares(self, state: DistributionColumns, row: int) -> np.ndarray:
        column = state.columns.get("damagestateweights")
        if column is None or (text := self._table.columns[column][row]).lower() in cells.MISSING:
            return np.array([1.0])
        weights = np.array(listed(self._table, row, column, text, "|"))
        return weights / weights.sum() if abs(weights.sum() - 1) < _WEIGHTS_ROUNDING else weights

    def _fragility(self, laws: list[Law], **keywords: Any) -> Fragility:
        curves = [curve for law in laws if (curve := _as_curve(law, self._truncates_normals))]
        families = {curve.family for curve in curves} - {""}
        if len(curves) < len(laws) or len(families) > 1:
            return MixedFragility(laws, **keywords)
        _, medians, betas = zip(*curves, strict=True)
        return Fragility([medians], [betas], family=families.pop() if families else "lognormal", **keywords)
