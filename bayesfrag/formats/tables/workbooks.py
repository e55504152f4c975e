"""The cells of .xlsx, .xls and .ods workbooks, as text."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np

from bayesfrag.errors import InputError
from bayesfrag.formats.tables.files import MOST_BYTES

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MOST_CELLS = 50_000_000
_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})([0-9]{1,9})"([^>]*[^/>])?>')


def cell_text(value: Any) -> str:
    """A typed cell as the text that would give it back."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return "" if value != value else str(value).removesuffix(".0")
    return "" if value is None else str(value)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the Rust reader is no Exception
        raise InputError(
            f"{name} is not a workbook that can be read ({error}). If it is damaged or has a password, "
            "save it again as .xlsx or CSV."
        ) from None


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _attribute(tag: bytes, name: bytes) -> bytes:
    found = re.search(rb'[\s:]%s="([^"]*)"' % name, tag)
    return found[1] if found else b""


def _percent_styles(styles: bytes) -> set[bytes]:
    formats = {b"9", b"10"}
    for tag in re.findall(rb"<(?:\w+:)?numFmt [^>]*>", styles):
        if b"%" in re.sub(rb"&quot;.*?&quot;|\\.", b"", _attribute(tag, b"formatCode")):
            formats.add(_attribute(tag, b"numFmtId"))
    used = re.search(rb"cellXfs(.*?)cellXfs", styles, re.S)
    tags = re.findall(rb"<(?:\w+:)?xf [^>]*>", used[1]) if used else []
    return {b"%d" % i for i, tag in enumerate(tags) if _attribute(tag, b"numFmtId") in formats}


def _inspect(content: bytes, name: str) -> list[list[tuple[int, int]]]:
    """Refuse a zipped workbook that is too large or declares entities; find each sheet's percentage cells."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 2 * MOST_BYTES:
            raise InputError(f"{name} unpacks to over {2 * MOST_BYTES >> 20} MB. Save the one sheet as CSV.")
        parts = {part: archive.read(part) for part in archive.namelist() if part.endswith((".xml", ".rels"))}
    if any(b"<!ENTITY" in part for part in parts.values()):
        raise InputError(f"{name} declares XML entities, which are refused. Save it again from a spreadsheet.")
    links = re.findall(rb"<Relationship [^>]*>", parts.get("xl/_rels/workbook.xml.rels", b""))
    targets = {_attribute(tag, b"Id"): _attribute(tag, b"Target").decode().removeprefix("/xl/") for tag in links}
    styles, sheets = _percent_styles(parts.get("xl/styles.xml", b"")), []
    for tag in re.findall(rb"<(?:\w+:)?sheet [^>]*>", parts.get("xl/workbook.xml", b"")):
        percent, columns, last = [], {b"A"}, 0
        for cell in _CELL.finditer(parts.get(f"xl/{targets.get(_attribute(tag, b'id'))}", b"")):
            columns.add(cell[1])
            last = max(last, int(cell[2]))
            if styles and _attribute(cell[3] or b"", b"s") in styles:
                percent.append((int(cell[2]) - 1, _column_number(cell[1]) - 1))
        if last * max(map(_column_number, columns)) > MOST_CELLS:
            raise InputError(f"{name} has a sheet that spans over {MOST_CELLS:,} cells. Delete stray far cells.")
        sheets.append(percent)
    return sheets


def read_sheets(content: bytes, name: str) -> dict[str, list[list[str]]]:
    """Every worksheet's rows. A cell shown as a percentage is given as one, since it stores the fraction."""
    from python_calamine import CalamineWorkbook

    sheets = {}
    with _reading(name):
        percent = _inspect(content, name) if content.startswith(ZIP) else []
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for index, title in enumerate(book.sheet_names):
            rows: list[list[Any]] = book.get_sheet_by_index(index).to_python(skip_empty_area=False)
            for row, column in percent[index] if index < len(percent) else ():
                if row < len(rows) and column < len(rows[row]) and type(rows[row][column]) in (int, float):
                    rows[row][column] = f"{Decimal(repr(rows[row][column])).scaleb(2):f}%"
            sheets[title] = [list(map(cell_text, row)) for row in rows]
    return sheets
