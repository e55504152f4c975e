"""The result of a survey's fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.dependence import OWN, Dependence
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError
from bayesfrag.evidence.densities import deviate_draws, rising_medians
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior, neighbours
from bayesfrag.evidence.sites import DamageSurvey
from bayesfrag.inference.models.field.latent import scaled_steps
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.models.field.pointwise import pointwise_of_survey
from bayesfrag.inference.models.field.spreading import KnownField
from bayesfrag.inference.pointwise import Pointwise, picked_draws
from bayesfrag.inference.result import CurveTests, Fit, curve_name
from bayesfrag.inference.sampled import describe_draws, flattened
from bayesfrag.validation import Floats, Ints, choice


@dataclass(frozen=True, eq=False, repr=False)
class SurveyFit(Fit):
    """Joint draws of each class's curves and of the shaking, from `fit_survey`.

    The group `posterior` of `draws` has `median` (class, state), `beta` (class) and, with a level, its `weight`. The
    group `latent` has, in standard deviations, the `between`-event term, the `within`-event field by cell, and each
    group's `capacity_term`. Beta is the whole dispersion of capacity, the level's share included.

    Attributes:
        draws: A DataTree for ArviZ. Medians are in the unit of the survey's intensities.
        diagnostics: The sampler's checks.
        seed: The seed that repeats the fit.
        warnings: The text of each of `notices`.
        notices: Every warning of the fit and of the reading of its data.
        versions: The versions of the libraries that made it.
        origin: Marks its draws as joint, so that a simulation keeps them together.
        modelling_beta: A dispersion that the curves have beyond the data's own, if one was given.
        layout: The survey, its prior and the cells of the field.

    Examples:
        >>> import bayesfrag as bf
        >>> street = {"x": range(40), "y": [0] * 40, "pga [g]": [0.1, 0.2, 0.4, 0.8] * 10, "state": [0, 0, 1, 1] * 10}
        >>> fit = bf.fit_survey(street, tau=0.1, phi=0.1, range=10, draws=500, seed=1)
        >>> fit.fragility.n_draws, list(fit.shaking().columns)
        (500, ['x', 'y', 'median', 'intensity', 'residual', 'dispersion'])
    """

    layout: FieldLayout

    @property
    def survey(self) -> DamageSurvey:
        """The data."""
        return self.layout.survey

    @property
    def prior(self) -> Prior:
        """The prior of each class, in the data's unit."""
        return self.layout.prior

    @cached_property
    def fragilities(self) -> Mapping[str, Fragility]:
        """The curves of each class. Their draws are joint, and stay so in a simulation."""
        beta = self.flat("beta")
        names = self.layout.classes.names
        prior = self.prior
        median = self.flat("median").reshape(*beta.shape, -1)
        about: dict[str, Any] = {"measure": prior.measure, "unit": prior.unit, "state_names": self.survey.state_names}
        return {
            name: Fragility(median[:, c], beta[:, [c]], origin=self.origin, **about) for c, name in enumerate(names)
        }

    @property
    def observations(self) -> Observations:
        """The inspected buildings, each at the ground-motion model's median."""
        return self.survey.observations

    @property
    def grouping(self) -> str | None:
        """The label that gives the classes, if any."""
        return self.survey.by

    @property
    def shares(self) -> dict[str, Floats]:
        """Draws of the level's share of the variance of log capacity, and of the rest; empty without a level."""
        return {} if self.survey.level is None else {self.survey.level: self._weight(), OWN: 1 - self._weight()}

    def prior_text(self) -> str:
        """The prior, in words."""
        scale = ", times a scale common to the classes" if self.layout.scale_sigma else ""
        return self.prior.describe() + scale

    _likelihood_kind = "conditional"

    @property
    def _variables(self) -> xr.Dataset:
        return self.dataset.merge(self.draws.children["latent"].to_dataset())

    def _pointwise(self, by_entry: bool = False) -> Pointwise:
        return pointwise_of_survey(self.layout)

    def _sizes(self) -> dict[str, int]:
        of_class, names = self.layout.classes
        return dict(zip(names, np.bincount(of_class, self.layout.seen.count).astype(int).tolist(), strict=True))

    def _tests(self, draws: Ints) -> Iterator[CurveTests]:
        pointwise = self._pointwise()
        at = picked_draws(self._variables, draws)
        buildings = pointwise.numbered()
        of_class, names = self.layout.classes
        for number, name in enumerate(names):
            of_this_class = buildings.select(of_class[pointwise.outcomes.entry] == number)
            for state in range(1, self.survey.n_states + 1):
                parameters = partial(pointwise.of_entries, at, state)
                yield CurveTests(curve_name(self, name, state), of_this_class.at_state(state), parameters)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, tuple[Floats, Floats]]:
        prior = self.prior
        n_states = self.survey.n_states
        log_scale = rng.normal(0, self.layout.scale_sigma, (size, 1))
        deviates = deviate_draws(prior.degrees, (size, n_states + 1), rng)
        log_median = rising_medians(deviates[:, 1:], scaled_steps(prior.median_table(n_states), log_scale, np))
        _, beta_centres = prior.centres(n_states)
        log_beta = beta_centres.mean() + log_scale + prior.beta_sigma * deviates[:, :1]
        return dict.fromkeys(self.fragilities, (log_median, np.broadcast_to(log_beta, log_median.shape)))

    def _group_effects(self, level: str | None) -> pd.DataFrame:
        name = next(iter(self._require_shares()))
        groups = pd.Index(self.layout.groups.names, name=choice(level or name, [name], "The level"))
        return pd.DataFrame([describe_draws(draws, 0.9) for draws in self._latent("capacity_term").T], groups)

    def _other_priors(self) -> Mapping[str, Any]:
        return neighbours(self.prior)

    def _latent(self, name: str) -> Floats:
        return flattened(self.draws.children["latent"].to_dataset(), name)

    @property
    def _field(self) -> KnownField:
        layout = self.layout
        between = self._latent("between")[:, 0].astype(float)
        within = self._latent("within")
        return KnownField(self.survey.shaking, layout.seen.buildings, layout.cells.occupied, within, between)

    def _weight(self) -> Floats:
        if self.survey.level is None:
            raise InputError("This fit shares no capacity between buildings. Fit with level= (--level).")
        return self.flat("weight")[:, 0]

    @property
    def dependence(self) -> Dependence:
        """The level's weight for a portfolio, joint with the curves; without a level, independence."""
        if self.survey.level is None:
            return Dependence({"component": 1})
        return Dependence({self.survey.level: self._weight(), "component": 1 - self._weight()}, origin=self.origin)

    @property
    def capacity_share(self) -> Floats:
        """Draws of the share that capacity, rather than shaking, has in the covariance of neighbours in one group.

        It is w beta^2 / (w beta^2 + phi^2), with means over the buildings. The between-event term is left out, since
        distant buildings share it too.
        """
        count = self.layout.seen.count
        mix = np.bincount(self.layout.classes.of_building, count) / count.sum()
        capacity = self._weight() * (self.flat("beta") @ mix) ** 2
        return capacity / (capacity + np.average(self.layout.seen.buildings.phi**2, weights=count))

    def shaking(self) -> pd.DataFrame:
        """The shaking at each inspected building, by its row; `ground_motions` gives draws at any points.

        `residual` and `dispersion` are the posterior mean and standard deviation of ln(intensity / median), and
        `intensity` is median x exp(residual).
        """
        field = self._field
        sites = self.layout.seen.buildings
        cell = self.layout.cells.of_building
        mean = field.within.mean(axis=0, dtype=float)
        between = field.between - field.between.mean()
        within_variance = field.within.var(axis=0)
        covariance = between.astype(np.float32) @ field.within / len(between)
        residual = sites.tau * field.between.mean() + sites.phi * mean[cell]
        variance = (
            sites.tau**2 * between.var()
            + 2 * sites.tau * sites.phi * covariance[cell]
            + sites.phi**2 * within_variance[cell]
        )
        columns = dict(zip(sites.axes, sites.position.T, strict=True)) | {
            "median": sites.median,
            "intensity": sites.median * np.exp(residual),
            "residual": residual,
            "dispersion": np.sqrt(np.maximum(variance, 0) + self.layout.noise),
        }
        return pd.DataFrame(columns, pd.Index(sites.row, name="row"))

    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Each parameter's mean and central interval. `event term` is tau times the between-event term."""
        rows = {}
        for name, curve in self.fragilities.items():
            of_class = [name] if self.survey.by is not None else []
            for k, median in enumerate(curve.median.T, 1):
                rows[f"median[{', '.join([*of_class, str(k)])}]"] = median
            rows[f"beta[{name}]" if of_class else "beta"] = curve.beta[:, 0]
        if (tau := self.layout.seen.buildings.tau.mean()) > 0:
            rows["event term"] = tau * self._field.between
        if self.survey.level is not None:
            rows |= {f"weight[{self.survey.level}]": self._weight(), "capacity share": self.capacity_share}
        return pd.DataFrame.from_dict({name: describe_draws(v, interval) for name, v in rows.items()}, orient="index")

    def notes(self) -> list[str]:
        """What a reader needs beside the summary: the field, the prior, the sampler, and what neighbours share."""
        layout = self.layout
        cells = f"cells of {layout.cell:.3g} km" if layout.cell else "distinct points"
        lines = [
            f"Prior: {self.prior_text()}",
            self.sampling_note(),
            *self._state_note(),
            f"Field: range {self.survey.shaking.range:g} km, {len(layout.cells.occupied):,} {cells}. "
            "The intervals take tau, phi and the range as known.",
        ]
        if self.survey.level is not None:
            low, middle, high = np.quantile(self.capacity_share, [0.05, 0.5, 0.95])
            lines.append(
                f"Of what neighbours in one {self.survey.level!r} have in common, {middle:.0%} ({low:.0%} to "
                f"{high:.0%}) is capacity, and the rest is shaking."
            )
        return lines

    def heading(self) -> str:
        """What was fitted, in a line."""
        axis = axis_text(self.prior.measure, self.prior.unit)
        return f"Curves and shaking, lognormal{', ' if axis else ''}{axis}. {self.survey.describe()}"
