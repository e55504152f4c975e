"""Distributions of capacity, each stated by its median and beta, and evaluated in log space.

For lognormal, log-logistic, Weibull and Frechet, beta is the standard deviation of log capacity. For normal,
Gumbel (minimum) and gamma it is the standard deviation over the median. Normal and Gumbel are truncated at
zero, median and beta being the parent's: untruncated, their mass below zero would swamp a failure rate.
"""

import math
from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.validation import Floats, choice

LOG_LOG_2 = math.log(math.log(2))
GUMBEL_SD = math.pi / math.sqrt(6)
LOGISTIC_SD = math.pi / math.sqrt(3)
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_UNDERFLOW = 1e-290


def log1mexp(x: ArrayLike) -> Floats:
    """ln(1 - exp(x)) for x <= 0, accurate at both ends."""
    x = np.minimum(x, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(x > -math.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_difference(a: Floats, b: Floats) -> Floats:
    """ln(exp(a) - exp(b)); minus infinity where b >= a."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isneginf(a), -np.inf, a + log1mexp(np.subtract(b, a)))


def normal_interval(low: Floats, high: Floats) -> Floats:
    """ln(Phi(high) - Phi(low)), for `low` up to `high`. It is minus infinity for an empty interval.

    The interval is mirrored into the lower tail, where the probabilities keep their digits. Their logs, which cost
    more, are needed only where they underflow.
    """
    is_mirrored = low > 0
    near = np.where(is_mirrored, -low, high)
    far = np.where(is_mirrored, -high, low)
    probability = np.asarray(special.ndtr(near) - special.ndtr(far))
    underflows = probability < 1e18 * np.finfo(probability.dtype).tiny
    logs = np.log(probability, out=np.empty_like(probability), where=~underflows)
    if underflows.any():
        logs[underflows] = log_difference(special.log_ndtr(near[underflows]), special.log_ndtr(far[underflows]))
    return logs


def _log_extreme(t: Floats) -> Floats:
    """ln(1 - exp(-exp(t))). Below t = -36, that equals t to double precision."""
    return np.where(t < -36, t, log1mexp(-np.exp(t)))


class Family(ABC):
    """A distribution of capacity. All arguments broadcast; x may be 0 or infinite."""

    name: str

    # Subclasses work on r = x / median.
    @abstractmethod
    def _logcdf(self, r: Floats, beta: Floats) -> Floats: ...

    @abstractmethod
    def _logsf(self, r: Floats, beta: Floats) -> Floats: ...

    @abstractmethod
    def _logpdf(self, r: Floats, beta: Floats) -> Floats: ...

    @abstractmethod
    def _ratio(self, z: Floats, beta: Floats) -> Floats: ...

    def logcdf(self, x: ArrayLike, median: ArrayLike, beta: ArrayLike) -> Floats:
        """ln P(capacity <= x)."""
        with np.errstate(all="ignore"):
            return self._logcdf(np.divide(x, median), np.asarray(beta, dtype=float))

    def logsf(self, x: ArrayLike, median: ArrayLike, beta: ArrayLike) -> Floats:
        """ln P(capacity > x)."""
        with np.errstate(all="ignore"):
            return self._logsf(np.divide(x, median), np.asarray(beta, dtype=float))

    def logpdf(self, x: ArrayLike, median: ArrayLike, beta: ArrayLike) -> Floats:
        """The log density of capacity at a finite x above zero."""
        with np.errstate(all="ignore"):
            return self._logpdf(np.divide(x, median), np.asarray(beta, dtype=float)) - np.log(median)

    def cdf(self, x: ArrayLike, median: ArrayLike, beta: ArrayLike) -> Floats:
        """P(capacity <= x): the fragility curve."""
        return np.exp(self.logcdf(x, median, beta))

    def log_interval(self, lower: ArrayLike, upper: ArrayLike, median: ArrayLike, beta: ArrayLike) -> Floats:
        """ln P(lower < capacity <= upper), taken from the nearer tail so that it stays finite far out."""
        left = log_difference(self.logcdf(upper, median, beta), self.logcdf(lower, median, beta))
        right = log_difference(self.logsf(lower, median, beta), self.logsf(upper, median, beta))
        return np.where(np.greater(lower, median), right, left)

    def score(self, x: ArrayLike, median: ArrayLike, beta: ArrayLike) -> Floats:
        """The standard normal z with Phi(z) = F(x): a unit fails at x when its epsilon is below z."""
        below, above = self.logcdf(x, median, beta), self.logsf(x, median, beta)
        return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))

    def capacity(self, z: ArrayLike, median: ArrayLike, beta: ArrayLike) -> Floats:
        """The capacity F^-1(Phi(z)) of a unit whose standard normal epsilon is z."""
        with np.errstate(all="ignore"):
            return np.multiply(median, self._ratio(np.asarray(z, dtype=float), np.asarray(beta, dtype=float)))

    def lower_exponent(self, beta: Floats) -> Floats:
        """The power of x that F follows towards zero; infinite where F falls faster than any power."""
        return np.full(beta.shape, np.inf)

    def __repr__(self) -> str:
        return f"<{self.name} family>"


class _Lognormal(Family):
    name = "lognormal"

    def _logcdf(self, r: Floats, beta: Floats) -> Floats:
        return special.log_ndtr(np.log(r) / beta)

    def _logsf(self, r: Floats, beta: Floats) -> Floats:
        return special.log_ndtr(-np.log(r) / beta)

    def _logpdf(self, r: Floats, beta: Floats) -> Floats:
        log = np.log(r)
        return -0.5 * (log / beta) ** 2 - log - np.log(beta) - LOG_ROOT_2PI

    def _ratio(self, z: Floats, beta: Floats) -> Floats:
        return np.exp(beta * z)

    def score(self, x: ArrayLike, median: ArrayLike, beta: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.divide(np.log(x) - np.log(median), beta)

    def cdf(self, x: ArrayLike, median: ArrayLike, beta: ArrayLike) -> Floats:
        return special.ndtr(self.score(x, median, beta))


class _LogLogistic(Family):
    name = "loglogistic"

    def _logcdf(self, r: Floats, beta: Floats) -> Floats:
        return special.log_expit(LOGISTIC_SD * np.log(r) / beta)

    def _logsf(self, r: Floats, beta: Floats) -> Floats:
        return special.log_expit(-LOGISTIC_SD * np.log(r) / beta)

    def _logpdf(self, r: Floats, beta: Floats) -> Floats:
        return self._logcdf(r, beta) + self._logsf(r, beta) + np.log(LOGISTIC_SD / beta) - np.log(r)

    def _ratio(self, z: Floats, beta: Floats) -> Floats:
        return np.exp(beta / LOGISTIC_SD * (special.log_ndtr(z) - special.log_ndtr(-z)))

    def lower_exponent(self, beta: Floats) -> Floats:
        return LOGISTIC_SD / beta


class _LogExtreme(Family):
    """Weibull (sign +1) and its mirror image on the log axis, Frechet (sign -1)."""

    def __init__(self, name: str, sign: int) -> None:
        self.name = name
        self._sign = sign

    def _reduced(self, r: Floats, beta: Floats) -> Floats:
        return self._sign * GUMBEL_SD * np.log(r) / beta + LOG_LOG_2

    def _logcdf(self, r: Floats, beta: Floats) -> Floats:
        t = self._reduced(r, beta)
        return _log_extreme(t) if self._sign > 0 else -np.exp(t)

    def _logsf(self, r: Floats, beta: Floats) -> Floats:
        t = self._reduced(r, beta)
        return -np.exp(t) if self._sign > 0 else _log_extreme(t)

    def _logpdf(self, r: Floats, beta: Floats) -> Floats:
        t = self._reduced(r, beta)
        return t - np.exp(t) + np.log(GUMBEL_SD / beta) - np.log(r)

    def _ratio(self, z: Floats, beta: Floats) -> Floats:
        t = np.log(-special.log_ndtr(-self._sign * z))
        return np.exp(self._sign * beta / GUMBEL_SD * (t - LOG_LOG_2))

    def lower_exponent(self, beta: Floats) -> Floats:
        return GUMBEL_SD / beta if self._sign > 0 else super().lower_exponent(beta)


class _Normal(Family):
    name = "normal"

    def _logcdf(self, r: Floats, beta: Floats) -> Floats:
        mass = log_difference(special.log_ndtr((r - 1) / beta), special.log_ndtr(-1 / beta))
        # So close to zero the difference cancels, and the density times the width is exact enough.
        sliver = r * (1 + beta) < 1e-5 * beta**2
        return np.where(sliver, self._logpdf(r / 2, beta) + np.log(r), mass - special.log_ndtr(1 / beta))

    def _logsf(self, r: Floats, beta: Floats) -> Floats:
        return special.log_ndtr((1 - r) / beta) - special.log_ndtr(1 / beta)

    def _logpdf(self, r: Floats, beta: Floats) -> Floats:
        return -0.5 * ((r - 1) / beta) ** 2 - np.log(beta) - LOG_ROOT_2PI - special.log_ndtr(1 / beta)

    def _ratio(self, z: Floats, beta: Floats) -> Floats:
        parent = -special.ndtri_exp(special.log_ndtr(-z) + special.log_ndtr(1 / beta))
        return np.maximum(1 + beta * parent, np.finfo(float).tiny)  # rounding can cross zero

    def lower_exponent(self, beta: Floats) -> Floats:
        return np.ones(beta.shape)


class _Gumbel(Family):
    name = "gumbel"

    def _log_hazard(self, r: Floats, beta: Floats) -> Floats:
        rate = GUMBEL_SD / beta
        return rate * (r - 1) + LOG_LOG_2 + log1mexp(-rate * r)

    def _logcdf(self, r: Floats, beta: Floats) -> Floats:
        return _log_extreme(self._log_hazard(r, beta))

    def _logsf(self, r: Floats, beta: Floats) -> Floats:
        return -np.exp(self._log_hazard(r, beta))

    def _logpdf(self, r: Floats, beta: Floats) -> Floats:
        rate = GUMBEL_SD / beta
        return np.log(rate) + rate * (r - 1) + LOG_LOG_2 + self._logsf(r, beta)

    def _ratio(self, z: Floats, beta: Floats) -> Floats:
        rate = GUMBEL_SD / beta
        return np.logaddexp(0, np.log(-special.log_ndtr(-z)) + rate - LOG_LOG_2) / rate

    def lower_exponent(self, beta: Floats) -> Floats:
        return np.ones(beta.shape)


@cache
def _gamma_shape_spline() -> Any:
    """ln(shape) of a gamma distribution against ln(beta), as a spline.

    beta = sqrt(shape) / median(shape) has no inverse in closed form.
    """
    from scipy.interpolate import CubicSpline

    log_shape = np.linspace(25.0, -4.0, 20_001)
    log_beta = log_shape / 2 - np.log(special.gammaincinv(np.exp(log_shape), 0.5))
    return CubicSpline(log_beta, log_shape)


class _Gamma(Family):
    name = "gamma"

    def _standard(self, r: Floats | float, beta: Floats) -> tuple[Floats, Floats]:
        """The shape, and r as a value of the gamma distribution with that shape and a scale of 1."""
        shape = np.exp(_gamma_shape_spline()(np.log(beta)))
        return shape, r * np.sqrt(shape) / beta

    # Where SciPy underflows, the leading term of each tail's expansion takes over.
    def _logcdf(self, r: Floats, beta: Floats) -> Floats:
        a, y = self._standard(r, beta)
        p = special.gammainc(a, y)
        tail = a * np.log(y) - y - special.gammaln(a + 1) - np.log1p(-y / (a + 1))
        return np.where(p > _UNDERFLOW, np.log(p), tail)

    def _logsf(self, r: Floats, beta: Floats) -> Floats:
        a, y = self._standard(r, beta)
        p = special.gammaincc(a, y)
        tail = (a - 1) * np.log(y) - y - special.gammaln(a) - np.log1p(-(a - 1) / y)
        return np.where(p > _UNDERFLOW, np.log(p), np.where(np.isinf(y), -np.inf, tail))

    def _logpdf(self, r: Floats, beta: Floats) -> Floats:
        a, y = self._standard(r, beta)
        return a * np.log(y) - y - special.gammaln(a) - np.log(r)

    def _ratio(self, z: Floats, beta: Floats) -> Floats:
        a, rate = self._standard(1.0, beta)
        tail = special.ndtr(-np.abs(z))
        return np.where(z < 0, special.gammaincinv(a, tail), special.gammainccinv(a, tail)) / rate

    def lower_exponent(self, beta: Floats) -> Floats:
        shape, _ = self._standard(1.0, beta)
        return shape


FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        _Lognormal(),
        _LogLogistic(),
        _LogExtreme("weibull", +1),
        _LogExtreme("frechet", -1),
        _Normal(),
        _Gumbel(),
        _Gamma(),
    )
}
_SPELLINGS = {"fréchet": "frechet", "gumbelmin": "gumbel", "gumbelminimum": "gumbel"}


def get_family(name: str) -> Family:
    """The family of this name, whatever its letter case, hyphens or underscores."""
    key = "".join(filter(str.isalpha, str(name).lower()))
    key = _SPELLINGS.get(key, key)
    return FAMILIES[key if key in FAMILIES else choice(name, FAMILIES, "The family")]
