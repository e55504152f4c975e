"""The weights' model as the importance engine takes it, with every group's effect integrated out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfrag.inference.engines.hermite import rule
from bayesfrag.inference.engines.importance import Variables
from bayesfrag.inference.engines.integrating import LEAST_NODES_FOR_DRAWS
from bayesfrag.inference.models.stand_ins import first_stand_ins
from bayesfrag.inference.models.weights.border import border_sizes, proposed
from bayesfrag.inference.models.weights.coordinates import Coordinates
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.passes import Values, fitted_stand_ins, in_pieces, is_absurd, tree_at
from bayesfrag.inference.models.weights.quadrature import Quadrature
from bayesfrag.validation import Floats

# Beyond these, NUTS is faster.
MOST_PARAMETERS = 30
_MOST_BORDER_WORK = 4e6  # multiplications for each point
_AT_ONCE, _LEAST_AT_ONCE = 2**16, 16  # numbers in one array, so that it stays in the processor's cache; and points
_NEWTON_STEPS = 2
_DIMENSIONS = {"weight": "level", "median": "curve", "beta": "curve", "coefficient": "covariate"}
_DIMENSIONS |= {"demand_error": "error_group"}


@dataclass(frozen=True, eq=False)
class IntegratedWeights:
    """A `Hierarchy`. Its guides are the layout's stand-ins."""

    design: Design
    layout: Layout
    coordinates: Coordinates

    @classmethod
    def of(cls, design: Design, layout: Layout) -> "IntegratedWeights":
        """The model, with rough stand-ins."""
        stand_ins = first_stand_ins(layout.terms["kind"], layout.terms["power"])
        return cls(design, layout.with_stand_ins(*stand_ins), Coordinates(design, layout))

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
    def _quadrature(self) -> Quadrature:
        return Quadrature(self.layout)

    def _pieces(self, points: Floats) -> Iterator[tuple[Values, Floats]]:
        """A few points at a time: all their values but the tree's, and their log prior over any proposal's."""
        values, log_prior = self.coordinates.unpack(points)
        deviates = (
            points[:, len(self.start) :] if points.shape[1] > len(self.start) else np.zeros((len(points), self.extra))
        )
        size = len(self.layout.exact["size"]) + len(self.layout.terms["kind"]) + self.extra**2
        for part in in_pieces(
            values | {"prior": log_prior, "deviates": deviates}, max(_LEAST_AT_ONCE, _AT_ONCE // size)
        ):
            log_prior, deviates = part.pop("prior"), part.pop("deviates")
            if self.extra:
                effects, log_ratio = proposed(self.layout, self._border, part, deviates)
                part, log_prior = {**part, **effects}, log_prior + log_ratio
            yield part, log_prior

    def log_density(self, points: Floats, nodes: int) -> Floats:
        """The log posterior of each point."""
        found = []
        for values, log_prior in self._pieces(points):
            tree = tree_at(self.layout, values)
            correction = self._quadrature.log_correction(tree, rule(nodes)) if self.needs_nodes else 0.0
            found.append(np.where(is_absurd(values), -np.inf, log_prior + tree.log_likelihood + correction))
        return np.concatenate(found)

    def _drawn(
        self, points: Floats, nodes: int, rng: np.random.Generator
    ) -> Iterator[tuple[Values, Any, list[Floats]]]:
        """The same pieces, each with its tree and a draw of that tree's deviates."""
        for values, _ in self._pieces(points):
            tree = tree_at(self.layout, values)
            if self.needs_nodes:
                yield values, tree, self._quadrature.deviates(tree, rule(max(nodes, LEAST_NODES_FOR_DRAWS)), rng)
            else:
                yield values, tree, [rng.standard_normal(d.shape) for _, d in tree.messages]

    def variables(self, points: Floats, nodes: int, rng: np.random.Generator) -> Variables:
        """The posterior's variables, with every group's effect."""
        names = [f"effect_{level + 1}" for level in self.layout.nested] + ["inner_effect"]
        pieces = [
            {**values, **{name: effect.T for name, effect in zip(names, tree.effects(deviates), strict=False)}}
            for values, tree, deviates in self._drawn(points, nodes, rng)
        ]
        return {name: (_dimensions(name), values) for name, values in _joined(pieces).items()}

    def guided(self, points: Floats, nodes: int, rng: np.random.Generator) -> "IntegratedWeights":
        """The model with stand-ins that are fitted to draws of the effects at these points."""
        model = self
        for _ in range(_NEWTON_STEPS):
            pieces = [
                {**values, **{f"deviate_{depth}": each.T for depth, each in enumerate(deviates)}}
                for values, _, deviates in model._drawn(points, nodes, rng)
            ]
            model = replace(model, layout=fitted_stand_ins(model.layout, _joined(pieces), rng, for_nuts=False))
        return model


def _joined(pieces: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _dimensions(name: str) -> tuple[str, ...]:
    if "effect" in name:
        return (name.replace("effect", "group"),)
    return (_DIMENSIONS[name],) if name in _DIMENSIONS else ()
