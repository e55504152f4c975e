"""Damage-state logic (Porter 2011): exclusive and simultaneous states, and curves that cross."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.capacity.tabulated import TabulatedFragility
from bayesfrag.errors import InputError
from bayesfrag.validation import Floats, choice, non_negative, probabilities, whole

_MOST_SIMULTANEOUS = 8
_SWEEPS = 300
_DRAWS = 4000
_LEAST_THAT_MATTERS = 0.01  # curves that cross only below this probability, or as near to 1, do no harm
_Crossing = tuple[int, int, float, float]  # a row of `crossings`


def simultaneous_shares(chances: ArrayLike) -> Floats:
    """The shares of the 2^n - 1 combinations of n independent states, given that one at least occurs.

    Combination k holds state i if bit i of k is set, as in pelicun's FEMA P-58 library.

    Args:
        chances: Each state's probability, along the last axis; 8 states at most.

    Returns:
        The shares of combinations 1 to 2^n - 1, along the last axis.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.capacity.simultaneous_shares([0.5, 0.2]).round(3).tolist()  # 0.4, 0.1 and 0.1, over 0.6
        [0.667, 0.167, 0.167]
    """
    p = np.atleast_1d(probabilities(chances, "chances"))[..., None, :]
    n_states = p.shape[-1]
    if n_states > _MOST_SIMULTANEOUS or not p.any(axis=-1).all():
        raise InputError(f"Give at most {_MOST_SIMULTANEOUS} simultaneous states, one at least with some chance.")
    holds = (np.arange(1, 2**n_states)[:, None] >> np.arange(n_states)) & 1  # (combination, state)
    shares = np.where(holds, p, 1 - p).prod(axis=-1)
    return shares / shares.sum(axis=-1, keepdims=True)


def _simultaneous_chances(counts: Floats, specimens: int, size: int, rng: np.random.Generator) -> Floats:
    """Posterior draws of each state's probability under flat priors, as (draw, state).

    Only damaged specimens are counted, so a Gibbs sampler imputes the number of undamaged ones. Each draw is the last
    of a chain of its own.
    """
    undamaged = np.zeros((size, 1))
    for _ in range(_SWEEPS):
        chances = rng.beta(counts + 1, specimens - counts + undamaged + 1)
        chance_of_damage = 1 - (1 - chances).prod(axis=1, keepdims=True)
        undamaged = rng.negative_binomial(specimens, np.maximum(chance_of_damage, 1e-9))
    return chances


def split_state(
    fragility: FragilityLike,
    counts: ArrayLike,
    *,
    state: int = 1,
    simultaneous_in: int | None = None,
    seed: int | None = None,
) -> Fragility:
    """Split a limit state into damage states, their shares estimated from how many specimens showed each.

    The states are mutually exclusive, with shares ~ Dirichlet(counts + 1).

    Args:
        fragility: A Fragility, or a fit that has one.
        counts: How many specimens showed each damage state.
        state: The limit state to split, from 1.
        simultaneous_in: If one specimen can show several states, the number of damaged specimens. The states then
            become their 2^n - 1 combinations.
        seed: Repeats a run.

    Returns:
        The same curves, with draws of the shares.

    Examples:
        >>> import bayesfrag as bf
        >>> curve = bf.capacity.split_state(bf.Fragility(0.5, 0.4), [6, 2], seed=1)
        >>> curve.shares[0].mean(axis=0).round(1).tolist()
        [0.7, 0.3]
    """
    fragility = as_fragility(fragility)
    seen = np.ravel(non_negative(counts, "counts"))
    rng = np.random.default_rng(seed)
    if whole(state, "state") > fragility.n_limit_states or len(seen) < 2 or (seen % 1).any():
        raise InputError(f"Give a limit state from 1 to {fragility.n_limit_states}, and two whole counts or more.")
    size = fragility.n_draws if fragility.n_draws > 1 else _DRAWS
    if simultaneous_in is None:
        split = rng.dirichlet(seen + 1, size)
    elif seen.max() <= whole(simultaneous_in, "simultaneous_in") <= seen.sum():
        split = simultaneous_shares(_simultaneous_chances(seen, simultaneous_in, size, rng))
    else:
        raise InputError(
            f"{simultaneous_in} damaged specimens cannot give these counts. Each shows one state at least, and "
            "each state once at most."
        )
    shares = [split if k == state else old for k, old in enumerate(fragility.shares, 1)]
    return fragility.replace(shares=shares)


def crossings(fragility: FragilityLike) -> pd.DataFrame:
    """Where two states' curves cross, at the middle median and beta.

    Args:
        fragility: A Fragility, or a fit that has one.

    Returns:
        A row for each crossing, with the `lower state`, the `higher state`, the `demand` in the fragility's unit, and
            the `probability` there.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.capacity.crossings(bf.Fragility([1.0, 2.0], [0.3, 0.6]))["demand"].round(3).tolist()
        [0.5]
    """
    fragility = as_fragility(fragility)
    rows = _table_crossings(fragility) if isinstance(fragility, TabulatedFragility) else _curve_crossings(fragility)
    return pd.DataFrame(list(rows), columns=["lower state", "higher state", "demand", "probability"])


def _table_crossings(fragility: TabulatedFragility) -> Iterator[_Crossing]:
    """For each pair of states, the first level at which the mean table makes the higher state the likelier."""
    table = fragility.table.mean(axis=0)
    for lower, higher in combinations(range(table.shape[1]), 2):
        is_crossed = table[:, higher] > table[:, lower] + 1e-12
        if is_crossed.any():
            first = is_crossed.argmax()
            yield lower + 1, higher + 1, fragility.levels[first], table[first, higher]


def _curve_crossings(fragility: Fragility) -> Iterator[_Crossing]:
    """Where two states have one capacity at one normal score z. A grid of z brackets each root."""
    from scipy import optimize

    family = get_family(fragility.family)
    median = np.median(fragility.median, axis=0)
    beta = np.median(fragility.beta, axis=0)

    def capacity(z: ArrayLike, state: int) -> Floats:
        return family.capacity(z, median[state], beta[state])

    def log_ratio(z: ArrayLike, lower: int, higher: int) -> Floats:
        return np.log(capacity(z, higher) / capacity(z, lower))

    grid = np.linspace(-1, 1, 200) * (35 if fragility.family == "lognormal" else 6)
    for lower, higher in combinations(range(len(median)), 2):
        is_crossed = log_ratio(grid, lower, higher) < 0
        for k in np.flatnonzero(np.diff(is_crossed)):
            z = optimize.brentq(log_ratio, grid[k], grid[k + 1], args=(lower, higher))
            yield lower + 1, higher + 1, float(capacity(z, lower)), special.ndtr(z)


def crossing_messages(fragility: Fragility) -> list[str]:
    """A warning's text for each state whose middle curve lies below that of a higher one, where that matters."""
    family = get_family(fragility.family)
    median = np.median(fragility.median, axis=0)
    beta = np.median(fragility.beta, axis=0)
    chances = np.linspace(_LEAST_THAT_MATTERS, 1 - _LEAST_THAT_MATTERS, 981)
    capacities = family.capacity(special.ndtri(chances)[:, None], median, beta)
    unit = f" {fragility.unit}" if fragility.unit not in (None, "unitless") else ""
    messages = {}
    for lower, higher in combinations(range(len(median)), 2):
        is_crossed = capacities[:, higher] < capacities[:, lower] * (1 - 1e-6)
        if is_crossed.any() and lower not in messages:
            point = np.flatnonzero(is_crossed)[-1 if is_crossed[0] else 0]
            side = "below" if is_crossed[0] else "above"
            messages[lower] = (
                f"The curves of limit states {lower + 1} and {higher + 1} cross: {side} {capacities[point, lower]:.3g}"
                f"{unit}, where the probability is {chances[point]:.2g}, the higher state is the likelier. Simulations "
                "and rates then take the higher state's curve for both. Check the tests, or mend the curves with "
                "capacity.mend_crossings."
            )
    return list(messages.values())


def mend_crossings(fragility: FragilityLike, *, method: str = "common_beta", about: float = 0.1) -> Fragility:
    """Curves that do not cross, by either of the lecture's remedies.

    Args:
        fragility: A Fragility, or a fit that has one.
        method: "common_beta" gives all states their mean beta; in a draw that is already crossed at `about`, the lower
            state takes the higher one's curve. "envelope" lifts each curve to the highest above it, as a table;
            simulations and rates do so anyway.
        about: For "common_beta", the probability at which each curve keeps its demand.

    Returns:
        The mended curves, in the same unit.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.capacity.mend_crossings(bf.Fragility([1.0, 2.0], [0.3, 0.6])).beta.round(2).tolist()
        [[0.45, 0.45]]
    """
    fragility = as_fragility(fragility)
    family = get_family(fragility.family)
    if choice(method, ("common_beta", "envelope"), "The method") == "envelope":
        ends = family.capacity(np.array([-5.0, 5.0]), fragility.median[..., None], fragility.beta[..., None])
        levels = np.union1d(np.geomspace(ends.min(), ends.max(), 800), fragility.breakpoints)
        names = ("shares", "measure", "unit", "origin", "state_names", "offset", "directional")
        kept = {name: getattr(fragility, name) for name in names}
        return TabulatedFragility(levels, fragility.exceedance(levels), **kept)
    z = special.ndtri(probabilities(about, "about", strict=True))
    beta = fragility.beta.mean(axis=1, keepdims=True)
    median = family.capacity(z, fragility.median, fragility.beta) / family.capacity(z, 1.0, beta)
    if (np.diff(np.median(median, axis=0)) < 0).any():
        raise InputError(f"The curves are already crossed at a probability of {about:g}. Mend them with about=0.5.")
    return fragility.replace(median=np.minimum.accumulate(median[:, ::-1], axis=1)[:, ::-1], beta=beta)
