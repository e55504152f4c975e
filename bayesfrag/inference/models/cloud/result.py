"""The result of a cloud analysis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.display import axis_text
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.evidence.covariates import Covariates
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.engines.mle import LikelihoodEstimate
from bayesfrag.inference.models.cloud.cloud_checks import Regression
from bayesfrag.inference.models.cloud.model import Cloud
from bayesfrag.inference.models.cloud.pointwise import OfRuns
from bayesfrag.inference.result import WHOLE, CurveTests, Fit, curve_name
from bayesfrag.inference.sampled import describe_draws
from bayesfrag.validation import Floats, Ints

_NOT_RISING = "the response does not rise with the intensity"
_LEAST_SLOPE = 0.01  # for a maximum-likelihood curve
_Z_95 = 1.645  # the 95th percentile of a standard normal


@dataclass(frozen=True, eq=False, repr=False)
class CloudFit(Fit):
    """Draws of the line ln R = `intercept` + `slope` ln x + `sigma` epsilon, and of each threshold's curve.

    `fit_cloud` makes one. `median` is in the unit of the intensity. With covariates, it and the intercept are those of
    one design, which `notes()` names. It serves wherever a Fragility does.

    Attributes:
        draws: A DataTree for ArviZ.
        diagnostics: The sampler's checks.
        seed: The seed that repeats the fit.
        warnings: The text of each of `notices`.
        notices: Every warning of the fit and of the reading of its data.
        versions: The versions of the libraries that made it.
        origin: Marks its draws as joint, so that a simulation keeps them together.
        modelling_beta: A dispersion that the curves have beyond the data's own, if one was given.
        cloud: The runs and the model that were fitted.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> sa = np.geomspace(0.1, 2, 60)
        >>> made_up = {"sa [g]": sa, "drift": 0.02 * sa * np.exp(0.3 * np.sin(np.arange(60) * 2.4))}
        >>> fit = bf.fit_cloud(bf.read_analyses(made_up, response="drift", threshold=[0.005, 0.01]), seed=1)
        >>> fit.fragility.summary()["median"].round(2).tolist()
        [0.25, 0.5]
    """

    cloud: Cloud

    @property
    def observations(self) -> Analyses:
        """The runs."""
        return self.cloud.analyses

    @property
    def covariates(self) -> Covariates | None:
        """What the medians depend on, if anything."""
        return self.cloud.covariates

    @cached_property
    def fragilities(self) -> Mapping[str, Fragility]:
        """One entry, with a curve for each threshold and a draw for each of the posterior's."""
        runs = self.observations
        median = self.flat("median")
        beta = self._total_beta(self.flat("beta"))
        return {WHOLE: Fragility(median, beta, measure=runs.measure, unit=runs.unit, origin=self.origin)}

    def prior_text(self) -> str:
        """The prior, in words."""
        centres = np.array([self.cloud.prior_level, *self.cloud.prior_centres])[:, None]
        ends = np.exp(centres + np.outer(self.cloud.prior_sigmas, [-_Z_95, _Z_95]))
        level, slope, sigma = (f"{low:.3g} to {high:.3g}" for low, high in ends)
        return f"response at the middle intensity {level}, slope {slope}, sigma {sigma}, each with 90% probability"

    _likelihood_kind = "response"

    def _pointwise(self, by_entry: bool = False) -> Any:
        return OfRuns(self.cloud, self.weights())

    def _sizes(self) -> dict[str, int]:
        return {WHOLE: len(self.observations)}

    def _tests(self, draws: Ints) -> Iterator[CurveTests]:
        """Whether each run passed a threshold. A censored run passes all those up to where it was censored."""
        cloud = self.cloud
        runs = self.observations
        weights = self.weights()[draws]
        slope = self.flat("slope")[draws]
        sigma = self.flat("sigma")[draws]

        def parameters(log_threshold: float, part: Observations) -> tuple[Floats, Floats]:
            shortfall = log_threshold - weights @ cloud.regressors[part.row].T
            return np.log(runs.intensity[part.row]) + shortfall / slope, sigma / slope

        for state, threshold in enumerate(runs.thresholds, 1):
            log_threshold = np.log(min(threshold, cloud.limit))
            passed = runs.censored | (cloud.y >= log_threshold)
            tests = Observations.bounding(runs.intensity, passed, rows=np.arange(len(runs)))
            yield CurveTests(curve_name(self, WHOLE, state), tests, partial(parameters, log_threshold))

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, tuple[Floats, Floats]]:
        cloud = self.cloud
        level, *logs = rng.normal([cloud.prior_level, *cloud.prior_centres], cloud.prior_sigmas, (size, 3)).T
        with np.errstate(over="ignore", divide="ignore"):  # a line that hardly rises puts a median out of range
            median, beta = cloud.curves(level, *np.exp(logs))
            return {WHOLE: (np.log(median), np.log(beta))}

    def _other_priors(self) -> dict[str, Cloud]:
        cloud = self.cloud
        changed = {"twice as wide": replace(cloud, prior_sigmas=tuple(2 * sigma for sigma in cloud.prior_sigmas))}
        for name, step in zip(("response", "slope", "sigma"), np.diag(cloud.prior_sigmas), strict=True):
            for word, sign in (("lower", -1), ("higher", 1)):
                level, *others = (np.array([cloud.prior_level, *cloud.prior_centres]) + sign * step).tolist()
                changed[f"{name} one sd {word}"] = replace(cloud, prior_level=level, prior_centres=tuple(others))
        return changed

    def _with_covariates(self, covariates: Covariates) -> Self:
        return replace(self, cloud=replace(self.cloud, covariates=covariates))

    def weights(self) -> Floats:
        """The weights of the cloud's regressors, as (draw, regressor)."""
        slope = self.flat("slope")
        covariates = self.cloud.covariates
        level = self.flat("intercept") + slope * self.cloud.centre
        if covariates is None:
            return np.hstack([level, slope])
        effects = self.flat("coefficient") * covariates.scales
        return np.hstack([level + slope * (effects @ covariates.point())[:, None], slope, -slope * effects])

    @cached_property
    def _best_line(self) -> tuple[float, float, float]:
        """The maximum-likelihood level at the reported design, slope and sigma."""
        best = Regression.of(self.cloud)
        covariates = self.cloud.covariates
        level = best.weights[0] + (0.0 if covariates is None else best.weights[2:] @ covariates.point())
        return float(level), float(best.slope), float(np.exp(best.log_sigma))

    @cached_property
    def mle(self) -> tuple[LikelihoodEstimate, ...]:
        """The maximum-likelihood curve of each threshold."""
        _, slope, _ = self._best_line
        if slope < _LEAST_SLOPE:
            return (LikelihoodEstimate(reason=_NOT_RISING),) * len(self.observations.thresholds)
        medians, betas = self.cloud.curves(*np.array(self._best_line)[:, None])
        return tuple(map(LikelihoodEstimate, medians[0].tolist(), betas[0].tolist()))

    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Each parameter's mean and interval, beside maximum likelihood. Curves are named by their thresholds."""
        level, slope, sigma = self._best_line
        rows = {
            f"{name}[{threshold:g}]": (self.flat(name)[:, i], getattr(self.mle[i], name))
            for name in ("median", "beta")
            for i, threshold in enumerate(self.observations.thresholds)
        }
        line = {"intercept": level - slope * self.cloud.centre, "slope": slope, "sigma": sigma}
        rows |= {name: (self.flat(name), best) for name, best in line.items()}
        rows |= {f"coefficient[{name}]": (draws, np.nan) for name, draws in self.coefficients.items()}
        table = {name: describe_draws(x, interval) | {"max. likelihood": best} for name, (x, best) in rows.items()}
        return pd.DataFrame.from_dict(self._with_total_betas(table, interval), orient="index")

    def notes(self) -> list[str]:
        """What a reader needs beside the summary: the prior, the sampler, the model."""
        cloud = self.cloud
        runs = self.observations
        censoring = f", censored at {cloud.limit:.4g}" if np.isfinite(cloud.limit) else ""
        spreads = ", ".join(f"{x:g}" for x in cloud.threshold_beta)
        return [
            f"Prior: {self.prior_text()}",
            self.sampling_note(),
            f"Model: ln({runs.response_name}) = intercept + slope ln(intensity) + sigma epsilon{censoring}."
            + (f" Beta includes the thresholds' dispersions, {spreads}." if any(cloud.threshold_beta) else ""),
            *self._modelling_note(),
            *([cloud.covariates.describe()] if cloud.covariates else []),
            *([f"No maximum-likelihood curve: {self.mle[0].reason}."] if self.mle[0].reason else []),
        ]

    def heading(self) -> str:
        """What was fitted, in a line."""
        axis = axis_text(self.observations.measure, self.observations.unit)
        return f"Cloud analysis{', ' if axis else ''}{axis}. {self.observations.describe()}"
