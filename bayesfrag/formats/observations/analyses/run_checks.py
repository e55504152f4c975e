"""What may be wrong with a table of runs that can be read."""

import numpy as np
import pandas as pd

from bayesfrag.evidence.analyses import Analyses, threshold_text
from bayesfrag.formats.observations import names
from bayesfrag.formats.observations.content import n_distinct, or_label
from bayesfrag.formats.observations.draft import Draft

_FAR = 5  # times the largest response, for a threshold
_DIVERGED = 150  # times the median response
_MANY_SHORT = 0.1  # of the records


def doubt_counts(draft: Draft) -> None:
    """An unused column that may say how many runs a row stands for."""
    for column in draft.spare():
        key = draft.table.key(column)
        if (key == "count" or names.UNITS.fullmatch(key)) and draft.table.is_numeric(column):
            draft.doubt(
                f"{draft.table.headers[column]!r} looks like a count, but each row is taken for one run. Give a row "
                f"for each run; {or_label(draft, column)}.",
                "unused-column",
            )


def check_curves(draft: Draft, runs: Analyses) -> None:
    """Refuse a record that has two responses at one intensity, and doubt one that may mix several structures."""
    frame = pd.DataFrame({"record": runs.record, "intensity": runs.intensity, "response": runs.response})
    clash = frame.duplicated(["record", "intensity"]) & ~frame.duplicated()
    table = draft.table
    groups = [i for i in draft.spare() if 1 < n_distinct(draft, i) <= len(runs) / 4]
    groups = [i for i in groups if table.unique_name(i) in runs.labels]
    labelled = {i: frame.assign(group=runs.labels[table.unique_name(i)]) for i in groups}
    if clash.any():
        parting = [i for i, rows in labelled.items() if not rows.duplicated(["record", "intensity", "group"]).any()]
        by = table.headers[parting[0]] if parting else "COL"
        run = int(clash.argmax())
        raise draft.refusal(
            f"record {runs.record[run]!r} has two responses at {runs.intensity[run]:g} (row {runs.row[run]}). If they "
            f"are of different structures, give --by {by!r} or --covariate, or keep one with --where; if of "
            "different motions, name those apart."
        )
    sizes = frame.groupby("record")["intensity"].transform("size").to_numpy()
    if np.median(sizes) > 2 and (lone := (sizes == 1) & ~runs.collapsed).any():
        draft.doubt(
            f"{lone.sum():,} record(s) have a single run (first, {runs.record[lone][0]!r} in row {runs.row[lone][0]}), "
            "and each counts as a curve of its own. Check the spelling of their names."
        )
    for column, rows in labelled.items():
        curves = rows.groupby(["record", "group"])["intensity"].agg(["min", "size"])
        starts_anew = (curves["min"] <= np.quantile(runs.intensity, 0.25)) & (curves["size"] >= 3)
        if not table.is_numeric(column) and starts_anew.sum() >= 1.8 * frame["record"].nunique():
            draft.doubt(
                f"each record has a curve for each {table.headers[column]!r}, but they were joined into one. If those "
                f"are different structures, give {draft.flag('by', column)}, or keep one with --where.",
                "label-splits-data",
            )


def doubt_short_curves(draft: Draft, runs: Analyses) -> None:
    """Records that end early below a threshold, as they do where the run that collapsed was never written down."""
    frame = pd.DataFrame({"intensity": runs.intensity, "response": runs.response})
    curves = frame.groupby(runs.record, sort=False).agg(
        steps=("intensity", "size"), last=("intensity", "max"), peak=("response", "max")
    )
    structure = curves.index.str.partition(" / ").get_level_values(2)
    longest = curves.groupby(structure)[["steps", "last"]].transform("max")
    ends_early = (curves["steps"] < longest["steps"]) & (curves["last"] < 0.95 * longest["last"])
    short = curves[ends_early & (curves["peak"] < runs.thresholds[-1])]
    if len(short) >= max(2, _MANY_SHORT * len(curves)):
        draft.doubt(
            f"{len(short):,} of {len(curves):,} records end sooner than others without reaching "
            f"{threshold_text(runs.thresholds[-1])} (first, {short.index[0]!r} at {short['last'].iloc[0]:g}), and "
            "count as survivors. If they end because the next run collapsed, the median is too high: add that run, "
            "with the response inf."
        )


def doubt_zeros(draft: Draft, runs: Analyses) -> None:
    """Responses of 0 under strong shaking, as a script writes for a run that failed. Under weak, they may be real."""
    if runs.kind == "incremental":
        runs, _ = runs.curves()
        odd = (runs.response == 0) & (pd.Series(runs.response).groupby(runs.record).cummax().to_numpy() > 0)
    else:
        odd = runs.response == 0
        moved = runs.response > 0
        if not (odd.any() and moved.any()) or np.median(runs.intensity[odd]) <= np.median(runs.intensity[moved]):
            return
    if odd.any():
        draft.doubt(
            f"{odd.sum():,} run(s) have a response of 0 though weaker runs have more (first, row "
            f"{runs.row[odd].min()}), and count as undamaged. If they did not converge, give --missing 0."
        )


def doubt_sizes(draft: Draft, runs: Analyses) -> None:
    """Thresholds in another unit than the responses, and responses that only a diverging solver gives."""
    exact = runs.response[~runs.censored]
    if not exact.size:
        return
    largest = runs.response[~runs.collapsed].max()
    finite = [threshold for threshold in runs.thresholds if np.isfinite(threshold)]
    beyond = [threshold for threshold in runs.thresholds if threshold > largest]
    if finite and finite[0] > _FAR * largest:
        draft.doubt(
            f"every threshold is over {_FAR} times the largest response, {largest:.3g}. "
            f"Thresholds are in the unit of {draft.header('response')!r}; for collapse, give --threshold collapse."
        )
    elif runs.kind != "cloud" and len(beyond) > 1:
        draft.doubt(
            f"no run short of collapse reaches the thresholds {' and '.join(map(threshold_text, beyond))}, so the "
            "runs cannot tell those limit states apart. Keep one of them."
        )
    outlying = ~runs.censored & (runs.response > _DIVERGED * np.median(exact))
    if outlying.any() and runs.kind != "stripes":
        draft.doubt(
            f"{outlying.sum():,} response(s) are far beyond the rest (first, {runs.response[outlying][0]:.3g} in row "
            f"{runs.row[outlying][0]}), as those of a run that diverged are, and were used as given. Give "
            "--response-limit, above which a response is taken as a lower bound.",
            "outlier",
        )
