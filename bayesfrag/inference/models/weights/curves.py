"""What is known of each type's curves before the weights are fitted: a prior, an earlier fit, or all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfrag.capacity.fragility import Fragility, HasFragility
from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.result import Fit
from bayesfrag.validation import choice

Known = Prior | Fragility | HasFragility
# Priors that were centred on the data share a factor on beta, whose log is Student's t. Were they independent, each
# would push beta towards 0.4, and the shared terms would take up what the units' own scatter refused.
SCALE_SIGMA, SCALE_DEGREES = 1.25, 4.0
_CENTRED_ON_DATA = {"default": Prior.default, "wide": Prior.wide}
_LEAST_SIGMA = 1e-3  # draws may hold a parameter fixed


def has_common_scale(curve: Prior | Fragility) -> bool:
    """Whether a type's beta takes the common factor."""
    return isinstance(curve, Prior) and curve.basis in _CENTRED_ON_DATA


def stated_curves(curves: Any, parts: Mapping[str, Observations]) -> dict[str, Prior | Fragility]:
    """The curves of the types that the argument `curves` speaks of, each in its type's unit."""
    if isinstance(curves, Fit) and curves.grouping is not None and len(curves.fragilities) > 1:
        given = {name: curve for name, curve in curves.fragilities.items() if name in parts}
        if not given:
            raise InputError(
                f"The fit in curves has {', '.join(curves.fragilities)}, and the types are {', '.join(parts)}. Give a "
                "mapping from each type to its curves."
            )
    else:
        given = dict(curves) if isinstance(curves, Mapping) else dict.fromkeys(parts, curves)
    for name in given:
        choice(name, parts, "In curves, the type")
    return {name: checked_curve(name, curve, parts[name]) for name, curve in given.items() if curve is not None}


def default_curve(rule: str, part: Observations) -> Prior:
    """The "default" or the "wide" prior of one type."""
    return _CENTRED_ON_DATA[rule](part)


def checked_curve(name: str, given: Known, part: Observations) -> Prior | Fragility:
    """One curve is held fixed. The draws of a fit become a prior, so that their doubt is carried on."""
    if isinstance(given, Prior):
        return given.matched(part)
    curve = getattr(given, "fragility", given)
    if not isinstance(curve, Fragility) or curve.family != "lognormal" or not curve.is_parametric:
        raise InputError(
            f"The curves of {name} must be a Prior, a lognormal fit, or one lognormal Fragility to hold fixed. "
            "For another family, give fragility.predictive()."
        )
    curve = curve.matched(part.measure, part.unit, what=f"The curve of {name}", other="the data")
    return curve if curve.n_draws == 1 else _prior_from_draws(curve)


def _prior_from_draws(curve: Fragility) -> Prior:
    """Independent normals on the logs, at the draws' means and as wide as those of the least known state."""
    log_median, log_beta = np.log(curve.median), np.log(curve.beta)
    is_split = curve.n_damage_states > curve.n_limit_states
    return Prior(
        median=tuple(np.exp(log_median.mean(axis=0))),
        median_sigma=max(log_median.std(axis=0).max(), _LEAST_SIGMA),
        beta=tuple(np.exp(log_beta.mean(axis=0))),
        beta_sigma=max(log_beta.std(axis=0).max(), _LEAST_SIGMA),
        measure=curve.measure,
        unit=curve.unit,
        basis="an earlier fit",
        shares=tuple(tuple(split.mean(axis=0)) for split in curve.shares) if is_split else None,
    )
