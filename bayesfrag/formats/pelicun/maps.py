"""Which row of a library each group of tests belongs to."""

from collections.abc import Mapping
from typing import Any

from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import read_table
from bayesfrag.formats.unused import warn_unused


def read_id_map(source: Any) -> list[tuple[str, str]]:
    """Each distinct pair of a group and an ID, from a mapping or from a table with the columns `group` and `ID`.

    A group whose ID is blank is not mapped.
    """
    if isinstance(source, Mapping) and all(isinstance(value, str) for value in source.values()):
        return [(str(group), row_id) for group, row_id in source.items() if row_id]
    table = read_table(source, lambda text: cells.key(text) in ("group", "id"))
    group = table.require("group")
    row_id = table.require("id")
    warn_unused(table, [group, row_id], "A map has only the columns group and ID.")
    table = table.select(table.text(row_id) != "")
    table.refuse(table.text(group) == "", group, "the group is blank. Name it, or remove the row.")
    return list(dict.fromkeys(zip(table.text(group), table.text(row_id), strict=True)))
