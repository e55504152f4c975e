"""Uncertainty added to a curve: Porter's rotation, and the double-lognormal model of Vulpe and Carausu."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.errors import InputError
from bayesfrag.validation import non_negative, positive, probabilities, whole


def _lognormal(curve: FragilityLike, what: str) -> Fragility:
    fragility = as_fragility(curve)
    if fragility.family != "lognormal" or not fragility.is_parametric:
        raise InputError(f"{what} is defined for plain lognormal curves. Fit that family, with no limits on demand.")
    return fragility


def add_uncertainty(fragility: FragilityLike, beta_u: float, *, rotate_about: float = 0.2) -> Fragility:
    """Widen the curves to sqrt(beta^2 + beta_u^2), each keeping its demand at the probability `rotate_about`.

    median' = median exp(-Phi^-1(p) (beta' - beta)), so 0.5 keeps the median. Porter finds that 0.2 leaves
    failure rates about unchanged. A posterior already holds the effect of a small sample: add beta_u to one only
    for tests that are not representative.

    Args:
        fragility: Lognormal curves, or a fit that has them.
        beta_u: The dispersion to add.
        rotate_about: The probability p at which each curve keeps its demand.

    Returns:
        The wider curves, in the same unit.

    Examples:
        >>> import bayesfrag as bf
        >>> wider = bf.capacity.add_uncertainty(bf.Fragility(1.0, 0.4), 0.3)
        >>> round(wider.median.item(), 3), round(wider.beta.item(), 3)
        (1.088, 0.5)
    """
    fragility = _lognormal(fragility, "Added uncertainty")
    beta = np.hypot(fragility.beta, non_negative(beta_u, "beta_u"))
    z = special.ndtri(probabilities(rotate_about, "rotate_about", strict=True))
    return fragility.replace(median=fragility.median * np.exp(-z * (beta - fragility.beta)), beta=beta)


@dataclass(frozen=True)
class DoubleLognormal:
    """Capacity = median x randomness (dispersion `beta_r`) x uncertainty in the median (`beta_u`).

    Args:
        median: The median capacity, in `unit`.
        beta_r: The dispersion of capacity about its median.
        beta_u: The dispersion of the median itself.
        measure: The demand measure, such as "PFA" or "SA(1.0)".
        unit: The unit of the demand, such as "g".

    Examples:
        >>> import bayesfrag as bf
        >>> round(bf.capacity.DoubleLognormal(1.0, 0.3, 0.4).hclpf, 3)  # exp(-1.645 x 0.7)
        0.316
    """

    median: float
    beta_r: float
    beta_u: float
    measure: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        positive(self.median, "median")
        positive(self.beta_r, "beta_r")
        non_negative(self.beta_u, "beta_u")

    @classmethod
    def from_fragility(cls, fragility: FragilityLike, *, state: int = 1) -> "DoubleLognormal":
        """From draws: beta_u is the dispersion of their medians, and beta_r the root mean square of their betas.

        The model has no place for uncertainty in beta, so with few specimens its HCLPF is higher than that of
        the draws themselves, which `hclpf` gives.
        """
        fragility = _lognormal(fragility, "The double-lognormal model")
        log_median = np.log(fragility.median[:, fragility.column_of(state)])
        beta = fragility.beta[:, state - 1]
        median = math.exp(log_median.mean())
        beta_r = math.sqrt((beta**2).mean())
        beta_u = float(log_median.std())
        return cls(median, beta_r, beta_u, fragility.measure, fragility.unit)

    def _curve(self, median: ArrayLike, beta: float) -> Fragility:
        return Fragility(median, beta, measure=self.measure, unit=self.unit)

    def confidence_curve(self, confidence: ArrayLike) -> Fragility:
        """Phi((ln(a / median) + beta_u Phi^-1(Q)) / beta_r), which the true curve stays under with confidence Q.

        Several confidences, in falling order, give one limit state each: the damage levels of equation 2.12.
        """
        z = special.ndtri(probabilities(confidence, "confidence", strict=True))
        return self._curve(self.median * np.exp(-self.beta_u * z), self.beta_r)

    @property
    def mean_curve(self) -> Fragility:
        """The mean of all curves, of dispersion sqrt(beta_r^2 + beta_u^2)."""
        return self._curve(self.median, math.hypot(self.beta_r, self.beta_u))

    @property
    def hclpf(self) -> float:
        """The demand with 5% failure at 95% confidence: median exp(-1.645 (beta_r + beta_u))."""
        return self.median * math.exp(-special.ndtri(0.95) * (self.beta_r + self.beta_u))

    def family(self, curves: int = 1000) -> Fragility:
        """Equally likely curves, each at the mean log median of its slice of probability."""
        edges = special.ndtri(np.linspace(0, 1, whole(curves, "curves") + 1))
        z = -np.diff(np.exp(-(edges**2) / 2)) * curves / math.sqrt(2 * math.pi)
        return self._curve(self.median * np.exp(self.beta_u * z)[:, None], self.beta_r)


def hclpf(fragility: FragilityLike, *, state: int = 1) -> float:
    """The demand with 5% failure at 95% confidence, straight from the draws.

    Args:
        fragility: Lognormal curves, or a fit that has them.
        state: The limit state, from 1.

    Returns:
        The demand, in the fragility's unit.

    Examples:
        >>> import bayesfrag as bf
        >>> round(bf.capacity.hclpf(bf.Fragility(1.0, 0.4)), 3)  # with one draw, exp(-1.645 x 0.4)
        0.518
    """
    fragility = _lognormal(fragility, "HCLPF")
    column = fragility.column_of(state)
    demand_at_5_percent = fragility.median[:, column:] * np.exp(special.ndtri(0.05) * fragility.beta[:, column:])
    # Where curves cross, a higher state may be reached first, and it implies this one.
    return float(np.quantile(demand_at_5_percent.min(axis=1), 0.05))
