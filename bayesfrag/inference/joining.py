"""Join new observations to those of a fit, for an update."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.validation import Floats, instance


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
    _warn_if_repeated(both, len(earlier))
    return both


def _warn_if_repeated(both: Observations, first_new: int) -> None:
    """Warn where a new table is one that the fit already has, in whatever order or unit."""
    old_sources, new_sources = np.unique(both.source[:first_new]), np.unique(both.source[first_new:])
    for new in new_sources:
        added = both.select(both.source == new)
        if len(added) > 1 and any(_is_same(both.select(both.source == old), added) for old in old_sources):
            warn(
                "The new observations are the same as some already in the posterior, and now count twice. "
                "Give only the new tests.",
                "counted-twice",
            )
            return


def _is_same(one: Observations, other: Observations) -> bool:
    if len(one) != len(other) or not np.allclose(_sorted_entries(one), _sorted_entries(other), rtol=1e-6, atol=0):
        return False
    return all(sorted(values) == sorted(other.labels[name]) for name, values in one.labels.items())


def _sorted_entries(o: Observations) -> Floats:
    columns = np.array([o.count, o.state, o.upper, o.lower])
    return columns[:, np.lexsort(columns)]
