"""The one look of every plot: colours, axes and labels."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from bayesfrag.display import COLOURS
from bayesfrag.errors import InputError
from bayesfrag.views.labels import axis_label, literal, shortened

DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
HATCHES = ("", "/////", ".....", "xxxx", "\\" * 5, "-----", "ooo")
MARKERS = ("o", "s", "^", "D", "v", "P")
GREY = "#666666"
BAND_ALPHA = 0.2
_MOST_ROWS = 40
_LETTERS_PER_INCH = 15


def line(index: int) -> dict[str, Any]:
    """Colour and dashes of the index-th series. Neighbours differ in both, so that they part in grey too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def marker(index: int) -> str:
    """The shape of the index-th series' points, which ties them to their line in grey."""
    return MARKERS[index % len(MARKERS)]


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


def panels(ax: Axes | None, count: int, *, height: float = 3.2) -> Sequence[Axes | None]:
    """Axes one above another, for quantities that cannot share an axis. A lone one is left for `axes` to make."""
    if count == 1:
        return [ax]
    if ax is not None:
        raise InputError(
            f"These curves are of {count} different quantities, which need an axis each. Leave ax out, or plot one "
            "quantity's curves: fit.fragilities[name]."
        )
    return list(plt.subplots(count, figsize=(6.4, height * count), layout="constrained")[1])


def demand_label(measure: str | None, unit: str | None, *, name: str = "Demand") -> str:
    """An axis label, with the unit where it is known."""
    return axis_label((measure or name) + (f" [{unit}]" if unit else ""))


def median_label(measure: str | None, unit: str | None) -> str:
    """The label of an axis of medians."""
    return "Median " + demand_label(measure, unit, name="capacity")


def intensity_label(table: pd.DataFrame) -> str:
    """The axis label of a table by intensity, which holds its measure and unit in `attrs`."""
    return demand_label(table.attrs.get("measure"), table.attrs.get("unit"), name="Intensity")


def _letters_across(ax: Axes) -> int:
    """About how many small letters fit along the axes."""
    return int(_LETTERS_PER_INCH * ax.bbox.width / ax.figure.dpi)


def columns(ax: Axes, names: Sequence[object]) -> None:
    """Names along the x axis, turned where they would run into each other."""
    texts = [literal(name) for name in shortened(names, 24)]
    crowded = len(texts) * (max(map(len, texts)) + 1) > _letters_across(ax)
    turned: dict[str, Any] = {"rotation": 45 if len(texts) <= 20 else 90, "ha": "right", "rotation_mode": "anchor"}
    shown = np.arange(0, len(texts), -(-len(texts) // _MOST_ROWS))
    ax.set_xticks(shown, [texts[i] for i in shown], fontsize="small", **(turned if crowded else {}))


def _row_names(names: Sequence[object]) -> list[str]:
    parts = [str(name).partition("\n") for name in names]
    heads = shortened(head for head, _, _ in parts)
    return [literal(head + gap + rest) for head, (_, gap, rest) in zip(heads, parts, strict=True)]


class _RowsThatFit(Locator):
    """As many rows as can be named at the size that the axes have when they are drawn. A note says if not all are."""

    def __init__(self, n_rows: int, note: Text) -> None:
        self._n_rows = n_rows
        self._note = note

    def __call__(self) -> list[float]:
        ax = self._note.axes
        assert isinstance(ax, Axes)
        line_height = 1.2 * FontProperties(size="small").get_size_in_points() / 72
        room = int(np.clip(ax.bbox.height / ax.figure.dpi / line_height, 1, _MOST_ROWS))
        every = max(1, -(-self._n_rows // room))
        self._note.set_text(f"1 row in {every} named" if every > 1 else "")
        return list(range(0, self._n_rows, every))


def rows(ax: Axes, names: Sequence[object], *, every: int = 1) -> None:
    """Names down the y axis. Only the first line of each is shortened."""
    texts = _row_names(names)
    ax.set_yticks(range(0, len(texts), every), texts[::every], fontsize="small")
    ax.set_ylim(len(texts) - 0.4, -0.6)


def _lift_title(ax: Axes) -> None:
    """Keep any title, set now or later, above the legend. A title clears inset axes, so an empty one follows it."""

    def place(_: object, renderer: RendererBase) -> Bbox:
        key = ax.get_legend() or ax
        return key.get_window_extent(renderer).transformed(ax.figure.transSubfigure.inverted())

    if not any(child.get_label() == "legend" for child in ax.child_axes):
        spacer = ax.inset_axes((0, 1, 1, 0.1), label="legend", in_layout=False, navigate=False)
        spacer.set_axis_off()
        spacer.set_axes_locator(place)  # type: ignore[arg-type]


def legend(ax: Axes, *, outside: bool = False, reverse: bool = False) -> None:
    """A legend that covers no data: above the axes where it takes few rows, and otherwise beside them.

    `outside` asks for the side where the entries have an order that the plot shares.
    """
    handles, labels = ax.get_legend_handles_labels()
    if not 0 < len(labels) <= _MOST_ROWS:
        return
    across = max(1, min(len(labels), _letters_across(ax) // (max(map(len, shortened(labels))) + 8)))
    if len(labels) <= 3 * across and not (outside and reverse):
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": across, "borderaxespad": 0.2}
        labels = shortened(labels)
        _lift_title(ax)
    else:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(labels) // 18)}
        labels = shortened(labels, 30 // place["ncols"])
    ax.legend(handles, labels, frameon=False, fontsize="small", reverse=reverse, **place)


def ramp(size: int) -> np.ndarray:
    """Colours for ordered states, from pale to dark, so that they also read in grey."""
    return plt.get_cmap("YlGnBu")(np.linspace(0.08, 0.95, size))


def log_axis(ax: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers, as many as its span has room for."""
    ax.set(**{f"{which}scale": "log"})
    log_ticks(ax.xaxis if which == "x" else ax.yaxis)


def log_ticks(axis: Axis) -> None:
    """Plain numbers on an axis that is logarithmic already."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = (1.0,) if decades > 3 else (1.0, 3.0) if decades > 2 else (1.0, 2.0, 5.0)
    axis.set_major_locator(LogLocator(subs=steps, numticks=9) if decades > 0.8 else MaxNLocator(5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def intervals(ax: Axes | None, names: Sequence[object], points: np.ndarray, *, label: str | None = None) -> Axes:
    """A row for each name with its (low, middle, high). Of very many rows, only some are named."""
    ax = axes(ax, height=_interval_height(len(names)))
    at = np.arange(len(names))
    few = len(names) <= _MOST_ROWS
    ax.hlines(at, points[:, 0], points[:, 2], color=COLOURS[0], lw=1.5 if few else 0.6)
    ax.plot(points[:, 1], at, "o", color=COLOURS[0], ms=4 if few else 1.5, label=label)
    rows(ax, names, every=max(1, -(-len(names) // _MOST_ROWS)))
    texts = _row_names(names)
    note = ax.annotate("", (0, 1), (0, 3), "axes fraction", "offset points", fontsize="x-small")
    ax.yaxis.set_major_locator(_RowsThatFit(len(names), note))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda row, _: texts[int(row)] if row in range(len(texts)) else ""))
    ax.tick_params(axis="y", labelsize="small")
    return ax


def crosses(ax: Axes, values: ArrayLike, label: str, shape: str = "x") -> None:
    """A second value on each row of `intervals`."""
    at = np.arange(np.size(values))
    size = (10 if shape == "|" else 6) / (1 if len(at) <= _MOST_ROWS else 2)
    ax.plot(values, at, shape, color=COLOURS[1], ms=size, mew=min(2, size / 3), label=label)


def _interval_height(rows: int) -> float:
    """The height in inches of a plot with so many rows."""
    return 1.3 + 0.2 * rows if rows <= _MOST_ROWS else 7.0
