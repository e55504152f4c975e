"""Plots of a system's curve, and of the events that drive it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesfrag.signatures import typed
from bayesfrag.systems.result import SystemAssessment
from bayesfrag.views import style
from bayesfrag.views.labels import literal

_LEAST_SHOWN = 1e-5
_MOST_DRIVERS = 12


@typed
def system(result: SystemAssessment, *, ax: Axes | None = None) -> Axes:
    """A system's curve on logarithmic axes, with its 90% band, its HCLPF capacity and the extremes of dependence.

    Args:
        result: The result of `systems.assess`.
        ax: The Matplotlib Axes to draw on; by default a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> pumps = dict.fromkeys(["A", "B"], bf.Fragility(0.8, 0.4, measure="PGA", unit="g"))
        >>> bf.plot.system(bf.systems.assess(bf.systems.all_of("A", "B"), pumps)).get_ylabel()
        'Probability that the system fails'
    """
    table = result.curve(result.mean_curve.breakpoints[::3])
    means = table[["mean", *result.extremes]]
    # Leave out the flat ends, where none of the curves changes any more.
    change = means.diff().abs().sum(axis=1).cumsum()
    table = table[change.between(_LEAST_SHOWN * change.max() / 3, 0.998 * change.max())]
    ax = style.axes(ax)
    x = table.index.to_numpy()
    ax.plot(x, table["mean"], label="Mean curve", **style.line(0))
    if result.fragility.n_draws > 1:
        colour = style.line(0)["color"]
        ax.fill_between(x, table["5%"], table["95%"], color=colour, alpha=style.BAND_ALPHA, lw=0, label="90% band")
    for number, name in enumerate(result.extremes, 1):
        ax.plot(x, table[name], label=name.capitalize(), **style.line(number))
    if 0 < result.hclpf < np.inf:
        ax.plot(result.hclpf, 0.01, "o", color="black", mfc="white", label="HCLPF")
    label = style.demand_label(result.fragility.measure, result.fragility.unit, name="Intensity")
    ax.set(xlabel=label, ylabel="Probability that the system fails", yscale="log")
    highest = max(means.to_numpy().max(), 1e-300)
    ax.set_ylim(max(_LEAST_SHOWN * highest, means.to_numpy().min() / 3), 1.5 * highest)
    style.log_axis(ax, "x")
    style.legend(ax)
    return ax


@typed
def system_drivers(result: SystemAssessment, *, ax: Axes | None = None) -> Axes:
    """The events whose removal would most reduce a system's failures. Their shares overlap, and do not add up to 100%.

    Args:
        result: The result of `systems.assess`.
        ax: The Matplotlib Axes to draw on; by default a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> events = {"pump": bf.Fragility(0.8, 0.4), "valve": 0.001}
        >>> len(bf.plot.system_drivers(bf.systems.assess(bf.systems.any_of("pump", "valve"), events)).patches)
        2
    """
    shares = result.drivers[:_MOST_DRIVERS]
    ax = style.axes(ax)
    ax.barh(np.arange(len(shares)), shares, color=style.line(0)["color"])
    style.rows(ax, list(shares.index))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(literal(f"Share of {result.shares_of} that would go without the event"))
    return ax
