"""The variance of a simulated result, split into uncertain parameters and chance."""

from typing import ClassVar

import numpy as np
import pandas as pd

from bayesfrag.display import table_text
from bayesfrag.validation import Floats

_NOISY = 0.5  # an error of this share leaves an estimate within two errors of zero


class VarianceSplit(pd.Series):
    """A Series of the variances due to `parameters` and to `chance`. `error` has their Monte Carlo errors."""

    _metadata: ClassVar[list[str]] = ["_name", "error"]
    error: pd.Series

    @property
    def is_noisy(self) -> bool:
        """Whether the part due to the parameters cannot be told from zero."""
        return bool(self.error["parameters"] > _NOISY * max(self["parameters"], 0))

    def __repr__(self) -> str:
        if not hasattr(self, "error"):
            return super().__repr__()
        return table_text(pd.DataFrame({"variance": self, "error": self.error}))


def split_variance(runs: Floats) -> VarianceSplit:
    """A one-way analysis of variance of an array (run, repeat).

    Each estimate is a mean of one term per run, so the scatter of those terms gives its error.
    """
    n_runs, repeats = runs.shape
    means = runs.mean(axis=1)
    within = runs.var(axis=1, ddof=1)
    between = (means - means.mean()) ** 2 * n_runs / (n_runs - 1) - within / repeats
    terms = pd.DataFrame({"parameters": between, "chance": within})
    split = VarianceSplit(terms.mean(), name="variance")
    split.error = terms.std() / np.sqrt(n_runs)
    return split
