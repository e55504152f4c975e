"""What every command shares: common options, and the printing of results and warnings."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any
from warnings import catch_warnings, simplefilter

import numpy as np
import typer
from numpy.typing import ArrayLike

import bayesfrag as bf
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.cli import streams
from bayesfrag.cli.invocation import running
from bayesfrag.errors import BayesfragWarning, InputError, code_of, distinct, emit, held_notices
from bayesfrag.formats.strict import json_pieces
from bayesfrag.formats.tables.guarding import guarded, is_same_file
from bayesfrag.formats.tables.staging import together
from bayesfrag.notices import Notice, entry_text, like_notices, messages_of
from bayesfrag.progress import progress
from bayesfrag.validation import floats

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Seed of the random numbers; the same seed repeats a run.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE.nc", help="Save the result.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a self-contained HTML report.")]
Median = Annotated[float | None, typer.Option(help="The median of a stated curve.")]
Beta = Annotated[float | None, typer.Option(help="The beta of a stated curve.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
HazardWeights = Annotated[
    str | None, typer.Option(metavar="W1,W2,...", help="The logic-tree weight of each --hazard file.")
]
HazardFractiles = Annotated[
    str | None, typer.Option(metavar="P1,P2,...", help="The fractile that each --hazard is, such as 0.16,0.5,0.84.")
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The worksheet to read.")]


@dataclass
class Output:
    """A command's result, as lines for a person and as an object for a program.

    `notices` are its warnings so far. A warning may offer fixes, which are flags to append to the command line.

    A fix is dropped if it has one of the `barred` flags, which this call would refuse or take in another sense.
    `ruled_out` are flags for a reading of the data that this call would refuse. A warning that offers one of those
    loses all its fixes, as the others would only confirm a reading that may be wrong.
    """

    lines: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    barred: set[str] = field(default_factory=set)
    ruled_out: set[str] = field(default_factory=set)

    def advice(self, about: Notice) -> dict[str, Any]:
        """A warning or a refusal as JSON has it, with the fixes that this call can take."""
        if any(self.ruled_out.intersection(fix.arguments) for fix in about.fixes):
            about = replace(about, fixes=())
        return running.get().advice(about, self.barred)


@contextmanager
def command(as_json: bool, *targets: Path | None, renewed: Path | None = None) -> Iterator[Output]:
    """Run a command's body: print its output and warnings, or turn bad input or a fault into one message and exit 2.

    `targets` are the files to be written. They are checked before any work is done, and all change or none does. No
    input may be among them, but for the saved fit that is `renewed`.
    """
    output = Output()
    files = [target for target in targets if target is not None]
    try:
        with (
            catch_warnings(record=True) as caught,
            held_notices() as output.notices,
            redirect_stdout(sys.stderr),  # other libraries' prints must not get into the JSON
            progress(""),
            guarded(files, renewed=renewed),
            together() if files else nullcontext(),
        ):
            simplefilter("always", BayesfragWarning)
            emit(running.get().repeated_options())
            yield output
    except (InputError, OSError, MemoryError) as error:
        refusal = _refusal(error)
        streams.say(f"Error: {refusal.message}", err=True)
        if as_json:
            streams.say_error_as_json(output.advice(refusal))
        raise typer.Exit(streams.REFUSED) from None
    of_other_threads = [_notice_of(each.message) for each in caught if isinstance(each.message, BayesfragWarning)]
    output.notices = list(distinct([*output.notices, *of_other_threads]))
    if renewed is not None and any(is_same_file(renewed, file) for file in files):
        # The saved fit now has these data, so the same command would add them again.
        output.notices = [replace(each, fixes=()) for each in output.notices]
    fault = _print_json(output) if as_json else _print_text(output)
    if fault:
        streams.say(f"Error: {streams.unprintable(fault)} Any files that were asked for have been written.", err=True)
        raise typer.Exit(streams.REFUSED)


def _refusal(error: InputError | OSError | MemoryError) -> Notice:
    if isinstance(error, InputError):
        return error.notice
    if isinstance(error, MemoryError):
        message = "The memory ran out. Ask for fewer draws, realizations or sites, or allow more memory."
        return Notice("out-of-memory", "", message)
    message = f"{error.strerror or error}. Check the free space on the disk, the permissions and the system's limits."
    return Notice("system-fault", "", message).within(error.filename and str(error.filename))


def _notice_of(warning: BayesfragWarning) -> Notice:
    return getattr(warning, "notice", None) or Notice(code_of(type(warning)), "", str(warning))


def _print_json(output: Output) -> OSError | None:
    advice = [output.advice(each) for each in output.notices]
    for piece in json_pieces(output.data | {"warnings": messages_of(output.notices), "advice": advice}):
        if fault := streams.say(piece, end=""):
            return fault
    return streams.say("")


def _print_text(output: Output) -> OSError | None:
    """The warnings are printed even if the result was cut short, as its first lines may have been read."""
    faults = [streams.say("\n".join(output.lines))]
    faults += [streams.say(f"Warning: {entry_text(alike)}", err=True) for alike in like_notices(output.notices)]
    return next(filter(None, faults), None)


def stat(draws: ArrayLike) -> dict[str, float]:
    """The mean and the 5%, 50% and 95% points of some draws."""
    values = np.asarray(draws, dtype=float)
    q05, q50, q95 = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    return {"mean": float(values.mean()), "q05": q05, "q50": q50, "q95": q95}


def numbers(text: str, option: str) -> list[float]:
    """The numbers in a comma-separated option."""
    return floats(text.split(","), option).tolist()


def branch_probabilities(weights: str | None, fractiles: str | None) -> tuple[list[float] | None, list[float] | None]:
    """The numbers of --hazard-weights and of --hazard-fractiles, where they are given."""
    return (
        None if weights is None else numbers(weights, "--hazard-weights"),
        None if fractiles is None else numbers(fractiles, "--hazard-fractiles"),
    )


def stated_curve(saved: Path | None, median: float | None, beta: float | None, name: str) -> Any:
    """What a saved file holds, or else the curve that --median and --beta state."""
    if saved is not None and median is None and beta is None:
        return bf.load(saved)
    if saved is not None or median is None or beta is None:
        raise InputError(f"Give either {name}, or both --median and --beta.")
    return Fragility(median, beta)
