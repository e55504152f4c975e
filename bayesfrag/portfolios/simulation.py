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
from bayesfrag.capacity.mean_curves import damage_factors_of
from bayesfrag.damage.chance import Chance, numbered
from bayesfrag.damage.demands import Demands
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
from bayesfrag.portfolios.shaking import PortfolioInputs
from bayesfrag.portfolios.stock import Motions, Stock
from bayesfrag.studies.parts import Part, Runner
from bayesfrag.threads import in_order
from bayesfrag.validation import Floats, Ints, resolve_seed

_ROWS_AT_ONCE = 2048  # of buildings: with this many realizations of each, the work stays in the processor's cache
_REALIZATIONS_AT_ONCE = 256
_PIECES_PER_PART = 32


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
    site_of_slot: Ints
    totals: sparse.csr_array  # from slots to the count in each damage state, and then to each amount

    def draw(self, fields: Floats, picks: Picks, chance: Chance) -> Floats:
        counts = self.sampler.empty_counts(len(fields))
        self.sampler.draw(fields, picks, chance, counts, capacities=False)
        if (is_absent := np.signbit(fields)).any():  # the fields had no row there, so there is no damage
            counts[is_absent[:, self.site_of_slot]] = 0
        return (self.totals @ counts.T.astype(float)).T


@dataclass(frozen=True, eq=False)
class _Task:
    """Random numbers belong to buildings and terms, so the districts can be drawn apart and their totals added.

    Each of the `amounts` has, for every slot, what one building in that slot's damage state adds to a total.
    """

    run: Run
    amounts: tuple[Floats, ...]
    stands_for: Floats
    joint: Origin | None = None  # the draws that the fields belong with, row by row

    @cached_property
    def _step(self) -> int:
        """The realizations in a batch: more of them where there are few rows of buildings."""
        rows = min(len(self.run.sampler.blocks), _ROWS_AT_ONCE)
        return min(_REALIZATIONS_AT_ONCE * (_ROWS_AT_ONCE // rows), 8192)

    @property
    def parts(self) -> range:
        """The first realization of each part."""
        districts = -(-len(self.run.sampler.blocks) // _ROWS_AT_ONCE)
        return range(0, self.run.settings.realizations, self._step * max(1, _PIECES_PER_PART // districts))

    @cached_property
    def _first_slots(self) -> Ints:
        return starts(self.run.sampler.n_states)

    @cached_property
    def most_states(self) -> int:
        return int(self.run.sampler.n_states.max())

    def _totals(self, rows: Ints, slots: Slots) -> sparse.csr_array:
        """The matrix that adds up a district's slots."""
        row_of_slot = rows[slots.group]
        n_slots = len(slots.state)
        in_whole = self._first_slots[row_of_slot] + slots.state - 1
        weights = [self.stands_for[row_of_slot], *(amount[in_whole] for amount in self.amounts)]
        amount_rows = [np.full(n_slots, self.most_states + k) for k in range(len(self.amounts))]
        matrix_rows = [slots.state - 1, *amount_rows]
        places = np.concatenate(matrix_rows), np.tile(np.arange(n_slots), len(matrix_rows))
        shape = self.most_states + len(self.amounts), n_slots
        return sparse.csr_array((np.concatenate(weights), places), shape=shape)

    def _district(self, rows: Ints) -> _District:
        whole = self.run.sampler
        exposure = self.run.sampler.exposure
        sites, site_of_row = np.unique(exposure.reading_of_group[rows], return_inverse=True)
        types, type_of_row = np.unique(exposure.type_of_group[rows], return_inverse=True)
        terms, members = np.unique(whole.members[rows], return_inverse=True)
        names = list(exposure.fragilities)
        curves = {names[t]: exposure.fragilities[names[t]] for t in types}
        groups = pd.DataFrame({"blocks": whole.blocks[rows]})
        columns = np.arange(len(sites))[:, None]
        own = Exposure(groups, curves, type_of_row, site_of_row, columns, np.ones(columns.shape))
        keys = Variables(whole.variables.groups[rows], members.reshape(len(rows), -1), whole.variables.terms[terms])
        slots = Slots(groups, whole.n_states[rows])
        site_of_slot = site_of_row[slots.group].astype(np.min_scalar_type(len(sites)))
        return _District(Sampler(own, whole.dependence, given=keys), sites, site_of_slot, self._totals(rows, slots))

    @cached_property
    def _districts(self) -> list[_District]:
        order = np.argsort(self.run.sampler.exposure.reading_of_group, kind="stable")
        return [self._district(rows) for rows in np.split(order, range(_ROWS_AT_ONCE, len(order), _ROWS_AT_ONCE))]

    def _inputs_of(self, rows: range) -> tuple[Ints, Picks, Chance]:
        """The fields, the draws and the random numbers that some realizations take."""
        picks = self.run.picks(rows)
        is_joint = self.joint is not None and self.joint in picks
        fields = picks[self.joint] if self.joint and is_joint else self.run.sample_rows(rows)
        return fields, picks, self.run.chance.part(rows)

    def __call__(self, part: int) -> Part:
        start = self.parts[part]
        rows = range(start, min(start + self.parts.step, self.run.settings.realizations))
        batches = [self._inputs_of(rows[first : first + self._step]) for first in range(0, len(rows), self._step)]

        def piece(pair: tuple[tuple[Ints, Picks, Chance], _District]) -> Floats:
            (fields, picks, chance), district = pair
            return district.draw(self.run.demands.values[np.ix_(fields, district.sites)], picks, chance)

        pieces = in_order(piece, product(batches, self._districts), None)
        # The pieces come batch by batch, one for each district.
        totals_of_batches = [reduce(np.add, islice(pieces, len(self._districts))) for _ in batches]
        return {"totals": np.concatenate(totals_of_batches)}


def simulated_totals(
    stock: Stock,
    exposure: Exposure,
    demands: Demands,
    dependence: Dependence,
    settings: Settings,
    amounts: Mapping[str, Floats],
    runner: Runner,
    joint: Origin | None = None,
) -> tuple[Floats, dict[str, Floats]]:
    """By realization, the buildings in each damage state from 1, and the total of each of the `amounts`."""
    dependence = with_weights_by_id(dependence, stock.groups)
    keys = Variables(numbered(len(stock.groups), "building"), *level_terms(stock.groups, dependence))
    run = Run(Sampler(replace(exposure, groups=stock.groups[["blocks"]]), dependence, given=keys), demands, settings)
    task = _Task(run, tuple(amounts.values()), stock.stands_for, joint)
    totals = runner.run(task, len(task.parts), "Portfolio")["totals"]
    return totals[:, : task.most_states], dict(zip(amounts, totals[:, task.most_states :].T, strict=True))


def _slot_losses(
    exposure: Exposure, values: Floats, factors: Mapping[str, Sequence[float]] | Sequence[float]
) -> Floats:
    """The loss of one building in each slot. NaN pads the classes that have fewer damage states, and is dropped."""
    by_type = [damage_factors_of(name, curve, factors) for name, curve in exposure.fragilities.items()]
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
    given = PortfolioInputs(buildings, fragilities, motions, between_buildings(as_dependence(dependence)))
    given = given.drawn(settings.realizations, settings.seed)
    dependence = given.dependence
    stock = Stock.of(given.buildings, dependence, count=count, valued=damage_factors is not None)
    exposure, demands = stock.exposed(given.fragilities, Motions.of(given.motions, measure, unit))
    amounts = {} if damage_factors is None else {"loss": _slot_losses(exposure, stock.values, damage_factors)}
    runner = runner or Runner()
    counts, totals = simulated_totals(stock, exposure, demands, dependence, settings, amounts, runner, given.joint)
    if (stock.stands_for == 1).all():
        counts = counts.astype(np.int64)
    values = xr.Dataset(
        {"buildings": (("realization", "damage_state"), counts), "damaged": ("realization", counts.sum(axis=1))},
        {"damage_state": np.arange(1, counts.shape[1] + 1)},
    )
    values = values.assign({name: ("realization", total) for name, total in totals.items()})
    return Portfolio(values, settings.seed, (*stock.notes, *given.notes, *dependence.notes()))


def between_buildings(dependence: Dependence) -> Dependence:
    """The dependence, if a portfolio can take it."""
    if dependence.matrix is not None:
        raise InputError("A portfolio takes dependence by levels, not a matrix. Name them, as in {'region': 0.2, ...}.")
    if dependence.one_building:
        raise InputError(
            f"These weights were matched to a single building. {dependence.notes()[0]} In a portfolio, 'all' means "
            "every building. Name a column for each level: fit.given({}, onto={'region': 'region', ...}), or "
            "--onto LEVEL=TAG."
        )
    return dependence
