"""What every command shares: common options, and the printing of results and warnings."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any
from warnings import catch_warnings, simplefilter

import numpy as np
import typer
from numpy.typing import ArrayLike

import bayesfrag as bf
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import BayesfragWarning, InputError, collected_warnings
from bayesfrag.formats.strict import strict_json
from bayesfrag.formats.tables.files import check_writable
from bayesfrag.progress import progress
from bayesfrag.validation import floats

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Seed of the random numbers; the same seed repeats a run.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE.nc", help="Save the result.")]
Median = Annotated[float | None, typer.Option(help="The median of a stated curve.")]
Beta = Annotated[float | None, typer.Option(help="Its beta.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The worksheet to read.")]


@dataclass
class Output:
    """A command's result, as lines for a person and as an object for a program."""

    lines: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)


@contextmanager
def command(as_json: bool, *targets: Path | None) -> Iterator[Output]:
    """Run a command's body: print its output and warnings, or turn bad input into one message and exit 2.

    `targets` are files to be written, which are checked before any work is done.
    """
    output = Output()
    try:
        # Other libraries' prints must not get into the JSON.
        with (
            catch_warnings(record=True) as caught,
            collected_warnings() as warnings,
            redirect_stdout(sys.stderr),
            progress(""),
        ):
            simplefilter("always", BayesfragWarning)
            for target in filter(None, targets):
                check_writable(target)
            yield output
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    of_other_threads = (str(w.message) for w in caught if issubclass(w.category, BayesfragWarning))
    warnings = list(dict.fromkeys([*warnings, *of_other_threads]))
    if as_json:
        typer.echo(strict_json(output.data | {"warnings": warnings}))
        return
    typer.echo("\n".join(output.lines))
    for message in warnings:
        typer.echo(f"Warning: {message}", err=True)


def stat(draws: ArrayLike) -> dict[str, float]:
    """The mean and the 5%, 50% and 95% points of some draws."""
    values = np.asarray(draws, dtype=float)
    q05, q50, q95 = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    return {"mean": float(values.mean()), "q05": q05, "q50": q50, "q95": q95}


def numbers(text: str, option: str) -> list[float]:
    """The numbers in a comma-separated option."""
    return floats(text.split(","), option).tolist()


def stated_curve(saved: Path | None, median: float | None, beta: float | None, name: str) -> Any:
    """What a saved file holds, or else the curve that --median and --beta state."""
    if saved is not None and median is None and beta is None:
        return bf.load(saved)
    if saved is not None or median is None or beta is None:
        raise InputError(f"Give either {name}, or both --median and --beta.")
    return Fragility(median, beta)
