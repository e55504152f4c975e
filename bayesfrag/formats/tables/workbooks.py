"""The cells of .xlsx, .xlsb, .xls and .ods workbooks, as text."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from html import unescape
from typing import Any

import numpy as np

from bayesfrag.errors import InputError
from bayesfrag.formats.tables import spans
from bayesfrag.formats.tables.files import MOST_BYTES
from bayesfrag.validation import check_memory

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
MOST_CELLS = spans.MOST_CELLS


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


def _attribute(tag: bytes, name: bytes) -> bytes:
    found = re.search(rb'[\s:]%s="([^"]*)"' % name, tag)
    return found[1] if found else b""


def _percent_styles(styles: bytes) -> set[bytes]:
    """The indices of the cell styles that show a number as a percentage."""
    formats = {b"9", b"10"}  # the built-in formats 0% and 0.00%
    for tag in re.findall(rb"<(?:\w+:)?numFmt [^>]*>", styles):
        if b"%" in re.sub(rb"&quot;.*?&quot;|\\.", b"", _attribute(tag, b"formatCode")):
            formats.add(_attribute(tag, b"numFmtId"))
    used = re.search(rb"cellXfs(.*?)cellXfs", styles, re.S)
    tags = re.findall(rb"<(?:\w+:)?xf [^>]*>", used[1]) if used else []
    return {b"%d" % i for i, tag in enumerate(tags) if _attribute(tag, b"numFmtId") in formats}


def _unzipped(content: bytes, name: str) -> dict[str, bytes]:
    """The parts of a zipped workbook, unless they are too large or declare entities."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > 2 * MOST_BYTES:
            raise InputError(f"{name} unpacks to over {2 * MOST_BYTES >> 20} MB. Save the one sheet as CSV.")
        check_memory(size, f"Unpacking {name}", "Save the one sheet as CSV.")
        parts = {part: archive.read(part) for part in archive.namelist()}
    if any(b"<!ENTITY" in xml for part, xml in parts.items() if part.endswith((".xml", ".rels"))):
        raise InputError(f"{name} declares XML entities, which are refused. Save it again from a spreadsheet.")
    return parts


def _xlsx_titles(parts: dict[str, bytes]) -> dict[str, str]:
    """Each sheet's title, by the name of its part."""
    links = re.findall(rb"<Relationship [^>]*>", parts.get("xl/_rels/workbook.xml.rels", b""))
    targets = {_attribute(tag, b"Id"): _attribute(tag, b"Target").decode().removeprefix("/xl/") for tag in links}
    sheets = re.findall(rb"<(?:\w+:)?sheet [^>]*>", parts.get("xl/workbook.xml", b""))
    return {f"xl/{targets.get(_attribute(tag, b'id'))}": unescape(_attribute(tag, b"name").decode()) for tag in sheets}


def _inspect(content: bytes, name: str) -> dict[int, list[tuple[int, int]]]:
    """Refuse a workbook that is too large. Find the cells of .xlsx that show a percentage, by their sheet's place."""
    if not content.startswith(ZIP):
        spans.check_spans(spans.xls_spans(content), name)
        return {}
    parts = _unzipped(content, name)
    titles = _xlsx_titles(parts)
    places = {part: index for index, part in enumerate(titles)}
    styles = _percent_styles(parts.get("xl/styles.xml", b""))
    found: list[spans.Span] = []
    percent: dict[int, list[tuple[int, int]]] = {}
    for part, body in parts.items():
        if part == "content.xml":
            found += spans.ods_spans(body)
        elif re.search(r"worksheets/[^/]*\.bin$", part) and "binaryIndex" not in part:
            found.append(spans.xlsb_span(body))
        elif b"sheetData" in body and "externalLinks" not in part:
            span = spans.Span(f"the sheet {titles.get(part, part)!r}")
            for row, column, attributes in spans.xlsx_cells(body):
                span.add(row, column)
                if styles and part in places and _attribute(attributes, b"s") in styles:
                    percent.setdefault(places[part], []).append((row - 1, column - 1))
            found.append(span)
    spans.check_spans(found, name)
    return percent


def read_sheets(content: bytes, name: str) -> dict[str, list[list[str]]]:
    """Every worksheet's rows. A cell shown as a percentage is given as one, since it stores the fraction."""
    from python_calamine import CalamineWorkbook

    sheets = {}
    with _reading(name):
        percent = _inspect(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        # Merged ranges are of no use here. Newer versions of calamine warn unless told so, and older ones cannot be.
        can_be_told = "load_merged_cells" in (book.get_sheet_by_index.__text_signature__ or "")  # type: ignore[attr-defined]
        options = {"load_merged_cells": False} if can_be_told else {}
        for index, title in enumerate(book.sheet_names):
            rows: list[list[Any]] = book.get_sheet_by_index(index, **options).to_python(skip_empty_area=False)
            for row, column in percent.get(index, ()):
                if row < len(rows) and column < len(rows[row]) and type(rows[row][column]) in (int, float):
                    rows[row][column] = f"{Decimal(repr(rows[row][column])).scaleb(2):f}%"
            sheets[title] = [list(map(cell_text, row)) for row in rows]
    return sheets
