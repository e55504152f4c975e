"""The uncertainty of a stated curve, by what it is worth in specimens (method U)."""

import hashlib
import math
from functools import cache

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility, draws_origin, new_origin
from bayesfrag.errors import InputError
from bayesfrag.validation import Floats, floats, frozen

# Consecutive Fibonacci numbers, whose lattice covers the square evenly.
_DRAWS = 1597
_STRIDE = 987


@cache
def _lattice() -> Floats:
    """Evenly spread pairs of independent standard normals, as an array (draw, 2)."""
    rank = np.arange(_DRAWS)
    edges = special.ndtri(np.linspace(0, 1, _DRAWS + 1))
    z = -np.diff(np.exp(-(edges**2) / 2))  # the mean of each slice of equal probability, up to a factor
    return frozen(np.column_stack([z, z[(rank * _STRIDE + _DRAWS // 2) % _DRAWS]]) / z.std())


def with_worth(
    fragility: FragilityLike, specimens: float, *, beta_is_total: bool = True, name: str | None = None
) -> Fragility:
    """Draws of a stated curve that is worth as much as `specimens` tests to failure.

    As in method U, ln median ~ Normal(ln median0, beta0 / sqrt(n)) and ln beta ~ Normal(ln beta0, 1 / sqrt(2 n)). All
    limit states move together. No random numbers are used.

    Args:
        fragility: A stated curve, which has no draws of median or beta.
        specimens: Its worth n, 1 or more.
        beta_is_total: A library's beta already holds an allowance for uncertainty, beta_u, so the draws take their
            spread out of it: beta0 = beta / sqrt(1 / n + exp(1 / n)), which leaves the mean and variance of log
            capacity as stated. If beta is the scatter of the specimens alone, False keeps beta0 = beta.
        name: Equal curves of one name stand for the same unknown, and are drawn jointly.

    Returns:
        The curve with draws, in the same unit.

    Examples:
        >>> import bayesfrag as bf
        >>> curve = bf.capacity.with_worth(bf.Fragility(0.5, 0.4), 5)
        >>> curve.n_draws, round(float(curve.predictive().beta[0, 0]), 3)
        (1597, 0.4)
    """
    curve = as_fragility(fragility)
    worth = floats(specimens, "specimens")
    if worth.ndim or not 1 <= worth < np.inf:
        raise InputError(f"A curve cannot be worth {specimens!r} specimens. Give one number, 1 or more.")
    if np.ptp(curve.median, axis=0).any() or np.ptp(curve.beta, axis=0).any():
        raise InputError("This curve has draws, which hold its uncertainty already. Give a worth only to a stated one.")
    n = float(worth)
    median = curve.median[0]
    beta = curve.beta[0]
    # Each curve takes the lattice in an order of its own, so that two curves' draws are unrelated.
    key = name if name is not None else np.round(np.log([*median, *beta]), 6).tobytes().hex()
    seed = list(hashlib.blake2b(key.encode(), digest_size=8).digest())
    order = np.random.default_rng(seed).permutation(_DRAWS)
    z_median, z_beta = _lattice()[order].T[..., None]
    beta_factor = np.exp(z_beta / math.sqrt(2 * n))
    beta0 = beta / math.sqrt(1 / n + np.mean(beta_factor**2)) if beta_is_total else beta
    origin = new_origin() if name is None else f"{name}:{draws_origin(median, beta0, n)}"
    shares = [split[np.arange(_DRAWS) % len(split)] if len(split) > 1 else split for split in curve.shares]
    medians = median * np.exp(beta0 * z_median / math.sqrt(n))
    return curve.replace(median=medians, beta=beta0 * beta_factor, shares=shares, origin=origin)
