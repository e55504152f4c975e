"""Several rows about one specimen. They are not independent: together they bracket its capacity."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfrag.formats.observations import advice, names
from bayesfrag.formats.observations.content import combined, is_unique, n_distinct, or_label
from bayesfrag.formats.observations.draft import Draft, as_cells
from bayesfrag.formats.observations.recoveries import Recoveries
from bayesfrag.formats.observations.shapes import Rows
from bayesfrag.validation import Floats, Ints


def _is_named(draft: Draft, column: int) -> bool:
    return draft.part(column) == "specimen" or bool(names.ONE_SPECIMEN.fullmatch(draft.table.key(column)))


def _has_single_outcomes(draft: Draft) -> bool:
    if "demand" not in draft.roles or draft.total or draft.has("capacity", "lower", "total", "count", "distress"):
        return False
    outcomes = [draft.roles[role] for role in ("failed", "survived") if role in draft.roles]
    return advice.is_yes_no(draft, outcomes[0]) if len(outcomes) == 1 else not outcomes


def _levels(draft: Draft) -> Floats:
    """The state found at each inspection, 1 being failed; NaN where the row has no outcome."""
    if not draft.has("failed", "survived"):
        return draft.states()
    role = "failed" if draft.has("failed") else "survived"
    filled = ~draft.table.blank(draft.roles[role])
    levels = np.full(len(draft.table), np.nan)
    flag, _ = Rows.of(draft).part(filled).counts(role)
    levels[filled] = flag == (1 if role == "failed" else 0)
    return levels


def _specimens(draft: Draft, column: int) -> Ints | None:
    """Each row's specimen, such that none has two rows at one demand. One record may shake several structures."""
    asks_each_state = [draft.roles["state"]] if draft.has("state") and draft.has("failed", "survived") else []
    unnamed = np.where(draft.table.blank(column), np.arange(len(draft.table)), -1.0)
    groups = [i for i in draft.spare() if i != column and 1 < n_distinct(draft, i) <= len(draft.table) / 4]
    # The column alone is tried first; then, if it is named like a specimen, with each grouping column and with all.
    further_columns: list[list[int]] = [[]]
    if _is_named(draft, column):
        further_columns += [*([i] for i in groups), groups]
    for more in further_columns:
        specimen = combined(draft, [column, *draft.labels(), *more, *asks_each_state], unnamed)
        if is_unique(combined(draft, [], specimen.astype(float), draft.values("demand"))):
            return specimen
    return None


def _falls(specimen: Ints, demand: Floats, level: Floats) -> int:
    """How many specimens are found less damaged at some higher demand."""
    order = np.lexsort((demand, specimen))
    same_specimen = np.diff(specimen[order]) == 0
    less_damaged = np.diff(level[order]) < 0
    return len(np.unique(specimen[order][1:][same_specimen & less_damaged]))


def fill_merged_names(draft: Draft) -> None:
    """A name on only the first of a specimen's rows, as merged cells leave it, holds for the rows under it."""
    table = draft.table
    role = "capacity" if draft.has("capacity") else "demand"
    if role not in draft.roles or draft.by_state or (role == "capacity" and not draft.has("state")):
        return
    for column in (i for i in range(draft.width) if _is_named(draft, i)):
        empty = table.columns[column] == ""
        if empty.mean() < 0.25 or empty.all():
            continue
        if empty[0] or (np.diff(draft.values(role))[empty[1:]] < 0).mean() > 0.1:
            draft.doubt(
                f"{table.headers[column]!r} is empty in {empty.sum():,} rows. Each was taken for a specimen of its own."
            )
            continue
        above = np.maximum.accumulate(np.where(empty, 0, np.arange(len(table))))
        draft.table = replace(table, columns=[x[above] if i == column else x for i, x in enumerate(table.columns)])
        draft.notes.append(f"{table.name}: each empty {table.headers[column]!r} was taken to repeat the name above it.")


def judge_repeats(draft: Draft) -> None:
    """Join the inspections of each specimen into intervals, or warn that rows may share a specimen."""
    columns = [draft.roles["specimen"]] if draft.has("specimen") else draft.spare()
    repeating = [i for i in columns if i < draft.width and n_distinct(draft, i) < len(draft.table)]
    for column in sorted(repeating, key=lambda i: not _is_named(draft, i)):
        if _has_single_outcomes(draft) and _judge_inspections(draft, column):
            return
        if not draft.has("specimen", "total") and not draft.shape:
            _doubt_identifier(draft, column)


def _come_in_steps(specimen: Ints, demand: Floats, n_specimens: int) -> bool:
    """Whether the demands are a few common levels, or rise from row to row within each specimen."""
    rising = (np.diff(specimen) == 0) & (np.diff(demand) > 0)
    return bool(len(np.unique(demand)) <= 0.6 * len(demand) or rising.sum() >= len(demand) - 1.2 * n_specimens)


def _take_as_specimens(draft: Draft, column: int, specimen: Ints, falls: int) -> None:
    header = draft.table.headers[column]
    demand = draft.values("demand")
    level = _levels(draft)
    if not draft.has("specimen"):
        draft.assign("specimen", column, "it repeats at several demands")
    _join(draft, specimen, demand, level)
    if falls:
        draft.doubt(f"{falls} of {header!r} are less damaged at a higher demand. The first failure was taken.")


def _judge_inspections(draft: Draft, column: int) -> bool:
    """Join the rows, or warn, if this column names specimens. Returns True if no other column need be tried."""
    n_names = n_distinct(draft, column)
    is_named = _is_named(draft, column)
    if not (is_named or 3 <= n_names <= len(draft.table) / 2):
        return False
    if (specimen := _specimens(draft, column)) is None or is_unique(specimen):
        return specimen is not None
    demand = draft.values("demand")
    level = _levels(draft)
    falls = _falls(specimen, demand, level)
    header = draft.table.headers[column]
    known = ~np.isnan(demand + level)
    recoveries = Recoveries.of(specimen[known], demand[known], level[known] > 0)
    if recoveries.are_as_by_chance and is_named and not draft.given("specimen"):
        draft.notes.append(
            f"{draft.table.name}: a failure of one {header!r} tells nothing of it at the next demand, so its numbers "
            f"were taken to start again at each. {draft.flag('specimen', column)} joins the rows."
        )
        return True
    if is_named or (not falls and names.ANY_IDENTIFIER.fullmatch(draft.table.key(column))):
        _take_as_specimens(draft, column, specimen, falls)
        return True
    changing = (pd.Series(level).groupby(specimen).nunique() > 1).sum()
    in_steps = _come_in_steps(specimen, demand, n_names)
    if in_steps and (falls <= n_names / 8 or recoveries.are_rare) and changing >= max(3, n_names / 2):
        draft.doubt(
            f"each {header!r} has rows at several demands, with damage that grows, but each row counts as a "
            "specimen of its own. If they are inspections of one specimen or record, give "
            f"{draft.flag('specimen', column)}; {or_label(draft, column)}.",
            "counted-twice",
            draft.either(column, "specimen", "label"),
        )
        return True
    return False


def _doubt_identifier(draft: Draft, column: int) -> None:
    table = draft.table
    key = draft.table.key(column)
    if not (names.ONE_SPECIMEN.fullmatch(key) or names.ANY_IDENTIFIER.fullmatch(key)) or n_distinct(draft, column) < 3:
        return
    others = [*draft.labels(), *([draft.roles["state"]] if draft.has("state") and not draft.has("demand") else [])]
    again = pd.Index(combined(draft, [column, *others])).duplicated() & ~table.blank(column)
    if again.mean() > 0.15:  # a database's sources may each have used a name such as W1
        draft.doubt(
            f"{table.headers[column]!r} repeats in {again.sum():,} row(s), first in row {table.rows[again][0]}, "
            f"and each row counts as a specimen of its own. If they share one, keep one row of each with --where; "
            f"{or_label(draft, column)}.",
            "counted-twice",
            draft.either(column, "label"),
        )


def _join(draft: Draft, specimen: Ints, demand: Floats, level: Floats) -> None:
    """A row for each specimen and state: from the last inspection before it was reached, to the first after."""
    known = ~np.isnan(demand + level)
    is_survey = not draft.has("failed", "survived")
    rows = Rows.of(draft)
    unit = rows.numbers("demand").unit
    draft.rows_used = int(known.sum())
    rows.warn_of_unused(~known)
    inspections = pd.DataFrame({"specimen": specimen, "demand": demand, "level": level})[known]
    first_row = inspections.index.to_series().groupby(inspections["specimen"]).first()
    top = max(int(inspections["level"].max()), 1) if len(inspections) else 1
    lower = []
    upper = []
    for state in range(1, top + 1):
        damaging = inspections["demand"].where(inspections["level"] >= state, np.inf)
        reached = damaging.groupby(inspections["specimen"]).min()
        before = inspections["demand"].where(inspections["demand"] < inspections["specimen"].map(reached), 0.0)
        lower += before.groupby(inspections["specimen"]).max().tolist()
        upper += reached.tolist()
    header = draft.header("demand")
    draft.table = draft.table.select(np.tile(first_row.to_numpy(), top))
    for role in ("demand", "failed", "survived"):
        draft.roles.pop(role, None)
    for role, values in (("lower", lower), ("upper", upper)):
        draft.derive(role, as_cells(np.array(values)), unit, header)
    if is_survey:
        draft.derive("state", np.repeat(np.arange(1, top + 1), len(first_row)).astype(str).astype(object))
        draft.derive("specimen", np.tile(first_row.index.to_numpy() + 1, top).astype(str).astype(object))
    draft.shape = "repeated inspections of each specimen, joined into an interval on its capacity"
    draft.notes.append(
        f"{draft.table.name}: the rows are repeated inspections of {len(first_row):,} specimens, "
        "and were joined into intervals."
    )
