"""The interval that uncertain parameters put on a simulated mean, and the Monte Carlo error of that interval."""

from dataclasses import dataclass

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import warn
from bayesfrag.risk.rates import RESTS_ON_PRIOR, under_wider_prior
from bayesfrag.validation import Floats, Ints

_RESAMPLES, _MOST_RUNS_AT_ONCE = 200, 2_000_000
_MOST_NOISE, _MOST_ERROR = 0.5, 0.25


def _shrunk(means: Floats, noise: Floats) -> Floats:
    """Runs' means (the last axis), drawn in by the share of their variance that is noise."""
    centre, variance = means.mean(axis=-1, keepdims=True), means.var(axis=-1, ddof=1, keepdims=True)
    kept = np.maximum(1 - noise.mean(axis=-1, keepdims=True) / np.maximum(variance, 1e-300), 0)
    return centre + np.sqrt(kept) * (means - centre)


def denoised(runs: Floats) -> tuple[Floats, Floats]:
    """From an array (run, repeat), what each run's parameters give on average; and bootstrap replicates of that."""
    means, noise = runs.mean(axis=1), runs.var(axis=1, ddof=1) / runs.shape[1]
    resamples = int(np.clip(_MOST_RUNS_AT_ONCE // len(means), 20, _RESAMPLES))
    picks = np.random.default_rng(0).integers(len(means), size=(resamples, len(means)))
    return _shrunk(means, noise), _shrunk(means[picks], noise[picks])


@dataclass(frozen=True)
class RunInterval:
    """The 5% and 95% `ends`, their bootstrap `errors`, and the share of the runs' variance that is `noise`."""

    ends: tuple[float, float]
    errors: tuple[float, float]
    noise: float
    repeats: int

    @classmethod
    def of(cls, runs: Floats) -> "RunInterval":
        """From an array (run, repeat), the realizations of a run sharing their parameters."""
        means, noise = runs.mean(axis=1), runs.var(axis=1, ddof=1) / runs.shape[1]
        (low, high), replicates = (np.quantile(values, [0.05, 0.95], axis=-1) for values in denoised(runs))
        errors = replicates.std(axis=1, ddof=1)
        share = min(noise.mean() / means.var(ddof=1), 1.0) if np.ptp(means) else 0.0
        return cls((float(low), float(high)), (float(errors[0]), float(errors[1])), float(share), runs.shape[1])

    def doubt(self) -> str | None:
        """Why the interval cannot be trusted, if it cannot."""
        if self.noise > _MOST_NOISE:
            wanted = self.repeats * min(3 * self.noise / max(1 - self.noise, 1e-9), 30)
            return (
                f"Monte Carlo noise dominates the interval: it is {self.noise:.0%} of the variance between runs. If "
                f"any curve or weight is uncertain, raise repeats to about {wanted:.0f}, and "
                "realizations in step."
            )
        if max(self.errors) > _MOST_ERROR * (self.ends[1] - self.ends[0]) > 0:
            return (
                f"Monte Carlo noise dominates the interval: its ends have errors of {self.errors[0]:.2g} and "
                f"{self.errors[1]:.2g}, as the runs are few. Simulate more realizations."
            )
        return None


def warn_of_prior(name: str, curve: Fragility, picks: Ints, runs: Floats) -> None:
    """Weight the runs (run, repeat) as under a much wider prior of one fitted curve, and see whether the mean moves."""
    means = runs.mean(axis=1)
    if curve.widening is None or len(means) < 2 or not means.mean() > 0:
        return
    weights = curve.widening[picks[:: runs.shape[1]]]
    weights = weights / max(weights.mean(), 1e-300)
    widened = np.mean(weights * means)
    error, factor = np.std(weights * (means - widened) - means) / np.sqrt(len(means)), widened / means.mean()
    if not 1 / RESTS_ON_PRIOR < factor < RESTS_ON_PRIOR and factor > 0 and abs(widened - means.mean()) > 2 * error:
        warn(f"The result rests on the prior of {name}: {under_wider_prior(factor)}", "rate-rests-on-prior")
