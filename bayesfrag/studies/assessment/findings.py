"""Everything that a study found, for a report or for further work."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.damage.result import Damage
from bayesfrag.display import figure
from bayesfrag.evidence.covariates import design_text
from bayesfrag.inference.models.cloud.result import CloudFit
from bayesfrag.inference.models.field.prediction import DamageForecast
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.posterior import Posterior
from bayesfrag.risk.annual import AnnualRate
from bayesfrag.risk.hazard import Hazard
from bayesfrag.risk.loss import Losses
from bayesfrag.risk.rates import rate_summary

_MOST_LINES = 8


@dataclass(frozen=True, eq=False)
class Stripe:
    """The simulation at one intensity, and what followed from it."""

    damage: Damage
    losses: Losses | None = None
    tags: xr.DataArray | None = None
    recovery: xr.Dataset | None = None

    def summary(self) -> dict[str, float]:
        """The figures that decisions turn on."""
        row = {"damaged blocks": float(self.damage.damaged_blocks().mean())}
        if self.losses:
            cost = self.losses.cost.values
            row |= {"mean loss": cost.mean(), "median loss": np.median(cost), "90% loss": np.quantile(cost, 0.9)}
            row |= {"replaced": float(self.losses.replaced.mean())} if self.losses.may_be_replaced else {}
        if self.tags is not None:
            row["red tag"] = float(self.tags.mean())
        if self.recovery is not None:
            row |= {
                f"no {name} at 30 days": float((self.recovery[name] > 30).mean())
                for name in ("reoccupancy", "function")
            }
        return row


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """`stripes` are by rising intensity, and `schemes` repeats the middle one under other dependence.

    `files` gives each input's SHA-256, and `recipe` the study file or the command that repeats the run.
    """

    title: str
    description: str = ""
    seed: int | None = None
    fits: Mapping[str, Posterior | CloudFit] = field(default_factory=dict)
    weights: WeightsFit | None = None
    stripes: tuple[Stripe, ...] = ()
    schemes: Mapping[str, Stripe] = field(default_factory=dict)
    intensity_label: str = "Intensity"
    hazard: Hazard | None = None
    rates: Mapping[str, xr.DataArray] = field(default_factory=dict)
    annual: Mapping[str, AnnualRate] = field(default_factory=dict)
    loss_curve: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    recipe: str = ""
    intensities: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # rankings of measures, by fit
    surveys: Mapping[str, SurveyFit] = field(default_factory=dict)
    predicted: Mapping[str, DamageForecast] = field(default_factory=dict)  # by survey

    @property
    def middle(self) -> Stripe:
        """The stripe at the middle intensity."""
        return self.stripes[len(self.stripes) // 2]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The results as tables, by name; only those that the study has."""
        tables = {}
        if self.fits:
            tables["fits"] = pd.concat(
                {name: fit.summary() for name, fit in self.fits.items()}, names=["fit", "parameter"]
            )
        if self.intensities:
            ranks = {name: table.reset_index() for name, table in self.intensities.items()}
            tables["intensities"] = pd.concat(ranks, names=["fit"]).droplevel(-1)
        if self.surveys:
            summaries = {name: fit.summary() for name, fit in self.surveys.items()}
            tables["surveys"] = pd.concat(summaries, names=["survey", "parameter"])
        if self.predicted:
            tables["predicted"] = pd.concat({name: x.summary() for name, x in self.predicted.items()}, names=["survey"])
        if self.weights:
            tables["weights"] = self.weights.summary().rename_axis("parameter")
        if self.stripes:
            levels = pd.Index([stripe.damage.settings.intensity for stripe in self.stripes], name="intensity")
            tables["stripes"] = pd.DataFrame([stripe.summary() for stripe in self.stripes], levels)
            tables["damage"] = self.middle.damage.summary()
        if self.schemes:
            tables["schemes"] = pd.DataFrame(
                [s.summary() for s in self.schemes.values()], pd.Index(list(self.schemes), name="dependence")
            )
        if self.rates:
            tables["rates"] = pd.concat(
                {name: rate_summary(rates) for name, rates in self.rates.items()}, names=["fit"]
            )
        if self.annual:
            rows = {
                name: [rate.mean, rate.error, *(rate.interval or [np.nan] * 2)] for name, rate in self.annual.items()
            }
            table = pd.DataFrame.from_dict(rows, orient="index", columns=["per year", "Monte Carlo error", "5%", "95%"])
            tables["annual"] = table.dropna(axis=1, how="all").rename_axis("result")
        return tables | ({} if self.loss_curve is None else {"loss_curve": self.loss_curve})

    def headlines(self) -> list[str]:
        """The findings in a few sentences. Ranges hold the truth with 90% probability."""
        lines = _few([line for name, fit in self.fits.items() for line in _curve_lines(name, fit)])
        lines += _few([line for name, fit in self.surveys.items() for line in _survey_lines(name, fit)])
        if self.weights:
            parts = [
                f"{level} {_range(draws)}"
                for level, draws in zip(self.weights.levels, self.weights.weights.T, strict=True)
            ]
            lines.append(f"Variance weights: {', '.join(parts)}.")
        if self.stripes:
            at = self.middle.damage.settings.intensity
            where = "Damage" if at is None else f"At {self.intensity_label} = {at:g}"
            lines.append(
                f"{where}: {', '.join(f'{name} {figure(x, 3)}' for name, x in self.middle.summary().items())}."
            )
        lines += _few(
            [
                f"Failure rate of {name}{f', state {state}' * (rates.sizes['state'] > 1)} at site {site}, per year: "
                + (
                    f"{_range(draws)}, mean {draws.mean():.3g}."
                    if np.isfinite(draws).all()
                    else "none (see the warnings)."
                )
                for name, rates in self.rates.items()
                for site, by_state in zip(rates["site"].values[: _MOST_LINES + 1], rates.values, strict=False)
                for state, draws in enumerate(by_state, 1)
            ]
        )
        for name, rate in self.annual.items():
            span = " ({} to {})".format(*(figure(end, 3) for end in rate.interval)) if rate.interval else ""
            chance = f", or {rate.probability(50):.1%} in 50 years" if name != "loss" else ""
            lines.append(f"{name.capitalize()} per year: {figure(rate.mean, 3)}{span}{chance}.")
        return lines


def _few(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _MOST_LINES else [*lines[:_MOST_LINES], "The tables hold the rest."]


def _survey_lines(name: str, fit: SurveyFit) -> list[str]:
    unit = f" {fit.prior.unit}" * bool(fit.prior.unit)
    return [
        f"{name}{f' / {kind}' * (fit.survey.by is not None)}: first median {_range(curve.median[:, 0])}{unit}, "
        f"beta {_range(curve.beta[:, 0])}."
        for kind, curve in fit.fragilities.items()
    ]


def _range(draws: np.ndarray) -> str:
    return "{1:.3g} ({0:.3g} to {2:.3g})".format(*np.quantile(draws, [0.05, 0.5, 0.95]))


def _curve_lines(name: str, fit: Posterior | CloudFit) -> list[str]:
    lines, median, beta = [], fit.flat("median"), fit.flat("beta")
    unit = f" {fit.observations.unit}" * bool(fit.observations.unit)
    if fit.covariates:
        name = f"{name}, at {design_text(fit.covariates.reference)}"
    if isinstance(fit, CloudFit):
        return [
            f"{name}, threshold {threshold:g}: median {_range(median[:, i])}{unit}, beta {_range(beta[:, i])}."
            for i, threshold in enumerate(fit.observations.thresholds)
        ]
    for i, (curve, seen) in enumerate(fit.problem.marginals.items()):
        stated = f"median {_range(median[:, i])}{unit}, beta {_range(beta[:, i % beta.shape[1]])}"
        if seen.is_survivor.all() or seen.is_found_failed.all():
            side, q = ("above", 0.05) if seen.is_survivor.all() else ("below", 0.95)
            stated = (
                f"median {side} {np.quantile(median[:, i], q):.3g}{unit} with 95% probability; the data only bound it"
            )
        lines.append(f"{name}{f', {curve}' * (fit.problem.n_curves > 1)}: {stated}.")
    return lines
