"""When a building is replaced rather than repaired: collapse, and irreparable residual drift."""

from dataclasses import dataclass

import numpy as np

from bayesfrag.capacity.fragility import Fragility, as_fragility
from bayesfrag.capacity.units import conversion, stands_for
from bayesfrag.damage.chance import numbered
from bayesfrag.damage.result import Damage, as_damage
from bayesfrag.damage.sampler import origin_of, stream, warn_of_unpaired
from bayesfrag.damage.simulation import PARAMETERS
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError, warn
from bayesfrag.validation import Bools, Floats, Ints, choice, positive, probabilities

_RESIDUAL_BETA = 0.2  # the dispersion of a residual drift that is estimated from peak drift
_MOST_YIELD_DRIFT = 0.1  # one beyond this is likely a percentage
_KEYS = {"collapse": 10, "irreparable": 11}  # of their streams


@dataclass(frozen=True, kw_only=True)
class Replacement:
    """The `cost`, `time`, `carbon` and `energy` of a new building, in the repair table's units, and what leads to one.

    Args:
        cost: The cost of a new building.
        time: The time that it takes.
        collapse: A Fragility or a fit. It reads the demand of its own measure or, if there is none, the simulation's
            intensity, whose measure must be its own and whose unit it is converted to.
        irreparable: A Fragility or a fit. It reads residual drift: the demands RID, or FEMA P-58's estimate from peak
            drift and `yield_drift`.
        yield_drift: The storey drift ratio at yield, such as 0.005.
        components: Damage to any of these IDs also leads to replacement.
        threshold: So does a repair that costs this share of `cost` or more.
        irreparable_by: With "building", as in FEMA P-58, one capacity meets the largest drift. With "storey", as for
            pelicun's `excessiveRID`, each storey has its own in each direction, so that more buildings are lost.
        carbon: The embodied carbon of a new building.
        energy: Its embodied energy.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 0.5}), seed=1)
        >>> replacement = bf.risk.Replacement(cost=2e7, collapse=bf.Fragility(0.5, 0.4, measure="PFA"))
        >>> round(float(replacement.collapsed(damage).mean()), 1)
        0.5
    """

    cost: float
    time: float | None = None
    collapse: Fragility | None = None
    irreparable: Fragility | None = None
    yield_drift: float | None = None
    components: tuple[str, ...] = ()
    threshold: float = 1.0
    irreparable_by: str = "building"
    carbon: float | None = None
    energy: float | None = None

    def __post_init__(self) -> None:
        for name in ("cost", "time", "carbon", "energy", "yield_drift", "threshold"):
            if getattr(self, name) is not None:
                positive(getattr(self, name), f"The replacement's {name}")
        if self.yield_drift is not None and self.yield_drift >= _MOST_YIELD_DRIFT:
            warn(
                f"A yield drift of {self.yield_drift:g} is {self.yield_drift:.0%} of the height, so hardly any "
                f"drift will be residual. If it is in percent, give {self.yield_drift / 100:g}.",
                "unit",
            )
        probabilities(self.threshold, "The replacement's threshold")
        for cause in _KEYS:
            if (curve := getattr(self, cause)) is not None:
                vars(self)[cause] = as_fragility(curve, f"The {cause} fragility")
        if choice(self.irreparable_by, ("building", "storey"), "irreparable_by") == "storey" and not self.irreparable:
            raise InputError("irreparable_by says how the irreparable fragility is drawn, and none was given. Give it.")
        if isinstance(self.components, str):
            vars(self).update(components=(self.components,))

    def collapsed(self, damage: Damage) -> Bools:
        """Whether each realization collapsed."""
        damage = as_damage(damage)
        if self.collapse is None:
            return np.zeros(damage.realizations, dtype=bool)
        return self._reached(damage, "collapse")

    def exposure(self, damage: Damage, cause: str) -> tuple[Fragility, Floats]:
        """The curve "collapse" or "irreparable", and in its unit the demands (realization, capacity) on it."""
        curve = getattr(self, choice(cause, [name for name in _KEYS if getattr(self, name)], "The curve"))
        if cause == "collapse":
            return self._collapse_exposure(damage, curve)
        curve = curve.replace(unit=curve.unit or "unitless")
        drift = self._residual_drift(damage)
        curve = curve.matched("RID", "unitless", what="The irreparable fragility", other="residual drift")
        return curve, drift if self.irreparable_by == "storey" else drift.max(axis=1, keepdims=True)

    def _collapse_exposure(self, damage: Damage, curve: Fragility) -> tuple[Fragility, Floats]:
        stated = curve.measure or ""
        settings = damage.settings
        if measure := _measure_read(damage, curve):
            demands, unit = _demands(damage, measure)
            curve = curve.matched(measure, unit, what="The collapse fragility", other="the demands")
            return curve, demands.max(axis=1, keepdims=True)
        if settings.intensity is None:
            raise InputError(
                f"The collapse fragility needs an intensity, and the demands have no single {stated or 'such'} column. "
                "Add one, or simulate with intensity=, measure= and unit=."
            )
        if (stated and not settings.measure) or (curve.unit and not settings.unit):
            warn(
                f"The collapse fragility is in {axis_text(stated, curve.unit)}, and the simulation's intensity does "
                "not say that it is: that was assumed. Simulate with measure= and unit=.",
                "unit-assumed",
            )
        axis = settings.measure, settings.unit or curve.unit
        curve = curve.matched(*axis, what="The collapse fragility", other="the simulation's intensity")
        return curve, np.full((damage.realizations, 1), settings.intensity)

    def _columns_read(self, damage: Damage, cause: str) -> tuple[Ints, Floats] | None:
        """The demands whose largest a curve reads, with the factors to its unit. For the intensity, there are none.

        None for a residual drift that is estimated from the peak drift.
        """
        if cause == "collapse":
            return _columns(damage, _measure_read(damage, getattr(self, cause)))
        columns, factors = _columns(damage, "RID")
        if not len(columns):
            return None
        unit = damage.demands.units[columns[0]] or "unitless"
        return columns, factors * conversion(unit, "unitless", what="The drifts")

    def check_intensity(self, simulated: Damage, placed: Damage) -> None:
        """Refuse a simulation whose intensity the collapse fragility read in another unit than the hazard's.

        `placed` is the `simulated` damage with the measure and unit of the hazard filled in.
        """
        if self.collapse is None or placed is simulated:
            return
        as_placed, _ = self.exposure(placed, "collapse")
        as_simulated, _ = self.exposure(simulated, "collapse")
        wanted = as_placed.unit
        taken = as_simulated.unit
        if taken and wanted and conversion(taken, wanted, what="The collapse fragility") != 1:
            raise InputError(
                f"The intensities state no unit: the collapse fragility took them to be in {taken}, and the hazard "
                f"curve in {wanted}. Simulate with measure= and unit=, which a study file has under [simulation]."
            )

    def draws(self, damage: Damage) -> dict[str, Ints]:
        """The draw that each realization takes of the curves "collapse" and "irreparable", where they are given.

        The realizations of a run share one draw, which is the same at every intensity. A curve that was fitted jointly
        with a component's, or with the weights, takes the same draw as they do.
        """
        repeats = damage.settings.repeats
        each = damage.each
        curves = [component.fragility for component in damage.building.components.values()]
        sizes = dict([origin_of(damage.dependence), *map(origin_of, curves)])
        taken = dict(zip(each.origins, each.picks.T, strict=True))
        draws = {}
        for cause, key in _KEYS.items():
            if (curve := getattr(self, cause)) is None:
                continue
            if curve.n_draws > 1 and (size := sizes.get(curve.origin, curve.n_draws)) != curve.n_draws:
                warn_of_unpaired(size, curve.n_draws)
                taken.pop(curve.origin, None)
            if curve.origin not in taken:
                sizes[curve.origin] = curve.n_draws
                rng = stream(damage.seed, PARAMETERS, 0, key)
                taken[curve.origin] = np.repeat(rng.integers(curve.n_draws, size=len(each.picks) // repeats), repeats)
            draws[cause] = taken[curve.origin] % curve.n_draws
        return draws

    def _reached(self, damage: Damage, cause: str) -> Bools:
        """Whether any of a curve's demands reaches its highest state, each with a capacity of its own."""
        curve, demand = self.exposure(damage, cause)
        epsilon = damage.chance.normals(numbered(demand.shape[1], cause))
        scores = curve.scores(demand, self.draws(damage)[cause][:, None])[..., -1]
        return np.asarray((epsilon < scores).any(axis=1))

    def beyond_repair(self, damage: Damage) -> Bools:
        """Whether each realization is irreparable."""
        lost = np.zeros(as_damage(damage).realizations, dtype=bool)
        if self.components:
            lost = damage.damaged_blocks(self.components).values > 0
        return lost if self.irreparable is None else lost | self._reached(damage, "irreparable")

    def _residual_drift(self, damage: Damage) -> Floats:
        measures = {c.measure for c in damage.demands.channels}
        if "RID" not in measures and (self.yield_drift is None or "PID" not in measures):
            raise InputError("Irreparable damage needs residual drifts. Add RID demands, or PID ones and yield_drift.")
        drift, unit = _demands(damage, "RID" if "RID" in measures else "PID")
        drift = drift * conversion(unit or "unitless", "unitless", what="The drifts")
        if "RID" in measures or self.yield_drift is None:
            return drift
        # FEMA P-58's median residual drift: none up to yield, and a steeper line from four times the yield drift.
        at_yield = self.yield_drift
        median = np.where(drift < 4 * at_yield, 0.3 * np.maximum(drift - at_yield, 0), drift - 3 * at_yield)
        noise = damage.chance.normals(numbered(drift.shape[1], "residual drift"))
        return np.minimum(median * np.exp(_RESIDUAL_BETA * noise), drift)


def _measure_read(damage: Damage, curve: Fragility) -> str | None:
    """The one type of demand that a collapse curve reads, or None if it reads the intensity."""
    stated = curve.measure or ""
    measures = {c.measure for c in damage.demands.channels if c.measure == stated or stands_for(stated, c.measure)}
    return measures.pop() if len(measures) == 1 else None


def _columns(damage: Damage, measure: str | None) -> tuple[Ints, Floats]:
    """The columns of all demands of one measure, and the factors that put them in the unit of the first."""
    columns = [i for i, c in enumerate(damage.demands.channels) if c.measure == measure]
    units = [damage.demands.units[i] for i in columns]
    factors = [1.0 if unit == units[0] else conversion(str(unit), str(units[0]), what=str(measure)) for unit in units]
    return np.array(columns, dtype=np.int64), np.array(factors)


def _demands(damage: Damage, measure: str) -> tuple[Floats, str | None]:
    """All demands of one measure, in one unit. One below zero counts as zero."""
    columns, factors = _columns(damage, measure)
    return np.maximum(damage.each.demands[:, columns], 0) * factors, damage.demands.units[columns[0]]
