"""The one door for tables: text files, workbooks, DataFrames and arrays all become a Table."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError, warn
from bayesfrag.formats.tables import cells, columns, layout, workbooks
from bayesfrag.formats.tables.columns import Texts
from bayesfrag.formats.tables.encodings import decode
from bayesfrag.formats.tables.files import read_bytes, unpacked
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.tables.trimming import trimmed
from bayesfrag.validation import choice

Source = Any  # a path, a DataFrame, a Series, a mapping of columns, or an array
MOST_ROWS = 5_000_000
MOST_COLUMNS = 20_000


def is_path(source: Source) -> bool:
    """Whether a source names a file."""
    return isinstance(source, str | os.PathLike)


def read_table(
    source: Source,
    known: layout.Known,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    skip_rows: int | None = None,
    may_be_empty: bool = False,
) -> Table:
    """The table in a source. `known` tells the column names that the caller looks for, to find the header.

    `skip_rows` is the number of rows of metadata under the header. A table that `may_be_empty` needs only its header.
    """
    name, content = (os.fspath(source), read_bytes(source)) if is_path(source) else ("The table", b"")
    content = unpacked(content, name)
    is_workbook = content.startswith((workbooks.ZIP, workbooks.OLD_EXCEL))
    if sheet is not None and not is_workbook:
        raise InputError(f"{name} is not a workbook, so it has no sheet {sheet!r}. Leave the sheet out.")
    if encoding is not None and (is_workbook or not content):
        raise InputError(f"{name} is not a text file, so it has no encoding. Leave the encoding out.")
    if is_workbook:
        raw = _from_workbook(content, name, known, sheet)
    else:
        raw = _from_text(content, name, known, encoding) if content else _from_memory(source)
    return trimmed(raw, skip_rows, may_be_empty)


def _from_text(content: bytes, name: str, known: layout.Known, encoding: str | None) -> Table:
    text, notes = decode(content, name, encoding)
    lines = max(text.count("\n"), text.count("\r"))
    _check_size(name, lines - 1, max(map(text.count, ",;\t")) // max(lines, 1))
    rows, delimiter = layout.streamed_rows(text, name, known)
    top = list(islice(rows, layout.SAMPLE))
    header = layout.find_header(top, known)
    first = 0 if header is None else header.row + 1
    if len(top) == layout.SAMPLE and '"' not in text and delimiter != " ":
        chunks = columns.chunks_of_text(text, delimiter, first)
    else:
        chunks = columns.chunks_of_rows(chain(top[first:], rows))
    del rows  # it holds a copy of the text
    return replace(_from_chunks(top[:first], chunks, name, delimiter), notes=tuple(notes))


def _check_size(name: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > workbooks.MOST_CELLS:
        raise InputError(
            f"{name} is over the limit of {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns or "
            f"{workbooks.MOST_CELLS:,} cells. Split it, or gather equal rows into counts."
        )


def _has_known_numbers(rows: layout.Rows, header: layout.HeaderRow | None, known: layout.Known) -> bool:
    """Whether a sheet has numbers under a name that is looked for. A sheet that defines the names has none."""
    if not (header and header.known_names):
        return False
    wanted = [i for i, name in enumerate(layout.header_names(rows[header.row])) if name and known(name)]
    return any(layout.has_numbers([row[i] for i in wanted]) for row in rows[header.row + 1 : header.row + 200])


def _from_workbook(content: bytes, name: str, known: layout.Known, sheet: str | None) -> Table:
    sheets = workbooks.read_sheets(content, name)
    headers = {title: layout.find_header(rows, known) for title, rows in sheets.items()}
    if sheet is None:
        filled = [title for title, rows in sheets.items() if any(map(layout.has_numbers, rows[:200]))]
        fitting = [title for title in filled if _has_known_numbers(sheets[title], headers[title], known)] or filled
        if len(fitting) != 1:
            cause = "several sheets that could be meant" if fitting else "no sheet with numbers"
            raise InputError(f"{name} has {cause}: {', '.join(sheets)}. Name one with --sheet (sheet=).")
        sheet = fitting[0]
    folded = {title.strip().casefold(): title for title in sheets}
    sheet = choice(folded.get(sheet.strip().casefold(), sheet), sheets, f"{name}: the sheet")
    header = headers[sheet]
    first = 0 if header is None else header.row + 1
    rows = sheets[sheet]
    table = _from_chunks(rows[:first], columns.chunks_of_rows(rows[first:]), name, "")
    return replace(table, notes=(f"{name}: the sheet {sheet!r} was read.",))


def _as_frame(source: Source) -> pd.DataFrame:
    """Data in memory as a DataFrame, with any index that means something among its columns."""
    try:
        if isinstance(source, np.ndarray | list | tuple) and np.ndim(source) == 2 and len(source) == 1:
            source = np.ma.ravel(source) if isinstance(source, np.ndarray) else source[0]  # a row vector
        frame = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data are not a table ({error}). Give a path, a DataFrame or columns.") from None
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.rename_axis([name or "" for name in frame.index.names]).reset_index(allow_duplicates=True)
    return frame


def _from_memory(source: Source) -> Table:
    frame = _as_frame(source)
    _check_size("The table", *frame.shape)
    names = ["-".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name) for name in frame.columns]
    if frame.shape[1] == 1 and (gaps := frame.iloc[:, 0].isna().to_numpy()).any():  # they would pass for blank rows
        warn(
            f"The table: {gaps.sum():,} row(s) have no value and were left out (row {gaps.argmax() + 1}).",
            "rows-left-out",
        )
    texts = [columns.tidy(_cells(column)) for _, column in frame.items()]
    headers = layout.header_names(["" if name.startswith("Unnamed: ") else name for name in names])
    return _table("The table", headers, texts, 0, " ".join(headers), "")


def _cells(column: pd.Series) -> list[str]:
    pairs = zip(column.to_numpy(), column.isna().to_numpy(), strict=True)
    return ["" if gone or value is np.ma.masked else workbooks.cell_text(value) for value, gone in pairs]


def _from_chunks(top: layout.Rows, chunks: Iterable[columns.Chunk], name: str, delimiter: str) -> Table:
    """`top` holds the rows down to the header."""
    headers = layout.header_names(top[-1]) if top else []
    like_data = [i for i, row in enumerate(top[:-1], 1) if row and all(cells.number(x.strip()) for x in row[:2])]
    if len(like_data) > 2:
        warn(
            f"{name}: rows {like_data[0]} to {like_data[-1]} hold numbers, but stand above the header in row "
            f"{len(top)} and were left out. If they are data, keep one table in the file.",
            "rows-left-out",
        )
    texts = columns.joined(chunks, len(headers), partial(_check_size, name))
    return _table(name, headers, texts, len(top), "\n".join(" ".join(row) for row in top), delimiter)


def _table(name: str, headers: list[str], texts: list[Texts], header_row: int, preamble: str, delimiter: str) -> Table:
    headers = headers + [""] * (len(texts) - len(headers))
    units = [cells.split_header(text).unit for text in headers]
    rows = header_row + 1 + np.arange(len(texts[0]) if texts else 0)
    return Table(name, headers, units, texts, rows, preamble, delimiter, header_row=header_row)
