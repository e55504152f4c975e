"""Plots of what drives a result, what is uncertain in it, what to test, and what a design is worth."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesfrag.errors import InputError
from bayesfrag.risk.decisions.attribution import Drivers
from bayesfrag.risk.decisions.benefit import DesignComparison
from bayesfrag.risk.decisions.shares import VarianceShares
from bayesfrag.signatures import typed
from bayesfrag.studies.testing.ranking import Ranking
from bayesfrag.views import style
from bayesfrag.views.labels import axis_label, literal

_MOST_BARS = 12


def _bars(ax: Axes | None, series: Mapping[str, tuple[pd.Series, pd.Series]], label: str) -> Axes:
    """Horizontal bars of some series of values, with two of their errors either side."""
    first_values, _ = next(iter(series.values()))
    names = first_values.index
    thickness = 0.8 / len(series)
    ax = style.axes(ax, height=1.4 + (0.16 + 0.1 * len(series)) * len(names))
    rows = np.arange(len(names))
    for i, (name, (values, errors)) in enumerate(series.items()):
        look = style.fill(i) | {"label": literal(name) or None, "error_kw": {"lw": 0.8}}
        ax.barh(rows - 0.4 + (i + 0.5) * thickness, values, thickness, xerr=2 * errors.fillna(0), **look)  # type: ignore[arg-type]
    style.rows(ax, list(names))
    ax.set_xlabel(axis_label(label))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax)
    return ax


def _largest(table: pd.DataFrame, size: pd.Series) -> pd.DataFrame:
    """The largest rows in their order, and the rest as one."""
    if len(table) <= _MOST_BARS + 1:
        return table
    kept = table.index.isin(size.nlargest(_MOST_BARS).index)
    rest = table[~kept].sum().mask(table.columns.str.contains("error"))
    return pd.concat([table[kept], rest.to_frame(f"{(~kept).sum()} others").T])


@typed
def drivers(result: Drivers, by: str = "component", *, ax: Axes | None = None) -> Axes:
    """Each part's share of the mean and of the tail, `by` component, system, storey, intensity or cause.

    Args:
        result: The result of `risk.drivers`.
        by: "component", "system", "storey", "intensity" or "cause".
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump", "tank"], "Location": [1, 1], "Direction": [1, 1], "Theta_0": [9, 9]}
        >>> curves = {"pump": bf.Fragility(1, 0.4), "tank": bf.Fragility(2, 0.4)}
        >>> building = bf.read_building(inventory, fragility=curves).with_worth(4)
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 1.0}), seed=1)
        >>> rows = {"ID": ["pump-Cost", "tank-Cost"], "Quantity-Unit": ["1 EA"] * 2, "DS1-Theta_0": [500, 500]}
        >>> losses = bf.risk.losses(damage, bf.formats.read_repairs(rows))
        >>> [label.get_text() for label in bf.plot.drivers(bf.risk.drivers(losses)).get_yticklabels()]
        ['pump', 'tank']
    """
    table = result.by(by)
    whole = table[["mean", "tail"]].sum().replace(0, np.nan)
    if by in ("component", "system"):
        table = _largest(table, table["share"] + table["tail share"])
    elif by == "storey":
        table = table[::-1]  # the top storey on top
    elif by == "intensity":
        table = table.rename(index="{:g}".format)
    series = {
        "Mean": (table["share"], table["error"] / whole["mean"]),
        f"In {result.tail_text}": (table["tail share"], table["tail error"] / whole["tail"]),
    }
    ax = _bars(ax, series, f"Share of the {result.label}")
    ax.set_ylabel(style.intensity_label(result.by(by)) if by == "intensity" else by.capitalize())
    return ax


@typed
def variance_shares(result: VarianceShares, *, ax: Axes | None = None) -> Axes:
    """Each uncertain input's share of the variance, with two Monte Carlo errors either side.

    Args:
        result: The result of `risk.variance_shares`.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump", "tank"], "Location": [1, 1], "Direction": [1, 1], "Theta_0": [9, 9]}
        >>> curves = {"pump": bf.Fragility(1, 0.4), "tank": bf.Fragility(2, 0.4)}
        >>> building = bf.read_building(inventory, fragility=curves).with_worth(4)
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 1.0}), seed=1)
        >>> rows = {"ID": ["pump-Cost", "tank-Cost"], "Quantity-Unit": ["1 EA"] * 2, "DS1-Theta_0": [500, 500]}
        >>> losses = bf.risk.losses(damage, bf.formats.read_repairs(rows))
        >>> [label.get_text() for label in bf.plot.variance_shares(bf.risk.variance_shares(losses)).get_yticklabels()]
        ['pump', 'tank']
    """
    table = _largest(result.table, result.table["share"])
    return _bars(ax, {"": (table["share"], table["error"])}, f"Share of the variance of the {result.label}")


@typed
def next_tests(result: Ranking, *, ax: Axes | None = None) -> Axes:
    """The best programmes in their order, each with the narrowing expected of it and any cost.

    Args:
        result: The result of `studies.rank_tests`.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump", "tank"], "Location": [1, 1], "Direction": [1, 1], "Theta_0": [9, 9]}
        >>> curves = {"pump": bf.Fragility(1, 0.4), "tank": bf.Fragility(2, 0.4)}
        >>> building = bf.read_building(inventory, fragility=curves).with_worth(4)
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 1.0}), seed=1)
        >>> rows = {"ID": ["pump-Cost", "tank-Cost"], "Quantity-Unit": ["1 EA"] * 2, "DS1-Theta_0": [500, 500]}
        >>> losses = bf.risk.losses(damage, bf.formats.read_repairs(rows))
        >>> ranking = bf.studies.rank_tests(losses, {"5 pumps": bf.studies.Programme("pump", 5)}, seed=1)
        >>> bf.plot.next_tests(ranking).get_yticklabels()[0].get_text()
        '5 pumps'
    """
    table = result.table[:_MOST_BARS]
    if "cost" in table:
        costs = ["" if np.isnan(cost) else f"\ncost {cost:,.0f}" for cost in table["cost"]]
        table = table.set_axis([f"{name}{cost}" for name, cost in zip(table.index, costs, strict=True)])
    return _bars(ax, {"": (table["narrowing"], table["error"])}, f"Expected narrowing\nof the {result.label}")


@typed
def savings(results: DesignComparison | Mapping[str, DesignComparison], *, ax: Axes | None = None) -> Axes:
    """What each design saves, with its 90% interval and, where it has a cost, the saving at which it pays.

    Args:
        results: A result of `risk.compare_designs`, or several by name.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [1]}
        >>> designs = {m: bf.read_building(inventory, fragility={"pump": bf.Fragility(m, 0.4)}) for m in (0.5, 1.5)}
        >>> damage = bf.risk.simulate_designs(designs, bf.Demands.fixed({"PFA-0-1": 0.5}), seed=1)
        >>> repairs = bf.formats.read_repairs({"ID": ["pump-Cost"], "Quantity-Unit": ["1 EA"], "DS1-Theta_0": [100]})
        >>> saving = bf.risk.compare_designs(*(bf.risk.losses(each, repairs) for each in damage.values()))
        >>> bf.plot.savings({"anchored": saving}).get_yticklabels()[0].get_text()
        'anchored'
    """
    named = results if isinstance(results, Mapping) else {"The change": results}
    comparisons = named.values()
    if len(labels := {each.label for each in comparisons}) != 1:
        raise InputError("Give one comparison or more, all of the same result.")
    points = np.array([[each.interval[0], each.saving.value, each.interval[1]] for each in comparisons])
    ax = style.intervals(ax, list(named), points, label="Mean and 90% interval")
    # The saving at which the ratio of benefit to cost would be 1.
    break_even = [c.saving.value / c.ratio.value if c.ratio and c.ratio.value else np.nan for c in comparisons]
    if np.isfinite(break_even).any():
        style.crosses(ax, break_even, "Pays its cost", "|")
    ax.axvline(0, color="black", lw=0.8)
    ax.set_xlabel(axis_label(f"Saving in the {labels.pop()}"))
    style.legend(ax, outside=True)
    return ax
