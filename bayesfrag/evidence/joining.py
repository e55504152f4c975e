"""Join two sets of observations, which may differ in their units, their quantities and their limit states."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesfrag.capacity.units import reconcile
from bayesfrag.errors import InputError, distinct, gathered_notices, warn
from bayesfrag.evidence import states
from bayesfrag.evidence.axes import Axis, axes_text, explaining_labels, is_one_quantity, may_agree
from bayesfrag.evidence.covariates import Labelled, Texts
from bayesfrag.evidence.entries import COLUMNS, Entries
from bayesfrag.validation import Ints


def joined_labels(first: Labelled, second: Labelled) -> dict[str, Texts]:
    """The labels of two sets, end to end. A label is blank for the entries of a set that lacks it."""

    def label(part: Labelled, name: str) -> Texts:
        return part.labels.get(name, np.full(len(part.row), "", dtype=object))

    names = {**first.labels, **second.labels}
    return {name: np.concatenate([label(first, name), label(second, name)]) for name in names}


def concatenated(earlier: Entries, other: Entries) -> dict[str, Any]:
    """The fields of both sets as one, in the units of the earlier and on a joint list of limit states."""
    with gathered_notices() as notices:
        added, axis_fields = _on_joint_axes(earlier, other)
        match = states.match_of(earlier, other)
        if match.guess:
            warn(
                f"The limit states of the earlier data are {earlier._states_text()}, and those of the added data "
                f"{other._states_text()}: {match.guess}. If that is wrong, give each state one name or number in "
                "both. In a column of states, list them all with --states.",
                "state-names",
            )
        for part, numbers in ((earlier, match.first), (added, match.second)):
            for message in states.coarse_scales(part, numbers, match.names):
                warn(message, "state-names")
    first, second = states.aligned(earlier, added, match)
    parts = first, replace(second, source=second.source + len(first.sources))
    columns: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in parts]) for name in COLUMNS}
    return dict(
        **columns,
        **axis_fields,
        entry_demand=np.concatenate([part._entered for part in parts]),
        sources=first.sources + second.sources,
        n_states=len(match.names),
        state_names=match.names,
        labels=joined_labels(first, second),
        notes=first.notes + second.notes,
        plans=first.plans + second.plans,
        notices=distinct([*first.notices, *second.notices, *notices]),
    )


def _each_axis(entries: Entries) -> tuple[tuple[Axis, ...], Ints]:
    """The axes, though there be only one, and each entry's position among them."""
    if entries.axis_index is None:
        return ((entries.measure, entries.unit),), np.zeros(len(entries), dtype=np.int64)
    return entries.axes, entries.axis_index


def _are_other_groups(earlier: Entries, other: Entries) -> bool:
    """Whether some label, such as the type, parts the earlier observations from the others."""
    shared = earlier.labels.keys() & other.labels.keys()
    labels = {name: np.concatenate([earlier.labels[name], other.labels[name]]) for name in shared}
    return bool(explaining_labels(labels, np.repeat([0, 1], [len(earlier), len(other)])))


def _may_share_the_axis(earlier: Entries, other: Entries, axis: Axis, own: Axis) -> bool:
    """Whether two sets of observations, each on one axis, are to be taken for the same quantity."""
    if earlier.axes or other.axes:
        return False
    return may_agree(axis, own) or not _are_other_groups(earlier, other)


def _on_joint_axes(earlier: Entries, other: Entries) -> tuple[Entries, dict[str, Any]]:
    """The others in the units of the earlier, and the fields that state the axes of both."""
    own_axes, own_index = _each_axis(earlier)
    other_axes, other_index = _each_axis(other)
    joint = list(own_axes)
    positions = []
    factors = []
    for axis in other_axes:
        alike = [k for k, known in enumerate(own_axes) if is_one_quantity(axis, known)]
        if not alike and _may_share_the_axis(earlier, other, axis, joint[0]):
            alike = [0]  # `reconcile` then says what it assumes, or refuses
        if len(alike) > 1 or (alike and alike[0] in positions):
            raise InputError(
                f"The added data ({axes_text(other_axes)}) could go with the earlier data ({axes_text(own_axes)}) "
                "in several ways. State the measure and the unit of every row.",
                code="mixed-units",
            )
        if not alike:
            joint.append(axis)
        position = alike[0] if alike else len(joint) - 1
        measure, unit = joint[position]
        factors.append(reconcile(axis, (measure, unit), what="The added data", other="the earlier data"))
        added_measure, added_unit = axis
        joint[position] = (measure or added_measure, unit or added_unit)
        positions.append(position)
    factor = np.array(factors)[other_index]
    added = other._scaled(factor)
    return added, {"axes": tuple(joint), "axis_index": np.append(own_index, np.array(positions)[other_index])}
