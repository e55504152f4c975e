"""Method U: bring new observations to a curve or a fit."""

from dataclasses import replace
from typing import Any, overload

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError, emit, held_notices
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.fitting import fit
from bayesfrag.inference.models.cloud.result import CloudFit
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.posterior import Posterior
from bayesfrag.inference.result import Fit, keeping_notices
from bayesfrag.notices import Notice
from bayesfrag.validation import instance

# What was done to the earlier data stays true after an update, though a fit of them all would not see it.
_LASTING = ("counted-twice", "rows-left-out", "unit-assumed", "unit", "state-names")


@overload
def update(start: CloudFit, observations: Analyses, **options: Any) -> CloudFit: ...


@overload
def update(start: WeightsFit, observations: Observations, **options: Any) -> WeightsFit: ...


@overload
def update(start: Posterior | Fragility, observations: Observations, **options: Any) -> Posterior: ...


@overload
def update(start: Fit, observations: Any, **options: Any) -> Fit: ...


@keeping_notices
def update(start: Any, observations: Any, *, specimens: float | None = None, **options: Any) -> Any:
    """Method U: bring new observations to an existing curve, posterior or fit of weights.

    A posterior gains the new observations. A prior that was stated stays, and the default is centred anew, so the
    result is one fit of all the data, in whatever order they came.

    Args:
        start: A Fragility, a Posterior, a WeightsFit or a CloudFit.
        observations: The new Observations; for a cloud, more Analyses.
        specimens: The number of tests to failure that a Fragility counts as, 2 by default.
        **options: Those of `fit`, less `prior`; for weights, those that concern sampling.

    Returns:
        A fit of the same kind as `start`; from a Fragility, a Posterior.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([0.25, 0.4, 0.5, 0.625, 1.0], unit="g")
        >>> fit = bf.update(bf.Fragility(1.0, 0.5, unit="g"), tests, specimens=5, seed=1)
        >>> round(float(fit.summary().loc["median", "50%"]), 1)  # about midway, in logs, between 1.0 and 0.5
        0.7
    """
    if not isinstance(start, Fit | Fragility):
        raise InputError(
            f"update takes the curve or posterior first, then the new Observations. It starts from a fit or a "
            f"Fragility, not from {type(start).__name__}."
        )
    if "prior" in options:
        raise InputError("An update takes its prior from what it starts with. For another, call fit(..., prior=).")
    if specimens is not None and isinstance(start, Fit):
        raise InputError(
            "specimens= is the number of tests that a curve counts as. A posterior has its own data: leave it out."
        )
    with held_notices() as notices:
        if isinstance(start, Fragility):
            updated = _update_curve(start, observations, 2 if specimens is None else specimens, options)
        else:
            from bayesfrag.inference.refitting import with_more_data  # which loads every kind of model

            kept = {"modelling_beta": start.modelling_beta} if start.modelling_beta else {}
            updated = with_more_data(start, observations, kept | options)
    emit(map(_with_fixes_of_update, notices))
    lasting = [each for each in getattr(start, "notices", ()) if each.code in _LASTING]
    return replace(updated, warnings=(), notices=tuple(lasting))


def _with_fixes_of_update(notice: Notice) -> Notice:
    """An update takes its model from what it starts with, so most of a fit's options are not its to change."""
    fixes = (fix for fix in notice.fixes if fix.keywords and fix.keywords.keys() <= {"beta_per_state", "draws"})
    return replace(notice, fixes=tuple(fixes))


def _update_curve(start: Fragility, observations: Observations, specimens: float, options: dict[str, Any]) -> Fit:
    instance(observations, Observations, "What is added to a curve", "Read its table with read_observations(...).")
    prior = Prior.from_curve(start, specimens=specimens)
    observations = observations.on_states(start.state_names, n_states=start.n_limit_states)
    form: dict[str, Any] = {"family": start.family, "beta_per_state": bool(np.ptp(start.beta) > 0)}
    return fit(observations, prior=prior, **(form | options))
