"""A fit's observed data, pointwise log likelihood and predictive draws, as the groups that ArviZ expects."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.engines.nuts import chained
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.specimens import specimen_log_likelihood
from bayesfrag.inference.problem import Problem
from bayesfrag.progress import tracked
from bayesfrag.validation import Floats, check_memory

Draws = Mapping[str, Floats]  # some draws of each variable, the draw first
_CELLS = 2**19  # draws times observations held at once


@dataclass(frozen=True, eq=False)
class Pointwise:
    """Outcomes that are independent given the draws, and `curves`: their ln(median) and beta (draw, outcome, state)."""

    observations: Observations
    outcomes: Outcomes
    family: str
    curves: Callable[[Draws], tuple[Floats, Floats]]

    def units(self) -> tuple[str, Any]:
        """The dimension of the log likelihood, and its labels."""
        return "observation", range(len(self.outcomes))

    def log_likelihood(self, at: Draws) -> Floats:
        """As (draw, unit)."""
        return self.outcomes.log_probability(self.family, *self.curves(at))

    def replicate(self, at: Draws, rng: np.random.Generator) -> Floats:
        """New outcomes, as (draw, observation)."""
        return self.outcomes.draw(self.family, *self.curves(at), rng)

    def groups(
        self, posterior: xr.Dataset, log_likelihood: bool, rng: np.random.Generator | None
    ) -> dict[str, xr.Dataset]:
        """The observed data; the log likelihood if asked; and predictive draws if there is a generator."""
        size, chains = len(self.outcomes), posterior.sizes["chain"]
        arrays = log_likelihood + (rng is not None)
        check_memory(
            16 * arrays * size * chains * posterior.sizes["draw"],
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


def _pieces(posterior: xr.Dataset, size: int, job: str) -> Iterator[Draws]:
    flat = {str(name): values.values.reshape(-1, *values.shape[2:]) for name, values in posterior.data_vars.items()}
    step = max(1, _CELLS // size)
    for start in tracked(range(0, len(flat["beta"]), step), job):
        yield {name: values[start : start + step] for name, values in flat.items()}


def _each_curve(at: Draws) -> tuple[Floats, Floats]:
    log_median, beta = (values.reshape(len(values), -1) for values in (np.log(at["median"]), at["beta"]))
    return log_median, np.broadcast_to(beta, log_median.shape)


@dataclass(frozen=True, eq=False)
class _OfSpecimens(Pointwise):
    """A specimen's states are not independent, so they are one unit of the log likelihood, and are drawn together."""

    problem: Problem

    def units(self) -> tuple[str, Any]:
        alone = np.flatnonzero(self.problem.specimen_of_outcome < 0)
        return "specimen", [*self.problem.specimen_names, *(f"observation {i}" for i in alone)]

    def log_likelihood(self, at: Draws) -> Floats:
        problem = self.problem
        shift = problem.shift(at.get("coefficient"))
        tied = specimen_log_likelihood(*problem.tied_terms, self.family, *_each_curve(at), at["rho"], shift)
        return np.hstack([tied, super().log_likelihood(at)[:, problem.specimen_of_outcome < 0]])

    def replicate(self, at: Draws, rng: np.random.Generator) -> Floats:
        specimen = self.problem.specimen_of_outcome
        shared = rng.standard_normal((len(at["rho"]), specimen.max() + 1))[:, specimen]
        return self.outcomes.draw(self.family, *self.curves(at), rng, shared, at["rho"][:, None] * (specimen >= 0))


def pointwise_of(problem: Problem) -> Pointwise:
    """For a fit of curves."""
    outcomes = problem.outcomes
    curve = problem.first_curve[outcomes.entry, None] + np.arange(problem.observations.n_states)

    def curves(at: Draws) -> tuple[Floats, Floats]:
        (log_median, beta), shift = _each_curve(at), problem.shift(at.get("coefficient"))
        moved = 0.0 if shift is None else shift(problem.terms.select(outcomes.term))[..., None]
        return log_median[:, curve] + moved, beta[:, curve]

    parts = problem.observations, outcomes, problem.family, curves
    return _OfSpecimens(*parts, problem) if problem.ties[0].any() else Pointwise(*parts)
