"""The statement of a fit of weights: the data, their groups and types, and the priors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import OWN
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.state_names import padded_names
from bayesfrag.capacity.traces import about_curves, about_terms
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.covariates import Covariates, column_names, covariates_of
from bayesfrag.evidence.densities import deviate_draws
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior, neighbours
from bayesfrag.inference.joining import joined
from bayesfrag.inference.models.terms import Terms, terms_of
from bayesfrag.inference.models.weights.curves import (
    SCALE_DEGREES,
    SCALE_SIGMA,
    Known,
    checked_curve,
    curves_by_type,
    default_curve,
    has_common_scale,
    on_states_of_curves,
)
from bayesfrag.inference.models.weights.levels import OUTERMOST, Level, chain, checked_names, groups_of
from bayesfrag.validation import Bools, Floats, Ints, choice, positive

ONLY_TYPE = "component"
MOST_TYPES = 2_000
Curves = Mapping[str, Known] | Known | None


def _check_observations(observations: Observations) -> None:
    if not isinstance(observations, Observations):
        raise InputError("fit_weights takes Observations. Read a file or a DataFrame with read_observations.")
    if observations.entry_demand is not None:
        raise InputError(
            "Units that came into the sample by surviving a demand (--entry) cannot share terms of the variance. "
            "Fit their groups with --pool or --by."
        )


def _usual_type_label(observations: Observations) -> str | None:
    return "type" if any(name.casefold() == "type" for name in observations.labels) else None


def _check_types(observations: Observations, parts: Mapping[str, Observations]) -> None:
    if len(parts) > MOST_TYPES:
        raise InputError(f"There are {len(parts):,} types, over the limit of {MOST_TYPES:,}. Merge some.")
    for part in parts.values():
        part.require_one_axis()
    if not len(terms_of(observations)):
        Prior.default(observations)  # refuses data that say nothing


def _is_one_curve(curves: Curves) -> bool:
    return not isinstance(curves, Mapping) and len(getattr(curves, "fragilities", ())) < 2


@dataclass(frozen=True, eq=False)
class Design:
    """A checked statement of what to fit. Each type's curves have a Prior, or are a Fragility held fixed.

    `stated` is the argument `curves` as it was given, and empty where there was none. Files of format 1 have None.
    """

    observations: Observations
    levels: tuple[str, ...]
    type_label: str | None
    concentration: Floats  # of the Dirichlet prior on the weights, or the weights themselves if they are held
    curves: Mapping[str, Prior | Fragility]
    demand_error: str
    stated: Mapping[str, Prior | Fragility] | Prior | Fragility | None = None
    covariates: Covariates | None = None
    nesting: tuple[int, ...] | None = None  # see `within`; None where each level lies in the one before
    is_held: bool = False
    prior_rule: str = "default"  # or "wide": the prior of a type of which nothing was stated
    has_scale: bool = False  # such priors have a common factor on beta; not so in files of formats 1 and 2
    beta_per_state: bool = False

    @classmethod
    def from_arguments(
        cls,
        observations: Observations,
        levels: Sequence[str],
        type_label: str | None,
        prior: Sequence[float] | str | None,
        strength: float | None,
        curves: Curves,
        demand_error: str,
        covariates: str | Sequence[str] | Covariates | None = None,
        *,
        nesting: tuple[int, ...] | None = None,
        beta_per_state: bool = False,
        find_type: bool = True,
    ) -> "Design":
        """Check the arguments, and fill in the default priors. With `find_type`, a label "type" gives the types."""
        _check_observations(observations)
        names = checked_names(levels)
        if find_type and type_label is None:
            type_label = _usual_type_label(observations)
        observations, columns = covariates_of(observations, covariates, None)
        parts = _by_type(observations, type_label)
        _check_types(observations, parts)
        demand_error = choice(demand_error, ("row", "unit", *names), "demand_error")
        if demand_error in names and not observations.demand_beta.any():
            raise InputError("A shared error in the demand needs its size. Give the observations a demand_beta.")
        if beta_per_state and observations.n_states == 1:
            warn("beta_per_state has no effect, as the data have one limit state. Leave it out.", "unused-option")
        rule = choice(prior, ("default", "wide"), "The prior") if isinstance(prior, str) else "default"
        known = curves_by_type(curves, parts, columns)
        observations = on_states_of_curves(observations, known)
        parts = _by_type(observations, type_label)
        stated = {name: checked_curve(name, curve, parts[name]) for name, curve in known.items()}
        is_for_all = len(stated) == len(parts) and _is_one_curve(curves) and not observations.axes
        return cls(
            observations=observations.using([*names, *column_names(columns), *filter(None, [type_label])]),
            levels=names,
            type_label=type_label,
            concentration=_concentration(None if isinstance(prior, str) else prior, strength, names),
            curves={name: stated.get(name) or default_curve(rule, part) for name, part in parts.items()},
            demand_error=demand_error,
            stated=next(iter(stated.values())) if is_for_all else stated,
            covariates=columns,
            nesting=nesting,
            is_held=strength == np.inf,
            prior_rule=rule,
            has_scale=True,
            beta_per_state=beta_per_state and observations.n_states > 1,
        )

    def with_more(self, observations: Observations, *, beta_per_state: bool | None = None) -> "Design":
        """The design of these data and more. Stated priors stay, and default ones are centred anew."""
        stated = self.stated
        if stated is None:
            stated = {
                name: curve
                for (name, curve), part in zip(self.curves.items(), self.parts, strict=True)
                if not (isinstance(curve, Prior) and curve.is_default_of(part))
            }
        priors = list(stated.values()) if isinstance(stated, Mapping) else [stated]
        # What was stated belongs to the typical design of the first data, so that design must stay.
        covariates = self.covariates if priors or self.covariates is None else self.covariates.terms
        both = Design.from_arguments(
            joined(self.observations, observations, priors),
            self.levels,
            self.type_label,
            self.prior_rule,
            None,
            stated,
            self.demand_error,
            covariates,
            nesting=self.nesting,
            beta_per_state=self.beta_per_state if beta_per_state is None else beta_per_state,
            find_type=False,
        )
        return replace(both, concentration=self.concentration, is_held=self.is_held)

    def under(self, prior: Prior) -> "Design":
        """The same design, with this prior on the curves of every type that is estimated."""
        curves = {
            name: prior.matched(part) if isinstance(curve, Prior) else curve
            for (name, curve), part in zip(self.curves.items(), self.parts, strict=True)
        }
        return replace(self, curves=curves, stated=curves)

    def neighbours(self) -> dict[str, "Design"]:
        """Designs whose priors are near this one's, by name: on the curves of all types at once, and on the weights."""
        changed: dict[str, dict[str, Prior]] = {}
        for name, curve in self.curves.items():
            if isinstance(curve, Prior):
                for change, prior in neighbours(curve).items():
                    changed.setdefault(change, {})[name] = prior
        designs = {change: replace(self, curves={**self.curves, **priors}) for change, priors in changed.items()}
        if not self.is_held:
            for word, factor in (("half", 0.5), ("twice", 2.0)):
                designs[f"weights' prior {word} as strong"] = replace(self, concentration=factor * self.concentration)
        return designs

    @property
    def is_flat(self) -> bool:
        """Whether the prior on the weights is the flat one."""
        return bool((self.concentration == 1).all())

    @property
    def within(self) -> tuple[int, ...]:
        """For each level, the position of the one that it lies within, or -1."""
        return tuple(range(OUTERMOST, len(self.levels) - 1)) if self.nesting is None else self.nesting

    @property
    def shared_terms(self) -> list[list[str]]:
        """The terms, which are crossed, each as its levels from the outside in."""
        innermost = [level for level in range(len(self.levels)) if level not in self.within]
        return [[self.levels[each] for each in chain(self.within, level)] for level in innermost]

    @property
    def about(self) -> dict[str, str | None]:
        """What a trace must say of its curves and its levels, for them to be read back."""
        names = padded_names(self.observations.state_names, int(self.n_states.max()))
        curves = [
            (curve.measure, curve.unit, name)
            for curve, count in zip(self.curves.values(), self.n_states, strict=True)
            for name in names[:count]
        ]
        by_label = dict(zip(self.coords()["curve"], curves, strict=True))
        return {"curves": about_curves(by_label), "terms": about_terms(self.shared_terms)}

    def prior_draws(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats] | None]:
        """Each type's ln(median) and ln(beta) under the prior, as (draw, state); None for a type that is held."""
        log_scale = SCALE_SIGMA * rng.standard_t(SCALE_DEGREES, (size, 1))
        for prior, count, is_scaled in zip(self.curves.values(), self.n_states.tolist(), self.scaled, strict=True):
            if not isinstance(prior, Prior):
                yield None
                continue
            _, centres = prior.centres(count)
            centres = centres if self.beta_per_state else centres.mean(keepdims=True)
            log_beta = centres + prior.beta_sigma * deviate_draws(prior.degrees, (size, len(centres)), rng)
            log_beta = log_beta + log_scale if is_scaled else log_beta
            yield prior.draw_log_medians(count, size, rng), np.broadcast_to(log_beta, (size, count))

    @cached_property
    def tree(self) -> list[Level]:
        """The groups of each level. An inner group is nested: one name in two outer groups is two groups."""
        return groups_of(self.observations, self.levels, self.within)

    @cached_property
    def scaled(self) -> Bools:
        """The types whose betas have the common factor."""
        return np.array([self.has_scale and has_common_scale(curve) for curve in self.curves.values()])

    @cached_property
    def parts(self) -> list[Observations]:
        """Each type's observations."""
        return list(_by_type(self.observations, self.type_label).values())

    @cached_property
    def type_of_entry(self) -> Ints:
        """The number of each entry's type, in the order of `curves`."""
        if self.type_label is None:
            return np.zeros(len(self.observations), dtype=np.int64)
        return pd.factorize(self.observations.label(self.type_label))[0]

    @cached_property
    def n_states(self) -> Ints:
        """Each type's number of limit states: as stated by its curves, or else the highest that the data name."""
        counts = np.full(len(self.curves), self.observations.n_states if len(self.curves) == 1 else 1)
        np.maximum.at(counts, self.type_of_entry, self.observations.state)
        for i, (name, curve) in enumerate(self.curves.items()):
            stated = curve.n_limit_states if isinstance(curve, Fragility) else np.size(curve.median)
            if stated < counts[i] and (stated > 1 or isinstance(curve, Fragility)):
                raise InputError(f"{name}: the data reach state {counts[i]}, but its curves have {stated}. Add some.")
            counts[i] = max(counts[i], stated)
        return counts

    @cached_property
    def first_curve(self) -> Ints:
        """The number of each type's first curve."""
        return np.cumsum(self.n_states) - self.n_states

    @cached_property
    def type_of_curve(self) -> Ints:
        """The number of each curve's type."""
        return np.repeat(np.arange(len(self.curves)), self.n_states)

    @cached_property
    def matrix(self) -> Floats | None:
        """Each entry's covariates less those of the reported design, as (entry, coefficient) on the inner scale."""
        return self.covariates.matrix(self.observations) - self.covariates.point() if self.covariates else None

    @property
    def scales(self) -> Floats | float:
        """The factors that take coefficients from the units of the user's columns to the inner scale."""
        return self.covariates.scales if self.covariates else 1.0

    @cached_property
    def terms(self) -> Terms:
        """All terms of the likelihood."""
        of_type = self.type_of_entry
        return terms_of(self.observations, first_curve=self.first_curve[of_type], n_states=self.n_states[of_type])

    def coords(self) -> dict[str, list[str]]:
        """The names along the posterior's dimensions."""
        curves = [
            name if count == 1 else f"{name}, state {k + 1}"
            for name, count in zip(self.curves, self.n_states, strict=True)
            for k in range(count)
        ]
        groups = {f"group_{i}": [" / ".join(path) for path in level.paths] for i, level in enumerate(self.tree, 1)}
        return {"level": [*self.levels, OWN], "curve": curves, **groups}


def _by_type(observations: Observations, type_label: str | None) -> dict[str, Observations]:
    return observations.split(type_label) if type_label else {ONLY_TYPE: observations}


def _concentration(prior: Sequence[float] | None, strength: float | None, levels: tuple[str, ...]) -> Floats:
    if (prior is None) != (strength is None):
        raise InputError(
            "A prior on the weights needs both its centre, such as 0.2,0.6,0.2, and its strength, such as 10. Give "
            'both, or neither: the prior "wide" is that of the curves, and has no strength.'
        )
    if prior is None or strength is None:
        return np.ones(len(levels) + 1)
    centre = positive(prior, "prior")
    if centre.shape != (len(levels) + 1,) or abs(centre.sum() - 1) > 1e-6:
        raise InputError(f"The prior is {prior!r}. Give weights that sum to 1 for {', '.join(levels)} and {OWN}.")
    return centre if strength == np.inf else centre * float(positive(strength, "strength"))
