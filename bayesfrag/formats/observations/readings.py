"""The ways in which a table under unknown headers could be read, each as a complete set of options.

Its columns are sorted by their cells into values, counts and flags. The shapes of table are then tried in turn,
from the one that the cells show most plainly.
"""

from itertools import permutations

import numpy as np
import pandas as pd

from bayesfrag.formats.observations import advice, marks, names
from bayesfrag.formats.observations.draft import Draft, as_typed
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats

_LOW = {"left", "l", "min", "from", "start", "low", "lower", "lo", "lb"}
_HIGH = {"right", "r", "u", "max", "to", "end", "high", "upper", "hi", "ub"}
_MOST_VALUES = 4  # columns; among more, the user must pick
_MOST_SHOWN = 4  # readings in a message
Values = dict[int, Floats]


def _coded_readings(draft: Draft, name: str, values: Floats, outcome: int) -> list[Fix]:
    """The ways to read an outcome of two codes, beside the `values` of the column of this `name`."""
    codes = marks.failure_codes(draft, outcome)
    ranks = pd.Series(values).rank()
    found = [("capacity", code) for code in codes]
    if not marks.says_censored(draft, outcome):  # failures that are found after a demand grow with it
        found += [
            ("demand", code) for code in codes if ranks[draft.table.columns[outcome] == code].mean() > ranks.mean()
        ]
    return [Fix.of(**{role: name}, failed=draft.typed(outcome, code)) for role, code in found]


def readings_of(draft: Draft, value: int, outcome: int) -> list[Fix]:
    """Each way to read a column of values beside one of two codes: as failed AT the value, or found so AFTER it."""
    if draft.given("capacity") or draft.has("total") or draft.total:
        return []
    key = draft.table.key(outcome)
    name = draft.typed(value)
    if advice.is_yes_no(draft, outcome) and (names.role_of(key) == "failed" or names.EVENT.fullmatch(key)):
        return [Fix.of(**{role: name}, failed=draft.typed(outcome)) for role in ("capacity", "demand")]
    values = advice.readable(draft, [value]).get(value)
    if values is None or len(draft.table.coded(outcome).distinct) != 2 or draft.table.blank(outcome).any():
        return []
    return _coded_readings(draft, name, values, outcome)


def _plain_values(draft: Draft, numeric: list[int]) -> Values:
    """The columns of measurements that are no flags, errors or bounds."""
    plain = [i for i in numeric if not _is_flag(draft, i) and not names.ERROR.fullmatch(draft.table.key(i))]
    values = advice.readable(draft, plain) if len(plain) <= _MOST_VALUES else {}
    return {i: x for i, x in values.items() if not draft.table.numbers(i).bound.any()}


def _ordered_pairs(values: Values) -> list[tuple[int, int]]:
    """The pairs of columns of which the first is never above the second."""
    return [(low, high) for low, high in permutations(values, 2) if not (values[low] > values[high]).any()]


def _with_likeliest_flag(draft: Draft, values: Values) -> list[Fix]:
    flag = _likeliest_flag(draft)
    return [] if flag is None else [fix for value in values for fix in readings_of(draft, value, flag)]


def _readings_without_outcome(draft: Draft, values: Values, analyses: str, *, n_numeric: int) -> tuple[str, list[Fix]]:
    ordered = _ordered_pairs(values)
    if len(values) == 2 and ordered:
        low, high = ordered[0]
        if _is_whole(values[low]) == _is_whole(values[high]):
            has_open_end = (values[low] == 0).any() or np.isinf(values[high]).any()
            return _between(draft, low, high, may_be_states=not has_open_end)
    if len(measured := [i for i, x in values.items() if not _is_whole(x)]) == 1:
        outcome = next((i for i in advice.possible_outcomes(draft) if i != measured[0]), None)
        return advice.at_or_after(draft, measured[0], outcome), []
    remedy = f"{advice.AT_OR_AFTER}, with --failed or --state.{analyses}"
    if n_numeric > 2:
        remedy += " With a column for each state, repeat --capacity, or --count from the undamaged on."
    return remedy, []


def readings_of_table(draft: Draft) -> tuple[str, list[Fix]]:
    """For a table whose column of capacities or demands is unclear: the remedy in words, and its fixes."""
    numeric = advice.numeric_columns(draft)
    values = _plain_values(draft, numeric)
    ordered = _ordered_pairs(values)
    if ends := [pair for pair in ordered if _are_named_ends(draft, *pair)]:
        return _between(draft, *ends[0], may_be_states=False)
    if fixes := _as_counts(draft, values):
        return f"If they count failures at each demand, give {_typed(fixes)}.", fixes
    if draft.has("censored", "failed_before") and values:
        fixes = [Fix.of(capacity=draft.typed(i)) for i in values]
        return f"Name the capacities: {_typed(fixes)}.", fixes
    analyses = advice.of_response(draft, numeric) if len(numeric) == 2 else ""
    if fixes := _with_likeliest_flag(draft, values):
        return f"{advice.AT_OR_AFTER}: here {_typed(fixes)}.{analyses}", fixes
    return _readings_without_outcome(draft, values, analyses, n_numeric=len(numeric))


def _typed(fixes: list[Fix]) -> str:
    shown = [as_typed(fix) for fix in fixes[:_MOST_SHOWN]]
    return "; or ".join(shown) + ("; or the same with another column" if len(fixes) > _MOST_SHOWN else "")


def _is_whole(values: Floats) -> bool:
    return bool(np.all(values[np.isfinite(values)] % 1 == 0))


def _is_flag(draft: Draft, column: int) -> bool:
    return advice.is_yes_no(draft, column) or (draft.words(column) == {"1", "2"} and len(draft.table) > 2)


def _likeliest_flag(draft: Draft) -> int | None:
    """A column of two codes that could be the outcome: one that is named so, or else the only one."""
    if "failed" in draft.roles:
        return draft.roles["failed"]
    table = draft.table
    pairs = [i for i in draft.spare() if draft.part(i) is None and len(table.coded(i).distinct) == 2]
    named = [i for i in pairs if names.EVENT.fullmatch(table.key(i)) or names.STATUS.fullmatch(table.key(i))]
    coded = [i for i in pairs if marks.is_coded(draft, i) or advice.is_yes_no(draft, i)]
    if named:
        return named[0]
    return coded[0] if len(coded) == 1 else None


def _pairs_of_counts(draft: Draft, values: Values, known: dict[str, int]) -> list[Fix]:
    """Each way to take two columns as failures and totals, and a third as the demand, that keeps the `known` roles."""
    numbers = values | advice.readable(draft, list(known.values()))
    whole = [i for i, x in numbers.items() if np.isfinite(x).all() and _is_whole(x)]
    fixes = []
    for failed, total in permutations(whole, 2):
        roles = {"failed": failed, "total": total}
        if known.items() <= roles.items() and (numbers[failed] <= numbers[total]).all():
            for demand in (i for i in values if i not in roles.values()):
                share = pd.Series(numbers[failed] / np.maximum(numbers[total], 1))
                is_telling = bool(known) and _rise_together(share, pd.Series(values[demand]))
                if is_telling or (len(numbers) == 3 and demand not in whole):
                    fixes.append(Fix.of(demand=draft.typed(demand), **{r: draft.typed(i) for r, i in roles.items()}))
    return fixes


def _as_counts(draft: Draft, values: Values) -> list[Fix]:
    """A number failed that is never above a number tested, beside a demand. Either may be known by its name."""
    known: dict[str, int] = {role: draft.roles[role] for role in ("failed", "total") if role in draft.roles}
    if "failed" in known and (draft.total or "total" in known):
        return [Fix.of(demand=draft.typed(i)) for i in values]
    if "failed" in known and advice.is_yes_no(draft, known["failed"]):
        return []
    return _pairs_of_counts(draft, values, known)


def _rise_together(one: pd.Series, other: pd.Series) -> bool:
    """Whether the rank correlation is positive."""
    return bool(((one.rank() - one.rank().mean()) * other.rank()).sum() > 0)


def _are_named_ends(draft: Draft, low: int, high: int) -> bool:
    """Whether two headers are those of an interval, as left and right are, or R's time and time2."""
    first, second = draft.table.key(low), draft.table.key(high)
    by_words = set(first.split("_")) & _LOW and set(second.split("_")) & _HIGH
    return bool(by_words) or second in (f"{first}2", f"{first}_2")


def _between(draft: Draft, low: int, high: int, *, may_be_states: bool) -> tuple[str, list[Fix]]:
    """Two columns, of which the second is never the lower."""
    text = f"If each specimen failed between the two, give {draft.flag('lower', low)} {draft.flag('upper', high)}."
    fixes = [Fix.of(lower=draft.typed(low), upper=draft.typed(high))]
    if not may_be_states:
        return text, fixes
    text += f" If they are two limit states, give {draft.flag('capacity', low)} {draft.flag('capacity', high)}."
    return text, [Fix.of(capacity=[draft.typed(low), draft.typed(high)]), *fixes]
