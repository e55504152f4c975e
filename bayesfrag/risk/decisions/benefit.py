"""Whether one design is worth more than another."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.result import Estimate
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.decisions.expected import ExpectedResult
from bayesfrag.risk.decisions.outcome import Outcome, as_outcome, is_rare
from bayesfrag.risk.rates.branches import matching_branches
from bayesfrag.risk.rates.coverage import Coverage
from bayesfrag.risk.rates.intervals import RunInterval, RunValues, difference_of, probability_of_branches
from bayesfrag.validation import Floats, Ints, non_negative, positive
from bayesfrag.wording import confidence, subject_and_unit, to_digits, with_interval

_FEWEST_DRAWS = 100  # to judge whether the draws of two curves are correlated
_MOST_CORRELATION = 0.4  # four standard errors of the correlation of that many unrelated draws


@dataclass(frozen=True, eq=False, repr=False)
class DesignComparison(Warned, Shown):
    """`saving` is the result `before` less that `after`, with its Monte Carlo error.

    `interval` is its 5% to 95% range over what `coverage` names, and `better` the probability that it is above zero.
    Given a cost, `ratio` is the present value of the savings over it, and `pays` the probability that this exceeds 1.
    """

    label: str
    before: float
    after: float
    saving: Estimate
    interval: tuple[float, float]
    interval_error: tuple[float, float]
    better: Estimate
    coverage: Coverage
    ratio: Estimate | None = None
    ratio_interval: tuple[float, float] | None = None
    pays: Estimate | None = None
    terms: str = ""

    def summary(self) -> pd.DataFrame:
        """Each figure with its Monte Carlo error and, where it has one, its interval."""
        rows = {
            "before": [self.before],
            "after": [self.after],
            "saving": [*self.saving, *self.interval],
            "probability of a saving": [*self.better],
        }
        if self.ratio and self.ratio_interval and self.pays:
            rows |= {
                "benefit-cost ratio": [*self.ratio, *self.ratio_interval],
                "probability that it pays": [*self.pays],
            }
        columns = ["value", "error", "5%", "95%"]
        records = [dict(zip(columns, row, strict=False)) for row in rows.values()]
        return pd.DataFrame(records, pd.Index(list(rows), name="figure"), columns)

    def headline(self, name: str = "The change") -> str:
        """The comparison in a sentence or two."""
        subject, unit = subject_and_unit(self.label)
        low, high = self.interval
        if self.saving.value >= 0:
            change = f"lowers the {subject} by {with_interval(self.saving.value, (low, high), unit)}"
        else:
            change = f"raises the {subject} by {with_interval(-self.saving.value, (-high, -low), unit)}"
        text = f"{name} {change}. The chance that it is the better design is {confidence(self.better.value)}."
        if self.ratio and self.ratio_interval and self.pays:
            text += f" Its benefit-cost ratio is {with_interval(self.ratio.value, self.ratio_interval)} {self.terms},"
            text += f" and the chance that it pays is {confidence(self.pays.value)}."
        return text

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = [f"The ratio is {self.terms}."] if self.terms else []
        return f"Two designs: {self.label}", self.summary(), [*notes, str(self.coverage)]


def _draws_taken(outcome: Outcome) -> dict[str, Ints]:
    """The draw that each realization took, by origin, of the inputs that this outcome has."""
    damage = outcome.first.damage
    rules = outcome.first.replacement
    own = {component.fragility.origin for component in damage.building.components.values()} | {damage.dependence.origin}
    taken = {
        origin: picks for origin, picks in zip(damage.each.origins, damage.each.picks.T, strict=True) if origin in own
    }
    others = rules.draws(damage) if rules else {}
    return taken | {outcome.other_curves[cause].origin: picks for cause, picks in others.items()}


def _check_paired(before: Outcome, after: Outcome) -> None:
    for outcome in (before, after):
        outcome.check_common_draws()
    if before.label != after.label:
        raise InputError(f"One outcome is the {before.label}, and the other the {after.label}. Compare like with like.")
    paired = before.runs.shape == after.runs.shape
    if paired:
        first, second = _draws_taken(before), _draws_taken(after)
        paired = all(np.array_equal(first[origin], second[origin]) for origin in first.keys() & second.keys())
    if not paired:
        raise InputError(
            "The two designs did not take the same draws of the curves that they share, so their difference would "
            "hold uncertainty that is common to both. Simulate them together, with simulate_designs."
        )


def _curves(outcome: Outcome) -> dict[str, Fragility]:
    components = outcome.first.damage.building.components
    return {name: component.fragility for name, component in components.items()} | outcome.other_curves


def _coupled_curves(before: Outcome, after: Outcome) -> dict[str, float]:
    """The curves that differ between the designs and are not one fit, yet whose draws go together in the runs.

    Designs that were simulated apart with one seed take the draws of such curves in one order.
    """
    first, second = _curves(before), _curves(after)
    taken = _draws_taken(before), _draws_taken(after)
    correlations = {}
    for name in sorted(first.keys() & second.keys()):
        curves = first[name], second[name]
        if curves[0].origin == curves[1].origin or min(len(before.runs), *(x.n_draws for x in curves)) < _FEWEST_DRAWS:
            continue
        medians = [np.log(curve.median[picks[curve.origin], -1]) for curve, picks in zip(curves, taken, strict=True)]
        if all(np.ptp(each) for each in medians):
            correlations[name] = float(np.corrcoef(medians)[0, 1])
    return {name: value for name, value in correlations.items() if value > _MOST_CORRELATION}


def _uncoupled(before: Outcome, after: Outcome) -> ExpectedResult:
    """The changed design's closed forms, with the draws of its own curves unrelated to the other design's."""
    own_origins = _draws_taken(after).keys() - _draws_taken(before).keys()
    is_uncoupled = bool(own_origins) and not after._one_event
    for name, correlation in _coupled_curves(before, after).items():
        if name in after.other_curves:
            remedy = "Give with_worth a different name for each, or fit each with a seed of its own."
        elif is_uncoupled:
            continue  # one seed for two simulations says nothing about the curves
        else:
            remedy = "Simulate the designs together, with simulate_designs."
        effect = "They were taken as unrelated." if is_uncoupled else "The saving's interval is then too narrow."
        warn(
            f"The two curves of {name} are not one fit, yet their draws rise and fall together (correlation "
            f"{correlation:.2f}). {effect} {remedy}",
            "sampling",
        )
    return ExpectedResult(after.scenarios, every_draw=False, shifted=own_origins) if is_uncoupled else after._expected


def _paired_branches(before: Outcome, after: Outcome) -> tuple[tuple[Ints, Ints], Floats]:
    """Pairs of a branch of each design's hazard, with their probabilities. Different hazards are independent."""
    rates, weights = before._branches
    other_rates, other_weights = after._branches
    same = matching_branches(before.annual.hazard, after.annual.hazard) if before.annual and after.annual else None
    if same is not None:
        return (np.arange(len(rates)), same), weights
    mine, theirs = np.indices((len(rates), len(other_rates))).reshape(2, -1)
    return (mine, theirs), np.outer(weights, other_weights).ravel()


class _Saving:
    """The difference of two outcomes: its mean, its interval and the probability that it exceeds any threshold."""

    def __init__(self, before: Outcome, after: Outcome) -> None:
        self._by_closed_forms = before._is_rare or after._is_rare or is_rare((before.runs - after.runs).ravel())
        self._outcomes = before, after
        first, second = (
            each._values_by_closed_forms if self._by_closed_forms else each.values for each in self._outcomes
        )
        self.before = float(before.weights @ first.mean(axis=1))
        self.after = float(after.weights @ second.mean(axis=1))
        self.estimate = self._estimate(difference_of(before.weights @ first, after.weights @ second))
        pairs, self._weights = _paired_branches(before, after)
        self._runs: RunValues | None = None
        if before._has_drawn_inputs or after._has_drawn_inputs:
            if min(before.runs.shape) < 2:
                raise InputError(
                    "An interval on the saving needs runs that share their curves. Simulate with repeats=50."
                )
            changed = after._run_values(_uncoupled(before, after))
            self._runs = before._run_values(before._expected).less(changed, pairs, self._weights)
            if not np.any(self._runs.counted) and not (before._is_rare or after._is_rare):
                self._runs = replace(self._runs, one_event=0.0)  # what is counted is the same in both designs
            self.interval = RunInterval.over(self._runs)
        else:
            of_before, of_after = pairs
            differences = difference_of(
                (before._branches.rates @ first)[of_before], (after._branches.rates @ second)[of_after]
            )
            self._by_branch = [self._estimate(values) for values in differences]
            self.interval = RunInterval.of_branches(self._by_branch, self._weights)

    def _estimate(self, differences: Floats) -> Estimate:
        if not self._by_closed_forms:
            return self._outcomes[0]._estimate(differences, by_closed_forms=False)
        estimates = [outcome._estimate(differences, by_closed_forms=True) for outcome in self._outcomes]
        return max(estimates, key=lambda estimate: estimate.error)

    def probability_above(self, threshold: float) -> Estimate:
        if self._runs is None:
            return probability_of_branches(threshold, self._by_branch, self._weights)
        return self._runs.probability_above(threshold)


@keeps_notices
def compare_designs(
    before: Outcome | Losses,
    after: Outcome | Losses,
    *,
    cost: float | None = None,
    years: float = 50.0,
    discount: float = 0.03,
) -> DesignComparison:
    """What a change of design saves: the difference of two outcomes, run by run.

    Simulate both with `simulate_designs`, so that they share their random numbers.

    Args:
        before: The Outcome of the design as it is, or the Losses of one scenario.
        after: The same result of the changed design.
        cost: For an annual loss, the cost of the change, in the loss's unit.
        years: The time over which savings count.
        discount: The annual rate at which they are discounted, continuously, so that a saving of 1 a year is worth (1 -
            exp(-discount x years)) / discount.

    Returns:
        The `saving`, in the outcome's unit, with its 90% `interval` and, given a cost, the benefit-cost `ratio`.

    Examples:
        >>> import bayesfrag as bf, pandas as pd
        >>> inventory = pd.DataFrame({"ID": ["pump"], "Location": 1, "Direction": 1, "Theta_0": 1})
        >>> designs = {m: bf.read_building(inventory, fragility={"pump": bf.Fragility(m, 0.1)}) for m in (0.1, 9.0)}
        >>> damage = bf.risk.simulate_designs(designs, bf.Demands.fixed({"PFA-0-1": 1.0}), seed=1)
        >>> rows = pd.DataFrame({"ID": ["pump-Cost"], "Quantity-Unit": "1 EA", "DS1-Theta_0": 500})
        >>> table = bf.formats.read_repairs(rows)
        >>> bf.risk.compare_designs(*(bf.risk.losses(each, table) for each in damage.values())).saving.value
        500.0
    """
    before, after = as_outcome(before), as_outcome(after)
    _check_paired(before, after)
    difference = _Saving(before, after)
    saving = difference.estimate
    interval = difference.interval
    if doubt := interval.doubt():
        warn(doubt, "monte-carlo-noise")
    comparison = DesignComparison(
        before.label,
        difference.before,
        difference.after,
        saving,
        interval.ends,
        interval.errors,
        difference.probability_above(0.0),
        before.coverage.joined(after.coverage),
    )
    if cost is None:
        return comparison
    if before.annual is None or before.result != "loss":
        raise InputError(f"A benefit-cost ratio needs a loss per year, not the {before.label}. Leave the cost out.")
    life = float(positive(years, "years"))
    rate = float(non_negative(discount, "discount"))
    if rate >= 1:
        raise InputError(f"discount is {rate:g}. Give a share per year, such as 0.03 for 3%.")
    present_value_factor = life * float(special.exprel(-rate * life))
    ratio_per_saving = present_value_factor / float(positive(cost, "cost"))
    low, high = interval.ends
    return replace(
        comparison,
        ratio=Estimate(saving.value * ratio_per_saving, saving.error * ratio_per_saving),
        ratio_interval=(low * ratio_per_saving, high * ratio_per_saving),
        pays=difference.probability_above(1 / ratio_per_saving),
        terms=f"for a cost of {to_digits(cost, 6)}, over {life:g} years at {100 * rate:g}%",
    )
