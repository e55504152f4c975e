"""Damage and loss of many buildings, with capacity shared by region, class or any label (Baker 2008)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.demands import Channel, Demands
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.result import Settings
from bayesfrag.damage.sampler import Sampler
from bayesfrag.damage.simulation import Run, in_order
from bayesfrag.damage.tally import Slots
from bayesfrag.display import Shown
from bayesfrag.errors import InputError
from bayesfrag.studies.parts import Part, Runner
from bayesfrag.validation import Floats, choice, non_negative, probabilities, resolve_seed, whole

_BATCHES_PER_PART = 32


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(Shown):
    """`values` holds, by realization: `buildings` in each damage_state from 1, their sum `damaged`, and `loss`."""

    values: xr.Dataset
    seed: int

    def summary(self) -> pd.DataFrame:
        """The mean with its Monte Carlo error, and the 50%, 90% and 99% points."""
        frame = self.values.drop_dims("damage_state").to_dataframe()
        points = {f"{q:.0%}": frame.quantile(q) for q in (0.5, 0.9, 0.99)}
        return pd.DataFrame({"mean": frame.mean(), "error": frame.sem(), **points})

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        return (f"Portfolio in {self.values.sizes['realization']:,} realizations, seed {self.seed}", self.summary(), [])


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
    fragilities: Mapping[str, Fragility],
    motions: pd.DataFrame,
    *,
    dependence: Dependence | Weights,
    damage_factors: Mapping[str, Sequence[float]] | Sequence[float] | None = None,
    measure: str | None = None,
    unit: str | None = None,
    realizations: int = 10_000,
    seed: int | None = None,
    runner: Runner | None = None,
) -> Portfolio:
    """The distributions of the number of buildings damaged and of the total loss.

    `buildings` has the columns `class` and `site`, and perhaps `value` (of one building), `count` and labels such
    as `region`. `motions` has a column per site and a row per ground-motion field, in `measure` and `unit`; its
    rows are taken in turn. `dependence` names its levels by those columns, as in {"region": 0.2, "class": 0.3,
    "component": 0.5}, "component" being each building's own part. `damage_factors` are the shares of value lost
    in each damage state from 1, for all classes or by class.
    """
    table, motions, dependence = (
        pd.DataFrame(buildings).reset_index(drop=True),
        pd.DataFrame(motions),
        as_dependence(dependence),
    )
    for name in ("class", "site", *(["value"] if damage_factors is not None else [])):
        choice(name, map(str, table.columns), "Among the buildings, the column")
    sites = motions.columns.astype(str)
    if not len(table) or not len(motions) or sites.has_duplicates or dependence.matrix is not None:
        raise InputError(
            "A portfolio needs buildings, ground motions with one column per site, and dependence by levels."
        )
    labels = table.drop(columns=["value", "count"], errors="ignore")
    groups = labels.astype(str).where(labels.notna(), "").assign(component=lambda t: t["class"])
    count = non_negative(table.get("count", np.ones(len(table))), "count")
    if (count % 1).any() or count.min() < 1:
        raise InputError("A count of buildings is not a whole number from 1. Correct it.")
    site, (of_type, classes) = sites.get_indexer(groups["site"]), pd.factorize(groups["class"])
    if (site < 0).any():
        choice(
            groups["site"][site.argmin()], sites, f"Building {site.argmin() + 1}: among the ground motions, the site"
        )
    named = {str(name): curve for name, curve in fragilities.items()}
    curves = {
        name: named[choice(name, named, "Among the fragilities, the class")].matched(
            measure, unit, what=f"Class {name}", other="the ground motions"
        )
        for name in classes
    }
    exposure = Exposure(
        groups.assign(blocks=count.astype(np.int64)),
        curves,
        of_type,
        site,
        np.arange(len(sites))[:, None],
        np.ones((len(sites), 1)),
    )
    demands = Demands(
        tuple(Channel(measure or "", i, 1) for i in range(len(sites))),
        (unit,) * len(sites),
        non_negative(motions, "motions"),
    )
    run = Run(Sampler(exposure, dependence), demands, Settings(whole(realizations, "realizations"), resolve_seed(seed)))
    slot_loss = (
        np.zeros(run.sampler.n_states.sum())
        if damage_factors is None
        else _slot_losses(exposure, non_negative(table["value"], "value"), damage_factors)
    )
    totals = (runner or Runner()).run(_Task(run, slot_loss), -(-len(run.batches) // _BATCHES_PER_PART), "Portfolio")[
        "totals"
    ]
    counts = totals[:, 1:].astype(np.int64)
    values = xr.Dataset(
        {"buildings": (("realization", "damage_state"), counts), "damaged": ("realization", counts.sum(axis=1))},
        {"damage_state": np.arange(1, totals.shape[1])},
    )
    return Portfolio(
        values if damage_factors is None else values.assign(loss=("realization", totals[:, 0])), run.settings.seed
    )
