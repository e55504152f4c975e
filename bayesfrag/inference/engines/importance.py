"""The importance engine: draws from a posterior of up to a few dozen parameters, with nothing to compile.

It finds the mode, adapts a heavy-tailed proposal to weighted points, and then weighs fresh points from that fixed
proposal. The weights are Pareto-smoothed, and their tail and their effective number decide whether the result stands.
A second mode far from the first would not be seen: the engine is for posteriors that have one.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from bayesfrag.inference.checks.diagnostics import Diagnostics
from bayesfrag.inference.engines.pareto import NO_FIT, smoothed
from bayesfrag.inference.engines.proposal import LogDensity, Mixture, find_mode
from bayesfrag.progress import progress
from bayesfrag.validation import Floats, Ints, check_memory

Variables = dict[str, tuple[tuple[str, ...], Floats]]

MOST_PARAMETERS = 48
MOST_PARETO_K = 0.7
_BATCH = 1000  # points in one call of the density
_ROUNDS = 10
_TRIES = 3
# Efficiency is the effective sample size over the number of points weighed.
_GOOD_EFFICIENCY = 0.6
_LEAST_EFFICIENCY = 0.02
_SURPLUS = 2  # effective points for each draw
_LEAST_EFFECTIVE = 3000  # effective points in all
_EFFECTIVE_PER_PARAMETER = 15  # weights are flattened until they leave so many points to fit a proposal to
_SOFT = 0.15


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior over unconstrained parameters.

    `log_density` takes points (point, parameter) and gives a value for each, up to a constant and with any Jacobian;
    NaN counts as impossible. `start` is a point where it is finite. `variables` turns points into what a result
    keeps: for each name, its dimensions and an array (point, ...). `coords` labels those dimensions.

    A model that can propose some `extra` values itself is given a standard normal deviate for each, after a point's
    parameters. Its density is then relative to that of the deviates, and takes them for 0 where they are left out.
    """

    log_density: LogDensity
    start: Floats
    variables: Callable[[Floats], Variables]
    coords: Mapping[str, list[Any]] = field(default_factory=dict)
    extra: int = 0

    def density(self, points: Floats) -> Floats:
        """The log density of any number of points, with -inf for NaN."""
        values = np.concatenate([self.log_density(points[i : i + _BATCH]) for i in range(0, len(points), _BATCH)])
        return np.where(np.isfinite(values), values, -np.inf)


class UnreliableError(ArithmeticError):
    """The weights are too uneven to trust, and another engine must take over."""

    def __init__(self, pareto_k: float) -> None:
        super().__init__(f"Importance sampling did not pass its check (Pareto k {pareto_k:.2f}).")
        self.pareto_k = pareto_k


def soft_positive(free: Floats, softness: float = _SOFT) -> tuple[Floats, Floats]:
    """A positive quantity on the scale of a log demand, from an unconstrained one; and the log Jacobian.

    Unlike the exponential it is straight above twice its `softness`, so that a sum of such steps has no curved ridge.
    """
    return softness * np.logaddexp(0, free / softness), special.log_expit(free / softness)


def weigh(target: Target, proposal: Mixture, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Points from the proposal, with any extra deviates, and their log weights."""
    parameters = proposal.draw(count, rng)
    points = np.hstack([parameters, rng.standard_normal((count, target.extra))])
    log_weights = target.density(points) - proposal.log_density(parameters)
    if not np.isfinite(log_weights).any():
        raise UnreliableError(NO_FIT)
    return points, log_weights


def _effective(log_weights: Floats) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


def flattened_weights(log_weights: Floats, least: float) -> Floats:
    """Weights raised to a power low enough to leave `least` effective points: a step towards the posterior."""
    for power in 0.8 ** np.arange(60):
        if _effective(power * log_weights) >= least:
            break
    return special.softmax(power * log_weights)


def _thinned(points: Floats, weights: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Thin weighted points without bias: one under a threshold is kept by chance, with the threshold as its weight."""
    least = weights @ weights / weights.sum() / 2
    kept = weights > least * rng.random(len(weights))
    raised = np.maximum(weights[kept], least)
    return points[kept], raised / raised.sum()


def adapted(target: Target, proposal: Mixture, rng: np.random.Generator) -> Mixture:
    """Refit the proposal to all the points so far, each round counting by its effective size, while that helps."""
    size = proposal.centres.shape[1]
    count = max(2000, 200 * size)
    points = []
    weights = []
    best = 0.0
    stalled = 0
    for _ in range(_ROUNDS):
        new, log_weights = weigh(target, proposal, count, rng)
        efficiency = _effective(log_weights) / count
        points.append(new[:, :size])
        weights.append(flattened_weights(log_weights, _EFFECTIVE_PER_PARAMETER * size) * efficiency)
        pooled = np.concatenate(weights)
        proposal = Mixture.fitted(*_thinned(np.vstack(points), pooled, rng))
        stalled = stalled + 1 if efficiency < 1.1 * best else 0  # rounds in a row that gained under 10%
        best = max(best, efficiency)
        if efficiency > _GOOD_EFFICIENCY or (stalled >= 2 and best > 5 * _LEAST_EFFICIENCY):
            break
    return proposal


def _weigh_enough(
    target: Target, proposal: Mixture, wanted: int, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Points, their smoothed weights and Pareto k: `wanted` effective points, unless they come too slowly."""
    points = []
    log_weights = []
    count = wanted
    with progress("Importance sampling", wanted) as job:
        while True:
            for _ in range(-(-count // _BATCH)):
                new, logs = weigh(target, proposal, _BATCH, rng)
                points.append(new)
                log_weights.append(logs)
                job.advance(_effective(logs))
            weights, pareto_k = smoothed(np.concatenate(log_weights))
            effective = float(1 / (weights @ weights))
            job.done = effective
            if effective >= wanted or effective < _LEAST_EFFICIENCY * len(weights):
                return np.vstack(points), weights, pareto_k
            # Enough more to pass the goal by 5% at this efficiency, and at most twice the points so far.
            count = int(min(1.05 * wanted / effective - 1, 2) * len(weights))


def systematic_picks(weights: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling: positions in rising order, which repeat no point more than they must."""
    evenly_spread = (np.arange(size) + rng.random()) / size
    return np.searchsorted(np.cumsum(weights)[:-1], evenly_spread)


def resampled(weights: Floats, size: int, rng: np.random.Generator) -> Ints:
    """The same, of the points in a random order, and shuffled."""
    order = rng.permutation(len(weights))
    return rng.permutation(order[systematic_picks(weights[order], size, rng)])


def _least_effective(points: Floats, weights: Floats, picked: Ints) -> float:
    """The weights' effective size for the least well known 5%, 50% or 95% point of any parameter."""
    sizes = [1 / (weights @ weights)]
    for p in (0.05, 0.5, 0.95):
        below = points < np.quantile(points[picked], p, axis=0)
        sizes.append(p * (1 - p) / (weights**2 @ (below - p) ** 2).max())
    return float(min(sizes))


def around_mode(target: Target, start: Floats) -> Mixture:
    """A first proposal, with the centre and the curvature of the mode."""
    centre, root = find_mode(target.density, np.asarray(start, dtype=float))
    return Mixture.guarded(np.ones(1), centre[None], (root @ root.T)[None])


@contextmanager
def fitting() -> Iterator[None]:
    """The setting of the engine's steps, in which a proposal that cannot be fitted is an UnreliableError."""
    with np.errstate(all="ignore"), progress("Fitting"):
        try:
            yield
        except np.linalg.LinAlgError:  # the points lie in a plane
            raise UnreliableError(NO_FIT) from None


def draw_from(
    target: Target, proposal: Mixture, size: int, rng: np.random.Generator, tries: int = _TRIES
) -> tuple[Floats, Diagnostics]:
    """`size` equally weighted points from an adapted proposal, which is refitted if their weights are too uneven."""
    wanted = max(_SURPLUS * size, _LEAST_EFFECTIVE)
    pareto_k = NO_FIT
    parameters = len(target.start)
    check_memory(50 * size * (parameters + target.extra), f"{size:,} draws", "Take fewer.")
    for _ in range(tries):
        points, weights, pareto_k = _weigh_enough(target, proposal, wanted, rng)
        picked = resampled(weights, size, rng)
        effective = _least_effective(points, weights, picked)
        if pareto_k < MOST_PARETO_K and 1 / (weights @ weights) >= wanted and effective >= wanted / 4:
            # Resampling adds at most the variance of `size` independent draws.
            return points[picked], Diagnostics("importance", 1.0, 1 / (1 / effective + 1 / size), pareto_k=pareto_k)
        gentler = flattened_weights(np.log(weights), _EFFECTIVE_PER_PARAMETER * parameters)
        proposal = Mixture.fitted(*_thinned(points[:, :parameters], gentler, rng))
    raise UnreliableError(pareto_k)


def sample_importance(target: Target, size: int, rng: np.random.Generator) -> tuple[Floats, Diagnostics]:
    """`size` equally weighted points (draw, parameter) and their diagnostics, or else an UnreliableError."""
    with fitting():
        return draw_from(target, adapted(target, around_mode(target, target.start), rng), size, rng)
