"""Name what a file holds and a reader does not apply."""

from collections.abc import Iterable

from bayesfrag.errors import warn
from bayesfrag.formats.tables.table import Table
from bayesfrag.formats.vocabulary import REMARK


def warn_unused(table: Table, used: Iterable[int | None], remedy: str) -> None:
    """Warn of the columns that hold a value, and are neither among those `used` nor headed as remarks."""
    taken = set(used)
    names = [
        header
        for i, header in enumerate(table.headers)
        if i not in taken and not REMARK.fullmatch(table.key(i)) and not table.blank(i).all()
    ]
    if names:
        shown = ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
        warn(f"{table.name}: the column(s) {shown} were not used. {remedy}", "unused-column")
