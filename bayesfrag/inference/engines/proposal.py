"""The importance engine's proposal: a mixture of multivariate t, begun at the mode and refitted to weighted points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesfrag.validation import Floats

LogDensity = Callable[[Floats], Floats]

_NEWTON_STEPS = 60
_DIFFERENCE = 0.2  # the step of finite differences, in standard deviations as last estimated
_LENGTHS = np.append(2.0 ** np.arange(-24, 5), 0.0)  # of the line search, in Newton steps; the last stays put
# The guard is the mixture's defensive component: see `Mixture.guarded`.
_GUARD_SHARE = 0.1
_GUARD_DEGREES = 3.0
_GUARD_WIDTH = 1.3
_MOST_PARTS = 6
_SWEEPS = 12


def slopes(density: LogDensity, centre: Floats, root: Floats, step: float = _DIFFERENCE) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian along the columns of `root`, from one call of the density."""
    size = len(centre)
    rows, columns = np.triu_indices(size, 1)
    steps = step * root.T
    steps = np.vstack([steps, steps[rows] + steps[columns]])
    values = density(centre + np.vstack([steps, -steps, np.zeros(size)]))
    ahead, behind = values[:-1].reshape(2, -1)
    bends = (2 * values[-1] - ahead - behind) / step**2
    curvature = np.diag(bends[:size])
    curvature[rows, columns] = curvature[columns, rows] = (bends[size:] - bends[rows] - bends[columns]) / 2
    return (ahead - behind)[:size] / (2 * step), curvature


def find_mode(density: LogDensity, start: Floats) -> tuple[Floats, Floats]:
    """The mode, and a root of the covariance there, by Newton steps in coordinates that follow the curvature."""
    centre = start
    root = 0.05 * np.eye(len(start))
    for _ in range(_NEWTON_STEPS):
        gradient, curvature = slopes(density, centre, root)
        if not np.isfinite(curvature).all():  # an edge of the support lies within the differences
            root = root / 4
            continue
        values, vectors = np.linalg.eigh(curvature)
        turn = vectors / np.sqrt(np.maximum(np.abs(values), 0.1))
        root = root @ turn
        gradient = gradient @ turn
        candidates = centre + _LENGTHS[:, None] * (root @ gradient)
        heights = density(candidates)
        centre = candidates[heights.argmax()]
        if heights.max() - heights[-1] < 0.01 and np.abs(np.log(np.abs(values))).max() < 1:
            break
    return centre, root


@dataclass(frozen=True)
class Mixture:
    """Multivariate t distributions: each one's share, centre, lower triangular root of its scale, and degrees."""

    shares: Floats
    centres: Floats
    roots: Floats
    degrees: Floats

    @classmethod
    def guarded(cls, shares: Floats, centres: Floats, covariances: Floats) -> "Mixture":
        """These parts, and a wide one with heavy tails that bounds the weights wherever they fall short."""
        centre = shares @ centres
        whole = np.tensordot(shares, covariances, 1) + (centres - centre).T * shares @ (centres - centre)
        return cls(
            np.append(shares * (1 - _GUARD_SHARE), _GUARD_SHARE),
            np.vstack([centres, centre]),
            np.linalg.cholesky(np.concatenate([covariances, [_GUARD_WIDTH**2 * whole]])),
            np.append(np.full(len(shares), 6.0 + len(centre)), _GUARD_DEGREES),
        )

    @classmethod
    def fitted(cls, points: Floats, weights: Floats) -> "Mixture":
        """As many parts as weighted points can support, by expectation and maximisation."""
        size = points.shape[1]
        effective = 1 / (weights @ weights)
        parts = int(np.clip(effective / (size * (size + 20)), 1, _MOST_PARTS))
        centred = points - weights @ points
        whole = centred.T * weights @ centred
        whitening = np.linalg.inv(np.linalg.cholesky(whole)).T
        member = _first_members(centred @ whitening, weights, parts)
        sweeps = int(np.clip(_SWEEPS * 10 // size, 3, _SWEEPS)) if parts > 1 else 1
        for _ in range(sweeps):
            mass = member * weights + 1e-12 * weights
            shares = mass.sum(axis=1)
            centres = mass @ points / shares[:, None]
            scatter = np.array([(points - c).T * m @ (points - c) for c, m in zip(centres, mass, strict=True)])
            borrowed = (size + 2) / effective  # a part that has few points leans on the whole
            covariances = (scatter + borrowed * whole) / (shares + borrowed)[:, None, None]
            mixture = cls.guarded(shares / shares.sum(), centres, covariances)
            member = special.softmax(mixture._log_parts(points)[:-1], axis=0)
        return mixture

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Points, as (point, parameter)."""
        pieces = []
        for n, centre, root, degrees in zip(
            rng.multinomial(count, self.shares), self.centres, self.roots, self.degrees, strict=True
        ):
            stretch = np.sqrt(degrees / rng.chisquare(degrees, (n, 1)))
            pieces.append(centre + stretch * rng.standard_normal((n, len(centre))) @ root.T)
        return np.vstack(pieces)

    def _log_parts(self, points: Floats) -> Floats:
        """The log of each part's share times its density, as (part, point), up to a constant."""
        size = points.shape[1]
        degrees = self.degrees[:, None]
        each = ((points - c) @ inverse.T for c, inverse in zip(self.centres, np.linalg.inv(self.roots), strict=True))
        squares = np.array([np.einsum("ni,ni->n", z, z) for z in each])
        log_volume = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        log_constant = special.gammaln((degrees + size) / 2) - special.gammaln(degrees / 2) - size / 2 * np.log(degrees)
        log_decay = (degrees + size) / 2 * np.log1p(squares / degrees)
        return np.log(self.shares[:, None]) + log_constant - log_volume - log_decay

    def log_density(self, points: Floats) -> Floats:
        """At each point, up to a constant."""
        return np.logaddexp.reduce(self._log_parts(points), axis=0)


def _first_members(z: Floats, weights: Floats, parts: int) -> Floats:
    """Slices of equal weight along the direction in which standardised points are most skewed."""
    order = np.argsort(z @ (weights * (z**2).sum(axis=1) @ z))
    part = np.empty(len(z), dtype=np.int64)
    part[order] = np.minimum(np.cumsum(weights[order]) * parts, parts - 1)
    return (part == np.arange(parts)[:, None]).astype(float)
