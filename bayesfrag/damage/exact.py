"""The distribution of the number of damaged blocks, without sampling."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.counting import binomial, convolve, normal_rule
from bayesfrag.capacity.dependence import Dependence, Weights
from bayesfrag.damage.building import Building
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.grids import counts_on_grids, work_on_grids
from bayesfrag.damage.levels import level_groups
from bayesfrag.damage.sampler import origin_of
from bayesfrag.damage.simulation import prepared
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.validation import Floats, Ints, choice, whole

_MOST_WORK = 2e9
_MOST_GENERAL = 10  # blocks for the multivariate normal, whose orthants double with each
_NEGLIGIBLE_WEIGHT = 1e-18  # of a quadrature node
_SIMULATE = "Use simulate instead."


@dataclass(frozen=True, eq=False, repr=False)
class ExactCounts(Warned, Shown):
    """`probability` is that of each number of blocks reaching the limit state, from 0 to all."""

    probability: xr.DataArray

    def at_least(self, k: int) -> float:
        """The probability that k or more are damaged: the failure of a k-of-n system."""
        return float(self.probability.values[whole(k, "k", least=0) :].sum())

    @property
    def series(self) -> float:
        """The probability that any is damaged."""
        return self.at_least(1)

    @property
    def parallel(self) -> float:
        """The probability that all are damaged."""
        return float(self.probability[-1])

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        ends = f"Any (series): {self.series:.5g}. All (parallel): {self.parallel:.5g}."
        return "Number of damaged blocks", self.probability.to_dataframe(), [ends]


def _nested(scores: Floats, blocks: Ints, loads: Floats, members: Ints) -> Floats:
    """The probability of each count of damaged blocks, by quadrature over the shared terms, outermost first.

    Each argument has a row for each performance group. `members` has its term at each level, and `loads` the root of
    each level's weight, and last that of its blocks' own. Groups under different terms of the outermost level are
    independent, so their counts are convolved. Given such a term, the levels inside it are the same problem again.
    """
    total = np.ones(1)
    if not members.shape[1]:
        for z, n, own in zip(scores, blocks, loads[:, 0], strict=True):
            total = convolve(total, binomial(n, np.array(z / max(own, 1e-150))))
        return total
    for member in np.unique(members[:, 0]):
        z, n, load, inner = (values[members[:, 0] == member] for values in (scores, blocks, loads, members[:, 1:]))
        loaded = load[:, 0] > 0
        rest = np.linalg.norm(load[:, 1:], axis=1)
        nodes = np.zeros(1)
        weights = np.ones(1)
        if loaded.any():
            nodes, weights = normal_rule(z[loaded] / load[loaded, 0], rest[loaded] / load[loaded, 0], n.sum())
            nodes = nodes[weights > _NEGLIGIBLE_WEIGHT]
            weights = weights[weights > _NEGLIGIBLE_WEIGHT]
        shifted = z - nodes[:, None] * load[:, 0]
        if inner.shape[1]:
            given = np.array([_nested(row, n, load[:, 1:], inner) for row in shifted])
        else:
            given = np.ones((len(nodes), 1))
            for column, units, own in zip(shifted.T, n, rest, strict=True):
                given = convolve(given, binomial(units, column / max(own, 1e-150)))
        total = convolve(total, weights @ given)
    return total


def _general(scores: Floats, matrix: Floats) -> Floats:
    """Sum the multivariate normal's orthants, each good to about 1e-5."""
    from scipy.stats import multivariate_normal

    pmf = np.zeros(len(scores) + 1)
    z = np.clip(scores, -30, 30)
    for pattern in itertools.product((-1, 1), repeat=len(z)):
        sign = np.array(pattern)
        normal = multivariate_normal(cov=matrix * np.outer(sign, sign), allow_singular=True, seed=0)
        pmf[pattern.count(1)] += normal.cdf(sign * z)
    return pmf / pmf.sum()


def _outermost_first(members: Ints, loads: Floats) -> list[int] | None:
    """The levels that carry weight, in an order in which each is nested in the last; None if they cross."""
    used = [i for i in range(members.shape[1]) if loads[..., i].any()]
    order = sorted(used, key=lambda i: len(np.unique(members[:, i])))
    for outer, inner in itertools.pairwise(order):
        n_combinations = len(np.unique(members[:, [outer, inner]], axis=0))
        if n_combinations != len(np.unique(members[:, inner])):  # an inner term lies under several outer ones
            return None
    return order


def _method(blocks: Ints, members: Ints, loads: Floats, dependence: Dependence) -> tuple[list[int] | None, float]:
    """The levels to integrate in turn, or None for the multivariate normal, and roughly the work of one pass."""
    n = int(blocks.sum())
    order = None if dependence.matrix is not None else _outermost_first(members, loads)
    general = 2.0**n * 1e6 if n <= _MOST_GENERAL and dependence.n_draws == 1 else np.inf
    if order is not None:
        nested = max(200, 30 * math.sqrt(n)) ** len(order) * (n * len(blocks) + 30 * n + 300)
        if nested <= _MOST_WORK or nested < general:
            return order, nested
    if np.isinf(general):
        raise InputError(f"A matrix, or levels that cross, allow {_MOST_GENERAL} blocks and fixed weights. {_SIMULATE}")
    return None, general


def _common_loads(loads: Floats, order: list[int] | None) -> Floats | None:
    """The loads of several nested levels as (draw, level), if every type has the same and none is zero."""
    if order is None or len(order) < 2 or (loads != loads[:, :1]).any():
        return None
    common = loads[:, 0][:, [*order, -1]]
    return common if common.all() else None


def _check_countable(building: Building, demands: Demands) -> None:
    if building.process:
        raise InputError(f"Exact counts cannot follow a damage process. {_SIMULATE}")
    if demands.spread is not None:
        raise InputError(f"Exact counts take fixed demands or a sample of them, not a distribution. {_SIMULATE}")


def _counted_components(exposure: Exposure, components: Iterable[str] | None, state: int) -> list[str]:
    """Those that are asked for, or else all, as far as they have this limit state."""
    asked = [components] if isinstance(components, str) else list(components or ())
    if components is not None and not asked:
        warn("components is empty, so all of them were counted. Name some, or leave it out.", "unused-option")
    names = asked or list(exposure.fragilities)
    names = [choice(name, exposure.fragilities, "The component") for name in names]
    names = [name for name in names if exposure.fragilities[name].n_limit_states >= state]
    if not names:
        raise InputError(f"None of the components has a limit state {state}. Choose a lower one.")
    return names


def _number_of_draws(dependence: Dependence, exposure: Exposure, names: list[str]) -> int:
    origins = {origin_of(dependence), *(origin_of(exposure.fragilities[name]) for name in names)}
    if sum(size > 1 for _, size in origins) > 1:
        raise InputError(f"Exact counts cannot average over several separate posteriors. {_SIMULATE}")
    return max(size for _, size in origins)


@keeps_notices
def exact_counts(
    building: Building,
    demands: Demands,
    *,
    dependence: Dependence | Weights = "recommended",
    components: Iterable[str] | None = None,
    state: int = 1,
    nondirectional: float | None = None,
) -> ExactCounts:
    """The distribution of how many blocks reach a limit state, and so series, parallel and k-of-n failure.

    Nested levels are integrated by quadrature. A general matrix, or levels that cross, take the multivariate
    normal and at most 10 blocks. The result is the mean over a sample's rows and over one set of joint draws.

    Args:
        building: The inventory and its curves, from `read_building`.
        demands: Fixed demands, or a sample of them.
        dependence: How capacities are correlated: a Dependence, or the weights that make one.
        components: The ID of one component or of several; by default all.
        state: The limit state, from 1.
        nondirectional: A component with no direction reads this times the larger of the two demands. By default it is
            1.2, as in FEMA P-58, and 1.0 for an ID of Hazus.

    Returns:
        The `probability` of each count of blocks.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> counts = bf.exact_counts(building, bf.Demands.fixed({"PFA-0-1": 0.5}))
        >>> counts.probability.values.round(3).tolist()  # both fail with 1/4 + arcsin(0.8) / (2 pi)
        [0.398, 0.205, 0.398]
    """
    building, dependence = prepared(building, demands, dependence)
    _check_countable(building, demands)
    exposure = Exposure.of(building, demands, nondirectional)
    state = whole(state, "state")
    names = _counted_components(exposure, components, state)
    chosen = building.groups["component"].isin(names).to_numpy()
    types = building.groups["component"][chosen]
    blocks = building.groups["blocks"].to_numpy()[chosen]
    draws = _number_of_draws(dependence, exposure, names)
    members = level_groups(building.groups, dependence)[chosen]
    loads = np.sqrt(np.stack([dependence.weights_of(name) for name in types], axis=1))
    order, work_per_pass = _method(blocks, members, loads, dependence)
    common = _common_loads(loads, order) if draws > 1 else None
    if common is not None:
        work_per_pass = work_on_grids(blocks, common)
    readings, times = np.unique(
        exposure.readings(demands.values)[:, exposure.reading_of_group[chosen]], axis=0, return_counts=True
    )
    n = int(blocks.sum())
    if work_per_pass * draws * len(readings) > _MOST_WORK:
        raise InputError(
            f"Exact counts for {n:,} blocks, {len(readings):,} row(s) and {draws:,} "
            f"draw(s) would take too long. {_SIMULATE}"
        )
    kept = np.repeat(chosen, building.groups["blocks"])
    matrix = building.correlation(dependence)[np.ix_(kept, kept)] if order is None else np.eye(1)
    pmf = np.zeros(n + 1)
    curves = [exposure.fragilities[name] for name in types]
    row_weights = times / times.sum() / draws
    for draw, (row, weight) in itertools.product(range(draws), zip(readings, row_weights, strict=True)):
        # A block counts if it reaches this limit state or any higher one, which matters where curves cross.
        by_state = (curve.scores(reading, draw % curve.n_draws) for curve, reading in zip(curves, row, strict=True))
        scores = np.array([each[state - 1 :].max() for each in by_state])
        if order is None:
            pmf += weight * _general(np.repeat(scores, blocks), matrix)
        elif common is not None:
            pmf += weight * counts_on_grids(scores, blocks, common[draw % len(common)], members[:, order])
        else:
            pmf += weight * _nested(scores, blocks, loads[draw % len(loads)][:, [*order, -1]], members[:, order])
    return ExactCounts(xr.DataArray(pmf, {"count": np.arange(n + 1)}, "count", "probability"))
