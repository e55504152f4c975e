"""The PyMC model of a fit of curves, with every observation as it was recorded.

NUTS samples the same variables, but with like observations merged into a potential.
"""

from typing import Any

from bayesfrag.inference.assembling import pieces_of
from bayesfrag.inference.models.capacity import Piece, capacity_recipe, with_constant_data
from bayesfrag.inference.models.rows import ObservedOutcomes
from bayesfrag.inference.problem import Problem


def full_model(problem: Problem) -> Any:
    """The `pm.Model`."""
    outcomes = problem.outcomes
    specimen = problem.specimen_of_outcome
    about = {"family": problem.family, "measure": problem.prior.measure, "unit": problem.prior.unit}
    observed = Piece(ObservedOutcomes(outcomes, problem.first_curve, specimen >= 0, about))
    pieces = pieces_of(problem, outcomes.entry, specimen, problem.specimen_names if problem.ties.is_tied.any() else [])
    return with_constant_data(capacity_recipe([*pieces, observed])).model()
