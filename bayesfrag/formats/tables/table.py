"""A table of text cells, and the strict reading of its columns."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import filterfalse, islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag.capacity.units import conversion, unit_name
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.columns import Texts
from bayesfrag.notices import Fix
from bayesfrag.validation import Bools, Floats, Ints, choice

_PLAIN = {mark: f"0123456789{mark}eE+-\n".encode() for mark in ".,"}
_THREE_DECIMALS = re.compile(r"(?m)^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$")
_PROVES_MARK = re.compile(r"[.,](?![0-9]{3}(?![0-9]))")
_Found = TypeVar("_Found")
MOST_METADATA = 10  # rows
_MARKED = re.compile(r"\([0-9.,]+\)|[0-9.,]+ ?(?:[*†]+|\(\D+\))")  # (1.5), 1.5* or 1.5 (NF)
_LISTS = ("location", "direction")  # "1,2" there is no decimal comma


@dataclass(frozen=True)
class Numbers:
    """A column's values (NaN where blank), their typed bounds (+1 for ">", -1 for "<") and their unit."""

    values: Floats
    bound: Ints
    unit: str | None


class _Coded(NamedTuple):
    """A column as categories: `distinct[codes]` gives its cells back."""

    codes: Ints
    distinct: Texts


def _is_large(number: cells.Number) -> bool:
    return number.grouped or (not number.is_ambiguous and abs(number.with_point or number.with_comma or 0) >= 100)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are referred to by position. `rows` are numbered as a spreadsheet shows them."""

    name: str
    headers: list[str]
    units: list[str | None]
    columns: list[Texts]
    rows: Ints
    preamble: str = ""  # the titles and comments above the header
    delimiter: str = ""
    notes: tuple[str, ...] = ()
    header_row: int = 0
    decimal: str | None = None  # the decimal mark, where the user stated it
    has_flags: bool = False  # whether its reader takes --missing, --skip-rows and --decimal, for messages to name

    def __len__(self) -> int:
        return len(self.rows)

    def key(self, column: int) -> str:
        """A column's name, without regard to case, spaces or its unit."""
        return cells.key(cells.split_header(self.headers[column]).name)

    def fault(self, row: int, column: int | None, message: str, fixes: Iterable[Fix] = ()) -> InputError:
        """An error that names the file, the row (given by position) and the column."""
        where = "" if column is None else f", column {self.headers[column]!r}"
        return InputError(message, place=f"{self.name}, row {self.rows[row]}{where}", fixes=fixes)

    def refuse(self, wrong: Bools, column: int | None, message: str) -> None:
        """Raise for the first wrong row, if any. A {} in the message stands for that cell's text."""
        if wrong.any():
            row = int(wrong.argmax())
            text = "" if column is None else repr(self.columns[column][row][:60])
            raise self.fault(row, column, message.replace("{}", text))

    def matching(self, name: str) -> list[int]:
        """The columns that a name may mean: as typed, else without regard to case or unit. NAME#2 is the second."""
        typed = " ".join(str(name).split())
        bare = [cells.split_header(text).name for text in (*self.headers, typed)]
        steps: tuple[Callable[[int], bool], ...] = (
            lambda i: self.headers[i] == typed,
            lambda i: _squeezed(self.headers[i]) == _squeezed(typed),
            lambda i: _squeezed(bare[i]) == _squeezed(bare[-1]) and self._unit_fits(i, typed),
            lambda i: _words_and_signs(bare[i]) == _words_and_signs(bare[-1]) and self._unit_fits(i, typed),
        )
        for matches in steps:
            if found := list(filter(matches, range(len(self.headers)))):
                return found
        numbered = re.fullmatch(r"(.+)#([1-9][0-9]*)", typed)
        if not numbered:
            return []
        repeated_name, occurrence = numbered[1], int(numbered[2])
        return self.matching(repeated_name)[occurrence - 1 : occurrence]

    def named(self, name: str) -> int:
        """The column that the user names."""
        if found := self.matching(name):
            return self.only(found, repr(name), f"Name one, as in '{self.headers[found[0]]}#1' or #2.")
        return self.headers.index(choice(name, self.headers, f"{self.name}: the column"))

    def unique_name(self, column: int) -> str:
        """A column's header, numbered from the second on if it stands more than once."""
        earlier = self.headers[:column].count(self.headers[column])
        return f"{self.headers[column]}#{earlier + 1}" if earlier else self.headers[column]

    def _unit_fits(self, column: int, typed: str) -> bool:
        return cells.split_header(typed).unit in (None, self.units[column])

    def only(self, found: list[int], role: str, remedy: str, fixes: Iterable[Fix] = ()) -> int:
        """The one column among those found for a role. Copies of a column are harmless."""
        if not all(self.is_copy(found[0], other) for other in found[1:]):
            names = " and ".join(repr(self.headers[i]) for i in found[:4])
            raise InputError(f"the columns {names} could each be {role}. {remedy}", place=self.name, fixes=fixes)
        return found[0]

    def is_copy(self, column: int, other: int) -> bool:
        """Whether two columns have the same name, unit and cells."""
        alike = (self.key(column), self.units[column]) == (self.key(other), self.units[other])
        return alike and bool((self.columns[column] == self.columns[other]).all())

    def find(self, *keys: str) -> int | None:
        """The column that has one of these keys, if any."""
        found = [i for i in range(len(self.headers)) if self.key(i) in keys]
        return self.only(found, f"the {keys[0]}", "Rename or remove one.") if found else None

    def require(self, *keys: str) -> int:
        """The column that has one of these keys."""
        if (column := self.find(*keys)) is None:
            shown = ", ".join(self.headers[:15])
            raise InputError(f"{self.name} has no column {keys[0]!r}. Add it, or rename one of: {shown}.")
        return column

    def select(self, which: ArrayLike) -> "Table":
        """The rows picked by a mask or by their positions."""
        index = np.asarray(which)
        if index.dtype == bool and index.all():
            return self
        return replace(self, columns=[column[index] for column in self.columns], rows=self.rows[index])

    def with_column(self, header: str, texts: Texts, unit: str | None = None) -> "Table":
        """The table with one more column, at the end."""
        return replace(self, headers=[*self.headers, header], units=[*self.units, unit], columns=[*self.columns, texts])

    @cached_property
    def _cache(self) -> dict[tuple[str, object], Any]:
        """Results for each column, which are slow to compute again in a large table."""
        return {}

    def _cached(self, what: str, key: object, work: Callable[[], _Found]) -> _Found:
        if (what, key) not in self._cache:
            self._cache[what, key] = work()
        return self._cache[what, key]

    def coded(self, column: int | None) -> _Coded:
        """Each row's index among a column's distinct cells, and those cells in the order of their first appearance."""
        return self._cached("coded", column, lambda: _factorized(self.text(column)))

    def text(self, column: int | None) -> Texts:
        """A column's cells; blanks for a column that is absent."""
        return np.full(len(self), "", dtype=object) if column is None else self.columns[column]

    def blank(self, column: int | None) -> Bools:
        """Cells that hold no value."""
        if column is None:
            return np.ones(len(self), dtype=bool)
        blank = self._cached("blank", column, lambda: _among(self.columns[column].tolist(), cells.MISSING_AS_TYPED))
        return blank.copy()

    def words(self, column: int | None, meaning: Callable[[str], float | None], expected: str) -> Floats:
        """Each cell's meaning, NaN where it is blank."""
        if column is None:
            return np.full(len(self), np.nan)
        codes, distinct = self.coded(column)
        found = [meaning(text.lower()) for text in distinct]
        values = np.array([np.nan if value is None else value for value in found])[codes]
        self.refuse(
            np.isnan(values) & ~self.blank(column),
            column,
            f"{{}} is not understood. Give {expected}.{self._or_missing}",
        )
        return values

    @property
    def _or_missing(self) -> str:
        return " If it stands for no value, give --missing {}." if self.has_flags else ""

    def flags(self, column: int | None) -> Floats:
        """1 for yes, 0 for no and NaN for blank."""
        return self.words(column, cells.YES_NO.get, "yes or no")

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first values are numbers."""
        sample = list(islice(filterfalse(cells.MISSING_AS_TYPED.__contains__, self.columns[column]), 200))
        return 2 * sum(cells.number(text) is not None for text in sample) >= max(len(sample), 1)

    def values(self, column: int | None, *, default: float | None = np.nan) -> Floats:
        """A column's plain numbers. A blank takes the default, and is an error where that is None."""
        if column is None:
            return np.full(len(self), np.nan if default is None else default)
        numbers = self.numbers(column)
        self.refuse(numbers.bound != 0, column, "{} is a bound, which this column cannot take. Give a number.")
        if numbers.unit not in (None, self.units[column]):
            raise self.fault(0, column, f"the cells state a unit, {numbers.unit}. Give the numbers alone.")
        if default is None:
            self.refuse(np.isnan(numbers.values), column, "the value is missing. Give a number.")
            return numbers.values
        return np.where(np.isnan(numbers.values), default, numbers.values)

    def numbers(self, column: int, unit: str | None = None) -> Numbers:
        """A column's numbers in `unit`, by default its own. Under any unit but percent, 0.5% is 0.005."""
        unit = unit_name(unit) or self.units[column]
        if (plain := self._cached("plain", column, lambda: self._plain_numbers(column))) is not None:
            return Numbers(plain.copy(), np.zeros(len(self), np.int64), unit)
        codes, distinct = self.coded(column)
        parsed = [cells.number(text) for text in distinct]
        unread = np.array([cell is None for cell in parsed])[codes]
        self._refuse_text(unread & ~self.blank(column), column)
        found = [cell for cell in parsed if cell]
        ambiguous = np.array([bool(cell and cell.is_ambiguous) for cell in parsed])[codes]
        mark = self._decimal_mark(column, found, ambiguous)
        unit = self._cell_unit(column, found, unit)
        values = np.array([self.in_unit(cell, mark, unit, column) if cell else np.nan for cell in parsed])
        bounds = np.array([cell.bound if cell else 0 for cell in parsed], dtype=np.int64)
        return Numbers(values[codes], bounds[codes], unit)

    def in_unit(self, cell: cells.Number, mark: str, unit: str | None, column: int) -> float:
        """A cell's value in a column's unit; `mark` is the decimal mark where the cell proves none."""
        x = (cell.with_comma if (cell.mark or mark) == "," else cell.with_point) or 0.0
        if cell.unit in (None, unit):
            return x
        if cell.unit == "%":
            return cells.hundredth(x)
        return x * conversion(str(cell.unit), str(unit), what=f"{self.name}, column {self.headers[column]!r}")

    def _plain_numbers(self, column: int) -> Floats | None:
        """The quick way, for a column of bare numbers whose decimal mark is not in doubt."""
        filled = ~self.blank(column)
        texts = self.columns[column][filled].tolist()
        joined = "\n".join(texts).replace("inf", "")
        mark = "," if "," in joined else "."
        usual = mark == "." and self.delimiter in ("", ",")
        if joined.encode().translate(None, _PLAIN[mark]) or self.decimal not in (None, mark):
            return None
        if not (usual or self.decimal or _PROVES_MARK.search(joined)) and _THREE_DECIMALS.search(joined):
            return None
        values = np.full(len(self), np.nan)
        try:
            values[filled] = np.fromiter(
                map(float, texts if mark == "." else (x.replace(",", ".") for x in texts)), float
            )
        except ValueError:
            return None
        return values

    def _refuse_text(self, unread: Bools, column: int) -> None:
        if unread.any() and cells.LIST.fullmatch(self.columns[column][unread.argmax()]):
            remedy = "Give one number in each cell, such as the peak over the storeys, or a column for each."
            self.refuse(unread, column, f"the cells are lists of numbers, such as {{}}. {remedy}")
        remedy = "Correct it, or leave the cell empty."
        if self.has_flags:
            remedy = "If it stands for no value, give --missing {}; otherwise correct it."
            if unread.any() and _MARKED.fullmatch(self.columns[column][unread.argmax()]):
                remedy = f"If it marks a survivor, write it as in >1.5 or 1.5+. {remedy}"
            if unread[:MOST_METADATA].any() and not unread[MOST_METADATA:].any() and unread[0]:
                last = self.rows[np.flatnonzero(unread)[-1]]
                remedy += f" If the rows up to {last} describe the columns, give --skip-rows {last - self.header_row}."
        self.refuse(unread, column, f"{{}} is not a number. {remedy}")

    def _cell_unit(self, column: int, found: list[cells.Number], unit: str | None) -> str | None:
        typed = {cell.unit for cell in found}
        place = f"{self.name}, column {self.headers[column]!r}"
        if "%" in typed and unit != "%" and any(not c.unit and (c.with_point or c.with_comma) for c in found):
            warn(
                f"{place} mixes percentages with plain numbers, which were taken as fractions. Check them.", DataWarning
            )
        if unit or typed <= {None, "%"}:
            return unit
        if len(typed) > 1:
            raise InputError(f"{place} has mixed units in its cells. State one unit in the header, as in 'x [g]'.")
        return typed.pop()

    def _proven_mark(self, found: list[cells.Number]) -> str | None:
        """The one decimal mark that a column's own numbers show or, if they show none, that the other columns do."""
        others = (i for i in range(len(self.headers)) if self.key(i) not in _LISTS and self.is_numeric(i))
        marks = _marks(found) or _marks(cells.number(text) for i in others for text in self.columns[i][:2000])
        return marks.pop() if len(marks) == 1 else None

    def _ambiguity(self, row: int, column: int) -> InputError:
        text = self.columns[column][row]
        cause = f"{text!r} is ambiguous: its mark could be a decimal mark or a thousands separator."
        if not self.has_flags:
            remedy = f"Write {re.sub('[.,]', '', text)}, or add a decimal place as in {text}0."
            return self.fault(row, column, f"{cause} {remedy}")
        remedy = "State the file's decimal mark with --decimal , or --decimal ."
        return self.fault(row, column, f"{cause} {remedy}", [Fix.of(decimal=mark) for mark in ",."])

    def _decimal_mark(self, column: int, found: list[cells.Number], ambiguous: Bools) -> str:
        """The mark that settles cells such as 1,250: the one that the column proves, or else the table."""
        if self.decimal and (other := _marks(found) - {self.decimal}):
            place = f"{self.name}, column {self.headers[column]!r}"
            raise InputError(
                f"{place} has the decimal mark {other.pop()!r}, not {self.decimal!r}. Leave --decimal out."
            )
        if self.decimal or not ambiguous.any():
            return self.decimal or "."
        mark = self._proven_mark(found)
        typed = set(".,") & set("".join(self.columns[column][ambiguous]))
        if typed == {mark} or (typed == {"."} and mark is None and self.delimiter != ";"):
            return mark or "."
        # Thousands are believed only beside numbers of that size.
        if mark and any(map(_is_large, found)):
            return mark
        raise self._ambiguity(int(ambiguous.argmax()), column)


def _marks(numbers: Iterable[cells.Number | None]) -> set[str]:
    return {cell.mark for cell in numbers if cell and cell.mark}


def _squeezed(name: str) -> str:
    return name.casefold().replace(" ", "")


def _words_and_signs(name: str) -> tuple[str, list[str]]:
    """Punctuation does not count in a name, but a sign does: du+ is not du-, and year> is not year."""
    return cells.key(name), re.findall(r"[+<>!=≤≥≠~]|-$", name)


def _among(texts: list[str], words: frozenset[str]) -> Bools:
    if words.isdisjoint(texts):
        return np.zeros(len(texts), dtype=bool)
    return np.fromiter(map(words.__contains__, texts), bool, len(texts))


def _factorized(texts: Texts) -> _Coded:
    """A column of identifiers is common, and a set finds that out sooner than pandas does."""
    if len(set(texts[:1000])) == 1000 and len(set(texts.tolist())) == len(texts):
        return _Coded(np.arange(len(texts)), texts)
    return _Coded(*pd.factorize(texts))
