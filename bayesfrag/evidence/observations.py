"""Observations, each an interval on capacity."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag.capacity.state_names import listing, padded_names
from bayesfrag.capacity.units import conversion
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError, distinct, gathered_notices, warn
from bayesfrag.evidence import kinds, states
from bayesfrag.evidence.axes import Axis, axes_text, explaining_labels
from bayesfrag.evidence.entries import COLUMNS, Entries
from bayesfrag.evidence.joining import concatenated
from bayesfrag.evidence.plan import unsettled
from bayesfrag.evidence.spellings import warn_of_spellings
from bayesfrag.notices import Fix


@dataclass(frozen=True, eq=False, repr=False)
class Observations(Entries):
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

    @classmethod
    def _built(cls, kind: Callable[..., kinds.Fields], *arguments: Any) -> "Observations":
        with gathered_notices() as notices:
            fields = kind(*arguments)
        return cls(**fields, notices=tuple(notices))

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

    def at_state(self, state: int) -> "Observations":
        """What the entries say of one limit state alone, as observations of a single curve.

        Args:
            state: The limit state, from 1.
        """
        if not 1 <= state <= self.n_states:
            raise InputError(f"There is no limit state {state}. Choose from 1 to {self.n_states}.")
        surveyed = self.surveyed.copy()
        is_about = self.surveyed | (self.state == state)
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

    def __add__(self, other: "Observations") -> "Observations":
        if not isinstance(other, Observations):
            return NotImplemented
        return Observations(**concatenated(self, other))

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
