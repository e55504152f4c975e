"""The plot of a building by storey, before and after an inspection."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesfrag.damage.result import Damage
from bayesfrag.damage.simulation import run_simulation
from bayesfrag.display import COLOURS
from bayesfrag.errors import InputError, held_notices
from bayesfrag.signatures import typed
from bayesfrag.validation import Bools, whole
from bayesfrag.views import style

_PRIOR_REALIZATIONS = 2000
_APART = 0.14  # half the distance between the bars of one storey, in storeys
_BEFORE = "Before the inspection"
_AFTER_LATER_SHOCK = "After the later shock"
_SERIES_COLOURS = {_BEFORE: style.GREY, _AFTER_LATER_SHOCK: COLOURS[1]}


def _by_storey(damage: Damage, counts: np.ndarray, chosen: Bools, state: int) -> pd.DataFrame:
    """The mean, the 5% and the 95% point of the share of each storey's chosen blocks that reached the state."""
    groups = damage.building.groups
    slots = damage.slots
    rows = {}
    for storey, part in groups[chosen].groupby("location"):
        its = np.isin(slots.group, part.index) & (slots.state >= state)
        shares = counts[:, its].sum(axis=1) / part["blocks"].sum()
        rows[storey] = shares.mean(), *np.quantile(shares, [0.05, 0.95])
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "low", "high"])


def _found(damage: Damage, chosen: Bools, state: int) -> pd.Series:
    """The share of each storey's inspected blocks that are known to have reached the state."""
    seen = damage._seen
    its = chosen[damage._seen.group]
    counts = pd.DataFrame({"all": seen.count, "reached": seen.count * (seen.lowest >= state)})[its]
    sums = counts.groupby(damage.building.groups["location"].to_numpy()[seen.group[its]]).sum()
    return sums["reached"] / sums["all"]


@typed
def inspection(
    damage: Damage, components: str | list[str] | None = None, *, state: int = 1, ax: Axes | None = None
) -> Axes:
    """Each storey's share of damaged blocks before the inspection and after it, with 90% intervals; and what was seen.

    A later shock adds a third series.

    Args:
        damage: The result of `simulate` with `inspected` or `then`, every realization kept.
        components: The ID of one component or of several; by default all.
        state: The lowest damage state that counts, from 1.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": ["1--2"], "Direction": [1], "Theta_0": [4], "Blocks": [4]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> seen = bf.read_inspection({"ID": ["pump"], "Location": [1], "state": [1], "count": [4]})
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 0.5, "PFA-1-1": 0.5}), inspected=seen, seed=1)
        >>> bf.plot.inspection(damage).get_ylabel()
        'Storey'
    """
    if not damage.history():
        raise InputError("This damage has no inspection and no later shock. Simulate with inspected= or then=.")
    chosen = damage._chosen(components)
    state = whole(state, "state")
    each = damage.each
    first = each.counts if each.earlier is None else each.earlier
    series = {"After the first shock": first}
    if len(damage._seen):
        settings = replace(damage.settings, realizations=_PRIOR_REALIZATIONS)
        with held_notices():  # the simulation has given them
            prior = run_simulation(damage.building, damage.demands, damage.dependence, settings, "all", None, None)
        series = {_BEFORE: prior.each.counts, "After the inspection": first}
    if each.earlier is not None:
        series[_AFTER_LATER_SHOCK] = each.counts
    storeys = damage.building.groups["location"][chosen].nunique()
    ax = style.axes(ax, height=float(np.clip(1.6 + 0.1 * storeys * len(series), 3.5, 9)))
    for number, (label, counts) in enumerate(series.items()):
        table = _by_storey(damage, counts, chosen, state)
        height = table.index + 2 * _APART * ((len(series) - 1) / 2 - number)
        colour = _SERIES_COLOURS.get(label, COLOURS[0])
        ax.hlines(height, table["low"], table["high"], color=colour, linewidth=1.5)
        ax.plot(table["mean"], height, style.marker(number), color=colour, markersize=5, label=label, clip_on=False)
    if len(found := _found(damage, chosen, state)):
        height = found.index + 2 * _APART * ((len(series) - 1) / 2 - 1)  # on the bars of "After the inspection"
        ax.plot(found, height, "x", color="black", markersize=9, label="Of the blocks seen", clip_on=False)
    reached = "Damaged blocks" if state == 1 else f"Blocks in DS{state} or worse"
    ax.set(xlabel=f"{reached}, mean and 90% interval", ylabel="Storey", xlim=(0, None))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_locator(MaxNLocator(22, integer=True))
    style.legend(ax)
    return ax
