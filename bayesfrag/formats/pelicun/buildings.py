"""Read a building: join pelicun's inventory to the fragility of each component."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from bayesfrag.damage.building import Building, Component, Item
from bayesfrag.damage.process import applicable
from bayesfrag.errors import InputError, warn
from bayesfrag.formats.pelicun.inventory import read_inventory
from bayesfrag.formats.pelicun.overriding import RowsById, rows_from
from bayesfrag.formats.pelicun.process import read_damage_process
from bayesfrag.formats.tables.reading import Source
from bayesfrag.keeping import keeps_notices
from bayesfrag.risk.consequences.repairs import LossFunction, RepairTable
from bayesfrag.validation import choice, instance, nearest, whole

_TYPO_SIMILARITY = 0.8  # an unknown ID that is so like a known one, by difflib's ratio, is taken for a typing error
_MOST_COMPARED = 2000  # IDs that are searched for a near match
_PREFIX_LENGTH = len("B.10.31")  # IDs that begin alike are searched first


def _check_unknown(items: list[Item], rows: RowsById, any_known: bool) -> None:
    """As in pelicun, a component may lack a fragility. An ID that looks like a typing error is refused."""
    for item in items:
        name = item.component
        ids = sorted(rows, key=lambda other: other[:_PREFIX_LENGTH] != name[:_PREFIX_LENGTH])
        candidates = map(str.casefold, ids[:_MOST_COMPARED])
        if not any_known or get_close_matches(name.casefold(), candidates, n=1, cutoff=_TYPO_SIMILARITY):
            choice(name, ids, f"{item.place}: the fragility of the component")  # raises, as the name is not among them
    if names := list(dict.fromkeys(item.component for item in items)):
        warn(
            f"There is no fragility for {', '.join(names)}, so no damage is simulated there. Add one, or a loss "
            f"function among the repairs.{nearest(names[0], list(rows)[:_MOST_COMPARED])}",
            "rows-left-out",
        )


def _priced_by_function(table: RepairTable, used: list[str]) -> set[str]:
    return {name for (name, _), row in table.items() if isinstance(row, LossFunction) and name in used}


def _components(rows: RowsById, used: list[str], measures: Mapping[str, str]) -> dict[str, Component]:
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


def _report_left_out(items: Iterable[Item], left_out: list[str], rows: RowsById, *, usable: bool) -> None:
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
    rows = rows_from(list(fragility) if isinstance(fragility, list | tuple) else [fragility], used)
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
