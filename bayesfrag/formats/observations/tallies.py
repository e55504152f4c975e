"""Tables with a count, or a yes or no, for each state, turned into a row for each state."""

from dataclasses import replace

import numpy as np

from bayesfrag.evidence.observations import Observations
from bayesfrag.formats.observations import advice, names
from bayesfrag.formats.observations.codes import NOT_RECORDED
from bayesfrag.formats.observations.draft import VALUES, Draft, as_cells, as_typed
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.table import Table
from bayesfrag.notices import Fix
from bayesfrag.validation import Bools, Floats, choice

EMPTY = ("not-recorded", "not-reached")


def _refuse_missing_counts(table: Table, columns: list[int]) -> None:
    remedy = "Leave the row out with --where, or give --empty not-recorded."
    for i in columns:
        table.refuse(table.columns[i] == NOT_RECORDED, i, f"the count is missing. {remedy}")


def _counts_in(table: Table, columns: list[int], *, are_flags: bool) -> Floats:
    read = [table.words(i, cells.OUTCOMES.get, "yes or no") if are_flags else table.values(i) for i in columns]
    return np.column_stack(read)


def lengthen_counts(draft: Draft, role: str, columns: list[int]) -> None:
    """Give the table a row for each state, with the number of units that were found in it."""
    table = draft.table
    if draft.has(*set(VALUES) - {"demand"}, "failed", "survived", "state"):
        raise draft.refusal("counts for each state go with --demand alone. Set the other outcomes aside with --label.")
    if draft.asked.empty != "not-recorded":
        _refuse_missing_counts(table, columns)
    are_flags = all(advice.is_yes_no(draft, i) for i in columns)
    counts = _counts_in(table, columns, are_flags=are_flags)
    _doubt_neighbours(draft, role, columns, np.nansum(counts, axis=1))
    is_empty = np.isnan(counts)
    has_undamaged = draft.reason(columns[0]).startswith("state 0")
    counts = np.nan_to_num(counts)
    total = _totals(draft)
    if are_flags and total is None and not has_undamaged:  # a row is one unit, or its count of like ones
        units = table.values(draft.roles.pop("count"), default=None) if "count" in draft.roles else np.ones(len(table))
        counts = counts * units[:, None]
        total = units
    if has_undamaged and total is None and not draft.given(role):
        _doubt_cumulative(draft, columns, counts)
    counts = _from_shares(draft, columns, counts, total, has_undamaged)
    if not has_undamaged:
        counts = _with_undamaged(draft, role, columns, counts, total)
    elif total is not None:
        table.refuse(counts.sum(axis=1) != total, None, "the counts do not add up to the total. Correct one of them.")
    _judge_empty(draft, is_empty)
    draft.repeat_rows(0, counts.shape[1])
    draft.derive("count", as_cells(counts))
    draft.shape = "a demand in each row, with a count for each damage state"
    draft.n_states = counts.shape[1] - 1


def _doubt_cumulative(draft: Draft, columns: list[int], counts: Floats) -> None:
    """Warn if counts that were read as the units in each state look cumulative: the units that reached or passed it.

    They do if they never rise from state to state, and the number of units is the same in every row when they are
    read as cumulative but not otherwise. The first column is then either that number or the undamaged units.
    """
    first = counts[:, 0]
    damaged = counts[:, 1:]
    if len(counts) < 3 or damaged.shape[1] < 2 or (np.diff(damaged) > 0).any() or not np.ptp(counts.sum(axis=1)):
        return
    reached = [draft.typed(i) for i in columns[1:]]
    if not np.ptp(first) and (first >= damaged[:, 0]).all():
        cumulative = Fix.of(failed=reached, total=draft.typed(columns[0]))
    elif not np.ptp(units := first + damaged[:, 0]) and units[0] % 1 == 0:
        cumulative = Fix.of(failed=reached, total=int(units[0]))
    else:
        return
    draft.doubt(
        f"each column was taken to count the units in its state, but they look like those that reached or passed it. "
        f"If so, give {as_typed(cumulative)}. To confirm this reading, name each column with --count.",
        fixes=[cumulative, Fix.of(count=list(map(draft.typed, columns)))],
    )


def _judge_empty(draft: Draft, is_empty: Bools) -> None:
    """An empty count is 0, unless it was not recorded. A row of those that reached each state may lack its last."""
    empty = draft.asked.empty and choice(draft.asked.empty, EMPTY, "The meaning of an empty cell")
    recorded = (~is_empty).sum(axis=1)
    is_trailing = np.arange(is_empty.shape[1]) >= recorded[:, None]
    ends_early = (is_empty == is_trailing).all(axis=1) & (recorded > 0)
    is_unusable = is_empty.any(axis=1) & ~(ends_early & draft.is_cumulative)
    if not is_empty.any():
        if empty:
            draft.doubt("--empty has no effect here, as no count is empty.", "unused-option")
    elif empty is None:
        remedy = "give --empty not-recorded" if not is_unusable.any() else "leave their rows out with --where"
        draft.doubt(
            f"{is_empty.sum()} empty cell(s) among the counts were taken as 0. If they were not recorded, {remedy}. "
            "To confirm this reading, give --empty not-reached.",
            fixes=[] if is_unusable.any() else [Fix.of(empty=meaning) for meaning in EMPTY],
        )
    elif empty == "not-reached":
        draft.notes.append(f"{draft.table.name}: {is_empty.sum()} empty cell(s) were taken as 0.")
    else:
        draft.table.refuse(
            is_unusable,
            None,
            "a count that was not recorded can be passed over only among the last states, and where each count is of "
            "the units that reached or passed its state. Leave the row out with --where.",
        )
        short = is_empty.any(axis=1)
        draft.recorded = dict(zip(draft.table.rows[short].tolist(), recorded[short].tolist(), strict=True))
        draft.notes.append(f"{draft.table.name}: {is_empty.sum()} empty cell(s) were taken as not recorded.")


def with_unrecorded_states(draft: Draft, seen: Observations) -> Observations:
    """Rows that lack their last states become a source of their own, which assessed only the earlier ones."""
    source = np.array(seen.source)
    surveyed = np.array(seen.surveyed)
    plans = list(seen.plans)
    for last in sorted(set(draft.recorded.values())):
        short = np.isin(seen.row, [row for row, number in draft.recorded.items() if number == last])
        source[short] = len(plans)
        surveyed[short & ~seen.is_survivor & (seen.state == last)] = False
        name = f"{draft.table.name} (up to state {last})"
        plans.append(replace(plans[0], source=name, assessed=tuple(range(1, last + 1))))
    if len(plans) == 1:
        return seen
    return replace(seen, source=source, surveyed=surveyed, plans=tuple(plans), sources=tuple(p.source for p in plans))


def _doubt_neighbours(draft: Draft, role: str, columns: list[int], sums: Floats) -> None:
    """Whole numbers beside the states' counts may be one more state, under a name that is not known."""
    table = draft.table
    if draft.given(role):
        return
    for i in (min(columns) - 1, max(columns) + 1):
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
    total = draft.total
    draft.total = None
    return None if total is None else np.full(len(draft.table), float(total))


def _from_shares(draft: Draft, columns: list[int], counts: Floats, total: Floats | None, complete: bool) -> Floats:
    """Percentages or fractions as counts. Rounding is spread so that each row keeps its sum."""
    table = draft.table
    sums = counts.sum(axis=1)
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


def _role_of_counts(draft: Draft, columns: list[int], *, are_nested: bool, are_exclusive: bool) -> str:
    """Whether counts are of the units in each state ("count"), or of those that reached it ("failed")."""
    table = draft.table
    says_beyond = all(set(table.headers[i]) & set(">≥+") or "exceed" in table.key(i) for i in columns)
    if are_nested and are_exclusive and not says_beyond:
        within, beyond = (" ".join(draft.flag(flag, i) for i in columns) for flag in ("count", "failed"))
        raise draft.refusal(
            f"a count may be of the units in that state ({within}), or of those that reached or passed it "
            f"({beyond}). Give one set of flags.",
            fixes=[Fix.of(**{flag: list(map(draft.typed, columns))}) for flag in ("count", "failed")],
        )
    return "failed" if are_nested or says_beyond else "count"


def _with_undamaged(draft: Draft, role: str, columns: list[int], counts: Floats, total: Floats | None) -> Floats:
    """Counts in each state, from counts without the undamaged: either in each state, or in it and beyond."""
    table = draft.table
    if total is None:
        raise draft.refusal(
            "the counts leave out the undamaged. Give the number of units with --total; or, if the columns hold "
            f"capacities, give {' '.join(draft.flag('capacity', i) for i in columns)}."
        )
    nested = (np.diff(counts, axis=1) <= 0).all(axis=1)
    exclusive = counts.sum(axis=1) <= total
    if not draft.given(role):
        role = _role_of_counts(draft, columns, are_nested=bool(nested.all()), are_exclusive=bool(exclusive.all()))
        draft.parts |= {i: (role, draft.reason(i)) for i in columns}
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
