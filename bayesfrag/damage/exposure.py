"""Which demand each performance group meets, by pelicun's rules, with units reconciled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.units import conversion, stands_for
from bayesfrag.damage.building import Building
from bayesfrag.damage.demands import FLOOR_MEASURES, Channel, Demands
from bayesfrag.errors import InputError, UnitWarning, warn
from bayesfrag.validation import Floats, Ints, positive


@dataclass(frozen=True, eq=False)
class Exposure:
    """Each group's type and reading. A reading is the largest of some demands, each times a factor."""

    groups: pd.DataFrame
    fragilities: dict[str, Fragility]  # in the readings' units
    type_of_group: Ints
    reading_of_group: Ints
    columns: Ints  # (reading, direction)
    factors: Floats

    @classmethod
    def of(cls, building: Building, demands: Demands, nondirectional: float) -> "Exposure":
        """Look up every group's demand."""
        groups, factor = building.groups, float(positive(nondirectional, "nondirectional"))
        type_of_group, names = pd.factorize(groups["component"])
        column_of = {c: i for i, c in enumerate(demands.channels)}
        units: dict[str, str | None] = {}
        at: dict[tuple[str, int], list[int]] = {}
        for i, (c, unit) in enumerate(zip(demands.channels, demands.units, strict=True)):
            if (units.setdefault(c.measure, unit) is None) != (unit is None):
                raise InputError(f"Some demands of type {c.measure} state a unit and some none, as at {c}. State all.")
            at.setdefault(c[:2], []).append(i)
        scale = [
            conversion(unit, str(units[c.measure]), what=f"The demand {c}") if unit else 1.0
            for c, unit in zip(demands.channels, demands.units, strict=True)
        ]
        measures, fragilities = {}, {}
        for name in names:
            fragility = building.components[name].fragility
            measures[name], fragility = _measure(name, fragility, list(units))
            axis = measures[name], units[measures[name]]
            fragilities[name] = fragility.matched(*axis, what=f"The fragility of {name}", other=f"the demand {axis[0]}")
        readings: dict[tuple[tuple[int, ...], float], int] = {}
        reading_of_group = []
        for name, location, direction in zip(groups["component"], groups["location"], groups["direction"], strict=True):
            component, measure = building.components[name], measures[name]
            wanted = Channel(measure, location + component.offset - (measure in FLOOR_MEASURES), direction)
            directional = component.directional
            if directional is None:
                directional = direction != 0 or wanted in column_of
            if wanted not in column_of if directional else wanted[:2] not in at:
                needed = wanted if directional else f"{measure}-{wanted.location}-1"
                raise InputError(
                    f"{name} at location {location}, direction {direction} reads the demand {needed}, which is "
                    "missing. Add that column, or correct the location, the direction or the number of storeys."
                )
            key = ((column_of[wanted],), 1.0) if directional else (tuple(at[wanted[:2]]), factor)
            reading_of_group.append(readings.setdefault(key, len(readings)))
        width = max(len(columns) for columns, _ in readings)
        columns = np.array([np.resize(columns, width) for columns, _ in readings])
        factors = np.array(scale)[columns] * np.array([[times] for _, times in readings])
        return cls(groups, fragilities, type_of_group, np.array(reading_of_group), columns, factors)

    def readings(self, demands: Floats) -> Floats:
        """From demands (realization, demand) to readings (realization, reading)."""
        largest = demands[:, self.columns[:, 0]] * self.factors[:, 0]
        for i in range(1, self.columns.shape[1]):
            np.maximum(largest, demands[:, self.columns[:, i]] * self.factors[:, i], out=largest)
        return largest


def _measure(name: str, fragility: Fragility, available: list[str]) -> tuple[str, Fragility]:
    """The type of demand that a component reads."""
    stated, there = fragility.measure, ", ".join(available)
    fitting = [m for m in available if stated is None or m.casefold() == stated.casefold()]
    fitting = fitting or [m for m in available if stands_for(str(stated), m)]
    if len(fitting) == 1:
        return fitting[0], fragility
    if stated in ("drift", "rotation") and len(available) == 1:
        warn(f"The fragility of {name} is stated in {stated}, and was taken to read {there}. Check that.", UnitWarning)
        return available[0], fragility.replace(measure=None)
    if stated and not fitting:
        raise InputError(f"{name} reads the demand {stated}, and the demands hold only {there}. Add its columns.")
    raise InputError(
        f"It is not clear which of the demands {there} the component {name} reads. State it in the fragility "
        "(measure=, or --measure when fitting), or in a Demand-Type column of the inventory."
    )
