"""The model of ordered limit states, from independent terms and from terms that share a laboratory specimen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfrag.evidence.densities import deviate_log_density, median_log_density
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.importance import Target, Variables, soft_positive
from bayesfrag.inference.models import likelihood
from bayesfrag.inference.models.capacity import Capacities, Part, Piece
from bayesfrag.inference.models.curve import prior_data
from bayesfrag.inference.models.recipe import Data, Tensor, part_of
from bayesfrag.inference.models.specimens import TiedTerms
from bayesfrag.inference.models.terms import Terms
from bayesfrag.validation import Floats, Ints

# Where the search for the mode begins.
_FIRST_STEP = 0.3  # of ln(median), from one state to the next
_FIRST_LOG_BETA = -0.5


def ordered_target(
    free: Terms,
    tied: Terms,
    specimen: Ints,
    family: str,
    prior: Prior,
    *,
    states: int,
    beta_per_state: bool,
    shift: likelihood.Shift | None = None,
    rho_per_state: bool = False,
) -> Target:
    """The posterior of the first ln(median), the steps up, each ln(beta), and logit(rho) where specimens are tied."""
    steps = prior.median_table(states)
    _, beta_centres = prior.centres(states)
    log_beta = beta_centres if beta_per_state else beta_centres.mean(keepdims=True)
    specimens = TiedTerms(tied, specimen, states if rho_per_state else 0)
    of_beta = slice(states, states + len(log_beta))

    def curves(points: Floats) -> tuple[Floats, Floats, Floats]:
        gaps, log_jacobian = soft_positive(points[:, 1:states])
        log_median = np.cumsum(np.column_stack([points[:, 0], gaps]), axis=1)
        return log_median, np.broadcast_to(np.exp(points[:, of_beta]), log_median.shape), log_jacobian.sum(axis=1)

    def log_density(points: Floats) -> Floats:
        log_median, beta, total = curves(points)
        total += median_log_density(log_median, steps).sum(axis=1)
        total += deviate_log_density((points[:, of_beta] - log_beta) / prior.beta_sigma, prior.degrees).sum(axis=1)
        total += specimens.log_density(points, family, log_median, beta, shift)
        return total + likelihood.log_likelihood(free, family, log_median, beta, shift)

    def variables(points: Floats) -> Variables:
        log_median, beta, _ = curves(points)
        of_curves: Variables = {
            "median": (("state",), np.exp(log_median)) if states > 1 else ((), np.exp(log_median[:, 0])),
            "beta": (("state",), beta.copy()) if beta_per_state else ((), beta[:, 0].copy()),
        }
        return of_curves | specimens.variables(points)

    # The search starts from equal betas: crossed curves may give the data no probability at all.
    middle = np.median(np.concatenate([free.log_demand, tied.log_demand]))
    first_log_median = middle - _FIRST_STEP / 2 * states  # so that the medians lie about the middle demand
    steps_up = [_FIRST_STEP] * (states - 1)
    log_betas = [_FIRST_LOG_BETA] * len(log_beta)
    start = [first_log_median, *steps_up, *log_betas, *specimens.start]
    return Target(log_density, np.array(start), variables, {"state": list(range(1, states + 1))})


def ordered_data(prior: Prior, states: int) -> dict[str, Any]:
    """The numbers that state the prior of ordered states."""
    steps = {f"step_{name}": values for name, values in prior.median_table(states).items()}
    _, log_betas = prior.centres(states)
    return prior_data(prior) | steps | {"prior_log_betas": log_betas}


def ordered_variables(data: Data, states: int, beta_per_state: bool) -> tuple[Tensor, Tensor]:
    """Add `median` and `beta` to the model in whose context this is called. Gives each ln(median) and beta."""
    import pymc as pm

    from bayesfrag.inference.models.priors import located, log_located, rising

    degrees = data.get("prior_degrees")
    centre = data["prior_log_beta"]
    sigma = data["prior_beta_sigma"]
    first = located("first_log_median", data["prior_log_median"], data["prior_median_sigma"], degrees)
    log_median = rising(first[None], part_of(data, "step_"), (states,), dims="higher_state")
    pm.Deterministic("median", pm.math.exp(log_median), dims="state")
    if not beta_per_state:
        return log_median, log_located("beta", centre, sigma, degrees) * np.ones(states)
    offset = located("log_beta_offset", data["prior_log_betas"] - centre, sigma, degrees, dims="state")
    return log_median, pm.Deterministic("beta", pm.math.exp(centre + offset), dims="state")


def ordered_coords(states: int) -> dict[str, list[Any]]:
    """The labels of the states, and of those that lie a step above another."""
    return {"state": list(range(1, states + 1)), "higher_state": list(range(2, states + 1))}


@dataclass(frozen=True)
class OrderedCurves(Part):
    """The variables `median`, which rises from state to state, and `beta`."""

    states: int
    beta_per_state: bool

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add them."""
        log_median, beta = ordered_variables(data, self.states, self.beta_per_state)
        return replace(capacities, log_median=log_median, beta=beta)


@dataclass(frozen=True)
class EqualBetasAtStart(Part):
    """For NUTS: the chains start from equal betas, as the search for the mode does."""

    states: int

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Set the starting value."""
        import pymc as pm

        model = pm.modelcontext(None)
        model.set_initval(model["log_beta_offset"], np.zeros(self.states))
        return capacities


def ordered_curves(prior: Prior, states: int, beta_per_state: bool) -> Piece:
    """Ordered states, as a piece of a model."""
    outputs = {"median": ("state",), "beta": ("state",) if beta_per_state else ()}
    part = OrderedCurves(states, beta_per_state)
    return Piece(part, ordered_data(prior, states), outputs, ordered_coords(states), ("log_beta_offset",))
