"""How far each sheet of a workbook reaches, found without laying it out.

The reader holds a sheet as one full rectangle, so a single stray cell far from the table would take gigabytes.
"""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from xml.parsers import expat

from bayesfrag.errors import InputError
from bayesfrag.validation import check_memory

MOST_CELLS = 50_000_000
MOST_SPARSE_CELLS = 5_000_000  # of sheets that are nearly empty
_SPARSE_BEYOND = 20  # cells spanned for each that holds a value
_BYTES_PER_CELL = 48

_XLSX_ROW_OR_CELL = re.compile(
    rb"<(?:\w+:)?(?P<tag>row|c)(?=[\s/>])"
    rb"""(?=(?:[^<>]*?\sr\s*=\s*["'](?P<column>[A-Za-z]{0,7})(?P<row>[0-9]{1,10}))?)"""
    rb"(?P<attributes>[^<>]*)>(?P<closed></)?"
)
# The types of record, as the formats [MS-XLS] and [MS-XLSB] number them.
_XLS_START_OF_SHEET = 0x809
_XLS_SEVERAL_NUMBERS = 0xBD
_XLS_VALUES = {0x6, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E, _XLS_SEVERAL_NUMBERS}
_XLSB_ROW = 0
_XLSB_VALUES = range(2, 12)


@dataclass
class Span:
    """A sheet's last row and last column that hold a value, counted from 1, and the number of values stored."""

    sheet: str
    rows: int = 0
    columns: int = 0
    values: int = 0

    def add(self, row: int, column: int, values: int = 1) -> None:
        """Count the values that end at this cell."""
        self.rows = max(self.rows, row)
        self.columns = max(self.columns, column)
        self.values += values

    @property
    def cells(self) -> int:
        """The size of the rectangle."""
        return self.rows * self.columns


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _column_letters(number: int) -> str:
    before, letter = divmod(number - 1, 26)
    return (_column_letters(before) if before else "") + chr(65 + letter)


def xlsx_cells(sheet: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The row, the column and the attributes of each cell with content. One with no address follows the last."""
    row = column = 0
    for found in _XLSX_ROW_OR_CELL.finditer(sheet):
        tag, letters, digits, attributes, closed = found.groups()
        if tag == b"row":
            row = int(digits) if digits else row + 1
            column = 0
            continue
        column = _column_number(letters) if letters else column + 1
        if not (closed or attributes.endswith(b"/")):
            yield int(digits) if digits else row, column, attributes


def ods_spans(content: bytes) -> list[Span]:
    """From content.xml, where one element may stand for many rows or cells."""
    spans: list[Span] = []
    row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if tag == "table:table":
            spans.append(Span(f"the sheet {attributes.get('table:name')!r}"))
            row = 0
        elif tag == "table:table-row":
            row += int(attributes.get("table:number-rows-repeated", 1))
            column = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.endswith(("value", "value-type", "formula")) for name in attributes):
                spans[-1].add(row, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.Parse(content, True)
    return spans


def xls_spans(content: bytes) -> list[Span]:
    """From the records of an .xls file. Each starts with its type and its length, and a cell's with its place."""
    import olefile

    with olefile.OleFileIO(io.BytesIO(content)) as container:
        streams = [name for name in ("Workbook", "Book") if container.exists(name)]
        records = container.openstream(streams[0]).read() if streams else b""
    spans: list[Span] = []
    at = 0
    while at + 8 <= len(records):
        kind, length, row, column = struct.unpack_from("<4H", records, at)
        if kind == _XLS_START_OF_SHEET:
            spans.append(Span("a sheet"))
        elif kind in _XLS_VALUES and spans:
            values = (length - 6) // 6 if kind == _XLS_SEVERAL_NUMBERS else 1
            spans[-1].add(row + 1, column + values, values)
        at += 4 + length
    return spans


def _xlsb_number(records: bytes, at: int) -> tuple[int, int]:
    """A number in up to four bytes of seven bits each, and the position after it."""
    number = 0
    for place in range(4):
        byte = records[at + place]
        number |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            break
    return number, at + place + 1


def xlsb_span(records: bytes) -> Span:
    """From the records of one sheet of an .xlsb file. Each starts with its type and its length."""
    span = Span("a sheet")
    at = row = 0
    while at < len(records):
        kind, at = _xlsb_number(records, at)
        length, at = _xlsb_number(records, at)
        position = int.from_bytes(records[at : at + 4], "little") + 1
        if kind == _XLSB_ROW:
            row = position
        elif kind in _XLSB_VALUES:
            span.add(row, position)
        at += length
    return span


def check_spans(spans: list[Span], name: str) -> None:
    """Refuse a workbook whose sheets together are too large to lay out."""
    sparse = [span for span in spans if span.cells > _SPARSE_BEYOND * span.values]
    if sum(span.cells for span in sparse) > MOST_SPARSE_CELLS:
        worst = max(sparse, key=lambda span: span.cells)
        raise InputError(
            f"{name}: {worst.sheet} reaches to {_column_letters(worst.columns)}{worst.rows}, with values in only "
            f"{worst.values:,} cells. The workbook spans over {MOST_SPARSE_CELLS:,} cells that are nearly all empty. "
            "Delete the stray far cells, or save the table alone as CSV."
        )
    cells = sum(span.cells for span in spans)
    if cells > MOST_CELLS:
        raise InputError(f"{name} spans over {MOST_CELLS:,} cells. Save the one sheet as CSV.")
    check_memory(_BYTES_PER_CELL * cells, f"Reading {name}", "Save the one sheet as CSV.")
