"""Which terms the units of a fit of curves share: those that the user names, or a record run on several designs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.records import record_label
from bayesfrag.inference.models.terms import group_rows
from bayesfrag.inference.problem import Problem

_LEAST_RECORDS = 5  # in a table that was not read as analyses


def shared_terms(problem: Problem, shared: str | Sequence[str] | None, engine: str) -> str | Sequence[str]:
    """The terms to fit. Named ones that the model cannot take are refused; a record that it cannot is warned of."""
    obstacle = _obstacle(problem, engine)
    if shared is not None:
        if shared and obstacle:
            raise InputError(f"Shared terms {obstacle}.")
        return shared
    record = record_label(problem.observations.labels)
    if record is None or not _repeats_records(problem, record):
        return ()
    if obstacle:
        warn(
            "The same records were run on several designs, and were taken as independent, so the intervals are too "
            f"narrow. They would be a shared term, but those {obstacle}.",
            "shared-term",
        )
        return ()
    return (record,)


def _obstacle(problem: Problem, engine: str) -> str:
    """Why this fit can have no shared terms, and the remedy, as the end of a sentence; empty if it can."""
    if problem.family != "lognormal":
        return f"add up on the scale of a lognormal, and not of a {problem.family}. Leave the family out"
    if problem.pool is not None:
        return "do not go with pooling. Give the pooled label as a covariate, or as the type of a fit of weights"
    if problem.observations.entry_demand is not None:
        return "do not go with a demand at entry. Fit the groups with --pool or --by"
    if engine == "exact":
        return "are beyond the exact engine, which fits one curve alone. Use 'auto'"
    return ""


def _repeats_records(problem: Problem, label: str) -> bool:
    """Whether one ground motion gives several curves, or several runs of a stripe."""
    observations = problem.observations
    records = observations.labels[label]
    n_records = len(set(records))
    if (records == "").any() or n_records == 1:
        return False
    if not any(plan.thresholds for plan in observations.plans):  # the table was not read as analyses
        return n_records >= _LEAST_RECORDS and _shakes_several_designs(problem, label)
    if "specimen" in observations.labels:
        return n_records < len(set(observations.labels["specimen"]))
    intensity = np.where(observations.is_survivor, observations.lower, observations.upper)
    has_one_intensity_each = n_records == len(set(zip(records, intensity, strict=True)))
    return has_one_intensity_each and n_records < len(observations)


def _shakes_several_designs(problem: Problem, label: str) -> bool:
    """Whether each record was run, on average, on two designs or more.

    Covariates or pooled groups tell the designs apart. Without them, and if some capacities are intervals, each entry
    of the first state counts as a design.
    """
    observations = problem.observations
    record, names = pd.factorize(observations.labels[label])
    if problem.design is None and problem.pool is None:
        runs = (observations.state == 1).sum() if observations.is_bracketed.any() else 0
    else:
        _, first_of_run = group_rows(record, problem.first_curve, *problem.matrix.T)
        runs = len(first_of_run)
    return bool(runs >= 2 * len(names))
