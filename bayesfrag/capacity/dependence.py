"""Dependence between capacities: levels, each with its share of the variance (Baker et al. 2023)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesfrag.capacity.fragility import draws_origin
from bayesfrag.errors import InputError
from bayesfrag.validation import Floats, choice, frozen, non_negative

USUAL_LEVELS = ("all", "system", "component")
SCHEMES = {
    "recommended": (0.2, 0.6, 0.2),
    "even": (1 / 3, 1 / 3, 1 / 3),
    "all": (1.0, 0.0, 0.0),
    "system": (0.0, 1.0, 0.0),
    "component": (0.0, 0.0, 1.0),
}


@dataclass(frozen=True, eq=False, init=False)
class Dependence:
    """Shares of capacity variance by level: epsilon = sum of sqrt(weight) x one standard normal per group.

    `weights` maps each level to a number or to draws. The level "component" is each unit's own part.
    """

    levels: tuple[str, ...]
    weights: Floats  # (draw, level)
    origin: str

    def __init__(self, weights: Mapping[str, ArrayLike], *, origin: str | None = None) -> None:
        columns = [
            np.ravel(non_negative(value, f"The weight of {level!r}")) for level, value in weights.items()
        ]
        table = np.column_stack(np.broadcast_arrays(*columns))
        total = table.sum(axis=1)
        if (np.abs(total - 1) > 1e-6).any():
            raise InputError(
                f"The weights sum to {total[np.abs(total - 1).argmax()]:g}. They are shares of the variance: "
                "make them sum to 1, as in 0.2, 0.6, 0.2."
            )
        vars(self).update(levels=tuple(weights), weights=frozen(table), origin=origin or draws_origin(table))


def as_dependence(dependence: Dependence | str | Sequence[float] | Mapping[str, ArrayLike]) -> Dependence:
    """A Dependence from itself, a scheme's name, three weights, or a mapping from level to weight."""
    if isinstance(dependence, Dependence):
        return dependence
    if isinstance(dependence, Mapping):
        return Dependence(dependence)
    if isinstance(dependence, str):
        dependence = SCHEMES[choice(dependence.lower(), SCHEMES, "The weight scheme")]
    if np.shape(dependence) != (3,):
        raise InputError(f"The weights are {dependence!r}. Give three: all, system and component.")
    return Dependence(dict(zip(USUAL_LEVELS, dependence, strict=True)))
