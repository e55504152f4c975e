"""A result's mean given each draw of the curves, so that a rare event need not be counted.

The mean repair cost of a component, and the probabilities of collapse and of irreparable damage, have closed forms
given a draw. Each takes the place of its simulated counterpart, as a control variate. What has no closed form, such
as a red tag or the effect of economies of scale, is still counted. So the result is unbiased, and has no noise at all
where nothing is left to count.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesfrag.damage.marginals import DemandPoints, Marginals, mean_exceedance
from bayesfrag.errors import held_notices
from bayesfrag.risk.consequences.mean_repairs import MeanRepair, dearest_repair, mean_repairs
from bayesfrag.risk.decisions.contributions import WHOLE, Contribution, Scenario
from bayesfrag.validation import Floats, Ints


@dataclass(frozen=True, eq=False)
class _Cause:
    """The probability of collapse, or of irreparable damage, at one intensity."""

    given_demands: Floats  # and given the draw, in each realization
    by_draw: Floats  # averaged over the demands
    picks: Ints
    is_exact: bool  # otherwise `by_draw` is averaged over the simulated demands only

    @classmethod
    def of(cls, scenario: Scenario, cause: str) -> "_Cause":
        """That of "collapse" or "irreparable", which is zero if the scenario has no such curve."""
        damage = scenario.damage
        rules = scenario.replacement
        if rules is None or getattr(rules, cause) is None:
            return cls(np.zeros(damage.realizations), np.zeros(1), np.zeros(damage.realizations, dtype=np.int64), True)
        curve, demands = rules.exposure(damage, cause)
        picks = rules.draws(damage)[cause]
        with np.errstate(under="ignore"):
            given_demands = -np.expm1(special.log_ndtr(-curve.scores(demands, picks[:, None])[..., -1]).sum(axis=1))
        largest = DemandPoints.equally_likely(demands.max(axis=1))
        is_exact = False
        if demands.shape[1] == 1 and (read := rules._columns_read(damage, cause)) is not None:
            columns, factors = read
            exact = Marginals(damage.demands).of_largest(columns, factors) if len(columns) else largest
            largest = exact or largest
            is_exact = exact is not None
        by_draw = mean_exceedance(curve, np.arange(curve.n_draws), [largest])
        if by_draw is None:
            return cls(given_demands, np.full(curve.n_draws, given_demands.mean()), picks, False)
        return cls(given_demands, by_draw[0, :, -1], picks, is_exact)

    @property
    def given_draw(self) -> Floats:
        """By realization, averaged over the demands."""
        return self.by_draw[self.picks]

    @property
    def correction(self) -> Floats:
        """The control variate that cancels the sampling noise of the demands in `given_demands`. Its mean is zero."""
        return self.given_draw - self.given_demands if self.is_exact else np.zeros(len(self.picks))

    @property
    def draw_effect(self) -> Floats:
        """By how much each realization's draw raises the probability. Its mean is zero."""
        return self.given_draw - self.by_draw.mean()


def _has_closed_forms(scenario: Scenario) -> bool:
    """Whether each component's damage follows its own curve alone, and leads only to its own repair."""
    damage = scenario.damage
    is_tied = damage.building.process or (scenario.losses and scenario.losses.triggers)
    return not (is_tied or damage.settings.incremental or damage.history())


def _standing(scenario: Scenario) -> Scenario:
    """The same realizations, had none of them collapsed or been irreparable."""
    losses = scenario.losses
    rules = scenario.replacement
    if losses is None or rules is None:
        return scenario
    repairs = losses.values["repair_cost"].values.sum(axis=1)
    is_replaced = repairs >= rules.threshold * rules.cost
    never = np.zeros(len(repairs), dtype=bool)
    cost = np.where(is_replaced, rules.cost, repairs)
    changed = {"cost": cost, "replaced": is_replaced, "collapsed": never, "irreparable": never}
    values = losses.values.assign({name: ("realization", each) for name, each in changed.items()})
    rules = replace(rules, collapse=None, irreparable=None, irreparable_by="building")
    return replace(scenario, losses=replace(losses, values=values, replacement=rules))


def largest_event(scenario: Scenario) -> float:
    """An approximate upper bound on the result of one realization."""
    if scenario.result != "loss" or scenario.losses is None:
        return 1.0
    if scenario.replacement:
        return scenario.replacement.cost
    return max(dearest_repair(scenario.losses), float(scenario.values.max()))


@dataclass(eq=False)
class _Intensity:
    """One intensity's result in its parts. Each array has a value for each realization."""

    standing: Scenario
    collapse: _Cause
    irreparable: _Cause
    mean_repairs: Floats  # of the components that have a closed form
    simulated_repairs: Floats  # of the same
    is_counted: bool = False  # whether any repair has no closed form

    @classmethod
    def of(cls, scenario: Scenario, *, has_closed_forms: bool) -> "_Intensity":
        """With no repairs yet."""
        zeros = np.zeros(scenario.damage.realizations)
        if not has_closed_forms:
            none = _Cause.of(replace(scenario, losses=None), "collapse")
            return cls(scenario, none, none, zeros, zeros, is_counted=True)
        causes = _Cause.of(scenario, "collapse"), _Cause.of(scenario, "irreparable")
        return cls(_standing(scenario), *causes, zeros, zeros)

    @property
    def total_loss(self) -> float:
        """The result where the building is lost."""
        rules = self.standing.replacement
        return rules.cost if rules and self.standing.result == "loss" else 1.0

    @property
    def stands_given_demands(self) -> Floats:
        return (1 - self.collapse.given_demands) * (1 - self.irreparable.given_demands)

    @property
    def stands_given_draw(self) -> Floats:
        return (1 - self.collapse.given_draw) * (1 - self.irreparable.given_draw)

    @cached_property
    def uses_repairs(self) -> bool:
        """Whether the repairs serve as a control variate. They do not where that adds noise, as if most are capped."""
        remainder = self.standing.values - self.simulated_repairs
        return bool(remainder.var() <= np.mean((self.simulated_repairs - self.mean_repairs) ** 2))

    @property
    def counted(self) -> Floats:
        """The part of a standing building's result that is counted."""
        return self.standing.values - self.simulated_repairs if self.uses_repairs else self.standing.values

    @property
    def of_collapse(self) -> Floats:
        return self.total_loss * (self.collapse.given_demands + self.collapse.correction)

    @property
    def of_irreparable(self) -> Floats:
        given_demands = (1 - self.collapse.given_demands) * self.irreparable.given_demands
        return self.total_loss * (given_demands + (1 - self.collapse.given_draw) * self.irreparable.correction)

    @property
    def values(self) -> Floats:
        """The result, with the closed forms in place of what was simulated."""
        values = self.of_collapse + self.of_irreparable + self.stands_given_demands * self.standing.values
        if self.uses_repairs:
            values += self.stands_given_draw * (self.mean_repairs - self.simulated_repairs)
        return values

    @property
    def closed_form(self) -> Floats:
        """The closed forms alone, which depend on the draws and not on chance."""
        collapse = self.collapse.given_draw
        lost = collapse + (1 - collapse) * self.irreparable.given_draw
        return self.total_loss * lost + self.stands_given_draw * self.mean_repairs

    @cached_property
    def largest_counted(self) -> float:
        """An approximate upper bound on `counted` in one realization; zero where everything has a closed form."""
        scenario = self.standing
        rules = self.standing.replacement
        rests_on_simulated_demands = not (self.collapse.is_exact and self.irreparable.is_exact)
        if self.is_counted or scenario.result == "red tags" or rests_on_simulated_demands:
            return largest_event(scenario)
        may_be_capped = rules and scenario.losses and dearest_repair(scenario.losses) >= rules.threshold * rules.cost
        return largest_event(scenario) if may_be_capped else 0.0


class ExpectedResult:
    """An outcome's values with the closed forms put in. Arrays are (intensity, realization).

    With `every_draw`, the closed forms are also computed for the draws that no realization took. The curves whose
    origins are in `shifted` take the previous run's draw, which breaks their correlation with another design's curves.
    """

    def __init__(self, scenarios: Sequence[Scenario], *, every_draw: bool, shifted: Collection[str] = ()) -> None:
        self._scenarios = scenarios
        self._every_draw = every_draw
        self._has_closed_forms = all(map(_has_closed_forms, scenarios))
        self.repairs_by_draw: dict[str, Floats] = {}  # (intensity, draw), with `every_draw`
        self._repair_corrections: dict[str, Floats] = {}
        with held_notices():  # the simulation and the losses have given them
            self._intensities = [_Intensity.of(each, has_closed_forms=self._has_closed_forms) for each in scenarios]
            self._shift_causes(shifted)
            self._add_repairs(shifted)

    def _shifted(self, picks: Ints) -> Ints:
        return np.roll(picks, self._scenarios[0].damage.settings.repeats)

    def _shift_causes(self, origins: Collection[str]) -> None:
        for name in ("collapse", "irreparable"):
            curve = getattr(self._scenarios[0].replacement, name, None)
            if curve is None or curve.origin not in origins:
                continue
            for intensity in self._intensities:
                cause = getattr(intensity, name)
                picks = self._shifted(cause.picks)
                given_demands = cause.given_demands - cause.given_draw + cause.by_draw[picks]
                setattr(intensity, name, replace(cause, given_demands=given_demands, picks=picks))

    def _mean_repairs(self) -> Iterator[list[MeanRepair]]:
        stripes = [scenario.losses for scenario in self._scenarios if scenario.losses]
        if self._has_closed_forms and self._scenarios[0].result == "loss":
            yield from mean_repairs(stripes, every_draw=self._every_draw)

    def _add_repairs(self, shifted: Collection[str]) -> None:
        exact = set()
        components = self._scenarios[0].damage.building.components
        for repairs in self._mean_repairs():
            name = repairs[0].name
            corrections = []
            for intensity, repair in zip(self._intensities, repairs, strict=True):
                picks = self._shifted(repair.picks) if components[name].fragility.origin in shifted else repair.picks
                mean = repair.given(picks).sum(axis=0)
                intensity.mean_repairs = intensity.mean_repairs + mean
                intensity.simulated_repairs = intensity.simulated_repairs + repair.simulated
                corrections.append(mean - repair.simulated)
            if all(repair.at_fixed_prices is None for repair in repairs):
                exact.add(name)
            if self._every_draw:
                self.repairs_by_draw[name] = np.array([repair.by_draw for repair in repairs])
                self._repair_corrections[name] = np.array(corrections)
        for intensity in self._intensities:
            losses = intensity.standing.losses
            if losses and intensity.standing.result == "loss":
                intensity.is_counted |= not exact.issuperset(losses.values["component"].values.tolist())

    @cached_property
    def values(self) -> Floats:
        """The result, whose mean over a run is that given the run's draws."""
        return np.array([intensity.values for intensity in self._intensities])

    @cached_property
    def closed_form(self) -> Floats:
        """The part of it that the closed forms give."""
        return np.array([intensity.closed_form for intensity in self._intensities])

    @cached_property
    def counted(self) -> Floats:
        """The part that has no closed form."""
        return np.array([intensity.counted for intensity in self._intensities])

    @property
    def largest_counted(self) -> float:
        """An approximate upper bound on that part in one realization; zero if there is no such part."""
        return self._intensities[-1].largest_counted

    def owed_to(self, components: Collection[str]) -> Floats:
        """As `Scenario.owed_to`, with the closed forms put in. It needs `every_draw`."""
        corrections = [self._repair_corrections[name] for name in components if name in self._repair_corrections]
        owed = []
        for i, intensity in enumerate(self._intensities):
            own = intensity.stands_given_demands * intensity.standing.owed_to(components)
            if intensity.uses_repairs:
                own += intensity.stands_given_draw * sum(correction[i] for correction in corrections)
            owed.append(own)
        return np.array(owed)

    def pieces(self) -> Iterator[tuple[int, Contribution]]:
        """Parts whose means add up to the result's, free of the noise of the draws too. It needs `every_draw`."""
        for i, intensity in enumerate(self._intensities):
            yield from ((i, piece) for piece in self._pieces_of_causes(intensity, self._scenarios[i]))
            stands = intensity.stands_given_demands[:, None]
            yield from ((i, piece._replace(values=stands * piece.values)) for piece in intensity.standing.pieces())
        for repairs in self._mean_repairs():
            for i, (intensity, repair) in enumerate(zip(self._intensities, repairs, strict=True)):
                if intensity.uses_repairs:
                    yield i, _repair_correction(intensity, repair)

    def _pieces_of_causes(self, intensity: _Intensity, scenario: Scenario) -> Iterator[Contribution]:
        collapse = intensity.collapse
        irreparable = intensity.irreparable
        stands_on_average = 1 - collapse.by_draw.mean()
        values: Mapping[str, Floats] = {
            "collapse": intensity.of_collapse - intensity.total_loss * collapse.draw_effect,
            "irreparable": intensity.of_irreparable
            - intensity.total_loss * stands_on_average * irreparable.draw_effect,
        }
        for cause, own in values.items():
            if self._has_closed_forms and getattr(scenario.replacement, cause, None):
                yield Contribution(cause, f"({cause})", [f"({cause})"], [WHOLE], own[:, None])


def _repair_correction(intensity: _Intensity, repair: MeanRepair) -> Contribution:
    """What puts a component's mean repair cost in the place of the simulated one."""
    losses = intensity.standing.losses
    assert losses is not None
    simulated = losses._costs_by_group(repair.name) if repair.at_fixed_prices is None else repair.at_fixed_prices
    given_draw = repair.given(repair.picks)
    stands = intensity.stands_given_draw
    correction = stands * (given_draw - simulated) + stands.mean() * (repair.over_draws - given_draw)
    return intensity.standing.repair_piece(repair.name, repair.locations, correction.T)
