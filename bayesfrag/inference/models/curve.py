"""The model of one curve. The exact engine has its density in NumPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models.recipe import Data, Recipe, Tensor
from bayesfrag.inference.models.terms import Terms, term_data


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

    median, beta = (
        log_located(prefix + name, data[f"prior_log_{name}"], data[f"prior_{name}_sigma"], data.get("prior_degrees"))
        for name in ("median", "beta")
    )
    return median, beta


def _build(data: Data, *, family: str) -> None:
    import pymc as pm

    from bayesfrag.inference.models.symbolic import log_likelihood

    median, beta = curve_variables(data)
    pm.Potential("likelihood", log_likelihood(data, family, pm.math.log(median)[None], beta[None]))


def curve_recipe(terms: Terms, family: str, prior: Prior) -> Recipe:
    """One curve."""
    return Recipe(_build, {"family": family}, term_data(terms) | prior_data(prior), {"median": (), "beta": ()})
