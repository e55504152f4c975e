"""The command `fit`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import At, By, Columns, Compare, Covariate, DataFile, design_of, plan_json, with_columns
from bayesfrag.cli.reporting import write_report
from bayesfrag.cli.shell import AsJson, Out, Output, Report, Seed, command, numbers, stat
from bayesfrag.display import table_text
from bayesfrag.errors import InputError
from bayesfrag.studies.assessment.grouped import with_common_notices
from bayesfrag.studies.assessment.tables import FitOptions, warn_if_target_accept_is_idle
from bayesfrag.validation import resolve_seed

Fits = Mapping[str | None, bf.Fit]
_LINE = ("intercept", "slope", "sigma")

Engine = Annotated[
    str, typer.Option(metavar="auto|exact|importance|nuts", help="The sampler; auto takes the fastest that applies.")
]

Draws = Annotated[int, typer.Option(help="The number of posterior draws.")]

TargetAccept = Annotated[
    float, typer.Option(metavar="P", help="The acceptance rate that NUTS aims at; raise it if the sampler diverges.")
]

BetaPerState = Annotated[bool, typer.Option("--beta-per-state", help="A beta for each damage state.")]


def curve_entries(group: str | None, fit: bf.Fit) -> list[dict[str, Any]]:
    """An entry of the JSON's `fits` for each curve. `group` is that of --by."""
    entries = []
    for row in fit.curve_table().to_dict("records"):
        curves = fit.fragilities[row["group"]] if fit.grouping else fit.fragility
        column = row["state"] - 1
        entry = {
            "group": " / ".join(filter(None, (group, row["group"]))) or group,
            "state": row["state"],
            "n": row["n"],
        }
        if row["name"]:
            entry["name"] = row["name"]
        if row["threshold"] is not None:
            entry["threshold"] = row["threshold"]
        if fit.covariates:
            entry["at"] = fit.covariates.reference
        if fit.modelling_beta:
            entry["modelling_beta"] = fit.modelling_beta
        entry |= {
            "median": stat(curves.median[:, column]),
            "beta": stat(curves.beta[:, column]),
            "mle": None if row["mle reason"] else {"median": row["mle median"], "beta": row["mle beta"]},
            "mle_reason": row["mle reason"] or None,
            "family": fit.family,
            "measure": row["measure"],
            "unit": row["unit"],
            "diagnostics": vars(fit.diagnostics),
        }
        entries.append(entry)
    return entries


def _line(fit: bf.Fit) -> dict[str, Any]:
    """The draws of the regression line, where the curves come from one."""
    return {name: fit.flat(name) for name in _LINE} if set(_LINE) <= set(fit.dataset) else {}


def _by_group(draws: Mapping[str | None, Mapping[str, Any]]) -> dict[str, Any]:
    """Each variable's mean and quantiles, under the key "GROUP / NAME", or "NAME" if there are no groups."""
    return {
        name if group is None else f"{group} / {name}": stat(values)
        for group, variables in draws.items()
        for name, values in variables.items()
    }


def stated_prior(median_range: str | None, beta_range: str | None, named: str | None) -> bf.Prior | str | None:
    """The prior that --median-range and --beta-range state, or that --prior names."""
    if beta_range and not median_range:
        raise InputError("--beta-range needs --median-range. Give both.")
    if named and median_range:
        raise InputError("--prior and --median-range each state the prior. Give one of them.")
    texts = {"median": median_range, "beta": beta_range}
    ranges: dict[str, Any] = {name: numbers(text, f"--{name}-range") for name, text in texts.items() if text}
    return bf.Prior.from_ranges(**ranges) if ranges else named


def present(output: Output, fits: Fits, seen: bf.Observations | bf.Analyses, seed: int, out: Path | None) -> None:
    """Put fits into a command's output, and save them if asked."""
    output.data = {
        "fits": [entry for group, fit in fits.items() for entry in curve_entries(group, fit)],
        "seed": seed,
        "read": seen.notes,
        **plan_json(seen.plans[-1]),
    }
    for key, draws in (
        ("coefficients", {group: fit.coefficients for group, fit in fits.items()}),
        ("shares", {group: fit.shares for group, fit in fits.items()}),
        ("line", {group: _line(fit) for group, fit in fits.items()}),
    ):
        if summaries := _by_group(draws):
            output.data[key] = summaries
    output.lines = list(seen.notes)
    for group, fit in fits.items():
        output.lines += ["", *([] if group is None else [f"Group {group}"]), fit.text(warnings=False)]
    if out is not None:
        bf.save(fits.get(None, fits), out)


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
    beta_per_state: BetaPerState = False,
    median_range: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="The prior's 90% range for the median.")
    ] = None,
    beta_range: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="The prior's 90% range for beta; needs --median-range.")
    ] = None,
    engine: Engine = "auto",
    draws: Draws = 4000,
    out: Out = None,
    report: Report = None,
    seed: Seed = None,
    as_json: AsJson = False,
    named_prior: Annotated[
        str | None,
        typer.Option(
            "--prior", metavar="default|wide", help="The prior. wide has heavy tails, so the data count for more."
        ),
    ] = None,
    covariate: Covariate = None,
    at: At = None,
    threshold_beta: Annotated[
        str | None, typer.Option(metavar="S1,S2,...", help="In a cloud, the dispersion of the thresholds themselves.")
    ] = None,
    compare: Compare = None,
    *,
    target_accept: TargetAccept = 0.9,
    shared: Annotated[
        list[str] | None,
        typer.Option(metavar="COL|OUTER/INNER", help="These groups share variance. Repeated, the terms are crossed."),
    ] = None,
    modelling_beta: Annotated[
        float, typer.Option(metavar="S", help="Modelling dispersion: beta becomes sqrt(beta^2 + S^2).")
    ] = 0.0,
) -> None:
    """Fit fragility curves to tests, a survey or structural analyses.

    Example: bayesfrag fit tests.csv --capacity "drift [%]" --by wall --out fit.nc
    """
    with command(as_json, out, report) as output:
        if median_range:
            output.barred.add("--prior")
        if named_prior:
            output.barred.add("--median-range")
        options = FitOptions(
            by=by,
            pool=pool,
            family=family,
            beta_per_state=beta_per_state,
            prior=stated_prior(median_range, beta_range, named_prior),
            covariates=covariate or (),
            at=design_of(at),
            threshold_beta=None if threshold_beta is None else numbers(threshold_beta, "--threshold-beta"),
            compare=compare or (),
            engine=engine,
            draws=draws,
            target_accept=target_accept,
            shared=shared or None,
            modelling_beta=modelling_beta,
        )
        seed = resolve_seed(seed)
        fitted = options.fit(file, columns.keywords(), seed)
        warn_if_target_accept_is_idle(target_accept, fitted.fits.values())
        present(output, with_common_notices(fitted.fits, output.notices), fitted.seen, seed, out)
        if fitted.intensities is not None:
            output.data["intensities"] = fitted.intensities.reset_index().to_dict("records")
            output.lines += ["", "Intensity measures, the best predictor first", table_text(fitted.intensities)]
        if report is not None:
            named = {file.stem if group is None else group: fit for group, fit in fitted.fits.items()}
            intensities = {} if fitted.intensities is None else {file.stem: fitted.intensities}
            parts: dict[str, Any] = {"seed": seed, "fits": named, "intensities": intensities}
            write_report(report, "fit", [file], output.notices, title=f"Fragility fit: {file.name}", **parts)
