"""A laboratory specimen's states are tied by a copula, so that any family keeps its own curves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfrag.inference.models.capacity import Capacities, Part, Piece
from bayesfrag.inference.models.effects.covariates import at_typical_design
from bayesfrag.inference.models.recipe import Data, Tensor, part_of
from bayesfrag.inference.models.specimens import STATE_RHO_POWER, mean_correlation
from bayesfrag.inference.models.terms import Kind, Terms, term_data
from bayesfrag.validation import Floats, Ints


@dataclass(frozen=True)
class SpecimenCopula(Part):
    """The variables `rho` and `specimen_effect`. With `states`, each of so many states has a `state_rho`."""

    family: str
    specimens: int
    states: int = 0

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add the variables, and give each row its specimen's."""
        import pymc as pm

        tied = part_of(at_typical_design(data), "tied_")
        if self.states:
            by_state = pm.Beta("state_rho", STATE_RHO_POWER, 1, dims="state")
            pm.Deterministic("rho", mean_correlation(by_state, self.states))
            of_tied = by_state[tied["curve"] % self.states]
            of_row = by_state[data["state_of_row"]]
        else:
            of_tied = of_row = pm.Uniform("rho", 0, 1)
        curves = capacities.log_median, capacities.beta
        shared = specimen_effect(tied, self.family, *curves, of_tied, self.specimens, dims="specimen")
        return replace(capacities, ties=(shared[data["specimen_of_row"]], of_row))


def specimen_effect(
    tied: Data, family: str, log_median: Tensor, beta: Tensor, rho: Tensor, specimens: int, **keywords: object
) -> Tensor:
    """Add each specimen's standard normal term, sampled about the value that its own states point to."""
    from bayesfrag.inference.models.priors import guided_normal
    from bayesfrag.inference.models.symbolic import Scores, segment_sum

    z = Scores.of(tied, family, log_median, beta)
    load = rho**0.5 * beta[tied["curve"]] / z.spread
    # Each term with two ends counts as a noisy measurement at its middle. A uniform's variance is its width^2 / 12.
    gain = tied["two_sided"] * load / (1 - load**2 + (z.upper - z.lower) ** 2 / 12)
    information = segment_sum(gain * load, tied["specimen"], specimens)
    pull = segment_sum(gain * (z.upper + z.lower) / 2, tied["specimen"], specimens)
    return guided_normal("specimen_effect", 0.0, 1.0, information, pull, **keywords)


def tied_data(tied: Terms, specimen: Ints) -> dict[str, np.ndarray]:
    """The terms that share a specimen, as named arrays."""
    return term_data(tied) | {"specimen": specimen, "two_sided": np.isin(tied.kind, (Kind.EXACT, Kind.BETWEEN)) * 1.0}


def specimen_copula(
    tied: Terms,
    specimen: Ints,
    names: Sequence[object],
    family: str,
    *,
    specimen_of_row: Ints,
    state_of_row: Ints | None = None,
    states: int = 0,
    matrix: Floats | None = None,
) -> Piece:
    """A row that shares no specimen has -1 for it. `matrix` has the entries' covariates, if there are any."""
    data = {f"tied_{name}": values for name, values in tied_data(tied, specimen).items()}
    data |= {"specimen_of_row": np.maximum(specimen_of_row, 0), "is_tied": (specimen_of_row >= 0) * 1.0}
    outputs: dict[str, tuple[str, ...]] = {"rho": ()}
    if matrix is not None:
        data["tied_log_demand_design"] = matrix[tied.entry]
    if states and state_of_row is not None:
        data["state_of_row"] = state_of_row
        outputs["state_rho"] = ("state",)
    return Piece(SpecimenCopula(family, len(names), states), data, outputs, {"specimen": names})
