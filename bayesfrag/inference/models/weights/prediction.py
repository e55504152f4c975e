"""What a fit of weights predicts: curves and dependence for further units, and counts of damage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesfrag.capacity.counting import binomial_mixture
from bayesfrag.capacity.dependence import Dependence, fitted_dependence
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.mapping import LevelMap
from bayesfrag.errors import InputError
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.checks.widening import weights_under_wide
from bayesfrag.inference.models.covariates import moved
from bayesfrag.inference.models.terms import count_distinct, group_rows, terms_of
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.levels import OUTERMOST, Level, chain
from bayesfrag.inference.posterior import curve_draws
from bayesfrag.inference.sampled import flattened
from bayesfrag.validation import Bools, Floats, choice, frozen, non_negative, whole

_DRAWS = 500
_MOST_UNITS = 100_000


@dataclass(frozen=True, eq=False)
class Prediction:
    """Curves and weights for further units, as joint draws that `simulate` takes."""

    fragilities: Mapping[str, Fragility]
    dependence: Dependence
    grouping: str | None = None  # the label whose values are the types

    def damaged(self, demand: float, units: int, *, type: str | None = None, state: int = 1) -> xr.DataArray:
        """The probability of each number damaged among `units` of one type in one innermost group."""
        name = next(iter(self.fragilities)) if type is None and len(self.fragilities) == 1 else type
        fragility = self.fragilities[choice(name, self.fragilities, "The type")]
        units = whole(units, "units", most=_MOST_UNITS)
        draws = np.arange(0, fragility.n_draws, max(1, fragility.n_draws // _DRAWS))
        scores = fragility.scores(non_negative(demand, "demand"), draws)[:, fragility.column_of(state) :].max(axis=1)
        shared = 1 - self.dependence.weights_of(str(name))[draws, -1]
        pmf = np.mean([binomial_mixture(units, z, rho) for z, rho in zip(scores, shared, strict=True)], axis=0)
        return xr.DataArray(pmf, {"count": np.arange(units + 1)}, "count", name="probability")


def seen_groups(design: Design, seen: Mapping[str, str]) -> dict[int, int]:
    """The number of each level that `seen` names, and that of its group."""
    levels = [level for level, name in enumerate(design.levels) if name in seen]
    if len(levels) < len(seen) or any(set(chain(design.within, level)) - set(levels) for level in levels):
        raise InputError(f"Name the group from the outermost level in: {', '.join(design.levels)}.")
    groups = {}
    for level in levels:
        path = tuple(str(seen[design.levels[outer]]) for outer in chain(design.within, level))
        paths = design.tree[level].paths
        choice(path[-1], [each[-1] for each in paths if each[:-1] == path[:-1]], f"The {design.levels[level]}")
        groups[level] = paths.index(path)
    return groups


def groups_of_types(design: Design, groups: Mapping[int, int]) -> list[dict[int, int]]:
    """For each type, these groups and any inner ones that it must lie in, by level.

    Where each of several types only ever lies in a group of one name, as ceilings do in the system "interior", a
    further ceiling in a surveyed building is in that building's "interior", if that was surveyed too.
    """
    by_type = [dict(groups) for _ in design.curves]
    for level, outer in enumerate(design.within):
        if level in groups or outer == OUTERMOST or len(design.curves) == 1:
            continue
        inner = design.tree[level]
        name = pd.factorize(np.array([path[-1] for path in inner.paths], dtype=object))[0]
        examples = group_rows(design.type_of_entry, name[inner.of_entry]).first  # an entry for each (type, name)
        if len(examples) > len(np.unique(design.type_of_entry)):
            continue
        for entry in examples:
            groups_of_type = by_type[design.type_of_entry[entry]]
            is_in_outer = inner.parent == groups_of_type.get(outer, -1)
            matches = np.flatnonzero(is_in_outer & (name == name[inner.of_entry[entry]]))
            if len(matches):
                groups_of_type[level] = int(matches[0])
    return by_type


def types_in(design: Design, groups: Mapping[int, int]) -> Bools:
    """The types that these groups can hold.

    Where no type is ever in two inner groups of one outer group, as ceilings are never in two systems of a building,
    an inner group holds only the types that were seen in a group of its name.
    """
    is_in = np.ones(len(design.curves), dtype=bool)
    for level, group in groups.items():
        if design.within[level] == OUTERMOST:
            continue
        inner = design.tree[level]
        outer = design.tree[design.within[level]]
        types = design.type_of_entry
        if count_distinct(inner.of_entry, types) == count_distinct(outer.of_entry, types):
            has_its_name = np.array([path[-1] == inner.paths[group][-1] for path in inner.paths])
            is_in &= np.bincount(types, has_its_name[inner.of_entry], len(is_in)) > 0
    return is_in


def dependence_of_unseen(
    design: Design, weights: Floats, unseen: Mapping[str, tuple[int, ...]], matched: LevelMap, origin: str
) -> Dependence:
    """The weights of the levels that were not seen, given those of each type."""

    def of_levels(levels: tuple[int, ...]) -> Dependence:
        kept = weights[:, [*levels, -1]]
        targets = tuple(matched.targets[level] for level in levels)
        names = [design.levels[level] for level in levels]
        shares = kept / kept.sum(axis=1, keepdims=True)
        return fitted_dependence(names, replace(matched, targets=targets), shares, origin)

    most_levels = max(unseen.values(), key=len)
    dependence = of_levels(most_levels)
    for name, levels in unseen.items():
        if levels != most_levels:
            own = of_levels(levels)
            by_level = dict(zip(own.levels, own.weights.T, strict=True))
            table = np.column_stack([by_level.get(level, np.zeros(len(weights))) for level in dependence.levels])
            vars(dependence).update(by_type={**dependence.by_type, name: frozen(table)})
    return dependence


def widenings(design: Design, posterior: xr.Dataset) -> list[Floats | None]:
    """For each type that is estimated, the weights of its draws under the wide prior."""
    median, beta = curve_draws(moved(posterior, design.covariates, back=True))
    if design.scaled.any():
        beta = beta / np.exp(flattened(posterior, "log_scale") * design.scaled[design.type_of_curve])
    by_type: list[Floats | None] = []
    for number, (curve, part) in enumerate(zip(design.curves.values(), design.parts, strict=True)):
        columns = np.flatnonzero(design.type_of_curve == number)
        betas = beta[:, columns if design.beta_per_state else columns[:1]]
        if isinstance(curve, Prior) and len(terms_of(part)):
            by_type.append(weights_under_wide(curve, part, median[:, columns], betas))
        else:
            by_type.append(None)
    return by_type


def group_counts(
    design: Design, weights: Floats, median: Floats, beta: Floats, level: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Each group's units that reached the first state, beside those of new groups met by the same demands.

    For a type with measured capacities, the count is of those under its fitted median.
    """
    observations = design.observations
    of_type = design.type_of_entry
    curve = design.first_curve[of_type]
    is_measured = np.bincount(of_type, observations.is_exact | observations.is_bracketed)[of_type] > 0
    stated_demand = np.where(observations.is_survivor, observations.lower, observations.upper)
    demand = np.where(is_measured, np.median(median, axis=0)[curve], stated_demand)
    reached = observations.upper <= demand
    is_of_first_state = observations.surveyed | (observations.state == 1)
    is_decided = reached | (observations.lower >= demand)  # not so for an interval that holds the demand
    use = np.flatnonzero(is_of_first_state & is_decided & (demand > 0))
    tree = design.tree
    count = observations.count[use].astype(np.int64)
    group = tree[level].of_entry[use]
    size = len(tree[level].paths)

    def new_effects(groups: Level) -> Floats:
        """A standard normal for each group of a level, by entry."""
        return rng.standard_normal(len(groups.paths))[groups.of_entry[use]]

    replicas = []
    for draw in rng.integers(len(weights), size=_DRAWS):
        shared = sum(np.sqrt(weights[draw, i]) * new_effects(groups) for i, groups in enumerate(tree))
        error = rng.standard_normal(len(use))
        if design.demand_error in design.levels:
            error = new_effects(tree[design.levels.index(design.demand_error)])
        log_ratio = np.log(demand[use] / median[draw, curve[use]]) + observations.demand_beta[use] * error
        score = (log_ratio / beta[draw, curve[use]] - shared) / np.sqrt(weights[draw, -1])
        replicas.append(np.bincount(group, rng.binomial(count, special.ndtr(score)), size))
    low, high = np.quantile(replicas, [0.05, 0.95], axis=0)
    columns = {"units": np.bincount(group, count, size), "observed": np.bincount(group, count * reached[use], size)}
    columns |= {"predicted": np.mean(replicas, axis=0), "5%": low, "95%": high}
    return pd.DataFrame(columns, pd.Index(design.coords()[f"group_{level + 1}"], name=design.levels[level]))
