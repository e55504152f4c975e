"""The result of an OpenQuake damage scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.display import Shown, figure
from bayesfrag.keeping import Warned
from bayesfrag.validation import choice

UNDAMAGED = "no_damage"  # as OpenQuake names it
DAMAGED = "damaged"
_POINTS = (0.05, 0.5, 0.95, 0.99)


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioDamage(Warned, Shown):
    """What `run_portfolio` gives.

    `assets` has a row for each asset, with its id, taxonomy, position, number of buildings and tags. `means` has the
    same rows, with the exact mean number of buildings in each state and each mean consequence. `values` has the
    portfolio's totals by realization. `reference` is the job as OpenQuake runs it, if this result differs from that.
    """

    title: str
    states: tuple[str, ...]
    assets: pd.DataFrame
    means: pd.DataFrame
    values: xr.Dataset
    seed: int
    tags: tuple[str, ...] = ()
    reference: "ScenarioDamage | None" = None
    notes: tuple[str, ...] = ()

    @property
    def damage(self) -> pd.Series:
        """The mean number of buildings in each damage state, the undamaged first."""
        return self.means[[UNDAMAGED, *self.states]].sum()

    @property
    def consequences(self) -> list[str]:
        """The names of the job's consequences."""
        return list(self.means.columns[1 + len(self.states) :])

    def by(self, tags: str | Sequence[str] = ()) -> pd.DataFrame:
        """The mean buildings in each state, and the mean consequences, for each value of some tags.

        Args:
            tags: One or more columns of the exposure, such as "taxonomy"; by default those of aggregate_by.
        """
        asked = [tags] if isinstance(tags, str) else tags or self.tags or ["taxonomy"]
        names = [choice(tag, self.assets.columns, "In the exposure, the tag") for tag in asked]
        return self.means.groupby([self.assets[name] for name in names]).sum()

    def summary(self) -> pd.DataFrame:
        """For each total, its exact mean, and the points of its distribution in the realizations."""
        totals = self.values.to_dataframe()
        means = self.means.sum()
        means[DAMAGED] = means[list(self.states)].sum()
        points = {f"{point:.0%}": totals.quantile(point) for point in _POINTS}
        return pd.DataFrame({"mean": means[totals.columns], **points})

    def comparison(self) -> pd.DataFrame:
        """The summary beside that of the job as OpenQuake runs it."""
        parts = {"as given": self.summary()}
        if self.reference is not None:
            parts = {"as OpenQuake": self.reference.summary(), **parts}
        return pd.concat(parts, names=["model", "total"]).swaplevel().loc[list(self.values)]

    def to_dataset(self) -> xr.Dataset:
        """The totals by realization, with each asset's labels and means, as `save` stores them."""
        labels = {f"asset_{name}": ("asset", cells.to_numpy()) for name, cells in self.assets.items()}
        means = xr.DataArray(self.means.to_numpy(), {"quantity": list(self.means)}, ("asset", "quantity"))
        data = self.values.assign(mean=means).assign_coords(labels)
        if self.reference is not None:
            data = data.assign({f"openquake_{name}": totals for name, totals in self.reference.values.items()})
        return data.assign_attrs(title=self.title, seed=self.seed, warnings="\n".join(self.warnings))

    @property
    def main_total(self) -> str:
        """The total that a plot and a headline are about: the first consequence, or else the worst state."""
        return next(iter(self.consequences), self.states[-1])

    def _headline(self) -> str:
        name = self.main_total
        own = self.summary()
        what = f"the number of buildings in the state {name}" if name in self.states else f"the total of {name}"
        text = (
            f"On average {figure(own.loc[DAMAGED, 'mean'], 3)} of {self.damage.sum():,.0f} buildings are damaged. "
            f"The mean of {what} is {figure(own.loc[name, 'mean'], 3)}, and it has a 1% chance of exceeding "
            f"{figure(own.loc[name, '99%'], 3)}."
        )
        if self.reference is None:
            return text
        theirs = self.reference.summary().loc[name]
        return (
            f"{text} With independent buildings and the job's own curves, as in OpenQuake, these figures are "
            f"{figure(theirs['mean'], 3)} and {figure(theirs['99%'], 3)}."
        )

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        count = self.values.sizes["realization"]
        heading = f"Buildings by damage state, and consequences: exact means, and quantiles from {count:,} realizations"
        table = self.summary() if self.reference is None else self.comparison()
        return heading, table.mask(np.abs(table) < 1e-12, 0.0), [*self.notes, f"Seed {self.seed}."]
