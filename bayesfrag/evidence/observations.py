"""Observations, each an interval on capacity."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesfrag.capacity.state_names import checked_state_names, listing, padded_names
from bayesfrag.capacity.units import conversion, measure_name, reconcile, unit_name
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError, distinct, gathered_notices, warn
from bayesfrag.evidence import kinds, states
from bayesfrag.evidence.axes import Axis, axes_text, explaining_labels, is_one_quantity, may_agree
from bayesfrag.evidence.plan import Plan, notices_of, unsettled
from bayesfrag.evidence.spellings import warn_of_spellings
from bayesfrag.notices import Fix, Notice
from bayesfrag.validation import Bools, Floats, Ints, choice, frozen

COLUMNS = ("lower", "upper", "count", "weight", "state", "surveyed", "distress", "demand_beta", "row", "source")


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """What was seen of specimens' capacities. Build it with one of the class methods; join kinds with `+`.

    An entry says that `count` specimens had a capacity for limit state `state` in (`lower`, `upper`].
    Failed at r is [r, r]; found failed after d is (0, d]; survived d is (d, inf). A `surveyed` entry adds that
    the next state was not reached at `upper`. A survivor in `distress` counts as that fraction of a failure.

    `+` matches limit states by their names, or by the thresholds of analyses, and converts units. Where a label such
    as the type parts the two sets, they may be of different quantities, and each entry keeps its measure and unit.

    Every class method also takes these keywords, each one value or one per row:

    - `count`: specimens per row. `weight`: a power on the row's likelihood.
    - `state`: the limit state that the row is about, from 1. `n_states`: how many there are, if the
      highest was never seen. `state_names`: a name for each.
    - `demand_beta`: the dispersion of an independent lognormal error in the demand.
    - `entry`: a demand that the unit had to survive to come into the sample, such as a proof load; 0 for none.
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
        axes: Where entries are of different quantities, each (measure, unit); `measure` and `unit` are then None.
        axis_index: Each entry's position in `axes`, or None.
        entry_demand: The demand that each entry's units survived to come into the sample, in `unit`; None if all are 0.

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
        names = self.state_names or states.names_in_plans(self.plans, self.n_states)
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

    @property
    def _entered(self) -> Floats:
        """Each entry's `entry_demand`, with 0 for none."""
        return np.broadcast_to(0.0, len(self)) if self.entry_demand is None else self.entry_demand

    def _scaled(self, factor: Floats | float) -> "Observations":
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
        columns = {name: getattr(self, name)[index] for name in COLUMNS}
        axis_index = None if self.axis_index is None else self.axis_index[index]
        entered = None if self.entry_demand is None else self.entry_demand[index]
        return replace(self, **columns, labels=labels, axis_index=axis_index, entry_demand=entered)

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
        surveyed, is_about = self.surveyed.copy(), self.surveyed | (self.state == state)
        for entries, assessed in states.assessed_entries(self):
            surveyed[entries] = is_about[entries] = state in assessed
        part = replace(self, surveyed=surveyed).select(is_about)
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
            plans=tuple(plan.at_state(state) for plan in self.plans) if self.n_states > 1 else self.plans,
        )

    def to(self, unit: str) -> "Observations":
        """The same observations in another unit.

        Args:
            unit: The new unit, such as "m/s2".
        """
        self.require_one_axis()
        if self.unit is None:
            raise InputError(f"The observations state no unit, so they cannot be put in {unit}. Give unit=.")
        factor = conversion(self.unit, unit, what="The observations")
        return replace(self._scaled(factor), unit=unit)

    def require_one_axis(self) -> None:
        """Refuse observations whose entries have several measures or units, as no one curve runs through them."""
        if self.axis_index is None:
            return
        labels = explaining_labels(self.labels, self.axis_index)
        remedy = f"Fit each group on its own with --by {labels[0]!r}, or keep" if labels else "Keep"
        raise InputError(
            f"{' and '.join(filter(None, self.sources)) or 'The data'}: the rows have mixed units or measures "
            f"({axes_text(self.axes)}), and one curve cannot run through them all. {remedy} the rows of one with "
            "--where.",
            code="mixed-units",
            fixes=[Fix(("--by", label)) for label in labels[:1]],
        )

    def axes_by(self, label: str) -> dict[str, Axis]:
        """The measure and the unit of each group. A group that has several is refused.

        Args:
            label: The name of the label that gives the groups.
        """
        groups = self.split(label)
        for name, group in groups.items():
            if group.axes:
                raise InputError(
                    f"the rows have mixed units or measures ({axes_text(group.axes)}), and one curve cannot run "
                    "through them all. Correct the rows, or give each quantity a group of its own.",
                    code="mixed-units",
                    place=f"{label} {name!r}",
                )
        return {name: (group.measure, group.unit) for name, group in groups.items()}

    def using(self, labels: Iterable[str]) -> "Observations":
        """The same observations, with plans and warnings that no longer call these labels unused.

        Args:
            labels: The labels that a fit takes. Any that no table has are passed over.
        """
        names = list(labels)
        plans = tuple(plan.using(names) for plan in self.plans)
        folded = {str(name).strip().casefold() for name in names}
        for name in (name for name in self.labels if name.casefold() in folded):
            warn_of_spellings(name, pd.unique(self.labels[name]))
        sentences = {old.sentence(): new.sentence() for old, new in zip(self.plans, plans, strict=True)}
        notes = tuple(sentences.get(note, note) for note in self.notes)
        return replace(self, plans=plans, notes=notes, notices=unsettled(self.notices, names))

    def on_states(self, names: Sequence[str], n_states: int | None = None) -> "Observations":
        """The same observations with their states numbered as those of a curve, which are matched by name.

        Args:
            names: The curve's `state_names`, which may be empty.
            n_states: Its number of limit states, by default the number of names.
        """
        curve = padded_names(names, n_states or len(names) or self.n_states)
        match = states.match_to_curve(self, curve)
        # One curve may serve as the prior of every state, as long as it stays the first.
        if any(curve) and len(match.names) > len(curve) and match.first != (1,):
            raise InputError(
                f"The observations have a limit state that the curve lacks: theirs are {self._states_text()}, and "
                f"its {listing(curve)}. Start from a curve that has them all, or leave those rows out with --where.",
                code="state-names",
            )
        with gathered_notices() as notices:
            if match.guess:
                warn(
                    f"The curve's limit states are {listing(curve)}, and those of the observations "
                    f"{self._states_text()}: {match.guess}. If that is wrong, list the curve's states with --states.",
                    "state-names",
                )
            for message in states.coarse_scales(self, match.second, match.names):
                warn(message, "state-names")
        return replace(states.renumbered(self, match.second, match.names), notices=distinct([*self.notices, *notices]))

    def states_after(self, added: "Observations") -> tuple[int, ...]:
        """The number that each of these limit states has in `self + added`; 0 for an empty one that is dropped.

        Args:
            added: Further observations.
        """
        return states.match_of(self, added).first

    def _states_text(self) -> str:
        return listing(padded_names(self.state_names, self.n_states))

    def __add__(self, other: "Observations") -> "Observations":
        if not isinstance(other, Observations):
            return NotImplemented
        with gathered_notices() as notices:
            added, axis_fields = self._on_joint_axes(other)
            match = states.match_of(self, other)
            if match.guess:
                warn(
                    f"The limit states of the earlier data are {self._states_text()}, and those of the added data "
                    f"{other._states_text()}: {match.guess}. If that is wrong, give each state one name or number in "
                    "both. In a column of states, list them all with --states.",
                    "state-names",
                )
            for part, numbers in ((self, match.first), (added, match.second)):
                for message in states.coarse_scales(part, numbers, match.names):
                    warn(message, "state-names")
        first, second = states.aligned(self, added, match)
        parts = first, replace(second, source=second.source + len(first.sources))
        columns: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in parts]) for name in COLUMNS}
        return Observations(
            **columns,
            **axis_fields,
            entry_demand=np.concatenate([part._entered for part in parts]),
            sources=first.sources + second.sources,
            n_states=len(match.names),
            state_names=match.names,
            labels={
                name: np.concatenate([p.labels.get(name, np.full(len(p), "", dtype=object)) for p in parts])
                for name in {**first.labels, **second.labels}
            },
            notes=first.notes + second.notes,
            plans=first.plans + second.plans,
            notices=distinct([*first.notices, *second.notices, *notices]),
        )

    def _each_axis(self) -> tuple[tuple[Axis, ...], Ints]:
        """The axes, though there be only one, and each entry's position among them."""
        if self.axis_index is None:
            return ((self.measure, self.unit),), np.zeros(len(self), dtype=np.int64)
        return self.axes, self.axis_index

    def _are_other_groups(self, other: "Observations") -> bool:
        """Whether some label, such as the type, parts these observations from the others."""
        shared = self.labels.keys() & other.labels.keys()
        labels = {name: np.concatenate([self.labels[name], other.labels[name]]) for name in shared}
        return bool(explaining_labels(labels, np.repeat([0, 1], [len(self), len(other)])))

    def _may_share_the_axis(self, other: "Observations", axis: Axis, own: Axis) -> bool:
        """Whether two sets of observations, each on one axis, are to be taken for the same quantity."""
        if self.axes or other.axes:
            return False
        return may_agree(axis, own) or not self._are_other_groups(other)

    def _on_joint_axes(self, other: "Observations") -> tuple["Observations", dict[str, Any]]:
        """The others in the units of these, and the fields that state the axes of both."""
        own_axes, own_index = self._each_axis()
        other_axes, other_index = other._each_axis()
        joint = list(own_axes)
        positions, factors = [], []
        for axis in other_axes:
            alike = [k for k, known in enumerate(own_axes) if is_one_quantity(axis, known)]
            if not alike and self._may_share_the_axis(other, axis, joint[0]):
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
            joint[position] = (measure or axis[0], unit or axis[1])
            positions.append(position)
        factor = np.array(factors)[other_index]
        added = other._scaled(factor)
        return added, {"axes": tuple(joint), "axis_index": np.append(own_index, np.array(positions)[other_index])}

    def to_frame(self) -> pd.DataFrame:
        """The entries as a table."""
        frame = pd.DataFrame({name: getattr(self, name) for name in COLUMNS[:-1]})
        if self.entry_demand is not None:
            frame["entry_demand"] = self.entry_demand
        if self.axis_index is not None:
            frame[["measure", "unit"]] = np.array(self.axes, dtype=object)[self.axis_index]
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
        several = f", {self.n_states} limit states" if self.n_states > 1 else ""
        if self.entry_demand is not None:
            found += f"; {self.count[self.entry_demand > 0].sum():,.0f} entered by surviving a demand"
        return f"{self.n:,} specimen{'s' if self.n != 1 else ''}{several}: {found}"

    def __repr__(self) -> str:
        axis = axes_text(self.axes) or axis_text(self.measure, self.unit)
        return "\n".join([f"Observations{' of ' if axis else ''}{axis}, {self.describe()}", *self.notes])
