"""The mean result as a function of the uncertain inputs, by regression on the runs of one simulation.

The function is a sum over sets of joint draws. Each set's term is fitted to the part of the result that could depend
on it, which leaves out most of the Monte Carlo noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesfrag.errors import InputError
from bayesfrag.risk.decisions.outcome import Outcome
from bayesfrag.risk.decisions.sources import Source, known_effects, sources_of, whitened
from bayesfrag.validation import Floats, Ints

_RUNS_PER_FEATURE = 8
FEWEST_RUNS = 30
_NEEDED = 0.01  # further features are kept if chance alone would help as much this rarely


def _regress(features: Floats, responses: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Least squares of each response, with an intercept: the slopes, and their covariance under uneven noise (HC3)."""
    design = np.column_stack([np.ones(len(features)), features])
    solver = np.linalg.pinv(design)
    leverage = np.einsum("ij,ji->i", design, solver)
    for values in responses:
        slopes = solver @ values
        spread = solver * ((values - design @ slopes) / np.maximum(1 - leverage, 1e-3))
        yield slopes[1:], (spread @ spread.T)[1:, 1:]


def _bases(source: Source) -> list[Floats]:
    """The source's features, each batch made orthonormal and free of those before it."""
    bases: list[Floats] = []
    for batch in source.features:
        rest = whitened(batch)
        for earlier in bases:
            rest = rest - earlier @ (earlier.T @ rest) / len(rest)
        left, sizes, _ = np.linalg.svd(rest, full_matrices=False) if rest.size else (rest, np.empty(0), None)
        bases.append(left[:, sizes > 1e-2 * np.sqrt(len(rest))] * np.sqrt(len(rest)))
    return [basis for basis in bases if basis.size]


@dataclass(frozen=True, eq=False)
class SurrogateTerm:
    """The effect of one set of joint draws: `basis` (draw, feature) times `slopes`. `owner` numbers each's source."""

    sources: tuple[Source, ...]
    basis: Floats
    owner: Ints
    slopes: Floats
    covariance: Floats

    @classmethod
    def fitted(cls, sources: list[Source], values: Floats) -> "SurrogateTerm":
        """Start from each source's first features, and add further ones as far as the runs call for them."""
        picks = sources[0].picks
        bases = [_bases(source) for source in sources]
        used = [min(1, len(own)) for own in bases]

        def fit(used: list[int]) -> "SurrogateTerm":
            kept = [(i, basis) for i, own in enumerate(bases) for basis in own[: used[i]]]
            basis = np.hstack([np.empty((sources[0].draws.n_draws, 0)), *(basis for _, basis in kept)])
            owner = np.array([i for i, basis in kept for _ in basis.T], dtype=np.int64)
            return cls(tuple(sources), basis, owner, *next(_regress(basis[picks], values[None])))

        best = fit(used)
        for i, own in enumerate(bases):
            for more in range(used[i] + 1, len(own) + 1):
                trial = fit([*used[:i], more, *used[i + 1 :]])
                added = np.flatnonzero(trial.owner == i)[(best.owner == i).sum() :]
                if len(trial.slopes) * _RUNS_PER_FEATURE <= len(values) and trial._matter(added):
                    best = trial
                    used[i] = more
        return best

    @classmethod
    def known(cls, source: Source, chances: Floats, stakes: Floats) -> "SurrogateTerm":
        """From what `known_effect` gives."""
        owner = np.zeros(chances.shape[1], dtype=np.int64)
        covariance = np.atleast_2d(np.cov(stakes.T)) / len(stakes)
        return cls((source,), chances - chances.mean(axis=0), owner, stakes.mean(axis=0), covariance)

    def refitted(self, responses: Floats) -> list["SurrogateTerm"]:
        """The same features, fitted to each of other values (response, run)."""
        fits = _regress(self.basis[self.sources[0].picks], responses)
        return [replace(self, slopes=slopes, covariance=covariance) for slopes, covariance in fits]

    @property
    def by_run(self) -> Floats:
        """By how much each run's draw moves the mean result."""
        return (self.basis @ self.slopes)[self.sources[0].picks]

    def _matter(self, features: Ints) -> bool:
        slopes = self.slopes[features]
        covariance = self.covariance[np.ix_(features, features)]
        return bool(special.chdtrc(len(features), slopes @ np.linalg.pinv(covariance) @ slopes) < _NEEDED)

    @cached_property
    def _gram(self) -> Floats:
        return self.basis.T @ self.basis / len(self.basis)

    def _quadratic(self, matrix: Floats) -> tuple[float, float]:
        """slopes' x matrix x slopes, less what the slopes' own noise adds to it; and its standard error."""
        b = self.slopes
        product = matrix @ self.covariance
        noise = np.trace(product @ product)
        return float(b @ matrix @ b - np.trace(product)), float(
            np.sqrt(max(4 * b @ product @ matrix @ b - 2 * noise, 2 * noise, 0))
        )

    @cached_property
    def variance(self) -> tuple[float, float]:
        """The variance of the result due to this set, and its Monte Carlo error."""
        value, error = self._quadratic(self._gram)
        return max(value, 0.0), error

    def part(self, source: int) -> tuple[float, float]:
        """One source's part of `variance`: the covariance of its own effect with the set's."""
        rows = self._gram * (self.owner == source)[:, None]
        value, error = self._quadratic((rows + rows.T) / 2)
        return value if self.variance[0] else 0.0, error

    @cached_property
    def effect(self) -> Floats:
        """By how much each draw moves the mean result, scaled so that its variance holds no noise."""
        effect = self.basis @ self.slopes
        return effect * np.sqrt(self.variance[0] / effect.var()) if self.variance[0] else np.zeros(len(effect))


def _terms(outcome: Outcome, sources: list[Source], rates: Floats, left: Floats) -> list[SurrogateTerm]:
    """One set's term under each of `rates` (row, intensity). `left` (row, run) is what earlier terms leave."""
    if len(sources) == 1 and (known := known_effects(outcome, sources[0], rates)):
        chances, stakes = known
        return [SurrogateTerm.known(sources[0], chances, own) for own in stakes]
    values = left
    if all(source.is_component for source in sources):
        names = [name for source in sources for name in source.names]
        if outcome._is_rare:
            owed = outcome._expected.owed_to(names)
        else:
            owed = np.array([scenario.owed_to(names) for scenario in outcome.scenarios])
        values = (rates @ owed).reshape(len(rates), *outcome.runs.shape).mean(axis=2)
    first = SurrogateTerm.fitted(sources, values[0])
    return [first, *first.refitted(values[1:])] if len(rates) > 1 else [first]


def _hazard_variance(outcome: Outcome) -> tuple[float, float]:
    """The variance of the result over the branches of the hazard, and its Monte Carlo error."""
    rates, probabilities = outcome._branches
    departures = (rates - outcome.weights) @ outcome._best_values
    means = departures.mean(axis=1)
    # To first order, the variance is twice the mean of one value per realization, less a constant.
    variance, error = outcome._estimate((probabilities * means) @ departures, by_closed_forms=False)
    return variance, 2 * error


def _missed(left: Floats, runs: Floats, probabilities: Floats) -> tuple[float, float]:
    """The variance that the terms leave of the runs' means (branch, run), less that of chance; and its error.

    That can be told only with repeats. It counts as zero unless it stands clear of its error.
    """
    if runs.shape[2] == 1:
        return 0.0, 0.0
    squares = (left - left.mean(axis=1, keepdims=True)) ** 2
    missed = probabilities @ (squares - runs.var(axis=2, ddof=1) / runs.shape[2])
    value = float(missed.mean())
    error = float(missed.std(ddof=1) / np.sqrt(len(missed)))
    is_clear = value > 2 * error and value > 1e-9 * runs.mean(axis=2).var()
    return value if is_clear else 0.0, error


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A term for each set of joint draws, under the mean hazard. Each variance comes with its Monte Carlo error.

    `hazard` is the variance due to the branches of the hazard, if it has any. `interactions` is what the sum of all
    those misses: a curve matters more on a high branch, and curves may act other than as a sum.
    """

    terms: tuple[SurrogateTerm, ...]
    interactions: tuple[float, float] | None
    hazard: tuple[float, float] | None = None
    unseen: float = 0.0  # the error of interactions that were too small to be told from zero

    @classmethod
    def of(cls, outcome: Outcome) -> "Surrogate":
        """Fit to an outcome's runs."""
        outcome.check_common_draws()
        sets: dict[str, list[Source]] = {}
        for source in sources_of(outcome):
            sets.setdefault(source.draws.origin, []).append(source)
        branch_rates, probabilities = outcome._branches
        hazard = _hazard_variance(outcome) if len(probabilities) > 1 else None
        if not sets and hazard:
            return cls((), None, hazard)
        _check_runs(outcome, has_sources=bool(sets))
        # The first row is the mean hazard, which is its own only branch if there are no others.
        rates = np.vstack([outcome.weights, branch_rates]) if hazard else branch_rates
        branches = slice(-len(probabilities), None)
        runs = (rates @ (outcome._expected.values if outcome._is_rare else outcome.values)).reshape(
            -1, *outcome.runs.shape
        )
        terms = []
        left = runs.mean(axis=2)
        with_hazard = 0.0
        errors = []
        # Components come first, so that the sets that bear on the whole result are fitted to what those leave of it.
        for sources in sorted(sets.values(), key=lambda sources: not all(s.is_component for s in sources)):
            by_row = _terms(outcome, sources, rates, left)
            terms.append(by_row[0])
            left = left - [term.by_run for term in by_row]
            over_branches = probabilities @ np.array([term.variance for term in by_row[branches]])
            excess, excess_error = over_branches - by_row[0].variance
            with_hazard += max(excess, 0.0)
            errors.append(excess_error)
        missed, missed_error = _missed(left[branches], runs[branches], probabilities)
        interactions = with_hazard + missed, float(np.linalg.norm([*errors, missed_error]))
        if not interactions[0]:
            return cls(tuple(terms), None, hazard, unseen=missed_error)
        return cls(tuple(terms), interactions, hazard)

    @property
    def parts(self) -> list[tuple[float, float]]:
        """Each term's variance, the hazard's and that of the interactions, as far as there are any."""
        return [*(term.variance for term in self.terms), *filter(None, (self.hazard, self.interactions))]

    @property
    def variance(self) -> float:
        """The variance of the mean result, due to all uncertain inputs."""
        return sum(variance for variance, _ in self.parts)


def _check_runs(outcome: Outcome, *, has_sources: bool) -> None:
    if not has_sources:
        raise InputError(
            "Every curve and weight is taken as known, so the result has no uncertainty to share out. Use fitted "
            "curves, or say what the stated ones are worth: building.with_worth(specimens)."
        )
    if (n_runs := len(outcome.runs)) < FEWEST_RUNS:
        raise InputError(f"There are {n_runs} runs, and {FEWEST_RUNS} are needed. Simulate with fewer repeats.")
