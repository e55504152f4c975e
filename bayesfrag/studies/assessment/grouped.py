"""Fit or update each group of a table on its own."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from bayesfrag.errors import InputError, prefixed_warnings
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.evidence.observations import Observations

MOST_FITS = 5000
_Data = TypeVar("_Data", Observations, Analyses)
_Result = TypeVar("_Result")


def split(observations: _Data, by: str | None) -> Mapping[str | None, _Data]:
    """The groups of a label; without one, all the observations under the name None."""
    if by is None:
        return {None: observations}
    if (size := len(set(observations.label(by)))) > MOST_FITS:
        raise InputError(
            f"{by!r} has {size:,} groups, over the limit of {MOST_FITS:,} fits. Check the column, or use --where."
        )
    return dict(observations.split(by).items())


def for_each(
    groups: Mapping[str | None, _Data], work: Callable[[str | None, _Data, int], _Result], seed: int
) -> dict[str | None, _Result]:
    """`work(name, observations, seed)` for each group, with a seed of its own, and its name on every message."""
    seeds = [seed] if len(groups) == 1 else np.random.SeedSequence(seed).generate_state(len(groups)).tolist()
    results = {}
    for (name, part), own in zip(groups.items(), seeds, strict=True):
        with prefixed_warnings(name):
            results[name] = work(name, part, own)
    return results
