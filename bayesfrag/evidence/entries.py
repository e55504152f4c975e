"""The arrays in which observations are held, an entry to a row, and the ways to pick from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesfrag.capacity.state_names import checked_state_names, listing, padded_names
from bayesfrag.capacity.units import measure_name, unit_name
from bayesfrag.errors import InputError
from bayesfrag.evidence import kinds
from bayesfrag.evidence.axes import Axis
from bayesfrag.evidence.plan import Plan, notices_of
from bayesfrag.evidence.state_titles import names_in_plans
from bayesfrag.notices import Notice
from bayesfrag.validation import Bools, Floats, Ints, choice, frozen

COLUMNS = ("lower", "upper", "count", "weight", "state", "surveyed", "distress", "demand_beta", "row", "source")


@dataclass(frozen=True, eq=False, repr=False)
class Entries:
    """The fields of `Observations`, which explains each of them."""

    lower: Floats
    upper: Floats
    count: Floats
    weight: Floats
    state: Ints
    surveyed: Bools
    distress: Floats
    demand_beta: Floats
    row: Ints
    source: Ints  # index into `sources`
    sources: tuple[str, ...]
    n_states: int = 1
    labels: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)
    measure: str | None = None
    unit: str | None = None
    notes: tuple[str, ...] = ()  # how a file was read: the role of each column, the rows used
    plans: tuple[Plan, ...] = ()  # the same in full, for each table that was read
    notices: tuple[Notice, ...] = ()
    state_names: tuple[str, ...] = ()
    axes: tuple[Axis, ...] = ()
    axis_index: Ints | None = None
    entry_demand: Floats | None = None

    def __post_init__(self) -> None:
        for array in (*(getattr(self, name) for name in COLUMNS), *self.labels.values()):
            frozen(array)
        if self.axis_index is not None:
            self._keep_used_axes(self.axis_index)
        if self.entry_demand is not None:
            vars(self).update(entry_demand=frozen(self.entry_demand) if self.entry_demand.any() else None)
        if self.entry_demand is not None and self.n_states > 1:
            raise InputError(
                f"A demand at entry is for data of one limit state, and these have {self.n_states}. Keep one state "
                "with --where, or leave --entry (entry=) out."
            )
        names = self.state_names or names_in_plans(self.plans, self.n_states)
        vars(self).update(
            labels=MappingProxyType(dict(self.labels)),
            measure=measure_name(self.measure),
            unit=unit_name(self.unit),
            notices=self.notices or notices_of(self.plans),
            state_names=checked_state_names(padded_names(names, self.n_states), self.n_states),
        )

    def _keep_used_axes(self, axis_index: Ints) -> None:
        """Entries that all lie on one axis have a plain measure and unit."""
        index, used = pd.factorize(axis_index)
        if len(used) > 1:
            vars(self).update(axes=tuple(self.axes[k] for k in used), axis_index=frozen(index), measure=None, unit=None)
        else:
            measure, unit = self.axes[used[0] if len(used) else 0]
            vars(self).update(axes=(), axis_index=None, measure=measure, unit=unit)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"labels": dict(self.labels)}  # a mapping proxy cannot travel to a worker

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def n(self) -> int:
        """The number of specimens. One that has a row for each of several states counts once."""
        if self.n_states == 1:
            return round(self.count.sum())
        index = self.specimen_index()
        most = np.zeros(len(self))
        np.maximum.at(most, index, self.count)
        return round(most.sum())

    @property
    def is_exact(self) -> Bools:
        """Entries whose capacity is known."""
        return self.lower == self.upper

    @property
    def is_survivor(self) -> Bools:
        """Entries known only to lie above `lower`."""
        return np.isinf(self.upper)

    @property
    def is_found_failed(self) -> Bools:
        """Entries known only to lie at or below `upper`."""
        return (self.lower == 0) & ~self.is_survivor

    @property
    def is_bracketed(self) -> Bools:
        """Entries that failed between two inspections."""
        return (self.lower > 0) & (self.lower < self.upper) & ~self.is_survivor

    @property
    def _entered(self) -> Floats:
        """Each entry's `entry_demand`, with 0 for none."""
        return np.broadcast_to(0.0, len(self)) if self.entry_demand is None else self.entry_demand

    def _scaled(self, factor: Floats | float) -> Self:
        """With every demand multiplied, by one factor or by one for each entry."""
        entered = None if self.entry_demand is None else self.entry_demand * factor
        return replace(self, lower=self.lower * factor, upper=self.upper * factor, entry_demand=entered)

    def specimen_index(self) -> Ints:
        """For each entry, the number of its specimen.

        Entries share one where there are several states and they have the same source and "specimen" label.
        """
        own = np.arange(len(self))
        if self.n_states == 1 or "specimen" not in self.labels:
            return own
        names = self.labels["specimen"]
        name_codes, _ = pd.factorize(names)
        named = name_codes * len(self.sources) + self.source
        stands_alone = (names == "") | self.surveyed
        index, _ = pd.factorize(np.where(stands_alone, -1 - own, named))  # negative keys cannot meet a named one
        return index

    def place(self, entry: int) -> str:
        """Where an entry came from, for a message.

        Args:
            entry: Its position, from 0.
        """
        return kinds.place(self.sources[self.source[entry]], int(self.row[entry]))

    def label(self, name: str) -> NDArray[np.object_]:
        """The labels of this name, whatever its letter case.

        Args:
            name: The label's name, such as "specimen".
        """
        folded = {key.casefold(): key for key in self.labels}
        key = name if name in self.labels else folded.get(str(name).strip().casefold(), name)
        return self.labels[choice(key, self.labels, "The label")]

    def select(self, which: ArrayLike) -> Self:
        """The entries picked by a mask or by their positions.

        Args:
            which: A mask, or positions from 0.
        """
        index = np.asarray(which)
        labels = {name: values[index] for name, values in self.labels.items()}
        columns = {name: getattr(self, name)[index] for name in COLUMNS}
        axis_index = None if self.axis_index is None else self.axis_index[index]
        entered = None if self.entry_demand is None else self.entry_demand[index]
        return replace(self, **columns, labels=labels, axis_index=axis_index, entry_demand=entered)

    def split(self, by: str) -> dict[str, Self]:
        """One set of observations per value of a label, in order of first appearance.

        Args:
            by: The label's name.
        """
        values = self.label(by)
        if (values == "").any():
            raise InputError(f"{self.place(int((values == '').argmax()))}: {by!r} is blank. Name its group.")
        codes, names = pd.factorize(values)
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return {str(name): self.select(part) for name, part in zip(names, parts, strict=True)}

    def _states_text(self) -> str:
        return listing(padded_names(self.state_names, self.n_states))
