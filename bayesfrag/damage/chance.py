"""The random numbers of a simulation: each a function of the seed, a variable's key and the realization alone.

So no result depends on threads or batches, and two buildings under one seed share the numbers of all that they have
in common. Stratified, the realizations fall into Latin hypercubes. Each is a fair sample on its own, so their scatter
gives the Monte Carlo error, and their strata interleave to make one finer hypercube (Qian's sliced design).
"""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesfrag.damage.hypercubes import ORDERS, Cubes
from bayesfrag.validation import Floats

Keys = NDArray[np.uint64]


def key_of(*parts: object) -> np.uint64:
    """The key of what these texts and whole numbers name."""
    digest = hashlib.blake2b("\0".join(map(str, parts)).encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


def keys_of(labels: pd.DataFrame, *parts: object) -> Keys:
    """A key for each row of labels."""
    return varied(pd.util.hash_pandas_object(labels, index=False, categorize=False).to_numpy(), *parts)


def numbered(count: int, *parts: object) -> Keys:
    """Keys for so many variables of one kind."""
    return varied(np.arange(count, dtype=np.uint64), *parts)


def varied(keys: Keys, *parts: object) -> Keys:
    """The keys of other variables, one for each of these."""
    return pd.util.hash_array(keys ^ key_of(*parts))


@dataclass(frozen=True, eq=False)
class Chance:
    """The random numbers of some realizations."""

    key: np.uint64
    rows: range
    cubes: Cubes
    orders: NDArray[np.int32]  # for each series and order, the strata's lower ends twice over

    @classmethod
    def of(cls, realizations: int, cubes: Cubes, *parts: object) -> "Chance":
        """All the realizations, under the seed and the purpose that `parts` name."""
        key = key_of(*parts)
        orders = [np.empty(0, dtype=np.int64)]
        for series in cubes.series:
            strata = np.tile(np.arange(series.size) * 2**31 // series.size, (ORDERS, 1))
            orders.append(np.tile(np.random.default_rng(int(key)).permuted(strata, axis=1), 2).ravel())
        return cls(key, range(realizations), cubes, np.concatenate(orders).astype(np.int32))

    def part(self, rows: range) -> "Chance":
        """The same numbers, for some of the realizations."""
        return replace(self, rows=rows)

    @cached_property
    def arguments(self) -> tuple[np.uint64, np.uint64, NDArray[np.uint64], NDArray[np.int32]]:
        """What the compiled loops draw from: `kernel.draw` explains it."""
        pieces = []
        offset = 0
        for start, number, size in self.cubes.series:
            # The hypercubes of this series that overlap the rows.
            first_cube = max((self.rows.start - start) // size, 0)
            stop_cube = min(-((start - self.rows.stop) // size), number)
            for cube in range(first_cube, stop_cube):
                first = start + cube * size
                low = max(first, self.rows.start)
                high = min(first + size, self.rows.stop)
                pieces.append((low - self.rows.start, high - low, low - first, size, offset, cube, number))
            offset += 2 * ORDERS * size
        return self.key, np.uint64(self.rows.start), np.array(pieces, dtype=np.uint64).reshape(-1, 7), self.orders

    def uniforms(self, keys: Keys) -> Floats:
        """Uniform numbers as an array (realization, variable)."""
        from bayesfrag.damage import kernel

        whole = np.empty((len(keys), len(self.rows)), dtype=np.int32)
        kernel.draw_all(self.arguments, np.array(keys, dtype=np.uint64), whole)
        return (whole.T + 0.5) / kernel.ONE

    def normals(self, keys: Keys) -> Floats:
        """Standard normal numbers as an array (realization, variable)."""
        return special.ndtri(self.uniforms(keys))


def as_chance(source: Chance | np.random.Generator, size: int) -> Chance:
    """These random numbers, or independent ones that follow from a generator."""
    return source if isinstance(source, Chance) else Chance.of(size, Cubes(), source.integers(2**63))
