"""Whether a table of runs is an incremental analysis, stripes or a cloud."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.evidence.analyses import KINDS, Analyses
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.formats.observations.recoveries import Recoveries
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats, choice

_MOST_STRIPES = 40
_LEAST_IN_STRIPE = 3
_LEAST_STEPS = 3  # runs in a typical curve
_LEAST_PAIRS = 20  # of successive runs, to judge a pattern by
_RISING = 0.85  # the share of steps in which a record's response grows
_LEAST_RANK_CORRELATION = 0.3  # of one motion's responses at successive stripes


def is_striped(intensity: Floats) -> bool:
    """Whether a few intensities each have several runs, in numbers more even than rounding would leave."""
    _, counts = np.unique(intensity, return_counts=True)
    typical = np.median(counts)
    return bool(len(counts) <= _MOST_STRIPES and typical >= max(_LEAST_IN_STRIPE, counts.max() / 2))


def _keep_their_rank(runs: Analyses) -> bool:
    """Whether a record that is strong at one stripe is so at the next, as it would be if it were the same motion."""
    if pd.MultiIndex.from_arrays([runs.record, runs.intensity]).has_duplicates:
        return True  # they may be of several structures, which is judged later
    ordered, first = runs.curves()
    # Among the runs that stood: with the collapses, every rank would sink from one stripe to the next.
    stripes = pd.Series(ordered.response).mask(ordered.collapsed).groupby(ordered.intensity)
    ranks = ((stripes.rank() - 0.5) / stripes.transform("count")).to_numpy()
    later = np.setdiff1d(np.arange(len(runs)), first)
    later = later[~ordered.collapsed[later] & ~ordered.collapsed[later - 1]]
    if len(later) < _LEAST_PAIRS or min(np.ptp(ranks[later]), np.ptp(ranks[later - 1])) < 0.1:
        # The responses have too little scatter to tell, but the runs that pass a threshold may.
        recoveries = (Recoveries.of(runs.record, runs.intensity, runs.response >= x) for x in runs.thresholds)
        return not any(each.are_as_by_chance for each in recoveries)
    return bool(np.corrcoef(ranks[later], ranks[later - 1])[0, 1] > _LEAST_RANK_CORRELATION)


def _are_curves(runs: Analyses) -> bool:
    """Whether records were scaled in steps from a low intensity, rather than used again here and there."""
    ordered, first = runs.curves()
    runs_per_record = np.diff(first, append=len(runs))
    if np.median(runs_per_record) < min(_LEAST_STEPS, max(len(set(runs.intensity)), 2)):
        return False
    starts_low = np.mean(ordered.intensity[first] <= np.median(runs.intensity)) > 0.95
    return bool(starts_low and (not is_striped(runs.intensity) or _keep_their_rank(runs)))


def _n_records(runs: Analyses) -> int:
    _, first_runs = runs.curves()
    return len(first_runs)


def _check_incremental(draft: Draft, runs: Analyses, *, repeats: bool, is_asked: bool) -> None:
    if not repeats:
        raise draft.refusal(
            f"each {draft.header('record')!r} has one run, so this is no incremental analysis. Leave --record out, "
            "and any label that differs from run to run."
        )
    if not _are_curves(runs) and not is_asked:
        draft.doubt(
            f"the runs of each {draft.header('record')!r} do not look like one motion scaled in small steps. If "
            "each intensity has records of its own, leave --record out; if not, give --analysis incremental."
        )


def _unscaled_kind(draft: Draft, runs: Analyses, asked: str | None, *, repeats: bool) -> str:
    """Stripes or a cloud, with a doubt if the runs look less independent than either takes them to be."""
    kind = asked or ("stripes" if is_striped(runs.intensity) else "cloud")
    if asked is None:
        _explain(draft, kind, "a few intensities have all the runs" if kind == "stripes" else "the intensities differ")
    if repeats and _n_records(runs) < 0.6 * len(runs) and (kind == "cloud" or _keep_their_rank(runs)):
        draft.doubt(
            f"{len(runs):,} runs share {_n_records(runs):,} records, but count as independent, so the intervals "
            "are too narrow. If each was scaled in steps, give --analysis incremental.",
            "counted-twice",
        )
    elif not repeats and asked is None:
        _doubt_unnamed_records(draft, runs, kind)
    return kind


def kind_of(draft: Draft, runs: Analyses, asked: str | None) -> str:
    """The kind that was asked for or, failing that, the one that the runs show. The plan's notes say why."""
    is_named = draft.given("record")
    if asked is not None and choice(asked, KINDS, "The kind of analysis") != "incremental" and is_named:
        raise draft.refusal(f"--record marks an incremental analysis, not {asked}. Leave one of the two out.")
    if asked == "incremental" and not draft.has("record"):
        raise draft.refusal("an incremental analysis needs the column that names its records. Give --record COL.")
    repeats = draft.has("record") and _n_records(runs) < len(runs)
    if is_named or asked == "incremental":
        _check_incremental(draft, runs, repeats=repeats, is_asked=asked is not None)
        return "incremental"
    if asked is None and repeats and _are_curves(runs):
        _explain(draft, "incremental", "each record was scaled in steps")
        return "incremental"
    return _unscaled_kind(draft, runs, asked, repeats=repeats)


def _doubt_unnamed_records(draft: Draft, runs: Analyses, kind: str) -> None:
    """Warn if the runs look like an incremental analysis although no column was recognised as the records.

    Each spare column is tried as the records' names. So is the order of the rows (the key None), with a new record
    wherever the intensity drops.
    """
    columns = {draft.table.unique_name(i): i for i in draft.spare()}
    guesses: dict[int | None, Any] = {i: runs.labels[name] for name, i in columns.items() if name in runs.labels}
    guesses[None] = np.cumsum(np.diff(runs.intensity, prepend=np.inf) < 0)
    for column, names in guesses.items():
        if not _LEAST_STEPS <= len(set(names)) <= len(runs) / _LEAST_STEPS:
            continue
        guess = replace(runs, record=names)
        ordered, first = guess.curves()
        later = np.setdiff1d(np.arange(len(runs)), first)
        share_rising = (ordered.response[later] >= ordered.response[later - 1]).mean()
        is_stepped = len(later) >= _LEAST_PAIRS and (ordered.intensity[later] > ordered.intensity[later - 1]).all()
        if is_stepped and share_rising > _RISING and _are_curves(guess):
            remedy = "--record, with a column that names them" if column is None else draft.flag("record", column)
            draft.doubt(
                f"the runs look like {len(first):,} records scaled in steps, but count as independent, so the "
                f"intervals are too narrow. If they are, give {remedy}; if not, state --analysis.",
                "counted-twice",
                () if column is None else [*draft.either(column, "record"), Fix.of(analysis=kind)],
            )
            return


def _explain(draft: Draft, kind: str, reason: str) -> None:
    others = " or ".join(name for name in KINDS if name != kind)
    draft.notes.append(f"{draft.table.name} was taken as {KINDS[kind]}, since {reason}. --analysis gives {others}.")
