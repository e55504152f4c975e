"""A survey's columns beside those of its sites: states, counts, codes for no value, and those left unused."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.evidence.kinds import MOST_STATES
from bayesfrag.evidence.plan import Column, Plan
from bayesfrag.evidence.sites import UNINSPECTED
from bayesfrag.formats import vocabulary
from bayesfrag.formats.observations import names
from bayesfrag.formats.observations.codes import blank_out, except_zero_and_one
from bayesfrag.formats.observations.draft import GIVEN, NAMED, Asked, Draft
from bayesfrag.formats.observations.states import EXPECTED, meanings, names_of
from bayesfrag.formats.survey.sites import Roles, by_name
from bayesfrag.formats.tables.table import Table
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats, Ints

_CLASS = re.compile(rf"(?:.*_)?(?:{vocabulary.BUILDING_CLASS.pattern})")
_NUMBER = re.compile(rf"n|total|weight|{names.SOME_NUMBER.pattern}")
_SPREAD = ("demand_beta", "sigma", "tau", "phi")


def listed(table: Table, roles: Roles) -> str:
    """The roles, for a message."""
    return ", ".join(f"{role} = {table.headers[column]!r}" for role, column in roles.items())


def plan(table: Table, rows: int, roles: Roles, stated: Collection[str], shape: str) -> Plan:
    """How a table of so many `rows` was read; the user `stated` some of the roles."""
    parts = {column: (role, GIVEN if role in stated else NAMED) for role, column in roles.items()}
    columns = []
    for i, header in enumerate(table.headers):
        role, reason = parts.get(i, (None, "kept as a label"))
        columns.append(Column(header, role, table.units[i], reason))
    return Plan(table.name, tuple(columns), shape, rows, len(table), table.notes)


def count_role(table: Table, taken: Iterable[int]) -> Roles:
    """The free column that is named like a number of buildings, if any."""
    found = vocabulary.COUNT.columns(table, filter(table.is_numeric, set(range(len(table.headers))) - set(taken)))
    return {"count": table.only(found, "the count", "Name one with --count.")} if found else {}


def outcome_roles(table: Table, named: Roles) -> Roles:
    """The columns of the state and of any count: those that were `named`, or else by their names."""
    state = named["state"] if "state" in named else by_name(table, "state", named.values(), "--state")
    if state is None:
        raise InputError(f"{table.name} has no column of damage states. Name it with --state (state=).")
    return {"state": state} | ({"count": named["count"]} if "count" in named else count_role(table, named.values()))


def without_codes(table: Table, roles: Roles, missing: object) -> Table:
    """The table with no value where a used column holds one of these codes. 0 and 1 are ordinary states."""
    codes = [str(code) for code in np.ravel(np.array(missing, dtype=object))]
    draft = Draft(table, Asked({}, None, [], codes, [], None))
    found = blank_out(draft, [column for role, column in roles.items() if role != "state"], codes)
    found |= blank_out(draft, [roles["state"]], except_zero_and_one(codes))
    if unseen := [code for code in codes if code not in found]:
        warn(f"{table.name}: --missing {unseen[0]} has no effect, as no column that is used holds it.", "unused-option")
    return draft.table


def complete(table: Table, roles: Roles) -> Table:
    """The rows that have a value in every used column, other than the state and the count."""
    lacking = np.any([table.blank(column) for role, column in roles.items() if role not in ("state", "count")], axis=0)
    if lacking.all():
        raise InputError(f"{table.name}: no row has all of {listed(table, roles)}. Fill them in.")
    if lacking.any():
        warn(
            f"{table.name}: {lacking.sum():,} row(s) lack a position or an intensity and were left out, the first "
            f"being row {table.rows[lacking.argmax()]}.",
            "rows-left-out",
        )
    return table.select(~lacking)


def counts(table: Table, roles: Roles) -> Floats:
    """The number of buildings in each row."""
    if "count" not in roles:
        return np.ones(len(table))
    n_buildings = table.values(roles["count"], default=None)
    in_range = (n_buildings >= 0) & (n_buildings < 1e9)
    wrong = ~in_range | (n_buildings != np.round(n_buildings)) | (n_buildings.max() == 0)
    table.refuse(wrong, roles["count"], "{} is no count of buildings. Give a whole number.")
    return n_buildings


def state_names(states: str | Sequence[str] | None) -> list[str]:
    """The stated names of the damage states."""
    return [str(name).strip() for name in (states.split(",") if isinstance(states, str) else states or ())]


def named_states(table: Table, column: int, states: str | Sequence[str] | None) -> tuple[dict[int, str], list[str]]:
    """The name of each state that has one, and any note on how the names were numbered."""
    meaning, note = meanings(table.coded(column).distinct, state_names(states))
    notes = [f"{table.name}, column {table.headers[column]!r}: {note}"] if note else []
    return names_of(meaning, state_names(states)), notes


def damage_states(table: Table, column: int, states: str | Sequence[str] | None, whole: Table | None = None) -> Ints:
    """Each row's state. Words are numbered as in the `whole` table, so that a filter does not renumber them."""
    named = state_names(states)
    meaning, _ = meanings((whole or table).coded(column).distinct, named)
    state = table.words(column, meaning.get, ", ".join(named) or EXPECTED)
    table.refuse(state > MOST_STATES, column, "{} is no damage state. If it stands for no value, give --missing {}.")
    seen = np.unique(state[~np.isnan(state)])
    if np.isnan(state).any() and seen.size and seen[0] > 0:
        warn(
            f"{table.name}: no building is undamaged, and {np.isnan(state).sum():,} with a blank state were taken as "
            "not inspected. If blank means undamaged, write 0.",
            DataWarning,
        )
    if not names_of(meaning, named) and seen.size > 1 and seen[-1] - seen[-2] > 2:
        warn(
            f"{table.name}: the damage states jump from {seen[-2]:g} to {seen[-1]:g}. If that is a code for no value, "
            f"give --missing {seen[-1]:g}.",
            DataWarning,
        )
    return np.nan_to_num(state, nan=UNINSPECTED).astype(np.int64)


def warn_of_unused_in_forecast(table: Table, roles: Roles, taken: Collection[str | None]) -> None:
    """Name each unused column that could change a prediction. Those `taken` are the survey's labels."""
    for i, header in enumerate(table.headers):
        key = table.key(i)
        role = names.role_of(header)
        blank = table.blank(i)
        if i in roles.values() or header in taken or blank.all():
            continue
        if role == "state" and blank.any():
            advice = f"the {(~blank).sum():,} row(s) with a state are predicted like the rest. Remove them, if unmeant"
        elif role == "demand" and "demand" not in roles:
            advice = "the medians are the ShakeMap's, as in the fit"
        elif "count" not in roles and _may_count(key):
            advice = "each row was taken for one building. If it counts them, name it 'count'"
        else:
            continue
        warn(f"{table.name}: {header!r} was not used: {advice}.", "unused-column")


def _may_count(key: str) -> bool:
    return bool(_NUMBER.fullmatch(key)) and not names.ATTRIBUTE.fullmatch(key)


def warn_of_unused(table: Table, roles: Roles) -> None:
    """Name each unused column that could change the answer."""
    for i, header in enumerate(table.headers):
        key = table.key(i)
        fixes = []
        if i in roles.values() or len(table.coded(i).distinct) < 2:
            continue
        if "class" not in roles and _CLASS.fullmatch(key):
            advice = f"tell classes apart; all were given one curve. If so, use --by {header!r}"
            fixes = [] if table.blank(i).any() else [Fix.of(by=header)]
        elif "count" not in roles and _may_count(key):
            advice = f"count the buildings of each row; each was taken for one. If so, use --count {header!r}"
        elif key in _SPREAD:
            advice = "be the shaking's dispersion. If so, name it with --tau or --phi in place of a number"
        else:
            continue
        warn(f"{table.name}: {header!r} was not used, and may {advice}.", "unused-column", fixes=fixes)
