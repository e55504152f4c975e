"""Whether a column names one motion at several demands, or holds numbers that start again at each stripe."""

from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag.validation import Bools, Floats

_LEAST_EXPECTED = 3
_SHARE_OF_CHANCE = 0.5  # a motion that is scaled up does at times stand again, but far less often than another motion


@dataclass(frozen=True)
class Recoveries:
    """A recovery is a record that fails at one demand and survives its next higher one.

    `seen` is their number. `expected` is the number if each record's runs were independent, so that it survived as
    often as the other records at that demand.
    """

    seen: int
    expected: float

    @classmethod
    def of(cls, record: ArrayLike, demand: Floats, failed: Bools) -> "Recoveries":
        """Count them in some runs."""
        runs = pd.DataFrame({"record": record, "demand": demand, "stood": ~failed}).sort_values("demand", kind="stable")
        at_demand = runs.groupby("demand")["stood"]
        others = at_demand.transform("size") - 1
        chance = (at_demand.transform("sum") - runs["stood"]) / others.clip(lower=1)
        had_failed = ~runs.groupby("record")["stood"].shift(fill_value=True) & (others > 0)
        return cls(int(runs["stood"][had_failed].sum()), float(chance[had_failed].sum()))

    @property
    def are_as_by_chance(self) -> bool:
        """Whether a record's failure tells nothing of its next run, so that its number names no one motion."""
        return min(self.seen, self.expected) >= _LEAST_EXPECTED and self.seen > _SHARE_OF_CHANCE * self.expected

    @property
    def are_rare(self) -> bool:
        """Whether a record that failed stays failed, by more than chance."""
        return self.expected >= _LEAST_EXPECTED and self.seen <= _SHARE_OF_CHANCE * self.expected
