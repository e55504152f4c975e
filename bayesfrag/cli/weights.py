"""The command `weights`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import Columns, Covariate, DataFile, plan_json, with_columns
from bayesfrag.cli.fit import Draws, TargetAccept
from bayesfrag.cli.shell import AsJson, Out, Seed, command, numbers, stat
from bayesfrag.errors import InputError, held_notices, warn
from bayesfrag.keeping import with_notices


@with_columns
def weights(
    file: DataFile,
    columns: Columns,
    levels: Annotated[
        str | None, typer.Option(metavar="OUTER,INNER", help="The nested groups, outermost first.")
    ] = None,
    type_column: Annotated[
        str | None, typer.Option("--type", metavar="COL", help="Each type gets curves of its own.")
    ] = None,
    prior: Annotated[
        str | None, typer.Option(metavar="W,W,W", help="The centre of the weights' prior; flat by default.")
    ] = None,
    strength: Annotated[float | None, typer.Option(help="That prior's concentration, such as 10.")] = None,
    curves: Annotated[
        str | None, typer.Option(metavar="F|p58", help="Hold the types found in this table at its curves.")
    ] = None,
    demand_error: Annotated[
        str, typer.Option(metavar="row|unit|LEVEL", help="Who shares the error of --demand-beta.")
    ] = "row",
    earlier: Annotated[
        Path | None, typer.Option("--update", metavar="W.nc", help="Add the data to this saved fit of weights.")
    ] = None,
    draws: Draws = 4000,
    out: Out = None,
    seed: Seed = None,
    as_json: AsJson = False,
    covariate: Covariate = None,
    *,
    target_accept: TargetAccept = 0.9,
) -> None:
    """Estimate how capacity variance splits among nested groups and single components.

    Example: bayesfrag weights survey.csv --levels building,system --type component --out w.nc
    """
    with command(as_json, out, renewed=earlier) as output:
        output.barred.add("--prior")  # here it is that of the weights
        if (levels is None) == (earlier is None) or (
            earlier and (type_column or prior or strength or curves or covariate)
        ):
            raise InputError("Give --levels OUTER,INNER for a new fit, or --update W.nc alone, which keeps its model.")
        if levels is None:
            start = bf.load(str(earlier))
            if not isinstance(start, bf.WeightsFit):
                raise InputError(f"{earlier} holds no fit of weights. Give one from `weights --out`.")
            terms = start.design.covariates.terms if start.design.covariates else None
            result = bf.update(
                start,
                columns.read(file, *start.design.levels, start.design.type_label, covariates=terms),
                draws=draws,
                target_accept=target_accept,
                seed=seed,
            )
        else:
            names = [name.strip() for name in levels.split(",")]
            seen = columns.read(file, *names, type_column, covariates=covariate)
            form: dict[str, Any] = {
                "prior": prior and numbers(prior, "--prior"),
                "strength": strength,
                "demand_error": demand_error,
                "covariates": covariate,
                "target_accept": target_accept,
            }
            known = curves and _known_curves(curves, set(seen.label(type_column or "type")))
            result = bf.fit_weights(
                seen, levels=names, type=type_column, curves=known or None, draws=draws, seed=seed, **form
            )
        shares = {level: stat(values) for level, values in zip(result.levels, result.weights.T, strict=True)}
        output.data = {
            "weights": shares,
            "diagnostics": vars(result.diagnostics),
            "seed": result.seed,
            "read": result.observations.notes,
            **plan_json(result.observations.plans[-1]),
        }
        if result.coefficients:
            output.data["coefficients"] = {name: stat(values) for name, values in result.coefficients.items()}
        output.lines = [*result.observations.notes, "", result.text(warnings=False)]
        if out is not None:
            bf.save(with_notices(result, output.notices), out)


def _known_curves(source: str, types: set[str]) -> dict[str, bf.Fragility]:
    with held_notices():  # incomplete rows matter only if they are among the types
        table = bf.formats.read_fragilities(source)
    if missing := sorted(types - table.keys()):
        warn(f"{source} has no complete curve for {', '.join(missing)}, so these are estimated.", "data")
    return {name: table[name] for name in types & table.keys()}
