"""The mean result as a function of the uncertain inputs, by regression on the runs of one simulation.

The function is a sum over sets of joint draws. Each set's term is fitted to the part of the result that could depend
on it, which leaves out most of the Monte Carlo noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesfrag.errors import InputError
from bayesfrag.risk.outcome import Outcome
from bayesfrag.risk.sources import Source, known_effect, sources_of, whitened
from bayesfrag.validation import Floats, Ints

_RUNS_PER_FEATURE, FEWEST_RUNS = 8, 30
_NEEDED = 0.01  # further features are kept if chance alone would help as much this rarely


def _regress(features: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Least squares with an intercept: the slopes, and their covariance under uneven noise (HC3)."""
    design = np.column_stack([np.ones(len(values)), features])
    solver = np.linalg.pinv(design)
    slopes, leverage = solver @ values, np.einsum("ij,ji->i", design, solver)
    spread = solver * ((values - design @ slopes) / np.maximum(1 - leverage, 1e-3))
    return slopes[1:], (spread @ spread.T)[1:, 1:]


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
class Term:
    """The effect of one set of joint draws: `basis` (draw, feature) times `slopes`. `owner` numbers each's source."""

    sources: tuple[Source, ...]
    basis: Floats
    owner: Ints
    slopes: Floats
    covariance: Floats

    @classmethod
    def fitted(cls, sources: list[Source], values: Floats) -> "Term":
        """Start from each source's first features, and add further ones as far as the runs call for them."""
        picks, bases = sources[0].picks, [_bases(source) for source in sources]
        used = [min(1, len(own)) for own in bases]

        def fit(used: list[int]) -> "Term":
            kept = [(i, basis) for i, own in enumerate(bases) for basis in own[: used[i]]]
            basis = np.hstack([np.empty((sources[0].draws.n_draws, 0)), *(basis for _, basis in kept)])
            owner = np.array([i for i, basis in kept for _ in basis.T], dtype=np.int64)
            return cls(tuple(sources), basis, owner, *_regress(basis[picks], values))

        best = fit(used)
        for i, own in enumerate(bases):
            for more in range(used[i] + 1, len(own) + 1):
                trial = fit([*used[:i], more, *used[i + 1 :]])
                added = np.flatnonzero(trial.owner == i)[(best.owner == i).sum() :]
                if len(trial.slopes) * _RUNS_PER_FEATURE <= len(values) and trial._matter(added):
                    best, used[i] = trial, more
        return best

    @classmethod
    def known(cls, source: Source, chances: Floats, stakes: Floats) -> "Term":
        """From what `known_effect` gives."""
        owner, covariance = np.zeros(chances.shape[1], dtype=np.int64), np.atleast_2d(np.cov(stakes.T)) / len(stakes)
        return cls((source,), chances - chances.mean(axis=0), owner, stakes.mean(axis=0), covariance)

    def _matter(self, features: Ints) -> bool:
        slopes, covariance = self.slopes[features], self.covariance[np.ix_(features, features)]
        return bool(special.chdtrc(len(features), slopes @ np.linalg.pinv(covariance) @ slopes) < _NEEDED)

    @cached_property
    def _gram(self) -> Floats:
        return self.basis.T @ self.basis / len(self.basis)

    def _quadratic(self, matrix: Floats) -> tuple[float, float]:
        """slopes' x matrix x slopes, less what the slopes' own noise adds to it; and its standard error."""
        b, product = self.slopes, matrix @ self.covariance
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


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A term for each set of joint draws. `interactions` is the variance that their sum misses, with its error.

    That can be told only with `repeats`, and counts only where it stands clear of its error.
    """

    terms: tuple[Term, ...]
    interactions: tuple[float, float] | None

    @classmethod
    def of(cls, outcome: Outcome) -> "Surrogate":
        """Fit to an outcome's runs."""
        outcome.check_common_draws()
        sets: dict[str, list[Source]] = {}
        for source in sources_of(outcome):
            sets.setdefault(source.draws.origin, []).append(source)
        if not sets:
            raise InputError(
                "Every curve and weight is taken as known, so the result has no uncertainty to share out. Use fitted "
                "curves, or say what the stated ones are worth: building.with_worth(specimens)."
            )
        runs, damage = outcome.runs, outcome.first.damage
        if len(runs) < FEWEST_RUNS:
            raise InputError(f"There are {len(runs)} runs, and {FEWEST_RUNS} are needed. Simulate with fewer repeats.")
        terms, left = [], runs.mean(axis=1)
        # Components come first, so that the sets that bear on the whole result are fitted to what those leave of it.
        for sources in sorted(sets.values(), key=lambda sources: not all(s.is_component for s in sources)):
            if len(sources) == 1 and (known := known_effect(outcome, sources[0])):
                term = Term.known(sources[0], *known)
            elif all(source.is_component for source in sources):
                names = [name for source in sources for name in source.names]
                term = Term.fitted(sources, damage.runs(outcome.owed_to(names)).mean(axis=1))
            else:
                term = Term.fitted(sources, left)
            terms.append(term)
            left = left - (term.basis @ term.slopes)[sources[0].picks]
        if runs.shape[1] == 1:
            return cls(tuple(terms), None)
        missed = (left - left.mean()) ** 2 - runs.var(axis=1, ddof=1) / runs.shape[1]
        value, error = float(missed.mean()), float(missed.std(ddof=1) / np.sqrt(len(missed)))
        return cls(tuple(terms), (value, error) if value > 2 * error > 0 else None)

    @property
    def variance(self) -> float:
        """The variance of the mean result, due to all uncertain inputs."""
        return sum(term.variance[0] for term in self.terms) + (self.interactions or (0.0, 0.0))[0]
