"""A fit's observed data, pointwise log likelihood and predictive draws, as the groups that ArviZ expects."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # which loads each of its parts on first use
import xarray as xr

from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.engines.nuts import chained
from bayesfrag.inference.models.likelihood import pointwise
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.specimens import specimen_log_likelihood
from bayesfrag.inference.models.terms import Terms, group_rows
from bayesfrag.inference.problem import Problem
from bayesfrag.progress import tracked
from bayesfrag.validation import Floats, Ints, check_memory

Draws = Mapping[str, Floats]  # some draws of each variable, the draw first
_CELLS = 2**19  # draws times observations held at once
_UNITS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Pointwise:
    """Outcomes that are independent given the draws, and `curves`: their ln(median) and beta (draw, outcome, state).

    `curves` takes the draws and, optionally, the positions of some outcomes.
    """

    observations: Observations
    outcomes: Outcomes
    family: str
    curves: Callable[..., tuple[Floats, Floats]]

    def units(self) -> tuple[str, Any]:
        """The dimension of the log likelihood, and its labels."""
        return "observation", range(len(self.outcomes))

    def log_likelihood(self, at: Draws) -> Floats:
        """As (draw, unit)."""
        return self.outcomes.log_probability(self.family, *self.curves(at))

    def replicate(self, at: Draws, rng: np.random.Generator) -> Floats:
        """New outcomes, as (draw, observation)."""
        return self.outcomes.draw(self.family, *self.curves(at), rng)

    def data(self) -> Floats:
        """What is predicted, which must be the same in fits that are compared."""
        seen = self.observations.to_frame().iloc[:, :7].to_numpy(dtype=float)
        return np.column_stack([seen, self.observations._entered])

    def held_out(self, posterior: xr.Dataset, by: str) -> Iterator[tuple[Floats, Floats]]:
        """Log likelihoods (unit, draw) by "specimen" or "row", and how many equal units each stands for.

        Each outcome must be one entry.
        """
        observations = self.observations
        entry = self.outcomes.entry
        check_memory(16 * len(entry) * _draw_count(posterior), "A value for each entry and draw", "Take fewer draws.")
        pieces = _pieces(posterior, len(entry), "Log likelihood")
        values = (np.concatenate([self.log_likelihood(at) for at in pieces]) - self.outcomes.log_orderings).T
        if by == "specimen":
            yield values / observations.count[entry, None], observations.count[entry]
            return
        row, first = group_rows(observations.source[entry], observations.row[entry])
        entries_of_row = scipy.sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))))
        yield entries_of_row @ values, np.ones(len(first))

    def of_entries(self, at: Draws, state: int, part: Observations) -> tuple[Floats, Floats]:
        """One limit state's ln(median) and beta as (draw, entry), for entries of `numbered`."""
        log_median, beta = np.broadcast_arrays(*self.curves(at, part.row))
        return log_median[..., state - 1], beta[..., state - 1]

    def numbered(self) -> Observations:
        """The entries that say something, each with its outcome's position as its row, and its own noise alone.

        Each outcome must be one entry.
        """
        informative = self.observations.select(self.outcomes.entry)
        return replace(informative, row=np.arange(len(informative)), demand_beta=self.outcomes.noise)

    def groups(
        self, posterior: xr.Dataset, log_likelihood: bool, rng: np.random.Generator | None
    ) -> dict[str, xr.Dataset]:
        """The observed data; the log likelihood if asked; and predictive draws if there is a generator."""
        size = len(self.outcomes)
        chains = posterior.sizes["chain"]
        arrays = log_likelihood + (rng is not None)
        check_memory(
            16 * arrays * size * _draw_count(posterior),
            "A value for each observation and draw",
            "Fit with fewer draws.",
        )
        coords = {"observation": np.arange(size)}
        labels = {name: ("observation", values) for name, values in self.outcomes.labels(self.observations).items()}
        groups = {
            "observed_data": xr.Dataset({"outcome": ("observation", self.outcomes.value)}, coords),
            "constant_data": xr.Dataset(labels, coords),
        }
        if log_likelihood:
            values = np.concatenate([self.log_likelihood(at) for at in _pieces(posterior, size, "Log likelihood")])
            dim, units = self.units()
            groups["log_likelihood"] = chained({"outcome": ((dim,), values)}, chains, {dim: units})
        if rng is not None:
            values = np.concatenate([self.replicate(at, rng) for at in _pieces(posterior, size, "Predictive draws")])
            groups["posterior_predictive"] = chained({"outcome": (("observation",), values)}, chains, coords)
        return groups


def _draw_count(posterior: xr.Dataset) -> int:
    return posterior.sizes["chain"] * posterior.sizes["draw"]


def picked_draws(posterior: xr.Dataset, which: Ints | slice) -> Draws:
    """Some draws of each variable, the chains joined."""
    return {str(name): x.values.reshape(-1, *x.shape[2:])[which] for name, x in posterior.data_vars.items()}


def _pieces(posterior: xr.Dataset, size: int, job: str) -> Iterator[Draws]:
    flat = picked_draws(posterior, slice(None))
    step = max(1, _CELLS // size)
    for start in tracked(range(0, _draw_count(posterior), step), job):
        yield {name: values[start : start + step] for name, values in flat.items()}


def each_curve(at: Draws) -> tuple[Floats, Floats]:
    """Every curve's ln(median) and beta, as (draw, curve). States that share a beta each get it."""
    log_median, beta = (values.reshape(len(values), -1) for values in (np.log(at["median"]), at["beta"]))
    return log_median, beta_of_each_curve(beta, log_median.shape[1])


def beta_of_each_curve(beta: Floats, n_curves: int) -> Floats:
    """Draws (draw, beta) as (draw, curve): a beta that consecutive curves share is repeated for each."""
    return np.repeat(beta, n_curves // beta.shape[1], axis=1)


def _in_batches(terms: Terms, unit: Ints) -> Iterator[tuple[Terms, Ints]]:
    for start in range(0, int(unit.max(initial=-1)) + 1, _UNITS_AT_ONCE):
        chosen = (unit >= start) & (unit < start + _UNITS_AT_ONCE)
        yield terms.select(chosen), unit[chosen] - start


@dataclass(frozen=True, eq=False)
class _OfCurves(Pointwise):
    """Of a fit of curves, whose units are left out a batch at a time, so that a large survey takes little memory."""

    problem: Problem

    def held_out(self, posterior: xr.Dataset, by: str) -> Iterator[tuple[Floats, Floats]]:
        problem = self.problem
        observations = self.observations
        at = picked_draws(posterior, slice(None))
        curves = each_curve(at)
        shift = problem.shift_at(at)
        free = problem.free_terms
        keys = (free.entry,) if by == "specimen" else (observations.source[free.entry], observations.row[free.entry])
        for terms, unit in _in_batches(free, group_rows(*keys)[0]):
            copies = observations.count[terms.entry] if by == "specimen" else np.ones(len(terms))
            members = scipy.sparse.csr_array((terms.power / copies, (unit, np.arange(len(terms)))))
            counts = np.zeros(members.shape[0])
            counts[unit] = copies
            yield members @ pointwise(terms, self.family, *curves, shift).T, counts
        for terms, unit in _in_batches(*problem.tied_terms):
            values = specimen_log_likelihood(terms, unit, self.family, *curves, at.get("state_rho", at["rho"]), shift)
            yield values.T, np.ones(values.shape[1])


@dataclass(frozen=True, eq=False)
class _OfSpecimens(_OfCurves):
    """A specimen's states are not independent, so they are one unit of the log likelihood, and are drawn together."""

    def units(self) -> tuple[str, Any]:
        alone = np.flatnonzero(self.problem.specimen_of_outcome < 0)
        return "specimen", [*self.problem.specimen_names, *(f"observation {i}" for i in alone)]

    def log_likelihood(self, at: Draws) -> Floats:
        problem = self.problem
        shift = problem.shift_at(at)
        rho = at.get("state_rho", at["rho"])
        tied = specimen_log_likelihood(*problem.tied_terms, self.family, *each_curve(at), rho, shift)
        return np.hstack([tied, super().log_likelihood(at)[:, problem.specimen_of_outcome < 0]])

    def replicate(self, at: Draws, rng: np.random.Generator) -> Floats:
        specimen = self.problem.specimen_of_outcome
        shared = rng.standard_normal((len(at["rho"]), specimen.max() + 1))[:, specimen]
        rho = at["state_rho"][:, self.outcomes.column] if "state_rho" in at else at["rho"][:, None]
        return self.outcomes.draw(self.family, *self.curves(at), rng, shared, rho * (specimen >= 0))


def pointwise_of(problem: Problem) -> Pointwise:
    """For a fit of curves."""
    outcomes = problem.outcomes
    curve = problem.first_curve[outcomes.entry, None] + np.arange(problem.observations.n_states)

    def curves(at: Draws) -> tuple[Floats, Floats]:
        log_median, beta = each_curve(at)
        shift = problem.shift_at(at)
        moved = 0.0 if shift is None else shift(problem.terms.select(outcomes.term))[..., None]
        return log_median[:, curve] + moved, beta[:, curve]

    kind = _OfSpecimens if problem.ties.is_tied.any() else _OfCurves
    return kind(problem.observations, outcomes, problem.family, curves, problem)
