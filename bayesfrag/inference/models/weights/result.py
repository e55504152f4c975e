"""The result of a fit of weights."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import OWN, Dependence
from bayesfrag.capacity.fragility import Fragility, draws_origin
from bayesfrag.capacity.mapping import LevelMap
from bayesfrag.errors import InputError
from bayesfrag.evidence.covariates import Covariates, Values
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models.weights.conditional import Conditional
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.levels import chain
from bayesfrag.inference.models.weights.prediction import (
    Prediction,
    dependence_of_unseen,
    group_counts,
    groups_of_types,
    seen_groups,
    types_in,
    widenings,
)
from bayesfrag.inference.pointwise import Pointwise, picked_draws
from bayesfrag.inference.posterior import curve_draws
from bayesfrag.inference.result import CurveTests, Fit, curve_name
from bayesfrag.inference.sampled import describe_draws
from bayesfrag.validation import Floats, Ints, choice


@dataclass(frozen=True, eq=False, repr=False)
class WeightsFit(Fit):
    """Joint draws of the weights, of each type's curves and of each group's effect.

    In `draws`, the variables are `weight`, `median`, `beta`, and `effect_1`, `effect_2`, ... for the levels from
    the outside in; `log_scale`, of the factor common to the betas; `rho` where specimens gave several states, and
    `demand_error` where groups share one. With covariates there is a `coefficient` for each, and the medians are those
    of the typical design.

    Attributes:
        draws: A DataTree for ArviZ. Medians are in the observations' unit.
        diagnostics: The sampler's checks.
        seed: The seed that repeats the fit.
        warnings: The text of each of `notices`.
        notices: Every warning of the fit and of the reading of its data.
        versions: The versions of the libraries that made it.
        origin: Marks its draws as joint, so that a simulation keeps them together.
        modelling_beta: A dispersion that the curves have beyond the data's own, if one was given.
        design: The observations, the levels and the priors that were fitted.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> made_up = np.exp(np.add.outer([-0.6, -0.2, 0.2, 0.6], np.linspace(-0.2, 0.2, 5)))  # a row for each building
        >>> tests = bf.Observations.actual(made_up.ravel(), labels={"building": np.repeat(list("ABCD"), 5)})
        >>> fit = bf.fit_weights(tests, levels=["building"], draws=400, chains=2, tune=200, seed=1)
        >>> fit.dependence.levels, fit.effects()["50%"].idxmin()
        (('all', 'component'), 'A')
    """

    design: Design

    @property
    def observations(self) -> Observations:
        """The data."""
        return self.design.observations

    @property
    def levels(self) -> tuple[str, ...]:
        """The levels, outermost first and "component" last."""
        return (*self.design.levels, OWN)

    @property
    def weights(self) -> Floats:
        """The weights, as an array (draw, level)."""
        return self.flat("weight")

    @cached_property
    def _new(self) -> Prediction:
        return self.given({})

    @property
    def fragilities(self) -> Mapping[str, Fragility]:
        """Each type's curves in a new building. They keep their draws together with `dependence`."""
        return self._new.fragilities

    @property
    def grouping(self) -> str | None:
        """The label whose values are the types, if any."""
        return self.design.type_label

    @property
    def covariates(self) -> Covariates | None:
        """What the medians depend on, if anything."""
        return self.design.covariates

    @property
    def shares(self) -> dict[str, Floats]:
        """Draws of each level's weight, "component" last."""
        return dict(zip(self.levels, self.weights.T, strict=True))

    @property
    def dependence(self) -> Dependence:
        """The weights, for `simulate`, with each level matched by what its name means.

        The building and every level around it, such as a region, add up to "all". System, type and floor keep their
        meaning, and other levels within the building are looked for among the inventory's columns. So is a crossed
        level of unknown meaning; a nested one is matched by its place, with a warning. To match a level otherwise, use
        `given({}, onto=...)`.
        """
        matched = self._matched({})
        if not matched.is_crossed and (onto := matched.assumed(self.design.levels)):
            return self._dependence_onto(onto)
        return self._new.dependence

    def at(self, design: Values, *, type: str | None = None, group: str | None = None) -> Fragility:
        """The curves of a design in a new building.

        Args:
            design: A value for each covariate, in its column's unit.
            type: The type, if there are several.
            group: The same as `type`, as every fit takes it.
        """
        if None not in (type, group) and type != group:
            raise InputError(f"type is {type!r} and group is {group!r}, but both name the type. Give one.")
        return super().at(design, group=group if type is None else type)

    def given(
        self, seen: Mapping[str, str], *, onto: Mapping[str, str] | None = None, at: Values | None = None
    ) -> Prediction:
        """The prediction for further units in a surveyed group, such as {"building": "B7"}; {} is a new one.

        What was seen there shifts the medians, and its levels drop out of beta and of the weights. Where each type
        belongs to one system, a system's prediction has only its own types, and a building's heeds what was seen of
        each system.

        Args:
            seen: The group at each level that was surveyed.
            onto: Maps levels of this fit to the simulator's.
            at: The values of any covariates.
        """
        design = self.design
        weights = self.weights
        groups = seen_groups(design, seen)
        origin = self.origin or draws_origin(weights)
        of_types = groups_of_types(design, groups)
        median, beta = curve_draws(self.dataset)
        median = median if at is None else median * self._factor(at)
        effects = {level: self.flat(f"effect_{level + 1}") for level in set().union(*of_types)}
        fragilities = {}
        unseen = {}
        for number in np.flatnonzero(types_in(design, groups)):
            name, curve = list(design.curves.items())[number]
            columns = design.type_of_curve == number
            shift = sum(
                np.sqrt(weights[:, [level]]) * effects[level][:, [group]] for level, group in of_types[number].items()
            )
            unseen[name] = tuple(level for level in range(len(design.levels)) if level not in of_types[number])
            unseen_share = weights[:, [*unseen[name], -1]].sum(axis=1, keepdims=True)  # of the variance
            fragilities[name] = Fragility(
                median[:, columns] * np.exp(beta[:, columns] * shift),
                self._total_beta(beta[:, columns] * np.sqrt(unseen_share)),
                shares=getattr(curve, "shares", None),
                measure=curve.measure,
                unit=curve.unit,
                origin=origin,
                widening=self._widenings[number],
                state_names=design.observations.state_names[: design.n_states[number]],
                offset=getattr(curve, "offset", 0),
                directional=getattr(curve, "directional", None),
            )
        dependence = dependence_of_unseen(design, weights, unseen, self._matched({} if onto is None else onto), origin)
        return Prediction(fragilities, dependence, self.grouping)

    @cached_property
    def _widenings(self) -> list[Floats | None]:
        return widenings(self.design, self.dataset)

    def _matched(self, onto: Mapping[str, str]) -> LevelMap:
        design = self.design
        return LevelMap.of_terms(design.levels, design.shared_terms, onto, [level.paths for level in design.tree])

    def _dependence_onto(self, onto: Mapping[str, str]) -> Dependence:
        return self.given({}, onto=onto).dependence

    def prior_text(self) -> str:
        """The prior, in words."""
        design = self.design
        centre = " / ".join(f"{mean:.3g}" for mean in design.concentration / design.concentration.sum())
        if design.is_held:
            weights = f"held at {centre}"
        else:
            weights = "flat" if design.is_flat else f"centred on {centre}, strength {design.concentration.sum():g}"
        return f"weights {weights}; {self._curves_text()}"

    def _curves_text(self) -> str:
        design = self.design
        by_basis: dict[str, list[str]] = {}
        for name, curve in design.curves.items():
            by_basis.setdefault(curve.basis if isinstance(curve, Prior) else "held fixed", []).append(name)
        only = next(iter(design.curves.values()))
        if len(design.curves) == 1 and isinstance(only, Prior):
            text = only.describe()
        else:
            text = "curves " + ", ".join(f"{basis} ({len(names)} type(s))" for basis, names in by_basis.items())
        return text + (", with a heavy-tailed factor on beta" if design.scaled.any() else "")

    _likelihood_kind = "conditional"

    def _pointwise(self, by_entry: bool = False) -> Pointwise:
        """Given every group's effect, so that leaving one observation out predicts it from the rest of its group."""
        conditional = Conditional.of(self.design, Layout.of(self.design), by_entry)
        if conditional.layout.nodes and "inner_effect" not in self.dataset:
            raise InputError("This fit was saved without the effects of its specimens or rows. Fit it again.")
        return Pointwise(self.observations, conditional.outcomes, "lognormal", conditional.curves_of)

    def _sizes(self) -> dict[str, int]:
        return {name: part.n for name, part in zip(self.fragilities, self.design.parts, strict=True)}

    def _about(self) -> dict[str, str | None]:
        return super()._about() | self.design.about

    def _shown_data(self) -> dict[str, Observations]:
        return dict(zip(self.fragilities, self._adjusted.parts, strict=True))

    @cached_property
    def _adjusted(self) -> Design:
        """The design, with its demands scaled to the covariates of the reported curves."""
        design = self.design
        observations = self.observations
        if design.covariates is None:
            return design
        factor = design.covariates.scaling(observations, self.flat("coefficient"))
        scaled = replace(observations, lower=observations.lower * factor, upper=observations.upper * factor)
        return replace(design, observations=scaled)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, tuple[Floats, Floats]]:
        draws = dict(zip(self.fragilities, self.design.prior_draws(size, rng), strict=True))
        return {name: pair for name, pair in draws.items() if pair is not None}

    def _group_effects(self, level: str | None) -> pd.DataFrame:
        return self.effects(level)

    def _tests(self, draws: Ints) -> Iterator[CurveTests]:
        design = self.design
        pointwise = self._pointwise(by_entry=True)
        at = picked_draws(self.dataset, draws)
        entries = pointwise.numbered()
        of_type = design.type_of_entry[pointwise.outcomes.entry]
        for number, name in enumerate(self.fragilities):
            of_this_type = replace(entries.select(of_type == number), n_states=design.n_states[number], state_names=())
            for state in range(1, design.n_states[number] + 1):
                parameters = partial(pointwise.of_entries, at, state)
                title = curve_name(self, name, state) + self._unit_tag(name)
                yield CurveTests(title, of_this_type.at_state(state), parameters)

    def _other_priors(self) -> dict[str, Design]:
        return self.design.neighbours()

    def _label_columns(self) -> list[str]:
        """The reader of analyses makes the label "record" itself, whatever its column is called."""
        is_analysed = any(plan.thresholds for plan in self.observations.plans)
        levels = [level for level in self.design.levels if not (is_analysed and level == "record")]
        return [*levels, *super()._label_columns()]

    def _with_covariates(self, covariates: Covariates) -> Self:
        return replace(self, design=replace(self.design, covariates=covariates))

    def _level(self, level: str | None) -> int:
        return 0 if level is None else self.design.levels.index(choice(level, self.design.levels, "The level"))

    def effects(self, level: str | None = None, *, interval: float = 0.9) -> pd.DataFrame:
        """Each group's standard normal epsilon at a level (the outermost by default); above 0 is stronger.

        Args:
            level: The level's name.
            interval: The probability of the central interval.
        """
        index = self._level(level)
        names = pd.Index(self.design.coords()[f"group_{index + 1}"], name=self.levels[index])
        return pd.DataFrame([describe_draws(draws, interval) for draws in self.flat(f"effect_{index + 1}").T], names)

    def correlations(self, *, interval: float = 0.9) -> pd.DataFrame:
        """The correlation of two units' log capacities, by the innermost group that they share.

        Where levels are crossed, the two are in different groups of the others.

        Args:
            interval: The probability of the central interval.
        """
        shared = [self.weights[:, chain(self.design.within, i)].sum(axis=1) for i in range(len(self.design.levels))]
        return pd.DataFrame(
            [describe_draws(draws, interval) for draws in shared], [f"same {name}" for name in self.design.levels]
        )

    def prior_shift(self) -> pd.DataFrame:
        """How far the data moved each weight from its prior, and what share of the prior's variance is left."""
        alpha = self.design.concentration
        weights = self.weights
        mean = alpha / alpha.sum()
        variance = mean * (1 - mean) / (alpha.sum() + 1)
        shift = (weights.mean(axis=0) - mean) / np.sqrt(variance)
        variance_left = weights.var(axis=0) / variance
        if self.design.is_held:
            shift = np.zeros(len(mean))
            variance_left = np.ones(len(mean))
        columns = {"prior mean": mean, "shift in prior sd": shift, "variance left": variance_left}
        return pd.DataFrame(columns, list(self.levels))

    def group_counts(self, level: str | None = None) -> pd.DataFrame:
        """Each group's number of damaged units, beside what the model predicts without knowing its effect.

        For a type with measured capacities, the count is of those under its fitted median.

        Args:
            level: The level whose groups are counted; by default the outermost.
        """
        draws = self.weights, *curve_draws(self.dataset)
        return group_counts(self._adjusted, *draws, self._level(level), np.random.default_rng(self.seed))

    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """The weights, the correlations that they imply, and the curves.

        Args:
            interval: The probability of the central interval.
        """
        posterior = self.dataset
        rows = {}
        for name, dim in (("weight", "level"), ("median", "curve"), ("beta", "curve")):
            labels = posterior[dim].values
            for label, draws in zip(labels, self.flat(name).T, strict=True):
                rows[name if len(labels) == 1 else f"{name}[{label}]"] = describe_draws(draws, interval)
        rows |= {f"coefficient[{name}]": describe_draws(x, interval) for name, x in self.coefficients.items()}
        if "rho" in posterior:
            rows["rho"] = describe_draws(self.flat("rho"), interval)
        table = pd.DataFrame.from_dict(rows, orient="index")
        correlations = self.correlations(interval=interval)
        n_weights = len(self.levels)
        return pd.concat([table[:n_weights], correlations.rename(index="correlation[{}]".format), table[n_weights:]])

    def notes(self) -> list[str]:
        """What a reader needs beside the summary: the prior, how far the data moved it, and the sampler."""
        shares_left = self.prior_shift()["variance left"]
        left = ", ".join(f"{level} {share:.0%}" for level, share in shares_left.items())
        prior = f"Prior: {self.prior_text()}" + ("" if self.design.is_held else f". The weights' variance left: {left}")
        levels = self._matched({})
        pairs = ", ".join(f"{level} -> {target}" for level, target in zip(self.levels, levels.targets, strict=False))
        use = "tell a simulation what they stand for (onto)" if levels.unclear else f"in a simulation, {pairs}"
        return [
            prior,
            f"Levels: {use}",
            self.sampling_note(),
            *self._state_note(),
            *self._axes_note(),
            *([self.design.covariates.describe()] if self.design.covariates else []),
        ]

    def heading(self) -> str:
        """What was fitted, in a line."""
        groups = ", ".join(
            f"{len(level.paths):,} of {name!r}" for name, level in zip(self.levels, self.design.tree, strict=False)
        )
        return f"Variance weights from {groups}. {self.observations.describe()}"
