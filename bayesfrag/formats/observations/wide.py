"""Tables with a column for each state, of capacities or of counts, turned into a row for each state."""

import numpy as np

from bayesfrag.capacity.units import conversion
from bayesfrag.evidence.plan import SPECIMEN_ROWS
from bayesfrag.formats.observations import advice, names, states
from bayesfrag.formats.observations.codes import NOT_RECORDED
from bayesfrag.formats.observations.draft import GIVEN, VALUES, Draft, as_cells
from bayesfrag.formats.tables import cells
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats, choice

ROLES = ("capacity", "count", "failed")
EMPTY = ("not-recorded", "not-reached")
_END_WORDS = {"end", "max", "maximum", "peak", "last", "final", "stop"}
_BY_NAME = "its name holds a state"


def _states_of(draft: Draft, columns: list[int]) -> dict[int, int]:
    return states.in_headers({i: cells.split_header(draft.table.headers[i])[0] for i in columns})


def as_given(draft: Draft, role: str, columns: list[int]) -> None:
    """Columns that the user listed in rising order. Counts start with the undamaged, unless named otherwise."""
    named = [state for _, state in sorted(_states_of(draft, columns).items(), key=lambda pair: columns.index(pair[0]))]
    if named != sorted(named):
        raise draft.refusal(f"the columns given with --{role} are not in rising order of state. Reorder them.")
    if draft.by_state or draft.given("state"):
        raise draft.refusal(f"--{role} was repeated, which gives the states. Leave --state, or the other repeats, out.")
    starts_undamaged = role == "count" and not (len(named) == len(columns) and named[0] > 0)
    draft.assign_by_state(role, columns, GIVEN, first=0 if starts_undamaged else 1)


def recognise(draft: Draft) -> None:
    """Find columns that are named after states, unless the table has its values and outcomes without them."""
    table, spare = draft.table, [i for i in draft.spare() if draft.part(i) is None]
    found = _states_of(draft, [i for i in spare if table.is_numeric(i) or table.blank(i).all()])
    usual = {names.role_of(table.headers[i]) for i in spare if i not in found}
    others = {"capacity", "lower", "failed", "survived", "state", "distress", "count"}
    if not found or draft.has(*others) or usual & others:
        return
    columns, numbers = sorted(found, key=found.__getitem__), sorted(found.values())
    if numbers != list(range(min(numbers[0], 1), numbers[-1] + 1)):
        flags = " ".join(draft.flag("capacity", i) for i in columns)
        raise draft.refusal(f"the columns are of states {numbers}, with a gap. To number them in turn, give {flags}.")
    has_demand = draft.has("demand") or "demand" in usual
    are_whole = all(word.replace(",", "").removesuffix(".0").isdecimal() for i in columns for word in draft.words(i))
    has_total = draft.has("total") or "total" in usual or draft.asked.total
    if has_total and are_whole and not has_demand:  # the one other column of measurements is then the demand
        has_demand = (
            sum(i not in found and not names.role_of(table.headers[i]) for i in advice.numeric_columns(draft)) == 1
        )
    if numbers[0] == 0 or (has_demand and (are_whole or has_total)):
        draft.assign_by_state("count", columns, _BY_NAME, first=numbers[0])
    else:
        draft.assign_by_state("capacity", columns, _BY_NAME)


def lengthen(draft: Draft) -> None:
    """Give the table a row for each state."""
    if draft.asked.empty and "capacity" not in draft.by_state:
        raise draft.refusal("--empty is for a table with a column of capacities for each state. Leave it out.")
    if "capacity" in draft.by_state:
        _capacities(draft, draft.by_state.pop("capacity"))
    elif draft.by_state:
        _counts(draft, *draft.by_state.popitem())


def _repeat_rows(draft: Draft, first: int, size: int) -> None:
    rows = len(draft.table)
    draft.table = draft.table.select(np.repeat(np.arange(rows), size))
    draft.derive("state", np.tile(np.arange(first, first + size).astype(str).astype(object), rows))


def _in_one_unit(draft: Draft, columns: list[int]) -> tuple[Floats, Floats, str | None]:
    numbers = [draft.table.numbers(i) for i in columns]
    unit = next((column.unit for column in numbers if column.unit), None)
    factors = [conversion(x.unit, unit, what=draft.table.name) if x.unit and unit else 1.0 for x in numbers]
    values = np.column_stack([x.values * factor for x, factor in zip(numbers, factors, strict=True)])
    return values, np.column_stack([x.bound for x in numbers]), unit


def _capacities(draft: Draft, columns: list[int]) -> None:
    table, size = draft.table, len(columns)
    if draft.has("censored", "failed", "failed_before", "survived", "state"):
        role = next(r for r in ("censored", "failed", "failed_before", "survived", "state") if draft.has(r))
        raise draft.refusal(
            f"{draft.header(role)!r} cannot speak for every state's column. A state that was never reached is an "
            "empty cell, with --empty not-reached and the test's largest demand in --demand COL, or a bound such as "
            ">2. Set the column aside with --label."
        )
    peak = [draft.roles.pop("demand")] if "demand" in draft.roles else []
    values, bounds, unit = _in_one_unit(draft, columns + peak)
    largest, values, bounds = np.fmax.reduce(values, axis=1), values[:, :size], bounds[:, :size]
    for i, column in enumerate(columns):
        table.refuse(values[:, i] == 0, column, "the capacity is 0. If that stands for no value, give --missing 0.")
    _check_order(draft, columns, np.where(bounds == 0, values, np.nan))
    # Only the states above the last one that was reached can be unreached.
    later_seen = np.flip(np.logical_or.accumulate(np.flip(~np.isnan(values) & (bounds <= 0), 1), axis=1), 1)
    is_open = np.isnan(values) & ~later_seen
    is_open &= ~np.isnan(largest)[:, None]
    if gaps := int((np.isnan(values) & later_seen).sum()):
        draft.doubt(f"{gaps} empty cell(s) lie before a state that was reached, and were taken as not recorded.")
    if _take_as_unreached(draft, int(is_open.sum()), bool(peak), largest):
        values, bounds = np.where(is_open, largest[:, None], values), np.where(is_open, 1, bounds)
    kept = ~np.isnan(values) | np.isnan(values).all(axis=1, keepdims=True) & (np.arange(size) == 0)
    if not draft.has("specimen") or not _names_each_row(draft):
        draft.derive("specimen", np.array([f"row {row}" for row in table.rows], dtype=object))
    _repeat_rows(draft, 1, size)
    signs = np.array(["", ">", "<"], dtype=object)[bounds.ravel().astype(int)]
    draft.derive("capacity", signs + as_cells(values), unit, _shared_name(draft, columns))
    draft.table = draft.table.select(kept.ravel())
    draft.shape = SPECIMEN_ROWS
    draft.n_states = size


def _names_each_row(draft: Draft) -> bool:
    column = draft.roles["specimen"]
    if len(draft.table.coded(column)[1]) == len(draft.table) and not draft.table.blank(column).any():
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


def _counts(draft: Draft, role: str, columns: list[int]) -> None:
    table = draft.table
    if draft.has(*set(VALUES) - {"demand"}, "failed", "survived", "state"):
        raise draft.refusal("counts for each state go with --demand alone. Set the other outcomes aside with --label.")
    for i in columns:
        table.refuse(table.columns[i] == NOT_RECORDED, i, "the count is missing. Leave the row out with --where.")
    counts = np.column_stack([table.values(i) for i in columns])
    _doubt_neighbours(draft, role, columns, np.nansum(counts, axis=1))
    if np.isnan(counts).any():
        draft.doubt(f"{np.isnan(counts).sum()} empty cell(s) among the counts were taken as 0. Check them.")
    counts, has_undamaged = np.nan_to_num(counts), draft.parts[columns[0]][1].startswith("state 0")
    total = _totals(draft)
    counts = _from_shares(draft, columns, counts, total, has_undamaged)
    if not has_undamaged:
        counts = _with_undamaged(draft, role, columns, counts, total)
    elif total is not None:
        table.refuse(counts.sum(axis=1) != total, None, "the counts do not add up to the total. Correct one of them.")
    _repeat_rows(draft, 0, counts.shape[1])
    draft.derive("count", as_cells(counts))
    draft.shape, draft.n_states = "a demand in each row, with a count for each damage state", counts.shape[1] - 1


def _doubt_neighbours(draft: Draft, role: str, columns: list[int], sums: Floats) -> None:
    """Whole numbers beside the states' counts may be one more state, under a name that is not known."""
    table = draft.table
    for i in () if draft.given(role) else (min(columns) - 1, max(columns) + 1):
        is_whole = i in draft.spare() and draft.words(i) and all(word.isdecimal() for word in draft.words(i))
        if is_whole and not names.NO_VALUE.fullmatch(table.key(i)) and (table.values(i) != sums).any():
            in_turn = [i, *columns] if i < min(columns) else [*columns, i]
            flags = " ".join(draft.flag("count", k) for k in in_turn)
            raise draft.refusal(
                f"{table.headers[i]!r} holds whole numbers beside the counts. If it is one more state, give {flags}; "
                f"if it is only a label, give {draft.flag('label', i)}.",
                "unused-column",
                [Fix.of(count=list(map(draft.typed, in_turn))), *draft.either(i, "label")],
            )


def _totals(draft: Draft) -> Floats | None:
    if draft.has("total"):
        return draft.table.values(draft.roles.pop("total"), default=None)
    total, draft.total = draft.total, None
    return None if total is None else np.full(len(draft.table), float(total))


def _from_shares(draft: Draft, columns: list[int], counts: Floats, total: Floats | None, complete: bool) -> Floats:
    """Percentages or fractions as counts. Rounding is spread so that each row keeps its sum."""
    table, sums = draft.table, counts.sum(axis=1)
    like_percent = complete and np.allclose(sums, 100, atol=len(columns) / 2)
    by_name = any(table.units[i] == "%" or names.PERCENT.fullmatch(table.key(i)) for i in columns)
    are_whole = (counts == np.round(counts)).all()
    is_percent = by_name or (like_percent and (not are_whole or (total is not None and (total != sums).any())))
    if not is_percent and are_whole:
        if like_percent and total is None:
            draft.notes.append(
                f"{table.name}: each row sums to 100. These are taken as counts; for percentages, give --total."
            )
        return counts
    if total is None:
        raise draft.refusal("the columns of the states hold shares, not counts. Give the number of units with --total.")
    shares = counts / (100 if is_percent else 1)
    draft.notes.append(f"{table.name}: the states' columns were taken as shares of the total, and rounded to counts.")
    if not complete:
        return np.round(shares * total[:, None])
    table.refuse(np.abs(shares.sum(axis=1) - 1) > 0.03, None, "the shares do not add up to the whole. Correct them.")
    running = np.cumsum(shares, axis=1) / shares.sum(axis=1, keepdims=True)
    return np.diff(np.round(running * total[:, None]), prepend=0)


def _with_undamaged(draft: Draft, role: str, columns: list[int], counts: Floats, total: Floats | None) -> Floats:
    """Counts in each state, from counts without the undamaged: either in each state, or in it and beyond."""
    table = draft.table
    if total is None:
        raise draft.refusal(
            "the counts leave out the undamaged. Give the number of units with --total; or, if the columns hold "
            f"capacities, give {' '.join(draft.flag('capacity', i) for i in columns)}."
        )
    nested, exclusive = (np.diff(counts, axis=1) <= 0).all(axis=1), counts.sum(axis=1) <= total
    if not draft.given(role):
        says_beyond = all(set(table.headers[i]) & set(">≥+") or "exceed" in table.key(i) for i in columns)
        if nested.all() and exclusive.all() and not says_beyond:
            within, beyond = (" ".join(draft.flag(flag, i) for i in columns) for flag in ("count", "failed"))
            raise draft.refusal(
                f"a count may be of the units in that state ({within}), or of those that reached or passed it "
                f"({beyond}). Give one set of flags.",
                fixes=[Fix.of(**{flag: list(map(draft.typed, columns))}) for flag in ("count", "failed")],
            )
        role = "failed" if nested.all() or says_beyond else "count"
        draft.parts |= {i: (role, draft.parts[i][1]) for i in columns}
    if role == "failed":
        table.refuse(
            np.asarray(~nested),
            None,
            "more units reach a state than the one before. If each is in one state, use --count.",
        )
        counts = -np.diff(counts, append=0)
        draft.is_cumulative = True
    draft.notes.append(
        f"{table.name}: each count is of the units {'that reached or passed' if role == 'failed' else 'in'} its "
        "state, and the rest of the total are undamaged."
    )
    table.refuse(counts.sum(axis=1) > total, None, "the counts add up to more than the total. Correct one of them.")
    return np.column_stack([total - counts.sum(axis=1), counts])
