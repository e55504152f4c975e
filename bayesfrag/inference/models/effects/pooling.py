"""Pooling adds to beta: each group has curves of its own, drawn from a population of curves."""

from dataclasses import dataclass, replace

from bayesfrag.inference.models.capacity import Capacities, Part, Piece
from bayesfrag.inference.models.curve import curve_variables
from bayesfrag.inference.models.effects.covariates import at_typical_design
from bayesfrag.inference.models.pooled import Pooling, pooled_data
from bayesfrag.inference.models.recipe import Data, Tensor, part_of
from bayesfrag.inference.models.states import ordered_coords, ordered_data


@dataclass(frozen=True)
class PooledCurves(Part):
    """The typical curves, the spreads about them, and each group's `median` and `beta`."""

    states: int = 1

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add the variables. The curves are numbered state by state within each group."""
        import pymc as pm

        from bayesfrag.inference.models.priors import located, log_located, rising

        pilot = at_typical_design(data)["pilot"]
        first_estimate, first_information, beta_estimate, beta_information = (pilot[row] for row in range(4))
        median_scale = data["prior_spreads"][0]
        beta_scale = data["prior_spreads"][1]  # it serves the steps up too
        if self.states == 1:
            typical_median, typical_beta = curve_variables(data, "typical_")
            typical_first = pm.math.log(typical_median)
        else:
            degrees = data.get("prior_degrees")
            typical_first = located("first_log_median", data["prior_log_median"], data["prior_median_sigma"], degrees)
            typical = rising(typical_first[None], part_of(data, "step_"), (self.states,), dims="higher_state")
            pm.Deterministic("typical_median", pm.math.exp(typical), dims="state")
            beta_degrees = data.get("prior_beta_degrees", degrees)
            typical_beta = log_located("typical_beta", data["prior_log_beta"], data["prior_beta_sigma"], beta_degrees)
        log_beta = _population("beta", pm.math.log(typical_beta), beta_scale, beta_estimate, beta_information, "group")
        beta = pm.Deterministic("beta", pm.math.exp(log_beta), dims="group")
        first = _population("median", typical_first, median_scale, first_estimate, first_information / beta**2, "group")
        if self.states == 1:
            pm.Deterministic("median", pm.math.exp(first), dims="group")
            return replace(capacities, log_median=first, beta=beta)
        typical_log_gap = pm.math.log(typical[1:] - typical[:-1])
        dims = ("group", "higher_state")
        gap_estimate, gap_information = data["pilot_gap"][0], data["pilot_gap"][1]
        log_gap = _population("gap", typical_log_gap, beta_scale, gap_estimate, gap_information, dims)
        log_median = pm.math.concatenate([first[:, None], pm.math.exp(log_gap)], axis=1).cumsum(axis=1)
        pm.Deterministic("median", pm.math.exp(log_median), dims=("group", "state"))
        return replace(capacities, log_median=log_median.ravel(), beta=beta.repeat(self.states))


def _population(
    name: str, typical: Tensor, scale: Tensor, estimate: Tensor, information: Tensor, dims: str | tuple[str, ...]
) -> Tensor:
    """Add a half-normal spread, and each group's log value, which is normal about the typical one."""
    import pymc as pm

    from bayesfrag.inference.models.priors import guided_normal

    spread = pm.HalfNormal(f"{name}_spread", scale)
    return guided_normal(f"log_{name}", typical, spread, information, information * estimate, dims=dims)


def pooled_curves(pooling: Pooling) -> Piece:
    """The curves of pooled groups."""
    states = pooling.states
    data = pooled_data(pooling.prior, pooling.spreads, pooling.pilot)
    if pooling.beta_degrees is not None:
        data["prior_beta_degrees"] = pooling.beta_degrees
    if pooling.matrix is not None:
        data["pilot_design"] = pooling.matrix
    coords = {"group": pooling.groups}
    if states > 1:
        data |= ordered_data(pooling.prior, states) | {"pilot_gap": pooling.pilot_gap}
        coords |= ordered_coords(states)
    return Piece(PooledCurves(states), data, pooling.outputs, coords)
