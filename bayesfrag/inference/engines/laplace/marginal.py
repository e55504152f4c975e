"""Laplace's approximation to the density of a model's parameters, its latent values integrated out."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy import sparse

from bayesfrag.inference.engines.laplace.blocks import Chain, Factor, Inverse
from bayesfrag.validation import Floats, Ints

_MOST_STEPS = 100
_NUDGE = 1e-6


class RowLikelihood(Protocol):
    """The likelihood at given parameters. Row i sees the latent x through sum_k loadings[k, i] x[index[k, i]]."""

    @property
    def loadings(self) -> Floats:
        """An array (term, row)."""

    def derivatives(self, predictor: Floats, order: int) -> list[Floats]:
        """Each row's log likelihood, which is concave in its predictor, and its derivatives up to the fourth."""


class LatentModel(Protocol):
    """Latent values x whose log prior is -|`root` x - `target`|^2 / 2, and a few dozen unbounded parameters.

    The first `n_sparse` values are sparsely linked, and `index[0]` points among them; the other rows of `index` point
    at the remaining few. A row's likelihood depends only on the parameters of its block, and on those of block -1.
    """

    root: sparse.csr_array
    target: Floats
    n_sparse: int
    index: Ints
    row_block: Ints
    parameter_block: Ints
    start: Floats

    def rows(self, parameters: Floats) -> RowLikelihood:
        """The likelihood at these parameters."""

    def log_prior(self, parameters: Floats) -> float:
        """Their log prior density, up to a constant."""


@dataclass(frozen=True, eq=False)
class Point:
    """The latent `mode` at some parameters, the curvature there, and the parameters' approximate `log_density`.

    The mode was sought until the `step` that remains is negligible.
    """

    parameters: Floats
    mode: Floats
    step: Floats
    factor: Factor
    log_density: float


@dataclass(frozen=True, eq=False)
class Slope:
    """What the third and fourth derivatives say at a point.

    `gradient` is that of the log density, and `next_term` the first term that Laplace's approximation leaves out of
    it. `pull` is the gradient of -ln|curvature| / 2 in the latent values: their mean is their mode + curvature^-1 pull.
    """

    gradient: Floats
    next_term: float
    pull: Floats


def _sums(index: Ints, values: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(index.ravel(), values.ravel(), size), dtype=float)


class Marginal:
    """A model's parameters, with its latent values integrated out."""

    def __init__(self, model: LatentModel) -> None:
        self.model = model
        n = model.n_sparse
        self.precision = (model.root.T @ model.root).tocsr()
        self.linear = model.root.T @ model.target
        self.size = len(self.linear)
        self.chain = Chain(self.precision[:n, :n])
        self._border, self._corner = self.precision[:n, n:].toarray(), self.precision[n:, n:].toarray()
        dense = model.index[1:] - n
        self._in_border = model.index[0] * (self.size - n) + dense
        self._in_corner = dense[:, None] * (self.size - n) + dense

    def _predictor(self, rows: RowLikelihood, latent: Floats) -> Floats:
        return (rows.loadings * latent[self.model.index]).sum(axis=0)

    def _gathered(self, rows: RowLikelihood, values: Floats) -> Floats:
        return _sums(self.model.index, rows.loadings * values, self.size)

    def _joint(self, rows: RowLikelihood, latent: Floats) -> tuple[float, Floats, Floats]:
        """The log density of the data and the latent values, its gradient, and each row's curvature."""
        value, first, second = rows.derivatives(self._predictor(rows, latent), 2)
        force = self.linear - self.precision @ latent
        return value.sum() + latent @ (self.linear + force) / 2, self._gathered(rows, first) + force, -second

    def _factor(self, rows: RowLikelihood, curvature: Floats) -> Factor:
        own = rows.loadings[0]
        dense = rows.loadings[1:]

        def added(prior: Floats, where: Ints, values: Floats) -> Floats:
            return prior + _sums(where, values, prior.size).reshape(prior.shape)

        return self.chain.factor(
            _sums(self.model.index[0], curvature * own**2, self.model.n_sparse),
            added(self._border, self._in_border, curvature * own * dense),
            added(self._corner, self._in_corner, curvature * dense[:, None] * dense),
        )

    def at(self, parameters: Floats, latent: Floats, factor: Factor | None = None, *, tolerance: float) -> Point:
        """Newton's steps from `latent`, until twice the gain that remains is under `tolerance`.

        Factoring is the costly part, so a nearby point's `factor` serves for as long as its steps shrink quickly.
        """
        rows = self.model.rows(parameters)
        fresh = False
        previous = np.inf
        value, gradient, curvature = self._joint(rows, latent)
        for _ in range(_MOST_STEPS):
            if factor is None:
                factor = self._factor(rows, curvature)
                fresh = True
            step = factor.solve(gradient)
            if not np.isfinite(gain := float(gradient @ step)):
                break
            if fresh and gain < tolerance:
                total = value + (gain - factor.log_determinant) / 2 + self.model.log_prior(parameters)
                return Point(parameters, latent, step, factor, total)
            if not fresh and not tolerance / 2 < gain < previous / 4:
                factor = None
                continue
            while not (moved := self._joint(rows, latent + step))[0] >= value - 1e-6 and np.abs(step).max() > 1e-9:
                step = step / 2
            latent = latent + step
            (value, gradient, curvature) = moved
            fresh = False
            previous = gain
        raise np.linalg.LinAlgError("the latent values have no mode")

    def slope(self, point: Point) -> Slope:
        """The exact gradient of the approximation, and its first neglected term."""
        rows = self.model.rows(point.parameters)
        inverse = point.factor.inverse()
        mode = point.mode + point.step
        *_, third, fourth = rows.derivatives(self._predictor(rows, mode), 4)
        pull = self._gathered(rows, third * self._variance(rows, inverse)) / 2
        shift = point.factor.solve(pull)

        def shares(parameters: Floats) -> Floats:
            """By block, a sum whose gradient at this point is that of the approximation."""
            rows = self.model.rows(parameters)
            value, first, second = rows.derivatives(self._predictor(rows, mode), 2)
            terms = value + second * self._variance(rows, inverse) / 2 + first * self._predictor(rows, shift)
            return _sums(self.model.row_block, terms, 0)

        here = point.parameters
        blocks = self.model.parameter_block
        log_prior = self.model.log_prior
        gradient = np.array([log_prior(here + nudge) for nudge in _NUDGE * np.eye(len(here))]) - log_prior(here)
        base = shares(here)
        for group in _disjoint(blocks):
            change = shares(here + _NUDGE * np.isin(np.arange(len(here)), group)) - base
            gradient[group] += change.sum() if blocks[group[0]] < 0 else change[blocks[group]]
        return Slope(gradient / _NUDGE, self._next_term(point.factor, inverse, rows, third, fourth), pull)

    def curvatures(self, parameters: Floats, latent: Floats, inverse: Inverse) -> tuple[float, Floats]:
        """What the data add to the curvature: its trace when multiplied by another's `inverse`, and its diagonal."""
        rows = self.model.rows(parameters)
        return self._curvatures(rows, self._joint(rows, latent)[2], inverse)

    def _curvatures(self, rows: RowLikelihood, curvature: Floats, inverse: Inverse) -> tuple[float, Floats]:
        diagonal = _sums(self.model.index[0], curvature * rows.loadings[0] ** 2, self.model.n_sparse)
        return float(curvature @ self._variance(rows, inverse)), diagonal

    def unfactored(
        self, parameters: Floats, latent: Floats, factor: Factor, inverse: Inverse, *, tolerance: float
    ) -> tuple[Point, float, Floats] | None:
        """The point as `at` finds it, but with a nearby one's `factor` throughout; and its `curvatures`.

        Its log density has that factor's determinant. None where the steps do not shrink quickly.
        """
        rows = self.model.rows(parameters)
        previous = np.inf
        while True:
            value, gradient, curvature = self._joint(rows, latent)
            step = factor.solve(gradient)
            if not (gain := float(gradient @ step)) < previous / 4:
                return None
            if gain < tolerance:
                total = value + (gain - factor.log_determinant) / 2 + self.model.log_prior(parameters)
                return Point(parameters, latent, step, factor, total), *self._curvatures(rows, curvature, inverse)
            latent = latent + step
            previous = gain

    def _variance(self, rows: RowLikelihood, inverse: Inverse) -> Floats:
        own = rows.loadings[0]
        dense = rows.loadings[1:]
        crossed = (dense * inverse.border.ravel()[self._in_border]).sum(axis=0)
        among = (dense[:, None] * dense * inverse.corner.ravel()[self._in_corner]).sum(axis=(0, 1))
        return own**2 * inverse.diagonal[self.model.index[0]] + 2 * own * crossed + among

    def _next_term(self, factor: Factor, inverse: Inverse, rows: RowLikelihood, third: Floats, fourth: Floats) -> float:
        """For the sparse values given the rest, with covariance S and the likelihood's derivatives l3 and l4:

        sum l4_i S_ii^2 / 8 + sum l3_i S_ii S_ij S_jj l3_j / 8 + sum l3_i S_ij^3 l3_j / 12. The last sum fades quickly
        with distance, and runs over neighbouring blocks.
        """
        order = self.chain.order
        own = rows.loadings[0]
        site = self.model.index[0]
        l3, l4 = (_sums(site, d * own**power, len(order)) for d, power in ((third, 3), (fourth, 4)))
        variance = np.empty(len(order))
        variance[order] = np.concatenate([block.diagonal() for block in inverse.own])
        parts = [l3[order[span]] for span in self.chain.spans]
        cubes = sum(a @ (s * s * s) @ a for a, s in zip(parts, inverse.own, strict=True))
        cubes += 2 * sum(b @ (s * s * s) @ a for (a, b), s in zip(pairwise(parts), inverse.below, strict=True))
        return float((l4 @ variance**2 + (l3 * variance) @ factor.solve_sparse(l3 * variance)) / 8 + cubes / 12)


def _disjoint(blocks: Ints) -> list[Ints]:
    """Sets of parameters that share no row, and so can be nudged at once."""
    rank = np.array([np.sum(blocks[:i] == block) for i, block in enumerate(blocks)])
    together = [np.flatnonzero((rank == r) & (blocks >= 0)) for r in np.unique(rank[blocks >= 0])]
    return [*together, *np.flatnonzero(blocks < 0)[:, None]]
