"""Conditions on a table's rows, such as protocol!=monotonic or year>=2004."""

import operator
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.table import Table
from bayesfrag.validation import Bools, choice

Where = Mapping[str, object] | Iterable[str] | str
_SIGN = re.compile(r"!=|<>|~=|≠|<=|>=|≤|≥|==|=|<|>")
_SPELLINGS = {"<>": "!=", "~=": "!=", "≠": "!=", "≤": "<=", "≥": ">=", "==": "="}
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Condition:
    """A column, compared with a value."""

    column: int
    sign: str
    value: str

    def holds(self, table: Table) -> Bools:
        """The rows that meet it. An empty cell is neither above nor below anything."""
        if self.sign not in _ORDER:
            return self._equal(table) == (self.sign == "=")
        header = table.headers[self.column]
        limit = cells.number(self.value)
        if limit is None or limit.bound or (limit.is_ambiguous and "," in self.value):
            raise InputError(f"{header}{self.sign}{self.value}: {self.sign} compares numbers. Give one, as in 0.5.")
        numbers = table.numbers(self.column)
        table.refuse(numbers.bound != 0, self.column, "{} is a bound, so it cannot be compared. Use = or != instead.")
        return _ORDER[self.sign](numbers.values, table.in_unit(limit, ".", numbers.unit, self.column))

    def _equal(self, table: Table) -> Bools:
        """Letter case, and the spelling of a number, count only where they tell values apart."""
        codes, present = table.coded(self.column)
        alike = present == self.value
        but_for_case = np.array([text.casefold() == self.value.casefold() for text in present])
        same_number = np.zeros(len(present), dtype=bool)
        if wanted := cells.number(self.value):
            same_number = np.array([bool((cell := cells.number(text)) and cell.same_as(wanted)) for text in present])
        if not alike.any():
            alike = but_for_case if but_for_case.any() else same_number
        elif (near := present[(but_for_case | same_number) & ~alike]).size:
            place = f"{table.name}, column {table.headers[self.column]!r}"
            warn(
                f"{place}: {near[0]!r} was taken to differ from {self.value!r}. To match both, name both.", DataWarning
            )
        if not alike.any():
            choice(self.value, present, f"{table.name}, column {table.headers[self.column]!r}: the value")
        return alike[codes]


def _condition(column: int, sign: str, value: object) -> Condition:
    return Condition(column, _SPELLINGS.get(sign, sign), " ".join(str(value).split()))


def column_names(where: Where) -> list[str]:
    """Whatever may be a column's name in some conditions, to find the header by."""
    texts = [where] if isinstance(where, str) else list(map(str, where))
    return [*texts, *(text[: sign.start()] for text in texts for sign in _SIGN.finditer(text))]


def has_sign(text: str) -> bool:
    """Whether a text could be a condition."""
    return bool(_SIGN.search(text))


def parse(table: Table, text: str) -> Condition:
    """The condition in a text. A column's name may hold a sign too, as Sa(T=1) does."""
    signs = list(_SIGN.finditer(text))
    if not signs:
        raise InputError(f"{text!r} is no condition. Write COL=VALUE, or use one of != < <= > >=.")
    sign = next((sign for sign in signs if table.matching(text[: sign.start()])), signs[0])
    return _condition(table.named(text[: sign.start()]), sign[0], text[sign.end() :])


def _from_pair(table: Table, name: str, value: object) -> Condition:
    """The sign may end the key or start the value, unless the table has that very header or cell."""
    if not table.matching(name) and (name.rstrip().endswith("!") or has_sign(name.rstrip()[-2:])):
        rest_of_sign = "=" if name.rstrip().endswith("!") else ""
        return parse(table, f"{name.rstrip()}{rest_of_sign}{value}")
    column = table.named(name)
    text = " ".join(str(value).split())
    if (sign := _SIGN.match(text)) and text not in table.coded(column).distinct:
        return _condition(column, sign[0], text[sign.end() :])
    return _condition(column, "=", text)


def conditions(table: Table, where: Where) -> Iterator[Condition]:
    """Each condition, from texts or from a mapping of columns to a value or a list of them."""
    if not isinstance(where, Mapping):
        yield from (parse(table, str(text)) for text in ([where] if isinstance(where, str) else where))
        return
    for name, values in where.items():
        for value in values if isinstance(values, list | tuple | set) else [values]:
            yield _from_pair(table, str(name), value)


def meeting(table: Table, stated: Iterable[Condition]) -> Bools:
    """The rows that meet all conditions. Several values that one column should equal are alternatives."""
    keep = np.ones(len(table), dtype=bool)
    alternatives = dict[int, Bools]()
    for condition in stated:
        holds = condition.holds(table)
        if condition.sign == "=":
            alternatives[condition.column] = alternatives.get(condition.column, False) | holds
            continue
        if condition.sign != "!=" and (empty := table.blank(condition.column) & keep).any():
            warn(
                f"{table.name}: {empty.sum():,} row(s) have no {table.headers[condition.column]!r} to compare, and "
                f"were left out (first, row {table.rows[empty.argmax()]}).",
                "rows-left-out",
            )
        keep &= holds
    return np.all([keep, *alternatives.values()], axis=0)


def rows_where(table: Table, stated: Where) -> Table:
    """The rows that meet some conditions, such as {"lab": "A"} or ["year>=2004"]."""
    return table.select(meeting(table, conditions(table, stated)))
