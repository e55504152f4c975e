"""What an engineer should be told about the coefficients of covariates."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesfrag.evidence.covariates import EFFECT_SIGMA, Covariates, required
from bayesfrag.evidence.data_checks import data_notices
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.checks.curve_checks import doubts_about
from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.problem import Problem
from bayesfrag.validation import Bools, Floats

_PRIOR_SHARE = 0.3  # a posterior that keeps this share of the prior's variance is shrunk towards 0 by the same share
_COLLINEAR = 0.9  # the correlation of two coefficients' draws


def one_sided(o: Observations) -> dict[str, Any]:
    """Each entry's specimens; the entries that only put capacity above a demand, and those that only put it below."""
    return {
        "count": o.count,
        "is_above": o.is_survivor,
        "is_below": o.is_found_failed & (~o.surveyed | (o.state == o.n_states)),
    }


def doubts_with_covariates(problem: Problem, coefficients: Floats, log_median: Floats, log_beta: Floats) -> list[Doubt]:
    """Every doubt about a fit of curves with covariates. Its curves are held against data scaled to their design."""
    observations = problem.observations
    doubts: list[Doubt] = [
        *doubts_about(problem.adjusted(coefficients), log_median, log_beta),
        *map(Doubt.of, data_notices(observations, parts=())),  # ties show only before scaling
        *doubts_about_effects(required(problem.covariates), coefficients, problem.matrix, **one_sided(observations)),
    ]
    return list(dict.fromkeys(doubts))


def _why_unsettled(effects: Floats, names: Sequence[str], i: int) -> str:
    name = names[i]
    alike = np.abs(np.atleast_2d(np.corrcoef(effects.T))[i]) > _COLLINEAR
    others = [other for other, is_alike in zip(names, alike, strict=True) if is_alike and other != name]
    return f"it is nearly collinear with {others[0]!r}" if others else "the data say little of it"


def doubts_about_effects(
    covariates: Covariates, coefficients: Floats, matrix: Floats, *, count: Floats, is_above: Bools, is_below: Bools
) -> Iterator[Doubt]:
    """From draws (draw, coefficient), the entries' designs, and which entries bound capacity on one side only."""
    effects = coefficients * covariates.scales
    names = covariates.names
    categorical = [bool(column.levels) for column in covariates.columns for _ in column.coefficients]
    for i, name in enumerate(names):
        own = matrix[:, i] == 1
        if categorical[i] and own.sum() == 1 and count[own].sum() == 1:
            message = f"{name} has one observation, which then says nothing of the rest. Check its spelling."
            yield doubt("data", message)
        elif categorical[i] and (is_above[own].all() or is_below[own].all()):
            what, side = ("none", "below") if is_above[own].all() else ("all", "above")
            message = (
                f"With {name}, {what} failed, so the data only bound its coefficient from {side}. Quote that bound."
            )
            yield doubt("median-only-bounded", message)
        elif effects[:, i].var() > _PRIOR_SHARE * EFFECT_SIGMA**2:
            cause = _why_unsettled(effects, names, i)
            message = (
                f"The prior shrinks the coefficient of {name!r} well towards 0: {cause}. Add data in which it varies "
                "on its own, or leave it out."
            )
            yield doubt("prior-sets-parameter", message)
