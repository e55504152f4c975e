"""The normal distribution's log probabilities with their slopes, compiled for the samplers."""

import math
from functools import cache

import numba
import numpy as np
from scipy import special

from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.kernels import kernel
from bayesfrag.validation import Floats

TABLE_REACH = 8.0
TABLE_STEP = 1 / 32
compiled = kernel(nogil=True, error_model="numpy")


@cache
def log_ndtr_table() -> Floats:
    """For each step of z, the cubic that has the value and the slope of ln Phi at both its ends."""
    z = np.arange(-TABLE_REACH, TABLE_REACH + 1.5 * TABLE_STEP, TABLE_STEP)
    value = special.log_ndtr(z)
    slope = TABLE_STEP * np.exp(-(z**2) / 2 - LOG_ROOT_2PI - value)
    rise = np.diff(value)
    return np.column_stack(
        [value[:-1], slope[:-1], 3 * rise - 2 * slope[:-1] - slope[1:], slope[:-1] + slope[1:] - 2 * rise]
    )


@compiled
def exact_log_ndtr(z: float) -> tuple[float, float]:
    """ln Phi(z) and its slope, for any z."""
    if z > -TABLE_REACH:
        tail = 0.5 * math.erfc(abs(z) / math.sqrt(2))
        value = math.log1p(-tail) if z > 0 else math.log(tail)
        return value, math.exp(-z * z / 2 - LOG_ROOT_2PI - value)
    slope = -z  # Mills' ratio, as a continued fraction
    for k in range(12, 0, -1):
        slope = k / slope - z
    return -z * z / 2 - LOG_ROOT_2PI - math.log(slope), slope


@numba.njit(inline="always")
def log_ndtr(z: float, table: Floats) -> tuple[float, float]:
    """ln Phi(z) and its slope. Within the table they come from cubics, good to 1e-9 and five times as fast."""
    if not abs(z) < TABLE_REACH:
        return exact_log_ndtr(z)
    place = (z + TABLE_REACH) / TABLE_STEP
    i = np.uint64(place)
    t = place - i
    a = table[i, 0]
    b = table[i, 1]
    c = table[i, 2]
    d = table[i, 3]
    return a + t * (b + t * (c + t * d)), (b + t * (2 * c + 3 * t * d)) / TABLE_STEP


@compiled
def log_interval(low: float, high: float) -> tuple[float, float, float]:
    """ln(Phi(high) - Phi(low)), and its slope in each end."""
    far, near = (-high, -low) if low > 0 else (low, high)
    if near > -30:
        value = math.log(max(math.erfc(-near / math.sqrt(2)) - math.erfc(-far / math.sqrt(2)), 0.0) / 2)
    else:
        value = exact_log_ndtr(near)[0]
        value += math.log(-math.expm1(min(exact_log_ndtr(far)[0] - value, 0.0)))
    return value, -math.exp(-low * low / 2 - LOG_ROOT_2PI - value), math.exp(-high * high / 2 - LOG_ROOT_2PI - value)
