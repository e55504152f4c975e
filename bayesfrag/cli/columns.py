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
from bayesfrag.evidence.plan import Plan
from bayesfrag.formats.observations.reading import read_observations

DataFile = Annotated[Path, typer.Argument(metavar="FILE", help="Observations: CSV, text or a workbook.")]
By = Annotated[str | None, typer.Option(metavar="COL", help="Fit each group of this column on its own.")]


Several = list[str] | None
_MARK = "COL|COL=VALUE"


Covariate = Annotated[
    Several, typer.Option(metavar="COL", help="A covariate of the median; repeatable. C(COL) marks categories.")
]
At = Annotated[
    Several, typer.Option(metavar="COL=VALUE", help="Give the curves at this value of a covariate; repeatable.")
]
Compare = Annotated[Several, typer.Option(metavar="COL", help="Rank this intensity against --demand; repeatable.")]


def _column(text: str, metavar: str = "COL") -> Any:
    return typer.Option(metavar=metavar, help=text)


@dataclass(frozen=True)
class Columns:
    """Each field is an option of the command line."""

    capacity: Annotated[Several, _column("The demand AT which each specimen failed; repeat it for each state.")] = None
    censored: Annotated[Several, _column("Marks the survivors among capacities.", _MARK)] = None
    failed_before: Annotated[Several, _column("Marks those that had failed at or before that value.", _MARK)] = None
    demand: Annotated[str | None, _column("The demand AFTER which it was inspected.")] = None
    failed: Annotated[Several, _column("Whether it had failed, or how many had; repeat it for each state.", _MARK)] = (
        None
    )
    total: Annotated[str | None, _column("Specimens tested in each row.", "COL|N")] = None
    lower: Annotated[str | None, _column("The last demand at which the specimen had not failed.")] = None
    upper: Annotated[str | None, _column("The first demand at which it was found failed.")] = None
    state: Annotated[str | None, _column("The damage state.")] = None
    states: Annotated[str | None, _column("The names of the states, in rising order.", "A,B,C")] = None
    count: Annotated[Several, _column("The number of identical units in the row; repeat it for each state.")] = None
    specimen: Annotated[str | None, _column("Names the specimen or record that several rows are about.")] = None
    demand_beta: Annotated[str | None, _column("The dispersion of the demand.")] = None
    weight: Annotated[str | None, _column("A weight on each row's likelihood.")] = None
    response: Annotated[str | None, _column("Structural analyses: the peak response at the intensity --demand.")] = None
    threshold: Annotated[str | None, _column("The response of each limit state, or collapse.", "T1,T2,...")] = None
    record: Annotated[str | None, _column("Names the record that was scaled in steps: incremental analysis.")] = None
    collapsed: Annotated[str | None, _column("Marks the runs that collapsed.", _MARK)] = None
    response_limit: Annotated[str | None, _column("A larger response is censored, as at least X.", "X")] = None
    analysis: Annotated[
        str | None, _column("The kind of analysis; by default inferred.", "incremental|stripes|cloud")
    ] = None
    label: Annotated[Several, _column("This column is only a label; repeatable.")] = None
    unit: Annotated[str | None, _column("The unit of the demands, if the file does not say.", "UNIT")] = None
    measure: Annotated[str | None, _column("The demand measure, such as PFA or SA(1.0).", "NAME")] = None
    n_states: Annotated[int | None, _column("The number of limit states, if the highest was never seen.", "N")] = None
    where: Annotated[Several, _column("Keep only these rows; also != < <= > >=. Repeatable.", "COL=VALUE")] = None
    missing: Annotated[Several, _column("A code for no value, such as 999; repeatable.", "VALUE")] = None
    empty: Annotated[
        str | None, _column("What an empty state or response means.", "not-recorded|not-reached|collapsed")
    ] = None
    sheet: Sheet = None
    skip_rows: Annotated[int | None, _column("Rows of metadata under the header.", "N")] = None
    encoding: Annotated[str | None, _column("The encoding of a file that is not Unicode.", "NAME")] = None
    decimal: Annotated[str | None, _column("The decimal mark, if the numbers are ambiguous.", ".|,")] = None
    entry: Annotated[str | None, _column("Left truncation: a demand survived to enter the sample.")] = None

    def conditions(self) -> dict[str, str | list[str]]:
        """The filters, as `where=` takes them. A lone COL=VALUE is {COL: VALUE}."""
        values_by_key: dict[str, list[str]] = {}
        for text in self.where or ():
            name, equals, value = text.partition("=")
            values_by_key.setdefault(name + equals, []).append(value)
        conditions: dict[str, str | list[str]] = {}
        for key, values in values_by_key.items():
            if len(values) == 1 and key.endswith("=") and not key.endswith(("!=", "<=", ">=")):
                conditions[key.removesuffix("=")] = values[0]
            else:
                conditions[key] = values
        return conditions

    def keywords(self, *labels: str | None) -> dict[str, Any]:
        """The keywords of `read_observations`; `labels` are columns that the command needs as labels."""
        total = int(self.total) if self.total and self.total.isdecimal() else self.total
        keywords: dict[str, Any] = vars(self) | {"total": total}
        keywords["labels"] = [*filter(None, labels), *(keywords.pop("label") or ())]
        return keywords

    def read(self, file: Path, *labels: str | None, covariates: Several = None) -> Observations:
        """The observations in a file."""
        return read_observations(file, covariates=covariates, **self.keywords(*labels))


def design_of(texts: Several) -> dict[str, str]:
    """The design that --at states. A column's name may hold an equals sign too."""
    pairs = [text.rpartition("=") for text in texts or ()]
    design = {name.strip(): value.strip() for name, _, value in pairs}
    if "" in design or "" in design.values() or len(design) < len(pairs):
        raise InputError(f"--at is {' and '.join(map(repr, texts or ()))}. Give COL=VALUE, once for each covariate.")
    return design


def plan_json(plan: Plan) -> dict[str, Any]:
    """A plan as every command's JSON has it."""
    rest = plan.to_dict()
    return {"columns": rest.pop("columns"), "plan": rest}


def with_columns(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of Columns in place of its parameter `columns`."""
    shared = inspect.signature(Columns).parameters
    own = [p for p in inspect.signature(function).parameters.values() if p.name != "columns"]

    @wraps(function)
    def command(**options: Any) -> None:
        function(columns=Columns(**{name: options.pop(name) for name in shared}), **options)

    parameters = sorted([*own, *shared.values()], key=lambda parameter: parameter.kind)  # keyword-only ones last
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    return command
