"""Several sources of fragilities as one library, in which a later source overrides an earlier one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.groups import HasGroups
from bayesfrag.errors import InputError, warn
from bayesfrag.formats.fragilities import curves_in, kind_of_source, one_fragility
from bayesfrag.formats.pelicun.library import Library, LibraryRow, is_p58
from bayesfrag.formats.tables.reading import is_path
from bayesfrag.validation import choice

RowsById = dict[str, Callable[[], LibraryRow]]


def replacing(name: str, curve: Fragility, earlier: Callable[[], LibraryRow] | None) -> LibraryRow:
    """A curve in place of a library's row: it reads the same demand, and its limit states split alike."""
    if earlier is None:
        return LibraryRow(curve, curve.measure, curve.unit, curve.offset, curve.directional)
    row = earlier()
    if row.shares and len(row.shares) != curve.n_limit_states:
        raise InputError(
            f"The fragility given for {name} has {curve.n_limit_states} limit state(s), and the row that it replaces "
            f"has {len(row.shares)}. Fit them all, or give the component an ID of its own."
        )
    curve = curve.matched(
        row.measure, row.unit, what=f"The fragility given for {name}", other="the row that it replaces"
    )
    if row.shares and curve.n_damage_states == curve.n_limit_states:
        curve = curve.replace(shares=row.shares)
    directional = curve.directional if row.directional is None else row.directional
    return replace(row, fragility=curve.replace(offset=row.offset, directional=directional), directional=directional)


def _curves_by_id(source: Mapping[Any, Any], used: list[str]) -> dict[str, Fragility]:
    curves = {str(name): one_fragility(value, str(name)) for name, value in source.items()}
    if curves and not curves.keys() & used:
        choice(next(iter(curves)), used, "Among the fragilities, the component")
    if unused := [name for name in curves if name not in used]:
        warn(
            f"The inventory has no {', '.join(unused)}, so that fragility is not used. Check the ID.",
            "unused-option",
        )
    return curves


def rows_from(sources: list[Any], used: list[str]) -> RowsById:
    """For each ID, a function that gives its row, so that only the `used` rows need be parsed."""
    rows: RowsById = {}
    for source in sources:
        if isinstance(source, Mapping):
            curves = _curves_by_id(source, used)
        elif isinstance(source, Fragility | HasGroups) or kind_of_source(source) != "table":
            found = curves_in(source)
            if None in found and len(used) > 1:
                raise InputError("A fragility was given with no ID. Say whose it is: {ID: fragility}, or ID=FILE.")
            curves = {name or used[0]: curve for name, curve in found.items()}
        else:
            library = Library(source)
            if not is_p58(source) and len(sources) > 1 and not set(library.ids) & set(used):
                name = source if is_path(source) else "A table"
                warn(
                    f"{name} has a fragility for none of the components, and was not used. Check the IDs.",
                    "unused-option",
                )
            rows |= {name: partial(library.row, name) for name in library.ids}
            continue
        rows |= {name: partial(replacing, name, curve, rows.get(name)) for name, curve in curves.items()}
    return rows
