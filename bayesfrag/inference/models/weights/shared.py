"""A fit of curves with shared terms. It is the fit of weights with one type, whose levels may also be crossed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.evidence.covariates import Covariates
from bayesfrag.inference.checks.diagnostics import warn_of
from bayesfrag.inference.engines.nuts import Sampling
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.fitting import draw_weights
from bayesfrag.inference.models.weights.identify import check_identified
from bayesfrag.inference.models.weights.levels import shared_levels
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.models.weights.weight_checks import doubts_about_weights
from bayesfrag.inference.posterior import Posterior
from bayesfrag.inference.problem import Problem
from bayesfrag.inference.result import WHOLE, Fit
from bayesfrag.provenance import versions
from bayesfrag.validation import Floats


@dataclass(frozen=True, eq=False, repr=False)
class SharedPosterior(WeightsFit, Posterior):
    """What `fit` gives where units share terms: a Posterior of the curve of a new unit in new groups, and its weights.

    Maximum likelihood and the point methods, which stand beside the posterior, take the units as independent.
    """

    @property
    def shared(self) -> list[str]:
        """The shared terms, as `fit` takes them."""
        return ["/".join(term) for term in self.design.shared_terms]

    @cached_property
    def fragilities(self) -> Mapping[str, Fragility]:
        """One entry: the curves of a new unit in new groups. They keep their draws together with `dependence`."""
        return {WHOLE: next(iter(super().fragilities.values()))}

    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """The curves as for any Posterior, and each level's share of the variance.

        Args:
            interval: The probability of the central interval.
        """
        return Posterior.summary(self, interval=interval)

    def _about(self) -> dict[str, str | None]:
        return super()._about() | {"curves": Fit._about(self)["curves"]}  # its draws are labelled by state

    def _other_parameters(self) -> dict[str, Floats]:
        rho = {"rho": self.flat("rho")} if "rho" in self.dataset else {}
        return {f"weight[{level}]": draws for level, draws in self.shares.items()} | rho

    def notes(self) -> list[str]:
        """What a reader needs beside the summary: what is shared, the prior and the sampler."""
        levels = zip(self.design.levels, self.design.tree, strict=True)
        groups = ", ".join(f"{name!r} ({len(level.paths):,} groups)" for name, level in levels)
        shared = f"Shared: {groups}. The curves are those of a new unit in new groups."
        independent = "Maximum likelihood and the P-58 method take the units as independent."
        return [shared, *super().notes(), *self._modelling_note(), independent]

    def heading(self) -> str:
        """What was fitted, in a line."""
        return Posterior.heading(self)

    def _with_covariates(self, covariates: Covariates) -> Self:
        return replace(super()._with_covariates(covariates), problem=replace(self.problem, covariates=covariates))


def shared_design(problem: Problem, terms: str | Sequence[str]) -> Design:
    """The statement of the weights, at the typical design of any covariates."""
    levels, within = shared_levels(terms, problem.observations.labels)
    is_stated = problem.prior_rule == "stated"
    return Design.from_arguments(
        problem.observations,
        levels,
        type_label=None,
        prior=None if is_stated else problem.prior_rule,
        strength=None,
        curves=problem.prior if is_stated else None,
        demand_error="row",
        covariates=problem.covariates,
        nesting=within,
        beta_per_state=problem.beta_per_state,
        find_type=False,
    )


def fit_shared(
    problem: Problem, terms: str | Sequence[str], sampling: Sampling, seed: int, engine: str
) -> SharedPosterior:
    """Sample a checked problem with these shared terms."""
    design = shared_design(problem, terms)
    doubts = check_identified(design)
    draws, diagnostics = draw_weights(design, sampling, seed, engine)
    groups = {name: child.to_dataset() for name, child in draws.children.items()}
    groups["posterior"] = _by_state(groups["posterior"], problem.beta_per_state)
    typical = replace(problem, observations=design.observations, covariates=design.covariates, rho_per_state=False)
    fit = SharedPosterior(xr.DataTree.from_dict(groups), diagnostics, seed, (), versions(), typical, design)
    warn_of([*doubts, *doubts_about_weights(fit, by_fit=True), *diagnostics.doubts()])
    if problem.covariates is None or not problem.covariates.at:
        return fit
    return fit._reported_at(problem.covariates.at)


def _by_state(posterior: xr.Dataset, beta_per_state: bool) -> xr.Dataset:
    """The draws, with `median` and `beta` in the shapes that they have in any Posterior."""
    states = posterior.sizes["curve"]
    posterior = posterior.rename(curve="state").assign_coords(state=list(range(1, states + 1)))
    if states == 1:
        return posterior.isel(state=0, drop=True)
    return posterior if beta_per_state else posterior.assign(beta=posterior["beta"].isel(state=0, drop=True))
