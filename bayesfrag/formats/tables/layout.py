"""Where a table lies in a file: the delimiter, the header among any titles, and a row of units."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from bayesfrag.capacity.units import is_unit
from bayesfrag.errors import InputError
from bayesfrag.formats.tables import cells

Rows = list[list[str]]
Known = Callable[[str], bool]  # whether a cell's text is a column name that the reader looks for
SAMPLE = 120
_FEWEST_SAMPLED = 30
_SPACES = " "
_ONE_COLUMN = "\x1f"
_WORD = re.compile(r'"([^"]*)"|(\S+(?: \[[^\]]*\]| \([^)]*\))?)')


def _split(text: str, delimiter: str, *, strict: bool) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8")  # a StringIO takes four times the memory
    if delimiter == _SPACES:
        return ([quoted or bare for quoted, bare in _WORD.findall(re.sub(r"^# ", "#", line))] for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _width(row: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def has_numbers(row: list[str]) -> bool:
    """Whether any cell is a number."""
    return any(cells.number(cell.strip()) for cell in row)


def _usual_width(rows: Rows) -> int:
    widths = sorted(_width(row) for row in rows if has_numbers(row) and not row[0].startswith("#"))
    return widths[len(widths) // 2] if widths else 1


def is_units_row(row: list[str]) -> bool:
    """Whether a row holds units rather than names or data. A lone N is a "no" and a lone dash a gap."""
    filled = [cell.strip() for cell in row if cell.strip()]
    if not filled or has_numbers(filled):
        return False
    if filled[0].lower().rstrip(":") in ("units", "unit"):
        return all(is_unit(cell.strip("[]()")) for cell in filled[1:2])
    return any(re.fullmatch(r"\[.+\]", cell) or (is_unit(cell.strip("()")) and cell not in "nN-") for cell in filled)


def header_names(row: list[str]) -> list[str]:
    """A header's cells, tidied; NumPy writes a # before the first."""
    names = [" ".join(cell.split()) for cell in row]
    return [names[0].removeprefix("#").strip() or names[0], *names[1:]] if names else []


def _describes(rows: Rows) -> bool:
    """Whether the last of some rows is metadata under the first: no fuller, and with no gap between them."""
    texts_in_first, *_, texts_in_last = (len({cell.strip() for cell in row} - {""}) for row in rows)
    return texts_in_first >= max(texts_in_last, 3) and all(map(_width, rows))


class HeaderRow(NamedTuple):
    """The header's index among the rows, and how many of its names the reader looks for."""

    row: int
    known_names: int


class _Candidate(NamedTuple):
    """A row that may be the header. The first three fields rank it, in that order."""

    is_full: bool
    known_names: int
    is_no_comment: bool
    row: int

    @property
    def rank(self) -> tuple[bool, int, bool]:
        return self.is_full, self.known_names, self.is_no_comment


def _gives_units(names: list[str], score: int, best: _Candidate | None) -> bool:
    """Whether a row holds the units of the header above it."""
    return best is not None and is_units_row(names) and score <= best.known_names - bool(score)


def _is_data(names: list[str], this: _Candidate, best: _Candidate | None) -> bool:
    """A row with numbers is data, unless it has several known names and outranks all the rows before it."""
    has_values = has_numbers(names) or all(name.lower() in cells.MISSING for name in names)
    return has_values and (this.known_names < 2 or (best is not None and this.rank <= best.rank))


def _starts_the_data(this: _Candidate, best: _Candidate | None) -> bool:
    """A full row of values does, unless it may be metadata under a short row that has known names."""
    return this.is_full and this.is_no_comment and (best is None or best.is_full or not best.known_names)


def _outranks(this: _Candidate, best: _Candidate | None, rows: Rows) -> bool:
    """Of two rows of one rank the later wins, unless it only describes the columns of the first."""
    if best is None or this.rank > best.rank:
        return True
    return this.rank == best.rank and not _describes(rows[best.row : this.row + 1])


def find_header(rows: Rows, known: Known) -> HeaderRow | None:
    """The header's index and how many of its names are known: the fullest row of names before the data."""
    rows = rows[:SAMPLE]
    usual = _usual_width(rows)
    past_data = False
    best: _Candidate | None = None
    for index, row in enumerate(rows):
        names = header_names(row)
        score = sum(map(known, filter(None, names)))
        if not any(names) or _gives_units(names, score, best):
            continue
        this = _Candidate(_width(row) >= usual, score, not row[0].startswith("#"), index)
        if _is_data(names, this, best):
            if best and best.is_full and best.known_names:
                break
            past_data |= _starts_the_data(this, best)
        elif (score or (this.is_no_comment and not past_data)) and _outranks(this, best, rows):
            best = this
    return None if best is None else HeaderRow(best.row, best.known_names)


def _lists_numbers(line: str) -> bool:
    """Whether a line is numbers between commas, and cannot be one number."""
    return not has_numbers([line]) and all(cells.number(part.strip()) for part in line.split(","))


class _Merit(NamedTuple):
    """How well a delimiter splits a file. Delimiters are ranked by these fields, in this order."""

    gives_table: bool  # the header is as wide as the data, and there are numbers or several known names
    has_known_name: bool
    has_several_known_names: bool
    n_numbers: int


def _merit(rows: Rows, known: Known, delimiter: str) -> _Merit:
    header = find_header(rows, known)
    usual = _usual_width(rows)
    fits = _width(rows[header.row]) >= usual if header else usual == 1
    n_numbers = sum(cells.number(cell.strip()) is not None for row in rows for cell in row[:50])
    n_names = header.known_names if header else 0
    if delimiter == _ONE_COLUMN and not n_names and any(_lists_numbers(row[0]) for row in rows if row):
        fits = False  # although another row, such as 1,2475, may pass for one number
    has_several_names = n_names > 1 and delimiter != _SPACES
    return _Merit(fits and (n_numbers > 0 or has_several_names), n_names > 0, has_several_names, n_numbers)


def streamed_rows(text: str, name: str, known: Known) -> tuple[Iterator[list[str]], str]:
    """The rows of a text, one at a time, and the delimiter that splits its first lines best."""
    if '"' in text and "#" in text:
        text = re.sub(r'(?m)^#[^"\r\n]*"[^"\r\n]*(?=\r|$)', lambda line: line[0].replace('"', ""), text)
    sample = text[: 2**18]
    merits = {}
    most = max(_FEWEST_SAMPLED, sample.count("\n", 0, 2**14)) if "\n" in sample else SAMPLE  # fewer lines if long
    for delimiter in ("\t", ";", ",", "|", _ONE_COLUMN, _SPACES):
        try:
            rows = list(islice(_split(sample, delimiter, strict=False), min(most, SAMPLE)))
        except csv.Error:
            continue
        if delimiter == _ONE_COLUMN or any(len(row) > 1 for row in rows):
            merits[delimiter] = _merit(rows, known, delimiter)
    delimiter = max(merits, key=merits.__getitem__, default=",")
    if '" ' in text and delimiter in "\t;,|":  # the csv module takes no space after a closing quote
        text = re.sub(rf'((?:^|[{delimiter}]) *"(?:[^"]|"")*") +(?=[{delimiter}\r\n]|$)', r"\1", text, flags=re.M)
    return _checked(text, delimiter, name), delimiter


def _checked(text: str, delimiter: str, name: str) -> Iterator[list[str]]:
    try:
        yield from _split(text, delimiter, strict=True)
    except csv.Error as error:
        done = 0
        with suppress(csv.Error):  # rows are counted only now, as counting slows every file
            for _ in _split(text, delimiter, strict=True):
                done += 1
        raise InputError(
            f"{name}, row {done + 1}: the row cannot be split into cells ({error}). "
            "Look for a quotation mark that is not closed."
        ) from None
