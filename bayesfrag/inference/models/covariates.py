"""Covariates in a model of curves: each entry's ln(median) is shifted by its design times the effects.

That is the same for one curve, ordered states and pooled groups, so this file wraps their densities and recipes.
`matrix` is (entry, coefficient) on the inner scale, and `median` is that of the typical design, where its rows are 0.
"""

from collections.abc import Callable
from dataclasses import replace
from pkgutil import resolve_name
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


def _build(data: Data, *, plain: str, **settings: Any) -> None:
    import pymc as pm

    effect = effect_variables(data["scales"])
    resolve_name(plain)(shifted_data(data, effect), **settings)
    pm.Potential("jacobian", -data["exact_design"] @ effect)  # an exact capacity's density is that of its own value


def covariate_recipe(plain: Recipe, covariates: Covariates, designs: dict[str, Floats]) -> Recipe:
    """A recipe with covariates. `designs` has the matrix for `log_demand`, `tied_log_demand` and `pilot`."""
    data = {f"{name}_design": rows for name, rows in designs.items() if name in plain.data}
    prefixes = [prefix for prefix in ("", "tied_") if f"{prefix}log_demand" in plain.data]
    exact = sum(plain.data[f"{prefix}exact_power"] @ designs[f"{prefix}log_demand"] for prefix in prefixes)
    return replace(
        plain,
        build=_build,
        settings={**plain.settings, "plain": f"{plain.build.__module__}:{plain.build.__name__}"},
        data={**plain.data, **data, "scales": covariates.scales, "exact_design": exact},
        outputs={**plain.outputs, "coefficient": ("covariate",)},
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
