"""One simulation's realizations, drawn a batch at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfrag.damage.chance import Chance, numbered
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.hypercubes import Cubes
from bayesfrag.damage.process import Process
from bayesfrag.damage.result import Realizations, Settings
from bayesfrag.damage.sampler import Counts, Picks, Sampler, stream
from bayesfrag.damage.tally import Runs
from bayesfrag.validation import Floats, Ints

_LAST_PASS = 20  # the key of the stream of random numbers that orders the last pass


@dataclass(frozen=True, eq=False)
class Run:
    """A simulation cut into batches, which give the same result in any order."""

    sampler: Sampler
    demands: Demands
    settings: Settings
    process: Process | None = None

    @cached_property
    def runs(self) -> Runs:
        """How the realizations are grouped."""
        return self.settings.runs(len(self.demands.values), int(self.sampler.n_states.sum()))

    @cached_property
    def chance(self) -> Chance:
        """The random numbers of all the realizations."""
        return self.settings.chance(self.runs.cubes)

    @cached_property
    def _last_pass(self) -> Ints:
        """The order of a sample's rows in the pass that the realizations do not complete."""
        return stream(self.settings.seed, _LAST_PASS, self.settings.stripe).permutation(len(self.demands.values))

    def sample_rows(self, rows: range) -> Ints:
        """The row of a sample of demands that each of these realizations takes."""
        size = len(self.demands.values)
        if self.settings.repeats > 1:
            return (self.chance.part(rows).uniforms(numbered(1, "row"))[:, 0] * size).astype(np.int64)
        passes, turn = np.divmod(np.arange(rows.start, rows.stop), size)
        return np.where(passes < self.settings.realizations // size, turn, self._last_pass[turn])

    def picks(self, rows: range) -> Picks:
        """The draws of the parameters in these realizations, which are the same at every intensity."""
        repeats = self.settings.repeats
        runs = range(rows.start // repeats, -(-rows.stop // repeats))
        chance = Chance.of(0, Cubes(), self.settings.seed, "parameters").part(runs)
        of_runs = self.sampler.picks(len(runs), 1, chance)
        run = np.arange(rows.start, rows.stop) // repeats - runs.start
        return {origin: draws[run] for origin, draws in of_runs.items()}

    def draw(self, rows: range, into: Realizations | None = None) -> Counts:
        """The counts of these realizations; all that they drew also goes `into` the arrays of the whole simulation."""
        counts = self.sampler.empty_counts(len(rows)) if into is None else into.counts[rows.start : rows.stop]
        step = self.batch_size
        for first in range(0, len(rows), step):
            self._draw_part(rows[first : first + step], counts[first : first + step], into)
        return counts

    @property
    def batch_size(self) -> int:
        """The realizations to draw at once."""
        return self.sampler.batch_size

    def drawn_demands(self, rows: range, chance: Chance) -> Floats:
        """The demands of these realizations."""
        if self.demands.spread is None:
            return self.demands.values[self.sample_rows(rows)]
        return self.demands.at(chance.normals(numbered(len(self.demands.channels), "demand")))

    def _draw_part(self, rows: range, counts: Counts, into: Realizations | None) -> None:
        chance = self.chance.part(rows)
        picks = self.picks(rows)
        demands = self.drawn_demands(rows, chance)
        wanted = into is not None and into.capacities is not None
        capacities = self.sampler.draw(demands, picks, chance, counts, capacities=wanted) if counts.size else None
        self._finish(slice(rows.start, rows.stop), counts, into, demands, picks, capacities)

    def _finish(
        self,
        at: slice,
        counts: Counts,
        into: Realizations | None,
        demands: Floats,
        picks: Picks,
        capacities: Floats | None,
    ) -> None:
        """Apply any damage process, and keep what was drawn."""
        voided = self.process.apply(counts) if self.process else None
        if into is not None:
            into.demands[at] = demands
            into.picks[at] = np.column_stack(list(picks.values()))[:, 1:]  # the first origin is that of fixed values
            if into.capacities is not None and capacities is not None:
                into.capacities[at] = capacities
            if into.voided is not None and voided is not None:
                into.voided[at] = voided
