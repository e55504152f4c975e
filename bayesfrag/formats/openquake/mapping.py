"""OpenQuake's taxonomy mapping, which shares each taxonomy's buildings among fragility functions."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.validation import Bools, choice

_SHAKING = "groundshaking"
_SUM_TOLERANCE = 1e-3


def rows_that_apply(table: Table, loss_type: str) -> Bools:
    """The rows for ground shaking and for this loss type. A row that names no peril, or no loss type, is for any."""
    applies = np.ones(len(table), dtype=bool)
    for key, wanted in (("peril", _SHAKING), ("loss_type", loss_type)):
        if (column := table.find(key)) is not None:
            applies &= np.isin(table.text(column), ("", "*", wanted))
    return applies


def read_mapping(source: Source, taxonomies: Iterable[str], loss_type: str) -> pd.DataFrame:
    """The columns `taxonomy`, `class` and `weight`. Each of the `taxonomies` must have a row."""
    table = read_table(source, lambda text: cells.key(text) in ("taxonomy", "conversion", "risk_id", "weight"))
    taxonomy = table.require("taxonomy")
    function = table.require("conversion", "risk_id")
    weight = table.find("weight")
    used = taxonomy, function, weight, table.find("peril"), table.find("loss_type")
    warn_unused(table, used, "Keep the rows of one country or region.")
    table = table.select(rows_that_apply(table, loss_type))
    weights = table.values(weight, default=1.0)
    mapping = pd.DataFrame({"taxonomy": table.text(taxonomy), "class": table.text(function), "weight": weights})
    totals = mapping.groupby("taxonomy")["weight"].transform("sum").to_numpy()
    table.refuse(weights < 0, weight, "the weight is {}. Give zero or more.")
    table.refuse(np.abs(totals - 1) > _SUM_TOLERANCE, taxonomy, "the weights of {} do not sum to 1. Correct them.")
    known = set(mapping["taxonomy"])
    for name in taxonomies:
        if name not in known:
            choice(name, sorted(known), f"In {table.name}, for ground shaking, the taxonomy")
    return mapping[weights > 0]


def in_classes(buildings: pd.DataFrame, mapping: pd.DataFrame) -> pd.DataFrame:
    """Each row once for each class that its `class` maps to, with its `count` split among them by their weights."""
    renamed = mapping.set_axis(["class", "_mapped_to", "_weight"], axis=1)
    joined = buildings.merge(renamed, on="class")
    joined["class"] = joined.pop("_mapped_to")
    joined["count"] *= joined.pop("_weight")
    return joined
