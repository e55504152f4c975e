"""Join new observations to those of a fit, for an update."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError, held_notices, warn
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models.terms import group_rows
from bayesfrag.validation import Floats, Ints, instance

_LEAST_REPEATS = 5
_LEAST_TIES = 3
_NEARLY_ALL = 0.9
_CHANCE = 1e-3  # of so many equal capacities in tests that are all new


def joined(earlier: Observations, added: Any, priors: Iterable[object]) -> Observations:
    """All the data. `priors` are those that the fit keeps, whose states must keep their numbers."""
    instance(added, Observations, "What is added to this fit", "Read its table with read_observations(...).")
    numbers = earlier.states_after(added)
    if numbers != tuple(range(1, len(numbers) + 1)) and any(isinstance(x, Prior | Fragility) for x in priors):
        raise InputError(
            "The new data have a limit state below or between those of the fit, whose stated prior would then fall on "
            "other states. Fit all the data at once, with a prior for all the states.",
            code="state-names",
        )
    both = earlier + added
    if _repeats(both, len(earlier)):
        warn(
            "The new observations are the same as some already in the posterior, wholly or in part, and those now "
            "count twice. Give only the new tests.",
            "counted-twice",
        )
    return both


def overlap(one: Observations, other: Observations) -> bool:
    """Whether two sets of observations seem to have tests in common."""
    try:
        with held_notices():
            return _repeats(one + other, len(one))
    except InputError:  # they are of different quantities or states
        return False


def _repeats(both: Observations, first_new: int) -> bool:
    """Whether a new table repeats an earlier one, or much of it, in whatever order or unit."""
    for new in np.unique(both.source[first_new:]):
        for old in np.unique(both.source[:first_new]):
            pair = both.select(np.isin(both.source, (old, new)))
            if _share_tests(pair, is_new=pair.source == new):
                return True
    return False


def _share_tests(pair: Observations, is_new: np.ndarray) -> bool:
    """Whether two tables seem to have tests in common.

    Outcomes at planned demands are often equal by chance, so they count only if nearly all of one table recurs in the
    other. Measured capacities seldom are, so for them it is enough that there are more ties than chance would give.
    """
    key = _entry_keys(pair, is_new)
    in_old, in_new = (np.bincount(key[part], minlength=key.max() + 1) for part in (~is_new, is_new))
    if (in_old == in_new).all():
        return bool(is_new.sum() > 1)
    smaller = min(in_old, in_new, key=np.sum)
    are_distinct = np.count_nonzero(smaller) >= max(_LEAST_REPEATS, smaller.sum() / 2)
    if are_distinct and np.minimum(in_old, in_new).sum() >= _NEARLY_ALL * smaller.sum():
        return True
    is_exact = np.bincount(key, pair.is_exact) > 0
    return _too_many_ties(in_old[is_exact], in_new[is_exact], pair.lower[pair.is_exact])


def _too_many_ties(in_old: Ints, in_new: Ints, capacities: Floats) -> bool:
    """Whether capacities tie between two tables far more often than by chance. The first arguments count each value.

    The chance of a tie is judged by the ties within the tables, and by how finely the capacities were rounded.
    """
    sizes = np.array([in_old.sum(), in_new.sum()])
    across = int(in_old @ in_new)
    steps = np.diff(np.unique(capacities))
    steps = steps[steps > 1e-6 * capacities.min(initial=np.inf)]
    if across < _LEAST_TIES or not len(steps):
        return False
    chance_from_ties = (in_old @ (in_old - 1) + in_new @ (in_new - 1)) / max(sizes @ (sizes - 1), 1)
    lower_quartile, upper_quartile = np.quantile(capacities, [0.25, 0.75])
    resolution = steps.min()
    chance_from_rounding = resolution / max(2.5 * (upper_quartile - lower_quartile), resolution)
    expected = max(chance_from_ties, chance_from_rounding) * sizes.prod()
    p_value = special.pdtrc(across - 1, expected)  # of at least so many ties, if their number is Poisson
    return bool(across > 2 * expected and p_value < _CHANCE)


def _entry_keys(pair: Observations, is_new: np.ndarray) -> Ints:
    """A number for each entry, equal where the outcomes are, and the labels that both tables have."""
    with np.errstate(divide="ignore"):
        ends = [np.round(np.log(end), 6) for end in (pair.lower, pair.upper)]
    labels = [texts for texts in pair.labels.values() if texts[is_new].any() and texts[~is_new].any()]
    return group_rows(pair.count, pair.state, *ends, *(pd.factorize(texts)[0] for texts in labels))[0]
