"""The statement of a fit, apart from any engine: data, prior and the form of the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfrag.capacity.families import get_family
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.covariates import Covariates, Values, column_names, covariates_of
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models import pooled
from bayesfrag.inference.models.correlations import unlike_correlations
from bayesfrag.inference.models.likelihood import Shift, shift_by
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.specimens import tied_specimens
from bayesfrag.inference.models.terms import Terms, entry_terms, group_rows, terms_of
from bayesfrag.validation import Bools, Floats, Ints, choice

# Half-normal scales of how far pooled groups' log medians, and log betas, lie apart.
POOLED_SPREADS = (1.0, 0.3)
# Under the default prior, their typical ln(beta) is Student's t, so that tight or wide scatter is not drawn to 0.4.
_TYPICAL_BETA_DEGREES = 4.0


def _check_kinds(observations: object, prior: object) -> None:
    if not isinstance(observations, Observations):
        raise InputError(
            f"A fit takes Observations, not {type(observations).__name__}. Read a file or a DataFrame with "
            "read_observations(...), or give capacities as Observations.actual([...]). For structural analyses, "
            "give a cloud to fit_cloud; for any other kind, fit analyses.observations()."
        )
    if prior is not None and not isinstance(prior, Prior | str):
        raise InputError(
            f"The prior is of the type {type(prior).__name__}. Give a Prior or, to start from a curve, call "
            "update(curve, observations)."
        )


class _Ties(NamedTuple):
    is_tied: Bools  # for each term, whether it shares a laboratory specimen with a term of another state
    specimen: Ints  # for each tied term, its specimen's number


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
    rho_per_state: bool = False  # chosen from the data: specimens' states are not correlated alike
    typical_beta_degrees: float | None = None  # of pooled groups, where they are not the prior's own

    @classmethod
    def from_arguments(
        cls,
        observations: Observations,
        prior: Prior | str | None = None,
        family: str = "lognormal",
        beta_per_state: bool = False,
        pool: str | None = None,
        covariates: str | Sequence[str] | Covariates | None = None,
        at: Values | None = None,
    ) -> "Problem":
        """Check the arguments of a fit, and fill in the default prior."""
        _check_kinds(observations, prior)
        observations.require_one_axis()
        observations, stated = covariates_of(observations, covariates, at)
        observations = observations.using([*column_names(stated), *filter(None, [pool])])
        if beta_per_state and observations.n_states == 1:
            warn("beta_per_state has no effect, as the data have one limit state. Leave it out.", "unused-option")
        default = Prior.default(observations)  # also refuses data that say nothing
        if isinstance(prior, Prior):
            rule = "stated"
            prior = prior.matched(observations)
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
        if pool is not None:
            problem._check_pooling(pool)
            if prior.basis == "default":
                problem = replace(problem, typical_beta_degrees=_TYPICAL_BETA_DEGREES)
        if observations.n_states > 2:
            tied, specimen = problem.tied_terms
            if unlike_correlations(tied, specimen, tied.curve % observations.n_states):
                problem = replace(problem, rho_per_state=True)
        return problem

    def _check_pooling(self, pool: str) -> None:
        if len(self.groups) < 2:
            raise InputError(f"Pooling needs two groups or more, and {pool!r} has one. Fit without pooling.")
        if self.covariates and any(x.name.casefold() == pool.casefold() for x in self.covariates.columns):
            raise InputError(f"{pool!r} is both pooled and a covariate. Give it as one of the two.")
        if self.beta_per_state:
            raise InputError(
                "A pooled group has one beta for all its states. For one each, fit the groups apart (--by), or pool "
                "one state at a time: observations.at_state(k)."
            )

    @cached_property
    def groups(self) -> dict[str, Observations]:
        """The pooled groups; none without pooling."""
        return {} if self.pool is None else self.observations.split(self.pool)

    @property
    def n_curves(self) -> int:
        """A curve for each limit state, of each pooled group if there are any."""
        return (len(self.groups) or 1) * self.observations.n_states

    @cached_property
    def marginals(self) -> dict[str, Observations]:
        """The data of each curve alone: of each limit state, in each pooled group."""
        states = range(1, self.observations.n_states + 1)
        if not self.groups:
            return {f"State {k}": self.observations.at_state(k) for k in states}
        if len(states) == 1:
            return self.groups
        return {f"{name}, state {k}": part.at_state(k) for name, part in self.groups.items() for k in states}

    @property
    def form(self) -> dict[str, Any]:
        """The arguments of `fit` that state this model."""
        form = {name: getattr(self, name) for name in ("prior", "family", "beta_per_state", "pool")}
        if self.covariates is None:
            return form
        # A prior belongs to the typical design that it was stated for, so that design must stay.
        return form | self.covariates.form | {"covariates": self.covariates}

    @property
    def form_for_more(self) -> dict[str, Any]:
        """The same, for a fit of these data and more: a default or wide prior is centred anew on them all."""
        anew = self.form | ({} if self.covariates is None else self.covariates.form)
        if self.prior_rule == "wide":
            return anew | {"prior": "wide"}
        is_default = self.prior_rule == "default" if self.prior_rule else self.prior.is_default_of(self.observations)
        return anew | {"prior": None} if is_default else self.form

    @cached_property
    def first_curve(self) -> Ints:
        """For each entry, the number of its group's first curve."""
        if self.pool is None:
            return np.zeros(len(self.observations), dtype=np.int64)
        return pd.factorize(self.observations.label(self.pool))[0] * self.observations.n_states

    @cached_property
    def terms(self) -> Terms:
        """The terms of all that was observed."""
        return terms_of(self.observations, first_curve=self.first_curve)

    @cached_property
    def ties(self) -> _Ties:
        """Which terms share a laboratory specimen, and their specimens' numbers."""
        if self.observations.n_states == 1:
            return _Ties(np.zeros(len(self.terms), dtype=bool), np.zeros(0, dtype=np.int64))
        return _Ties(*tied_specimens(self.observations, self.terms, self.first_curve))

    @cached_property
    def free_terms(self) -> Terms:
        """The terms that are independent of all others, with those for how the units came into the sample."""
        free = self.terms.select(~self.ties.is_tied)
        return free if self.observations.entry_demand is None else free + entry_terms(self.observations, free)

    @cached_property
    def matrix(self) -> Floats:
        """Each entry's covariates, as (entry, coefficient) on the inner scale."""
        if self.covariates is None:
            return np.zeros((len(self.observations), 0))
        return self.covariates.matrix(self.observations)

    @cached_property
    def design(self) -> Ints | None:
        """A number for each entry. Entries may be merged only where it is equal, as it is if their covariates are."""
        return None if self.covariates is None else group_rows(*self.matrix.T).number

    @cached_property
    def group_matrix(self) -> Floats:
        """The mean covariates of each pooled group."""
        count = self.observations.count
        firsts = range(0, self.n_curves, self.observations.n_states)
        return np.array([np.average(self.matrix, axis=0, weights=count * (self.first_curve == i)) for i in firsts])

    def shift(self, coefficients: Floats | None) -> Shift | None:
        """What covariates add to the ln(median) of the reported design, from coefficients (point, coefficient)."""
        if self.covariates is None or coefficients is None:
            return None
        return shift_by(self.matrix - self.covariates.point(), coefficients * self.covariates.scales)

    def shift_at(self, draws: Mapping[str, Floats]) -> Shift | None:
        """All that the model adds to each term's ln(median), from some draws of each variable by name."""
        return self.shift(draws.get("coefficient"))

    def adjusted(self, coefficients: Floats) -> "Problem":
        """A problem with no covariates: each demand is scaled to the reported design, by draws' middle coefficients."""
        if self.covariates is None:
            return self
        factor = self.covariates.scaling(self.observations, coefficients)
        return replace(self, observations=self.observations._scaled(factor), covariates=None)

    @property
    def tied_terms(self) -> tuple[Terms, Ints]:
        """The terms that share a laboratory specimen, and their specimens' numbers."""
        return self.terms.select(self.ties.is_tied), self.ties.specimen

    @cached_property
    def specimen_names(self) -> list[str]:
        """The name of each of those specimens, and its number too if names repeat between sources."""
        tied, specimen = self.tied_terms
        _, first_term = group_rows(specimen)
        names = self.observations.labels["specimen"][tied.entry[first_term]].tolist()
        return names if len(set(names)) == len(names) else [f"{name} ({i})" for i, name in enumerate(names, 1)]

    @cached_property
    def outcomes(self) -> Outcomes:
        """What each test recorded."""
        if self.design is None:
            return Outcomes.of(self.observations, self.terms)
        return Outcomes.of(self.observations, self.terms, self.design[self.terms.entry])

    @cached_property
    def specimen_of_outcome(self) -> Ints:
        """The number of each outcome's specimen, or -1 where it shares none."""
        number = np.full(len(self.terms), -1)
        number[self.ties.is_tied] = self.ties.specimen
        return number[self.outcomes.term]

    @cached_property
    def pooled_groups(self) -> pooled.Pooling:
        """The pooled groups, with the prior of their population and a first estimate of each."""
        pooling = pooled.Pooling.of(self.groups, self.family, self.prior, POOLED_SPREADS)
        matrix = None if self.covariates is None else self.group_matrix
        return replace(pooling, beta_degrees=self.typical_beta_degrees, matrix=matrix)
