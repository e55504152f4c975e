"""ln Phi for the many scores of a quadrature, from a table. That is several times as fast as SciPy's function."""

from functools import cache

import numpy as np
from scipy import special

from bayesfrag.validation import Floats

_REACH, _PER_UNIT = 32, 256
_MOST_POWER = 500  # units that share a score. The table's error is under 2e-6 for each


@cache
def _lines() -> tuple[Floats, Floats]:
    """The height at 0 and the slope of the chord over each step, against the number of steps from the start."""
    steps = np.arange(2 * _REACH * _PER_UNIT + 1.0)
    values = special.log_ndtr(steps / _PER_UNIT - _REACH)
    slopes = np.diff(values)
    return values[:-1] - slopes * steps[:-1], slopes


class LogNdtrAlong:
    """ln Phi(centre + step z), for one z after another. `power` is the most that a value will be multiplied by."""

    def __init__(self, centre: Floats, step: Floats, power: float) -> None:
        self._is_tabled = power <= _MOST_POWER
        self._centre = (centre + _REACH) * _PER_UNIT if self._is_tabled else centre
        self._step = step * _PER_UNIT if self._is_tabled else step

    def __call__(self, z: float) -> Floats:
        """Its value. Beyond the table, the last chord goes on."""
        place = self._step * z
        place += self._centre
        if not self._is_tabled:
            return special.log_ndtr(place)
        heights, slopes = _lines()
        index = place.astype(np.intp)
        place *= slopes.take(index, mode="clip")
        place += heights.take(index, mode="clip")
        return place
