"""The `bayesfrag` command."""

import os
from typing import Annotated

import typer

from bayesfrag.cli import calibrate, classical, demo, export, fit, rate, run, simulate, update, weights
from bayesfrag.provenance import versions

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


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


for _command in (
    demo.demo,
    fit.fit,
    update.update,
    classical.classical,
    weights.weights,
    simulate.simulate,
    rate.rate,
    export.export,
    run.run,
    calibrate.calibrate,
):
    app.command()(_command)


def main() -> None:
    """Run the command line."""
    os.environ["MPLBACKEND"] = "Agg"  # plots only go to files
    app(prog_name="bayesfrag")
