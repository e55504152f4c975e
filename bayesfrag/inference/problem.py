"""The statement of a fit, apart from any engine: data, prior and the form of the model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.families import get_family
from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.exact import sample_exact
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.inference.models.specimens import tied_specimens
from bayesfrag.inference.models.terms import Terms, condensed, terms_of
from bayesfrag.validation import Bools, Floats, Ints

# Half-normal scales of how far pooled groups' log medians, and log betas, lie apart.
POOLED_SPREADS = (1.0, 0.3)


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked statement of what to fit. `pool` names the label whose groups are partially pooled."""

    observations: Observations
    prior: Prior
    family: str = "lognormal"
    beta_per_state: bool = False
    pool: str | None = None

    @classmethod
    def state(
        cls,
        observations: Observations,
        prior: Prior | None = None,
        family: str = "lognormal",
        beta_per_state: bool = False,
        pool: str | None = None,
    ) -> "Problem":
        """Check the arguments of a fit, and fill in the default prior."""
        if not isinstance(observations, Observations):
            raise InputError(
                f"A fit takes Observations, not {type(observations).__name__}. Read a file or a DataFrame with "
                "read_observations(...), or give capacities as Observations.actual([...])."
            )
        if prior is not None and not isinstance(prior, Prior):
            raise InputError(f"prior is a {type(prior).__name__}. Give a Prior, or call update(curve, observations).")
        default = Prior.default(observations)  # also refuses data that say nothing
        prior, family = default if prior is None else prior.matched(observations), get_family(family).name
        prior.centres(observations.n_states)
        if family != "lognormal" and observations.demand_beta.any():
            raise InputError(
                f"An uncertain demand (demand_beta) is defined for the lognormal family, not for {family}. "
                "Use lognormal, or leave demand_beta out."
            )
        problem = cls(observations, prior, family, beta_per_state and observations.n_states > 1, pool)
        if pool is not None and observations.n_states > 1:
            raise InputError("Pooling takes one damage state at a time. Fit observations.at_state(k) for each.")
        if pool is not None and len(problem.groups) < 2:
            raise InputError(f"Pooling needs two groups or more, and {pool!r} has one. Fit without pooling.")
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
        return {name: getattr(self, name) for name in ("prior", "family", "beta_per_state", "pool")}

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

    def recipe(self, free: Terms) -> Recipe:
        """The PyMC model, with `free` standing for the independent terms."""
        from bayesfrag.inference.models import curves as models

        if self.groups:
            groups, pilot = list(self.groups), self._pilot()
            return models.pooled_recipe(
                free, self.family, self.prior, groups=groups, spreads=POOLED_SPREADS, pilot=pilot
            )
        if self.n_curves == 1:
            return models.curve_recipe(free, self.family, self.prior)
        tied, specimen = self.terms.select(self.ties[0]), self.ties[1]
        return models.ordered_recipe(
            free, tied, specimen, self.family, self.prior, states=self.n_curves, beta_per_state=self.beta_per_state
        )

    def _pilot(self) -> Floats:
        columns = []
        for group in self.groups.values():
            wide, terms = (Prior.default(group), condensed(terms_of(group), 0.02, lognormal=self.family == "lognormal"))
            median, beta, _ = sample_exact(terms, self.family, wide, 1000, np.random.default_rng(0))
            m, u = np.log(median), np.log(beta)
            m_information = max(1 / m.var() - wide.median_sigma**-2, 0) * np.mean(beta**2)
            columns.append([m.mean(), m_information, u.mean(), max(1 / u.var() - wide.beta_sigma**-2, 0)])
        return np.array(columns).T

    def prior_draws(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """ln(median) and ln(beta) from the prior, as arrays (draw, curve)."""
        prior, shape = self.prior, (size, self.n_curves)
        log_median, log_beta = prior.centres(self.observations.n_states)
        if self.groups:
            m, u = (
                rng.normal(centre, sigma, (size, 1)) + np.abs(rng.normal(0, spread, (size, 1))) * rng.normal(size=shape)
                for centre, sigma, spread in zip(
                    (log_median, log_beta), (prior.median_sigma, prior.beta_sigma), POOLED_SPREADS, strict=True
                )
            )
            return m, u
        m = prior.draw_log_medians(self.n_curves, size, rng)
        if self.beta_per_state:
            return m, rng.normal(log_beta, prior.beta_sigma, shape)
        return m, np.broadcast_to(rng.normal(log_beta.mean(), prior.beta_sigma, (size, 1)), shape)
