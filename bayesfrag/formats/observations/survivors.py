"""Beside capacities: which specimens did not fail at their value, and how did they come into the sample?"""

import math

import numpy as np
import pandas as pd

from bayesfrag.formats.observations import advice, marks, names
from bayesfrag.formats.observations.axis import follows_axes
from bayesfrag.formats.observations.content import FEW, n_distinct, or_label
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.formats.observations.shapes import SIDES
from bayesfrag.formats.tables import cells
from bayesfrag.notices import Fix
from bayesfrag.validation import Bools, Floats, Ints

_COINCIDENCE = 0.04  # the chance below which a label that holds the largest capacities is suspect
_NARROW = 8  # columns; a database has many flags, and some go with capacity


def _chance_of_split(group: Bools) -> float:
    """The probability that a random group of this size holds just the highest (or lowest) values: 1 / C(n, k)."""
    size = len(group)
    inside = int(group.sum())
    return math.exp(math.lgamma(inside + 1) + math.lgamma(size - inside + 1) - math.lgamma(size + 1))


def _holds_the_top(group: Bools, value: Floats, *, like_a_flag: bool, tries: int) -> bool:
    """Whether a group's capacities are the largest, as those of survivors are, by more than chance."""
    inside = value[group]
    outside = value[~group]
    if not len(inside) or not len(outside):
        return False
    at_limit = (inside == value.max()).sum()
    if len(value) > 100 and len(inside) > len(outside) and not like_a_flag:
        return False
    if at_limit >= max(2, len(inside) / 2) and (outside == value.max()).sum() < min(at_limit, len(outside) / 2):
        return True
    if inside.min() >= outside.max() > outside.min():
        return (like_a_flag and tries <= 3) or 2 * tries * _chance_of_split(group) < _COINCIDENCE
    # The Mann-Whitney test: the share of pairs in which the group's value is the higher, which by chance is 0.5.
    mean_rank = pd.Series(value).rank().to_numpy()[group].mean()
    share_above = (mean_rank - (len(inside) + 1) / 2) / len(outside)
    standard_error = math.sqrt((len(value) + 1) / (12 * len(inside) * len(outside)))
    return like_a_flag and tries <= 3 and share_above >= 0.8 and share_above - 0.5 > 2 * standard_error


def judge_survivors(draft: Draft) -> None:
    """Beside capacities: a column that may say which specimens did not fail."""
    if "capacity" not in draft.roles or draft.has("censored", "failed"):
        return
    table = draft.table
    value = draft.values("capacity")
    exact = ~np.isnan(value) & (table.numbers(draft.roles["capacity"]).bound == 0)
    if draft.has("state") and exact.any():  # the highest state is the one that tests fail to reach
        exact &= draft.states() == np.nanmax(draft.states(), initial=0)
    few = [i for i in draft.spare() if 1 < n_distinct(draft, i) <= FEW and not follows_axes(draft, i)]
    pairs = [i for i in few if n_distinct(draft, i) == 2]
    for column in few:
        if found := _sign_of_survivors(draft, column, exact, max(len(pairs), 1)):
            _doubt_survivors(draft, column, *found)
        elif draft.width <= _NARROW and marks.is_coded(draft, column) and not _has_other_doubt(draft, column):
            _doubt_codes(draft, column)


def _has_other_doubt(draft: Draft, column: int) -> bool:
    """Whether a column is named like a state or a proof load, which are asked about elsewhere."""
    key = draft.table.key(column)
    return bool(names.ENTRY.fullmatch(key) or (names.ABOUT_DAMAGE.fullmatch(key) and "2" in draft.words(column)))


def _doubt_codes(draft: Draft, column: int) -> None:
    """Survivors may have stopped at any demand, so the capacities cannot tell which code is theirs."""
    present = draft.table.coded(column).distinct
    failures = marks.failure_codes(draft, column)
    is_pair = len(present) == 2
    survivors = [next(code for code in present if code != failure) for failure in failures] if is_pair else []
    survivors = [code for code in survivors if code]
    remedy = " or ".join(draft.flag("censored", column, code) for code in survivors)
    fixes = [Fix.of(censored=draft.typed(column, code)) for code in survivors]
    codes = ", ".join(sorted(filter(None, present)))
    draft.doubt(
        f"{draft.table.headers[column]!r} holds the codes {codes}, but is unused, so "
        f"every row counts as a failure. If a code marks survivors, give {remedy or '--censored COL=CODE'}; "
        f"{or_label(draft, column)}.",
        "unused-column",
        [*fixes, *draft.either(column, "label")] if fixes else [],
    )


def _doubt_survivors(draft: Draft, column: int, value: str, reason: str) -> None:
    """A value that marks survivors leaves the other rows as exact failures, which those marked "left" are not."""
    words = draft.words(column)
    cause = f"{draft.table.headers[column]!r} {reason}, but is unused, so every row counts as a failure."
    if any(SIDES.get(word) == -1 for word in words):
        below = next(text for text in draft.table.coded(column).distinct if SIDES.get(text.lower()) == -1)
        remedy = f"{draft.flag('censored', column, value)} {draft.flag('failed_before', column, below)}"
        is_plain = words <= SIDES.keys() | cells.YES_NO.keys()
        sides = {"censored": draft.typed(column, value), "failed_before": draft.typed(column, below)}
        fixes = [Fix.of(**sides)] if is_plain else []
    else:
        remedy = draft.flag("censored", column, value)
        fixes = [Fix.of(censored=draft.typed(column, value)), *draft.either(column, "label")]
        fixes = fixes if n_distinct(draft, column) == 2 else []
    draft.doubt(
        f"{cause} If those specimens survived, give {remedy}; {or_label(draft, column)}.", "unused-column", fixes
    )


def _says_survived(text: str, *, by_name: bool, is_mode: bool, is_narrow: bool) -> bool:
    """Whether a cell marks a survivor. Mere hints count only in a narrow table, where each column has a purpose."""
    is_hint = bool(names.SURVIVOR_HINT.fullmatch(text)) and (text != "right" or by_name)
    lacks_a_mode = by_name and is_mode and text in cells.MISSING
    return text in cells.SURVIVAL or (is_narrow and (is_hint or lacks_a_mode))


def _is_like_a_flag(draft: Draft, column: int, *, is_status: bool) -> bool:
    if is_status:
        return True
    return draft.width <= _NARROW and (advice.is_yes_no(draft, column) or "" in draft.table.coded(column).distinct)


def _higher_group(groups: dict[str, Bools], value: Floats) -> tuple[str, str] | None:
    return next(((text, "looks like an outcome") for text, group in groups.items() if _is_higher(group, value)), None)


def _sign_of_survivors(draft: Draft, column: int, exact: Bools, tries: int) -> tuple[str, str] | None:
    """The value that may mark survivors, and why. `tries` is the number of two-valued columns."""
    codes, present = draft.table.coded(column)
    key = draft.table.key(column)
    value = draft.values("capacity")[exact]
    is_narrow = draft.width <= _NARROW
    is_pair = len(present) == 2
    by_name = bool(names.STATUS.fullmatch(key))
    is_mode = bool(names.MODE.fullmatch(key))
    like_a_flag = _is_like_a_flag(draft, column, is_status=by_name and not is_mode)
    groups = {text: group for code, text in enumerate(present) if (group := codes[exact] == code).any()}
    for text in groups:
        if _says_survived(text.lower(), by_name=by_name, is_mode=is_mode, is_narrow=is_narrow):
            return text, f"has cells that say {text!r}"
    if is_pair or (by_name and len(present) <= 5):
        for text, group in groups.items():
            if _holds_the_top(group, value, like_a_flag=like_a_flag, tries=tries):
                return text, f"is {text!r} at the largest capacities"
    return _higher_group(groups, value) if by_name and is_pair and not is_mode else None


def _is_higher(group: Bools, value: Floats) -> bool:
    return bool(group.any() and not group.all() and value[group].mean() >= value[~group].mean())


def _are_typed_below(draft: Draft, rows: Ints) -> bool:
    """Whether some unused column writes all of these rows as upper bounds."""
    typed = (draft.table.columns[i][rows] for i in draft.spare())
    return any(all(text.startswith(("<", "≤")) for text in texts) for texts in typed)


def judge_side(draft: Draft) -> None:
    """A column called "censored" does not say on which side. Survivors seldom hold all the lowest values."""
    if not {"capacity", "censored"} <= draft.roles.keys() or draft.given("censored") or draft.has("failed_before"):
        return
    table = draft.table
    column = draft.roles["censored"]
    numbers = draft.table.numbers(draft.roles["capacity"])
    if table.key(column) not in ("censored", "is_censored") or not draft.words(column) <= cells.YES_NO.keys():
        return
    known = ~np.isnan(numbers.values)
    marked = table.flags(column)[known] == 1
    value = numbers.values[known]
    if not marked.any() or marked.all() or numbers.bound.any():
        return
    are_lowest = marked.sum() > 1 and value[marked].max() <= value[~marked].min() < value.max()
    are_typed_below = _are_typed_below(draft, np.flatnonzero(known)[marked])
    if are_typed_below or (are_lowest and _chance_of_split(marked) < _COINCIDENCE):
        sign = "another column writes with <" if are_typed_below else "are the lowest"
        draft.doubt(
            f"{table.headers[column]!r} was taken to mark survivors, but it marks the values that {sign}. If those "
            f"specimens had failed at or before them, give {draft.flag('failed_before', column)}; if they survived "
            f"them, {draft.flag('censored', column)}.",
            fixes=draft.either(column, "failed_before", "censored"),
        )


def judge_entry(draft: Draft) -> None:
    """A column named like a proof load, which no unit's demand is below: units that failed it are not in the table."""
    role = next((role for role in ("capacity", "demand", "lower") if role in draft.roles), None)
    if role is None or draft.has("entry") or draft.by_state:
        return
    table = draft.table
    for column in (i for i in draft.spare() if names.ENTRY.fullmatch(table.key(i)) and table.is_numeric(i)):
        values = advice.readable(draft, [column]).get(column)
        if values is None or np.array_equal(values, values[0] + np.arange(len(values))):  # a running number
            continue
        is_in_other_unit = table.units[column] not in (None, table.units[draft.roles[role]])
        if (values > 0).any() and (is_in_other_unit or not (values > draft.values(role)).any()):
            draft.doubt(
                f"{table.headers[column]!r} is unused. If a unit had to survive that demand to come into the sample, "
                f"the weakest are missing and the median is too high: give {draft.flag('entry', column)}; "
                f"{or_label(draft, column)}.",
                "unused-column",
                draft.either(column, "entry", "label"),
            )
