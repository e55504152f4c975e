"""Pass/fail data gathered into bins of demand."""

import math
from dataclasses import dataclass

import numpy as np

from bayesfrag.evidence.observations import Observations
from bayesfrag.validation import Floats


@dataclass(frozen=True, eq=False)
class Bins:
    """For each bin, in rising order: the mean demand, the failures, the specimens and their mean weight."""

    demand: Floats
    failed: Floats
    total: Floats
    weight: Floats
    notes: tuple[str, ...] = ()


def is_pass_fail(observations: Observations) -> bool:
    """Whether every specimen is known only to have failed or survived at a demand."""
    return bool((observations.is_survivor | observations.is_found_failed).all())


def binned(observations: Observations) -> Bins:
    """The failed-or-survived entries of one curve, in bins.

    Data given as counts keep their bins. Single specimens go into about sqrt(M) bins of equal size, as the
    lecture has it, those at one demand staying together. Survivors at zero demand say nothing and are left out.
    """
    o = observations.select((observations.is_survivor & (observations.lower > 0)) | observations.is_found_failed)
    levels, index = np.unique(np.where(o.is_survivor, o.lower, o.upper), return_inverse=True)
    specimens = o.count.sum()
    notes = []
    n_bins = max(2, round(math.sqrt(specimens)))
    demand = levels[index]
    rows = len(np.unique(o.row * len(o.sources) + o.source))
    if len(levels) > n_bins and specimens < 2 * rows:
        at_level = np.bincount(index, o.count)
        middle = np.cumsum(at_level) - at_level / 2
        index = np.unique(np.floor(middle / specimens * n_bins), return_inverse=True)[1][index]
        notes.append(f"The {specimens:.0f} specimens were sorted by demand into {index.max() + 1} bins.")
    total = np.bincount(index, o.count).astype(float)
    return Bins(
        demand=np.bincount(index, o.count * demand) / total,
        failed=np.bincount(index, o.count * o.is_found_failed).astype(float),
        total=total,
        weight=np.bincount(index, o.count * o.weight) / total,
        notes=tuple(notes),
    )
