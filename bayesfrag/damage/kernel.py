"""The compiled loop that counts damaged blocks.

Given the shared terms, a group's blocks are independent and alike. So its state probabilities are worked out
once, and each block costs half an output of SFC64, bit for bit NumPy's generator of that name. The innermost
loops run over realizations, or over many generators, so that they compile to vector instructions.
"""

from typing import Any

import numba
import numpy as np
from scipy import special

from bayesfrag.capacity.families import LOG_ROOT_2PI

_REACH, _PER_UNIT = 8.5, 32
ONE = 2**31  # a whole number u below this stands for the uniform number (u + 0.5) / ONE
_MASK = np.int32(ONE - 1)
LANES = 64  # generators that run side by side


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


def generators(rng: np.random.Generator) -> np.ndarray:
    """The states of `LANES` SFC64 generators, seeded from a stream, word by word."""
    return np.append(rng.bit_generator.random_raw(3 * LANES), np.ones(LANES, dtype=np.uint64))


@numba.njit(cache=True)
def fill(state: Any, bits: Any, rounds: int) -> None:
    """Advance every generator so many times, and keep the outputs in `bits`."""
    for turn in range(rounds):
        first = np.uint64(turn * LANES)
        for k in range(LANES):
            a, b, c, counter = state[k], state[LANES + k], state[2 * LANES + k], state[3 * LANES + k]
            bits[first + np.uint64(k)] = output = a + b + counter
            state[k], state[LANES + k] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
            state[2 * LANES + k] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + output
            state[3 * LANES + k] = counter + np.uint64(1)


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"nnan", "nsz"})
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
    """Fill `counts` (slot, realization) and, unless it is empty, `uniforms` (block, realization).

    `groups` has the columns: type, reading, blocks, first slot, first score (0 for lognormal curves, else 1
    more than its row in `scores`), and its range of `steps`. A step is a damage state, worst first, with the
    columns: curve, limit state from 0, and whether it opens its limit state. With the realization last, `curves`
    holds ln(median) and 1 / beta, `shares` each step's cumulative share of its limit state, and `loads` each
    type's sqrt(weight) by level and, last, 1 / sqrt(its own weight). Indices are unsigned, to spare tests for
    wrapping.
    """
    one, size, levels, block = np.uint64(1), np.uint64(counts.shape[1]), np.uint64(members.shape[1]), np.uint64(0)
    bits = np.empty(np.int64(groups[:, 2].max() * size) // 2 + LANES, dtype=np.uint64)
    own = bits.view(np.int32)
    shift, z, worse, reached = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    limit, below, counted = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    for g in range(len(groups)):
        kind, reading, blocks, first_score, last = groups[g, 0], groups[g, 1], groups[g, 2], groups[g, 4], groups[g, 6]
        fill(state, bits, -(-np.int64(blocks * size) // (2 * LANES)))
        for j in range(blocks if uniforms.size else np.uint64(0)):
            for i in range(size):
                uniforms[block + j, i] = own[j * size + i] & _MASK
        block += blocks
        for i in range(size):
            shift[i], reached[i], counted[i] = 0.0, 0.0, 0
        for level in range(levels):
            member = members[g, level]
            for i in range(size):
                shift[i] += loads[kind, level, i] * normals[member, i]
        for step in range(groups[g, 5], last):
            curve, row, slot = steps[step, 0], first_score - one + steps[step, 1], groups[g, 3] + last - step - one
            if steps[step, 2]:
                for i in range(size):
                    own_z = (log_readings[reading, i] - curves[curve, 0, i]) * curves[curve, 1, i]
                    z[i] = ((scores[row, i] if first_score else own_z) - shift[i]) * loads[kind, levels, i]
                    worse[i] = reached[i]
                for i in range(size):
                    reached[i] = max(worse[i], phi(z[i], table))
            for i in range(size):
                limit[i], below[i] = np.floor((worse[i] + (reached[i] - worse[i]) * shares[step, i]) * ONE - 0.5), 0
            for j in range(blocks):
                for i in range(size):
                    below[i] += np.int32(own[j * size + i] & _MASK) <= limit[i]
            for i in range(size):
                counts[slot, i], counted[i] = below[i] - counted[i], below[i]
