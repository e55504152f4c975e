"""The commands that fit: fit, update, classical and weights."""

import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import By, Columns, DataFile, with_columns
from bayesfrag.cli.shell import AsJson, Beta, Median, Out, Output, Seed, command, numbers, stat, stated_curve
from bayesfrag.errors import DataWarning, InputError, collected_warnings, prefixed_warnings, warn
from bayesfrag.formats.files import write_text
from bayesfrag.formats.observations import expert_table, holds_experts
from bayesfrag.inference.posterior import curve_draws
from bayesfrag.studies import grouped
from bayesfrag.studies.findings import Findings
from bayesfrag.studies.running import file_digests
from bayesfrag.validation import choice, resolve_seed

Fits = Mapping[str | None, bf.Posterior]
Engine = Annotated[
    str, typer.Option(metavar="auto|exact|nuts", help="The exact engine fits one curve in milliseconds.")
]
Draws = Annotated[int, typer.Option(help="The number of posterior draws.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a self-contained HTML report.")]


def _entries(group: str | None, fit: bf.Posterior) -> list[dict[str, Any]]:
    (median, beta), pooled = curve_draws(fit.dataset), fit.problem.groups
    return [
        {
            "group": " / ".join(filter(None, (group, name))) if pooled else group,
            "state": 1 if pooled else i + 1,
            "n": part.n if pooled else fit.observations.n,
            "median": stat(median[:, i]),
            "beta": stat(beta[:, i]),
            "mle": None if best.reason else {"median": best.median, "beta": best.beta},
            "mle_reason": best.reason or None,
            "family": fit.family,
            "measure": fit.prior.measure,
            "unit": fit.prior.unit,
            "diagnostics": vars(fit.diagnostics),
        }
        for i, ((name, part), best) in enumerate(zip(fit.problem.marginals.items(), fit.mle, strict=True))
    ]


def _present(output: Output, fits: Fits, seen: bf.Observations, seed: int, out: Path | None) -> None:
    output.data = {
        "fits": [entry for group, fit in fits.items() for entry in _entries(group, fit)],
        "seed": seed,
        "read": seen.notes,
    }
    output.lines = list(seen.notes)
    for group, fit in fits.items():
        output.lines += ["", *([] if group is None else [f"Group {group}"]), fit.text(warnings=False)]
    if out is not None:
        bf.save(fits.get(None, fits), out)


def _write_report(path: Path, file: Path, fits: Fits, seed: int, warnings: list[str]) -> None:
    from bayesfrag.views.report import pictures, report_html

    named = {file.stem if group is None else group: fit for group, fit in fits.items()}
    inputs, recipe = file_digests([file], file.parent), shlex.join(["bayesfrag", *sys.argv[1:]])
    found = Findings(
        title=f"Fragility fit: {file.name}",
        seed=seed,
        fits=named,
        warnings=tuple(warnings),
        files=inputs,
        recipe=recipe,
    )
    write_text(path, report_html(found, pictures(found)))


@with_columns
def fit(
    file: DataFile,
    columns: Columns,
    by: By = None,
    pool: Annotated[
        str | None, typer.Option(metavar="COL", help="Fit this column's groups together, partially pooled.")
    ] = None,
    family: Annotated[
        str, typer.Option(metavar="F", help="lognormal, loglogistic, weibull, frechet, normal, gumbel or gamma.")
    ] = "lognormal",
    beta_per_state: Annotated[bool, typer.Option("--beta-per-state", help="A beta for each damage state.")] = False,
    median_range: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="The prior's 90% range for the median.")
    ] = None,
    beta_range: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="The same for beta; needs --median-range.")
    ] = None,
    engine: Engine = "auto",
    draws: Draws = 4000,
    out: Out = None,
    report: Report = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Fit fragility curves to test or survey data.

    Example: bayesfrag fit tests.csv --capacity "drift [%]" --by wall --out fit.nc
    """
    with command(as_json, out, report) as output:
        if beta_range and not median_range:
            raise InputError("--beta-range needs --median-range. Give both.")
        ranges: dict[str, Any] = {
            name: numbers(text, f"--{name}-range")
            for name, text in (("median", median_range), ("beta", beta_range))
            if text
        }
        form: dict[str, Any] = {
            "pool": pool,
            "family": family,
            "beta_per_state": beta_per_state,
            "engine": engine,
            "draws": draws,
        }
        prior, seed = bf.Prior.from_ranges(**ranges) if ranges else None, resolve_seed(seed)
        with prefixed_warnings(None) as warnings:
            seen = columns.read(file, by, pool)
            fits = grouped.for_each(
                grouped.split(seen, by), lambda _, part, own: bf.fit(part, prior=prior, seed=own, **form), seed
            )
        _present(output, fits, seen, seed, out)
        if report is not None:
            _write_report(report, file, fits, seed, warnings)


@with_columns
def update(
    file: DataFile,
    columns: Columns,
    prior: Annotated[Path | None, typer.Option(metavar="FIT.nc", help="The saved fit to update.")] = None,
    median: Median = None,
    beta: Beta = None,
    specimens: Annotated[float | None, typer.Option(help="How many tests the curve is worth; 2 by default.")] = None,
    by: By = None,
    engine: Engine = "auto",
    draws: Draws = 4000,
    out: Out = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Update a saved fit, or a stated curve, with new observations (method U).

    Example: bayesfrag update field.csv --median 1.0 --beta 0.4 --out updated.nc
    """
    with command(as_json, out) as output:
        start, seed = stated_curve(prior, median, beta, "--prior FIT.nc"), resolve_seed(seed)
        earlier = dict(start) if isinstance(start, Mapping) else {}
        first = next(iter(earlier.values()), start)
        if not isinstance(first, bf.Posterior | bf.Fragility) or (earlier and by is None):
            cause = (
                "holds a fit for each group: name their column with --by"
                if earlier
                else "holds no fit of curves: give one from `fit --out`"
            )
            raise InputError(f"{prior} {cause}. Weights are updated by `weights --update`.")
        seen = columns.read(file, by, first.problem.pool if isinstance(first, bf.Posterior) else None)

        def work(group: str | None, part: bf.Observations, own: int) -> bf.Posterior:
            old = earlier[choice(group, earlier, f"In {prior}, the group")] if earlier else start
            if prior is None:  # a stated curve is in the data's unit
                old = old.replace(unit=part.unit)
            return bf.update(old, part, specimens=specimens, engine=engine, draws=draws, seed=own)

        _present(output, earlier | grouped.for_each(grouped.split(seen, by), work, seed), seen, seed, out)


@with_columns
def classical(
    file: DataFile,
    columns: Columns,
    method: Annotated[str | None, typer.Option(metavar="A|B|B2|C|E", help="By default the data decide.")] = None,
    by: By = None,
    unrepresentative: Annotated[
        bool, typer.Option("--unrepresentative", help="Take beta_u as 0.25 whatever the number of tests.")
    ] = False,
    clamp: Annotated[bool, typer.Option("--clamp", help="Move beta into the range 0.2 to 0.6.")] = False,
    as_json: AsJson = False,
) -> None:
    """Fit by the FEMA P-58 point methods.

    Example: bayesfrag classical bins.csv --method B2
    """
    with command(as_json) as output:
        parts: dict[tuple[str | None, int], Any] = {}
        with collected_warnings():  # the reader below repeats them
            table = expert_table(file, columns.sheet) if columns.capacity is None and columns.demand is None else None
        if table is not None and holds_experts(table):
            where, axis = (
                columns.conditions(),
                {name: getattr(columns, name) for name in ("unit", "measure", "sheet")},
            )
            for group in dict.fromkeys(table.where(where).text(table.named(by))) if by else [None]:
                parts[group, 1] = bf.formats.read_experts(file, where=where | ({by: group} if by else {}), **axis)
        else:
            seen = columns.read(file, by)
            output.lines, output.data["read"] = list(seen.notes), seen.notes
            parts = {
                (group, k): part.at_state(k)
                for group, part in grouped.split(seen, by).items()
                for k in range(1, part.n_states + 1)
            }
        several, output.data["fits"] = any(state > 1 for _, state in parts), []
        for (group, state), part in parts.items():
            name = ", ".join(filter(None, (group, f"state {state}" * several)))
            with prefixed_warnings(name or None):
                point = bf.classical.point_fit(part, method=method, unrepresentative=unrepresentative, clamp=clamp)
            output.data["fits"].append(
                {"group": group, "state": state}
                | {key: value for key, value in vars(point).items() if key != "warnings"}
            )
            output.lines += ["", *filter(None, [name]), point.text(warnings=False)]
            if point.method in ("A", "B", "B2") and point.beta_d > 0:
                output.lines.append(
                    bf.classical.goodness_of_fit(part, point.fragility.replace(beta=point.beta_d)).text()
                )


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
) -> None:
    """Estimate how capacity variance splits among nested groups and single components.

    Example: bayesfrag weights survey.csv --levels building,system --type component --out w.nc
    """
    with command(as_json, out) as output:
        if (levels is None) == (earlier is None) or (earlier and (type_column or prior or strength or curves)):
            raise InputError("Give --levels OUTER,INNER for a new fit, or --update W.nc alone, which keeps its model.")
        if levels is None:
            start = bf.load(str(earlier))
            if not isinstance(start, bf.WeightsFit):
                raise InputError(f"{earlier} holds no fit of weights. Give one from `weights --out`.")
            result = bf.update(
                start, columns.read(file, *start.design.levels, start.design.type_label), draws=draws, seed=seed
            )
        else:
            names = [name.strip() for name in levels.split(",")]
            seen = columns.read(file, *names, type_column)
            form: dict[str, Any] = {
                "prior": prior and numbers(prior, "--prior"),
                "strength": strength,
                "demand_error": demand_error,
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
        }
        output.lines = [*result.observations.notes, "", result.text(warnings=False)]
        if out is not None:
            bf.save(result, out)


def _known_curves(source: str, types: set[str]) -> dict[str, bf.Fragility]:
    with collected_warnings():  # incomplete rows matter only if they are among the types
        table = bf.formats.read_fragilities(source)
    if missing := sorted(types - table.keys()):
        warn(f"{source} has no complete curve for {', '.join(missing)}, so these are estimated.", DataWarning)
    return {name: table[name] for name in types & table.keys()}
