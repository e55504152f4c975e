"""From rows of raw text to tidy columns, a few hundred rows at a time so that a large file stays small."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

Texts = NDArray[np.object_]
Chunk = tuple[int, Sequence[Sequence[str]]]  # a number of rows, and their columns
_LETTERS_AT_ONCE = 2**16
_ESCAPED = ("'=", "'+", "'-", "'@")
_ROWS_AT_ONCE = 300  # few enough that their lists are freed before the garbage collector looks at them
_MOST_SHARED = 5000  # distinct texts of a column


def _tidy_cell(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())
    return text[1:] if text[:2] in _ESCAPED else text  # an apostrophe before a formula only marks it as text


def _is_tidy(column: Sequence[str]) -> bool:
    joined = "\0".join(column)
    spaced = " " in joined and (joined != joined.strip() or any(gap in joined for gap in ("  ", " \0", "\0 ")))
    return joined.isascii() and not spaced and not any(odd in joined for odd in "'\t\n\r\v\f\x1c\x1d\x1e\x1f")


class _Column(dict[str, str]):
    """A column as it grows. As a dict it keeps the tidy form of each text, so that repeats share one string."""

    def __init__(self, blanks: int) -> None:
        self.parts = [np.full(blanks, "", dtype=object)]

    def __missing__(self, text: str) -> str:
        self[text] = _tidy_cell(text)
        return self[text]

    def extend(self, texts: Sequence[str]) -> None:
        tidied: Iterable[str] = texts
        if len(self) < _MOST_SHARED:
            tidied = map(self.__getitem__, texts)
        elif not _is_tidy(texts):
            tidied = map(_tidy_cell, texts)
        self.parts.append(np.fromiter(tidied, object, len(texts)))


def tidy(texts: Sequence[str]) -> Texts:
    """Cells with single spaces and composed accents."""
    column = _Column(0)
    for start in range(0, len(texts), _MOST_SHARED):
        column.extend(texts[start : start + _MOST_SHARED])
    return np.concatenate(column.parts)


def chunks_of_rows(rows: Iterable[list[str]]) -> Iterator[Chunk]:
    """Rows as chunks."""
    rows = iter(rows)
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        yield len(some), list(zip_longest(*some, fillvalue=""))


def chunks_of_text(text: str, delimiter: str, skip: int) -> Iterator[Chunk]:
    """The lines after the first `skip` of a text that has no quotes, split with no list for each row."""
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    start = 0
    for _ in range(skip):
        start = text.find("\n", start) + 1 or len(text)
    while start < len(text):
        end = text.find("\n", start + _LETTERS_AT_ONCE) + 1 or len(text)
        block = text[start:end].removesuffix("\n")
        start = end
        lines = block.count("\n") + 1
        width = block.partition("\n")[0].count(delimiter) + 1
        cells = block.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)  # a line's end is a cell too
        if len(cells) == lines * (width + 1) - 1 and cells[width :: width + 1].count("\n") == lines - 1:
            yield lines, [cells[i :: width + 1] for i in range(width)]
        else:
            yield from chunks_of_rows(line.split(delimiter) for line in block.split("\n"))


def joined(chunks: Iterable[Chunk], width: int, check_size: Callable[[int, int], None]) -> list[Texts]:
    """At least `width` tidy columns of equal length. `check_size(rows, columns)` is called as they grow."""
    columns = [_Column(0) for _ in range(width)]
    length = 0
    for size, found in chunks:
        check_size(length + size, len(found))
        columns += [_Column(length) for _ in found[len(columns) :]]
        for column, texts in zip_longest(columns, found):
            column.extend(texts or [""] * size)
        length += size
    return [np.concatenate(column.parts) for column in columns]
