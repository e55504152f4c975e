"""The likelihood in PyTensor: the twin of `likelihood`, written so that gradients stay finite in the tails."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesfrag.capacity.families import GUMBEL_SD, LOG_LOG_2, LOG_ROOT_2PI, LOGISTIC_SD, gamma_shape_spline
from bayesfrag.inference.terms import Kind, Terms

Tensor = Any
Data = Mapping[str, Tensor]
_FIELDS = ("curve", "log_demand", "width", "noise", "power")
_UNDERFLOW = 1e-290


def term_data(terms: Terms, prefix: str = "", **more: np.ndarray) -> dict[str, np.ndarray]:
    """The terms as named arrays, a set per kind; `more` adds arrays that have one value per term."""
    columns = {name: getattr(terms, name) for name in _FIELDS} | more
    return {
        f"{prefix}{kind.name.lower()}_{name}": values[terms.kind == kind]
        for kind in terms.parts
        for name, values in columns.items()
    }


def term_parts(data: Data, prefix: str = "") -> dict[Kind, dict[str, Tensor]]:
    """The inverse of `term_data`: for each kind present, its arrays by their short names."""
    parts = {}
    for kind in Kind:
        start = f"{prefix}{kind.name.lower()}_"
        if part := {
            name.removeprefix(start): value for name, value in data.items() if name.startswith(start)
        }:
            parts[kind] = part
    return parts


def segment_sum(values: Tensor, index: Tensor, size: int) -> Tensor:
    """The sum of the values that share each index."""
    return pt.inc_subtensor(pt.zeros(size)[index], values)


def log_ndtr(z: Tensor) -> Tensor:
    """ln Phi(z). Both branches use the small tail, so neither overflows."""
    size = pt.switch(z < 0, -z, z)
    # erfcx would be shorter, but PyTensor cannot keep a graph that uses it in its compilation cache.
    near, far = pt.minimum(size, 35.0), pt.maximum(size, 35.0)
    series = -(far**2) / 2 - LOG_ROOT_2PI - pt.log(far + 1 / (far + 2 / (far + 3 / far)))
    tail = pt.switch(size < 35.0, pt.log(pt.erfc(near / math.sqrt(2)) / 2), series)
    return pt.switch(z < 0, tail, pt.log1p(-pt.exp(tail)))


def _log_difference(a: Tensor, b: Tensor) -> Tensor:
    return a + pt.log(-pt.expm1(pt.minimum(b - a, 0.0)))


def normal_terms(kind: Kind, z: Tensor, z_lower: Tensor = None) -> Tensor:
    """Each term's log probability from its standard normal score; EXACT still lacks its Jacobian."""
    if z_lower is not None:
        flip = z_lower > 0
        return _log_difference(log_ndtr(pt.switch(flip, -z_lower, z)), log_ndtr(pt.switch(flip, -z, z_lower)))
    if kind == Kind.EXACT:
        return -0.5 * z**2 - LOG_ROOT_2PI
    return log_ndtr(z if kind == Kind.BELOW else -z)


def _extreme(t: Tensor) -> tuple[Tensor, Tensor]:
    """ln(1 - exp(-exp(t))) and -exp(t)."""
    return pt.switch(t < -36, t, pt.log(-pt.expm1(-pt.exp(pt.clip(t, -36, 6))))), -pt.exp(pt.minimum(t, 600))


def _gamma_shape(beta: Tensor) -> Tensor:
    spline, x = gamma_shape_spline(), pt.log(beta)
    start, step = spline.x[0], spline.x[1] - spline.x[0]
    piece = pt.clip(pt.floor((x - start) / step), 0, len(spline.x) - 2).astype("int64")
    past, value = x - (start + step * piece), 0.0
    for coefficients in spline.c:
        value = value * past + pt.constant(coefficients)[piece]
    return pt.exp(value)


def _gamma(offset: Tensor, beta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    a = _gamma_shape(beta)
    y = pt.exp(offset) * pt.sqrt(a) / beta
    density = a * pt.log(y) - y - pt.gammaln(a)
    left = y < a
    # Only the small tail is evaluated; where even that underflows, its leading term takes over.
    small = pt.switch(left, pt.gammainc(a, pt.minimum(y, a)), pt.gammaincc(a, pt.maximum(y, a)))
    leading = density - pt.log(pt.switch(left, a * (1 - y / (a + 1)), y - a + 1))
    tail = pt.switch(small > _UNDERFLOW, pt.log(pt.maximum(small, _UNDERFLOW)), leading)
    rest = pt.log1p(-pt.exp(tail))
    return pt.switch(left, tail, rest), pt.switch(left, rest, tail), density


def family_logs(family: str, offset: Tensor, beta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """ln F, ln(1 - F) and the log density of log capacity, at offset = ln(demand / median)."""
    if family == "lognormal":
        z = offset / beta
        return log_ndtr(z), log_ndtr(-z), normal_terms(Kind.EXACT, z) - pt.log(beta)
    if family == "loglogistic":
        t = LOGISTIC_SD * offset / beta
        below, above = -pt.softplus(-t), -pt.softplus(t)
        return below, above, below + above + pt.log(LOGISTIC_SD / beta)
    if family in ("weibull", "frechet"):
        t = (1 if family == "weibull" else -1) * GUMBEL_SD * offset / beta + LOG_LOG_2
        near, far = _extreme(t)
        density = t + far + pt.log(GUMBEL_SD / beta)
        return (near, far, density) if family == "weibull" else (far, near, density)
    if family == "normal":
        z, kept = pt.expm1(offset) / beta, log_ndtr(1 / beta)
        density = normal_terms(Kind.EXACT, z) - pt.log(beta) + offset - kept
        return normal_terms(Kind.BETWEEN, z, -1 / beta) - kept, log_ndtr(-z) - kept, density
    if family == "gumbel":
        rate = GUMBEL_SD / beta
        t = rate * pt.expm1(offset) + LOG_LOG_2
        below, above = _extreme(t + pt.log(-pt.expm1(-rate * pt.exp(offset))))
        return below, above, t + above + pt.log(rate) + offset
    return _gamma(offset, beta)


def score(family: str, offset: Tensor, beta: Tensor) -> Tensor:
    """Phi^-1(F(demand)); for families other than lognormal it levels off 37 standard deviations out."""
    if family == "lognormal":
        return offset / beta
    below, above, _ = family_logs(family, offset, beta)
    size = math.sqrt(2) * pt.erfcinv(2 * pt.exp(pt.maximum(pt.minimum(below, above), -690)))
    return pt.switch(below < above, -size, size)


def _likeliest_higher(family: str, part: Data, log_median: Tensor, beta: Tensor, lowest: Tensor) -> Tensor:
    """Where curves may cross: the curve from `lowest` upwards that lies highest at each term's demand."""
    spread = pt.sqrt(beta[None, :] ** 2 + part["noise"][:, None] ** 2)
    below, above, _ = family_logs(family, part["log_demand"][:, None] - log_median[None, :], spread)
    allowed = pt.arange(log_median.shape[0])[None, :] >= lowest[:, None]
    return pt.argmax(pt.switch(allowed, below - above, -np.inf), axis=1)


def _of_kind(kind: Kind, part: Data, family: str, log_median: Tensor, beta: Tensor, crossing: bool) -> Tensor:
    def at(curve: Tensor, shift: Tensor = 0.0) -> tuple[Tensor, Tensor]:
        return part["log_demand"] - shift - log_median[curve], pt.sqrt(beta[curve] ** 2 + part["noise"] ** 2)

    curve = part["curve"]
    unreached = curve + 1 if kind == Kind.FOUND else curve
    if crossing and kind >= Kind.FOUND:
        unreached = _likeliest_higher(family, part, log_median, beta, unreached)
    upper, lower = at(curve), at(unreached, part["width"])
    if kind == Kind.EXACT:
        return family_logs(family, *upper)[2] - part["log_demand"]
    if kind == Kind.BELOW:
        return family_logs(family, *upper)[0]
    if kind in (Kind.ABOVE, Kind.UNDAMAGED):
        return family_logs(family, *lower)[1]
    if family == "lognormal":
        return normal_terms(kind, score(family, *upper), score(family, *lower))
    high, low, right = family_logs(family, *upper), family_logs(family, *lower), lower[0] > 0
    return _log_difference(pt.switch(right, low[1], high[0]), pt.switch(right, high[1], low[0]))


def log_likelihood(
    data: Data, family: str, log_median: Tensor, beta: Tensor, *, crossing: bool = False
) -> Tensor:
    """The log likelihood of independent terms, given a vector of log medians and one of betas."""
    total = pt.zeros(())
    for kind, part in term_parts(data).items():
        total += (part["power"] * _of_kind(kind, part, family, log_median, beta, crossing)).sum()
    return total
