"""The chances of the damage states, averaged over a fragility's draws, and the factors that weigh them."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError
from bayesfrag.validation import Floats, probabilities

_VALUES_AT_ONCE = 500_000


def mean_state_probabilities(curve: Fragility, demands: Floats) -> Floats:
    """The mean over the draws of each damage state's probability, as (demand, state) with the undamaged first."""
    step = max(_VALUES_AT_ONCE // curve.n_draws, 1)
    pieces = (curve.state_probability(demands[start : start + step]).values for start in range(0, len(demands), step))
    return np.concatenate([piece.mean(axis=-1) for piece in pieces])


def damage_factors_of(name: str, curve: Fragility, given: Mapping[str, Sequence[float]] | Sequence[float]) -> Floats:
    """The share of value lost in each of a curve's damage states from 1, of factors for all curves or by name."""
    factors = probabilities(given.get(name, ()) if isinstance(given, Mapping) else given, "damage_factors")
    if factors.shape != (curve.n_damage_states,):
        raise InputError(
            f"Class {name} has {curve.n_damage_states} damage states. Give a damage factor for each, from state 1."
        )
    return factors
