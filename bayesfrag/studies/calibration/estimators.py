"""Compare estimators of one curve on made-up tests of a fixed truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError, held_notices, warn
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.problem import Problem
from bayesfrag.keeping import keeps_notices
from bayesfrag.limits import MOST_REPLICATIONS
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.signatures import typed
from bayesfrag.studies.calibration.estimates import (
    QUANTITIES,
    Estimates,
    Estimator,
    log_quantities,
    named_estimators,
)
from bayesfrag.studies.calibration.experiments import (
    MOST_TRIES,
    NEVER_KEPT,
    Design,
    Experiment,
    as_experiments,
    at_sizes,
    observe,
    specimens_in,
)
from bayesfrag.studies.calibration.tables import StudyTable, counted_reasons, reason_of
from bayesfrag.studies.parts import Replications, Runner
from bayesfrag.validation import resolve_seed, seeded_by, whole

_PER_PART = 10
_MOST_REASONS_SHOWN = 8


def _error_in_words(estimator: object, error: float, failed: float) -> str:
    if failed == 1:
        return f"{estimator} gave no estimate"
    return f"{estimator} {error:.2f}" + (f" (no estimate in {failed:.0%})" if failed else "")


class EstimatorComparison(StudyTable):
    """A DataFrame with a row for each size, estimator and quantity. `compare_estimators` explains its columns.

    `replications` is an xarray Dataset, which `save` takes. It has each `estimate` and the `low` and `high` ends of its
    90% interval, by replication, specimens, estimator and quantity; the `truth`; and the `reason` for each failure.
    """

    @property
    def failures(self) -> pd.DataFrame:
        """The `count` and the `share` of the replications that gave no estimate, by size, estimator and reason."""
        reasons = self.replications["reason"]
        rows = [
            (size, name, reason, count, count / reasons.sizes["replication"])
            for size in reasons["specimens"].values.tolist()
            for name in reasons["estimator"].values.tolist()
            for reason, count in counted_reasons(reasons.sel(specimens=size, estimator=name).values).items()
        ]
        table = pd.DataFrame(rows, columns=["specimens", "estimator", "reason", "count", "share"])
        return table.set_index(["specimens", "estimator", "reason"])

    def _headline(self) -> str:
        """Which estimator does best at the smallest and at the largest size."""
        quantity = "rate" if "rate" in self.replications["quantity"] else "median"
        table = pd.DataFrame(self).xs(quantity, level="quantity")
        totals = self.replications["specimens_in_all"].to_series().sort_values()
        sentences = []
        for size in dict.fromkeys([totals.index[0], totals.index[-1]]):
            rows = table.loc[size].sort_values("rmse")
            listed = ", ".join(_error_in_words(name, row["rmse"], row["failed"]) for name, row in rows.iterrows())
            sentences.append(
                f"With {totals[size]} specimens in all, the root mean square error of ln({quantity}) is: {listed}."
            )
        return " ".join(sentences)

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        reasons = self.replications["reason"]
        notes = [
            f"{name} gave no estimate {count:,} time(s): {reason}"
            for name in reasons["estimator"].values.tolist()
            for reason, count in counted_reasons(reasons.sel(estimator=name).values).items()
        ]
        if len(notes) > _MOST_REASONS_SHOWN:
            notes = [*notes[:_MOST_REASONS_SHOWN], "The other reasons are in `failures`."]
        heading = f"Errors of ln(estimate / truth) in {reasons.sizes['replication']:,} replications of made-up tests"
        return heading, pd.DataFrame(self), notes


@dataclass(frozen=True, eq=False)
class _Trial:
    designs: tuple[tuple[Experiment, ...], ...]
    truth: Fragility
    hazard: Hazard | None
    prior: Prior | str | None
    family: str
    estimators: Mapping[str, Estimator]

    def _observe(self, experiments: tuple[Experiment, ...], rng: np.random.Generator) -> Observations:
        truth = self.truth
        axis: dict[str, Any] = {"measure": truth.measure, "unit": truth.unit}
        for _ in range(MOST_TRIES):
            if tests := observe(experiments, truth.median[0], truth.beta[0], truth.family, rng, **axis):
                return tests
        raise InputError(NEVER_KEPT)

    def __call__(self, _: int, rng: np.random.Generator) -> dict[str, Any]:
        """Logs of the estimates and intervals as (size, estimator, quantity, 3), and the reasons for any NaN."""
        shape = len(self.designs), len(self.estimators)
        logs = np.full((*shape, 2 if self.hazard is None else 3, 3), np.nan)
        reasons = np.full(shape, "", dtype=object)
        for i, experiments in enumerate(self.designs):
            with held_notices():
                tests = self._observe(experiments, rng)
                estimates = Estimates(tests, self.hazard, self.prior, self.family, seed=int(rng.integers(2**31)))
                for j, estimator in enumerate(self.estimators.values()):
                    try:
                        with seeded_by(estimates.seed):
                            logs[i, j] = estimates.by(estimator)
                    except Exception as error:  # a user's function may raise anything, and no other result is lost
                        reasons[i, j] = reason_of(error)
        return {"logs": logs, "reasons": reasons.astype(str)}


def _dataset(trial: _Trial, rows: Mapping[str, np.ndarray], seed: int) -> xr.Dataset:
    values = np.exp(rows["logs"].clip(-700, 700))
    dims = "replication", "specimens", "estimator", "quantity"
    variables: dict[str, Any] = {name: (dims, values[..., i]) for i, name in enumerate(("estimate", "low", "high"))}
    variables["truth"] = "quantity", np.exp(log_quantities(trial.truth, trial.hazard)[:, 0])
    variables["reason"] = dims[:3], rows["reasons"].astype(object)
    coords = {
        "specimens": [design[0].specimens for design in trial.designs],
        "specimens_in_all": ("specimens", [sum(map(specimens_in, design)) for design in trial.designs]),
        "estimator": list(trial.estimators),
        "quantity": list(QUANTITIES[: values.shape[3]]),
    }
    return xr.Dataset(variables, coords, {"seed": seed, "unit": trial.truth.unit or ""})


def summary_of(replications: xr.Dataset) -> EstimatorComparison:
    """The table of a study, from its replications."""
    if not {"estimate", "low", "high", "truth", "reason"} <= set(replications):
        raise InputError("This Dataset is not of an estimator study. Give the `replications` of compare_estimators.")

    def log_errors(name: str) -> pd.DataFrame:
        """With a row for each replication."""
        ratios = replications[name] / replications["truth"]
        index = pd.MultiIndex.from_product([ratios[dim].values for dim in ratios.dims[1:]], names=ratios.dims[1:])
        return pd.DataFrame(np.log(ratios.values).reshape(len(ratios), -1), columns=index)

    error, low, high = map(log_errors, ("estimate", "low", "high"))
    rmse = np.sqrt((error**2).mean())
    covers = ((low <= 0) & (high >= 0)).astype(float)
    has_interval = low.notna().any().groupby(level="estimator").transform("any")
    failed = error.isna().astype(float)
    table = EstimatorComparison(
        {
            "bias": error.mean(),
            "bias error": error.sem(),
            "rmse": rmse,
            "covers": covers.mean().where(has_interval),
            "failed": failed.mean(),
            "rmse error": ((error**2).sem() / (2 * rmse)).mask(rmse == 0, 0.0),
            "covers error": covers.sem().where(has_interval),
            "failed error": failed.sem(),
        }
    )
    table.replications = replications
    return table


def _warn_of_total_failures(reasons: xr.DataArray) -> None:
    for name in reasons["estimator"].values.tolist():
        own = reasons.sel(estimator=name).values
        if (own != "").all():
            warn(f"{name} gave no estimate in any replication. {next(iter(counted_reasons(own)))}", "data")


def _truth(truth: Fragility, hazard: Hazard | None) -> Fragility:
    if truth.median.shape != (1, 1):
        raise InputError("The truth must be one curve, such as Fragility(median=1.0, beta=0.4).")
    if hazard is None or truth.unit is not None:
        return truth
    return truth.matched(hazard.measure, hazard.unit, what="The truth", other="the hazard curve")


@typed
@keeps_notices
def compare_estimators(
    design: Design,
    truth: Fragility,
    hazard: Hazard | None = None,
    *,
    sizes: Sequence[int] | None = None,
    prior: Prior | str | None = None,
    family: str = "lognormal",
    replications: int = 500,
    seed: int | None = None,
    runner: Runner | None = None,
    estimators: Mapping[str, Estimator] | Sequence[Estimator] | None = None,
) -> EstimatorComparison:
    """Bias, error and coverage of some estimators, for the median, beta and any annual failure rate.

    All the estimators get the same made-up tests. One that raises is counted as failed, with its message.

    Args:
        design: An Experiment or a list of them.
        truth: The one curve that makes the data. It may be of another family than the fits, and far from their prior.
        hazard: One site's hazard, to compare the rate too.
        sizes: Numbers that replace each experiment's specimens in turn.
        prior: The prior of "posterior"; by default that of `fit`.
        family: The family of "posterior" and of "max. likelihood".
        replications: The number of simulated data sets of each size.
        seed: Repeats a run, and any fit in your own functions that is given no seed.
        runner: Where the work runs; by default in this process.
        estimators: A list of names or functions, or a mapping from your own names to them. "posterior" is the middle
            draw, "max. likelihood" has Wald intervals, and "P-58" is the point method that suits the data; those
            three are the default. "A", "B", "B2" and "C" are the point methods, with their beta_u. A function takes
            Observations and returns a Fragility or a fit.

    Returns:
        A row for each size, estimator and quantity. `bias` and `rmse` are of ln(estimate / truth), over the
            replications that gave an estimate; `failed` is the share that gave none. `covers` is the share of all whose
            90% interval holds the truth. Each has its Monte Carlo error. The attribute `failures` counts the reasons,
            and `replications` has every estimate.

    Examples:
        >>> import bayesfrag as bf
        >>> tests, truth = bf.studies.Experiment("A", 16), bf.Fragility(1.0, 0.4)
        >>> table = bf.studies.compare_estimators(tests, truth, estimators=["A", "posterior"], replications=30, seed=1)
        >>> round(float(table.loc[(16, "A", "median"), "rmse"]), 1)  # 0.4 / sqrt(16)
        0.1
    """
    named = named_estimators(estimators)
    if sizes is not None and len(set(sizes)) < len(sizes):
        raise InputError(f"The sizes {list(sizes)} have one twice. Give each once.")
    if prior is not None and "posterior" not in named.values():
        warn("prior changed nothing, as 'posterior' is not among the estimators.", "unused-option")
    if get_family(family).name != "lognormal" and not {"posterior", "max. likelihood"} & set(map(str, named.values())):
        warn("family changed nothing, as it applies to 'posterior' and 'max. likelihood' alone.", "unused-option")
    truth = _truth(truth, hazard)
    # A prior or a hazard that does not suit the truth is refused now, and not counted as the estimators' failure.
    Problem.from_arguments(Observations.actual(truth.median[0], measure=truth.measure, unit=truth.unit), prior, family)
    log_quantities(truth, hazard)
    trial = _Trial(at_sizes(as_experiments(design), sizes), truth, hazard, prior, family, named)
    count = whole(replications, "replications", least=2, most=MOST_REPLICATIONS)
    task = Replications(trial, count, _PER_PART, resolve_seed(seed))
    found = _dataset(trial, task.run(runner, "Comparing estimators"), task.seed)
    _warn_of_total_failures(found["reason"])
    return summary_of(found)
