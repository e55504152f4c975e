"""Plots of fragility curves, their data and their checks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.capacity.state_names import padded_names, state_title
from bayesfrag.classical.bins import binned, is_pass_fail
from bayesfrag.evidence.observations import Observations
from bayesfrag.formats.pelicun.buildings import named_fragilities
from bayesfrag.inference.checks.predictive import PredictiveCheck
from bayesfrag.inference.models.covariates import moved
from bayesfrag.inference.posterior import Posterior
from bayesfrag.inference.sampled import flattened
from bayesfrag.signatures import typed
from bayesfrag.validation import Floats, choice
from bayesfrag.views import style

Curves = FragilityLike | Mapping[str, Any]
_DRAWS, _MOST_POINTS, _MOST_BINS = 1000, 60, 15
_PRIOR: dict[str, Any] = {"color": "#BBBBBB", "lw": 3, "zorder": 1}


class _Series(NamedTuple):
    """One curve to draw: a column of a fragility, and its data."""

    name: str
    curve: Fragility
    column: int
    seen: Observations | None

    def span(self) -> Floats:
        """The demands between which the middle curve rises."""
        median, beta = (np.median(values[:, self.column]) for values in (self.curve.median, self.curve.beta))
        return get_family(self.curve.family).capacity([-2.6, 2.2], median, beta)


def _state_label(curve: Fragility, state: int) -> str:
    """A limit state's name or number. A lone state needs neither."""
    return state_title(curve.state_names, state) if curve.n_limit_states > 1 else ""


def _damage_state_labels(curve: Fragility) -> list[str]:
    """The damage states by the names of their limit states, or else by their own numbers."""
    labels = ["Undamaged"]
    for name, split in zip(padded_names(curve.state_names, curve.n_limit_states), curve.shares, strict=True):
        for _ in range(split.shape[1]):
            number = f"State {len(labels)}"
            labels.append(f"{number} ({name})" if name and split.shape[1] > 1 else name or number)
    return list(map(style.literal, labels))


def _series(result: Any) -> list[_Series]:
    """Every curve of a result, in the unit of the first."""
    if not isinstance(result, Mapping):
        curves = [
            (", ".join(filter(None, (name, _state_label(curve, k + 1)))), curve, k)
            for name, curve in named_fragilities(result).items()
            for k in range(curve.n_limit_states)
        ]
        data = result.adjusted.marginals.values() if isinstance(result, Posterior) else [None] * len(curves)
        return [_Series(*curve, seen) for curve, seen in zip(curves, data, strict=True)]
    series: list[_Series] = []
    for group, part in result.items():
        for name, curve, column, seen in _series(part):
            first = series[0].curve if series else curve
            curve = curve.matched(first.measure, first.unit, what=str(group), other="the first curve")
            seen = seen.to(first.unit) if seen and seen.unit and first.unit else seen
            series.append(_Series(f"{group}, {name}" if name else str(group), curve, column, seen))
    return series


def _points(o: Observations) -> tuple[Floats, Floats, Floats]:
    """Demands, failure rates and numbers of specimens: bins, or else the Kaplan-Meier plotting positions."""
    if is_pass_fail(o):
        bins = binned(o)
        merged = np.arange(len(bins.total)) * min(_MOST_BINS, len(bins.total)) // max(len(bins.total), 1)
        total = np.bincount(merged, bins.total).astype(float)
        return (np.bincount(merged, bins.total * bins.demand) / total, np.bincount(merged, bins.failed) / total, total)
    o = o.select(~o.surveyed & ~o.is_found_failed)
    x = np.where(o.is_survivor, o.lower, np.sqrt(o.lower * np.where(o.is_survivor, 1, o.upper)))
    order = np.lexsort((o.is_survivor, x))
    count, failed = o.count[order], ~o.is_survivor[order]
    whole = np.cumprod(1 - failed * count / np.cumsum(count[::-1])[::-1])
    position = 1 - (whole + np.append(1, whole[:-1])) / 2
    shown = np.flatnonzero(failed)[np.unique(np.linspace(0, failed.sum() - 1, _MOST_POINTS).astype(int))]
    return x[order][shown], position[shown], np.ones(len(shown))


def _demands(series: list[_Series], log: bool | None) -> tuple[Floats, bool]:
    """Demands that span the curves and most of their data, and whether they need a logarithmic axis."""
    spans = np.array([s.span() for s in series])
    tested = [np.where(s.seen.is_survivor, s.seen.lower, s.seen.upper) for s in series if s.seen]
    reach = np.quantile(np.concatenate([spans[:, 0], *tested]), [0.01, 0.99])
    low, high = np.clip(reach[0], spans.min() / 20, spans.min()), np.clip(reach[1], spans.max(), spans.max() * 3)
    if log is None:
        log = bool(high > 12 * np.sqrt(spans.prod(axis=1)).min())
    return np.geomspace(low / 1.1, high * 1.1, 200) if log else np.linspace(0, high * 1.1, 200), log


def _median_label(measure: str | None, unit: str | None) -> str:
    return "Median " + style.demand_label(measure, unit, name="capacity")


def _draw(result: Curves, ax: Axes | None, *, paper: bool, data: bool, log: bool | None) -> Axes:
    ax, series = style.axes(ax), [s if data else s._replace(seen=None) for s in _series(result)]
    first, (x, log) = series[0].curve, _demands(series, log)
    scale = (lambda p: special.ndtri(np.clip(p, 1e-6, 1 - 1e-6))) if paper else np.asarray
    alone = len(series) == 1
    for i, (name, curve, k, seen) in enumerate(series):
        draws = np.arange(0, curve.n_draws, max(1, curve.n_draws // _DRAWS))[:, None]
        p, look = special.ndtr(curve.scores(x, draws)[..., k:].max(axis=-1)), style.line(i)
        if seen and not alone:  # the legend then shows the shape of its points
            look |= {"marker": style.marker(i), "markevery": [], "ms": 4}
        ax.plot(
            x, scale(p.mean(axis=0)), label=style.literal(name) or "Mean curve" * (curve.n_draws > 1) or None, **look
        )
        if curve.n_draws > 1 and len(series) <= len(style.COLOURS):
            band = scale(np.quantile(p, [0.05, 0.95], axis=0))
            ax.fill_between(
                x, *band, color=look["color"], alpha=style.BAND_ALPHA, lw=0, label="90% band" if alone else None
            )
    for i, (*_, seen) in enumerate(series):  # after the curves, which then stand together in the legend
        if seen:
            _draw_data(ax, seen, i, scale, labelled=alone, paper=paper)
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


def _draw_data(ax: Axes, o: Observations, index: int, scale: Any, *, labelled: bool, paper: bool) -> None:
    colour = style.line(index)["color"]
    # A survivor belongs with the capacities of its own source, or else with the counts.
    measured = np.isin(o.source, o.source[o.is_exact | o.is_bracketed])
    tests, counted = o.select(measured), o.select(~measured & ((o.lower > 0) | ~o.is_survivor))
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
    ax, pair = style.axes(ax), curve.predictive()
    x = np.linspace(0, pair.median.max() * np.exp(min(1.7 * pair.beta.max(), 1)), 150)
    shares = curve.state_probability(x).mean("draw").values.T[::-1]
    names = _damage_state_labels(curve)
    ax.stackplot(x, shares, labels=names[::-1], colors=style.ramp(len(shares))[::-1], edgecolor="white", linewidth=0.5)
    ax.set(xlim=x[[0, -1]], ylim=(0, 1), xlabel=style.demand_label(curve.measure, curve.unit), ylabel="Probability")
    style.legend(ax, outside=True, reverse=True)
    return ax


@typed
def prior_and_posterior(posterior: Posterior, parameter: str = "median", *, ax: Axes | None = None) -> Axes:
    """The density of the "median" or of "beta" before the data (grey) and after, at the typical design.

    Args:
        posterior: The result of `fit`.
        parameter: "median" or "beta".
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([0.25, 0.4, 0.5, 0.625, 1.0], unit="g")
        >>> bf.plot.prior_and_posterior(bf.fit(tests, seed=1)).get_xlabel()
        'Median capacity [g]'
    """
    from scipy.stats import gaussian_kde

    ax, which = (style.axes(ax), ("median", "beta").index(choice(parameter, ("median", "beta"), "The parameter")))
    after, before = (
        np.log(flattened(moved(posterior.dataset, posterior.problem.covariates, back=True), parameter)),
        posterior.problem.prior_draws(20_000, np.random.default_rng(0))[which],
    )
    ends = np.quantile(np.vstack([before[: len(after), : after.shape[1]], after]), [0.005, 0.995])
    names = list(posterior.problem.marginals)
    if posterior.problem.pool is None:
        names = [state_title(posterior.observations.state_names, k) for k in range(1, len(names) + 1)]
    for i, name in enumerate(names[: after.shape[1]]):
        x = np.union1d(np.linspace(ends[0], ends[1], 150), np.linspace(after[:, i].min(), after[:, i].max(), 100))
        several, look = after.shape[1] > 1, style.line(i)
        ax.plot(np.exp(x), gaussian_kde(after[:, i])(x), label=style.literal(name) if several else "Posterior", **look)
        is_last = i == after.shape[1] - 1
        ax.plot(np.exp(x), gaussian_kde(before[:, i])(x), label="Prior" if is_last else None, **_PRIOR)
    median = _median_label(posterior.prior.measure, posterior.prior.unit)
    ax.set(xlabel=median if parameter == "median" else "Beta", ylabel="Density of the logarithm", ylim=0)
    style.log_axis(ax, "x")
    style.legend(ax)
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
    series = _series(result)
    first, draws = series[0].curve, [s.curve.median[:, s.column] for s in series]
    points = np.array([np.quantile(d, [0.05, 0.5, 0.95]) for d in draws])
    ax = style.intervals(ax, [name for name, *_ in series], points)
    ax.set_xlabel(_median_label(first.measure, first.unit))
    ax.set_title("Middle and 90% interval", loc="right", fontsize="small")
    style.log_axis(ax, "x")
    return ax


def _shares_failed(result: PredictiveCheck, curves: pd.DataFrame, ax: Axes | None) -> Axes:
    ax, names = style.axes(ax), list(dict.fromkeys(curves["curve"]))
    for (name, counted), part in curves.groupby(["curve", "counted"], sort=False):
        look, shape, x = style.line(names.index(name)), style.marker(names.index(name)), part["demand"]
        colour = look["color"]
        label = f"{style.literal(name)}: " * (len(names) > 1) + ("counted" if counted else "observed (Turnbull)")
        if counted:
            ax.vlines(x, part["5%"], part["95%"], color=colour, alpha=2 * style.BAND_ALPHA, lw=4)
            ax.plot(x, part["observed"], shape, color=colour, mfc="white", label=label[0].upper() + label[1:])
        else:
            ax.fill_between(x, part["5%"], part["95%"], color=colour, alpha=style.BAND_ALPHA, lw=0)
            ax.plot(x, part["observed"], marker=shape, ms=3, label=label[0].upper() + label[1:], **look)
    ax.fill_between(
        [], [], color=style.GREY, alpha=style.BAND_ALPHA, lw=0, label=f"{result.kind.capitalize()} predictive, 90%"
    )
    ax.set(xlabel=style.demand_label(result.measure, result.unit), ylabel="Share failed", ylim=(-0.02, 1.02))
    style.log_axis(ax, "x")
    style.legend(ax, outside=len(names) > 1)
    return ax


@typed
def check(result: PredictiveCheck, *, ax: Axes | None = None) -> Axes:
    """Each observed statistic, against the 90% range of its replicas; for censored data, the share failed.

    Args:
        result: The result of `posterior_check` or of `prior_check`.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> bins = bf.Observations.bounding([0.3, 0.5], [4, 15], [48, 35])
        >>> bf.plot.check(bf.inference.prior_check(bins, seed=1)).get_xlabel()
        'Specimens failed'
    """
    if result.curves is not None:
        return _shares_failed(result, result.curves, ax)
    table = result.table
    several = len(table.index.unique("curve")) > 1
    names = [f"{curve}: {name}" if several else name for curve, name in table.index]
    ax = style.intervals(
        ax, names, table[["5%", "50%", "95%"]].to_numpy(), label=f"{result.kind.capitalize()} predictive, 90%"
    )
    style.crosses(ax, table["observed"], "Observed")
    counts = [name.startswith("failed") for _, name in table.index]
    capacity = style.demand_label(result.measure, result.unit, name="Capacity")
    ax.set_xlabel("Specimens failed" if all(counts) else capacity + ", or specimens failed" * any(counts))
    if not any(counts):
        style.log_axis(ax, "x")
    style.legend(ax, outside=True)
    return ax
