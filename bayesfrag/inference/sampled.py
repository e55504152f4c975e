"""What every Bayesian result has: draws, diagnostics, and the record of how they were made."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import new_origin
from bayesfrag.display import Shown
from bayesfrag.inference.arviz_bridge import for_arviz
from bayesfrag.inference.checks.diagnostics import Diagnostics
from bayesfrag.validation import Floats, probabilities


def describe_draws(draws: Floats, interval: float) -> dict[str, float]:
    """The columns of every summary: the mean, the middle and the ends of a central interval."""
    tail = (1 - float(probabilities(interval, "interval", strict=True))) / 2
    points = {f"{100 * q:.4g}%": float(np.quantile(draws, q)) for q in (tail, 0.5, 1 - tail)}
    return {"mean": float(draws.mean()), **points}


def flattened(posterior: xr.Dataset, name: str) -> Floats:
    """One variable as an array (draw, element), the chains joined."""
    values = posterior[name].values
    return values.reshape(values.shape[0] * values.shape[1], -1)


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Shown):
    """`draws` is a DataTree for ArviZ, and `warnings` keeps what the fit warned of."""

    draws: xr.DataTree
    diagnostics: Diagnostics
    seed: int
    warnings: tuple[str, ...]
    versions: Mapping[str, str]
    origin: str = field(default_factory=new_origin, kw_only=True)  # marks its draws as joint; "" in format 1

    @abstractmethod
    def heading(self) -> str:
        """What was fitted, in a line."""

    @abstractmethod
    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Each parameter's mean and interval."""

    @abstractmethod
    def notes(self) -> list[str]:
        """What a reader needs beside the summary."""

    @property
    def dataset(self) -> xr.Dataset:
        """The posterior's variables, by chain and draw."""
        return self.draws.children["posterior"].to_dataset()

    def flat(self, name: str) -> Floats:
        """One variable as an array (draw, element), the chains joined."""
        return flattened(self.dataset, name)

    def to_arviz(self) -> Any:
        """`draws` as the installed ArviZ takes it: version 0.23 wants an InferenceData, not a DataTree."""
        return for_arviz(self.draws)

    def sampling_note(self) -> str:
        """The diagnostics and the seed, in a line."""
        return f"Sampling: {self.diagnostics.describe()}, seed {self.seed}"

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        return (self.heading(), self.summary(), [*self.notes(), *(f"Warning: {text}" for text in self.warnings)])
