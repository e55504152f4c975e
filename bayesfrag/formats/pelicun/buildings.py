"""Read a building: pelicun's inventory, and fragilities from tables, NRML, saved fits or memory."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.units import unit_name
from bayesfrag.damage.building import MOST_BLOCKS, MOST_STOREYS, Building, Item, places
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.openquake.nrml import read_nrml
from bayesfrag.formats.pelicun.library import Library, LibraryRow, id_column
from bayesfrag.formats.storage import HDF5, load
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.files import first_character, read_bytes
from bayesfrag.formats.tables.reading import Source, is_path, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.posterior import Posterior
from bayesfrag.validation import choice, whole

_COLUMNS = {
    "unit": ("units", "unit"),
    "location": ("location", "locations", "loc"),
    "direction": ("direction", "directions", "dir"),
    "quantity": ("theta_0", "theta0", "quantity"),
    "blocks": ("blocks",),
    "family": ("family",),
    "spread": ("theta_1", "theta1"),
    "system": ("system",),
    "measure": ("demand_type",),
}
_KNOWN = {"id", *(key for keys in _COLUMNS.values() for key in keys)}
_FAMILIES = {"": "", "n/a": "", "na": "", "nan": "", "deterministic": "", "normal_cov": "normal"}
_FAMILIES |= {name: name for name in ("normal", "lognormal", "uniform")}
Rows = dict[str, Callable[[], LibraryRow]]


def _items(table: Table) -> tuple[list[Item], dict[str, str]]:
    """The inventory's rows, and the demand type that it states for any component."""
    ids = id_column(table)
    needed = ("location", "direction", "quantity")
    at = {role: (table.require if role in needed else table.find)(*keys) for role, keys in _COLUMNS.items()}
    quantity, spread = table.values(at["quantity"], default=None), table.values(at["spread"])
    blocks = table.values(at["blocks"], default=1.0)
    table.refuse(~((quantity >= 0) & np.isfinite(quantity)), at["quantity"], "the quantity is {}. Give zero or more.")
    table.refuse(
        ~((blocks >= 1) & (blocks <= MOST_BLOCKS) & (blocks == blocks.round())),
        at["blocks"],
        f"{{}} is no number of blocks. Give a whole number from 1 to {MOST_BLOCKS:,}.",
    )
    for column in (table.find("truncatelower"), table.find("truncateupper")):
        table.refuse(~table.blank(column), column, "a truncated quantity is not supported. Empty the cell.")
    labels = [i for i in range(len(table.headers)) if i not in (ids, *at.values()) and table.key(i) != "comment"]
    text = {role: table.text(column) for role, column in at.items()}
    items = []
    for i, name in enumerate(table.columns[ids]):
        place = f"{table.name}, row {table.rows[i]}"
        family = _FAMILIES[choice(text["family"][i].lower(), _FAMILIES, f"{place}: the family")]
        if family and not (quantity[i] if family == "uniform" else 0) <= spread[i] < np.inf:
            raise InputError(f"{place}: a {family} quantity needs Theta_1, its dispersion or upper end. Give it.")
        places(text["location"][i], MOST_STOREYS, f"{place}, location")
        places(text["direction"][i], 2, f"{place}, direction")
        stated = (
            text["location"][i],
            text["direction"][i],
            float(quantity[i]),
            unit_name(text["unit"][i]) or "ea",
            int(blocks[i]),
        )
        tags = {table.headers[column]: table.columns[column][i] for column in labels}
        items.append(Item(name, *stated, family, float(spread[i]) if family else 0.0, text["system"][i], tags, place))
    return items, {name: measure for name, measure in zip(table.columns[ids], text["measure"], strict=True) if measure}


def named_fragilities(result: Any) -> dict[str | None, Fragility]:
    """The curves in a fit or in a mapping of fits, by group or type; a lone one has the name None."""
    if isinstance(result, Mapping):
        return {
            name if inner is None else f"{name} / {inner}": curve
            for name, part in result.items()
            for inner, curve in named_fragilities(part).items()
        }
    if isinstance(result, Fragility):
        return {None: result}
    if isinstance(result, Posterior | WeightsFit):
        several = result.problem.groups if isinstance(result, Posterior) else result.design.type_label
        return dict(result.fragilities.items()) if several else {None: result.fragility}  # type: ignore[arg-type]
    raise InputError(
        f"A {type(result).__name__} holds no fragility. Give a Fragility, a fit, or a file saved from one."
    )


def _kind(source: Source) -> str:
    if not is_path(source) or str(source).lower() == "p58":
        return "table"
    if read_bytes(source, first=len(HDF5)) == HDF5:
        return "saved"
    return "nrml" if first_character(source) == "<" else "table"


def _curves_in(source: Any) -> dict[str | None, Fragility]:
    kind = _kind(source)
    if kind == "table" and is_path(source):
        return dict(read_fragilities(source).items())  # type: ignore[arg-type]
    return named_fragilities(source if kind == "table" else load(source) if kind == "saved" else read_nrml(source))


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
    """All fragilities in pelicun's table ("p58" for FEMA P-58's) or in an OpenQuake NRML file, by ID."""
    if _kind(source) == "nrml":
        return read_nrml(source)
    library = Library(source, sheet=sheet)
    rows = {name: library.row(name).fragility for name in library.ids}
    if missing := [name for name, curve in rows.items() if curve is None]:
        warn(f"{len(missing)} incomplete row(s) were left out: {', '.join(missing)}.", DataWarning)
    return {name: curve for name, curve in rows.items() if curve is not None}


def _replacing(name: str, curve: Fragility, earlier: Callable[[], LibraryRow] | None) -> LibraryRow:
    """A curve in place of a library's row: it reads the same demand, and its limit states split alike."""
    if earlier is None:
        return LibraryRow(curve, curve.measure, curve.unit)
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
    return replace(row, fragility=curve)


def _gather(sources: list[Any], used: list[str]) -> Rows:
    rows: Rows = {}
    for source in sources:
        if isinstance(source, Mapping):
            curves = {str(name): one_fragility(value, str(name)) for name, value in source.items()}
            if curves and not curves.keys() & used:
                choice(next(iter(curves)), used, "Among the fragilities, the component")
            if unused := [name for name in curves if name not in used]:
                warn(
                    f"The inventory has no {', '.join(unused)}, so that fragility is not used. Check the ID.",
                    DataWarning,
                )
        elif isinstance(source, Fragility | Posterior | WeightsFit) or _kind(source) != "table":
            found = _curves_in(source)
            if None in found and len(used) > 1:
                raise InputError("A fragility was given with no ID. Say whose it is: {ID: fragility}, or ID=FILE.")
            curves = {name or used[0]: curve for name, curve in found.items()}
        else:
            library = Library(source)
            rows |= {name: partial(library.row, name) for name in library.ids}
            continue
        rows |= {name: partial(_replacing, name, curve, rows.get(name)) for name, curve in curves.items()}
    return rows


def read_building(
    inventory: Source, *, fragility: Any = "p58", storeys: int | None = None, sheet: str | None = None
) -> Building:
    """A building from pelicun's inventory, as a file or a DataFrame.

    `fragility` is one source or a list, later ones winning: "p58", a table in pelicun's format, an NRML file, a
    saved fit with groups, or a mapping from ID to a Fragility, a Posterior or a saved fit. A curve that replaces
    a table's row keeps its demand, offset and damage-state shares, and is converted to its unit. Components with
    incomplete rows are left out, with a warning. `storeys` follows from the demands unless given.
    """
    table = read_table(inventory, lambda text: cells.key(text) in _KNOWN, sheet=sheet)
    items, measures = _items(table)
    used = list(dict.fromkeys(item.component for item in items))
    rows = _gather(list(fragility) if isinstance(fragility, list | tuple) else [fragility], used)
    components, left_out = {}, []
    for item in items:
        if (name := item.component) in components or name in left_out:
            continue
        if name not in rows:
            choice(
                name,
                sorted(rows, key=lambda other: other[:7] != name[:7]),
                f"{item.place}: the fragility of the component",
            )
        row = rows[name]()
        if row.fragility is None:
            left_out.append(name)
            continue
        curve = row.fragility
        if name in measures:
            curve = curve.matched(measures[name], curve.unit, what=f"The fragility of {name}", other="the inventory")
        components[name] = row.component(curve)
    if left_out:
        message = (
            f"The fragilities of {', '.join(left_out)} are incomplete, so these components are left out. "
            "Supply their values."
        )
        if not components:
            raise InputError(message)
        warn(message, DataWarning)
    kept = tuple(item for item in items if item.component in components)
    return Building(kept, components, None if storeys is None else whole(storeys, "storeys"), tuple(left_out))
