"""Plots of a fit of weights."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesfrag.capacity.dependence import SCHEMES
from bayesfrag.capacity.mapping import LevelMap
from bayesfrag.display import COLOURS
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.result import Fit
from bayesfrag.signatures import typed
from bayesfrag.views import style
from bayesfrag.views.labels import literal

_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, np.sqrt(3) / 2]])
_DRAWS_SHOWN = 2000


def _draw_triangle(ax: Axes) -> None:
    """The frame of a ternary plot, with numbered grid lines for the share of each corner."""
    number_style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "x-small", "color": style.GREY}
    for corner, offset in enumerate([(0, -9), (13, 2), (-13, 2)]):
        for share in (0.2, 0.4, 0.6, 0.8):
            ends = np.roll([[share, 1 - share, 0], [share, 0, 1 - share]], corner, axis=1) @ _CORNERS
            ax.plot(*ends.T, color="#DDDDDD", lw=0.7, zorder=0)
            ax.annotate(str(share), ends[0], offset, textcoords="offset points", **number_style)
    ax.plot(*_CORNERS[[0, 1, 2, 0]].T, color="black", lw=1)


@typed
def weights(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draws of the weights on a triangle. Any middle levels are added together.

    For buildings and systems, the 0.2 / 0.6 / 0.2 of Baker et al. is marked. With one level beside the unit's own, it
    is a histogram of that level's weight.

    Args:
        fit: A fit with shared terms.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> made_up = np.exp(np.add.outer([-0.6, -0.2, 0.2, 0.6], np.linspace(-0.2, 0.2, 5)))  # a row for each building
        >>> tests = bf.Observations.actual(made_up.ravel(), labels={"building": np.repeat(list("ABCD"), 5)})
        >>> fit = bf.fit_weights(tests, levels=["building"], draws=400, chains=2, tune=200, seed=1)
        >>> bf.plot.weights(fit).get_xlabel()
        'Weight of building'
    """
    levels = list(fit._require_shares())
    draws = np.column_stack(list(fit.shares.values()))
    ax = style.axes(ax)
    if len(levels) == 2:
        ax.hist(draws[:, 0], bins=50, range=(0, 1), density=True, color=COLOURS[0])
        ax.set(xlabel=literal(f"Weight of {levels[0]}"), ylabel="Posterior density", xlim=(0, 1))
        return ax
    by_corner = np.column_stack([draws[:, 0], draws[:, 1:-1].sum(axis=1), draws[:, -1]])
    _draw_triangle(ax)
    x, y = (by_corner[:: max(1, len(draws) // _DRAWS_SHOWN)] @ _CORNERS).T
    ax.scatter(x, y, s=5, c=COLOURS[0], alpha=0.3, linewidths=0, label="Posterior draws")
    mean = by_corner.mean(axis=0)
    mean_label = "Mean: " + " / ".join(f"{weight:.2f}" for weight in mean)
    ax.plot(*mean @ _CORNERS, "o", color="black", mfc="white", label=mean_label)
    outermost, *middle = LevelMap.of(levels[:-1], {}).targets
    if outermost == "all" and "system" in middle:
        ax.plot(*SCHEMES["recommended"] @ _CORNERS, "*", color=COLOURS[1], ms=13, label="Judged: 0.2 / 0.6 / 0.2")
    names = levels[0], " + ".join(levels[1:-1]), levels[-1]
    for name, corner, rise in zip(names, _CORNERS, (-22, -22, 8), strict=True):
        ax.annotate(literal(name), corner, (0, rise), textcoords="offset points", ha="center")
    ax.set(aspect="equal", xlim=(-0.15, 1.35), ylim=(-0.12, 0.95))
    ax.set_axis_off()
    style.legend(ax)
    return ax


@typed
def group_effects(fit: Fit, level: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each group's effect with its 90% interval, weakest first.

    Args:
        fit: A fit with shared terms.
        level: The level whose groups are shown; by default the outermost.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> made_up = np.exp(np.add.outer([-0.6, -0.2, 0.2, 0.6], np.linspace(-0.2, 0.2, 5)))  # a row for each building
        >>> tests = bf.Observations.actual(made_up.ravel(), labels={"building": np.repeat(list("ABCD"), 5)})
        >>> fit = bf.fit_weights(tests, levels=["building"], draws=400, chains=2, tune=200, seed=1)
        >>> [label.get_text() for label in bf.plot.group_effects(fit).get_yticklabels()]
        ['A', 'B', 'C', 'D']
    """
    table = fit._group_effects(level).sort_values("50%")
    ax = style.intervals(ax, list(table.index), table[["5%", "50%", "95%"]].to_numpy(), label="Middle and 90% interval")
    ax.axvline(0, color=style.GREY, lw=0.8)
    ax.set(xlabel="Effect on capacity, in standard deviations of its level", ylabel=literal(table.index.name))
    style.legend(ax)
    return ax


@typed
def group_counts(fit: WeightsFit, level: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each group's share of damaged units, against the 90% range predicted without knowing its effect.

    Args:
        fit: The result of `fit_weights`, or of `fit` with shared terms.
        level: The level whose groups are shown; by default the outermost.
        ax: The Matplotlib Axes to draw on; by default a new one.

    Returns:
        The Axes.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> made_up = np.exp(np.add.outer([-0.6, -0.2, 0.2, 0.6], np.linspace(-0.2, 0.2, 5)))  # a row for each building
        >>> tests = bf.Observations.actual(made_up.ravel(), labels={"building": np.repeat(list("ABCD"), 5)})
        >>> fit = bf.fit_weights(tests, levels=["building"], draws=400, chains=2, tune=200, seed=1)
        >>> bf.plot.group_counts(fit).get_xlabel()
        'Share of units weaker than the median'
    """
    table = fit.group_counts(level).query("units > 0")
    shares = table.div(table["units"], axis=0).sort_values(["predicted", "observed"])
    ax = style.intervals(ax, list(shares.index), shares[["5%", "predicted", "95%"]].to_numpy(), label="Predicted, 90%")
    style.crosses(ax, shares["observed"], "Observed")
    measured = (fit.observations.is_exact | fit.observations.is_bracketed).all()
    ax.set(
        xlabel=f"Share of units {'weaker than the median' if measured else 'damaged'}",
        ylabel=literal(table.index.name),
    )
    style.legend(ax, outside=True)
    return ax
