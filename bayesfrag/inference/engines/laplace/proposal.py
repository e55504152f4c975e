"""The peak of the parameters' density, and a distribution close to that density from which to draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from bayesfrag.inference.engines.laplace.marginal import Marginal, Point, Slope
from bayesfrag.validation import Floats

_EXACT = 1e-9  # the tolerance on the latent mode where gradients are differenced
_NUDGE = 2e-3
_LONGEST_STEP = 1.0
_ROUNDS = 6
_STEPS = 60
_REACH = (1.0, 3.0, 4.5, 7.0, 11.0, 17.0, 26.0)  # in standard deviations
_WIDENING = 1.04
_GRID = 600


@dataclass(frozen=True, eq=False)
class Peak:
    """A point with the `curvature` of the log density, and the derivatives of the latent mode and of the next term."""

    point: Point
    slope: Slope
    curvature: Floats
    drift: Floats  # (latent, parameter)
    tilt: Floats

    def guess(self, parameters: Floats) -> Floats:
        """Where the latent mode of other parameters is likely to be."""
        return self.point.mode + self.drift @ np.clip(parameters - self.point.parameters, -1, 1)


def _measured(marginal: Marginal, point: Point, slope: Slope, tick: Callable[[], None]) -> Peak:
    gradients = []
    modes = []
    terms = []
    for nudge in _NUDGE * np.eye(len(point.parameters)):
        near = marginal.at(point.parameters + nudge, point.mode, point.factor, tolerance=_EXACT)
        there = marginal.slope(near)
        gradients.append(there.gradient - slope.gradient)
        modes.append(near.mode + near.step - point.mode - point.step)
        terms.append(there.next_term - slope.next_term)
        tick()
    second = np.array(gradients) / _NUDGE
    sizes, axes = np.linalg.eigh((second + second.T) / 2)
    curvature = (axes * np.maximum(np.abs(sizes), 0.05)) @ axes.T  # far from the peak it may bend the wrong way
    return Peak(point, slope, curvature, np.array(modes).T / _NUDGE, np.array(terms) / _NUDGE)


def _climbed(marginal: Marginal, start: Peak, tick: Callable[[], None]) -> tuple[Point, Slope]:
    """Quasi-Newton steps from a measured curvature, which SciPy's BFGS rule updates.

    The steps are short, as the search for each latent mode starts from the last one.
    """
    from scipy.optimize import BFGS

    bfgs = BFGS(init_scale=(start.curvature + start.curvature.T) / 2)
    bfgs.initialize(len(start.curvature), "hess")
    point = start.point
    slope = start.slope
    curvature = start.curvature
    for _ in range(_STEPS):
        step = np.linalg.solve(curvature, slope.gradient)
        if step @ slope.gradient < 1e-3:
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(20):
            moved = marginal.at(point.parameters + step, point.mode, point.factor, tolerance=_EXACT)
            if moved.log_density > point.log_density:
                break
            step /= 2
        else:
            break
        there = marginal.slope(moved)
        bfgs.update(step, slope.gradient - there.gradient)
        curvature = bfgs.get_matrix()
        point = moved
        slope = there
        tick()
    return point, slope


def find_peak(marginal: Marginal, tick: Callable[[], None]) -> Peak:
    """The most probable parameters. Only the integral has such a peak: jointly, the latent values would overfit."""
    point = marginal.at(marginal.model.start, np.zeros(marginal.size), tolerance=_EXACT)
    peak = _measured(marginal, point, marginal.slope(point), tick)
    for _ in range(_ROUNDS):
        peak = _measured(marginal, *_climbed(marginal, peak, tick), tick)
        if peak.slope.gradient @ np.linalg.solve(peak.curvature, peak.slope.gradient) < 0.05:
            break
    return peak


def principal_steps(curvature: Floats) -> Floats:
    """Columns of one standard deviation each, independent under the normal approximation.

    The least certain parameters, which are the least normal, come first and so each have an axis to themselves.
    """
    covariance = np.linalg.inv(curvature)
    order = np.argsort(-covariance.diagonal(), kind="stable")
    return linalg.cholesky(covariance[np.ix_(order, order)], lower=True)[np.argsort(order)]


def _side(drop: Callable[[float], float]) -> tuple[Floats, Floats]:
    """Distances along half an axis, out to where nothing is left, and the normal scores of the same density."""

    def score(distance: float) -> float:
        return float(np.sqrt(2 * np.clip(drop(distance), 1e-4, 50)))

    found = {0.0: 0.0, 2.0: score(2.0)}
    for distance in _REACH if abs(found[2.0] - 2) > 0.12 else ():
        if distance < 2 or max(found.values()) < 3.7:
            found[distance] = score(distance)
    distances, scores = np.array(sorted(found.items())).T
    scores = np.maximum.accumulate(scores)
    rate = max((scores[-1] - scores[-2]) / (distances[-1] - distances[-2]), 0.1)
    return np.append(distances, distances[-1] + 4 / rate), np.append(scores, scores[-1] + 4)


def _normal_scores(shares: Floats) -> Floats:
    return special.ndtri(np.clip(shares, 1e-4, 1 - 1e-4))


@dataclass(frozen=True, eq=False)
class Proposal:
    """Independent along the columns of `steps`, each with the density that was found on that line from the `centre`."""

    centre: Floats
    steps: Floats
    edges: Floats  # (axis, grid)
    cumulative: Floats

    @classmethod
    def traced(cls, centre: Floats, steps: Floats, log_density: Callable[[Floats], float]) -> "Proposal":
        """Follow each axis both ways: at one point where it looks normal, and otherwise at several."""
        top = log_density(centre)
        edges = []
        cumulative = []
        for step in steps.T:
            (left, low), (right, high) = (
                _side(lambda distance, way=way: top - log_density(centre + distance * way))  # type: ignore[misc]
                for way in (-step, step)
            )
            distances = np.append(-left[:0:-1], right)
            scores = np.append(-low[:0:-1], high)
            grid = np.linspace(distances[0], distances[-1], _GRID)
            mass = np.exp(-((np.interp((grid[1:] + grid[:-1]) / 2, distances, scores) / _WIDENING) ** 2) / 2) + 1e-12
            edges.append(grid)
            cumulative.append(np.append(0, np.cumsum(mass)) / mass.sum())
        return cls(centre, steps, np.array(edges), np.array(cumulative))

    def retuned(self, parameters: Floats, log_weights: Floats) -> "Proposal":
        """Each axis moved and stretched by what draws' log weights say, which the line through the centre missed.

        A regression on the axes' normal scores and their squares is far less noisy than weighted moments would be.
        """
        kept = log_weights > np.quantile(log_weights, 0.02, method="lower")
        along = np.linalg.solve(self.steps, (parameters[kept] - self.centre).T)
        scores = _normal_scores(np.array(list(map(np.interp, along, self.edges, self.cumulative))))
        terms = np.vstack([scores, scores**2, np.ones(kept.sum())]).T
        linear, square = np.linalg.lstsq(terms, log_weights[kept])[0][:-1].reshape(2, -1, 1)
        grid = _normal_scores((self.cumulative[:, 1:] + self.cumulative[:, :-1]) / 2)
        mass = np.diff(self.cumulative) * np.exp(linear * grid + np.clip(square + 0.02, -0.1, 0.2) * grid**2)
        cumulative = np.cumsum(mass / mass.sum(axis=1, keepdims=True) + 1e-14, axis=1)
        return replace(self, cumulative=np.pad(cumulative / cumulative[:, -1:], ((0, 0), (1, 0))))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Parameters (draw, parameter), and their log density up to a constant."""
        along = []
        log_density = np.zeros(size)
        for edges, cumulative in zip(self.edges, self.cumulative, strict=True):
            uniform = (rng.permutation(size) + rng.random(size)) / size
            along.append(np.interp(uniform, cumulative, edges))
            log_density += np.log(np.diff(cumulative)[np.searchsorted(cumulative[1:-1], uniform)])
        return self.centre + (self.steps @ np.array(along)).T, log_density
