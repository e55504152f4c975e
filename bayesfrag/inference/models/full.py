"""The PyMC model of a fit of curves, with every observation as it was recorded.

NUTS samples the same variables, but with like observations merged into a potential.
"""

from typing import Any

import numpy as np
import pymc as pm

from bayesfrag.inference.models import curve, pooled, states
from bayesfrag.inference.models.observed import Ties, observe_all
from bayesfrag.inference.models.recipe import Tensor
from bayesfrag.inference.problem import Problem


def _constants(data: dict[str, Any]) -> dict[str, Tensor]:
    return {name: pm.math.constant(np.asarray(values)) for name, values in data.items()}


def _specimens(problem: Problem, log_median: Tensor, beta: Tensor) -> Ties:
    """Add each specimen's shared term, and give each observation its own."""
    tied, specimen = problem.tied_terms
    pm.modelcontext(None).add_coord("specimen", problem.specimen_names)
    data, count = _constants(states.tied_data(tied, specimen)), len(problem.specimen_names)
    rho, shared, _ = states.specimen_variables(data, problem.family, log_median, beta, count, dims="specimen")
    of_outcome = problem.specimen_of_outcome
    return Ties(of_outcome >= 0, shared[of_outcome], rho)


def full_model(problem: Problem) -> Any:
    """The `pm.Model`."""
    outcomes, prior, ties = problem.outcomes, problem.prior, None
    with pm.Model() as model:
        if problem.groups:
            model.add_coord("group", list(problem.groups))
            data = pooled.pooled_data(prior, problem.pooling["spreads"], problem.pooling["pilot"])
            group = problem.first_curve[outcomes.entry]
            log_median, beta = (values[group, None] for values in pooled.pooled_variables(_constants(data)))
        elif problem.n_curves == 1:
            median, beta = curve.curve_variables(curve.prior_data(prior))
            log_median = pm.math.log(median)
        else:
            model.add_coords(states.ordered_coords(problem.n_curves))
            data = _constants(states.ordered_data(prior, problem.n_curves))
            log_median, beta = states.ordered_variables(data, problem.n_curves, problem.beta_per_state)
            ties = _specimens(problem, log_median, beta) if problem.ties[0].any() else None
        observe_all(outcomes, problem.family, log_median, beta, ties)
    return model
