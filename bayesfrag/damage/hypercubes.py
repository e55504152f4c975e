"""How the realizations of a stratified simulation fall into Latin hypercubes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesfrag.validation import Ints

ORDERS = 32  # random orders of a hypercube's strata; a variable takes one of them, turned and shifted
_USUAL = 32  # hypercubes
_FEWEST = 10  # hypercubes
_SMALLEST = 8  # realizations in one
_LARGEST = 1024


class CubeSeries(NamedTuple):
    """So many hypercubes of one size in a row."""

    start: int
    number: int
    size: int


@dataclass(frozen=True)
class Cubes:
    """How the realizations fall into hypercubes; with no `series`, they are not stratified.

    The hypercubes are `alike` if each takes every row of a sample of demands equally often. Their means then estimate
    the same thing, so the scatter of those means gives the Monte Carlo error.
    """

    series: tuple[CubeSeries, ...] = ()
    alike: bool = False

    @classmethod
    def of(cls, realizations: int, rows: int, slots: int) -> "Cubes":
        """The layout for a sample of so many rows, and a building whose counts take so many slots."""
        largest = min(_LARGEST, 2**24 // max(slots, 1))
        if realizations < _FEWEST * _SMALLEST or largest < _SMALLEST:
            return cls()
        alike = realizations // rows >= _FEWEST and rows <= largest
        unit = rows if alike else 1
        passes, rest = divmod(realizations, unit)
        preferred = min(_USUAL, passes, realizations // _SMALLEST)
        needed = -(-passes // (largest // unit))  # so that none is over the largest size
        number = max(preferred, needed)
        each, longer = divmod(passes, number)
        series = []
        start = 0
        for count, size in ((longer, (each + 1) * unit), (number - longer, each * unit), (1, rest)):
            if count and size:
                series.append(CubeSeries(start, count, size))
                start += count * size
        return cls(tuple(series), alike)

    @property
    def number(self) -> int:
        """The hypercubes in all."""
        return sum(series.number for series in self.series)

    @property
    def sizes(self) -> Ints:
        """Each one's size."""
        return np.repeat([series.size for series in self.series], [series.number for series in self.series])
