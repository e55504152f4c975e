"""What the user asked of a table, and the plan for it while that is being made."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesfrag.errors import InputError, warn
from bayesfrag.evidence.plan import Column, Plan
from bayesfrag.formats.observations import states
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.columns import Texts
from bayesfrag.formats.tables.table import Table
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats

Roles = dict[str, int]
VALUES = ("capacity", "demand", "lower", "upper")
OUTCOMES = frozenset(("failed", "survived", "distress", "state"))
GIVEN = "you named it"
NAMED = "by its name"


def listed(value: object) -> list[str]:
    """One value, several or none, as a list of texts."""
    if value is None:
        return []
    return list(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else [str(value)]


def quoted(text: str) -> str:
    """A text as it is typed in a shell."""
    return text if text.replace("_", "a").isalnum() else f'"{text}"'


def as_typed(fix: Fix) -> str:
    """A fix's options as they are typed in a shell."""
    return " ".join(word if word.startswith("--") else quoted(word) for word in fix.arguments)


def as_cells(values: Floats) -> Texts:
    """Numbers as cells that give them back exactly, and leave no doubt about the decimal mark."""
    return np.array(["" if x != x else f"{x:.16e}" for x in values.ravel().tolist()], dtype=object)


def plan_states(names: dict[int, str]) -> tuple[str, ...]:
    """What a table calls each limit state from 1: a blank where that is only its number, as DS2 is."""
    in_turn = {state: names.get(state, "") for state in range(1, max(names, default=0) + 1)}
    return tuple("" if re.fullmatch(rf"\D*{state}", name) else name for state, name in in_turn.items())


@dataclass(frozen=True)
class Asked:
    """The keywords of `read_observations` that bear on the plan. `columns` has the names given for each role."""

    columns: dict[str, list[str]]
    total: int | None
    labels: list[str]
    missing: list[str]
    states: list[str]
    empty: str | None
    covariates: list[str] = field(default_factory=list)


@dataclass
class Draft:
    """A table while it is being read: the role of each column so far, and the notes and warnings for its plan.

    `whole` is the table as it was opened. `table` changes as rows are filtered and reshaped: that adds columns and
    repeats rows, but leaves the file's own `width` columns where they are.
    """

    table: Table
    asked: Asked
    roles: Roles = field(default_factory=dict)
    by_state: dict[str, list[int]] = field(default_factory=dict)  # a role that has a column for each state
    parts: dict[int, tuple[str, str]] = field(default_factory=dict)  # each used column's role, and the reason
    no_labels: set[int] = field(default_factory=set)
    state_names: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    shape: str | None = None  # these three are set by a step that reshapes the table
    n_states: int | None = None
    rows_used: int | None = None
    is_cumulative: bool = False  # the rows say only which of the table's own states were reached
    recorded: dict[int, int] = field(default_factory=dict)  # for a row without its last states, how many it has

    def __post_init__(self) -> None:
        self.whole = self.table
        self.width = len(self.table.headers)
        self.total = self.asked.total

    def assign(self, role: str, column: int, reason: str) -> None:
        """Give a column its role. One that was recognised by its cells stays a label too."""
        self.roles[role] = column
        self.parts[column] = (role, reason)
        if reason in (GIVEN, NAMED):
            self.no_labels.add(column)

    def assign_by_state(self, role: str, columns: list[int], reason: str, *, first: int = 1) -> None:
        """Give a role to several columns, one for each state from `first` on."""
        self.by_state[role] = columns
        self.parts |= {column: (role, f"state {k}; {reason}") for k, column in enumerate(columns, first)}
        self.no_labels.update(columns)
        self.state_names = {k: cells.split_header(self.table.headers[i]).name for k, i in enumerate(columns, first)}

    def derive(self, role: str, texts: Texts, unit: str | None = None, header: str | None = None) -> None:
        """Let a new column play a role."""
        self.table = self.table.with_column(header or role, texts, unit)
        self.roles[role] = len(self.table.headers) - 1

    def repeat_rows(self, first: int, size: int) -> None:
        """Give each row once for each of `size` states, from `first` on."""
        rows = len(self.table)
        self.table = self.table.select(np.repeat(np.arange(rows), size))
        self.derive("state", np.tile(np.arange(first, first + size).astype(str).astype(object), rows))

    def release(self, role: str) -> int:
        """Take a role back, and return its column."""
        column = self.roles.pop(role)
        self.parts.pop(column, None)
        self.no_labels.discard(column)
        return column

    def recast(self, old: str, new: str, reason: str) -> None:
        """Give a column another role than its name suggests."""
        column = self.roles[new] = self.roles.pop(old)
        self.parts[column] = (new, reason)

    def has(self, *roles: str) -> bool:
        """Whether any of these roles has a column."""
        return any(role in self.roles or role in self.by_state for role in roles)

    def given(self, role: str) -> bool:
        """Whether the user named this role's column."""
        return role in self.asked.columns

    def part(self, column: int) -> str | None:
        """A column's role so far."""
        role, _ = self.parts.get(column, (None, None))
        return role

    def reason(self, column: int) -> str:
        """Why a column has its role, as the plan states it."""
        _, reason = self.parts[column]
        return reason

    def spare(self) -> list[int]:
        """The file's columns that nothing has claimed. A filter claims none."""
        return [i for i in range(self.width) if self.part(i) in (None, "filter")]

    def labels(self) -> list[int]:
        """The columns that the user declared to be labels, and that sort the rows into groups."""
        declared = (i for i in range(self.width) if self.part(i) in ("label", "covariate"))
        return [i for i in declared if len(self.table.coded(i).distinct) <= 0.75 * len(self.table)]

    def header(self, role: str) -> str:
        """The header of a role's column."""
        return self.table.headers[self.roles[role]]

    def words(self, column: int) -> set[str]:
        """A column's distinct values in small letters, without the empty ones."""
        return {text.lower() for text in self.table.coded(column).distinct} - cells.MISSING

    def values(self, role: str) -> Floats:
        """The numbers of a role's column."""
        return self.table.numbers(self.roles[role]).values

    def states(self) -> Floats:
        """Each row's damage state; NaN where none is given."""
        column = self.roles["state"]
        source = self.whole if column < self.width else self.table  # a filter must not renumber the states
        first = 1 if self.has("capacity", "lower", "failed", "survived") else 0
        stated = self.asked.states if column < self.width else []
        meaning, note = states.meanings(source.coded(column).distinct, stated, first)
        if note and (note := f"{self.table.name}, column {self.header('state')!r}: {note}") not in self.notes:
            self.notes.append(note)
            self.state_names = states.names_of(meaning, stated)
            self.is_cumulative |= states.is_damage(self.state_names.get(0, ""))
        return self.table.words(
            column, meaning.get, f"{states.EXPECTED}; if the column holds no states, {self.flag('label', column)}"
        )

    def typed(self, column: int, value: str | None = None) -> str:
        """A column as an option names it; with a value, the condition that it holds that value."""
        name = self.table.unique_name(column)
        if self.table.headers[: self.width].count(name) > 1:
            name += "#1"
        return name if value is None else f"{name}={value}"

    def flag(self, role: str, column: int, value: str | None = None) -> str:
        """The flag that gives a column a role, as it is typed."""
        return f"--{role.replace('_', '-')} {quoted(self.typed(column, value))}"

    def either(self, column: int, *roles: str) -> list[Fix]:
        """A fix for each role that a column may have, where only the user knows which. "label" is one of them."""
        name = self.typed(column)
        as_label = Fix(("--label", name), {"labels": (*self.asked.labels, name)})
        return [as_label if role == "label" else Fix.of(**{role: name}) for role in roles]

    def refusal(self, message: str, code: str = "bad-input", fixes: Sequence[Fix] = ()) -> InputError:
        """An error that names the table."""
        return InputError(message, code=code, place=self.table.name, fixes=fixes)

    def doubt(self, message: str, code: str = "data", fixes: Sequence[Fix] = ()) -> None:
        """Warn, naming the table."""
        self.warnings.append(f"{self.table.name}: {message}")
        warn(message, code, place=self.table.name, fixes=fixes)

    def plan(self, rows_used: int = 0, unit: str | None = None, refusal: str | None = None) -> Plan:
        """The plan as it stands. `unit` is that of the values, for a column that states none."""
        table = self.whole
        columns = []
        for i in range(self.width):
            role, reason = self.parts.get(i, (None, "kept as a label"))
            columns.append(
                Column(table.unique_name(i), role, table.units[i] or (unit if role in VALUES else None), reason)
            )
        notes = (*table.notes, *self.notes)
        return Plan(
            table.name,
            tuple(columns),
            self.shape or "",
            len(table),
            rows_used,
            notes,
            refusal,
            tuple(self.warnings),
            states=plan_states(self.state_names),
        )
