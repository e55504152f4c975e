"""What an engineer should be told where several limit states are fitted together."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.plan import SPECIMEN_ROWS
from bayesfrag.evidence.prior import Prior
from bayesfrag.evidence.states import assessed_entries
from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.models.alone import each_state_alone
from bayesfrag.notices import Fix
from bayesfrag.validation import Bools

_SIGNIFICANCE = 0.01
_LEAST_RATIO = 1.5  # of the greatest beta to the least, below which the difference does not matter
_LEAST_INFORMATION = 2.0  # on a state's ln(beta), below which its data say too little to count
_MOST_GROUPS = 12


def _have_several_states(groups: Sequence[Observations]) -> bool:
    states_with_data = {state for group in groups for state in np.unique(group.state)}
    return groups[0].n_states > 1 and (len(states_with_data) != 1 or any(group.surveyed.any() for group in groups))


def unlike_betas(groups: Sequence[Observations], family: str, fixes: Sequence[Fix]) -> Iterator[Doubt]:
    """Whether the states, each fitted alone, have betas too unlike for one to serve. Groups count as repeats.

    The states' estimates are taken as independent. As they rest on the same units, that errs towards silence.
    """
    if not _have_several_states(groups):
        return
    alone = [each_state_alone(group, family) for group in groups[:_MOST_GROUPS]]
    information = np.array([[state.beta_information for state in states] for states in alone])
    mean = np.array([[state.log_beta for state in states] for states in alone])
    has_maximum = np.array([[state.has_maximum for state in states] for states in alone])
    least = np.where(has_maximum, mean, np.inf).min(axis=1, keepdims=True)
    # Data with no maximum only bound beta from above. That says nothing if the bound is above another state's estimate,
    # or if no state has one.
    is_idle_bound = ~has_maximum & ((mean > least) | np.isinf(least))
    information[is_idle_bound | (information < _LEAST_INFORMATION)] = 0.0
    is_known = information.any(axis=0)
    if is_known.sum() < 2:
        return
    default = Prior(median=1.0)
    pull = (mean - np.log(default.beta)) / default.beta_sigma**2
    log_beta = mean + pull / np.maximum(information, _LEAST_INFORMATION)  # with the prior's pull taken out
    of_group = np.average(log_beta, axis=1, weights=information + 1e-12, keepdims=True)
    of_state = np.average(log_beta - of_group, axis=0, weights=information + 1e-12)[is_known]
    chi_square = information.sum(axis=0)[is_known] @ of_state**2
    p_value = special.chdtrc(is_known.sum() - 1, chi_square)
    if p_value < _SIGNIFICANCE and np.ptp(of_state) > np.log(_LEAST_RATIO):
        states = np.flatnonzero(is_known) + 1
        betas = np.exp(of_group.mean() + of_state)
        each = ", ".join(f"{beta:.2g} for state {state}" for state, beta in zip(states, betas, strict=True))
        remedy = "Give --beta-per-state (beta_per_state=True)" if fixes else "Fit the groups apart, a beta per state"
        message = (
            f"The states' scatter differs: fitted alone, beta is about {each}. One beta for all biases their medians "
            f"and tails. {remedy}; the curves may then cross."
        )
        yield doubt("unlike-betas", message, fixes=fixes)


def surveyed_entries(observations: Observations) -> Bools:
    """The entries that come from a survey of damage states, including those of tables that lack some states."""
    is_surveyed = observations.surveyed.copy()
    for entries, _ in assessed_entries(observations):
        is_surveyed |= entries
    return is_surveyed


def missing_specimens(observations: Observations, expects_all_states: bool = True) -> Iterator[Doubt]:
    """Laboratory states that name no specimen, and specimens that lack a state."""
    is_counted = surveyed_entries(observations)
    if len(np.unique(observations.state)) == 1 or is_counted.all():
        return
    if "specimen" not in observations.labels:
        message = (
            "The rows name no specimen, so each was taken for a specimen of its own. If one specimen gave several "
            "states, the intervals are too narrow: add a 'specimen' column."
        )
        yield doubt("shared-term", message)
        return
    rows = np.bincount(observations.specimen_index()[~is_counted])
    was_told = any(plan.shape.startswith(SPECIMEN_ROWS) for plan in observations.plans)  # by the reader
    n_states = len(np.unique(observations.state[~is_counted]))
    short = int(((rows > 0) & (rows < n_states)).sum())
    if short and expects_all_states and not was_told:
        message = (
            f"{short} specimen(s) lack a row for some state, which was taken as not inspected. If it was never "
            "reached, its median comes out too low: add the row, censored at the test's largest demand."
        )
        yield doubt("data", message)
