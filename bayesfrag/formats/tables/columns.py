"""From rows of raw text to tidy columns, a few hundred rows at a time so that a large file stays small."""

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

Texts = NDArray[np.object_]
_ESCAPED = ("'=", "'+", "'-", "'@")
_ROWS_AT_ONCE = 300  # so few lists are freed before the garbage collector looks at them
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


def from_rows(rows: Iterable[list[str]], width: int, check_size: Callable[[int, int], None]) -> list[Texts]:
    """At least `width` tidy columns of equal length. `check_size(rows, columns)` is called as they grow."""
    columns, length, rows = [_Column(0) for _ in range(width)], 0, iter(rows)
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        found = list(zip_longest(*chunk, fillvalue=""))
        check_size(length + len(chunk), len(found))
        columns += [_Column(length) for _ in found[len(columns) :]]
        for column, texts in zip_longest(columns, found):
            column.extend(texts or [""] * len(chunk))
        length += len(chunk)
    return [np.concatenate(column.parts) for column in columns]
