"""Covariates in a model of curves: each entry's ln(median) is shifted by its design times the effects.

That is the same for one curve, ordered states and pooled groups, so this file wraps their densities.
`matrix` is (entry, coefficient) on the inner scale, and `median` is that of the typical design, where its rows are 0.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.evidence.covariates import EFFECT_SIGMA, Covariates
from bayesfrag.inference.engines.importance import Target, Variables
from bayesfrag.inference.models.recipe import Data, Recipe, Tensor
from bayesfrag.validation import Floats


def with_effects(target_given: Callable[[Floats], Target], covariates: Covariates) -> Target:
    """A target whose last parameters are the effects, from the target of the rest given effects (point, effect)."""
    size = len(covariates.names)
    plain = target_given(np.zeros((1, size)))

    def log_density(points: Floats) -> Floats:
        own, effects = points[:, :-size], points[:, -size:]
        return target_given(effects).log_density(own) - ((effects / EFFECT_SIGMA) ** 2).sum(axis=1) / 2

    def variables(points: Floats) -> Variables:
        own, effects = points[:, :-size], points[:, -size:]
        return target_given(effects).variables(own) | {"coefficient": (("covariate",), effects / covariates.scales)}

    coords = {**plain.coords, "covariate": covariates.names}
    return Target(log_density, np.append(plain.start, np.zeros(size)), variables, coords)


def effect_variables(scales: Tensor) -> Tensor:
    """Add `effect` and `coefficient`, which is per unit of the user's column, to the open model. Gives the effects."""
    import pymc as pm

    effect = pm.Normal("effect", 0, EFFECT_SIGMA, dims="covariate")
    pm.Deterministic("coefficient", effect / scales, dims="covariate")
    return effect


def shifted_data(data: Data, effect: Tensor) -> dict[str, Tensor]:
    """A model's data as they would be at the typical design, for each array that has a `..._design` beside it."""
    shifted = dict(data)
    for name in data.keys() & {"log_demand", "tied_log_demand"}:
        shifted[name] = data[name] - data[f"{name}_design"] @ effect
    if "pilot" in data:
        shifted["pilot"] = [data["pilot"][0] - data["pilot_design"] @ effect, *(data["pilot"][i] for i in (1, 2, 3))]
    return shifted


def covariate_recipe(plain: Recipe, covariates: Covariates, designs: dict[str, Floats]) -> Recipe:
    """A recipe of curves, with covariates. `designs` has the matrix for `log_demand`, `tied_log_demand` and `pilot`."""
    from bayesfrag.inference.models.effects.covariates import covariate_shift

    rows = [designs[name] for name in ("log_demand", "tied_log_demand") if name in plain.data]
    piece = covariate_shift(covariates, np.vstack(rows))
    guides = {f"{name}_design": matrix for name, matrix in designs.items() if name in plain.data}
    parts: Any = plain.settings["parts"]
    return replace(
        plain,
        settings={"parts": (piece.part, *parts)},
        data={**plain.data, **guides, **piece.data},
        outputs={**plain.outputs, **piece.outputs},
        coords={**plain.coords, "covariate": covariates.names},
    )


def coefficient_draws(posterior: xr.Dataset) -> dict[str, Floats]:
    """Each coefficient's draws, by name; none where there are no covariates."""
    names = posterior["covariate"].values.tolist() if "coefficient" in posterior else []
    return {name: posterior["coefficient"].values[..., i].ravel() for i, name in enumerate(names)}


def moved(posterior: xr.Dataset, covariates: Covariates | None, *, back: bool = False) -> xr.Dataset:
    """Draws whose medians are moved from the typical design to the one that the fit reports, or `back`."""
    if covariates is None or not covariates.at:
        return posterior
    step = xr.DataArray(covariates.point() * covariates.scales * (-1 if back else 1), dims="covariate")
    shift = (posterior["coefficient"] * step).sum("covariate")
    changed = {name: posterior[name] * np.exp(shift) for name in ("median", "typical_median") if name in posterior}
    if "intercept" in posterior:  # of a cloud's line
        changed["intercept"] = posterior["intercept"] - posterior["slope"] * shift
    return posterior.assign(changed)
