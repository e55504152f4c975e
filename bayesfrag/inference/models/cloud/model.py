"""The model of a cloud: ln R = a + b ln x + sigma epsilon, with b > 0, censored at the limit.

For a threshold t of dispersion s, the median is exp((ln t - a) / b) and beta is sqrt(sigma^2 + s^2) / b. A covariate
moves ln(median) by its effect, and so ln R by -b times that.

The parameter `level` is ln R at the mean of ln x, which unlike a is nearly independent of b.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.errors import InputError
from bayesfrag.evidence.analyses import KINDS, Analyses
from bayesfrag.evidence.covariates import Covariates, Values, covariates_of
from bayesfrag.inference.engines.importance import Target, Variables
from bayesfrag.inference.models.covariates import with_effects
from bayesfrag.inference.models.effects.covariates import effect_variables
from bayesfrag.inference.models.recipe import Data, Recipe
from bayesfrag.validation import Floats, instance, non_negative

# The normal priors. That of `level` is centred on the data's mean.
PRIOR_CENTRES = (0.0, float(np.log(0.3)))  # of ln b and ln sigma
PRIOR_SIGMAS = (1.5, 0.5, 1.0)  # of `level`, ln b and ln sigma
_LEAST_RUNS = 3
_RUNS_AT_ONCE = 1000
_NO_CEILING = 30.0  # above the largest log response; infinity would spoil the gradient


@dataclass(frozen=True, eq=False)
class Cloud:
    """A checked statement of what to fit. `prior_level` is the centre of the prior of `level`.

    The other centres, and the widths, are fields only so that `prior_sensitivity` can try others.
    """

    analyses: Analyses
    threshold_beta: tuple[float, ...]
    prior_level: float
    covariates: Covariates | None = None
    prior_centres: tuple[float, ...] = PRIOR_CENTRES
    prior_sigmas: tuple[float, ...] = PRIOR_SIGMAS

    @classmethod
    def from_arguments(
        cls,
        analyses: Analyses,
        threshold_beta: float | Sequence[float] = 0.0,
        covariates: str | Sequence[str] | None = None,
        at: Values | None = None,
    ) -> "Cloud":
        """Check the arguments of a fit, and centre the prior on the data."""
        instance(analyses, Analyses, "A cloud", "Read its table with read_analyses(...).")
        runs, stated = covariates_of(analyses, covariates, at)
        _check_runs(runs)
        spread = np.ravel(non_negative(threshold_beta, "threshold_beta"))
        if len(spread) not in (1, len(runs.thresholds)):
            raise InputError(
                f"There are {len(spread)} dispersions for {len(runs.thresholds)} threshold(s). Give one, or one each."
            )
        spreads = tuple(np.broadcast_to(spread, len(runs.thresholds)).tolist())
        mean_log_response = float(cls(runs, spreads, prior_level=0.0).y.mean())
        return cls(runs, spreads, mean_log_response, stated)

    @property
    def form(self) -> dict[str, Any]:
        """The arguments of `fit_cloud` that state this model."""
        return {"threshold_beta": self.threshold_beta} | ({} if self.covariates is None else self.covariates.form)

    @cached_property
    def limit(self) -> float:
        """What a collapse is known to exceed: the stated limit, or else the largest response of a run that stood."""
        runs = self.analyses
        return runs.limit or (float(runs.response[~runs.collapsed].max()) if runs.collapsed.any() else np.inf)

    @cached_property
    def centre(self) -> float:
        """The mean of ln x."""
        return float(np.log(self.analyses.intensity).mean())

    @cached_property
    def x(self) -> Floats:
        """Each run's ln x, less the mean."""
        return np.log(self.analyses.intensity) - self.centre

    @cached_property
    def y(self) -> Floats:
        """Each run's ln R or, if it is censored, what that is known to exceed."""
        return np.log(np.minimum(self.analyses.response, self.limit))

    @cached_property
    def ceiling(self) -> Floats:
        """The ln R at which each run was censored, or would have been."""
        above = np.maximum(min(np.log(self.limit), self.y.max() + _NO_CEILING), self.y + 1e-9)
        return np.where(self.analyses.censored, self.y, above)

    @cached_property
    def matrix(self) -> Floats:
        """Each run's covariates, as (run, coefficient) on the inner scale."""
        return np.zeros((len(self.x), 0)) if self.covariates is None else self.covariates.matrix(self.analyses)

    @cached_property
    def regressors(self) -> Floats:
        """The columns in which ln R is linear: 1, ln x and the covariates."""
        return np.column_stack([np.ones(len(self.x)), self.x, self.matrix])

    def curves(self, level: Floats, slope: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        """The medians at the typical design, and the betas, as (point, threshold)."""
        log_median = self.centre + (np.log(self.analyses.thresholds) - level[:, None]) / slope[:, None]
        return np.exp(log_median), np.hypot(sigma[:, None], self.threshold_beta) / slope[:, None]

    def pointwise(self, weights: Floats, sigma: Floats, runs: slice) -> Floats:
        """Some runs' log likelihoods, as (point, run), from the weights (point, regressor) of the regressors."""
        z = (self.y[runs] - weights @ self.regressors[runs].T) / sigma[:, None]
        exact = -(z**2) / 2 - np.log(sigma[:, None]) - LOG_ROOT_2PI
        return np.where(self.analyses.censored[runs], special.log_ndtr(-z), exact)

    def target(self) -> Target:
        """The posterior of `level`, ln b, ln sigma and any effects."""
        censored = self.analyses.censored
        table = np.column_stack([self.regressors, self.y])
        # The uncensored runs enter only by a sum of squares, which the triangular factor of their table gives.
        root = np.asarray(np.linalg.qr(table[~censored], mode="r"))
        bounded = table[censored]
        centres = np.array([self.prior_level, *self.prior_centres])
        count = np.count_nonzero(~censored)
        spread = max(abs(root[-1, -1]) / np.sqrt(count), 1e-3)

        def given(effects: Floats) -> Target:
            def log_density(points: Floats) -> Floats:
                slope = np.exp(points[:, 1:2])
                sigma = np.exp(points[:, 2:3])
                # A run's row of the table times this is its predicted less its observed ln R, in sigmas.
                scaled = np.hstack([points[:, :1], slope, -slope * effects, -np.ones_like(slope)]) / sigma
                total = -(((points - centres) / self.prior_sigmas) ** 2).sum(axis=1) / 2 - count * points[:, 2]
                for start in range(0, len(bounded), _RUNS_AT_ONCE):
                    total += special.log_ndtr(scaled @ bounded[start : start + _RUNS_AT_ONCE].T).sum(axis=1)
                return total - ((scaled @ root.T) ** 2).sum(axis=1) / 2

            start = np.array([self.y.mean(), 0.0, np.log(spread)])
            return Target(log_density, start, self._variables, self._states)

        return given(np.zeros((1, 0))) if self.covariates is None else with_effects(given, self.covariates)

    def _variables(self, points: Floats) -> Variables:
        level = points[:, 0]
        slope = np.exp(points[:, 1])
        sigma = np.exp(points[:, 2])
        median, beta = self.curves(level, slope, sigma)
        line = {"intercept": ((), level - slope * self.centre), "slope": ((), slope), "sigma": ((), sigma)}
        return {"median": (("state",), median), "beta": (("state",), beta), **line}

    @property
    def _states(self) -> dict[str, list[Any]]:
        return {"state": list(range(1, len(self.threshold_beta) + 1))}

    def recipe(self) -> Recipe:
        """The PyMC model. Its observed variable is `log_response`, which is the limit itself for a censored run."""
        data = {
            "x": self.x,
            "y": self.y,
            "ceiling": self.ceiling,
            "centre": self.centre,
            "prior_level": self.prior_level,
            "prior_centres": np.array(self.prior_centres),
            "prior_sigmas": np.array(self.prior_sigmas),
            "log_threshold": np.log(self.analyses.thresholds),
            "threshold_beta": np.array(self.threshold_beta),
        }
        outputs = {"median": ("state",), "beta": ("state",), "intercept": (), "slope": (), "sigma": ()}
        if self.covariates is None:
            return Recipe(_build, {}, data, outputs, self._states)
        data |= {"matrix": self.matrix, "scales": self.covariates.scales}
        coords = self._states | {"covariate": self.covariates.names}
        return Recipe(_build, {}, data, outputs | {"coefficient": ("covariate",)}, coords)


def _build(data: Data) -> None:
    import pymc as pm

    level = pm.Normal("level", data["prior_level"], data["prior_sigmas"][0])
    slope = pm.LogNormal("slope", data["prior_centres"][0], data["prior_sigmas"][1])
    sigma = pm.LogNormal("sigma", data["prior_centres"][1], data["prior_sigmas"][2])
    x = data["x"] - data["matrix"] @ effect_variables(data["scales"]) if "matrix" in data else data["x"]
    pm.Deterministic("intercept", level - slope * data["centre"])
    pm.Deterministic("median", pm.math.exp(data["centre"] + (data["log_threshold"] - level) / slope), dims="state")
    pm.Deterministic("beta", pm.math.sqrt(sigma**2 + data["threshold_beta"] ** 2) / slope, dims="state")
    response = pm.Normal.dist(level + slope * x, sigma)
    pm.Censored("log_response", response, lower=None, upper=data["ceiling"], observed=data["y"])


def _check_runs(runs: Analyses) -> None:
    name = runs.sources[0]
    stood = ~runs.censored
    if runs.kind != "cloud":
        raise InputError(
            f"{name} was read as {KINDS[runs.kind]}. Give its observations() to fit or, to take every run as "
            "independent, read it with analysis='cloud'."
        )
    if np.isinf(runs.thresholds[-1]):
        raise InputError(
            "A cloud's line has no response at collapse. Give as the threshold the response at which the structure is "
            "deemed to collapse; or fit the collapses alone, with --analysis stripes."
        )
    if (still := runs.response == 0).any():
        raise InputError(
            f"{runs.place(int(still.argmax()))}: a response of 0 has no log. Correct it, or remove the run."
        )
    x = np.log(runs.intensity[stood])
    y = np.log(runs.response[stood])
    if len(x) < _LEAST_RUNS or np.ptp(x) == 0:
        raise InputError(
            f"{name} has {len(x)} run(s) with a response within the limit, at {len(set(x))} intensity(ies). A line and "
            f"its scatter need {_LEAST_RUNS} or more, at different intensities. Add runs, or check the limit's unit."
        )
    if np.std(y - np.polyval(np.polyfit(x, y, 1), x)) < 1e-7:
        raise InputError(
            f"In {name}, the responses lie exactly on a line, as those of an elastic oscillator do, so they say "
            "nothing of damage or of its dispersion. Add stronger records."
        )
