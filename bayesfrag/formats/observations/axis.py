"""The measure and the unit of a table's values, from its headers, its cells and the user."""

import operator
import re
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import known_measure, measure_name, stands_for, unit_name
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.axes import Axis, axes_text, explaining_labels, is_one_quantity
from bayesfrag.evidence.observations import Observations
from bayesfrag.formats.observations.draft import VALUES, Draft, Roles
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.columns import Texts
from bayesfrag.formats.tables.table import Table
from bayesfrag.validation import Bools

_AT_OWN_PERIOD = re.compile(r"s_?a[ _]?\(?t_?1?(?:, ?5 ?%)?\)?", re.I)  # Sa(T1) is spectral, at a period left unsaid


def _valued(table: Table, roles: Roles) -> Bools:
    return np.any([~table.blank(roles.get(name)) for name in VALUES], axis=0)


def _stated(table: Table, roles: Roles, role: str) -> Texts:
    """Each row's unit or measure in one spelling; blank where it states none, or has no value."""
    codes, present = table.coded(roles.get(role))
    spell = unit_name if role == "unit" else measure_name
    first_spelling: dict[str, str] = {}
    names = [first_spelling.setdefault(name.casefold(), name) if name else "" for name in map(spell, present)]
    return np.where(_valued(table, roles), np.array(names, dtype=object)[codes], "")


def _distinct(table: Table, roles: Roles, role: str) -> list[str]:
    return list(filter(None, pd.unique(_stated(table, roles, role)))) if role in roles else []


def _mixed(table: Table, roles: Roles) -> InputError:
    role = "unit" if len(_distinct(table, roles, "unit")) > 1 else "measure"
    header = table.headers[roles[role]]
    return InputError(
        f"{table.name} has mixed {role}s in {header!r}: {', '.join(_distinct(table, roles, role)[:8])}. "
        f'Keep one with --where "{header}=VALUE", or convert the rows.',
        code="mixed-units",
    )


def _single(table: Table, roles: Roles, role: str) -> str | None:
    """The one unit or measure that a column states for all rows that have a value."""
    if len(stated := _distinct(table, roles, role)) > 1:
        raise _mixed(table, roles)
    return stated[0] if stated else None


def is_mixed(table: Table, roles: Roles) -> bool:
    """Whether the rows state several measures or units."""
    return any(len(_distinct(table, roles, role)) > 1 for role in ("measure", "unit"))


def axes_of(table: Table, roles: Roles, measure: str | None, unit: str | None) -> dict[Axis, Bools]:
    """Each measure and unit that the table has, with its rows."""
    if not is_mixed(table, roles):
        return {axis_of(table, roles, measure, unit): np.ones(len(table), dtype=bool)}
    if measure and len(_distinct(table, roles, "measure")) > 1:
        raise _mixed(table, roles)
    valued = _valued(table, roles)
    stated = pd.DataFrame({role: _stated(table, roles, role) for role in ("measure", "unit")})
    for role, other in (("unit", "measure"), ("measure", "unit")):
        # A blank means what the rows that are otherwise alike say, if they agree.
        alike = stated[role].mask(stated[role] == "").groupby(stated[other])
        unclear = valued & (stated[role] == "").to_numpy() & (alike.transform("nunique") > 1).to_numpy()
        table.refuse(unclear, roles.get(role), f"the {role} is blank, and the table has mixed {role}s. State it.")
        stated[role] = stated[role].mask(stated[role] == "", alike.transform("first")).fillna("")
    group = stated.groupby(["measure", "unit"], sort=False).ngroup().to_numpy()
    axes: dict[Axis, Bools] = {}
    for rows in (valued & (group == number) for number in pd.unique(group[valued])):
        group_measure, group_unit = axis_of(table.select(rows), roles, measure, unit)
        first_row = stated.iloc[int(rows.argmax())]
        axis = (group_measure or first_row["measure"] or None, group_unit or first_row["unit"] or None)
        axes[axis] = axes.get(axis, False) | rows
    return axes


def on_joint_axes(draft: Draft, parts: list[Observations]) -> Observations:
    """The parts of a table as one, in the order of its rows. Those of one quantity are put in the unit of the first.

    A measure or a unit may differ from one group of rows to another, but a table with no such groups is refused.
    """
    axes: list[Axis] = []
    positions = []
    bare = []
    for part in parts:
        own = part.measure, part.unit
        alike = [k for k, axis in enumerate(axes) if all(axis) == all(own) and is_one_quantity(own, axis)]
        if not alike:
            axes.append(own)
        positions.append(alike[0] if alike else len(axes) - 1)
        _, unit = axes[positions[-1]]
        if unit and part.unit not in (None, unit):
            draft.notes.append(f"{draft.table.name}: the rows in {part.unit} were converted to {unit}.")
            part = part.to(unit)
        bare.append(replace(part, measure=None, unit=None))
    joined = reduce(operator.add, bare)
    sizes = list(map(len, parts))
    if len(axes) > 1:
        groups = explaining_labels(joined.labels, np.repeat(positions, sizes))
        draft.notes.append(f"{draft.table.name}: each row keeps its own measure and unit, of {axes_text(axes)}.")
    else:
        groups = explaining_labels(joined.labels, np.repeat(np.arange(len(parts)), sizes))
        groups = [name for name in groups if len(set(joined.labels[name])) < len(set(joined.row))]
    if not groups:
        raise _mixed(draft.table, draft.roles)
    joined = replace(joined, axes=tuple(axes), axis_index=np.repeat(positions, sizes))
    return joined.select(np.argsort(joined.row, kind="stable"))


def follows_axes(draft: Draft, column: int) -> bool:
    """Whether a column's groups each have a measure and a unit of their own, so that their values do not compare."""
    table = draft.table
    roles = draft.roles
    if not is_mixed(table, roles):
        return False
    stated = _stated(table, roles, "measure" if len(_distinct(table, roles, "measure")) > 1 else "unit")
    known = stated != ""
    return bool((pd.Series(stated[known]).groupby(table.columns[column][known]).nunique() == 1).all())


def _warn_if_unlike(table: Table, own: str, given: str) -> None:
    """The table names one measure, and the user another."""
    if known_measure(own) and given != own and not (_is_loose(own, given) or _is_loose(given, own)):
        warn(
            f"{table.name} holds {own}, and its values were taken as {given}, as --measure states. Nothing was "
            "converted: if that is not meant, leave --measure out, or name another column.",
            "unit-assumed",
        )


def axis_of(table: Table, roles: Roles, measure: str | None, unit: str | None) -> Axis:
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
    header = cells.split_header(table.headers[columns[0]]).name
    named = "SA" if _AT_OWN_PERIOD.fullmatch(header) else known_measure(header)
    own = _single(table, roles, "measure") or named
    given = known_measure(measure or "")
    if given and own:
        _warn_if_unlike(table, own, given)
    return measure or own, units.pop() if units else None


def _is_loose(name: str, measure: str) -> bool:
    return stands_for(name, measure) or (name == "rotation" and stands_for("drift", measure))
