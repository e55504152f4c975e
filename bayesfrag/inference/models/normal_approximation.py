"""Normal approximations to the terms of a likelihood.

As a function of its standard normal score z, a term's log probability is approximated by the parabola
pull z - curvature z^2 / 2. The "pull" is thus the curvature times the score at which the parabola peaks; other files
use the word in the same sense, for a precision times a mean. The approximations only place a sampler's coordinates or a
quadrature's nodes, and do not change the posterior.
"""

import numpy as np

from bayesfrag.inference.models.likelihood import truncated_normal
from bayesfrag.inference.models.terms import Kind
from bayesfrag.validation import Floats, Ints

# Near z = 0, ln Phi(z) is a parabola of this curvature, with its top at this score.
_CURVATURE = 2 / np.pi
_BEST_SCORE = np.sqrt(np.pi / 2)


def initial_approximations(kind: Ints, power: Floats) -> tuple[Floats, Floats]:
    """Each term's curvature and pull before any fit, from the side of its demand on which the capacity lies."""
    side = (kind == Kind.BELOW) * 1.0 - np.isin(kind, (Kind.ABOVE, Kind.UNDAMAGED))
    curvature = power * np.where(kind == Kind.EXACT, 1.0, _CURVATURE)
    return curvature, curvature * side * _BEST_SCORE


def slopes_and_curvatures(kind: Ints, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The slope of each term's log probability and minus its second derivative, as both its scores move together."""
    low = np.where(kind == Kind.BELOW, -np.inf, lower)
    high = np.where((kind == Kind.ABOVE) | (kind == Kind.UNDAMAGED), np.inf, upper)
    with np.errstate(all="ignore"):
        _, mean, variance_lost = truncated_normal(low, high)
    return -np.where(kind == Kind.EXACT, upper, mean), np.where(kind == Kind.EXACT, 1.0, variance_lost)
