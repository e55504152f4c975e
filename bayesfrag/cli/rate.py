"""The command `rate`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

import bayesfrag as bf
from bayesfrag.cli.shell import AsJson, Beta, Median, Sheet, command, stat, stated_curve
from bayesfrag.display import table_text
from bayesfrag.errors import InputError, prefixed_warnings
from bayesfrag.formats.pelicun.buildings import named_fragilities


def rate(
    hazard: Annotated[Path, typer.Option(metavar="F", help="USGS CSV or JSON, OpenQuake CSV, or a plain table.")],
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
) -> None:
    """Annual failure rates at each site of a hazard file.

    Example: bayesfrag rate collapse.nc --hazard site.csv
    """
    with command(as_json, out) as output:
        curves, sites = (
            named_fragilities(stated_curve(fit, median, beta, "FIT.nc")),
            bf.read_hazard(hazard, imt=imt, years=years, sheet=sheet),
        )
        if fit is not None and family:
            raise InputError("--family belongs to a stated curve: a saved fit has its own. Leave it out.")
        rates = {}
        for group, curve in curves.items():
            curve = curve.replace(family=family or curve.family, unit=curve.unit or unit)
            with prefixed_warnings(group):
                rates[group] = bf.failure_rate(curve.to(unit) if unit else curve, sites, extrapolate=extrapolate).values
        rows: list[dict[str, Any]] = [
            {"site": site, "group": group, "state": state, "rate": stat(draws) if np.isfinite(draws).all() else None}
            for i, site in enumerate(sites.sites)
            for group, values in rates.items()
            for state, draws in enumerate(values[i], 1)
        ]
        table = pd.DataFrame([{**row, **(row["rate"] or {"mean": np.nan})} for row in rows]).drop(columns="rate")
        table = table.drop(columns=["group"] * (None in rates))
        output.data, output.lines = {"rates": rows}, ["Failures per year", table_text(table, index=False)]
        if out is not None:
            bf.formats.write_table(table.set_index("site"), out)
