"""Rows whose columns have their roles, turned into observations of each kind."""

import operator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import conversion
from bayesfrag.errors import InputError
from bayesfrag.evidence.axes import Axis
from bayesfrag.evidence.observations import Observations
from bayesfrag.formats.observations import names
from bayesfrag.formats.observations.axis import on_joint_axes
from bayesfrag.formats.observations.codes import NOT_RECORDED
from bayesfrag.formats.observations.draft import VALUES, Draft, Roles
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.table import Numbers, Table
from bayesfrag.validation import Bools, Floats

_ROUNDING_OF_SHARE = 0.0051  # just over the error of a share that is rounded to a whole percentage
_DISTRESS = {"no": "none", "no distress": "none", "minor": "some"}
SIDES = {"left": -1.0, "left-censored": -1.0, "left censored": -1.0, "-1": -1.0, "right": 1.0, "exact": 0.0}
_CENSORING = {word: 1 - failed for word, failed in cells.OUTCOMES.items()} | cells.YES_NO | SIDES
_SHAPES = {
    "actual": "capacities",
    "intervals": "intervals on capacity",
    "bounding": "failed or survived after a demand",
    "capable": "survivors with their distress",
    "survey": "the damage state found after a demand",
}


@dataclass(frozen=True)
class Rows:
    """Some rows of a draft's table. `state` is each one's damage state, where the table gives one."""

    draft: Draft
    table: Table
    state: Floats | None
    measure: str | None
    unit: str | None

    @classmethod
    def of(cls, draft: Draft, measure: str | None = None, unit: str | None = None) -> "Rows":
        """All the rows."""
        return cls(draft, draft.table, draft.states() if draft.has("state") else None, measure, unit)

    @property
    def roles(self) -> Roles:
        """The column of each role."""
        return self.draft.roles

    def has(self, *roles: str) -> Bools:
        """The rows that have a value for any of these roles."""
        return np.any([~self.table.blank(self.roles.get(role)) for role in roles], axis=0)

    def cells_in(self, role: str, texts: tuple[str, ...]) -> Bools:
        """The rows whose cell for a role is one of these texts, in any letter case."""
        if role not in self.roles:
            return np.zeros(len(self.table), dtype=bool)
        codes, present = self.table.coded(self.roles[role])
        return np.array([text.lower() in texts for text in present], dtype=bool)[codes]

    def kinds(self) -> dict[str, Bools]:
        """The rows of each kind, as their filled cells make them."""
        needed = ("total", "count", "weight", "demand_beta", "censored", "entry")
        usable = ~np.any([self.cells_in(role, (NOT_RECORDED,)) for role in needed], axis=0)
        usable &= True if self.state is None else ~np.isnan(self.state)
        counted = self.has("failed", "survived")
        has_demand = self.has("demand") & usable
        distress = has_demand & (self.has("distress") | self.cells_in("distress", ("none",)))
        if distress.any() and counted[distress].any():
            n_failed, _ = self.part(distress & counted).failures()
            distress[distress & counted] = n_failed == 0
        outcome_known = counted | (not self.draft.has("failed")) | self.draft.has("demand")
        return {
            "actual": self.has("capacity") & usable & outcome_known,
            "intervals": self.has("lower", "upper") & usable,
            "bounding": has_demand & counted & ~distress,
            "capable": distress,
            "survey": has_demand & self.draft.has("state") & (not self.draft.has("failed", "survived", "distress")),
        }

    def warn_of_unused(self, unused: Bools) -> None:
        """Count the rows that are left out."""
        if (left := self.table.rows[unused]).size:
            left = np.unique(left)
            shown = ", ".join(map(str, left[:5])) + (", ..." if left.size > 5 else "")
            used = (self.roles[role] for role in (*VALUES, "failed", "survived", "state") if role in self.roles)
            blank = [i for i in used if self.table.blank(i)[unused].any()]
            derived = {role for role, i in self.roles.items() if i in blank and i >= self.draft.width}
            own = [i for i in range(self.draft.width) if i in blank or self.draft.part(i) in derived]
            empty = " or ".join(repr(self.table.headers[i]) for i in own)
            where = f" See {empty}." if empty else ""
            self.draft.doubt(
                f"{left.size:,} row(s) have no value and were left out (row {shown}).{where}", "rows-left-out"
            )

    def observations(
        self, n_states: int | None, axes: dict[Axis, Bools] | None = None
    ) -> tuple[Observations, int, str]:
        """The observations, the number of the file's rows that they come from, and their kinds in words.

        `axes` has the rows of each measure and unit, where those are not the ones of these Rows.
        """
        table = self.table
        kinds = {kind: rows for kind, rows in self.kinds().items() if rows.any()}
        if not kinds:
            raise InputError(f"{table.name}: no row has a value. Check the columns, and any --where.")
        uses = np.sum(list(kinds.values()), axis=0)
        table.refuse(uses > 1, None, "the row is of two kinds at once. Choose with --capacity or --demand.")
        self.warn_of_unused(uses == 0)
        parts = []
        for (measure, unit), on_axis in (axes or {(self.measure, self.unit): uses > 0}).items():
            stated = replace(self, measure=measure, unit=unit)
            present = {kind: rows & on_axis for kind, rows in kinds.items() if (rows & on_axis).any()}
            # Each kind is built by the method of its name.
            if found := [getattr(stated.part(rows), kind)(n_states) for kind, rows in present.items()]:
                parts.append(reduce(operator.add, found))
        whole_file = parts[0] if len(parts) == 1 else on_joint_axes(self.draft, parts)
        one_source = replace(whole_file, source=np.broadcast_to(np.int64(0), len(whole_file)), sources=(table.name,))
        rows_used = int(np.count_nonzero(np.bincount(table.rows[uses > 0])))  # reshaping repeats a row's number
        return one_source, rows_used, "; ".join(_SHAPES[kind] for kind in kinds)

    def part(self, rows: Bools) -> "Rows":
        """Some of the rows."""
        return replace(self, table=self.table.select(rows), state=None if self.state is None else self.state[rows])

    def numbers(self, role: str) -> Numbers:
        """A column of values."""
        numbers = self.table.numbers(self.roles[role], self.unit)
        if role != "capacity":
            self.table.refuse(numbers.bound != 0, self.roles[role], "{} is a bound, which only a capacity can be.")
        return numbers

    def optional(self, role: str, default: float) -> Floats | float:
        """A column that, if present, must be filled."""
        return self.table.values(self.roles[role], default=None) if role in self.roles else default

    def entry(self, unit: str | None) -> Floats:
        """The demand that each unit survived to come into the sample, in the unit of the other demands."""
        column = self.roles["entry"]
        self.table.refuse(self.table.blank(column), column, "the value is missing. Give 0 for a unit that met none.")
        numbers = self.table.numbers(column)
        self.table.refuse(numbers.bound != 0, column, "{} is a bound, which only a capacity can be.")
        what = f"{self.table.name}, column {self.table.headers[column]!r}"
        return numbers.values * (conversion(numbers.unit, unit, what=what) if numbers.unit and unit else 1.0)

    def common(self, numbers: Numbers, n_states: int | None, *without: str) -> dict[str, Any]:
        """The keywords that every kind takes."""
        table = self.table
        roles = self.roles
        draft = self.draft
        labels = {table.unique_name(i): table.columns[i] for i in range(draft.width) if i not in draft.no_labels}
        if "specimen" in roles:
            labels["specimen"] = table.columns[roles["specimen"]]
        count = self.optional("count", 1)
        keywords = {
            "count": count if "total" in without else count * self.optional("total", draft.total or 1),
            "state": self.state,
            "weight": self.optional("weight", 1),
            "demand_beta": self.optional("demand_beta", 0),
            "entry": self.entry(numbers.unit) if "entry" in roles else None,
            "labels": labels,
        }
        place = {"source": table.name, "rows": table.rows, "measure": self.measure, "unit": numbers.unit}
        return {name: value for name, value in keywords.items() if name not in without} | place | {"n_states": n_states}

    def actual(self, n_states: int | None) -> Observations:
        """Capacities, some of which may be bounds."""
        table = self.table
        column = self.roles["capacity"]
        numbers = self.numbers("capacity")
        capacity = numbers.values
        common = self.common(numbers, n_states)
        table.refuse(
            ~(np.isfinite(capacity) & (capacity > 0)),
            column,
            "the capacity is {}, but must be a finite number above zero. If it stands for no value, give "
            "--missing {}; for a survivor, give the end of its test, as in >2.",
        )
        expected = "yes or no, or state the survivors' value, as in --censored COL=VALUE"
        side = table.words(self.roles.get("censored"), _CENSORING.get, expected)
        survived = side == 1
        before = (side == -1) | (table.flags(self.roles.get("failed_before")) == 1)
        if "failed" in self.roles and "demand" not in self.roles:
            failed, worded = self.counts("failed")
            table.refuse((failed > 1) & (not worded), self.roles["failed"], f"{{}} is not understood. Give {expected}.")
            survived |= failed == 0
            table.refuse((side == 1) & (failed == 1), column, "the row is both failed and censored. Correct one.")
        before |= numbers.bound < 0
        typed_above = numbers.bound > 0  # as in >2
        is_survivor = survived | typed_above
        contradicts = (is_survivor & before) | ((side == 0) & typed_above & ~self.is_derived)
        table.refuse(contradicts, column, "{} contradicts what the row says of censoring. Correct one of them.")
        upper = np.where(is_survivor, np.inf, capacity)
        return Observations.intervals(np.where(before, 0.0, capacity), upper, **common)

    @property
    def is_derived(self) -> np.bool_:
        """Whether censoring comes from a condition, which says nothing of the rows that do not meet it."""
        return np.bool_(self.roles.get("censored", 0) >= self.draft.width)

    def intervals(self, n_states: int | None) -> Observations:
        """Failures between two inspections."""
        lower, upper = self.numbers("lower"), self.numbers("upper")
        ends = (
            np.nan_to_num(lower.values, posinf=np.inf, neginf=0),
            np.where(np.isnan(upper.values), np.inf, upper.values),
        )
        return Observations.intervals(*ends, **self.common(lower if lower.unit else upper, n_states))

    def capable(self, n_states: int | None) -> Observations:
        """Survivors, with their distress."""
        demand = self.numbers("demand")
        words = self.table.columns[self.roles["distress"]]
        distress = [_DISTRESS.get(word.lower(), word) for word in words]
        return Observations.capable(demand.values, distress=distress, **self.common(demand, n_states))

    def survey(self, n_states: int | None) -> Observations:
        """The state found after a demand."""
        demand = self.numbers("demand")
        return Observations.survey(demand.values, np.asarray(self.state), **self.common(demand, n_states, "state"))

    def counts(self, role: str) -> tuple[Floats, bool]:
        """A column of outcomes as numbers, and whether it was written in words."""
        table = self.table
        column = self.roles[role]
        words = {text.lower() for text in table.coded(column).distinct}
        if words <= {"t", "f"} and "t" in words:
            return table.flags(column), True
        if table.is_numeric(column) and not words & {word for word in cells.OUTCOMES if word.isalpha()}:
            return table.values(column, default=None) / (100 if self.is_percent(column) else 1), False
        expected = "yes or no, a count, or the value that means failed, as in --failed COL=VALUE"
        meaning = cells.OUTCOMES if role == "failed" else cells.YES_NO
        return table.words(column, meaning.get, expected), True

    def is_percent(self, column: int) -> bool:
        """Whether a header says that its numbers are percentages. Cells typed as 5% say so themselves."""
        header = self.table.headers[column]
        by_name = "%" in header or bool(names.PERCENT.fullmatch(cells.key(header)))
        return self.table.units[column] == "%" or (by_name and "%" not in "".join(self.table.coded(column).distinct))

    def _totals(self, role: str, column: int, count: Floats) -> Floats | None:
        """Each row's number of specimens: as stated, or else the sum of those that failed and those that survived."""
        table = self.table
        stated = self.draft.total
        has_total = stated or "total" in self.roles
        total = np.broadcast_to(self.optional("total", stated or 1), len(table)) if has_total else None
        if role == "failed" and "survived" in self.roles:
            survived, _ = self.counts("survived")
            both = count + survived
            if total is not None and not self.is_percent(column):
                table.refuse(both != total, None, "failed and survived do not add up to the total. Correct one.")
            total = both if total is None and not self.is_percent(column) else total
        return total

    def failures(self) -> tuple[Floats, Floats | None]:
        """The number failed and, where it is stated, the number tested."""
        table = self.table
        role = "failed" if "failed" in self.roles else "survived"
        column = self.roles[role]
        count, worded = self.counts(role)
        total = self._totals(role, column, count)
        is_share = self.is_percent(column) or "%" in "".join(table.coded(column).distinct)
        is_share |= bool((count != np.round(count)).any() or names.FRACTION.fullmatch(table.key(column)))
        if total is not None and worded:
            some = (count == (role == "failed")) & (total > 1)
            remedy = "Give the number or, if all of them did, name their column with --count."
            table.refuse(some, column, f"{{}} does not say how many of the specimens failed. {remedy}")
            count = count * total
        elif total is not None and is_share:
            count = self._from_shares(column, count, total)
        elif total is not None and count.max() <= 100:
            remedy = (
                f"If it is a percentage, give {self._as_percent(column)}; or check whether two columns are swapped."
            )
            for row in np.flatnonzero(count > total)[:1]:
                raise table.fault(row, None, f"{count[row]:g} {role} out of a total of {total[row]:g}. {remedy}")
        if role == "failed":
            return count, total
        return (1 if total is None else total) - count, total

    def _as_percent(self, column: int) -> str:
        return f'--failed "{self.table.headers[column]} [%]"'

    def _from_shares(self, column: int, share: Floats, total: Floats) -> Floats:
        remedy = "Correct it" if self.is_percent(column) else f"If it is a percentage, give {self._as_percent(column)}"
        self.table.refuse(share > 1, column, f"{{}} is neither a count nor a share of the total. {remedy}.")
        exact = share * total
        wrong = np.abs(exact - np.round(exact)) > np.minimum(_ROUNDING_OF_SHARE * total, 0.5)
        self.table.refuse(
            wrong, column, "{} is neither a count nor a fraction of the total that gives one. Correct it."
        )
        self.draft.notes.append(f"{self.table.name}: {self.table.headers[column]!r} was taken as a share of the total.")
        return np.round(exact)

    def bounding(self, n_states: int | None) -> Observations:
        """Failures and survivors after a demand."""
        demand = self.numbers("demand")
        failed, total = self.failures()
        common = self.common(demand, n_states, "total")
        checked = Observations.bounding(demand.values, failed, total, **common)
        if checked.n_states == 1 or self.state is None:
            return checked
        nested = _nested_counts(demand.values, failed, np.ones(len(failed)) if total is None else total, common)
        self.draft.is_cumulative = nested is not None
        return nested or checked


def _nested_counts(demand: Floats, failed: Floats, total: Floats, common: dict[str, Any]) -> Observations | None:
    """Rows that count the same specimens once per limit state, as the survey that they amount to.

    A group is the rows that agree in demand, total, weight, count and labels. The result is None unless each group has
    every state from 1 to the highest once, with counts that never rise from one state to the next.
    """
    common = common | {name: np.broadcast_to(common[name], len(demand)) for name in ("count", "weight", "demand_beta")}
    state = common["state"]
    keys = pd.DataFrame(dict(enumerate([demand, total, common["weight"], common["count"], *common["labels"].values()])))
    group = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    order = np.lexsort((state, group))
    first = np.diff(group[order], prepend=-1) > 0  # of its group
    last = np.roll(first, -1)
    reached = failed[order]
    in_state = reached - np.where(last, 0, np.roll(reached, -1))
    in_turn = state[order] == np.where(first, 0, np.roll(state[order], 1)) + 1
    if not in_turn.all() or (in_state < 0).any() or (state[order][last] != state.max()).any():
        return None
    undamaged = (total[order] - reached)[first]
    rows = np.concatenate([order, order[first]])  # each group's first row stands again for its undamaged
    keywords = common | {name: common[name][rows] for name in ("weight", "demand_beta", "rows")}
    keywords |= {"labels": {name: values[rows] for name, values in common["labels"].items()}}
    keywords |= {"state": np.append(state[order], np.zeros(first.sum()))}
    keywords |= {"count": np.append(in_state, undamaged) * common["count"][rows]}
    survey = Observations.survey(demand[rows], **keywords)
    return replace(survey, notes=("The rows of each demand were taken to count the same specimens once per state.",))
