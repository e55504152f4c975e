"""The remedy in a refusal: flags that fit this table, ready to be typed."""

import re
from itertools import permutations

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import known_measure
from bayesfrag.errors import InputError, collected_warnings
from bayesfrag.formats.observations import names, states
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.formats.tables import cells
from bayesfrag.validation import Bools, Floats

_ENDS = {"left", "right", "l", "r", "min", "max", "from", "to", "start", "end", "low", "high", "lo", "hi", "lb", "ub"}
_RESPONSES = ("PID", "RID", "PRD", "EDR", "LBR", "LR", "PFA", "PFV", "drift", "rotation")
_RESPONSE_WORD = re.compile(
    r"(?:max|peak)?(?:drifts?|response|edp|disp|displacement|deformation|ductility|sdr|m?idr|m?isdr)(?:max)?"
)
_INTENSITY = re.compile(r"(?:im|intensity|(?:avg_?)?s_?a(?:_?avg)?|pg[avd])(?:[_0-9t].*)?")
_MANY = 12  # distinct values, in a column of measurements
_AT_OR_AFTER = (
    "Use --capacity COL if specimens failed AT these values, or --demand COL if they were found so AFTER them"
)


def numeric_columns(draft: Draft) -> list[int]:
    """The spare columns that could hold measurements."""
    table = draft.table
    spare = (i for i in draft.spare() if draft.part(i) is None)
    return [i for i in spare if table.is_numeric(i) and not names.NO_VALUE.fullmatch(table.key(i))]


def is_yes_no(draft: Draft, column: int) -> bool:
    """Whether a column holds nothing but yes and no, in any words that are known."""
    return len(draft.table.coded(column)[1]) < 20 and set() < draft.words(column) <= {*cells.OUTCOMES, "f", "s", "p"}


def is_intensity(draft: Draft, column: int) -> bool:
    """Whether a column's name is that of a ground motion's intensity."""
    measure = known_measure(cells.split_header(draft.table.headers[column])[0]) or ""
    return measure.startswith(("SA", "PG")) or bool(_INTENSITY.fullmatch(draft.table.key(column)))


def is_response(draft: Draft, column: int) -> bool:
    """Whether a column's name is that of a structure's response."""
    key = draft.table.key(column)
    by_word = any(map(_RESPONSE_WORD.fullmatch, key.split("_")))
    return draft.table.is_numeric(column) and (known_measure(key) in _RESPONSES or by_word)


def ends_at_collapse(draft: Draft, column: int, collapsed: Bools) -> bool:
    """Whether a column of measurements is empty, infinite or off its scale in just the runs that collapsed."""
    if is_intensity(draft, column) or (values := _readable(draft, [column]).get(column)) is None:
        return False
    stood, fell = values[~collapsed], np.nan_to_num(values[collapsed], nan=np.inf)
    is_measured = len(np.unique(stood)) >= max(_MANY, len(stood) / 2) and (stood != np.round(stood)).any()
    return bool(is_measured and len(fell) >= 3 and np.isfinite(stood).all() and fell.min() >= stood.max())


def _rises_with(draft: Draft, column: int, intensity: int) -> bool:
    """Whether a column holds measurements that grow with an intensity, whatever its name."""
    if is_intensity(draft, column) or len(both := _readable(draft, [column, intensity])) < 2:
        return False
    values = pd.DataFrame(both).dropna()
    is_measured = values[column].nunique() >= _MANY and (values[column] % 1 > 0).any()
    return bool(is_measured and values.rank().corr().iloc[0, 1] > 0.5)


def of_response(draft: Draft, columns: list[int]) -> str:
    """For an intensity beside a response: how to fit them as structural analyses."""
    responses = [i for i in columns if is_response(draft, i)]
    if not responses and columns and is_intensity(draft, columns[0]):
        responses = [i for i in columns[1:] if _rises_with(draft, i, columns[0])]
    others = (i for i in columns if i not in responses and draft.table.is_numeric(i))
    intensity = next((i for i in others if re.search(r"[.,][0-9]*[1-9]", " ".join(draft.table.columns[i][:50]))), None)
    if not responses or intensity is None:
        return ""
    flags = f"{draft.flag('demand', intensity)} {draft.flag('response', responses[0])} --threshold T"
    return f" If these are structural analyses, give {flags}."


def possible_outcomes(draft: Draft) -> list[int]:
    """The spare columns that could say what happened, the likeliest first."""
    table = draft.table
    spare = [i for i in draft.spare() if draft.part(i) is None and not names.NO_VALUE.fullmatch(table.key(i))]
    worded = [i for i in spare if names.ABOUT_DAMAGE.fullmatch(table.key(i)) or names.STATUS.fullmatch(table.key(i))]
    return [*(i for i in spare if is_yes_no(draft, i)), *worded, *numeric_columns(draft)]


def _outcome_flag(draft: Draft, column: int) -> str:
    table, present = draft.table, draft.table.coded(column)[1]
    if is_yes_no(draft, column):
        return draft.flag("failed", column)
    if len(present) == 2:
        return draft.flag("failed", column, "VALUE")
    is_about_damage = names.ABOUT_DAMAGE.fullmatch(table.key(column))
    if table.is_numeric(column) and not is_about_damage and (len(present) > 7 or "." in "".join(present)):
        return f"{draft.flag('failed', column)} --total COL"
    listing = "" if table.is_numeric(column) or states.are_states(present) else " --states A,B,C"
    return draft.flag("state", column) + listing


def at_or_after(draft: Draft, value: int, outcome: int | None = None) -> str:
    """The two readings of a column of values."""
    at, after = draft.flag("capacity", value), draft.flag("demand", value)
    if outcome is None:
        return f"{_AT_OR_AFTER}: here {at}, or {after}."
    if analyses := of_response(draft, [value, outcome]):
        return f"{_AT_OR_AFTER}.{analyses}"
    analyses = of_response(draft, [value, *numeric_columns(draft)]) if is_intensity(draft, value) else ""
    flag = _outcome_flag(draft, outcome)
    beside = f" {flag}, a no being a survivor" if flag.startswith("--failed") and "--total" not in flag else ""
    return f"{_AT_OR_AFTER}: here {at}{beside}; or {after} {flag}.{analyses}"


def of_outcome(draft: Draft) -> str:
    """For demands that have no outcome."""
    others = possible_outcomes(draft)
    analyses = of_response(draft, [draft.roles["demand"], *others])
    example = f", as in {_outcome_flag(draft, others[0])}" if others and not analyses else ""
    return f"Name it with --failed or --state{example}.{analyses}"


def _readable(draft: Draft, columns: list[int]) -> dict[int, Floats]:
    found = {}
    for column in columns:
        try:
            with collected_warnings():
                found[column] = draft.table.numbers(column).values
        except InputError:
            continue
    return found


def of_table(draft: Draft) -> str:
    """For a table in which no column of values was recognised."""
    numeric = numeric_columns(draft)
    values = _readable(draft, numeric) if len(numeric) <= 4 else {}
    is_whole = {i: bool(np.all(x == np.round(x)) and np.isfinite(x).all()) for i, x in values.items()}
    measured = [i for i in values if not is_whole[i]]
    ordered = [(a, b) for a, b in permutations(values, 2) if not (values[a] > values[b]).any()]
    for failed, total in ordered:
        if is_whole[failed] and is_whole[total] and len(measured) == 1:
            flags = f"{draft.flag('demand', measured[0])} {draft.flag('failed', failed)} {draft.flag('total', total)}"
            return f"If they count failures at each demand, give {flags}."
    for low, high in ordered:
        is_open = (values[low] == 0).any() or not np.isfinite(values[high]).all()
        by_name = all(set(draft.table.key(i).split("_")) & _ENDS for i in (low, high))
        if by_name or (len(values) == 2 and is_whole[low] == is_whole[high]):
            interval = (
                f"If each specimen failed between the two, give {draft.flag('lower', low)} {draft.flag('upper', high)}."
            )
            two_states = (
                f" If they are two limit states, give {draft.flag('capacity', low)} {draft.flag('capacity', high)}."
            )
            return interval + two_states * (not by_name and not is_open)
    if len(measured) == 1:
        return at_or_after(draft, measured[0], next((i for i in possible_outcomes(draft) if i != measured[0]), None))
    by_state = " With a column for each state, repeat --capacity, or --count from the undamaged on." * (
        len(numeric) > 2
    )
    analyses = of_response(draft, numeric) if len(numeric) == 2 else ""
    return f"{_AT_OR_AFTER}, with --failed or --state.{analyses}{by_state}"
