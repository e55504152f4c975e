"""The posterior against maximum likelihood and the point methods, at a fixed truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.classical.point import point_fit
from bayesfrag.errors import InputError, collected_warnings
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.fitting import fit
from bayesfrag.inference.models.likelihood import log_likelihood
from bayesfrag.inference.posterior import Posterior
from bayesfrag.limits import MOST_REPLICATIONS
from bayesfrag.risk.hazard import Hazard
from bayesfrag.risk.rates import failure_rate
from bayesfrag.signatures import typed
from bayesfrag.studies.calibration.experiments import (
    MOST_TRIES,
    NEVER_KEPT,
    Design,
    Experiment,
    as_experiments,
    at_sizes,
    observe,
)
from bayesfrag.studies.parts import Replications, Runner
from bayesfrag.validation import Floats, resolve_seed, whole

ESTIMATORS, QUANTITIES = ("posterior", "max. likelihood", "P-58"), ("median", "beta", "rate")
_Z90, _STEP = 1.6448536269514722, 1e-3


@dataclass(frozen=True, eq=False)
class _Trial:
    designs: tuple[tuple[Experiment, ...], ...]
    truth: Fragility
    hazard: Hazard
    prior: Prior | None
    family: str

    def logs(self, curve: Fragility) -> Floats:
        """ln of each quantity, as (quantity, draw)."""
        rate = self.hazard.one_site() @ failure_rate(curve, self.hazard).values[:, 0]
        return np.log([curve.median[:, 0], curve.beta[:, 0], np.maximum(rate, 1e-300)])

    def _posterior(self, posterior: Posterior) -> Floats:
        return np.quantile(self.logs(posterior.fragility), [0.5, 0.05, 0.95], axis=1).T

    def _likelihood(self, posterior: Posterior) -> Floats:
        """With Wald intervals on the logs, from the curvature at the maximum."""
        if (best := posterior.mle[0]).reason:
            raise InputError(best.reason)
        shifts = _STEP * np.array([[i, j] for i in (-1, 0, 1) for j in (-1, 0, 1)])
        median, beta = (np.array([best.median, best.beta]) * np.exp(shifts)).T[:, :, None]
        f = log_likelihood(posterior.problem.terms, self.family, np.log(median), beta).reshape(3, 3)
        mixed = (f[2, 2] + f[0, 0] - f[0, 2] - f[2, 0]) / 4
        curvature = -np.array([[np.diff(f[:, 1], 2)[0], mixed], [mixed, np.diff(f[1], 2)[0]]]) / _STEP**2
        logs = self.logs(posterior.fragility.replace(median=median, beta=beta)).reshape(3, 3, 3)
        slopes = np.column_stack([logs[:, 2, 1] - logs[:, 0, 1], logs[:, 1, 2] - logs[:, 1, 0]]) / (2 * _STEP)
        sd = np.sqrt(np.abs(np.einsum("qi,ij,qj->q", slopes, np.linalg.pinv(curvature), slopes)))
        return logs[:, 1, 1, None] + sd[:, None] * [0, -_Z90, _Z90]

    def _point(self, posterior: Posterior) -> Floats:
        return self.logs(point_fit(posterior.observations).fragility) * [1, np.nan, np.nan]

    def _observe(self, experiments: tuple[Experiment, ...], rng: np.random.Generator) -> Observations:
        t = self.truth
        for _ in range(MOST_TRIES):
            if seen := observe(experiments, t.median[0], t.beta[0], t.family, rng, measure=t.measure, unit=t.unit):
                return seen
        raise InputError(NEVER_KEPT)

    def __call__(self, _: int, rng: np.random.Generator) -> dict[str, Any]:
        """Estimates and 90% intervals as (size, estimator, quantity, 3); NaN where there is none."""
        results = np.full((len(self.designs), len(ESTIMATORS), len(QUANTITIES), 3), np.nan)
        for row, experiments in zip(results, self.designs, strict=True):
            with collected_warnings():
                seen = self._observe(experiments, rng)
                posterior = fit(seen, prior=self.prior, family=self.family, draws=500, seed=int(rng.integers(2**31)))
                for i, estimate in enumerate((self._posterior, self._likelihood, self._point)):
                    try:
                        row[i] = estimate(posterior)
                    except InputError:
                        continue  # counted under "failed"
        return {"logs": results}


@typed
def compare_estimators(
    design: Design,
    truth: Fragility,
    hazard: Hazard,
    *,
    sizes: Sequence[int] | None = None,
    prior: Prior | None = None,
    family: str = "lognormal",
    replications: int = 500,
    seed: int | None = None,
    runner: Runner | None = None,
) -> pd.DataFrame:
    """Bias, error and coverage of three estimators, for the median, beta and the annual failure rate.

    The estimators are the posterior's middle, maximum likelihood with Wald intervals, and the P-58 point method with
    its beta_u.

    Args:
        design: An Experiment or a list of them.
        truth: The one curve that makes the data. It may be of another family than the fits, and far from their prior.
        hazard: One site's hazard, for the rate.
        sizes: Numbers that replace each experiment's specimens in turn.
        prior: The prior of the fits; by default that of `fit`.
        family: The family of the fits.
        replications: The number of simulated data sets.
        seed: Repeats a run.
        runner: Where the work runs; by default in this process.

    Returns:
        A row for each size, estimator and quantity. `bias` and `rmse` are of ln(estimate / truth), over the
            replications that gave an estimate; `failed` is the share that gave none. `covers` is the share of all whose
            90% interval holds the truth.

    Examples:
        >>> import bayesfrag as bf
        >>> tests, truth = bf.studies.Experiment("A", 16), bf.Fragility(1.0, 0.4)
        >>> table = bf.studies.compare_estimators(tests, truth, bf.Hazard.power_law(1e-4, 2), replications=30, seed=1)
        >>> round(float(table.loc[(16, "max. likelihood", "median"), "rmse"]), 1)  # 0.4 / sqrt(16)
        0.1
    """
    if truth.median.shape != (1, 1):
        raise InputError("The truth must be one curve, such as Fragility(median=1.0, beta=0.4).")
    designs = at_sizes(as_experiments(design), sizes)
    truth = (
        truth.matched(hazard.measure, hazard.unit, what="The truth", other="the hazard curve")
        if truth.unit is None
        else truth
    )
    trial = _Trial(designs, truth, hazard, prior, family)
    target, count = trial.logs(truth), whole(replications, "replications", least=2, most=MOST_REPLICATIONS)
    errors = Replications(trial, count, 10, resolve_seed(seed)).run(runner, "Comparing estimators")["logs"] - target
    index = pd.MultiIndex.from_product(
        [[d[0].specimens for d in designs], ESTIMATORS, QUANTITIES], names=["specimens", "estimator", "quantity"]
    )
    error, low, high = (pd.DataFrame(errors[..., i].reshape(count, -1), columns=index) for i in range(3))
    table = {"bias": error.mean(), "bias error": error.sem(), "rmse": np.sqrt((error**2).mean())}
    table |= {"covers": ((low <= 0) & (high >= 0)).mean().where(low.notna().any()), "failed": error.isna().mean()}
    return pd.DataFrame(table)
