"""A library's curves beside their tests and their updates."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesfrag.capacity.fragility import exceedance_from_scores
from bayesfrag.capacity.state_names import state_title
from bayesfrag.errors import InputError
from bayesfrag.signatures import typed
from bayesfrag.studies.libraries import LibraryUpdate
from bayesfrag.validation import choice
from bayesfrag.views import style
from bayesfrag.views.curves import demands_for, draw_data, spaced_draws
from bayesfrag.views.labels import literal
from bayesfrag.views.series import Series

_MOST_PANELS = 12


def _panel(ax: Axes, update: LibraryUpdate, name: str) -> None:
    fit = update.fits[name]
    curve = fit.fragility
    original = update.originals[name]
    original = original.to(curve.unit) if original.unit and curve.unit else original
    tests = list(fit.problem.marginals.values())
    series = [Series("", each, k, tests[k] or None) for each in (curve, original) for k in range(len(tests))]
    demand, is_log = demands_for(series, None)
    updated = exceedance_from_scores(curve.scores(demand, spaced_draws(curve)))
    stated = exceedance_from_scores(original.scores(demand, 0))
    for column, seen in enumerate(tests):
        colour = style.line(column)["color"]
        label = literal(f"{state_title(curve.state_names, column + 1)}, n = {seen.count.sum():,.0f}")
        shape = {"marker": style.marker(column), "markevery": [], "ms": 4}
        ax.plot(demand, updated[..., column].mean(axis=0), color=colour, label=label, **shape)  # type: ignore[arg-type]
        band = np.quantile(updated[..., column], [0.05, 0.95], axis=0)
        ax.fill_between(demand, *band, color=colour, alpha=style.BAND_ALPHA / 2, lw=0)
        ax.plot(demand, stated[:, column], color=colour, linestyle="--", lw=1.1)
    ax.add_line(Line2D([], [], color=style.GREY, linestyle="--", lw=1.1, label="Library"))
    for column, seen in enumerate(tests):
        if len(seen):
            draw_data(ax, seen, column, np.asarray, labelled=False, paper=False)
    label = style.demand_label(curve.measure, None if curve.unit == "unitless" else curve.unit)
    ax.set(xlim=demand[[0, -1]], ylim=(-0.04, 1.04), xlabel=label, ylabel="Probability of reaching the state")
    if is_log:
        style.log_axis(ax, "x")
    style.legend(ax)
    ax.set_title(literal(name), loc="left", fontsize="medium")


@typed
def library(update: LibraryUpdate, ids: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Each library curve, dashed, beside its tests and its update with a 90% band. A state has one colour throughout.

    Each row of the library gets a panel, and the first is returned.

    Args:
        update: The result of `update_library`.
        ids: The rows to show, twelve at most; by default all.
        ax: For one row, the Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([1.9, 2.3, 2.6, 3.0, 3.4], unit="%")  # made up
        >>> new = bf.update_library("data/demo/fragility.csv", tests, id="frame", seed=1)
        >>> bf.plot.library(new).get_title("left")
        'frame'
    """
    asked = update.fits if ids is None else [ids] if isinstance(ids, str) else ids
    names = [choice(name, update.fits, "The ID") for name in asked]
    if not 0 < len(names) <= (_MOST_PANELS if ax is None else 1):
        raise InputError(
            f"A figure has room for 1 to {_MOST_PANELS} rows, and a given Axes for one, not {len(names)}. Pick some "
            "with ids=, or write a report."
        )
    if len(names) == 1:
        panels = [style.axes(ax)]
    else:
        lines = -(-len(names) // 2)
        figure = plt.figure(figsize=(11.0, 3.6 * lines), layout="constrained")
        panels = [style.axes(figure.add_subplot(lines, 2, place)) for place in range(1, len(names) + 1)]
    for panel, name in zip(panels, names, strict=True):
        _panel(panel, update, name)
    return panels[0]
