"""The model of partially pooled groups, whose log medians, and log betas, each come from one normal population.

Each group is sampled about its likely posterior, which a pilot estimate gives. That shapes the coordinates, and not
the posterior.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesfrag.evidence.densities import deviate_log_density
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.exact import sample_exact
from bayesfrag.inference.engines.importance import Target, Variables, soft_positive
from bayesfrag.inference.models import likelihood
from bayesfrag.inference.models.curve import curve_variables, prior_data
from bayesfrag.inference.models.recipe import Data, Recipe, Tensor
from bayesfrag.inference.models.terms import Terms, condensed, term_data, terms_of
from bayesfrag.validation import Floats

_SHARED = ("typical_median", "typical_beta", "median_spread", "beta_spread")


def pilot_estimates(groups: Iterable[Observations], family: str) -> Floats:
    """Four rows: each group's own ln(median), its information times beta^2, its own ln(beta) and its information."""
    columns = []
    for group in groups:
        wide, terms = (Prior.default(group), condensed(terms_of(group), 0.02, lognormal=family == "lognormal"))
        median, beta, _ = sample_exact(terms, family, wide, 1000, np.random.default_rng(0))
        m, u = np.log(median), np.log(beta)
        m_information = max(1 / m.var() - wide.median_sigma**-2, 0) * np.mean(beta**2)
        columns.append([m.mean(), m_information, u.mean(), max(1 / u.var() - wide.beta_sigma**-2, 0)])
    return np.array(columns).T


def _guided(deviate: Floats, mean: Floats, sd: Floats, estimate: Floats, information: Floats) -> tuple[Floats, Floats]:
    """The groups' values, and their summed log density in the population with its Jacobian."""
    precision = sd**-2 + information
    value = (mean * sd**-2 + estimate * information) / precision + deviate / np.sqrt(precision)
    return value, -(((value - mean) / sd) ** 2 + np.log(sd**2 * precision)).sum(axis=1) / 2


def pooled_target(
    terms: Terms,
    family: str,
    prior: Prior,
    *,
    groups: list[str],
    spreads: tuple[float, float],
    pilot: Floats,
    shift: likelihood.Shift | None = None,
    moved: Floats | float = 0.0,
) -> Target:
    """The posterior of the typical ln(median) and ln(beta), the two spreads, and two deviates for each group.

    With covariates, `moved` (point, group) is the part of each pilot estimate that is due to its group's mean design.
    """
    centres, sigmas = np.ravel(prior.centres(1)), np.array([prior.median_sigma, prior.beta_sigma])

    def unpack(points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        typical, (spread, log_jacobian) = points[:, :2], soft_positive(points[:, 2:4])
        of_median, of_beta = np.hsplit(points[:, 4:], 2)
        log_beta, beta_density = _guided(of_beta, typical[:, 1:], spread[:, 1:], pilot[2], pilot[3])
        beta = np.exp(log_beta)
        log_median, median_density = _guided(
            of_median, typical[:, :1], spread[:, :1], pilot[0] - moved, pilot[1] / beta**2
        )
        shared = deviate_log_density((typical - centres) / sigmas, prior.degrees) - (spread / spreads) ** 2 / 2
        return log_median, beta, spread, (shared + log_jacobian).sum(axis=1) + median_density + beta_density

    def log_density(points: Floats) -> Floats:
        log_median, beta, _, log_prior = unpack(points)
        return log_prior + likelihood.log_likelihood(terms, family, log_median, beta, shift)

    def variables(points: Floats) -> Variables:
        log_median, beta, spread, _ = unpack(points)
        shared = {name: ((), x) for name, x in zip(_SHARED, (*np.exp(points[:, :2]).T, *spread.T), strict=True)}
        return {"median": (("group",), np.exp(log_median)), "beta": (("group",), beta), **shared}

    start = [pilot[0].mean(), pilot[2].mean(), pilot[0].std() + 0.1, 0.2, *np.zeros(2 * len(groups))]
    return Target(log_density, np.array(start), variables, {"group": groups})


def pooled_data(prior: Prior, spreads: tuple[float, float], pilot: Floats) -> dict[str, Any]:
    """The numbers that state the prior of pooled groups, and their pilot estimates."""
    return prior_data(prior) | {"prior_spreads": np.array(spreads), "pilot": pilot}


def pooled_variables(data: Data) -> tuple[Tensor, Tensor]:
    """Add `median` and `beta` to the model in whose context this is called. Gives each ln(median) and beta."""
    import pymc as pm

    from bayesfrag.inference.models.priors import guided_normal

    def population(name: str, typical: Tensor, scale: Tensor, estimate: Tensor, information: Tensor) -> Tensor:
        spread, pull = pm.HalfNormal(f"{name}_spread", scale), information * estimate
        logs = guided_normal(f"log_{name}", pm.math.log(typical), spread, information, pull, dims="group")
        return pm.Deterministic(name, pm.math.exp(logs), dims="group")

    (typical_median, typical_beta), pilot = curve_variables(data, "typical_"), data["pilot"]
    beta = population("beta", typical_beta, data["prior_spreads"][1], pilot[2], pilot[3])
    median = population("median", typical_median, data["prior_spreads"][0], pilot[0], pilot[1] / beta**2)
    return pm.math.log(median), beta


def _build(data: Data, *, family: str) -> None:
    import pymc as pm

    from bayesfrag.inference.models.symbolic import log_likelihood

    pm.Potential("likelihood", log_likelihood(data, family, *pooled_variables(data)))


def pooled_recipe(
    terms: Terms, family: str, prior: Prior, *, groups: list[str], spreads: tuple[float, float], pilot: Floats
) -> Recipe:
    """Pooled groups. `spreads` are the half-normal scales of the two populations."""
    outputs = {"median": ("group",), "beta": ("group",), **dict.fromkeys(_SHARED, ())}
    data = term_data(terms) | pooled_data(prior, spreads, pilot)
    return Recipe(_build, {"family": family}, data, outputs, {"group": groups})
