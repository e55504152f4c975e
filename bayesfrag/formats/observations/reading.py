"""Read test records from a table: make a plan, doubt it, and only then build the observations."""

from collections.abc import Sequence
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError, emit, gathered_notices, warn
from bayesfrag.evidence.covariates import column_of
from bayesfrag.evidence.data_checks import data_notices
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.plan import Plan
from bayesfrag.evidence.spellings import warn_of_spellings
from bayesfrag.evidence.state_titles import names_in_plan
from bayesfrag.formats.observations import codes, content, counts, logs, repeated_inspections, survivors, tallies, wide
from bayesfrag.formats.observations.analyses import runs
from bayesfrag.formats.observations.axis import axes_of
from bayesfrag.formats.observations.covariates import with_covariates
from bayesfrag.formats.observations.draft import Asked, Draft, listed
from bayesfrag.formats.observations.experts import expert_plan, holds_experts, refuse_idle
from bayesfrag.formats.observations.names import role_of
from bayesfrag.formats.observations.roles import find_roles
from bayesfrag.formats.observations.shapes import Rows
from bayesfrag.formats.tables import cells, conditions
from bayesfrag.formats.tables.conditions import Where, rows_where
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.notices import Notice
from bayesfrag.validation import choice, whole

Names = str | Sequence[str] | None
_ROLES = (
    *("capacity", "demand", "lower", "upper", "failed", "total", "state", "count"),
    *("censored", "failed_before", "specimen", "demand_beta", "weight", "entry"),
    *runs.ROLES,
)
# A role on the left is used only beside one of those on the right.
_GOES_WITH = {
    "censored": ("capacity",),
    "failed_before": ("capacity",),
    "failed": ("capacity", "demand"),
    "survived": ("demand",),
    "distress": ("demand",),
}


def read_observations(
    source: Source,
    *,
    capacity: Names = None,
    censored: Names = None,
    failed_before: Names = None,
    demand: str | None = None,
    failed: Names = None,
    total: str | int | None = None,
    lower: str | None = None,
    upper: str | None = None,
    state: str | None = None,
    states: Names = None,
    count: Names = None,
    specimen: str | None = None,
    demand_beta: str | None = None,
    weight: str | None = None,
    unit: str | None = None,
    measure: str | None = None,
    n_states: int | None = None,
    where: Where | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    empty: str | None = None,
    labels: Sequence[str] = (),
    sheet: str | None = None,
    skip_rows: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    covariates: Names = None,
    response: str | None = None,
    threshold: str | float | Sequence[str | float] | None = None,
    record: str | None = None,
    collapsed: str | None = None,
    response_limit: str | float | None = None,
    analysis: str | None = None,
    entry: str | None = None,
) -> Observations:
    """Observations from a text file, a workbook, a DataFrame or an array.

    Columns are found by name or by their cells, or are named here. The result's `plans` say which column took
    which role, and `bf.inspect` shows that without reading on. Messages name each keyword by its flag.

    Args:
        source: A path, a DataFrame, a mapping of columns, or an array of capacities.
        capacity: The demand AT which each specimen failed. A list gives a column for each limit state.
        censored: Marks the survivors: a column of yes or no, or a condition such as "status=intact".
        failed_before: In the same way, marks specimens that had failed at or before their `capacity`.
        demand: The demand AFTER which a specimen was inspected.
        failed: Whether it had failed, how many had, or a condition. A list counts those that reached each state.
        total: The number tested in each row: a column or a number.
        lower: The last demand at which a specimen was whole.
        upper: The first demand at which it was found failed.
        state: The damage state.
        states: The names in that column, in rising order. In a survey the first is the undamaged state.
        count: How many like units a row stands for. A list gives a column for each state, from the undamaged.
        specimen: Names the specimen or record, where several rows are about one.
        demand_beta: The dispersion of the demand.
        weight: A power on each row's likelihood. It is never taken unasked.
        unit: The unit of the values, if the table does not state it. Nothing is converted.
        measure: The demand measure, such as "PFA" or "SA(1.0)".
        n_states: The number of limit states, if the highest was never seen.
        where: The rows to keep, as in ["protocol!=monotonic", "year>=2004"] or {"lab": "A"}.
        missing: Codes for "no value", such as 999.
        empty: What an empty cell means in a column for each state: "not-recorded" or "not-reached". In a column of
            responses: "not-recorded" or "collapsed".
        labels: Columns that are only labels, whatever their names or cells suggest. Unused columns are labels too.
        sheet: The worksheet.
        skip_rows: The number of rows of metadata under the header.
        encoding: The encoding of a text file that is not Unicode.
        decimal: The decimal mark, "." or ",", where the numbers do not prove it.
        covariates: The columns that a fit will take as covariates. Rows that lack one are left out, with a warning.
        response: For structural analyses, the peak response at the intensity `demand`. See `read_analyses`.
        threshold: The response that defines each limit state, rising, in that column's unit; or "collapse".
        record: Names the record of an incremental analysis.
        collapsed: Marks the runs that collapsed: a column of yes or no, or a condition.
        response_limit: The response above which a response is taken as a lower bound.
        analysis: "incremental", "stripes" or "cloud", if the table is not to decide.
        entry: A demand that the unit had to survive to come into the sample, such as a proof load; 0 for none.

    Returns:
        The observations, in the unit that the table states. Where its columns `measure` and `unit` differ from one
            group of rows to another, each part from `split` has its own.

    Examples:
        >>> import bayesfrag as bf
        >>> table = {"capacity [g]": [1.1, 1.6, 2.5], "status": ["failed", "failed", "survived"]}
        >>> bf.read_observations(table).describe()
        '3 specimens: 2 failed at a known demand, 1 survived'
    """
    keywords = dict(locals())
    with gathered_notices() as notices:
        draft = open_draft(keywords)
        if not draft.asked.columns and holds_experts(draft.table):
            remedy = "Use `bayesfrag classical`, or read_experts(...)."
            raise InputError(f"{draft.table.name} holds expert opinion. {remedy}")
        observations = _read(draft, keywords)
    first, *others = observations.plans
    return replace(observations, plans=(first.having(notices), *others), notices=tuple(notices))


def inspect(source: Source, **keywords: Any) -> Plan:
    """How a table will be read, with every warning about it, and without fitting anything.

    Args:
        source: A path, a DataFrame, a mapping of columns, or an array of capacities.
        **keywords: Those of `read_observations` or of `read_analyses`.

    Returns:
        The plan. A table that would be refused gets one too, with the cause and the remedy in its `refusal`.

    Examples:
        >>> import bayesfrag as bf
        >>> plan = bf.inspect({"pga [g]": [0.2, 0.6], "failed": [2, 7], "n_buildings": [20, 10]})
        >>> [column.role for column in plan.columns]
        ['demand', 'failed', 'total']
    """
    with gathered_notices() as notices:
        plan = _plan(source, keywords, notices)
    return plan.having(notices)


def _refuse_unknown_columns(draft: Draft) -> None:
    """A misspelt name is the caller's fault and not the table's, so it is raised instead of being put in the plan."""
    given = [name for names in draft.asked.columns.values() for name in names]
    for name in (*draft.asked.labels, *given):
        if not conditions.has_sign(name):
            draft.table.named(name if draft.table.matching(name) else cells.split_header(name).name)


def _plan(source: Source, keywords: dict[str, Any], so_far: list[Notice]) -> Plan:
    compare = keywords.pop("compare", None)
    keywords = with_defaults(keywords) | {"compare": compare}
    draft = open_draft(keywords | {"source": source})
    if not draft.asked.columns and holds_experts(draft.table):
        refuse_idle(draft.table, keywords)
        rows_used = len(rows_where(draft.table, keywords["where"] or {}))
        return expert_plan(
            draft.table, rows_used, draft.asked.labels, measure=keywords["measure"], unit=keywords["unit"]
        )
    if not draft.given("response"):
        _refuse_unknown_columns(draft)
    rows_where(draft.table, {} if draft.asked.missing else keywords["where"] or {})  # raises for a wrong condition
    try:
        if draft.given("response"):
            filters, codes_found = keep_rows(draft, keywords)
            analyses = runs.read_runs(draft, filters, codes_found, keywords)
            if analyses.kind == "cloud":
                return analyses.plans[0]
            observations = analyses.observations()
        else:
            observations = _read(draft, keywords)
    except InputError as error:
        return replace(draft.plan(refusal=str(error)), refusal_notice=error.notice)
    emit(data_notices(replace(observations, notices=tuple(so_far)), caller="inspect"))
    return observations.plans[0]


def with_defaults(keywords: dict[str, Any]) -> dict[str, Any]:
    """Every keyword of `read_observations`, from those that were given."""
    defaults = {name: parameter.default for name, parameter in signature(read_observations).parameters.items()}
    return defaults | {choice(name, defaults, "The keyword"): value for name, value in keywords.items()}


def _asked(keywords: dict[str, Any]) -> Asked:
    """What the reader's keywords say of the columns."""
    total = keywords["total"]
    fixed_total = None if total is None or isinstance(total, str) else whole(total, "total")
    columns = {role: names for role in _ROLES if (names := listed(keywords[role]))}
    if fixed_total:  # a number for every row, and no column's name
        del columns["total"]
    states = keywords["states"].split(",") if isinstance(keywords["states"], str) else listed(keywords["states"])
    missing = [" ".join(code.split()) for code in listed(keywords["missing"])]
    labels = listed(keywords["labels"])
    covariates = listed(keywords["covariates"])
    return Asked(columns, fixed_total, labels, missing, states, keywords["empty"], covariates)


def open_draft(keywords: dict[str, Any]) -> Draft:
    """The table, with what the user asked of it."""
    asked = _asked(keywords)
    columns = asked.columns
    labels = asked.labels
    covariates = asked.covariates
    given = conditions.column_names([name for names in columns.values() for name in names])
    typed = [*given, *labels, *conditions.column_names(keywords["where"] or {})]
    typed += [column_of(term)[0] for term in covariates]
    wanted = {cells.key(cells.split_header(name.rpartition("#")[0] or name).name) for name in typed}

    def known(text: str) -> bool:
        return cells.key(cells.split_header(text).name) in wanted or (not given and role_of(text) not in (None, "unit"))

    table = read_table(
        keywords["source"], known, **{name: keywords[name] for name in ("sheet", "encoding", "skip_rows")}
    )
    decimal = keywords["decimal"] and choice(keywords["decimal"], (".", ","), "The decimal mark")
    draft = Draft(replace(table, has_flags=True, decimal=decimal), asked)
    runs.refuse_strays(draft, keywords)
    return draft


def keep_rows(draft: Draft, keywords: dict[str, Any]) -> tuple[list[conditions.Condition], set[str]]:
    """Keep the rows that meet the conditions. Returns those, and the codes for no value that were met on the way."""
    filters = list(conditions.conditions(draft.table, keywords["where"] or {}))
    compared = {condition.column for condition in filters if condition.sign not in ("=", "!=")}
    found = codes.blank_out(draft, compared, draft.asked.missing)
    draft.table = draft.table.select(conditions.meeting(draft.table, filters))
    if not len(draft.table):
        raise draft.refusal("no row meets all the conditions. Check --where.")
    found |= codes.blank_out(
        draft, range(draft.width), [code for code in draft.asked.missing if not cells.number(code)]
    )
    return filters, found


def _read(draft: Draft, keywords: dict[str, Any]) -> Observations:
    filters, found = keep_rows(draft, keywords)
    if draft.given("response"):
        return runs.read_runs(draft, filters, found, keywords).observations()
    find_roles(draft, filters)
    _release_empty_outcome(draft)
    codes.apply_codes(draft, found)
    _doubt(draft)
    _check_all_is_used(draft)
    axes = axes_of(draft.table, draft.roles, keywords["measure"], keywords["unit"])
    observations, used, kinds = Rows.of(draft).observations(_n_states(draft, keywords["n_states"]), axes)
    _warn_of_repeats(draft, observations)
    draft.shape = draft.shape or kinds
    draft.notes = [*dict.fromkeys(draft.notes), *observations.notes]
    whole_table = observations
    observations = with_covariates(draft, observations)
    lacking = len(np.setdiff1d(whole_table.row, observations.row)) if draft.asked.covariates else 0
    plan = draft.plan((draft.rows_used or used) - lacking, observations.unit)
    if draft.is_cumulative and observations.surveyed.all():
        plan = replace(plan, assessed=tuple(range(1, observations.n_states + 1)))
    if observations.surveyed.all() and (draft.asked.states or draft.n_states):
        plan = replace(plan, has_own_scale=True)
    names = names_in_plan(plan)[: observations.n_states]
    observations = replace(observations, notes=(plan.sentence(), *plan.notes), plans=(plan,), state_names=names)
    for column in draft.labels():
        warn_of_spellings(draft.table.unique_name(column), draft.table.coded(column).distinct)
    return tallies.with_unrecorded_states(draft, observations)


def _release_empty_outcome(draft: Draft) -> None:
    """Beside capacities, a column of outcomes that is wholly empty says nothing."""
    if not draft.has("capacity") or draft.has("demand"):
        return
    for role in ("failed", "censored"):
        if role in draft.roles and draft.table.blank(draft.roles[role]).all():
            message = f"{draft.header(role)!r} is empty, so every row counts as a failure."
            if role == "failed":
                draft.doubt(f"{message} Fill it in, if some specimens survived.", "unused-column")
                draft.release(role)
            else:
                draft.notes.append(f"{draft.table.name}: {message}")


def _doubt(draft: Draft) -> None:
    """Ask of each unused column whether it could change the answer, and bring the table to a row for each fact."""
    codes.judge_codes(draft)
    logs.join_rows(draft)
    content.judge_response(draft)
    repeated_inspections.fill_merged_names(draft)
    content.judge_states(draft)
    counts.judge_counts(draft)
    survivors.judge_survivors(draft)
    survivors.judge_side(draft)
    survivors.judge_entry(draft)
    content.judge_flags(draft)
    if draft.total and draft.has("total"):
        raise draft.refusal(f"it has its own totals, {draft.header('total')!r}. Leave --total out.")
    if draft.asked.states and "state" not in draft.roles:
        raise draft.refusal("--states lists the names in a column of states. Name that with --state, or leave it out.")
    wide.lengthen(draft)
    repeated_inspections.judge_repeats(draft)


def _check_all_is_used(draft: Draft) -> None:
    """A column whose role does not apply is set aside, unless it contradicts the intervals."""
    for role, partners in _GOES_WITH.items():
        if role not in draft.roles or draft.has(*partners):
            continue
        column = draft.roles[role]
        cause = f"{draft.header(role)!r} would be {role}, which applies only beside --{' or --'.join(partners)}"
        remedy = "Leave it out" if draft.given(role) else f"Set it aside with {draft.flag('label', column)}"
        if draft.has("lower") and _contradicts_intervals(draft, role):
            raise draft.refusal(f"{cause}. {remedy}.", "unused-column")
        draft.release(role)
        if draft.given(role):
            draft.doubt(f"{cause}, and was not used. {remedy}.", "unused-option")
        elif not (role == "censored" and draft.has("lower")):  # that only repeats what the open intervals say
            draft.doubt(f"{cause}, and was not used. {remedy}.", "unused-column", draft.either(column, "label"))


def _contradicts_intervals(draft: Draft, role: str) -> bool:
    """Whether a column tells of censoring, or of a survivor, that the intervals do not show."""
    texts = draft.table.columns[draft.roles[role]]
    flag = np.array([cells.OUTCOMES.get(text.lower()) for text in texts], dtype=float)
    lower, upper = draft.values("lower"), draft.values("upper")
    if role in ("censored", "failed_before"):
        return bool(((flag == 1) & (lower == upper)).any())
    survived = flag == (1 if role == "survived" else 0)
    return bool((survived & np.isfinite(upper)).any())


def _n_states(draft: Draft, asked: int | None) -> int | None:
    """As asked, or as many as have a column or a listed name."""
    is_survey = not draft.has("capacity", "lower", "failed", "survived")
    named = len(draft.asked.states) - 1 if draft.asked.states and is_survey else None
    return asked if asked is not None else draft.n_states or named


def _warn_of_repeats(draft: Draft, observations: Observations) -> None:
    labels = observations.labels
    if "specimen" not in labels or draft.shape:
        return
    if content.n_distinct(draft, draft.roles["specimen"]) == len(draft.table):
        return
    state = np.where(observations.surveyed, 0, observations.state)
    groups = {str(i): labels[draft.table.unique_name(i)] for i in draft.labels()}
    frame = pd.DataFrame({"name": labels["specimen"], "state": state}).assign(**groups, row=observations.row)
    frame = frame[frame["name"] != ""].drop_duplicates()
    twice = frame[frame.drop(columns="row").duplicated()]
    if len(twice):
        row, name = twice["row"].iloc[0], twice["name"].iloc[0]
        warn(
            f"{observations.sources[0]}, row {row}: specimen {name!r} appears twice in one "
            f"damage state ({len(twice):,} such row(s)). Each row counts as a specimen of its own: keep one row "
            "for each with --where or, if a column tells different specimens apart, name it with --label.",
            "counted-twice",
        )
