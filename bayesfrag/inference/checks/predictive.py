"""Does the model suit the data? Predictive checks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.capacity.families import get_family
from bayesfrag.classical.bins import is_pass_fail
from bayesfrag.display import Shown
from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.checks.turnbull import Censoring
from bayesfrag.inference.models.likelihood import entry_scores, failure_after, held_above, scores
from bayesfrag.inference.posterior import tests_of
from bayesfrag.inference.prior_draws import prior_draws
from bayesfrag.inference.problem import Problem
from bayesfrag.inference.result import CurveTests, Fit
from bayesfrag.progress import tracked
from bayesfrag.signatures import typed
from bayesfrag.validation import Floats

_DRAWS = 1000
_MOST_UNITS = 5000
_MOST_BINS = 10
_CURVE_POINTS = 41
_SHARES = 5
_QUANTILES = {"lowest": 0.0, "lower quartile": 0.25, "middle": 0.5, "upper quartile": 0.75, "highest": 1.0}
_COLUMNS = ["observed", "5%", "50%", "95%"]
_TURNBULL = "Shares failed are Turnbull's estimate (Kaplan-Meier, if only survivors are bounded), of replicas too."


class Statistic(NamedTuple):
    """A statistic of the tests, with its observed and its replicated value in each draw."""

    name: str
    observed: Floats
    replicated: Floats


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Shown):
    """Statistics of the data, beside the same statistics of data that the model makes for the same tests.

    `p` is the two-sided chance of a value as extreme as that observed, which owes nothing to the model. Where some
    capacities are censored, `curves` has the share failed by each demand, and as `counted` that of pass/fail tests.
    """

    kind: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    unit: str | None = None
    curves: pd.DataFrame | None = None
    measure: str | None = None

    @property
    def surprises(self) -> pd.DataFrame:
        """The statistics that the model misses, at 5% over all of them."""
        return self.table[self.table["p"] < max(0.05 / len(self.table), 1 / _DRAWS)]

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        missed = "; ".join(": ".join(name) for name in self.surprises.index)
        verdict = f"The model misses: {missed}." if missed else "Nothing in these statistics surprises the model."
        return f"{self.kind.capitalize()} predictive check", self.table, [verdict, *self.notes]


@dataclass(frozen=True)
class _Compared:
    """Statistics of some tests; and the share failed at some demands, as seen and in replicas (draw, demand)."""

    statistics: list[Statistic]
    demands: Floats
    seen: Floats
    replicas: Floats


def _failures(
    tests: Observations, family: str, log_median: Floats, beta: Floats, rng: np.random.Generator
) -> _Compared:
    """Compare the numbers failed of pass/fail tests, in bins of demand. The parameters are (draw, entry)."""
    demand = np.where(tests.is_survivor, tests.lower, tests.upper)
    distinct = np.unique(demand)
    statistics = []
    middles = []
    totals = []
    for levels in np.array_split(distinct, min(len(distinct), _MOST_BINS)):
        rows = (demand >= levels[0]) & (demand <= levels[-1])
        counts = tests.count[rows]
        curve = log_median[:, rows], beta[:, rows]
        z = scores(family, np.log(demand[rows]), tests.demand_beta[rows], *curve)
        chance = special.ndtr(z)
        if tests.entry_demand is not None:
            chance = failure_after(z, entry_scores(family, tests.entry_demand[rows], *curve))
        replicated = rng.binomial(counts.astype(np.int64), chance).sum(axis=1)
        span = f"{levels[0]:.3g}" + (f" to {levels[-1]:.3g}" if len(levels) > 1 else "")
        observed = np.full(len(log_median), counts @ tests.is_found_failed[rows])
        statistics.append(Statistic(f"failed of {counts.sum():.0f} at {span}", observed, replicated.astype(float)))
        middles.append(np.average(demand[rows], weights=counts))
        totals.append(counts.sum())
    seen = np.array([statistic.observed[0] for statistic in statistics]) / totals
    replicas = np.column_stack([statistic.replicated for statistic in statistics]) / totals
    return _Compared(statistics, np.array(middles), seen, replicas)


def _capacities(
    tests: Observations, family: str, log_median: Floats, beta: Floats, rng: np.random.Generator
) -> _Compared:
    """Compare capacities: by their quantiles if all are exact, and otherwise by the share failed at some demands."""
    entry = np.repeat(np.arange(len(tests)), tests.count.astype(np.int64))
    specimens = tests.select(entry)
    spread = np.hypot(beta[:, entry], specimens.demand_beta)
    deviate = rng.standard_normal(spread.shape)
    if specimens.entry_demand is not None:
        deviate = held_above(deviate, entry_scores(family, specimens.entry_demand, log_median[:, entry], spread))
    capacity = get_family(family).capacity(deviate, np.exp(log_median[:, entry]), spread)
    bounds = np.concatenate([specimens.lower[specimens.lower > 0], specimens.upper[~specimens.is_survivor]])
    recorded = np.unique(bounds)
    demands = np.geomspace(recorded[0], recorded[-1], _CURVE_POINTS)
    has_intervals = not (specimens.is_exact | specimens.is_survivor).all()
    if has_intervals:  # between two inspections, the data do not say
        demands = recorded[np.minimum(np.searchsorted(recorded, demands), len(recorded) - 1)]
    censoring = Censoring.of(specimens, demands)
    demands = np.unique(demands)
    lower, upper = censoring.record(capacity, rng)
    at = np.searchsorted(censoring.cuts, demands)
    seen = censoring.shares(specimens.lower[None], specimens.upper[None])[0, at]
    replicas = censoring.shares(lower, upper)[:, at]
    if specimens.is_exact.all():
        pairs = {
            f"{name} capacity": (np.quantile(specimens.lower, q), np.quantile(capacity, q, axis=1))
            for name, q in _QUANTILES.items()
        }
    else:
        picked = np.unique(np.linspace(0, len(demands) - 1, _SHARES + 2).round().astype(int)[1:-1])
        pairs = {f"share failed by {demands[i]:.3g}": (seen[i].round(4), replicas[:, i].round(4)) for i in picked}
        if not has_intervals:  # where none fails, the lowest is taken at the highest demand
            pairs["lowest capacity"] = specimens.upper.min(), np.minimum(upper.min(axis=1), recorded[-1])
    statistics = [
        Statistic(name, np.full(len(log_median), observed), replicated)
        for name, (observed, replicated) in pairs.items()
    ]
    return _Compared(statistics, demands, seen, replicas)


def _by_kind(observations: Observations) -> Iterator[tuple[bool, Observations]]:
    """The tests of capacity, and then the pass/fail tests, which are those of any source that has no other kind.

    Each part comes with whether it is the pass/fail one.
    """
    tests = observations.select((observations.weight > 0) & ((observations.lower > 0) | ~observations.is_survivor))
    is_measured = np.isin(tests.source, tests.source[tests.is_exact | tests.is_bracketed])
    if is_measured.any():
        yield False, tests.select(is_measured)
    if not is_measured.all():
        yield True, tests.select(~is_measured)


def _check(kind: str, tests: list[CurveTests], family: str, rng: np.random.Generator) -> PredictiveCheck:
    rows = {}
    curves = []
    notes = {}
    for of_curve in tracked(tests, "Repeating the tests"):
        curve = of_curve.name
        for counted, part in _by_kind(of_curve.observations):
            if (len(part) if counted else part.count.sum()) > _MOST_UNITS:
                picked = rng.multivariate_hypergeometric(part.count.astype(np.int64), _MOST_UNITS)
                part = replace(part, count=picked.astype(float)).select(picked > 0)
                notes["picked"] = f"{_MOST_UNITS:,} specimens were picked at random."
            counted = counted or is_pass_fail(part)
            if not counted and not part.is_exact.all():
                notes["censored"] = _TURNBULL
            log_median, beta = (np.broadcast_to(values, (_DRAWS, len(part))) for values in of_curve.parameters(part))
            compare = _failures if counted else _capacities
            compared = compare(part, family, log_median, beta, rng)
            for name, observed, replicated in compared.statistics:
                tail = min((replicated >= observed).mean(), (replicated <= observed).mean())
                rows[curve, name] = [observed[0], *np.quantile(replicated, [0.05, 0.5, 0.95]), min(1, 2 * tail)]
            band = np.quantile(compared.replicas, [0.05, 0.5, 0.95], axis=0)
            columns = dict(zip(_COLUMNS, (compared.seen, *band), strict=True))
            curves.append(pd.DataFrame({"curve": curve, "counted": counted, "demand": compared.demands} | columns))
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["curve", "statistic"]), [*_COLUMNS, "p"])
    shares = pd.concat(curves, ignore_index=True) if "censored" in notes else None
    return PredictiveCheck(kind, table, tuple(notes.values()), curves=shares)


@typed
def posterior_check(posterior: Fit, *, seed: int | None = None) -> PredictiveCheck:
    """Repeat the tests under the posterior, and compare like with like.

    Pass/fail tests are compared by their counts, and measured capacities by their quantiles. Censored ones are compared
    by the share failed up to each demand, the replicas being censored as the tests were. In a fit of curves with
    covariates, the data are first scaled to the typical design. Units that share effects are tested again in the same
    groups, or under the same field of shaking. A cloud is compared by the runs that pass each threshold.

    Args:
        posterior: A fit of any kind.
        seed: Repeats a run.

    Returns:
        The check, whose `table` has each statistic as `observed`, and the 5%, 50% and 95% points of its replicas.

    Examples:
        >>> import bayesfrag as bf
        >>> fit = bf.fit(bf.Observations.bounding([0.3, 0.5], [4, 15], [48, 35]), seed=1)
        >>> bf.inference.posterior_check(fit, seed=1).table["observed"].tolist()
        [4.0, 15.0]
    """
    rng = np.random.default_rng(seed)
    draws = rng.integers(len(posterior.flat("beta")), size=_DRAWS)
    check = _check("posterior", list(posterior._tests(draws)), posterior.family, rng)
    # The fit holds its whole curve to the data, and so may see a miss that falls between these few statistics.
    misses = [f"From the fit's own check: {each.message}" for each in posterior.notices if each.code == "misfit"]
    return replace(check, notes=(*misses, *check.notes), unit=posterior.unit, measure=posterior.measure)


def prior_check(observations: Observations, *, seed: int | None = None, **form: Any) -> PredictiveCheck:
    """Repeat the tests under the prior alone.

    Args:
        observations: The tests to repeat.
        seed: Repeats a run.
        **form: `prior`, `family`, `beta_per_state` or `pool`, as for `fit`.

    Returns:
        The check, whose `table` has each statistic as `observed`, and the 5%, 50% and 95% points of its replicas.

    Examples:
        >>> import bayesfrag as bf
        >>> bins = bf.Observations.bounding([0.3, 0.5], [4, 15], [48, 35])
        >>> check = bf.inference.prior_check(bins, seed=1)
        >>> check.table[["observed", "5%", "95%"]].values.tolist()  # the default prior allows any count
        [[4.0, 0.0, 48.0], [15.0, 0.0, 35.0]]
    """
    problem = Problem.from_arguments(observations, **form)
    rng = np.random.default_rng(seed)
    if problem.covariates:
        raise InputError("prior_check takes no covariates. Call pm.sample_prior_predictive on model(..., covariates=).")
    log_median, log_beta = prior_draws(problem, _DRAWS, rng)
    check = _check("prior", list(tests_of(problem, log_median, np.exp(log_beta))), problem.family, rng)
    return replace(check, unit=problem.prior.unit, measure=problem.prior.measure)
