"""The priors as PyMC variables. Each can be drawn from, so that a model has a prior predictive distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.evidence import densities
from bayesfrag.inference.models.operators import Tensor
from bayesfrag.validation import Floats

_STEP_COLUMNS = ("centre", "sigma", "degrees", "chained", "softened", "before", "log_height")


def located(name: str, centre: Tensor, sigma: Tensor, degrees: Tensor | None, **keywords: Any) -> Tensor:
    """Normal(centre, sigma), or Student's t where there are `degrees` of freedom."""
    if degrees is None:
        return pm.Normal(name, centre, sigma, **keywords)
    return pm.StudentT(name, nu=degrees, mu=centre, sigma=sigma, **keywords)


def log_located(name: str, centre: Tensor, sigma: Tensor, degrees: Tensor | None, **keywords: Any) -> Tensor:
    """A positive variable whose log is `located`."""
    if degrees is None:
        return pm.LogNormal(name, centre, sigma, **keywords)
    return pm.Deterministic(name, pt.exp(located(f"log_{name}", centre, sigma, degrees, **keywords)), **keywords)


class _Logs(transforms.Transform):
    """To the logs of a vector whose elements have one joint density."""

    name = "log"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value.sum(axis=-1)


def rising(first: Tensor, steps: densities.Steps, counts: tuple[int, ...], **keywords: Any) -> Tensor:
    """Every curve's ln(median), from each component's first and from `counts`, its number of states.

    The steps up are the variable `log_median_gap`.
    """
    component = np.repeat(np.arange(len(counts)), counts)
    firsts = np.cumsum(counts) - counts
    higher = np.setdiff1d(np.arange(len(component)), firsts)
    if not higher.size:
        return first
    gaps_below = np.arange(len(component)) - component  # the steps before each curve, over all components

    def log_medians(first: Tensor, gaps: Tensor) -> Tensor:
        climbed = pt.concatenate([pt.zeros(1), pt.cumsum(gaps)])
        return first[component] + climbed[gaps_below] - climbed[gaps_below[firsts][component]]

    def logp(gaps: Tensor, first: Tensor, *columns: Tensor) -> Tensor:
        table = dict(zip(_STEP_COLUMNS, columns, strict=True))
        return densities.median_log_density(log_medians(first, gaps), table, pt)[higher].sum()

    def random(first: Floats, *columns: Floats, rng: np.random.Generator, size: Any = None) -> Floats:
        table = dict(zip(_STEP_COLUMNS, columns, strict=True))
        z = densities.deviate_draws(table["degrees"], component.shape, rng)
        z[firsts] = (first - table["centre"][firsts]) / table["sigma"][firsts]
        return np.maximum(np.diff(densities.rising_medians(z, table))[higher - 1], 1e-12)

    gaps = pm.CustomDist(
        "log_median_gap",
        first,
        *(steps[name] for name in _STEP_COLUMNS),
        logp=logp,
        random=random,
        support_point=lambda *_: pt.full(len(higher), 0.5, dtype="float64"),
        signature=f"(c),{','.join(['(k)'] * len(_STEP_COLUMNS))}->({len(higher)})",
        default_transform=_Logs(),
        **keywords,
    )
    return log_medians(first, gaps)


class _Guided(transforms.Transform):
    """To the standard score under the normal posterior that the last four inputs give."""

    name = "guided"

    @staticmethod
    def posterior(mean: Tensor, sd: Tensor, information: Tensor, pull: Tensor) -> tuple[Tensor, Tensor]:
        precision = sd**-2 + information
        return (mean * sd**-2 + pull) / precision, precision**-0.5

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self.posterior(*inputs[-4:])
        return (value - centre) / spread

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self.posterior(*inputs[-4:])
        return centre + spread * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self.posterior(*inputs[-4:])[1]) + pt.zeros_like(value)


def guided_normal(name: str, mean: Tensor, sd: Tensor, information: Tensor, pull: Tensor, **keywords: Any) -> Tensor:
    """Normal(mean, sd), sampled about its likely posterior, so that there is no funnel with weak data or strong.

    The data are taken to say exp(pull x - information x^2 / 2). That shapes the coordinates, not the posterior.
    """
    return pm.CustomDist(
        name,
        mean,
        sd,
        information,
        pull,
        logp=lambda x, mean, sd, *_: -0.5 * ((x - mean) / sd) ** 2 - pt.log(sd) - LOG_ROOT_2PI,
        random=lambda mean, sd, information, _, rng, size: rng.normal(mean, sd, size or np.shape(information)),
        support_point=lambda _, size, *inputs: _Guided.posterior(*inputs)[0],
        default_transform=_Guided(),
        **keywords,
    )
