"""Tables with a column for each state, turned into a row for each state."""

import numpy as np

from bayesfrag.capacity.units import conversion
from bayesfrag.evidence.plan import SPECIMEN_ROWS
from bayesfrag.formats.observations import advice, names, states, tallies
from bayesfrag.formats.observations.draft import GIVEN, Draft, as_cells
from bayesfrag.formats.observations.tallies import EMPTY
from bayesfrag.formats.tables import cells
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats, choice

ROLES = ("capacity", "count", "failed")
_END_WORDS = {"end", "max", "maximum", "peak", "last", "final", "stop"}
_BY_NAME = "its name holds a state"


def _states_of(draft: Draft, columns: list[int]) -> dict[int, int]:
    return states.in_headers({i: cells.split_header(draft.table.headers[i]).name for i in columns})


def as_given(draft: Draft, role: str, columns: list[int]) -> None:
    """Columns that the user listed in rising order. Counts start with the undamaged, unless named otherwise."""
    state_of = _states_of(draft, columns)
    named = [state_of[column] for column in sorted(state_of, key=columns.index)]
    if named != sorted(named):
        raise draft.refusal(f"the columns given with --{role} are not in rising order of state. Reorder them.")
    if draft.by_state or draft.given("state"):
        raise draft.refusal(f"--{role} was repeated, which gives the states. Leave --state, or the other repeats, out.")
    starts_undamaged = role == "count" and not (len(named) == len(columns) and named[0] > 0)
    draft.assign_by_state(role, columns, GIVEN, first=0 if starts_undamaged else 1)


def _are_whole(draft: Draft, columns: list[int]) -> bool:
    are_whole = all(word.replace(",", "").removesuffix(".0").isdecimal() for i in columns for word in draft.words(i))
    return are_whole or all(advice.is_yes_no(draft, i) for i in columns)


def _hold_counts(draft: Draft, columns: list[int], usual: set[str | None]) -> bool:
    """Whether a column for each state holds counts at a demand, and not capacities. `usual` are the others' roles."""
    has_demand = draft.has("demand") or "demand" in usual
    are_whole = _are_whole(draft, columns)
    has_total = draft.has("total") or "total" in usual or draft.asked.total
    if has_total and are_whole and not has_demand:  # the one other column of measurements is then the demand
        others = [i for i in advice.numeric_columns(draft) if i not in columns]
        has_demand = sum(not names.role_of(draft.table.headers[i]) for i in others) == 1
    return has_demand and bool(are_whole or has_total)


def _could_be_of_a_state(draft: Draft, column: int) -> bool:
    return draft.table.is_numeric(column) or advice.is_yes_no(draft, column) or bool(draft.table.blank(column).all())


def recognise(draft: Draft) -> None:
    """Find columns that are named after states, unless the table has its values and outcomes without them."""
    table = draft.table
    spare = [i for i in draft.spare() if draft.part(i) is None]
    filled_alike = [i for i in spare if _could_be_of_a_state(draft, i)]
    found = _states_of(draft, filled_alike)
    usual = {names.role_of(table.headers[i]) for i in spare if i not in found}
    others = {"capacity", "lower", "failed", "survived", "state", "distress", "count"}
    if not found or draft.has(*others) or usual & others:
        return
    columns = sorted(found, key=found.__getitem__)
    numbers = sorted(found.values())
    if numbers != list(range(min(numbers[0], 1), numbers[-1] + 1)):
        flags = " ".join(draft.flag("capacity", i) for i in columns)
        raise draft.refusal(f"the columns are of states {numbers}, with a gap. To number them in turn, give {flags}.")
    if numbers[0] == 0 or _hold_counts(draft, columns, usual):
        draft.assign_by_state("count", columns, _BY_NAME, first=numbers[0])
    else:
        draft.assign_by_state("capacity", columns, _BY_NAME)


def lengthen(draft: Draft) -> None:
    """Give the table a row for each state."""
    if draft.asked.empty and not draft.by_state:
        raise draft.refusal("--empty is for a table with a column for each state. Leave it out.")
    if "capacity" in draft.by_state:
        _capacities(draft, draft.by_state.pop("capacity"))
    elif draft.by_state:
        tallies.lengthen_counts(draft, *draft.by_state.popitem())


def _in_one_unit(draft: Draft, columns: list[int]) -> tuple[Floats, Floats, str | None]:
    numbers = [draft.table.numbers(i) for i in columns]
    unit = next((column.unit for column in numbers if column.unit), None)
    factors = [conversion(x.unit, unit, what=draft.table.name) if x.unit and unit else 1.0 for x in numbers]
    values = np.column_stack([x.values * factor for x, factor in zip(numbers, factors, strict=True)])
    return values, np.column_stack([x.bound for x in numbers]), unit


def _capacities(draft: Draft, columns: list[int]) -> None:
    table = draft.table
    size = len(columns)
    if role := next(filter(draft.has, ("censored", "failed", "failed_before", "survived", "state")), None):
        raise draft.refusal(
            f"{draft.header(role)!r} cannot apply to the columns of all states. A state that was never reached is an "
            "empty cell, with --empty not-reached and the test's largest demand in --demand COL, or a bound such as "
            ">2. Set the column aside with --label."
        )
    peak = [draft.roles.pop("demand")] if "demand" in draft.roles else []
    values, bounds, unit = _in_one_unit(draft, columns + peak)
    largest = np.fmax.reduce(values, axis=1)
    values = values[:, :size]
    bounds = bounds[:, :size]
    for i, column in enumerate(columns):
        table.refuse(values[:, i] == 0, column, "the capacity is 0. If that stands for no value, give --missing 0.")
    _check_order(draft, columns, np.where(bounds == 0, values, np.nan))
    # Only the states above the last one that was reached can be unreached.
    reached = ~np.isnan(values) & (bounds <= 0)
    later_seen = np.logical_or.accumulate(reached[:, ::-1], axis=1)[:, ::-1]
    is_open = np.isnan(values) & ~later_seen
    is_open &= ~np.isnan(largest)[:, None]
    if gaps := int((np.isnan(values) & later_seen).sum()):
        draft.doubt(f"{gaps} empty cell(s) lie before a state that was reached, and were taken as not recorded.")
    if _take_as_unreached(draft, int(is_open.sum()), bool(peak), largest):
        values = np.where(is_open, largest[:, None], values)
        bounds = np.where(is_open, 1, bounds)
    # A specimen with no value at all keeps its first state's row, so that it is reported as left out.
    has_no_value = np.isnan(values).all(axis=1, keepdims=True)
    kept = ~np.isnan(values) | (has_no_value & (np.arange(size) == 0))
    if not draft.has("specimen") or not _names_each_row(draft):
        draft.derive("specimen", np.array([f"row {row}" for row in table.rows], dtype=object))
    draft.repeat_rows(1, size)
    signs = np.array(["", ">", "<"], dtype=object)[bounds.ravel().astype(int)]  # a bound of -1 picks the last
    draft.derive("capacity", signs + as_cells(values), unit, _shared_name(draft, columns))
    draft.table = draft.table.select(kept.ravel())
    draft.shape = SPECIMEN_ROWS
    draft.n_states = size


def _names_each_row(draft: Draft) -> bool:
    column = draft.roles["specimen"]
    if len(draft.table.coded(column).distinct) == len(draft.table) and not draft.table.blank(column).any():
        return True
    if not draft.labels():
        draft.doubt(
            f"{draft.header('specimen')!r} is empty or repeats in some rows. Each row was taken for one specimen."
        )
    draft.no_labels.discard(column)
    return False


def _shared_name(draft: Draft, columns: list[int]) -> str:
    """What the headers share, such as "drift", which may name the measure."""
    words = [draft.table.key(i).split("_") for i in columns]
    return " ".join(word for word in words[0] if all(word in others for others in words) and word != "at") or "capacity"


def _check_order(draft: Draft, columns: list[int], exact: Floats) -> None:
    falls = np.diff(exact, axis=1) < 0
    for i in np.flatnonzero(falls.any(axis=0)):
        low, high = (draft.table.headers[column] for column in columns[i : i + 2])
        message = (
            f"{high!r} is below {low!r} in {falls[:, i].sum()} row(s), first in row {draft.table.rows[falls[:, i]][0]}."
        )
        if falls[:, i].sum() > (np.diff(exact, axis=1)[:, i] >= 0).sum():
            raise draft.refusal(f"{message} Name the columns in rising order, with --capacity for each.")
        draft.doubt(f"{message} A specimen reaches its states in order: check those rows.")


def _fixes_of_empty(draft: Draft, largest: Floats) -> list[Fix]:
    """A state was not reached by the end of its test. So a fix names the column of those ends, if there is one."""
    table = draft.table
    named = [i for i in draft.spare() if table.is_numeric(i) and _END_WORDS & set(table.key(i).split("_"))]
    ends = [i for i in named if not (table.numbers(i).values < largest).any()]
    unreached = [Fix.of(empty="not-reached", demand=draft.typed(i)) for i in ends] or [Fix.of(empty="not-reached")]
    return [Fix.of(empty="not-recorded"), *unreached]


def _take_as_unreached(draft: Draft, number: int, has_peak: bool, largest: Floats) -> bool:
    empty = draft.asked.empty and choice(draft.asked.empty, EMPTY, "The meaning of an empty cell")
    if empty is None and has_peak:
        empty = "not-reached"
    if has_peak and empty == "not-recorded":
        raise draft.refusal("--demand gives the end of each test, which only --empty not-reached uses. Leave one out.")
    if not number:
        if empty:
            draft.doubt(
                "--empty and --demand have no effect here, as no specimen lacks its last states.", "unused-option"
            )
    elif empty is None:
        draft.doubt(
            f"{number} empty cell(s) were taken as not recorded. If those states were not reached, their medians "
            "come out too low: give --empty not-reached, with each test's largest demand in --demand COL. "
            "To confirm this reading, give --empty not-recorded.",
            fixes=_fixes_of_empty(draft, largest),
        )
    else:
        end = "the end of its test" if has_peak else "the specimen's largest recorded capacity"
        meaning = f"not reached by {end}" if empty == "not-reached" else "not recorded"
        draft.notes.append(f"{draft.table.name}: {number} empty cell(s) were taken as {meaning}.")
    return empty == "not-reached"
