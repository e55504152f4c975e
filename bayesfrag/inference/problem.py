"""The statement of a fit, apart from any engine: data, prior and the form of the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.families import get_family
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.covariates import Covariates, Values, covariates_of
from bayesfrag.evidence.densities import deviate_draws
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.importance import Target
from bayesfrag.inference.models import curve, pooled, states
from bayesfrag.inference.models.covariates import covariate_recipe, with_effects
from bayesfrag.inference.models.likelihood import Shift, shift_by
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.inference.models.specimens import tied_specimens
from bayesfrag.inference.models.terms import Terms, group_rows, terms_of
from bayesfrag.validation import Bools, Floats, Ints, choice

# Half-normal scales of how far pooled groups' log medians, and log betas, lie apart.
POOLED_SPREADS = (1.0, 0.3)


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked statement of what to fit. `pool` names the label whose groups are partially pooled.

    `prior_rule` says how the prior was got: "stated", or "default" or "wide" where it was centred on the data.
    Files of format 1 do not say, and have None. With `covariates`, the prior is that of the typical design.
    """

    observations: Observations
    prior: Prior
    family: str = "lognormal"
    beta_per_state: bool = False
    pool: str | None = None
    prior_rule: str | None = None
    covariates: Covariates | None = None

    @classmethod
    def state(
        cls,
        observations: Observations,
        prior: Prior | str | None = None,
        family: str = "lognormal",
        beta_per_state: bool = False,
        pool: str | None = None,
        covariates: str | Sequence[str] | None = None,
        at: Values | None = None,
    ) -> "Problem":
        """Check the arguments of a fit, and fill in the default prior."""
        if not isinstance(observations, Observations):
            raise InputError(
                f"A fit takes Observations, not {type(observations).__name__}. Read a file or a DataFrame with "
                "read_observations(...), or give capacities as Observations.actual([...]). Of Analyses, give a cloud "
                "to fit_cloud, and otherwise their observations()."
            )
        if prior is not None and not isinstance(prior, Prior | str):
            raise InputError(f"prior is a {type(prior).__name__}. Give a Prior, or call update(curve, observations).")
        observations, stated = covariates_of(observations, covariates, at)
        if beta_per_state and observations.n_states == 1:
            warn("beta_per_state has no effect, as the data have one limit state. Leave it out.", "unused-option")
        default = Prior.default(observations)  # also refuses data that say nothing
        if isinstance(prior, Prior):
            rule, prior = "stated", prior.matched(observations)
        else:
            rule = choice("default" if prior is None else prior, ("default", "wide"), "The prior")
            prior = default if rule == "default" else Prior.wide(observations)
        family = get_family(family).name
        prior.centres(observations.n_states)
        if family != "lognormal" and observations.demand_beta.any():
            raise InputError(
                f"An uncertain demand (demand_beta) is defined for the lognormal family, not for {family}. "
                "Use lognormal, or leave demand_beta out."
            )
        problem = cls(observations, prior, family, beta_per_state and observations.n_states > 1, pool, rule, stated)
        if pool is not None and observations.n_states > 1:
            raise InputError("Pooling takes one damage state at a time. Fit observations.at_state(k) for each.")
        if pool is not None and len(problem.groups) < 2:
            raise InputError(f"Pooling needs two groups or more, and {pool!r} has one. Fit without pooling.")
        if pool is not None and stated and any(x.name.casefold() == pool.casefold() for x in stated.columns):
            raise InputError(f"{pool!r} is both pooled and a covariate. Give it as one of the two.")
        return problem

    @cached_property
    def groups(self) -> dict[str, Observations]:
        """The pooled groups; none without pooling."""
        return {} if self.pool is None else self.observations.split(self.pool)

    @property
    def n_curves(self) -> int:
        """One curve per pooled group, or per limit state."""
        return len(self.groups) or self.observations.n_states

    @cached_property
    def marginals(self) -> dict[str, Observations]:
        """The data of each curve alone: of each pooled group, or of each limit state."""
        return self.groups or {f"State {k}": self.observations.at_state(k) for k in range(1, self.n_curves + 1)}

    @property
    def form(self) -> dict[str, Any]:
        """The arguments of `fit` that state this model."""
        form = {name: getattr(self, name) for name in ("prior", "family", "beta_per_state", "pool")}
        return form | ({} if self.covariates is None else self.covariates.form)

    @property
    def form_for_more(self) -> dict[str, Any]:
        """The same, for a fit of these data and more: a default or wide prior is centred anew on them all."""
        if self.prior_rule == "wide":
            return self.form | {"prior": "wide"}
        is_default = self.prior_rule == "default" if self.prior_rule else self.prior.is_default_of(self.observations)
        return self.form | ({"prior": None} if is_default else {})

    @cached_property
    def first_curve(self) -> Ints:
        """For each entry, the number of its group's first curve."""
        if self.pool is None:
            return np.zeros(len(self.observations), dtype=np.int64)
        return pd.factorize(self.observations.label(self.pool))[0]

    @cached_property
    def terms(self) -> Terms:
        """All terms of the likelihood."""
        return terms_of(self.observations, first_curve=self.first_curve)

    @cached_property
    def ties(self) -> tuple[Bools, Ints]:
        """Which terms share a laboratory specimen, and their specimens' numbers."""
        if self.observations.n_states == 1:
            return np.zeros(len(self.terms), dtype=bool), np.zeros(0, dtype=np.int64)
        return tied_specimens(self.observations, self.terms)

    @cached_property
    def free_terms(self) -> Terms:
        """The terms that are independent of all others."""
        return self.terms.select(~self.ties[0])

    @cached_property
    def matrix(self) -> Floats:
        """Each entry's covariates, as (entry, coefficient) on the inner scale."""
        o = self.observations
        return np.zeros((len(o), 0)) if self.covariates is None else self.covariates.matrix(o)

    @cached_property
    def design(self) -> Ints | None:
        """A number for each entry, equal where their covariates are."""
        return None if self.covariates is None else group_rows(*self.matrix.T)[0]

    @cached_property
    def group_matrix(self) -> Floats:
        """The mean covariates of each pooled group."""
        groups, count = range(len(self.groups)), self.observations.count
        return np.array([np.average(self.matrix, axis=0, weights=count * (self.first_curve == i)) for i in groups])

    def shift(self, coefficients: Floats | None) -> Shift | None:
        """What covariates add to the ln(median) of the reported design, from coefficients (point, coefficient)."""
        if self.covariates is None or coefficients is None:
            return None
        return shift_by(self.matrix - self.covariates.point(), coefficients * self.covariates.scales)

    def adjusted(self, coefficients: Floats) -> "Problem":
        """A problem with no covariates: each demand is scaled to the reported design, by draws' middle coefficients."""
        if self.covariates is None:
            return self
        o, factor = self.observations, self.covariates.scaling(self.observations, coefficients)
        return replace(self, observations=replace(o, lower=o.lower * factor, upper=o.upper * factor), covariates=None)

    def target(self, free: Terms) -> Target:
        """The posterior's density in NumPy, with `free` standing for the independent terms."""
        if self.covariates is None:
            return self._target(free, None)
        return with_effects(lambda effects: self._target(free, effects), self.covariates)

    def _target(self, free: Terms, effects: Floats | None) -> Target:
        shift = None if effects is None else shift_by(self.matrix, effects)
        if self.groups:
            moved = 0.0 if effects is None else effects @ self.group_matrix.T
            return pooled.pooled_target(free, self.family, self.prior, **self.pooling, shift=shift, moved=moved)
        return states.ordered_target(free, *self.tied_terms, self.family, self.prior, **self._ordering, shift=shift)

    def recipe(self, free: Terms) -> Recipe:
        """The PyMC model, with `free` standing for the independent terms."""
        if self.covariates is None:
            return self._recipe(free)
        designs = {"log_demand": self.matrix[free.entry], "tied_log_demand": self.matrix[self.tied_terms[0].entry]}
        return covariate_recipe(self._recipe(free), self.covariates, designs | {"pilot": self.group_matrix})

    def _recipe(self, free: Terms) -> Recipe:
        if self.groups:
            return pooled.pooled_recipe(free, self.family, self.prior, **self.pooling)
        if self.n_curves == 1:
            return curve.curve_recipe(free, self.family, self.prior)
        return states.ordered_recipe(free, *self.tied_terms, self.family, self.prior, **self._ordering)

    @property
    def tied_terms(self) -> tuple[Terms, Ints]:
        """The terms that share a laboratory specimen, and their specimens' numbers."""
        return self.terms.select(self.ties[0]), self.ties[1]

    @cached_property
    def specimen_names(self) -> list[str]:
        """The name of each of those specimens, and its number too if names repeat between sources."""
        tied, specimen = self.tied_terms
        names = self.observations.labels["specimen"][tied.entry[group_rows(specimen)[1]]].tolist()
        return names if len(set(names)) == len(names) else [f"{name} ({i})" for i, name in enumerate(names, 1)]

    @cached_property
    def outcomes(self) -> Outcomes:
        """What each test recorded."""
        return Outcomes.of(
            self.observations, self.terms, *(() if self.design is None else [self.design[self.terms.entry]])
        )

    @cached_property
    def specimen_of_outcome(self) -> Ints:
        """The number of each outcome's specimen, or -1 where it shares none."""
        number = np.full(len(self.terms), -1)
        number[self.ties[0]] = self.ties[1]
        return number[self.outcomes.term]

    @property
    def _ordering(self) -> dict[str, Any]:
        return {"states": self.n_curves, "beta_per_state": self.beta_per_state}

    @cached_property
    def pooling(self) -> dict[str, Any]:
        """The pooled groups' names, the scales of their spreads, and a first estimate of each."""
        pilot = pooled.pilot_estimates(self.groups.values(), self.family)
        return {"groups": list(self.groups), "spreads": POOLED_SPREADS, "pilot": pilot}

    def prior_draws(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """ln(median) and ln(beta) from the prior, as arrays (draw, curve)."""
        prior, shape = self.prior, (size, self.n_curves)
        log_median, log_beta = prior.centres(self.observations.n_states)

        def draw(centre: Floats, sigma: float, columns: int) -> Floats:
            return centre + sigma * deviate_draws(prior.degrees, (size, columns), rng)

        if self.groups:
            m, u = (
                draw(centre, sigma, 1) + np.abs(rng.normal(0, spread, (size, 1))) * rng.normal(size=shape)
                for centre, sigma, spread in zip(
                    (log_median, log_beta), (prior.median_sigma, prior.beta_sigma), POOLED_SPREADS, strict=True
                )
            )
            return m, u
        m = prior.draw_log_medians(self.n_curves, size, rng)
        if self.beta_per_state:
            return m, draw(log_beta, prior.beta_sigma, self.n_curves)
        return m, np.broadcast_to(draw(log_beta.mean(), prior.beta_sigma, 1), shape)
