"""Running summaries of simulated damage, whose size does not grow with the number of realizations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from bayesfrag.damage.hypercubes import Cubes, CubeSeries
from bayesfrag.damage.sampler import Counts, starts
from bayesfrag.validation import Floats, Ints

Tally = dict[str, Floats]  # for each summary, two rows: the sums and the sums of squares over independent runs


@dataclass(frozen=True, eq=False)
class Slots:
    """What each column of the counts stands for: a group, and one of its damage states from 1."""

    groups: pd.DataFrame
    n_states: Ints

    @cached_property
    def group(self) -> Ints:
        """Each slot's group."""
        return np.repeat(np.arange(len(self.n_states)), self.n_states)

    @cached_property
    def state(self) -> Ints:
        """Each slot's damage state."""
        return np.arange(len(self.group)) - starts(self.n_states)[self.group] + 1

    @cached_property
    def component_states(self) -> dict[str, int]:
        """Each component's number of damage states."""
        return dict(zip(self.groups["component"], self.n_states.tolist(), strict=True))

    @cached_property
    def _to_shares(self) -> dict[str, sparse.csr_array]:
        """Maps from counts to shares by group and by component. State 0's place holds the share damaged."""
        of_type = pd.factorize(self.groups["component"])[0]
        blocks = self.groups["blocks"].to_numpy()
        quantity = self.groups["quantity"].to_numpy()
        part = quantity / np.maximum(np.bincount(of_type, quantity), 1e-300)[of_type]
        states_of_type = np.array(list(self.component_states.values()))
        # For each group: the row of its state 0 in the summary, and the share that one of its blocks makes up.
        layouts = {
            "groups": (starts(self.n_states + 1), 1 / blocks),
            "components": (starts(states_of_type + 1)[of_type], part / blocks),
        }
        maps = {}
        slot = np.tile(np.arange(len(self.group)), 2)  # each adds to the share damaged, and to that of its own state
        for name, (first, weight) in layouts.items():
            rows = np.concatenate([first[self.group], first[self.group] + self.state])
            maps[name] = sparse.csr_array((np.tile(weight[self.group], 2), (rows, slot)))
        return maps

    def tally(self, counts: Counts, repeats: int, weight: float = 1.0) -> Tally:
        """The summaries of some realizations. Each run of `repeats` in a row counts as `weight` of one."""
        if not counts.size:
            return {
                "groups": np.zeros((2, 0)),
                "components": np.zeros((2, 0)),
                "damaged": np.full((2, 1), weight * len(counts) / repeats),
            }
        runs = counts.T.reshape(counts.shape[1], -1, repeats).mean(axis=2)
        tally = {}
        for name, matrix in self._to_shares.items():
            shares = matrix @ runs
            tally[name] = np.stack([shares.sum(axis=1), np.einsum("ij,ij->i", shares, shares)])
        size = self.groups["blocks"].sum() + 1
        damaged = counts.sum(axis=1, dtype=np.int64)
        # How often each run has each number of damaged blocks. One integer stands for the pair of them.
        pairs, times = np.unique(np.arange(len(counts)) // repeats * size + damaged, return_counts=True)
        tally["damaged"] = np.stack([np.bincount(pairs % size, (times / repeats) ** k, size) for k in (1, 2)])
        return {name: weight * sums for name, sums in tally.items()}


def added(total: Tally, part: Tally) -> Tally:
    """Two tallies as one."""
    return {name: total.get(name, 0.0) + part[name] for name in part}


def mean_and_error(sums: Floats, runs: int) -> tuple[Floats, Floats]:
    """Means and their standard errors, from sums and sums of squares."""
    mean = sums[0] / runs
    return mean, np.sqrt(np.maximum(sums[1] / runs - mean**2, 0) / (runs - 1 if runs > 1 else np.nan))


@dataclass(frozen=True)
class Runs:
    """The stretches of realizations whose scatter gives an error: hypercubes, or those that share their parameters."""

    realizations: int
    repeats: int
    cubes: Cubes

    @property
    def series(self) -> tuple[CubeSeries, ...]:
        """The runs, by their size."""
        if self.cubes.alike:
            return self.cubes.series
        return (CubeSeries(0, self.realizations // self.repeats, self.repeats),)

    @property
    def number(self) -> int:
        """The runs in all."""
        return sum(series.number for series in self.series)

    def batches(self, most: int) -> Iterator[tuple[range, int, float]]:
        """Whole runs, about `most` realizations at a time: their rows, their one size, and the weight of each."""
        for start, number, size in self.series:
            step = max(1, most // size) * size
            stop = start + number * size
            for first in range(start, stop, step):
                yield range(first, min(first + step, stop)), size, size * self.number / self.realizations

    def estimate(self, values: Floats) -> tuple[float, float]:
        """The mean of one value per realization, and its standard error."""
        mean = values.mean()
        squares = 0.0
        for start, number, size in self.series:
            squares += size * ((values[start : start + number * size].reshape(-1, size).mean(axis=1) - mean) ** 2).sum()
        error = np.sqrt(squares / self.realizations / (self.number - 1)) if self.number > 1 else np.nan
        return float(mean), float(self.floored(error, np.ptp(values)))

    def floored(self, error: ArrayLike, span: ArrayLike) -> Floats:
        """The standard error, or `span` / realizations where the hypercubes show next to no scatter.

        Stratified means of a step function can agree exactly, and yet all be off by one realization's worth of the
        step. `span` is the height of that step.
        """
        least = np.divide(span, self.realizations)
        return np.where(self.cubes.alike & np.less(error, 1e-3 * least), least, error)
