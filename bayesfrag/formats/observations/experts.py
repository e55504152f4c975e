"""Read expert opinion from a table."""

from typing import Any

from bayesfrag.display import axis_text
from bayesfrag.errors import warn
from bayesfrag.evidence.experts import Experts
from bayesfrag.evidence.plan import Column, Plan
from bayesfrag.formats.observations.axis import axis_of
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.conditions import Where, rows_where
from bayesfrag.formats.tables.reading import Source, read_table
from bayesfrag.formats.tables.table import Table

_EXPERT_KEYS = ("median", "lower_bound", "expertise")


def holds_experts(table: Table) -> bool:
    """Whether a table has the columns of method E."""
    return table.find("median") is not None and table.find("lower_bound") is not None


def expert_table(source: Source, sheet: str | None) -> Table:
    """The table in a source that may hold expert opinion."""
    return read_table(source, lambda text: cells.key(cells.split_header(text).name) in _EXPERT_KEYS, sheet=sheet)


def read_experts(
    source: Source,
    *,
    unit: str | None = None,
    measure: str | None = None,
    where: Where | None = None,
    sheet: str | None = None,
) -> Experts:
    """Expert opinion from a table with the columns `median`, `lower_bound` and, optionally, `expertise`.

    Args:
        source: A path, a DataFrame or a mapping of columns.
        unit: The unit of the values, if the table does not state it.
        measure: The demand measure, such as "PFA" or "SA(1.0)".
        where: The rows to keep, as in ["year>=2004"] or {"lab": "A"}.
        sheet: The worksheet, in a workbook.

    Returns:
        The opinions, for `point_fit` or `Prior.from_experts`.

    Examples:
        >>> import bayesfrag as bf
        >>> experts = bf.formats.read_experts({"median": [1.0, 2.0], "lower_bound": [0.6, 1.2]}, unit="g")
        >>> [round(x, 2) for x in experts.pooled()]  # beta is ln(1.5 / 0.9) / 1.28
        [1.5, 0.4]
    """
    table = rows_where(expert_table(source, sheet), where or {})
    roles = {"lower": table.require("lower_bound"), "upper": table.require("median")}
    bound, median = (table.values(column, default=None) for column in roles.values())
    table.refuse(
        ~((bound > 0) & (bound < median)), roles["lower"], "{} must lie between zero and the median. Correct it."
    )
    column = table.find("expertise")
    expertise = table.values(column, default=1.0 if column is None else None)
    table.refuse(expertise <= 0, column, "the expertise is {}. Give a number above zero, usually 1 to 5.")
    if column is None:
        _warn_of_unused_numbers(table, set(roles.values()))
    measure, unit = axis_of(table, roles, measure, unit)
    return Experts(median, bound, expertise, measure=measure, unit=unit)


def _warn_of_unused_numbers(table: Table, used: set[int]) -> None:
    """In a table with no `expertise`, another column of numbers may be meant as the experts' weights."""
    for i, header in enumerate(table.headers):
        if i not in used and table.is_numeric(i) and table.key(i) not in ("expert", "id", "no", "column_1"):
            message = f"{header!r} is unused, and all experts count alike. If it weighs them, name it expertise."
            warn(message, "unused-column", place=table.name)


def expert_plan(
    table: Table, rows_used: int, labels: list[str], *, measure: str | None = None, unit: str | None = None
) -> Plan:
    """How a table of expert opinion is read, with any `measure` and `unit` that the user states."""
    notes = table.notes
    if measure or unit:
        values = {"lower": table.require("lower_bound"), "upper": table.require("median")}
        notes += (f"{table.name}: the values are taken as {axis_text(*axis_of(table, values, measure, unit))}.",)
    roles = {table.find(key): key for key in _EXPERT_KEYS} | dict.fromkeys(map(table.named, labels), "label")
    columns = (
        Column(table.unique_name(i), roles.get(i), table.units[i], "by its name" if i in roles else "")
        for i in range(len(table.headers))
    )
    return Plan(table.name, tuple(columns), "an expert in each row", len(table), rows_used, notes)


def refuse_idle(table: Table, keywords: dict[str, Any]) -> None:
    """Warn of the keywords for observations, which mean nothing for experts."""
    for name, value in keywords.items():
        if value is not None and name not in ("source", "labels", "where", "unit", "measure", "sheet"):
            flag = name.replace("_", "-")
            warn(f"{table.name} holds expert opinion, to which --{flag} does not apply. Leave it out.", "unused-option")
