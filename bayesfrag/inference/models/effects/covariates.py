"""Covariates shift each row's ln(median) by its design times their effects."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesfrag.evidence.covariates import EFFECT_SIGMA, Covariates
from bayesfrag.inference.models.capacity import Capacities, Effect, Piece
from bayesfrag.inference.models.covariates import effect_variables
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

    from bayesfrag.inference.models.covariates import shifted_data

    effect = pm.modelcontext(None).named_vars.get("effect")
    return data if effect is None else shifted_data(data, effect)
