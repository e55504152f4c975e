"""What each estimator makes of one set of tests: an estimate and, where it has one, a 90% interval."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfrag.capacity.fragility import Fragility, FragilityLike
from bayesfrag.classical.point import point_fit
from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.fitting import unchecked_fit
from bayesfrag.inference.models.likelihood import log_likelihood
from bayesfrag.inference.posterior import Posterior
from bayesfrag.risk.rates.failure import failure_rate
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.validation import Floats, choice

Estimator = str | Callable[[Observations], FragilityLike]
ESTIMATORS = ("posterior", "max. likelihood", "P-58")  # those that are compared by default
QUANTITIES = ("median", "beta", "rate")
POINT_METHODS = ("A", "B", "B2", "C")
_DRAWS = 500
_Z90 = 1.6448536269514722
_STEP = 1e-3  # in ln(median) and ln(beta), for derivatives


def named_estimators(given: Mapping[str, Estimator] | Sequence[Estimator] | None) -> dict[str, Estimator]:
    """The estimators by name, checked."""
    if given is None:
        given = ESTIMATORS
    if isinstance(given, Mapping):
        named = dict(given)
    else:
        listed = [given] if isinstance(given, str) else list(given)
        named = {getattr(each, "__name__", str(each)): each for each in listed}
        if len(named) < len(set(listed)):
            raise InputError("Two of the estimators have the same name. Name each, as in {'mine': function}.")
    if not named or not all(isinstance(name, str) for name in named):
        raise InputError("Give the estimators by name, as in ['A', 'posterior'] or {'mine': function}.")
    for estimator in named.values():
        if not callable(estimator):
            choice(estimator, (*ESTIMATORS, *POINT_METHODS), "An estimator is a function or a name, and the name")
    return named


def log_quantities(curve: Fragility, hazard: Hazard | None) -> Floats:
    """ln of the median, of beta and of any annual rate, as (quantity, draw)."""
    values = [curve.median[:, 0], curve.beta[:, 0]]
    if hazard is not None:
        values.append(np.maximum(hazard.one_site() @ failure_rate(curve, hazard).values[:, 0], 1e-300))
    return np.log(values)


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates from one set of tests. Each is an array of logs (quantity, 3): the estimate, 5% and 95%."""

    tests: Observations
    hazard: Hazard | None
    prior: Prior | str | None
    family: str
    seed: int

    def by(self, estimator: Estimator) -> Floats:
        """Those of a function, or of an estimator of ours. Any error is passed on."""
        if callable(estimator):
            return self._of_curve(self._checked(estimator(self.tests)))
        if estimator == "posterior":
            return self._of_curve(self._posterior.fragility)
        if estimator == "max. likelihood":
            return self._by_likelihood()
        return self._of_curve(point_fit(self.tests, method=None if estimator == "P-58" else estimator).fragility)

    @cached_property
    def _posterior(self) -> Posterior:
        return unchecked_fit(self.tests, self.prior, self.family, _DRAWS, self.seed)

    def _checked(self, result: FragilityLike) -> Fragility:
        curve = getattr(result, "fragility", result)
        if not isinstance(curve, Fragility):
            raise InputError(f"The estimator returned {type(result).__name__}. Return a Fragility or a fit.")
        if curve.n_limit_states > 1:
            raise InputError(f"The estimator gave {curve.n_limit_states} curves, and the tests are of one.")
        if curve.unit is None:  # it is in the unit of the data that it came from
            curve = curve.replace(unit=self.tests.unit)
        return curve.matched(self.tests.measure, self.tests.unit, what="The estimate", other="the truth")

    def _of_curve(self, curve: Fragility) -> Floats:
        logs = log_quantities(curve, self.hazard)
        if curve.n_draws == 1:
            return logs * [1, np.nan, np.nan]  # a point estimate has no interval
        return np.quantile(logs, [0.5, 0.05, 0.95], axis=1).T

    def _by_likelihood(self) -> Floats:
        """With Wald intervals on the logs, from the curvature at the maximum."""
        posterior = self._posterior
        best = posterior.mle[0]
        if best.reason:
            raise InputError(f"There is no maximum of the likelihood: {best.reason}.")
        # Both the likelihood and the quantities are taken on a grid of 3 by 3 around the maximum.
        shifts = _STEP * np.array([[i, j] for i in (-1, 0, 1) for j in (-1, 0, 1)])
        median, beta = (np.array([best.median, best.beta]) * np.exp(shifts)).T[:, :, None]
        surface = log_likelihood(posterior.problem.terms, self.family, np.log(median), beta).reshape(3, 3)
        # Central second differences give the Hessian in ln(median) and ln(beta).
        by_median = np.diff(surface[:, 1], 2)[0]
        by_beta = np.diff(surface[1], 2)[0]
        mixed = (surface[2, 2] + surface[0, 0] - surface[0, 2] - surface[2, 0]) / 4
        information = -np.array([[by_median, mixed], [mixed, by_beta]]) / _STEP**2
        covariance = np.linalg.pinv(information)
        # The delta method carries that covariance to each quantity.
        logs = log_quantities(posterior.fragility.replace(median=median, beta=beta), self.hazard).reshape(-1, 3, 3)
        slopes = np.column_stack([logs[:, 2, 1] - logs[:, 0, 1], logs[:, 1, 2] - logs[:, 1, 0]]) / (2 * _STEP)
        standard_error = np.sqrt(np.abs(np.einsum("qi,ij,qj->q", slopes, covariance, slopes)))
        return logs[:, 1, 1, None] + standard_error[:, None] * [0, -_Z90, _Z90]
