"""The assets of an OpenQuake exposure model: inline in its XML, or in one or more CSV files."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from bayesfrag.display import listing
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.openquake.document import read_xml
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.files import first_character
from bayesfrag.formats.tables.reading import Source, is_path, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.vocabulary import BUILDING_CLASS, BUILDING_COUNT, LATITUDE, LONGITUDE
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats, choice

COST_TYPES = ("aggregated", "per_asset", "per_area")
PERIODS = ("day", "night", "transit")
_NUMBER = ("number", "buildings", "value_number")
_NO_TAG = "?"  # as OpenQuake labels an asset that lacks a tag


def field_name(text: str) -> str:
    """OpenQuake's plain name for a field: value-structural and COST_STRUCTURAL_USD are both "structural"."""
    key = re.sub(r"^cost_(.+)_usd$", r"\1", cells.key(text))
    return re.sub(r"^(value|occupants)_|_(value|occupants)$", "", key)


def _is_known_header(text: str) -> bool:
    key = cells.key(text)
    concepts = (BUILDING_CLASS, BUILDING_COUNT, LONGITUDE, LATITUDE)
    return key in ("id", *_NUMBER) or any(concept.fullmatch(key) for concept in concepts)


@dataclass(frozen=True, eq=False)
class Assets:
    """One table of assets, with the `cost_types` that its XML states: for each cost, and for the area."""

    table: Table
    cost_types: Mapping[str, str] = field(default_factory=dict)

    def column(self, name: str) -> int | None:
        """The column of one of OpenQuake's fields, under its plain name or else under any other."""
        if (plain := self.table.find(name)) is not None:
            return plain
        found = [i for i in range(len(self.table.headers)) if field_name(self.table.key(i)) == name]
        return self.table.only(found, f"the field {name}", "Keep one.") if found else None

    def required(self, name: str, purpose: str) -> int:
        """The column of a field that a `purpose` cannot do without."""
        if (column := self.column(name)) is None:
            raise InputError(f"{self.table.name} has no column {name}, which {purpose} needs. Add it to the exposure.")
        return column

    def amounts(self, column: int) -> Floats:
        """A column of values, areas or people, as stated."""
        values = self.table.values(column, default=None)
        self.table.refuse(~(values >= 0) | np.isinf(values), column, "the value is {}. Give zero or more.")
        return values

    @cached_property
    def taxonomy_column(self) -> int:
        """The column that names each asset's taxonomy."""
        column = BUILDING_CLASS.require(self.table)
        self.table.refuse(self.table.text(column) == "", column, "the taxonomy is blank. Name it.")
        return column

    @cached_property
    def number_column(self) -> int | None:
        """The column of the number of buildings: under one of OpenQuake's names, or else any other."""
        table = self.table
        if (column := table.find(*_NUMBER)) is not None:
            return column
        column = BUILDING_COUNT.find(table, filter(table.is_numeric, range(len(table.headers))))
        if column is not None and "dwellings" in table.key(column):
            warn(
                f"{table.headers[column]!r} was taken as the number of buildings in each row. If it counts the "
                "dwellings within a building, add a column 'number'.",
                DataWarning,
                place=table.name,
            )
        return column

    @cached_property
    def numbers(self) -> Floats:
        """The number of buildings in each row, which need not be whole."""
        if self.number_column is None:
            return np.ones(len(self.table))
        numbers = self.table.values(self.number_column, default=None)
        is_wrong = ~(numbers >= 0) | np.isinf(numbers)
        self.table.refuse(is_wrong, self.number_column, "{} is no number of buildings. Give zero or more.")
        return numbers

    def labels(self, *used: int | None) -> pd.DataFrame:
        """The columns other than the position, the taxonomy, the number of buildings and those `used`, as text."""
        table = self.table
        taken = {LONGITUDE.require(table), LATITUDE.require(table), self.taxonomy_column, self.number_column, *used}
        texts = {name: table.text(i) for i, name in enumerate(table.headers) if i not in taken}
        return pd.DataFrame(texts, range(len(table)))

    def per_building(self, totals: Floats, what: str) -> Floats:
        """Each row's total, shared among its buildings."""
        is_empty = self.numbers == 0
        if (lost := is_empty & (totals > 0)).any():
            warn(
                f"{lost.sum():,} row(s) have {what} but no buildings, and add nothing to any result. Check their "
                "number of buildings.",
                "rows-left-out",
                place=f"{self.table.name}, row {self.table.rows[lost.argmax()]}",
            )
        return np.where(is_empty, 0.0, totals / np.where(is_empty, 1.0, self.numbers))

    def value_of_one(self, column: int, given_type: str | None = None) -> Floats:
        """The value of one building in each row, from a column of costs."""
        cost_type = self._cost_type(column, given_type)
        values = self.amounts(column)
        if cost_type == "per_area":
            values = values * self.amounts(self.required("area", "a cost per area"))
            if "area" not in self.cost_types and (self.numbers != 1).any():
                raise InputError(
                    "A cost per area needs to know if the area is one building's or the row's. Give the exposure's "
                    "XML, with an <area> whose type is aggregated or per_asset."
                )
            cost_type = choice(self.cost_types.get("area", "aggregated"), COST_TYPES[:2], "The type of the area")
        return values if cost_type == "per_asset" else self.per_building(values, "a value")

    def _cost_type(self, column: int, given: str | None) -> str:
        key = self.table.key(column)
        stated = self.cost_types.get(key) or self.cost_types.get(field_name(key))
        if stated and given not in (None, stated):
            raise InputError(f"The exposure states that its cost is {stated}, not {given}. Leave cost_type out.")
        if not (stated or given) and (self.numbers != 1).any():
            warn(
                f"{self.table.name}: {self.table.headers[column]!r} was taken as the value of all the buildings in a "
                "row. Give an exposure's XML that states its costType, or say so with cost_type='aggregated' (or "
                "'per_asset').",
                DataWarning,
                fixes=[Fix(keywords={"cost_type": kind}) for kind in ("aggregated", "per_asset")],
            )
        return choice(stated or given or "aggregated", COST_TYPES, "The cost type")

    def occupants(self, period: str, purpose: str) -> Floats:
        """The people in each row at a time of day. "avg" is the mean over the periods that the exposure has."""
        if period != "avg" or self.column(period) is not None:
            return self.amounts(self.required(period, purpose))
        columns = [column for name in PERIODS if (column := self.column(name)) is not None]
        return np.mean([self.amounts(column) for column in columns or [self.required("night", purpose)]], axis=0)


def _inline_row(asset: Element) -> dict[str, str]:
    row = dict(asset.attrib)
    for location in asset.iter("location"):
        row |= location.attrib
    row |= {cost.get("type", ""): cost.get("value", "") for cost in asset.iter("cost")}
    row |= {each.get("period", ""): each.get("occupants", "") for each in asset.iter("occupancy")}
    for tags in asset.iter("tags"):
        row |= tags.attrib
    return {"number": "1"} | row


def _inline_table(root: Element, name: str) -> Table:
    rows = pd.DataFrame(map(_inline_row, root.iter("asset")), dtype=object)
    for tag in (root.findtext(".//tagNames") or "").split():
        rows[tag] = rows[tag].fillna(_NO_TAG) if tag in rows else _NO_TAG
    table = read_table(rows, _is_known_header)
    return replace(table, name=f"{name}, <assets>", rows=np.arange(1, len(table) + 1))


def _with_mapped_fields(table: Table, mapped: Mapping[str, str], exposure: str) -> Table:
    """The table with each mapped column under OpenQuake's name, in place of any other column of that name."""
    sources = {}
    for name, header in mapped.items():
        if not table.matching(header):
            raise InputError(
                f"{exposure} maps the field {name} to the column {header!r}, which {table.name} does not have. Correct "
                "<exposureFields>, or add the column."
            )
        sources[name] = table.named(header)
    others = [
        (header, i)
        for i, header in enumerate(table.headers)
        if i not in sources.values() and field_name(table.key(i)) not in sources
    ]
    headers, columns = zip(*sources.items(), *others, strict=True)
    units = [table.units[i] for i in columns]
    return replace(table, headers=list(headers), units=units, columns=[table.columns[i] for i in columns])


def _check_ids(tables: list[Table], *, strictly: bool) -> None:
    """An ID that stands twice is most likely an asset that is counted twice."""
    seen = pd.Index([], dtype=object)
    for table in tables:
        if (column := table.find("id")) is None:
            continue
        ids = pd.Index(table.text(column), dtype=object)
        is_repeat = (ids.duplicated() | ids.isin(seen)) & (ids != "")
        if is_repeat.any():
            row = int(is_repeat.argmax())
            fault = table.fault(row, column, f"the ID {ids[row]!r} occurs twice. Keep one row, or give each its own.")
            if strictly:
                raise fault
            warn(str(fault), "counted-twice")
        seen = seen.append(ids)


def _check_same_fields(tables: list[Table]) -> None:
    """A field that only some files have would be taken at its default in the others."""
    fields = [{field_name(table.key(i)) for i in range(len(table.headers))} for table in tables]
    for table, own in zip(tables, fields, strict=True):
        if lacking := sorted(set().union(*fields) - own):
            raise InputError(
                f"{table.name} lacks the column(s) {listing(lacking)}, which another file of the exposure has. Give "
                "all its files the same columns."
            )


def read_assets(exposure: Source) -> list[Assets]:
    """The tables of assets in an exposure's XML or in the files that it names; or a table that is given alone."""
    if not is_path(exposure) or first_character(exposure) != "<":
        table = read_table(exposure, _is_known_header)
        _check_ids([table], strictly=False)
        return [Assets(table)]
    name = os.fspath(exposure)
    root = read_xml(exposure)
    mapped = {
        field_name("_".join(filter(None, (each.get("type"), each.get("oq"))))): each.get("input", "")
        for each in root.iter("field")
    }

    def is_header(text: str) -> bool:
        return text in mapped.values() or _is_known_header(text)

    if root.find(".//asset") is not None:
        tables = [_inline_table(root, name)]
    else:
        files = (root.findtext(".//assets") or "").split()
        tables = [read_table(Path(exposure).parent / file, is_header) for file in files]
    if not tables:
        raise InputError(f"{name} has no assets. List them under <assets>, or name their CSV files there.")
    tables = [_with_mapped_fields(table, mapped, name) for table in tables]
    _check_same_fields(tables)
    _check_ids(tables, strictly=True)
    cost_types = {cells.key(cost.get("name", "")): cost.get("type", "") for cost in root.iter("costType")}
    if (area := root.find(".//area")) is not None:
        cost_types["area"] = area.get("type", "")
    return [Assets(table, cost_types) for table in tables]
