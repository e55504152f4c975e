"""Joint draws of parameters and latent values: the first by importance sampling, the second given each of those."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from bayesfrag.inference.engines.importance import MOST_PARETO_K
from bayesfrag.inference.engines.laplace.checking import LaplaceDiagnostics
from bayesfrag.inference.engines.laplace.marginal import LatentModel, Marginal, Point
from bayesfrag.inference.engines.laplace.proposal import Peak, Proposal, find_peak, principal_steps
from bayesfrag.inference.engines.pareto import smoothed
from bayesfrag.progress import progress
from bayesfrag.validation import Floats, check_memory

_TOLERANCE = 0.03  # on the latent mode; it leaves an error of about 0.01 in a log weight
_CHEAP = 600  # latent values, up to which every draw can have parameters of its own
_SHARING, _BATCH, _PATIENCE = 4, 100, 8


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

    def at(self, parameters: Floats) -> tuple[float, Point | None]:
        peak = self.peak
        try:
            with np.errstate(all="ignore"):
                point = self.marginal.at(parameters, peak.guess(parameters), peak.point.factor, tolerance=_TOLERANCE)
        except np.linalg.LinAlgError:  # only where a parameter is absurd
            return -np.inf, None
        trend = peak.tilt @ (parameters - peak.point.parameters)
        return point.log_density + peak.slope.pull @ point.step + trend, point

    def latent(self, point: Point | None, rng: np.random.Generator) -> Floats:
        """A few draws about the latent values' mean, which their skew sets off from the mode."""
        if point is None:
            return np.zeros((_SHARING, self.marginal.size), dtype=np.float32)
        mean = point.mode + point.step + point.factor.solve(self.peak.slope.pull)
        return (mean + point.factor.colour(rng.standard_normal((len(mean), _SHARING))).T).astype(np.float32)


def sample_laplace(model: LatentModel, draws: int, rng: np.random.Generator) -> LatentDraws:
    """Draws from a model, with the effective number of the parameters' and the size of the correction made."""
    marginal = Marginal(model)
    wanted = draws if marginal.size <= _CHEAP else max(draws // _SHARING, min(draws, 500))
    floats = 10 * float((marginal.chain.widths**2).sum()) + marginal.size * (2 * _SHARING * wanted + draws)
    check_memory(8 * floats, "The latent field", "Take fewer draws, or larger cells.")
    # The blocks are too small to gain from threads, and the result must not depend on their number.
    with threadpool_limits(1, "blas"):
        with progress("Finding the peak") as job:
            peak = find_peak(marginal, job.advance)
            density, steps = _Corrected(marginal, peak), principal_steps(peak.curvature)
            shift = steps @ (steps.T @ peak.tilt)
            proposal = Proposal.traced(peak.point.parameters + shift, steps, lambda values: density.at(values)[0])
        parameters, log_weights, latent, enough = [], [], [], False  # type: ignore[var-annotated]
        with progress("Drawing curves and fields", total=wanted) as job:
            while not enough and len(parameters) < _PATIENCE * wanted:
                for values, log_proposal in zip(*proposal.draw(_BATCH, rng), strict=True):
                    log_density, point = density.at(values)
                    parameters.append(values)
                    log_weights.append(log_density - log_proposal)
                    latent.append(density.latent(point, rng))
                weights, shape = smoothed(np.array(log_weights))
                job.done = effective = 1 / float(weights @ weights)
                # The shape of the tail of nearly equal weights is noise.
                steady = shape < MOST_PARETO_K or effective > len(weights) / 2
                enough = steady and effective >= wanted
    chosen = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(draws) + rng.random()) / draws)
    order = rng.permutation(draws)  # neighbours in `chosen` may be copies, and each takes another latent draw
    error = float(np.abs(shift / np.linalg.norm(steps, axis=1)).max())
    return LatentDraws(
        np.array(parameters)[chosen[order]],
        np.array([latent[chosen[i]][i % _SHARING] for i in order]),
        LaplaceDiagnostics(
            "laplace", 1.0, min(effective, float(draws)), pareto_k=shape, laplace_error=error, steady=bool(steady)
        ),
    )
