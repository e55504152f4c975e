"""Distributions in pelicun's tables: the columns Family, Theta_0, Theta_1, TruncateLower and TruncateUpper."""

from collections.abc import Mapping

import numpy as np

from bayesfrag.capacity.laws import Law
from bayesfrag.errors import InputError
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.table import Table
from bayesfrag.validation import Floats

PARAMETERS = ("family", "theta0", "theta1", "truncatelower", "truncateupper")
_FAMILIES = dict.fromkeys((*cells.MISSING, "deterministic"), "") | {"normal_cov": "normal"}
_FAMILIES |= {name: name for name in ("lognormal", "normal", "normal_std", "uniform", "weibull", "multilinear_cdf")}


def listed(table: Table, row: int, column: int, text: str, separator: str) -> tuple[float, ...]:
    """The numbers in a cell, or in a part of it."""
    try:
        values = tuple(map(float, text.split(separator)))
    except ValueError:
        numbers = [cells.number(part.strip()) for part in text.split(separator)]
        values = tuple(np.nan if n is None else n.with_point or n.with_comma or 0.0 for n in numbers)
    if not -np.inf < sum(values) < np.inf:
        raise table.fault(row, column, f"{text[:60]!r} is not a list of numbers. Correct it.")
    return values


def two_lists(table: Table, row: int, column: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The lists of one length on each side of a bar, as in 16536,10176|5,20."""
    text = table.columns[column][row]
    left, _, right = text.partition("|")
    if left.count(",") != right.count(",") or not right:
        raise table.fault(row, column, f"{text[:60]!r} needs as many numbers on each side of a bar, as in 9,7|5,20.")
    while "," in left and left.rpartition(",")[2].strip().lower() == "nan":  # some of Hazus's flood functions end early
        left, right = left.rpartition(",")[0], right.rpartition(",")[0]
    return listed(table, row, column, left, ","), listed(table, row, column, right, ",")


def find_parameters(table: Table) -> dict[str, int]:
    """The parameters' columns in a table that has one distribution in a row."""
    spellings = {"theta0": ("theta_0", "quantity"), "theta1": ("theta_1",)}
    spellings |= {"truncatelower": ("truncate_lower",), "truncateupper": ("truncate_upper",)}
    found = {name: table.find(*spellings.get(name, ()), name) for name in PARAMETERS}
    table.require("theta_0", "theta0", "quantity")
    return {name: column for name, column in found.items() if column is not None}


class DistributionColumns:
    """One set of those columns. `first` is NaN where Theta_0 is blank or holds lists."""

    def __init__(self, table: Table, columns: Mapping[str, int]) -> None:
        self._table = table
        self.columns = columns
        self.blank = table.blank(columns["theta0"])
        self.has_lists = np.array(["|" in text for text in table.text(columns["theta0"])], dtype=bool)
        self.first: Floats = np.full(len(table), np.nan)
        if (plain := ~self.has_lists & ~self.blank).any():
            self.first[plain] = table.select(plain).values(columns["theta0"])
        self.second = table.values(columns.get("theta1"))

    def family(self, row: int, allowed: tuple[str, ...] | None = None) -> str:
        """A row's family: "" where it has none, and "normal" for a normal by its coefficient of variation."""
        text = self._table.columns[self.columns["family"]][row] if "family" in self.columns else ""
        known = allowed or tuple(filter(None, dict.fromkeys(_FAMILIES.values())))
        family = _FAMILIES.get(text.lower())
        if family is None or family not in ("", *known):  # no near name is suggested: its Theta_1 would differ
            remedy = f"Restate it as one of: {', '.join(known)}."
            raise self._table.fault(row, self.columns["family"], f"the family {text!r} is not supported. {remedy}")
        if not family and self.second[row] > 0:
            cause = "there is a dispersion but no family. Give one, such as lognormal, or empty the cell."
            raise self._table.fault(row, self.columns["theta1"], cause)
        return family

    def bounds(self, row: int) -> tuple[float, float]:
        """A row's truncation; infinite where there is none."""
        table = self._table
        ends = []
        for name, unbounded in (("truncatelower", -np.inf), ("truncateupper", np.inf)):
            column = self.columns.get(name)
            given = column is not None and table.columns[column][row].lower() not in cells.MISSING
            ends.append(float(table.select([row]).values(column)[0]) if given else unbounded)
        return ends[0], ends[1]

    def law(self, row: int, *, least: float = -np.inf) -> Law:
        """A row's distribution, truncated at `least` or above. One with no dispersion is a constant."""
        family = self.family(row)
        lower, upper = self.bounds(row)
        first, second = float(self.first[row]), float(self.second[row])
        lists = two_lists(self._table, row, self.columns["theta0"]) if family == "multilinear_cdf" else None
        try:
            if lists:
                return Law("multilinear", *lists, lower, upper)
            if family == "normal":
                second *= abs(first)  # from a coefficient of variation to a standard deviation
            has_no_spread = second == first if family == "uniform" else second == 0
            if not family or has_no_spread:
                return Law("deterministic", first, 0.0, lower, upper)
            return Law(family.removesuffix("_std"), first, second, max(lower, least), upper)
        except InputError as error:
            raise self._table.fault(row, None, str(error)) from None
