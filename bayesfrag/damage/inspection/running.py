"""A simulation that is given an inspection, a later shock, or both."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesfrag.capacity.units import reconcile
from bayesfrag.damage.chance import Chance, numbered
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.inspection.blocks import Shocks, TypeBlocks
from bayesfrag.damage.inspection.likelihood import ROW, Likelihood
from bayesfrag.damage.inspection.posterior import ChainDraws, sample_posterior
from bayesfrag.damage.inspection.records import Seen
from bayesfrag.damage.result import Realizations
from bayesfrag.damage.run import Run
from bayesfrag.damage.sampler import Counts, Picks, starts, stream
from bayesfrag.errors import InputError, emit, warn
from bayesfrag.validation import Floats, Ints

_CHAINS = 128
_LEAST_STEPS = 16  # kept of each chain
_MOST_STATES = 40_000  # kept of all the chains together
_MOST_REALIZATIONS = 10**6
_ENOUGH = 2500  # effective draws
_AT_ONCE = 2**20  # blocks times realizations
_STREAM = 21  # the key of the chains' stream of random numbers


@dataclass(frozen=True, eq=False)
class LaterShock:
    """Demands on the same building, with the columns and the factors that put them as the first shock's are."""

    demands: Demands
    columns: Ints
    factors: Floats

    @classmethod
    def of(cls, later: Demands, first: Demands) -> "LaterShock":
        """Match the two shocks' demands."""
        if missing := [str(each) for each in first.channels if each not in later.channels]:
            raise InputError(f"The later shock lacks the demand {missing[0]}. Give it all those of the first.")
        if extra := [str(each) for each in later.channels if each not in first.channels]:
            warn(f"The later shock's {', '.join(extra[:8])} are not in the first, and were not used.", "unused-column")
        columns = [later.channels.index(each) for each in first.channels]
        axes = [
            (each.measure, later.units[i], unit)
            for each, i, unit in zip(first.channels, columns, first.units, strict=True)
        ]
        factors = {
            (measure, its, unit): reconcile(
                (measure, its), (measure, unit), what=f"The later shock's {measure}", other="the first"
            )
            for measure, its, unit in dict.fromkeys(axes)
        }
        return cls(later, np.array(columns), np.array([factors[each] for each in axes]))

    def drawn(self, chance: Chance) -> Floats:
        """Its values in some realizations. They are independent of the first shock's."""
        if self.demands.spread is None:
            row = (chance.uniforms(numbered(1, "later row"))[:, 0] * len(self.demands.values)).astype(np.int64)
            return self.demands.values[row][:, self.columns] * self.factors
        normals = chance.normals(numbered(len(self.demands.channels), "later demand"))
        return self.demands.at(normals)[:, self.columns] * self.factors


@dataclass(frozen=True, eq=False)
class InspectedRun(Run):
    """`posteriors` keeps the chains' draws, for other runs that differ only in their later shock.

    Each hypercube of realizations has chains of its own, so the scatter of the hypercubes stays an honest error.
    """

    seen: Seen = field(kw_only=True)
    later: LaterShock | None = field(kw_only=True)
    posteriors: list[ChainDraws] = field(kw_only=True)

    def __post_init__(self) -> None:
        if self.settings.incremental or self.sampler.dependence.matrix is not None:
            raise InputError(
                "An inspection or a later shock cannot be used with a correlation matrix, or with incremental "
                "capacities. State the dependence by weights, and leave the capacities' states fully correlated."
            )
        if len(self.seen) and self.settings.repeats > 1:
            raise InputError("Given an inspection, curves and demands are drawn together. Leave repeats out.")
        if len(self.seen) and self.settings.realizations > _MOST_REALIZATIONS:
            raise InputError(f"An inspection takes up to {_MOST_REALIZATIONS:,} realizations. Take fewer.")

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.seen, self.sampler, self.demands)

    @cached_property
    def _places(self) -> tuple[Ints, Ints, int]:
        """Each realization's turn in its chain and that chain, and the number of chains."""
        sizes = self.runs.cubes.sizes if self.runs.cubes.series else np.ones(self.settings.realizations, dtype=np.int64)
        each = max(1, _CHAINS // len(sizes))
        cube = np.repeat(np.arange(len(sizes)), sizes)
        turn, chain = np.divmod(np.arange(len(cube)) - starts(sizes)[cube], each)
        return turn, cube * each + chain, len(sizes) * each

    def learn(self) -> float | None:
        """Draw the posterior, and give its warnings. The result is what the realizations are worth, if any was seen."""
        if not len(self.seen):
            return None
        turn, _, chains = self._places
        if not self.posteriors:
            steps = max(min(int(turn.max()) + 1, _MOST_STATES // chains), _LEAST_STEPS)
            wanted = min(len(turn) / 4, _ENOUGH)
            rng = stream(self.settings.seed, _STREAM)
            self.posteriors.append(sample_posterior(self._likelihood, chains, steps, wanted, rng))
        emit(self.posteriors[0].notices)
        return min(self.posteriors[0].effective, len(turn))

    def _first_shock(self, rows: range, chance: Chance) -> tuple[Floats, Floats, Picks]:
        """The demands, the shared terms and the picks: from the chains where the inspection tells of them."""
        picks = self.picks(rows)
        terms = chance.normals(self.sampler.variables.terms)
        if not len(self.seen):
            return self.drawn_demands(rows, chance), terms, picks
        posterior = self.posteriors[0]
        likelihood = self._likelihood
        turn, chain, _ = self._places
        steps = len(posterior.latent)
        at = slice(rows.start, rows.stop)
        stride = max(1, steps // (turn.max() + 1))  # spreads the turns over the chain; with too few steps, they wrap
        where = turn[at] * stride % steps, chain[at]
        learned = {origin: values[where] for origin, values in posterior.picks.items()}
        of_demands, terms[:, likelihood.terms] = np.hsplit(posterior.latent[where], [likelihood.basis.shape[1]])
        picks = {origin: learned.get(origin, values) for origin, values in picks.items()}
        if self.demands.spread is None:
            return self.demands.values[learned[ROW]], terms, picks
        normals = chance.normals(numbered(len(self.demands.channels), "demand"))
        # Along the basis the posterior's values replace these. In all other directions the prior still holds.
        normals += (of_demands - normals @ likelihood.basis) @ likelihood.basis.T
        return self.demands.at(normals), terms, picks

    @cached_property
    def _types(self) -> list[TypeBlocks]:
        return [TypeBlocks(self.sampler, self.seen, number) for number in range(len(self.sampler.exposure.fragilities))]

    @property
    def batch_size(self) -> int:
        """The realizations to draw at once."""
        return int(max(1, min(self.sampler.batch_size, _AT_ONCE // max(self.sampler.blocks.sum(), 1))))

    def _draw_part(self, rows: range, counts: Counts, into: Realizations | None) -> None:
        at = slice(rows.start, rows.stop)
        chance = self.chance.part(rows)
        readings = self.sampler.exposure.readings
        demands, terms, picks = self._first_shock(rows, chance)
        later = self.later.drawn(chance) if self.later else None
        shocks = Shocks(readings(demands), None if later is None else readings(later), terms, picks)
        earlier = None if into is None or into.earlier is None else into.earlier[at]
        wants_capacities = into is not None and into.capacities is not None
        epsilon = np.empty((len(rows), self.sampler.blocks.sum() if wants_capacities else 0))
        for blocks in self._types:
            drawn = blocks.draw(shocks, chance)
            blocks.count(drawn.last, counts)
            if earlier is not None:
                blocks.count(drawn.first, earlier)
            if into is not None and into.worsened is not None:
                into.worsened[at, blocks.number] = (drawn.last != drawn.first).sum(axis=1)
            if wants_capacities:
                epsilon[:, blocks.index] = drawn.epsilon
        if earlier is not None and self.process:
            self.process.apply(earlier)
        capacities = self.sampler.capacities([epsilon], picks) if wants_capacities else None
        self._finish(at, counts, into, demands if later is None else np.maximum(demands, later), picks, capacities)
