"""A design of weights that has everything at once, and its draws in the coordinates of its PyMC model."""

import numpy as np
from scipy import special

import bayesfrag as bf
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Layout

Observations = bf.Observations
FORMS = [("row", {"nesting": (-1, -1)}), ("row", {"strength": np.inf}), ("unit", {"beta_per_state": True})]


def all_kinds(demand_error, strength=7, **form):
    """Every kind of observation, of prior and of shared term, with covariates and arbitrary normal approximations."""
    rng = np.random.default_rng(1)

    def common(n, kind, copies=1, **more):
        groups = {name: np.repeat(rng.integers(2, size=n // copies), copies) for name in ("building", "system")}
        return {"labels": groups | {"type": kind} | more, "demand_beta": rng.uniform(0.1, 0.3, n)}

    tested = common(6, "lab", 2, specimen=np.repeat(np.arange(3), 2)) | {"state": [1, 2] * 3}
    data = (
        Observations.intervals([0.5, 0.9, 0.4, 1.2, 0, 0.8], [0.5, 0.9, 0.6, np.inf, 0.7, 0.8], **tested)
        + Observations.bounding([0.6, 1.0, 1.4], [1, 3, 5], 5, **common(3, "counted"))
        + Observations.survey([0.5, 0.9, 1.3, 2.5], [0, 1, 2, 3], **common(4, "surveyed"))
        + Observations.survey([0.5, 1.2], [0, 1], **common(2, "known"))
    )
    curves = {
        "surveyed": bf.Prior(median=(0.7, 1.0, 1.8), median_sigma=0.4, degrees_of_freedom=5),
        "known": bf.Fragility([0.8, 1.6], [0.3, 0.5]),
    }
    design = Design.from_arguments(
        data, ["building", "system"], None, [0.2, 0.5, 0.3], strength, curves, demand_error, **form
    )
    layout = Layout.of(design, np.column_stack([data.row / 3, data.source / 2]))
    size = len(layout.terms["kind"])
    return design, layout.with_stand_ins(rng.uniform(0.1, 1, size), rng.normal(0, 0.3, size))


def pymc_coordinates(design, model, at):
    """Each of the model's free variables, from a posterior's variables as (draw, ...)."""
    m, log_weight = np.log(at["median"]), np.log(at["weight"])
    at = at | {
        "first_log_median": m[:, [0, 2, 3]],
        "log_beta": np.log(at["beta"][:, :6] if design.beta_per_state else at["beta"][:, [0, 2, 3]]),
        "log_median_gap_log__": np.log(np.diff(m)[:, [0, 3, 4]]),
        "weight_simplex__": (log_weight - log_weight.mean(axis=1, keepdims=True))[:, :-1],
        "rho_interval__": special.logit(at["rho"]),
    }
    return {value.name: at[value.name] for value in model.value_vars}
