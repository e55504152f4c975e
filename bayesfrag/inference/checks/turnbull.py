"""The share failed by each demand, from censored capacities and with no model; and replicas censored likewise.

Turnbull's estimate is Kaplan and Meier's where the only bounds are survivors. The demands `cuts` part the axis into
cells, cell j reaching up to and including cuts[j]. A specimen is known to lie in the cells from `first` to `last`.
"""

from dataclasses import dataclass

import numpy as np

from bayesfrag.evidence.observations import Observations
from bayesfrag.validation import Floats, Ints

_MOST_SWEEPS = 300
_SETTLED = 1e-6


def turnbull(first: Ints, last: Ints, cells: int) -> Floats:
    """For each sample (sample, specimen), the share in each cell or under it, by self-consistent iteration."""
    samples, size, width = *first.shape, cells + 1
    keys, counts = np.unique((np.arange(samples)[:, None] * width + first) * width + last + 1, return_counts=True)
    below = keys // width
    above = below - below % width + keys % width
    mass = np.full((samples, width), 1 / cells)
    for _ in range(_MOST_SWEEPS):
        under = (np.cumsum(mass, axis=1) - mass).ravel()
        pull = counts / np.maximum(under[above] - under[below], 1e-300)
        edges = np.bincount(below, pull, under.size) - np.bincount(above, pull, under.size)
        mass, before = mass * np.cumsum(edges.reshape(samples, width), axis=1) / size, mass
        if np.abs(np.cumsum(mass - before, axis=1)[:, :-1]).max() < _SETTLED:
            break
    return np.cumsum(mass[:, :-1], axis=1)


@dataclass(frozen=True, eq=False)
class Censoring:
    """How a set of tests was watched and stopped. `each` has an entry for each specimen."""

    each: Observations
    cuts: Floats

    @classmethod
    def of(cls, each: Observations, demands: Floats) -> "Censoring":
        """The cells part at every bound that was recorded, and at `demands`."""
        ends = np.concatenate([each.lower[~each.is_exact], each.upper[~each.is_exact], demands])
        return cls(each, np.unique(ends[(ends > 0) & np.isfinite(ends)]))

    def shares(self, lower: Floats, upper: Floats) -> Floats:
        """The estimate at each cut, for bounds (sample, specimen)."""
        last = np.searchsorted(self.cuts, upper)
        first = np.where(lower == upper, last, np.searchsorted(self.cuts, lower, side="right"))
        return turnbull(first, last, len(self.cuts) + 1)[:, :-1]

    def _stops(self, samples: int, rng: np.random.Generator) -> Floats:
        """Where each test ended. For a specimen that failed first, that is drawn from the ends of the other tests."""
        o = self.each
        seen_to = np.where(o.is_survivor, o.lower, o.upper)
        stops, counts = np.unique(o.lower[o.is_survivor], return_counts=True)
        # A test that stopped at x was also still running at x; one that failed at x says nothing of stopping there.
        running = len(o) - np.searchsorted(np.sort(seen_to), stops, side="right") + counts
        going_on = np.append(1.0, np.cumprod(1 - counts / running))
        level = going_on[np.searchsorted(stops, seen_to)] * rng.random((samples, len(o)))
        drawn = np.append(stops, np.inf)[np.searchsorted(-going_on[1:], -level)]
        return np.where(o.is_survivor, o.lower, drawn)

    def record(self, capacity: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The bounds that these tests would have put on other capacities (sample, specimen)."""
        o = self.each
        lower = capacity
        upper = capacity
        stop = self._stops(len(capacity), rng)
        inspected = ~o.is_exact & ~o.is_survivor
        if inspected.any():
            ends = np.concatenate([o.lower[inspected], o.upper[inspected], o.lower[o.is_survivor]])
            steps = np.unique([0.0, *ends, np.inf])
            # Where all share their inspections, each recorded interval spans one step, and none is skipped.
            spans = np.searchsorted(steps, o.upper[inspected]) - np.searchsorted(steps, o.lower[inspected])
            back, on = rng.geometric(2 / (spans.mean() + 1), (2, *capacity.shape))
            step = np.searchsorted(steps, capacity)
            by_chance = rng.random(capacity.shape) < inspected.sum() / (~o.is_survivor).sum()
            bounded = np.where(o.is_survivor, by_chance, inspected)
            lower = np.where(bounded, steps[np.maximum(step - back, 0)], capacity)
            upper = np.where(bounded, steps[np.minimum(step - 1 + on, len(steps) - 1)], capacity)
        survived = capacity > stop
        return np.where(survived, stop, lower), np.where(survived, np.inf, np.minimum(upper, stop))
