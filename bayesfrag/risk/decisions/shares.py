"""Which uncertain input the variance of a result is due to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrag.display import Shown, figure
from bayesfrag.errors import warn
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.decisions.outcome import Outcome, as_outcome
from bayesfrag.risk.decisions.sources import HAZARD
from bayesfrag.risk.decisions.surrogate import Surrogate
from bayesfrag.risk.rates.coverage import Coverage
from bayesfrag.wording import subject_and_unit, to_digits

_NOISY = 0.5  # warn if the Monte Carlo error of the variance is a larger share of it
_RESOLVED = 0.03  # of the standard deviation: the most that one more counted event may add to a rare result
_LEAST_ERROR = 1e-3  # of a share, for the quadrature behind it


@dataclass(frozen=True, eq=False, repr=False)
class VarianceShares(Warned, Shown):
    """`table` has each uncertain input's `variance`, its `share` of the whole, and that share's Monte Carlo `error`.

    `mean` is the result, and `deviation` its standard deviation due to all of them.
    """

    label: str
    mean: float
    deviation: float
    table: pd.DataFrame
    coverage: Coverage

    def summary(self) -> pd.DataFrame:
        """The table, largest share first."""
        return self.table

    def headline(self) -> str:
        """The three largest shares, in a sentence."""
        top = ", ".join(
            f"{name} {share:.0%}" for name, share in self.table.query("share >= 0.005")["share"][:3].items()
        )
        subject, unit = subject_and_unit(self.label)
        deviation = f"{to_digits(self.deviation)} {unit}".strip()
        spread = f"The {subject} has a standard deviation of {deviation}."
        return f"{spread} Shares of its variance: {top or 'none'}."

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        heading = f"Variance of the {self.label}: {figure(self.mean)}, standard deviation {figure(self.deviation, 3)}"
        return heading, self.table, [str(self.coverage).replace("The interval", "The variance")]


def surrogate_of(outcome: Outcome) -> Surrogate:
    """An outcome's regression, which is fitted once; with a warning where it is mostly noise."""
    if "_surrogate" not in vars(outcome):
        vars(outcome)["_surrogate"] = Surrogate.of(outcome)
    surrogate: Surrogate = vars(outcome)["_surrogate"]
    error = np.sqrt(sum(term.variance.error**2 for term in surrogate.terms))
    if outcome._is_rare and outcome._one_event > _RESOLVED * np.sqrt(surrogate.variance):
        warn(
            f"Part of the {outcome.label} has no closed form, and too few realizations show it to tell what it depends "
            "on. Its shares and the value of tests are unsure. Simulate more realizations.",
            "monte-carlo-noise",
        )
    elif error > _NOISY * surrogate.variance:
        warn(
            f"Monte Carlo noise dominates the variance of the {outcome.label}: {surrogate.variance:.3g}, with an error "
            f"of {error:.2g}. Its shares and the value of tests are unsure. Simulate more realizations.",
            "monte-carlo-noise",
        )
    return surrogate


@keeps_notices
def variance_shares(outcome: Outcome | Losses) -> VarianceShares:
    """The share of a result's variance that is due to each curve with draws, to the weights and to the hazard.

    The variance is that of the mean result over what is not known, with chance averaged out. An input's share is the
    part that knowing it would remove (its first-order Sobol index), found by regression on the runs of the one
    simulation. Inputs that were fitted jointly divide their joint share by their covariance with it, so one may fall
    below zero. A row "(interactions)" appears where the inputs act other than as a sum, as curves and branches of the
    hazard always do.

    Args:
        outcome: An Outcome, or the Losses of one scenario.

    Returns:
        The shares. Their `table` has each input's `variance`, in the square of the result's unit, its `share`, and the
            share's Monte Carlo `error`.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump", "tank"], "Location": [1, 1], "Direction": [1, 1], "Theta_0": [9, 9]}
        >>> curves = {"pump": bf.Fragility(1, 0.4), "tank": bf.Fragility(2, 0.4)}
        >>> building = bf.read_building(inventory, fragility=curves).with_worth(4)
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PFA-0-1": 1.0}), seed=1)
        >>> rows = {"ID": ["pump-Cost", "tank-Cost"], "Quantity-Unit": ["1 EA"] * 2, "DS1-Theta_0": [500, 500]}
        >>> losses = bf.risk.losses(damage, bf.formats.read_repairs(rows))
        >>> bf.risk.variance_shares(losses).table["share"].round().to_dict()  # the tank is seldom damaged
        {'pump': 1.0, 'tank': 0.0}
    """
    outcome = as_outcome(outcome)
    surrogate = surrogate_of(outcome)
    rows = {source.name: term.part(i) for term in surrogate.terms for i, source in enumerate(term.sources)}
    if surrogate.hazard:
        rows[f"({HAZARD})" if HAZARD in rows else HAZARD] = surrogate.hazard
    if surrogate.interactions:
        rows["(interactions)"] = surrogate.interactions
    variance, error = np.array(list(rows.values())).T
    total = surrogate.variance
    share = variance / (total or np.inf)
    # A share's error comes from its own variance, and from the others' through the total.
    of_others = ((error**2).sum() - error**2).clip(0) + surrogate.unseen**2
    share_error = np.sqrt(((1 - share) * error) ** 2 + share**2 * of_others) / (total or np.nan)
    share_error = np.where((share != 0) | (share_error > 0), np.hypot(share_error, _LEAST_ERROR), share_error)
    table = pd.DataFrame(
        {"variance": variance, "share": share, "error": share_error}, pd.Index(list(rows), name="input")
    )
    table = table.sort_values("share", ascending=False, kind="stable")
    return VarianceShares(outcome.label, outcome.estimate.value, float(np.sqrt(total)), table, outcome.coverage)
