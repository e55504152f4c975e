"""The result of a fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import Fragility, draws_origin
from bayesfrag.classical.point import PointFit, matching_point_fit, why_it_departs
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError
from bayesfrag.evidence.covariates import Covariates, Values
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior, neighbours
from bayesfrag.inference.checks.states import surveyed_entries
from bayesfrag.inference.checks.widening import widening_weights
from bayesfrag.inference.engines import mle
from bayesfrag.inference.engines.mle import LikelihoodEstimate
from bayesfrag.inference.models.covariates import moved
from bayesfrag.inference.models.pooled import new_groups
from bayesfrag.inference.models.terms import Terms, condensed, entry_terms, group_rows, merged, terms_of
from bayesfrag.inference.pointwise import Pointwise, beta_of_each_curve, pointwise_of
from bayesfrag.inference.prior_draws import prior_draws
from bayesfrag.inference.problem import Problem
from bayesfrag.inference.result import WHOLE, CurveTests, Fit
from bayesfrag.inference.sampled import describe_draws, flattened
from bayesfrag.inference.untested import as_stated, has_stated_medians, unreached_states
from bayesfrag.validation import Floats, Ints

_MOST_NOTES = 10
_CONDENSE_FROM = 1000  # terms, in the search for the maximum of the likelihood
_STEPS_PER_BETA = 20  # condensing rounds log demands to a step this many times smaller than the least beta drawn
_RHO_PER_STATE = (
    "Some of a specimen's states go together more closely than others, so each state has a rho of its own. Two states "
    "have the correlation sqrt(rho_i rho_j), and `rho` is the mean of those."
)


def curve_draws(posterior: xr.Dataset) -> tuple[Floats, Floats]:
    """The medians and the betas as arrays (draw, curve)."""
    median = flattened(posterior, "median")
    beta = flattened(posterior, "beta")
    return median, beta_of_each_curve(beta, median.shape[1])


def tests_of(problem: Problem, log_median: Floats, beta: Floats) -> Iterator[CurveTests]:
    """For each curve, its own data and its parameters, from draws (draw, curve) that hold for all its tests."""

    def parameters(curve: int, _: Observations) -> tuple[Floats, Floats]:
        return log_median[:, [curve]], beta[:, [curve]]

    for curve, (name, part) in enumerate(problem.marginals.items()):
        yield CurveTests(name, part, partial(parameters, curve))


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """Draws of `median` and `beta`, with all that went into them.

    `fit` makes one. The variables have a dimension `state` where there are several states, and `group` where groups
    were pooled. With covariates there is a `coefficient` for each, and the medians are those of one design, which
    `notes()` names.

    Attributes:
        draws: A DataTree for ArviZ. Medians are in the observations' unit.
        diagnostics: The sampler's checks.
        seed: The seed that repeats the fit.
        warnings: The text of each of `notices`.
        notices: Every warning of the fit and of the reading of its data.
        versions: The versions of the libraries that made it.
        origin: Marks its draws as joint, so that a simulation keeps them together.
        modelling_beta: A dispersion that the curves have beyond the data's own, if one was given.
        problem: The observations, the prior and the form of the model.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([0.25, 0.4, 0.5, 0.625, 1.0], unit="g")
        >>> posterior = bf.fit(tests, seed=1)
        >>> round(float(posterior.fragility.probability(0.5).mean()), 1)  # the data are symmetric about 0.5 g
        0.5
    """

    problem: Problem

    @property
    def observations(self) -> Observations:
        """The data."""
        return self.problem.observations

    @property
    def prior(self) -> Prior:
        """The prior, in the data's unit."""
        return self.problem.prior

    @property
    def family(self) -> str:
        """The family of the capacity."""
        return self.problem.family

    @property
    def covariates(self) -> Covariates | None:
        """What the medians depend on, if anything."""
        return self.problem.covariates

    @property
    def grouping(self) -> str | None:
        """The label whose groups were pooled, if any."""
        return self.problem.pool

    def prior_text(self) -> str:
        """The prior, in words."""
        tails = ", with heavier tails for the typical beta" if self.problem.typical_beta_degrees else ""
        return self.prior.describe() + tails

    def _pointwise(self, by_entry: bool = False) -> Pointwise:
        return pointwise_of(self.problem)

    def _sizes(self) -> dict[str, int]:
        return {name: part.n for name, part in (self.problem.groups or {WHOLE: self.observations}).items()}

    def _shown_data(self) -> dict[str, Observations]:
        return self.adjusted.groups or {WHOLE: self.adjusted.observations}

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, tuple[Floats, Floats]]:
        medians, betas = (np.hsplit(logs, len(self.fragilities)) for logs in prior_draws(self.problem, size, rng))
        return dict(zip(self.fragilities, zip(medians, betas, strict=True), strict=True))

    def _for_export(self) -> Fit | Fragility:
        is_unreached = unreached_states(self.observations)
        is_update_of_one_curve = self.prior._is_of_a_curve and self.problem.n_curves == 1 and not self.covariates
        if is_unreached.any() and (is_update_of_one_curve or has_stated_medians(self.problem)):
            return as_stated(self.fragility, self.prior, is_unreached)
        return self

    def _typical(self) -> Fragility:
        if not self.problem.groups:
            return self.fragility
        return self._fragility(self.flat("typical_median"), self.flat("typical_beta"))

    def _tests(self, draws: Ints) -> Iterator[CurveTests]:
        problem = self.problem
        median, beta = curve_draws(moved(self.dataset, problem.covariates, back=True))
        if problem.covariates:
            typical = replace(problem, covariates=replace(problem.covariates, at={}))
            problem = typical.adjusted(self.flat("coefficient"))
        return tests_of(problem, np.log(median[draws]), beta[draws])

    def _other_priors(self) -> Mapping[str, Any]:
        return neighbours(self.prior)

    def _with_covariates(self, covariates: Covariates) -> Self:
        return replace(self, problem=replace(self.problem, covariates=covariates))

    def _fragility(self, median: Floats, beta: Floats) -> Fragility:
        origin = self.origin or draws_origin(*curve_draws(self.dataset))
        of_prior = ("shares", "measure", "unit", "offset", "directional")
        form: dict[str, Any] = {name: getattr(self.prior, name) for name in of_prior}
        form["state_names"] = self.observations.state_names
        return Fragility(
            median, self._total_beta(beta), family=self.family, origin=origin, widening=self._widening, **form
        )

    @cached_property
    def _widening(self) -> Floats:
        return widening_weights(self.problem, moved(self.dataset, self.problem.covariates, back=True))

    @property
    def fragility(self) -> Fragility:
        """The curves, a draw for each of the posterior's."""
        if self.problem.groups:
            raise InputError(
                "A pooled fit has a curve per group. Take posterior.fragilities[name], or new_group().",
                code="several-curves",
            )
        return super().fragility

    @cached_property
    def fragilities(self) -> Mapping[str, Fragility]:
        """The curves of each pooled group, or one entry. Their draws are joint, and stay so in a simulation."""
        names = list(self.problem.groups) or [WHOLE]
        medians, betas = (np.hsplit(values, len(names)) for values in curve_draws(self.dataset))
        return {name: self._fragility(median, beta) for name, median, beta in zip(names, medians, betas, strict=True)}

    @cached_property
    def adjusted(self) -> Problem:
        """The problem with its data scaled to the design of the reported curves, to be held against those."""
        return self.problem.adjusted(self.flat("coefficient")) if self.problem.covariates else self.problem

    def at(self, design: Values, *, group: str | None = None) -> Fragility:
        """The curves of a design: a value for each covariate, in its column's unit. A pooled fit needs a `group`.

        A value outside the range of the data draws a warning. Curves of one fit keep their draws together in a
        simulation.

        Args:
            design: A value for each covariate, in its column's unit.
            group: The group, which a pooled fit needs.

        Examples:
            >>> import bayesfrag as bf
            >>> walls = {"capacity": [1.0, 1.3, 0.9, 2.1, 1.8, 2.6], "height": [2, 2, 2, 3, 3, 3]}
            >>> fit = bf.fit(bf.read_observations(walls), covariates=["height"], seed=1)
            >>> round(fit.at({"height": 3}).summary()["median"].item())
            2
        """
        if group is None and self.problem.groups:
            raise InputError("A pooled fit has a curve per group. Give group=, or call new_group(at=...).")
        return super().at(design, group=group)

    def new_group(self, *, seed: int | None = None, at: Values | None = None) -> Fragility:
        """The curve of an untested group from the same population as the pooled ones, `at` a design if one is given.

        Args:
            seed: Repeats a run.
            at: A value for each covariate, in its column's unit.
        """
        if not self.problem.groups:
            raise InputError("This fit has no pooled groups. Fit with pool= to predict an untested one.")
        gap_spread = "gap_spread" if "gap_spread" in self.dataset else "beta_spread"  # one state has no gaps to scale
        spreads = np.array([self.flat(name)[:, 0] for name in ("median_spread", "beta_spread", gap_spread)])
        typical_log_median = np.log(self.flat("typical_median"))
        typical_log_beta = np.log(self.flat("typical_beta")[:, 0])
        log_median, log_beta = new_groups(typical_log_median, typical_log_beta, spreads, 1, np.random.default_rng(seed))
        curve = self._fragility(np.exp(log_median[:, 0]), np.exp(log_beta))
        return curve if at is None else curve.replace(median=curve.median * self._factor(at))

    def _maximum(
        self, terms: Terms, observations: Observations, log_median: Floats, log_beta: Floats
    ) -> list[LikelihoodEstimate]:
        """The maximum of the likelihood of these terms. The search starts from posterior draws (draw, curve)."""
        terms += entry_terms(observations, terms)
        design = None
        effects = None
        if covariates := self.problem.covariates:
            matrix = (covariates.matrix(observations) - covariates.point()) * covariates.scales
            design = group_rows(*matrix.T)[0]
            effects = (matrix, self.flat("coefficient"))
        if len(terms) >= _CONDENSE_FROM:
            step = float(np.exp(log_beta.min())) / _STEPS_PER_BETA
            terms = condensed(terms, step, lognormal=self.family == "lognormal", design=design)
        return mle.maximise(merged(terms, design), self.family, log_median, log_beta, effects)

    def _joint_mle(self, log_median: Floats, log_beta: Floats, reasons: list[str]) -> tuple[LikelihoodEstimate, ...]:
        """The states of a survey share their observations, so they have one maximum together."""
        problem = self.problem
        seen = np.isin(np.arange(1, problem.n_curves + 1), self.observations.state[~self.observations.is_survivor])
        if not seen.all() or not self.observations.is_survivor.any():
            return (mle.LikelihoodEstimate(reason="a damage state was never found"),) * problem.n_curves
        free_log_beta = log_beta if problem.beta_per_state else log_beta[:, :1]
        joint = self._maximum(problem.terms, self.observations, log_median, free_log_beta)
        return tuple(
            mle.LikelihoodEstimate(reason=reason) if problem.beta_per_state and reason == mle.SEPARATED else estimate
            for estimate, reason in zip(joint, reasons, strict=True)
        )

    @cached_property
    def mle(self) -> tuple[mle.LikelihoodEstimate, ...]:
        """The maximum-likelihood fit of each curve: joint for a survey's states, otherwise each curve alone."""
        log_median, log_beta = map(np.log, curve_draws(self.dataset))
        problem = self.problem
        terms = [terms_of(part) for part in self.problem.marginals.values()]
        if problem.covariates and problem.groups:
            return (mle.LikelihoodEstimate(reason=mle.WITH_POOLING),) * problem.n_curves
        reasons = [mle.obstacle(part) if len(part) else "nothing was observed" for part in terms]

        if problem.n_curves > 1 and not problem.groups and surveyed_entries(self.observations).all():
            return self._joint_mle(log_median, log_beta, reasons)
        estimates = []
        for i, (part, reason) in enumerate(zip(problem.marginals.values(), reasons, strict=True)):
            if reason:
                estimates.append(mle.LikelihoodEstimate(reason=reason))
            else:
                estimates += self._maximum(terms[i], part, log_median[:, [i]], log_beta[:, [i]])
        return tuple(estimates)

    @cached_property
    def _point_fits(self) -> list[PointFit | None]:
        """Each curve by the FEMA P-58 method that suits its data, if any does."""
        applies = self.family == "lognormal" and not self.problem.covariates
        return [matching_point_fit(part) if applies else None for part in self.problem.marginals.values()]

    def _point_notes(self) -> list[str]:
        """Why a point method's median lies where the posterior has next to no draws."""
        notes = []
        median, _ = curve_draws(self.dataset)
        medians = median.T
        for (name, part), point, draws in zip(self.problem.marginals.items(), self._point_fits, medians, strict=True):
            low, high = np.quantile(draws, [0.005, 0.995])
            if point and not low <= point.median <= high and (reason := why_it_departs(point, part)):
                whose = f" for {name}" if len(medians) > 1 else ""
                notes.append(f"Do not use method {point.method}'s median of {point.median:.3g}{whose}. {reason}")
        return notes[:_MOST_NOTES]

    def _with_other_rows(self, rows: dict[str, dict[str, Any]], interval: float) -> pd.DataFrame:
        """The summary of the curves, followed by any total betas, coefficients and other parameters."""
        rows = self._with_total_betas(rows, interval)
        rows |= {f"coefficient[{name}]": describe_draws(x, interval) for name, x in self.coefficients.items()}
        rows |= {name: describe_draws(draws, interval) for name, draws in self._other_parameters().items()}
        return pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows))

    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Each parameter's mean and interval, beside maximum likelihood and the matching FEMA P-58 method.

        The point method's beta is beta_d: a posterior needs no allowance for a small sample.

        Args:
            interval: The probability of the central interval.
        """
        problem = self.problem
        median, beta = curve_draws(self.dataset)
        names = list(problem.marginals) if problem.groups else [str(k + 1) for k in range(problem.n_curves)]
        rows: dict[str, dict[str, Any]] = {}
        for parameter, values in (("median", median), ("beta", beta)):
            n_distinct = self.flat(parameter).shape[1]
            is_common = n_distinct < len(names)  # the states share one value, which then has one row
            for i, (name, estimate, point) in enumerate(zip(names, self.mle, self._point_fits, strict=True)):
                row: dict[str, Any] = describe_draws(values[:, i], interval)
                if not is_common or (self.observations.surveyed.all() and not problem.groups):
                    row["max. likelihood"] = getattr(estimate, parameter)
                if point and not is_common:
                    row |= {"P-58": point.median if parameter == "median" else point.beta_d, "method": point.method}
                label = list(problem.groups)[i * n_distinct // len(names)] if is_common and problem.groups else name
                rows[parameter if n_distinct == 1 else f"{parameter}[{label}]"] = row
        return self._with_other_rows(rows, interval)

    def _other_parameters(self) -> dict[str, Floats]:
        """The draws of what is neither a curve nor a coefficient, by its name in the summary."""
        parameters: dict[str, Floats] = {}
        for name in map(str, self.dataset.data_vars):
            if name not in ("median", "beta", "coefficient"):
                columns = self.flat(name).T
                parameters |= {name if len(columns) == 1 else f"{name}[{k}]": x for k, x in enumerate(columns, 1)}
        return parameters

    def notes(self) -> list[str]:
        """What a reader needs beside the summary: the prior, the sampler, any missing point estimate."""
        reasons = dict.fromkeys(estimate.reason for estimate in self.mle if estimate.reason)
        return [
            f"Prior: {self.prior_text()}",
            self.sampling_note(),
            *self._state_note(),
            *([self.problem.covariates.describe()] if self.problem.covariates else []),
            *self._own_betas(),
            *self._modelling_note(),
            *self._point_notes(),
            *([_RHO_PER_STATE] if self.problem.rho_per_state else []),
            *(f"No maximum-likelihood fit: {reason}." for reason in reasons),
        ]

    def _own_betas(self) -> list[str]:
        """In analyses, the scatter usually grows with the threshold, which one beta for all would hide."""
        betas = np.array([estimate.beta for estimate in self.mle])
        is_analysis = any(plan.thresholds for plan in self.observations.plans)
        if not is_analysis or self.dataset["beta"].ndim > 2 or not betas.max() > 1.2 * betas.min():
            return []
        return [
            f"Each threshold alone has beta {', '.join(f'{beta:.3g}' for beta in betas)}. One beta for all keeps the "
            "curves from crossing; --beta-per-state (beta_per_state=True) gives each its own."
        ]

    def heading(self) -> str:
        """What was fitted, in a line."""
        axis = axis_text(self.prior.measure, self.prior.unit)
        return f"Posterior, {self.family}{', ' if axis else ''}{axis}. {self.observations.describe()}"
