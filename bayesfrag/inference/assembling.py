"""The model that a Problem states, in the form that each engine takes: a NumPy density, or a PyMC recipe."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesfrag.inference.engines.importance import Target
from bayesfrag.inference.models import curve, states
from bayesfrag.inference.models.capacity import Piece, capacity_recipe
from bayesfrag.inference.models.covariates import with_effects
from bayesfrag.inference.models.effects.covariates import covariate_shift
from bayesfrag.inference.models.effects.pooling import pooled_curves
from bayesfrag.inference.models.effects.specimens import specimen_copula
from bayesfrag.inference.models.likelihood import shift_by
from bayesfrag.inference.models.pool_integrals import IntegratedPool
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.inference.models.rows import term_likelihood
from bayesfrag.inference.models.specimens import TiedTerms
from bayesfrag.inference.models.terms import Kind, Terms, condensed
from bayesfrag.inference.problem import POOLED_SPREADS, Problem
from bayesfrag.validation import Floats, Ints


def target_of(problem: Problem, free: Terms) -> Target:
    """The posterior's density in NumPy, with `free` standing for the independent terms."""
    if problem.covariates is None:
        return _target_given_effects(problem, free, None)
    return with_effects(lambda effects: _target_given_effects(problem, free, effects), problem.covariates)


def _target_given_effects(problem: Problem, free: Terms, effects: Floats | None) -> Target:
    shift = None if effects is None else shift_by(problem.matrix, effects)
    if problem.groups:
        moved = 0.0 if effects is None else effects @ problem.group_matrix.T
        tied = TiedTerms(*problem.tied_terms, _states_with_own_rho(problem))
        return problem.pooled_groups.target(free, tied, problem.family, shift, moved)
    form: dict[str, Any] = {"beta_per_state": problem.beta_per_state, "rho_per_state": problem.rho_per_state}
    return states.ordered_target(
        free, *problem.tied_terms, problem.family, problem.prior, states=problem.n_curves, shift=shift, **form
    )


def hierarchy_of(problem: Problem, free: Terms) -> IntegratedPool | None:
    """The same with the groups' curves integrated out, where groups of one limit state are pooled."""
    if not problem.groups or problem.observations.n_states > 1:
        return None
    if problem.observations.entry_demand is not None:  # the integrals rest on a likelihood with a concave logarithm
        return None
    if problem.family == "lognormal":  # exact capacities need only two moments
        is_exact = free.kind == Kind.EXACT
        free = condensed(free.select(is_exact), 1.0, lognormal=True, design=problem.design) + free.select(~is_exact)
    return IntegratedPool(
        free,
        problem.family,
        list(problem.groups),
        problem.prior,
        POOLED_SPREADS,
        problem.typical_beta_degrees,
        problem.covariates,
        problem.matrix,
    )


def recipe_of(problem: Problem, free: Terms) -> Recipe:
    """The PyMC model for NUTS, with `free` standing for the independent terms."""
    tied, specimen = problem.tied_terms
    terms = free + tied
    specimen_of_term = np.append(np.full(len(free), -1), specimen)
    n_specimens = int(specimen.max(initial=-1)) + 1
    pieces = pieces_of(problem, terms.entry, specimen_of_term, range(n_specimens))
    if problem.beta_per_state:
        pieces.append(Piece(states.EqualBetasAtStart(problem.n_curves)))
    return capacity_recipe([*pieces, term_likelihood(terms, problem.family, crossing=problem.beta_per_state)])


def pieces_of(problem: Problem, entry: Ints, specimen: Ints, specimens: Sequence[object]) -> list[Piece]:
    """The PyMC model up to its likelihood, for rows of these entries and specimens (-1 for none)."""
    pieces = [] if problem.covariates is None else [covariate_shift(problem.covariates, problem.matrix[entry])]
    if problem.groups:
        pieces.append(pooled_curves(problem.pooled_groups))
    elif problem.n_curves == 1:
        pieces.append(curve.one_curve(problem.prior))
    else:
        pieces.append(states.ordered_curves(problem.prior, problem.n_curves, problem.beta_per_state))
    if specimens:
        copula = specimen_copula(
            *problem.tied_terms,
            specimens,
            problem.family,
            specimen_of_row=specimen,
            state_of_row=problem.observations.state[entry] - 1,
            states=_states_with_own_rho(problem),
            matrix=None if problem.covariates is None else problem.matrix,
        )
        pieces.append(copula)
    return pieces


def _states_with_own_rho(problem: Problem) -> int:
    return problem.observations.n_states if problem.rho_per_state else 0
