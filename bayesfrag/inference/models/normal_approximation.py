"""Normal stand-ins for a likelihood's terms: a curvature in each one's score, and that times its best score."""

import numpy as np

from bayesfrag.inference.models.likelihood import truncated_normal
from bayesfrag.inference.models.terms import Kind
from bayesfrag.validation import Floats, Ints

# Near z = 0, ln Phi(z) is a parabola of this curvature, with its top at this score.
_CURVATURE = 2 / np.pi
_BEST_SCORE = np.sqrt(np.pi / 2)


def first_stand_ins(kind: Ints, power: Floats) -> tuple[Floats, Floats]:
    """Stand-ins that ask only on which side of its demand each capacity lies."""
    side = (kind == Kind.BELOW) * 1.0 - np.isin(kind, (Kind.ABOVE, Kind.UNDAMAGED))
    curvature = power * np.where(kind == Kind.EXACT, 1.0, _CURVATURE)
    return curvature, curvature * side * _BEST_SCORE


def slopes_and_curvatures(kind: Ints, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Those of each term's log probability, as both its scores move together."""
    low = np.where(kind == Kind.BELOW, -np.inf, lower)
    high = np.where((kind == Kind.ABOVE) | (kind == Kind.UNDAMAGED), np.inf, upper)
    with np.errstate(all="ignore"):
        _, mean, lost = truncated_normal(low, high)
    return -np.where(kind == Kind.EXACT, upper, mean), np.where(kind == Kind.EXACT, 1.0, lost)
