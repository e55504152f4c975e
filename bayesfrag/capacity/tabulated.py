"""A fragility given as a table of probabilities, as in OpenQuake's discrete format."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError
from bayesfrag.validation import Floats, Ints, frozen, non_negative, probabilities

_LEAST_BETA = 0.01


class FallingCurveError(InputError):
    """A table whose probabilities fall as the demand rises. Published models hold some."""


def _line_on_probability_paper(levels: Floats, table: Floats) -> tuple[Floats, Floats]:
    """The median and beta, as (draw, state), of a regression of Phi^-1(probability) on ln(level).

    Each point is weighted by the normal density at its score, so that the tails count for little. A table that hardly
    rises gets a beta of 3.
    """
    z = special.ndtri(np.clip(table, 1e-4, 1 - 1e-4))[:, levels > 0]
    log_x = np.log(levels[levels > 0])[:, None]
    weight = np.exp(-(z**2) / 2)
    total_weight = weight.sum(axis=1, keepdims=True)
    mean_x = (weight * log_x).sum(axis=1, keepdims=True) / total_weight
    mean_z = (weight * z).sum(axis=1, keepdims=True) / total_weight
    sum_of_squares = (weight * (log_x - mean_x) ** 2).sum(axis=1) + 1e-12
    sum_of_products = (weight * (log_x - mean_x) * (z - mean_z)).sum(axis=1)
    beta = sum_of_squares / np.maximum(sum_of_products, sum_of_squares / 3)
    return np.exp(mean_x[:, 0] - beta * mean_z[:, 0]), beta


class TabulatedFragility(Fragility):
    """A fragility given as a table: linear between its levels, 0 below the first and constant above the last.

    Simulations and rates use the table. `median` and `beta` are those of a line on probability paper, and only say
    where it lies.

    Args:
        levels: Two rising demands or more, in `unit`.
        table: P(limit state), as (level, state) or (draw, level, state).
        **keywords: Those of Fragility, such as `measure` and `unit`.

    Examples:
        >>> import bayesfrag as bf
        >>> curve = bf.capacity.TabulatedFragility([0.2, 0.6], [[0.1], [0.9]], unit="g")
        >>> round(curve.probability(0.3).item(), 3)
        0.3
    """

    levels: Floats
    table: Floats
    _may_fall = False

    def __init__(self, levels: ArrayLike, table: ArrayLike, **keywords: Any) -> None:
        x = non_negative(levels, "levels")
        p = probabilities(table, "The table of probabilities")
        p = p[None] if p.ndim == 2 else p
        if x.ndim != 1 or len(x) < 2 or (np.diff(x) <= 0).any() or p.ndim != 3 or p.shape[1] != len(x):
            raise InputError("A tabulated fragility needs two rising levels or more, and a row of probabilities each.")
        if not self._may_fall and (np.diff(p, axis=1) < -1e-9).any():
            level = x[1:][(np.diff(p, axis=1) < -1e-9).any(axis=(0, 2))][0]
            message = f"A probability of damage falls at the level {level:g}. Check the order of the values."
            raise FallingCurveError(message)
        median, beta = _line_on_probability_paper(x, p)
        super().__init__(median, beta, **keywords)
        vars(self).update(levels=frozen(x), table=np.broadcast_to(p, (self.n_draws, *p.shape[1:])))

    @property
    def is_parametric(self) -> bool:
        """A table has no closed form."""
        return False

    @property
    def breakpoints(self) -> Floats:
        """The demands at which a curve jumps or has a corner."""
        return np.union1d(self.levels[self.levels > 0], super().breakpoints)

    def _scores(self, x: Floats, draw: Ints) -> Floats:
        below = np.clip(np.searchsorted(self.levels, x[..., 0], side="right") - 1, 0, len(self.levels) - 2)
        past = np.clip((x - self.levels[below, None]) / np.diff(self.levels)[below, None], 0, 1)
        p = self.table[draw, below] * (1 - past) + self.table[draw, below + 1] * past
        return special.ndtri(np.where(x < self.levels[0], 0.0, np.minimum(p, 1.0)))

    def predictive(self) -> Fragility:
        """The mean table over the draws."""
        shares = [split.mean(axis=0) for split in self.shares]
        return self.replace(table=self.table.mean(axis=0), shares=shares, origin=None)

    def replace(self, **changes: Any) -> Fragility:
        """A copy with some of the constructor's arguments changed."""
        if changes.keys() & {"median", "beta"}:
            raise InputError("A tabulated fragility has no median or beta to change. Fit a curve to it first.")
        kept = {name: value for name, value in self._arguments().items() if name not in ("median", "beta")}
        return type(self)(**(kept | changes))

    def _scaled(self, factor: float, measure: str | None, unit: str | None) -> Self:
        scaled = super()._scaled(factor, measure, unit)
        vars(scaled).update(levels=frozen(self.levels * factor))
        return scaled

    def __repr__(self) -> str:
        return f"Tabulated at {len(self.levels)} levels, and roughly this {super().__repr__()}"


class SystemFragility(TabulatedFragility):
    """The curve of a system. It may be above zero with no shaking, and may fall where its logic has a "not".

    Its levels start at 0. Up to the next level it follows the power of the intensity that it has there, so that a rate
    under a hazard that is continued down to zero is right, or is known to diverge.
    """

    _may_fall = True

    def __init__(self, levels: ArrayLike, table: ArrayLike, **keywords: Any) -> None:
        super().__init__(levels, table, **keywords)
        # A lognormal that is fitted to a curve with a floor or a ceiling says little of where the curve changes.
        # So the median and beta come from the levels by which 16%, 50% and 84% of its total change has occurred.
        change = np.cumsum(np.abs(np.diff(self.table[..., 0], axis=1)), axis=1)
        if (change[:, -1] > 0).all():
            shares = special.ndtr([-1.0, 0.0, 1.0])
            log_levels = np.log(self.levels[1:])
            quantiles = [np.interp(shares * of_draw[-1], of_draw, log_levels) for of_draw in change]
            low, middle, high = np.array(quantiles).T
            beta = np.maximum((high - low) / 2, _LEAST_BETA)
            vars(self).update(median=frozen(np.exp(middle)[:, None]), beta=frozen(beta[:, None]))

    def _scores(self, x: Floats, draw: Ints) -> Floats:
        at_rest = self.table[draw, 0]
        first = self.table[draw, 1] - at_rest
        second = self.table[draw, 2] - at_rest
        with np.errstate(all="ignore"):
            power = np.log(second / first) / np.log(self.levels[2] / self.levels[1])
            tail = at_rest + first * np.minimum(x / self.levels[1], 1.0) ** np.where(power > 0, power, 1.0)
        return np.where(x < self.levels[1], special.ndtri(tail), super()._scores(x, draw))
