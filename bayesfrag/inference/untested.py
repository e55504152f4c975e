"""Limit states that have a stated median, and that no specimen reached.

A prior for several states keeps them in order by tying each to the one before it. Tests that move one state would then
drag the others along, though they say nothing of them. So the states that the tests did reach are fitted alone. The
others are drawn about their own stated medians, and give way only where the order of the states forces them to. What
the survivors say of those states then enters as a weight on each draw.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.evidence.densities import LEAST_STEP
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.choosing import Drawn
from bayesfrag.inference.engines.importance import Variables, resampled
from bayesfrag.inference.engines.nuts import Sampling, chained
from bayesfrag.inference.models.likelihood import log_likelihood
from bayesfrag.inference.models.specimens import specimen_log_likelihood
from bayesfrag.inference.models.terms import merged
from bayesfrag.inference.problem import Problem
from bayesfrag.inference.sampled import flattened
from bayesfrag.validation import Bools, Floats

_SURPLUS = 4  # draws of the tested states for each that is kept, where survivors weigh them
_NORMAL_DEGREES = 1e9  # above this, Student's t is taken as normal


def has_stated_medians(problem: Problem) -> bool:
    """Whether the prior has a median for each state, in a model that can hold them apart."""
    return np.size(problem.prior.median) > 1 and not (problem.groups or problem.covariates or problem.rho_per_state)


def unobserved_states(problem: Problem) -> Bools:
    """The states with a stated median of which no row says anything at all."""
    if not has_stated_medians(problem):
        return np.zeros(problem.observations.n_states, dtype=bool)
    return np.array([not len(part) for part in problem.marginals.values()])


def untested_states(problem: Problem) -> Bools:
    """The states that have a stated median and are drawn from their prior rather than fitted.

    They are the unobserved states, and those above the highest that was reached. If none was reached, they are those
    above the lowest that has data.
    """
    seen = problem.observations
    reached = seen.state[~seen.is_survivor]
    if not has_stated_medians(problem):
        return np.zeros(seen.n_states, dtype=bool)
    highest = reached.max() if len(reached) else seen.state.min()
    return unobserved_states(problem) | (np.arange(1, seen.n_states + 1) > highest)


def unreached_states(seen: Observations) -> Bools:
    """The states that no specimen is known to have reached."""
    return np.array([seen.at_state(k).is_survivor.all() for k in range(1, seen.n_states + 1)])


def as_stated(curves: Fragility, prior: Prior, states: Bools) -> Fragility:
    """The curves with some states held at their stated beta, and at the middle of their medians.

    A stated beta already includes the uncertainty of its curve. Summarising the draws by one median and beta would add
    the width of the prior to it.
    """
    stated_median, stated_beta = np.exp(prior.centres(len(states)))
    middle = np.median(curves.median, axis=0)
    held = np.where(np.isclose(middle, stated_median, rtol=1e-5), stated_median, middle)
    return curves.replace(median=np.where(states, held, curves.median), beta=np.where(states, stated_beta, curves.beta))


def prior_of(prior: Prior, states: Bools, *, beta_per_state: bool) -> Prior:
    """The prior of some of the states."""
    log_median, log_beta = prior.centres(len(states))
    beta = tuple(np.exp(log_beta[states])) if beta_per_state else float(np.exp(log_beta.mean()))
    return replace(prior, median=tuple(np.exp(log_median[states])), beta=beta, shares=None)


def _observations_of(seen: Observations, states: Bools) -> Observations:
    """What was seen of some of the states, numbered anew from 1."""
    if states.sum() == 1:
        return seen.at_state(int(states.argmax()) + 1)
    part = seen.select(states[seen.state - 1])
    new_number = np.cumsum(states.astype(np.int64))
    return replace(part, state=new_number[part.state - 1], n_states=int(states.sum()), state_names=(), plans=())


def _deviates(degrees: float, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Evenly spread deviates, each column in its own order, so that a state which does not move keeps its median."""
    chances = (np.arange(shape[0]) + 0.5) / shape[0]
    deviates = special.ndtri(chances) if degrees > _NORMAL_DEGREES else special.stdtrit(degrees, chances)
    return rng.permuted(np.tile(deviates[:, None], shape[1]), axis=0)


def _all_log_medians(prior: Prior, is_tested: Bools, of_tested: Floats, rng: np.random.Generator) -> Floats:
    """ln(median) as (draw, state). The untested states are independent, so what is seen of one moves no other."""
    deviates = _deviates(prior.degrees, (len(of_tested), len(is_tested)), rng)
    centres, _ = prior.centres(len(is_tested))
    log_median = centres + prior.median_sigma * deviates
    log_median[:, is_tested] = of_tested
    return log_median


def _beside_tested(prior: Prior, is_tested: Bools, log_median: Floats) -> Floats:
    """The same, with each untested state held between the tested ones on either side."""
    log_median = log_median.copy()
    tested = np.flatnonzero(is_tested)
    for state in np.flatnonzero(~is_tested):
        below, above = tested[tested < state], tested[tested > state]
        floor = log_median[:, below[-1]] if len(below) else -np.inf
        ceiling = log_median[:, above[0]] if len(above) else np.inf
        step = np.minimum(LEAST_STEP * prior.median_sigma, (ceiling - floor) / len(is_tested))
        lowest = floor + step * (state - below[-1]) if len(below) else floor
        highest = ceiling - step * (above[0] - state) if len(above) else ceiling
        log_median[:, state] = np.clip(log_median[:, state], lowest, highest)
    return log_median


def _in_order(prior: Prior, is_tested: Bools, log_median: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """Put each draw's states in order, while each state keeps its own distribution as far as it can.

    An untested state that overlaps a neighbour is paired with it by rank. Only what still crosses is then moved.
    """
    log_median = log_median.copy()
    beta = beta.copy()
    is_placed = is_tested.copy()
    tested = np.flatnonzero(is_tested)
    for state in sorted(np.flatnonzero(~is_tested), key=lambda k: np.abs(tested - k).min()):
        crossings = {
            other: np.sum((log_median[:, state] - log_median[:, other]) * (state - other) <= 0)
            for other in np.flatnonzero(is_placed)
        }
        if any(crossings.values()):
            neighbour = max(crossings, key=crossings.__getitem__)
            neighbour_rank = np.argsort(np.argsort(log_median[:, neighbour]))
            paired = np.argsort(log_median[:, state])[neighbour_rank]
            log_median[:, state], beta[:, state] = log_median[paired, state], beta[paired, state]
        log_median[:, state] = _beside_tested(prior, is_placed, log_median)[:, state]
        is_placed[state] = True
    return log_median, beta


def _all_betas(problem: Problem, is_tested: Bools, of_tested: Floats, rng: np.random.Generator) -> Floats:
    """Beta as (draw, state)."""
    prior = problem.prior
    shape = (len(of_tested), len(is_tested))
    if not problem.beta_per_state:
        return np.repeat(of_tested, len(is_tested), axis=1)
    _, centres = prior.centres(len(is_tested))
    beta = np.exp(centres + prior.beta_sigma * _deviates(prior.degrees, shape, rng))
    beta[:, is_tested] = of_tested
    return beta


def _log_likelihood(problem: Problem, log_median: Floats, beta: Floats, rho: Floats) -> Floats:
    beta = np.broadcast_to(beta, log_median.shape)
    total = log_likelihood(merged(problem.free_terms), problem.family, log_median, beta)
    tied, specimen = problem.tied_terms
    if len(tied):
        total += specimen_log_likelihood(tied, specimen, problem.family, log_median, beta, rho).sum(axis=1)
    return total


def with_untested_states(
    problem: Problem, sampling: Sampling, seed: int, sample: Callable[[Problem, Sampling], Drawn]
) -> Drawn | None:
    """The posterior, by way of a `sample` of the tested states alone.

    None where every state was tested, or where the survivors say so much of the others that they count as tested.
    """
    is_tested = ~untested_states(problem)
    if is_tested.all():
        return None
    needs_weights = (~is_tested & ~unobserved_states(problem)).any()
    part = Problem(
        _observations_of(problem.observations, is_tested),
        prior_of(problem.prior, is_tested, beta_per_state=problem.beta_per_state),
        problem.family,
        problem.beta_per_state and is_tested.sum() > 1,
    )
    groups, diagnostics = sample(
        part, sampling.lengthened(_SURPLUS, sampling.target_accept) if needs_weights else sampling
    )
    fitted = groups["posterior"]
    rng = np.random.default_rng([seed, 1])
    tested_log_median = np.log(flattened(fitted, "median"))
    tested_beta = flattened(fitted, "beta")
    log_median = _all_log_medians(problem.prior, is_tested, tested_log_median, rng)
    beta = _all_betas(problem, is_tested, tested_beta, rng)
    rho = flattened(fitted, "rho")[:, 0] if "rho" in fitted else rng.random(len(beta))

    size = sampling.chains * sampling.per_chain
    kept = np.arange(size)
    if needs_weights:
        held = _beside_tested(problem.prior, is_tested, log_median)
        of_all_states = _log_likelihood(problem, held, beta, rho)
        of_tested_states = _log_likelihood(part, tested_log_median, tested_beta, rho)
        log_weights = np.nan_to_num(of_all_states - of_tested_states, nan=-np.inf, neginf=-np.inf)
        if not np.isfinite(log_weights).any():
            return None
        weights = special.softmax(log_weights)
        effective = 1 / (weights @ weights)
        if effective < size:
            return None
        kept = resampled(weights, size, rng)
        # Uneven weights inflate the variance of the draws, and resampling adds that of `size` independent ones.
        inflation = len(weights) / effective
        diagnostics = replace(diagnostics, ess=1 / (inflation / diagnostics.ess + 1 / size))
        if "sample_stats" in groups:
            stats = groups["sample_stats"]
            of_kept: Variables = {str(name): ((), flattened(stats, str(name))[kept, 0]) for name in stats}
            groups["sample_stats"] = chained(of_kept, sampling.chains, {})

    log_median, beta = _in_order(problem.prior, is_tested, log_median[kept], beta[kept])
    variables: Variables = {"median": (("state",), np.exp(log_median))}
    variables["beta"] = (("state",), beta) if problem.beta_per_state else ((), tested_beta[kept, 0])
    if problem.ties.is_tied.any():
        variables["rho"] = ((), rho[kept])
    posterior = chained(variables, sampling.chains, {"state": list(range(1, len(is_tested) + 1))})
    return groups | {"posterior": posterior}, diagnostics
