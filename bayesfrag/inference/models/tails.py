"""ln Phi for the many scores of a quadrature, from a table. That is several times as fast as SciPy's function."""

from functools import cache

import numpy as np
from scipy import special

from bayesfrag.validation import Floats

_REACH = 32  # of the table, on each side of a score of 0
_PER_UNIT = 256  # steps of the table in one unit of score
_MOST_POWER = 200  # units that share a score. Within 6 of the middle, the table's error is about 1e-5 for each


@cache
def _chords() -> np.ndarray:
    """The straight line through ln Phi at the two ends of each step of the table.

    Its intercept and its slope, against the number of steps from the table's start, are the real and the imaginary part
    of one complex number. One look-up then fetches both.
    """
    steps = np.arange(2 * _REACH * _PER_UNIT + 1.0)
    values = special.log_ndtr(steps / _PER_UNIT - _REACH)
    slopes = np.diff(values)
    return (values[:-1] - slopes * steps[:-1] + 1j * slopes).astype(np.complex64)


def precision_for(power: Floats) -> type[np.floating]:
    """The type of scores that is fine enough for terms of these powers. Single precision is looked up in the table."""
    return np.float32 if power.max(initial=0) <= _MOST_POWER else np.float64


class LogNdtrAlong:
    """ln Phi(centre + step z), for one z after another, in the precision of the arguments."""

    def __init__(self, centre: np.ndarray, step: np.ndarray) -> None:
        self._is_tabled = centre.dtype == np.float32
        self._centre = (centre + _REACH) * _PER_UNIT if self._is_tabled else centre
        self._step = step * _PER_UNIT if self._is_tabled else step

    def __call__(self, z: float | Floats) -> np.ndarray:
        """Its value. Beyond the table, the last chord goes on."""
        place = self._step * np.asarray(z, dtype=self._step.dtype)
        place += self._centre
        if not self._is_tabled:
            return special.log_ndtr(place)
        chord = _chords().take(place.astype(np.intp), mode="clip")
        place *= chord.imag
        place += chord.real
        return place
