"""Draws of the demands, the shared terms and the picks of curves and weights, given an inspection.

Many independent chains run side by side. The continuous values move by Hamiltonian Monte Carlo. A pick, or the row of a
sample of demands, jumps; the continuous values then shift so as to keep the inspected blocks' scores, since a stronger
curve explains the same damage only under a larger demand or a weaker system.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesfrag.damage.inspection.likelihood import ROW, Likelihood, State
from bayesfrag.damage.sampler import Origin, origin_of
from bayesfrag.validation import Bools, Floats

# Floors on a block's own standard deviation, which keep the gradient finite under full dependence.
SOFTEST = 0.5  # at the start of the tempering
SOFT = 0.03  # at its end
_PATH = 1.3  # the length of a Hamiltonian trajectory, in whitened units
_MOST_LEAPS = 16  # leapfrog steps in one
_ACCEPTANCE = 0.75  # the rate that the step size is adapted to
_CHAINS_FOR_MASS = 8  # over which the mass matrix is averaged
_SHIFTED_AT_A_TIME = 2  # sets of curves' draws, in one sweep
_UNIFORM_SHARE = 0.4  # of the proposal of a pick; the rest follows the warm-up's visits
_VISITS_KEPT = 0.9  # the share of the earlier visits that still counts after a sweep
_MOST_SCORE = 12
_FAR_BELOW = 5  # interquartile ranges of the log density, each plus 1, by which a straggler is under the lower quartile
_MOST_FORCE = 20  # the gradient has no bound near a demand of zero. The Metropolis test corrects for clipping it


@dataclass(frozen=True, eq=False)
class _Geometry:
    """A normal approximation to the posterior of the latent values, around their mean, the `centre`.

    `whitening` is the inverse root of its precision. `to_shift` takes a change in the leading scores at the centre to
    the change in the latent values that would cause it.
    """

    whitening: Floats
    centre: Floats
    to_shift: Floats


class Chains:
    """The chains' state, which starts from the prior. Lowering `heat` from 1 to 0 tempers in the likelihood."""

    def __init__(self, likelihood: Likelihood, count: int, rng: np.random.Generator) -> None:
        self._likelihood = likelihood
        self._rng = rng
        self._count = count
        picks = {origin: rng.integers(size, size=count) for origin, size in likelihood.choices.items()}
        self.state = State(rng.standard_normal((count, likelihood.size)), picks)
        self.evaluations = 0
        self._sweeps = 0
        self._step = 0.5
        self._visits = {origin: np.ones(size) / size for origin, size in likelihood.choices.items() if size > 1}
        whole = ROW, origin_of(likelihood.sampler.dependence)
        self._of_whole = [origin for origin in self._visits if origin in whole]
        self._of_curves = [origin for origin in self._visits if origin not in whole]
        self.set_heat(1.0)

    def set_heat(self, heat: float) -> None:
        """At 1, all that was seen counts as one block. At 0 the target is the posterior, with no softening."""
        self._power = float(self._likelihood.seen.count.sum()) ** -heat
        self._softness = SOFT * (SOFTEST / SOFT) ** heat
        self._is_exact = heat == 0
        self.log_chances = self._log_chances(self.state)

    def _log_chances(self, state: State) -> Floats:
        self.evaluations += 1
        scores = self._likelihood.scores(state)
        if self._is_exact:
            return self._likelihood.log_chances(scores)
        return self._likelihood.log_chances(scores, self._softness)

    def _gain(self, latent: Floats, log_chances: Floats) -> Floats:
        """How far the log target of a proposal lies above the present one."""
        of_prior = (self.state.latent**2 - latent**2).sum(axis=1) / 2
        return of_prior + self._power * ((log_chances - self.log_chances) @ self._likelihood.seen.count)

    def _accepts(self, gain: Floats) -> Bools:
        """The Metropolis test. Minus an exponential number is the log of a uniform one."""
        return -self._rng.exponential(size=gain.shape) < gain

    def _take(self, is_taken: Bools, state: State, log_chances: Floats) -> None:
        picks = {origin: np.where(is_taken, state.picks[origin], old) for origin, old in self.state.picks.items()}
        self.state = State(np.where(is_taken[:, None], state.latent, self.state.latent), picks)
        self.log_chances = np.where(is_taken[:, None], log_chances, self.log_chances)

    def replace(self, is_lost: Bools) -> None:
        """Start these chains again from copies of others."""
        source = np.where(is_lost, self._rng.choice(np.flatnonzero(~is_lost), self._count), np.arange(self._count))
        self.state = State(self.state.latent[source], {origin: x[source] for origin, x in self.state.picks.items()})
        self.log_chances = self.log_chances[source]

    def stragglers(self) -> Bools:
        """The chains whose density is far under the others', as where a demand began at zero and so tells nothing."""
        log_density = self.log_chances @ self._likelihood.seen.count - (self.state.latent**2).sum(axis=1) / 2
        low, high = np.quantile(log_density, [0.25, 0.75])
        return log_density < low - _FAR_BELOW * (high - low + 1)

    def fit_geometry(self) -> None:
        """The Gauss-Newton precision, averaged over the chains."""
        likelihood = self._likelihood
        state = self.state
        curvature = self._power * likelihood.curvatures(state, self._softness).mean(axis=0)[:, None]
        precision = np.eye(likelihood.size)
        pull = np.zeros((len(curvature), likelihood.size))
        for chain in self._rng.integers(self._count, size=(_CHAINS_FOR_MASS, 1)):
            picks = {origin: draws[chain] for origin, draws in state.picks.items()}
            [jacobian] = likelihood.jacobians(State(state.latent[chain], picks))
            precision += jacobian.T @ (curvature * jacobian) / _CHAINS_FOR_MASS
            pull += curvature * jacobian / _CHAINS_FOR_MASS
        whitening = linalg.inv(np.linalg.cholesky(precision)) if likelihood.size else precision
        self._geometry = _Geometry(whitening, state.latent.mean(axis=0), pull @ whitening.T @ whitening)

    def _hamiltonian_move(self) -> float:
        """One trajectory of Hamiltonian Monte Carlo in each chain. The result is the share that was accepted."""
        whitening = self._geometry.whitening
        latent, picks = self.state

        def force(latent: Floats) -> tuple[Floats, Floats]:
            self.evaluations += 2
            slopes, log_chances = self._likelihood.gradient(State(latent, picks), self._softness)
            return ((self._power * slopes - latent) @ whitening.T).clip(-_MOST_FORCE, _MOST_FORCE), log_chances

        step = self._step * self._rng.uniform(0.5, 1.3, (self._count, 1))
        first_momentum = self._rng.standard_normal(latent.shape)
        momentum = first_momentum
        gradient, log_chances = force(latent)
        for _ in range(min(int(np.ceil(_PATH / self._step)), _MOST_LEAPS)):
            momentum = momentum + step / 2 * gradient
            latent = (latent + step * momentum @ whitening).clip(-1e2, 1e2)
            gradient, log_chances = force(latent)
            momentum = momentum + step / 2 * gradient
        if self._is_exact and self._likelihood.sampler.loads[..., -1].min() < self._softness:
            log_chances = self._log_chances(State(latent, picks))  # the test needs them without the floor
        kinetic_energy_lost = (first_momentum**2 - momentum**2).sum(axis=1) / 2
        is_taken = self._accepts(self._gain(latent, log_chances) + kinetic_energy_lost)
        self._take(is_taken, State(latent, picks), log_chances)
        return float(is_taken.mean())

    def _proposed(self, origin: Origin) -> tuple[np.ndarray, Floats]:
        """New picks, and the log of the Hastings ratio: q(present pick) / q(new pick)."""
        visits = self._visits[origin]
        chance = _UNIFORM_SHARE / len(visits) + (1 - _UNIFORM_SHARE) * visits / visits.sum()
        new = self._rng.choice(len(chance), self._count, p=chance)
        return new, np.log(chance[self.state.picks[origin]] / chance[new])

    def _jump_curves(self) -> None:
        """All sets of curves at once. Given the latent values, each bears only on its own entries."""
        likelihood = self._likelihood
        latent, picks = self.state
        proposals = {origin: self._proposed(origin) for origin in self._of_curves}
        log_chances = self._log_chances(State(latent, picks | {origin: new for origin, (new, _) in proposals.items()}))
        gains = self._power * (log_chances - self.log_chances) * likelihood.seen.count
        for origin, (new, log_ratio) in proposals.items():
            its = np.flatnonzero([each == origin for each in likelihood.origin_of_entry])
            is_taken = self._accepts(gains[:, its].sum(axis=1) + log_ratio)
            picks = picks | {origin: np.where(is_taken, new, picks[origin])}
            self.log_chances[np.ix_(is_taken, its)] = log_chances[np.ix_(is_taken, its)]
        self.state = State(latent, picks)

    def _jump_and_shift(self, origin: Origin) -> None:
        """Propose new picks from one origin, with the shift of the latent values that keeps the inspected scores.

        The shift depends on the picks alone, so the move is reversible and its Jacobian is 1.
        """
        likelihood = self._likelihood
        new, log_ratio = self._proposed(origin)
        picks = self.state.picks | {origin: new}
        centre = np.tile(self._geometry.centre, (self._count, 1))
        before, after = (
            likelihood.leading_score(likelihood.scores(State(centre, each))).clip(-_MOST_SCORE, _MOST_SCORE)
            for each in (self.state.picks, picks)
        )
        state = State(self.state.latent - (after - before) @ self._geometry.to_shift, picks)
        log_chances = self._log_chances(state)
        self._take(self._accepts(self._gain(state.latent, log_chances) + log_ratio), state, log_chances)

    def sweep(self, *, adapt: bool = False) -> None:
        """Move everything once. With `adapt`, the step and the picks' proposals learn from it."""
        if self._likelihood.size:
            accepted = self._hamiltonian_move()
            self._step = min(self._step * np.exp(adapt * (accepted - _ACCEPTANCE)), 1.0)
        shifted = list(self._of_whole)
        if self._of_curves:
            for _ in range(2):
                self._jump_curves()
            if self._likelihood.size:  # with no latent values, there is nothing to shift
                turns = _SHIFTED_AT_A_TIME * self._sweeps + np.arange(_SHIFTED_AT_A_TIME)
                shifted += [self._of_curves[turn % len(self._of_curves)] for turn in turns]
        for origin in shifted:
            self._jump_and_shift(origin)
        self._sweeps += 1
        if adapt:
            for origin, visits in self._visits.items():
                latest = np.bincount(self.state.picks[origin], minlength=len(visits))
                self._visits[origin] = _VISITS_KEPT * visits + latest
