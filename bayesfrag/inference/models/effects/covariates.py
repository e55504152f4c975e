"""Covariates shift each row's ln(median) by its design times their effects."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesfrag.evidence.covariates import EFFECT_SIGMA, Covariates
from bayesfrag.inference.models.capacity import Capacities, Effect, Piece
from bayesfrag.inference.models.recipe import Data, Tensor
from bayesfrag.validation import Floats


@dataclass(frozen=True)
class CovariateShift(Effect):
    """The variable `coefficient`. It is sampled as `effect`, on the inner scale, or else as it is."""

    on_inner_scale: bool = True

    def variables(self, data: Data) -> None:
        """Add the coefficients."""
        import pymc as pm

        if self.on_inner_scale:
            effect_variables(data["scales"])
        else:
            pm.Normal("coefficient", 0, EFFECT_SIGMA / data["scales"], dims="covariate")

    def apply(self, data: Data, at: Mapping[str, Tensor], capacities: Capacities) -> Capacities:
        """Shift the medians."""
        return capacities.shifted((at["coefficient"] * data["scales"]) @ data["log_demand_design"].T)


def covariate_shift(covariates: Covariates, matrix: Floats) -> Piece:
    """`matrix` is (row, coefficient) on the inner scale."""
    data = {"log_demand_design": matrix, "scales": covariates.scales}
    return Piece(CovariateShift(), data, {"coefficient": ("covariate",)}, {"covariate": covariates.names})


def at_typical_design(data: Data) -> Data:
    """The data that guide a sampler's coordinates, with the shift of any covariates in the open model taken off."""
    import pymc as pm

    effect = pm.modelcontext(None).named_vars.get("effect")
    return data if effect is None else shifted_data(data, effect)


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
    if "pilot" in data:  # only its first row, the estimate of ln(median), depends on the design
        shifted["pilot"] = [data["pilot"][0] - data["pilot_design"] @ effect, *(data["pilot"][i] for i in (1, 2, 3))]
    return shifted
