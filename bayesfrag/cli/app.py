"""The `bayesfrag` command. It imports only the subcommand that is run."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from bayesfrag.cli import streams
from bayesfrag.cli.invocation import Invocation, running
from bayesfrag.cli.stopping import leave, watch_for_interrupt
from bayesfrag.provenance import versions

# Each is the function of that name in the module of that name.
COMMANDS = {
    "demo": "Run the bundled example study.",
    "inspect": "Show how a table will be read.",
    "fit": "Fit fragility curves.",
    "update": "Update a fit or a curve with new data (method U).",
    "classical": "Fit by the FEMA P-58 point methods.",
    "weights": "Estimate how capacity variance is shared.",
    "survey": "Fit curves and the field of shaking to a damage survey.",
    "simulate": "Simulate a building's damage.",
    "rate": "Annual failure rates from a hazard file.",
    "portfolio": "Run an OpenQuake damage scenario.",
    "system": "The curve and the failure rate of a fault tree.",
    "export": "Write curves for pelicun or OpenQuake.",
    "run": "Run a study file, with an HTML report.",
    "calibrate": "Run calibration, estimator and planning studies.",
}
_PLAIN: dict[str, Any] = {"add_completion": False, "pretty_exceptions_enable": False, "rich_markup_mode": None}


class _RecordedCommand(TyperCommand):
    """A command that records its command line in `running`, for reports and for the fixes that warnings offer."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["invocation"] = Invocation(str(self.name), tuple(args), self.params)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        token = running.set(ctx.meta["invocation"])
        try:
            return super().invoke(ctx)
        finally:
            running.reset(token)


@contextmanager
def _faults_outside_a_command(as_json: bool) -> Iterator[None]:
    """A usage error is JSON too where that was asked for, and help that cannot be printed gets one message."""
    try:
        yield
    except OSError as fault:
        streams.give_up(sys.stdout)
        streams.say(f"Error: {streams.unprintable(fault)}", err=True)
        raise typer.Exit(streams.REFUSED) from None
    except Exception as error:
        if as_json and hasattr(error, "format_message"):  # Typer does not export the class of its usage errors
            streams.say_error_as_json({"code": "usage", "message": error.format_message(), "fixes": []})
        raise


class _LazyGroup(TyperGroup):
    """The group of all commands. It imports each only when it is asked for, to keep start-up short."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        streams.escape_what_cannot_be_encoded()
        ctx.meta["as_json"] = "--json" in args
        with _faults_outside_a_command(ctx.meta["as_json"]):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _faults_outside_a_command(ctx.meta["as_json"]):
            return super().invoke(ctx)

    @property  # type: ignore[override]
    def commands(self) -> dict[str, Any]:
        """All of them, for a program that looks the commands over. Running one does not come here."""
        return {name: self.get_command(None, name) for name in COMMANDS}

    @commands.setter
    def commands(self, _: Any) -> None:
        """Typer's own list is empty, as none is registered ahead."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            from bayesfrag.validation import nearest

            ctx.fail(f"No such command {cmd_name!r}.{nearest(cmd_name, COMMANDS)}")
        single = typer.Typer(**_PLAIN)
        single.command(cls=_RecordedCommand)(getattr(import_module(f"bayesfrag.cli.{cmd_name}"), cmd_name))
        return typer.main.get_command(single)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


app = typer.Typer(cls=_LazyGroup, no_args_is_help=True, **_PLAIN)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayesfrag {versions()['bayesfrag']}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_show_version)] = False,
) -> None:
    """Bayesian seismic fragility: from test data to correlated damage, loss and failure rates.

    Example: bayesfrag demo --out demo
    """


def main() -> None:
    """Run the command line."""
    gc.set_threshold(100_000)  # at the usual 700, a sixth of a short run goes to scanning the modules as they load
    atexit.register(gc.freeze)  # and as much again to scanning them at the end
    os.environ["MPLBACKEND"] = "Agg"  # plots only go to files
    pressed = watch_for_interrupt()
    try:
        app(prog_name="bayesfrag")
    finally:
        if pressed.is_set():
            leave()
