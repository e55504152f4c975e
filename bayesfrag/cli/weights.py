"""The command `weights`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import Columns, Covariate, DataFile, plan_json, with_columns
from bayesfrag.cli.fit import BetaPerState, Draws, TargetAccept, curve_entries
from bayesfrag.cli.shell import AsJson, Out, Output, Seed, command, numbers, stat
from bayesfrag.errors import InputError, held_notices, warn
from bayesfrag.keeping import with_notices
from bayesfrag.studies.assessment.tables import read_more, warn_if_target_accept_is_idle


def _present(output: Output, result: Any) -> None:
    output.data = {
        "weights": {level: stat(values) for level, values in result.shares.items()},
        "fits": curve_entries(None, result),
        "diagnostics": vars(result.diagnostics),
        "seed": result.seed,
        "read": result.observations.notes,
        **plan_json(result.observations.plans[-1]),
    }
    if result.coefficients:
        output.data["coefficients"] = {name: stat(values) for name, values in result.coefficients.items()}
    output.lines = [*result.observations.notes, "", result.text(warnings=False)]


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
        str | None,
        typer.Option(
            metavar="W,W,W|wide", help="The centre of the weights' prior, flat by default; or the curves' wide prior."
        ),
    ] = None,
    strength: Annotated[
        float | None, typer.Option(help="The concentration of the weights' prior, such as 10; inf fixes the weights.")
    ] = None,
    curves: Annotated[
        str | None,
        typer.Option(metavar="F|p58|FIT.nc", help="Hold the types at this table's curves, or start from a saved fit."),
    ] = None,
    demand_error: Annotated[
        str, typer.Option(metavar="row|unit|LEVEL", help="The rows that share one error of --demand-beta.")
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
    beta_per_state: BetaPerState = False,
    engine: Annotated[
        str, typer.Option(metavar="auto|importance|nuts", help="The sampler; auto takes the fastest that applies.")
    ] = "auto",
) -> None:
    """Estimate how capacity variance splits among nested groups and single components.

    Example: bayesfrag weights survey.csv --levels building,system --type component --out w.nc
    """
    with command(as_json, out, renewed=earlier) as output:
        if prior or strength is not None or earlier:
            output.barred.add("--prior")
        states_a_model = any([type_column, prior, strength, curves, covariate])
        if (levels is None) == (earlier is None) or (earlier and states_a_model):
            raise InputError("Give --levels OUTER,INNER for a new fit, or --update W.nc alone, which keeps its model.")
        options: dict[str, Any] = {"draws": draws, "target_accept": target_accept, "seed": seed, "engine": engine}
        if beta_per_state:
            options["beta_per_state"] = True
        if levels is None:
            start = bf.load(str(earlier))
            if not (isinstance(start, bf.Fit) and start.shares):
                raise InputError(f"{earlier} holds no fit of weights. Give one from `weights --out`.")
            result = bf.update(start, read_more(start, file, columns.keywords()), **options)
        else:
            names = [name.strip() for name in levels.split(",")]
            observations = columns.read(file, *names, type_column, covariates=covariate)
            result = bf.fit_weights(
                observations,
                levels=names,
                type=type_column,
                prior=_stated_prior(prior),
                strength=strength,
                curves=_known_curves(curves, observations, type_column) if curves else None,
                demand_error=demand_error,
                covariates=covariate,
                **options,
            )
        warn_if_target_accept_is_idle(target_accept, [result])
        _present(output, result)
        if out is not None:
            bf.save(with_notices(result, output.notices), out)


def _stated_prior(text: str | None) -> list[float] | str | None:
    """Numbers state the prior on the weights, and a word names that on the curves."""
    if not text:
        return None
    return text.strip() if text.strip().isalpha() else numbers(text, "--prior")


def _known_curves(source: str, observations: bf.Observations, type_column: str | None) -> Any:
    """What --curves says of the types: a table's curves, or the fits in a saved file."""
    known: Any
    if source.casefold().endswith(".nc"):
        known = bf.load(source)
        if not isinstance(known, Mapping):
            return known
    else:
        with held_notices():  # incomplete rows matter only if they are among the types
            known = bf.formats.read_fragilities(source)
    types = set(observations.label(type_column or "type"))
    if missing := sorted(types - known.keys()):
        warn(f"{source} has no complete curve for {', '.join(missing)}, so these are estimated.", "data")
    return {name: known[name] for name in types & known.keys()} or None
