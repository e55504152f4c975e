"""Which basic events drive a system's failures: Fussell and Vesely's share, exact and under the dependence."""

import numpy as np

from bayesfrag.capacity.tabulated import SystemFragility
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.risk.rates.integration import bundles
from bayesfrag.systems.curves import Draws, probabilities_at
from bayesfrag.systems.evaluation import Evaluator
from bayesfrag.validation import Floats

_LEVELS = 40
_LEFT_OUT = 1e-4  # of the rate, at either end, where the shares are taken to be those of the nearest level


def mean_shares(evaluator: Evaluator, draws: Draws, levels: Floats, weights: Floats) -> Floats:
    """The share of the mean curve that would go if each of the diagram's events could not occur.

    It is the mean of the shares at some `levels`, which have their `weights`.
    """
    scale = weights / probabilities_at(evaluator, draws, levels).sum(axis=0).clip(1e-300)
    falls = []
    at_leaves = []
    for loads, some in draws.in_batches(len(levels)):
        scores = draws.scores(levels, some).reshape(len(draws.curves), -1)
        of_events, of_leaves = evaluator.falls(scores, loads, np.tile(np.arange(len(levels)), len(some)))
        falls.append(of_events @ scale)
        at_leaves.append(of_leaves @ scale)
    return evaluator.with_foot(np.sum(falls, axis=0), np.sum(at_leaves, axis=0))


def _parts_of_rate(curve: SystemFragility, hazard: Hazard, *, extrapolate: bool) -> tuple[Floats, Floats]:
    """Rising intensities, and what each adds to the mean rate."""
    intensities = []
    parts = []
    corners = np.log(curve.breakpoints)
    for bundle in bundles(hazard, extrapolate=extrapolate):
        low, high = bundle.log_levels[[0, -1]]
        if extrapolate or hazard.endless:
            low, high = min(low, corners[0]), max(high, corners[-1])
        nodes, weights = bundle.rule(low, high, corners)
        intensities.append(np.exp(nodes))
        parts.append(hazard.one_site()[bundle.sites] @ weights * curve.exceedance(np.exp(nodes))[0, :, 0])
    order = np.argsort(np.concatenate(intensities))
    return np.concatenate(intensities)[order], np.concatenate(parts)[order]


def shares_of_rate(
    evaluator: Evaluator, draws: Draws, mean_curve: SystemFragility, hazard: Hazard, *, extrapolate: bool
) -> Floats:
    """The share of the mean annual rate that would go if each of the diagram's events could not occur."""
    intensities, parts = _parts_of_rate(mean_curve, hazard, extrapolate=extrapolate)
    weights = parts / parts.sum()
    low, high = intensities[np.searchsorted(np.cumsum(weights), [_LEFT_OUT, 1 - _LEFT_OUT])]
    levels = np.geomspace(low, high * (1 + 1e-9), _LEVELS)
    # The shares are interpolated between the levels, so each level takes the weight of the intensities near it.
    of_levels = [np.interp(np.log(intensities), np.log(levels), only) @ weights for only in np.eye(_LEVELS)]
    return mean_shares(evaluator, draws, levels, np.array(of_levels))
