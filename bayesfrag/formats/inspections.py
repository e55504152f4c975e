"""Read an inspection: how many blocks of a component were found in each damage state."""

import re
from collections.abc import Iterator

import numpy as np

from bayesfrag.damage.building import MOST_BLOCKS, MOST_STOREYS, places
from bayesfrag.damage.inspection.records import Finding, Inspection
from bayesfrag.errors import InputError, warn
from bayesfrag.formats import vocabulary
from bayesfrag.formats.observations.states import scale
from bayesfrag.formats.pelicun.library import id_column
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.keeping import keeps_notices

_LOCATION = ("location", "locations", "loc", "storey", "story", "floor", "level")
_DIRECTION = ("direction", "directions", "dir")
_COUNT = ("count", "blocks", "n", "number", "n_blocks", "number_of_blocks", "total", "inspected")
_AT_LEAST = re.compile(r"(?:>=|=>|≥|at least) ?(.+)|(.+?) ?(?:\+|or (?:worse|more|higher|above))", re.IGNORECASE)
_Count = tuple[int, str, int | None]  # a row's position, a state, and its blocks
_UNSEEN = ("not inspected", "not seen", "uninspected", "unknown", "inaccessible", "?", "n/a", "na")


def _is_known(text: str) -> bool:
    return cells.key(text) in ("id", "component", "state", "damage_state", *_LOCATION, *_DIRECTION, *_COUNT)


def _state(text: str) -> tuple[int | str, bool]:
    """A state's number or its name, and whether it is a lower bound, as in ">=2"."""
    at_least = _AT_LEAST.fullmatch(text)
    bare = (at_least[1] or at_least[2]) if at_least else text  # the mark comes before the state, or after it
    numbers, numbered_words = scale([bare])
    number = None if numbered_words else numbers.get(bare.lower())
    return bare if number is None else int(number), bool(at_least)


def _blocks(table: Table, column: int | None) -> list[int | None]:
    """Each row's number of blocks, or None for all of them."""
    if column is None:
        return [1] * len(table)
    is_all = np.array([text.lower() == "all" for text in table.text(column)], dtype=bool)
    counted = table.select(~is_all)
    is_share = np.array(["%" in text + table.headers[column] for text in counted.text(column)], dtype=bool)
    counted.refuse(is_share, column, "{} is a percentage. Give the number of blocks, or all.")
    counts = counted.values(column, default=None) if len(counted) else np.zeros(0)
    is_whole = (counts >= 0) & (counts <= MOST_BLOCKS) & (counts == counts.round())
    counted.refuse(~is_whole, column, "{} is no number of blocks. Give a whole number, or all.")
    each = iter(counts.astype(int).tolist())
    return [None if every else next(each) for every in is_all]


def _state_columns(table: Table) -> dict[int, str]:
    """Columns of counts that are headed by a state, such as DS0, DS1 and DS2+."""
    columns = {}
    for i, header in enumerate(table.headers):
        if _is_known(header):
            continue
        name, _ = cells.split_header(header)
        state, _ = _state(name)
        understood, _ = scale([str(state)])
        if understood:
            columns[i] = name
    return columns


def _is_unseen(text: str) -> bool:
    return not text or text.lower() in _UNSEEN


def _from_state_column(table: Table, state: int, count: int | None) -> Iterator[_Count]:
    is_unseen = np.array([_is_unseen(text) for text in table.text(state)], dtype=bool)
    if is_unseen.any():
        rows = ", ".join(map(str, table.rows[is_unseen][:20]))
        message = f"{is_unseen.sum():,} row(s) have no state, and were taken as not inspected: {rows}."
        warn(message, "rows-left-out", place=table.name)
    seen = table.select(~is_unseen)
    yield from zip(np.flatnonzero(~is_unseen).tolist(), seen.text(state), _blocks(seen, count), strict=True)


def _from_column_for_each(table: Table, total: int | None) -> Iterator[_Count]:
    """A column of totals gives the undamaged, as those that are in no other column."""
    columns = _state_columns(table)
    counted = np.zeros(len(table))
    states = [_state(header) for header in columns.values()]
    if sum(is_at_least for _, is_at_least in states) > 1:
        raise InputError(
            f"{table.name}: several columns are of a state or worse, so a block may be in more than one. Count each "
            "block once, under its own state."
        )
    for column, header in columns.items():
        filled = np.flatnonzero(~table.blank(column))
        for row, blocks in zip(filled.tolist(), _blocks(table.select(filled), column), strict=True):
            counted[row] += np.nan if blocks is None else blocks
            yield row, header, blocks
    has_undamaged = (0, False) in states
    if total is None:
        if not has_undamaged:
            message = "No column counts the undamaged blocks, so none was taken to be seen. Add a column DS0."
            warn(message, "data", place=table.name)
        return
    rest = table.values(total, default=None) - counted
    is_wrong = (rest < 0) | (rest % 1 > 0) | (has_undamaged & (rest > 0))
    table.refuse(is_wrong, total, "{} is not the sum of the blocks in the states. Give the number that were seen.")
    yield from ((row, "0", int(rest[row])) for row in np.flatnonzero(rest > 0).tolist())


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
    ids = id_column(table)
    location = table.require(*_LOCATION)
    direction = table.find(*_DIRECTION)
    state = vocabulary.STATE.find(table) if _state_columns(table) else vocabulary.STATE.require(table)
    count = table.find(*_COUNT)
    if count is None:
        count = vocabulary.COUNT.find(table)
    used = [ids, location, direction, count, *(_state_columns(table) if state is None else [state])]
    remedy = "If one counts the blocks, call it count." if count is None else "Remove them, or call them comment."
    warn_unused(table, used, remedy)
    counts = _from_column_for_each(table, count) if state is None else _from_state_column(table, state, count)
    findings = []
    for row, text, blocks in counts:
        place = f"{table.name}, row {table.rows[row]}"
        locations = table.text(location)[row]
        directions = table.text(direction)[row]
        # Parsed here only to refuse a faulty cell early.
        places(locations, MOST_STOREYS, f"{place}, location")
        places(directions or "1", 2, f"{place}, direction")
        damage_state, is_at_least = _state(text)
        findings.append(
            Finding(
                table.text(ids)[row], locations, directions, damage_state, is_at_least, blocks, int(table.rows[row])
            )
        )
    return Inspection(tuple(sorted(findings, key=lambda finding: finding.row)), table.name)
