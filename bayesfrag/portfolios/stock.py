"""A portfolio's buildings and ground motions, checked and matched to the fragilities."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.capacity.groups import HasGroups
from bayesfrag.capacity.units import check_axis, measure_name, stands_for, unit_name
from bayesfrag.damage.demands import Channel, Demands
from bayesfrag.damage.exposure import Exposure
from bayesfrag.errors import InputError, warn
from bayesfrag.formats import vocabulary
from bayesfrag.formats.tables.cells import key as header_key
from bayesfrag.validation import Floats, choice, non_negative

_NO_COUNT = re.compile(r".*(?:id|year|built|code|zip|store?ys|stories|floors)|year.*|lon|lat|index")


def _key(name: object) -> str:
    return "".join(filter(str.isalnum, str(name).casefold()))


def _frame(table: Any, name: str) -> pd.DataFrame:
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.empty or frame.columns.astype(str).has_duplicates:
        raise InputError(f"{name} must be a table with rows, and with no column twice. Give a DataFrame.")
    return frame.reset_index(drop=True).rename(columns=str)


def _paired(given: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """The tables of several measures with their fields in one order, going by the labels of their rows."""
    frames = [table for _, table in given if isinstance(table, pd.DataFrame)]
    rows = frames[0].index
    is_in_order = all(frame.index.equals(rows) for frame in frames)
    lengths_differ = len(set(map(len, frames))) > 1  # which the caller refuses
    if len(frames) < len(given) or is_in_order or lengths_differ:
        return given
    if not all(f.index.is_unique and f.index.isin(rows).all() for f in frames):
        raise InputError(
            "The measures' tables label their rows differently, so the fields cannot be paired. Give each the same "
            "index or, to pair them by position, reset_index(drop=True)."
        )
    return [(name, table.loc[rows]) for name, table in given]


def _noted(table: Any, what: str) -> str | None:
    """The measure or the unit that a table carries in its attrs."""
    return {"measure": measure_name, "unit": unit_name}[what](getattr(table, "attrs", {}).get(what))


def _units_of(
    given: list[tuple[Any, Any]], measures: list[str | None], unit: str | Mapping[str, str] | None
) -> dict[str | None, str | None]:
    """Each measure's unit, as stated or as its table carries it. The two must agree."""
    stated: dict[str | None, str | None]
    if isinstance(unit, Mapping):
        stated = {measure_name(name): own for name, own in unit.items()}
    else:
        stated = dict.fromkeys(measures, unit)
    for name, own in stated.items():
        if name not in measures:
            choice(name, map(str, measures), "Among the units, the measure")
        check_axis(name, own, "The ground motion")
    units = {name: unit_name(stated.get(name)) for name in measures}
    for name, table in given:
        measure = measure_name(name)
        for what, text in (("measure", measure), ("unit", units[measure])):
            if (noted := _noted(table, what)) and text not in (None, noted):
                raise InputError(f"The ground motions say that they are in {noted}, not {text}. Leave the {what} out.")
        units[measure] = units[measure] or _noted(table, "unit")
    return units


@dataclass(frozen=True, eq=False)
class Motions:
    """Ground-motion fields by measure (None where it is not stated), each with a column per site."""

    tables: Mapping[str | None, pd.DataFrame]
    units: Mapping[str | None, str | None]

    @classmethod
    def of(cls, motions: Any, measure: str | None, unit: str | Mapping[str, str] | None) -> "Motions":
        """From one table in `measure`, or from a mapping of measures to tables."""
        several = isinstance(motions, Mapping) and any(isinstance(part, pd.DataFrame) for part in motions.values())
        if several and measure is not None:
            raise InputError("The ground motions are given by measure already. Leave measure= out.")
        given = list(motions.items()) if several else [(measure or _noted(motions, "measure"), motions)]
        given = _paired(given) if several else given
        tables = {measure_name(name): _frame(table, "The ground motions") for name, table in given}
        if len({len(table) for table in tables.values()}) > 1:
            raise InputError("The measures have different numbers of ground-motion fields. Give each the same rows.")
        return cls(tables, _units_of(given, list(tables), unit))

    def measure_for(self, name: str, curve: Fragility) -> str | None:
        """The measure that a class reads."""
        if len(self.tables) == 1:
            return next(iter(self.tables))
        stated = curve.measure or ""
        given = list(map(str, self.tables))
        fitting = [m for m in given if m == stated] or [m for m in given if stands_for(stated, m)]
        if len(fitting) != 1:
            raise InputError(
                f"Class {name} reads {stated or 'no stated measure'}, and the ground motions hold "
                f"{', '.join(given)}. State one of those in its fragility, or add its fields."
            )
        return fitting[0]

    def check_alike(self, measure: str | None, curves: Mapping[str, Fragility]) -> None:
        """Curves that read one table must agree on whatever that table leaves unstated."""
        remedies = {"measure": "Give motions={measure: table, ...}.", "unit": "Give unit=, that of the ground motions."}
        for what, stated in (("measure", measure), ("unit", self.units[measure])):
            found = {getattr(curve, what): name for name, curve in curves.items() if getattr(curve, what)}
            if stated is None and len(found) > 1:
                listed = ", ".join(f"{name} in {value}" for value, name in found.items())
                raise InputError(
                    f"The classes differ in {what} ({listed}), and the ground motions state none. {remedies[what]}"
                )


def _numbers_of_buildings(table: pd.DataFrame, column: str | None) -> Floats:
    numbers = non_negative(table[column], column) if column else np.ones(len(table))
    if (wrong := numbers % 1 != 0).any():
        raise InputError(
            f"Building {wrong.argmax() + 1}: {column!r} is {numbers[wrong][0]:g}. A count of buildings is a whole "
            "number: correct it, or say what each counts as in a column stands_for."
        )
    return numbers


@dataclass(frozen=True, eq=False)
class Stock:
    """`groups` has a row of labels for each row of buildings, and their number as `blocks`."""

    groups: pd.DataFrame
    values: Floats
    notes: tuple[str, ...]
    stands_for: Floats  # the real buildings that each one in a row counts as

    @classmethod
    def of(cls, buildings: Any, dependence: Dependence, *, count: str | None, valued: bool) -> "Stock":
        """Give every column its role, and name those that have none."""
        table = _frame(buildings, "The buildings")
        required = ("class", "site", "value") if valued else ("class", "site")
        needed = [choice(name, table, "Among the buildings, the column") for name in required]
        levels = {part.strip().casefold() for level in dependence.levels for part in level.split("+")}
        weights = non_negative(table.pop("stands_for"), "stands_for") if "stands_for" in table else np.ones(len(table))
        others = [name for name in table if name not in needed and name.casefold() not in levels]
        column = _count_column(table, others, count)
        numbers = _numbers_of_buildings(table, column)
        unused = [name for name in others if name != column]
        if column is None:
            _warn_of_counts(table[unused])
        labels = table.drop(columns=["value", column, *unused], errors="ignore")
        groups = labels.astype(str).where(labels.notna(), "")
        groups = groups.assign(component=groups["class"], blocks=numbers.astype(np.int64))
        notes = [f"{numbers @ weights:,.0f} buildings" + (f", counted by {column!r}." if column else ", one a row.")]
        if unused:
            notes.append(f"Unused columns: {', '.join(unused)}.")
        values = non_negative(table["value"], "value") * weights if valued else np.zeros(len(table))
        return cls(groups, values, tuple(notes), weights)

    def exposed(
        self, fragilities: Mapping[str, FragilityLike] | HasGroups, motions: Motions
    ) -> tuple[Exposure, Demands]:
        """Each row's curve and ground motion, in one measure and unit."""
        of_type, classes = pd.factorize(self.groups["class"])
        named = _by_class(fragilities, list(classes))
        curves = {
            name: as_fragility(named[choice(name, named, "Among the fragilities, the class")], f"Class {name}")
            for name in classes
        }
        reads = {name: motions.measure_for(name, curve) for name, curve in curves.items()}
        channels: list[Channel] = []
        units: list[str | None] = []
        reading = np.zeros(len(self.groups), dtype=np.int64)
        for measure, table in motions.tables.items():
            own = {name: curves[name] for name in curves if reads[name] == measure}
            unit = motions.units[measure]
            motions.check_alike(measure, own)
            for name, curve in own.items():
                curves[name] = curve.matched(measure, unit, what=f"Class {name}", other="the ground motions")
            mine = self.groups["class"].isin(list(own)).to_numpy()
            reading[mine] = len(channels) + self._sites(table, mine)
            channels += [Channel(measure or "", i, 1) for i in range(table.shape[1])]
            units += [unit] * table.shape[1]
        fields = np.hstack([non_negative(table, "motions") for table in motions.tables.values()])
        columns = np.arange(len(channels))[:, None]
        factors = np.ones((len(channels), 1))
        exposure = Exposure(self.groups, curves, of_type, reading, columns, factors)
        return exposure, Demands(tuple(channels), tuple(units), fields)

    def _sites(self, table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
        """The column of `table` that holds the site of each of these rows of buildings."""
        sites = self.groups["site"][rows]
        columns = table.columns.get_indexer(sites)
        if (columns < 0).any():
            row = sites.index[columns.argmin()]
            choice(sites[row], table.columns, f"Building {row + 1}: among the ground motions, the site")
        return columns


def _by_class(fragilities: Mapping[str, FragilityLike] | HasGroups, classes: list[str]) -> dict[str, FragilityLike]:
    """The curves by the name of their class. A fit with no groups serves buildings of one class."""
    if isinstance(fragilities, Mapping):
        return {str(name): curves for name, curves in fragilities.items()}
    if isinstance(fragilities, HasGroups) and fragilities.grouping:
        return dict(fragilities.fragilities)
    if isinstance(fragilities, HasGroups) and len(classes) == 1:
        return dict(zip(classes, fragilities.fragilities.values(), strict=True))
    raise InputError("A portfolio takes a fragility for each class. Give a mapping, as in {'brick': curve}.")


def _count_column(table: pd.DataFrame, candidates: list[str], stated: str | None) -> str | None:
    if stated is not None:
        return choice(stated, table, "Among the buildings, the column")
    keys = {name: header_key(name) for name in candidates}
    plain = [name for name, key in keys.items() if key in ("number", "num", "n")]
    found = ["count"] if "count" in table else plain or vocabulary.BUILDING_COUNT.among(keys)
    if len(found) > 1:
        raise InputError(f"The columns {', '.join(found)} could each count the buildings. Name one with count=.")
    rivals = [name for name, key in keys.items() if name not in found and vocabulary.BUILDING_COUNT.fullmatch(key)]
    if found and rivals:
        warn(
            f"The columns {', '.join([*found, *rivals])} could each count the buildings, and {found[0]!r} was taken. "
            "Name one with count=.",
            "unused-column",
        )
    return found[0] if found else None


def _warn_of_counts(unused: pd.DataFrame) -> None:
    for name, cells in unused.items():
        numbers = pd.to_numeric(cells, errors="coerce")
        could_be_counts = (numbers % 1 == 0).all() and numbers.min() >= 0 and numbers.max() > 1
        if could_be_counts and not _NO_COUNT.fullmatch(_key(name)):
            warn(
                f"The column {name!r} holds whole numbers and is not used, so each row counts as one building. "
                f"If it gives their number, pass count={name!r}; if not, drop it.",
                "unused-column",
            )
