"""Unused columns, judged by their cells: could one of them change the answer?

Where its meaning is plain a column gets its role, and the plan says why. Where it is likely the table is
refused, and where it is possible there is a warning. Each message names the flag for either answer.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.formats.observations import advice, names, states
from bayesfrag.formats.observations.axis import follows_axes
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.formats.observations.shapes import SIDES
from bayesfrag.formats.tables import cells
from bayesfrag.notices import Fix
from bayesfrag.validation import Bools, Floats, Ints

_COINCIDENCE = 0.04  # the chance below which a label that holds the largest capacities is suspect
_NARROW = 8  # columns; a database has many flags, and some go with capacity
_FEW = 25  # distinct values, in a column that could hold states


def or_label(draft: Draft, column: int) -> str:
    """The other answer to any doubt about a column."""
    return f"if it is only a label, give {draft.flag('label', column)}"


def combined(draft: Draft, columns: Iterable[int], *more: Floats) -> Ints:
    """A number for each row, equal where these columns are."""
    key = np.zeros(len(draft.table), dtype=np.int64)
    for codes in (*(draft.table.coded(i)[0] for i in columns), *(pd.factorize(x)[0] + 1 for x in more)):
        key = pd.factorize(key * (codes.max(initial=0) + 1) + codes)[0]
    return key


def is_unique(key: Ints) -> bool:
    """Whether no two rows have the same number."""
    return key.max(initial=-1) + 1 == len(key)


def n_distinct(draft: Draft, column: int) -> int:
    """How many different cells a column has."""
    return len(draft.table.coded(column)[1])


def tell_survival(words: set[str]) -> bool:
    """Whether some words can only be about failing and surviving. Pass and fail may be about any check."""
    return bool(words & cells.SURVIVAL) and all(cells.OUTCOMES.get(word) is not None for word in words)


def recognise_outcome(draft: Draft) -> None:
    """Take a column whose cells say that they are the outcome."""
    if draft.has("failed", "survived", "censored", "distress", "lower") or draft.by_state:
        return
    table, few = draft.table, [i for i in draft.spare() if n_distinct(draft, i) <= _FEW]
    if draft.has("capacity") or (draft.given("demand") and not draft.has("state")):
        found = {i: "its cells say failed or survived" for i in few if tell_survival(draft.words(i))}
        events = (i for i in few if names.EVENT.fullmatch(table.key(i)) and advice.is_yes_no(draft, i))
        found = found or dict.fromkeys(events, "an event: 1 or yes is a failure")
        if len(found) == 1:
            column, reason = found.popitem()
            marks_survivors = draft.has("capacity") and draft.words(column) <= cells.SURVIVAL
            draft.assign("censored" if marks_survivors else "failed", column, reason)
    if not draft.has("capacity", "failed", "state"):
        worded = [i for i in few if states.are_states(table.coded(i)[1])]
        if len(worded) == 1:
            draft.assign("state", worded[0], "its cells are damage states")


def _rises(specimen: Ints, state: Floats, value: Floats) -> bool:
    """Whether specimens have several states, each once, and the later ones nearly always at higher values."""
    known = ~np.isnan(state + value)
    order = np.lexsort((state[known], specimen[known]))
    same = np.diff(specimen[known][order]) == 0
    steps, gains = np.diff(state[known][order])[same], np.diff(value[known][order])[same]
    return bool(same.sum() >= max(2, known.sum() / 5) and steps.all() and (gains >= 0).mean() >= 0.9 and gains.any())


def _could_name_specimens(draft: Draft) -> list[int]:
    if draft.has("specimen"):
        return [draft.roles["specimen"]]
    repeating = [i for i in draft.spare() if 1 < n_distinct(draft, i) < len(draft.table)]
    repeating = [i for i in repeating if not names.ATTRIBUTE.fullmatch(draft.table.key(i))]
    is_measured = {i: any("." in text for text in draft.table.columns[i][:50]) for i in repeating}
    return [i for i in repeating if not (is_measured[i] and draft.table.is_numeric(i))]


def rising_specimen(draft: Draft, role: str) -> list[int]:
    """The columns that behave as specimens' names would, beside the states and this role's values."""
    state, value = draft.states(), draft.values(role)
    return [i for i in _could_name_specimens(draft) if _rises(combined(draft, [i, *draft.labels()]), state, value)]


def judge_states(draft: Draft) -> None:
    """Beside capacities: a column of states under an unknown name, and the column that names the specimens."""
    if not draft.roles.keys() & {"capacity", "upper"}:
        return
    role = "capacity" if draft.has("capacity") else "upper"
    if not draft.has("state"):
        _find_state(draft, draft.values(role))
    if draft.has("state") and not draft.has("specimen") and (found := rising_specimen(draft, role)):
        draft.assign("specimen", found[0], "each of its values has each state once, in rising order")


def _find_state(draft: Draft, value: Floats) -> None:
    table = draft.table
    for column in (i for i in draft.spare() if 1 < n_distinct(draft, i) <= _FEW and not follows_axes(draft, i)):
        codes, present = table.coded(column)
        by_cells, by_name = states.are_states(present), names.ABOUT_DAMAGE.fullmatch(table.key(column))
        meaning, header = states.scale(present)[0], table.headers[column]
        numbered = np.array([meaning.get(text.lower(), np.nan) for text in present])[codes]
        is_complete = not np.isnan(numbered).any() and numbered.min() >= 1 and numbered.max() <= 10
        medians = pd.Series(value).groupby(codes).median().rank(method="first").to_numpy()
        order = numbered if is_complete else medians[codes]
        partners = [i for i in _could_name_specimens(draft) if i != column and n_distinct(draft, i) >= len(present)]
        rises = any(
            _rises(combined(draft, [i, *draft.labels()]), order, value) and _is_telling(draft, i) for i in partners
        )
        says_ds = by_cells and all(text.lower().startswith(("ds", "ls", "damage", "limit")) for text in present)
        if is_complete and (says_ds or (by_name and (by_cells or rises)) or (by_cells and rises)):
            draft.assign("state", column, "its cells are damage states")
            return
        rising = ",".join(present[np.argsort(medians)])
        listing = "" if is_complete else f' --states "{rising}"'
        fixes = draft.either(column, "state", "label")
        if rises:
            message = (
                f"specimens have a row for each {header!r}, at rising capacities. If these are limit states, give "
                f"{draft.flag('state', column)}{listing}; {or_label(draft, column)}."
            )
            if not is_complete:
                fixes[0] = Fix.of(state=draft.typed(column), states=rising)
            if not names.NO_VALUE.fullmatch(table.key(column)):
                raise draft.refusal(message, "unused-column", fixes)
            # By its name it is a group, such as the type.
            draft.doubt(message, "unused-column", draft.either(column, "label"))
        elif by_cells or (by_name and np.nanmax(numbered, initial=0) > 1):
            draft.doubt(
                f"{header!r} looks like a damage state, but is unused, so one curve runs through all its values. "
                f"Give {draft.flag('state', column)}, or keep one value with --where; {or_label(draft, column)}.",
                "unused-column",
                fixes if is_complete else draft.either(column, "label"),
            )


def _is_telling(draft: Draft, column: int) -> bool:
    """Whether a pattern within this column's values is more than a small factorial design would give by chance."""
    key = draft.table.key(column)
    is_named = (
        draft.part(column) == "specimen" or names.ONE_SPECIMEN.fullmatch(key) or names.ANY_IDENTIFIER.fullmatch(key)
    )
    return bool(is_named) or n_distinct(draft, column) >= 4


def _holds_the_top(group: Bools, value: Floats, *, like_a_flag: bool, tries: int) -> bool:
    """Whether a group's capacities are the largest, as those of survivors are, by more than chance."""
    inside, outside = value[group], value[~group]
    if not len(inside) or not len(outside):
        return False
    at_limit = (inside == value.max()).sum()
    if len(value) > 100 and len(inside) > len(outside) and not like_a_flag:
        return False
    if at_limit >= max(2, len(inside) / 2) and (outside == value.max()).sum() < min(at_limit, len(outside) / 2):
        return True
    if inside.min() >= outside.max() > outside.min():
        ways = math.lgamma(len(value) + 1) - math.lgamma(len(inside) + 1) - math.lgamma(len(outside) + 1)
        return (like_a_flag and tries <= 3) or 2 * tries * math.exp(-ways) < _COINCIDENCE
    above = (pd.Series(value).rank().to_numpy()[group].mean() - (len(inside) + 1) / 2) / len(outside)
    error = math.sqrt((len(value) + 1) / (12 * len(inside) * len(outside)))
    return like_a_flag and tries <= 3 and above >= 0.8 and above - 0.5 > 2 * error


def judge_survivors(draft: Draft) -> None:
    """Beside capacities: a column that may say which specimens did not fail."""
    if "capacity" not in draft.roles or draft.has("censored", "failed"):
        return
    table, value = draft.table, draft.values("capacity")
    exact = ~np.isnan(value) & (table.numbers(draft.roles["capacity"]).bound == 0)
    if draft.has("state") and exact.any():  # the highest state is the one that tests fail to reach
        exact &= draft.states() == np.nanmax(draft.states(), initial=0)
    few = [i for i in draft.spare() if 1 < n_distinct(draft, i) <= _FEW and not follows_axes(draft, i)]
    pairs = [i for i in few if n_distinct(draft, i) == 2]
    for column in few:
        if found := _sign_of_survivors(draft, column, exact, max(len(pairs), 1)):
            _doubt_survivors(draft, column, *found)


def _doubt_survivors(draft: Draft, column: int, value: str, reason: str) -> None:
    """A value that marks survivors leaves the other rows as exact failures, which those marked "left" are not."""
    words = draft.words(column)
    cause = f"{draft.table.headers[column]!r} {reason}, but is unused, so every row counts as a failure."
    if any(SIDES.get(word) == -1 for word in words):
        below = next(text for text in draft.table.coded(column)[1] if SIDES.get(text.lower()) == -1)
        remedy = f"{draft.flag('censored', column, value)} {draft.flag('failed_before', column, below)}"
        is_plain = words <= SIDES.keys() | cells.YES_NO.keys()
        marks = {"censored": draft.typed(column, value), "failed_before": draft.typed(column, below)}
        fixes = [Fix.of(**marks)] if is_plain else []
    else:
        remedy = draft.flag("censored", column, value)
        fixes = [Fix.of(censored=draft.typed(column, value)), *draft.either(column, "label")]
        fixes = fixes if n_distinct(draft, column) == 2 else []
    draft.doubt(
        f"{cause} If those specimens survived, give {remedy}; {or_label(draft, column)}.", "unused-column", fixes
    )


def _sign_of_survivors(draft: Draft, column: int, exact: Bools, tries: int) -> tuple[str, str] | None:
    """The value that may mark survivors, and why. `tries` is the number of two-valued columns."""
    (codes, present), key = draft.table.coded(column), draft.table.key(column)
    value, is_narrow, is_pair = draft.values("capacity")[exact], draft.width <= _NARROW, len(present) == 2
    by_name, is_mode = bool(names.STATUS.fullmatch(key)), bool(names.MODE.fullmatch(key))
    like_a_flag = (by_name and not is_mode) or (is_narrow and (advice.is_yes_no(draft, column) or "" in present))
    groups = {text: group for code, text in enumerate(present) if (group := codes[exact] == code).any()}
    for text in groups:
        is_hint = names.SURVIVOR_HINT.fullmatch(text.lower()) and (text.lower() != "right" or by_name)
        lacks_a_mode = by_name and is_mode and text.lower() in cells.MISSING
        if text.lower() in cells.SURVIVAL or (is_narrow and (is_hint or lacks_a_mode)):
            return text, f"has cells that say {text!r}"
    for text, group in groups.items() if is_pair or (by_name and len(present) <= 5) else ():
        if _holds_the_top(group, value, like_a_flag=like_a_flag, tries=tries):
            return text, f"is {text!r} at the largest capacities"
    if by_name and is_pair and not is_mode:
        return next(
            ((text, "looks like an outcome") for text, group in groups.items() if _is_higher(group, value)), None
        )
    return None


def _is_higher(group: Bools, value: Floats) -> bool:
    return bool(group.any() and not group.all() and value[group].mean() >= value[~group].mean())


def judge_response(draft: Draft) -> None:
    """Beside an intensity and a collapse flag: the response, which is what analyses are run for."""
    if not ("demand" in draft.roles and draft.has("failed")) or draft.given("failed"):
        return
    table, demand, flag = draft.table, draft.roles["demand"], draft.roles["failed"]
    if not advice.is_yes_no(draft, flag):
        return
    codes, present = table.coded(flag)
    collapsed = np.array([cells.OUTCOMES.get(text.lower()) == 1 for text in present], dtype=bool)[codes]
    for column in filter(table.is_numeric, draft.spare()):
        if advice.is_intensity(draft, demand):
            intensity, response = demand, column
            is_analysis = advice.is_response(draft, column) or advice.ends_at_collapse(draft, column, collapsed)
        else:
            intensity, response = column, demand
            is_analysis = "collaps" in table.key(flag) and not draft.given("demand")
            is_analysis = is_analysis and advice.is_intensity(draft, column) and advice.is_response(draft, demand)
        if is_analysis:
            message = (
                f"{table.headers[response]!r} looks like a response to {table.headers[intensity]!r}, and is not "
                f"fitted as one. If these are structural analyses, give {draft.flag('demand', intensity)} "
                f"{draft.flag('response', response)} --threshold T. To fit {draft.header('failed')!r} alone, give "
                f"{draft.flag('failed', flag)}."
            )
            if intensity != demand:  # the curve would be one of the response
                raise draft.refusal(message, "unused-column")
            draft.doubt(message, "unused-column", draft.either(flag, "failed"))


def doubt_intensities_alone(draft: Draft) -> None:
    """An intensity with no known outcome is read as capacities; but words that go with it may be damage states."""
    if not names.INTENSITY.fullmatch(draft.table.key(draft.roles["capacity"])):
        return
    ranks = pd.Series(draft.values("capacity")).rank()
    for column in (i for i in draft.spare() if 1 < n_distinct(draft, i) <= min(8, len(ranks) / 2)):
        codes, present = draft.table.coded(column)
        means = ranks.groupby(codes).mean()
        if (ranks.count() - 1) * means[codes].var() / (ranks.var() or np.inf) > special.chdtri(len(present) - 1, 0.05):
            listing = ",".join(present[np.argsort(means.to_numpy())])  # Kruskal and Wallis's test
            draft.doubt(
                f"{draft.header('capacity')!r} was read as the capacities, but {draft.table.headers[column]!r} rises "
                f'with it. If that is the damage found, give {draft.flag("state", column)} --states "{listing}"; '
                f"{or_label(draft, column)}.",
                "unused-column",
            )
