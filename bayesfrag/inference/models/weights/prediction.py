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
from bayesfrag.inference.models.weights.levels import OUTERMOST, chain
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
    found = [dict(groups) for _ in design.curves]
    for level, outer in enumerate(design.within):
        if level in groups or outer == OUTERMOST or len(design.curves) == 1:
            continue
        inner = design.tree[level]
        name = pd.factorize(np.array([path[-1] for path in inner.paths], dtype=object))[0]
        pairs = group_rows(design.type_of_entry, name[inner.of_entry]).first
        if len(pairs) > len(np.unique(design.type_of_entry)):
            continue
        for entry in pairs:
            its = found[design.type_of_entry[entry]]
            there = np.flatnonzero((inner.parent == its.get(outer, -1)) & (name == name[inner.of_entry[entry]]))
            if len(there):
                its[level] = int(there[0])
    return found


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
        its = weights[:, [*levels, -1]]
        targets = tuple(matched.targets[level] for level in levels)
        names = [design.levels[level] for level in levels]
        return fitted_dependence(names, replace(matched, targets=targets), its / its.sum(axis=1, keepdims=True), origin)

    most = max(unseen.values(), key=len)
    dependence = of_levels(most)
    for name, levels in unseen.items():
        if levels != most:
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
    found: list[Floats | None] = []
    for number, (curve, part) in enumerate(zip(design.curves.values(), design.parts, strict=True)):
        columns = np.flatnonzero(design.type_of_curve == number)
        betas = beta[:, columns if design.beta_per_state else columns[:1]]
        if isinstance(curve, Prior) and len(terms_of(part)):
            found.append(weights_under_wide(curve, part, median[:, columns], betas))
        else:
            found.append(None)
    return found


def group_counts(
    design: Design, weights: Floats, median: Floats, beta: Floats, level: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Each group's units that reached the first state, beside those of new groups met by the same demands.

    For a type with measured capacities, the count is of those under its fitted median.
    """
    o = design.observations
    of_type = design.type_of_entry
    curve = design.first_curve[of_type]
    measured = np.bincount(of_type, o.is_exact | o.is_bracketed)[of_type] > 0
    demand = np.where(measured, np.median(median, axis=0)[curve], np.where(o.is_survivor, o.lower, o.upper))
    reached = o.upper <= demand
    use = np.flatnonzero((o.surveyed | (o.state == 1)) & (reached | (o.lower >= demand)) & (demand > 0))
    tree = design.tree
    count = o.count[use].astype(np.int64)
    group = tree[level].of_entry[use]
    size = len(tree[level].paths)
    replicas = []
    for draw in rng.integers(len(weights), size=_DRAWS):
        w = weights[draw]
        b = beta[draw, curve[use]]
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
