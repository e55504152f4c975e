"""Branches of the hazard that have some given fractile curves."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.errors import InputError
from bayesfrag.risk.rates.curve import Curve
from bayesfrag.validation import Floats, frozen, probabilities

# The branches made from fractiles lie at even normal scores, among them those of the 5% and 95% fractiles.
_SCORES = np.arange(-15, 16) * special.ndtri(0.95) / 7
_ROUNDING = 1e-12  # relative, such as a change of unit leaves in a level


def _joint_levels(curves: Sequence[Curve]) -> Floats:
    """The levels of all the curves. Of those that differ only by rounding, the lowest is kept."""
    levels = np.unique(np.concatenate([curve.levels for curve in curves]))
    return levels[np.diff(np.log(levels), prepend=-np.inf) > _ROUNDING]


def _rates_on(levels: Floats, curve: Curve) -> Floats:
    return curve.rate_at(levels * (1 - _ROUNDING))  # its own last level must not fall beyond it by rounding


def _between_fractiles(rates: Floats, scores: Floats) -> Floats:
    """From rates (fractile, level) to (branch, level). Log rate is linear in the normal score between fractiles."""
    lower = np.clip(np.searchsorted(scores, _SCORES) - 1, 0, len(scores) - 2)
    along = ((_SCORES - scores[lower]) / np.diff(scores)[lower])[:, None]
    low, high = rates[lower], rates[lower + 1]
    with np.errstate(all="ignore"):
        on_log_axes = low * (high / low) ** along
    # Where the lower fractile has reached zero there is no log, and the rate is taken as linear.
    return np.where(low > 0, on_log_axes, high * along.clip(0, 1))


def of_fractiles(given: Sequence[Curve], fractiles: Floats, *, endless: bool) -> tuple[tuple[Curve, ...], Floats]:
    """The branches that have the given curves as these fractiles, and their weights.

    `endless` curves are power laws, which go on beyond their levels.
    """
    order = np.argsort(fractiles)
    curves = [given[i] for i in order]
    if any(curve.saturated or not len(curve.levels) for curve in curves):
        raise InputError("A fractile curve has no rate above zero, or only probabilities of 1. Leave it out.")
    levels = _joint_levels(curves)
    if endless:
        levels = np.array([1.0, 2.0])
        slopes = [np.diff(np.log(curve.rates)) / np.diff(np.log(curve.levels)) for curve in curves]
        rates = np.array([c.rates[0] * (levels / c.levels[0]) ** k for c, k in zip(curves, slopes, strict=True)])
    else:
        rates = np.array([_rates_on(levels, curve) for curve in curves])
    is_tabulated = np.array([endless | (levels >= curve.levels[0] * (1 - _ROUNDING)) for curve in curves]).all(axis=0)
    if (falls := (rates[1:] < 0.99 * rates[:-1]) & is_tabulated).any():
        i, level = np.argwhere(falls)[0]
        if not rates[i + 1, level]:
            raise InputError(
                f"The fractile {fractiles[order][i + 1]:g} ends at the level {curves[i + 1].levels[-1]:g}, and the "
                f"lower fractile {fractiles[order][i]:g} goes on. Give the curves to the same level, and check that "
                "the fractiles are listed in the order of their curves."
            )
        raise InputError(
            f"At the level {levels[level]:g}, the fractile {fractiles[order][i + 1]:g} has a lower rate than the "
            f"fractile {fractiles[order][i]:g}. List the fractiles in the order of their curves."
        )
    branches = _between_fractiles(rates[:, is_tabulated], special.ndtri(fractiles[order]))
    branches = np.minimum.accumulate(branches, axis=1)  # beyond the outer fractiles, a curve could come to rise
    made = [
        Curve(f"fractile {special.ndtr(score):.3g}", frozen(levels[is_tabulated][row > 0]), frozen(row[row > 0]))
        for score, row in zip(_SCORES, branches, strict=True)
    ]
    density = np.exp(-(_SCORES**2) / 2)
    return tuple(made), density / density.sum()


def checked_fractiles(fractiles: ArrayLike, n_curves: int) -> Floats:
    """One probability for each of two curves or more, all different."""
    values = np.ravel(probabilities(fractiles, "fractiles", strict=True))
    if len(values) != n_curves or len(set(values)) < max(n_curves, 2):
        raise InputError(
            f"There are {n_curves} hazard curve(s) and {len(set(values))} different fractile(s). Give one for each of "
            "two curves or more, such as 0.16, 0.5 and 0.84."
        )
    return values
