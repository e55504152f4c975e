"""The one look of every plot: colours, axes and labels."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
HATCHES = ("", "/////", ".....", "xxxx")
GREY = "#666666"
BAND_ALPHA = 0.2
_MOST_ROWS, _LETTERS_ACROSS = 40, 76


def line(index: int) -> dict[str, Any]:
    """Colour and dashes of the index-th series. Neighbours differ in both, so that they part in grey too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def fill(index: int) -> dict[str, Any]:
    """Colour and hatching of the index-th series of bars."""
    hatch = HATCHES[index % len(HATCHES)]
    return {"color": COLOURS[index % len(COLOURS)], "hatch": hatch, "edgecolor": "white", "linewidth": 0}


def axes(ax: Axes | None, *, height: float = 4.0) -> Axes:
    """The given axes, or new ones, in our style."""
    if ax is None:
        _, ax = plt.subplots(figsize=(6.4, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def literal(text: object) -> str:
    """A user's text, safe from matplotlib's maths mode and from its hiding of labels that start with _."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def demand_label(measure: str | None, unit: str | None, *, name: str = "Demand") -> str:
    """An axis label, with the unit where it is known."""
    return literal((measure or name) + (f" [{unit}]" if unit else ""))


def legend(ax: Axes, *, outside: bool = False, reverse: bool = False) -> None:
    """A legend that covers no data: above the axes where it takes few rows, and otherwise beside them.

    `outside` asks for the side where the entries have an order that the plot shares.
    """
    handles, labels = ax.get_legend_handles_labels()
    if not 0 < len(labels) <= _MOST_ROWS:
        return
    labels = [shorten(label) for label in labels]
    columns = max(1, min(len(labels), _LETTERS_ACROSS // (max(map(len, labels)) + 8)))
    if len(labels) <= 3 * columns and not (outside and reverse) and not ax.get_title():
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": columns, "borderaxespad": 0.2}
    else:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(labels) // 18)}
        labels = [shorten(label, 30 // place["ncols"]) for label in labels]
    ax.legend(handles, labels, frameon=False, fontsize="small", reverse=reverse, **place)


def ramp(size: int) -> np.ndarray:
    """Colours for ordered states, from pale to dark, so that they also read in grey."""
    return plt.get_cmap("YlGnBu")(np.linspace(0.08, 0.95, size))


def log_axis(ax: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers, as many as its span has room for."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = (1.0,) if decades > 3 else (1.0, 3.0) if decades > 2 else (1.0, 2.0, 5.0)
    axis.set_major_locator(LogLocator(subs=steps, numticks=9) if decades > 0.8 else MaxNLocator(5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def intervals(ax: Axes | None, names: Sequence[object], points: np.ndarray, *, label: str | None = None) -> Axes:
    """A row for each name with its (low, middle, high). Too many to name are drawn without names."""
    ax, rows = axes(ax, height=_interval_height(len(names))), np.arange(len(names))
    ax.hlines(rows, points[:, 0], points[:, 2], color=COLOURS[0], lw=1.5 if len(rows) <= _MOST_ROWS else 0.6)
    ax.plot(points[:, 1], rows, "o", color=COLOURS[0], ms=4 if len(rows) <= _MOST_ROWS else 1.5, label=label)
    named = rows if len(rows) <= _MOST_ROWS else rows[:0]
    ax.set_yticks(named, [literal(shorten(str(names[i]))) for i in named], fontsize="small")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    return ax


def _interval_height(rows: int) -> float:
    """The height in inches of a plot with so many rows."""
    return 1.3 + 0.2 * rows if rows <= _MOST_ROWS else 5.0


def shorten(text: str, most: int = 44) -> str:
    """A long name, cut in the middle."""
    return text if len(text) <= most else f"{text[: most // 2].rstrip(chr(92))}...{text[3 - most // 2 :].lstrip('$')}"
