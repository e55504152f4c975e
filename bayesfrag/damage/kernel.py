"""The compiled loops that draw random numbers, count damaged blocks and price them.

Given the shared terms, a group's blocks are independent and alike. So its state probabilities are worked out
once, and each block costs one uniform number. The innermost loops run over realizations, so that they compile to
vector instructions.
"""

from typing import Any

import numba
import numpy as np
from scipy import special

from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.damage.hypercubes import ORDERS
from bayesfrag.kernels import kernel

_REACH = 8.5  # the table of Phi spans so many standard deviations to either side
_PER_UNIT = 32  # its pieces in one standard deviation
ONE = 2**31  # a whole number u below this stands for the uniform number (u + 0.5) / ONE
_MASK = np.int32(ONE - 1)
LANES = 64  # generators that run side by side
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
QUANTILE_BITS = 12  # a table of quantiles has 2**12 steps
QUANTILE_TAIL = 8  # so many steps at either end are too curved to interpolate


def normal_table() -> np.ndarray:
    """Cubic Hermite pieces of Phi, good to 2e-9, and to five digits in the tail."""
    z = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 1) / _PER_UNIT
    value = special.ndtr(z)
    slope = np.exp(-(z**2) / 2 - LOG_ROOT_2PI) / _PER_UNIT
    value[0] = slope[0] = 0.0
    rise = np.diff(value)
    first = slope[:-1]
    last = slope[1:]
    pieces = np.column_stack([value[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise])
    return np.vstack([pieces, [1.0, 0.0, 0.0, 0.0]])


@numba.njit(inline="always")
def phi(z: float, table: Any) -> float:
    """Phi(z) from `normal_table()`."""
    x = (min(max(z, -_REACH), _REACH) + _REACH) * _PER_UNIT
    piece = np.uint64(np.int64(x))
    t = x - np.int64(x)
    return table[piece, 0] + t * (table[piece, 1] + t * (table[piece, 2] + t * table[piece, 3]))


@kernel()
def fill(state: Any, bits: Any, rounds: int) -> None:
    """Advance every generator so many times, and keep the outputs in `bits`."""
    for turn in range(rounds):
        first = np.uint64(turn * LANES)
        for k in range(LANES):
            a = state[k]
            b = state[LANES + k]
            c = state[2 * LANES + k]
            counter = state[3 * LANES + k]
            bits[first + np.uint64(k)] = output = a + b + counter
            state[k], state[LANES + k] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
            state[2 * LANES + k] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + output
            state[3 * LANES + k] = counter + np.uint64(1)


@numba.njit(inline="always")
def _mixed(x: Any) -> Any:
    """SplitMix64's finalizer: every bit of the result depends on every bit of x."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@numba.njit(inline="always")
def _round(x: Any, shift: int, factor: int) -> Any:
    return np.uint32(np.uint32(x ^ (x >> np.uint32(shift))) * np.uint32(factor))


@numba.njit(inline="always")
def draw(chance: Any, variable: Any, out: Any) -> None:
    """Fill `out` with one variable's uniform numbers, as whole numbers below ONE.

    `chance` holds the simulation's key, the first realization, the pieces of hypercubes, and the orders of their
    strata. A piece has the columns: its start in `out`, its length, its start in its hypercube, that one's size, where
    its orders start, its place in its series, and the number in that series. With no pieces, the realization's number
    is hashed, in three rounds with the constants of Wellons's triple32.
    """
    seed, first, pieces, orders = chance
    key = _mixed(variable ^ seed)
    half = np.uint64(32)
    if not len(pieces):
        start = np.uint32(first + key)
        twist = np.uint32(key >> half)
        for i in range(np.uint32(len(out))):
            x = np.uint32(_round(np.uint32(start + np.uint32(i)), 17, 0xED5AD4BB) + twist)
            x = _round(_round(x, 11, 0xAC4C1B51), 15, 0x31848BAB)
            out[i] = np.int32(np.uint32(x ^ (x >> np.uint32(14)))) & _MASK
    for p in range(len(pieces)):
        at = pieces[p, 0]
        size = pieces[p, 3]
        place = pieces[p, 5]
        of_series = _mixed(key + pieces[p, 4] * _GOLDEN)
        of_cube = _mixed(of_series + (place + np.uint64(1)) * _GOLDEN)
        within = np.int64(of_series >> np.uint64(11)) / 2.0**53 + np.int64(place) / np.int64(pieces[p, 6])
        strata = np.int64(((of_cube >> half) * size) >> half) + within
        shift = np.int32(np.int64(strata * ONE / np.int64(size)) & _MASK)
        turn = (((of_cube >> np.uint64(8)) & np.uint64(2**24 - 1)) * size) >> np.uint64(24)
        source = pieces[p, 4] + (of_cube % np.uint64(ORDERS)) * (size + size) + turn + pieces[p, 2]
        for i in range(pieces[p, 1]):
            out[at + i] = np.int32(orders[source + i] + shift) & _MASK


@kernel(nogil=True)
def draw_all(chance: Any, variables: Any, out: Any) -> None:
    """Fill `out` (variable, realization)."""
    for k in range(len(variables)):
        draw(chance, variables[k], out[k])


@kernel(nogil=True, error_model="numpy", fastmath={"nnan", "nsz"})
def count_damage(  # noqa: C901 (nearly all its branches are plain loops over the realizations)
    chance: Any,
    keys: Any,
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

    A block's key is its group's, among `keys`, plus its number. `groups` has the columns: type, reading, blocks, first
    slot, first score (0 for lognormal curves, else 1 more than its row in `scores`), and its range of `steps`. A step
    is a damage state, worst first, with the columns: curve, limit state from 0, and whether it opens its limit state.
    With the realization last, `curves` holds ln(median) and 1 / beta, `shares` each step's cumulative share of its
    limit state, and `loads` each type's sqrt(weight) by level and, last, 1 / sqrt(its own weight). Indices are
    unsigned, to spare tests for wrapping.
    """
    one = np.uint64(1)
    size = np.uint64(counts.shape[1])
    levels = np.uint64(members.shape[1])
    block = np.uint64(0)
    most_steps = np.int64((groups[:, 6] - groups[:, 5]).max())
    shift = np.empty(size)
    z = np.empty(size)
    worse = np.empty(size)
    reached = np.empty(size)
    own = np.empty(size, np.int32)
    limit = np.empty((most_steps, np.int64(size)), np.int32)
    below = np.zeros((most_steps + 1, np.int64(size)), np.int32)  # blocks in the worst so many states
    for g in range(len(groups)):
        kind = groups[g, 0]
        reading = groups[g, 1]
        first_score = groups[g, 4]
        first_step = groups[g, 5]
        n_steps = groups[g, 6] - first_step
        for i in range(size):
            shift[i] = 0.0
            reached[i] = 0.0
        for level in range(levels):
            member = members[g, level]
            for i in range(size):
                shift[i] += loads[kind, level, i] * normals[member, i]
        for k in range(n_steps):
            step = first_step + k
            curve = steps[step, 0]
            row = first_score - one + steps[step, 1]
            if steps[step, 2]:
                for i in range(size):
                    own_z = (log_readings[reading, i] - curves[curve, 0, i]) * curves[curve, 1, i]
                    z[i] = ((scores[row, i] if first_score else own_z) - shift[i]) * loads[kind, levels, i]
                    worse[i] = reached[i]
                for i in range(size):
                    reached[i] = max(worse[i], phi(z[i], table))
            for i in range(size):
                limit[k, i] = np.floor((worse[i] + (reached[i] - worse[i]) * shares[step, i]) * ONE - 0.5)
                below[k + one, i] = 0
        for j in range(groups[g, 2]):
            draw(chance, keys[g] + j, own)
            for i in range(size if uniforms.size else np.uint64(0)):
                uniforms[block + j, i] = own[i]
            for k in range(n_steps):
                for i in range(size):
                    below[k + one, i] += own[i] <= limit[k, i]
        block += groups[g, 2]
        for k in range(n_steps):
            slot = groups[g, 3] + n_steps - k - one
            for i in range(size):
                counts[slot, i] = below[k + one, i] - below[k, i]


@kernel(nogil=True, error_model="numpy")
def add_deviated(chance: Any, keys: Any, counts: Any, sizes: Any, prices: Any, quantiles: Any, out: Any) -> Any:
    """Add counts x sizes x prices x a deviation to `out`, all as (variable, realization) or of length 1 on an axis.

    The deviation is interpolated among `quantiles`, at equal steps of probability. Draws in its tails are left to the
    caller, as rows of variable, realization and uniform number.
    """
    size = out.shape[1]
    shift = 31 - QUANTILE_BITS
    last = 2**QUANTILE_BITS - QUANTILE_TAIL
    own = np.empty(size, np.int32)
    tails = np.empty((size, 3), np.int64)
    n_tails = 0
    for k in range(len(keys)):
        if n_tails + size > len(tails):
            tails = np.concatenate((tails, tails))
        draw(chance, keys[k], own)
        count = counts[k]
        block = sizes[k % len(sizes)]
        price = prices[k % len(prices)]
        total = out[k]
        block_step = np.uint64(len(block) > 1)
        price_step = np.uint64(len(price) > 1)
        for i in range(np.uint64(size)):
            step = np.uint64(own[i] >> shift)
            past = ((own[i] & (2**shift - 1)) + 0.5) / 2**shift
            if QUANTILE_TAIL <= np.int64(step) < last:
                deviation = quantiles[step] + past * (quantiles[step + np.uint64(1)] - quantiles[step])
                total[i] += count[i] * block[i * block_step] * price[i * price_step] * deviation
            elif count[i]:
                tails[n_tails, 0], tails[n_tails, 1], tails[n_tails, 2] = k, i, own[i]
                n_tails += 1
    return tails[:n_tails]
