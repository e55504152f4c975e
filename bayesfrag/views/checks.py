"""Plots that check a fit: against its prior, and against its data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesfrag.errors import InputError
from bayesfrag.inference.checks.predictive import PredictiveCheck
from bayesfrag.inference.result import Fit
from bayesfrag.signatures import typed
from bayesfrag.validation import Floats, choice
from bayesfrag.views import style
from bayesfrag.views.labels import literal
from bayesfrag.views.series import curve_label

_PRIOR_DRAWS = 20_000
_WIDEST = 7.0  # in logs: a prior is drawn out to a factor of about 1,000 from the posterior
_PRIOR: dict[str, Any] = {"color": "#BBBBBB", "lw": 3, "zorder": 1}


@typed
def prior_and_posterior(posterior: Fit, parameter: str = "median", *, ax: Axes | None = None) -> Axes:
    """The density of the "median" or of "beta" before the data (grey) and after, at the typical design.

    Args:
        posterior: A fit of any kind. Curves that it held fixed are left out.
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
    is_beta = choice(parameter, ("median", "beta"), "The parameter") == "beta"
    panels: dict[str, list[tuple[str, Floats, Floats]]] = {}
    posterior = replace(posterior, modelling_beta=0.0)  # the prior is on the data's own beta
    for group, (log_median, log_beta) in posterior._prior_draws(_PRIOR_DRAWS, np.random.default_rng(0)).items():
        curves = posterior.fragilities[group]
        before = log_beta if is_beta else log_median
        after = np.log(curves.beta) if is_beta else np.log(curves.median) - _shift_from_typical(posterior)
        is_common = bool((after == after[:, :1]).all())  # to the states
        name = group if posterior.grouping else ""
        entries = panels.setdefault("Beta" if is_beta else style.median_label(curves.measure, curves.unit), [])
        for k in range(1 if is_common else curves.n_limit_states):
            label = name if is_common else curve_label(name, curves, k + 1)
            entries.append((label, before[:, k], after[:, k]))
    if not panels:
        raise InputError("This fit held all its curves fixed, so they have no prior and no posterior to compare.")
    places = style.panels(ax, len(panels))
    drawn = [_densities(style.axes(own), *panel) for own, panel in zip(places, panels.items(), strict=True)]
    return drawn[0]


def _shift_from_typical(fit: Fit) -> Floats | float:
    """ln(median) of the design that a fit reports, less that of the typical one, which its prior is about."""
    if fit.covariates is None:
        return 0.0
    return (fit.flat("coefficient") * fit.covariates.scales @ fit.covariates.point())[:, None]


def _densities(ax: Axes, label: str, entries: list[tuple[str, Floats, Floats]]) -> Axes:
    """Each entry is a name, and logs from the prior and from the posterior."""
    from scipy.stats import gaussian_kde

    both = np.concatenate([logs for _, before, after in entries for logs in (before[: len(after)], after)])
    middle = np.median([np.median(after) for *_, after in entries])
    ends = np.quantile(np.clip(both, middle - _WIDEST, middle + _WIDEST), [0.005, 0.995])
    for i, (name, before, after) in enumerate(entries):
        margin = 0.3 * np.ptp(after)  # over which the smoothed density falls to nothing
        x = np.union1d(np.linspace(ends[0], ends[1], 150), np.linspace(after.min() - margin, after.max() + margin, 150))
        ax.plot(np.exp(x), gaussian_kde(after)(x), label=literal(name) or "Posterior", **style.line(i))
        near = before[np.abs(before - np.median(before)) < 2 * _WIDEST]  # far tails would blur the rest
        density = gaussian_kde(near)(x) * len(near) / len(before)
        ax.plot(np.exp(x), density, label="Prior" if i == len(entries) - 1 else None, **_PRIOR)
    ax.set(xlabel=label, ylabel="Density of the logarithm", ylim=0)
    style.log_axis(ax, "x")
    style.legend(ax)
    return ax


def _shares_failed(result: PredictiveCheck, curves: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    names = list(dict.fromkeys(curves["curve"]))
    for (name, counted), part in curves.groupby(["curve", "counted"], sort=False):
        look = style.line(names.index(name))
        shape = style.marker(names.index(name))
        x = part["demand"]
        colour = look["color"]
        label = (f"{literal(name)}: " if len(names) > 1 else "") + ("counted" if counted else "observed (Turnbull)")
        label = label[0].upper() + label[1:]
        if counted:
            ax.vlines(x, part["5%"], part["95%"], color=colour, alpha=2 * style.BAND_ALPHA, lw=4)
            ax.plot(x, part["observed"], shape, color=colour, mfc="white", label=label)
        else:
            ax.fill_between(x, part["5%"], part["95%"], color=colour, alpha=style.BAND_ALPHA, lw=0)
            ax.plot(x, part["observed"], marker=shape, ms=3, label=label, **look)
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
    ax.set_xlabel("Specimens failed" if all(counts) else capacity + (", or specimens failed" if any(counts) else ""))
    if not any(counts):
        style.log_axis(ax, "x")
    style.legend(ax, outside=True)
    return ax
