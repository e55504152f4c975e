"""The one look of every plot: colours, axes and labels."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "#666666"
BAND_ALPHA = 0.2


def line(index: int) -> dict[str, Any]:
    """Colour and dashes of the index-th series: the dashes change once the colours run out."""
    lap, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[lap % len(DASHES)]}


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


def legend(ax: Axes) -> None:
    """A legend inside the axes or, with many entries, beside them."""
    entries = len(ax.get_legend_handles_labels()[1])
    if entries > 6:
        ax.legend(
            frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), ncols=-(-entries // 18)
        )
    elif entries:
        ax.legend(frameon=False, fontsize="small")
