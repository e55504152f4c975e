"""Fit or update each group of a table on its own."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from bayesfrag.errors import InputError, gathered_notices
from bayesfrag.evidence.analyses import Analyses
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.result import Fit
from bayesfrag.keeping import with_notices
from bayesfrag.notices import Notice

MOST_FITS = 5000
_Data = TypeVar("_Data", Observations, Analyses)
_Result = TypeVar("_Result")
_Fit = TypeVar("_Fit", bound=Fit)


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
        with gathered_notices(name):
            results[name] = work(name, part, own)
    return results


def with_common_notices(fits: Mapping[str | None, _Fit], notices: Iterable[Notice]) -> dict[str | None, _Fit]:
    """The groups' fits, each keeping too those warnings of the whole job that are not any one fit's own."""
    own = {text if group is None else f"{group}: {text}" for group, fit in fits.items() for text in fit.warnings}
    common = [each for each in notices if each.message not in own]
    return {group: with_notices(fit, common) for group, fit in fits.items()}
