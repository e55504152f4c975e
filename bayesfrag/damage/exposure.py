"""Which demand each performance group meets, with units reconciled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.units import stands_for
from bayesfrag.damage.building import Building, Component, places
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.readings import Formula, Readings, Term, read
from bayesfrag.errors import warn
from bayesfrag.validation import Floats, Ints


@dataclass(frozen=True, eq=False)
class Exposure:
    """Each group's type and reading. A reading is the largest of some demands, each times a factor, or a formula."""

    groups: pd.DataFrame
    fragilities: dict[str, Fragility]  # in the readings' units
    type_of_group: Ints
    reading_of_group: Ints
    columns: Ints  # (reading, direction)
    factors: Floats
    formulas: tuple[tuple[int, Formula], ...] = ()

    @classmethod
    def of(cls, building: Building, demands: Demands, nondirectional: float | None) -> "Exposure":
        """Look up every group's demand."""
        groups = building.groups
        readings = Readings(demands, nondirectional)
        type_of_group, names = pd.factorize(groups["component"])
        fragilities = {}
        finders = {}
        for name in names:
            fragilities[name], finders[name] = _matched(name, building.components[name], readings)
        places = zip(*(groups[key].tolist() for key in ("component", "location", "direction")), strict=True)
        reading_of_group = np.array([finders[name](*place) for name, *place in places], dtype=np.int64)
        return cls(groups, fragilities, type_of_group, reading_of_group, *readings.arrays())

    def readings(self, demands: Floats) -> Floats:
        """From demands (realization, demand) to readings (realization, reading). One below zero counts as zero."""
        return np.maximum(read(demands, self.columns, self.factors, self.formulas), 0.0)


def _matched(name: str, component: Component, readings: Readings) -> tuple[Fragility, Callable[..., int]]:
    """A component's curve in the unit of its readings, and what finds the reading at a location and direction."""
    curve = component.fragility
    term = Term(curve.measure, curve.unit, component.offset, component.directional)
    if component.expression or curve.measure == "ONE":
        return curve, partial(readings.in_own_unit, name, (term, *component.others), component.expression)
    measure = readings.measure(name, curve.measure)
    if curve.measure in ("drift", "rotation") and not stands_for(curve.measure, measure):
        curve = curve.replace(measure=None)
    curve = curve.matched(
        measure, readings.units[measure], what=f"The fragility of {name}", other=f"the demand {measure}"
    )
    return curve, partial(readings.plain, name, measure, term)


def warn_if_factor_is_idle(
    building: Building, nondirectional: float | None, of_losses: list[bool | None] | None = None
) -> None:
    """Warn if `nondirectional` was given and nothing uses it: only a component that has no direction does.

    An item with no fragility may still use it, through its loss function. `of_losses` says whether each loss function
    is directional. If there are such items and it is None, nothing can be told, and there is no warning.
    """
    if nondirectional is None or (building.bare and of_losses is None):
        return
    components = building.components.values()
    flags = [each.directional for each in components] + [x.directional for each in components for x in each.others]
    has_no_direction = any(0 in places(item.direction, 2, item.place) for item in (*building.items, *building.bare))
    if False not in [*flags, *(of_losses or ())] and not has_no_direction:
        warn("--nondirectional (nondirectional) changed nothing, as every component has a direction.", "unused-option")
