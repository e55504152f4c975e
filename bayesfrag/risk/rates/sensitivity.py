"""What added uncertainty does to failure rates (Porter, on rotating the median), and tornado analysis."""

from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.capacity.uncertainty import add_uncertainty
from bayesfrag.errors import InputError, held_notices
from bayesfrag.keeping import keeps_notices
from bayesfrag.risk.rates.failure import failure_rate
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.risk.rates.integration import name_sites
from bayesfrag.validation import Floats, floats, positive

_ROTATION_BRACKET = -30, 8  # the normal scores between which the neutral point of rotation is sought


def _mean_rates(fragility: Fragility, hazard: Hazard, state: int) -> Floats:
    rates = failure_rate(fragility, hazard).values[:, fragility.column_of(state)].mean(axis=1)
    if not (rates > 0).all():
        raise InputError(f"There is no failure rate above zero at {name_sites(hazard, ~(rates > 0))}. Leave them out.")
    return rates


@keeps_notices
def rotation_errors(
    fragility: FragilityLike,
    beta_u: float,
    hazard: Hazard,
    *,
    rotate_about: float = 0.2,
    state: int = 1,
    severity: ArrayLike | None = None,
) -> pd.Series:
    """Porter's eight signed measures of how `add_uncertainty` changes the failure rate over a set of sites.

    Args:
        fragility: Lognormal curves, or a fit that has them.
        beta_u: The dispersion to add.
        hazard: The sites' curves.
        rotate_about: The probability at which the curve keeps its demand.
        state: The limit state, from 1.
        severity: A number per site, which tells those of highest and lowest hazard. Porter uses S_D1; by default it is
            the intensity with a return period of 2,475 years.

    Returns:
        The eight measures by name. Absolute ones are per year, and relative ones are shares of the rate before.

    Examples:
        >>> import bayesfrag as bf
        >>> errors = bf.risk.rotation_errors(bf.Fragility(1, 0.4), 0.3, bf.Hazard.power_law(1e-4, 2), rotate_about=0.5)
        >>> round(float(errors["mean relative"]), 3)  # exp(2 x 0.3^2) - 1
        0.197
    """
    fragility = as_fragility(fragility)
    before = _mean_rates(fragility, hazard, state)
    change = _mean_rates(add_uncertainty(fragility, beta_u, rotate_about=rotate_about), hazard, state) - before
    rank = hazard.intensity_at(1 / 2475) if severity is None else floats(severity, "severity")
    relative = change / before
    if rank.shape != before.shape or np.isnan(rank).any():
        raise InputError(
            "The sites cannot be ranked, as when a table stops short of 2,475 years. Give a severity for each."
        )
    measures = {
        "mean absolute": change.mean(),
        "mean relative": relative.mean(),
        "max absolute": change.max(),
        "min absolute": change.min(),
        "max relative": relative.max(),
        "min relative": relative.min(),
        "relative at highest hazard": relative[rank.argmax()],
        "relative at lowest hazard": relative[rank.argmin()],
    }
    return pd.Series(measures, name="error")


@keeps_notices
def neutral_rotation(fragility: FragilityLike, beta_u: float, hazard: Hazard, *, state: int = 1) -> pd.Series:
    """For each site, the probability to rotate about so that adding `beta_u` leaves its mean rate unchanged.

    On a power law of slope k it is Phi(-k (beta + beta') / 2).

    Args:
        fragility: Lognormal curves, or a fit that has them.
        beta_u: The dispersion to add.
        hazard: The sites' curves.
        state: The limit state, from 1.

    Returns:
        The probability, by site.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.risk.neutral_rotation(bf.Fragility(1, 0.4), 0.3, bf.Hazard.power_law(1e-4, 2)).round(3).tolist()
        [0.184]
    """
    from scipy import optimize

    fragility = as_fragility(fragility)
    positive(beta_u, "beta_u")

    def excess(z: float, site: Hazard, target: float) -> float:
        rotated = add_uncertainty(fragility, beta_u, rotate_about=special.ndtr(z))
        with held_notices():  # the curve as given has been warned of; these are only trials
            return float(failure_rate(rotated, site)[0, state - 1].mean()) / target - 1

    low, high = _ROTATION_BRACKET
    points = []
    for i, target in enumerate(_mean_rates(fragility, hazard, state)):
        given = hazard.site(i), target
        if excess(low, *given) * excess(high, *given) >= 0:
            raise InputError(
                f"No rotation keeps the rate at site {hazard.sites[i]}. Check that its table spans the curve."
            )
        points.append(special.ndtr(optimize.brentq(excess, low, high, args=given)))
    return pd.Series(points, pd.Index(hazard.sites, name="site"), name="rotate_about")


def tornado(function: Callable[..., float], inputs: Mapping[str, tuple[Any, Any, Any]]) -> pd.DataFrame:
    """Vary each keyword of a function in turn over its (low, baseline, high), the others at their baselines.

    Args:
        function: Takes the inputs as keywords, and returns a number.
        inputs: The (low, baseline, high) of each keyword.

    Returns:
        A row for each input, sorted by `swing`, the distance between the results `at low` and `at high`.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.risk.tornado(lambda a, b: a * b, {"a": (1, 2, 3), "b": (5, 10, 30)})["swing"].to_dict()
        {'b': 50.0, 'a': 20.0}
    """
    if not callable(function):
        raise InputError(f"tornado takes a function first, not a {type(function).__name__}. Give its inputs second.")
    if (
        not isinstance(inputs, Mapping)
        or not inputs
        or any(not isinstance(t, Sized) or len(t) != 3 for t in inputs.values())
    ):
        raise InputError("Give each input three values: (low, baseline, high).")
    baseline = {name: trial[1] for name, trial in inputs.items()}
    rows = {}
    centre = float(function(**baseline))
    for name, (low, _, high) in inputs.items():
        at_low, at_high = (float(function(**(baseline | {name: value}))) for value in (low, high))
        rows[name] = [low, high, at_low, centre, at_high, abs(at_high - at_low)]
    columns = ["low", "high", "at low", "baseline", "at high", "swing"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).sort_values("swing", ascending=False)
