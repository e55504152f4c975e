"""The model of ordered limit states, from independent terms and from terms that share a laboratory specimen."""

from typing import Any

import numpy as np
from scipy import special

from bayesfrag.evidence.densities import deviate_log_density, median_log_density
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.importance import Target, Variables, soft_positive
from bayesfrag.inference.models import likelihood
from bayesfrag.inference.models.curve import prior_data
from bayesfrag.inference.models.recipe import Data, Recipe, Tensor, part_of
from bayesfrag.inference.models.specimens import specimen_log_likelihood
from bayesfrag.inference.models.terms import Kind, Terms, term_data
from bayesfrag.validation import Floats, Ints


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
) -> Target:
    """The posterior of the first ln(median), the steps up, each ln(beta), and logit(rho) where specimens are tied."""
    steps, centres = prior.median_table(states), prior.centres(states)
    log_beta = centres[1] if beta_per_state else centres[1].mean(keepdims=True)
    of_beta = slice(states, states + len(log_beta))

    def curves(points: Floats) -> tuple[Floats, Floats, Floats]:
        gaps, log_jacobian = soft_positive(points[:, 1:states])
        log_median = np.cumsum(np.column_stack([points[:, 0], gaps]), axis=1)
        return log_median, np.broadcast_to(np.exp(points[:, of_beta]), log_median.shape), log_jacobian.sum(axis=1)

    def log_density(points: Floats) -> Floats:
        log_median, beta, total = curves(points)
        total += median_log_density(log_median, steps).sum(axis=1)
        total += deviate_log_density((points[:, of_beta] - log_beta) / prior.beta_sigma, prior.degrees).sum(axis=1)
        if len(tied):
            rho = special.expit(points[:, -1])
            total += np.log(rho * (1 - rho))
            total += specimen_log_likelihood(tied, specimen, family, log_median, beta, rho, shift).sum(axis=1)
        return total + likelihood.log_likelihood(free, family, log_median, beta, shift)

    def variables(points: Floats) -> Variables:
        log_median, beta, _ = curves(points)
        found: Variables = {
            "median": (("state",), np.exp(log_median)) if states > 1 else ((), np.exp(log_median[:, 0])),
            "beta": (("state",), beta.copy()) if beta_per_state else ((), beta[:, 0].copy()),
        }
        return found | ({"rho": ((), special.expit(points[:, -1]))} if len(tied) else {})

    # The search starts from equal betas: crossed curves may give the data no probability at all.
    middle = np.median(np.concatenate([free.log_demand, tied.log_demand]))
    start = [middle - 0.15 * states, *[0.3] * (states - 1), *[-0.5] * len(log_beta), *[0.0] * bool(len(tied))]
    return Target(log_density, np.array(start), variables, {"state": list(range(1, states + 1))})


def ordered_data(prior: Prior, states: int) -> dict[str, Any]:
    """The numbers that state the prior of ordered states."""
    steps = {f"step_{name}": values for name, values in prior.median_table(states).items()}
    return prior_data(prior) | steps | {"prior_log_betas": prior.centres(states)[1]}


def ordered_variables(data: Data, states: int, beta_per_state: bool) -> tuple[Tensor, Tensor]:
    """Add `median` and `beta` to the model in whose context this is called. Gives each ln(median) and beta."""
    import pymc as pm

    from bayesfrag.inference.models.priors import located, log_located, rising

    degrees, centre, sigma = data.get("prior_degrees"), data["prior_log_beta"], data["prior_beta_sigma"]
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


def tied_data(tied: Terms, specimen: Ints) -> dict[str, np.ndarray]:
    """The terms that share a specimen, as named arrays."""
    return term_data(tied) | {"specimen": specimen, "two_sided": np.isin(tied.kind, (Kind.EXACT, Kind.BETWEEN)) * 1.0}


def specimen_variables(
    data: Data, family: str, log_median: Tensor, beta: Tensor, specimens: int, **keywords: Any
) -> tuple[Tensor, Tensor, Tensor]:
    """Add `rho` and `specimen_effect`, each specimen's shared term. Gives both, and the terms' log likelihood."""
    import pymc as pm

    from bayesfrag.inference.models.priors import guided_normal
    from bayesfrag.inference.models.symbolic import Scores, normal_terms, segment_sum

    rho = pm.Uniform("rho", 0, 1)
    z, specimen = Scores.of(data, family, log_median, beta), data["specimen"]
    load = rho**0.5 * beta[data["curve"]] / z.spread
    own = (1 - load**2) ** 0.5
    trust = data["two_sided"] * load / (own**2 + (z.upper - z.lower) ** 2 / 12)
    information, pull = (segment_sum(trust * part, specimen, specimens) for part in (load, (z.upper + z.lower) / 2))
    shared = guided_normal("specimen_effect", 0.0, 1.0, information, pull, **keywords)
    shift, jacobian = load * shared[specimen], z.jacobian - (data["exact_power"] * pm.math.log(own)).sum()
    return rho, shared, normal_terms(data, (z.upper - shift) / own, (z.lower - shift) / own) + jacobian


def _build(data: Data, *, family: str, states: int, beta_per_state: bool, specimens: int) -> None:
    import pymc as pm

    from bayesfrag.inference.models.symbolic import log_likelihood

    log_median, beta = ordered_variables(data, states, beta_per_state)
    if beta_per_state:  # the chains start from equal betas, as the search for the mode does
        model = pm.modelcontext(None)
        model.set_initval(model["log_beta_offset"], np.zeros(states))
    total = log_likelihood(data, family, log_median, beta, crossing=beta_per_state)
    if specimens:
        total += specimen_variables(part_of(data, "tied_"), family, log_median, beta, specimens, shape=specimens)[2]
    pm.Potential("likelihood", total)


def ordered_recipe(
    free: Terms, tied: Terms, specimen: Ints, family: str, prior: Prior, *, states: int, beta_per_state: bool
) -> Recipe:
    """Ordered states, each specimen's shared term being latent."""
    specimens = int(specimen.max(initial=-1)) + 1
    data = term_data(free) | {f"tied_{name}": values for name, values in tied_data(tied, specimen).items()}
    outputs: dict[str, tuple[str, ...]] = {"median": ("state",), "beta": ("state",) * beta_per_state}
    return Recipe(
        _build,
        {"family": family, "states": states, "beta_per_state": beta_per_state, "specimens": specimens},
        data | ordered_data(prior, states),
        outputs | ({"rho": ()} if specimens else {}),
        ordered_coords(states),
        steady=("log_beta_offset",),
    )
