"""The command `simulate`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import bayesfrag as bf
from bayesfrag.cli.shell import AsJson, Out, Seed, Sheet, command, numbers
from bayesfrag.errors import InputError
from bayesfrag.studies.running import scheme


def _dependence(text: str, tied: list[str], onto: list[str]) -> bf.Dependence:
    saved = bf.load(text) if text.endswith(".nc") or Path(text).is_file() else None
    if onto:
        if not isinstance(saved, bf.WeightsFit) or not all("=" in pair for pair in onto):
            raise InputError("--onto LEVEL=NAME matches the levels of a saved fit. Give both it and --weights W.nc.")
        return saved.given({}, onto=dict(pair.split("=", 1) for pair in onto)).dependence
    if saved is not None:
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
    onto: Annotated[
        list[str] | None,
        typer.Option(metavar="LEVEL=NAME", help="What a level of fitted weights stands for: all, system, floor, ..."),
    ] = None,
) -> None:
    """Simulate a building's damage, with correlated capacities.

    Example: bayesfrag simulate --components inventory.csv --demands demands.csv --fragility p58 -n 10000
    """
    with command(as_json, out) as output:
        dependence = _dependence(weights, tied or [], onto or [])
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
        if dependence.mapping:
            output.data["levels"] = dict(dependence.mapping)
        output.lines = [damage.text()]
        if out is not None:
            bf.save(damage, out)
