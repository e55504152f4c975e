"""Read safety classes: the atc138 package's, or the user's."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

import pandas as pd

from bayesfrag.errors import import_extra, warn
from bayesfrag.formats.pelicun.library import id_column
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.unused import warn_unused
from bayesfrag.risk.consequences.tags import Safety

_MEASURED = ("sf", "lf", "each")  # any other unit, such as tons of cooling, is counted by the piece


def atc138_id(component: str) -> str:
    """B.10.31.001 as atc138 writes it: B1031.001."""
    return re.sub(r"^([A-F])\.([0-9]{2})\.([0-9]{2})\.", r"\1\2\3.", component)


@cache
def _atc138_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    folder = Path(import_extra("atc138", "recovery").__path__[0]) / "data"
    components = pd.read_csv(folder / "component_attributes.csv", encoding_errors="replace").set_index("fragility_id")
    return components, pd.read_csv(folder / "damage_state_attribute_mapping.csv", encoding_errors="replace")


@cache
def atc138_states(component: str) -> pd.DataFrame:
    """A component's damage states in atc138, in order; none if it has no such component."""
    name = atc138_id(component)
    _, all_states = _atc138_tables()
    applies = [re.search(pattern, name) is not None for pattern in all_states["fragility_id_regex"]]
    states = all_states[applies]
    states = states.assign(sub_ds_index=pd.to_numeric(states["sub_ds_index"], errors="coerce").fillna(1).astype(int))
    return states.drop_duplicates(["ds_index", "sub_ds_index"]).sort_values(["ds_index", "sub_ds_index"])


class _Atc138(Mapping[str, Safety]):
    """Looked up on demand: matching every pattern to all 764 components takes seconds."""

    def __init__(self, own: dict[str, Safety]) -> None:
        self._own = own
        self._components, _ = _atc138_tables()

    def __getitem__(self, name: str) -> Safety:
        if name in self._own:
            return self._own[name]
        row = self._components.loc[atc138_id(name)]
        systems = dict.fromkeys(str(int(s)) for s in (row["structural_system"], row["structural_system_alt"]) if s > 0)
        classes = tuple(atc138_states(name)["safety_class"].fillna(0).astype(int).tolist())
        series = f"{row['structural_series_id']:g}"
        if row["unit"] not in _MEASURED:
            return Safety(classes, tuple(systems), series)
        return Safety(classes, tuple(systems), series, size=float(row["unit_qty"]), quantity_unit=row["unit"])

    def __iter__(self) -> Iterator[str]:
        dotted = (f"{name[0]}.{name[1:3]}.{name[3:]}" for name in self._components.index)
        return iter(dict.fromkeys([*dotted, *self._own]))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _read_own(source: Source) -> dict[str, Safety]:
    table = read_table(source, lambda text: cells.key(text) in ("id", "classes", "system", "series"))
    ids = id_column(table)
    classes = table.require("classes")
    systems = table.require("system")
    series = table.find("series")
    warn_unused(table, [ids, classes, systems, series], "The columns are ID, Classes, System and Series.")
    rows: dict[str, Safety] = {}
    columns = (table.text(column) for column in (ids, classes, systems, series))
    for i, (name, its_classes, its_systems, its_series) in enumerate(zip(*columns, strict=True)):
        if not re.fullmatch(r"[0-4]( ?\| ?[0-4])*", its_classes):
            message = f"{its_classes!r} is not understood. Give a class from 0 to 4 per state, as in 0 | 1 | 3."
            raise table.fault(i, classes, message)
        members = tuple(filter(None, map(str.strip, its_systems.split("|"))))
        safety = Safety(tuple(map(int, its_classes.split("|"))), members, its_series or "1")
        if rows.get(name, safety) != safety:
            message = f"{name!r} has a row already, and this one was used in its place. Keep one."
            warn(message, "rows-left-out", place=f"{table.name}, row {table.rows[i]}")
        rows[name] = safety
    return rows


def read_safety_classes(*sources: Source) -> Mapping[str, Safety]:
    """Safety classes by component, for `red_tags`.

    Args:
        *sources: Tables, or "atc138" (the default) for that package's; yours win. Your table has `ID`, `Classes` (one
            per damage state from 0 to 4, as in "0 | 1 | 3"), `System` (one or more, as in "frame | dual"; blank for
            none) and, optionally, `Series`.

    Returns:
        The classes, systems and series of each ID.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.formats.read_safety_classes("data/demo/safety.csv")["frame"].systems
        ('moment frame',)
    """
    own: dict[str, Safety] = {}
    tables = [source for source in sources if not (isinstance(source, str) and source.lower() == "atc138")]
    for source in tables:
        own |= _read_own(source)
    return own if sources and len(tables) == len(sources) else _Atc138(own)
