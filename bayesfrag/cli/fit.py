"""The command `fit`."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import At, By, Columns, Compare, Covariate, DataFile, design_of, plan_json, with_columns
from bayesfrag.cli.invocation import running
from bayesfrag.cli.shell import AsJson, Out, Output, Seed, command, numbers, stat
from bayesfrag.display import table_text
from bayesfrag.errors import InputError
from bayesfrag.inference.posterior import curve_draws
from bayesfrag.notices import Notice
from bayesfrag.studies.assessment.grouped import with_common_notices
from bayesfrag.studies.assessment.tables import CurveFit, Fitted, Form, warn_if_target_accept_is_idle
from bayesfrag.validation import resolve_seed

Fits = Mapping[str | None, CurveFit]

Engine = Annotated[
    str, typer.Option(metavar="auto|exact|importance|nuts", help="How to draw; auto takes the fastest that applies.")
]

Draws = Annotated[int, typer.Option(help="The number of posterior draws.")]

TargetAccept = Annotated[
    float, typer.Option(metavar="P", help="The acceptance rate that NUTS aims at; raise it if the sampler diverges.")
]

Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a self-contained HTML report.")]


def _curves(group: str | None, fit: CurveFit) -> list[dict[str, Any]]:
    """Which curves a fit has, and from how many specimens or runs."""
    if isinstance(fit, bf.CloudFit):
        return [{"group": group, "state": k + 1, "n": len(fit.observations)} for k in range(len(fit.mle))]
    if not fit.problem.groups:
        return [{"group": group, "state": k + 1, "n": fit.observations.n} for k in range(len(fit.mle))]
    return [
        {"group": " / ".join(filter(None, (group, name))), "state": 1, "n": part.n}
        for name, part in fit.problem.groups.items()
    ]


def _entries(group: str | None, fit: CurveFit) -> list[dict[str, Any]]:
    (median, beta), thresholds = curve_draws(fit.dataset), fit.observations.plans[-1].thresholds
    axis = fit.observations if isinstance(fit, bf.CloudFit) else fit.prior
    return [
        {
            **curve,
            **({"threshold": thresholds[curve["state"] - 1]} if curve["state"] <= len(thresholds) else {}),
            **({"at": fit.covariates.reference} if fit.covariates else {}),
            "median": stat(median[:, i]),
            "beta": stat(beta[:, i]),
            "mle": None if best.reason else {"median": best.median, "beta": best.beta},
            "mle_reason": best.reason or None,
            "family": fit.family,
            "measure": axis.measure,
            "unit": axis.unit,
            "diagnostics": vars(fit.diagnostics),
        }
        for i, (curve, best) in enumerate(zip(_curves(group, fit), fit.mle, strict=True))
    ]


def _by_group(draws: Mapping[str | None, Mapping[str, Any]]) -> dict[str, Any]:
    """Each variable's STAT under its name, after that of its group if there is one."""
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
        "fits": [entry for group, fit in fits.items() for entry in _entries(group, fit)],
        "seed": seed,
        "read": seen.notes,
        **plan_json(seen.plans[-1]),
    }
    clouds = {group: fit for group, fit in fits.items() if isinstance(fit, bf.CloudFit)}
    for key, draws in (
        ("coefficients", {group: fit.coefficients for group, fit in fits.items()}),
        ("line", {g: {name: fit.flat(name) for name in ("intercept", "slope", "sigma")} for g, fit in clouds.items()}),
    ):
        output.data |= {key: found} if (found := _by_group(draws)) else {}
    output.lines = list(seen.notes)
    for group, fit in fits.items():
        output.lines += ["", *([] if group is None else [f"Group {group}"]), fit.text(warnings=False)]
    if out is not None:
        bf.save(fits.get(None, fits), out)


def _write_report(path: Path, file: Path, fitted: Fitted, seed: int, notices: list[Notice]) -> None:
    from bayesfrag.studies.assessment.findings import Findings
    from bayesfrag.studies.running import file_digests
    from bayesfrag.views.report import report

    named = {file.stem if group is None else group: fit for group, fit in fitted.fits.items()}
    found = Findings(
        title=f"Fragility fit: {file.name}",
        seed=seed,
        fits=named,
        notices=tuple(notices),
        files=file_digests([file], file.parent),
        recipe=shlex.join(["bayesfrag", "fit", *running.get().words]),
        intensities={} if fitted.intensities is None else {file.stem: fitted.intensities},
    )
    report(found, path)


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
    covariate: Covariate = None,
    at: At = None,
    threshold_beta: Annotated[
        str | None, typer.Option(metavar="S1,S2,...", help="In a cloud, the dispersion of the thresholds themselves.")
    ] = None,
    compare: Compare = None,
    *,
    target_accept: TargetAccept = 0.9,
) -> None:
    """Fit fragility curves to tests, a survey or structural analyses.

    Example: bayesfrag fit tests.csv --capacity "drift [%]" --by wall --out fit.nc
    """
    with command(as_json, out, report) as output:
        if median_range:
            output.barred.add("--prior")
        if named_prior:
            output.barred.add("--median-range")
        form = Form(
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
        )
        seed = resolve_seed(seed)
        fitted = form.fit(file, columns.keywords(), seed)
        warn_if_target_accept_is_idle(target_accept, fitted.fits.values())
        present(output, with_common_notices(fitted.fits, output.notices), fitted.seen, seed, out)
        if fitted.intensities is not None:
            output.data["intensities"] = fitted.intensities.reset_index().to_dict("records")
            output.lines += ["", "Intensity measures, the best predictor first", table_text(fitted.intensities)]
        if report is not None:
            _write_report(report, file, fitted, seed, output.notices)
