"""Plots of structural analyses, and of a covariate's effect."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bayesfrag.display import COLOURS
from bayesfrag.errors import InputError
from bayesfrag.evidence.analyses import Analyses, threshold_text
from bayesfrag.evidence.covariates import Covariate, required
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.models.cloud.result import CloudFit
from bayesfrag.inference.result import Fit
from bayesfrag.validation import Floats, choice, instance
from bayesfrag.views import style

_MOST_POINTS = 3000


def _axis_labels(runs: Analyses) -> tuple[str, str]:
    """The labels of the intensity and of the response."""
    intensity = style.demand_label(runs.measure, runs.unit, name="Intensity")
    return intensity, style.demand_label(runs.response_name, runs.response_unit)


def cloud(fit: CloudFit, *, ax: Axes | None = None) -> Axes:
    """A cloud's runs and its line, with the bands of the line and of a new run, the thresholds and the censored runs.

    With covariates, each run's intensity is scaled to the design of the reported curves.

    Args:
        fit: The result of `fit_cloud`.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> sa = np.geomspace(0.1, 2, 60)
        >>> made_up = {"sa [g]": sa, "drift": 0.02 * sa * np.exp(0.3 * np.sin(np.arange(60) * 2.4))}
        >>> fit = bf.fit_cloud(bf.read_analyses(made_up, response="drift", threshold=0.01), seed=1)
        >>> bf.plot.cloud(fit).get_xlabel()
        'SA [g]'
    """
    instance(fit, CloudFit, "What is plotted", "Give the result of fit_cloud.")
    ax = style.axes(ax)
    runs = fit.observations
    stated = fit.cloud
    x = runs.intensity
    y = np.exp(stated.y)
    censored = runs.censored
    if covariates := stated.covariates:
        x = x * covariates.scaling(runs, fit.flat("coefficient"))
    grid = np.geomspace(x.min() / 1.1, x.max() * 1.1, 50)
    line = fit.flat("intercept") + fit.flat("slope") * np.log(grid)
    scatter = fit.flat("sigma") * np.random.default_rng(0).standard_normal((len(line), 1))
    for values, alpha, label in ((line + scatter, 0.1, "90% of runs"), (line, 0.3, "90% band of the line")):
        band = np.exp(np.quantile(values, [0.05, 0.95], axis=0))
        ax.fill_between(grid, *band, color=COLOURS[0], alpha=alpha, lw=0, label=label)
    ax.plot(grid, np.exp(np.median(line, axis=0)), color=COLOURS[0], label="Median response")
    ax.plot(x[~censored], y[~censored], "o", color=style.GREY, ms=3, mew=0, alpha=0.8, label="Runs")
    for shown, face, label in (
        (runs.collapsed, COLOURS[1], "Collapsed"),
        (~runs.collapsed, "white", "Beyond the limit"),
    ):
        if (shown := shown & censored).any():
            ax.plot(x[shown], y[shown], "^", color=COLOURS[1], mfc=face, ms=5, label=label)
    for i, threshold in enumerate(runs.thresholds):
        ax.axhline(threshold, color="black", lw=0.8, ls="--", label=None if i else "Thresholds")
    ax.set_xlim(*grid[[0, -1]])
    intensity_label, response_label = _axis_labels(runs)
    ax.set(xlabel=intensity_label, ylabel=response_label)
    style.log_axis(ax, "x")
    style.log_axis(ax, "y")
    style.legend(ax, outside=True)
    return ax


def incremental(analyses: Analyses, *, ax: Axes | None = None) -> Axes:
    """Each record's curve of intensity against response, with its capacity at each threshold.

    A bar is a capacity between two runs, and an arrow a record that never got there.

    Args:
        analyses: An incremental analysis, from `read_analyses`.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> table = {"record": ["a", "a", "b", "b"], "sa [g]": [0.5, 1, 0.5, 1], "drift": [0.01, 0.03, 0.005, 0.015]}
        >>> bf.plot.incremental(bf.read_analyses(table, response="drift", threshold=0.02, record="record")).get_xlabel()
        'drift'
    """
    instance(analyses, Analyses, "What is plotted", "Give the result of read_analyses.")
    if analyses.kind != "incremental":
        raise InputError("These analyses are not incremental. Read them with record=, or plot their fit.")
    ax = style.axes(ax)
    runs, first = analyses.curves()
    capacities = analyses.observations()
    finite = [threshold for threshold in runs.thresholds if np.isfinite(threshold)]
    stood = runs.response[~runs.censored]
    edge = 1.15 * max([*finite, np.quantile(stood, 0.99) if stood.size else 1.0])  # collapses are drawn out to here
    records = zip(np.split(runs.response, first[1:]), np.split(runs.intensity, first[1:]), strict=True)
    curves = [_record_curve(response, intensity, edge) for response, intensity in records]
    ax.add_collection(LineCollection(curves, colors=style.GREY, linewidths=0.6, alpha=0.5))
    for k, threshold in enumerate(runs.thresholds):
        seen = capacities.at_state(k + 1)
        at = min(threshold, edge)
        colour = style.line(k)["color"]
        ax.axvline(at, lw=0.8, label=threshold_text(threshold).capitalize(), **style.line(k))
        between = ~seen.is_exact & ~seen.is_survivor
        ax.vlines(np.full(between.sum(), at), seen.lower[between], seen.upper[between], color=colour, lw=4, alpha=0.5)
        for shown, marker, face in ((seen.is_exact, "o", colour), (seen.is_survivor, "^", "white")):
            ax.plot(np.full(shown.sum(), at), seen.lower[shown], marker, color=colour, mfc=face, ms=4)
    # Empty lines, which give the legend one black key for each kind of capacity.
    for shown, marker, face, size, edge_width, label in (
        (capacities.is_exact, "o", "black", 4, 1, "Capacity"),
        (~capacities.is_exact & ~capacities.is_survivor, "|", "black", 8, 3, "Between two runs"),
        (capacities.is_survivor, "^", "white", 4, 1, "Never reached"),
    ):
        if shown.any():
            ax.plot([], [], marker, color="black", mfc=face, ms=size, mew=edge_width, label=label)
    ax.set(xlim=(0, 1.03 * edge), ylim=(0, 1.05 * runs.intensity.max()))
    intensity_label, response_label = _axis_labels(runs)
    ax.set(xlabel=response_label, ylabel=intensity_label)
    style.legend(ax, outside=True)
    return ax


def _record_curve(response: Floats, intensity: Floats, edge: float) -> list[tuple[float, float]]:
    """One record's points from the origin. At its first collapse, an infinite response, it runs flat to `edge`."""
    n_before_collapse = int(np.append(np.isinf(response), True).argmax())
    points = [(0.0, 0.0), *zip(response[:n_before_collapse], intensity[:n_before_collapse], strict=True)]
    if n_before_collapse < len(response):
        last_response, last_intensity = points[-1]
        points.append((max(edge, last_response), last_intensity))
    return points


def effect(fit: Fit, covariate: str, *, state: int = 1, group: str | None = None, ax: Axes | None = None) -> Axes:
    """The median of a limit `state` against one covariate, with its 90% band, the others being held as reported.

    Capacities are shown scaled to those other values.

    Args:
        fit: A fit with covariates.
        covariate: The name of one.
        state: The limit state, from 1.
        group: The group or type, if the fit has several; by default a pooled fit's typical one.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> walls = {"capacity": [1.0, 1.3, 0.9, 2.1, 1.8, 2.6], "height": [2, 2, 2, 3, 3, 3]}
        >>> bf.plot.effect(bf.fit(bf.read_observations(walls), covariates=["height"], seed=1), "height").get_xlabel()
        'height'
    """
    covariates = required(instance(fit, Fit, "What is plotted", "Give a fit with covariates.").covariates)  # type: ignore[type-abstract]
    curves = fit._typical() if group is None else fit.fragilities[choice(group, fit.fragilities, "The group")]
    if curves is None:
        raise InputError(f"This fit has a curve per {fit.grouping!r}. Give group=: {', '.join(fit.fragilities)}.")
    median = curves.median[:, [curves.column_of(state)]]
    column = covariates.named(covariate)
    ax = style.axes(ax)
    values = sorted(column.levels) or np.linspace(column.lowest, column.highest, 50).tolist()
    factors = [covariates.factor(fit.flat("coefficient"), covariates.reference | {column.name: x}) for x in values]
    low, middle, high = np.quantile(median * np.hstack(factors), [0.05, 0.5, 0.95], axis=0)
    shown = [seen for name, seen in fit._shown_data().items() if group in (None, name)]
    for seen in shown:
        _draw_capacities(ax, seen.at_state(state), fit, column, _MOST_POINTS // len(shown) + 1)
    if column.levels:
        places = np.arange(len(values))
        ax.errorbar(
            places,
            middle,
            [middle - low, high - middle],
            fmt="s",
            label="Median, 90%",
            color=COLOURS[0],
            zorder=3,
        )
        style.columns(ax, values)
        ax.set_xlim(-0.5, len(values) - 0.5)
    else:
        ax.plot(values, middle, color=COLOURS[0], label="Median")
        ax.fill_between(values, low, high, color=COLOURS[0], alpha=style.BAND_ALPHA, lw=0, label="90% band")
    ax.set(xlabel=style.demand_label(column.name, None if "[" in column.name else column.unit), yscale="log")
    ax.set_ylabel(style.demand_label(curves.measure, curves.unit, name="Capacity"))
    style.log_axis(ax, "y")
    style.legend(ax, outside=True)
    return ax


def _draw_capacities(ax: Axes, seen: Observations, fit: Fit, column: Covariate, most: int) -> None:
    if not len(seen):
        return
    covariates = required(fit.covariates)
    seen = seen.select(np.arange(0, len(seen), -(-len(seen) // most)))
    own = np.isin(covariates.names, column.coefficients)
    matrix = covariates.matrix(seen)[:, own]
    effects = (np.median(fit.flat("coefficient"), axis=0) * covariates.scales)[own]
    factor = np.exp((matrix - covariates.point()[own]) @ effects)  # puts this covariate's own effect back
    if column.levels:
        level = (matrix @ np.arange(1, len(column.levels))).astype(int)  # from its indicators; the first has none
        place_of_level = np.argsort(np.argsort(column.levels))  # the axis has them sorted
        x = place_of_level[level] + np.random.default_rng(0).uniform(-0.15, 0.15, len(seen))
    else:
        x = matrix[:, 0] * column.scale + column.centre
    midpoints = np.sqrt(seen.lower * np.where(seen.is_survivor, 1, seen.upper))
    for shown, y, marker, label in (
        (seen.is_exact | seen.is_bracketed, midpoints, "o", "Capacities"),
        (seen.is_survivor & (seen.lower > 0), seen.lower, "^", "Survived"),
        (seen.is_found_failed, seen.upper, "v", "Found failed"),
    ):
        if shown.any():
            face = style.GREY if marker == "o" else "white"
            label = "" if label in ax.get_legend_handles_labels()[1] else label
            ax.plot(x[shown], (y * factor)[shown], marker, color=style.GREY, mfc=face, ms=3.5, alpha=0.7, label=label)
