"""Joint draws of parameters and latent values: the first by importance sampling, the second given each of those."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from bayesfrag.inference.engines.importance import MOST_PARETO_K, systematic_picks
from bayesfrag.inference.engines.laplace.checking import LaplaceDiagnostics
from bayesfrag.inference.engines.laplace.marginal import LatentModel, Marginal, Point
from bayesfrag.inference.engines.laplace.nearby import Nearby
from bayesfrag.inference.engines.laplace.proposal import Peak, Proposal, find_peak, principal_steps
from bayesfrag.inference.engines.pareto import smoothed
from bayesfrag.progress import progress
from bayesfrag.validation import Floats, check_memory

_TOLERANCE = 0.03  # on the latent mode; it leaves an error of about 0.01 in a log weight
_CHEAP = 600  # latent values, up to which every draw can have parameters of its own
_SHARING = 4
_BATCH = 100
_PATIENCE = 8
_EXACT_POINTS = 24
_POOR = 0.4  # effective points for each point weighed


@dataclass(frozen=True, eq=False)
class LatentDraws:
    """`parameters` and `latent` values, each with the draw first."""

    parameters: Floats
    latent: Floats
    diagnostics: LaplaceDiagnostics


@dataclass(frozen=True, eq=False)
class _Corrected:
    """Laplace's approximation, with the trend of the first term that it neglects put back."""

    marginal: Marginal
    peak: Peak
    nearby: Nearby | None = None

    def at(self, parameters: Floats) -> tuple[float, Point | None]:
        peak = self.peak
        try:
            with np.errstate(all="ignore"):
                guess = peak.guess(parameters)
                point = self.nearby.at(parameters, guess, tolerance=_TOLERANCE) if self.nearby else None
                point = point or self.marginal.at(parameters, guess, peak.point.factor, tolerance=_TOLERANCE)
        except np.linalg.LinAlgError:  # only where a parameter is absurd
            return -np.inf, None
        trend = peak.tilt @ (parameters - peak.point.parameters)
        return float(point.log_density + peak.slope.pull @ point.step + trend), point

    def with_shortcut(self, proposal: Proposal, rng: np.random.Generator) -> "_Corrected":
        """The same density, with no factorisation near the peak if some exact points bear that out."""
        points = (self.at(values)[1] for values in proposal.draw(_EXACT_POINTS, rng)[0])
        exact = [(point.parameters, point.mode, point.factor.log_determinant) for point in points if point]
        return replace(self, nearby=Nearby(self.marginal, self.peak.point).fitted(exact) if len(exact) > 9 else None)

    @cached_property
    def _skew_at_peak(self) -> Floats:
        return self.peak.point.factor.solve(self.peak.slope.pull)

    def latent(self, point: Point | None, rng: np.random.Generator) -> Floats:
        """A few draws about the latent values' mean, which their skew sets off from the mode."""
        if point is None:
            return np.zeros((_SHARING, self.marginal.size), dtype=np.float32)
        skew = (
            self._skew_at_peak if point.factor is self.peak.point.factor else point.factor.solve(self.peak.slope.pull)
        )
        mean = point.mode + point.step + skew
        return (mean + point.factor.colour(rng.standard_normal((len(mean), _SHARING))).T).astype(np.float32)


class _Weighed:
    """Parameters drawn from one proposal, each with its weight and a few draws of the latent values."""

    def __init__(self, density: _Corrected, proposal: Proposal) -> None:
        self.density = density
        self.proposal = proposal
        self.parameters: list[Floats] = []
        self.log_weights: list[float] = []
        self.latent: list[Floats] = []

    def extend(self, rng: np.random.Generator) -> None:
        for values, log_proposal in zip(*self.proposal.draw(_BATCH, rng), strict=True):
            log_density, point = self.density.at(values)
            self.parameters.append(values)
            self.log_weights.append(log_density - log_proposal)
            self.latent.append(self.density.latent(point, rng))
        if not np.isfinite(max(self.log_weights)):
            raise np.linalg.LinAlgError("no draw has any weight")
        self.weights, self.shape = smoothed(np.array(self.log_weights))
        self.effective = 1 / float(self.weights @ self.weights)

    @property
    def efficiency(self) -> float:
        return self.effective / len(self.weights)

    @property
    def is_steady(self) -> bool:
        """The shape of the tail of nearly equal weights is noise."""
        return bool(self.shape < MOST_PARETO_K or self.efficiency > 0.5)


def _weigh(density: _Corrected, proposal: Proposal, wanted: int, rng: np.random.Generator) -> _Weighed:
    """`wanted` effective points, unless they come too slowly. A poor proposal is retuned once, for a new start."""
    found = _Weighed(density, proposal)
    pilot = max(2 * _BATCH, 8 * len(proposal.centre))
    with progress("Drawing curves and fields", total=wanted) as job:
        while len(found.parameters) < _PATIENCE * max(wanted, _BATCH):
            found.extend(rng)
            job.done = found.effective
            if found.is_steady and found.effective >= wanted:
                break
            if found.proposal is proposal and len(found.parameters) >= pilot and found.efficiency < _POOR:
                found = _Weighed(density, proposal.retuned(np.array(found.parameters), np.array(found.log_weights)))
    return found


def sample_laplace(model: LatentModel, draws: int, rng: np.random.Generator) -> LatentDraws:
    """Draws from a model, with the effective number of the parameters' and the size of the correction.

    A LinAlgError says that the approximation could not be made.
    """
    marginal = Marginal(model)
    wanted = draws if marginal.size <= _CHEAP else max(draws // _SHARING, min(draws, 500))
    floats = 10 * float((marginal.chain.widths**2).sum()) + marginal.size * (2 * _SHARING * wanted + draws)
    check_memory(8 * floats, "The latent field", "Take fewer draws, or larger cells.")
    # The blocks are too small to gain from threads, and the result must not depend on their number.
    with threadpool_limits(1, "blas"):
        with progress("Finding the peak") as job:
            peak = find_peak(marginal, job.advance)
            steps = principal_steps(peak.curvature)
            error = float(np.abs(steps @ (steps.T @ peak.tilt) / np.linalg.norm(steps, axis=1)).max())
            peak = replace(peak, tilt=peak.tilt / max(error, 1.0) ** 2)  # a larger term is of a series that diverges
            density = _Corrected(marginal, peak)
            shift = steps @ (steps.T @ peak.tilt)
            proposal = Proposal.traced(peak.point.parameters + shift, steps, lambda values: density.at(values)[0])
            if marginal.size > _CHEAP:
                density = density.with_shortcut(proposal, rng)
        found = _weigh(density, proposal, wanted, rng)
    chosen = systematic_picks(found.weights, draws, rng)
    order = rng.permutation(draws)  # neighbours in `chosen` may be copies, and each takes another latent draw
    ess = min(found.effective, float(draws))
    return LatentDraws(
        np.array(found.parameters)[chosen[order]],
        np.array([found.latent[chosen[i]][i % _SHARING] for i in order]),
        LaplaceDiagnostics("laplace", 1.0, ess, pareto_k=found.shape, laplace_error=error, steady=found.is_steady),
    )
