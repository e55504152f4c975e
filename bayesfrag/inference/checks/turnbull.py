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
    samples, size = first.shape
    width = cells + 1
    # Equal intervals of a sample are counted once. `below` and `above` are their ends, as indices into `mass.ravel()`.
    start = np.arange(samples)[:, None] * width
    keys, counts = np.unique((start + first) * width + last + 1, return_counts=True)
    below = keys // width
    above = below - below % width + keys % width
    mass = np.full((samples, width), 1 / cells)
    for _ in range(_MOST_SWEEPS):
        # Each specimen is spread over the cells of its interval, in proportion to their mass. What a cell gets from all
        # the intervals that cover it is the running sum of steps up at their starts and steps down at their ends.
        under = (np.cumsum(mass, axis=1) - mass).ravel()
        count_per_mass = counts / np.maximum(under[above] - under[below], 1e-300)
        steps = np.bincount(below, count_per_mass, under.size) - np.bincount(above, count_per_mass, under.size)
        before = mass
        mass = mass * np.cumsum(steps.reshape(samples, width), axis=1) / size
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
        tests = self.each
        seen_to = np.where(tests.is_survivor, tests.lower, tests.upper)
        stops, counts = np.unique(tests.lower[tests.is_survivor], return_counts=True)
        # A test that stopped at x was also still running at x; one that failed at x says nothing of stopping there.
        running = len(tests) - np.searchsorted(np.sort(seen_to), stops, side="right") + counts
        still_running = np.append(1.0, np.cumprod(1 - counts / running))  # Kaplan-Meier, with stopping as the event
        # Invert that survival function, given that the test ran at least as far as it was seen to.
        level = still_running[np.searchsorted(stops, seen_to)] * rng.random((samples, len(tests)))
        drawn = np.append(stops, np.inf)[np.searchsorted(-still_running[1:], -level)]
        return np.where(tests.is_survivor, tests.lower, drawn)

    def record(self, capacity: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The bounds that these tests would have put on other capacities (sample, specimen)."""
        tests = self.each
        lower = capacity
        upper = capacity
        stop = self._stops(len(capacity), rng)
        inspected = ~tests.is_exact & ~tests.is_survivor
        if inspected.any():
            ends = np.concatenate([tests.lower[inspected], tests.upper[inspected], tests.lower[tests.is_survivor]])
            steps = np.unique([0.0, *ends, np.inf])
            # Where all share their inspections, each recorded interval spans one step, and none is skipped.
            spans = np.searchsorted(steps, tests.upper[inspected]) - np.searchsorted(steps, tests.lower[inspected])
            steps_down, steps_up = rng.geometric(2 / (spans.mean() + 1), (2, *capacity.shape))
            step = np.searchsorted(steps, capacity)
            by_chance = rng.random(capacity.shape) < inspected.sum() / (~tests.is_survivor).sum()
            bounded = np.where(tests.is_survivor, by_chance, inspected)
            lower = np.where(bounded, steps[np.maximum(step - steps_down, 0)], capacity)
            upper = np.where(bounded, steps[np.minimum(step - 1 + steps_up, len(steps) - 1)], capacity)
        survived = capacity > stop
        return np.where(survived, stop, lower), np.where(survived, np.inf, np.minimum(upper, stop))
