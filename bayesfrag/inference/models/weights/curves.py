"""What is known of each type's curves before the weights are fitted: a prior, an earlier fit, or exact values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfrag.capacity.fragility import Fragility, HasFragility
from bayesfrag.capacity.state_names import listing
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.covariates import Covariates, design_text
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.evidence.states import coarse_scales, match_to_curve, renumbered
from bayesfrag.inference.joining import overlap
from bayesfrag.inference.result import Fit
from bayesfrag.validation import choice

Known = Prior | Fragility | HasFragility
# Priors that were centred on the data share a factor on beta, whose log is Student's t. Were they independent, each
# would push beta towards 0.4, and the shared terms would take up what the units' own scatter refused.
SCALE_SIGMA = 1.25
SCALE_DEGREES = 4.0
_CENTRED_ON_DATA = {"default": Prior.default, "wide": Prior.wide}
_LEAST_SIGMA = 1e-3  # draws may hold a parameter fixed


def has_common_scale(curve: Prior | Fragility) -> bool:
    """Whether a type's beta takes the common factor."""
    return isinstance(curve, Prior) and curve.basis in _CENTRED_ON_DATA


def curves_by_type(curves: Any, parts: Mapping[str, Observations], covariates: Covariates | None) -> dict[str, Any]:
    """What the argument `curves` says of each type that it speaks of. A fit gives the curves of the typical design."""
    is_grouped = isinstance(curves, Fit) and curves.grouping is not None and len(curves.fragilities) > 1
    if is_grouped:
        given = {name: curves for name in curves.fragilities if name in parts}
        if not given:
            raise InputError(
                f"The fit in curves has {', '.join(curves.fragilities)}, and the types are {', '.join(parts)}. Give a "
                "mapping from each type to its curves."
            )
    else:
        given = dict(curves) if isinstance(curves, Mapping) else dict.fromkeys(parts, curves)
    for name, known in given.items():
        choice(name, parts, "In curves, the type")
        if isinstance(known, Fit):
            _warn_if_same_tests(known, name, parts[name])
            given[name] = _at_typical_design(known, name if is_grouped else None, covariates)
    return {name: known for name, known in given.items() if known is not None}


def _warn_if_same_tests(fit: Fit, name: str, part: Observations) -> None:
    if isinstance(fit.observations, Observations) and overlap(fit.observations, part):
        warn(
            f"The fit in curves rests on some of the same tests of {name}, which now count twice, so the intervals "
            "are too narrow. Give a fit of other tests, or leave curves out.",
            "counted-twice",
        )


def _at_typical_design(fit: Fit, group: str | None, covariates: Covariates | None) -> Fragility:
    if fit.covariates is None:
        return fit.fragility if group is None else fit.fragilities[group]
    ours = {name.casefold(): value for name, value in covariates.reference.items()} if covariates else {}
    theirs = fit.covariates.reference
    if lacking := {name: value for name, value in theirs.items() if name.casefold() not in ours}:
        warn(
            f"The fit in curves has covariates that this fit lacks, and was taken at {design_text(lacking)}. Give "
            "this fit the same covariates, or give curves=fit.at(...) for the design of these units.",
            "data",
        )
    return fit.at({name: ours.get(name.casefold(), value) for name, value in theirs.items()}, group=group)


def on_states_of_curves(observations: Observations, curves: Mapping[str, Any]) -> Observations:
    """The observations with their states numbered as the curves have them, where both name their states."""
    named = {getattr(curve, "state_names", ()): name for name, curve in curves.items()}
    named.pop((), None)
    if not observations.state_names:
        return observations
    for names in sorted(named, key=len, reverse=True):
        match = match_to_curve(observations, names)
        for message in coarse_scales(observations, match.second, match.names):
            warn(message, "state-names")
        observations = renumbered(observations, match.second, match.names)
        if match.guess:
            warn(f"The curves of {named[names]} have the limit states {listing(names)}: {match.guess}.", "state-names")
    for names, name in named.items():
        if match_to_curve(observations, names).first != tuple(range(1, len(names) + 1)):
            raise InputError(
                f"The curves of {name} have the limit states {listing(names)}, and lack one below or between those of "
                f"the data, {listing(observations.state_names)}. Give curves that have them all.",
                code="state-names",
            )
    return observations


def default_curve(rule: str, part: Observations) -> Prior:
    """The "default" or the "wide" prior of one type."""
    return _CENTRED_ON_DATA[rule](part)


def checked_curve(name: str, given: Known, part: Observations) -> Prior | Fragility:
    """One curve is held fixed. The draws of a fit become a prior, which keeps their uncertainty."""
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
