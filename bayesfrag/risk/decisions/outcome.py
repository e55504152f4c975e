"""A result to decide on, together with the simulations that its drivers and its uncertainty are computed from."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.result import Damage, Estimate, as_damage
from bayesfrag.display import Shown, WarningLine
from bayesfrag.errors import InputError, emit, held_notices, warn
from bayesfrag.keeping import keeps_notices
from bayesfrag.notices import Notice, messages_of
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.consequences.tags import Safety
from bayesfrag.risk.decisions.contributions import Contribution, Scenario
from bayesfrag.risk.decisions.expected import ExpectedResult
from bayesfrag.risk.rates.annual import AnnualRate, AnnualRisk
from bayesfrag.risk.rates.coverage import Coverage
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.risk.rates.intervals import RunInterval, RunValues, warn_of_prior
from bayesfrag.validation import Floats, choice
from bayesfrag.wording import frequency, percent_with_interval, subject_and_unit, with_interval

RESULTS = ("loss", "red tags", "replacements")
Simulated = Losses | Damage
_RARE = 0.05  # a result is rare if its effective sample size is below this share of the realizations
_QUADRATURE_ERROR = 1e-3  # the largest relative error of a closed form


class _Branches(NamedTuple):
    """The branches of an outcome's hazard. A scenario, or a single hazard curve, has one."""

    rates: Floats  # the annual rate that each intensity stands for, as (branch, intensity)
    probabilities: Floats


def is_rare(values: Floats) -> bool:
    """Whether the mean of these values, one for each realization, turns on only a few of them.

    The measure is Kish's effective sample size of their distances from zero, and from their median.
    """
    for usual in (0.0, np.median(values)):
        departures = np.abs(values - usual)
        effective_number = departures.sum() ** 2 / max((departures**2).sum(), 1e-300)
        if effective_number < _RARE * len(values):
            return True
    return False


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Outcome(Shown):
    """The mean "loss", or the rate or probability of "red tags" or "replacements", as `result` says.

    An Outcome is what `drivers`, `variance_shares`, `compare_designs` and `studies.rank_tests` start from.

    Args:
        simulated: The Losses of one scenario or, with a `hazard`, a mapping from intensity to Losses. Red tags may come
            from Damage alone.
        hazard: One site's hazard. The result is then per year. If it has branches, intervals cover them too.
        result: "loss", in the repair table's unit, "red tags" or "replacements".
        safety: The classes that red tags need, from `read_safety_classes`.

    Examples:
        >>> import bayesfrag as bf
        >>> building = bf.read_building("data/demo/components.csv", fragility=[
        ...     "data/demo/fragility.csv",
        ...     {"partition": bf.Fragility(0.009, 0.4, unit="rad"), "equipment": bf.Fragility(0.6, 0.4, unit="g")},
        ... ])
        >>> damage = bf.simulate(building, bf.read_demands("data/demo/demands.csv", correlation=0.6), seed=1)
        >>> outcome = bf.risk.Outcome(bf.risk.losses(damage, bf.formats.read_repairs("data/demo/repairs.csv")))
        >>> outcome.label, round(outcome.estimate.value, -4)
        ('mean loss [USD]', 90000.0)
        >>> bf.risk.drivers(outcome).main(1)
        ['partition']
    """

    result: str
    scenarios: tuple[Scenario, ...]  # by rising intensity
    annual: AnnualRisk | None

    def __init__(
        self,
        simulated: Simulated | Mapping[float, Simulated],
        hazard: Hazard | None = None,
        *,
        result: str = "loss",
        safety: Mapping[str, Safety] | None = None,
    ) -> None:
        result = choice(result, RESULTS, "The result")
        if (safety is None) == (result == "red tags"):
            raise InputError("Red tags, and no other result, take safety classes. Give result='red tags' with safety=.")
        if isinstance(simulated, Mapping) == (hazard is None):
            raise InputError("Give one scenario's Losses, or a mapping from intensity to Losses and a hazard.")
        given: Mapping[Any, Simulated] = simulated if isinstance(simulated, Mapping) else {None: simulated}
        scenarios = {x: _scenario(part, result, safety) for x, part in given.items()}
        if hazard is not None and any(scenario.damage.history() for scenario in scenarios.values()):
            raise InputError(
                "These simulations hold the damage of a past shock, which a yearly result would count at every event. "
                "For the rate of further damage, give AnnualRisk(damage, hazard).rate a function of further_blocks."
            )
        annual = None if hazard is None else AnnualRisk({x: s.damage for x, s in scenarios.items()}, hazard)
        for x, placed in annual.damage.items() if annual else ():
            if rules := scenarios[x].replacement:
                rules.check_intensity(scenarios[x].damage, placed)
        ordered = tuple(scenarios[x] for x in (scenarios if annual is None else annual.damage))
        vars(self).update(result=result, scenarios=ordered, annual=annual)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings of matching the simulations to the hazard."""
        return () if self.annual is None else self.annual.notices

    @property
    def warnings(self) -> tuple[str, ...]:
        """Their text."""
        return messages_of(self.notices)

    @cached_property
    def _doubts(self) -> tuple[Notice, ...]:
        """Those warnings, and any of a grid of intensities or a hazard table that is too coarse or too short."""
        with held_notices() as of_grid:
            if self.annual is not None:
                self.annual._check_grid(self.values)
        return (*self.notices, *of_grid)

    @property
    def first(self) -> Scenario:
        """The lowest intensity's, which has the same building and draws as all others."""
        return self.scenarios[0]

    @property
    def label(self) -> str:
        """What the result is, with its unit."""
        if self.result != "loss":
            return f"{self.result} per year" if self.annual else f"probability of {self.result}"
        unit = self.first.losses.cost.attrs["units"] if self.first.losses else ""
        return ("loss per year" if self.annual else "mean loss") + (f" [{unit}]" if unit else "")

    @property
    def weights(self) -> Floats:
        """The annual rate that each intensity stands for; 1 for a scenario."""
        return np.ones(1) if self.annual is None else self.annual.weights

    @property
    def intensities(self) -> list[float | None]:
        """The intensity of each scenario."""
        return [self.first.damage.settings.intensity] if self.annual is None else list(self.annual.damage)

    @cached_property
    def values(self) -> Floats:
        """The result as an array (intensity, realization)."""
        return np.array([scenario.values for scenario in self.scenarios])

    @cached_property
    def runs(self) -> Floats:
        """The result summed over the intensities, as an array (run, repeat)."""
        return self.first.damage.runs(self.weights @ self.values)

    @property
    def _branches(self) -> _Branches:
        if self.annual is None:
            return _Branches(np.ones((1, 1)), np.ones(1))
        return _Branches(self.annual._branch_rates, self.annual.hazard.one_site())

    @cached_property
    def _is_rare(self) -> bool:
        return is_rare(self.runs.ravel())

    @cached_property
    def _expected(self) -> ExpectedResult:
        """The closed forms for the draws that the runs took, or for all draws if the result is rare."""
        return self._expected_of_all if self._is_rare else ExpectedResult(self.scenarios, every_draw=False)

    @cached_property
    def _expected_of_all(self) -> ExpectedResult:
        return ExpectedResult(self.scenarios, every_draw=True)

    @cached_property
    def _values_by_closed_forms(self) -> Floats:
        """An array like `values`, with the same mean and far less noise where the result is rare."""
        values = np.zeros_like(self.values)
        with held_notices():  # the losses have given them
            for i, piece in self._expected_of_all.pieces():
                values[i] += piece.values.sum(axis=1)
        return values

    @property
    def _best_values(self) -> Floats:
        """A result that is not rare is the plain mean of its realizations, and so agrees with its Losses."""
        return self._values_by_closed_forms if self._is_rare else self.values

    @property
    def _one_event(self) -> float:
        """What one more event that has no closed form would add to the result."""
        return float(self.weights[-1] * self._expected.largest_counted / self.values.shape[1])

    def _estimate(self, values: Floats, *, by_closed_forms: bool) -> Estimate:
        """The mean of one value per realization, with its error.

        With closed forms, the values may hardly scatter. The error then also allows for an event that no realization
        happened to have, and for the quadrature.
        """
        value, error = self.first.damage.estimate(values)
        if by_closed_forms:
            error = float(np.linalg.norm([error, self._one_event, _QUADRATURE_ERROR * value]))
        return Estimate(value, error)

    @property
    def estimate(self) -> Estimate:
        """The result and its Monte Carlo error."""
        return self._estimate(self.weights @ self._best_values, by_closed_forms=self._is_rare)

    @property
    def _has_drawn_inputs(self) -> bool:
        """Whether any curve, or the weights, are uncertain."""
        return bool(Coverage.of(self.first.damage, None, self.other_curves, costs=False).covers)

    def _run_values(self, expected: ExpectedResult) -> RunValues:
        rates, probabilities = self._branches
        shape = len(rates), *self.runs.shape
        values = (rates @ expected.values).reshape(shape)
        closed_form = (rates @ expected.closed_form).reshape(shape).mean(axis=2)
        counted = (self.weights @ expected.counted).reshape(shape[1:])
        return RunValues(values, probabilities, closed_form, counted, self._one_event)

    def _interval(self) -> RunInterval | None:
        """The interval over all that is uncertain, if there is any and the simulation can show it."""
        rates, probabilities = self._branches
        if not self._has_drawn_inputs:
            estimates = [self._estimate(own, by_closed_forms=self._is_rare) for own in rates @ self._best_values]
            return RunInterval.of_branches(estimates, probabilities) if len(rates) > 1 else None
        has_interval = self.annual._has_interval(*self.runs.shape) if self.annual else min(self.runs.shape) > 1
        if not has_interval:
            return None
        interval = RunInterval.over(self._run_values(self._expected))
        if doubt := interval.doubt():
            warn(doubt, "monte-carlo-noise")
        return interval

    @property
    def other_curves(self) -> dict[str, Fragility]:
        """The curves of collapse and of irreparable damage."""
        rules = self.first.replacement
        return {name: curve for name in ("collapse", "irreparable") if (curve := getattr(rules, name, None))}

    @property
    def coverage(self) -> Coverage:
        """Which inputs an interval on this result covers, and which it takes as known."""
        hazard = self.annual.hazard if self.annual else None
        return Coverage.of(self.first.damage, hazard, self.other_curves, costs=self.first.losses is not None)

    @keeps_notices
    def rate(self) -> AnnualRate:
        """The annual result with its interval, the error of its grid, and exactly what the interval covers."""
        if self.annual is None:
            raise InputError("One scenario has no annual rate. Give the Outcome several intensities and a hazard.")
        shape = len(self.scenarios), *self.runs.shape
        interval = self._interval()
        self.annual._check_priors(self.runs, {})
        rate = self.annual._rate(self._best_values.reshape(shape), self.values.reshape(shape), interval, self.coverage)
        if rules := self.first.replacement:
            for cause, picks in rules.draws(self.first.damage).items():
                warn_of_prior(cause, self.other_curves[cause], picks, self.runs)
        return replace(rate, error=self.estimate.error)

    def check_common_draws(self) -> None:
        """Refuse intensities whose realizations took different draws of the curves."""
        if self.annual is not None and not self.annual.shares_draws:
            raise InputError("The intensities were simulated with different seeds. Use simulate_intensities.")

    def pieces(self) -> Iterator[tuple[int, Contribution]]:
        """The parts that add up to the result, each with the number of its intensity."""
        return ((i, piece) for i, scenario in enumerate(self.scenarios) for piece in scenario.pieces())

    def owed_to(self, components: Collection[str]) -> Floats:
        """The part of each realization's result that could change with these components' curves."""
        return self.weights @ np.array([scenario.owed_to(components) for scenario in self.scenarios])

    def _headline(self) -> str:
        """The result in a sentence, for a report."""
        subject, unit = subject_and_unit(self.label)
        value = self.estimate.value
        interval = self._interval()
        ends = interval.ends if interval else None
        if self.result == "loss":
            return f"The {subject} is {with_interval(value, ends, unit)}."
        return f"The {subject} is {frequency(value, ends) if self.annual else percent_with_interval(value, ends)}."

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        if self.annual is not None:
            return f"Outcome: {self.label}", *self._annual_parts()
        row = dict(zip(("value", "error"), self.estimate, strict=True))
        notes = []
        if interval := self._interval():
            notes = [str(self.coverage), *map(WarningLine.of, filter(None, [interval.doubt()]))]
            row |= dict(zip(("5%", "95%", "error of 5%", "error of 95%"), interval.ends + interval.errors, strict=True))
        elif self.coverage.covers and self.first.damage.effective is None:
            notes = [
                "The error shown is the Monte Carlo standard error. "
                "For an interval over what is uncertain, simulate with repeats=50."
            ]
        return "Outcome", pd.DataFrame(row, [self.label]), notes

    def _annual_parts(self) -> tuple[pd.DataFrame, list[str]]:
        rate = self.rate()
        return pd.DataFrame({"value": rate.mean, "error": rate.error}, [self.result]), rate.notes()


def _scenario(simulated: Simulated, result: str, safety: Mapping[str, Safety] | None) -> Scenario:
    if isinstance(simulated, Losses):
        if result == "replacements" and not simulated.may_be_replaced:
            raise InputError("These Losses have no rules for replacement. Give losses(...) a Replacement.")
        return Scenario(result, simulated.damage, simulated, safety)
    if result != "red tags":
        raise InputError(f"The {result} cannot come from a {type(simulated).__name__}. Give what losses(...) returns.")
    return Scenario(result, as_damage(simulated), None, safety)


def as_outcome(outcome: object) -> Outcome:
    """An Outcome, or one made from a scenario's Losses. Its warnings are given again, for what is derived from it."""
    if isinstance(outcome, Losses):
        return Outcome(outcome)
    if not isinstance(outcome, Outcome):
        raise InputError(f"This takes an Outcome, not a {type(outcome).__name__}. Make one: Outcome(losses, hazard).")
    emit(outcome._doubts)
    return outcome
