"""The curves of any result, one by one, with their data, and parted by the quantity on their axis."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.groups import named_fragilities
from bayesfrag.capacity.state_names import state_title
from bayesfrag.evidence.axes import may_agree
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.result import Fit
from bayesfrag.validation import Floats


class Series(NamedTuple):
    """One curve to draw: a column of a fragility, and its data."""

    name: str
    curve: Fragility
    column: int
    seen: Observations | None

    def span(self) -> Floats:
        """The demands between which the middle curve rises."""
        median, beta = (np.median(values[:, self.column]) for values in (self.curve.median, self.curve.beta))
        return get_family(self.curve.family).capacity([-2.6, 2.2], median, beta)


def curve_label(group: str | None, curves: Fragility, state: int) -> str:
    """The group, and the limit state's name or number. A lone state needs neither."""
    title = state_title(curves.state_names, state) if curves.n_limit_states > 1 else ""
    return ", ".join(filter(None, (group, title)))


def by_quantity(result: Any) -> list[list[Series]]:
    """Every curve of a result. Those that can share an axis stand together, in the unit of their first."""
    panels: list[list[Series]] = []
    for name, curves, data in _sets(result):
        axis = curves.measure, curves.unit
        panel = next((p for p in panels if may_agree(axis, (p[0].curve.measure, p[0].curve.unit))), None)
        if panel is None:
            panels.append(panel := [])
        else:
            first = panel[0].curve
            curves = curves.matched(first.measure, first.unit, what=name, other="the first curve")
            data = data.to(first.unit) if data and data.unit and first.unit else data
        for k in range(curves.n_limit_states):
            panel.append(Series(curve_label(name, curves, k + 1), curves, k, data.at_state(k + 1) if data else None))
    return panels


def _sets(result: Any) -> Iterator[tuple[str, Fragility, Observations | None]]:
    """Each set of curves with its name, and with any data that can be held against it."""
    if isinstance(result, Mapping):
        for outer, part in result.items():
            for name, curves, data in _sets(part):
                yield f"{outer}, {name}" if name else str(outer), curves, data
    elif isinstance(result, Fit):
        shown = result._shown_data()
        for name, curves in result.fragilities.items():
            yield name if result.grouping else "", curves, shown.get(name)
    else:
        for group, curves in named_fragilities(result).items():
            yield group or "", curves, None
