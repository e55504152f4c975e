"""What an engineer should be told about a cloud: a bent line, uneven scatter, thresholds that few runs reach."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.models.cloud.model import Cloud
from bayesfrag.inference.models.weights.residuals import analysis_of_variance
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats

_CHANCE = 0.005  # of a false alarm from each test
_OTHERWISE = "Keep the intensities near the thresholds (--where), or use stripes or an incremental analysis."
_MATTERS = 0.15  # a relative change of the slope or of sigma
_LEAST_IN_THIRD = 4  # uncensored runs in each third of the intensities, for the tests of shape
_TAIL = 2  # standard deviations, beyond which a crossing matters little
_MOST_GROUPS = 12  # of a label that is tested
_EXPLAINED = 0.3  # the share of the residual variance that such a label must explain
# The prior is said to set the slope if the data's own is under this share of the posterior's, or if the posterior of
# its log has a larger standard deviation than this.
_LEAST_SLOPE_SHARE = 0.5
_MOST_LOG_SLOPE_SD = 0.3


@dataclass(frozen=True)
class Regression:
    """The maximum-likelihood weights of a censored regression's mean and of its ln(sigma)."""

    weights: Floats
    spread_weights: Floats
    log_likelihood: float

    @classmethod
    def of(cls, cloud: Cloud, *, mean: Floats | None = None, spread: Floats | None = None) -> "Regression":
        """The cloud's regression, with further columns for the `mean` or for the `spread`."""
        from scipy import optimize

        y = cloud.y
        censored = cloud.analyses.censored
        of_mean = cloud.regressors if mean is None else np.column_stack([cloud.regressors, mean])
        of_spread = np.column_stack([np.ones(len(y)), *([] if spread is None else [spread])])
        size = of_mean.shape[1]
        start = np.linalg.lstsq(of_mean, y)[0]
        scale = max(float(np.std(y - of_mean @ start)), 1e-9)

        def loss(step: Floats) -> tuple[float, Floats]:
            """Minus the mean log likelihood and its gradient, at a scaled step from the least-squares fit."""
            log_sigma = np.log(scale) + of_spread @ step[size:]
            z = (y - of_mean @ (start + scale * step[:size])) * np.exp(-log_sigma)
            log_tail = special.log_ndtr(-z)
            # Minus the slope of each run's log likelihood in z. For a censored run, that is the normal's hazard.
            pull = np.where(censored, np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2)), z)
            mean_gradient = scale * pull * np.exp(-log_sigma) @ of_mean
            spread_gradient = (pull * z - ~censored) @ of_spread
            log_likelihood = np.where(censored, log_tail, -(z**2) / 2 - log_sigma)
            return -log_likelihood.mean(), -np.concatenate([mean_gradient, spread_gradient]) / len(y)

        with np.errstate(all="ignore"):
            best = optimize.minimize(loss, np.zeros(size + of_spread.shape[1]), jac=True, tol=1e-8)
        best.x[size] += np.log(scale)
        return cls(start + scale * best.x[:size], best.x[size:], -len(y) * float(best.fun))

    @property
    def slope(self) -> float:
        """The weight of ln x."""
        return self.weights[1]

    @property
    def log_sigma(self) -> float:
        """ln(sigma) where any further columns for the spread are 0."""
        return self.spread_weights[0]

    def chance_against(self, simpler: "Regression", runs: int) -> float:
        """The likelihood-ratio test's p, with Bartlett's correction for few runs."""
        n_parameters, n_simpler = (len(fit.weights) + len(fit.spread_weights) for fit in (self, simpler))
        statistic = 2 * (self.log_likelihood - simpler.log_likelihood) * max(runs - n_parameters - 1, 0) / runs
        return float(special.chdtrc(n_parameters - n_simpler, max(statistic, 0)))


def doubts_about_cloud(cloud: Cloud, slope: Floats) -> Iterator[Doubt]:
    """Every doubt about a cloud, given the draws of its slope."""
    runs = cloud.analyses
    line = Regression.of(cloud)
    if runs.limit is None and runs.collapsed.any():
        message = (
            f"No response limit was given, so the {runs.collapsed.sum():,} collapse(s) were taken to exceed the "
            f"largest other response, {cloud.limit:.3g}. The curves depend on that: state it with --response-limit."
        )
        yield doubt("data", message)
    yield from _thresholds(cloud)
    if line.slope < _LEAST_SLOPE_SHARE * np.median(slope) or np.log(slope).std() > _MOST_LOG_SLOPE_SD:
        message = (
            f"The response hardly rises with the intensity (slope {line.slope:.2g} by maximum likelihood), so the "
            "prior sets the curves. Check the two columns, or add runs over a wider range."
        )
        yield doubt("prior-sets-parameter", message)
        return
    yield from _crossings(cloud, line)
    yield from _shape(cloud, line)
    yield from _outlier(cloud, line)
    yield from _groups(cloud, line)
    yield from _shared_records(cloud, line)


def _few(count: int) -> str:
    return f"Only {count}" if count else "None"


def _thresholds(cloud: Cloud) -> Iterator[Doubt]:
    runs = cloud.analyses
    least = max(min(10, len(runs) / 5), len(runs) / 20, 2)
    for threshold in runs.thresholds:
        passing = int((runs.response >= threshold).sum())
        if passing < least:
            message = (
                f"{_few(passing)} of {len(runs):,} runs pass the threshold {threshold:g}. Its curve extrapolates the "
                "line and the scatter of weaker runs, which may be elastic: beta is then far too small. Add stronger "
                "records."
            )
            yield doubt("extrapolation", message)
        elif len(runs) - passing < least:
            message = (
                f"{_few(len(runs) - passing)} of {len(runs):,} runs stay under the threshold {threshold:g}, so its "
                "curve extrapolates the line. Check the threshold's unit, or add weaker records."
            )
            yield doubt("extrapolation", message)
        if threshold > cloud.limit:
            message = (
                f"The threshold {threshold:g} is beyond {cloud.limit:.3g}, where the responses are censored, so its "
                "curve extrapolates the line. For collapse, count the runs with --analysis stripes."
            )
            yield doubt("extrapolation", message)


def _crossings(cloud: Cloud, line: Regression) -> Iterator[Doubt]:
    """Thresholds whose unequal dispersions make their curves cross outside the tails."""
    spreads = np.hypot(np.exp(line.log_sigma), cloud.threshold_beta)
    for (low, of_low), (high, of_high) in pairwise(zip(cloud.analyses.thresholds, spreads, strict=True)):
        if (gap := np.log(high / low)) < _TAIL * abs(of_low - of_high):
            message = (
                f"The curves of the thresholds {low:g} and {high:g} cross at a probability of "
                f"{special.ndtr(gap / (of_low - of_high)):.2f}, since their dispersions differ. Rates and simulations "
                f"take the higher of the two for {low:g}. Give them one dispersion, or fit each alone."
            )
            yield doubt("curves-cross", message)


def _shape(cloud: Cloud, line: Regression) -> Iterator[Doubt]:
    """Test the line against a parabola, and its one sigma against a sigma for each third of the uncensored runs."""
    x = cloud.x
    size = len(cloud.x)
    stood = ~cloud.analyses.censored
    cuts = np.quantile(x[stood], [1 / 3, 2 / 3])
    thirds = np.column_stack([x <= cuts[0], x > cuts[1]])
    in_lowest, in_highest = thirds[stood].sum(axis=0)
    in_middle = (~thirds[stood].any(axis=1)).sum()
    if min(in_lowest, in_middle, in_highest) < _LEAST_IN_THIRD:
        return
    low, high = (f"{value:.3g} {cloud.analyses.unit or ''}".strip() for value in np.exp(cuts + cloud.centre))
    # Each is judged with the other allowed for, since a bend looks like uneven scatter and the reverse.
    bent = Regression.of(cloud, mean=x**2)
    uneven = Regression.of(cloud, spread=thirds)
    both = Regression.of(cloud, mean=x**2, spread=thirds)
    # The parabola's slopes near the two ends of the cloud.
    first, last = bent.slope + 2 * bent.weights[-1] * np.quantile(x[stood], [0.1, 0.9])
    if both.chance_against(uneven, size) < _CHANCE and abs(last - first) > _MATTERS * line.slope:
        message = (
            f"The cloud is not a straight line: its slope bends from {first:.2g} in the weakest runs to {last:.2g} in "
            f"the strongest, so the medians may be biased. {_OTHERWISE}"
        )
        yield doubt("misfit", message)
    first, last = sigmas = np.exp(uneven.log_sigma + uneven.spread_weights[1:])
    middle = np.exp(uneven.log_sigma)
    if both.chance_against(bent, size) < _CHANCE and np.ptp(np.log([middle, *sigmas])) > _MATTERS:
        message = (
            f"The cloud's scatter is not constant: sigma is {first:.2g} below {low}, {last:.2g} above {high} and "
            f"{middle:.2g} between, so one beta does not suit every threshold. {_OTHERWISE}"
        )
        yield doubt("misfit", message)


def _outlier(cloud: Cloud, line: Regression) -> Iterator[Doubt]:
    """The run farthest from the line, judged by the scatter of the others."""
    runs = cloud.analyses
    size = len(cloud.x)
    z = (cloud.y - cloud.regressors @ line.weights) * np.exp(-line.log_sigma)
    z = np.where(runs.censored, np.maximum(z, 0), np.abs(z))
    degrees = max(size - len(line.weights) - 1, 1)
    worst = int(z.argmax())
    studentised = z[worst] * np.sqrt(degrees / max(size - z[worst] ** 2, 1e-9))
    p_value = 2 * size * special.stdtr(degrees, -studentised)  # two-sided, with Bonferroni's correction
    if size > 3 * _LEAST_IN_THIRD and p_value < _CHANCE / 5:
        remedy = "check it" if runs.censored[worst] else "check it or, if the run diverged, give --response-limit"
        message = f"{runs.place(worst)} is an outlier, {z[worst]:.1f} sigma from the line. It was kept: {remedy}."
        yield doubt("outlier", message)


def _groups(cloud: Cloud, line: Regression) -> Iterator[Doubt]:
    """A label that the user has not declared, and that explains much of the scatter."""
    runs = cloud.analyses
    free = {column.name for plan in runs.plans for column in plan.columns if column.role in (None, "filter")}
    for name in sorted(free & runs.labels.keys()):
        group, values = pd.factorize(runs.labels[name])
        if not 1 < len(values) <= min(_MOST_GROUPS, len(runs) / 5):
            continue
        apart = Regression.of(cloud, mean=group[:, None] == np.arange(1, len(values)))
        share = 1 - np.exp(2 * (apart.log_sigma - line.log_sigma))
        if share > _EXPLAINED and apart.chance_against(line, len(runs)) * len(free) < _CHANCE:
            message = (
                f"{name!r} splits the runs into groups that explain {share:.0%} of the scatter, but one line runs "
                f"through them all. Give --by or --covariate; if the mixture is what you want, give --label {name!r}."
            )
            yield doubt("label-splits-data", message, fixes=[Fix(("--by", name))])


def _shared_records(cloud: Cloud, line: Regression) -> Iterator[Doubt]:
    """Runs of one record on several structures, whose residuals are alike."""
    runs = cloud.analyses
    if "record" not in runs.labels or len(set(runs.labels["record"])) >= len(set(runs.record)):
        return
    residuals = (cloud.y - cloud.regressors @ line.weights)[~runs.censored]
    split = analysis_of_variance(residuals[None], pd.factorize(runs.labels["record"][~runs.censored])[0])
    if split.chance < _CHANCE:
        message = (
            f"The same records were run on several designs, and share {split.share:.0%} of the scatter. A cloud takes "
            "its runs as independent, so the intervals are too narrow. Fit each design apart (--by), or count the "
            "runs that pass each threshold (--analysis stripes), where the record is a shared term."
        )
        yield doubt("shared-term", message)
