"""Read an inspection: how many blocks of a component were found in each damage state."""

import re
from collections.abc import Iterator

import numpy as np

from bayesfrag.damage.building import MOST_BLOCKS, MOST_STOREYS, places
from bayesfrag.damage.inspection.records import Finding, Inspection
from bayesfrag.errors import warn
from bayesfrag.formats import vocabulary
from bayesfrag.formats.observations.states import scale
from bayesfrag.formats.pelicun.library import id_column
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.keeping import keeps_notices

_LOCATION = ("location", "locations", "loc", "storey", "story", "floor")
_DIRECTION = ("direction", "directions", "dir")
_COUNT = ("count", "blocks", "n", "number", "n_blocks", "number_of_blocks")
_AT_LEAST = re.compile(r"(?:>=|=>|≥|at least) ?(.+)|(.+?) ?(?:\+|or (?:worse|more|higher|above))", re.IGNORECASE)
_UNSEEN = ("not inspected", "not seen", "uninspected", "unknown", "inaccessible", "?", "n/a", "na")


def _is_known(text: str) -> bool:
    return cells.key(text) in ("id", "component", "state", "damage_state", *_LOCATION, *_DIRECTION, *_COUNT)


def _state(text: str) -> tuple[int | str, bool]:
    """A state's number or its name, and whether it is only the least."""
    found = _AT_LEAST.fullmatch(text)
    bare = (found[1] or found[2]) if found else text
    numbers, numbered_words = scale([bare])
    number = None if numbered_words else numbers.get(bare.lower())
    return bare if number is None else int(number), bool(found)


def _blocks(table: Table, column: int | None) -> list[int | None]:
    """Each row's number of blocks, or None for all of them."""
    if column is None:
        return [1] * len(table)
    is_all = np.array([text.lower() == "all" for text in table.text(column)], dtype=bool)
    counted = table.select(~is_all)
    counts = counted.values(column, default=None) if len(counted) else np.zeros(0)
    is_whole = (counts >= 0) & (counts <= MOST_BLOCKS) & (counts == counts.round())
    counted.refuse(~is_whole, column, "{} is no number of blocks. Give a whole number, or all.")
    each = iter(counts.astype(int).tolist())
    return [None if every else next(each) for every in is_all]


def _state_columns(table: Table) -> dict[int, str]:
    """Columns of counts that are headed by a state, such as DS0, DS1 and DS2+."""
    named = {i: header for i, header in enumerate(table.headers) if not _is_known(header)}
    return {i: header for i, header in named.items() if scale([str(_state(header)[0])])[0]}


def _states_and_blocks(table: Table, state: int | None, count: int | None) -> Iterator[tuple[int, str, int | None]]:
    """A row's position, a state and its blocks: from two columns, or else from a column for each state."""
    if state is not None:
        yield from zip(range(len(table)), table.text(state), _blocks(table, count), strict=True)
        return
    for column, header in _state_columns(table).items():
        filled = np.flatnonzero(~table.blank(column))
        for row, blocks in zip(filled.tolist(), _blocks(table.select(filled), column), strict=True):
            yield row, header, blocks


@keeps_notices
def read_inspection(source: Source, *, sheet: str | None = None) -> Inspection:
    """What was seen in a part of a building, for `simulate`.

    Args:
        source: A file, a DataFrame or a mapping, with the columns `ID`, `Location`, `Direction`, `state` and `count`.
            A state is a number from 0 or a name, and may be given as ">=2". A count is of blocks, or "all". In place
            of the last two, there may be a column of counts for each state.
        sheet: The sheet of a workbook.

    Returns:
        The inspection. It is checked against a building when that is simulated.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": ["1--2"], "Direction": [1], "Theta_0": [1]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> seen = bf.read_inspection({"ID": ["pump"], "Location": [1], "state": [1], "count": [1]})
        >>> demands = bf.Demands.fixed({"PFA-0-1": 0.5, "PFA-1-1": 0.5})
        >>> damage = bf.simulate(building, demands, inspected=seen, seed=1)
        >>> round(float(damage.damaged_blocks().mean()), 1)  # 1 + 1/2 + arcsin(0.8) / pi
        1.8
    """
    table = read_table(source, _is_known, sheet=sheet, may_be_empty=True)
    ids, location, direction = id_column(table), table.require(*_LOCATION), table.find(*_DIRECTION)
    state = vocabulary.STATE.find(table) if _state_columns(table) else vocabulary.STATE.require(table)
    count = None if state is None else table.find(*_COUNT) or vocabulary.COUNT.find(table)
    used = [ids, location, direction, *(_state_columns(table) if state is None else (state, count))]
    remedy = "If one counts the blocks, call it count." if count is None else "Remove them, or call them comment."
    warn_unused(table, used, remedy)
    findings, unseen = [], []
    for row, text, blocks in _states_and_blocks(table, state, count):
        place, directions = f"{table.name}, row {table.rows[row]}", table.text(direction)[row]
        if not text or text.lower() in _UNSEEN:
            unseen.append(str(table.rows[row]))
            continue
        places(table.text(location)[row], MOST_STOREYS, f"{place}, location")
        places(directions or "1", 2, f"{place}, direction")
        where = table.text(ids)[row], table.text(location)[row], directions
        findings.append(Finding(*where, *_state(text), blocks, int(table.rows[row])))
    if unseen:
        message = f"{len(unseen):,} row(s) have no state, and were taken as not inspected: {', '.join(unseen[:20])}."
        warn(message, "rows-left-out", place=table.name)
    return Inspection(tuple(sorted(findings, key=lambda finding: finding.row)), table.name)
