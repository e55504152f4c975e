"""Maps of the shaking that a survey reveals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize

from bayesfrag.display import COLOURS
from bayesfrag.errors import InputError
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.signatures import typed
from bayesfrag.validation import Floats, choice
from bayesfrag.views import style

_STATION: dict[str, Any] = {"marker": "^", "s": 55, "edgecolors": "black", "zorder": 3, "label": "Station"}
_Z_95 = 1.645  # the 95% point of the standard normal


@typed
def shaking(fit: SurveyFit, ax: Axes | None = None, *, show: str = "residual") -> Axes:
    """A map of the shaking at the inspected buildings, with the stations among them.

    Buildings along one line are drawn as a profile instead, with its 90% band.

    Args:
        fit: The result of `fit_survey`.
        ax: The Matplotlib Axes to draw on; by default a new one.
        show: A column of `fit.shaking()`: "residual", "intensity", "median" or "dispersion".

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> street = {"x": range(40), "y": [0] * 40, "pga [g]": [0.1, 0.2, 0.4, 0.8] * 10, "state": [0, 0, 1, 1] * 10}
        >>> bf.plot.shaking(bf.fit_survey(street, tau=0.1, phi=0.1, range=10, draws=500, seed=1)).get_xlabel()
        'x [km]'
    """
    if not isinstance(fit, SurveyFit):
        raise InputError(f"A map takes the result of fit_survey, not a {type(fit).__name__}.")
    axis = style.demand_label(fit.prior.measure, fit.prior.unit, name="Intensity")
    field = fit.survey.shaking
    labels = {"residual": "ln(shaking / model's median)", "intensity": axis, "median": f"Model's median {axis}"}
    labels["dispersion"] = "Standard deviation of ln(shaking)"
    table = fit.shaking()
    show = choice(show, labels, "show")
    geographic = fit.survey.buildings.geographic
    position = table.iloc[:, :2].to_numpy()
    at = field.stations.position
    recorded = {"residual": field.residuals, "intensity": field.recorded, "median": field.stations.median}
    span = np.ptp(position, axis=0)
    from_centre = np.abs(at - position.min(axis=0) - span / 2)
    near = (from_centre < span / 2 + 0.05 * span.max() + 1e-3).all(axis=1)  # in the buildings' box, or just outside
    stations = np.column_stack([at, recorded.get(show, 0 * field.recorded)])[near]
    names = ("Longitude [°]", "Latitude [°]") if geographic else ("x [km]", "y [km]")
    if span.min() <= 0.01 * span.max():
        along = int(span.argmax())
        ax = _profile(ax, table, show, stations, along)
        ax.set(xlabel=names[along], ylabel=labels[show])
        return ax
    ax = _map(ax, table, show, stations, labels[show])
    ax.set(xlabel=names[0], ylabel=names[1], aspect=1 / np.cos(np.radians(position[:, 1].mean())) if geographic else 1)
    return ax


def _profile(ax: Axes | None, table: pd.DataFrame, show: str, stations: Floats, along: int) -> Axes:
    ax = style.axes(ax)
    table = table.sort_values(table.columns[along])
    x = table.iloc[:, along]
    y = table[show]
    half = _Z_95 * table["dispersion"]
    ax.plot(x, y, color=COLOURS[0], label="Estimate")
    if show in ("residual", "intensity"):
        low, high = (y - half, y + half) if show == "residual" else (y * np.exp(-half), y * np.exp(half))
        ax.fill_between(x, low, high, color=COLOURS[0], alpha=style.BAND_ALPHA, lw=0, label="90% band")
    if len(stations):
        ax.scatter(stations[:, along], stations[:, 2], color=COLOURS[1], **_STATION)
    style.legend(ax)
    return ax


def _map(ax: Axes | None, table: pd.DataFrame, show: str, stations: Floats, label: str) -> Axes:
    ax = style.axes(ax, height=5.2)
    size = float(np.clip(30_000 / len(table), 3, 25))
    norm = CenteredNorm() if show == "residual" else Normalize() if show == "dispersion" else LogNorm()
    # From pale to dark throughout: in grey, the two ends of a diverging scale look the same.
    colours: dict[str, Any] = {"norm": norm, "cmap": "viridis_r"}
    dots = ax.scatter(table.iloc[:, 0], table.iloc[:, 1], c=table[show], s=size, lw=0, rasterized=True, **colours)
    bar = ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.8)
    if isinstance(norm, LogNorm):
        style.log_ticks(bar.ax.yaxis)
    if len(stations):
        ax.scatter(stations[:, 0], stations[:, 1], c=stations[:, 2], **colours, **_STATION)
        # On the map itself, the key would pass for a station.
        ax.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 1))
    return ax
