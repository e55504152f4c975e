"""Read hazard curves: USGS CSV and JSON, OpenQuake CSV, and plain tables."""

import json
import os
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import known_measure, measure_name, unit_name, usual_unit
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.files import decode, first_character, read_bytes
from bayesfrag.formats.tables.reading import Source, is_path, read_table
from bayesfrag.formats.tables.table import Table
from bayesfrag.risk.hazard import Curve, Hazard, rate_from_probability
from bayesfrag.validation import Floats, choice

_NAMES = {
    "level": (
        r"levels?|imls?|im|intensity(?:_level|_measure_level)?|x|ground_motion|"
        r"sa_?(?:t|avg)?[0-9_p]*s?|acceleration"
    ),
    "rate": r"(?:mean_)?(?:annual_)?(?:exceedance_)?(?:rate|frequency)(?:_of_exceed[ae]nce)?|lambda|λ|m?afe|maf",
    "period": r"return_period(?:_years?|_yrs?)?|rp|mri",
    "probability": (
        r"(?:annual_)?(?:exceedance_)?(?:probability|prob|poe|pe|"
        r"p)(?:_of_exceed[ae]nce)?(?:_?(?:in_)?[0-9]+_?(?:years?|yrs?|y)?)?"
    ),
    "years": r"years|investigation_time|time",
    "site": r"site(?:_id|_name)?|name|custom_site_id|city|location|branch|curve",
    "imt": r"imt|measure|intensity_measure",
    "lon": r"lon(?:gitude)?",
    "lat": r"lat(?:itude)?",
    "weight": r"weight",
    "unit": r"units?",
}


def _role(header: str) -> str | None:
    name = cells.split_header(header)[0]
    found = next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, cells.key(name))), None)
    return found or ("level" if known_measure(name) else None)


def read_hazard(
    source: Source,
    *,
    imt: str | None = None,
    unit: str | None = None,
    years: float | None = None,
    sheet: str | None = None,
) -> Hazard:
    """Hazard curves from a USGS CSV or JSON file, an OpenQuake CSV file, or a plain table or DataFrame.

    A plain table has an intensity with a `rate`, a `return_period` or a `probability` in `years`, and may have
    `site` and `imt`; with a `weight`, its curves are a family for one site. `imt` picks a measure where there
    are several, and otherwise states it, as `unit` does the unit.
    """
    if is_path(source) and first_character(source) == "{":
        name, hazard = os.fspath(source), _from_json(os.fspath(source), imt)
    else:
        table = read_table(source, lambda text: bool(_role(text)), sheet=sheet)
        found: dict[str, list[int]] = {}
        for i, header in enumerate(table.headers):
            found.setdefault(_role(header) or "", []).append(i)
        roles = {role: table.only(columns, f"the {role}", "Keep one.") for role, columns in found.items() if role}
        name, hazard = table.name, _from_wide(table, roles, years) or _from_plain(table, roles, imt, years)
    if imt and hazard.measure not in (None, "SA"):
        _pick([str(hazard.measure)], imt, name)
    if unit and hazard.unit not in (None, unit_name(unit)):
        raise InputError(f"{name} is in {hazard.unit}, not {unit}. Leave the unit out; fragilities are converted.")
    return replace(hazard, measure=imt or hazard.measure, unit=unit or hazard.unit)


def _pick(measures: list[str], imt: str | None, name: str) -> str:
    if imt is None and len(measures) > 1:
        raise InputError(f"{name} holds several intensity measures: {', '.join(measures)}. Pick one with --imt (imt=).")
    wanted = measure_name(imt) or measures[0]
    return choice({m.casefold(): m for m in measures}.get(wanted.casefold(), wanted), measures, f"{name}: the measure")


def _from_json(name: str, imt: str | None) -> Hazard:
    text = decode(read_bytes(name), name)[0]
    try:
        responses = {str(measure_name(r["metadata"]["imt"]["value"])): r for r in json.loads(text)["response"]}
        measure = _pick(list(responses), imt, name)
        metadata, data = responses[measure]["metadata"], responses[measure]["data"][0]
        levels, rates = metadata.get("xvals") or metadata["xvalues"], data.get("yvals") or data["yvalues"]
        site = f"{metadata.get('longitude', '')} {metadata.get('latitude', '')}".strip() or "1"
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{name} is not a response of the USGS hazard tool ({error!r}). Save it again.") from None
    return Hazard((Curve.of(site, levels, rates, name),), measure, usual_unit(measure))


def _site_names(table: Table, roles: dict[str, int]) -> np.ndarray:
    if "site" in roles:
        table.refuse(table.text(roles["site"]) == "", roles["site"], "the site is blank. Name it in every row.")
        return table.text(roles["site"])
    if "lon" in roles and "lat" in roles:
        place = zip(table.values(roles["lon"], default=None), table.values(roles["lat"], default=None), strict=True)
        return np.array([f"{lon:.10g} {lat:.10g}" for lon, lat in place], dtype=object)
    return np.full(len(table), "1", dtype=object)


def _from_wide(table: Table, roles: dict[str, int], years: float | None) -> Hazard | None:
    """A row per site, with the levels in the header."""
    bare = [re.sub(r"(?i)^poe ?-", "", header) for header in table.headers]
    columns = [i for i, text in enumerate(bare) if cells.number(text)]
    if len(columns) < 2 or "level" in roles:
        return None
    header = Table(
        table.name,
        ["levels"],
        [None],
        [np.array(bare, dtype=object)[columns]],
        np.full(len(columns), table.rows[0] - 1),
    )
    values = np.column_stack([table.values(i, default=None) for i in columns])
    pairs = re.findall(r"(?i)(investigation_time|imt) ?= ?['\"]?([\w.()]+)", table.preamble)
    stated = {name.lower(): value for name, value in pairs}
    measure, unit = measure_name(stated.get("imt")), "g"
    if bare != table.headers:
        time = cells.number(stated.get("investigation_time", ""))
        years, unit = _years(table.name, time.with_point if time else None, years), usual_unit(measure) or ""
        table.refuse(
            (values.min(axis=1) < 0) | (values.max(axis=1) > 1), None, "a probability is not from 0 to 1. Correct it."
        )
        values = rate_from_probability(values, years)
    seen: Counter[str] = Counter()
    levels, curves = header.values(0), []
    for site, row, rates in zip(_site_names(table, roles), table.rows, values, strict=True):
        seen[site] += 1
        label = site if seen[site] == 1 else f"{site} ({seen[site]})"
        curves.append(Curve.of(label, levels, rates, f"{table.name}, row {row}"))
    return Hazard(tuple(curves), measure, unit)


def _years(name: str, stated: float | None, given: float | None) -> float:
    if stated is None and given is None:
        raise InputError(f"{name} holds probabilities, but not the time that they are for. Give --years (years=).")
    if stated is not None and given not in (None, stated):
        raise InputError(f"{name} states probabilities in {stated:g} years, not {given:g}. Leave the years out.")
    return float(stated or given or 0)


def _rates(table: Table, roles: dict[str, int], years: float | None) -> Floats:
    if "rate" in roles:
        return table.values(roles["rate"]) / (100 if table.units[roles["rate"]] == "%" else 1)
    if "period" in roles:
        period = table.values(roles["period"])
        table.refuse(period <= 0, roles["period"], "the return period is {}. Give a number of years above zero.")
        return 1 / period
    column, header = roles["probability"], table.headers[roles["probability"]]
    chance = table.values(column) / (100 if table.units[column] == "%" else 1)
    table.refuse((chance < 0) | (chance > 1), column, "{} is not from 0 to 1. For percentages, put [%] in the header.")
    with np.errstate(divide="ignore"):
        total = -np.log1p(-chance)
    if "years" in roles:
        times = table.values(roles["years"], default=None)
        table.refuse(times <= 0, roles["years"], "the time is {}. Give a number of years above zero.")
        return total / times
    stated = re.search(r"[0-9]+", header) or re.search(r"(?<=investigation_time=)[0-9.]+[0-9]", table.preamble)
    time = _years(table.name, float(stated[0]) if stated else 1.0 if "annual" in header.lower() else None, years)
    if not time > 0:
        raise InputError(f"{table.name}: the probabilities are for {time:g} years. Give a time above zero.")
    return total / time


def _from_plain(table: Table, roles: dict[str, int], imt: str | None, years: float | None) -> Hazard:
    if "imt" in roles and table.is_numeric(roles["imt"]) and "level" not in roles:
        roles["level"] = roles.pop("imt")
    spare = [i for i in range(len(table.headers)) if i not in roles.values() and table.is_numeric(i)]
    if "level" not in roles and len(spare) == 1:
        roles["level"] = spare[0]
    if "level" not in roles or not roles.keys() & {"rate", "period", "probability"}:
        raise InputError(
            f"{table.name} is no hazard table that is known. Name an intensity column (level) and one of rate, "
            f"return_period or probability; it has: {', '.join(table.headers[:12])}."
        )
    measure = known_measure(cells.split_header(table.headers[roles["level"]])[0])
    if "imt" in roles:
        table.refuse(table.text(roles["imt"]) == "", roles["imt"], "the measure is blank. Name it in every row.")
        codes, typed = pd.factorize(table.text(roles["imt"]))
        names = np.array([measure_name(text) for text in typed], dtype=object)
        measure = _pick(list(dict.fromkeys(names)), imt, table.name)
        table = table.select(names[codes] == measure)
    levels, rates = table.numbers(roles["level"]), _rates(table, roles, years)
    units = {unit_name(text) for text in set(table.text(roles.get("unit")))} | {levels.unit}
    if len(units := units - {None}) > 1:
        raise InputError(f"{table.name} has mixed units: {', '.join(sorted(map(str, units)))}. Convert them to one.")
    table.refuse(levels.bound != 0, roles["level"], "{} is a bound. Give a number.")
    if (gaps := np.isnan(levels.values) | np.isnan(rates)).any():
        warn(
            f"{table.name}: {gaps.sum()} row(s) have no value and were left out (row {table.rows[gaps.argmax()]}).",
            DataWarning,
        )
    sites = pd.Series(np.arange(len(table))).groupby(_site_names(table, roles), sort=False).indices
    sites = dict(sorted(sites.items(), key=lambda item: item[1][0]))
    curves = [
        Curve.of(
            site,
            levels.values[rows[~gaps[rows]]],
            rates[rows[~gaps[rows]]],
            f"{table.name}, site {site} (from row {table.rows[rows[0]]})",
        )
        for site, rows in sites.items()
    ]
    weights = (
        table.values(roles["weight"], default=None)[[rows[0] for rows in sites.values()]] if "weight" in roles else None
    )
    return Hazard(tuple(curves), measure, units.pop() if units else None, weights)
