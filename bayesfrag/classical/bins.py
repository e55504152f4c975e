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
    is_informative = (observations.is_survivor & (observations.lower > 0)) | observations.is_found_failed
    data = observations.select(is_informative)
    demand = np.where(data.is_survivor, data.lower, data.upper)
    levels, index = np.unique(demand, return_inverse=True)
    specimens = data.count.sum()
    n_bins = max(2, round(math.sqrt(specimens)))
    n_rows = len(np.unique(data.row * len(data.sources) + data.source))
    are_single_specimens = specimens < 2 * n_rows
    notes = []
    if len(levels) > n_bins and are_single_specimens:
        at_level = np.bincount(index, data.count)
        mid_rank = np.cumsum(at_level) - at_level / 2
        _, bin_of_level = np.unique(np.floor(mid_rank / specimens * n_bins), return_inverse=True)
        index = bin_of_level[index]
        notes.append(f"The {specimens:.0f} specimens were sorted by demand into {index.max() + 1} bins.")
    total = np.bincount(index, data.count).astype(float)
    return Bins(
        demand=np.bincount(index, data.count * demand) / total,
        failed=np.bincount(index, data.count * data.is_found_failed).astype(float),
        total=total,
        weight=np.bincount(index, data.count * data.weight) / total,
        notes=tuple(notes),
    )
