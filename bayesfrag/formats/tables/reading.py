"""The one door for tables: text files, workbooks, DataFrames and arrays all become a Table."""

import os
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import unit_name
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.tables import cells, layout, workbooks
from bayesfrag.formats.tables.files import decode, read_bytes
from bayesfrag.formats.tables.table import Table, Texts
from bayesfrag.validation import choice

Source = Any  # a path, a DataFrame, a Series, a mapping of columns, or an array
MOST_ROWS, MOST_COLUMNS = 5_000_000, 20_000
_ESCAPED = ("'=", "'+", "'-", "'@")
_SUMMARIES = frozenset(
    ("total", "totals", "sum", "mean", "average", "median", "std", "stdev", "std_dev", "cov", "min", "max")
)


def is_path(source: Source) -> bool:
    """Whether a source names a file."""
    return isinstance(source, str | os.PathLike)


def read_table(source: Source, known: layout.Known, *, sheet: str | None = None) -> Table:
    """The table in a source. `known` tells the column names that the caller looks for, to find the header."""
    if not is_path(source):
        return _from_memory(source)
    name, content = os.fspath(source), read_bytes(source)
    if content.startswith((workbooks.ZIP, workbooks.OLD_EXCEL)):
        return _from_workbook(content, name, known, sheet)
    if sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheet {sheet!r}. Leave the sheet out.")
    text, notes = decode(content, name)
    lines = max(text.count("\n"), text.count("\r"))
    _check_size(name, lines - 1, max(map(text.count, ",;\t")) // max(lines, 1))
    rows, delimiter = layout.delimited_rows(text, name, known)
    header = layout.find_header(rows, known)
    return replace(_from_rows(rows, header and header[0], name, delimiter), notes=tuple(notes))


def _check_size(name: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > workbooks.MOST_CELLS:
        raise InputError(
            f"{name} is over the limit of {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns or "
            f"{workbooks.MOST_CELLS:,} cells. Split it, or gather equal rows into counts."
        )


def _from_workbook(content: bytes, name: str, known: layout.Known, sheet: str | None) -> Table:
    sheets = workbooks.read_sheets(content, name)
    headers = {title: layout.find_header(rows, known) for title, rows in sheets.items()}
    if sheet is None:
        filled = [title for title, rows in sheets.items() if any(map(layout.has_numbers, rows[:200]))]
        fitting = [title for title in filled if (header := headers[title]) and header[1]] or filled
        if len(fitting) != 1:
            cause = "several sheets that could be meant" if fitting else "no sheet with numbers"
            raise InputError(f"{name} has {cause}: {', '.join(sheets)}. Name one with --sheet (sheet=).")
        sheet = fitting[0]
    folded = {title.strip().casefold(): title for title in sheets}
    sheet = choice(folded.get(sheet.strip().casefold(), sheet), sheets, f"{name}: the sheet")
    header = headers[sheet]
    table = _from_rows(sheets[sheet], header and header[0], name, "")
    return replace(table, notes=(f"{name}: the sheet {sheet!r} was read.",))


def _from_memory(source: Source) -> Table:
    try:
        frame = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data are not a table ({error}). Give a path, a DataFrame or columns.") from None
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.rename_axis([name or "" for name in frame.index.names]).reset_index(allow_duplicates=True)
    _check_size("The table", *frame.shape)
    names = ["-".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [
        [
            "" if gone else workbooks.cell_text(value)
            for value, gone in zip(column.to_numpy(), column.isna(), strict=True)
        ]
        for _, column in frame.items()
    ]
    names = ["" if name.startswith("Unnamed: ") else name for name in names]
    return _from_rows([names, *map(list, zip(*columns, strict=True))], 0, "The table", "", first_row=0)


def _tidy(column: tuple[str, ...]) -> Texts:
    codes, distinct = pd.factorize(np.array(column, dtype=object))
    tidy = (" ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split()) for text in distinct)
    # An apostrophe before what looks like a formula only marks it as text.
    return np.array([text[1:] if text[:2] in _ESCAPED else text for text in tidy], dtype=object)[codes]


def _from_rows(rows: layout.Rows, header: int | None, name: str, delimiter: str, *, first_row: int = 1) -> Table:
    start = 0 if header is None else header + 1
    headers = [] if header is None else layout.header_names(rows[header])
    width = max(map(len, rows[max(start - 1, 0) :]), default=0)
    _check_size(name, len(rows) - 1, width)
    columns = [_tidy(column[1:]) for column in zip_longest([""] * width, *rows[start:], fillvalue="")]
    last_named = max((i + 1 for i, text in enumerate(headers) if text), default=width)
    headers += [""] * (width - len(headers))
    preamble = "\n".join(" ".join(row) for row in rows[:start])
    units = [cells.split_header(text)[1] for text in headers]
    table = Table(name, headers, units, columns, np.arange(start, len(rows)) + first_row, preamble, delimiter)
    table = _without_footer(_with_units(_data_rows(table)))
    if not len(table):
        raise InputError(f"{name} has no rows of data. Add them under the header.")
    for column in table.columns[last_named:] if delimiter.strip() or delimiter == " " else ():
        table.refuse(
            column != "",
            None,
            "the row has more cells than the header has names. Name every column, and put quotes around a "
            "cell that holds the delimiter, such as a decimal comma.",
        )
    used = [i for i in range(width) if headers[i] or (table.columns[i] != "").any()]
    return replace(
        table,
        headers=[headers[i] or f"column {i + 1}" for i in used],
        units=[table.units[i] for i in used],
        columns=[table.columns[i] for i in used],
    )


def _data_rows(table: Table) -> Table:
    """Leave out blank rows, repeats of the header, and comments."""
    if not table.columns:
        return table.select(np.zeros(len(table), dtype=bool))
    filled = np.any([column != "" for column in table.columns], axis=0)
    repeated = np.all([column == name for column, name in zip(table.columns, table.headers, strict=True)], axis=0)
    table = table.select(filled & ~repeated)
    # A spreadsheet's own #N/A or #DIV/0! is a cell, not a comment.
    marked = np.array(
        [
            text.startswith(("#", "//")) and text != "#N/A" and not (text.isupper() and text[-1] in "!?")
            for text in table.columns[0]
        ],
        dtype=bool,
    )
    like_data = np.zeros(len(table), dtype=bool)
    like_data[marked] = [layout.has_numbers([c[row] for c in table.columns[1:]]) for row in np.flatnonzero(marked)]
    if marked.all():  # specimens named #1, #2, ...
        return table.select(like_data)
    if like_data.any():
        warn(
            f"{table.name}: {like_data.sum()} row(s) with numbers start with # and were left out as comments, the "
            f"first being row {table.rows[like_data.argmax()]}. If they are data, remove the #.",
            DataWarning,
        )
    return table.select(~marked)


def _with_units(table: Table) -> Table:
    first = [str(column[0]) for column in table.columns] if len(table) else []
    has_unit_column = any(table.key(i).endswith(("unit", "units")) for i in range(len(table.headers)))
    if has_unit_column or not layout.is_units_row(first):
        return table
    units = []
    for column, (text, stated) in enumerate(zip(first, table.units, strict=True)):
        unit = None if text.lower().rstrip(":") in ("units", "unit", "-") else unit_name(text.strip("[]()"))
        if unit and stated and unit != stated:
            raise table.fault(0, column, f"the header says {stated} and this row {unit}. Make them agree.")
        units.append(unit or stated)
    return replace(table.select(np.arange(1, len(table))), units=units)


def _without_footer(table: Table) -> Table:
    """Leave out the notes and the means or totals that people put under a table."""
    end = len(table)
    while end > 1 and len(table.columns) > 1:
        first, *rest = (column[end - 1] for column in table.columns)
        words = next(filter(None, (first, *rest)))
        is_note = not any(rest) and len(first.split()) > 2 and cells.number(first) is None
        is_summary = cells.key(words) in _SUMMARIES and not any((c[: end - 1] == words).any() for c in table.columns)
        if not (is_note or is_summary):
            break
        warn(f"{table.name}, row {table.rows[end - 1]} ({words[:40]!r}) is not data, and was left out.", DataWarning)
        end -= 1
    return table.select(np.arange(end))
