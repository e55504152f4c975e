"""How people head the columns that several readers know. Each concept's spellings stand here once.

A reader decides what to do with a concept, and keeps the names whose meaning depends on the file: `x` is a position in
a survey and an intensity in a hazard table, and `number` counts buildings only in an exposure.
"""

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

from bayesfrag.evidence.records import RECORD_HEADER
from bayesfrag.formats.tables.table import Table

_Column = TypeVar("_Column")


class Concept:
    """Patterns for the keys of headers, the plainest first. A column of an earlier pattern wins over a later one."""

    def __init__(self, name: str, *spellings: str) -> None:
        self.name = name
        self.spellings = spellings
        self.pattern = "|".join(spellings)

    def fullmatch(self, key: str) -> bool:
        """Whether a header's key is one of the spellings."""
        return bool(re.fullmatch(self.pattern, key))

    def among(self, keys: Mapping[_Column, str]) -> list[_Column]:
        """The columns whose keys have the plainest spelling that is there."""
        for spelling in self.spellings:
            if found := [column for column, key in keys.items() if re.fullmatch(spelling, key)]:
                return found
        return []

    def columns(self, table: Table, candidates: Iterable[int] | None = None) -> list[int]:
        """The same, of a table's columns or of some of them."""
        return self.among({i: table.key(i) for i in (range(len(table.headers)) if candidates is None else candidates)})

    def find(self, table: Table, candidates: Iterable[int] | None = None) -> int | None:
        """The one column of this concept, if any."""
        found = self.columns(table, candidates)
        return table.only(found, f"the {self.name}", "Rename or remove one.") if found else None

    def require(self, table: Table) -> int:
        """The one column of this concept."""
        column = self.find(table)
        return table.require(self.name) if column is None else column


TAG = r"(?:_?(?:id|name|no|number))?"  # as in record_id
NUMBER_OF = r"(?:(?:n|no|num|number)_?(?:of_)?)"
_ANY_NUMBER_OF = r"(?:(?:n|no|nr|nb|num|number|count|quantity|qty|total)_?(?:of_?)?)"
_BUILDINGS = r"(?:buildings?|bldgs?|structures?|assets?)"

LONGITUDE = Concept("lon", r"lon|longitude", r"long", r"(?:lon|long|lng|longitude)(?:_deg|_dd)?")
LATITUDE = Concept("lat", r"lat|latitude", r"(?:lat|latitude)(?:_deg|_dd)")
EASTING = Concept("x", r"(?:x|east|easting)(?:_km|_m)?")
NORTHING = Concept("y", r"(?:y|north|northing)(?:_km|_m)?")
SITE = Concept("site_id", r"custom_site_id", r"site_id", r"sid", r"sites?(?:_id|_name)?")

BUILDING_COUNT = Concept(
    "count",
    rf"{NUMBER_OF}?(?:buildings|bldgs?|structures)|building_count",
    rf"{NUMBER_OF}?(?:houses|dwellings)|counts?|qty|quantity|anzahl|nombre|cantidad|quantit[àé]|aantal|adet|数量|棟数",
    rf"assets|{_ANY_NUMBER_OF}{_BUILDINGS}|{_BUILDINGS}_?count",
)
_OTHER_UNITS = (
    rf"{NUMBER_OF}?(?:bridges|components|items|pieces|elements|samples|cases|observations|obs|walls|joints|tanks|runs|"
    r"motions)|(?:unit|specimen)_count|freq|how_many"
)
# How many like units of any kind a row stands for. Beside buildings, a number of components may be the one meant.
COUNT = Concept("count", "|".join([*BUILDING_COUNT.spellings[:2], _OTHER_UNITS]), BUILDING_COUNT.spellings[2])

BUILDING_CLASS = Concept(
    "taxonomy", r"taxonomy", r"(?:building_|bldg_)?(?:class|taxonomy|typology)", r"(?:building_|bldg_)?type"
)
STATE = Concept("state", r"(?:damage_?|limit_?)?state|ds|(?:ds|state|damage_state|limit_state)_(?:number|no|id)")
RECORD = Concept("record", RECORD_HEADER)

SPECTRAL_ACCELERATION = Concept("sa", r"sa_?(?:t|avg)?[0-9_p]*s?")
MEASURE = Concept(
    "measure", r"measure|imt", r"(?:edp|demand)_(?:metric|measure|type)", r"imts|im_type|intensity_measure(?:_type)?"
)
UNIT = Concept("unit", r"units?", r"(?:edp|demand|capacity|im)_units?")
REMARK = Concept("comment", r"comments?|notes?|description|remarks?")
