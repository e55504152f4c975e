"""The statement of a fit, apart from any engine: data, prior and the form of the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.families import get_family
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.covariates import Covariates, Values, column_names, covariates_of
from bayesfrag.evidence.densities import deviate_draws
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.importance import Target
from bayesfrag.inference.models import curve, pooled, states
from bayesfrag.inference.models.capacity import Piece, capacity_recipe
from bayesfrag.inference.models.correlations import unlike_correlations
from bayesfrag.inference.models.covariates import with_effects
from bayesfrag.inference.models.effects.covariates import covariate_shift
from bayesfrag.inference.models.effects.pooling import pooled_curves
from bayesfrag.inference.models.effects.specimens import specimen_copula
from bayesfrag.inference.models.likelihood import Shift, shift_by
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.pool_integrals import IntegratedPool
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.inference.models.rows import term_likelihood
from bayesfrag.inference.models.specimens import TiedTerms, tied_specimens
from bayesfrag.inference.models.terms import Kind, Terms, condensed, entry_terms, group_rows, terms_of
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
    def state(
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
    def ties(self) -> tuple[Bools, Ints]:
        """Which terms share a laboratory specimen, and their specimens' numbers."""
        if self.observations.n_states == 1:
            return np.zeros(len(self.terms), dtype=bool), np.zeros(0, dtype=np.int64)
        return tied_specimens(self.observations, self.terms, self.first_curve)

    @cached_property
    def free_terms(self) -> Terms:
        """The terms that are independent of all others, with those for how the units came into the sample."""
        free = self.terms.select(~self.ties[0])
        return free if self.observations.entry_demand is None else free + entry_terms(self.observations, free)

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
        count, firsts = self.observations.count, range(0, self.n_curves, self.observations.n_states)
        return np.array([np.average(self.matrix, axis=0, weights=count * (self.first_curve == i)) for i in firsts])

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
        return replace(self, observations=o._scaled(factor), covariates=None)

    def target(self, free: Terms) -> Target:
        """The posterior's density in NumPy, with `free` standing for the independent terms."""
        if self.covariates is None:
            return self._target(free, None)
        return with_effects(lambda effects: self._target(free, effects), self.covariates)

    def _target(self, free: Terms, effects: Floats | None) -> Target:
        shift = None if effects is None else shift_by(self.matrix, effects)
        if self.groups:
            moved = 0.0 if effects is None else effects @ self.group_matrix.T
            tied = TiedTerms(*self.tied_terms, self._rho_states)
            return self._pooling.target(free, tied, self.family, shift, moved)
        form: dict[str, Any] = {"beta_per_state": self.beta_per_state, "rho_per_state": self.rho_per_state}
        return states.ordered_target(
            free, *self.tied_terms, self.family, self.prior, states=self.n_curves, shift=shift, **form
        )

    def hierarchy(self, free: Terms) -> IntegratedPool | None:
        """The same with the groups' curves integrated out, where groups of one limit state are pooled."""
        if not self.groups or self.observations.n_states > 1:
            return None
        if self.observations.entry_demand is not None:  # the integrals rest on a likelihood with a concave logarithm
            return None
        if self.family == "lognormal":  # exact capacities need only two moments
            is_exact = free.kind == Kind.EXACT
            free = condensed(free.select(is_exact), 1.0, lognormal=True, design=self.design) + free.select(~is_exact)
        form = self.prior, POOLED_SPREADS, self.typical_beta_degrees, self.covariates, self.matrix
        return IntegratedPool(free, self.family, list(self.groups), *form)

    def recipe(self, free: Terms) -> Recipe:
        """The PyMC model for NUTS, with `free` standing for the independent terms."""
        tied, specimen = self.tied_terms
        terms, of_term = free + tied, np.append(np.full(len(free), -1), specimen)
        pieces = self.pieces(terms.entry, of_term, range(int(specimen.max(initial=-1)) + 1))
        if self.beta_per_state:
            pieces.append(Piece(states.EqualBetasAtStart(self.n_curves)))
        return capacity_recipe([*pieces, term_likelihood(terms, self.family, crossing=self.beta_per_state)])

    def pieces(self, entry: Ints, specimen: Ints, specimens: Sequence[object]) -> list[Piece]:
        """The PyMC model up to its likelihood, for rows of these entries and specimens (-1 for none)."""
        pieces = [] if self.covariates is None else [covariate_shift(self.covariates, self.matrix[entry])]
        if self.groups:
            pieces.append(pooled_curves(self._pooling))
        elif self.n_curves == 1:
            pieces.append(curve.one_curve(self.prior))
        else:
            pieces.append(states.ordered_curves(self.prior, self.n_curves, self.beta_per_state))
        if specimens:
            copula = specimen_copula(
                *self.tied_terms,
                specimens,
                self.family,
                specimen_of_row=specimen,
                state_of_row=self.observations.state[entry] - 1,
                states=self._rho_states,
                matrix=None if self.covariates is None else self.matrix,
            )
            pieces.append(copula)
        return pieces

    @property
    def _rho_states(self) -> int:
        return self.observations.n_states if self.rho_per_state else 0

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

    @cached_property
    def _pooling(self) -> pooled.Pooling:
        pooling = pooled.Pooling.of(self.groups, self.family, self.prior, POOLED_SPREADS)
        matrix = None if self.covariates is None else self.group_matrix
        return replace(pooling, beta_degrees=self.typical_beta_degrees, matrix=matrix)

    @property
    def pooling(self) -> dict[str, Any]:
        """The pooled groups' names, the scales of their spreads, and a first estimate of each."""
        return {name: getattr(self._pooling, name) for name in ("groups", "spreads", "pilot")}

    def prior_draws(self, size: int, rng: np.random.Generator, most_groups: int | None = None) -> tuple[Floats, Floats]:
        """ln(median) and ln(beta) from the prior, as arrays (draw, curve); of a pool, for its first groups or all."""
        prior, n_states = self.prior, self.observations.n_states
        centres = prior.centres(n_states)[1]
        log_median = prior.draw_log_medians(n_states, size, rng)
        if self.beta_per_state:
            return log_median, centres + prior.beta_sigma * deviate_draws(prior.degrees, (size, n_states), rng)
        deviates = deviate_draws(self.typical_beta_degrees or prior.degrees, (size, 1), rng)
        log_beta = centres.mean() + prior.beta_sigma * deviates
        if not self.groups:
            return log_median, np.broadcast_to(log_beta, log_median.shape)
        median_scale, beta_scale = POOLED_SPREADS
        spreads = np.abs(rng.normal(0, [median_scale, beta_scale, beta_scale], (size, 3))).T
        count = min(len(self.groups), most_groups or len(self.groups))
        group_medians, group_betas = pooled.new_groups(log_median, log_beta[:, 0], spreads, count, rng)
        return group_medians.reshape(size, -1), np.repeat(group_betas, n_states, axis=1)
