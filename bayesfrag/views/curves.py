"""Plots of fragility curves and their data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.capacity.state_names import padded_names
from bayesfrag.classical.bins import binned, is_pass_fail
from bayesfrag.display import COLOURS
from bayesfrag.evidence.observations import Observations
from bayesfrag.signatures import typed
from bayesfrag.validation import Floats, Ints
from bayesfrag.views import style
from bayesfrag.views.labels import literal
from bayesfrag.views.series import Series, by_quantity

Curves = FragilityLike | Mapping[str, Any]
_DRAWS = 1000
_MOST_POINTS = 60
_MOST_BINS = 15


def _damage_state_labels(curve: Fragility) -> list[str]:
    """The damage states by the names of their limit states, or else by their own numbers."""
    labels = ["Undamaged"]
    for name, split in zip(padded_names(curve.state_names, curve.n_limit_states), curve.shares, strict=True):
        for _ in range(split.shape[1]):
            number = f"State {len(labels)}"
            labels.append(f"{number} ({name})" if name and split.shape[1] > 1 else name or number)
    return list(map(literal, labels))


def _points(tests: Observations) -> tuple[Floats, Floats, Floats]:
    """Demands, failure rates and numbers of specimens: bins, or else the Kaplan-Meier plotting positions."""
    return _binned_points(tests) if is_pass_fail(tests) else _kaplan_meier_points(tests)


def _binned_points(tests: Observations) -> tuple[Floats, Floats, Floats]:
    """Neighbouring bins are merged where there are too many to draw."""
    bins = binned(tests)
    n_bins = len(bins.total)
    merged = np.arange(n_bins) * min(_MOST_BINS, n_bins) // max(n_bins, 1)
    total = np.bincount(merged, bins.total).astype(float)
    mean_demand = np.bincount(merged, bins.total * bins.demand) / total
    return mean_demand, np.bincount(merged, bins.failed) / total, total


def _kaplan_meier_points(tests: Observations) -> tuple[Floats, Floats, Floats]:
    """Each failure is drawn halfway up its step. A bracketed capacity lies at the geometric mean of its ends."""
    tests = tests.select(~tests.surveyed & ~tests.is_found_failed)
    is_survivor = tests.is_survivor
    x = np.where(is_survivor, tests.lower, np.sqrt(tests.lower * np.where(is_survivor, 1, tests.upper)))
    order = np.lexsort((is_survivor, x))
    count = tests.count[order]
    failed = ~is_survivor[order]
    at_risk = np.cumsum(count[::-1])[::-1]
    if tests.entry_demand is not None:  # a unit is at risk only from its entry on
        by_entry = np.argsort(tests.entry_demand)
        waiting = np.append(np.cumsum(tests.count[by_entry][::-1])[::-1], 0)
        at_risk = at_risk - waiting[np.searchsorted(tests.entry_demand[by_entry], x[order], side="right")]
    survival = np.cumprod(1 - failed * count / at_risk)
    position = 1 - (survival + np.append(1, survival[:-1])) / 2
    evenly_spaced = np.unique(np.linspace(0, failed.sum() - 1, _MOST_POINTS).astype(int))
    shown = np.flatnonzero(failed)[evenly_spaced]
    return x[order][shown], position[shown], np.ones(len(shown))


def spaced_draws(curve: Fragility) -> Ints:
    """The numbers of enough evenly spaced draws to plot a band from, as a column."""
    return np.arange(0, curve.n_draws, max(1, curve.n_draws // _DRAWS))[:, None]


def demands_for(series: list[Series], log: bool | None) -> tuple[Floats, bool]:
    """Demands that span the curves and most of their data, and whether they need a logarithmic axis."""
    spans = np.array([s.span() for s in series])
    tested = [np.where(s.seen.is_survivor, s.seen.lower, s.seen.upper) for s in series if s.seen]
    reach = np.quantile(np.concatenate([spans[:, 0], *tested]), [0.01, 0.99])
    low = np.clip(reach[0], spans.min() / 20, spans.min())
    high = np.clip(reach[1], spans.max(), spans.max() * 3)
    if log is None:
        log = bool(high > 12 * np.sqrt(spans.prod(axis=1)).min())
    return np.geomspace(low / 1.1, high * 1.1, 200) if log else np.linspace(0, high * 1.1, 200), log


def _draw(result: Curves, ax: Axes | None, *, paper: bool, data: bool, log: bool | None) -> Axes:
    panels = [[s if data else s._replace(seen=None) for s in series] for series in by_quantity(result)]
    places = style.panels(ax, len(panels))
    drawn = [_draw_panel(series, style.axes(own), paper, log) for series, own in zip(panels, places, strict=True)]
    return drawn[0]


def _draw_panel(series: list[Series], ax: Axes, paper: bool, log: bool | None) -> Axes:
    first = series[0].curve
    x, log = demands_for(series, log)
    scale = (lambda p: special.ndtri(np.clip(p, 1e-6, 1 - 1e-6))) if paper else np.asarray
    alone = len(series) == 1
    for i, (name, curve, k, seen) in enumerate(series):
        p = special.ndtr(curve.scores(x, spaced_draws(curve))[..., k:].max(axis=-1))
        look = style.line(i)
        if seen and not alone:  # the legend then shows the shape of its points
            look |= {"marker": style.marker(i), "markevery": [], "ms": 4}
        ax.plot(
            x,
            scale(p.mean(axis=0)),
            label=literal(name) or ("Mean curve" if curve.n_draws > 1 else None),
            **look,
        )
        if curve.n_draws > 1 and len(series) <= len(COLOURS):
            band = scale(np.quantile(p, [0.05, 0.95], axis=0))
            ax.fill_between(
                x, *band, color=look["color"], alpha=style.BAND_ALPHA, lw=0, label="90% band" if alone else None
            )
    for i, (*_, seen) in enumerate(series):  # after the curves, which then stand together in the legend
        if seen:
            draw_data(ax, seen, i, scale, labelled=alone, paper=paper)
    ax.set(
        xlim=x[[0, -1]],
        xlabel=style.demand_label(first.measure, first.unit),
        ylabel="Probability of reaching the state",
    )
    if log:
        style.log_axis(ax, "x")
    if paper:
        ticks = [0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99]
        ax.set_yticks(special.ndtri(ticks), map(str, ticks))
    ax.set_ylim((-2.7, 2.7) if paper else (-0.04, 1.04))
    style.legend(ax)
    return ax


def draw_data(ax: Axes, o: Observations, index: int, scale: Any, *, labelled: bool, paper: bool) -> None:
    """One curve's tests, in the colour of the index-th series."""
    colour = style.line(index)["color"]
    # A survivor belongs with the capacities of its own source, or else with the counts.
    measured = np.isin(o.source, o.source[o.is_exact | o.is_bracketed])
    tests = o.select(measured)
    counted = o.select(~measured & ((o.lower > 0) | ~o.is_survivor))
    bounds = (
        ("Survived", tests.lower[tests.is_survivor], 0, ">"),
        ("Found failed", tests.upper[tests.is_found_failed], 1, "<"),
    )
    for name, x, level, marker in () if paper else bounds:
        if len(x := np.unique(x)[:_MOST_POINTS]):
            label = None if name in ax.get_legend_handles_labels()[1] else name
            ax.plot(x, np.full(len(x), level), marker, color=colour, mfc="white", ms=5, label=label)
    for name, part, marker in (("Capacities", tests, "o"), ("Share failed", counted, "s")):
        if not len(part):
            continue
        x, y, size = _points(part)
        area = 16 + 30 * size / size.max(initial=1) if marker == "s" and labelled else 24
        ax.scatter(
            x,
            scale(y),
            area,
            colour,
            marker=marker if labelled else style.marker(index),
            edgecolors="white",
            linewidths=0.5,
            zorder=3,
            label=name if labelled else None,
        )


@typed
def fragility(result: Curves, *, ax: Axes | None = None, data: bool = True, log: bool | None = None) -> Axes:
    """The mean curves with their 90% bands, over the data.

    Curves of different quantities, such as drift and acceleration, get a panel each, and the first is returned.

    Args:
        result: A fit, a Fragility, or a mapping of them.
        ax: The Matplotlib Axes to draw on; by default a new one.
        data: Whether to show a fit's data.
        log: Whether the axis of demand is logarithmic; by default it is where they span a wide range.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.plot.fragility(bf.Fragility(0.5, 0.4, measure="PGA", unit="g")).get_xlabel()
        'PGA [g]'
    """
    return _draw(result, ax, paper=False, data=data, log=log)


@typed
def probability_paper(result: Curves, *, ax: Axes | None = None) -> Axes:
    """Curves and data on lognormal paper, where a lognormal is straight. Rates of 0 and 1 lie off the paper.

    Args:
        result: A fit, a Fragility, or a mapping of them.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.plot.probability_paper(bf.Fragility(0.5, 0.4)).get_xscale()
        'log'
    """
    return _draw(result, ax, paper=True, data=True, log=True)


@typed
def damage_states(result: FragilityLike, *, ax: Axes | None = None) -> Axes:
    """The mean probability of being in each damage state, stacked.

    Args:
        result: A Fragility, or a fit that has one.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.plot.damage_states(bf.Fragility([0.5, 1.0], 0.4)).get_legend_handles_labels()[1]
        ['State 2', 'State 1', 'Undamaged']
    """
    curve = as_fragility(result)
    ax = style.axes(ax)
    pair = curve.predictive()
    x = np.linspace(0, pair.median.max() * np.exp(min(1.7 * pair.beta.max(), 1)), 150)
    shares = curve.state_probability(x).mean("draw").values.T[::-1]
    names = _damage_state_labels(curve)
    ax.stackplot(x, shares, labels=names[::-1], colors=style.ramp(len(shares))[::-1], edgecolor="white", linewidth=0.5)
    ax.set(xlim=x[[0, -1]], ylim=(0, 1), xlabel=style.demand_label(curve.measure, curve.unit), ylabel="Probability")
    style.legend(ax, outside=True, reverse=True)
    return ax


@typed
def medians(result: Curves, *, ax: Axes | None = None) -> Axes:
    """Each group's or state's median with its 90% interval: legible where there are too many curves to draw.

    Args:
        result: A fit, a Fragility, or a mapping of them.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> ax = bf.plot.medians({"pump": bf.Fragility(0.5, 0.4), "tank": bf.Fragility(0.9, 0.4)})
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['pump', 'tank']
    """
    panels = by_quantity(result)
    places = style.panels(ax, len(panels), height=1.3 + 0.2 * min(max(map(len, panels)), 20))
    drawn = [_medians(series, own) for series, own in zip(panels, places, strict=True)]
    return drawn[0]


def _medians(series: list[Series], ax: Axes | None) -> Axes:
    first = series[0].curve
    draws = [s.curve.median[:, s.column] for s in series]
    points = np.array([np.quantile(d, [0.05, 0.5, 0.95]) for d in draws])
    ax = style.intervals(ax, [name for name, *_ in series], points)
    ax.set_xlabel(style.median_label(first.measure, first.unit))
    ax.set_title("Middle and 90% interval", loc="right", fontsize="small")
    style.log_axis(ax, "x")
    return ax
