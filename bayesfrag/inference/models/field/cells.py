"""The within-event field on cells, and its correlation as a sparse matrix (Vecchia's approximation)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from bayesfrag.validation import Floats, Ints

NEIGHBOURS = 30
JITTER = 1e-7  # of the variance, so that two values at one point do not make a matrix singular
_UNRELATED = 2.5  # ranges, beyond which the correlation is under 0.001
_CHUNK = 512  # cells whose rows are worked out at once
_LLOYD_STEPS = 10


@dataclass(frozen=True, eq=False)
class Cells:
    """Each cell's value is what its buildings have in common. `centre` is in km, and `blur` in km^2.

    A building's own departure from it is independent of all else, and makes up its variance to 1. The blur is such that
    sqrt(2 blur) is about the mean distance between two of a cell's buildings; a point has none.
    """

    centre: Floats
    blur: Floats

    def __len__(self) -> int:
        return len(self.blur)

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(np.concatenate([self.centre, other.centre]), np.concatenate([self.blur, other.blur]))

    def __getitem__(self, index: Ints) -> "Cells":
        return Cells(self.centre[index], self.blur[index])

    @classmethod
    def points(cls, position: Floats) -> "Cells":
        """Cells of no size."""
        return cls(position, np.zeros(len(position)))

    def variance(self, range: float) -> Floats:
        """The share of the field's variance that each cell's buildings have in common."""
        return np.exp(-3 * np.sqrt(2 * self.blur) / range)

    def covariance(self, range: float) -> Floats:
        """exp(-3 sqrt(distance^2 + both blurs) / range) between the cells on the last axis.

        It is positive definite, being a mixture of Gaussian kernels whose rows and columns are scaled alike.
        """
        squared_distance = self.blur[..., :, None] + self.blur[..., None, :]
        for along in np.moveaxis(self.centre, -1, 0):
            squared_distance += (along[..., :, None] - along[..., None, :]) ** 2
        matrix = np.exp(-3 / range * np.sqrt(squared_distance, out=squared_distance), out=squared_distance)
        np.einsum("...ii->...i", matrix)[:] += JITTER
        return matrix


def distinct(*columns: np.ndarray) -> Ints:
    """For each row, the number of its combination of values, in order of first appearance."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        own, values = pd.factorize(column)
        codes = pd.factorize(codes * len(values) + own)[0]
    return codes


def means(group: Ints, values: Floats, weight: Floats) -> Floats:
    """Each group's weighted mean."""
    return np.bincount(group, weight * values) / np.bincount(group, weight)


def squares(position: Floats, size: float) -> Ints:
    """Each point's number among the occupied squares of a grid; with a size of zero, among the distinct points."""
    return distinct(*(np.floor(position / size) if size else position).T)


def gathered(position: Floats, count: Floats, size: float) -> tuple[Cells, Ints]:
    """Cells about `size` km across, and each building's.

    They start as the squares of a grid. Then buildings move to the nearest centre a few times (Lloyd's algorithm), so
    that less depends on where the grid's lines happen to cut a village.
    """

    def centres(cell: Ints) -> Floats:
        return np.column_stack([means(cell, along, count) for along in position.T])

    cell = squares(position, size)
    for _ in range(_LLOYD_STEPS if size else 0):
        _, nearest = spatial.KDTree(centres(cell)).query(position)
        cell = distinct(nearest)
    centre = centres(cell)
    scatter = np.bincount(cell, count * ((position - centre[cell]) ** 2).sum(axis=1))
    return Cells(centre, np.pi / 4 * scatter / np.maximum(np.bincount(cell, count) - 1, 1)), cell


def _nearest_earlier(centre: Floats, start: int, stop: int) -> tuple[Ints, Floats]:
    """For a run of cells, the nearest among those before each, and their distances (infinite for none)."""
    run = centre[start:stop]
    distance = spatial.distance.cdist(run, run)
    distance[np.triu_indices(len(run))] = np.inf
    index = np.broadcast_to(np.arange(start, stop), distance.shape)
    if start:
        far, before = spatial.KDTree(centre[:start], balanced_tree=False).query(run, NEIGHBOURS)
        distance = np.hstack([far, distance])
        index = np.hstack([np.minimum(before, start - 1), index])
    best = np.argpartition(distance, min(NEIGHBOURS, distance.shape[1]) - 1, axis=1)[:, :NEIGHBOURS]
    return np.take_along_axis(index, best, axis=1), np.take_along_axis(distance, best, axis=1)


def whitening(cells: Cells, range: float, first: int = 0) -> sparse.csr_array:
    """Rows that turn the cells' values into independent standard normals, for the cells from `first` on.

    Each is a cell's value less its regression on the nearest earlier cells, over the spread that is left.
    """
    parts = []
    for start in np.arange(first, len(cells), _CHUNK).tolist():
        own = np.arange(start, min(start + _CHUNK, len(cells)))
        index, distance = _nearest_earlier(cells.centre, start, own[-1] + 1)
        index = np.column_stack([index, own])
        used = np.column_stack([distance < _UNRELATED * range, np.ones(len(own), dtype=bool)])
        identity = np.eye(index.shape[1])
        covariance = np.where(used[:, :, None] & used[:, None, :], cells[index].covariance(range), identity)
        precision_row = np.linalg.solve(covariance, identity[-1])
        values = (precision_row / np.sqrt(precision_row[:, -1:]))[used]
        parts.append(sparse.csr_array((values, (np.nonzero(used)[0], index[used])), (len(own), len(cells))))
    return sparse.vstack(parts, format="csr")


def swept_whitening(cells: Cells, range: float, bulk: Floats) -> sparse.csr_array:
    """`whitening` in the order of a sweep along the longest axis of the points `bulk`, which keeps its band narrow."""
    centred = bulk - bulk.mean(axis=0)
    longest_axis = np.linalg.eigh(centred.T @ centred).eigenvectors[:, -1]
    order = np.argsort(cells.centre @ longest_axis, kind="stable")
    return whitening(cells[order], range)[:, np.argsort(order)]
