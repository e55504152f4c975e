"""The command `fit`."""

import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import By, Columns, DataFile, plan_json, with_columns
from bayesfrag.cli.shell import AsJson, Out, Output, Seed, command, numbers, stat
from bayesfrag.errors import InputError, prefixed_warnings
from bayesfrag.formats.tables.files import write_text
from bayesfrag.inference.posterior import curve_draws
from bayesfrag.studies.assessment import grouped
from bayesfrag.studies.assessment.findings import Findings
from bayesfrag.studies.running import file_digests
from bayesfrag.validation import resolve_seed

Fits = Mapping[str | None, bf.Posterior]

Engine = Annotated[
    str, typer.Option(metavar="auto|exact|importance|nuts", help="How to draw; auto takes the fastest that applies.")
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


def present(output: Output, fits: Fits, seen: bf.Observations, seed: int, out: Path | None) -> None:
    """Put fits into a command's output, and save them if asked."""
    output.data = {
        "fits": [entry for group, fit in fits.items() for entry in _entries(group, fit)],
        "seed": seed,
        "read": seen.notes,
        **plan_json(seen.plans[-1]),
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
    named_prior: Annotated[
        str | None,
        typer.Option("--prior", metavar="default|wide", help="wide has heavy tails, and yields to the data."),
    ] = None,
) -> None:
    """Fit fragility curves to test or survey data.

    Example: bayesfrag fit tests.csv --capacity "drift [%]" --by wall --out fit.nc
    """
    with command(as_json, out, report) as output:
        if beta_range and not median_range:
            raise InputError("--beta-range needs --median-range. Give both.")
        if named_prior and median_range:
            raise InputError("--prior and --median-range each state the prior. Give one of them.")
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
        prior, seed = bf.Prior.from_ranges(**ranges) if ranges else named_prior, resolve_seed(seed)
        with prefixed_warnings(None) as warnings:
            seen = columns.read(file, by, pool)
            fits = grouped.for_each(
                grouped.split(seen, by), lambda _, part, own: bf.fit(part, prior=prior, seed=own, **form), seed
            )
        present(output, fits, seen, seed, out)
        if report is not None:
            _write_report(report, file, fits, seed, warnings)
