"""Plots of the estimator study and of the survey study, sized for a journal's column."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullLocator

from bayesfrag.errors import InputError
from bayesfrag.signatures import typed
from bayesfrag.studies.calibration.estimators import EstimatorComparison, summary_of
from bayesfrag.studies.calibration.survey_sizes import SurveyComparison
from bayesfrag.studies.calibration.survey_trials import LEVELS
from bayesfrag.validation import choice
from bayesfrag.views import style
from bayesfrag.views.labels import literal

_COLUMN_WIDTH = 3.5  # inches
_LETTERS_ACROSS = 44
_MEASURES = {"bias": "Bias of ln({})", "rmse": "RMS error of ln({})", "covers": "Coverage of 90% interval"}
_REFERENCES = {"bias": 0.0, "rmse": 0.0, "covers": 0.9}
_MOST_TICKS = 8
_DODGE = 1.025  # sets each estimator a little beside the last, so that equal results stay visible
_MOST_FAILED = 0.5  # of the replications, beyond which the few estimates that are left are not drawn


def _series_look(number: int) -> dict[str, Any]:
    return {"marker": style.marker(number), "ms": 3.5, "lw": 1.2, "elinewidth": 0.7, **style.line(number)}


def _in_small_type(ax: Axes) -> None:
    ax.tick_params(labelsize="small")
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set_fontsize("small")


def _legend_above(ax: Axes) -> None:
    """A column is too narrow for a legend at the side."""
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        columns = int(np.clip(_LETTERS_ACROSS // (max(map(len, labels)) + 5), 1, 4))
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
        ax.legend(ncols=columns, frameon=False, fontsize="small", columnspacing=1, **place)


def _estimator_panel(ax: Axes, result: EstimatorComparison, quantity: str, measure: str) -> None:
    table = pd.DataFrame(result).xs(quantity, level="quantity")
    sizes = result.replications["specimens_in_all"].to_series()
    names = result.replications["estimator"].values.tolist()
    for number, name in enumerate(names):
        own = table.xs(name, level="estimator").sort_index()
        own = own.where(own["failed"] <= _MOST_FAILED, axis=0)
        if own["bias"].notna().any():
            errors = 2 * own[f"{measure} error"].fillna(0)
            places = sizes[own.index] * _DODGE ** (number - (len(names) - 1) / 2)
            ax.errorbar(places, own[measure], errors, label=literal(name), **_series_look(number))
    ax.axhline(_REFERENCES[measure], color=style.GREY, lw=0.8)
    if measure == "covers":
        ax.set_ylim(max(ax.get_ylim()[0], -0.02), 1.02)
    ax.set(xscale="log", ylabel=_MEASURES[measure].format(quantity))
    ticks = np.sort(sizes.to_numpy())[:: -(-len(sizes) // _MOST_TICKS)]
    ax.set_xticks(ticks, [f"{size:g}" for size in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    _in_small_type(ax)


@typed
def estimators(
    result: EstimatorComparison | xr.Dataset,
    quantity: str = "median",
    measure: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each estimator's bias, error and coverage against the number of specimens, with two Monte Carlo errors.

    Args:
        result: The result of `studies.compare_estimators`, or its `replications` as they were saved.
        quantity: "median", "beta" or "rate".
        measure: "bias", "rmse" or "covers". By default each has a panel, or on your own Axes the error is drawn.
        ax: The Matplotlib Axes to draw on; by default a new figure as wide as a journal's column.

    Returns:
        The Axes, or the first of them.

    Examples:
        >>> import bayesfrag as bf
        >>> tests, truth = bf.studies.Experiment("A", 3), bf.Fragility(1.0, 0.4)
        >>> found = bf.studies.compare_estimators(tests, truth, sizes=[3, 9], estimators=["A"], replications=20, seed=1)
        >>> bf.plot.estimators(found, "beta", "bias").get_ylabel()
        'Bias of ln(beta)'
    """
    if isinstance(result, xr.Dataset):
        result = summary_of(result)
    choice(quantity, result.replications["quantity"].values.tolist(), "Among this study's quantities, the quantity")
    has_intervals = bool(result["covers"].notna().any())
    if measure is not None:
        measures = [choice(measure, _MEASURES, "The measure")]
    elif ax is not None:
        measures = ["rmse"]
    else:
        measures = [name for name in _MEASURES if name != "covers" or has_intervals]
    if measures == ["covers"] and not has_intervals:
        raise InputError("None of these estimators gives an interval, so there is no coverage. Plot 'bias' or 'rmse'.")
    panels = [ax]
    if ax is None:
        size = _COLUMN_WIDTH, 0.9 + 1.7 * len(measures)
        _, grid = plt.subplots(len(measures), sharex=True, squeeze=False, figsize=size, layout="constrained")
        panels = list(grid[:, 0])
    drawn = [style.axes(panel) for panel in panels]
    for panel, name in zip(drawn, measures, strict=True):
        _estimator_panel(panel, result, quantity, name)
    drawn[-1].set_xlabel("Specimens in all", fontsize="small")
    _legend_above(drawn[0])
    if (result["failed"] > 0).any():
        note = "Bias and error leave out failed replications;\nnothing is drawn where most failed."
        drawn[-1].set_xlabel(f"Specimens in all\n{note}", fontsize="small")
    return drawn[0]


@typed
def survey_widths(result: SurveyComparison, *, ax: Axes | None = None) -> Axes:
    """The widest of the weights' expected intervals against the effort, for every survey that was simulated.

    The effort is the cost or, with no costs, the number of units. A line joins the surveys that differ only in their
    number of buildings. Bars are two Monte Carlo errors, and a ring marks the survey that is advised.

    Args:
        result: The result of `studies.survey_size`.
        ax: The Matplotlib Axes to draw on; by default a new figure as wide as a journal's column.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> survey = bf.studies.Survey(buildings=3, systems=3, floors=1, units=5, counts=False)
        >>> found = bf.studies.survey_size(survey, [10], width=0.4, replications=3, seed=1)
        >>> bf.plot.survey_widths(found).get_xlabel()
        'Units inspected'
    """
    if ax is None:
        ax = plt.subplots(figsize=(_COLUMN_WIDTH, 3.6), layout="constrained")[1]
    ax = style.axes(ax)
    effort = "cost" if "cost" in result.tried else "units in all"
    table = result.tried.assign(widest=result.tried[list(LEVELS)].max(axis=1))
    for number, ((systems, units), own) in enumerate(table.groupby(level=["systems", "units"])):
        label = f"{systems} systems, {units} units a floor"
        ax.errorbar(own[effort], own["widest"], 2 * own["error"].fillna(0), label=label, **_series_look(number))
    ax.axhline(result.replications.attrs["width"], color=style.GREY, lw=0.8, label="Target")
    if (advised := result.advised) is not None:
        row = table.loc[(advised.buildings, advised.systems, advised.units)]
        ax.plot(
            row[effort],
            row["widest"],
            "o",
            ms=11,
            mfc="none",
            mec="black",
            label=f"Advised: {advised.buildings} buildings",
        )
    ax.set(xlabel="Cost" if effort == "cost" else "Units inspected", ylabel="Widest 90% interval on a weight")
    ax.set_ylim(bottom=0)
    style.log_axis(ax, "x")
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    _in_small_type(ax)
    _legend_above(ax)
    return ax
