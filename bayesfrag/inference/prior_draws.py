"""Curves drawn from the prior of a Problem, for prior checks and calibration."""

import numpy as np

from bayesfrag.evidence.densities import deviate_draws
from bayesfrag.inference.models import pooled
from bayesfrag.inference.problem import POOLED_SPREADS, Problem
from bayesfrag.validation import Floats


def prior_draws(
    problem: Problem, size: int, rng: np.random.Generator, most_groups: int | None = None
) -> tuple[Floats, Floats]:
    """ln(median) and ln(beta) from the prior, as arrays (draw, curve); of a pool, for its first groups or all."""
    prior = problem.prior
    n_states = problem.observations.n_states
    _, centres = prior.centres(n_states)
    log_median = prior.draw_log_medians(n_states, size, rng)
    if problem.beta_per_state:
        return log_median, centres + prior.beta_sigma * deviate_draws(prior.degrees, (size, n_states), rng)
    deviates = deviate_draws(problem.typical_beta_degrees or prior.degrees, (size, 1), rng)
    log_beta = centres.mean() + prior.beta_sigma * deviates
    if not problem.groups:
        return log_median, np.broadcast_to(log_beta, log_median.shape)
    median_scale, beta_scale = POOLED_SPREADS
    spreads = np.abs(rng.normal(0, [median_scale, beta_scale, beta_scale], (size, 3))).T
    count = min(len(problem.groups), most_groups or len(problem.groups))
    group_medians, group_betas = pooled.new_groups(log_median, log_beta[:, 0], spreads, count, rng)
    return group_medians.reshape(size, -1), np.repeat(group_betas, n_states, axis=1)
