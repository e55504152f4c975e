"""How a table of observations is read: the part that each column plays, and why."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from bayesfrag.display import Shown
from bayesfrag.errors import distinct
from bayesfrag.notices import Notice, align_notices

STRIPES = "stripes of analyses"
SPECIMEN_ROWS = "a specimen in each row, with a column for each limit state"


@dataclass(frozen=True)
class Column:
    """A column's role, which is None where it is unused; its unit; and the reason for that role."""

    name: str
    role: str | None
    unit: str | None
    reason: str


@dataclass(frozen=True, repr=False)
class Plan(Shown):
    """What the reader makes of a table. `bf.inspect` returns one, and `Observations.plans` keeps one for each table.

    `shape` says what a row stands for, and `notes` what was assumed. Where the table cannot be read as it stands,
    `refusal` gives the cause and the remedy, and `columns` the roles found up to then. Of structural analyses,
    `thresholds` has the response that defines each limit state. `states` has what the table calls each limit state,
    from 1, or an empty text where it has only a number. Where the rows say only which of some states were reached, as
    stripes do, `assessed` has those states. `notices` has the warnings of reading, and `warnings` their text.
    `refusal_notice` has the refusal's code and fixes. `has_own_scale` says that a survey's states were listed, or each
    had a column, so that it could record no others.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.inspect({"wall": ["a", "b"], "capacity [%]": [0.4, 0.6]}).unused
        ('wall',)
    """

    source: str
    columns: tuple[Column, ...]
    shape: str
    rows: int
    rows_used: int
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    warnings: tuple[str, ...] = ()
    thresholds: tuple[float | str, ...] = ()
    states: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    assessed: tuple[int, ...] = ()
    refusal_notice: Notice | None = None
    has_own_scale: bool = False

    def __post_init__(self) -> None:
        align_notices(self)
        if self.shape.startswith(STRIPES) and not self.assessed:
            vars(self).update(assessed=tuple(range(1, len(self.thresholds) + 1)))

    def having(self, notices: Iterable[Notice]) -> "Plan":
        """The same plan with these warnings.

        Args:
            notices: All the warnings of reading the table.
        """
        return replace(self, warnings=(), notices=tuple(notices))

    def using(self, labels: Iterable[str]) -> "Plan":
        """The same plan, in which some unused columns are labels that a fit takes.

        Args:
            labels: Their names, in any letter case.
        """
        used = {name.strip().casefold() for name in labels} & {name.casefold() for name in self.unused}
        columns = (
            replace(column, role="label", reason="the fit uses it") if column.name.casefold() in used else column
            for column in self.columns
        )
        return replace(self, columns=tuple(columns)).having(unsettled(self.notices, used))

    def at_state(self, state: int) -> "Plan":
        """The plan of what the table says of one limit state alone.

        Args:
            state: That limit state, from 1.
        """
        alone = slice(state - 1, state)
        return replace(self, thresholds=self.thresholds[alone], states=self.states[alone], assessed=())

    @property
    def unused(self) -> tuple[str, ...]:
        """The columns that have no effect on a fit. They are kept as labels."""
        return tuple(column.name for column in self.columns if column.role is None)

    def sentence(self) -> str:
        """The plan in one line."""
        sizes = Counter(column.role for column in self.columns)
        phrases = dict[str | int, str]()
        for i, column in enumerate(self.columns):
            # A table may have such a column for each record. These share one phrase, keyed by their role.
            if column.role in ("demand", "response", "collapsed") and sizes[column.role] > 3:
                phrases.setdefault(column.role, f"{column.role} = {column.name!r} and {sizes[column.role] - 1} more")
            elif column.role:
                phrases[i] = f"{column.role} = {column.name!r}"
        used = ", ".join(phrases.values())
        more = f" and {len(self.unused) - 8} more" if len(self.unused) > 8 else ""
        unused = f" Unused: {', '.join(map(repr, self.unused[:8]))}{more}." if self.unused else ""
        return f"{self.source}: {self.rows_used:,} of {self.rows:,} rows used; {used}.{unused}"

    def summary(self) -> pd.DataFrame:
        """A row for each column: its role, its unit and the reason."""
        rows = [(column.role or "(unused)", column.unit or "-", column.reason) for column in self.columns]
        return pd.DataFrame(rows, [column.name for column in self.columns], ["role", "unit", "reason"])

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain values, for JSON."""
        inner = ("notices", "assessed", "refusal_notice", "has_own_scale")
        return {name: value for name, value in asdict(self).items() if name not in inner}

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        if self.refusal:
            return f"{self.source}: {self.rows:,} rows, not readable yet", self.summary(), [*self.notes, self.refusal]
        heading = f"{self.source}: {self.rows_used:,} of {self.rows:,} rows used, as {self.shape}"
        return heading, self.summary(), list(self.notes)


def notices_of(plans: Iterable[Plan]) -> tuple[Notice, ...]:
    """The warnings of reading some tables. Files in formats 1 and 2 have them only in their plans."""
    return distinct(notice for plan in plans for notice in plan.notices)


def unsettled(notices: Iterable[Notice], labels: Iterable[str]) -> tuple[Notice, ...]:
    """The warnings of reading, less those that only asked whether one of these columns is a label."""
    answers = {("--label", name.strip().casefold()) for name in labels}

    def is_settled(notice: Notice) -> bool:
        return any(tuple(word.casefold() for word in fix.arguments) in answers for fix in notice.fixes)

    return tuple(notice for notice in notices if not is_settled(notice))
