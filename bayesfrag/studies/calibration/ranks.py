"""The result of a calibration study: the ranks of the truths among their posteriors' draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.display import Shown
from bayesfrag.validation import Floats

RANKS = 100  # a truth is ranked among 99 draws
_NULL_RUNS = 4000
_LEVEL = 0.01  # of the test of uniformity, over all parameters together
_MOST_ERRORS = 3.5  # standard errors between a coverage and its nominal value


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Shown):
    """`ranks` (replication, parameter) run from 0 to 99, and are uniform if the posteriors are right.

    A fit that failed has the rank -1 and its message in `failures`, and counts as not covering. `doubtful` counts
    those that were kept although their sampler warned.
    """

    ranks: pd.DataFrame
    failures: pd.Series
    doubtful: int
    seed: int

    def _least_tail_probability(self, below: np.ndarray) -> Floats:
        """The test statistic: the least two-sided binomial tail probability of the counts of ranks `below` 1..99."""
        n = len(self.ranks)
        p = np.arange(1, RANKS) / RANKS
        return 2 * np.minimum(special.bdtr(below, n, p), special.bdtr(n - below, n, 1 - p)).min(axis=-1)

    @cached_property
    def _null(self) -> Floats:
        """The statistic's distribution under uniform ranks, as sorted simulated values."""
        counts = np.random.default_rng(0).multinomial(len(self.ranks), np.full(RANKS, 1 / RANKS), _NULL_RUNS)
        return np.sort(self._least_tail_probability(counts.cumsum(axis=1)[:, :-1]))

    def cumulative(self) -> pd.DataFrame:
        """Each parameter's share of ranks below each fraction; failed fits count as the lowest."""
        below = (self.ranks.to_numpy()[:, None, :] < np.arange(1, RANKS)[:, None]).mean(axis=0)
        return pd.DataFrame(below, np.arange(1, RANKS) / RANKS, self.ranks.columns)

    def band(self, probability: float = 0.95) -> pd.DataFrame:
        """The band that a uniform `cumulative` stays wholly within with this probability."""
        from scipy.stats import binom

        n = len(self.ranks)
        p = np.arange(1, RANKS) / RANKS
        tail = np.quantile(self._null, 1 - probability) / 2
        return pd.DataFrame({"low": binom.ppf(tail, n, p) / n, "high": binom.isf(tail, n, p) / n}, p)

    def summary(self) -> pd.DataFrame:
        """The coverage of 50% and 90% intervals with their standard errors, and the uniformity test's p.

        That p is the chance of a rank distribution that strays so far anywhere along it.
        """
        n = len(self.ranks)
        table = {}
        for percent in (50, 90):
            table[f"{percent}% covers"] = ((self.ranks - (RANKS - 1) / 2).abs() < RANKS * percent / 200).mean()
            table[f"{percent}% error"] = np.sqrt(percent * (100 - percent) / n) / 100
        counts_below = np.round(self.cumulative().to_numpy().T * n).astype(int)
        observed = self._least_tail_probability(counts_below)
        as_extreme = np.searchsorted(self._null, observed, side="right")
        return pd.DataFrame(table).assign(p=(as_extreme + 1) / (_NULL_RUNS + 1))

    @property
    def passed(self) -> bool:
        """Whether every coverage is within 3.5 standard errors, and the ranks are uniform at 1% over all."""
        table = self.summary()
        covers = all(
            (abs(table[f"{percent}% covers"] - percent / 100) <= _MOST_ERRORS * table[f"{percent}% error"]).all()
            for percent in (50, 90)
        )
        # Bonferroni's correction, kept above the least p that the simulation can give, so that the test can fail.
        threshold = max(_LEVEL / len(table), 1.5 / _NULL_RUNS)
        return bool(covers and (table["p"] > threshold).all())

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        verdict = "Calibrated" if self.passed else "NOT calibrated"
        counts = f"{verdict}. {len(self.failures)} fit(s) failed, and {self.doubtful} had doubtful diagnostics."
        reasons = [f"Failed {times} time(s): {message}" for message, times in self.failures.value_counts()[:5].items()]
        return (
            f"Calibration over {len(self.ranks):,} replications, seed {self.seed}",
            self.summary(),
            [counts, *reasons],
        )
