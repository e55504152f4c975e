"""From the demands to what a component reads at its place, by pelicun's rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesfrag.capacity.units import conversion, reconcile, size_in_si, stands_for
from bayesfrag.damage.demands import FLOOR_MEASURES, Channel, Demands
from bayesfrag.damage.formula import evaluate
from bayesfrag.damage.systems import is_hazus
from bayesfrag.errors import InputError, warn
from bayesfrag.validation import Floats, Ints, positive

# On the larger of two demands, for a component that has no direction. Each is what that library's settings say.
USUAL_FACTOR = 1.2
HAZUS_FACTOR = 1.0
LOSS_FUNCTION_OF = "The loss function of "  # before an ID, where that is what reads a demand


@dataclass(frozen=True)
class Term:
    """A demand that something reads, `offset` locations above its own. `Component` explains `directional`."""

    measure: str | None
    unit: str | None = None
    offset: int = 0
    directional: bool | None = None


class Formula(NamedTuple):
    """A reading that is worked out from others. As in pelicun, it takes and gives values in SI units."""

    name: str
    expression: str
    inputs: tuple[int, ...]
    to_si: tuple[float, ...]
    unit_in_si: float


def read(demands: Floats, columns: Ints, factors: Floats, formulas: Sequence[tuple[int, Formula]]) -> Floats:
    """From demands (realization, demand) to readings (realization, reading)."""
    readings = demands[:, columns[:, 0]] * factors[:, 0]
    for i in range(1, columns.shape[1]):
        np.maximum(readings, demands[:, columns[:, i]] * factors[:, i], out=readings)
    for number, formula in formulas:
        terms = [readings[:, i] * factor for i, factor in zip(formula.inputs, formula.to_si, strict=True)]
        readings[:, number] = evaluate(formula.expression, terms) / formula.unit_in_si
        if np.isnan(readings[:, number]).any():
            raise InputError(
                f"The demand of {formula.name}, {formula.expression}, is not a number in some realizations. "
                "Look for a root or a logarithm of a negative value, or for 0 / 0."
            )
    return readings


class Readings:
    """Numbers the distinct readings that are asked for. One is the largest of some demands, each times a factor.

    `nondirectional` is the factor for a component that has no direction. With None, each takes its library's.
    """

    def __init__(self, demands: Demands, nondirectional: float | None) -> None:
        self._nondirectional = None if nondirectional is None else float(positive(nondirectional, "nondirectional"))
        self._column_of = {c: i for i, c in enumerate(demands.channels)}
        self._at: dict[tuple[str, int], list[int]] = {}
        self.units: dict[str, str | None] = {}  # of each measure's readings
        for i, (c, unit) in enumerate(zip(demands.channels, demands.units, strict=True)):
            if (self.units.setdefault(c.measure, unit) is None) != (unit is None):
                raise InputError(f"Some demands of type {c.measure} state a unit and some none, as at {c}. State all.")
            self._at.setdefault((c.measure, c.location), []).append(i)
        self._scale = np.array(
            [
                conversion(unit, str(self.units[c.measure]), what=f"The demand {c}") if unit else 1.0
                for c, unit in zip(demands.channels, demands.units, strict=True)
            ]
        )
        self._numbers: dict[tuple[tuple[int, ...], float, Formula | None], int] = {}

    def measure(self, name: str, stated: str | None) -> str:
        """The type of demand that a component of this stated measure reads."""
        available = list(self.units)
        there = ", ".join(self.units)
        fitting = [m for m in available if stated is None or m.casefold() == stated.casefold()]
        fitting = fitting or [m for m in available if stands_for(str(stated), m)]
        if len(fitting) == 1:
            return fitting[0]
        if stated in ("drift", "rotation") and len(available) == 1:
            warn(
                f"The fragility of {name} is stated in {stated}, and was taken to read {there}. Check that.",
                "unit-assumed",
            )
            return available[0]
        if stated and not fitting:
            raise InputError(f"{name} reads the demand {stated}, and the demands hold only {there}. Add its columns.")
        raise InputError(
            f"It is not clear which of the demands {there} the component {name} reads. State it in the fragility "
            "(measure=, or --measure when fitting), or in a Demand-Type column of the inventory."
        )

    def plain(self, name: str, measure: str, term: Term, location: int, direction: int) -> int:
        """The reading of one measure, in its `units`. Direction 0 means no direction."""
        demand_location = location + term.offset
        if measure.split("_")[0] in FLOOR_MEASURES:
            demand_location -= 1  # storey n stands on floor n - 1
        wanted = Channel(measure, demand_location, direction)
        if term.directional is None:
            directional = direction != 0 or wanted in self._column_of
        else:
            directional = term.directional and direction != 0
        is_given = wanted in self._column_of if directional else (measure, demand_location) in self._at
        if not is_given:
            needed = wanted if directional else f"{measure}-{wanted.location}-1"
            raise InputError(
                f"{name} at location {location}, direction {direction} reads the demand {needed}, which is "
                "missing. Add that column, or correct the location, the direction or the number of storeys."
            )
        if directional:
            return self._number((self._column_of[wanted],), 1.0, None)
        of_library = HAZUS_FACTOR if is_hazus(name.removeprefix(LOSS_FUNCTION_OF)) else USUAL_FACTOR
        return self._number(tuple(self._at[measure, demand_location]), self._nondirectional or of_library, None)

    def in_own_unit(self, name: str, terms: Sequence[Term], expression: str, location: int, direction: int) -> int:
        """The reading of an expression in some terms, or with none of the first term, in that term's unit."""
        inputs = []
        to_si = []
        for term in terms:
            if term.measure == "ONE" and "ONE" not in self.units:  # pelicun supplies this constant demand
                inputs.append(self._number((0,), 1.0, Formula(name, "1", (0,), (1.0,), 1.0)))
                to_si.append(1.0)
                continue
            measure = self.measure(name, term.measure)
            unit = self.units[measure]
            if not expression or unit is None:
                reconcile((None, term.unit), (measure, unit), what=name, other=f"the demand {measure}")
            inputs.append(self.plain(name, measure, term, location, direction))
            to_si.append(size_in_si(unit or term.unit))
        result = size_in_si(terms[0].unit) if terms[0].unit else to_si[0]
        return self._number((0,), 1.0, Formula(name, expression or "X1", tuple(inputs), tuple(to_si), result))

    def _number(self, columns: tuple[int, ...], factor: float, formula: Formula | None) -> int:
        return self._numbers.setdefault((columns, factor, formula), len(self._numbers))

    def arrays(self) -> tuple[Ints, Floats, tuple[tuple[int, Formula], ...]]:
        """The arguments of `read` that give all the readings asked for so far."""
        keys = list(self._numbers) or [((0,), 1.0, None)]
        width = max(len(columns) for columns, _, _ in keys)
        columns = np.array([np.resize(columns, width) for columns, _, _ in keys])
        factors = self._scale[columns] * np.array([[factor] for _, factor, _ in keys])
        return columns, factors, tuple((i, formula) for i, (_, _, formula) in enumerate(keys) if formula)
