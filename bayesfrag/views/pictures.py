"""Which plots a report shows, and their images."""

import base64
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from bayesfrag.damage.exact import ExactCounts
from bayesfrag.damage.result import Damage
from bayesfrag.inference.checks.predictive import PredictiveCheck
from bayesfrag.inference.models.cloud.result import CloudFit
from bayesfrag.inference.result import Fit
from bayesfrag.portfolios.results import ScenarioDamage
from bayesfrag.progress import tracked
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.studies.assessment.decisions import Decisions
from bayesfrag.studies.assessment.findings import Findings
from bayesfrag.studies.calibration.estimators import EstimatorComparison
from bayesfrag.studies.calibration.ranks import Calibration
from bayesfrag.studies.calibration.survey_sizes import SurveyComparison
from bayesfrag.systems.result import SystemAssessment
from bayesfrag.views import plot

Plot = tuple[str, str, str, Callable[[], Axes]]  # the section, the name, the caption, and how to draw it
_MOST_CURVES = 12
MOST_LIBRARY_ROWS = 30
_MOST_TYPES = 3  # of those whose covariates are drawn; all have the same coefficients
_OWN_PLOTS: dict[type, Callable[..., Axes]] = {
    Calibration: plot.ranks,
    Damage: plot.damage_counts,
    ExactCounts: plot.damage_counts,
    Hazard: plot.hazard,
    PredictiveCheck: plot.check,
    SurveyComparison: plot.survey_widths,
}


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


def as_png(draw: Callable[[], Axes], dpi: int = 130) -> bytes:
    """What a plot draws, leaving no figure open."""
    with plt.ioff():
        figure = plt.figure(draw().figure)  # type: ignore[arg-type]
    # Laid out once here; left to savefig, the figure would be drawn twice.
    if engine := figure.get_layout_engine():
        figure.set_dpi(dpi)
        engine.execute(figure)
        figure.set_layout_engine(None)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    plt.close(figure)
    return buffer.getvalue()


def _fit_plots(section: str, name: str, fit: Fit) -> Iterator[Plot]:
    shown = "the mean curve, its 90% band and the data" if fit._shown_data() else "the mean curve and its 90% band"
    yield section, f"curve_{name}", f"{name}: {shown}", partial(plot.fragility, fit)
    if isinstance(fit, CloudFit):
        yield section, f"cloud_{name}", f"{name}: the runs and their line", partial(plot.cloud, fit)
    groups = [None] if fit._typical() else list(fit.fragilities)[:_MOST_TYPES]
    for column, group in product(fit.covariates.columns if fit.covariates else (), groups):
        whose = name if group is None else f"{name}, {group}"
        draw = partial(plot.effect, fit, column.name, group=group)
        yield section, f"effect_{whose}_{column.name}", f"{whose}: the median against {column.name}", draw


def _curve_plots(found: Findings) -> Iterator[Plot]:
    for name, fit in list(found.fits.items())[:_MOST_CURVES]:
        yield from _fit_plots("curves", name, fit)
    for name, curve in list(found.curves.items())[:_MOST_CURVES]:
        yield "curves", f"curve_{name}", name, partial(plot.fragility, curve)
    axes = {(curves.measure, curves.unit) for fit in found.fits.values() for curves in fit.fragilities.values()}
    has_many_groups = any(len(fit.fragilities) > 3 for fit in found.fits.values())
    if (len(found.fits) > 3 or has_many_groups) and len(axes) == 1:
        every = found.fits if len(found.fits) > 1 else next(iter(found.fits.values()))
        yield "curves", "medians", "Every median, with its 90% interval", partial(plot.medians, every)
    for name, survey in found.surveys.items():
        yield "surveys", f"shaking_{name}", f"{name}: the shaking, over the model's", partial(plot.shaking, survey)
        for kind, curve in list(survey.fragilities.items())[:_MOST_CURVES]:
            yield "surveys", f"curve_{name}_{kind}", f"{name}, {kind}: the mean curves", partial(plot.fragility, curve)


def _library_plots(found: Findings) -> Iterator[Plot]:
    """The rows that conflict with their tests come first, and then those that moved most."""
    for name, update in found.libraries.items():
        table = update.summary()
        rows = table.assign(move=np.abs(np.log(table["ratio"]))).groupby("ID", sort=False)[["conflict", "move"]].max()
        for row in rows.sort_values(["conflict", "move"], ascending=False).index[:MOST_LIBRARY_ROWS]:
            caption = f"{row}: the library's curves, dashed, the tests, and the update with its 90% band"
            yield f"library {name}", f"library_{name}_{row}", caption, partial(plot.library, update, row)


def _weight_plots(found: Findings) -> Iterator[Plot]:
    with_weights = [(name, fit) for name, fit in found.every_fit.items() if fit.shares]
    for name, fit in with_weights[:_MOST_CURVES]:
        tag, whose = ("", "") if fit is found.weights else (f"_{name}", f" ({name})")
        yield "weights", f"weights{tag}", f"The weights{whose}", partial(plot.weights, fit)
        caption = f"Each group's effect, with its 90% interval{whose}"
        yield "weights", f"effects{tag}", caption, partial(plot.group_effects, fit)
    if found.weights and len(found.weights.fragilities) <= _MOST_CURVES:
        yield from _fit_plots("weights", "New groups", found.weights)


def _risk_plots(found: Findings) -> Iterator[Plot]:
    if found.stripes:
        own = {} if found.middle in found.schemes.values() else {"this study": found.middle}
        counts = {name: stripe.damage for name, stripe in {**own, **found.schemes}.items()}
        yield "damage", "damage_counts", "The number of damaged blocks", partial(plot.damage_counts, counts)
        yield "damage", "components", "Damage by component", partial(plot.component_damage, found.middle.damage)
        if found.middle.damage.history():
            caption = " ".join(["Damage by storey.", *found.middle.damage.history()])
            yield "damage", "inspection", caption, partial(plot.inspection, found.middle.damage)
    if found.hazard:
        yield "rates", "hazard", "The hazard", partial(plot.hazard, found.hazard)
    for name, rates in list(found.rates.items())[:_MOST_CURVES]:
        if (rates.mean("draw") > 0).sum() > 1:
            yield "rates", f"rate_{name}", f"{name}: the annual failure rate", partial(plot.rates, rates)
    if found.annual:
        draw = partial(plot.contributions, found.annual, label=found.intensity_label)
        yield "annual", "contributions", "Which intensities contribute", draw
    if found.loss_curve is not None and (found.loss_curve["rate"] > 0).any():
        draw = partial(plot.loss_curve, found.loss_curve, unit=found.loss_unit)
        yield "annual", "loss_curve", "How often each loss is exceeded", draw
    for name, result in found.others.items():
        yield from _other_plots(name, result)


def _other_plots(name: str, result: object) -> Iterator[Plot]:
    """Those of a result that has no section of its own kind."""
    section = f"other {name}"
    stem = f"other_{name}"
    for kind, own_plot in _OWN_PLOTS.items():
        if isinstance(result, kind):
            yield section, stem, name, partial(own_plot, result)
    if isinstance(result, EstimatorComparison):
        for quantity in result.replications["quantity"].values.tolist():
            caption = f"{name}: the {quantity}. Bars are two Monte Carlo errors."
            yield section, f"{stem}_{quantity}", caption, partial(plot.estimators, result, quantity)
    if isinstance(result, SystemAssessment):
        yield section, stem, "The system's curve, beside the extremes of dependence", partial(plot.system, result)
        caption = "The events that matter most. Their shares overlap."
        yield section, f"{stem}_drivers", caption, partial(plot.system_drivers, result)
    if isinstance(result, ScenarioDamage):
        for total in (*result.consequences, result.states[-1]):
            caption = f"The chance of exceeding each total: {total}"
            yield section, f"{stem}_{total}", caption, partial(plot.portfolio_tail, result, total)
        caption = "Mean damage. A marker's area goes with its number of buildings."
        yield section, f"{stem}_map", caption, partial(plot.portfolio_map, result)


def _decision_plots(found: Decisions) -> Iterator[Plot]:
    for result, parts in found.drivers.items():
        for way in ("component", "storey"):
            if way in parts.tables:
                caption = f"{result.capitalize()} by {way}"
                yield "drivers", f"drivers_{result}_{way}", caption, partial(plot.drivers, parts, way)
    if found.variance:
        yield "tests", "variance_shares", "What the variance is due to", partial(plot.variance_shares, found.variance)
    if found.tests:
        caption = "What each programme would teach, best first"
        yield "tests", "next_tests", caption, partial(plot.next_tests, found.tests)
    if found.designs:
        yield "designs", "savings", "What each design saves", partial(plot.savings, found.designs)


def pictures(found: Findings) -> list[Picture]:
    """Every plot of the findings."""
    plots = [*_curve_plots(found), *_library_plots(found), *_weight_plots(found), *_risk_plots(found)]
    plots += _decision_plots(found.decisions)
    return [Picture(section, name, caption, as_png(draw)) for section, name, caption, draw in tracked(plots, "Drawing")]
