"""The exact engine: independent draws from the posterior of one curve.

ln(beta) gets an adaptive mesh, and each of its nodes a mesh of ln(median) of its own, so funnels and ridges
are followed. Draws from that grid are then accepted or rejected against the true density. The density ratios
check the grid: it is refined until they are nearly even, and what rejection cannot mend is `grid_error`.

Throughout, `m` is ln(median) less the density's origin, and `u` is ln(beta).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bayesfrag.errors import InputError
from bayesfrag.evidence.densities import deviate_log_density
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines import mesh
from bayesfrag.inference.models.likelihood import log_likelihood
from bayesfrag.inference.models.terms import Kind, Terms
from bayesfrag.validation import Floats, Ints

_SEARCH_NODES = 21
_GRID_NODES = (28, 56, 112, 224, 448)
_LEAST_ACCEPTANCE = 0.6
_MOST_GRID_ERROR = 1e-3
_LEAST_BETA = {"lognormal": 1e-130, "gamma": 1e-5}  # below these, rounding shapes the likelihood
_LEAST_BETA_OF_OTHERS = 1e-12
_PROPOSALS_PER_CAPPED = 500  # the bound of the rejection step leaves about one density ratio in so many above it


@dataclass(frozen=True)
class CurveDensity:
    """The log posterior of (ln median - `origin`, ln beta), up to a constant."""

    terms: Terms
    family: str
    prior: Prior
    origin: float
    centre: tuple[float, float]

    @classmethod
    def of(cls, terms: Terms, family: str, prior: Prior) -> "CurveDensity":
        """Measure the median from an observed demand, where floating point resolves it most finely."""
        origin = float(terms.log_demand[np.argmax(terms.kind == Kind.EXACT)])
        log_median, log_beta = prior.centres(1)
        shifted = replace(terms, log_demand=terms.log_demand - origin)
        return cls(shifted, family, prior, origin, (log_median[0] - origin, log_beta[0]))

    def __call__(self, m: Floats, u: Floats) -> Floats:
        with np.errstate(all="ignore"):
            fit = log_likelihood(self.terms, self.family, m[:, None], np.exp(u)[:, None])
        m_centre, u_centre = self.centre
        m_score = (m - m_centre) / self.prior.median_sigma
        u_score = (u - u_centre) / self.prior.beta_sigma
        return fit + deviate_log_density(m_score, self.prior.degrees) + deviate_log_density(u_score, self.prior.degrees)

    def conditionals(self, u: Floats, nodes: int, passes: int) -> mesh.Piecewise:
        """The density of ln(median) at each ln(beta)."""

        def along(m: Floats, rows: Ints) -> Floats:
            return self(m.ravel(), np.repeat(u[rows], m.shape[1])).reshape(m.shape)

        reach = 7 * self.prior.median_sigma
        demands = self.terms.log_demand
        m_centre, _ = self.centre
        low = np.full(len(u), min(m_centre - reach, demands.min() - 1))
        high = np.full(len(u), max(m_centre + reach, demands.max() + 1))
        x, f = mesh.bracket(along, low, high, _SEARCH_NODES)
        for _ in range(passes):
            x, f = mesh.refine(along, x, f, nodes)
        return mesh.Piecewise.through(x, f)


@dataclass(frozen=True)
class PosteriorGrid:
    """The marginal of ln(beta), and the conditional of ln(median) at each of its nodes."""

    marginal: mesh.Piecewise
    conditional: mesh.Piecewise

    @classmethod
    def of(cls, density: CurveDensity, nodes: int, passes: int) -> "PosteriorGrid":
        """Find the posterior, then resolve it."""
        latest: list[mesh.Piecewise] = []

        def search(u: Floats, _: Ints) -> Floats:
            return density.conditionals(u[0], nodes, passes - 1).log_mass[None]

        def resolve(u: Floats, _: Ints) -> Floats:
            latest[:] = [density.conditionals(u[0], nodes, passes)]
            return latest[0].log_mass[None]

        centre = np.array([density.centre[1]])
        reach = 8 * density.prior.beta_sigma
        x, f = mesh.bracket(search, centre - reach, centre + reach, _SEARCH_NODES * passes)
        for _ in range(passes):
            x, f = mesh.refine(resolve, x, f, nodes)
        return cls(mesh.Piecewise.through(x, f), latest[0])

    def propose(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Draws of both parameters, and their log density under the grid."""
        u, u_density, row = self.marginal.quantile(np.zeros(size, dtype=np.int64), rng.random(size))
        nodes = self.marginal.x[0]
        p = rng.random(size)
        past = (u - nodes[row]) / (nodes[row + 1] - nodes[row])
        # Between two nodes, quantiles are interpolated: unlike densities, they follow a slanting ridge.
        below, below_density, _ = self.conditional.quantile(row, p)
        above, above_density, _ = self.conditional.quantile(row + 1, p)
        stretch = (1 - past) / below_density + past / above_density
        return below + past * (above - below), u, np.log(u_density / stretch)


def _draw(density: CurveDensity, grid: PosteriorGrid, size: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """Rejection sampling from the grid: the rows m and u, and the share of the probability above the bound."""
    kept = []
    have = 0
    log_cap = None
    error = 0.0
    while have < size:
        m, u, log_proposal = grid.propose(max(2000, math.ceil(1.25 * (size - have))), rng)
        log_ratio = density(m, u) - log_proposal
        if log_cap is None:
            n_capped = len(m) // _PROPOSALS_PER_CAPPED
            log_cap = np.partition(log_ratio, -n_capped)[-n_capped]
        ratio = np.exp(log_ratio - log_cap)
        error = max(error, float(np.maximum(ratio - 1, 0).sum() / ratio.sum()))
        if not (np.isfinite(ratio).all() and ratio.mean() >= _LEAST_ACCEPTANCE and error <= _MOST_GRID_ERROR):
            raise mesh.UnresolvedError
        accepted = rng.random(len(m)) < ratio
        kept.append(np.stack([m[accepted], u[accepted]]))
        have += int(accepted.sum())
    return np.concatenate(kept, axis=1)[:, :size], error


def sample_exact(
    terms: Terms, family: str, prior: Prior, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Independent draws of the median and of beta, and the share of probability that they may misplace."""
    density = CurveDensity.of(terms, family, prior)
    for passes, nodes in enumerate(_GRID_NODES, 1):
        try:
            with np.errstate(all="ignore"):
                (m, u), error = _draw(density, PosteriorGrid.of(density, nodes, passes), size, rng)
        except mesh.UnresolvedError:
            continue
        if u.min() < math.log(_LEAST_BETA.get(family, _LEAST_BETA_OF_OTHERS)):
            break
        return np.exp(m + density.origin), np.exp(u), error
    raise InputError(
        "The posterior is beyond what floating point can resolve. This happens when very many capacities are "
        "identical (give them as intervals between inspections), or when the prior is in the wrong unit."
    )
