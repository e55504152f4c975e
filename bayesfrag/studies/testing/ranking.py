"""Rank programmes of tests and surveys by how much they would narrow a result."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.display import Shown, figure
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.progress import tracked
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.decisions.outcome import Outcome, as_outcome
from bayesfrag.risk.decisions.shares import surrogate_of
from bayesfrag.risk.decisions.sources import WEIGHTS, Source
from bayesfrag.risk.decisions.surrogate import Surrogate, SurrogateTerm
from bayesfrag.risk.rates.coverage import Coverage
from bayesfrag.studies.calibration.experiments import Experiment, Survey
from bayesfrag.studies.testing.learning import Learned, from_survey, from_tests
from bayesfrag.validation import choice, positive, resolve_seed
from bayesfrag.wording import confidence, subject_and_unit

_DEFAULT_SPECIMENS = 10
_DEFAULT_BUILDINGS = 20
_FEWEST_DRAWS = 10
_NEGLIGIBLE = 0.005  # a probability of failure, or of survival, below which all the specimens would end alike


@dataclass(frozen=True)
class Programme:
    """A candidate for `rank_tests`: some tests or a survey, and its cost.

    Args:
        of: A component's ID, "collapse", "irreparable" or "weights".
        plan: A number of specimens to test to failure, an `Experiment` or a `Survey`. Give an Experiment the `unit`
            of its demands. With none, they are taken in the unit that the building has the curve in, which is that of
            any library row that it replaces. A survey of a component inspects that one system in each building. One of
            the weights inspects `systems` in each, among them any that were fitted with the weights.
        cost: In any unit, the same for all candidates.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.studies.Programme("pump", bf.studies.Experiment("B", 6, [0.8]), cost=9000).describe()
        'pump: 6 specimens at 0.8'
    """

    of: str
    plan: Experiment | Survey | int
    cost: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.plan, Experiment | Survey):
            vars(self).update(plan=Experiment("A", self.plan))
        if self.of == WEIGHTS and not isinstance(self.plan, Survey):
            raise InputError("Specimens say nothing of the weights. Plan a Survey(buildings=...) for them.")
        if self.cost is not None:
            positive(self.cost, "A programme's cost")

    @property
    def size(self) -> int:
        """The number of specimens at each demand, or of buildings."""
        return self.plan.buildings if isinstance(self.plan, Survey) else self.plan.specimens  # type: ignore[union-attr]

    def describe(self) -> str:
        """The programme in a few words."""
        if not isinstance(self.plan, Experiment):
            return f"{self.of}: a survey of {self.size} buildings"
        demands = ", ".join(f"{x:g}" for x in self.plan.demands)
        if demands and self.plan.unit:
            demands += f" {self.plan.unit}"
        if self.plan.method == "A":
            how = f"to failure or {demands}" if demands else "to failure"
        elif self.plan.method == "intervals":
            how = f"inspected at {demands}"
        else:
            how = f"at each of {demands}" if len(self.plan.demands) > 1 else f"at {demands}"
        return f"{self.of}: {self.size} specimen{'s' if self.size > 1 else ''} {how}"


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Warned, Shown):
    """`table` has a row for each programme, the best first.

    `narrowing` is the share by which it is expected to reduce the result's standard deviation, from `deviation` to
    `deviation after`, and `error` is the Monte Carlo error of that share. With costs there is `narrowing per cost`.
    """

    label: str
    deviation: float
    table: pd.DataFrame
    coverage: Coverage
    seed: int
    notes: tuple[str, ...] = ()  # the units that demands were taken in, and what no test can remove

    @property
    def best(self) -> str:
        """The name of the first programme."""
        return str(self.table.index[0])

    def summary(self) -> pd.DataFrame:
        """The table."""
        return self.table

    def headline(self) -> str:
        """The best programme, in a sentence."""
        row = self.table.iloc[0]
        subject, _ = subject_and_unit(self.label)
        if not row["narrowing"] > 0:
            return f"None of the programmes would narrow the {subject}."
        priced = "cost" in self.table and self.table["cost"].notna().all()
        return (
            f"Best next test{' for its cost' if priced else ''}: {self.best}. "
            "It is expected to narrow the uncertainty of "
            f"the {subject} by {confidence(row['narrowing'])}."
        )

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        heading = f"Expected narrowing of the {self.label}, whose standard deviation is {figure(self.deviation, 3)}"
        return heading, self.table, [str(self.coverage).replace("The interval", "That deviation"), *self.notes]


def _named(
    programmes: Sequence[Programme] | Mapping[str, Programme] | None, surrogate: Surrogate
) -> dict[str, Programme]:
    if programmes is None:
        names = [source.names[0] for term in surrogate.terms for source in term.sources]
        if not names:
            raise InputError(
                "Only the hazard is uncertain, and no test can narrow that. Use fitted curves, or say what the stated "
                "ones are worth: building.with_worth(specimens)."
            )
        programmes = [
            Programme(name, Survey(buildings=_DEFAULT_BUILDINGS) if name == WEIGHTS else _DEFAULT_SPECIMENS)
            for name in names
        ]
    listed = list(programmes.values()) if isinstance(programmes, Mapping) else programmes
    if not isinstance(listed, Sequence) or not listed or not all(isinstance(each, Programme) for each in listed):
        raise InputError("Give a list or a mapping of programmes, such as [Programme('pump', 10, cost=5e4)].")
    named = dict(programmes) if isinstance(programmes, Mapping) else {each.describe(): each for each in listed}
    if len(named) < len(listed):
        raise InputError("Two programmes have the same description. Name them in a mapping, as in {'lab A': ...}.")
    return named


def _find(name: str, outcome: Outcome, surrogate: Surrogate) -> tuple[SurrogateTerm, Source]:
    for term in surrogate.terms:
        for source in term.sources:
            if name in source.names:
                return term, source
    subjects = [*outcome.first.damage.building.components, *outcome.other_curves, WEIGHTS]
    choice(name, subjects, "The subject of a programme")  # raises if the name is unknown
    remedy = "Use fitted weights." if name == WEIGHTS else "Fit it, or say what it is worth with with_worth."
    raise InputError(f"{name!r} is taken as known, so no test could teach anything of it. {remedy}")


def _warn_if_unit_looks_wrong(programme: Programme, plan: Experiment, curve: Fragility) -> None:
    """A building holds each curve in the unit of its library's row, which need not be that of the fit."""
    if not plan.demands or not curve.unit or plan.unit:
        return
    exceedance = np.asarray(curve.exceedance(np.array(plan.demands)).mean(axis=0))
    all_survive = exceedance.max() < _NEGLIGIBLE
    all_fail = exceedance.min() > 1 - _NEGLIGIBLE
    if all_survive or (all_fail and plan.method != "A"):
        warn(
            f"{programme.describe()}: the demands were taken in {curve.unit}, the curve's unit in this building, where "
            f"its median is {np.median(curve.median[:, 0]):.3g}. All would then fail, or all survive. State "
            "their unit.",
            "unit-assumed",
        )


def _learned(programme: Programme, term: SurrogateTerm, source: Source, dependence: Dependence, seed: int) -> Learned:
    variance, _ = term.variance
    if not variance:
        return Learned(0.0, 0.0)
    rng = np.random.default_rng([seed, zlib.crc32(source.name.encode())])
    plan = programme.plan
    if isinstance(plan, Experiment):
        assert isinstance(source.draws, Fragility)
        _warn_if_unit_looks_wrong(programme, plan, source.draws)
        return from_tests(source.draws, term.effect, plan._in_unit(source.draws.unit), rng)
    assert isinstance(plan, Survey)
    surveyed = term.sources if programme.of == WEIGHTS else [source]
    curves = [each.draws for each in surveyed if isinstance(each.draws, Fragility)]
    if programme.of == WEIGHTS:  # systems with no fitted curve get one that is taken as known
        curves = (curves + [Fragility(1.0, 0.4)] * plan.systems)[: plan.systems]
    if dependence.is_crossed:
        warn(
            "The fitted levels are crossed, but the survey was valued as if each building had groups of its own at "
            "every level. It will teach less than that of a level whose groups recur from building to building.",
            "data",
        )
    return from_survey(curves, dependence, source.draws.origin, term.effect, plan, rng)


def _is_part_of(small: Programme, large: Programme) -> bool:
    """Whether one programme is another with fewer specimens or buildings."""
    size = {"buildings" if isinstance(small.plan, Survey) else "specimens": large.size}
    return small.of == large.of and small.size <= large.size and replace(small.plan, **size) == large.plan  # type: ignore[type-var]


def _notes(programmes: Mapping[str, Programme], sources: Mapping[str, Source], surrogate: Surrogate) -> tuple[str, ...]:
    notes = []
    for name, programme in programmes.items():
        plan = programme.plan
        unit = getattr(sources[name].draws, "unit", None)
        if isinstance(plan, Experiment) and plan.demands and unit and not plan.unit:
            notes.append(f"The demands on {programme.of} state no unit, and were taken in {unit}.")
    if surrogate.hazard and surrogate.variance:
        # The hazard's interactions with the curves survive any test too.
        left = 1 - sum(term.variance[0] for term in surrogate.terms) / surrogate.variance
        most = confidence(1 - np.sqrt(left))
        notes.append(f"No test narrows the hazard. Knowing every curve and weight would narrow the result by {most}.")
    return tuple(dict.fromkeys(notes))


class _Row(NamedTuple):
    """One programme's row of the ranking."""

    narrowing: float
    error: float
    variance_removed: float
    deviation_after: float


def _row(term: SurrogateTerm, surrogate: Surrogate, share: float, share_error: float) -> _Row:
    """The row of a programme that removes a `share` of one term's variance. Errors are propagated to first order."""
    total = surrogate.variance
    total_error = np.linalg.norm([error for _, error in surrogate.parts])
    divisor = total or np.inf  # where nothing varies, every fraction is zero
    fraction, term_error = np.array(term.variance) / divisor
    squared_error_of_rest = max((total_error / divisor) ** 2 - term_error**2, 0.0)
    fraction_error = np.sqrt(((1 - fraction) * term_error) ** 2 + fraction**2 * squared_error_of_rest)
    removed = share * fraction
    removed_error = np.hypot(share * fraction_error, fraction * share_error)
    deviation_ratio = np.sqrt(max(1 - removed, 1e-12))
    return _Row(
        narrowing=1 - deviation_ratio,
        error=removed_error / (2 * deviation_ratio),
        variance_removed=removed,
        deviation_after=deviation_ratio * np.sqrt(total),
    )


def _ranked(rows: Mapping[str, _Row], programmes: list[Programme]) -> pd.DataFrame:
    """The best first: by narrowing for its cost if every programme has a cost, and otherwise by narrowing."""
    columns = ["narrowing", "error", "variance removed", "deviation after"]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)
    costs = np.array([np.nan if programme.cost is None else programme.cost for programme in programmes])
    if np.isfinite(costs).any():
        table = table.assign(**{"cost": costs, "narrowing per cost": table["narrowing"] / costs})
    criterion = "narrowing per cost" if np.isfinite(costs).all() else "narrowing"
    return table.sort_values(criterion, ascending=False, kind="stable")


@keeps_notices
def rank_tests(
    outcome: Outcome | Losses,
    programmes: Sequence[Programme] | Mapping[str, Programme] | None = None,
    *,
    seed: int | None = None,
) -> Ranking:
    """Rank `programmes` by how much each is expected to narrow a result; by that per unit of cost if all have one.

    No damage is simulated again: the regression of `risk.variance_shares` gives each draw's effect, and made-up data
    reweight the draws.

    Args:
        outcome: An Outcome, or the Losses of one scenario.
        programmes: The candidates, as a list or by name. By default they are 10 specimens to failure of each uncertain
            curve, and a survey of 20 buildings for uncertain weights.
        seed: Repeats a run.

    Returns:
        The ranking, with the `best` and a `table`. Its `narrowing` is 1 - sqrt(expected variance afterwards / variance
            now), and its `deviation after` is in the result's unit.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump", "tank"], "Location": [1, 1], "Direction": [1, 1], "Theta_0": [9, 9]}
        >>> curves = {"pump": bf.Fragility(1, 0.4), "tank": bf.Fragility(2, 0.4)}
        >>> building = bf.read_building(inventory, fragility=curves).with_worth(4)
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 1.0}), seed=1)
        >>> rows = {"ID": ["pump-Cost", "tank-Cost"], "Quantity-Unit": ["1 EA"] * 2, "DS1-Theta_0": [500, 500]}
        >>> losses = bf.risk.losses(damage, bf.formats.read_repairs(rows))
        >>> bf.studies.rank_tests(losses, seed=1).best
        'pump: 10 specimens to failure'
    """
    outcome = as_outcome(outcome)
    seed = resolve_seed(seed)
    surrogate = surrogate_of(outcome)
    named = _named(programmes, surrogate)
    subjects = {name: _find(programme.of, outcome, surrogate) for name, programme in named.items()}
    dependence = outcome.first.damage.dependence
    learned = {name: _learned(named[name], *subjects[name], dependence, seed) for name in tracked(named, "Programmes")}
    if few := [name for name, found in learned.items() if found.draws_left < _FEWEST_DRAWS]:
        warn(
            f"The data of {'; '.join(few)} would leave under {_FEWEST_DRAWS} effective draws of the curve, which "
            "overstates their value a little. Fit with more draws, or plan fewer specimens.",
            "few-draws-dominate",
        )
    rows = {}
    for name, programme in named.items():
        # A programme teaches at least what any part of it does, whatever the Monte Carlo error.
        share = max(learned[other].share for other in named if _is_part_of(named[other], programme))
        term, _ = subjects[name]
        rows[name] = _row(term, surrogate, share, learned[name].error)
    table = _ranked(rows, list(named.values()))
    notes = _notes(named, {name: source for name, (_, source) in subjects.items()}, surrogate)
    deviation = float(np.sqrt(surrogate.variance))
    return Ranking(outcome.label, deviation, table.rename_axis("programme"), outcome.coverage, seed, notes)
