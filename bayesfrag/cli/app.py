"""The `bayesfrag` command."""

from importlib import import_module

import typer

# Each is a function of that name in the module of that name.
COMMANDS = ("demo", "fit", "update", "classical", "weights", "simulate", "rate", "export", "run", "calibrate")

app = typer.Typer(
    help="Bayesian seismic fragility: from test data to correlated damage, loss and failure rates.",
    epilog="Example: bayesfrag demo --out demo",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(lambda: None)
for name in COMMANDS:
    try:
        app.command(name)(getattr(import_module(f"bayesfrag.cli.{name}"), name))
    except ModuleNotFoundError as error:
        if error.name != f"bayesfrag.cli.{name}":
            raise


def main() -> None:
    """Run the command line."""
    app(prog_name="bayesfrag")
