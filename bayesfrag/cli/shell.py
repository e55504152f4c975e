"""What every command shares: common options, and the printing of results and warnings."""

import json
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import typer
from numpy.typing import ArrayLike

from bayesfrag.errors import InputError, collected_warnings

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Seed of the random numbers; the same seed repeats a run.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The worksheet to read.")]


@dataclass
class Output:
    """A command's result, as lines for a person and as an object for a program."""

    lines: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)


@contextmanager
def command(as_json: bool) -> Iterator[Output]:
    """Run a command's body: print its output and warnings, or turn bad input into one message and exit 2."""
    output = Output()
    try:
        # Other libraries' prints must not get into the JSON.
        with collected_warnings() as warnings, redirect_stdout(sys.stderr):
            yield output
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    if as_json:
        typer.echo(json.dumps(_strict(output.data | {"warnings": warnings}), allow_nan=False))
        return
    typer.echo("\n".join(output.lines))
    for message in warnings:
        typer.echo(f"Warning: {message}", err=True)


def stat(draws: ArrayLike) -> dict[str, float]:
    """The mean and the 5%, 50% and 95% points of some draws."""
    values = np.asarray(draws, dtype=float)
    q05, q50, q95 = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    return {"mean": float(values.mean()), "q05": q05, "q50": q50, "q95": q95}


def _strict(value: Any) -> Any:
    """Plain Python values, with null for a number that JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
