"""What may be wrong with a table of runs that can be read."""

import numpy as np
import pandas as pd

from bayesfrag.evidence.analyses import Analyses, threshold_text
from bayesfrag.formats.observations import names
from bayesfrag.formats.observations.content import n_distinct, or_label
from bayesfrag.formats.observations.draft import Draft

_FAR = 5  # times the largest response, for a threshold
_DIVERGED = 150  # times the middle response


def doubt_counts(draft: Draft) -> None:
    """An unused column that may say how many runs a row stands for."""
    for column in draft.spare():
        key = draft.table.key(column)
        if (key == "count" or names.UNITS.fullmatch(key)) and draft.table.is_numeric(column):
            draft.doubt(
                f"{draft.table.headers[column]!r} looks like a count, but each row is taken for one run. Give a row "
                f"for each run; {or_label(draft, column)}."
            )


def check_curves(draft: Draft, runs: Analyses) -> None:
    """Refuse a record that has two responses at one intensity, and doubt one that may mix several structures."""
    frame = pd.DataFrame({"record": runs.record, "intensity": runs.intensity, "response": runs.response})
    clash = frame.duplicated(["record", "intensity"]) & ~frame.duplicated()
    table, groups = draft.table, [i for i in draft.spare() if 1 < n_distinct(draft, i) <= len(runs) / 4]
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
                f"are different structures, give {draft.flag('by', column)}, or keep one with --where."
            )


def doubt_sizes(draft: Draft, runs: Analyses) -> None:
    """Thresholds in another unit than the responses, and responses that only a diverging solver gives."""
    stood = runs.response[~runs.censored]
    if not stood.size:
        return
    finite = [threshold for threshold in runs.thresholds if np.isfinite(threshold)]
    if finite and finite[0] > _FAR * runs.response[~runs.collapsed].max():
        draft.doubt(
            f"every threshold is over {_FAR} times the largest response, {runs.response[~runs.collapsed].max():.3g}. "
            f"Thresholds are in the unit of {draft.header('response')!r}; for collapse, give --threshold collapse."
        )
    elif (
        runs.kind != "cloud"
        and len(beyond := [x for x in runs.thresholds if x > runs.response[~runs.collapsed].max()]) > 1
    ):
        draft.doubt(
            f"no run that stood reaches the thresholds {' and '.join(map(threshold_text, beyond))}, so the runs cannot "
            "tell those limit states apart. Keep one of them."
        )
    if (wild := ~runs.censored & (runs.response > _DIVERGED * np.median(stood))).any() and runs.kind != "stripes":
        draft.doubt(
            f"{wild.sum():,} response(s) are far beyond the rest (first, {runs.response[wild][0]:.3g} in row "
            f"{runs.row[wild][0]}), as those of a run that diverged are, and were taken at their word. Give "
            "--response-limit, beyond which a run only says that it got there."
        )
