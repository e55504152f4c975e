"""Damage and loss of many buildings, with capacity shared by region, class or any label (Baker 2008)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.capacity.fragility import FragilityLike
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.result import Settings
from bayesfrag.damage.sampler import Sampler
from bayesfrag.damage.simulation import Run, in_order
from bayesfrag.damage.tally import Slots
from bayesfrag.display import Shown
from bayesfrag.errors import InputError
from bayesfrag.studies.parts import Part, Runner
from bayesfrag.studies.stock import Motions, Stock
from bayesfrag.validation import Floats, probabilities, resolve_seed, whole

_BATCHES_PER_PART = 32


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(Shown):
    """`values` holds, by realization: `buildings` in each damage_state from 1, their sum `damaged`, and `loss`."""

    values: xr.Dataset
    seed: int
    notes: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """The mean with its Monte Carlo error, and the 50%, 90% and 99% points."""
        frame = self.values.drop_dims("damage_state").to_dataframe()
        points = {f"{q:.0%}": frame.quantile(q) for q in (0.5, 0.9, 0.99)}
        return pd.DataFrame({"mean": frame.mean(), "error": frame.sem(), **points})

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        heading = f"Portfolio in {self.values.sizes['realization']:,} realizations, seed {self.seed}"
        return heading, self.summary(), list(self.notes)


@dataclass(frozen=True, eq=False)
class _Task:
    run: Run
    slot_loss: Floats

    @cached_property
    def _totals(self) -> sparse.csc_array:
        """From slots to the count in each damage state and, in the first row, the loss."""
        state = Slots(self.run.sampler.exposure.groups, self.run.sampler.n_states).state
        slots = np.tile(np.arange(len(state)), 2)
        return sparse.csc_array((np.append(self.slot_loss, np.ones(len(state))), (np.append(0 * state, state), slots)))

    def _batch(self, batch: int) -> Floats:
        return (self._totals @ self.run.draw(batch).T.astype(float, order="C")).T

    def __call__(self, part: int) -> Part:
        batches = self.run.batches[part * _BATCHES_PER_PART :][:_BATCHES_PER_PART]
        return {"totals": np.concatenate(list(in_order(self._batch, batches, None)))}


def _slot_losses(
    exposure: Exposure, values: Floats, factors: Mapping[str, Sequence[float]] | Sequence[float]
) -> Floats:
    by_type = []
    for name, fragility in exposure.fragilities.items():
        own = probabilities(factors.get(name, ()) if isinstance(factors, Mapping) else factors, "damage_factors")
        if own.shape != (fragility.n_damage_states,):
            raise InputError(
                f"Class {name} has {fragility.n_damage_states} damage states. "
                "Give a damage factor for each, from state 1."
            )
        by_type.append(own)
    return np.concatenate([value * by_type[t] for value, t in zip(values, exposure.type_of_group, strict=True)])


def simulate_portfolio(
    buildings: pd.DataFrame,
    fragilities: Mapping[str, FragilityLike],
    motions: pd.DataFrame | Mapping[str, pd.DataFrame],
    *,
    dependence: Dependence | Weights,
    damage_factors: Mapping[str, Sequence[float]] | Sequence[float] | None = None,
    measure: str | None = None,
    unit: str | Mapping[str, str] | None = None,
    count: str | None = None,
    realizations: int = 10_000,
    seed: int | None = None,
    runner: Runner | None = None,
) -> Portfolio:
    """The distributions of the number of buildings damaged and of the total loss.

    `buildings` has the columns `class` and `site`, and perhaps `value` (of one building), labels such as `region`,
    and the number of buildings in the row: the column that `count` names, or one named like "count" or "number".
    `motions` has a column per site and a row per ground-motion field, in `measure` and `unit`; every row is equally
    likely. Where classes read different measures, it maps each measure to such a table, and `unit` may do likewise.
    `dependence` names its levels by the buildings' columns, as in {"region": 0.2, "class": 0.3, "component": 0.5},
    "component" being each building's own part. `damage_factors` are the shares of value lost in each damage state
    from 1, for all classes or by class.

    >>> import bayesfrag as bf
    >>> town = {"class": ["brick"], "site": ["a"], "number": [40]}
    >>> curves = {"brick": bf.Fragility(0.3, 0.5, measure="PGA", unit="g")}
    >>> result = bf.studies.simulate_portfolio(
    ...     town, curves, {"a": [0.3]}, measure="PGA", unit="g", dependence="independent", seed=1
    ... )
    >>> round(float(result.values["damaged"].mean()))
    20
    """
    dependence = _between_buildings(as_dependence(dependence))
    stock = Stock.of(buildings, dependence, count=count, valued=damage_factors is not None)
    exposure, demands = stock.exposed(fragilities, Motions.of(motions, measure, unit))
    run = Run(Sampler(exposure, dependence), demands, Settings(whole(realizations, "realizations"), resolve_seed(seed)))
    slot_loss = np.zeros(run.sampler.n_states.sum())
    if damage_factors is not None:
        slot_loss = _slot_losses(exposure, stock.values, damage_factors)
    n_parts = -(-len(run.batches) // _BATCHES_PER_PART)
    totals = (runner or Runner()).run(_Task(run, slot_loss), n_parts, "Portfolio")["totals"]
    counts = totals[:, 1:].astype(np.int64)
    values = xr.Dataset(
        {"buildings": (("realization", "damage_state"), counts), "damaged": ("realization", counts.sum(axis=1))},
        {"damage_state": np.arange(1, totals.shape[1])},
    )
    if damage_factors is not None:
        values = values.assign(loss=("realization", totals[:, 0]))
    return Portfolio(values, run.settings.seed, (*stock.notes, *dependence.notes()))


def _between_buildings(dependence: Dependence) -> Dependence:
    if dependence.matrix is not None:
        raise InputError("A portfolio takes dependence by levels, not a matrix. Name them, as in {'region': 0.2, ...}.")
    if dependence.one_building:
        raise InputError(
            f"These weights were matched to a single building. {dependence.notes()[0]} In a portfolio, 'all' means "
            "every building. Name a column for each level: fit.given({}, onto={'region': 'region', ...})."
        )
    return dependence
