"""Which column of a table of observations plays which part: as the user says, then by name, then by its cells."""

import re

import numpy as np

from bayesfrag.capacity.units import is_unit, known_measure
from bayesfrag.evidence.covariates import column_of
from bayesfrag.formats import vocabulary
from bayesfrag.formats.observations import advice, codes, content, logs, readings, wide
from bayesfrag.formats.observations.draft import GIVEN, NAMED, OUTCOMES, VALUES, Draft
from bayesfrag.formats.observations.names import role_of
from bayesfrag.formats.tables import cells, conditions
from bayesfrag.notices import Fix

_TAKE_CONDITIONS = ("censored", "failed", "failed_before")
_NO_FLAG = ("survived", "distress", "unit", "measure")
_KEPT_WHEN_FILTERED = ("capacity", "censored", "total", "demand_beta", "unit", "measure", "specimen")


def claim_labels(draft: Draft, filters: list[conditions.Condition]) -> None:
    """Mark the columns that the user filters by, and those named as labels or as covariates."""
    draft.parts |= {condition.column: ("filter", "you named it in a condition") for condition in filters}
    for column in map(draft.table.named, draft.asked.labels):
        draft.parts[column] = ("label", GIVEN)
    covariates = {draft.table.named(column_of(term)[0]) for term in draft.asked.covariates}
    if len(covariates) < len(draft.asked.covariates):
        raise draft.refusal("one column was given twice as a covariate. Name each once.")
    draft.parts |= dict.fromkeys(covariates, ("covariate", GIVEN))


def find_roles(draft: Draft, filters: list[conditions.Condition]) -> None:
    """Give each column of a draft its role, or refuse with the flags that would settle it."""
    claim_labels(draft, filters)
    _as_given(draft)
    wide.recognise(draft)
    _by_name(draft, {condition.column for condition in filters if condition.sign == "="})
    if draft.asked.empty and "capacity" in draft.roles and not draft.has("state"):  # a single state's column
        draft.by_state["capacity"] = [draft.roles.pop("capacity")]
    logs.recognise(draft)
    content.recognise_outcome(draft)
    _settle(draft)
    _mark_copies(draft)


def _as_given(draft: Draft) -> None:
    table = draft.table
    claimed = list[int]()
    for role, typed in draft.asked.columns.items():
        if role in _TAKE_CONDITIONS and all(conditions.has_sign(x) and not table.matching(x) for x in typed):
            _by_condition(draft, role, typed)
            continue
        columns = [_column(draft, role, name) for name in typed]
        claimed += columns
        if len(columns) == 1:
            draft.assign(role, columns[0], GIVEN)
        elif role in wide.ROLES:
            wide.as_given(draft, role, columns)
        else:
            raise draft.refusal(f"{len(columns)} columns were given as the {role}. Name one.")
    if len(set(claimed)) < len(claimed):
        raise draft.refusal("one column was given two roles. Name a different column for each.")


def _column(draft: Draft, role: str, name: str) -> int:
    """The column of this name. For the failures, "COL [%]" also names COL, and marks its numbers as percentages."""
    table = draft.table
    bare, unit = cells.split_header(name)
    if role == "failed" and unit == "%" and not table.matching(name) and table.matching(bare):
        table.units[table.named(bare)] = "%"
    return table.named(name)


def _by_condition(draft: Draft, role: str, typed: list[str]) -> None:
    """A yes-or-no role that is stated as status=intact, or as capacity>=2.5."""
    stated = [conditions.parse(draft.table, text) for text in typed]
    holds = np.any([condition.holds(draft.table) for condition in stated], axis=0)
    texts = np.where(holds, "yes", "no").astype(object)
    if role == "failed":  # an empty cell is no evidence of survival
        texts[~holds & (draft.table.columns[stated[0].column] == "")] = ""
    draft.derive(role, texts, header=" or ".join(typed))
    draft.notes.append(f"{draft.table.name}: {holds.sum():,} row(s) with {draft.header(role)} were taken as {role}.")
    for condition in stated:
        if draft.part(condition.column) is None and role_of(draft.table.headers[condition.column]) not in VALUES:
            draft.parts[condition.column] = (role, f"where {draft.header(role)}")


def _role_of_units(draft: Draft, column: int) -> str | None:
    """A column headed like "units" may hold units of measure, a number of specimens, or their names."""
    key = draft.table.key(column)
    if draft.table.is_numeric(column):
        return "total" if key == "units" else None
    if key not in ("unit", "units"):
        return "unit"
    words = draft.words(column)
    return "unit" if any(map(is_unit, words)) or all(len(w) > 1 and w.isalpha() for w in words) else None


def _usual_role(draft: Draft, column: int) -> str | None:
    """A name's usual role, unless the cells say otherwise."""
    table = draft.table
    role = role_of(draft.table.headers[column])
    if role == "unit":
        return _role_of_units(draft, column)
    if (
        role == "total"
        and table.key(column) == "n"
        and re.search(r"\.[0-9]*[1-9]", " ".join(table.columns[column][:50]))
    ):
        return None  # an axial load ratio, perhaps
    if role == "demand" and not table.is_numeric(column) and all(map(known_measure, draft.words(column))):
        return "measure"
    if role == "measure" and re.fullmatch(vocabulary.MEASURE.spellings[-1], table.key(column)):
        return role if all(map(known_measure, draft.words(column))) else None  # it may be a kind, such as "scalar"
    return role


def _free_columns_by_role(draft: Draft, fixed: set[int]) -> dict[str, list[int]]:
    """For each role that is still open, the free columns whose names suggest it."""
    named: dict[str, list[int]] = {}
    for column in range(draft.width):
        role = _usual_role(draft, column)
        part = draft.part(column)
        is_free = part is None or (part == "filter" and (column not in fixed or role in _KEPT_WHEN_FILTERED))
        is_free |= part in ("filter", "label") and role in ("unit", "measure", "specimen")
        is_free |= part == "filter" and role == "state" and len(draft.words(column)) > 1
        if role and is_free and not draft.has(role):
            named.setdefault(role, []).append(column)
    return named


def _values_still_open(draft: Draft) -> set[str]:
    """Once some column holds the values, only an interval's other end, or the demand of some counts, may follow."""
    roles = set()
    if draft.has("lower", "upper"):
        roles |= {"lower", "upper"}
    if draft.by_state.keys() & {"count", "failed"}:
        roles.add("demand")
    return roles


def _candidates(draft: Draft, fixed: set[int]) -> dict[str, list[int]]:
    """The columns that have each role's name. `fixed` are those that a filter holds at given values."""
    named = _free_columns_by_role(draft, fixed)
    if len(named.get("measure", [])) > 1:
        named["measure"] = vocabulary.MEASURE.columns(draft.table, named["measure"]) or named["measure"]
    if draft.has(*VALUES):
        kept = _values_still_open(draft)
        named = {role: columns for role, columns in named.items() if role not in VALUES or role in kept}
    if draft.has("capacity"):  # beside capacities, "failure" may well be the mode of failure
        named["failed"] = [i for i in named.get("failed", []) if draft.words(i) <= cells.OUTCOMES.keys()]
    if len(named.get("demand", [])) > 1:
        plain = [i for i in named["demand"] if draft.table.key(i) == "demand"]
        named["demand"] = plain or ([] if "capacity" in named else named["demand"])
    return named


def _by_name(draft: Draft, fixed: set[int]) -> None:
    candidates = _candidates(draft, fixed)
    has_outcome = any(candidates.get(role) or draft.has(role) for role in OUTCOMES)
    for role, found in candidates.items():
        if not found:
            continue
        if role in _NO_FLAG:
            remedy = f"Set one aside, as with {draft.flag('label', found[-1])}."
        else:
            remedy = f"Name one, as with {draft.flag(role, found[0])}.{advice.of_response(draft, found)}"
        fixes = [Fix.of(demand=draft.typed(i)) for i in found] if role == "demand" and has_outcome else []
        draft.assign(role, draft.table.only(found, f"the {role}", remedy, fixes), NAMED)
    if draft.has("lower") != draft.has("upper"):
        there, absent = ("lower", "upper") if draft.has("lower") else ("upper", "lower")
        if draft.given(there):
            raise draft.refusal(f"--{there} needs the other end of the interval. Name it with --{absent}.")
        draft.release(there)


def _take_only_measurements(draft: Draft) -> None:
    """Where no column is named as the demand or the capacity, one column of numbers is it. Several are refused."""
    numeric = advice.numeric_columns(draft) or ([0] if draft.width == 1 else [])
    if len(numeric) != 1:
        shown = ", ".join(draft.table.headers[: min(draft.width, 25)]) + (", ..." if draft.width > 25 else "")
        remedy, fixes = readings.readings_of_table(draft)
        message = f"it is not clear which column holds the capacities or demands, of: {shown}. {remedy}"
        raise draft.refusal(message, fixes=fixes)
    draft.assign("demand", numeric[0], "the only column of measurements")
    draft.no_labels.add(numeric[0])


def _settle(draft: Draft) -> None:
    """Decide between "failed at" and "found failed after", or refuse to."""
    if not draft.has(*VALUES):
        _take_only_measurements(draft)
    if draft.has("demand") and not draft.has("capacity", "lower") and not draft.given("demand"):
        _demand_or_capacity(draft)
    outcomes = OUTCOMES - ({"state"} if draft.has("capacity", "lower") else set())
    if draft.has("demand") and not draft.has(*outcomes) and not draft.by_state:
        if draft.given("demand"):
            raise draft.refusal(f"the demands have no outcome beside them. {advice.of_outcome(draft)}")
        draft.release("demand")
    if "capacity" in draft.roles and not draft.has("demand"):
        _check_outcome_of_capacities(draft)


def _demand_or_capacity(draft: Draft) -> None:
    codes.refuse_numbered_intensity(draft, draft.roles["demand"])
    outcomes = draft.roles.keys() & OUTCOMES | draft.by_state.keys()
    if draft.has("censored", "failed_before") and outcomes <= {"state"}:
        draft.recast("demand", "capacity", "it has a column of censoring beside it")
    elif not outcomes:
        if others := advice.possible_outcomes(draft):
            raise draft.refusal(
                f"{draft.header('demand')!r} has no outcome that was recognised, but "
                f"{draft.table.headers[others[0]]!r} could be one (name it with --failed or --state). "
                f"{advice.at_or_after(draft, draft.roles['demand'], others[0])}",
                fixes=readings.readings_of(draft, draft.roles["demand"], others[0]),
            )
        draft.recast("demand", "capacity", "it has no outcome beside it")
        content.doubt_intensities_alone(draft)
    elif outcomes == {"state"} and not (draft.states() == 0).any() and content.rising_specimen(draft, "demand"):
        raise draft.refusal(
            f"specimens have several states and none is undamaged. {advice.at_or_after(draft, draft.roles['demand'])}"
        )


def _check_outcome_of_capacities(draft: Draft) -> None:
    for role in draft.roles.keys() & {"failed", "survived", "distress"}:
        words = draft.words(draft.roles[role])
        is_settled = draft.given("failed") or draft.reason(draft.roles[role]) != NAMED or content.tell_survival(words)
        if role != "failed" or not (is_settled or all(cells.OUTCOMES.get(word) == 1 for word in words)):
            raise draft.refusal(
                f"{draft.header('capacity')!r} has an outcome, {draft.header(role)!r}. "
                f"{advice.at_or_after(draft, draft.roles['capacity'], draft.roles[role])}",
                fixes=readings.readings_of(draft, draft.roles["capacity"], draft.roles[role]),
            )


def _mark_copies(draft: Draft) -> None:
    for column in draft.spare():
        if any(draft.table.is_copy(column, used) for used in draft.parts if used != column and used < draft.width):
            draft.parts[column] = ("copy", "it repeats a column that is used")
            draft.no_labels.add(column)
