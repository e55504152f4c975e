"""pelicun's inventory: how much of each component is where."""

from difflib import get_close_matches

import numpy as np

from bayesfrag.capacity.units import unit_name
from bayesfrag.damage.building import MOST_BLOCKS, MOST_STOREYS, Item, places
from bayesfrag.errors import warn
from bayesfrag.formats.pelicun.library import id_column
from bayesfrag.formats.pelicun.parameters import PARAMETERS, DistributionColumns, find_parameters
from bayesfrag.formats.pelicun.vocabulary import demand_measure
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table

_COLUMNS = {
    "unit": ("units", "unit"),
    "location": ("location", "locations", "loc"),
    "direction": ("direction", "directions", "dir"),
    "blocks": ("blocks",),
    "system": ("system",),
    "measure": ("demand_type",),
}
_KNOWN = {"id", "theta_0", "theta_1", "quantity", *PARAMETERS, *(key for keys in _COLUMNS.values() for key in keys)}
_FAMILIES = ("lognormal", "normal", "normal_std", "uniform", "weibull")


def read_inventory(source: Source, sheet: str | None) -> tuple[list[Item], dict[str, str]]:
    """The inventory's rows, and the demand type that it states for any component."""
    table = read_table(source, lambda text: cells.key(text) in _KNOWN, sheet=sheet)
    ids = id_column(table)
    needed = ("location", "direction")
    at = {role: (table.require if role in needed else table.find)(*keys) for role, keys in _COLUMNS.items()}
    parameters = DistributionColumns(table, find_parameters(table))
    quantity = table.values(parameters.columns["theta0"], default=None)
    blocks = table.values(at["blocks"], default=1.0)
    table.refuse(
        ~((quantity >= 0) & np.isfinite(quantity)),
        parameters.columns["theta0"],
        "the quantity is {}. Give zero or more.",
    )
    table.refuse(
        ~((blocks >= 1) & (blocks <= MOST_BLOCKS) & (blocks == blocks.round())),
        at["blocks"],
        f"{{}} is no number of blocks. Give a whole number from 1 to {MOST_BLOCKS:,}.",
    )
    labels = _labels(table, {ids, *at.values(), *parameters.columns.values()})
    text = {role: table.text(column) for role, column in at.items()}
    items = []
    for i, name in enumerate(table.columns[ids]):
        place = f"{table.name}, row {table.rows[i]}"
        family = parameters.family(i, _FAMILIES)
        law = parameters.law(i, least=0.0)
        # Parsed here only to refuse a faulty cell early.
        places(text["location"][i], MOST_STOREYS, f"{place}, location")
        places(text["direction"][i], 2, f"{place}, direction")
        items.append(
            Item(
                component=name,
                location=text["location"][i],
                direction=text["direction"][i],
                quantity=float(quantity[i]),
                unit=unit_name(text["unit"][i]) or "ea",
                blocks=int(blocks[i]),
                family=family,
                spread=float(parameters.second[i]) if family else 0.0,
                system=text["system"][i],
                labels={table.headers[column]: table.columns[column][i] for column in labels},
                place=place,
                law=law if family else None,
            )
        )
    measures = zip(table.columns[ids], map(demand_measure, text["measure"]), strict=True)
    return items, {name: measure for name, measure in measures if measure}


def _labels(table: Table, used: set[int | None]) -> list[int]:
    """Every other column is a label, for a level of dependence. One that is named nearly like pelicun's is suspect."""
    labels = [i for i in range(len(table.headers)) if i not in used and table.key(i) != "comment"]
    for i in labels:
        if (near := get_close_matches(table.key(i), sorted(_KNOWN), 1, 0.8)) and not table.blank(i).all():
            warn(
                f"{table.name}: the column {table.headers[i]!r} is only a label, and changes no quantity. If it stands "
                f"for {near[0]}, rename it; if not, give it a clearly different name.",
                "unused-column",
            )
    return labels
