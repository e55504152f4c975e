"""The command `rate`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
import xarray as xr

import bayesfrag as bf
from bayesfrag.capacity.groups import named_fragilities, require_told_apart
from bayesfrag.capacity.units import unit_name
from bayesfrag.cli.columns import At
from bayesfrag.cli.designs import at_design, curves_in_file
from bayesfrag.cli.shell import AsJson, Beta, Median, Sheet, command, stated_curve
from bayesfrag.display import axis_text, table_text
from bayesfrag.errors import InputError, gathered_notices, warn
from bayesfrag.progress import progress
from bayesfrag.risk.coverage import Coverage
from bayesfrag.risk.hazard import probability_in
from bayesfrag.risk.rates import rate_blocks, target_met
from bayesfrag.validation import Floats, choice, positive

_RATES_AT_ONCE = 8_000_000
_ROWS_AT_ONCE = 50_000
_STATS = ("mean", "q05", "q50", "q95")


def rate(
    hazard: Annotated[
        Path, typer.Option(metavar="F", help="From the USGS, OpenQuake or the NZ NSHM, or a plain table.")
    ],
    fit: Annotated[
        Path | None,
        typer.Argument(metavar="[FIT.nc]", help="A saved fit, NRML or a pelicun library; FILE#NAME picks a curve."),
    ] = None,
    median: Median = None,
    beta: Beta = None,
    family: Annotated[str | None, typer.Option(metavar="F", help="A stated curve's family, if not lognormal.")] = None,
    unit: Annotated[str | None, typer.Option(help="The unit of a curve that states none.")] = None,
    imt: Annotated[
        str | None, typer.Option(metavar="NAME", help="The intensity measure to take from the file.")
    ] = None,
    years: Annotated[float | None, typer.Option(help="The time that the file's probabilities are for.")] = None,
    extrapolate: Annotated[bool, typer.Option("--extrapolate", help="Continue the table's end slopes.")] = False,
    sheet: Sheet = None,
    out: Annotated[Path | None, typer.Option(metavar="F", help="Also write the rates as .csv or .json.")] = None,
    as_json: AsJson = False,
    exposure: Annotated[
        float | None, typer.Option(metavar="YEARS", help="Also give the probability of failure in this time.")
    ] = None,
    target: Annotated[
        float | None,
        typer.Option(
            metavar="P",
            help="Also give the probability that this is not exceeded: a rate or, with --exposure, a probability.",
        ),
    ] = None,
    worth: Annotated[
        float | None, typer.Option(metavar="N", help="Make a stated curve as uncertain as one from N specimens.")
    ] = None,
    at: At = None,
) -> None:
    """Annual failure rates at each site of a hazard file.

    Example: bayesfrag rate collapse.nc --hazard site.csv
    """
    with command(as_json, out) as output:
        if out is not None:
            choice(out.suffix.lower(), (".csv", ".json"), f"{out}: the file ending")
        if fit is not None and median is None and beta is None:
            curves = curves_in_file(fit, at)
        else:
            curves = named_fragilities(at_design(stated_curve(fit, median, beta, "FIT.nc"), at))
        sites = bf.read_hazard(hazard, imt=imt, years=years, sheet=sheet)
        remedy = "State it in the hazard's header, and pick the curves that it suits, as in FIT.nc#GROUP."
        require_told_apart(curves, sites.measure, sites.unit or unit, other="the hazard curve", remedy=remedy)
        if fit is not None and family:
            raise InputError("--family belongs to a stated curve: a saved fit has its own. Leave it out.")
        tables = {}
        for group, curve in curves.items():
            if unit and curve.unit not in (None, unit_name(unit)) and sites.unit:
                message = f"--unit changed nothing: the fit is in {curve.unit}, and the hazard in {sites.unit}."
                warn(message, "unused-option")
            curve = curve.replace(family=family or curve.family, unit=curve.unit or unit)
            with gathered_notices(group):
                curve = curve if worth is None else bf.capacity.with_worth(curve, worth)
                curve = curve.to(unit) if unit else curve
                tables[group] = _summary(curve, sites, extrapolate, exposure, target)
            if not (curve.is_parametric and curve.family == "lognormal"):
                output.barred.add("--extrapolate")  # another group's warning may offer it
            if len(tables) == 1:
                coverage = str(Coverage.of_curve(curve))
        table = _by_site(tables, sites)
        hazard_axis = {"measure": sites.measure, "unit": sites.unit}
        output.data = {"rates": _rows(table), "coverage": coverage, "hazard": hazard_axis}
        output.data |= {name: value for name, value in (("exposure", exposure), ("target", target)) if value}
        if not as_json:
            output.lines = [_heading(exposure, target), *_text_in_parts(table), coverage]
        if sites.measure:
            output.lines.append(f"The hazard is in {axis_text(sites.measure, sites.unit)}.")
        if out is not None:
            bf.formats.write_table(table.set_index("site"), out)


def _stats(draws: Floats) -> list[Floats]:
    """Those of `_STATS`, over the last axis. Sorting first makes the quantiles several times faster."""
    return [draws.mean(axis=-1), *np.quantile(np.sort(draws), [0.05, 0.5, 0.95], axis=-1, overwrite_input=True)]


def _summary(
    curve: bf.Fragility, hazard: bf.Hazard, extrapolate: bool, exposure: float | None, target: float | None
) -> pd.DataFrame:
    """A row for each site, by its number, and state. The draws of only a few sites are held at a time."""
    names = list(_STATS)
    if exposure is not None:
        positive(exposure, "--exposure")
        names += [f"P {name}" for name in _STATS]
    if target is not None:
        names.append("target met")
    values = np.empty((len(hazard.curves), curve.n_limit_states, len(names)))
    with progress("Sites", len(values)) as job:
        for sites, rates in rate_blocks(curve, hazard, extrapolate=extrapolate, most=_RATES_AT_ONCE):
            columns = _stats(rates)
            if exposure is not None:
                columns += _stats(probability_in(rates, exposure))
            if target is not None:
                labelled = xr.DataArray(rates, dims=("site", "state", "draw"))
                columns.append(target_met(labelled, target, years=exposure).values)
            values[sites] = np.stack(columns, axis=-1)
            job.advance(len(sites))
    values[~np.isfinite(values[..., 0])] = np.nan  # with no mean rate, there is no other figure
    index = pd.MultiIndex.from_product(
        [range(len(values)), range(1, curve.n_limit_states + 1)], names=["site", "state"]
    )
    table = pd.DataFrame(values.reshape(-1, len(names)), index, names).reset_index()
    return table.assign(name=np.tile(curve.state_names, len(values))) if curve.state_names else table


def _by_site(tables: dict[str | None, pd.DataFrame], hazard: bf.Hazard) -> pd.DataFrame:
    """One table, in the order of site, group and state, with the sites' names."""
    for group, part in tables.items():
        if group is not None:
            part.insert(1, "group", group)
    table = pd.concat(tables.values()).sort_values("site", kind="stable", ignore_index=True)
    if "name" in table:  # of the state
        table.insert(list(table).index("state") + 1, "name", table.pop("name").fillna(""))
    return table.assign(site=np.array(hazard.sites, dtype=object)[table["site"]])


def _rows(table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """The rows as JSON has them. A site that has no rate has None throughout."""
    names = list(table.columns)
    for cells in table.itertuples(index=False, name=None):
        row = dict(zip(names, cells, strict=True))
        figures: dict[str, Any] = {"rate": {name: row[name] for name in _STATS}}
        if "P mean" in row:
            figures["probability"] = {name: row[f"P {name}"] for name in _STATS}
        if "target met" in row:
            figures["target_met"] = row["target met"]
        known = dict.fromkeys(figures) if math.isnan(row["mean"]) else figures
        named = {"name": row["name"]} if row.get("name") else {}
        yield {"site": row["site"], "group": row.get("group"), "state": row["state"], **named, **known}


def _text_in_parts(table: pd.DataFrame) -> Iterator[str]:
    """The table as text, under one header. Laying out all of a long one at once would take much memory."""
    for start in range(0, len(table), _ROWS_AT_ONCE):
        text = table_text(table[start : start + _ROWS_AT_ONCE], index=False)
        yield text.partition("\n")[2] if start else text


def _heading(exposure: float | None, target: float | None) -> str:
    heading = "Failures per year" + (f"; P, the probability of one in {exposure:g} years" if exposure else "")
    return heading + (
        f"; and the probability that {'P' if exposure else 'the rate'} is at most {target:g}" if target else ""
    )
