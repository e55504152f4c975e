"""Plots of an OpenQuake damage scenario."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from bayesfrag.portfolios.results import UNDAMAGED, ScenarioDamage
from bayesfrag.signatures import typed
from bayesfrag.validation import choice
from bayesfrag.views import style
from bayesfrag.views.labels import literal

_FEWEST_BEYOND = 10  # realizations, below which a tail is mostly noise
_LARGEST_MARKER = 260.0
_SMALLEST_MARKER = 6.0


@typed
def portfolio_tail(result: ScenarioDamage, total: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The chance that a portfolio's total is exceeded, beside that of the job as OpenQuake runs it.

    Args:
        result: The result of `studies.run_portfolio`.
        total: A consequence, a damage state or "damaged"; by default the first consequence, or else the worst state.
        ax: The Matplotlib Axes to draw on; by default a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> town = bf.studies.run_portfolio("data/scenario/job.ini", realizations=200, seed=1)
        >>> bf.plot.portfolio_tail(town).get_xlabel()
        'Losses'
    """
    total = choice(total or result.main_total, list(map(str, result.values)), "The total")
    ax = style.axes(ax)
    own_label = "Independent buildings, the job's curves"
    runs = {own_label: result.reference or result}
    if result.reference is not None:
        runs["With the dependence and curves given"] = result
    for number, (label, run) in enumerate(runs.items()):
        values = np.sort(run.values[total].values)
        beyond = np.arange(len(values), 0, -1)
        shown = beyond >= min(_FEWEST_BEYOND, len(values) // 2)
        ax.step(values[shown], beyond[shown] / len(values), where="pre", label=label, **style.line(number))
    name = total.capitalize() if total in result.consequences else f"Buildings: {total}"
    ax.set(xlabel=literal(name), ylabel="Probability of exceedance", yscale="log")
    ax.xaxis.set_major_formatter(EngFormatter(sep="") if values[-1] > 1e4 else ax.xaxis.get_major_formatter())
    style.legend(ax)
    return ax


@typed
def portfolio_map(result: ScenarioDamage, state: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A map of the mean share of buildings that reach a damage state. A marker's area goes with its buildings.

    Args:
        result: The result of `studies.run_portfolio`.
        state: The damage state that is reached or passed; by default the first.
        ax: The Matplotlib Axes to draw on; by default a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> town = bf.studies.run_portfolio("data/scenario/job.ini", realizations=200, seed=1)
        >>> bf.plot.portfolio_map(town, "complete").get_xlabel()
        'Longitude'
    """
    state = choice(state or result.states[0], result.states, "The damage state")
    places = result.by(["lon", "lat"])
    buildings = places[[UNDAMAGED, *result.states]].sum(axis=1)
    share = places[list(result.states[result.states.index(state) :])].sum(axis=1) / buildings
    order = np.argsort(-buildings.to_numpy())  # so that small markers lie on top
    lon, lat = (places.index.get_level_values(axis).to_numpy()[order] for axis in ("lon", "lat"))
    largest = np.clip(20_000 / len(places), _SMALLEST_MARKER, _LARGEST_MARKER)
    areas = np.maximum(largest * buildings / buildings.max(), _SMALLEST_MARKER).to_numpy()[order]
    ax = style.axes(ax, height=4.6)
    look = {"cmap": "YlOrRd", "vmin": 0, "edgecolors": style.GREY, "linewidths": 0.4}
    points = ax.scatter(lon, lat, areas, share.to_numpy()[order], vmax=max(share.max(), 0.01), **look)  # type: ignore[arg-type]
    ax.figure.colorbar(points, ax=ax, label=literal(f"Buildings at {state} or worse"), format=PercentFormatter(1))
    ax.set(xlabel="Longitude", ylabel="Latitude")
    ax.set_aspect(1 / max(np.cos(np.radians(lat.mean())), 0.05), adjustable="datalim")
    ax.margins(0.1)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.ticklabel_format(useOffset=False)
    return ax
