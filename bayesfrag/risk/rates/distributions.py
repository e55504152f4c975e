"""Discrete probability distributions, and the failure rate as one (Vulpe and Carausu, equations 2.13 to 2.15)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag.capacity.fragility import FragilityLike, as_fragility
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, gathered_notices
from bayesfrag.notices import Notice
from bayesfrag.risk.rates.failure import failure_rate
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.validation import Floats, finite, frozen, probabilities, whole


@dataclass(frozen=True, eq=False, init=False, repr=False)
class DiscreteDistribution(Shown):
    """Distinct `values` in rising order, with their probabilities as `weights` (equal by default).

    Args:
        values: Numbers in any one unit. Equal ones are joined.
        weights: Their probabilities, which sum to 1.

    Examples:
        >>> import bayesfrag as bf
        >>> distribution = bf.risk.DiscreteDistribution([4, 1, 1, 2])
        >>> distribution.weights.tolist(), distribution.mean
        ([0.5, 0.25, 0.25], 2.0)
    """

    values: Floats
    weights: Floats
    notices: tuple[Notice, ...] = ()  # of the rates that it was made from

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        x = np.ravel(finite(values, "values"))
        p = np.ones(len(x)) / max(len(x), 1) if weights is None else np.ravel(probabilities(weights, "weights"))
        if p.shape != x.shape or abs(p.sum() - 1) > 1e-6:
            raise InputError(
                f"{len(x)} values have {len(p)} weights that sum to {p.sum():g}. Give one each, summing to 1."
            )
        distinct, index = np.unique(x[p > 0], return_inverse=True)
        vars(self).update(
            values=frozen(distinct), weights=frozen(np.minimum(np.bincount(index, p[p > 0]) / p.sum(), 1))
        )

    @property
    def mean(self) -> float:
        """The expected value."""
        return float(self.weights @ self.values)

    def quantile(self, q: ArrayLike) -> Floats:
        """The least value whose cumulative probability reaches q."""
        index = np.searchsorted(np.cumsum(self.weights), probabilities(q, "q") - 1e-12)
        return self.values[np.minimum(index, len(self.values) - 1)]

    def combined(
        self, other: "DiscreteDistribution", operation: Callable[[Floats, Floats], Floats]
    ) -> "DiscreteDistribution":
        """The distribution of operation(x, y), for independent x from this and y from the other."""
        return DiscreteDistribution(
            operation(self.values[:, None], other.values), np.outer(self.weights, other.weights)
        )

    def condensed(self, size: int) -> "DiscreteDistribution":
        """At most so many values, each the mean of a slice of equal probability, so that the mean is kept."""
        cuts = np.linspace(0, 1, whole(size, "size") + 1)
        total = np.append(0, np.cumsum(self.weights))
        partial_means = np.interp(cuts, total, np.append(0, np.cumsum(self.weights * self.values)))
        return self if size >= len(self.values) else DiscreteDistribution(np.diff(partial_means) * size)

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        table = pd.DataFrame([[self.mean, *self.quantile([0.05, 0.5, 0.95])]], ["value"], ["mean", "5%", "50%", "95%"])
        return f"Discrete distribution of {len(self.values):,} values", table, []


def rate_distribution(
    fragility: FragilityLike,
    hazard: Hazard,
    *,
    weights: ArrayLike | None = None,
    state: int = 1,
    extrapolate: bool = False,
) -> DiscreteDistribution:
    """The failure rate over every pair of a fragility's draws and a family of hazard curves, held independent.

    Args:
        fragility: A Fragility, or a fit that has one.
        hazard: One site's curve, or a family for it.
        weights: The probabilities of the fragility's draws, equal by default.
        state: The limit state, from 1.
        extrapolate: Continues both end slopes of a hazard table, as for `failure_rate`.

    Returns:
        The distribution of the rate, per year.

    Examples:
        >>> import bayesfrag as bf
        >>> family = bf.Hazard.family([bf.Hazard.power_law(k0, 2) for k0 in (1e-4, 3e-4)], [0.5, 0.5])
        >>> round(bf.risk.rate_distribution(bf.Fragility(1.0, 0.4), family).mean, 6)  # 2e-4 x exp(2 x 0.4^2)
        0.000275
    """
    fragility = as_fragility(fragility)
    p = np.full(fragility.n_draws, 1 / fragility.n_draws) if weights is None else probabilities(weights, "weights")
    with gathered_notices() as notices:
        rates = failure_rate(fragility, hazard, extrapolate=extrapolate).values[:, fragility.column_of(state)]
    distribution = DiscreteDistribution(rates, np.outer(hazard.one_site(), p))
    vars(distribution).update(notices=tuple(notices))
    return distribution
