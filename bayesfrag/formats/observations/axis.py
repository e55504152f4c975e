"""The measure and the unit of a table's values, from its headers, its cells and the user."""

import re

import numpy as np

from bayesfrag.capacity.units import known_measure, measure_name, stands_for, unit_name
from bayesfrag.errors import InputError
from bayesfrag.formats.observations.draft import VALUES, Roles
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.table import Table

_AT_OWN_PERIOD = re.compile(r"s_?a[ _]?\(?t_?1?(?:, ?5 ?%)?\)?", re.I)  # Sa(T1) is spectral, at a period left unsaid


def _single(table: Table, roles: Roles, role: str) -> str | None:
    """The one unit or measure that a column states for all rows that have a value."""
    if role not in roles:
        return None
    valued = np.any([~table.blank(roles.get(name)) for name in VALUES], axis=0)
    spell = unit_name if role == "unit" else measure_name
    stated = {
        str(name).casefold(): name for text in dict.fromkeys(table.text(roles[role])[valued]) if (name := spell(text))
    }
    if len(stated) > 1:
        header = table.headers[roles[role]]
        raise InputError(
            f"{table.name} has mixed {role}s in {header!r}: {', '.join(list(stated.values())[:8])}. "
            f'Keep one with --where "{header}=VALUE", or convert the rows.'
        )
    return next(iter(stated.values()), None)


def axis_of(table: Table, roles: Roles, measure: str | None, unit: str | None) -> tuple[str | None, str | None]:
    """The measure and the unit. Where the user and the table both state one, they must agree."""
    columns = [roles[role] for role in VALUES if role in roles]
    units = {
        name for name in (unit_name(unit), _single(table, roles, "unit"), *(table.units[i] for i in columns)) if name
    }
    if len(units) > 1:
        raise InputError(
            f"{table.name}: the values are stated to be in {' and in '.join(sorted(units))}. "
            "Make the headers, any unit column and --unit agree; --unit does not convert."
        )
    header = cells.split_header(table.headers[columns[0]])[0]
    named = "SA" if _AT_OWN_PERIOD.fullmatch(header) else known_measure(header)
    own, given = _single(table, roles, "measure") or named, known_measure(measure or "")
    if given and own and known_measure(own) and given != own and not (_is_loose(own, given) or _is_loose(given, own)):
        raise InputError(f"{table.name} holds {own}, not {given}. Leave --measure out, or name another column.")
    return measure or own, units.pop() if units else None


def _is_loose(name: str, measure: str) -> bool:
    return stands_for(name, measure) or (name == "rotation" and stands_for("drift", measure))
