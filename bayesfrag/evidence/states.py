"""Put two sets of observations on one list of limit states: by their names, or by the thresholds that define them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from bayesfrag.capacity.state_names import (
    Match,
    match_states,
    padded_names,
    pairs_by_rank,
    state_called,
)
from bayesfrag.capacity.units import size_in_si
from bayesfrag.errors import InputError
from bayesfrag.evidence.entries import Entries
from bayesfrag.evidence.plan import Plan
from bayesfrag.evidence.state_titles import names_in_plan
from bayesfrag.validation import Bools

_Entries = TypeVar("_Entries", bound=Entries)
_MANY_UNITS = 10  # in the state below one that a survey lacks


def _plans_with_sources(observations: Entries) -> Iterator[tuple[Plan, int]]:
    """Each plan with the position of its source. Observations that were built from arrays have no plan."""
    sources = enumerate(observations.sources)  # shared by all the searches, so that tables of one name match in turn
    for plan in observations.plans:
        yield plan, next((position for position, name in sources if name == plan.source), -1)


def assessed_entries(observations: Entries) -> Iterator[tuple[Bools, tuple[int, ...]]]:
    """For each table that says only which of its own states were reached: its entries, and those states."""
    for plan, source in _plans_with_sources(observations):
        if plan.assessed:
            yield observations.source == source, plan.assessed


def _used_states(observations: Entries) -> set[int]:
    """The states whose numbers mean something. Where there are no names, that is all of them."""
    is_undamaged = observations.surveyed & observations.is_survivor
    if not observations.state_names and not is_undamaged.all():
        return set(range(1, observations.n_states + 1))
    return set(np.unique(observations.state[~is_undamaged]).tolist())


def _response_size(plan: Plan) -> float:
    return size_in_si(next((column.unit for column in plan.columns if column.role == "response"), None))


def thresholds_in_si(plan: Plan) -> tuple[float, ...]:
    """The response that defines each state of a table of analyses, rounded so that equal ones compare equal."""
    size = _response_size(plan)
    return tuple(math.inf if isinstance(x, str) else float(f"{x * size:.9g}") for x in plan.thresholds)


def _thresholds(observations: Entries) -> tuple[float, ...]:
    """The response that defines each state, in SI, if all the data are analyses that agree on it."""
    stated = set(map(thresholds_in_si, observations.plans))
    thresholds = stated.pop() if len(stated) == 1 else ()
    return thresholds if len(thresholds) == observations.n_states else ()


def _match_thresholds(first: Entries, second: Entries) -> Match | None:
    """Analyses that have a threshold in common are matched by value, unless each has its own for the same states."""
    one = _thresholds(first)
    other = _thresholds(second)
    shared = set(one) & set(other)
    if not shared or (len(one) == len(other) and all(one.index(x) == other.index(x) for x in shared)):
        return None
    pairs = pairs_by_rank(dict(enumerate(one, 1)), dict(enumerate(other, 1)))
    return Match.of(pairs, _all_names(first), _all_names(second))


def _all_names(observations: Entries) -> tuple[str, ...]:
    return padded_names(observations.state_names, observations.n_states)


def _sole_header(observations: Entries) -> str | None:
    """The header of the outcomes, where the data are of one state and no table has a column of states."""
    columns = [column for plan in observations.plans for column in plan.columns]
    is_stated = any(column.role == "state" for column in columns) or any(plan.states for plan in observations.plans)
    if observations.n_states > 1 or is_stated:
        return None
    return next((column.name for column in columns if column.role in ("capacity", "failed", "upper")), None)


def _match_headers(names: Sequence[str], part: Entries) -> Match | None:
    """A table whose headers name only some of the states, such as one column "DS2", with the fuller list first."""
    header = _sole_header(part)
    if len(names) < 2 or (any(names) and not header):
        return None
    numbers = [state_called(title, names) or 0 for title in ([header] if header else _all_names(part))]
    if not all(low < high for low, high in pairwise([0, *numbers])):
        return None
    joint = padded_names(names, max(len(names), numbers[-1]))
    return Match(joint, tuple(range(1, len(names) + 1)), tuple(numbers))


def _match_by_names(first: Entries, second: Entries) -> Match:
    if match := _match_headers(_all_names(first), second):
        return match
    if match := _match_headers(_all_names(second), first):
        return Match(match.names, match.second, match.first)
    match = match_states(_all_names(first), _all_names(second), (_used_states(first), _used_states(second)))
    header = _sole_header(first) or _sole_header(second)
    if header and len(match.names) > 1:
        return replace(match, guess=f"the column {header!r} was taken for the first state")
    return match


def coarse_scales(observations: Entries, numbers: Sequence[int], names: Sequence[str]) -> Iterator[str]:
    """A warning's text for each survey whose damage scale lacks a state of the joint list.

    Units in that state may have been recorded in the one below it, so this matters only if that one holds many.
    """
    sources = [source for plan, source in _plans_with_sources(observations) if plan.has_own_scale and not plan.assessed]
    if not observations.plans and observations.state_names:  # the caller listed them
        sources = list(range(len(observations.sources)))
    for source in sources:
        survey = observations.select((observations.source == source) & observations.surveyed)
        joint_state = np.array([0, *numbers])[np.where(survey.is_survivor, 0, survey.state)]
        lacking = sorted(set(range(1, len(names) + 1)) - set(numbers))
        doubtful = [state for state in lacking if survey.count[joint_state == state - 1].sum() >= _MANY_UNITS]
        if doubtful:
            yield (
                f"{observations.sources[source]} has no state {names[doubtful[0] - 1] or doubtful[0]!r}, and "
                "none of its units was taken to be in it. If it counts those among its other states, the curves are "
                "biased: give its counts as the units that reached each state, with --failed."
            )


def match_of(first: Entries, second: Entries) -> Match:
    """How the limit states of two sets of observations become one list."""
    for part in (first, second):
        if not part.state_names and sum(any(names_in_plan(plan)) for plan in part.plans) > 1:
            raise InputError(
                f"An earlier release joined {' and '.join(part.sources)} though their named states have different "
                "numbers, so that fit is wrong. Fit the tables again.",
                code="state-names",
            )
    match = _match_thresholds(first, second) or _match_by_names(first, second)
    if not match.guess or all(part.state_names for part in (first, second)):
        return match
    # Numbers beyond the last name show that the named table lacks some state, and it may be any.
    return match if match.names[-1] else replace(match, names=("",) * len(match.names))


def match_to_curve(observations: Entries, names: Sequence[str]) -> Match:
    """How observations go with a curve's limit states, which are the first list and are blank where unnamed."""
    if by_headers := _match_headers(names, observations):
        return by_headers
    used = set(range(1, len(names) + 1)), _used_states(observations)
    match = match_states(names, _all_names(observations), used)
    is_one_numbered = not (any(names) and observations.state_names)
    return replace(match, guess="") if is_one_numbered and len(names) == observations.n_states else match


def renumbered(observations: _Entries, numbers: Sequence[int], names: tuple[str, ...]) -> _Entries:
    """The observations with state k as state `numbers[k - 1]` of a longer list, which has these `names`."""
    if names == _all_names(observations) and list(numbers) == sorted(set(numbers) - {0}):
        return observations
    new_number = np.array([0, *numbers])
    state = new_number[observations.state]
    surveyed = observations.surveyed.copy()
    is_undamaged = surveyed & observations.is_survivor
    state[is_undamaged] = 1
    for entries, assessed in assessed_entries(observations):
        own = new_number[list(assessed)]
        # Such a table says nothing of the states below its first, above its last, or between two of its own.
        if own[0] > 1:
            state[entries & is_undamaged] = own[0]
            surveyed[entries & is_undamaged] = False
        if own[-1] < len(names):
            surveyed[entries & ~is_undamaged & (state == own[-1])] = False
        below_a_gap = own[:-1][np.diff(own) > 1]
        unclear = entries & surveyed & ~is_undamaged & np.isin(state, below_a_gap)
        if unclear.any():
            raise InputError(
                "the other data have a limit state between two of this table's, and this row does not tell whether "
                "it was reached. Read both with the same thresholds, or the same states.",
                code="state-names",
                place=observations.place(int(unclear.argmax())),
            )
    plans = tuple(_renumbered_plan(plan, numbers, names) for plan in observations.plans)
    return replace(observations, state=state, surveyed=surveyed, n_states=len(names), state_names=names, plans=plans)


def _renumbered_plan(plan: Plan, numbers: Sequence[int], names: tuple[str, ...]) -> Plan:
    assessed = tuple(numbers[state - 1] for state in plan.assessed)
    return replace(plan, assessed=assessed, states=names if any(names_in_plan(plan)) else plan.states)


def aligned(first: _Entries, second: _Entries, match: Match) -> tuple[_Entries, _Entries]:
    """Both sets on the joint list of states."""
    parts = renumbered(first, match.first, match.names), renumbered(second, match.second, match.names)
    if _match_thresholds(first, second) is None:
        return parts
    titles: dict[float, str] = {}
    for part in (second, first):
        titles |= zip(_thresholds(part), padded_names(part.plans[0].states, part.n_states), strict=False)
    one, other = (replace(part, plans=tuple(_with_thresholds(plan, titles) for plan in part.plans)) for part in parts)
    return one, other


def _with_thresholds(plan: Plan, titles: dict[float, str]) -> Plan:
    """A plan of analyses with the joint thresholds, which are the keys of `titles` and are in SI."""
    joint = sorted(titles)
    thresholds = tuple("collapse" if math.isinf(x) else float(f"{x / _response_size(plan):.9g}") for x in joint)
    return replace(plan, thresholds=thresholds, states=tuple(titles[x] for x in joint))
