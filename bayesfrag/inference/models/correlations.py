"""Whether laboratory specimens' states are correlated alike, as one rho for them all would have it."""

import numpy as np

from bayesfrag.inference.models.terms import Kind, Terms
from bayesfrag.validation import Floats, Ints

_LEAST_PAIRS = 6  # specimens that give both of two states
_MOST_SPECIMENS = 500
_REPLICAS = 400
_CHANCE = 0.01  # of a false alarm
_LEAST_DIFFERENCE = 0.25  # between two pairs' correlations, for it to matter


def unlike_correlations(tied: Terms, specimen: Ints, state: Ints) -> tuple[float, float] | None:
    """The least and the greatest correlation between two states' log capacities, if they differ beyond chance.

    `state` is each term's limit state, from 0. Chance is judged by replicas that have one correlation and the same
    missing values. An interval counts as its middle, and a capacity that is bounded on one side as missing.
    """
    is_two_sided = np.isin(tied.kind, (Kind.EXACT, Kind.BETWEEN))
    if not is_two_sided.any():
        return None
    logs = np.full((specimen.max() + 1, state.max() + 1), np.nan)
    middle = tied.log_demand - tied.width / 2
    curve_means = np.bincount(tied.curve, middle * is_two_sided) / np.maximum(np.bincount(tied.curve, is_two_sided), 1)
    logs[specimen[is_two_sided], state[is_two_sided]] = (middle - curve_means[tied.curve])[is_two_sided]
    logs = logs[:_MOST_SPECIMENS]
    is_seen = np.isfinite(logs) * 1.0
    counts = is_seen.T @ is_seen
    pairs = np.nonzero(np.triu(counts >= _LEAST_PAIRS, 1))
    observed = _correlations(np.nan_to_num(logs)[None], is_seen)[0][pairs]
    if len(observed) < 2 or not np.ptp(observed) > _LEAST_DIFFERENCE:
        return None
    rng = np.random.default_rng(0)
    rho = max(observed.mean(), 0.0)
    shared = rng.normal(size=(_REPLICAS, len(logs), 1))
    own = rng.normal(size=(_REPLICAS, *logs.shape))
    replica_logs = (np.sqrt(rho) * shared + np.sqrt(1 - rho) * own) * is_seen
    lower_state, higher_state = pairs
    replicas = _correlations(replica_logs, is_seen)[:, lower_state, higher_state]
    as_unlike = _scatter(replicas, counts[pairs]) >= _scatter(observed, counts[pairs])
    return (float(observed.min()), float(observed.max())) if as_unlike.mean() < _CHANCE else None


def _correlations(values: Floats, is_seen: Floats) -> Floats:
    """Of each two states over the specimens that give both, from (set, specimen, state) with 0 where not seen."""
    by_state = values.transpose(0, 2, 1)
    with np.errstate(all="ignore"):
        counts = is_seen.T @ is_seen
        means = by_state @ is_seen / counts
        variances = by_state**2 @ is_seen / counts - means**2
        covariances = by_state @ values / counts - means * means.transpose(0, 2, 1)
        return covariances / np.sqrt(variances * variances.transpose(0, 2, 1))


def _scatter(correlations: Floats, counts: Floats) -> Floats:
    """The weighted sum of squares of Fisher's z about its mean, along the last axis."""
    z = np.arctanh(np.clip(correlations, -0.999, 0.999))
    weights = counts - 3  # the variance of Fisher's z is 1 / (n - 3)
    return (z - (z @ weights / weights.sum())[..., None]) ** 2 @ weights
