"""Does a column say how many like units a row stands for? Left unused, it would make each row one specimen."""

from typing import NamedTuple

import numpy as np

from bayesfrag.formats.observations import advice, names
from bayesfrag.formats.observations.content import combined, is_unique, n_distinct, or_label
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.validation import Floats


def _look_like_counts(numbers: Floats, n_rows: int, *, is_named: bool) -> bool:
    """Whether some distinct whole numbers are neither row numbers nor codes, unless their header says what they are."""
    is_running = len(numbers) == n_rows > 2 and np.ptp(numbers) == n_rows - 1
    is_code = (numbers > 1000).all() and numbers.max(initial=0) < 10 * numbers.min(initial=np.inf)  # or a year
    return numbers.max(initial=0) > 1 and (is_named or not (is_running or is_code))


def _could_count(draft: Draft, column: int) -> bool:
    """Whole numbers that are not a running number, a code or a named property."""
    table = draft.table
    key = table.key(column)
    first = table.columns[column][:200]
    if table.units[column] or names.ATTRIBUTE.fullmatch(key) or names.NO_VALUE.fullmatch(key):
        return False
    if not table.is_numeric(column) or not all(text.removesuffix(".0").isdecimal() or len(text) < 4 for text in first):
        return False
    typed = [text.removesuffix(".0").replace(",", "") for text in table.coded(column).distinct]
    if any("." in text and text[0].isdigit() for text in typed):
        return False
    numbers = np.array([float(text) for text in typed if text.isdecimal()])
    return _look_like_counts(numbers, len(table), is_named=bool(names.UNITS.fullmatch(key)))


class _Tabulation(NamedTuple):
    """Whether demands repeat with one row for each outcome, as in a table of counts: in every row, or in most."""

    strictly: bool
    nearly: bool


def _tabulation(draft: Draft, column: int) -> _Tabulation:
    outcome = next(draft.roles[role] for role in ("failed", "survived", "state", "distress") if role in draft.roles)
    groups = [i for i in draft.spare() if not draft.table.is_numeric(i) and n_distinct(draft, i) < len(draft.table)]
    cell = combined(draft, [draft.roles["demand"], *draft.labels(), *(i for i in groups if i != column)])
    sizes = np.bincount(cell)
    repeats = (sizes > 1).sum() >= 2 and (sizes[cell] > 1).mean() >= 0.5
    rows = combined(draft, [outcome], cell.astype(float))
    n_combinations = rows.max() + 1
    return _Tabulation(bool(repeats and is_unique(rows)), bool(repeats and n_combinations >= 0.85 * len(rows)))


def _is_histogram(draft: Draft) -> bool:
    """Capacities in rising order, each once, with nothing that names a specimen."""
    unnamed = not draft.has("specimen") and len(draft.spare()) == 1
    return unnamed and len(draft.table) > 3 and bool((np.diff(draft.values("capacity")) > 0).all())


def _either(draft: Draft, column: int) -> str:
    return (
        f"If each row stands for that many like units, give {draft.flag('count', column)}; {or_label(draft, column)}."
    )


def judge_counts(draft: Draft) -> None:
    """Take a column of counts, refuse, or warn."""
    if draft.by_state.keys() & {"count", "failed"}:
        return
    if draft.has("total") and not draft.given("total"):
        _judge_total(draft)
    if draft.has("count", "total") or draft.asked.total:
        return
    outcome = draft.roles.get("failed", draft.roles.get("survived")) if draft.has("demand") else None
    candidates = [i for i in draft.spare() if _could_count(draft, i)]
    by_name = names.UNITS.columns(draft.table, candidates)
    if outcome is not None and not advice.is_yes_no(draft, outcome):
        if len(by_name) == 1:
            draft.assign("total", by_name[0], "a number of units, beside a number that failed")
    elif len(by_name) == 1:
        _take_count(draft, by_name[0], outcome)
    else:
        for column in candidates:
            _doubt_count(draft, column, alone=len(candidates) == 1)


def _take_count(draft: Draft, column: int, outcome: int | None) -> None:
    if outcome is not None and draft.table.is_numeric(outcome) and not _tabulation(draft, column).nearly:
        raise draft.refusal(
            f"a 1 under {draft.table.headers[outcome]!r} may mean all of {draft.table.headers[column]!r}, or one of "
            f"them. For all, give {draft.flag('count', column)}; for one, {draft.flag('total', column)}.",
            fixes=draft.either(column, "count", "total"),
        )
    draft.assign("count", column, "a number of like units")


def _doubt_count(draft: Draft, column: int, *, alone: bool) -> None:
    header = draft.table.headers[column]
    is_number = bool(names.SOME_NUMBER.fullmatch(draft.table.key(column)))
    if names.WEIGHT.fullmatch(draft.table.key(column)):  # R's name for a count; a mass is seldom as low as 1 or 2
        is_number = is_number or bool(draft.words(column) & {"1", "2"})
    inspected = "demand" in draft.roles and not draft.has("capacity")
    strictly, nearly = _tabulation(draft, column) if inspected else (False, False)
    varies = n_distinct(draft, column) > 2
    if strictly and is_number and alone:
        draft.assign("count", column, "whole numbers, with a row for each outcome at each demand")
    elif strictly and varies:
        raise draft.refusal(
            f"there is a row for each outcome at each demand, and {header!r} holds whole numbers. "
            f"{_either(draft, column)}",
            "unused-column",
            draft.either(column, "count", "label"),
        )
    elif is_number or (varies and (nearly or ("capacity" in draft.roles and _is_histogram(draft)))):
        draft.doubt(
            f"{header!r} holds whole numbers, but is unused: each row is one specimen. {_either(draft, column)}",
            "unused-column",
            draft.either(column, "count", "label"),
        )


def _judge_total_of_yes_no(draft: Draft, column: int, outcome: int) -> None:
    """Beside an outcome of yes or no, a total may be the number tested, or the number with that outcome."""
    table = draft.table
    key = table.key(column)
    is_tabulated = _tabulation(draft, column).strictly and not (draft.has("state") or n_distinct(draft, column) == 1)
    if key.startswith("total") and is_tabulated and table.is_numeric(outcome):
        raise draft.refusal(
            f"each demand has a row with a 1 and a row with a 0. If {table.headers[column]!r} counts the units "
            f"that failed and those that did not, give {draft.flag('count', column)}; if it is the number "
            f"tested, {draft.flag('total', column)}.",
            fixes=draft.either(column, "count", "total"),
        )
    if is_tabulated or (key == "count" and not table.is_numeric(outcome)):
        draft.recast("total", "count", "whole numbers, with a row for each outcome at each demand")
    elif table.is_numeric(outcome) and n_distinct(draft, column) > 2 and draft.words(outcome) >= {"1"}:
        _judge_ones(draft, column, outcome)


def _judge_ones(draft: Draft, column: int, outcome: int) -> None:
    """A 1 beside a total may mean one failure, or that all of them failed."""
    table = draft.table
    key = table.key(column)
    if key in ("units", "count"):
        _take_count(draft, draft.release("total"), outcome)
    elif len(table) >= 8 and (table.values(outcome) == 1).sum() >= 4:
        draft.doubt(
            f"each 1 under {table.headers[outcome]!r} was taken for one failure out of "
            f"{table.headers[column]!r}. If it means all of them, give {draft.flag('count', column)}; "
            f"to confirm, {draft.flag('total', column)}.",
            fixes=draft.either(column, "count", "total"),
        )


def _judge_total(draft: Draft) -> None:
    """A column named like a total may be a count of like units, or the specimens' running number."""
    table = draft.table
    column = draft.roles["total"]
    key = table.key(column)
    if not draft.has("demand") or "capacity" in draft.by_state:
        if np.array_equal(table.columns[column], np.arange(1, len(table) + 1).astype(str)) and key == "n":
            draft.release("total")
        elif key in ("n", "total") or key.startswith("total_"):
            _doubt_total_of_capacities(draft, column)
        else:
            draft.recast("total", "count", "a number of like units")
        return
    outcome = draft.roles.get("failed", draft.roles.get("survived"))
    if outcome is None:
        draft.recast("total", "count", "a number of like units")
    elif advice.is_yes_no(draft, outcome) and not draft.has("count"):
        _judge_total_of_yes_no(draft, column, outcome)


def _doubt_total_of_capacities(draft: Draft, column: int) -> None:
    if draft.has("lower"):
        draft.recast("total", "count", "a number of like units")
        return
    message = f"{draft.table.headers[column]!r} may count the specimens of each row. {_either(draft, column)}"
    fixes = [] if draft.by_state else draft.either(column, "count", "label")  # the states' columns may be counts
    if not draft.given("capacity"):
        raise draft.refusal(message, "unused-column", fixes)
    draft.release("total")
    draft.parts[column] = ("label", "it may be a count, which was not assumed")
    draft.doubt(f"it is unused, but {message}", "unused-column", fixes)
