"""Read a building: pelicun's inventory, and fragilities from tables, NRML, saved fits or memory."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.groups import HasGroups
from bayesfrag.capacity.groups import named_fragilities as named_fragilities
from bayesfrag.damage.building import Building, Component, Item
from bayesfrag.damage.process import applicable
from bayesfrag.damage.systems import p58_system
from bayesfrag.display import listing
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.openquake.nrml import read_nrml
from bayesfrag.formats.pelicun.inventory import read_inventory
from bayesfrag.formats.pelicun.library import Library, LibraryRow, is_p58
from bayesfrag.formats.pelicun.process import read_damage_process
from bayesfrag.formats.tables.files import first_character
from bayesfrag.formats.tables.reading import Source, is_path
from bayesfrag.keeping import keeps_notices
from bayesfrag.risk.repairs import LossFunction, RepairTable
from bayesfrag.validation import choice, instance, nearest, whole

_LIKE_A_SLIP = 0.8  # difflib's likeness of two IDs
Rows = dict[str, Callable[[], LibraryRow]]


class _Curves(dict[str, Fragility]):
    """A table's curves by ID. It knows which rows were left out, and says so when one is asked for."""

    incomplete: frozenset[str] = frozenset()

    def __missing__(self, name: str) -> Fragility:
        if name in self.incomplete:
            raise KeyError(f"The row {name} is marked Incomplete: the library leaves its values for you to supply.")
        raise KeyError(name)


def _kind(source: Source) -> str:
    if not is_path(source) or is_p58(source):
        return "table"
    if first_character(source) == "\x89":  # as HDF5 begins
        return "saved"
    return "nrml" if first_character(source) == "<" else "table"


def _curves_in(source: Any) -> dict[str | None, Fragility]:
    kind = _kind(source)
    if kind == "table" and is_path(source):
        return dict(read_fragilities(source).items())  # type: ignore[arg-type]
    if kind == "saved":
        from bayesfrag.formats.storage import load

        return named_fragilities(load(source))
    return named_fragilities(source if kind == "table" else read_nrml(source))


def one_fragility(source: Any, name: str | None = None) -> Fragility:
    """The curve in a fit or a file. Among several, it is the one of this name, or that named as in FILE#GROUP."""
    if is_path(source) and "#" in os.fspath(source) and not Path(source).exists():
        source, name = os.fspath(source).split("#", 1)
    curves = _curves_in(source)
    if list(curves) == [None] or (len(curves) == 1 and name is None):
        return next(iter(curves.values()))
    if name is None or (name not in curves and len(curves) < 100):
        raise InputError(
            f"{source if is_path(source) else 'The fit'} has the curves {', '.join(map(str, curves))}. "
            "Pick one, as in FILE#NAME."
        )
    return curves[choice(name, map(str, curves), f"{source}: the curve")]


def read_fragilities(source: Source, *, sheet: str | None = None) -> dict[str, Fragility]:
    """All fragilities in pelicun's table ("p58" for FEMA P-58's) or in an OpenQuake NRML file, by ID.

    A normal capacity is truncated at zero here, as everywhere that a failure rate may follow.

    Args:
        source: A path, a DataFrame, or "p58".
        sheet: The worksheet, in a workbook.

    Returns:
        The curves by ID, each in its own unit. Incomplete rows are left out, with a warning. The FEMA P-58 library
            has 193, which draw no warning: asking for one is an error that says why.

    Examples:
        >>> import bayesfrag as bf
        >>> curves = bf.formats.read_fragilities("data/demo/fragility.csv")
        >>> curves["frame"].median.tolist(), curves["frame"].unit
        ([[0.02, 0.04]], 'rad')
    """
    if _kind(source) == "nrml":
        if sheet is not None:
            raise InputError(f"{source} is not a workbook, so it has no sheet {sheet!r}. Leave the sheet out.")
        return read_nrml(source)
    library = Library(source, sheet=sheet, truncates_normals=True)
    whole_rows = {name: library.row(name) for name in library.ids}
    rows = {name: row.fragility for name, row in whole_rows.items()}
    if derived := [name for name, row in whole_rows.items() if row.expression]:
        warn(
            f"The curves of {', '.join(derived[:20])} are in terms of a Demand-Expression, which a curve alone does "
            "not hold. Give the table itself to read_building.",
            DataWarning,
        )
    incomplete = [name for name, curve in rows.items() if curve is None]
    if own := [name for name in incomplete if not p58_system(name)]:
        warn(f"{len(own)} incomplete row(s) were left out: {listing(own)}.", "rows-left-out")
    curves = _Curves({name: curve for name, curve in rows.items() if curve is not None})
    curves.incomplete = frozenset(incomplete)
    return curves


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


def _gather(sources: list[Any], used: list[str]) -> Rows:
    rows: Rows = {}
    for source in sources:
        if isinstance(source, Mapping):
            curves = _curves_by_id(source, used)
        elif isinstance(source, Fragility | HasGroups) or _kind(source) != "table":
            found = _curves_in(source)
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


def _check_unknown(items: list[Item], rows: Rows, any_known: bool) -> None:
    """As in pelicun, a component may lack a fragility. One that looks like a slip of the hand is refused."""
    for item in items:
        name = item.component
        alike = sorted(rows, key=lambda other: other[:7] != name[:7])
        if not any_known or get_close_matches(name.casefold(), map(str.casefold, alike[:2000]), 1, _LIKE_A_SLIP):
            choice(name, alike, f"{item.place}: the fragility of the component")
    if names := list(dict.fromkeys(item.component for item in items)):
        warn(
            f"There is no fragility for {', '.join(names)}, so no damage is simulated there. Add one, or a loss "
            f"function among the repairs.{nearest(names[0], list(rows)[:2000])}",
            "rows-left-out",
        )


def _priced_by_function(table: RepairTable, used: list[str]) -> set[str]:
    return {name for (name, _), row in table.items() if isinstance(row, LossFunction) and name in used}


def _components(rows: Rows, used: list[str], measures: Mapping[str, str]) -> dict[str, Component]:
    """Those that have a complete fragility, in any measure that the inventory states for them."""
    components = {}
    for name in filter(rows.__contains__, used):
        row = rows[name]()
        if (curve := row.fragility) is None:
            continue
        if name in measures:
            curve = curve.matched(measures[name], curve.unit, what=f"The fragility of {name}", other="the inventory")
        components[name] = row.component(curve)
    return components


def _report_left_out(items: Iterable[Item], left_out: list[str], rows: Rows, *, usable: bool) -> None:
    """Name the components that have no fragility. That is an error if nothing else is `usable`."""
    _check_unknown([item for item in items if item.component in left_out and item.component not in rows], rows, usable)
    if incomplete := [name for name in left_out if name in rows]:
        message = (
            f"The fragilities of {', '.join(incomplete)} are incomplete, so these components are left out. "
            "Supply their values."
        )
        if not usable:
            raise InputError(message)
        warn(message, "rows-left-out")


@keeps_notices
def read_building(
    inventory: Source,
    *,
    fragility: Any = "p58",
    storeys: int | None = None,
    sheet: str | None = None,
    damage_process: Any = None,
    repairs: RepairTable | None = None,
) -> Building:
    """A building from pelicun's inventory, as a file or a DataFrame.

    Components with no complete fragility are left out, with a warning.

    Args:
        inventory: A table with `ID`, `Location`, `Direction` and the quantity `Theta_0`, and perhaps `Units`, `Blocks`
            and `System`.
        fragility: One source or a list, later ones winning: "p58", a table in pelicun's format, an NRML file, a fit
            whose groups or types are IDs, or a mapping from ID to a Fragility, a fit or a saved fit. A curve that
            replaces a table's row keeps its demand, offset and damage-state shares, and is converted to its unit.
        storeys: Their number, which follows from the demands unless given.
        sheet: The inventory's worksheet, in a workbook.
        damage_process: pelicun's JSON file, or the same as a mapping.
        repairs: What `read_repairs` returns, to say which components a loss function prices. Those need no fragility.

    Returns:
        The building, for `simulate`.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["wall", "door"], "Location": [1, 1], "Direction": [1, 1], "Theta_0": [4, 1]}
        >>> curves = {"wall": bf.Fragility(0.01, 0.4), "door": bf.Fragility(0.03, 0.4)}
        >>> len(bf.read_building(inventory, fragility=curves, damage_process={"1_wall": {"DS1": "door_DS1"}}).process)
        1
    """
    items, measures = read_inventory(inventory, sheet)
    used = list(dict.fromkeys(item.component for item in items))
    rows = _gather(list(fragility) if isinstance(fragility, list | tuple) else [fragility], used)
    table = {} if repairs is None else instance(repairs, Mapping, "repairs", "Read them with read_repairs(...).")  # type: ignore[type-abstract]
    by_function = _priced_by_function(table, used)
    components = _components(rows, used, measures)
    left_out = [name for name in used if name not in components and name not in by_function]
    _report_left_out(items, left_out, rows, usable=bool(components or by_function))
    states = {name: component.fragility.n_damage_states for name, component in components.items()}
    return Building(
        tuple(item for item in items if item.component in components),
        components,
        None if storeys is None else whole(storeys, "storeys"),
        tuple(left_out),
        tuple(item for item in items if item.component not in components),
        () if damage_process is None else applicable(read_damage_process(damage_process), states),
    )
