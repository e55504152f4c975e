"""One self-contained HTML report of a study's findings."""

import base64
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import resources

import matplotlib.pyplot as plt
import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib.axes import Axes

from bayesfrag.display import table_html
from bayesfrag.inference.models.cloud.result import CloudFit
from bayesfrag.inference.posterior import Posterior
from bayesfrag.provenance import versions
from bayesfrag.studies.assessment.decisions import Decisions
from bayesfrag.studies.assessment.findings import Findings
from bayesfrag.views import plot

_MOST_CURVES, _MOST_ROWS = 12, 200


@dataclass(frozen=True)
class Picture:
    """A plot as PNG, with the section of the report that it belongs to."""

    section: str
    name: str
    caption: str
    png: bytes

    @property
    def source(self) -> str:
        """The image as a URL that needs no file."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def as_png(draw: Callable[[], Axes]) -> bytes:
    """What a plot draws, leaving no figure open."""
    with plt.ioff():
        figure, buffer = plt.figure(draw().figure), io.BytesIO()  # type: ignore[arg-type]
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    plt.close(figure)
    return buffer.getvalue()


def _plots(found: Findings) -> Iterator[tuple[str, str, str, Callable[[], Axes]]]:
    for name, fit in list(found.fits.items())[:_MOST_CURVES]:
        yield (
            "curves",
            f"curve_{name}",
            f"{name}: the mean curve, its 90% band and the data",
            partial(plot.fragility, fit),
        )
        if isinstance(fit, CloudFit):
            yield "curves", f"cloud_{name}", f"{name}: the runs and their line", partial(plot.cloud, fit)
        for column in fit.covariates.columns if fit.covariates else ():
            caption = f"{name}: the median against {column.name}"
            yield "curves", f"effect_{name}_{column.name}", caption, partial(plot.effect, fit, column.name)
    if (
        len(found.fits) > 3
        and len({(fit.observations.measure, fit.observations.unit) for fit in found.fits.values()}) == 1
    ):
        yield "curves", "medians", "Every median, with its 90% interval", partial(plot.medians, found.fits)
    for name, survey in found.surveys.items():
        yield "surveys", f"shaking_{name}", f"{name}: the shaking, over the model's", partial(plot.shaking, survey)
        for kind, curve in list(survey.fragilities.items())[:_MOST_CURVES]:
            yield "surveys", f"curve_{name}_{kind}", f"{name}, {kind}: the mean curves", partial(plot.fragility, curve)
    if found.weights:
        yield (
            "weights",
            "weights",
            "The weights, beside those judged by Baker et al. (2023)",
            partial(plot.weights, found.weights),
        )
        yield (
            "weights",
            "effects",
            "Each group's effect, with its 90% interval",
            partial(plot.group_effects, found.weights),
        )
    if found.stripes:
        own = {} if found.middle in found.schemes.values() else {"this study": found.middle}
        counts = {name: stripe.damage for name, stripe in {**own, **found.schemes}.items()}
        yield (
            "damage",
            "damage_counts",
            "The number of damaged blocks, by dependence",
            partial(plot.damage_counts, counts),
        )
        yield ("damage", "components", "Damage by component", partial(plot.component_damage, found.middle.damage))
    if found.hazard:
        yield "rates", "hazard", "The hazard", partial(plot.hazard, found.hazard)
    for name, rates in list(found.rates.items())[:_MOST_CURVES]:
        if (rates.mean("draw") > 0).sum() > 1:
            yield "rates", f"rate_{name}", f"{name}: the annual failure rate", partial(plot.rates, rates)
    if found.annual:
        yield (
            "rates",
            "contributions",
            "Which intensities contribute",
            partial(plot.contributions, found.annual, label=found.intensity_label),
        )
    if found.loss_curve is not None and found.middle.losses and (found.loss_curve["rate"] > 0).any():
        yield (
            "rates",
            "loss_curve",
            "Loss exceedance",
            partial(plot.loss_curve, found.loss_curve, unit=found.middle.losses.cost.attrs["units"]),
        )


def _decision_plots(found: Decisions) -> Iterator[tuple[str, str, str, Callable[[], Axes]]]:
    for result, parts in found.drivers.items():
        for way in ("component", "storey"):
            if way in parts.tables:
                yield (
                    "drivers",
                    f"drivers_{result}_{way}",
                    f"{result.capitalize()} by {way}",
                    partial(plot.drivers, parts, way),
                )
    if found.variance:
        yield "tests", "variance_shares", "What the variance is due to", partial(plot.variance_shares, found.variance)
    if found.tests:
        yield (
            "tests",
            "next_tests",
            "What each programme would teach, best first",
            partial(plot.next_tests, found.tests),
        )
    if found.designs:
        yield "designs", "savings", "What each design saves", partial(plot.savings, found.designs)


def pictures(found: Findings) -> list[Picture]:
    """Every plot of the findings."""
    plots = *_plots(found), *_decision_plots(found.decisions)
    return [Picture(section, name, caption, as_png(draw)) for section, name, caption, draw in plots]


def _table(table: pd.DataFrame) -> Markup:
    more = f"<p>The first {_MOST_ROWS} of {len(table):,} rows.</p>" * (len(table) > _MOST_ROWS)
    flat = table[:_MOST_ROWS].reset_index().dropna(axis=1, how="all")
    return Markup(table_html(flat, index=False) + more)  # table_html escapes every cell


def report_html(found: Findings, images: list[Picture]) -> str:
    """The report: findings and warnings first, and last what is needed to repeat it."""
    sampled = {**found.fits, **found.surveys, **({"weights": found.weights} if found.weights else {})}
    checks = {name: [fit.diagnostics.describe(), str(fit.seed)] for name, fit in sampled.items()}
    tables = found.tables() | {
        "diagnostics": pd.DataFrame.from_dict(checks, orient="index", columns=["sampling", "seed"]).rename_axis("fit")
    }
    priors = {
        name: fit.prior.describe() if isinstance(fit, Posterior) else fit.notes()[0] for name, fit in sampled.items()
    }
    gaps = [f"{name}: {note}" for name, fit in found.fits.items() for note in fit.notes()[2:]]
    template = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    ).from_string(resources.files("bayesfrag.views").joinpath("report.html.j2").read_text(encoding="utf-8"))
    if "drivers" in tables:  # the plots and the CSV file have the long lists of storeys and intensities
        tables["drivers"] = tables["drivers"].query("by not in ('storey', 'intensity')")
    shown = {name: _table(table) for name, table in tables.items()}
    return template.render(
        found=found, sampled=sampled, priors=priors, gaps=gaps, tables=shown, images=images, versions=versions()
    )
