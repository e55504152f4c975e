"""A table of text cells, and the strict reading of its columns."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesfrag.capacity.units import conversion, unit_name
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.tables import cells
from bayesfrag.validation import Bools, Floats, Ints, choice

Texts = NDArray[np.object_]
_PLAIN = re.compile(r"[0-9.eE+\-\n]*")
_THREE_DECIMALS = re.compile(r"(?m)^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$")
_LISTS = ("location", "direction")  # "1,2" there is no decimal comma


@dataclass(frozen=True)
class Numbers:
    """A column's values (NaN where blank), their typed bounds (+1 for ">", -1 for "<") and their unit."""

    values: Floats
    bound: Ints
    unit: str | None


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

    def __len__(self) -> int:
        return len(self.rows)

    def key(self, column: int) -> str:
        """A column's name, without regard to case, spaces or its unit."""
        return cells.key(cells.split_header(self.headers[column])[0])

    def fault(self, row: int, column: int | None, message: str) -> InputError:
        """An error that names the file, the row (given by position) and the column."""
        where = "" if column is None else f", column {self.headers[column]!r}"
        return InputError(f"{self.name}, row {self.rows[row]}{where}: {message}")

    def refuse(self, wrong: Bools, column: int | None, message: str) -> None:
        """Raise for the first wrong row, if any. A {} in the message stands for that cell's text."""
        if wrong.any():
            row = int(wrong.argmax())
            text = "" if column is None else repr(self.columns[column][row][:60])
            raise self.fault(row, column, message.replace("{}", text))

    def named(self, name: str) -> int:
        """The column that the user names: as typed if there is one, else without regard to case or unit."""
        typed, every = " ".join(str(name).split()), range(len(self.headers))
        for found in (
            [i for i in every if self.headers[i] == typed],
            [i for i in every if self.headers[i].casefold().replace(" ", "") == typed.casefold().replace(" ", "")],
            [i for i in every if self.key(i) == cells.key(cells.split_header(typed)[0]) and self._unit_fits(i, typed)],
        ):
            if found:
                return self.only(found, repr(name), "Rename one.")
        return self.headers.index(choice(name, self.headers, f"{self.name}: the column"))

    def _unit_fits(self, column: int, typed: str) -> bool:
        return cells.split_header(typed)[1] in (None, self.units[column])

    def only(self, found: list[int], role: str, remedy: str) -> int:
        """The one column among those found for a role."""
        if len(found) > 1:
            names = " and ".join(repr(self.headers[i]) for i in found[:4])
            raise InputError(f"{self.name}: the columns {names} could each be {role}. {remedy}")
        return found[0]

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
        return replace(self, columns=[column[index] for column in self.columns], rows=self.rows[index])

    def where(self, conditions: Mapping[str, object]) -> "Table":
        """The rows whose cells equal the given text; letter case counts only where it tells values apart."""
        table = self
        for name, value in conditions.items():
            column, wanted = table.columns[table.named(name)], " ".join(str(value).split())
            present = list(pd.unique(column))
            alike = [wanted] if wanted in present else [v for v in present if v.casefold() == wanted.casefold()]
            alike = alike or [choice(wanted, present, f"{self.name}, column {name!r}: the value")]
            table = table.select(pd.Index(column, dtype=object).isin(alike))
        return table

    def text(self, column: int | None) -> Texts:
        """A column's cells; blanks for a column that is absent."""
        return np.full(len(self), "", dtype=object) if column is None else self.columns[column]

    def blank(self, column: int | None) -> Bools:
        """Cells that hold no value."""
        codes, distinct = pd.factorize(self.text(column))
        return np.array([len(text) < 5 and text.lower() in cells.MISSING for text in distinct], dtype=bool)[codes]

    def words(self, column: int | None, meaning: Callable[[str], float | None], expected: str) -> Floats:
        """Each cell's meaning, NaN where it is blank."""
        codes, distinct = pd.factorize(self.text(column))
        found = [meaning(text.lower()) for text in distinct]
        values = np.array([np.nan if value is None else value for value in found])[codes]
        self.refuse(np.isnan(values) & ~self.blank(column), column, f"{{}} is not understood. Give {expected}.")
        return values

    def flags(self, column: int | None) -> Floats:
        """1 for yes, 0 for no and NaN for blank."""
        return self.words(column, cells.YES_NO.get, "yes or no")

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first values are numbers."""
        sample = [text for text in self.columns[column][:500] if text.lower() not in cells.MISSING]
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
        texts, unit = self.columns[column], unit_name(unit) or self.units[column]
        joined = "\n".join(texts)
        if _PLAIN.fullmatch(joined) and not (self.delimiter not in ("", ",") and _THREE_DECIMALS.search(joined)):
            try:
                return Numbers(np.where(texts == "", "nan", texts).astype(float), np.zeros(len(self), np.int64), unit)
            except ValueError:
                pass
        codes, distinct = pd.factorize(texts)
        parsed = [cells.number(text) for text in distinct]
        unread = np.array([cell is None for cell in parsed])[codes]
        self.refuse(unread & ~self.blank(column), column, "{} is not a number. Correct it, or leave the cell empty.")
        found = [cell for cell in parsed if cell]
        mark = self._decimal_mark(column, found, np.array([bool(c and c.is_ambiguous) for c in parsed])[codes])
        unit = self._cell_unit(column, found, unit)

        def value(cell: cells.Number | None) -> float:
            if cell is None:
                return np.nan
            x = (cell.with_comma if (cell.mark or mark) == "," else cell.with_point) or 0.0
            if cell.unit in (None, unit):
                return x
            if cell.unit == "%":
                return cells.hundredth(x)
            return x * conversion(str(cell.unit), str(unit), what=f"{self.name}, column {self.headers[column]!r}")

        bounds = np.array([cell.bound if cell else 0 for cell in parsed], dtype=np.int64)
        return Numbers(np.array([value(cell) for cell in parsed])[codes], bounds[codes], unit)

    def _cell_unit(self, column: int, found: list[cells.Number], unit: str | None) -> str | None:
        typed, place = {cell.unit for cell in found}, f"{self.name}, column {self.headers[column]!r}"
        if "%" in typed and unit != "%" and any(not c.unit and (c.with_point or c.with_comma) for c in found):
            warn(
                f"{place} mixes percentages with plain numbers, which were taken as fractions. Check them.", DataWarning
            )
        if unit or typed <= {None, "%"}:
            return unit
        if len(typed) > 1:
            raise InputError(f"{place} has mixed units in its cells. State one unit in the header, as in 'x [g]'.")
        return typed.pop()

    def _decimal_mark(self, column: int, found: list[cells.Number], ambiguous: Bools) -> str:
        """The mark that settles cells such as 1,250: the one that the column proves, or else the table."""
        if not ambiguous.any():
            return "."
        others = (i for i in range(len(self.headers)) if self.key(i) not in _LISTS and self.is_numeric(i))
        marks = _marks(found) or _marks(cells.number(text) for i in others for text in self.columns[i][:2000])
        typed = {mark for mark in ".," if any(mark in text for text in self.columns[column][ambiguous])}
        mark = marks.pop() if len(marks) == 1 else None
        if typed == {mark} or (typed == {"."} and mark is None and self.delimiter != ";"):
            return mark or "."
        # Thousands are believed only beside numbers of that size.
        if mark and any(
            c.grouped or (not c.is_ambiguous and abs(c.with_point or c.with_comma or 0) >= 100) for c in found
        ):
            return mark
        row = int(ambiguous.argmax())
        text = self.columns[column][row]
        raise self.fault(
            row,
            column,
            f"{text!r} is ambiguous: its mark could be a decimal mark or a thousands separator. "
            f"Write {re.sub('[.,]', '', text)}, or add a decimal place as in {text}0.",
        )


def _marks(numbers: Iterable[cells.Number | None]) -> set[str]:
    return {cell.mark for cell in numbers if cell and cell.mark}
