"""The density of the priors, and draws from them. Every engine and every PyMC model takes them from here.

A parameter's log is its centre plus sigma times a deviate z, which is standard normal or Student's t. The log
medians x of several limit states rise, in one of two ways:

- Where only the first has a stated median, each step up is sigma |z|.
- Where each has its own, the step is sigma softplus((c + k x_before - x_before) / sigma + z). Far above the state
  before, that is the independent c + sigma z; close to it, the step is lognormal. c and k are solved for, so that
  each state's prior keeps its stated median and its stated width.

The densities take `xp`, which is NumPy or `pytensor.tensor`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from bayesfrag.validation import Floats, frozen

Array = Any
Steps = Mapping[str, Array]

NORMAL = 1e30  # degrees of freedom at which Student's t is the normal, to rounding
LEAST_STEP = 0.05  # in sigmas: states of equal median are centred this far apart
_POINTS = 2**14


def deviate_log_density(z: Array, degrees: Array, xp: Any = np) -> Array:
    """The log density of a deviate, less its value at 0."""
    return -(degrees + 1) / 2 * xp.log1p(z**2 / degrees)


def deviate_draws(degrees: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draws of a deviate."""
    return rng.standard_normal(shape) if np.all(degrees == NORMAL) else rng.standard_t(degrees, shape)


def median_steps_table(steps: Sequence[Floats], degrees: Sequence[float]) -> dict[str, np.ndarray]:
    """Arrays with a value for each curve, from the `Prior.median_steps` of one component or of several.

    "centre", "sigma" and "chained" are the c, sigma and k of the module's docstring. "softened" is 1 where the step up
    is a softplus. "before" is the position of the state below, or a first state's own. "log_height" is the log of the
    density's normalising constant, which is doubled where the step is sigma |z|.
    """
    counts = np.array([part.shape[1] for part in steps])
    centre, sigma, chained = np.concatenate(steps, axis=1)
    position = np.arange(counts.sum())
    freedom = np.repeat(degrees, counts)
    is_higher = position > np.repeat(np.cumsum(counts) - counts, counts)
    folded = (chained == 1) * 1.0
    return {
        "centre": centre,
        "sigma": sigma,
        "degrees": freedom,
        "chained": chained,
        "softened": is_higher - folded,
        "before": position - is_higher,
        "log_height": folded * math.log(2) - np.log(sigma * np.sqrt(freedom)) - special.betaln(0.5, freedom / 2),
    }


def median_log_density(log_median: Array, steps: Steps, xp: Any = np) -> Array:
    """The log density of each rising ln(median), along the last axis, given the one before it."""
    before = log_median[..., steps["before"]]
    softened = steps["softened"]
    step = softened * (log_median - before) / steps["sigma"] + (1 - softened)
    bend = softened * xp.log(-xp.expm1(-step))  # the inverse of softplus, less its argument
    z = (log_median - steps["centre"] - steps["chained"] * before) / steps["sigma"] + bend
    return deviate_log_density(z, steps["degrees"], xp) - bend + steps["log_height"]


def rising_medians(z: Floats, steps: Steps) -> Floats:
    """The ln(median) of each curve, along the last axis, from a deviate for each."""
    x = steps["centre"] + steps["sigma"] * z
    for i in np.flatnonzero(steps["chained"] + steps["softened"]):
        before = x[..., i - 1]
        sigma = steps["sigma"][..., i]
        rise = (x[..., i] + steps["chained"][i] * before - before) / sigma
        x[..., i] = before + sigma * (np.logaddexp(0, rise) if steps["softened"][i] else np.abs(rise))
    return x


def _bisect(is_past: Callable[[float], bool], low: float, high: float, halvings: int) -> float:
    """The point between `low` and `high` at which `is_past` becomes true."""
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return (low + high) / 2


def _width(x: Floats) -> float:
    return float(np.ptp(np.quantile(x, [0.1, 0.9])))


def _next_state(before: Floats, z: Floats, middle: float) -> tuple[float, float, Floats]:
    """c and k that give a state this middle and the width of z, and then its sample. All are in sigmas."""
    below = before < middle
    room = middle - before[below]
    needed = room + np.log(-np.expm1(-room))  # the rise at which each point would reach the middle

    def state(k: float) -> tuple[float, float, Floats]:
        rise = z + (k - 1) * before
        c = np.sort(needed - rise[below])[max(len(room) - len(before) // 2, 0)]
        return c, k, before + np.logaddexp(0, c + rise)

    def is_wide_enough(k: float) -> bool:
        _, _, sample = state(k)
        return _width(sample) > 0.99 * _width(z)

    return state(_bisect(is_wide_enough, 0, 1, halvings=7))


@lru_cache(maxsize=256)
def softened_steps(log_medians: tuple[float, ...], sigma: float, degrees: float) -> Floats:
    """Two rows, each state's c and k, solved on a fixed stratified sample of the prior."""
    z = special.stdtrit(min(degrees, 1e9), (np.arange(_POINTS) + 0.5) / _POINTS)
    rng = np.random.default_rng(0)
    first = log_medians[0]
    sample = z
    middle = 0.0
    steps = [(first, 0.0)]
    for stated in log_medians[1:]:
        middle = max((stated - first) / sigma, middle + LEAST_STEP)
        c, k, sample = _next_state(sample, rng.permutation(z), middle)
        steps.append((sigma * c + (1 - k) * first, k))
    return frozen(np.array(steps).T)
