"""The model of one curve. The exact engine has its density in NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models.capacity import Capacities, Part, Piece
from bayesfrag.inference.models.recipe import Data, Tensor


def prior_data(prior: Prior) -> dict[str, Any]:
    """The numbers that state the prior of one curve. A normal prior has no `prior_degrees`."""
    data = {
        "prior_log_median": np.log(np.ravel(prior.median)[0]),
        "prior_median_sigma": prior.median_sigma,
        "prior_log_beta": np.log(prior.beta).mean(),
        "prior_beta_sigma": prior.beta_sigma,
    }
    return data | ({} if prior.degrees_of_freedom is None else {"prior_degrees": prior.degrees})


def curve_variables(data: Mapping[str, Any], prefix: str = "") -> tuple[Tensor, Tensor]:
    """Add `median` and `beta`, after any prefix, to the model in whose context this is called."""
    from bayesfrag.inference.models.priors import log_located

    degrees = data.get("prior_degrees")
    median = log_located(f"{prefix}median", data["prior_log_median"], data["prior_median_sigma"], degrees)
    beta_degrees = data.get("prior_beta_degrees", degrees)
    beta = log_located(f"{prefix}beta", data["prior_log_beta"], data["prior_beta_sigma"], beta_degrees)
    return median, beta


@dataclass(frozen=True)
class OneCurve(Part):
    """The variables `median` and `beta`."""

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add them."""
        import pymc as pm

        median, beta = curve_variables(data)
        return replace(capacities, log_median=pm.math.log(median)[None], beta=beta[None])


def one_curve(prior: Prior) -> Piece:
    """One curve, as a piece of a model."""
    return Piece(OneCurve(), prior_data(prior), {"median": (), "beta": ()})
