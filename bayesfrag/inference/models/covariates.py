"""Covariates in a model of curves: each entry's ln(median) is shifted by its design times the effects.

That is the same for one curve, ordered states and pooled groups, so this file wraps their densities.
`matrix` is (entry, coefficient) on the inner scale, and `median` is that of the typical design, where its rows are 0.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesfrag.evidence.covariates import EFFECT_SIGMA, Covariates
from bayesfrag.inference.engines.importance import Target, Variables
from bayesfrag.validation import Floats


def with_effects(target_given: Callable[[Floats], Target], covariates: Covariates) -> Target:
    """A target whose last parameters are the effects, from the target of the rest given effects (point, effect)."""
    size = len(covariates.names)
    plain = target_given(np.zeros((1, size)))

    def log_density(points: Floats) -> Floats:
        own = points[:, :-size]
        effects = points[:, -size:]
        return target_given(effects).log_density(own) - ((effects / EFFECT_SIGMA) ** 2).sum(axis=1) / 2

    def variables(points: Floats) -> Variables:
        own = points[:, :-size]
        effects = points[:, -size:]
        return target_given(effects).variables(own) | {"coefficient": (("covariate",), effects / covariates.scales)}

    coords = {**plain.coords, "covariate": covariates.names}
    return Target(log_density, np.append(plain.start, np.zeros(size)), variables, coords)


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
