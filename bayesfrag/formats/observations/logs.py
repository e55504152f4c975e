"""A log of damage, as NIST's database keeps it: a row for each thing that was seen, at the demand when it was seen.

A specimen may have several rows for one state, and its capacity is the first demand among them. Its name is its own
only within a reference.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfrag.formats.observations import names
from bayesfrag.formats.observations.content import combined
from bayesfrag.formats.observations.draft import NAMED, Draft
from bayesfrag.formats.observations.shapes import Rows
from bayesfrag.validation import Bools, Floats, Ints

_REFERENCE = re.compile(r"(?:reference|ref|citation|publication|paper)(?:_id)?")
_RANK = re.compile(r"(?:ds|damage|state|damage_state)_rank")
_COMPONENT = re.compile(r"component(?:_id)?")
_NO_DAMAGE = re.compile(
    r"(?:no (?:(?:visible|observed|observable|apparent|noticeable) )?damage"
    r"(?: (?:was )?(?:observed|seen|found|noted|visible|detected))?|undamaged|intact)\.?"
)
_SHAPE = "a log of damage, with each specimen's first demand for each state"


def _column(draft: Draft, pattern: re.Pattern[str]) -> int | None:
    return next((i for i in range(draft.width) if pattern.fullmatch(draft.table.key(i))), None)


def _has_names_of_a_log(draft: Draft) -> bool:
    return draft.has("specimen") and None not in (_column(draft, _REFERENCE), _column(draft, _RANK))


def _tells_of_damage(draft: Draft, column: int) -> bool:
    """Whether a column is named after the damage that was seen, and not after any from before the test."""
    key = draft.table.key(column)
    return bool(names.ABOUT_DAMAGE.fullmatch(key)) and not key.startswith("prior")


def _is_one_damage(draft: Draft) -> bool:
    """Whether the user named the capacities, and kept the rows of one kind of damage. Their ranks then say nothing."""
    about_damage = [i for i in range(draft.width) if draft.part(i) == "filter" and _tells_of_damage(draft, i)]
    return draft.given("capacity") and any(len(draft.words(i)) == 1 for i in about_damage)


def recognise(draft: Draft) -> None:
    """Beside references, specimens and ranks of damage, a demand is that at which the damage was seen."""
    if not _has_names_of_a_log(draft) or draft.has("failed", "survived", "lower") or draft.by_state:
        return
    rank = _column(draft, _RANK)
    is_free = rank is not None and draft.words(rank) and draft.part(rank) in (None, "filter")
    if rank is not None and is_free and not draft.has("state") and not _is_one_damage(draft):
        draft.assign("state", rank, NAMED)
    if draft.has("demand") and draft.has("state") and not draft.given("demand") and not draft.has("capacity"):
        draft.recast("demand", "capacity", "in a log, the demand at which the damage was seen")


def join_rows(draft: Draft) -> None:
    """Tell apart the specimens of different references, and keep each one's first demand for each state."""
    reference = _column(draft, _REFERENCE)
    if reference is None or not (draft.has("specimen") and draft.has("state") and "capacity" in draft.roles):
        return
    specimen = _name_specimens(draft, reference)
    if draft.has("censored", "failed", "failed_before", "count", "total") or _has_bounds(draft):
        return
    state = draft.states()
    demand = draft.values("capacity")
    state[_says_no_damage(draft) & ~np.isnan(state)] = 0
    known = ~np.isnan(state + demand)
    if not known.any():
        return
    specimen_and_state = combined(draft, [], specimen.astype(float), state)[known]
    has_repeats = pd.Index(specimen_and_state).has_duplicates
    if _has_names_of_a_log(draft) or has_repeats or (state == 0).any():
        _warn_of_assumptions(draft, reference, known, has_repeats)
        _keep_first(draft, specimen, state, demand, known)


def _has_bounds(draft: Draft) -> bool:
    return bool(draft.table.numbers(draft.roles["capacity"]).bound.any())


def _name_specimens(draft: Draft, reference: int) -> Ints:
    """Each row's specimen. Where one name stands for several, the label gains what tells them apart."""
    table = draft.table
    column = draft.roles["specimen"]
    unnamed = np.where(table.blank(column), np.arange(len(table)), -1.0)
    # One test bed may hold several components, and be read in several measures.
    within = [_column(draft, _COMPONENT), draft.roles.get("measure"), *draft.labels()]
    specimen = combined(draft, [column], unnamed)
    label = table.columns[column]
    for other in dict.fromkeys([reference, *(i for i in within if i is not None)]):
        finer = combined(draft, [other], specimen.astype(float))
        if finer.max() > specimen.max():
            label = np.where(unnamed < 0, label + " / " + table.columns[other], label)
            specimen = finer
    draft.table = replace(table, columns=[label if i == column else x for i, x in enumerate(table.columns)])
    if draft.part(reference) is None:
        draft.parts[reference] = ("label", "a specimen's name is its own only within it")
    return specimen


def _says_no_damage(draft: Draft) -> Bools:
    """The rows whose description says that there was no damage. Some references rank every test run, even those."""
    table = draft.table
    found = np.zeros(len(table), dtype=bool)
    for column in draft.spare():
        if _tells_of_damage(draft, column):
            codes, present = table.coded(column)
            if (says := np.array([bool(_NO_DAMAGE.fullmatch(text.lower())) for text in present])[codes]).any():
                draft.parts[column] = ("label", "where it says that there was no damage, the specimen survived")
                found |= says
    return found


def _warn_of_assumptions(draft: Draft, reference: int, known: Bools, has_repeats: bool) -> None:
    table = draft.table
    Rows.of(draft).warn_of_unused(~known)
    if _RANK.fullmatch(table.key(draft.roles["state"])) and len(set(table.columns[reference][known])) > 1:
        draft.doubt(
            f"{draft.header('state')!r} was taken for the limit state. A rank is each reference's own order, so one "
            "rank may be different damage in different references. Check the descriptions, and leave out the "
            f'references that do not match, as with --where "{draft.typed(reference)}!=NAME".',
        )
    if has_repeats and not _has_names_of_a_log(draft):
        draft.doubt(
            "some specimens have several rows for one state, and the lowest demand was taken. If a column tells "
            "different specimens apart, name it with --label.",
            "counted-twice",
        )


def _keep_first(draft: Draft, specimen: Ints, state: Floats, demand: Floats, known: Bools) -> None:
    """Reduce the log to each specimen's lowest demand for each state, and a censored row for its next state.

    A specimen whose log goes on beyond its highest state had not reached the next one by its last demand. It counts
    as a survivor of that state only if it is state 1, or some specimen of the same series (reference and component)
    was logged in it or beyond. Higher states may not have been looked for.
    """
    series = combined(draft, [i for i in (_column(draft, _REFERENCE), _column(draft, _COMPONENT)) if i is not None])
    log = pd.DataFrame({"specimen": specimen, "series": series, "state": state, "demand": demand})[known]
    first = log.loc[log[log["state"] > 0].groupby(["specimen", "state"])["demand"].idxmin()]
    _doubt_order(draft, first)
    last = log.loc[log.groupby("specimen")["demand"].idxmax()]
    highest = last["specimen"].map(log.groupby("specimen")["state"].max())
    reached_at = last["specimen"].map(first.groupby("specimen")["demand"].max()).fillna(0.0)
    looked_for = last["series"].map(log.groupby("series")["state"].max()).clip(lower=1)
    survivors = last.assign(state=highest + 1)[(last["demand"] > reached_at) & (highest < looked_for)]
    rows = pd.concat([first.assign(censored="no"), survivors.assign(censored="yes")]).sort_index(kind="stable")
    draft.table = draft.table.select(rows.index.to_numpy())
    draft.derive("state", rows["state"].astype(int).astype(str).to_numpy(object))
    draft.derive("censored", rows["censored"].to_numpy(object))
    draft.shape = _SHAPE
    draft.rows_used = len(log)
    draft.notes.append(
        f"{draft.table.name}: the rows are a log of {log['specimen'].nunique():,} specimens. Each one's first demand "
        f"for each state was taken, and {len(survivors):,} count as survivors of their next state at their last demand."
    )


def _doubt_order(draft: Draft, first: pd.DataFrame) -> None:
    """`first` has each specimen's first row for each state, with the states in order."""
    falls = first.index[first.groupby("specimen")["demand"].diff() < 0]
    if len(falls):
        table = draft.table
        draft.doubt(
            f"{len(falls):,} state(s) were logged at a lower demand than an earlier state of their specimen, first "
            f"in row {table.rows[falls[0]]}, of {table.columns[draft.roles['specimen']][falls[0]]!r}. Each demand was "
            "taken as it stands. Check those rows, or leave them out with --where."
        )
