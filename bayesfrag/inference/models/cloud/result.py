"""The result of a cloud analysis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.display import axis_text
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.evidence.covariates import Covariates, Values, required
from bayesfrag.inference.engines.mle import Estimate
from bayesfrag.inference.models.cloud.doubts import Regression
from bayesfrag.inference.models.cloud.model import PRIOR_CENTRES, PRIOR_SIGMAS, Cloud
from bayesfrag.inference.models.cloud.pointwise import OfRuns
from bayesfrag.inference.models.covariates import coefficient_draws
from bayesfrag.inference.sampled import Sampled, describe_draws
from bayesfrag.validation import Floats

_NOT_RISING = "the response does not rise with the intensity"


@dataclass(frozen=True, eq=False, repr=False)
class CloudFit(Sampled):
    """Draws of the line ln R = `intercept` + `slope` ln x + `sigma` epsilon, and of each threshold's curve.

    `fit_cloud` makes one. `median` is in the unit of the intensity. With covariates, it and the intercept are those of
    one design, which `notes()` names. It serves wherever a Fragility does.

    Attributes:
        draws: A DataTree for ArviZ.
        diagnostics: The sampler's checks.
        seed: The seed that repeats the fit.
        warnings: What the fit warned of.
        versions: The versions of the libraries that made it.
        origin: Marks its draws as joint, so that a simulation keeps them together.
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
    def family(self) -> str:
        """The family of the capacity."""
        return "lognormal"

    @property
    def covariates(self) -> Covariates | None:
        """What the medians depend on, if anything."""
        return self.cloud.covariates

    @cached_property
    def fragility(self) -> Fragility:
        """A curve for each threshold, with a draw for each of the posterior's."""
        runs = self.observations
        return Fragility(
            self.flat("median"), self.flat("beta"), measure=runs.measure, unit=runs.unit, origin=self.origin
        )

    @cached_property
    def coefficients(self) -> dict[str, Floats]:
        """Draws of the change in ln(median) per unit of each covariate, or for "COL=VALUE" against the commonest."""
        return coefficient_draws(self.dataset)

    def at(self, design: Values) -> Fragility:
        """The curves of a design: a value for each covariate. One outside the range of the data draws a warning."""
        factor = required(self.cloud.covariates).factor(self.flat("coefficient"), design)
        return self.fragility.replace(median=self.fragility.median * factor)

    def _about(self) -> dict[str, str | None]:
        return {"family": self.family, "measure": self.observations.measure, "unit": self.observations.unit}

    def _pointwise(self) -> Any:
        return OfRuns(self.cloud, self.weights())

    def weights(self) -> Floats:
        """The weights of the cloud's regressors, as (draw, regressor)."""
        slope, covariates = self.flat("slope"), self.cloud.covariates
        level = self.flat("intercept") + slope * self.cloud.centre
        if covariates is None:
            return np.hstack([level, slope])
        effects = self.flat("coefficient") * covariates.scales
        return np.hstack([level + slope * (effects @ covariates.point())[:, None], slope, -slope * effects])

    @cached_property
    def _best_line(self) -> tuple[float, float, float]:
        """The maximum-likelihood level at the reported design, slope and sigma."""
        best, covariates = Regression.of(self.cloud), self.cloud.covariates
        level = best.weights[0] + (0.0 if covariates is None else best.weights[2:] @ covariates.point())
        return float(level), float(best.weights[1]), float(np.exp(best.spread_weights[0]))

    @cached_property
    def mle(self) -> tuple[Estimate, ...]:
        """The maximum-likelihood curve of each threshold."""
        if self._best_line[1] < 0.01:
            return (Estimate(reason=_NOT_RISING),) * len(self.observations.thresholds)
        medians, betas = self.cloud.curves(*np.array(self._best_line)[:, None])
        return tuple(map(Estimate, medians[0].tolist(), betas[0].tolist()))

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
        return pd.DataFrame.from_dict(table, orient="index")

    def notes(self) -> list[str]:
        """What a reader needs beside the summary: the prior, the sampler, the model."""
        cloud, runs = self.cloud, self.observations
        centres = np.array([cloud.prior_level, *PRIOR_CENTRES])[:, None]
        ends = np.exp(centres + np.outer(PRIOR_SIGMAS, [-1.645, 1.645]))
        level, slope, sigma = (f"{low:.3g} to {high:.3g}" for low, high in ends)
        censoring = f", censored at {cloud.limit:.4g}" if np.isfinite(cloud.limit) else ""
        spreads = ", ".join(f"{x:g}" for x in cloud.threshold_beta)
        return [
            f"Prior: response at the middle intensity {level}, slope {slope}, sigma {sigma}, each with 90% probability",
            self.sampling_note(),
            f"Model: ln({runs.response_name}) = intercept + slope ln(intensity) + sigma epsilon{censoring}."
            + f" Beta includes the thresholds' dispersions, {spreads}." * any(cloud.threshold_beta),
            *([cloud.covariates.describe()] if cloud.covariates else []),
            *([f"No maximum-likelihood curve: {self.mle[0].reason}."] if self.mle[0].reason else []),
        ]

    def heading(self) -> str:
        """What was fitted, in a line."""
        axis = axis_text(self.observations.measure, self.observations.unit)
        return f"Cloud analysis{', ' * bool(axis)}{axis}. {self.observations.describe()}"
