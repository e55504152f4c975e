"""From rows of raw text to tidy columns, a few thousand rows at a time so that a large file stays small."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Texts = NDArray[np.object_]
_ESCAPED = ("'=", "'+", "'-", "'@")
_ROWS_AT_ONCE = 4096
_UNTIDY = re.compile(r"[\t\n\r\x0b\x0c\x1c-\x1f']")


def _tidy_cell(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())
    return text[1:] if text[:2] in _ESCAPED else text  # an apostrophe before a formula only marks it as text


def _is_tidy(column: Sequence[str]) -> bool:
    joined = "\0".join(column)
    spaced = " " in joined and (joined != joined.strip() or any(gap in joined for gap in ("  ", " \0", "\0 ")))
    return joined.isascii() and not spaced and not _UNTIDY.search(joined)


def tidy(column: Sequence[str]) -> Texts:
    """Cells with single spaces and composed accents. Where texts repeat, they share one string."""
    texts = np.array(column, dtype=object)
    clean, sample = _is_tidy(column), column[:256]
    if clean and len(set(sample)) > 0.9 * len(sample):
        return texts
    codes, distinct = pd.factorize(texts)
    return (distinct if clean else np.array([_tidy_cell(text) for text in distinct], dtype=object))[codes]


def from_rows(rows: Iterable[list[str]], width: int, check_size: Callable[[int, int], None]) -> list[Texts]:
    """At least `width` columns of equal length. `check_size(rows, columns)` is called as they grow."""
    parts: list[list[Texts]] = [[] for _ in range(width)]
    length, rows = 0, iter(rows)
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        widest = max(len(parts), *map(len, chunk))
        check_size(length + len(chunk), widest)
        parts += [[np.full(length, "", dtype=object)] for _ in range(widest - len(parts))]
        for part, column in zip(parts, zip_longest([""] * widest, *chunk, fillvalue=""), strict=True):
            part.append(tidy(column[1:]))
        length += len(chunk)
    return [np.concatenate([np.empty(0, dtype=object), *part]) for part in parts]
