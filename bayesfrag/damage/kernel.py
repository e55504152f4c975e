"""The compiled loop that counts damaged blocks.

Given the shared terms, a group's blocks are independent and alike. So its state probabilities are worked out
once, and each block costs one uniform number from an inlined SFC64, bit for bit NumPy's generator of that name.
"""

from typing import Any

import numba
import numpy as np
from scipy import special

from bayesfrag.capacity.families import LOG_ROOT_2PI

_REACH, _PER_UNIT = 8.5, 32
ONE = 2**53  # uniform numbers are whole numbers below this


def normal_table() -> np.ndarray:
    """Cubic Hermite pieces of Phi, good to 2e-9, and to five digits in the tail."""
    z = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 1) / _PER_UNIT
    value, slope = special.ndtr(z), np.exp(-(z**2) / 2 - LOG_ROOT_2PI) / _PER_UNIT
    value[0] = slope[0] = 0.0
    rise, first, last = np.diff(value), slope[:-1], slope[1:]
    pieces = np.column_stack([value[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise])
    return np.vstack([pieces, [1.0, 0.0, 0.0, 0.0]])


@numba.njit(inline="always")
def phi(z: float, table: Any) -> float:
    """Phi(z) from `normal_table()`."""
    x = (min(max(z, -_REACH), _REACH) + _REACH) * _PER_UNIT
    piece = np.uint64(np.int64(x))
    t = x - np.int64(x)
    return table[piece, 0] + t * (table[piece, 1] + t * (table[piece, 2] + t * table[piece, 3]))


@numba.njit(cache=True, nogil=True, error_model="numpy")
def count_damage(
    state: Any,
    groups: Any,
    members: Any,
    steps: Any,
    log_readings: Any,
    scores: Any,
    curves: Any,
    shares: Any,
    loads: Any,
    normals: Any,
    table: Any,
    counts: Any,
    uniforms: Any,
) -> None:
    """Fill `counts` (realization, slot) and, unless it is empty, `uniforms` (realization, block).

    `groups` has the columns: type, reading, blocks, first slot, first score (0 for lognormal curves, else 1
    more than its column in `scores`), and its range of `steps`. A step is a damage state, worst first, with the
    columns: curve, limit state from 0, and whether it opens its limit state. Per realization, `curves` holds
    ln(median) and 1 / beta, `shares` each step's cumulative share of its limit state, and `loads` each type's
    sqrt(weight) by level and, last, 1 / sqrt(its own weight). Indices are unsigned, to spare tests for wrapping.
    """
    a, b, c, counter = state[0], state[1], state[2], state[3]
    one, levels = np.uint64(1), members.shape[1]
    own = np.empty(np.int64(groups[:, 2].max()), dtype=np.int64)
    for i in range(len(counts)):
        block = 0
        for g in range(len(groups)):
            kind, blocks, first_score, last = groups[g, 0], numba.int64(groups[g, 2]), groups[g, 4], groups[g, 6]
            for j in range(blocks):
                bits = a + b + counter
                counter += one
                a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
                c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
                own[j] = np.int64(bits >> np.uint64(11))
            if uniforms.size:
                for j in range(blocks):
                    uniforms[i, block + j] = own[j]
                block += blocks
            shift = 0.0
            for level in range(levels):
                shift += loads[i, kind, level] * normals[i, members[g, level]]
            x, scale = log_readings[i, groups[g, 1]], loads[i, kind, levels]
            worse, reached, counted = 0.0, 0.0, 0
            step = groups[g, 5]
            while step < last:
                if steps[step, 2]:
                    if first_score:
                        z = scores[i, first_score - one + steps[step, 1]]
                    else:
                        z = (x - curves[i, steps[step, 0], 0]) * curves[i, steps[step, 0], 1]
                    worse, reached = reached, max(reached, phi((z - shift) * scale, table))
                limit, below = np.int64((worse + (reached - worse) * shares[i, step]) * ONE), 0
                for j in range(blocks):
                    below += own[j] < limit
                step += one
                counts[i, groups[g, 3] + last - step] = below - counted
                counted = below
