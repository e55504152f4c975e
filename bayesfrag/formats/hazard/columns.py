"""The columns of a hazard table: their roles, and what the labels among them say of each row."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import known_measure, measure_name, unit_name
from bayesfrag.formats import vocabulary
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.columns import Texts
from bayesfrag.formats.tables.table import Table
from bayesfrag.validation import Floats

Roles = dict[str, int]
_NAMES = {
    "level": (
        r"levels?|imls?|im|intensity(?:_level|_measure_level)?|x|ground_motion|"
        rf"{vocabulary.SPECTRAL_ACCELERATION.pattern}|acceleration|velocity"
    ),
    "rate": r"(?:mean_)?(?:annual_)?(?:exceedance_)?(?:rate|frequency)(?:_of_exceed[ae]nce)?|lambda|λ|m?afe|maf",
    "return_period": r"return_period(?:_years?|_yrs?)?|rp|mri",
    "probability": (
        r"(?:annual_)?(?:exceedance_)?(?:probability|prob|a?poe|pe|"
        r"p)(?:_of_exceed[ae]nce)?(?:_?(?:in_)?[0-9]+_?(?:years?|yrs?|y)?)?"
    ),
    "years": r"years|investigation_time|time",
    "site": rf"{vocabulary.SITE.pattern}|name|city|location|branch|curve",
    "imt": vocabulary.MEASURE.pattern,
    "period": r"(?:spectral_|vibration_|sa_)?periods?(?:_s|_sec)?|t(?:_s|_sec)?",
    "lon": vocabulary.LONGITUDE.pattern,
    "lat": vocabulary.LATITUDE.pattern,
    "depth": r"depth",
    "vs30": r"vs_?30|site_class",
    "statistic": r"statistic|stat|agg",
    "weight": r"weight",
    "unit": vocabulary.UNIT.pattern,
}
_CONCEPTS = {
    "imt": vocabulary.MEASURE,
    "lon": vocabulary.LONGITUDE,
    "lat": vocabulary.LATITUDE,
    "unit": vocabulary.UNIT,
}
LABELS = ("site", "imt", "period", "lon", "lat", "depth", "vs30", "statistic", "weight", "unit")
_PERIOD = re.compile(r"(?i)(?:t ?= ?)?(-?[0-9.,]+) ?(?:s|sec|seconds?)?(?: spectral acceleration| sa)?")


def role_of(header: str) -> str | None:
    """What a column of this name holds."""
    name = cells.split_header(header).name
    found = next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, cells.key(name))), None)
    return found or ("level" if known_measure(name) else None)


def header_score(text: str) -> int:
    """How many known names a cell counts as, in the search for the header.

    A row with numbers needs two to be a header. That of a wide table may have only one label beside its levels, so a
    site, a measure or a period counts twice.
    """
    is_unsplit_line = len(re.findall(r"[,;\t|] ?[0-9.]", text)) > 2
    role = None if is_unsplit_line else role_of(text)
    return 2 if role in ("site", "imt", "period") else int(role is not None)


def find_roles(table: Table, columns: list[int]) -> Roles:
    """The one column, among these, that has each role."""
    found: dict[str, list[int]] = {}
    for i in columns:
        if role := role_of(table.headers[i]):
            found.setdefault(role, []).append(i)
    found |= {role: concept.columns(table, found[role]) for role, concept in _CONCEPTS.items() if role in found}
    if "site" in found:  # a bare number yields to any other name for the site
        found["site"] = [i for i in found["site"] if table.key(i) != "sid"] or found["site"]
    return {role: table.only(columns, f"the {role}", "Keep one.") for role, columns in found.items()}


def measure_at(text: str) -> str | None:
    """The measure that a name or a period in seconds stands for. By custom, 0 is PGA and -1 is PGV."""
    if (match := _PERIOD.fullmatch(text)) and (number := cells.number(match[1])):
        period = number.with_comma if number.with_point is None or "," in text else number.with_point
        return "PGV" if period == -1 else measure_name(f"SA({period})")
    return measure_name(text)


@dataclass(frozen=True, eq=False)
class Labels:
    """Each row's site, measure, unit and weight. If some rows hold the statistic "mean", `table` has only those."""

    table: Table
    sites: Texts
    measures: Texts
    units: Texts
    weights: Floats | None

    @classmethod
    def of(cls, table: Table, roles: Roles) -> "Labels":
        """Read the label columns."""
        statistics = np.array([text.lower() for text in table.text(roles.get("statistic"))], dtype=object)
        means = statistics == "mean"
        table = table.select(means) if means.any() else table
        sites = _places(table, roles)
        for role in ("vs30", "statistic"):
            if role in roles:
                name = f"{table.headers[roles[role]]} " if role == "vs30" else ""
                sites = sites + f", {name}" + table.text(roles[role])
        units = np.array([unit_name(text) for text in table.text(roles.get("unit"))], dtype=object)
        weights = table.values(roles["weight"], default=None) if "weight" in roles else None
        return cls(table, sites, _measures(table, roles), units, weights)


def _places(table: Table, roles: Roles) -> Texts:
    if "site" in roles:
        table.refuse(table.text(roles["site"]) == "", roles["site"], "the site is blank. Name it in every row.")
        return table.text(roles["site"])
    if axes := [table.values(roles[role], default=None) for role in ("lon", "lat") if role in roles]:
        return np.array([" ".join(f"{x:.10g}" for x in place) for place in zip(*axes, strict=True)], dtype=object)
    return np.full(len(table), "1", dtype=object)


def _measures(table: Table, roles: Roles) -> Texts:
    """From `imt`, from `period`, or from both, where the period says which SA is meant."""
    stated = []
    for role in ("imt", "period"):
        if role in roles:
            codes, typed = pd.factorize(table.text(roles[role]))
            stated.append(np.array([measure_at(text) or "" for text in typed], dtype=object)[codes])
    if not stated:
        return np.full(len(table), None, dtype=object)
    by_name, by_period = stated[0], stated[-1]  # the same, if the table has only one of the two columns
    measures = np.where((by_name == "SA") & (by_period != ""), by_period, by_name)
    table.refuse(measures == "", roles.get("imt", roles.get("period")), "the measure is blank. Name it in every row.")
    return measures
