"""Plots of damage, hazard, rates, losses and studies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesfrag.damage.exact import ExactCounts
from bayesfrag.damage.result import Damage
from bayesfrag.errors import InputError
from bayesfrag.risk.rates.annual import AnnualRate
from bayesfrag.signatures import typed
from bayesfrag.studies.calibration.ranks import Calibration
from bayesfrag.validation import floats
from bayesfrag.views import style
from bayesfrag.views.labels import axis_label, literal

Counted = Damage | ExactCounts
_MOST_BARS = 25


def _with_columns(table: pd.DataFrame, source: str, *names: str) -> pd.DataFrame:
    if missing := [name for name in names if name not in table]:
        raise InputError(f"The table has no column {missing[0]!r}. Give what {source} returns.")
    return table


def _setting(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


@typed
def damage_counts(results: Counted | Mapping[str, Counted], *, ax: Axes | None = None) -> Axes:
    """The distribution of the number of damaged blocks; a mapping compares several. Large ones are cumulative.

    Args:
        results: The result of `simulate` or of `exact_counts`, or several by name.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> counts = bf.exact_counts(building, bf.Demands.fixed({"PFA-0-1": 0.5}), dependence="independent")
        >>> [round(float(bar.get_height()), 2) for bar in bf.plot.damage_counts(counts).patches]
        [0.25, 0.5, 0.25]
    """
    ax = style.axes(ax)
    named = results if isinstance(results, Mapping) else {"": results}
    pmfs = {
        name: (r.count_distribution()["probability"] if isinstance(r, Damage) else r.probability).values
        for name, r in named.items()
    }
    bars = max(map(len, pmfs.values())) <= _MOST_BARS
    width = 0.8 / len(pmfs)
    for i, (name, pmf) in enumerate(pmfs.items()):
        count = np.arange(len(pmf))
        label = literal(name) or None
        if bars:
            ax.bar(count - 0.4 + (i + 0.5) * width, pmf, width, label=label, **style.fill(i))
        else:
            last = np.flatnonzero(pmf)[-1] + 2
            ax.step(count[:last], np.cumsum(pmf[::-1])[::-1][:last], where="pre", label=label, **style.line(i))
    ax.set(xlabel="Damaged blocks", ylabel="Probability" if bars else "Probability of so many or more")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(ax)
    return ax


@typed
def component_damage(damage: Damage, *, ax: Axes | None = None) -> Axes:
    """The mean share of each component in each damage state. States from the sixth up are drawn as one.

    Args:
        damage: The result of `simulate`.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 0.5}), seed=1)
        >>> round(float(bf.plot.component_damage(damage).patches[0].get_width()), 1)
        0.5
    """
    table = damage.summary().fillna(0).iloc[:, 1:]
    if table.shape[1] > 6:
        table = table.iloc[:, :5].assign(**{"DS6 and up": table.iloc[:, 5:].sum(axis=1)})
    ax = style.axes(ax, height=1.2 + 0.25 * len(table))
    left = np.zeros(len(table))
    for (name, share), colour in zip(table.items(), style.ramp(table.shape[1] + 1)[1:], strict=True):
        ax.barh(range(len(table)), share, left=left, color=colour, edgecolor="white", linewidth=0.4, label=name)
        left = left + share.to_numpy()
    style.rows(ax, list(table.index))
    ax.set(xlabel="Mean share of the quantity", xlim=(0, 1))
    style.legend(ax, outside=True)
    return ax


@typed
def loss_curve(
    curves: pd.DataFrame | Mapping[str, pd.DataFrame], *, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Loss exceedance curves from `AnnualRisk.exceedance`, with two Monte Carlo errors either side.

    Args:
        curves: One such table, or several by name.
        unit: The unit of the loss, for the axis.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> demands = {x: bf.Demands.fixed({"PFA-0-1": x}) for x in np.geomspace(0.1, 4, 25)}
        >>> damage = bf.simulate_intensities(building, demands, realizations=2000, seed=1)
        >>> risk = bf.risk.AnnualRisk(damage, bf.Hazard.power_law(1e-4, 2))
        >>> bf.plot.loss_curve(risk.exceedance(lambda damage: 100 * damage.damaged_blocks()), unit="USD").get_xlabel()
        'Loss [USD]'
    """
    ax = style.axes(ax)
    named = {"": curves} if isinstance(curves, pd.DataFrame) else curves
    for i, (name, table) in enumerate(named.items()):
        shown = _with_columns(table, "AnnualRisk.exceedance", "rate", "error").query("rate > 0")
        look = style.line(i)
        ax.plot(shown["rate"], label=literal(name) or None, **look)
        low = np.maximum(shown["rate"] - 2 * shown["error"], shown["rate"] / 3)  # a log axis needs it above zero
        high = shown["rate"] + 2 * shown["error"]
        ax.fill_between(shown.index, low, high, color=look["color"], alpha=style.BAND_ALPHA, lw=0)
    ax.set(
        xlabel=style.demand_label(None, unit, name="Loss"),
        ylabel="Rate of exceedance [1/year]",
        xscale="log",
        yscale="log",
    )
    style.legend(ax)
    return ax


@typed
def contributions(
    results: AnnualRate | Mapping[str, AnnualRate], *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """The share of an annual result that each simulated intensity stands for.

    Args:
        results: The result of `AnnualRisk.rate`, or several by name.
        label: The label of the axis of intensity.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> demands = {x: bf.Demands.fixed({"PFA-0-1": x}) for x in np.geomspace(0.1, 4, 25)}
        >>> damage = bf.simulate_intensities(building, demands, realizations=2000, seed=1)
        >>> risk = bf.risk.AnnualRisk(damage, bf.Hazard.power_law(1e-4, 2))
        >>> ax = bf.plot.contributions(risk.rate(lambda damage: damage.damaged_blocks() > 0))
        >>> round(float(ax.lines[0].get_ydata().sum()), 3)
        1.0
    """
    ax = style.axes(ax)
    named = results if isinstance(results, Mapping) else {"": results}
    own_labels = {style.intensity_label(result.contributions) for result in named.values()}
    common_label = own_labels.pop() if len(own_labels) == 1 else "Intensity"
    label = axis_label(label) if label else common_label
    for i, (name, result) in enumerate(named.items()):
        ax.plot(result.contributions["share"], marker="o", ms=4, label=literal(name) or None, **style.line(i))
    ax.set(xlabel=label, ylabel="Share of the annual result", ylim=0)
    style.log_axis(ax, "x")
    style.legend(ax)
    return ax


@typed
def tornado(table: pd.DataFrame, *, label: str = "Result", ax: Axes | None = None) -> Axes:
    """The diagram of `risk.tornado`: the widest swing on top.

    Args:
        table: The result of `risk.tornado`.
        label: The label of the result's axis, with its unit.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> table = bf.risk.tornado(lambda a, b: a * b, {"a": (1, 2, 3), "b": (5, 10, 30)})
        >>> [float(bar.get_width()) for bar in bf.plot.tornado(table).patches]
        [-10.0, -10.0, 40.0, 10.0]
    """
    ax = style.axes(ax, height=1.3 + 0.45 * len(table))
    centre = _with_columns(table, "risk.tornado", "baseline", "at low", "at high")["baseline"].iloc[0]
    rows = np.arange(len(table))
    for i, side in enumerate(("low", "high")):
        ax.barh(
            rows + (i - 0.5) * 0.36,
            table[f"at {side}"] - centre,
            0.36,
            left=centre,
            label=f"{side.capitalize()} value",
            **style.fill(i),
        )
    ax.axvline(centre, color="black", lw=0.8)
    style.rows(ax, [f"{name}\n{_setting(row['low'])} to {_setting(row['high'])}" for name, row in table.iterrows()])
    ax.set_xlabel(axis_label(label))
    ax.use_sticky_edges = False
    style.legend(ax)
    return ax


@typed
def risk_matrix(matrix: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """A damage-level or damage-factor matrix, with its probabilities written in.

    Args:
        matrix: The result of `risk.damage_level_matrix` or of `risk.damage_factor_matrix`.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> matrix = bf.risk.damage_level_matrix(bf.Fragility(0.5, 0.4), [0.25, 0.75, 1.25])
        >>> [text.get_text() for text in bf.plot.risk_matrix(matrix).texts]
        ['0.50', '0.04', '0.50', '0.96']
    """
    ax = style.axes(ax)
    values = floats(matrix, "The matrix")
    ax.imshow(values, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto")
    for (row, column), p in np.ndenumerate(values):
        ax.text(
            column, row, f"{p:.2f}", ha="center", va="center", fontsize="small", color="white" if p > 0.55 else "black"
        )
    style.columns(ax, list(matrix.columns))
    ax.set_yticks(range(len(matrix)), map(literal, matrix.index), fontsize="small")
    for axis, name in ((ax.xaxis, matrix.columns.name), (ax.yaxis, matrix.index.name)):
        plain = literal(name or "").replace("_", " ").capitalize()
        axis.set_label_text(style.intensity_label(matrix) if name == "intensity" else plain)
    ax.grid(False)
    return ax


@typed
def ranks(calibration: Calibration, *, ax: Axes | None = None) -> Axes:
    """The ranks' empirical distribution less the uniform. If calibrated, it lies wholly in the band 95% of the time.

    Args:
        calibration: The result of `studies.calibrate`.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> found = bf.studies.calibrate(bf.studies.Experiment("A", 5), bf.Prior(median=1.0), replications=10, seed=1)
        >>> bf.plot.ranks(found).get_xlabel()
        'Rank of the truth within the posterior'
    """
    ax = style.axes(ax)
    band = calibration.band()
    p = band.index.to_numpy()
    ax.fill_between(
        p,
        band["low"] - p,
        band["high"] - p,
        color=style.GREY,
        alpha=style.BAND_ALPHA,
        lw=0,
        label="95% simultaneous band",
    )
    for i, (name, share) in enumerate(calibration.cumulative().items()):
        ax.plot(p, share - p, label=literal(name), **style.line(i))
    ax.set(
        xlabel="Rank of the truth within the posterior",
        ylabel="Excess share of lower ranks",
        xlim=(0, 1),
    )
    if failed := len(calibration.failures):
        ax.set_title(f"{failed} failed fit(s) count as the lowest rank", fontsize="small")
    style.legend(ax, outside=True)
    return ax
