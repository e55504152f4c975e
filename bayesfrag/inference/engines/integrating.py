"""Importance sampling of a hierarchical model's few parameters, its groups' effects being integrated out.

The model integrates each group by a Gauss-Hermite rule about a normal guide. The engine has the guides follow the
posterior, and takes the fewest nodes that agree with twice as many. Where none do, it hands over.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Protocol, Self

import numpy as np
from threadpoolctl import threadpool_limits

from bayesfrag.inference.checks.diagnostics import Diagnostics
from bayesfrag.inference.engines import importance
from bayesfrag.inference.engines.importance import Target, UnreliableError, Variables
from bayesfrag.inference.engines.pareto import NO_FIT
from bayesfrag.inference.engines.proposal import Mixture
from bayesfrag.validation import Floats

# The standard deviation of the error in the log density. It bounds the error of a posterior mean, in posterior
# standard deviations.
MOST_GRID_ERROR = 0.03
_ROUGH_ERROR = 0.2  # good enough to fit a proposal to
_NODES = (3, 5, 7, 9, 11, 15, 21, 29)
LEAST_NODES_FOR_DRAWS = 7
_MOST_NODES_FOR_DRAWS = 43
_MOST_DRAW_ERROR = 0.04  # the mean absolute error of any group's draws, over their standard deviation
_PROBES = 160  # points at which two rules are compared
_PILOT = 64  # points to which the guides are fitted
_SEARCHES = 10
_TRIES = 2
_LEEWAY = 1.5  # the factor on MOST_GRID_ERROR in the last check, at the draws themselves
_LARGE_ARRAY = 3 * 2**20  # numbers; glibc learns from none over 32 MB
_REACH = 1.5  # of one search for the mode, in each coordinate
_SETTLED = 0.5  # standard deviations that new guides may move the mode


class Hierarchy(Protocol):
    """A model whose groups' effects can be integrated out, given its other parameters."""

    @property
    def start(self) -> Floats:
        """Parameters at which the density is finite."""

    @property
    def extra(self) -> int:
        """As for a Target."""

    @property
    def coords(self) -> Mapping[str, list[Any]]:
        """The labels of its variables' dimensions."""

    @property
    def needs_nodes(self) -> bool:
        """False where the integrals have a closed form."""

    def log_density(self, points: Floats, nodes: int) -> Floats:
        """As for a Target, by rules of this many nodes."""

    def variables(self, points: Floats, nodes: int, rng: np.random.Generator) -> Variables:
        """What a result keeps, with a draw of the groups' effects for each point."""

    def guided(self, points: Floats, nodes: int, rng: np.random.Generator) -> Self:
        """The same model, with guides that suit these points."""


def _target(model: Hierarchy, nodes: int) -> Target:
    return Target(lambda points: model.log_density(points, nodes), model.start, lambda _: {}, extra=model.extra)


def _following(model: Hierarchy, proposal: Mixture, nodes: int, rng: np.random.Generator) -> Hierarchy:
    """The model with guides that suit the posterior, as far as the proposal can show it."""
    points, log_weights = importance.weigh(_target(model, nodes), proposal, _PROBES, rng)
    picked = importance.resampled(importance.flattened_weights(log_weights, _PILOT / 4), _PILOT, rng)
    return model.guided(points[picked], nodes, rng)


def _near(target: Target, centre: Floats) -> Target:
    """The target within reach of a point. Farther off, guides that were fitted there may give any value at all."""

    def log_density(points: Floats) -> Floats:
        return np.where(np.abs(points - centre).max(axis=1) < _REACH, target.log_density(points), -np.inf)

    return replace(target, log_density=log_density)


def _settled(model: Hierarchy, rng: np.random.Generator) -> tuple[Hierarchy, Mixture]:
    """Seek the mode and fit the guides to it in turn, until the mode stays."""
    centre = model.start
    nodes = _NODES[0]
    for _ in range(_SEARCHES):
        model = model.guided(np.tile(centre, (_PILOT, 1)), nodes, rng)
        proposal = importance.around_mode(_near(_target(model, nodes), centre), centre)
        move = proposal.centres[0] - centre
        centre = proposal.centres[0]
        if np.abs(np.linalg.solve(proposal.roots[0], move)).max() < _SETTLED:
            break
    return _following(model, proposal, nodes, rng), proposal


def _scatter(errors: Floats, log_weights: Floats) -> float:
    """The standard deviation of some errors, under weights that are flattened until many points count."""
    weights = importance.flattened_weights(log_weights, len(errors) / 4)
    errors = errors[weights > 0]
    weights = weights[weights > 0]
    return float(np.sqrt(weights @ (errors - weights @ errors) ** 2))


def _fewest_nodes(
    model: Hierarchy, proposal: Mixture, least: int, tolerance: float, rng: np.random.Generator
) -> tuple[int, float]:
    """The nodes that give nearly the same log density as twice as many, and the scatter of the difference.

    The points are the proposal's, weighed by each rule in turn, so that a region which one of them misses is seen too.
    """
    n_probes = 2 * _PROBES if tolerance < _ROUGH_ERROR else _PROBES
    points, _ = importance.weigh(_target(model, least), proposal, n_probes, rng)
    log_proposal = proposal.log_density(points[:, : len(model.start)])

    @cache
    def log_weights(nodes: int) -> Floats:
        return _target(model, nodes).density(points) - log_proposal

    for nodes in (count for count in _NODES if count >= least):
        coarse = log_weights(nodes)
        fine = log_weights(2 * nodes + 1)
        error = np.max([_scatter(fine - coarse, each) for each in (coarse, fine)])
        if error <= tolerance:
            return nodes, float(error)
    raise UnreliableError(NO_FIT)


def _checked_variables(model: Hierarchy, points: Floats, least: int, rng: np.random.Generator) -> Variables:
    """Draws of every variable, by the smallest rule that is accurate enough.

    A rule passes if one of twice as many nodes turns the same random numbers into nearly the same draws.
    """
    seed = rng.integers(2**63)

    def trial_draws(nodes: int) -> Floats:
        variables = model.variables(points[:_PROBES], nodes, np.random.default_rng(seed))
        return np.column_stack([values for _, values in variables.values()])

    for nodes in (count for count in (*_NODES, _MOST_NODES_FOR_DRAWS) if count >= max(least, LEAST_NODES_FOR_DRAWS)):
        coarse = trial_draws(nodes)
        fine = trial_draws(2 * nodes + 1)
        if (np.abs(coarse - fine).mean(axis=0) <= _MOST_DRAW_ERROR * fine.std(axis=0)).all():
            return model.variables(points, nodes, rng)
    raise UnreliableError(NO_FIT)


def _keep_freed_memory() -> None:
    """Allocate and free one large array, so that glibc keeps the memory of smaller ones for reuse.

    It returns a freed array to the system unless it has freed a larger one before. Each new one then costs page faults.
    """
    np.empty(_LARGE_ARRAY)


def _effects_alone(model: Hierarchy, size: int, rng: np.random.Generator) -> tuple[Variables, Diagnostics]:
    """With no other parameters, the draws are independent."""
    points = np.zeros((size, 0))
    if model.needs_nodes:
        for _ in range(_SEARCHES):
            model = model.guided(points[:_PILOT], _NODES[0], rng)
    return _checked_variables(model, points, _NODES[0], rng), Diagnostics("importance", 1.0, float(size), pareto_k=0.0)


def sample_integrated(model: Hierarchy, size: int, rng: np.random.Generator) -> tuple[Variables, Diagnostics]:
    """`size` draws of every variable, and their diagnostics; or else an UnreliableError."""
    nodes = _NODES[0]
    error = 0.0
    _keep_freed_memory()
    # The arrays are too small to gain from threads, and the result must not depend on their number.
    with importance.fitting(), threadpool_limits(1, "blas"):
        if not len(model.start):
            return _effects_alone(model, size, rng)
        if model.needs_nodes:
            model, proposal = _settled(model, rng)
            nodes, _ = _fewest_nodes(model, proposal, nodes, _ROUGH_ERROR, rng)
        else:
            proposal = importance.around_mode(_target(model, nodes), model.start)
        proposal = importance.adapted(_target(model, nodes), proposal, rng)
        if model.needs_nodes:
            model = _following(model, proposal, nodes, rng)
            nodes, error = _fewest_nodes(model, proposal, nodes, MOST_GRID_ERROR, rng)
        points, diagnostics = importance.draw_from(_target(model, nodes), proposal, size, rng, tries=_TRIES)
        if model.needs_nodes:  # the proposal may have been refitted, to a region where the rule fails
            target = _target(model, nodes)
            finer = _target(model, 2 * nodes + 1)
            some = points[: 2 * _PROBES]
            if not np.std(finer.density(some) - target.density(some)) < _LEEWAY * MOST_GRID_ERROR:
                raise UnreliableError(NO_FIT)
        variables = _checked_variables(model, points, nodes, rng)
        return variables, replace(diagnostics, grid_error=error)
