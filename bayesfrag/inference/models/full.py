"""The PyMC model of a fit of curves, with every observation as it was recorded.

NUTS samples the same variables, but with like observations merged into a potential.
"""

from typing import Any

import numpy as np
import pymc as pm

from bayesfrag.inference.models import curve, pooled, states
from bayesfrag.inference.models.covariates import effect_variables, shifted_data
from bayesfrag.inference.models.observed import Ties, describe_model, observe_all
from bayesfrag.inference.models.recipe import Tensor
from bayesfrag.inference.problem import Problem


def _constants(data: dict[str, Any]) -> dict[str, Tensor]:
    return {name: pm.math.constant(np.asarray(values)) for name, values in data.items()}


def _specimens(problem: Problem, log_median: Tensor, beta: Tensor, effect: Tensor | None) -> Ties:
    """Add each specimen's shared term, and give each observation its own."""
    tied, specimen = problem.tied_terms
    pm.modelcontext(None).add_coord("specimen", problem.specimen_names)
    data, count = _constants(states.tied_data(tied, specimen)), len(problem.specimen_names)
    if effect is not None:
        data = shifted_data(data | _constants({"log_demand_design": problem.matrix[tied.entry]}), effect)
    rho, shared, _ = states.specimen_variables(data, problem.family, log_median, beta, count, dims="specimen")
    of_outcome = problem.specimen_of_outcome
    return Ties(of_outcome >= 0, shared[of_outcome], rho)


def full_model(problem: Problem) -> Any:
    """The `pm.Model`."""
    outcomes, prior, ties, effect = problem.outcomes, problem.prior, None, None
    with pm.Model() as model:
        if problem.covariates is not None:
            model.add_coord("covariate", problem.covariates.names)
            effect = effect_variables(problem.covariates.scales)
        if problem.groups:
            model.add_coord("group", list(problem.groups))
            data = _constants(pooled.pooled_data(prior, problem.pooling["spreads"], problem.pooling["pilot"]))
            if effect is not None:
                data = shifted_data(data | _constants({"pilot_design": problem.group_matrix}), effect)
            group = problem.first_curve[outcomes.entry]
            log_median, beta = (values[group, None] for values in pooled.pooled_variables(data))
        elif problem.n_curves == 1:
            median, beta = curve.curve_variables(curve.prior_data(prior))
            log_median = pm.math.log(median)
        else:
            model.add_coords(states.ordered_coords(problem.n_curves))
            data = _constants(states.ordered_data(prior, problem.n_curves))
            log_median, beta = states.ordered_variables(data, problem.n_curves, problem.beta_per_state)
            ties = _specimens(problem, log_median, beta, effect) if problem.ties[0].any() else None
        if effect is not None:
            log_median = log_median + pm.math.dot(problem.matrix[outcomes.entry], effect)[:, None]
        observe_all(outcomes, problem.family, log_median, beta, ties)
        describe_model(family=problem.family, measure=prior.measure, unit=prior.unit)
    return model
