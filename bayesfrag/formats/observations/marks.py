"""Columns of two or three short codes, such as F and C or 1 and 2, which may say what happened to a specimen."""

from bayesfrag.formats.observations import names
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.formats.tables import cells

_LONGEST = 2  # characters in a code
_CENSORED = {"c", "s", "rc", "ro", "nf"}  # beside an F: censored, suspended, right-censored, run-out, no failure
_NUMBERS = ({"0", "1"}, {"1", "2"}, {"0", "1", "2"}, {"-1", "0", "1"})
_SERIES = ("abc", "xyz", "nsew", "lr", "hv", "lt", "lmh", ("i", "ii"), ("ns", "ew"))  # of ordinary labels


def _are_marks(codes: set[str]) -> bool:
    """Whether these are a few letters, a usual set of numbers, or yes and no."""
    are_letters = all(code.isalpha() and len(code) <= _LONGEST for code in codes)
    return are_letters or codes in _NUMBERS or codes <= cells.YES_NO.keys()


def is_coded(draft: Draft, column: int) -> bool:
    """Whether a column holds two or three codes, and neither they nor its name are plainly those of a label."""
    if len(draft.table.coded(column).distinct) > 4 or draft.table.units[column]:
        return False
    key = draft.table.key(column)
    codes = draft.words(column)
    is_label = any(pattern.fullmatch(key) for pattern in (names.LABEL, names.NO_VALUE, names.ATTRIBUTE))
    is_count = names.UNITS.fullmatch(key) or names.SOME_NUMBER.fullmatch(key)
    if len(codes) not in (2, 3) or len(codes) == len(draft.table) or is_count:
        return False
    if {cells.OUTCOMES.get(code) for code in codes - cells.YES_NO.keys()} == {0, 1}:  # such as pass and fail
        return True
    if (is_label and not names.DAMAGE_SEEN.fullmatch(key)) or any(codes <= set(series) for series in _SERIES):
        return False
    return _are_marks(codes)


def says_censored(draft: Draft, column: int) -> bool:
    """Whether a column's codes are the usual ones for a failure and for a test that was stopped."""
    codes = draft.words(column)
    return "f" in codes and codes - {"f"} <= _CENSORED


def failure_codes(draft: Draft, column: int) -> list[str]:
    """The cells that may mean a failure, the likeliest first. Of two numbers that is the higher, as in R."""
    present = sorted(draft.table.coded(column).distinct, reverse=True)
    if says_censored(draft, column):
        return [code for code in present if code.lower() == "f"]
    return [code for code in present if cells.OUTCOMES.get(code.lower()) == 1 and not code[0].isdigit()] or present
