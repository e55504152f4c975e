"""The options that say how to read a table of observations, shared by every command that reads one."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesfrag.cli.shell import Sheet
from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.formats.observations.reading import read_observations

DataFile = Annotated[Path, typer.Argument(metavar="FILE", help="Observations: CSV, text or a workbook.")]
By = Annotated[str | None, typer.Option(metavar="COL", help="Fit each group of this column on its own.")]


def _column(text: str, metavar: str = "COL") -> Any:
    return typer.Option(metavar=metavar, help=text)


@dataclass(frozen=True)
class Columns:
    """Each field is an option of the command line."""

    capacity: Annotated[str | None, _column("The demand AT which each specimen failed.")] = None
    demand: Annotated[str | None, _column("The demand AFTER which it was inspected.")] = None
    failed: Annotated[str | None, _column("Whether it had failed, or how many had.")] = None
    total: Annotated[str | None, _column("Specimens in each row.", "COL|N")] = None
    state: Annotated[str | None, _column("The damage state.")] = None
    demand_beta: Annotated[str | None, _column("The dispersion of the demand.")] = None
    weight: Annotated[str | None, _column("A weight on each row's likelihood.")] = None
    unit: Annotated[str | None, _column("The unit of the demands, if the file does not say.", "UNIT")] = None
    measure: Annotated[str | None, _column("The demand measure, such as PFA or SA(1.0).", "NAME")] = None
    n_states: Annotated[int | None, _column("The number of limit states, if the highest was never seen.", "N")] = None
    where: Annotated[list[str] | None, _column("Keep only these rows; repeatable.", "COL=VALUE")] = None
    sheet: Sheet = None

    def conditions(self) -> dict[str, str]:
        """The filters, by column."""
        pairs = [text.partition("=") for text in self.where or ()]
        if not all(equals for _, equals, _ in pairs) or len({name for name, _, _ in pairs}) < len(pairs):
            raise InputError("--where takes COL=VALUE, once for each column, as in --where protocol=cyclic.")
        return {name: value for name, _, value in pairs}

    def read(self, file: Path, *labels: str | None) -> Observations:
        """The observations in a file; `labels` are columns that the command needs as labels."""
        total = int(self.total) if self.total and self.total.isdecimal() else self.total
        keywords: dict[str, Any] = vars(self) | {"total": total, "where": self.conditions()}
        return read_observations(file, labels=[name for name in labels if name], **keywords)


def with_columns(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of Columns in place of its parameter `columns`."""
    shared = inspect.signature(Columns).parameters
    own = [p for p in inspect.signature(function).parameters.values() if p.name != "columns"]

    @wraps(function)
    def command(**options: Any) -> None:
        function(columns=Columns(**{name: options.pop(name) for name in shared}), **options)

    parameters = [*own, *shared.values()]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    return command
