"""The one builder of the PyMC models of capacity.

    ln C = ln(median) + shift + beta (shared + sqrt(own) epsilon)

A model is a list of pieces, added in order: any covariates, the curves, each shared effect, and last the likelihood.
A "row" is one thing that the likelihood is a sum over: an outcome as it was recorded, or a term into which like
observations were merged for NUTS.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayesfrag.inference.models.recipe import Data, Recipe, Tensor


@dataclass(frozen=True, eq=False)
class Capacities:
    """What the pieces so far say of each row's capacity. Arrays are tensors, or NumPy's with the draws first.

    `log_median` and `beta` are by curve, and the rest by row; None stands for no effect.
    """

    log_median: Tensor = None
    beta: Tensor = None
    shift: Tensor = None  # added to ln(median)
    shared: Tensor = None  # added to ln(median) in units of beta
    own: Tensor = None  # the share of the variance that a unit has to itself
    ties: tuple[Tensor, Tensor] | None = None  # a copula: each row's specimen's term, and its rho

    def shifted(self, shift: Tensor) -> "Capacities":
        """With a further shift of each row's ln(median)."""
        return replace(self, shift=shift if self.shift is None else self.shift + shift)

    def of_rows(self, curve: Tensor) -> tuple[Tensor, Tensor]:
        """ln(median) and beta given the effects, as (..., row, limit state), from each row's curves in that shape."""
        log_median, beta = self.log_median[..., curve], self.beta[..., curve]
        if self.shift is not None:
            log_median = log_median + self.shift[..., None]
        if self.shared is not None:
            log_median = log_median + beta * self.shared[..., None]
            beta = beta * self.own[..., None] ** 0.5
        return log_median, beta


class Part(ABC):
    """One step in building a model. It holds what shapes the graph, and gets its numbers from `data`."""

    @abstractmethod
    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add variables to the model in whose context this is called."""


class Effect(Part):
    """A part that acts on the rows. Its arithmetic serves PyMC's variables and a fit's draws alike."""

    @abstractmethod
    def variables(self, data: Data) -> None:
        """Add its random variables to the open model."""

    @abstractmethod
    def apply(self, data: Data, at: Mapping[str, Tensor], capacities: Capacities) -> Capacities:
        """The capacities with this effect, from the variables by name."""

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add its variables, and apply them."""
        import pymc as pm

        self.variables(data)
        return self.apply(data, pm.modelcontext(None).named_vars, capacities)


@dataclass(frozen=True, eq=False)
class Piece:
    """A part, with its own share of a Recipe's data, outputs, coordinates and steady variables."""

    part: Part
    data: Mapping[str, Any] = field(default_factory=dict)
    outputs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    steady: tuple[str, ...] = ()


def build(data: Data, *, parts: tuple[Part, ...]) -> None:
    """Add each part to the open model."""
    capacities = Capacities()
    for part in parts:
        capacities = part.add(data, capacities)


def capacity_recipe(pieces: Sequence[Piece]) -> Recipe:
    """The model, apart from its data, so that one compilation serves many data sets."""
    return Recipe(
        build,
        {"parts": tuple(piece.part for piece in pieces)},
        {name: values for piece in pieces for name, values in piece.data.items()},
        {name: dims for piece in pieces for name, dims in piece.outputs.items()},
        {name: list(labels) for piece in pieces for name, labels in piece.coords.items()},
        tuple(name for piece in pieces for name in piece.steady),
    )


def with_constant_data(recipe: Recipe) -> Recipe:
    """The same model with its data as constants, so that a user's graph and trace show only what matters."""
    return replace(recipe, build=partial(_build_on_constants, recipe.data), data={})


def _build_on_constants(values: Mapping[str, Any], _: Data, *, parts: tuple[Part, ...]) -> None:
    import pymc as pm

    build({name: pm.math.constant(np.asarray(array)) for name, array in values.items()}, parts=parts)
