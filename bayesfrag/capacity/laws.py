"""Distributions as pelicun states them, and a fragility whose limit states each follow their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.tabulated import TabulatedFragility
from bayesfrag.errors import InputError
from bayesfrag.validation import Floats, Ints, choice

_RULES = {
    "deterministic": "one number",
    "lognormal": "a median and a dispersion above zero",
    "normal": "a mean, and a dispersion above zero",
    "uniform": "a lower end, and an upper end above it",
    "weibull": "a scale and a shape above zero",
    "multilinear": "rising values, and as many probabilities that rise from 0 to 1",
}
_TABLE_SCORES = np.linspace(-6, 6, 121)


@dataclass(frozen=True)
class Law:
    """A distribution, truncated to the range from `lower` to `upper`.

    `first` and `second` are a lognormal's median and beta, a normal's mean and standard deviation, a uniform's
    ends, a Weibull's scale and shape, or the values and probabilities at the corners of a multilinear curve.
    """

    family: str
    first: Any
    second: Any = 0.0
    lower: float = -np.inf
    upper: float = np.inf

    def __post_init__(self) -> None:
        if not self._is_valid():
            raise InputError(f"a {self.family} distribution needs {_RULES[self.family]}. Correct Theta_0 or Theta_1.")
        low, high = self._cdf_at_bounds
        if not high - low > 1e-12:
            raise InputError(f"no probability lies from {self.lower:g} to {self.upper:g}. Correct the truncation.")

    def _is_valid(self) -> bool:
        a = np.asarray(self.first)
        b = np.asarray(self.second)
        if a.shape != b.shape:
            return False
        is_multilinear = choice(self.family, _RULES, "the family") == "multilinear"
        if a.ndim != (1 if is_multilinear else 0):
            return False
        if not (np.isfinite(a).all() and np.isfinite(b).all()):
            return False
        if is_multilinear:
            return bool((np.diff(a) > 0).all() and (np.diff(b) >= 0).all() and b[0] == 0 and b[-1] == 1)
        return bool({"deterministic": True, "normal": b > 0, "uniform": b > a}.get(self.family, a > 0 and b > 0))

    @property
    def _cdf_at_bounds(self) -> Floats:
        """The untruncated distribution's probability below `lower`, and that up to and including `upper`."""
        return self._parent_cdf(np.array([self.lower, np.nextafter(self.upper, np.inf)]))

    def _parent_cdf(self, x: Floats) -> Floats:
        a = self.first
        b = self.second
        with np.errstate(divide="ignore", over="ignore"):
            match self.family:
                case "lognormal":
                    return special.ndtr(np.log(np.maximum(x, 0) / a) / b)
                case "normal":
                    return special.ndtr((x - a) / b)
                case "uniform":
                    return np.clip((x - a) / (b - a), 0, 1)
                case "weibull":
                    return -np.expm1(-((np.maximum(x, 0) / a) ** b))
                case "multilinear":
                    return np.interp(x, a, b)
        return (x > a).astype(float)

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability of a value below x."""
        low, high = self._cdf_at_bounds
        return np.clip((self._parent_cdf(np.asarray(x, dtype=float)) - low) / (high - low), 0, 1)

    def quantile(self, probability: ArrayLike) -> Floats:
        """The value that has this probability below it."""
        low, high = self._cdf_at_bounds
        a = self.first
        b = self.second
        p = np.clip(low + np.asarray(probability) * (high - low), 1e-300, 1 - 1e-16)
        match self.family:
            case "lognormal":
                x = a * np.exp(b * special.ndtri(p))
            case "normal":
                x = a + b * special.ndtri(p)
            case "uniform":
                x = a + (b - a) * p
            case "weibull":
                x = a * (-np.log1p(-p)) ** (1 / b)
            case "multilinear":
                x = np.interp(p, b, a)
            case _:
                x = np.full(p.shape, a)
        return np.clip(x, self.lower, self.upper)

    def scaled(self, factor: float) -> "Law":
        """The law of the value times a factor above zero."""
        first = tuple(factor * x for x in self.first) if self.family == "multilinear" else factor * self.first
        second = factor * self.second if self.family in ("normal", "uniform") else self.second
        return replace(self, first=first, second=second, lower=factor * self.lower, upper=factor * self.upper)

    @property
    def outline(self) -> Floats:
        """Values between which the distribution function is all but linear."""
        corners = self.first if self.family == "multilinear" else self.quantile(special.ndtr(_TABLE_SCORES))
        return np.append(corners, np.max(corners) * (1 + 1e-9))


class MixedFragility(TabulatedFragility):
    """Each limit state's capacity follows one of `laws`. The keywords are those of Fragility.

    Probabilities come from the laws. To all that needs a closed form, this is a table, which follows them closely.
    """

    laws: tuple[Law, ...]

    def __init__(self, laws: Sequence[Law], **keywords: Any) -> None:
        levels = np.unique(np.maximum(np.concatenate([law.outline for law in laws]), 0))
        super().__init__(levels, np.column_stack([law.cdf(levels) for law in laws]), **keywords)
        vars(self).update(laws=tuple(laws))

    def _scores(self, x: Floats, draw: Ints) -> Floats:
        x = np.broadcast_arrays(x[..., 0], draw)[0]
        return special.ndtri(np.stack([law.cdf(x) for law in self.laws], axis=-1))

    def predictive(self) -> Fragility:
        """Itself, as it is one draw."""
        return self

    def replace(self, **changes: Any) -> Fragility:
        """A copy with some of the constructor's arguments changed."""
        derived = {"median", "beta", "levels", "table"}
        if changes.keys() & derived:
            raise InputError("A fragility of mixed families has no median or beta to change. Edit its row instead.")
        kept = {key: value for key, value in self._arguments().items() if key not in derived}
        return MixedFragility(**(kept | changes))

    def _scaled(self, factor: float, measure: str | None, unit: str | None) -> Self:
        scaled = super()._scaled(factor, measure, unit)
        vars(scaled).update(laws=tuple(law.scaled(factor) for law in self.laws))
        return scaled
