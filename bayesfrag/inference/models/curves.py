"""The PyMC models of fragility curves: one curve, ordered states, and partially pooled groups."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.inference.models.symbolic import (
    Data,
    Scores,
    Tensor,
    log_likelihood,
    log_normal,
    normal_terms,
    part_of,
    segment_sum,
    term_data,
)
from bayesfrag.inference.models.terms import Kind, Terms
from bayesfrag.validation import Floats, Ints


def _prior_data(prior: Prior, log_median: Floats, log_beta: Floats) -> dict[str, Floats | float]:
    return {
        "prior_log_median": log_median,
        "prior_median_sigma": prior.median_sigma,
        "prior_log_beta": log_beta,
        "prior_beta_sigma": prior.beta_sigma,
    }


def _one_curve(data: Data, *, family: str) -> None:
    median = pm.LogNormal("median", data["prior_log_median"], data["prior_median_sigma"])
    beta = pm.LogNormal("beta", data["prior_log_beta"], data["prior_beta_sigma"])
    pm.Potential("likelihood", log_likelihood(data, family, pt.log(median)[None], beta[None]))


def curve_recipe(terms: Terms, family: str, prior: Prior) -> Recipe:
    """One curve."""
    data = term_data(terms) | _prior_data(prior, *(centre[0] for centre in prior.centres(1)))
    return Recipe(_one_curve, {"family": family}, data, {"median": (), "beta": ()})


def _tied_likelihood(data: Data, family: str, log_median: Tensor, beta: Tensor, specimens: int) -> Tensor:
    """Specimens' shared terms are latent, each sampled about its normal approximation to spare NUTS a funnel."""
    rho = pm.Uniform("rho", 0, 1)
    z, specimen = Scores.of(data, family, log_median, beta), data["specimen"]
    load = pt.sqrt(rho) * beta[data["curve"]] / z.spread
    own = pt.sqrt(1 - load**2)
    trust = data["two_sided"] * load / (own**2 + (z.upper - z.lower) ** 2 / 12)
    precision = 1 + segment_sum(trust * load, specimen, specimens)
    centre = segment_sum(trust * (z.upper + z.lower) / 2, specimen, specimens) / precision
    shared = centre + pm.Flat("specimen_deviate", shape=specimens) / pt.sqrt(precision)
    shift = load * shared[specimen]
    jacobian = z.jacobian - (data["exact_power"] * pt.log(own)).sum() - pt.log(precision).sum() / 2
    return (
        normal_terms(data, (z.upper - shift) / own, (z.lower - shift) / own) + log_normal(shared, 0.0, 1.0) + jacobian
    )


def _ordered(data: Data, *, family: str, states: int, beta_per_state: bool, specimens: int) -> None:
    centre, sigma, chained = (data["prior_steps"][i] for i in range(3))
    first = pm.Normal("first_log_median", centre[0], sigma[0])
    higher = first + pt.cumsum(pm.HalfFlat("log_median_gap", shape=states - 1))
    log_median = pt.concatenate([first[None], higher])
    pm.Potential("steps_prior", log_normal(higher, centre[1:] + chained[1:] * log_median[:-1], sigma[1:]))
    pm.Deterministic("median", pt.exp(log_median), dims="state")
    if beta_per_state:
        # The chains start from equal betas: crossed curves may give the data no probability at all.
        log_beta = data["prior_log_beta"].mean() + pm.Flat("log_beta_offset", dims="state")
        pm.Potential("beta_prior", log_normal(log_beta, data["prior_log_beta"], data["prior_beta_sigma"]))
        beta = pm.Deterministic("beta", pt.exp(log_beta), dims="state")
    else:
        beta = pm.LogNormal("beta", data["prior_log_beta"].mean(), data["prior_beta_sigma"]) * pt.ones(states)
    total = log_likelihood(data, family, log_median, beta, crossing=beta_per_state)
    if specimens:
        total += _tied_likelihood(part_of(data, "tied_"), family, log_median, beta, specimens)
    pm.Potential("likelihood", total)


def ordered_recipe(
    free: Terms, tied: Terms, specimen: Ints, family: str, prior: Prior, *, states: int, beta_per_state: bool
) -> Recipe:
    """Ordered states, from independent terms and from terms that share a specimen."""
    specimens = int(specimen.max(initial=-1)) + 1
    data = term_data(free) | term_data(tied, "tied_")
    data |= {"tied_specimen": specimen, "tied_two_sided": np.isin(tied.kind, (Kind.EXACT, Kind.BETWEEN)) * 1.0}
    outputs: dict[str, tuple[str, ...]] = {"median": ("state",), "beta": ("state",) * beta_per_state}
    return Recipe(
        _ordered,
        {"family": family, "states": states, "beta_per_state": beta_per_state, "specimens": specimens},
        data | _prior_data(prior, *prior.centres(states)) | {"prior_steps": prior.median_steps(states)},
        outputs | ({"rho": ()} if specimens else {}),
        {"state": list(range(1, states + 1))},
        steady=("log_beta_offset",),
    )


def _partly_centred(name: str, mean: Tensor, spread: Tensor, estimate: Tensor, information: Tensor) -> Tensor:
    """Normal(mean, spread) for each group, sampled about its likely posterior: no funnel at either extreme."""
    precision = spread**-2 + information
    centre = (mean * spread**-2 + estimate * information) / precision
    value = centre + pm.Flat(f"{name}_deviate", dims="group") / pt.sqrt(precision)
    pm.Potential(f"{name}_prior", log_normal(value, mean, spread) - pt.log(precision).sum() / 2)
    return value


def _pooled(data: Data, *, family: str) -> None:
    typical_median = pm.LogNormal("typical_median", data["prior_log_median"], data["prior_median_sigma"])
    typical_beta = pm.LogNormal("typical_beta", data["prior_log_beta"], data["prior_beta_sigma"])
    median_spread = pm.HalfNormal("median_spread", data["prior_spreads"][0])
    beta_spread = pm.HalfNormal("beta_spread", data["prior_spreads"][1])
    pilot = data["pilot"]
    beta = pt.exp(_partly_centred("beta", pt.log(typical_beta), beta_spread, pilot[2], pilot[3]))
    log_median = _partly_centred("median", pt.log(typical_median), median_spread, pilot[0], pilot[1] / beta**2)
    pm.Deterministic("median", pt.exp(log_median), dims="group")
    pm.Deterministic("beta", beta, dims="group")
    pm.Potential("likelihood", log_likelihood(data, family, log_median, beta))


def pooled_recipe(
    terms: Terms, family: str, prior: Prior, *, groups: list[str], spreads: tuple[float, float], pilot: Floats
) -> Recipe:
    """Groups whose log medians, and log betas, each come from one normal population.

    `pilot` has four rows: each group's own ln(median), its information times beta^2, its own ln(beta) and
    its information. It shapes the sampler's coordinates, not the posterior.
    """
    data = term_data(terms) | _prior_data(prior, *(centre[0] for centre in prior.centres(1)))
    shared = dict.fromkeys(("typical_median", "typical_beta", "median_spread", "beta_spread"), ())
    return Recipe(
        _pooled,
        {"family": family},
        data | {"prior_spreads": np.array(spreads), "pilot": pilot},
        {"median": ("group",), "beta": ("group",), **shared},
        {"group": groups},
    )
