"""When a building is replaced rather than repaired: collapse, and irreparable residual drift."""

from dataclasses import dataclass

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.units import conversion, stands_for
from bayesfrag.damage.result import Damage
from bayesfrag.damage.sampler import stream
from bayesfrag.damage.simulation import CONSEQUENCES, PARAMETERS
from bayesfrag.errors import InputError
from bayesfrag.validation import Bools, Floats, positive, probabilities

_RESIDUAL_BETA = 0.2
_COLLAPSE, _IRREPARABLE = 10, 11  # keys of their streams


@dataclass(frozen=True, kw_only=True)
class Replacement:
    """The `cost` and `time` of a new building, in the repair table's units, and what leads to one.

    `collapse` reads the demand of its own measure or, if there is none, the simulation's intensity, which must
    then be in its unit. `irreparable` reads the largest residual drift: the demands RID, or FEMA P-58's estimate
    from peak drift and `yield_drift`. Damage to any of `components` also leads to replacement, as does a repair
    that costs `threshold` times `cost` or more.
    """

    cost: float
    time: float | None = None
    collapse: Fragility | None = None
    irreparable: Fragility | None = None
    yield_drift: float | None = None
    components: tuple[str, ...] = ()
    threshold: float = 1.0

    def __post_init__(self) -> None:
        for name in ("cost", "time", "yield_drift", "threshold"):
            if getattr(self, name) is not None:
                positive(getattr(self, name), f"The replacement's {name}")
        probabilities(self.threshold, "The replacement's threshold")

    def collapsed(self, damage: Damage) -> Bools:
        """Whether each realization collapsed."""
        if self.collapse is None:
            return np.zeros(damage.realizations, dtype=bool)
        stated, curve = self.collapse.measure or "", self.collapse
        measures = {c.measure for c in damage.demands.channels if c.measure == stated or stands_for(stated, c.measure)}
        if len(measures) == 1:
            measure = measures.pop()
            demands, unit = _demands(damage, measure)
            curve = curve.matched(measure, unit, what="The collapse fragility", other="the demands")
            return _reached(damage, curve, demands.max(axis=1), _COLLAPSE)
        if damage.settings.intensity is None:
            raise InputError(
                f"The collapse fragility needs an intensity, and the demands have no single {stated or 'such'} column. "
                "Add one, or simulate with intensity=."
            )
        return _reached(damage, curve, np.array(damage.settings.intensity), _COLLAPSE)

    def beyond_repair(self, damage: Damage) -> Bools:
        """Whether each realization is irreparable."""
        lost = damage.damaged_blocks(self.components).values > 0
        if self.irreparable is None:
            return lost
        curve = self.irreparable.replace(unit=self.irreparable.unit or "unitless")
        curve = curve.matched("RID", "unitless", what="The irreparable fragility", other="residual drift")
        return lost | _reached(damage, curve, self._residual_drift(damage).max(axis=1), _IRREPARABLE)

    def _residual_drift(self, damage: Damage) -> Floats:
        measures = {c.measure for c in damage.demands.channels}
        if "RID" not in measures and (self.yield_drift is None or "PID" not in measures):
            raise InputError("Irreparable damage needs residual drifts. Add RID demands, or PID ones and yield_drift.")
        drift, unit = _demands(damage, "RID" if "RID" in measures else "PID")
        drift = drift * conversion(unit or "unitless", "unitless", what="The drifts")
        if "RID" in measures or self.yield_drift is None:
            return drift
        y, rng = self.yield_drift, stream(damage.seed, CONSEQUENCES, damage.settings.stripe, _IRREPARABLE, 0)
        median = np.where(drift < 4 * y, 0.3 * np.maximum(drift - y, 0), drift - 3 * y)
        return np.minimum(median * rng.lognormal(0, _RESIDUAL_BETA, drift.shape), drift)


def _demands(damage: Damage, measure: str) -> tuple[Floats, str | None]:
    """All demands of one measure, in one unit."""
    columns = [i for i, c in enumerate(damage.demands.channels) if c.measure == measure]
    units = [damage.demands.units[i] for i in columns]
    factors = [1.0 if unit == units[0] else conversion(str(unit), str(units[0]), what=measure) for unit in units]
    return damage.each.demands[:, columns] * factors, units[0]


def _reached(damage: Damage, curve: Fragility, demand: Floats, key: int) -> Bools:
    """Whether a curve's highest state is reached. Its draws keep to the simulation's runs and origins."""
    repeats = damage.settings.repeats
    if curve.origin in damage.each.origins:
        draws = damage.each.picks[:, damage.each.origins.index(curve.origin)] % curve.n_draws
    else:
        picked = stream(damage.seed, PARAMETERS, 0, key).integers(curve.n_draws, size=damage.realizations // repeats)
        draws = np.repeat(picked, repeats)
    epsilon = stream(damage.seed, CONSEQUENCES, damage.settings.stripe, key).standard_normal(damage.realizations)
    return epsilon < curve.scores(demand, draws)[:, -1]
