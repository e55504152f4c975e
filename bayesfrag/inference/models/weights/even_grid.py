"""The tree's effects integrated out on an even grid, for groups whose likelihood is far from normal.

Where all of a group's units failed, or none, its likelihood in the sum S of its effects is a step, which no polynomial
follows. Here each leaf's likelihood is evaluated on one even grid of S. It is convolved with the normal of the leaf's
own effect, multiplied with its siblings', and so on up to the root. The grid is finer at draws that leave the units
less scatter of their own.

The engine asks for a number of `nodes`, and checks the result against twice as many. So every approximation here must
improve with that number: the step of the grid, its reach, and the least density that is told from zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesfrag.inference.engines.importance import UnreliableError
from bayesfrag.inference.engines.pareto import NO_FIT
from bayesfrag.inference.models.weights.censored import CensoredTerms
from bayesfrag.inference.models.weights.passes import add_up
from bayesfrag.inference.models.weights.tree import Tree
from bayesfrag.validation import Floats, Ints

_LEAST_POINTS_PER_NODE = 8  # a grid's points, for each of the `nodes` that the engine asks for
_MOST_POINTS_PER_NODE = 64
_STEP_TIMES_NODES = 13.0  # in standard deviations of the mean of the largest leaf's units
_LEAST_REACH = 3.6  # in prior standard deviations of S. The square root of `nodes` is added
_MOST_REACH_IN_SINGLE_PRECISION = 9.0  # beyond it, the product of two densities would underflow

_AT_ONCE = 2**18  # numbers in one array
_MOST_WORK = 2e6  # terms times points of the grid, for each draw. Beyond it, NUTS is faster
# The multiplications of a convolution that take as long as one term, and as one entry of its matrix.
_PRODUCTS_FOR_A_TERM = 100
_PRODUCTS_FOR_AN_ENTRY = 10


@cache
def _kernel_widths() -> tuple[Floats, Floats]:
    """Some standard deviations, in steps of the grid, and the widths of the sampled normals that have them.

    A normal that is narrower than a step loses variance by being sampled, so a wider one is taken.
    """
    widths = np.linspace(0.1, 1.0, 901)
    steps = np.arange(-8, 9)
    heights = np.exp(-((steps / widths[:, None]) ** 2) / 2)
    return np.sqrt(heights @ steps**2 / heights.sum(axis=1)), widths


def _interpolated(values: Floats, places: Floats) -> Floats:
    """Values between the points of the last axis, at places that count in steps from its first."""
    size = values.shape[-1]
    places = places.clip(0, size - 1)
    left = np.minimum(np.floor(places), size - 2)
    index = left.astype(np.intp)
    index += size * np.arange(values.size // size).reshape(*values.shape[:-1], 1)
    at_left = values.take(index)
    return at_left + (places - left) * (values.ravel()[1:].take(index) - at_left)


def _quantile_places(mass: Floats, chance: Floats) -> Floats:
    """The quantile at a `chance` of each row of masses along the last axis, in steps from its first point.

    A point's mass is spread evenly over its step, which adds variance. The masses are first sharpened by as much.
    """
    sharpened = mass.copy()
    sharpened[..., 1:-1] -= np.diff(mass, 2) / 24
    np.maximum(sharpened, mass / 2, out=sharpened)
    cumulative = sharpened.cumsum(axis=-1, dtype=float)
    wanted = chance[..., None] * cumulative[..., -1:]
    point = (cumulative >= wanted).argmax(axis=-1, keepdims=True)
    short_of_end = (np.take_along_axis(cumulative, point, -1) - wanted) / np.take_along_axis(sharpened, point, -1)
    return (point + 0.5 - short_of_end)[..., 0]


@dataclass(frozen=True, eq=False)
class _Grid:
    """The grid of a few draws. Its points lie along the last axis of each array, and `step` is their distance in S."""

    draws: Ints
    tree: Tree
    size: int
    step: Floats
    reach: float

    @property
    def precision(self) -> type[np.floating]:
        return np.float32 if self.reach <= _MOST_REACH_IN_SINGLE_PRECISION else np.float64

    @cached_property
    def steps(self) -> Floats:
        """Whole numbers about 0."""
        return np.arange(self.size, dtype=self.precision) - self.size // 2

    def heights(self, log_values: Floats) -> tuple[Floats, Floats]:
        """The values over the greatest of each row, and the log of that one."""
        top = log_values.max(axis=-1, keepdims=True)
        below = np.maximum(log_values - top, -(self.reach**2) / 2, dtype=self.precision)
        return np.exp(below, out=below), top

    def normal(self, sd: Floats, steps: Floats) -> Floats:
        """The weights of a normal at some whole steps from its middle, as (..., draw, step)."""
        in_steps = sd / self.step
        width = np.where(in_steps < 1, np.interp(in_steps, *_kernel_widths()), in_steps)
        weights, _ = self.heights(-((steps / width[..., None]) ** 2) / 2)
        return weights / weights.sum(axis=-1, keepdims=True)

    def convolved(self, log_likelihood: Floats, sd: Floats) -> Floats:
        """The log likelihood of a parent's S from that of its child's, whose own effect has this deviation."""
        if sd.ndim == 2:  # each node has its own, as where demands are uncertain
            distinct, kind_of_node = np.unique(sd, axis=0, return_inverse=True)
            of_parents = np.empty_like(log_likelihood)
            for kind, sd_of_kind in enumerate(distinct):
                alike = kind_of_node.ravel() == kind
                of_parents[alike] = self.convolved(log_likelihood[alike], sd_of_kind)
            return of_parents
        likelihood, top = self.heights(log_likelihood)
        weights = self.normal(sd, np.arange(1.0 - self.size, self.size))
        matrix = np.ascontiguousarray(sliding_window_view(weights, self.size, axis=-1)[:, ::-1])
        return top + np.log(likelihood.swapaxes(0, 1) @ matrix).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class EvenGrid:
    """The integral over a tree's effects, on a grid that all its nodes share."""

    terms: CensoredTerms

    @cached_property
    def _most_units(self) -> float:
        """The number of units in the largest leaf."""
        layout = self.terms.layout
        leaves = np.concatenate([layout.terms["node"], layout.exact["node"]])
        return float(np.bincount(leaves, np.concatenate([layout.terms["power"], layout.exact["size"]])).max())

    @property
    def _n_terms(self) -> int:
        """The number of values that are worked out at each point of a grid."""
        layout = self.terms.layout
        return len(layout.terms["kind"]) + len(layout.parents[-1])

    def _check_work(self, tree: Tree, size: float) -> None:
        """Raise, so that the engine hands over to NUTS, where grids of this size would take longer than NUTS does."""
        matrices = len(np.unique(np.atleast_2d(tree.sd[-1])[:, 0]))
        products = size**2 * (len(tree.parents[-1]) + matrices * _PRODUCTS_FOR_AN_ENTRY)
        if size * self._n_terms + products / _PRODUCTS_FOR_A_TERM > _MOST_WORK:
            raise UnreliableError(NO_FIT)

    def _grids(self, tree: Tree, nodes: int) -> Iterator[_Grid]:
        """The draws, in batches that have one size of grid."""
        reach = _LEAST_REACH + nodes**0.5
        prior_sd = np.sqrt(sum(np.atleast_2d(sd).max(axis=0) ** 2 for sd in tree.sd))
        width = np.maximum(2 * reach * prior_sd, 1e-6)
        wanted_step = _STEP_TIMES_NODES / nodes * tree.own("cell_").min(axis=0) / self._most_units**0.5
        least = nodes * _LEAST_POINTS_PER_NODE
        most = nodes * _MOST_POINTS_PER_NODE
        wanted_size = np.nan_to_num(width / wanted_step, nan=least).clip(least, most)
        # Rounded up, so that there are few sizes: 24, 32, 48, 64, 96 and so on.
        multiple = 2 ** (np.floor(np.log2(wanted_size)) - 1)
        sizes = (np.ceil(wanted_size / multiple) * multiple).astype(np.int64)
        self._check_work(tree, float(np.median(sizes)))
        for size in np.unique(sizes).tolist():
            alike = np.flatnonzero(sizes == size)
            at_once = max(_AT_ONCE // (size * max(self._n_terms, size // 4)), 1)
            for draws in np.array_split(alike, -(-len(alike) // at_once)):
                yield _Grid(draws, tree.of_draws(draws), size, width[draws] / size, reach)

    def _upwards(self, grid: _Grid) -> list[Floats]:
        """For each level, the log likelihood of all that lies under each node, as (node, draw, point of the grid)."""
        tree = grid.tree
        shape = len(tree.parents[-1]), len(grid.draws)
        at_leaves = self.terms.along(tree, np.zeros(shape), np.broadcast_to(grid.step, shape))(grid.steps)
        if len(self.terms.layout.exact["size"]):
            precision, pull = tree.at_leaves(exact=True)
            sums = grid.step[:, None] * grid.steps
            at_leaves = at_leaves + (pull[..., None] - precision[..., None] * sums / 2) * sums
        by_level = [at_leaves]
        for depth in range(len(tree.parents) - 1, 0, -1):
            carried = grid.convolved(by_level[0], tree.sd[depth])
            by_level.insert(0, add_up(carried, tree.parents[depth], len(tree.parents[depth - 1])))
        return by_level

    def log_likelihood(self, tree: Tree, nodes: int) -> Floats:
        """The log likelihood of all the data, for each draw."""
        total = tree.log_likelihood_at_zero.copy()
        for grid in self._grids(tree, nodes):
            likelihood, top = grid.heights(self._upwards(grid)[0])
            mean = (likelihood * grid.normal(grid.tree.sd[0], grid.steps)).sum(axis=-1, dtype=float)
            total[grid.draws] += (top[..., 0] + np.log(mean)).sum(axis=0)
        return total

    def deviates(self, tree: Tree, nodes: int, rng: np.random.Generator) -> list[Floats]:
        """The deviates that `Tree.sums` turns into a draw from the true posterior, as (node, draw) for each level."""
        chances = [rng.random(pull.shape) for pull, _ in tree.messages]
        effects = [np.empty(chance.shape) for chance in chances]
        for grid in self._grids(tree, nodes):
            first = grid.steps[0]
            spacing = 2 * grid.reach / grid.size
            candidates = spacing * grid.steps  # for a node's own standard normal effect
            above = np.zeros((1, len(grid.draws)))  # S, in steps of the grid
            for depth, log_likelihood in enumerate(self._upwards(grid)):
                above = above[tree.parents[depth]]
                sd = grid.tree.sd[depth] / grid.step
                places = np.add(above[..., None] - first, sd[..., None] * candidates, dtype=grid.precision)
                mass, _ = grid.heights(_interpolated(log_likelihood, places) - candidates**2 / 2)
                effect = spacing * (first + _quantile_places(mass, chances[depth][:, grid.draws]))
                effects[depth][:, grid.draws] = effect
                above = above + sd * effect
        return tree.deviates(effects)
