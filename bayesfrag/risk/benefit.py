"""Whether one design is worth more than another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.damage.result import Estimate
from bayesfrag.display import Shown, figure
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.risk.coverage import Coverage
from bayesfrag.risk.intervals import RunInterval, denoised
from bayesfrag.risk.loss import Losses
from bayesfrag.risk.outcome import Outcome, as_outcome
from bayesfrag.validation import Floats, Ints, non_negative, positive

_FEWEST_DRAWS, _MOST_CORRELATION = 100, 0.4  # four standard errors of unrelated draws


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
        low, high = (figure(end, 3) for end in self.interval)
        text = (
            f"{name} saves {figure(self.saving.value, 3)} ({low} to {high}) of the {self.label}, and is the better "
            f"design with probability {self.better.value:.2f}."
        )
        if self.ratio and self.ratio_interval and self.pays:
            span = "{:.2g} to {:.2g}".format(*self.ratio_interval)
            text += f" Its benefit-cost ratio is {self.ratio.value:.2g} ({span}) {self.terms}"
            text += f", and it pays with probability {self.pays.value:.2f}."
        return text

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = [f"The ratio is {self.terms}."] * bool(self.terms)
        return f"Two designs: {self.label}", self.summary(), [*notes, str(self.coverage)]


def _draws_taken(outcome: Outcome) -> dict[str, Ints]:
    """The draw that each realization took, by origin, of the inputs that this outcome has."""
    damage, rules = outcome.first.damage, outcome.first.replacement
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


def _warn_of_coupling(before: Outcome, after: Outcome) -> None:
    """Two curves of collapse or irreparable damage take their draws in one order, which must not relate them."""
    for cause, first in before.other_curves.items():
        second = after.other_curves.get(cause)
        if second is None or first.origin == second.origin or not _FEWEST_DRAWS <= first.n_draws == second.n_draws:
            continue
        medians = [np.log(curve.median[:, -1]) for curve in (first, second)]
        if all(np.ptp(each) for each in medians) and (correlation := np.corrcoef(medians)[0, 1]) > _MOST_CORRELATION:
            warn(
                f"The two {cause} curves are not one fit, yet their draws rise and fall together (correlation "
                f"{correlation:.2f}). Unless they do share their errors, the saving's interval is too narrow. Give "
                "with_worth a different name for each, or fit each with a seed of its own.",
                "sampling",
            )


def _warn_of_paired_curves(before: Outcome, after: Outcome) -> None:
    """Designs that were simulated apart with one seed take the draws of their different curves in one order."""
    first, second = (outcome.first.damage.building.components for outcome in (before, after))
    taken = _draws_taken(before), _draws_taken(after)
    for name in sorted(first.keys() & second.keys()):
        curves = first[name].fragility, second[name].fragility
        if curves[0].origin == curves[1].origin or min(len(before.runs), *(x.n_draws for x in curves)) < _FEWEST_DRAWS:
            continue
        medians = [np.log(curve.median[picks[curve.origin], 0]) for curve, picks in zip(curves, taken, strict=True)]
        if all(np.ptp(each) for each in medians) and (correlation := np.corrcoef(medians)[0, 1]) > _MOST_CORRELATION:
            warn(
                f"The two curves of {name} are not one fit, yet their draws rise and fall together (correlation "
                f"{correlation:.2f}). The saving's interval is then too narrow, and its probability too sure. Simulate "
                "the designs together, with simulate_designs.",
                "sampling",
            )
            return


def _above(threshold: float, runs: Floats, saving: Estimate, *, uncertain: bool) -> Estimate:
    """The probability that the saving exceeds a threshold. With no uncertain input, only Monte Carlo error is left."""
    if not uncertain:
        gap = saving.value - threshold
        return Estimate(float(special.ndtr(gap / saving.error) if saving.error else gap > 0), 0.0)
    values, replicates = denoised(runs)
    return Estimate(float((values > threshold).mean()), float((replicates > threshold).mean(axis=1).std(ddof=1)))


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
    _warn_of_coupling(before, after)
    _warn_of_paired_curves(before, after)
    coverage, runs = before.coverage.joined(after.coverage), before.runs - after.runs
    saving, uncertain = before.first.damage.estimate(runs.ravel()), bool(coverage.covers)
    ends, end_errors = (saving.value, saving.value), (saving.error, saving.error)
    if uncertain:
        if min(runs.shape) < 2:
            raise InputError("An interval on the saving needs runs that share their curves. Simulate with repeats=50.")
        interval = RunInterval.of(runs)
        ends, end_errors = interval.ends, interval.errors
        if doubt := interval.doubt():
            warn(doubt, "monte-carlo-noise")
    means, better = (before.estimate.value, after.estimate.value), _above(0.0, runs, saving, uncertain=uncertain)
    found = before.label, *means, saving, ends, end_errors, better, coverage
    if cost is None:
        return DesignComparison(*found)
    if before.annual is None or before.result != "loss":
        raise InputError(f"A benefit-cost ratio needs a loss per year, not the {before.label}. Leave the cost out.")
    life, rate = float(positive(years, "years")), float(non_negative(discount, "discount"))
    if rate >= 1:
        raise InputError(f"discount is {rate:g}. Give a share per year, such as 0.03 for 3%.")
    worth = life * float(special.exprel(-rate * life)) / float(positive(cost, "cost"))
    ratio, pays = (
        Estimate(saving.value * worth, saving.error * worth),
        _above(1 / worth, runs, saving, uncertain=uncertain),
    )
    terms = f"for a cost of {figure(cost)}, over {life:g} years at {100 * rate:g}%"
    return DesignComparison(*found, ratio, (ends[0] * worth, ends[1] * worth), pays, terms)
