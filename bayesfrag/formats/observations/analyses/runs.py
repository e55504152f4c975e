"""From a table whose columns have their roles to checked runs."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from bayesfrag.display import axis_text
from bayesfrag.evidence.analyses import KINDS, Analyses, threshold_text
from bayesfrag.formats.observations import codes
from bayesfrag.formats.observations.analyses import run_checks
from bayesfrag.formats.observations.analyses.columns import COLLAPSE_WORDS, find_columns, said_collapsed
from bayesfrag.formats.observations.analyses.kinds import kind_of
from bayesfrag.formats.observations.axis import axis_of
from bayesfrag.formats.observations.content import combined, n_distinct
from bayesfrag.formats.observations.covariates import with_covariates
from bayesfrag.formats.observations.draft import GIVEN, Draft, listed
from bayesfrag.formats.observations.shapes import Rows
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.conditions import Condition
from bayesfrag.formats.tables.table import Numbers
from bayesfrag.notices import Fix
from bayesfrag.validation import Bools, Floats, choice

ROLES = ("response", "record", "collapsed")
KEYWORDS = (*ROLES, "threshold", "response_limit", "analysis", "compare")


def refuse_strays(draft: Draft, keywords: dict[str, Any]) -> None:
    """Refuse the options of analyses without a response, and those of tests beside one."""
    if not draft.given("response"):
        strays = [name for name in KEYWORDS if keywords.get(name) is not None]
        why = "only beside --response COL"
    else:
        strays = [role for role in draft.asked.columns if role not in (*ROLES, "demand")]
        strays += [name for name in ("total", "states", "n_states") if keywords[name] is not None]
        why = "to tests, not to analyses with a --response"
    if not strays:
        return
    option = strays[0]
    counterparts = {"record": "specimen", "specimen": "record", "collapsed": "failed", "failed": "collapsed"}
    if option in counterparts:
        remedy = f"Leave it out, or give --{counterparts[option]} in its place"
    elif draft.given("response"):
        remedy = "Leave it out"
    else:
        remedy = "Name the column of responses, or leave it out"
    raise draft.refusal(f"--{option.replace('_', '-')} applies {why}. {remedy}.")


def _apply_codes(draft: Draft, found: set[str]) -> None:
    """Blank out the codes for no value, and judge the numbers that are left."""
    for role, column in draft.roles.items():
        if column >= draft.width and role != "record":  # stacked from a column for each record
            stated = draft.asked.missing
            is_measured = role in ("demand", "response")
            found |= codes.blank_out(draft, [column], stated if is_measured else codes.except_zero_and_one(stated))
    codes.apply_codes(draft, found)
    codes.judge_codes(draft)
    run_checks.doubt_counts(draft)


def _with_plan(draft: Draft, runs: Analyses, thresholds: tuple[float, ...]) -> Analyses:
    limits = ", ".join(f"{k} at {threshold_text(x)}" for k, x in enumerate(thresholds, 1))
    draft.notes.append(f"Limit states by {axis_text(runs.response_name, runs.response_unit)}: {limits}.")
    named = tuple(x if np.isfinite(x) else threshold_text(x) for x in thresholds)
    states = tuple(_state_name(runs, x) for x in thresholds)
    plan = replace(draft.plan(len(np.unique(runs.row)), runs.unit), thresholds=named, states=states)
    return replace(runs, notes=(plan.sentence(), *plan.notes), plans=(plan,))


def read_runs(draft: Draft, filters: list[Condition], found: set[str], keywords: dict[str, Any]) -> Analyses:
    """The analyses in the rows that were kept. `found` are the codes for no value that have been met so far."""
    alternatives = {name: draft.table.named(name) for name in listed(keywords.get("compare"))}
    draft.parts |= dict.fromkeys(alternatives.values(), ("other intensity", GIVEN))
    draft.no_labels.update(alternatives.values())
    find_columns(draft, filters)
    _apply_codes(draft, found)
    measure, unit = axis_of(draft.table, draft.roles, keywords["measure"], keywords["unit"])
    intensity = Rows.of(draft, measure, unit).numbers("demand")
    response = _responses(draft)
    kept = _usable(draft, intensity.values, response.values)
    table = draft.table
    thresholds = _thresholds(draft, keywords["threshold"], response.unit)
    limit = keywords["response_limit"]
    records = _records(draft)
    runs = Analyses(
        kind="cloud",
        intensity=intensity.values,
        response=response.values,
        exceeded=(response.bound > 0) & np.isfinite(response.values),
        record=records,
        row=table.rows,
        source=np.zeros(len(table), dtype=np.int64),
        sources=(table.name,),
        thresholds=thresholds,
        limit=None if limit is None else _in_unit(draft, str(limit), response.unit, "--response-limit"),
        labels={table.unique_name(i): table.columns[i] for i in range(draft.width) if i not in draft.no_labels},
        alternatives={name: _alternative(draft, column, kept) for name, column in alternatives.items()},
        measure=measure,
        unit=intensity.unit,
        intensity_name=draft.header("demand"),
        response_name=cells.split_header(draft.header("response")).name,
        response_unit=response.unit,
    )
    runs = with_covariates(draft, runs.select(kept))
    runs = replace(runs, kind=kind_of(draft, runs, keywords["analysis"]))
    if runs.kind == "incremental":
        run_checks.check_curves(draft, runs)
        run_checks.doubt_short_curves(draft, runs)
    if draft.has("record"):
        runs = _with_motions(runs, dict(zip(records, _motions(draft), strict=True)))
        if runs.kind != "incremental" and (column := draft.release("record")) < draft.width:
            draft.no_labels.add(column)
    run_checks.doubt_sizes(draft, runs)
    run_checks.doubt_zeros(draft, runs)
    draft.shape = ", ".join(filter(None, (KINDS[runs.kind], draft.shape)))
    return _with_plan(draft, runs, thresholds)


def _state_name(runs: Analyses, threshold: float) -> str:
    text = threshold_text(threshold)
    return f"{axis_text(runs.response_name, runs.response_unit)} of {text}" if np.isfinite(threshold) else text


def _responses(draft: Draft) -> Numbers:
    """Each run's response: infinite where it collapsed or did not converge, and NaN where it is to be left out."""
    column = draft.roles["response"]
    table = draft.table
    worded = np.array([text.lower() in COLLAPSE_WORDS for text in table.columns[column]], dtype=bool)
    texts = [np.where(worded, "inf", cell) if i == column else cell for i, cell in enumerate(table.columns)]
    numbers = replace(table, columns=texts).numbers(column)
    flagged = said_collapsed(draft, draft.roles.get("collapsed"))
    table.refuse(
        (numbers.bound < 0) & ~flagged, column, "{} is an upper bound, which a response cannot be. Correct it."
    )
    table.refuse(
        (numbers.values < 0) & ~flagged,
        column,
        "the response is {}, but cannot be below zero. If the run did not converge, give --missing {}; "
        "if its sign is only a direction, give its size.",
    )
    values = np.where(flagged, np.inf, numbers.values)
    codes.doubt_extreme(draft, column, values)
    empty = np.isnan(values) & ~table.blank(draft.roles["demand"])
    meaning = draft.asked.empty and choice(
        draft.asked.empty, ("collapsed", "not-recorded"), "Beside a response, --empty"
    )
    if empty.any() and meaning is None:
        draft.doubt(
            f"{empty.sum():,} run(s) have no response and were taken not to have converged, which counts as collapse "
            f"(first, row {table.rows[empty.argmax()]}). Confirm that with --empty collapsed, or leave them out with "
            "--empty not-recorded.",
            fixes=[Fix.of(empty="collapsed"), Fix.of(empty="not-recorded")],
        )
    return replace(numbers, values=np.where(empty & (meaning != "not-recorded"), np.inf, values))


def _usable(draft: Draft, intensity: Floats, response: Floats) -> Bools:
    """The runs that have both values. The origin, with which many curves are written out, says nothing."""
    table = draft.table
    column = draft.roles["demand"]
    table.refuse((intensity < 0) | np.isinf(intensity), column, "the intensity is {}. Give a finite number above zero.")
    table.refuse((intensity == 0) & (response > 0), column, "there is a response at zero intensity. Correct the row.")
    lacking = np.isnan(intensity + response)
    if lacking.any() and len(np.unique(table.rows)) < len(table):  # a row holds a run of each record
        draft.doubt(
            f"{lacking.sum():,} run(s) have no value and were left out (first, row {table.rows[lacking][0]}).",
            "rows-left-out",
        )
    else:
        Rows.of(draft).warn_of_unused(lacking)
    if (origin := (intensity == 0) & ~lacking).any():
        draft.notes.append(f"{table.name}: {origin.sum():,} row(s) at the origin say nothing, and were left out.")
    if (lacking | origin).all():
        raise draft.refusal("no row has both an intensity and a response. Check the columns, and any --where.")
    return ~lacking & ~origin


def _alternative(draft: Draft, column: int, kept: Bools) -> Floats:
    values = draft.table.values(column)
    wrong = kept & ~((values > 0) & np.isfinite(values))
    draft.table.refuse(wrong, column, "the intensity is {}. Measures are compared on the same runs: give each a value.")
    return values


def _motions(draft: Draft) -> np.ndarray:
    """Each run's record. A run that names none has one of its own."""
    table = draft.table
    column = draft.roles["record"]
    return np.where(table.blank(column), "row " + table.rows.astype(str).astype(object), table.columns[column])


def _with_motions(runs: Analyses, motion_of: dict[str, str]) -> Analyses:
    """The runs with a label "record": the motion's own name, which is the same for every structure that it shook."""
    motions = np.array([motion_of[name] for name in runs.record], dtype=object)
    if runs.kind == "incremental":
        return replace(runs, labels={"record": motions, **runs.labels})
    if len(set(motions)) == len(motion_of):  # no motion shook two structures
        return runs
    if runs.kind == "stripes" and len(set(zip(motions, runs.intensity, strict=True))) > len(set(motions)):
        motions = motions + " at " + runs.intensity.astype(str).astype(object)  # the names start again at each stripe
    return replace(runs, labels={**runs.labels, "record": motions})


def _records(draft: Draft) -> np.ndarray:
    """A name for each run's curve. One record may shake several structures, which labels tell apart."""
    table = draft.table
    if not draft.has("record"):
        return table.rows.astype(str).astype(object)
    column = draft.roles["record"]
    if draft.given("record"):
        is_blank = table.blank(column) & ~table.blank(draft.roles["demand"])
        table.refuse(is_blank, column, "the record has no name. Name it in every row.")
    records = _motions(draft)
    for label in draft.labels():
        if combined(draft, [column, label]).max() >= n_distinct(draft, column):
            records = records + " / " + table.columns[label]
    return records


def _in_unit(draft: Draft, text: str, unit: str | None, flag: str) -> float:
    cell = cells.number(text.strip())
    value = draft.table.in_unit(cell, ".", unit, draft.roles["response"]) if cell and not cell.bound else np.nan
    if not value > 0:
        raise draft.refusal(f"{flag} is {text!r}. Give a response above zero, in the unit of its column.")
    return value


def _thresholds(draft: Draft, given: Any, unit: str | None) -> tuple[float, ...]:
    texts = given.split(",") if isinstance(given, str) else listed(given)
    if not texts:
        raise draft.refusal("a response needs the values that define the limit states. Give --threshold T1,T2,...")
    values = [np.inf if x.strip().lower() == "collapse" else _in_unit(draft, x, unit, "--threshold") for x in texts]
    if any(low >= high for low, high in pairwise(values)):
        raise draft.refusal(f"the thresholds are {', '.join(texts)}. List them in rising order, each once.")
    return tuple(values)
