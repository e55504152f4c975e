"""What every Bayesian result has: draws, diagnostics, and the record of how they were made."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import new_origin
from bayesfrag.capacity.traces import stamp
from bayesfrag.display import Shown, WarningLine
from bayesfrag.errors import InputError
from bayesfrag.inference.arviz_bridge import for_arviz
from bayesfrag.inference.checks.diagnostics import Diagnostics
from bayesfrag.inference.pointwise import Pointwise
from bayesfrag.notices import Notice, align_notices, entry_text, like_notices
from bayesfrag.validation import Floats, probabilities, resolve_seed


def describe_draws(draws: Floats, interval: float) -> dict[str, float]:
    """The columns of every summary: the mean, the middle and the ends of a central interval."""
    tail = (1 - float(probabilities(interval, "interval", strict=True))) / 2
    levels = tail, 0.5, 1 - tail
    points = {f"{100 * q:.4g}%": x for q, x in zip(levels, np.quantile(draws, levels).tolist(), strict=True)}
    return {"mean": float(draws.mean()), **points}


def flattened(posterior: xr.Dataset, name: str) -> Floats:
    """One variable as an array (draw, element), the chains joined."""
    values = posterior[name].values
    return values.reshape(values.shape[0] * values.shape[1], -1)


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Shown):
    """`draws` is a DataTree for ArviZ, and `notices` keeps what the fit warned of. `Fit` builds on this."""

    draws: xr.DataTree
    diagnostics: Diagnostics
    seed: int
    warnings: tuple[str, ...]
    versions: Mapping[str, str]
    origin: str = field(default_factory=new_origin, kw_only=True)  # marks its draws as joint; "" in format 1
    notices: tuple[Notice, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        align_notices(self)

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
        """One variable as an array (draw, element), the chains joined.

        Args:
            name: The variable, such as "median".
        """
        return flattened(self.dataset, name)

    def to_arviz(
        self, *, observed: bool = False, log_likelihood: bool = False, predictive: bool = False, seed: int | None = None
    ) -> Any:
        """`draws` as the installed ArviZ takes it: an InferenceData for version 0.23, and later a DataTree.

        The observed variable is `outcome`, as in `bf.model`, and the group `constant_data` says what each is.
        Laboratory states are left out, and drawn, by whole specimens.

        Args:
            observed: Adds the data.
            log_likelihood: Adds that of each observation (for `az.loo`), and the data.
            predictive: Adds new outcomes of the same tests, and the data.
            seed: Repeats those new outcomes; by default the fit's own.

        Examples:
            >>> import bayesfrag as bf
            >>> fit = bf.fit(bf.Observations.bounding([0.3, 0.5], [4, 15], [48, 35]), seed=1)
            >>> fit.to_arviz(predictive=True)["observed_data"]["outcome"].values.tolist()
            [4.0, 15.0]
        """
        groups = {name: child.to_dataset() for name, child in self.draws.children.items()}
        groups["posterior"] = stamp(self.dataset, self.origin, self._about())
        if observed or log_likelihood or predictive:
            rng = np.random.default_rng(self.seed if seed is None else resolve_seed(seed)) if predictive else None
            groups |= self._pointwise().groups(self._variables, log_likelihood, rng)
        return for_arviz(xr.DataTree.from_dict(groups))

    @property
    def _variables(self) -> xr.Dataset:
        """All that an observation's likelihood depends on, by chain and draw."""
        return self.dataset

    def _about(self) -> Mapping[str, str | None]:
        """The family, the measure and the unit of the curves."""
        return {}

    def _pointwise(self, by_entry: bool = False) -> Pointwise:
        """The outcomes and their likelihood. With `by_entry`, a row's failures and survivors may be kept apart."""
        raise InputError(
            f"A {type(self).__name__} keeps no value for each observation. Call to_arviz() with no options."
        )

    def sampling_note(self) -> str:
        """The diagnostics and the seed, in a line."""
        return f"Sampling: {self.diagnostics.describe()}, seed {self.seed}"

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        warnings = [WarningLine.of(entry_text(alike)) for alike in like_notices(self.notices)]
        return self.heading(), self.summary(), [*self.notes(), *warnings]
