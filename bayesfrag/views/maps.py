"""Maps of the shaking that a survey reveals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullFormatter

from bayesfrag.errors import InputError
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.signatures import typed
from bayesfrag.validation import choice
from bayesfrag.views import style


@typed
def shaking(fit: SurveyFit, ax: Axes | None = None, *, show: str = "residual") -> Axes:
    """A map of the shaking at the inspected buildings, with the stations among them.

    `show` is a column of `fit.shaking()`: "residual", "intensity", "median" or "dispersion". Buildings along one line
    are drawn as a profile instead, with its 90% band.

    >>> import bayesfrag as bf
    >>> street = {"x": range(40), "y": [0] * 40, "pga [g]": [0.1, 0.2, 0.4, 0.8] * 10, "state": [0, 0, 1, 1] * 10}
    >>> bf.plot.shaking(bf.fit_survey(street, tau=0.1, phi=0.1, range=10, draws=500, seed=1)).get_xlabel()
    'x [km]'
    """
    if not isinstance(fit, SurveyFit):
        raise InputError(f"A map takes the result of fit_survey, not a {type(fit).__name__}.")
    axis, field = style.demand_label(fit.prior.measure, fit.prior.unit, name="Intensity"), fit.survey.shaking
    labels = {"residual": "ln(shaking / model's median)", "intensity": axis, "median": f"Model's median {axis}"}
    labels["dispersion"] = "Standard deviation of ln(shaking)"
    table, show, buildings = fit.shaking(), choice(show, labels, "show"), fit.survey.buildings
    position, values = table.iloc[:, :2].to_numpy(), table[show].to_numpy()
    recorded = {"residual": field.residuals, "intensity": field.recorded, "median": field.stations.median}
    at_stations, span = recorded.get(show, 0 * field.recorded), np.ptp(position, axis=0)
    margin = 0.05 * span.max() + 1e-3
    near = (
        (field.stations.position > position.min(0) - margin) & (field.stations.position < position.max(0) + margin)
    ).all(1)
    names = ("Longitude", "Latitude") if buildings.geographic else ("x [km]", "y [km]")
    stations, at_stations = field.stations.position[near], at_stations[near]
    marks = {"marker": "^", "s": 55, "edgecolors": "black", "zorder": 3, "label": "Station" if near.any() else None}
    if span.min() <= 0.01 * span.max():
        ax, along = style.axes(ax), int(span.argmax())
        order = np.argsort(position[:, along])
        x, y, half = position[order, along], values[order], 1.645 * table["dispersion"].to_numpy()[order]
        ax.plot(x, y, color=style.COLOURS[0], label="Estimate")
        if show in ("residual", "intensity"):
            band = (y - half, y + half) if show == "residual" else (y * np.exp(-half), y * np.exp(half))
            ax.fill_between(x, *band, color=style.COLOURS[0], alpha=style.BAND_ALPHA, lw=0, label="90% band")
        ax.scatter(stations[:, along], at_stations, color=style.COLOURS[1], **marks)  # type: ignore[arg-type]
        ax.set(xlabel=names[along], ylabel=labels[show])
        style.legend(ax)
    else:
        ax = style.axes(ax, height=5.2)
        norm = CenteredNorm() if show == "residual" else Normalize() if show == "dispersion" else LogNorm()
        colours = {"norm": norm, "cmap": "coolwarm" if show == "residual" else "viridis"}
        size = float(np.clip(30_000 / len(values), 3, 25))
        dots = ax.scatter(*position.T, c=values, s=size, lw=0, rasterized=True, **colours)  # type: ignore[arg-type]
        ax.scatter(*stations.T, c=at_stations, **colours, **marks)  # type: ignore[arg-type]
        bar = ax.figure.colorbar(dots, ax=ax, label=labels[show], shrink=0.8)
        if isinstance(norm, LogNorm):
            bar.ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
        stretch = 1 / np.cos(np.radians(position[:, 1].mean())) if buildings.geographic else 1.0
        ax.set(xlabel=names[0], ylabel=names[1], aspect=stretch)
        if near.any():  # on the map, the key would pass for a station
            ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    return ax
