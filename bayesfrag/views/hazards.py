"""Plots of hazard curves and of failure rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesfrag.display import COLOURS
from bayesfrag.risk.rates.failure import rate_summary
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.signatures import typed
from bayesfrag.views import style
from bayesfrag.views.labels import literal

_MOST_NAMED = 18
_LOWEST_RATE = 1e-7  # per year


@typed
def hazard(curves: Hazard, *, ax: Axes | None = None) -> Axes:
    """The hazard curves, down to a rate of 1e-7 per year.

    Args:
        curves: The hazard of one site or many.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.plot.hazard(bf.Hazard.power_law(1e-4, 2)).lines[0].get_xdata().round(3).tolist()
        [0.032, 10.0]
    """
    ax = style.axes(ax)
    many = len(curves.curves) > _MOST_NAMED
    for i, curve in enumerate(curves.curves):
        x = curve.levels
        rate = curve.rates
        if curves.endless:
            rate = np.array([1e-1, 1e-6])
            x = np.array([curves.intensity_at(r)[i] for r in rate])
        look = {"color": COLOURS[0], "alpha": 0.3, "lw": 0.7} if many else style.line(i)
        label = None if many or len(curves.curves) == 1 else literal(curve.site)
        shown = rate > _LOWEST_RATE
        ax.plot(x[shown], rate[shown], label=label, **look)
    ax.set(
        xlabel=style.demand_label(curves.measure, curves.unit, name="Intensity"),
        ylabel="Rate of exceedance [1/year]",
        yscale="log",
    )
    style.log_axis(ax, "x")
    style.legend(ax)
    return ax


@typed
def rates(result: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Each site's failure rate: the middle draw, the 90% interval and the mean.

    Args:
        result: The result of `failure_rate`, per year.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.plot.rates(bf.failure_rate(bf.Fragility(0.5, 0.4), bf.Hazard.power_law(1e-4, 2))).get_xlabel()
        'Failure rate [1/year]'
    """
    every = rate_summary(result)
    table = every.query("mean > 0")
    missing = len(every) - len(table)
    names = [_rate_label(result, row) for row in table.index.to_frame().to_dict("records")]
    ax = style.intervals(ax, names, table[["5%", "50%", "95%"]].to_numpy(), label="Middle and 90% interval")
    style.crosses(ax, table["mean"], "Mean", "|")
    ax.set(xlabel="Failure rate [1/year]" + (f"\nNot shown: {missing} with a rate of 0, or none" if missing else ""))
    ax.set_ylabel("Group and site" if "group" in result.dims else "Site")
    style.log_axis(ax, "x")
    style.legend(ax, outside=True)
    return ax


def _rate_label(rates: xr.DataArray, row: Mapping[Any, Any]) -> str:
    parts = [str(row[dim]) for dim in ("group", "site") if dim in row]
    if rates.sizes.get("state", 1) > 1:
        name = rates["state_name"].sel(state=row["state"]).item() if "state_name" in rates.coords else ""
        parts.append(name or f"state {row['state']}")
    return ", ".join(parts)
