"""The PyMC model of the weights.

It samples the log of each weight over the unit's own, and each type's dispersion within a group. The data pin
those almost independently, whereas weights and betas themselves lie along a narrow curved ridge.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.evidence.densities import deviate_log_density, median_log_density, median_steps_table
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models.recipe import Recipe, part_of
from bayesfrag.inference.models.symbolic import Data, Tensor, normal_terms, segment_sum
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Arrays, Layout
from bayesfrag.inference.models.weights.tree import Parameters, Tree


def _curves(data: Data, unit_weight: Tensor, types: int, gaps: int) -> tuple[Tensor, Tensor]:
    """Every curve's log median and beta: the estimated ones, then the known ones, put back in order."""
    medians, betas = [data["known_log_median"]], [data["known_beta"]]
    if types:
        log_beta = data["log_beta"] + pm.Flat("log_within_offset", shape=types) - pt.log(unit_weight) / 2
        log_median = (data["log_first"] + pm.Flat("log_median_offset", shape=types))[data["type"]]
        if gaps:
            steps = pt.concatenate([pt.zeros(1), pt.cumsum(pm.HalfFlat("log_median_gap", shape=gaps))])
            log_median = log_median + steps[data["last_gap"]] - steps[data["first_gap"]]
        of_betas = deviate_log_density((log_beta - data["log_beta"]) / data["beta_sigma"], data["beta_degrees"], pt)
        pm.Potential("curves_prior", median_log_density(log_median, data, pt).sum() + of_betas.sum())
        medians.insert(0, log_median)
        betas.insert(0, pt.exp(log_beta)[data["type"]])
    return pt.concatenate(medians)[data["order"]], pt.concatenate(betas)[data["order"]]


def _build(
    data: Data, *, levels: int, types: int, gaps: int, errors: int, specimens: bool, nodes: tuple[int, ...]
) -> None:
    ratios = pt.exp(pt.concatenate([pm.Flat("log_weight_ratio", shape=levels), pt.zeros(1)]))
    weights = pm.Deterministic("weight", ratios / ratios.sum(), dims="level")
    pm.Potential("weights_prior", (data["concentration"] * pt.log(weights)).sum())  # Dirichlet, with its Jacobian
    log_median, beta = _curves(part_of(data, "curves_"), weights[levels], types, gaps)
    pm.Deterministic("median", pt.exp(log_median), dims="curve")
    pm.Deterministic("beta", beta, dims="curve")
    rho = pm.Uniform("rho", 0, 1) if specimens else 0.0
    error = pm.Normal("demand_error", dims="error_group") if errors else None
    tree = Tree(data, Parameters(weights, log_median, beta, rho, error), levels, pt.log, segment_sum)
    total = tree.log_likelihood
    if nodes:
        leaves = tree.sums([pm.Normal(f"deviate_{i}", dims=f"node_{i}") for i in range(len(nodes))])[-1]
        total += normal_terms(part_of(data, "term_"), *tree.scores(leaves)) - tree.stand_ins(leaves)
    pm.Potential("likelihood", total)


def _curve_data(design: Design) -> Arrays:
    curves = list(zip(design.curves.values(), design.n_states.tolist(), strict=True))
    priors = [(curve, count) for curve, count in curves if isinstance(curve, Prior)]
    known = [curve for curve, _ in curves if isinstance(curve, Fragility)]
    is_known = np.array([isinstance(curve, Fragility) for curve, _ in curves])[design.type_of_curve]
    data = {
        "order": np.argsort(np.argsort(is_known, kind="stable")),
        "known_log_median": np.log([median for curve in known for median in curve.median[0]]),
        "known_beta": np.array([beta for curve in known for beta in curve.beta[0]]),
    }
    if not priors:
        return data
    counts = np.array([count for _, count in priors])
    of_type, position = np.repeat(np.arange(len(priors)), counts), np.arange(counts.sum())
    degrees = [prior.degrees for prior, _ in priors]
    steps = median_steps_table([prior.median_steps(count) for prior, count in priors], degrees)
    return (
        data
        | steps
        | {
            "type": of_type,
            "first_gap": (np.cumsum(counts - 1) - counts + 1)[of_type],
            "last_gap": position - of_type,
            "log_first": steps["centre"][np.cumsum(counts) - counts],
            "beta_degrees": np.array(degrees),
            "log_beta": np.array([np.log(prior.beta).mean() for prior, _ in priors]),
            "beta_sigma": np.array([prior.beta_sigma for prior, _ in priors]),
        }
    )


def weights_recipe(design: Design, layout: Layout) -> Recipe:
    """The model. With exact capacities alone, it holds no effects at all."""
    curves, nodes = _curve_data(design), tuple(map(len, layout.parents)) * layout.is_latent
    types = len(curves.get("log_beta", ()))
    settings = {
        "levels": len(design.levels),
        "types": types,
        "gaps": len(curves.get("type", ())) - types,
        "errors": layout.n_errors,
        "specimens": layout.has_specimens,
        "nodes": nodes,
    }
    outputs: dict[str, tuple[str, ...]] = {"weight": ("level",), "median": ("curve",), "beta": ("curve",)}
    outputs |= {f"deviate_{i}": (f"node_{i}",) for i in range(len(nodes))}
    coords: dict[str, list] = {name: design.coords()[name] for name in ("level", "curve")}
    coords |= {f"node_{i}": list(range(size)) for i, size in enumerate(nodes)}
    if layout.has_specimens:
        outputs["rho"] = ()
    if layout.n_errors:
        outputs["demand_error"], coords["error_group"] = ("error_group",), list(range(layout.n_errors))
    data = layout.arrays() | {f"curves_{name}": values for name, values in curves.items()}
    return Recipe(_build, settings, data | {"concentration": design.concentration}, outputs, coords)
