"""Sparse symmetric matrices with a few dense last rows, factored as a chain of dense blocks.

Reordered, the sparse part is block tridiagonal. Its Cholesky factor, and the entries of its inverse within the blocks
(Takahashi's recursion), then need only dense LAPACK calls on blocks as wide as the band.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayesfrag.validation import Floats, Ints

_LEAST_BLOCK = 64  # smaller blocks cost more in calls than they save in arithmetic


def _edges(pattern: sparse.csr_array, order: Ints) -> Ints:
    """Where the blocks start, such that each is linked to its two neighbours alone."""
    rank = np.argsort(order)
    links = pattern.tocoo()
    reach = np.arange(len(order))
    np.maximum.at(reach, rank[links.row], rank[links.col])
    reach = np.maximum.accumulate(reach)
    edges = [0, min(_LEAST_BLOCK, len(order))]
    while edges[-1] < len(order):
        edges.append(min(max(int(reach[edges[-1] - 1]) + 1, edges[-1] + _LEAST_BLOCK), len(order)))
    return np.array(edges)


def _cholesky(matrix: Floats) -> Floats:
    root, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return root


def _divide(root: Floats, values: Floats, *, transposed: bool = False) -> Floats:
    return lapack.dtrtrs(root, values, lower=True, trans=transposed)[0]


class Chain:
    """A fixed sparse matrix in blocks, to be factored many times with another diagonal and border."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        orders = np.arange(matrix.shape[0]), reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.int64)
        self.order, edges = min(((o, _edges(matrix, o)) for o in orders), key=lambda plan: sum(np.diff(plan[1]) ** 3))
        self.spans = [slice(*ends) for ends in pairwise(edges)]
        self.widths = np.diff(edges)
        self._matrix = matrix[self.order][:, self.order]

    @cached_property
    def _blocks(self) -> tuple[list[Floats], list[Floats]]:
        own = [self._matrix[span, span].toarray(order="F") for span in self.spans]
        return own, [self._matrix[after, span].toarray(order="F") for span, after in pairwise(self.spans)]

    def factor(self, diagonal: Floats, border: Floats, corner: Floats) -> "Factor":
        """The factor of [[this matrix + diag(`diagonal`), `border`], [`border`', `corner`]]."""
        own, below = self._blocks
        diagonal, roots, links = diagonal[self.order], [], []  # type: ignore[var-annotated]
        for k, span in enumerate(self.spans):
            block = blas.dsyrk(-1.0, links[-1], 1.0, own[k], lower=True) if k else own[k].copy(order="F")
            np.einsum("ii->i", block)[:] += diagonal[span]
            roots.append(_cholesky(block))
            if k < len(below):
                links.append(blas.dtrsm(1.0, roots[-1], below[k], side=1, lower=True, trans_a=True))
        return Factor(self, roots, links, border, corner)


@dataclass(frozen=True)
class Inverse:
    """Entries of an inverse: the sparse part's `diagonal`, the `border` and the `corner`.

    `own` and `below` are the blocks on and under the diagonal of the inverse of the sparse part alone.
    """

    diagonal: Floats
    border: Floats
    corner: Floats
    own: list[Floats]
    below: list[Floats]


class Factor:
    """The Cholesky factor L of a matrix H. Vectors have the sparse part first, then the border."""

    def __init__(self, chain: Chain, roots: list[Floats], links: list[Floats], border: Floats, corner: Floats) -> None:
        self.chain = chain
        self.roots = roots
        self.links = links
        self.size = len(chain.order)
        self.border = self._forward(border)
        self.corner = _cholesky(corner - self.border.T @ self.border)

    @property
    def log_determinant(self) -> float:
        """ln |H|."""
        return 2 * float(np.log(np.concatenate([root.diagonal() for root in (*self.roots, self.corner)])).sum())

    def _forward(self, values: Floats) -> Floats:
        values = values[self.chain.order]
        spans = self.chain.spans
        for k, span in enumerate(spans):
            if k:
                values[span] -= self.links[k - 1] @ values[spans[k - 1]]
            values[span] = _divide(self.roots[k], values[span])
        return values

    def _backward(self, values: Floats) -> Floats:
        values = values.copy()
        spans = self.chain.spans
        for k in reversed(range(len(spans))):
            if k < len(self.links):
                values[spans[k]] -= self.links[k].T @ values[spans[k + 1]]
            values[spans[k]] = _divide(self.roots[k], values[spans[k]], transposed=True)
        restored = np.empty_like(values)
        restored[self.chain.order] = values
        return restored

    def colour(self, noise: Floats) -> Floats:
        """L'^-1 noise: standard normals become draws whose precision is H."""
        last = _divide(self.corner, noise[self.size :], transposed=True)
        return np.concatenate([self._backward(noise[: self.size] - self.border @ last), last])

    def solve(self, values: Floats) -> Floats:
        """H^-1 values."""
        first = self._forward(values[: self.size])
        return self.colour(np.concatenate([first, _divide(self.corner, values[self.size :] - self.border.T @ first)]))

    def solve_sparse(self, values: Floats) -> Floats:
        """The same for the sparse part alone."""
        return self._backward(self._forward(values))

    def inverse(self) -> Inverse:
        """Those entries of H^-1 that variances need."""
        own, below = [], []  # type: ignore[var-annotated]
        for k in reversed(range(len(self.roots))):
            undone = lapack.dtrtri(self.roots[k], lower=True)[0]
            block = undone.T @ undone
            if own:
                gain = blas.dtrmm(1.0, undone, self.links[k], side=1, lower=True)
                below.insert(0, -own[0] @ gain)
                block -= gain.T @ below[0]
            own.insert(0, block)
        diagonal = np.empty(self.size)
        diagonal[self.chain.order] = np.concatenate([block.diagonal() for block in own])
        undone = lapack.dtrtri(self.corner, lower=True)[0]
        corner = undone.T @ undone
        slopes = self._backward(self.border)
        border = -slopes @ corner
        return Inverse(diagonal - (slopes * border).sum(axis=1), border, corner, own, below)
