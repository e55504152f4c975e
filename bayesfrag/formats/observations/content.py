"""Unused columns, judged by their cells: could one of them change the answer?

Where its meaning is plain a column gets its role, and the plan says why. Where it is likely the table is
refused, and where it is possible there is a warning. Each message names the flag for either answer.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesfrag.formats.observations import advice, names, states
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.formats.tables import cells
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
            draft.assign("failed", *found.popitem())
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
    for column in (i for i in draft.spare() if 1 < n_distinct(draft, i) <= _FEW):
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
        listing = "" if is_complete else f' --states "{",".join(present[np.argsort(medians)])}"'
        if rises:
            raise draft.refusal(
                f"specimens have a row for each {header!r}, at rising capacities. If these are limit states, give "
                f"{draft.flag('state', column)}{listing}; {or_label(draft, column)}."
            )
        if by_cells or (by_name and np.nanmax(numbered, initial=0) > 1):
            draft.doubt(
                f"{header!r} looks like a damage state, but is unused, so one curve runs through all its values. "
                f"Give {draft.flag('state', column)}, or keep one value with --where; {or_label(draft, column)}."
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
    few = [i for i in draft.spare() if 1 < n_distinct(draft, i) <= _FEW]
    pairs = [i for i in few if n_distinct(draft, i) == 2]
    for column in few:
        codes, present = table.coded(column)
        by_name = names.STATUS.fullmatch(table.key(column))
        like_a_flag = bool(by_name) or (draft.width <= _NARROW and (advice.is_yes_no(draft, column) or "" in present))
        for code, text in enumerate(present):
            group = codes[exact] == code
            if text.lower() in cells.SURVIVAL and group.any():
                why = f"has cells that say {text!r}"
            elif (column in pairs or (by_name and len(present) <= 5)) and _holds_the_top(
                group, value[exact], like_a_flag=like_a_flag, tries=max(len(pairs), 1)
            ):
                why = f"is {text!r} at the largest capacities"
            elif by_name and column in pairs and advice.is_yes_no(draft, column) and _is_higher(group, value[exact]):
                why = "looks like an outcome"
            else:
                continue
            draft.doubt(
                f"{table.headers[column]!r} {why}, but is unused, so every row counts as a failure. If those specimens "
                f"survived, give {draft.flag('censored', column, text)}; {or_label(draft, column)}."
            )
            break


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
            raise draft.refusal(
                f"{table.headers[response]!r} looks like a response to {table.headers[intensity]!r}, and would not be "
                f"fitted as one. If these are structural analyses, give {draft.flag('demand', intensity)} "
                f"{draft.flag('response', response)} --threshold T. To fit {draft.header('failed')!r} alone, give "
                f"{draft.flag('failed', flag)}."
            )
