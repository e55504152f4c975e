"""Read test records and expert opinion from tables."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.units import known_measure, measure_name, unit_name
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.evidence.experts import Experts
from bayesfrag.evidence.observations import Observations
from bayesfrag.formats.observations.roles import Roles, assign_roles, role_of
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Numbers, Table
from bayesfrag.validation import Bools, Floats, whole

_VALUES = ("capacity", "demand", "lower", "upper")
_EXPERT_KEYS = ("median", "lower_bound", "expertise")
_DISTRESS = {"no": "none", "no distress": "none", "minor": "some"}


def read_observations(
    source: Source,
    *,
    capacity: str | None = None,
    demand: str | None = None,
    failed: str | None = None,
    total: str | int | None = None,
    state: str | None = None,
    demand_beta: str | None = None,
    weight: str | None = None,
    unit: str | None = None,
    measure: str | None = None,
    n_states: int | None = None,
    where: Mapping[str, object] | None = None,
    labels: Sequence[str] = (),
    sheet: str | None = None,
) -> Observations:
    """Observations from a text file, a workbook, a DataFrame or an array.

    Columns are found by name, or named here. `capacity` holds the demand AT which each specimen failed;
    `demand` one AFTER which it was inspected, with the outcome in `failed` (out of `total`, a column or a
    number) or `state`. A row `weight` is taken only if named. `where` keeps the rows whose cells equal the given
    text. Every other column becomes a label; list in `labels` any whose name or numbers could mislead.
    The result's `notes` say which column took which role.
    """
    asked = {"capacity": capacity, "demand": demand, "failed": failed, "total": total, "state": state}
    asked |= {"demand_beta": demand_beta, "weight": weight}
    given = {role: name for role, name in asked.items() if isinstance(name, str)}
    labels = [*([labels] if isinstance(labels, str) else labels), *(where or {})]
    wanted = {cells.key(cells.split_header(name)[0]) for name in (*given.values(), *labels)}

    def known(text: str) -> bool:
        return cells.key(cells.split_header(text)[0]) in wanted or (not wanted and role_of(text) is not None)

    table = read_table(source, known if given else lambda text: known(text) or bool(role_of(text)), sheet=sheet)
    if not given and holds_experts(table):
        raise InputError(f"{table.name} holds expert opinion. Use `bayesfrag classical`, or read_experts(...).")
    n_rows, table = len(table), table.where(where or {})
    roles = assign_roles(table, given, [name for name in labels if role_of(name) not in ("unit", "measure")])
    every = None if total is None or isinstance(total, str) else whole(total, "total")
    if every and "total" in roles:
        raise InputError(f"{table.name} has its own totals, {table.headers[roles['total']]!r}. Leave --total out.")
    reader = _Reader(table, roles, every, *_axis(table, roles, measure, unit))
    observations, used = reader.observations(n_states)
    columns = ", ".join(f"{role} = {table.headers[column]!r}" for role, column in roles.items())
    note = f"{table.name}: {used:,} of {n_rows:,} rows used; {columns}."
    _warn_of_repeats(observations)
    return replace(observations, notes=(note, *table.notes, *observations.notes))


def _single(table: Table, roles: Roles, role: str) -> str | None:
    """The one unit or measure that a column states for all rows that have a value."""
    valued = np.any([~table.blank(roles.get(name)) for name in _VALUES], axis=0)
    spell = unit_name if role == "unit" else measure_name
    stated = {
        str(name).casefold(): name for text in pd.unique(table.text(roles.get(role))[valued]) if (name := spell(text))
    }
    if len(stated) > 1:
        header = table.headers[roles[role]]
        raise InputError(
            f"{table.name} has mixed {role}s in {header!r}: {', '.join(list(stated.values())[:8])}. "
            f'Keep one with --where "{header}=VALUE", or convert the rows.'
        )
    return next(iter(stated.values()), None)


def _axis(table: Table, roles: Roles, measure: str | None, unit: str | None) -> tuple[str | None, str | None]:
    columns = [roles[role] for role in _VALUES if role in roles]
    units = {
        name for name in (unit_name(unit), _single(table, roles, "unit"), *(table.units[i] for i in columns)) if name
    }
    if len(units) > 1:
        raise InputError(
            f"{table.name}: the values are stated to be in {' and in '.join(sorted(units))}. "
            "Make the headers, any unit column and --unit agree; --unit does not convert."
        )
    named = known_measure(cells.split_header(table.headers[columns[0]])[0])
    return measure or _single(table, roles, "measure") or named, units.pop() if units else None


@dataclass(frozen=True)
class _Reader:
    table: Table
    roles: Roles
    total: int | None
    measure: str | None
    unit: str | None

    def has(self, *roles: str) -> Bools:
        return np.any([~self.table.blank(self.roles.get(role)) for role in roles], axis=0)

    def observations(self, n_states: int | None) -> tuple[Observations, int]:
        """All rows that have a value, each read as the kind that its filled cells make it."""
        table, roles = self.table, self.roles
        words = {role: table.text(roles.get(role)) for role in ("state", "distress")}
        said = {role: self.has(role) | (np.char.lower(text.astype("U5")) == "none") for role, text in words.items()}
        stated = said["state"] | ("state" not in roles)
        counted, at = self.has("failed", "survived"), self.has("demand") & stated
        distress = at & said["distress"]
        if distress.any() and counted[distress].any():
            distress[distress & counted] = self.part(distress & counted).failures()[0] == 0
        kinds = {
            _Reader.actual: self.has("capacity") & stated,
            _Reader.intervals: self.has("lower", "upper") & stated,
            _Reader.bounding: at & counted & ~distress,
            _Reader.capable: distress,
            _Reader.survey: at & said["state"] & (not roles.keys() & {"failed", "survived", "distress"}),
        }
        uses = np.sum(list(kinds.values()), axis=0)
        table.refuse(uses > 1, None, "the row is of two kinds at once. Choose with --capacity or --demand.")
        if not uses.any():
            raise InputError(f"{table.name}: no row has a value. Check the columns, and any --where.")
        if (left := table.rows[uses == 0]).size:
            shown = ", ".join(map(str, left[:5])) + ", ..." * (left.size > 5)
            warn(f"{table.name}: {left.size:,} row(s) have no value and were left out (row {shown}).", DataWarning)
        parts = [read(self.part(rows), n_states) for read, rows in kinds.items() if rows.any()]
        whole_file = reduce(operator.add, parts)
        one_source = replace(whole_file, source=np.zeros_like(whole_file.source), sources=(table.name,))
        return one_source, int(uses.sum())

    def part(self, rows: Bools) -> "_Reader":
        return replace(self, table=self.table.select(rows))

    def numbers(self, role: str) -> Numbers:
        numbers = self.table.numbers(self.roles[role], self.unit)
        if role != "capacity":
            self.table.refuse(numbers.bound != 0, self.roles[role], "{} is a bound, which only a capacity can be.")
        return numbers

    def optional(self, role: str, default: float) -> Floats:
        """A column that, if present, must be filled."""
        return self.table.values(self.roles.get(role), default=None if role in self.roles else default)

    def states(self) -> Floats:
        return self.table.words(self.roles["state"], cells.damage_state, "a damage state, such as 2 or DS2")

    def common(self, numbers: Numbers, n_states: int | None, *without: str) -> dict[str, Any]:
        table, roles = self.table, self.roles
        names = {i: table.headers[i] for i in range(len(table.headers)) if i not in roles.values()}
        names |= {roles["specimen"]: "specimen"} if "specimen" in roles else {}
        keywords = {
            "count": self.optional("total", self.total or 1) if "count" not in without else None,
            "state": self.states() if "state" in roles else None,
            "weight": self.optional("weight", 1),
            "demand_beta": self.optional("demand_beta", 0),
            "labels": {name: table.columns[i] for i, name in names.items()},
        }
        place = {"source": table.name, "rows": table.rows, "measure": self.measure, "unit": numbers.unit}
        return {name: value for name, value in keywords.items() if name not in without} | place | {"n_states": n_states}

    def actual(self, n_states: int | None) -> Observations:
        table, column, numbers = self.table, self.roles["capacity"], self.numbers("capacity")
        x, common = numbers.values, self.common(numbers, n_states)
        table.refuse(
            ~(np.isfinite(x) & (x > 0)),
            column,
            "the capacity is {}, but must be above zero. Give the size of the demand at failure, or empty the cell.",
        )
        flags = table.flags(self.roles.get("censored"))
        survived = flags == 1
        if "failed" in self.roles and "demand" not in self.roles:
            survived |= table.words(self.roles["failed"], cells.OUTCOMES.get, "yes or no") == 0
        contradicts = (survived & (numbers.bound < 0)) | ((flags == 0) & (numbers.bound > 0))
        table.refuse(contradicts, column, "{} contradicts what the row says of censoring. Correct one of them.")
        upper = np.where(survived | (numbers.bound > 0), np.inf, x)
        return Observations.intervals(np.where(numbers.bound < 0, 0.0, x), upper, **common)

    def intervals(self, n_states: int | None) -> Observations:
        lower, upper = self.numbers("lower"), self.numbers("upper")
        ends = (np.nan_to_num(lower.values, posinf=np.inf), np.where(np.isnan(upper.values), np.inf, upper.values))
        return Observations.intervals(*ends, **self.common(lower if lower.unit else upper, n_states))

    def capable(self, n_states: int | None) -> Observations:
        demand, words = self.numbers("demand"), self.table.columns[self.roles["distress"]]
        distress = [_DISTRESS.get(word.lower(), word) for word in words]
        return Observations.capable(demand.values, distress=distress, **self.common(demand, n_states))

    def survey(self, n_states: int | None) -> Observations:
        demand = self.numbers("demand")
        return Observations.survey(demand.values, self.states(), **self.common(demand, n_states, "state"))

    def counts(self, role: str) -> tuple[Floats, bool]:
        """A column of outcomes as numbers, and whether it was written in words."""
        table, column = self.table, self.roles[role]
        words = {text.lower() for text in set(table.columns[column])}
        if words <= {"t", "f"} and "t" in words:
            return table.flags(column), True
        if table.is_numeric(column) and not words & {word for word in cells.OUTCOMES if word.isalpha()}:
            return table.values(column, default=None) / (100 if table.units[column] == "%" else 1), False
        meaning = cells.OUTCOMES if role == "failed" else cells.YES_NO
        return table.words(column, meaning.get, "yes or no, failed or survived, or a count"), True

    def failures(self) -> tuple[Floats, Floats | None]:
        """The number failed and, where it is stated, the number tested."""
        table, role = self.table, "failed" if "failed" in self.roles else "survived"
        column, (count, worded) = self.roles[role], self.counts(role)
        total = self.optional("total", self.total or 1) if self.total or "total" in self.roles else None
        if total is None and role == "failed" and "survived" in self.roles:
            total = count + self.counts("survived")[0]
        shares = (count != np.round(count)).any() or table.units[column] == "%" or "%" in "".join(table.columns[column])
        if total is not None and worded:
            some = (count == (role == "failed")) & (total > 1)
            table.refuse(some, column, "{} does not say how many of the specimens failed. Give the number.")
            count = count * total
        elif total is not None and (shares or table.key(column).startswith(("fraction", "share", "proportion"))):
            exact = count * total
            wrong = (count > 1) | (np.abs(exact - np.round(exact)) > np.minimum(0.0051 * total, 0.5))
            table.refuse(wrong, column, "{} is neither a count nor a fraction of the total that gives one. Correct it.")
            count = np.round(exact)
        return (count if role == "failed" else (1 if total is None else total) - count), total

    def bounding(self, n_states: int | None) -> Observations:
        demand, (failed, total) = self.numbers("demand"), self.failures()
        common = self.common(demand, n_states, "count")
        checked = Observations.bounding(demand.values, failed, total, **common)
        if checked.n_states == 1:
            return checked
        return (
            _nested_counts(demand.values, failed, np.ones(len(failed)) if total is None else total, common) or checked
        )


def _nested_counts(demand: Floats, failed: Floats, total: Floats, common: dict[str, Any]) -> Observations | None:
    """Rows that count the same specimens once per limit state, as the survey that they amount to."""
    state = common["state"]
    keys = pd.DataFrame(dict(enumerate([demand, total, common["weight"], *common["labels"].values()])))
    group = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    order = np.lexsort((state, group))
    first = np.diff(group[order], prepend=-1) > 0
    last, reached = np.roll(first, -1), failed[order]
    found = reached - np.where(last, 0, np.roll(reached, -1))
    in_turn = state[order] == np.where(first, 0, np.roll(state[order], 1)) + 1
    if not in_turn.all() or (found < 0).any() or (state[order][last] != state.max()).any():
        return None
    rows = np.concatenate([order, order[first]])
    keywords = common | {name: common[name][rows] for name in ("weight", "demand_beta", "rows")}
    keywords |= {"labels": {name: values[rows] for name, values in common["labels"].items()}}
    keywords |= {"state": np.append(state[order], np.zeros(first.sum()))}
    survey = Observations.survey(demand[rows], count=np.append(found, (total[order] - reached)[first]), **keywords)
    return replace(survey, notes=("The rows of each demand were taken to count the same specimens once per state.",))


def _warn_of_repeats(o: Observations) -> None:
    if "specimen" not in o.labels:
        return
    frame = pd.DataFrame({"name": o.labels["specimen"], "state": np.where(o.surveyed, 0, o.state), "row": o.row})
    frame = frame[frame["name"] != ""].drop_duplicates()
    twice = frame[frame.duplicated(["name", "state"])]
    if len(twice):
        warn(
            f"{o.sources[0]}, row {twice['row'].iloc[0]}: specimen {twice['name'].iloc[0]!r} appears twice in one "
            f"damage state ({len(twice):,} such row(s)). Each row counts as a specimen of its own: keep one row "
            "for each, or give different specimens different names.",
            DataWarning,
        )


def holds_experts(table: Table) -> bool:
    """Whether a table has the columns of method E."""
    return table.find("median") is not None and table.find("lower_bound") is not None


def expert_table(source: Source, sheet: str | None) -> Table:
    """The table in a source that may hold expert opinion."""
    return read_table(source, lambda text: cells.key(cells.split_header(text)[0]) in _EXPERT_KEYS, sheet=sheet)


def read_experts(
    source: Source,
    *,
    unit: str | None = None,
    measure: str | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | None = None,
) -> Experts:
    """Expert opinion from a table with the columns `median`, `lower_bound` and, optionally, `expertise`."""
    table = expert_table(source, sheet).where(where or {})
    roles = {"lower": table.require("lower_bound"), "upper": table.require("median")}
    bound, median = (table.values(column, default=None) for column in roles.values())
    table.refuse(
        ~((bound > 0) & (bound < median)), roles["lower"], "{} must lie between zero and the median. Correct it."
    )
    column = table.find("expertise")
    expertise = table.values(column, default=1.0 if column is None else None)
    table.refuse(expertise <= 0, column, "the expertise is {}. Give a number above zero, usually 1 to 5.")
    measure, unit = _axis(table, roles, measure, unit)
    return Experts(median, bound, expertise, measure=measure, unit=unit)
