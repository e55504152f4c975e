"""The `bayesfrag` command. It imports only the subcommand that is run."""

import atexit
import gc
import os
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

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
    "export": "Write curves for pelicun or OpenQuake.",
    "run": "Run a study file, with an HTML report.",
    "calibrate": "Run calibration, estimator and planning studies.",
}
_PLAIN: dict[str, Any] = {"add_completion": False, "pretty_exceptions_enable": False, "rich_markup_mode": None}


class _Attentive(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Say so where an option that takes one value is given twice, as only the last counts."""
        typed = [word.partition("=")[0] for word in args]
        for option in self.params:
            takes_one = not (option.multiple or getattr(option, "is_flag", True))
            if takes_one and sum(map(typed.count, option.opts)) > 1:
                typer.echo(f"Warning: {option.opts[-1]} takes one value, so only the last was used.", err=True)
        return super().parse_args(ctx, args)


class _OnDemand(TyperGroup):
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
        single.command(cls=_Attentive)(getattr(import_module(f"bayesfrag.cli.{cmd_name}"), cmd_name))
        return typer.main.get_command(single)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


app = typer.Typer(cls=_OnDemand, no_args_is_help=True, **_PLAIN)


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
