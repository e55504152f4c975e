"""The model of partially pooled groups, whose log medians, and log betas, each come from one normal population.

With several limit states that is the first median, and the log of each step up has a population too. Each group is
sampled about its likely posterior, which a pilot estimate gives. That shapes the coordinates, and not the posterior.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfrag.evidence.densities import deviate_log_density, median_log_density
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.importance import Target, Variables, soft_positive
from bayesfrag.inference.models import likelihood
from bayesfrag.inference.models.alone import Alone, each_state_alone
from bayesfrag.inference.models.curve import prior_data
from bayesfrag.inference.models.specimens import TiedTerms
from bayesfrag.inference.models.terms import Terms
from bayesfrag.validation import Floats

_LEAST_PILOT_GAP = 0.1  # in betas
_FIRST_SPREAD = 0.2  # of ln(beta) and of the log steps between groups, where the search for the mode begins


@dataclass(frozen=True, eq=False)
class Pooling:
    """The groups, the prior of their typical curves, and the half-normal scales of how far they lie apart.

    `spreads` has that of ln(median), and then that of ln(beta), which serves the log of each step up too. `pilot` is
    as `pilot_estimates` gives it, and `pilot_gap` (2, group, step) has each log step's estimate and information.
    """

    groups: list[str]
    prior: Prior
    spreads: tuple[float, float]
    pilot: Floats
    pilot_gap: Floats | None = None
    beta_degrees: float | None = None  # of the typical beta's prior, where they are not the prior's own
    matrix: Floats | None = None  # each group's mean covariates

    @classmethod
    def of(cls, groups: dict[str, Observations], family: str, prior: Prior, spreads: tuple[float, float]) -> "Pooling":
        """Find each group's pilot estimates."""
        alone = [each_state_alone(part, family) for part in groups.values()]
        pooling = cls(list(groups), prior, spreads, np.column_stack([pilot_of(states) for states in alone]))
        if len(alone[0]) == 1:
            return pooling
        return replace(pooling, pilot_gap=np.stack([_pilot_gaps(states) for states in alone], axis=1))

    @property
    def states(self) -> int:
        """The number of limit states."""
        return 1 if self.pilot_gap is None else self.pilot_gap.shape[2] + 1

    @property
    def outputs(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each variable that a result keeps."""
        state = ("state",) if self.states > 1 else ()
        outputs = {"median": ("group", *state), "beta": ("group",), "typical_median": state, "typical_beta": ()}
        outputs |= {"median_spread": (), "beta_spread": ()}
        return outputs | ({"gap_spread": ()} if state else {})

    def target(self, free: Terms, tied: TiedTerms, family: str, shift: likelihood.Shift | None, moved: Any) -> Target:
        """The posterior's density in NumPy.

        The parameters are the typical first ln(median) and ln(beta), their spreads, and two deviates for each group.
        With several states, the typical steps, their spread and the groups' deviates follow; last come the specimens'.
        With covariates, `moved` (point, group) is the part of each pilot estimate that is due to the group's design.
        """

        def log_density(points: Floats) -> Floats:
            at, log_prior = self._unpack(points, moved)
            log_median = np.log(at["median"]).reshape(len(points), -1)
            beta = np.repeat(at["beta"], self.states, axis=1)
            total = log_prior + likelihood.log_likelihood(free, family, log_median, beta, shift)
            return total + tied.log_density(points, family, log_median, beta, shift)

        def variables(points: Floats) -> Variables:
            at, _ = self._unpack(points, moved)
            return {name: (dims, at[name]) for name, dims in self.outputs.items()} | tied.variables(points)

        first, _, log_beta, _ = self.pilot
        median_spread = first.std() + 0.1
        deviates = np.zeros(2 * len(self.groups))
        start = [first.mean(), log_beta.mean(), median_spread, _FIRST_SPREAD, *deviates]
        if self.pilot_gap is not None:
            log_gap, _ = self.pilot_gap
            typical_gaps = np.exp(log_gap.mean(axis=0))
            start += [*typical_gaps, _FIRST_SPREAD, *np.zeros(log_gap.size)]
        coords: dict[str, list[Any]] = {"group": self.groups, "state": list(range(1, self.states + 1))}
        return Target(log_density, np.append(start, tied.start), variables, coords)

    def _unpack(self, points: Floats, moved: Any) -> tuple[dict[str, Floats], Floats]:
        """The variables by name, and the log prior with its Jacobian."""
        prior = self.prior
        size = len(self.groups)
        typical_first = points[:, :1]
        typical_log_beta = points[:, 1:2]
        spread, log_jacobian = soft_positive(points[:, 2:4])
        log_prior = (log_jacobian - (spread / self.spreads) ** 2 / 2).sum(axis=1)
        z = (typical_log_beta[:, 0] - np.log(prior.beta).mean()) / prior.beta_sigma
        log_prior += deviate_log_density(z, self.beta_degrees or prior.degrees)

        first_estimate, first_information, beta_estimate, beta_information = self.pilot
        median_deviates = points[:, 4 : 4 + size]
        beta_deviates = points[:, 4 + size : 4 + 2 * size]
        median_spread = spread[:, :1]
        beta_spread = spread[:, 1:]
        log_beta, of_betas = _guided(beta_deviates, typical_log_beta, beta_spread, beta_estimate, beta_information)
        beta = np.exp(log_beta)
        guide = first_estimate - moved, first_information / beta**2
        first, of_medians = _guided(median_deviates, typical_first, median_spread, *guide)
        log_prior += of_betas + of_medians
        at = {"beta": beta, "typical_beta": np.exp(typical_log_beta[:, 0])}
        at |= {"median_spread": median_spread[:, 0], "beta_spread": beta_spread[:, 0]}
        if self.pilot_gap is None:
            z = (typical_first[:, 0] - np.log(np.ravel(prior.median)[0])) / prior.median_sigma
            at |= {"median": np.exp(first), "typical_median": np.exp(typical_first[:, 0])}
            return at, log_prior + deviate_log_density(z, prior.degrees)

        steps = self.states - 1
        rest = points[:, 4 + 2 * size :]
        positive, log_jacobian = soft_positive(rest[:, : steps + 1])
        typical_gap = positive[:, :steps]
        gap_spread = positive[:, steps:]
        typical = np.cumsum(np.hstack([typical_first, typical_gap]), axis=1)
        log_prior += log_jacobian.sum(axis=1) - (gap_spread[:, 0] / self.spreads[1]) ** 2 / 2
        log_prior += median_log_density(typical, prior.median_table(self.states)).sum(axis=1)
        deviates = rest[:, steps + 1 : steps + 1 + size * steps]
        centres = np.tile(np.log(typical_gap), size)
        log_gap, of_gaps = _guided(deviates, centres, gap_spread, *self.pilot_gap.reshape(2, -1))
        gaps = np.exp(log_gap).reshape(len(points), size, steps)
        median = np.exp(np.cumsum(np.concatenate([first[..., None], gaps], axis=2), axis=2))
        at |= {"median": median, "typical_median": np.exp(typical), "gap_spread": gap_spread[:, 0]}
        return at, log_prior + of_gaps


def new_groups(
    log_median: Floats, log_beta: Floats, spreads: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Further groups' ln(median) as (draw, group, state), and their ln(beta) as (draw, group).

    The arguments are draws of the typical ln(median) (draw, state) and ln(beta), and three rows of spreads: of the
    first median, of beta and of the steps up.
    """
    median_spread, beta_spread, gap_spread = spreads[..., None]
    shape = (len(log_beta), count)
    first = log_median[:, :1] + median_spread * rng.standard_normal(shape)
    group_betas = log_beta[:, None] + beta_spread * rng.standard_normal(shape)
    deviates = rng.standard_normal((*shape, log_median.shape[1] - 1))
    gaps = np.diff(log_median)[:, None] * np.exp(gap_spread[..., None] * deviates)
    return np.cumsum(np.concatenate([first[..., None], gaps], axis=2), axis=2), group_betas


def pilot_of(states: list[Alone]) -> list[float]:
    """The first ln(median), its information times beta^2, ln(beta) from all the states, and its information."""
    informations = np.array([state.beta_information for state in states])
    log_beta = np.average([state.log_beta for state in states], weights=informations + 1e-9)
    first = states[0]
    return [first.log_median, first.median_information * first.mean_square_beta, float(log_beta), informations.max()]


def _pilot_gaps(states: list[Alone]) -> Floats:
    """Two rows: the log of each step up in ln(median), and its information."""
    least = _LEAST_PILOT_GAP * np.exp(states[0].log_beta)
    gaps = np.maximum(np.diff([state.log_median for state in states]), least)
    informations = np.array([state.median_information for state in states])
    return np.array([np.log(gaps), gaps**2 * np.minimum(informations[1:], informations[:-1])])


def _guided(deviate: Floats, mean: Floats, sd: Floats, estimate: Floats, information: Floats) -> tuple[Floats, Floats]:
    """The groups' values, and their summed log density in the population with its Jacobian.

    Each deviate is a standard score under the group's approximate posterior: the population's Normal(mean, sd) times a
    normal likelihood about the pilot `estimate`, whose precision is `information`.
    """
    precision = sd**-2 + information
    value = (mean * sd**-2 + estimate * information) / precision + deviate / np.sqrt(precision)
    return value, -(((value - mean) / sd) ** 2 + np.log(sd**2 * precision)).sum(axis=1) / 2


def pooled_data(prior: Prior, spreads: tuple[float, float], pilot: Floats) -> dict[str, Any]:
    """The numbers that state the prior of pooled groups, and their pilot estimates."""
    return prior_data(prior) | {"prior_spreads": np.array(spreads), "pilot": pilot}
