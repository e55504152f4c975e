"""The commands that use fragilities: simulate, rate and export."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

import bayesfrag as bf
from bayesfrag.cli.shell import AsJson, Beta, Median, Out, Seed, Sheet, command, numbers, stat, stated_curve
from bayesfrag.display import table_text
from bayesfrag.errors import InputError, prefixed_warnings
from bayesfrag.formats.buildings import named_fragilities
from bayesfrag.studies.running import scheme

Measure = Annotated[
    str | None, typer.Option(metavar="NAME", help="The demand measure, such as PFA, PID, PGA or SA(1.0).")
]


def _dependence(text: str, tied: list[str]) -> bf.Dependence:
    if text.endswith(".nc") or Path(text).is_file():
        saved = bf.load(text)
        if not isinstance(saved, bf.WeightsFit | bf.Dependence):
            raise InputError(f"{text} holds no weights. Give a file from `weights --out`.")
        return saved.dependence if isinstance(saved, bf.WeightsFit) else saved
    if "=" in text:
        pairs = [part.partition("=") for part in text.split(",")]
        return bf.Dependence({level.strip(): numbers(weight, "--weights") for level, _, weight in pairs})
    dependence = scheme(numbers(text, "--weights") if "," in text else text, tied)
    if tied and not dependence.by_type:
        raise InputError("--tied belongs to the Prior P-58 scheme. Add --weights prior-p58.")
    return dependence


def _source(text: str) -> Any:
    name, equals, path = text.partition("=")
    return {name: path} if equals and not Path(text).exists() else text


def simulate(
    components: Annotated[Path, typer.Option(metavar="F", help="pelicun's inventory.")],
    demands: Annotated[Path, typer.Option(metavar="F", help="pelicun's demand sample or marginals.")],
    fragility: Annotated[
        list[str],
        typer.Option(metavar="F|p58|ID=FIT.nc", help="Repeatable; later ones win. FIT.nc#GROUP picks a group."),
    ],
    weights: Annotated[
        str,
        typer.Option(
            metavar="W,W,W|SCHEME|W.nc",
            help=(
                "all,system,component; LEVEL=W,...; recommended, even, all, system, "
                "component or prior-p58; or a saved fit."
            ),
        ),
    ] = "recommended",
    tied: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="For prior-p58: a type tied within its performance groups.")
    ] = None,
    realizations: Annotated[int, typer.Option("-n", "--realizations", help="Their number.")] = 10_000,
    storeys: Annotated[int | None, typer.Option(help="Their number, if the demands do not tell it.")] = None,
    fit_demands: Annotated[
        bool, typer.Option("--fit-demands", help="Draw from a joint lognormal fitted to the sample.")
    ] = False,
    correlation: Annotated[
        str | None, typer.Option(metavar="R|F", help="Of demand marginals: a number, or a matrix in a file.")
    ] = None,
    threads: Annotated[int | None, typer.Option(help="All cores by default; the result is the same.")] = None,
    sheet: Sheet = None,
    out: Out = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a building's damage, with correlated capacities.

    Example: bayesfrag simulate --components inventory.csv --demands demands.csv --fragility p58 -n 10000
    """
    with command(as_json, out) as output:
        dependence = _dependence(weights, tied or [])
        building = bf.read_building(components, fragility=list(map(_source, fragility)), storeys=storeys, sheet=sheet)
        rho = (
            numbers(correlation, "--correlation")[0] if correlation and not Path(correlation).exists() else correlation
        )
        sample = bf.read_demands(demands, fit=fit_demands, correlation=rho)
        damage = bf.simulate(
            building,
            sample,
            dependence=dependence,
            realizations=realizations,
            seed=seed,
            keep="all" if out else "summary",
            threads=threads,
        )
        pmf, table = damage.count_distribution()["probability"].values, damage.component_probabilities()
        shares, errors = (
            {
                name: row[: states + 1]
                for (name, states), row in zip(damage.slots.component_states.items(), table[key].values, strict=True)
            }
            for key in ("probability", "error")
        )
        output.data = {"damaged_blocks": {"mean": pmf @ np.arange(len(pmf)), "pmf": pmf}, "components": shares}
        output.data |= {"component_errors": errors, "left_out": building.left_out, "seed": damage.seed}
        output.lines = [damage.text()]
        if out is not None:
            bf.save(damage, out)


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


def export(
    fit: Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit.")],
    to: Annotated[str, typer.Option(metavar="pelicun|nrml", help="The format.")],
    out: Annotated[Path, typer.Option(metavar="F", help="The file to write.")],
    name: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="The curve's ID; with groups, their prefix.")
    ] = None,
    measure: Measure = None,
    unit: Annotated[
        str | None, typer.Option(help="The fit's unit or, if it states one, the unit to convert to.")
    ] = None,
    offset: Annotated[int, typer.Option(help="pelicun's Demand-Offset.")] = 0,
    directional: Annotated[
        bool, typer.Option("--directional/--nondirectional", help="pelicun's Demand-Directional.")
    ] = True,
    states: Annotated[str | None, typer.Option(metavar="A,B", help="OpenQuake's names of the limit states.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write a fit's predictive curves for pelicun or OpenQuake.

    Example: bayesfrag export fit.nc --to pelicun --id C.10.11.001a --measure PID --unit rad --out wall.csv
    """
    with command(as_json, out) as output:
        names = states.split(",") if states else None
        bf.export(
            bf.load(fit),
            out,
            to=to,
            id=name,
            measure=measure,
            unit=unit,
            offset=offset,
            directional=directional,
            states=names,
        )
        output.data, output.lines = {"file": str(out)}, [f"Wrote {out}"]
