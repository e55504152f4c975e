"""The command `rate`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
import xarray as xr

import bayesfrag as bf
from bayesfrag.capacity.units import unit_name
from bayesfrag.cli.columns import At
from bayesfrag.cli.designs import at_design
from bayesfrag.cli.shell import AsJson, Beta, Median, Sheet, command, stat, stated_curve
from bayesfrag.display import axis_text, table_text
from bayesfrag.errors import InputError, UnitWarning, prefixed_warnings, warn
from bayesfrag.formats.pelicun.buildings import named_fragilities
from bayesfrag.validation import choice, positive


def rate(
    hazard: Annotated[
        Path, typer.Option(metavar="F", help="From the USGS, OpenQuake or the NZ NSHM, or a plain table.")
    ],
    fit: Annotated[Path | None, typer.Argument(metavar="[FIT.nc]", help="A saved fit.")] = None,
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
        curves, sites = (
            named_fragilities(at_design(stated_curve(fit, median, beta, "FIT.nc"), at)),
            bf.read_hazard(hazard, imt=imt, years=years, sheet=sheet),
        )
        if fit is not None and family:
            raise InputError("--family belongs to a stated curve: a saved fit has its own. Leave it out.")
        rates = {}
        for group, curve in curves.items():
            if unit and curve.unit not in (None, unit_name(unit)) and sites.unit:
                warn(
                    f"--unit changed nothing: the fit is in {curve.unit}, and the hazard in {sites.unit}.", UnitWarning
                )
            curve = curve.replace(family=family or curve.family, unit=curve.unit or unit)
            with prefixed_warnings(group):
                curve = curve if worth is None else bf.capacity.with_worth(curve, worth)
                rates[group] = bf.failure_rate(curve.to(unit) if unit else curve, sites, extrapolate=extrapolate)
        rows = _rows(rates, exposure, target)
        coverage = next(iter(rates.values())).attrs["coverage"]
        table = pd.DataFrame(map(_flat, rows)).drop(columns=["group"] * (None in rates))
        output.data = {"rates": rows, "coverage": coverage, "hazard": {"measure": sites.measure, "unit": sites.unit}}
        output.data |= {name: value for name, value in (("exposure", exposure), ("target", target)) if value}
        output.lines = [_heading(exposure, target), table_text(table, index=False), coverage]
        if sites.measure:
            output.lines.append(f"The hazard is in {axis_text(sites.measure, sites.unit)}.")
        if out is not None:
            bf.formats.write_table(table.set_index("site"), out)


def _rows(rates: dict[str | None, xr.DataArray], exposure: float | None, target: float | None) -> list[dict[str, Any]]:
    """A row for each site, group and state. A site that has no rate has None throughout."""
    rows = []
    met = {} if target is None else {g: bf.risk.target_met(r, target, years=exposure).values for g, r in rates.items()}
    arrays = {group: values.values for group, values in rates.items()}
    for i, site in enumerate(next(iter(rates.values()))["site"].values.tolist()):
        for group, values in arrays.items():
            for k, draws in enumerate(values[i]):
                row: dict[str, Any] = {"rate": stat(draws)}
                if exposure is not None:
                    row["probability"] = stat(bf.risk.probability_in(draws, float(positive(exposure, "--exposure"))))
                if target is not None:
                    row["target_met"] = met[group][i, k]
                known = row if np.isfinite(draws).all() else dict.fromkeys(row)
                rows.append({"site": site, "group": group, "state": k + 1, **known})
    return rows


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    flat = {name: row[name] for name in ("site", "group", "state")} | (row["rate"] or {"mean": np.nan})
    flat |= {f"P {name}": value for name, value in (row.get("probability") or {}).items()}
    return flat | ({"target met": row["target_met"]} if "target_met" in row else {})


def _heading(exposure: float | None, target: float | None) -> str:
    heading = "Failures per year" + (f"; P, the probability of one in {exposure:g} years" if exposure else "")
    return heading + (
        f"; and the probability that {'P' if exposure else 'the rate'} is at most {target:g}" if target else ""
    )
