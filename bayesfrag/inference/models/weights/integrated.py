"""The weights' model as the importance engine takes it, with every group's effect integrated out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from bayesfrag.inference.engines.importance import Variables
from bayesfrag.inference.engines.integrating import LEAST_NODES_FOR_DRAWS
from bayesfrag.inference.models.normal_approximation import initial_approximations
from bayesfrag.inference.models.weights.border import border_sizes, proposed
from bayesfrag.inference.models.weights.censored import CensoredTerms
from bayesfrag.inference.models.weights.coordinates import Coordinates
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.even_grid import EvenGrid
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.passes import Values, fitted_approximations, is_degenerate, tree_at
from bayesfrag.inference.models.weights.quadrature import Quadrature
from bayesfrag.threads import in_order, usable_cores
from bayesfrag.validation import Floats

# Beyond these, NUTS is faster.
MOST_PARAMETERS = 30
_MOST_BORDER_WORK = 4e6  # multiplications for each point
_AT_ONCE = 2**18  # numbers in one array, of which each step makes a few
_LEAST_AT_ONCE = 16  # points
_LEAST_TO_SHARE = 2**16  # numbers, from which an even number of pieces is made, for two threads
_MOST_THREADS = 4  # more would mostly wait for Python's lock, and each needs memory
_NEWTON_STEPS = 2
_Result = TypeVar("_Result")
_DIMENSIONS = {"weight": "level", "median": "curve", "beta": "curve", "coefficient": "covariate"}
_DIMENSIONS |= {"demand_error": "error_group"}


@dataclass(frozen=True, eq=False)
class IntegratedWeights:
    """A `Hierarchy`. Its guides are the layout's normal approximations to the inexact terms."""

    design: Design
    layout: Layout
    coordinates: Coordinates
    method: type[Quadrature] | type[EvenGrid] = Quadrature

    @classmethod
    def of(cls, design: Design, layout: Layout) -> "IntegratedWeights":
        """The model, with rough normal approximations, which `guided` refines."""
        approximations = initial_approximations(layout.terms["kind"], layout.terms["power"])
        return cls(design, layout.with_stand_ins(*approximations), Coordinates(design, layout))

    def ways(self) -> list["IntegratedWeights"]:
        """The model under each method of integration that applies, the fastest first."""
        if not self.is_small:
            return []
        return [self, replace(self, method=EvenGrid)] if self.needs_nodes else [self]

    @property
    def is_small(self) -> bool:
        """Whether importance sampling is likely to be the faster engine."""
        nodes = sum(len(parent) for parent in self.layout.parents)
        if not len(self.start):  # there is then no proposal, and so nothing to weigh any crossed effects with
            return not self.extra
        return len(self.start) <= MOST_PARAMETERS and self.extra**2 * (nodes + self.extra) <= _MOST_BORDER_WORK

    @property
    def start(self) -> Floats:
        """Equal weights, and the priors' centres."""
        return self.coordinates.start

    @cached_property
    def _border(self) -> dict[str, int]:
        return border_sizes(self.design, self.layout)

    @property
    def extra(self) -> int:
        """The number of effects outside the tree."""
        return sum(self._border.values())

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of the variables' dimensions."""
        layout = self.layout
        numbered = {"error_group": layout.n_errors, "covariate": layout.patterns.shape[1]}
        numbered |= {f"group_{level + 1}": len(self.design.tree[level].paths) for level in layout.nested}
        numbered["inner_group"] = len(layout.parents[-1])
        return {name: list(range(size)) for name, size in numbered.items()} | self.design.coords()

    @property
    def needs_nodes(self) -> bool:
        """Whether any capacity is censored."""
        return self.layout.is_latent

    @cached_property
    def _integral(self) -> Quadrature | EvenGrid:
        return self.method(CensoredTerms(self.layout))

    def _pieces(self, points: Floats) -> list[Floats]:
        """The points, a few at a time. The pieces do not depend on the number of threads, so no result does."""
        size = len(self.layout.exact["size"]) + len(self.layout.terms["kind"]) + self.extra**2
        at_once = max(_LEAST_AT_ONCE, _AT_ONCE // size)
        count = -(-len(points) // at_once)
        if len(points) * size > _LEAST_TO_SHARE:
            count += count % 2
        return np.array_split(points, min(count, len(points)))

    def _values(self, points: Floats) -> tuple[Values, Floats]:
        """Every variable but the tree's effects; and the log prior, less the log proposal of any other effects."""
        values, log_prior = self.coordinates.unpack(points)
        if not self.extra:
            return values, log_prior
        has_deviates = points.shape[1] > len(self.start)
        deviates = points[:, len(self.start) :] if has_deviates else np.zeros((len(points), self.extra))
        effects, log_ratio = proposed(self.layout, self._border, values, deviates)
        return {**values, **effects}, log_prior + log_ratio

    def log_density(self, points: Floats, nodes: int) -> Floats:
        """The log posterior of each point."""

        def of_piece(piece: Floats) -> Floats:
            values, log_prior = self._values(piece)
            tree = tree_at(self.layout, values)
            log_likelihood = self._integral.log_likelihood(tree, nodes) if self.needs_nodes else tree.log_likelihood
            return np.where(is_degenerate(values), -np.inf, log_prior + log_likelihood)

        return np.concatenate(_each(of_piece, self._pieces(points)))

    def _drawn(self, points: Floats, nodes: int, rng: np.random.Generator, *, as_effects: bool) -> dict[str, Floats]:
        """The points' values with a draw of the tree: its effects by their names, or else its deviates."""
        effect_names = [f"effect_{level + 1}" for level in self.layout.nested] + ["inner_effect"]

        def of_piece(task: tuple[Floats, np.random.Generator]) -> dict[str, Floats]:
            piece, own_rng = task
            values, _ = self._values(piece)
            tree = tree_at(self.layout, values)
            if self.needs_nodes:
                deviates = self._integral.deviates(tree, max(nodes, LEAST_NODES_FOR_DRAWS), own_rng)
            else:
                deviates = [own_rng.standard_normal(d.shape) for _, d in tree.messages]
            if as_effects:
                effects = zip(effect_names, tree.effects(deviates), strict=False)
                return {**values, **{name: effect.T for name, effect in effects}}
            return {**values, **{f"deviate_{depth}": x.T for depth, x in enumerate(deviates)}}

        pieces = self._pieces(points)
        return _joined(_each(of_piece, list(zip(pieces, rng.spawn(len(pieces)), strict=True))))

    def variables(self, points: Floats, nodes: int, rng: np.random.Generator) -> Variables:
        """The posterior's variables, with every group's effect."""
        drawn = self._drawn(points, nodes, rng, as_effects=True)
        return {name: (_dimensions(name), values) for name, values in drawn.items()}

    def guided(self, points: Floats, nodes: int, rng: np.random.Generator) -> "IntegratedWeights":
        """The model with normal approximations that are fitted to draws of the effects at these points."""
        if self.method is EvenGrid and not self.extra:
            return self  # the grid needs none itself, and there are no crossed effects to propose
        model = self
        for _ in range(_NEWTON_STEPS):
            drawn = model._drawn(points, nodes, rng, as_effects=False)
            model = replace(model, layout=fitted_approximations(model.layout, drawn, rng, for_nuts=False))
        return model


def _each(work: Callable[[Any], _Result], tasks: list[Any]) -> list[_Result]:
    """Each task's result. A lone task is not worth a thread."""
    return [work(tasks[0])] if len(tasks) == 1 else list(in_order(work, tasks, min(usable_cores(), _MOST_THREADS)))


def _joined(pieces: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _dimensions(name: str) -> tuple[str, ...]:
    if "effect" in name:
        return (name.replace("effect", "group"),)
    return (_DIMENSIONS[name],) if name in _DIMENSIONS else ()
