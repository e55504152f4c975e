"""Which column of a table of observations plays which part."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from bayesfrag.capacity.units import is_unit, known_measure
from bayesfrag.errors import InputError
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.table import Table

Roles = dict[str, int]
_NUMBER_OF = "(?:(?:n|no|num|number)_?(?:of_)?)"
_FRACTION_OF = "(?:(?:fraction|share|percent|proportion)_)"
_NAMES = {
    "capacity": (
        r"capacity|capacities|capacity_(?!units?$|beta$).+|.+_capacity|"
        r".+_at_failure|failure_(?:demand|drift|load)"
    ),
    "censored": r"(?:is_|right_)?censored|run_?out",
    "demand": (
        r"(?:(?:max|maximum|peak)_)?(?:demand|im|edp|intensity)(?:_value|_level|"
        r"_measure)?|sa_?(?:t|avg)?[0-9_p]*s?"
    ),
    "failed": rf"(?:{_NUMBER_OF}|{_FRACTION_OF})?(?:failed|failures?|fails?|collapse[sd]?|damaged)|outcome",
    "survived": rf"{_NUMBER_OF}?(?:survived|survivors|passed|undamaged)",
    "total": (
        rf"n|{_NUMBER_OF}?(?:total|tested|specimens|trials)|{_NUMBER_OF}(?:gms?|records|"
        r"tests|units|analyses)|total_.+|count"
    ),
    "distress": r"distress",
    "lower": r"lower(?:_bound)?",
    "upper": r"upper(?:_bound)?",
    "state": r"(?:damage_?|limit_?)?state|ds",
    "demand_beta": r"demand_beta|demand_dispersion",
    "unit": r"(?:(?:edp|demand|capacity|im)_)?units?",
    "measure": r"(?:edp|demand)_(?:metric|measure|type)|measure|imt",
    "specimen": r"specimen(?:_id|_name|_no|_number)?",
}
_IDENTIFIERS = re.compile(
    r"|column_1|id|no|nr|index|test|name|year|building|system|floor|stor(?:e?y)|type|group|.+_(?:id|no)"
)
_DOUBT = (
    "Use --capacity COL if specimens failed AT these values (with --failed COL, a no is then a survivor), "
    "or --demand COL if they were found so AFTER them."
)


def role_of(header: str) -> str | None:
    """The part that a column of this name usually plays."""
    name = cells.split_header(header)[0]
    found = next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, cells.key(name))), None)
    return found or ("demand" if known_measure(name) else None)


def _distinct(table: Table, column: int) -> set[str]:
    return {text.lower() for text in set(table.columns[column])} - cells.MISSING


def _by_content(table: Table, column: int, role: str | None) -> str | None:
    """A name's usual role, unless the cells say otherwise."""
    if role == "unit" and table.is_numeric(column):
        return "total" if table.key(column) == "units" else None
    if role == "unit" and table.key(column) in ("unit", "units"):
        words = _distinct(table, column)
        return role if any(map(is_unit, words)) or all(len(w) > 1 and w.isalpha() for w in words) else None
    if role == "demand" and not table.is_numeric(column) and all(map(known_measure, _distinct(table, column))):
        return "measure"
    return role


def assign_roles(table: Table, given: Mapping[str, str], labels: Iterable[str]) -> Roles:
    """The column of each role: those that the user gave, then by name, then the only numeric one."""
    roles = {role: table.named(name) for role, name in given.items()}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{table.name}: one column was given two roles. Name a different column for each.")
    taken = {*roles.values(), *map(table.named, labels)}
    named: dict[str, list[int]] = {}
    for column, header in enumerate(table.headers):
        role = _by_content(table, column, role_of(header))
        if role and role not in roles and (column not in taken or role == "specimen"):
            named.setdefault(role, []).append(column)
    chosen = roles.keys() & {"capacity", "demand"}
    for role in {"capacity", "demand", "lower", "upper"} if chosen else ():
        named.pop(role, None)
    if "capacity" in roles:  # beside capacities, "failure" may well be the mode of failure
        named["failed"] = [i for i in named.get("failed", []) if _distinct(table, i) <= cells.OUTCOMES.keys()]
    if len(named.get("demand", [])) > 1:
        plain = [i for i in named["demand"] if table.key(i) == "demand"]
        named["demand"] = plain or ([] if "capacity" in named else named["demand"])
    for role, found in named.items():
        flag = f"--{role.replace('_', '-')}"
        remedy = (
            f"Name one with {flag}." if role in ("capacity", "demand", "failed", "total", "state") else "Rename one."
        )
        if found:
            roles[role] = table.only(found, f"the {role}", remedy)
    if ("lower" in roles) != ("upper" in roles):
        roles.pop("lower" if "lower" in roles else "upper")
    _settle(table, roles, given, taken)
    return roles


def _settle(table: Table, roles: Roles, given: Mapping[str, str], taken: set[int]) -> None:
    """Decide between "failed at" and "found failed after", or refuse to."""
    outcomes = roles.keys() & {"failed", "survived", "distress", "state"}
    spare = [i for i in range(len(table.headers)) if i not in {*roles.values(), *taken}]
    numeric = [i for i in spare if table.is_numeric(i) and not _IDENTIFIERS.fullmatch(table.key(i))]
    if not roles.keys() & {"capacity", "demand", "lower"}:
        numeric = numeric or ([0] if len(table.headers) == 1 else [])
        if len(numeric) != 1:
            raise InputError(
                f"{table.name}: it is not clear which column holds the capacities or demands, of: "
                f"{', '.join(table.headers[:25])}. {_DOUBT}"
            )
        roles["demand"] = numeric.pop()
    if "demand" in roles and not roles.keys() & {"capacity", "lower"} and "demand" not in given:
        _demand_or_capacity(table, roles, outcomes, [i for i in spare if i != roles["demand"]], numeric)
    if "demand" in roles and not outcomes - ({"state"} if "capacity" in roles else set()):
        if "demand" in given:
            raise InputError(
                f"{table.name}: the demands have no outcome beside them. Name it with --failed or --state."
            )
        del roles["demand"]
    if "capacity" in roles and "demand" not in roles:
        _check_capacities(table, roles, given)


def _demand_or_capacity(table: Table, roles: Roles, outcomes: set[str], spare: list[int], numeric: list[int]) -> None:
    header = table.headers[roles["demand"]]
    if "censored" in roles and outcomes <= {"state"}:
        roles["capacity"] = roles.pop("demand")
    elif not outcomes:
        verdicts = [i for i in spare if (words := _distinct(table, i)) and words <= {*cells.OUTCOMES, "f", "s", "p"}]
        verdicts = [i for i in verdicts if not _IDENTIFIERS.fullmatch(table.key(i))]
        states = [i for i in spare if re.search(r"damage|result|status|^ds_|state", table.key(i))]
        if others := verdicts + states + numeric:
            raise InputError(
                f"{table.name}: {header!r} has no outcome that was recognised, but {table.headers[others[0]]!r} "
                f"could be one (name it with --failed or --state). {_DOUBT}"
            )
        roles["capacity"] = roles.pop("demand")
    elif outcomes == {"state"} and "specimen" in roles:
        states_found = table.words(roles["state"], cells.damage_state, "a damage state, such as 2 or DS2")
        if not (states_found == 0).any() and len(set(table.columns[roles["specimen"]])) < len(table):
            raise InputError(f"{table.name}: specimens have several states and none is undamaged. {_DOUBT}")


def _check_capacities(table: Table, roles: Roles, given: Mapping[str, str]) -> None:
    header = table.headers[roles["capacity"]]
    for role in roles.keys() & {"failed", "survived", "distress"}:
        if role == "failed" and {"failed", "capacity"} <= given.keys():
            continue
        if role != "failed" or any(cells.OUTCOMES.get(word) != 1 for word in _distinct(table, roles[role])):
            raise InputError(f"{table.name}: {header!r} has an outcome, {table.headers[roles[role]]!r}. {_DOUBT}")
    if "total" in roles and "total" not in given and table.key(roles["total"]) != "count":
        column = roles.pop("total")
        numbering = np.array_equal(table.columns[column], np.arange(1, len(table) + 1).astype(str))
        if "capacity" not in given and not numbering:
            raise InputError(
                f"{table.name}: {table.headers[column]!r} may count the specimens of each row. If so, name it "
                f"with --total; if not, give --capacity {header!r} alone."
            )
