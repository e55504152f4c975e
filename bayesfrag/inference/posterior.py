"""The result of a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import Fragility, draws_origin
from bayesfrag.classical.point import matching_point_fit
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.checks.widening import widening_weights
from bayesfrag.inference.engines import mle
from bayesfrag.inference.models.terms import Terms, condensed, merged, terms_of
from bayesfrag.inference.problem import Problem
from bayesfrag.inference.sampled import Sampled, describe_draws, flattened
from bayesfrag.validation import Floats


def curve_draws(posterior: xr.Dataset) -> tuple[Floats, Floats]:
    """The medians and the betas as arrays (draw, curve)."""
    median, beta = flattened(posterior, "median"), flattened(posterior, "beta")
    return median, np.broadcast_to(beta, median.shape)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Sampled):
    """Draws of `median` and `beta`, with all that went into them.

    `draws` is a DataTree for ArviZ. The variables have a dimension `state` where there are several states,
    and `group` where groups were pooled. `warnings` keeps what the fit warned of.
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

    def _fragility(self, median: Floats, beta: Floats) -> Fragility:
        origin = self.origin or draws_origin(*curve_draws(self.dataset))
        form: dict[str, Any] = {name: getattr(self.prior, name) for name in ("shares", "measure", "unit")}
        return Fragility(median, beta, family=self.family, origin=origin, widening=self._widening, **form)

    @cached_property
    def _widening(self) -> Floats:
        return widening_weights(self.problem, self.dataset)

    @cached_property
    def fragility(self) -> Fragility:
        """The curves, a draw for each of the posterior's."""
        if self.problem.groups:
            raise InputError("A pooled fit has a curve per group. Take posterior.fragilities[name], or new_group().")
        return self._fragility(*curve_draws(self.dataset))

    @cached_property
    def fragilities(self) -> dict[str, Fragility]:
        """The curve of each pooled group. Their draws are joint, and stay so in a simulation."""
        if not self.problem.groups:
            raise InputError("This fit has no pooled groups. Take posterior.fragility.")
        median, beta = curve_draws(self.dataset)
        return {name: self._fragility(median[:, [i]], beta[:, [i]]) for i, name in enumerate(self.problem.groups)}

    def new_group(self, *, seed: int | None = None) -> Fragility:
        """The curve of an untested group from the same population as the pooled ones."""
        if not self.problem.groups:
            raise InputError("This fit has no pooled groups. Fit with pool= to predict an untested one.")
        rng, draws = np.random.default_rng(seed), self.dataset
        median, beta = (
            (draws[f"typical_{name}"].values * rng.lognormal(0, draws[f"{name}_spread"].values)).reshape(-1, 1)
            for name in ("median", "beta")
        )
        return self._fragility(median, beta)

    @cached_property
    def mle(self) -> tuple[mle.Estimate, ...]:
        """The maximum-likelihood fit of each curve: joint for a survey's states, otherwise each curve alone."""
        m, u = (np.log(values) for values in curve_draws(self.dataset))
        problem, terms = self.problem, [terms_of(part) for part in self.problem.marginals.values()]
        reasons = [mle.obstacle(part) if len(part) else "nothing was observed" for part in terms]

        def light(part: Terms) -> Terms:
            step = float(np.exp(u.min())) / 20
            return merged(part) if len(part) < 1000 else condensed(part, step, lognormal=self.family == "lognormal")

        if problem.n_curves > 1 and not problem.groups and self.observations.surveyed.all():
            seen = np.isin(np.arange(1, problem.n_curves + 1), self.observations.state[~self.observations.is_survivor])
            if not seen.all() or not self.observations.is_survivor.any():
                return (mle.Estimate(reason="a damage state was never found"),) * problem.n_curves
            betas = u if problem.beta_per_state else u[:, :1]
            return tuple(mle.maximise(light(problem.terms), self.family, m, betas))
        return tuple(
            mle.Estimate(reason=reason) if reason else mle.maximise(light(part), self.family, m[:, [i]], u[:, [i]])[0]
            for i, (part, reason) in enumerate(zip(terms, reasons, strict=True))
        )

    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Each parameter's mean and interval, beside maximum likelihood and the matching FEMA P-58 method.

        The point method's beta is beta_d: a posterior needs no allowance for a small sample.
        """
        problem, posterior = self.problem, self.dataset
        median, beta = curve_draws(posterior)
        names = list(problem.groups) or [str(k + 1) for k in range(problem.n_curves)]
        points = [
            matching_point_fit(part) if self.family == "lognormal" else None for part in self.problem.marginals.values()
        ]
        rows: dict[str, dict[str, Any]] = {}
        for parameter, values in (("median", median), ("beta", beta)):
            for i, (name, estimate, point) in enumerate(zip(names, self.mle, points, strict=True)):
                single = posterior[parameter].ndim == 2
                row: dict[str, Any] = describe_draws(values[:, i], interval)
                if not single or len(names) == 1 or self.observations.surveyed.all():
                    row["max. likelihood"] = getattr(estimate, parameter)
                if point and (not single or len(names) == 1):
                    row |= {"P-58": point.median if parameter == "median" else point.beta_d, "method": point.method}
                rows[parameter if single else f"{parameter}[{name}]"] = row
        for other in posterior.data_vars:
            if other not in ("median", "beta"):
                rows[str(other)] = describe_draws(posterior[other].values, interval)
        return pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows))

    def notes(self) -> list[str]:
        """What a reader needs beside the summary: the prior, the sampler, any missing point estimate."""
        reasons = dict.fromkeys(estimate.reason for estimate in self.mle if estimate.reason)
        return [
            f"Prior: {self.prior.describe()}",
            self.sampling_note(),
            *(f"No maximum-likelihood fit: {reason}." for reason in reasons),
        ]

    def heading(self) -> str:
        """What was fitted, in a line."""
        axis = axis_text(self.prior.measure, self.prior.unit)
        return f"Posterior, {self.family}{', ' * bool(axis)}{axis}. {self.observations.describe()}"
