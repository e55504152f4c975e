"""The interval that uncertain parameters and branches of the hazard put on a simulated mean, with its error."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.result import Estimate
from bayesfrag.errors import warn
from bayesfrag.risk.rates.rate_checks import RESTS_ON_PRIOR, under_wider_prior
from bayesfrag.validation import Floats, Ints

_RESAMPLES = 200  # of the bootstrap, unless there are too many runs
_FEWEST_RESAMPLES = 20
_MOST_RUNS_AT_ONCE = 2_000_000
_MOST_NOISE = 0.5  # warn if Monte Carlo noise is a larger share of the variance between runs
_MOST_ERROR = 0.25  # warn if the error of an end is a larger share of the interval's width
_ENDS = 0.05, 0.95


class _Denoised(NamedTuple):
    """The runs' means with the Monte Carlo noise shrunk out of their scatter."""

    means: Floats  # (branch, run)
    replicates: Floats  # by the bootstrap over the runs, as (resample, branch, run)


def _mean(values: Floats) -> Floats:
    return values.mean(axis=-1, keepdims=True)


def difference_of(first: Floats, second: Floats) -> Floats:
    """The difference, with none where it is only rounding, which must not decide which design is better."""
    return np.where(np.isclose(first, second, rtol=1e-12, atol=0), 0.0, first - second)


def _trend(means: Floats, closed_form: Floats) -> Floats:
    """The least-squares line of the runs' means (the last axis) on their closed forms.

    It goes through the origin unless the runs show that it does not, so that a very small mean stays very small.
    """
    spread = closed_form - _mean(closed_form)
    varies = _mean(spread**2) > 1e-20 * _mean(closed_form**2)
    with_intercept = _mean(means) + spread * _mean(spread * means) / np.where(varies, _mean(spread**2), np.inf)
    through_origin = closed_form * _mean(closed_form * means) / np.where(varies, _mean(closed_form**2), np.inf)
    residuals = means - through_origin
    has_intercept = np.abs(_mean(residuals)) > 2 * residuals.std(axis=-1, keepdims=True) / np.sqrt(means.shape[-1])
    return np.where(varies & ~has_intercept, through_origin, with_intercept)


def _shrunk(means: Floats, noise: Floats, closed_form: Floats) -> Floats:
    """The runs' means, shrunk towards their regression on the closed forms.

    Their variance about that line is the parameters' plus the Monte Carlo variance, `noise`. The residuals are scaled
    so that only the parameters' is left.
    """
    residuals = means - _trend(means, closed_form)
    variance = residuals.var(axis=-1, ddof=1, keepdims=True)
    kept = 1 - np.minimum(_mean(noise), variance) / np.maximum(variance, 1e-300)
    return means - (1 - np.sqrt(kept)) * residuals


def _quantiles(values: Floats, weights: Floats, probabilities: Sequence[float]) -> Floats:
    """The quantiles of an array (..., branch, run) whose branches have these weights, as (probability, ...)."""
    flat = values.reshape(*values.shape[:-2], -1)
    if len(weights) == 1:
        return np.quantile(flat, probabilities, axis=-1)
    each = np.repeat(weights, values.shape[-1])
    return np.quantile(flat, probabilities, axis=-1, weights=each, method="inverted_cdf")


@dataclass(frozen=True, eq=False)
class RunValues:
    """A result as an array (branch of the hazard, run, repeat). The realizations of a run share their parameters.

    `closed_form` (branch, run) is the part of each run's mean that is known with no simulation, and `counted` (run,
    repeat) the part that is known only by counting events. `one_event` is what one more such event would add to the
    result, and zero if nothing is counted.
    """

    values: Floats
    weights: Floats = field(default_factory=lambda: np.ones(1))
    closed_form: Floats | None = None
    counted: Floats | None = None
    one_event: float = 0.0

    @cached_property
    def means(self) -> Floats:
        """Each run's mean, as (branch, run)."""
        return self.values.mean(axis=2)

    @cached_property
    def noise(self) -> Floats:
        """The Monte Carlo variance of each of those."""
        return self.values.var(axis=2, ddof=1) / self.values.shape[2]

    @cached_property
    def denoised(self) -> _Denoised:
        """An estimate of the mean result given each run's parameters, and bootstrap replicates of that."""
        closed_form = np.zeros_like(self.means) if self.closed_form is None else self.closed_form
        parts = self.means, self.noise, closed_form
        n_runs = self.means.shape[1]
        resamples = int(np.clip(_MOST_RUNS_AT_ONCE // self.means.size, _FEWEST_RESAMPLES, _RESAMPLES))
        picks = np.random.default_rng(0).integers(n_runs, size=(resamples, n_runs))
        resampled = (part[:, picks].swapaxes(0, 1) for part in parts)
        return _Denoised(_shrunk(*parts), _shrunk(*resampled))

    @property
    def error_of_shrinking(self) -> Floats:
        """For each end of the interval, the error that comes of taking the noise as the same in all the runs."""
        shift = _quantiles(self.denoised.means, self.weights, _ENDS) - _quantiles(self.means, self.weights, _ENDS)
        in_order = np.take_along_axis(self.noise, self.means.argsort(axis=1), axis=1)
        quarter = max(in_order.shape[1] // 4, 1)
        at_ends = np.array([in_order[:, :quarter].mean(), in_order[:, -quarter:].mean()])
        return np.abs(shift) * np.minimum(np.abs(at_ends / max(in_order.mean(), 1e-300) - 1), 1)

    def probability_above(self, threshold: float) -> Estimate:
        """The probability, over the parameters and the branches, that the mean exceeds a threshold."""
        value, replicates = ((each > threshold).mean(axis=-1) @ self.weights for each in self.denoised)
        one_run = 1 / self.means.shape[1]  # the bootstrap sees no error where all the runs agree
        return Estimate(min(float(value), 1.0), max(float(replicates.std(ddof=1)), one_run))

    @property
    def share_unresolved(self) -> float:
        """The share of runs that counted no event, where one would have mattered to the smallest results."""
        if self.counted is None or not self.one_event:
            return 0.0
        smallest, _ = _quantiles(np.abs(self.denoised.means), self.weights, _ENDS)
        if np.abs(self.counted).mean() + self.one_event < _MOST_ERROR * smallest:
            return 0.0
        return float(np.mean(np.ptp(self.counted, axis=1) <= 1e-9 * self.one_event))

    def less(self, other: "RunValues", pairs: tuple[Ints, Ints], weights: Floats) -> "RunValues":
        """The difference from another result, for these pairs of their branches."""
        mine, theirs = pairs
        assert self.closed_form is not None and other.closed_form is not None
        assert self.counted is not None and other.counted is not None
        return RunValues(
            difference_of(self.values[mine], other.values[theirs]),
            weights,
            self.closed_form[mine] - other.closed_form[theirs],
            self.counted - other.counted,
            max(self.one_event, other.one_event),
        )


def denoised(runs: Floats) -> tuple[Floats, Floats]:
    """From an array (run, repeat), what each run's parameters give on average; and bootstrap replicates of that."""
    values, replicates = RunValues(runs[None]).denoised
    return values[0], replicates[:, 0]


@dataclass(frozen=True)
class RunInterval:
    """The 5% and 95% `ends`, their bootstrap `errors`, and the share of the runs' variance that is `noise`.

    `unresolved` is the share of runs that counted none of an event that has no closed form.
    """

    ends: tuple[float, float]
    errors: tuple[float, float]
    noise: float
    repeats: int
    unresolved: float = 0.0

    @classmethod
    def of(cls, runs: Floats) -> "RunInterval":
        """From an array (run, repeat), the realizations of a run sharing their parameters."""
        return cls.over(RunValues(runs[None]))

    @classmethod
    def over(cls, runs: RunValues) -> "RunInterval":
        """That over the parameters and the branches of the hazard."""
        low, high = _quantiles(runs.denoised.means, runs.weights, _ENDS)
        replicates = _quantiles(runs.denoised.replicates, runs.weights, _ENDS)
        low_error, high_error = np.hypot(replicates.std(axis=1, ddof=1), runs.error_of_shrinking).tolist()
        of_branch = runs.means.mean(axis=1)
        variance = runs.weights @ (runs.means.var(axis=1, ddof=1) + (of_branch - runs.weights @ of_branch) ** 2)
        noise = runs.weights @ runs.noise.mean(axis=1)
        share = min(float(noise / variance), 1.0) if np.ptp(runs.means) > 1e-12 * np.abs(runs.means).max() else 0.0
        return cls(
            (float(low), float(high)), (low_error, high_error), share, runs.values.shape[2], runs.share_unresolved
        )

    @classmethod
    def of_branches(cls, estimates: Sequence[Estimate], weights: Floats) -> "RunInterval":
        """That over the hazard alone, from each branch's result."""
        values = np.array([estimate.value for estimate in estimates])
        ends = _quantiles(values[:, None], weights, _ENDS)
        low, high = (estimates[int(np.abs(values - end).argmin())] for end in ends)
        return cls((low.value, high.value), (low.error, high.error), 0.0, 0)

    def doubt(self) -> str | None:
        """Why the interval cannot be trusted, if it cannot."""
        if not self.repeats:
            return None
        if self.noise > _MOST_NOISE:
            wanted = self.repeats * min(3 * self.noise / max(1 - self.noise, 1e-9), 30)
            return (
                f"Monte Carlo noise dominates the interval: it is {self.noise:.0%} of the variance between runs. If "
                f"any curve or weight is uncertain, raise repeats to about {wanted:.0f}, and "
                "raise realizations by the same factor."
            )
        low, high = self.ends
        if max(self.errors) > _MOST_ERROR * (high - low) > 1e-9 * abs(high):
            return (
                f"Monte Carlo noise dominates the interval: its ends have errors of {self.errors[0]:.2g} and "
                f"{self.errors[1]:.2g}, as the runs are few. Simulate more realizations."
            )
        if self.unresolved > _ENDS[0]:
            return (
                f"Part of this result has no closed form and is counted, and in {self.unresolved:.0%} of the runs all "
                f"{self.repeats} realizations had the same outcome. An end of the interval, and any probability that "
                "rests on those runs, may be far off. Raise repeats and realizations by the same factor."
            )
        return None


def probability_of_branches(threshold: float, estimates: Sequence[Estimate], weights: Floats) -> Estimate:
    """The probability that a result exceeds a threshold, where only the hazard and Monte Carlo error leave it open."""
    chances = [
        special.ndtr((value - threshold) / error) if error else float(value > threshold) for value, error in estimates
    ]
    return Estimate(min(float(weights @ np.array(chances)), 1.0), 0.0)


def warn_of_prior(name: str, curve: Fragility, picks: Ints, runs: Floats) -> None:
    """Warn if importance-weighting the runs (run, repeat) to a wider prior of one curve clearly moves their mean."""
    means = runs.mean(axis=1)
    if curve.widening is None or len(means) < 2 or not means.mean() > 0:
        return
    weights = curve.widening[picks[:: runs.shape[1]]]
    weights = weights / max(weights.mean(), 1e-300)
    widened = np.mean(weights * means)
    error = np.std(weights * (means - widened) - means) / np.sqrt(len(means))
    factor = widened / means.mean()
    if not 1 / RESTS_ON_PRIOR < factor < RESTS_ON_PRIOR and factor > 0 and abs(widened - means.mean()) > 2 * error:
        warn(f"The result rests on the prior of {name}: {under_wider_prior(factor)}", "rate-rests-on-prior")
