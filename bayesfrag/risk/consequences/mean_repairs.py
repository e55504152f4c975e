"""A component's mean repair cost given a draw of its curve: the sum of each state's probability times its price."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.quantities import quantity_conversion
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.marginals import DemandPoints, Marginals, mean_exceedance
from bayesfrag.damage.result import Damage
from bayesfrag.damage.sampler import starts
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.consequences.repairs import Pricing, Repair, StateRepair, deviation
from bayesfrag.validation import Floats, Ints

_ENOUGH_DAMAGED = 100  # realizations, to tell the mean effect of economies of scale


class _PriceFactor(NamedTuple):
    """The random factor on a median price."""

    mean: float
    high: float  # its 99.99% quantile


@lru_cache(maxsize=1024)
def _price_factor(family: str, spread: float) -> _PriceFactor:
    law, _ = deviation(family, spread)
    scores = np.linspace(-7, 7, 281)
    mean = np.average(law.quantile(special.ndtr(scores)), weights=np.exp(-(scores**2) / 2))
    return _PriceFactor(float(mean), float(law.quantile(1 - 1e-4)))


def _quantities(pricing: Pricing, name: str, repair: Repair) -> Floats:
    """Each group's whole quantity in the units that are priced, as (group, realization or 1)."""
    lot = pricing.lots[name]
    return lot.quantities * quantity_conversion(lot.unit, repair.quantity_unit, what=name) / repair.size


def dearest_repair(losses: Losses) -> float:
    """A repair cost that is hardly ever exceeded: that of every block in its dearest state, at a high price."""
    pricing = Pricing(losses.damage, losses.table, losses.economies)
    total = 0.0
    for name, costs in zip(
        losses.values["component"].values.tolist(), losses.values["repair_cost"].values.T, strict=True
    ):
        repair = pricing.row(name, "cost")
        if isinstance(repair, Repair):
            prices = [max(s.medians) * _price_factor(s.family, s.spread).high for s in repair.states if s]
            total += max(prices, default=0.0) * _quantities(pricing, name, repair).sum(axis=0).max()
        else:
            total += costs.max()
    return float(total)


def picks_of(damage: Damage, curve: Fragility) -> Ints:
    """The draw of a component's curve that each realization took."""
    if curve.n_draws == 1:
        return np.zeros(damage.realizations, dtype=np.int64)
    return damage.each.picks[:, damage.each.origins.index(curve.origin)] % curve.n_draws


@dataclass(frozen=True, eq=False)
class MeanRepair:
    """One component at one intensity.

    Where prices fall with the damaged quantity, the mean is that at a fixed price. The simulated cost at that same
    price is then `simulated`, so that what the fixed price leaves out can still be counted.
    """

    name: str
    locations: Ints
    per_quantity: Floats  # the mean cost as (group, draw), for `draws`
    draws: Ints
    picks: Ints  # by realization
    quantities: Floats
    simulated: Floats  # by realization
    at_fixed_prices: Floats | None  # as (group, realization); None where prices are fixed anyway

    def given(self, picks: Ints) -> Floats:
        """The mean cost in each realization, were it to take these draws, as (group, realization)."""
        return self.quantities * self.per_quantity[:, np.searchsorted(self.draws, picks)]

    @property
    def over_draws(self) -> Floats:
        """The same, averaged over `draws`."""
        return self.quantities * self.per_quantity.mean(axis=1, keepdims=True)

    @property
    def by_draw(self) -> Floats:
        """The component's whole mean cost for each of `draws`."""
        return self.quantities.mean(axis=1) @ self.per_quantity


def _mean_price(entry: StateRepair | None, quantity: float) -> float:
    if entry is None:
        return 0.0
    median = np.interp(quantity, entry.quantities, entry.medians)
    return float(median * _price_factor(entry.family, entry.spread).mean)


def _state_probabilities(exceedance: Floats, curve: Fragility, draws: Ints) -> Floats:
    """From (group, draw, limit state) to (group, draw, damage state)."""
    within = -np.diff(exceedance, axis=-1, append=0.0)
    parts = [within[..., [k]] * split[draws % len(split)] for k, split in enumerate(curve.shares)]
    return np.concatenate(parts, axis=-1)


def _mean_repair(losses: Losses, pricing: Pricing, name: str, probabilities: Floats, draws: Ints) -> MeanRepair:
    damage = losses.damage
    lot = pricing.lots[name]
    repair = pricing.row(name, "cost")
    assert isinstance(repair, Repair)
    quantities = _quantities(pricing, name, repair)
    block_sizes = quantities / lot.blocks[:, None]
    n_states = probabilities.shape[-1]
    entries = [repair.states[k] if k < len(repair.states) else None for k in range(n_states)]
    priced_quantity = float(block_sizes.mean()) if losses.economies else 0.0
    prices = np.array([_mean_price(entry, priced_quantity) for entry in entries])
    simulated = losses.values["repair_cost"].sel(component=name).values
    at_fixed_prices = None
    if losses.economies and any(entry and len(set(entry.medians)) > 1 for entry in entries):
        first_slots = starts(damage.slots.n_states)[lot.groups]
        counts = damage.each.counts.T
        at_fixed_prices = block_sizes * sum(price * counts[first_slots + k] for k, price in enumerate(prices))
        if np.count_nonzero(simulated) >= _ENOUGH_DAMAGED and at_fixed_prices.any():
            discount = simulated.sum() / at_fixed_prices.sum()
            prices = prices * discount
            at_fixed_prices = at_fixed_prices * discount
        simulated = at_fixed_prices.sum(axis=0)
    picks = picks_of(damage, damage.building.components[name].fragility)
    return MeanRepair(name, lot.locations, probabilities @ prices, draws, picks, quantities, simulated, at_fixed_prices)


class _Intensity:
    """What is looked up once for all the components at one intensity."""

    def __init__(self, losses: Losses) -> None:
        damage = losses.damage
        self.losses = losses
        self.pricing = Pricing(damage, losses.table, losses.economies)
        self.exposure = Exposure.of(damage.building, damage.demands, damage.settings.stated_factor)
        self._marginals = Marginals(damage.demands)
        self._of_reading: dict[int, DemandPoints | None] = {}

    def demands_on(self, name: str, curve: Fragility) -> list[DemandPoints] | None:
        """The demand on each of a component's groups in this curve's unit, or None if it has no closed form here."""
        if name not in self.exposure.fragilities or not isinstance(self.pricing.row(name, "cost"), Repair):
            return None
        factor = curve.median[0, 0] / self.exposure.fragilities[name].median[0, 0]
        demands = []
        for reading in self.exposure.reading_of_group[self.pricing.lots[name].groups].tolist():
            if reading not in self._of_reading:
                self._of_reading[reading] = self._marginals.of_reading(self.exposure, reading)
            if (points := self._of_reading[reading]) is None:
                return None
            demands.append(points.scaled(factor))
        return demands


def mean_repairs(stripes: Sequence[Losses], *, every_draw: bool) -> Iterator[list[MeanRepair]]:
    """For each component that has a closed form, its mean repair cost at each intensity.

    It is worked out for every draw of the curve, or only for those that the realizations took.
    """
    intensities = [_Intensity(losses) for losses in stripes]
    for name, curve in intensities[0].exposure.fragilities.items():
        demands = [each.demands_on(name, curve) for each in intensities]
        if any(own is None for own in demands):
            continue
        taken = [picks_of(each.damage, each.damage.building.components[name].fragility) for each in stripes]
        draws = np.arange(curve.n_draws) if every_draw else np.unique(taken)
        exceedance = mean_exceedance(curve, draws, [points for own in demands for points in own or ()])
        if exceedance is None:
            continue
        firsts = np.cumsum([len(own or ()) for own in demands])[:-1]
        probabilities = np.split(_state_probabilities(exceedance, curve, draws), firsts)
        yield [
            _mean_repair(each.losses, each.pricing, name, own, draws)
            for each, own in zip(intensities, probabilities, strict=True)
        ]
