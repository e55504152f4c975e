"""The remedy in a refusal: flags that fit this table, ready to be typed."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import known_measure
from bayesfrag.errors import InputError, collected_warnings
from bayesfrag.formats.observations import marks, names, states
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.formats.tables import cells
from bayesfrag.validation import Bools, Floats

_RESPONSES = ("PID", "RID", "PRD", "EDR", "LBR", "LR", "PFA", "PFV", "drift", "rotation")
_RESPONSE_WORD = re.compile(
    r"(?:max|peak)?(?:drifts?|response|edp|disp|displacement|deformation|ductility|sdr|m?idr|m?isdr)(?:max)?"
)
_INTENSITY = re.compile(r"(?:im|intensity|(?:avg_?)?s_?a(?:_?avg)?|pg[avd])(?:[_0-9t].*)?")
_MANY = 12  # distinct values, in a column of measurements
_TOO_MANY_FOR_A_FLAG = 20  # distinct cells
AT_OR_AFTER = "Use --capacity COL if specimens failed AT these values, or --demand COL if they were found so AFTER them"


def numeric_columns(draft: Draft) -> list[int]:
    """The spare columns that could hold measurements."""
    table = draft.table
    spare = (i for i in draft.spare() if draft.part(i) is None)
    return [i for i in spare if table.is_numeric(i) and not names.NO_VALUE.fullmatch(table.key(i))]


def holds_only(draft: Draft, column: int, known_words: Collection[str]) -> bool:
    """Whether a column has some value, and all of its values are among these words."""
    if len(draft.table.coded(column).distinct) >= _TOO_MANY_FOR_A_FLAG:
        return False
    words = draft.words(column)
    return bool(words) and words.issubset(known_words)


def is_yes_no(draft: Draft, column: int) -> bool:
    """Whether a column holds nothing but yes and no, in any words that are known."""
    return holds_only(draft, column, {*cells.OUTCOMES, "f", "s", "p"})


def yeses(draft: Draft, column: int) -> Bools:
    """The rows in which a column of yes and no says yes."""
    codes, present = draft.table.coded(column)
    return np.array([cells.OUTCOMES.get(text.lower()) == 1 for text in present], dtype=bool)[codes]


def is_intensity(draft: Draft, column: int) -> bool:
    """Whether a column's name is that of a ground motion's intensity."""
    measure = known_measure(cells.split_header(draft.table.headers[column]).name) or ""
    return measure.startswith(("SA", "PG")) or bool(_INTENSITY.fullmatch(draft.table.key(column)))


def is_response(draft: Draft, column: int) -> bool:
    """Whether a column's name is that of a structure's response."""
    key = draft.table.key(column)
    by_word = any(map(_RESPONSE_WORD.fullmatch, key.split("_")))
    has_numbers = draft.table.is_numeric(column) or bool(cells.LIST.fullmatch(draft.table.columns[column][0]))
    return has_numbers and (known_measure(key) in _RESPONSES or by_word)


def ends_at_collapse(draft: Draft, column: int, collapsed: Bools) -> bool:
    """Whether a column of measurements is empty, infinite or off its scale in just the runs that collapsed."""
    if is_intensity(draft, column) or (values := readable(draft, [column]).get(column)) is None:
        return False
    uncollapsed = values[~collapsed]
    at_collapse = np.nan_to_num(values[collapsed], nan=np.inf)
    has_many_values = len(np.unique(uncollapsed)) >= max(_MANY, len(uncollapsed) / 2)
    is_measured = has_many_values and (uncollapsed != np.round(uncollapsed)).any() and np.isfinite(uncollapsed).all()
    return bool(is_measured and len(at_collapse) >= 3 and at_collapse.min() >= uncollapsed.max())


def _rises_with(draft: Draft, column: int, intensity: int) -> bool:
    """Whether a column holds measurements that grow with an intensity, whatever its name."""
    if is_intensity(draft, column) or len(both := readable(draft, [column, intensity])) < 2:
        return False
    values = pd.DataFrame(both).dropna()
    is_measured = values[column].nunique() >= _MANY and (values[column] % 1 > 0).any()
    return bool(is_measured and values.rank().corr().iloc[0, 1] > 0.5)


def _has_fractions(draft: Draft, column: int) -> bool:
    """Whether any of a column's first cells has a digit other than 0 after a point or a comma."""
    return bool(re.search(r"[.,][0-9]*[1-9]", " ".join(draft.table.columns[column][:50])))


def of_response(draft: Draft, columns: list[int]) -> str:
    """For an intensity beside a response: how to fit them as structural analyses."""
    responses = [i for i in columns if is_response(draft, i)]
    if not responses and columns and is_intensity(draft, columns[0]):
        responses = [i for i in columns[1:] if _rises_with(draft, i, columns[0])]
    others = (i for i in columns if i not in responses and draft.table.is_numeric(i))
    intensity = next((i for i in others if _has_fractions(draft, i)), None)
    if not responses or intensity is None:
        return ""
    flags = f"{draft.flag('demand', intensity)} {draft.flag('response', responses[0])} --threshold T"
    return f" If these are structural analyses, give {flags}."


def possible_outcomes(draft: Draft) -> list[int]:
    """The spare columns that could say what happened, the likeliest first."""
    table = draft.table
    spare = [i for i in draft.spare() if draft.part(i) is None and not names.NO_VALUE.fullmatch(table.key(i))]
    worded = [i for i in spare if names.ABOUT_DAMAGE.fullmatch(table.key(i)) or names.STATUS.fullmatch(table.key(i))]
    numeric = [i for i in numeric_columns(draft) if not names.UNITS.fullmatch(table.key(i))]
    coded = [i for i in spare if marks.is_coded(draft, i)]
    return [*(i for i in spare if is_yes_no(draft, i)), *worded, *coded, *numeric]


def _outcome_flag(draft: Draft, column: int) -> str:
    table = draft.table
    present = draft.table.coded(column).distinct
    if is_yes_no(draft, column):
        return draft.flag("failed", column)
    if len(present) == 2:
        return draft.flag("failed", column, marks.failure_codes(draft, column)[0])
    is_about_damage = names.ABOUT_DAMAGE.fullmatch(table.key(column))
    if table.is_numeric(column) and not is_about_damage and (len(present) > 7 or "." in "".join(present)):
        return f"{draft.flag('failed', column)} --total COL"
    listing = "" if table.is_numeric(column) or states.are_states(present) else " --states A,B,C"
    return draft.flag("state", column) + listing


def at_or_after(draft: Draft, value: int, outcome: int | None = None) -> str:
    """The remedy for a column that may hold capacities (failed AT them) or demands (found failed AFTER them)."""
    at = draft.flag("capacity", value)
    after = draft.flag("demand", value)
    if outcome is None:
        return f"{AT_OR_AFTER}: here {at}, or {after}."
    if analyses := of_response(draft, [value, outcome]):
        return f"{AT_OR_AFTER}.{analyses}"
    analyses = of_response(draft, [value, *numeric_columns(draft)]) if is_intensity(draft, value) else ""
    flag = _outcome_flag(draft, outcome)
    beside = f" {flag}, the other rows being survivors" if flag.startswith("--failed") and "--total" not in flag else ""
    return f"{AT_OR_AFTER}: here {at}{beside}; or {after} {flag}.{analyses}"


def of_outcome(draft: Draft) -> str:
    """The remedy for a table whose demands have no outcome beside them."""
    others = possible_outcomes(draft)
    analyses = of_response(draft, [draft.roles["demand"], *others])
    example = f", as in {_outcome_flag(draft, others[0])}" if others and not analyses else ""
    return f"Name it with --failed or --state{example}.{analyses}"


def readable(draft: Draft, columns: list[int]) -> dict[int, Floats]:
    """The numbers of those columns that hold nothing else."""
    found = {}
    for column in columns:
        try:
            with collected_warnings():
                found[column] = draft.table.numbers(column).values
        except InputError:
            continue
    return found
