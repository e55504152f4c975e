"""Counts of damage under nested levels whose weights are the same for every type.

What a group's units have in common is then one number, the sum of the terms around them. Each level tabulates its
counts over that sum once, on an even grid, where nested quadrature would do so anew at every node of the level outside.
That makes it fast enough to repeat for each draw of a fit.

`loads` has the root of each level's weight, outermost first, and last that of the unit's own. All are positive.
"""

from functools import reduce

import numpy as np

from bayesfrag.capacity.counting import binomial, convolve
from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.validation import Floats, Ints

_REACH = 9.0  # standard deviations of the sum
_STEP = 0.6  # of the width of the narrowest peak; the trapezoidal rule is then exact to rounding
_OVERHEAD = 1e4  # the work of calling NumPy for one group


def _steps_and_reaches(loads: Floats, units: int) -> tuple[Floats, Floats]:
    """The step of each level's grid, and its number of steps to either side of zero, along the last axis."""
    weights = loads**2
    around = np.cumsum(weights, axis=-1)[..., :-1]
    within = np.cumsum(weights[..., ::-1], axis=-1)[..., -2::-1]
    steps = _STEP / np.sqrt(1 / weights[..., :-1] + units / within)
    return steps, np.ceil(_REACH * np.sqrt(around) / steps)


def work_on_grids(blocks: Ints, loads: Floats) -> float:
    """Roughly the mean work of one pass, for loads as (draw, level)."""
    units = int(blocks.sum())
    _, reaches = _steps_and_reaches(loads, units)
    sizes = 2 * reaches + 1
    between_levels = (sizes[:, :-1] * sizes[:, 1:]).sum(axis=1) * (10 + units / 10)
    innermost = sizes[:, -1] * units * (len(blocks) + 30)
    return float((between_levels + innermost).mean() + _OVERHEAD * len(blocks))


def counts_on_grids(scores: Floats, blocks: Ints, loads: Floats, members: Ints) -> Floats:
    """The probability of each count. Each row of `members` gives a performance group's term at every level."""
    grid = np.zeros(1)
    kernels = []
    for load, step, reach in zip(loads[:-1], *_steps_and_reaches(loads, int(blocks.sum())), strict=True):
        outer = grid
        grid = step * np.arange(-reach, reach + 1)
        kernels.append(np.exp(-(((grid - outer[:, None]) / load) ** 2) / 2 - LOG_ROOT_2PI) * step / load)

    def given_outer_terms(rows: Ints, level: int) -> Floats:
        """As (point of the grid outside, count)."""
        if level == len(kernels):
            parts = [binomial(blocks[row], (scores[row] - grid) / loads[-1]) for row in rows]
        else:
            terms = members[rows, level]
            parts = [kernels[level] @ given_outer_terms(rows[terms == term], level + 1) for term in set(terms.tolist())]
        return reduce(convolve, parts)

    return given_outer_terms(np.arange(len(blocks)), 0)[0]
