"""The PyMC model of the weights, as the formula states it: one standard normal effect for each group.

`fit_weights` samples the same posterior in other coordinates, through `density.py`.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.evidence.covariates import EFFECT_SIGMA
from bayesfrag.evidence.densities import median_steps_table
from bayesfrag.inference.models.observed import describe_model, observe_all
from bayesfrag.inference.models.priors import located, rising
from bayesfrag.inference.models.recipe import Data, Recipe, Tensor
from bayesfrag.inference.models.weights.conditional import Conditional
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Layout


def _curves(design: Design) -> tuple[Tensor, Tensor]:
    """Every curve's log median and beta: the estimated ones, then the known ones, put back in order."""
    named = list(zip(design.curves, design.curves.values(), design.n_states.tolist(), strict=True))
    medians = [np.log(curve.median[0]) for _, curve, _ in named if isinstance(curve, Fragility)]
    betas = [curve.beta[0] for _, curve, _ in named if isinstance(curve, Fragility)]
    if estimated := [(name, curve, count) for name, curve, count in named if not isinstance(curve, Fragility)]:
        names, priors, counts = zip(*estimated, strict=True)
        pm.modelcontext(None).add_coord("type", names)
        degrees = [prior.degrees for prior in priors]
        steps = median_steps_table([prior.median_steps(n) for prior, n in zip(priors, counts, strict=True)], degrees)
        tails = np.minimum(degrees, 1e9) if any(prior.degrees_of_freedom for prior in priors) else None
        firsts = np.cumsum(counts) - counts
        first = located("first_log_median", steps["centre"][firsts], steps["sigma"][firsts], tails, dims="type")
        centres, sigmas = np.array([(np.log(prior.beta).mean(), prior.beta_sigma) for prior in priors]).T
        log_beta = located("log_beta", centres, sigmas, tails, dims="type")
        medians.insert(0, rising(first, steps, counts))
        betas.insert(0, pt.exp(log_beta)[np.repeat(np.arange(len(counts)), counts)])
    is_known = np.array([isinstance(curve, Fragility) for _, curve, _ in named])[design.type_of_curve]
    order = np.argsort(np.argsort(is_known, kind="stable"))
    return pt.concatenate(medians)[order], pt.concatenate(betas)[order]


def _build(design: Design, layout: Layout, _: Data) -> None:
    log_median, beta = _curves(design)
    at = {
        "weight": pm.Dirichlet("weight", design.concentration, dims="level"),
        "median": pm.Deterministic("median", pt.exp(log_median), dims="curve"),
        "beta": pm.Deterministic("beta", beta, dims="curve"),
    }
    at |= {f"effect_{i}": pm.Normal(f"effect_{i}", dims=f"group_{i}") for i in range(1, len(design.levels) + 1)}
    if layout.has_specimens:
        at["rho"] = pm.Uniform("rho", 0, 1)
    for name, dim, size in (
        ("inner_effect", "inner_group", len(layout.nodes.get("curve", ()))),
        ("demand_error", "error_group", layout.n_errors),
    ):
        if size:
            pm.modelcontext(None).add_coord(dim, np.arange(size))
            at[name] = pm.Normal(name, dims=dim)
    if size := layout.patterns.shape[1]:
        pm.modelcontext(None).add_coord("covariate", design.covariates.names if design.covariates else range(size))
        at["coefficient"] = pm.Normal("coefficient", 0, EFFECT_SIGMA / design.scales, dims="covariate")
    conditional = Conditional.of(design, layout)
    observe_all(conditional.outcomes, "lognormal", *conditional.curves(at, pt))
    describe_model(family="lognormal", measure=design.observations.measure, unit=design.observations.unit)


def weights_recipe(design: Design, layout: Layout) -> Recipe:
    """The model."""
    outputs = {"weight": ("level",), "median": ("curve",), "beta": ("curve",)}
    return Recipe(partial(_build, design, layout), {}, {}, outputs, design.coords())
