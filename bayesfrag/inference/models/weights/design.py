"""The statement of a fit of weights: the data, their groups and types, and the priors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import OWN
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError
from bayesfrag.evidence.covariates import Covariates, covariates_of
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior, neighbours
from bayesfrag.inference.joining import joined
from bayesfrag.inference.models.terms import Terms, group_rows, terms_of
from bayesfrag.validation import Floats, Ints, choice, positive

ONLY_TYPE = "component"
MOST_GROUPS, MOST_TYPES = 100_000, 2_000


@dataclass(frozen=True, eq=False)
class Level:
    """The groups of one level: each entry's group, and each group's parent and labels from the outside in."""

    of_entry: Ints
    parent: Ints
    paths: list[tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Design:
    """A checked statement of what to fit. Each type's curves have a Prior, or are a Fragility held fixed.

    `stated` is the argument `curves` as it was given, and empty where there was none. Files of format 1 have None.
    """

    observations: Observations
    levels: tuple[str, ...]
    type_label: str | None
    concentration: Floats  # of the Dirichlet prior on the weights
    curves: Mapping[str, Prior | Fragility]
    demand_error: str
    stated: Mapping[str, Prior | Fragility] | Prior | Fragility | None = None
    covariates: Covariates | None = None

    @classmethod
    def state(
        cls,
        observations: Observations,
        levels: Sequence[str],
        type_label: str | None,
        prior: Sequence[float] | None,
        strength: float | None,
        curves: Mapping[str, Prior | Fragility] | Prior | Fragility | None,
        demand_error: str,
        covariates: str | Sequence[str] | None = None,
    ) -> "Design":
        """Check the arguments, and fill in the default priors."""
        if not isinstance(observations, Observations):
            raise InputError("fit_weights takes Observations. Read a file or a DataFrame with read_observations.")
        names = (levels,) if isinstance(levels, str) or not isinstance(levels, Iterable) else tuple(levels)
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"The levels are a {type(levels).__name__}. Name them, as in ['building', 'system'].")
        if not names or OWN in names or len({name.casefold() for name in names}) < len(names):
            raise InputError(
                f"The levels are {list(names)}. Name one label or more, outermost first, each once. "
                f"Each unit's own level, {OWN!r}, is always added."
            )
        if type_label is None and any(name.casefold() == "type" for name in observations.labels):
            type_label = "type"
        observations, columns = covariates_of(observations, covariates, None)
        Prior.default(observations)  # refuses data that say nothing
        parts = observations.split(type_label) if type_label else {ONLY_TYPE: observations}
        if len(parts) > MOST_TYPES:
            raise InputError(f"There are {len(parts):,} types, over the limit of {MOST_TYPES:,}. Merge some.")
        given = curves if isinstance(curves, Mapping) else dict.fromkeys(parts, curves)
        for name in given:
            choice(name, parts, "In curves, the type")
        stated = {name: _curve(name, given.get(name), part) for name, part in parts.items()}
        demand_error = choice(demand_error, ("row", "unit", *names), "demand_error")
        if demand_error in names and not observations.demand_beta.any():
            raise InputError("A shared error in the demand needs its size. Give the observations a demand_beta.")
        concentration = _concentration(prior, strength, names)
        if isinstance(curves, Mapping) or curves is None:
            curves = {name: stated[name] for name, curve in given.items() if curve is not None}
        else:
            curves = _curve("every type", curves, observations)
        return cls(observations, names, type_label, concentration, stated, demand_error, curves, columns)

    def with_more(self, observations: Observations) -> "Design":
        """The design of these data and more. Stated priors stay, and default ones are centred anew."""
        stated = self.stated
        if stated is None:
            stated = {
                name: curve
                for i, (name, curve) in enumerate(self.curves.items())
                if not (
                    isinstance(curve, Prior) and curve.is_default_of(self.observations.select(self.type_of_entry == i))
                )
            }
        terms = self.covariates.terms if self.covariates else None
        priors = stated.values() if isinstance(stated, Mapping) else [stated]
        both = Design.state(
            joined(self.observations, observations, priors),
            self.levels,
            self.type_label,
            None,
            None,
            stated,
            self.demand_error,
            terms,
        )
        return replace(both, concentration=self.concentration)

    def under(self, prior: Prior) -> "Design":
        """The same design, with this prior on the curves of every type that is estimated."""
        curves = {
            name: prior.matched(self.observations.select(self.type_of_entry == i))
            if isinstance(curve, Prior)
            else curve
            for i, (name, curve) in enumerate(self.curves.items())
        }
        return replace(self, curves=curves, stated=curves)

    def neighbours(self) -> dict[str, "Design"]:
        """Designs whose priors are near this one's, by name: on the curves of all types at once, and on the weights."""
        changed: dict[str, dict[str, Prior]] = {}
        for name, curve in self.curves.items():
            for change, prior in neighbours(curve).items() if isinstance(curve, Prior) else ():
                changed.setdefault(change, {})[name] = prior
        designs = {change: replace(self, curves={**self.curves, **priors}) for change, priors in changed.items()}
        for word, factor in (("half", 0.5), ("twice", 2.0)):
            designs[f"weights' prior {word} as strong"] = replace(self, concentration=factor * self.concentration)
        return designs

    @property
    def is_flat(self) -> bool:
        """Whether the prior on the weights is the flat one."""
        return bool((self.concentration == 1).all())

    @cached_property
    def tree(self) -> list[Level]:
        """The levels, outermost first. An inner group is nested: one name in two outer groups is two groups."""
        o, levels = self.observations, []
        outer = Level(np.zeros(len(o), dtype=np.int64), np.zeros(1, dtype=np.int64), [()])
        for name in self.levels:
            labels = o.label(name)
            if (blank := labels == "").any():
                raise InputError(f"{o.place(int(blank.argmax()))}: {name!r} is blank. Name its group.")
            number, first = group_rows(outer.of_entry, pd.factorize(labels)[0])
            if len(first) > MOST_GROUPS:
                raise InputError(f"{name!r} has {len(first):,} groups, over the limit of {MOST_GROUPS:,}. Fit a part.")
            parent = outer.of_entry[first]
            outer = Level(
                number, parent, [(*outer.paths[p], text) for p, text in zip(parent, labels[first], strict=True)]
            )
            levels.append(outer)
        return levels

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
        """Each entry's covariates, as (entry, coefficient) on the inner scale."""
        return self.covariates.matrix(self.observations) if self.covariates else None

    @property
    def scales(self) -> Floats | float:
        """What takes coefficients to the inner scale."""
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


def _curve(name: str, given: Prior | Fragility | None, part: Observations) -> Prior | Fragility:
    if given is None:
        return Prior.default(part)
    if isinstance(given, Prior):
        return given.matched(part)
    if not isinstance(given, Fragility) or given.n_draws > 1 or given.family != "lognormal" or not given.is_parametric:
        raise InputError(
            f"The curves of {name} must be a Prior, or one lognormal Fragility to hold fixed. "
            "For a posterior, give fragility.predictive()."
        )
    return given.matched(part.measure, part.unit, what=f"The curve of {name}", other="the data")


def _concentration(prior: Sequence[float] | None, strength: float | None, levels: tuple[str, ...]) -> Floats:
    if (prior is None) != (strength is None):
        raise InputError("A prior on the weights needs both its centre and its strength, such as 10. Give both.")
    if prior is None or strength is None:
        return np.ones(len(levels) + 1)
    centre = positive(prior, "prior")
    if centre.shape != (len(levels) + 1,) or abs(centre.sum() - 1) > 1e-6:
        raise InputError(f"The prior is {prior!r}. Give weights that sum to 1 for {', '.join(levels)} and {OWN}.")
    return centre * float(positive(strength, "strength"))
