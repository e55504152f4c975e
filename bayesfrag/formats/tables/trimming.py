"""What in a table is not data: blank rows, comments, units and metadata under the header, and a footer."""

import re
from dataclasses import replace

import numpy as np

from bayesfrag.capacity.units import unit_name
from bayesfrag.errors import InputError, warn
from bayesfrag.formats.tables import cells, layout
from bayesfrag.formats.tables.table import MOST_METADATA, Table
from bayesfrag.validation import whole

_SUMMARIES = frozenset(
    ("total", "totals", "sum", "mean", "average", "median", "std", "stdev", "std_dev", "cov", "min", "max")
)
_STATISTIC = re.compile(
    r"(?i)\b(?:mean|average|avg|median|std?\.? ?dev|std|deviation|dispersion|cov|beta|theta|sigma|fractile|percentile|"
    r"characteristic|design value|mittelwert|moyenne|media)\b|^[\u03bc\u03c3\u03b2\u03b8]$"
)
_LAST_ROWS = 60
_LONGEST_FOOTER = 12


def _refuse_stray_cells(table: Table) -> None:
    """In a file of text, a cell beyond the last named column comes from a delimiter within a cell."""
    headers = table.headers
    width = len(table.headers)
    last_named = max((i + 1 for i, text in enumerate(headers) if text), default=width)
    if not (table.delimiter.strip() or table.delimiter == " "):  # tabs, a single column, or no text file
        return
    for column in table.columns[last_named:]:
        table.refuse(
            column != "",
            None,
            "the row has more cells than the header has names. Name every column, and put quotes around a "
            "cell that holds the delimiter, such as a decimal comma.",
        )


def trimmed(table: Table, skip_rows: int | None, may_be_empty: bool = False) -> Table:
    """The rows of data, and the columns that have a name or a cell."""
    if may_be_empty and table.headers and not len(_data_rows(table)):
        return _data_rows(table)
    table = _without_footer(_without_metadata(_data_rows(table), skip_rows))
    if not len(table):
        raise InputError(f"{table.name} has no rows of data. Add them under the header.")
    headers = table.headers
    width = len(table.headers)
    _refuse_stray_cells(table)
    used = [i for i in range(width) if headers[i] or (table.columns[i] != "").any()]
    return replace(
        table,
        headers=[headers[i] or f"column {i + 1}" for i in used],
        units=[table.units[i] for i in used],
        columns=[table.columns[i] for i in used],
    )


def _rows_equal_to(table: Table, row: list[str]) -> np.ndarray:
    equal = np.asarray(table.columns[0] == row[0])
    for column, text in zip(table.columns[1:], row[1:], strict=True):
        equal[equal] = column[equal] == text
    return equal


def _is_comment(text: str) -> bool:
    """A spreadsheet's own #N/A or #DIV/0! is a cell, not a comment."""
    return text.startswith(("#", "//")) and text != "#N/A" and not (text.isupper() and text[-1] in "!?")


def _data_rows(table: Table) -> Table:
    """Leave out blank rows, repeats of the header, and comments."""
    if not table.columns:
        return table.select(np.zeros(len(table), dtype=bool))
    blank = _rows_equal_to(table, [""] * len(table.headers))
    repeated = _rows_equal_to(table, table.headers)
    table = table.select(~(blank | repeated))
    starts = "\n" + "\n".join(table.columns[0].tolist())
    if "\n#" not in starts and "\n//" not in starts:
        return table
    marked = np.array([_is_comment(text) for text in table.columns[0]], dtype=bool)
    like_data = np.zeros(len(table), dtype=bool)
    like_data[marked] = [layout.has_numbers([c[row] for c in table.columns[1:]]) for row in np.flatnonzero(marked)]
    if marked.all():  # specimens named #1, #2, ...
        return table.select(like_data)
    if like_data.any():
        warn(
            f"{table.name}: {like_data.sum()} row(s) with numbers start with # and were left out as comments, the "
            f"first being row {table.rows[like_data.argmax()]}. If they are data, remove the #.",
            "rows-left-out",
        )
    return table.select(~marked)


def _past_end_marker(table: Table, last: int, first_with_numbers: int) -> int:
    """The number of rows of metadata, with any rows of one cell that follow them."""
    while last and last < first_with_numbers and sum(column[last] != "" for column in table.columns) == 1:
        last += 1  # a marker that ends them, such as DATASTART
    return last


def _rows_of_metadata(table: Table) -> int:
    """How many of the first rows have no number, and words in several columns that hold numbers further down."""
    rows = ([column[row] for column in table.columns] for row in range(min(len(table), MOST_METADATA + 1)))
    first_with_numbers = next((i for i, row in enumerate(rows) if layout.has_numbers(row)), 0)
    if not first_with_numbers:
        return 0
    below = table.select(np.arange(first_with_numbers, min(len(table), 200)))
    numeric = [column for i, column in enumerate(table.columns) if below.is_numeric(i)]
    words = [sum(column[row].lower() not in cells.MISSING for column in numeric) for row in range(first_with_numbers)]
    last = max((row + 1 for row, number in enumerate(words) if number > 1), default=0)
    return _past_end_marker(table, last, first_with_numbers)


def _without_metadata(table: Table, skip_rows: int | None) -> Table:
    """Leave out the rows that describe the columns, and take the units from them."""
    if skip_rows is None:
        count = _rows_of_metadata(table)
    else:
        count = int((table.rows <= table.header_row + whole(skip_rows, "skip_rows", least=0)).sum())
    has_unit_column = any(table.key(i).endswith(("unit", "units")) for i in range(len(table.headers)))
    skipped: list[str] = []
    for row in range(min(count + 1, len(table))):
        texts = [str(column[row]) for column in table.columns]
        if layout.is_units_row(texts) and (row < count or not has_unit_column):
            table = _with_units(table, row, texts)
            count = max(count, row + 1)
        elif row < count:
            skipped.append(str(table.rows[row]))
    if skipped:
        note = f"{table.name}: row(s) {', '.join(skipped)} under the header were left out as metadata."
        table = replace(table, notes=(*table.notes, note))
        if skip_rows is None:
            warn(f"{note} They hold words where the rows below hold numbers; check that none is data.", "rows-left-out")
    return table.select(np.arange(len(table)) >= count)


def _with_units(table: Table, row: int, first: list[str]) -> Table:
    units = []
    for column, (text, stated) in enumerate(zip(first, table.units, strict=True)):
        unit = None if text.lower().rstrip(":") in ("units", "unit", "-") else unit_name(text.strip("[]()"))
        if unit and stated and unit != stated:
            raise table.fault(row, column, f"the header says {stated} and this row {unit}. Make them agree.")
        units.append(unit or stated)
    return replace(table, units=units)


def _end_of_numbered_rows(table: Table) -> int:
    """Where labels such as S1, S2, S3 give way to others, one of which names a statistic; else the table's end."""
    labels = table.columns[0][-_LAST_ROWS:].tolist() if len(table.columns) > 1 else []
    forms = [re.sub("[0-9]+", "0", text) for text in labels]  # S1 and S12 both have the form S0
    numbered = next((i for i, form in enumerate(forms) if form != forms[0]), len(forms))
    if numbered < 4 or "0" not in forms[0] or forms[0] in forms[numbered:] or _STATISTIC.search(forms[0]):
        return len(table)
    below = labels[numbered:]
    is_footer = len(below) <= _LONGEST_FOOTER and any(map(_STATISTIC.search, below))
    is_plain = all(cells.key(text) in _SUMMARIES for text in below)  # `_without_footer` warns of each of those
    return len(table) - len(below) if is_footer and not is_plain else len(table)


def _without_footer(table: Table) -> Table:
    """Leave out the notes and the means or totals that people put under a table."""
    end = _end_of_numbered_rows(table)
    if end < len(table):
        labels = ", ".join(repr(text[:40]) for text in table.columns[0][end:])
        warn(f"{table.name}, from row {table.rows[end]}: {labels} are not data, and were left out.", "rows-left-out")
    while end > 1 and len(table.columns) > 1:
        first, *rest = (column[end - 1] for column in table.columns)
        words = next(filter(None, (first, *rest)))
        is_note = not any(rest) and len(first.split()) > 2 and cells.number(first) is None
        is_summary = cells.key(words) in _SUMMARIES and not any((c[: end - 1] == words).any() for c in table.columns)
        if not (is_note or is_summary or _sums_up(table, end - 1)):
            break
        warn(
            f"{table.name}, row {table.rows[end - 1]} ({words[:40]!r}) is not data, and was left out.", "rows-left-out"
        )
        end -= 1
    return table.select(np.arange(len(table)) < end)


def _sums_up(table: Table, row: int) -> bool:
    """Whether a row has, in any language, the mean of those above it, under a label unlike their numbered ones."""
    labels = table.columns[0]
    is_numbered = [any(map(str.isdigit, text)) for text in labels[max(row - 50, 0) : row + 1]]
    if not 4 <= row <= 1000 or is_numbered[-1] or not all(is_numbered[:-1]):
        return False
    for column in table.columns[1:]:
        parsed = [cells.number(text) for text in column[: row + 1]]
        values = [(cell.with_comma if cell.mark == "," else cell.with_point) or 0.0 for cell in parsed if cell]
        decimals = len(re.split("[.,]", f"{column[row]}.")[1])
        if not (parsed[-1] and decimals and len(values) > 4):
            continue
        *above, last = values
        rounding = 0.51 * 10.0**-decimals  # just over half of the last digit that is shown
        if abs(np.mean(above) - last) < rounding:
            return True
    return False
