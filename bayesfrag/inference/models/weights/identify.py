"""What a survey or a set of tests cannot tell about the weights, found before any sampling."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import OWN
from bayesfrag.capacity.mapping import LevelMap
from bayesfrag.errors import InputError
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.engines import mle
from bayesfrag.inference.models.terms import count_distinct, terms_of
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.levels import OUTERMOST

_FEW_GROUPS = 5
_LEAST_INNER_PER_OUTER = 1.5  # groups, on average. With fewer, the levels may have been given in reverse


def _confounded_weights(design: Design) -> Iterator[str]:
    """A message for each weight that the arrangement of the groups cannot identify, whatever the capacities."""
    names = design.levels
    entry = design.terms.entry
    groups = [level.of_entry[entry] for level in design.tree]
    sizes = [len(np.unique(group)) for group in groups]
    types = design.type_of_entry[entry]
    estimated = all(isinstance(curve, Prior) for curve in design.curves.values())
    for level, name in enumerate(names):
        is_outermost = design.within[level] == OUTERMOST
        if is_outermost and sizes[level] == 1:
            yield f"One {name} cannot show the weight of {name!r}. Add data from several more."
        elif is_outermost and estimated and count_distinct(types, groups[level]) == len(np.unique(types)):
            yield (
                f"Each type occurs in one {name} only, so its median cannot be told from that group's effect. "
                f"Add a type that occurs in several, or hold the curves at known values."
            )
    for first, second in combinations(range(len(names)), 2):
        if sizes[first] == sizes[second] == count_distinct(groups[first], groups[second]):
            outer = names[first]
            inner = names[second]
            yield (
                f"With one {inner} per {outer}, the weight of {outer!r} cannot be separated from that of {inner!r}. "
                f"Add data on several of {inner!r} within one {outer}, or leave one level out."
            )
    for level, name in enumerate(names):
        if level not in design.within and _most_units(design, level) <= 1:
            yield (
                f"With one unit per {name}, the weight of {name!r} cannot be separated from that of {OWN!r}. "
                f"Add data on several units within one {name}, or leave that level out."
            )


def _most_units(design: Design, level: int) -> float:
    return np.bincount(design.tree[level].of_entry, design.observations.count).max()


def _reversed_levels(design: Design) -> Iterator[str]:
    """Levels that seem to be given from the inside out, by their names or by how their groups are arranged."""
    for inner, outer in enumerate(design.within):
        if outer == OUTERMOST:
            continue
        inner_name = design.levels[inner]
        outer_name = design.levels[outer]
        pairs = {path[-2:] for path in design.tree[inner].paths}
        n_outer_names = len({outer_label for outer_label, _ in pairs})
        n_inner_names = len({inner_label for _, inner_label in pairs})
        # Most outer groups have a single inner one, while a few inner names recur across many outer groups.
        holds_outer = len(pairs) < _LEAST_INNER_PER_OUTER * n_outer_names and n_outer_names >= 2 * n_inner_names > 2
        names = [outer_name, inner_name]
        matched = LevelMap.of(names, {})
        if holds_outer or (matched.buildings_within(names, {}) and not matched.unclear):
            yield (
                f"{inner_name!r} was taken to lie within {outer_name!r}, but it looks like the outer of the two. "
                f"Levels go from the outside in: give {inner_name!r} first."
            )


def _refuse_collinear_covariates(design: Design) -> None:
    """A covariate that only tells the types apart is lost in their medians."""
    if design.covariates is None or design.matrix is None or len(design.curves) == 1:
        return
    is_free = np.array([isinstance(curve, Prior) for curve in design.curves.values()])[design.type_of_entry]
    within = pd.DataFrame(design.matrix).groupby(design.type_of_entry).transform(lambda x: x - x.mean()).to_numpy()
    spreads = np.where(is_free[:, None], within, design.matrix).std(axis=0)
    constant = np.array(design.covariates.names)[spreads < 1e-9]
    if len(constant):
        raise InputError(
            f"The covariate {str(constant[0])!r} is constant within each type, so it is collinear with the types' own "
            "medians. Leave it out, or fit without types."
        )


def _refuse_identical_units(design: Design) -> None:
    """If no unit differs from the rest of its group, the likelihood grows without end as their own weight falls."""
    observations = design.observations
    if design.is_held or not observations.is_exact.all() or observations.demand_beta.any():
        return
    cell_keys = [*(level.of_entry for level in design.tree), design.type_of_entry, observations.state]
    n_cells = count_distinct(*cell_keys)
    n_capacities = count_distinct(*cell_keys, observations.lower)
    if n_capacities == n_cells and observations.count.sum() - n_cells >= 2 * design.concentration[-1]:
        raise InputError(
            f"Within each group of {design.levels[-1]!r}, all units of a type have the same capacity, so they have no "
            "scatter of their own to weigh. If rows were given twice, keep one of each. If damage was looked for only "
            "between load steps, give intervals (lower, upper).",
            code="confounded",
        )


def _curves_from_prior(design: Design) -> list[Doubt]:
    """A doubt for each type whose data cannot settle its curve."""
    doubts = []
    for (name, curve), part in zip(design.curves.items(), design.parts, strict=True):
        terms = terms_of(part.at_state(1))
        reason = mle.obstacle(terms) if len(terms) and isinstance(curve, Prior) else ""
        if reason and reason != mle.SEPARATED:
            message = (
                f"{reason}. Its curve comes largely from the prior: add data at other demands, "
                "or hold the curve at known values."
            )
            doubts.append(doubt("prior-sets-parameter", message, place=f"Type {name!r}"))
    return doubts


def check_identified(design: Design) -> list[Doubt]:
    """Refuse data that cannot tell the weights apart, unless the user's own prior does; list lesser doubts."""
    _refuse_collinear_covariates(design)
    _refuse_identical_units(design)
    confounded = [] if design.is_held else list(_confounded_weights(design))
    reversed_levels = list(_reversed_levels(design))
    if confounded and design.is_flat:
        remedy = "Or state a prior on the weights (fit_weights, or the command weights), which will then decide."
        raise InputError(" ".join([*reversed_levels, *confounded, remedy]), code="confounded")
    doubts = [doubt("crossed-levels", message) for message in reversed_levels]
    doubts += [doubt("confounded", f"{message} As it is, the prior decides.") for message in confounded]
    for level, name in enumerate(design.levels):
        groups = len(design.tree[level].paths)
        if not (confounded or design.is_held) and design.within[level] == OUTERMOST and groups < _FEW_GROUPS:
            message = f"There are only {groups} groups of {name!r}, too few to estimate its weight. Add more."
            doubts.append(doubt("prior-sets-parameter", message))
    return doubts + _curves_from_prior(design)
