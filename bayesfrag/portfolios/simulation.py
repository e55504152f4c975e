"""Damage and loss of many buildings, with capacity shared by region, class or any label (Baker 2008)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import islice, product

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.capacity.fragility import FragilityLike
from bayesfrag.capacity.groups import HasGroups
from bayesfrag.damage.chance import Chance, numbered
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.levels import level_terms
from bayesfrag.damage.matching import with_weights_by_id
from bayesfrag.damage.result import Settings, checked_realizations
from bayesfrag.damage.sampler import Origin, Picks, Sampler, Variables, starts
from bayesfrag.damage.simulation import Run
from bayesfrag.damage.tally import Slots
from bayesfrag.display import Shown
from bayesfrag.errors import InputError
from bayesfrag.evidence.sites import Shaking
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.portfolios.shaking import Shaken
from bayesfrag.portfolios.stock import Motions, Stock
from bayesfrag.studies.parts import Part, Runner
from bayesfrag.threads import in_order
from bayesfrag.validation import Floats, Ints, probabilities, resolve_seed

_ROWS_AT_ONCE = 2048  # of buildings: with this many realizations of each, the work stays in the processor's cache
_REALIZATIONS_AT_ONCE, _PIECES_PER_PART = 256, 32


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(Warned, Shown):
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
class _District:
    """Some rows of the buildings, with only the sites, classes and shared terms that they need."""

    sampler: Sampler
    sites: Ints
    totals: sparse.csr_array  # from slots to the loss, and to the count in each damage state

    def draw(self, fields: Floats, picks: Picks, chance: Chance) -> Floats:
        counts = self.sampler.empty_counts(len(fields))
        self.sampler.draw(fields, picks, chance, counts, capacities=False)
        return (self.totals @ counts.T.astype(float)).T


@dataclass(frozen=True, eq=False)
class _Task:
    """Random numbers belong to buildings and terms, so the districts can be drawn apart and their totals added."""

    run: Run
    slot_loss: Floats
    stands_for: Floats
    joint: Origin | None = None  # the draws that the fields belong with, row by row

    @cached_property
    def _step(self) -> int:
        rows = min(len(self.run.sampler.blocks), _ROWS_AT_ONCE)
        return min(_REALIZATIONS_AT_ONCE * (_ROWS_AT_ONCE // rows), 8192)

    @property
    def parts(self) -> range:
        """The first realization of each part."""
        districts = -(-len(self.run.sampler.blocks) // _ROWS_AT_ONCE)
        return range(0, self.run.settings.realizations, self._step * max(1, _PIECES_PER_PART // districts))

    @cached_property
    def _districts(self) -> list[_District]:
        whole = self.run.sampler
        exposure, first_slots, most_states = whole.exposure, starts(whole.n_states), int(whole.n_states.max())
        names, order = list(exposure.fragilities), np.argsort(exposure.reading_of_group, kind="stable")
        districts = []
        for rows in np.split(order, range(_ROWS_AT_ONCE, len(order), _ROWS_AT_ONCE)):
            sites, reading = np.unique(exposure.reading_of_group[rows], return_inverse=True)
            types, of_type = np.unique(exposure.type_of_group[rows], return_inverse=True)
            terms, members = np.unique(whole.members[rows], return_inverse=True)
            curves = {names[t]: exposure.fragilities[names[t]] for t in types}
            groups, columns = pd.DataFrame({"blocks": whole.blocks[rows]}), np.arange(len(sites))[:, None]
            own = Exposure(groups, curves, of_type, reading, columns, np.ones(columns.shape))
            keys = Variables(whole.variables.groups[rows], members.reshape(len(rows), -1), whole.variables.terms[terms])
            slots = Slots(groups, whole.n_states[rows])
            weights = np.append(
                self.slot_loss[first_slots[rows][slots.group] + slots.state - 1], self.stands_for[rows][slots.group]
            )
            places = np.append(0 * slots.state, slots.state), np.tile(np.arange(len(slots.state)), 2)
            totals = sparse.csr_array((weights, places), shape=(most_states + 1, len(slots.state)))
            districts.append(_District(Sampler(own, whole.dependence, given=keys), sites, totals))
        return districts

    def _fields_and_picks(self, rows: range) -> tuple[Ints, Picks]:
        picks = self.run.picks(rows)
        return picks[self.joint] if self.joint is not None and self.joint in picks else self.run.sample_rows(
            rows
        ), picks

    def __call__(self, part: int) -> Part:
        mine = range(self.run.settings.realizations)[self.parts[part] :][: self.parts.step]
        batches = [mine[first : first + self._step] for first in range(0, len(mine), self._step)]
        drawn = [(*self._fields_and_picks(rows), self.run.chance.part(rows)) for rows in batches]

        def piece(pair: tuple[int, _District]) -> Floats:
            (fields, picks, chance), district = drawn[pair[0]], pair[1]
            return district.draw(self.run.demands.values[np.ix_(fields, district.sites)], picks, chance)

        pieces = in_order(piece, product(range(len(batches)), self._districts), None)
        return {"totals": np.concatenate([reduce(np.add, islice(pieces, len(self._districts))) for _ in batches])}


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
    widest = max(map(len, by_type))
    table = np.array([np.append(own, np.full(widest - len(own), np.nan)) for own in by_type])[exposure.type_of_group]
    return (values[:, None] * table)[~np.isnan(table)]


@keeps_notices
def simulate_portfolio(
    buildings: pd.DataFrame,
    fragilities: Mapping[str, FragilityLike] | HasGroups,
    motions: pd.DataFrame | Mapping[str, pd.DataFrame] | Shaking | SurveyFit,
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

    Args:
        buildings: A table with the columns `class` and `site`, and perhaps `value` (of one building), labels such as
            `region`, and the number of buildings in the row. A column `stands_for` makes each count as that many.
            `formats.read_portfolio` reads OpenQuake's files for this.
        fragilities: The curves of each class, or a fit whose groups or types are the classes.
        motions: A table with a column per site and a row per ground-motion field; every row is equally likely. Where
            classes read different measures, a mapping from each measure to such a table. It may also be a scenario from
            `read_shaking`, or a survey's fit, whose fields stay joint with its curves. The buildings then have a
            position and the model's median in place of a `site`.
        dependence: Weights whose levels are named by the buildings' columns, as in {"region": 0.2, "class": 0.3,
            "component": 0.5}, "component" being each building's own part.
        damage_factors: The shares of value lost in each damage state from 1, for all classes or by class.
        measure: The measure of the motions, such as "PGA".
        unit: Their unit, or a mapping from each measure to its unit.
        count: The column of each row's number of buildings; by default one named like "count" or "number".
        realizations: The number of realizations.
        seed: Repeats a run.
        runner: Where the work runs; by default in this process.

    Returns:
        The portfolio, whose `values` has by realization the `buildings` in each damage state, the number `damaged` and,
            with damage factors, the `loss` in the unit of `value`.

    Examples:
        >>> import bayesfrag as bf
        >>> town = {"class": ["brick"], "site": ["a"], "number": [40]}
        >>> curves = {"brick": bf.Fragility(0.3, 0.5, measure="PGA", unit="g")}
        >>> result = bf.studies.simulate_portfolio(
        ...     town, curves, {"a": [0.3]}, measure="PGA", unit="g", dependence="independent", seed=1
        ... )
        >>> round(float(result.values["damaged"].mean()))
        20
    """
    settings = Settings(checked_realizations(realizations), resolve_seed(seed))
    given = Shaken(buildings, fragilities, motions, _between_buildings(as_dependence(dependence)))
    given = given.drawn(settings.realizations, settings.seed)
    dependence = given.dependence
    stock = Stock.of(given.buildings, dependence, count=count, valued=damage_factors is not None)
    dependence = with_weights_by_id(dependence, stock.groups)
    exposure, demands = stock.exposed(given.fragilities, Motions.of(given.motions, measure, unit))
    keys = Variables(numbered(len(stock.groups), "building"), *level_terms(stock.groups, dependence))
    run = Run(Sampler(replace(exposure, groups=stock.groups[["blocks"]]), dependence, given=keys), demands, settings)
    slot_loss = np.zeros(run.sampler.n_states.sum())
    if damage_factors is not None:
        slot_loss = _slot_losses(exposure, stock.values, damage_factors)
    task = _Task(run, slot_loss, stock.stands_for, given.joint)
    totals = (runner or Runner()).run(task, len(task.parts), "Portfolio")["totals"]
    counts = totals[:, 1:].astype(np.int64) if (stock.stands_for == 1).all() else totals[:, 1:]
    values = xr.Dataset(
        {"buildings": (("realization", "damage_state"), counts), "damaged": ("realization", counts.sum(axis=1))},
        {"damage_state": np.arange(1, totals.shape[1])},
    )
    if damage_factors is not None:
        values = values.assign(loss=("realization", totals[:, 0]))
    return Portfolio(values, run.settings.seed, (*stock.notes, *given.notes, *dependence.notes()))


def _between_buildings(dependence: Dependence) -> Dependence:
    if dependence.matrix is not None:
        raise InputError("A portfolio takes dependence by levels, not a matrix. Name them, as in {'region': 0.2, ...}.")
    if dependence.one_building:
        raise InputError(
            f"These weights were matched to a single building. {dependence.notes()[0]} In a portfolio, 'all' means "
            "every building. Name a column for each level: fit.given({}, onto={'region': 'region', ...})."
        )
    return dependence
