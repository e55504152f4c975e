"""Running summaries of simulated damage, whose size does not grow with the number of realizations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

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
        of_type, blocks = pd.factorize(self.groups["component"])[0], self.groups["blocks"].to_numpy()
        quantity = self.groups["quantity"].to_numpy()
        part = quantity / np.maximum(np.bincount(of_type, quantity), 1e-300)[of_type]
        firsts = (starts(self.n_states + 1), starts(np.array(list(self.component_states.values())) + 1)[of_type])
        maps, slot = {}, np.tile(np.arange(len(self.group)), 2)
        for name, first, weight in zip(("groups", "components"), firsts, (1 / blocks, part / blocks), strict=True):
            rows = np.concatenate([first[self.group], first[self.group] + self.state])
            maps[name] = sparse.csr_array((np.tile(weight[self.group], 2), (rows, slot)))
        return maps

    def tally(self, counts: Counts, repeats: int) -> Tally:
        """The summaries of some realizations. Each run of `repeats` shares its parameters, and counts as one."""
        runs = np.ascontiguousarray(counts.reshape(-1, repeats, counts.shape[1]).mean(axis=1).T)
        tally = {}
        for name, matrix in self._to_shares.items():
            shares = matrix @ runs
            tally[name] = np.stack([shares.sum(axis=1), np.einsum("ij,ij->i", shares, shares)])
        size, damaged = self.groups["blocks"].sum() + 1, counts.sum(axis=1, dtype=np.int64)
        pairs, times = np.unique(np.arange(len(counts)) // repeats * size + damaged, return_counts=True)
        tally["damaged"] = np.stack([np.bincount(pairs % size, (times / repeats) ** k, size) for k in (1, 2)])
        return tally


def added(total: Tally, part: Tally) -> Tally:
    """Two tallies as one."""
    return {name: total.get(name, 0.0) + part[name] for name in part}


def mean_and_error(sums: Floats, runs: int) -> tuple[Floats, Floats]:
    """Means and their standard errors, from sums and sums of squares."""
    mean = sums[0] / runs
    return mean, np.sqrt(np.maximum(sums[1] / runs - mean**2, 0) / (runs - 1 if runs > 1 else np.nan))
