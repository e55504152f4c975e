"""A result to decide on, with all that its drivers and its uncertainty are worked out from."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.result import Damage, Estimate, as_damage
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, emit, held_notices, warn
from bayesfrag.keeping import keeps_notices
from bayesfrag.notices import Notice
from bayesfrag.risk.annual import AnnualRate, AnnualRisk
from bayesfrag.risk.blame import Piece, Scenario
from bayesfrag.risk.coverage import Coverage
from bayesfrag.risk.hazard import Hazard
from bayesfrag.risk.intervals import RunInterval, warn_of_prior
from bayesfrag.risk.loss import Losses
from bayesfrag.risk.tags import Safety
from bayesfrag.validation import Floats, choice

RESULTS = ("loss", "red tags", "replacements")
Simulated = Losses | Damage


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Outcome(Shown):
    """The mean "loss", or the rate or probability of "red tags" or "replacements", as `result` says.

    An Outcome is what `drivers`, `variance_shares`, `compare_designs` and `studies.rank_tests` start from.

    Args:
        simulated: The Losses of one scenario or, with a `hazard`, a mapping from intensity to Losses. Red tags may come
            from Damage alone.
        hazard: One site's hazard. The result is then per year.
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

    @cached_property
    def _doubts(self) -> tuple[Notice, ...]:
        """Those warnings, and any of a grid of intensities or a hazard table that is too coarse or too short."""
        with held_notices() as found:
            if self.annual is not None:
                self.annual._check_grid(self.values)
        return (*self.notices, *found)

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
        return ("loss per year" if self.annual else "mean loss") + f" [{unit}]" * bool(unit)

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
    def estimate(self) -> Estimate:
        """The result and its Monte Carlo error."""
        return self.first.damage.estimate(self.runs.ravel())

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
        rate = self.annual.rate(dict(zip(self.annual.damage, self.values, strict=True)))
        if rules := self.first.replacement:
            for cause, picks in rules.draws(self.first.damage).items():
                warn_of_prior(cause, self.other_curves[cause], picks, self.runs)
        rate = replace(rate, coverage=self.coverage)
        return rate if self.coverage.covers else replace(rate, interval=None, interval_error=None)

    def check_common_draws(self) -> None:
        """Refuse intensities whose realizations took different draws of the curves."""
        if self.annual is not None and not self.annual.shares_draws:
            raise InputError("The intensities were simulated with different seeds. Use simulate_intensities.")

    def pieces(self) -> Iterator[tuple[int, Piece]]:
        """The parts that add up to the result, each with the number of its intensity."""
        return ((i, piece) for i, scenario in enumerate(self.scenarios) for piece in scenario.pieces())

    def owed_to(self, components: Collection[str]) -> Floats:
        """The part of each realization's result that could change with these components' curves."""
        return self.weights @ np.array([scenario.owed_to(components) for scenario in self.scenarios])

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        if self.annual is not None:
            return f"Outcome: {self.label}", *self._annual_parts()
        row, notes = dict(zip(("value", "error"), self.estimate, strict=True)), []
        if min(self.runs.shape) > 1 and self.coverage.covers:
            interval, notes = RunInterval.of(self.runs), [str(self.coverage)]
            row |= dict(zip(("5%", "95%", "error of 5%", "error of 95%"), interval.ends + interval.errors, strict=True))
            if doubt := interval.doubt():
                warn(doubt, "monte-carlo-noise")
        elif self.coverage.covers and self.first.damage.effective is None:
            notes = ["The error is Monte Carlo's. For an interval over what is uncertain, simulate with repeats=50."]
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
    """An Outcome from itself, or from one scenario's Losses. Any doubt about it holds for what is derived from it."""
    if isinstance(outcome, Losses):
        return Outcome(outcome)
    if not isinstance(outcome, Outcome):
        raise InputError(f"This takes an Outcome, not a {type(outcome).__name__}. Make one: Outcome(losses, hazard).")
    emit(outcome._doubts)
    return outcome
