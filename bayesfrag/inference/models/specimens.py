"""Laboratory specimens that reached several states: their capacities share one term.

In standard normal scores, z = sqrt(rho) e_specimen + sqrt(1 - rho) e_row.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads each of its parts on first use
from scipy import special

from bayesfrag.capacity.families import LOG_ROOT_2PI, normal_interval
from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.models.likelihood import Shift, normal_terms, pointwise, scores, truncated_normal
from bayesfrag.inference.models.terms import Kind, Terms, group_rows
from bayesfrag.validation import Bools, Floats, Ints

# The trapezoid rule over a specimen's shared term.
_REACH = 7.0  # in that term's standard deviations
_STEP = 1.2  # in widths of the integrand's sharpest edge
_NODES = (15, 19, 27, 41, 65, 129, 257)  # the sizes to choose from
# A floor on a row's own dispersion. Without it, capacities in exact proportion, as straight incremental curves give,
# have a likelihood that grows without end as rho nears 1.
_LEAST_OWN = 1e-6
_UNDERFLOW = -600.0  # a sum whose log is under this is done again in logs
# One rho is uniform. A state's own is Beta(1/2, 1): its root, by which the state's correlations scale, is uniform.
STATE_RHO_POWER = 0.5


def tied_specimens(observations: Observations, terms: Terms, *within: Ints) -> tuple[Bools, Ints]:
    """Which terms share their specimen with another state, and for those the specimen's number from 0.

    Specimens of one name that differ in any key of `within` (a value per entry) are different specimens.
    """
    specimen = group_rows(observations.specimen_index(), *within).number[terms.entry]
    pair, first = group_rows(specimen, terms.curve)
    tied = np.bincount(specimen[first], minlength=len(observations))[specimen] > 1
    repeated = tied & (terms.entry != terms.entry[first][pair])
    weighted = tied & (observations.count * observations.weight != 1)[terms.entry]
    for wrong, fault in (
        (repeated, "appears twice in one damage state. Give different specimens different names"),
        (weighted, "has a count or a weight, but its states are fitted as those of one specimen. Remove it"),
    ):
        if wrong.any():
            entry = int(terms.entry[wrong.argmax()])
            name = observations.labels["specimen"][entry]
            raise InputError(f"{observations.place(entry)}: specimen {name!r} {fault}.")
    return tied, np.unique(specimen[tied], return_inverse=True)[1]


def specimen_log_likelihood(
    terms: Terms, specimen: Ints, family: str, log_median: Floats, beta: Floats, rho: Floats, shift: Shift | None = None
) -> Floats:
    """Each specimen's log likelihood as (point, specimen), its shared term integrated out.

    Exact capacities leave that term normal, so a specimen with at most one bounded state has a closed form. `rho`
    is one for each point, or (point, limit state).
    """
    term_log_median = log_median[:, terms.curve]
    term_beta = beta[:, terms.curve]
    size = int(specimen.max()) + 1
    exact = terms.kind == Kind.EXACT
    term_log_median = term_log_median if shift is None else term_log_median + shift(terms)
    with np.errstate(all="ignore"):
        z = scores(family, terms.log_demand, terms.noise, term_log_median, term_beta)
        rho = rho[:, None] if rho.ndim == 1 else rho[:, terms.curve % rho.shape[1]]
        load = np.sqrt(rho) * term_beta / np.hypot(term_beta, np.maximum(terms.noise, _LEAST_OWN))
        own = np.sqrt(1 - load**2)
        slope = load / own
        # Given its exact capacities, a specimen's shared term is normal, with this precision and mean.
        members = _members(specimen[exact], size)
        exact_score = (z / own)[:, exact]
        exact_slope = slope[:, exact]
        precision = 1 + exact_slope**2 @ members
        pull = (exact_slope * exact_score) @ members
        alone = pointwise(terms.select(exact), family, log_median, beta, shift) + z[:, exact] ** 2 / 2
        total = (alone - np.log(own[:, exact]) - exact_score**2 / 2) @ members
        total = total + (pull**2 / precision - np.log(precision)) / 2
        mean = pull / precision
        variance = 1 / precision

        z_lower = z
        if terms.width.any():
            z_lower = scores(family, terms.log_demand - terms.width, terms.noise, term_log_median, term_beta)
        low = np.where(terms.kind == Kind.BELOW, -np.inf, z_lower / own)
        high = np.where(terms.kind == Kind.ABOVE, np.inf, z / own)
        for which, at in _bounded_states(terms, specimen):
            bounds = _Bounds(low[:, at], high[:, at], slope[:, at], terms.power[at])
            total[:, which] += bounds.log_probability(mean[:, which], variance[:, which])
    return total


def mean_correlation(state_rho: Any, states: int) -> Any:
    """The mean over pairs of states of sqrt(rho_i rho_j), from each state's rho along the last axis."""
    return ((state_rho**0.5).sum(axis=-1) ** 2 - state_rho.sum(axis=-1)) / (states * (states - 1))


@dataclass(frozen=True, eq=False)
class TiedTerms:
    """The terms that share a specimen, for a density in NumPy whose last parameters are logit(rho).

    There is one rho, or one for each of `states`.
    """

    terms: Terms
    specimen: Ints
    states: int = 0

    @classmethod
    def none(cls, like: Terms) -> "TiedTerms":
        """For data in which no specimen gives two states."""
        nothing = np.zeros(0, dtype=np.int64)
        return cls(like.select(nothing), nothing)

    @property
    def start(self) -> Floats:
        """A starting value for each of its parameters."""
        return np.zeros(max(self.states, 1) if len(self.terms) else 0)

    def log_density(self, points: Floats, family: str, log_median: Floats, beta: Floats, shift: Shift | None) -> Any:
        """The specimens' log likelihood, and the prior of rho with its Jacobian."""
        if not len(self.terms):
            return 0.0
        rho = special.expit(points[:, -len(self.start) :])
        each = specimen_log_likelihood(self.terms, self.specimen, family, log_median, beta, rho, shift)
        power = STATE_RHO_POWER if self.states else 1
        return each.sum(axis=1) + np.log(rho**power * (1 - rho)).sum(axis=1)

    def variables(self, points: Floats) -> dict[str, tuple[tuple[str, ...], Floats]]:
        """`rho`, and `state_rho` if each state has one."""
        if not len(self.terms):
            return {}
        rho = special.expit(points[:, -len(self.start) :])
        if not self.states:
            return {"rho": ((), rho[:, 0])}
        return {"rho": ((), mean_correlation(rho, self.states)), "state_rho": (("state",), rho)}


def _members(specimen: Ints, size: int) -> "scipy.sparse.csr_array":
    """The matrix (term, specimen) that sums terms by their specimen."""
    return scipy.sparse.csr_array((np.ones(len(specimen)), (np.arange(len(specimen)), specimen)), (len(specimen), size))


def _bounded_states(terms: Terms, specimen: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The specimens that have equally many inexact terms, and those terms as (specimen, term)."""
    inexact = np.flatnonzero(terms.kind != Kind.EXACT)
    inexact = inexact[np.argsort(specimen[inexact], kind="stable")]
    counts = np.bincount(specimen[inexact])
    for count in np.unique(counts[counts > 0]):
        yield np.flatnonzero(counts == count), inexact[counts[specimen[inexact]] == count].reshape(-1, count)


@dataclass(frozen=True)
class _Bounds:
    """Each term says that slope x shared + a standard normal lies in (low, high]. Arrays: (point, specimen, term)."""

    low: Floats
    high: Floats
    slope: Floats
    power: Floats

    def log_probability(self, mean: Floats, variance: Floats) -> Floats:
        """The log probability of all of a specimen's terms together, its shared term being normal."""
        centre = mean
        posterior_variance = variance
        for k in range(self.low.shape[2]):
            log_mass, centre, posterior_variance = self._absorb(k, centre, posterior_variance)
        if self.low.shape[2] == 1 and (self.power == 1).all():
            return log_mass
        for _ in range(2):  # terms that contradict one another leave that centre far from the mode
            step = self._newton_step(centre, mean, variance)
            centre = centre + step - np.clip(step, -np.sqrt(posterior_variance), np.sqrt(posterior_variance))
        # The trapezoid rule converges fast once its step is under the width of the integrand's sharpest edge.
        sharpness = np.sqrt(1 + posterior_variance * (self.slope**2).sum(axis=2))
        needed = np.nan_to_num(2 * _REACH * sharpness.max(axis=1) / _STEP)
        rule = np.minimum(np.searchsorted(_NODES, needed), len(_NODES) - 1)
        for number in np.unique(rule):
            at = rule == number
            part = _Bounds(self.low[at], self.high[at], self.slope[at], self.power)
            sd = np.sqrt(posterior_variance[at])
            log_mass[at] = part._integrate(_NODES[number], centre[at], sd, mean[at], variance[at])
        return log_mass

    def _absorb(self, k: int, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """One term's log probability, and the shared term's mean and variance given that term."""
        slope = self.slope[..., k]
        sd = np.sqrt(1 + slope**2 * variance)
        low = (self.low[..., k] - slope * mean) / sd
        high = (self.high[..., k] - slope * mean) / sd
        log_mass, truncated_mean, variance_lost = truncated_normal(low, high)
        gain = slope * variance / sd
        return log_mass, mean + gain * truncated_mean, variance - gain**2 * variance_lost

    def _newton_step(self, shared: Floats, mean: Floats, variance: Floats) -> Floats:
        shift = self.slope * shared[..., None]
        _, truncated_mean, variance_lost = truncated_normal(self.low - shift, self.high - shift)
        gradient = (self.slope * truncated_mean).sum(axis=2) - (shared - mean) / variance
        return gradient / ((self.slope**2 * variance_lost).sum(axis=2) + 1 / variance)

    def _integrate(self, count: int, centre: Floats, sd: Floats, mean: Floats, variance: Floats) -> Floats:
        nodes, step = np.linspace(-_REACH, _REACH, count, retstep=True)
        is_plain = (self.power == 1).all()
        total = self._plain_sum(nodes, centre, sd, mean, variance) if is_plain else np.full(centre.shape, -np.inf)
        if (far := ~(total > _UNDERFLOW).all(axis=1)).any():
            part = _Bounds(self.low[far], self.high[far], self.slope[far], self.power)
            total[far] = part._log_sum(nodes, centre[far], sd[far], mean[far], variance[far])
        return total + np.log(step * sd / np.sqrt(variance))

    def _plain_sum(self, nodes: Floats, centre: Floats, sd: Floats, mean: Floats, variance: Floats) -> Floats:
        """The log of the integrand's sum, without logs inside: several times as quick, until it underflows."""
        low, high = (end - self.slope * centre[..., None] for end in (self.low, self.high))
        flip = low + high > 0  # each interval is taken from the tail that is nearer at the integrand's centre
        oriented = (
            np.where(flip, -low, high),
            np.where(flip, -high, low),
            np.where(flip, -1, 1) * self.slope * sd[..., None],
        )
        upper, lower, pace = (values.transpose(2, 1, 0).copy() for values in oriented)  # (term, specimen, point)
        two_sided = np.isfinite(lower).any(axis=2)
        lower = lower[two_sided]
        lower_pace = pace[two_sided]
        start = (centre - mean) / np.sqrt(variance)
        stride = sd / np.sqrt(variance)
        total = np.zeros(centre.shape)
        for node in nodes:
            mass = special.ndtr(upper - pace * node)
            mass[two_sided] -= special.ndtr(lower - lower_pace * node)
            total += mass.prod(axis=0).T * np.exp(-((start + stride * node) ** 2) / 2)
        return np.log(total) - LOG_ROOT_2PI

    def _log_sum(self, nodes: Floats, centre: Floats, sd: Floats, mean: Floats, variance: Floats) -> Floats:
        total = np.full(centre.shape, -np.inf)
        for node in nodes:
            shared = centre + sd * node
            shift = self.slope * shared[..., None]
            logs = (self.power * normal_interval(self.low - shift, self.high - shift)).sum(axis=2)
            total = np.logaddexp(total, logs + normal_terms(Kind.EXACT, (shared - mean) / np.sqrt(variance)))
        return total
