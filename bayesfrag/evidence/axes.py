"""Observations of several quantities, such as drift for partitions and acceleration for ceilings."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesfrag.capacity.units import convertible, reconcile
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError, held_notices
from bayesfrag.validation import Ints

Axis = tuple[str | None, str | None]  # a measure and a unit
_NO_GROUPS = ("specimen", "record")


def axes_text(axes: Sequence[Axis]) -> str:
    """Measures and units, for a message."""
    return ", ".join(axis_text(*axis) or "none stated" for axis in axes[:8])


def is_one_quantity(axis: Axis, other: Axis) -> bool:
    """Whether values on one axis can be put on another: the measures agree, and the units convert.

    A measure or a unit is compared only where both axes state it. If neither can be compared, they agree only if one
    axis states nothing at all.
    """
    (measure, unit), (other_measure, other_unit) = axis, other
    agreements = []
    if measure and other_measure:
        agreements.append(measure.casefold() == other_measure.casefold())
    if unit and other_unit:
        agreements.append(unit.casefold() == other_unit.casefold() or convertible(unit, other_unit))
    return all(agreements) and (bool(agreements) or not any(axis) or not any(other))


def may_agree(axis: Axis, other: Axis) -> bool:
    """Whether two axes can be joined on some assumption, such as that "drift" means PID."""
    try:
        with held_notices():
            reconcile(axis, other, what="", other="")
    except InputError:
        return False
    return True


def explaining_labels(labels: Mapping[str, NDArray[np.object_]], axis_index: Ints) -> list[str]:
    """The labels whose groups each lie on one axis, those with the fewest groups first."""
    sizes = {}
    for name, values in labels.items():
        group, names = pd.factorize(values)
        is_grouping = name not in _NO_GROUPS and "" not in names
        if not is_grouping:
            continue
        group_and_axis = group * (axis_index.max() + 1) + axis_index
        if len(np.unique(group_and_axis)) == len(names):
            sizes[name] = len(names)
    return sorted(sizes, key=sizes.__getitem__)
