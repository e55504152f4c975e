"""Goodness of fit as FEMA P-58 reports it, and the record of a fragility's quality (Porter 2011)."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.classical.bins import binned, is_pass_fail
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.observations import Observations
from bayesfrag.validation import Floats, choice, instance, probabilities, whole

_RATINGS = ("superior", "average", "marginal")
_SIMULATIONS = 10_000
_LARGEST_SIMULATED_SAMPLE = 200
_VALUES_AT_ONCE = 2**22  # demands times draws


@dataclass(frozen=True, repr=False)
class Goodness(Shown):
    """How well a curve fits. A figure that the data cannot give is NaN. Outliers are named, never dropped.

    Attributes:
        r_squared: The share of the scatter that the curve explains.
        degrees_of_freedom: The number of points, less 2.
        critical_r: The correlation that chance alone exceeds with probability `significance`.
        normality_statistic: For capacities, the statistic of the test that their logs are normal.
        normality_p: Its p-value.
        outliers: A phrase for each outlier.
        significance: The level of the tests.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([0.25, 0.4, 0.5, 0.625, 1.0], unit="g")
        >>> found = bf.classical.goodness_of_fit(tests, bf.Fragility(0.5, 0.5, unit="g"))
        >>> found.degrees_of_freedom, round(found.critical_r, 3), found.has_trend
        (3, 0.878, True)
    """

    r_squared: float
    degrees_of_freedom: int
    critical_r: float
    normality_statistic: float
    normality_p: float
    outliers: tuple[str, ...]
    significance: float

    @property
    def has_trend(self) -> bool:
        """Whether r exceeds its critical value, so that "no trend" is rejected."""
        return bool(self.r_squared > self.critical_r**2)

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        figures = {
            "r squared": self.r_squared,
            "critical r squared": self.critical_r**2,
            "degrees of freedom": self.degrees_of_freedom,
            "Lilliefors statistic": self.normality_statistic,
            "Lilliefors p": self.normality_p,
        }
        lines = ["The trend is significant." if self.has_trend else "The data do not show a significant trend."]
        if np.isnan([self.r_squared, self.critical_r]).any():
            lines = ["There are too few distinct points to test for a trend."]
        if self.normality_p < self.significance:
            lines.append("The capacities do not look lognormal: compare other families.")
        lines += [f"Possible outlier, kept: {place}" for place in self.outliers]
        return (
            f"Goodness of fit at the {self.significance:.0%} level",
            pd.Series(figures).dropna().to_frame("value"),
            lines,
        )


def critical_r(degrees_of_freedom: int, significance: float = 0.05) -> float:
    """The correlation that chance alone exceeds with this probability: t / sqrt(f + t^2), two-sided.

    Args:
        degrees_of_freedom: The number f of points, less 2.
        significance: The probability.

    Returns:
        The critical correlation.

    Examples:
        >>> import bayesfrag as bf
        >>> round(bf.classical.critical_r(10), 3)
        0.576
    """
    f = whole(degrees_of_freedom, "degrees_of_freedom")
    t = special.stdtrit(f, 1 - float(probabilities(significance, "significance", strict=True)) / 2)
    return float(t / math.sqrt(f + t**2))


def _lilliefors(samples: Floats) -> Floats:
    """The Kolmogorov-Smirnov distance of each sample, along the last axis, from the normal fitted to it."""
    n = samples.shape[-1]
    z = (samples - samples.mean(axis=-1, keepdims=True)) / samples.std(axis=-1, ddof=1, keepdims=True)
    return np.abs(special.ndtr(np.sort(z)) - (np.arange(n) + 0.5) / n).max(axis=-1) + 0.5 / n


def _normality(logs: Floats) -> tuple[float, float]:
    """Lilliefors' test, with its null distribution simulated; beyond 200 values, by Stephens' scaling."""
    n = len(logs)
    size = min(n, _LARGEST_SIMULATED_SAMPLE)
    if n < 4 or np.ptp(logs) == 0:
        return np.nan, np.nan

    def scale(m: int) -> float:
        return math.sqrt(m) - 0.01 + 0.85 / math.sqrt(m)

    statistic = float(_lilliefors(logs))
    null = _lilliefors(np.random.default_rng(0).standard_normal((_SIMULATIONS, size)))
    n_as_extreme = (null * scale(size) >= statistic * scale(n)).sum()
    return statistic, float((n_as_extreme + 1) / (_SIMULATIONS + 1))


def _grubbs(data: Observations, logs: Floats, significance: float) -> list[str]:
    """A phrase for each outlier by Grubbs' test. `logs` has the log capacity of each specimen."""
    n = len(logs)
    if n < 3 or np.ptp(logs) == 0:
        return []
    limit = (n - 1) / math.sqrt(n) * critical_r(n - 2, significance / n)
    far = np.abs(np.log(data.lower) - logs.mean()) > limit * logs.std(ddof=1)
    return [f"{data.place(int(i))} (capacity {data.lower[i]:g})" for i in np.flatnonzero(far)]


def _checked(observations: object) -> Observations:
    checked = instance(observations, Observations, "The observations", "Give them first, and the curve second.")
    checked.require_one_axis()
    return checked


def goodness_of_fit(observations: Observations, curve: FragilityLike, *, significance: float = 0.05) -> Goodness:
    """r squared of a curve against one state's data, with flags on outliers and, for capacities, normality.

    r^2 = 1 - sum (y - F(x))^2 / sum (y - mean y)^2, over the bins' failure rates or, for capacities, their
    plotting positions (i - 0.5) / M. Those rise by construction, so there the normality test says more.
    Outliers are found by Grubbs' test for capacities and by a binomial test for bins.

    Args:
        observations: Capacities alone, or failed/survived alone, of one limit state.
        curve: A Fragility or a fit. It is converted to the data's unit.
        significance: The level of the tests.

    Returns:
        The figures and the outliers.

    Examples:
        >>> import bayesfrag as bf
        >>> bins = bf.Observations.bounding([0.25, 0.5, 1.0], [1, 5, 9], [10, 10, 10])
        >>> round(bf.classical.goodness_of_fit(bins, bf.Fragility(0.5, 0.4)).r_squared, 2)
        0.98
    """
    data = _checked(observations)
    curve = as_fragility(curve)
    if data.n_states > 1 or curve.n_limit_states > 1:
        raise InputError("Goodness of fit takes one damage state. Give observations.at_state(k) and its curve.")
    curve = curve.matched(data.measure, data.unit, what="The curve", other="the data")
    if data.entry_demand is not None:
        warn(
            "Goodness of fit ignores the demand at entry (left truncation), so even the true curve may seem to fit "
            "badly. Use posterior_check, which allows for it.",
            "unused-option",
        )
    normality = (np.nan, np.nan)
    if data.is_exact.all():
        x = np.sort(np.repeat(data.lower, data.count.astype(int)))
        y = (np.arange(len(x)) + 0.5) / len(x)
        normality = _normality(np.log(x))
        predicted = _mean_curve(curve, x)
        outliers = _grubbs(data, np.log(x), significance)
    elif is_pass_fail(data):
        bins = binned(data)
        x, y = bins.demand, bins.failed / bins.total
        predicted = _mean_curve(curve, x)
        failed = bins.failed
        total = bins.total.astype(int)
        tail = np.minimum(special.bdtr(failed, total, predicted), special.bdtr(total - failed, total, 1 - predicted))
        far = np.flatnonzero(2 * tail * len(x) < significance)  # two-sided, with Bonferroni's correction
        outliers = [f"the bin at {x[i]:.4g} ({failed[i]:.0f} of {total[i]} failed)" for i in far]
    else:
        raise InputError("r squared needs capacities alone, or failed/survived alone. Use a predictive check.")
    scatter = ((y - y.mean()) ** 2).sum()
    r_squared = float(1 - ((y - predicted) ** 2).sum() / scatter) if scatter else np.nan
    degrees_of_freedom = len(x) - 2
    critical = critical_r(degrees_of_freedom, significance) if degrees_of_freedom > 0 else np.nan
    return Goodness(r_squared, degrees_of_freedom, critical, *normality, tuple(outliers), significance)


def _mean_curve(curve: Fragility, x: Floats) -> Floats:
    """The probability of failure at each demand, averaged over the draws."""
    pieces = np.array_split(x, math.ceil(len(x) * curve.n_draws / _VALUES_AT_ONCE))
    return np.concatenate([curve.exceedance(piece).mean(axis=0)[:, 0] for piece in pieces])


def quality_record(
    observations: Observations,
    curve: FragilityLike,
    *,
    sources: str | None = None,
    data_quality: str | None = None,
    data_relevance: str | None = None,
    documentation: str | None = None,
    rationality: str | None = None,
) -> pd.DataFrame:
    """The lecture's four measures of quality. What can be counted is; the ratings are the analyst's to state.

    Args:
        observations: The data.
        curve: A Fragility or a fit. It is converted to the data's unit.
        sources: Names the label that tells independent sources.
        data_quality: The rating of the data's quality: "superior", "average" or "marginal".
        data_relevance: The rating of their relevance, likewise.
        documentation: The rating of the documentation.
        rationality: The rating of the curve's rationality.

    Returns:
        A row for each `item` of each `measure`, with its `value` and who it is `by`.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([0.25, 0.4, 0.5, 0.625, 1.0], unit="g")
        >>> record = bf.classical.quality_record(tests, bf.Fragility(0.5, 0.4, unit="g"), documentation="average")
        >>> record.set_index("item").loc["part of each curve covered", "value"]
        '4% to 96%'
    """
    data = _checked(observations)
    curve = as_fragility(curve).matched(data.measure, data.unit, what="The curve", other="the data")
    demands = np.concatenate([data.lower[data.lower > 0], data.upper[np.isfinite(data.upper)]])
    reach = curve.exceedance([demands.min(), demands.max()]).mean(axis=0)
    counted = {
        "specimens": f"{data.n}",
        "observations with a known capacity": f"{data.count[data.is_exact].sum():.0f}",
        "damage states observed": f"{len(np.unique(data.state[~data.is_survivor]))} of {data.n_states}",
        "range of demand": f"{demands.min():.3g} to {demands.max():.3g} {data.unit or ''}".strip(),
        "part of each curve covered": ", ".join(f"{low:.0%} to {high:.0%}" for low, high in reach.T),
        "independent sources": "not stated" if sources is None else f"{len(data.split(sources))}",
    }
    rows = [("data quality", item, value, "computed") for item, value in counted.items()]
    stated = (data_quality, data_relevance, documentation, rationality)
    for measure, rating in zip(("data quality", "data relevance", "documentation", "rationality"), stated, strict=True):
        value = "not stated" if rating is None else choice(rating, _RATINGS, f"The rating of {measure}")
        rows.append((measure, "rating", value, "analyst"))
    return pd.DataFrame(rows, columns=["measure", "item", "value", "by"])
