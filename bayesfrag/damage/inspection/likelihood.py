"""The chance of what was seen, given the demands, the shared terms and the draws of curves and weights.

Given those, blocks are independent. One whose normal scores against its limit state and the next are a and b has the
chance share x (Phi(a) - Phi(b)), and Phi(b) more if its entry is open. Every array has a row for each chain.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from bayesfrag.capacity.families import LOG_ROOT_2PI, normal_interval
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.inspection.records import Seen
from bayesfrag.damage.sampler import Origin, Picks, Sampler, origin_of
from bayesfrag.validation import Floats, Ints

ROW: Origin = ("the row of the demands", 0)  # stands among the picks for the row of a sample
_FAR = 40.0  # stands for an infinite score
_NO_CHANCE = -1e25  # stands for the log of a probability of zero
_LEAST_OWN = 1e-9  # the floor on a block's own standard deviation, which scores are divided by
_NUDGE = 1e-5  # the step of finite differences


class State(NamedTuple):
    """`latent` has the standard normals of the demands that matter, and then of the shared terms that do."""

    latent: Floats
    picks: Picks


class EntryScores(NamedTuple):
    """Each entry's a and b times its blocks' `own` standard deviation, and the `share` of its limit state."""

    upper: Floats
    lower: Floats
    own: Floats
    share: Floats


def envelope(curve: Fragility, readings: Floats, draws: Ints) -> Floats:
    """The score of reaching each limit state or a higher one, as (chain, reading, limit state)."""
    with np.errstate(divide="ignore"):
        scores = curve.scores(readings, draws[:, None]).clip(-_FAR, _FAR)
    for column in reversed(range(curve.n_limit_states - 1)):
        np.maximum(scores[..., column], scores[..., column + 1], out=scores[..., column])
    return scores


def _one_hot(index: Ints, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(index)), index, np.arange(len(index) + 1)), (len(index), size))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """That of an inspection, under a sampler's building and dependence."""

    seen: Seen
    sampler: Sampler
    demands: Demands

    @cached_property
    def _type(self) -> Ints:
        return self.sampler.exposure.type_of_group[self.seen.group]

    @cached_property
    def _reading(self) -> Ints:
        return self.sampler.exposure.reading_of_group[self.seen.group]

    @cached_property
    def _curves(self) -> list[Fragility]:
        return list(self.sampler.exposure.fragilities.values())

    @cached_property
    def origin_of_entry(self) -> list[Origin]:
        """The set of draws that each entry's curves come from."""
        return [origin_of(self._curves[number]) for number in self._type]

    @cached_property
    def choices(self) -> dict[Origin, int]:
        """The sets of draws that bear on what was seen, and a sample's rows; each with the number to choose from."""
        origins = [*self.origin_of_entry, origin_of(self.sampler.dependence)]
        rows = {ROW: len(self.demands.values)} if self.demands.spread is None else {}
        return {(name, n_draws): n_draws for name, n_draws in origins} | rows

    @cached_property
    def _inputs(self) -> dict[int, set[int]]:
        """The demands that each inspected reading is worked out from."""
        exposure = self.sampler.exposure
        inputs = [set(columns) for columns in exposure.columns.tolist()]
        for reading, formula in exposure.formulas:
            inputs[reading] = set().union(*(inputs[each] for each in formula.inputs))
        return {reading: inputs[reading] for reading in np.unique(self._reading).tolist()}

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns that span those of the demands' independent normals which the inspection tells of."""
        size = len(self.demands.channels)
        if self.demands.spread is None:
            return np.zeros((size, 0))
        inspected_demands = sorted(set().union(*self._inputs.values()))
        return linalg.orth(self.demands._scores(np.eye(size))[:, inspected_demands], rcond=1e-6)

    @cached_property
    def _to_scores(self) -> Floats:
        return self.demands._scores(self.basis.T)

    @cached_property
    def terms(self) -> Ints:
        """The numbers of the shared terms that some inspected block has."""
        has_weight = self.sampler.loads[:, :, :-1].max(axis=0)[self._type] > 0
        return np.unique(self.sampler.members[self.seen.group][has_weight])

    @property
    def size(self) -> int:
        """The number of latent values."""
        return self.basis.shape[1] + len(self.terms)

    @cached_property
    def _term_of_level(self) -> Ints:
        """Each entry's term at each level, among `terms`. A level in which it has no weight may point at any."""
        by_level = np.searchsorted(self.terms[:-1], self.sampler.members[self.seen.group]).T
        return by_level if len(self.terms) else by_level[:0]  # with no terms, there are no levels to loop over

    @cached_property
    def _columns(self) -> tuple[list[tuple[int, Ints]], Ints, Ints]:
        """The readings of each inspected type; and each entry's two columns among all their scores, side by side.

        The last two columns stand for a limit state that is always reached, and one that never is.
        """
        types = []
        upper = np.full(len(self.seen), -2)
        lower = np.full(len(self.seen), -1)
        start = 0
        for number in np.unique(self._type).tolist():
            its = np.flatnonzero(self._type == number)
            states = self._curves[number].n_limit_states
            readings, position = np.unique(self._reading[its], return_inverse=True)
            state = self.seen.limit_state[its]
            upper[its] = np.where(state > 0, start + position * states + state - 1, -2)
            lower[its] = np.where(state < states, start + position * states + state, -1)
            types.append((number, readings))
            start += len(readings) * states
        return types, upper, lower

    @cached_property
    def _partial_shares(self) -> dict[int, Floats]:
        """For each entry that has only some damage states of its limit state, draws of their share."""
        ranges = {entry: self.seen.share_range(entry) for entry in range(len(self.seen))}
        return {entry: high - low for entry, (low, high) in ranges.items() if (high - low < 1 - 1e-9).any()}

    def _readings(self, state: State, nudge: Floats | float = 0.0) -> Floats:
        if self.demands.spread is None:
            return self.sampler.exposure.readings(self.demands.values[state.picks[ROW]])
        scores = state.latent[:, : self.basis.shape[1]] @ self._to_scores
        return self.sampler.exposure.readings(self.demands._at_scores(scores + nudge))

    def _curve_scores(self, readings: Floats, picks: Picks) -> tuple[Floats, Floats]:
        types, upper, lower = self._columns
        parts = []
        for number, its_readings in types:
            curve = self._curves[number]
            by_state = envelope(curve, readings[:, its_readings], picks[origin_of(curve)])
            parts.append(by_state.reshape(len(readings), -1))
        scores = np.hstack([*parts, np.full((len(readings), 2), [1e3 * _FAR, -1e3 * _FAR])])
        return scores[:, upper], scores[:, lower]

    def _loads(self, picks: Picks) -> Floats:
        """sqrt(weight) as (level, chain, entry). One row serves all chains where the weights have no draws."""
        loads = self.sampler.loads
        drawn = loads[picks[origin_of(self.sampler.dependence)]] if len(loads) > 1 else loads
        return np.moveaxis(drawn, -1, 0)[..., self._type]

    def scores(self, state: State) -> EntryScores:
        """How far each entry's demand lies above its limit state and the next, less what its blocks share."""
        upper, lower = self._curve_scores(self._readings(state), state.picks)
        loads = self._loads(state.picks)
        terms = state.latent[:, self.basis.shape[1] :]
        shared = sum(load * terms[:, term] for load, term in zip(loads, self._term_of_level, strict=False))
        share = np.ones(upper.shape if self._partial_shares else (1, len(self.seen)))
        for entry, draws in self._partial_shares.items():
            share[:, entry] = draws[state.picks[self.origin_of_entry[entry]] % len(draws)]
        return EntryScores(upper - shared, lower - shared, loads[-1], share)

    def log_chances(self, scores: EntryScores, least_own: float = _LEAST_OWN) -> Floats:
        """The log likelihood of one block of each entry.

        Under full dependence it is a step function. A floor of `least_own` on the blocks' own standard deviation
        smooths the steps.
        """
        own = np.maximum(scores.own, least_own)
        is_open = self.seen.is_open > 0
        logs = normal_interval(scores.lower / own, scores.upper / own) + np.log(scores.share)
        logs[:, is_open] = np.logaddexp(logs[:, is_open], special.log_ndtr((scores.lower / own)[:, is_open]))
        return np.fmax(logs, _NO_CHANCE)

    def _slopes(self, scores: EntryScores, least_own: float) -> tuple[Floats, Floats, Floats]:
        """The log likelihood's slopes in `scores.upper` and `scores.lower`, and the log chances."""
        own = np.maximum(scores.own, least_own)
        logs = self.log_chances(scores, least_own)
        at_upper, at_lower = (
            np.exp((-((end / own) ** 2) / 2 - LOG_ROOT_2PI - logs).clip(-100, 10)) * (self.seen.count / own)
            for end in (scores.upper, scores.lower)
        )
        return scores.share * at_upper, (self.seen.is_open - scores.share) * at_lower, logs

    @cached_property
    def _nudges(self) -> list[tuple[Floats, sparse.csr_array]]:
        """Sets of demands that one finite difference can step at once, because no reading depends on two of a set.

        They come from a greedy colouring. Each is the step of every demand, and a matrix (reading, demand) that marks
        the demand of the set that each reading depends on.
        """
        size = len(self.demands.channels)
        n_readings = len(self.sampler.exposure.columns)
        rivals: dict[int, set[int]] = {}
        for inputs in self._inputs.values():
            for demand in inputs:
                rivals.setdefault(demand, set()).update(inputs)
        number_of: dict[int, int] = {}
        for demand, others in rivals.items():
            number_of[demand] = min(set(range(len(others))) - {number_of.get(other) for other in others})
        sets = []
        for number in set(number_of.values()):
            pairs = [(reading, x) for reading, its in self._inputs.items() for x in its if number_of[x] == number]
            of_reading = sparse.csr_array((np.ones(len(pairs)), np.transpose(pairs)), (n_readings, size))
            sets.append((_NUDGE * (of_reading.sum(axis=0) > 0), of_reading))
        return sets

    def _by_demands(self, state: State) -> tuple[Floats, Floats, list[Floats]]:
        """The slopes of both scores in the log reading, and of each log reading in each set of `_nudges`."""
        readings = self._readings(state)
        upper, lower = self._curve_scores(readings, state.picks)
        nudged_upper, nudged_lower = self._curve_scores(readings * np.exp(_NUDGE), state.picks)
        ratios = (self._readings(state, nudge) / readings for nudge, _ in self._nudges)
        by_nudge = [np.nan_to_num(np.log(ratio), posinf=0, neginf=0) / _NUDGE for ratio in ratios]
        return (nudged_upper - upper) / _NUDGE, (nudged_lower - lower) / _NUDGE, by_nudge

    @cached_property
    def _sum_by_reading(self) -> sparse.csr_array:
        """The matrix that adds entries up by reading."""
        return _one_hot(self._reading, len(self.sampler.exposure.columns))

    @cached_property
    def _sums_by_term(self) -> list[sparse.csr_array]:
        """For each level, the matrix that adds entries up by their term."""
        return [_one_hot(term, len(self.terms)) for term in self._term_of_level]

    def gradient(self, state: State, least_own: float) -> tuple[Floats, Floats]:
        """The log likelihood's slopes in the latent values, and the log chances."""
        by_upper, by_lower, logs = self._slopes(self.scores(state), least_own)
        slopes = np.zeros(state.latent.shape)
        demands = self.basis.shape[1]
        for load, by_term in zip(self._loads(state.picks), self._sums_by_term, strict=False):
            slopes[:, demands:] -= (load * (by_upper + by_lower)) @ by_term
        if demands:
            of_upper, of_lower, by_nudge = self._by_demands(state)
            by_reading = (by_upper * of_upper + by_lower * of_lower) @ self._sum_by_reading
            by_score = sum(
                (by_reading * x) @ of_reading for x, (_, of_reading) in zip(by_nudge, self._nudges, strict=True)
            )
            slopes[:, :demands] = by_score @ self._to_scores.T
        return slopes, logs

    def leading_score(self, scores: EntryScores) -> Floats:
        """Each entry's score against its own limit state or, for the undamaged, against the first."""
        return np.where(self.seen.limit_state > 0, scores.upper, scores.lower)

    def curvatures(self, state: State, least_own: float) -> Floats:
        """Minus the log likelihood's second derivative in each entry's scores, as both move together."""
        scores = self.scores(state)
        by_upper, by_lower, _ = self._slopes(scores, least_own)
        variance = np.maximum(scores.own, least_own) ** 2
        count = self.seen.count
        bend = (by_upper + by_lower) ** 2 / count + (scores.upper * by_upper + scores.lower * by_lower) / variance
        return bend.clip(0, count / variance)

    def jacobians(self, state: State) -> list[Floats]:
        """For each chain, the slopes of the leading scores in the latent values, as (entry, latent value)."""
        chains = len(state.latent)
        demands = self.basis.shape[1]
        jacobians = np.zeros((chains, len(self.seen), self.size))
        for load, term in zip(self._loads(state.picks), self._term_of_level, strict=False):
            jacobians[:, np.arange(len(term)), demands + term] -= load
        if demands:
            of_upper, of_lower, by_nudge = self._by_demands(state)
            by_reading = np.where(self.seen.limit_state > 0, of_upper, of_lower)
            for slope, (_, of_reading) in zip(by_nudge, self._nudges, strict=True):
                by_latent = (of_reading @ self._to_scores.T)[self._reading]
                jacobians[..., :demands] += (by_reading * slope[:, self._reading])[..., None] * by_latent
        return list(jacobians)
