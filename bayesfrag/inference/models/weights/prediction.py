"""What a fit of weights predicts: curves and dependence for further units, and counts of damage."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesfrag.capacity.counting import binomial_mixture
from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.validation import Floats, choice, non_negative, whole

_DRAWS, _MOST_UNITS = 500, 100_000


@dataclass(frozen=True, eq=False)
class Prediction:
    """Curves and weights for further units, as joint draws that `simulate` takes."""

    fragilities: Mapping[str, Fragility]
    dependence: Dependence
    grouping: str | None = None  # the label whose values are the types

    def damaged(self, demand: float, units: int, *, type: str | None = None, state: int = 1) -> xr.DataArray:
        """The probability of each number damaged among `units` of one type in one innermost group."""
        name = next(iter(self.fragilities)) if type is None and len(self.fragilities) == 1 else type
        fragility, units = (
            self.fragilities[choice(name, self.fragilities, "The type")],
            whole(units, "units", most=_MOST_UNITS),
        )
        draws = np.arange(0, fragility.n_draws, max(1, fragility.n_draws // _DRAWS))
        scores = fragility.scores(non_negative(demand, "demand"), draws)[:, fragility.column_of(state) :].max(axis=1)
        shared = 1 - self.dependence.weights[draws, -1]
        pmf = np.mean([binomial_mixture(units, z, rho) for z, rho in zip(scores, shared, strict=True)], axis=0)
        return xr.DataArray(pmf, {"count": np.arange(units + 1)}, "count", name="probability")


def group_counts(
    design: Design, weights: Floats, median: Floats, beta: Floats, level: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Each group's units that reached the first state, beside those of new groups met by the same demands.

    For a type with measured capacities, the count is of those under its fitted median.
    """
    o, of_type = design.observations, design.type_of_entry
    curve = design.first_curve[of_type]
    measured = np.bincount(of_type, o.is_exact | o.is_bracketed)[of_type] > 0
    demand = np.where(measured, np.median(median, axis=0)[curve], np.where(o.is_survivor, o.lower, o.upper))
    reached = o.upper <= demand
    use = np.flatnonzero((o.surveyed | (o.state == 1)) & (reached | (o.lower >= demand)) & (demand > 0))
    tree, count = design.tree, o.count[use].astype(np.int64)
    group, size = tree[level].of_entry[use], len(tree[level].paths)
    replicas = []
    for draw in rng.integers(len(weights), size=_DRAWS):
        w, b = weights[draw], beta[draw, curve[use]]
        shared = sum(np.sqrt(w[i]) * rng.standard_normal(len(t.paths))[t.of_entry[use]] for i, t in enumerate(tree))
        error = rng.standard_normal(len(use))
        if design.demand_error in design.levels:
            sharing = tree[design.levels.index(design.demand_error)]
            error = rng.standard_normal(len(sharing.paths))[sharing.of_entry[use]]
        z = (np.log(demand[use] / median[draw, curve[use]]) + o.demand_beta[use] * error) / b
        replicas.append(np.bincount(group, rng.binomial(count, special.ndtr((z - shared) / np.sqrt(w[-1]))), size))
    low, high = np.quantile(replicas, [0.05, 0.95], axis=0)
    columns = {"units": np.bincount(group, count, size), "observed": np.bincount(group, count * reached[use], size)}
    columns |= {"predicted": np.mean(replicas, axis=0), "5%": low, "95%": high}
    return pd.DataFrame(columns, pd.Index(design.coords()[f"group_{level + 1}"], name=design.levels[level]))
