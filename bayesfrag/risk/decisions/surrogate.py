"""The mean result as a function of the uncertain inputs, by regression on the runs of one simulation.

The function is a sum over sets of joint draws. Each set's term is fitted to the part of the result that could depend
on it, which leaves out most of the Monte Carlo noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesfrag.damage.result import Estimate
from bayesfrag.errors import InputError
from bayesfrag.risk.decisions.outcome import Outcome
from bayesfrag.risk.decisions.sources import Source, known_effects, sources_of, whitened
from bayesfrag.validation import Floats, Ints

_RUNS_PER_FEATURE = 8
FEWEST_RUNS = 30
_SIGNIFICANCE = 0.01  # further features are kept if the Wald test of their slopes has a smaller p-value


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
    """The source's batches of features, each made orthonormal, and orthogonal to the batches before it."""
    bases: list[Floats] = []
    for batch in source.features:
        rest = whitened(batch)
        for earlier in bases:
            rest = rest - earlier @ (earlier.T @ rest) / len(rest)
        if rest.size:
            directions, singular_values, _ = np.linalg.svd(rest, full_matrices=False)
            bases.append(directions[:, singular_values > 1e-2 * np.sqrt(len(rest))] * np.sqrt(len(rest)))
        else:
            bases.append(rest)
    return [basis for basis in bases if basis.size]


@dataclass(frozen=True, eq=False)
class SurrogateTerm:
    """The effect of one set of joint draws on the mean result: `basis` (draw, feature) times `slopes`.

    `owner` is each feature's index in `sources`, and `covariance` the Monte Carlo covariance of the slopes.
    """

    sources: tuple[Source, ...]
    basis: Floats
    owner: Ints
    slopes: Floats
    covariance: Floats

    @classmethod
    def fitted(cls, sources: list[Source], values: Floats) -> "SurrogateTerm":
        """Forward selection: start from each source's first batch of features, and add those that are significant."""
        picks = sources[0].picks
        bases = [_bases(source) for source in sources]
        used = [min(1, len(own)) for own in bases]

        def fit(used: list[int]) -> "SurrogateTerm":
            kept = [(i, basis) for i, own in enumerate(bases) for basis in own[: used[i]]]
            basis = np.hstack([np.empty((sources[0].draws.n_draws, 0)), *(basis for _, basis in kept)])
            owner = np.array([i for i, basis in kept for _ in basis.T], dtype=np.int64)
            slopes, covariance = next(_regress(basis[picks], values[None]))
            return cls(tuple(sources), basis, owner, slopes, covariance)

        best = fit(used)
        for i, own in enumerate(bases):
            for more in range(used[i] + 1, len(own) + 1):
                trial = fit([*used[:i], more, *used[i + 1 :]])
                added = np.flatnonzero(trial.owner == i)[(best.owner == i).sum() :]
                if len(trial.slopes) * _RUNS_PER_FEATURE <= len(values) and trial._are_significant(added):
                    best = trial
                    used[i] = more
        return best

    @classmethod
    def known(cls, source: Source, chances: Floats, stakes: Floats) -> "SurrogateTerm":
        """A term that needs no regression, from the arrays of `known_effects`.

        `chances` (draw, level) are the probabilities of an event, and `stakes` (run, level) what it would add to the
        result. The chances serve as the features, and the mean stakes as their slopes.
        """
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

    def _are_significant(self, features: Ints) -> bool:
        slopes = self.slopes[features]
        covariance = self.covariance[np.ix_(features, features)]
        return bool(special.chdtrc(len(features), slopes @ np.linalg.pinv(covariance) @ slopes) < _SIGNIFICANCE)

    @cached_property
    def _gram(self) -> Floats:
        return self.basis.T @ self.basis / len(self.basis)

    def _quadratic(self, matrix: Floats) -> Estimate:
        """The quadratic form slopes' x matrix x slopes, corrected for the bias that the slopes' noise gives it."""
        slopes = self.slopes
        product = matrix @ self.covariance
        unbiased = slopes @ matrix @ slopes - np.trace(product)
        noise = np.trace(product @ product)
        error_variance = max(4 * slopes @ product @ matrix @ slopes - 2 * noise, 2 * noise, 0)
        return Estimate(float(unbiased), float(np.sqrt(error_variance)))

    @cached_property
    def variance(self) -> Estimate:
        """The variance of the result due to this set, and its Monte Carlo error."""
        value, error = self._quadratic(self._gram)
        return Estimate(max(value, 0.0), error)

    def part(self, source: int) -> tuple[float, float]:
        """One source's part of `variance`: the covariance of its own effect with the set's."""
        rows = self._gram * (self.owner == source)[:, None]
        value, error = self._quadratic((rows + rows.T) / 2)
        return value if self.variance.value else 0.0, error

    @cached_property
    def effect(self) -> Floats:
        """By how much each draw moves the mean result, scaled so that its variance holds no noise."""
        effect = self.basis @ self.slopes
        return effect * np.sqrt(self.variance.value / effect.var()) if self.variance.value else np.zeros(len(effect))


def _terms(outcome: Outcome, sources: list[Source], rates: Floats, residuals: Floats) -> list[SurrogateTerm]:
    """One set's term under each row of `rates` (row, intensity). `residuals` (row, run) are those of earlier terms."""
    if len(sources) == 1 and (known := known_effects(outcome, sources[0], rates)):
        chances, stakes = known
        return [SurrogateTerm.known(sources[0], chances, own) for own in stakes]
    values = residuals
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


def _unexplained_variance(residuals: Floats, runs: Floats, probabilities: Floats) -> tuple[float, float]:
    """The variance of the residuals (branch, run) of the runs' means, less their Monte Carlo variance; and its error.

    The two can be told apart only with repeats. The result counts as zero unless it is over two standard errors.
    """
    if runs.shape[2] == 1:
        return 0.0, 0.0
    squares = (residuals - residuals.mean(axis=1, keepdims=True)) ** 2
    by_run = probabilities @ (squares - runs.var(axis=2, ddof=1) / runs.shape[2])
    value = float(by_run.mean())
    error = float(by_run.std(ddof=1) / np.sqrt(len(by_run)))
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
        residuals = runs.mean(axis=2)
        with_hazard = 0.0
        errors = []
        # Components come first, so that the sets that bear on the whole result are fitted to what those leave of it.
        for sources in sorted(sets.values(), key=lambda sources: not all(s.is_component for s in sources)):
            by_row = _terms(outcome, sources, rates, residuals)
            under_mean_hazard = by_row[0]
            terms.append(under_mean_hazard)
            residuals = residuals - [term.by_run for term in by_row]
            # The variance within the branches exceeds that under the mean hazard by the interaction with the hazard.
            over_branches = probabilities @ np.array([term.variance for term in by_row[branches]])
            excess, excess_error = over_branches - under_mean_hazard.variance
            with_hazard += max(excess, 0.0)
            errors.append(excess_error)
        missed, missed_error = _unexplained_variance(residuals[branches], runs[branches], probabilities)
        of_interactions = with_hazard + missed
        interactions = of_interactions, float(np.linalg.norm([*errors, missed_error]))
        if not of_interactions:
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
            "Every curve and weight is taken as known, so the result has no uncertainty to apportion. Use fitted "
            "curves, or say what the stated ones are worth: building.with_worth(specimens)."
        )
    if (n_runs := len(outcome.runs)) < FEWEST_RUNS:
        raise InputError(f"There are {n_runs} runs, and {FEWEST_RUNS} are needed. Simulate with fewer repeats.")
