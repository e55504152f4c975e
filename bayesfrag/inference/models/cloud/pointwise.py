"""A cloud's observed data, pointwise log likelihood and predictive draws, as the groups that ArviZ expects."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesfrag.inference.engines.nuts import chained
from bayesfrag.inference.models.cloud.model import Cloud
from bayesfrag.validation import Floats, check_memory


@dataclass(frozen=True, eq=False)
class OfRuns:
    """`weights` are draws of the weights of the cloud's regressors. The variable is `log_response`, as in the model."""

    cloud: Cloud
    weights: Floats

    def data(self) -> Floats:
        """What is predicted. Clouds of the same runs on other intensity measures can be compared."""
        return np.column_stack([self.cloud.y, self.cloud.analyses.censored])

    def held_out(self, posterior: xr.Dataset, by: str) -> Iterator[tuple[Floats, Floats]]:
        """Log likelihoods (run, draw), each of one run, which is a specimen and a row alike."""
        values = self.cloud.pointwise(self.weights, posterior["sigma"].values.ravel(), slice(None)).T
        yield values, np.ones(len(values))

    def groups(
        self, posterior: xr.Dataset, log_likelihood: bool, rng: np.random.Generator | None
    ) -> dict[str, xr.Dataset]:
        """The observed data; the log likelihood if asked; and predictive draws if there is a generator."""
        cloud = self.cloud
        runs = self.cloud.analyses
        sigma = posterior["sigma"].values.ravel()
        check_memory(40 * len(runs) * len(sigma), "A value for each run and draw", "Fit with fewer draws.")
        coords = {"run": np.arange(len(runs))}
        drawn = {}
        if log_likelihood:
            drawn["log_likelihood"] = cloud.pointwise(self.weights, sigma, slice(None))
        if rng is not None:
            free = rng.normal(self.weights @ cloud.regressors.T, sigma[:, None])
            drawn["posterior_predictive"] = np.minimum(free, cloud.ceiling)
        about = {name: ("run", getattr(runs, name)) for name in ("intensity", "censored", "row")}
        chains = posterior.sizes["chain"]
        return {
            "observed_data": xr.Dataset({"log_response": ("run", cloud.y)}, coords),
            "constant_data": xr.Dataset(about, coords),
            **{name: chained({"log_response": (("run",), values)}, chains, coords) for name, values in drawn.items()},
        }
