"""Observations, each an interval on capacity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesfrag.capacity.state_names import checked_state_names, padded_names
from bayesfrag.capacity.units import conversion, measure_name, reconcile, unit_name
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError, distinct, gathered_notices
from bayesfrag.evidence import kinds
from bayesfrag.evidence.plan import Plan, notices_of
from bayesfrag.notices import Notice
from bayesfrag.validation import Bools, Floats, Ints, choice, frozen

COLUMNS = ("lower", "upper", "count", "weight", "state", "surveyed", "distress", "demand_beta", "row", "source")


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """What was seen of specimens' capacities. Build it with one of the class methods; join kinds with `+`.

    An entry says that `count` specimens had a capacity for limit state `state` in (`lower`, `upper`].
    Failed at r is [r, r]; found failed after d is (0, d]; survived d is (d, inf). A `surveyed` entry adds that
    the next state was not reached at `upper`. A survivor in `distress` counts as that fraction of a failure.

    Every class method also takes these keywords, each one value or one per row:

    - `count`: specimens per row. `weight`: a power on the row's likelihood.
    - `state`: the limit state that the row is about, from 1. `n_states`: how many there are, if the
      highest was never seen. `state_names`: a name for each.
    - `demand_beta`: the dispersion of an independent lognormal error in the demand.
    - `labels`: a mapping from a name to text, for groups and levels. The label "specimen" ties together
      the states of one laboratory specimen.
    - `measure` and `unit` of the demand; `source` and `rows`, to name the place in messages.

    A row or column vector will do for any array. Rows that a masked array masks are left out, with a warning.

    Attributes:
        lower: The lower end of each entry's capacity, in `unit`.
        upper: Its upper end, in `unit`.
        count: The specimens in each entry.
        weight: The power on each entry's likelihood.
        state: Each entry's limit state, from 1.
        surveyed: The entries that come from a survey of damage states.
        distress: The fraction of a failure that each survivor counts as.
        demand_beta: The dispersion of each entry's demand.
        row: Each entry's row in its table.
        source: The position of that table in `sources`.
        sources: The names of the tables.
        n_states: The number of limit states.
        labels: Text for each entry, by name.
        measure: The demand measure, such as "PFA" or "SA(1.0)".
        unit: The unit of the demand, such as "g".
        notes: What was done in reading, in words.
        plans: How each table was read.
        notices: The warnings of reading, building and joining these observations.
        state_names: A name for each limit state, blank where it has only a number; empty if none has a name.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([0.8, 1.1, 1.5], censored=[False, False, True], unit="g")
        >>> (tests + bf.Observations.bounding([0.5], failed=[1], total=[10], unit="g")).n
        13
    """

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

    def __post_init__(self) -> None:
        for array in (*(getattr(self, name) for name in COLUMNS), *self.labels.values()):
            frozen(array)
        vars(self).update(
            labels=MappingProxyType(dict(self.labels)),
            measure=measure_name(self.measure),
            unit=unit_name(self.unit),
            notices=self.notices or notices_of(self.plans),
            state_names=checked_state_names(padded_names(self.state_names, self.n_states), self.n_states),
        )

    @classmethod
    def _built(cls, kind: Callable[..., kinds.Fields], *arguments: Any) -> "Observations":
        with gathered_notices() as notices:
            fields = kind(*arguments)
        return cls(**fields, notices=tuple(notices))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"labels": dict(self.labels)}  # a mapping proxy cannot travel to a worker

    @classmethod
    def actual(
        cls, capacity: ArrayLike, *, censored: ArrayLike = False, failed_before: ArrayLike = False, **common: Any
    ) -> "Observations":
        """Method A: the demand at which each specimen failed or, if `censored`, at which its test ended.

        Args:
            capacity: That demand for each specimen, in `unit`.
            censored: Marks the specimens that survived it.
            failed_before: Marks the specimens that had failed at or before it.
            **common: The keywords that the class lists, such as `unit` and `labels`.
        """
        return cls._built(kinds.actual, capacity, censored, common, failed_before)

    @classmethod
    def bounding(
        cls, demand: ArrayLike, failed: ArrayLike, total: ArrayLike | None = None, **common: Any
    ) -> "Observations":
        """Method B: whether a specimen had `failed` after each demand, or how many out of `total` had.

        Args:
            demand: The largest demand that each row met, in `unit`.
            failed: Yes or no, or a count.
            total: The number tested in each row, where `failed` counts.
            **common: The keywords that the class lists, such as `unit` and `labels`.
        """
        return cls._built(kinds.bounding, demand, failed, total, common)

    @classmethod
    def capable(cls, demand: ArrayLike, *, distress: ArrayLike = "none", **common: Any) -> "Observations":
        """Method C: demands that specimens survived, with distress "none", "some" or "imminent".

        Args:
            demand: The demand that each specimen survived, in `unit`.
            distress: One word for all, or one each.
            **common: The keywords that the class lists, such as `unit` and `labels`.
        """
        return cls._built(kinds.capable, demand, distress, common)

    @classmethod
    def intervals(cls, lower: ArrayLike, upper: ArrayLike, **common: Any) -> "Observations":
        """Whole at `lower` and failed by `upper`. A lower of 0 or an infinite upper leaves that side open.

        Args:
            lower: The last demand at which each specimen was whole, in `unit`.
            upper: The first at which it was found failed, in `unit`.
            **common: The keywords that the class lists, such as `unit` and `labels`.
        """
        return cls._built(kinds.intervals, lower, upper, common)

    @classmethod
    def survey(cls, demand: ArrayLike, state: ArrayLike, **common: Any) -> "Observations":
        """The damage state found after each demand, 0 being undamaged.

        Args:
            demand: The demand that each unit met, in `unit`.
            state: The damage state of each.
            **common: The keywords that the class lists, such as `unit` and `labels`.
        """
        return cls._built(kinds.survey, demand, state, common)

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

    def specimen_index(self) -> Ints:
        """For each entry, the number of its specimen.

        Entries share one where there are several states and they have the same source and "specimen" label.
        """
        own = np.arange(len(self))
        if self.n_states == 1 or "specimen" not in self.labels:
            return own
        names = self.labels["specimen"]
        named = pd.factorize(names)[0] * len(self.sources) + self.source
        return pd.factorize(np.where((names == "") | self.surveyed, -1 - own, named))[0]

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

    def select(self, which: ArrayLike) -> "Observations":
        """The entries picked by a mask or by their positions.

        Args:
            which: A mask, or positions from 0.
        """
        index = np.asarray(which)
        labels = {name: values[index] for name, values in self.labels.items()}
        return replace(self, **{name: getattr(self, name)[index] for name in COLUMNS}, labels=labels)

    def split(self, by: str) -> dict[str, "Observations"]:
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

    def at_state(self, state: int) -> "Observations":
        """What the entries say of one limit state alone, as observations of a single curve.

        Args:
            state: The limit state, from 1.
        """
        if not 1 <= state <= self.n_states:
            raise InputError(f"There is no limit state {state}. Choose from 1 to {self.n_states}.")
        part = self.select(self.surveyed | (self.state == state))
        demand = np.where(part.is_survivor, part.lower, part.upper)
        reached = ~part.is_survivor & (part.state >= state)
        return replace(
            part,
            lower=np.where(part.surveyed, np.where(reached, 0.0, demand), part.lower),
            upper=np.where(part.surveyed, np.where(reached, demand, np.inf), part.upper),
            state=np.ones(len(part), dtype=np.int64),
            surveyed=np.zeros(len(part), dtype=bool),
            n_states=1,
            state_names=self.state_names[state - 1 : state],
        )

    def to(self, unit: str) -> "Observations":
        """The same observations in another unit.

        Args:
            unit: The new unit, such as "m/s2".
        """
        if self.unit is None:
            raise InputError(f"The observations state no unit, so they cannot be put in {unit}. Give unit=.")
        factor = conversion(self.unit, unit, what="The observations")
        return replace(self, lower=self.lower * factor, upper=self.upper * factor, unit=unit)

    def __add__(self, other: "Observations") -> "Observations":
        if not isinstance(other, Observations):
            return NotImplemented
        axes = (other.measure, other.unit), (self.measure, self.unit)
        with gathered_notices() as notices:
            factor = reconcile(*axes, what="The added data", other="the earlier data")
        added = replace(
            other, lower=other.lower * factor, upper=other.upper * factor, source=other.source + len(self.sources)
        )
        parts = (self, added)
        columns: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in parts]) for name in COLUMNS}
        return Observations(
            **columns,
            sources=self.sources + other.sources,
            n_states=max(self.n_states, other.n_states),
            labels={
                name: np.concatenate([p.labels.get(name, np.full(len(p), "", dtype=object)) for p in parts])
                for name in {**self.labels, **other.labels}
            },
            measure=self.measure or other.measure,
            unit=self.unit or other.unit,
            notes=self.notes + other.notes,
            plans=self.plans + other.plans,
            notices=distinct([*self.notices, *other.notices, *notices]),
            state_names=self.state_names or other.state_names,
        )

    def to_frame(self) -> pd.DataFrame:
        """The entries as a table."""
        frame = pd.DataFrame({name: getattr(self, name) for name in COLUMNS[:-1]})
        return pd.concat([frame, pd.DataFrame(dict(self.labels), index=frame.index)], axis=1)

    def describe(self) -> str:
        """A sentence that counts the specimens and the kinds of observation."""
        masks = {
            "failed at a known demand": self.is_exact,
            "failed between inspections": self.is_bracketed,
            "found failed": self.is_found_failed,
            "survived": self.is_survivor,
        }
        found = ", ".join(f"{self.count[mask].sum():,.0f} {kind}" for kind, mask in masks.items() if mask.any())
        states = f", {self.n_states} limit states" if self.n_states > 1 else ""
        return f"{self.n:,} specimen{'s' * (self.n != 1)}{states}: {found}"

    def __repr__(self) -> str:
        axis = axis_text(self.measure, self.unit)
        return "\n".join([f"Observations{' of ' * bool(axis)}{axis}, {self.describe()}", *self.notes])
