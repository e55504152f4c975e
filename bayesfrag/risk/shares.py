"""Which uncertain input the variance of a result is due to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrag.display import Shown, figure
from bayesfrag.errors import SamplingWarning, warn
from bayesfrag.risk.coverage import Coverage
from bayesfrag.risk.loss import Losses
from bayesfrag.risk.outcome import Outcome, as_outcome
from bayesfrag.risk.surrogate import Surrogate

_NOISY = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class VarianceShares(Shown):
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
        spread = f"The {self.label} has a standard deviation of {figure(self.deviation, 2)}."
        return f"{spread} Shares of its variance: {top or 'none'}."

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        heading = f"Variance of the {self.label}: {figure(self.mean)}, standard deviation {figure(self.deviation, 3)}"
        return heading, self.table, [str(self.coverage).replace("The interval", "The variance")]


def surrogate_of(outcome: Outcome) -> Surrogate:
    """An outcome's regression, which is fitted once; with a warning where it is mostly noise."""
    if "_surrogate" not in vars(outcome):
        vars(outcome)["_surrogate"] = Surrogate.of(outcome)
    surrogate: Surrogate = vars(outcome)["_surrogate"]
    error = np.sqrt(sum(term.variance[1] ** 2 for term in surrogate.terms))
    if error > _NOISY * surrogate.variance:
        warn(
            f"Monte Carlo noise dominates the variance of the {outcome.label}: {surrogate.variance:.3g}, with an error "
            f"of {error:.2g}. Its shares and the value of tests are unsure. Simulate more realizations.",
            SamplingWarning,
        )
    return surrogate


def variance_shares(outcome: Outcome | Losses) -> VarianceShares:
    """The share of a result's variance that is due to each curve with draws, and to the weights.

    The variance is that of the mean result over what is not known, with chance averaged out. An input's share is the
    part that knowing it would remove (its first-order Sobol index), found by regression on the runs of the one
    simulation. Inputs that were fitted jointly divide their joint share by their covariance with it, so one may fall
    below zero. With `repeats`, a row "(interactions)" appears where the inputs clearly act other than as a sum.

    >>> import bayesfrag as bf, pandas as pd
    >>> inventory = pd.DataFrame({"ID": ["pump", "tank"], "Location": 1, "Direction": 1, "Theta_0": 9, "System": "x"})
    >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(1, 0.4), "tank": bf.Fragility(99, 0.4)})
    >>> damage = bf.simulate(building.with_worth(4), bf.Demands.fixed({"PFA-0-1": 1.0}), seed=1)
    >>> repairs = pd.DataFrame({"ID": ["pump-Cost", "tank-Cost"], "Quantity-Unit": "1 EA", "DS1-Theta_0": 500})
    >>> bf.risk.variance_shares(bf.risk.losses(damage, bf.formats.read_repairs(repairs))).table["share"].to_dict()
    {'pump': 1.0, 'tank': 0.0}
    """
    outcome = as_outcome(outcome)
    surrogate = surrogate_of(outcome)
    rows = {source.name: term.part(i) for term in surrogate.terms for i, source in enumerate(term.sources)}
    rows |= {"(interactions)": surrogate.interactions} if surrogate.interactions else {}
    (variance, error), total = np.array(list(rows.values())).T, surrogate.variance
    share = variance / (total or np.inf)
    # A share's error comes from its own variance, and from the others' through the total.
    share_error = np.sqrt(((1 - share) * error) ** 2 + share**2 * ((error**2).sum() - error**2).clip(0)) / (
        total or np.nan
    )
    table = pd.DataFrame(
        {"variance": variance, "share": share, "error": share_error}, pd.Index(list(rows), name="input")
    )
    table = table.sort_values("share", ascending=False, kind="stable")
    return VarianceShares(outcome.label, outcome.estimate.value, float(np.sqrt(total)), table, outcome.coverage)
