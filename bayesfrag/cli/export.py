"""The command `export`."""

from pathlib import Path
from typing import Annotated

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import At
from bayesfrag.cli.designs import curves_in_file
from bayesfrag.cli.shell import AsJson, command, numbers

Measure = Annotated[
    str | None, typer.Option(metavar="NAME", help="The demand measure, such as PFA, PID, PGA or SA(1.0).")
]


def export(
    fit: Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit, or NRML; FILE#NAME picks a curve.")],
    to: Annotated[str, typer.Option(metavar="pelicun|nrml|vulnerability", help="The format.")],
    out: Annotated[Path, typer.Option(metavar="F", help="The file to write.")],
    name: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="The curve's ID; with groups, their prefix.")
    ] = None,
    measure: Measure = None,
    unit: Annotated[
        str | None, typer.Option(help="The fit's unit or, if it states one, the unit to convert to.")
    ] = None,
    offset: Annotated[int | None, typer.Option(help="pelicun's Demand-Offset; by default the curve's own.")] = None,
    directional: Annotated[
        bool | None,
        typer.Option(
            "--directional/--nondirectional", help="pelicun's Demand-Directional; by default the curve's own."
        ),
    ] = None,
    states: Annotated[str | None, typer.Option(metavar="A,B", help="OpenQuake's names of the limit states.")] = None,
    as_json: AsJson = False,
    at: At = None,
    *,
    library: Annotated[
        str | None, typer.Option(metavar="p58|F", help="A library whose other rows go into the file too.")
    ] = None,
    damage_factors: Annotated[
        str | None, typer.Option(metavar="D1,D2,...", help="For a vulnerability: the loss ratio of each damage state.")
    ] = None,
) -> None:
    """Write a fit's predictive curves for pelicun or OpenQuake.

    Example: bayesfrag export fit.nc --to pelicun --id C.10.11.001a --measure PID --unit rad --out wall.csv
    """
    with command(as_json, out) as output:
        names = states.split(",") if states else None
        curves = curves_in_file(fit, at, to_export=True)
        notes = bf.export(
            curves.get(None, curves),
            out,
            to=to,
            id=name,
            measure=measure,
            unit=unit,
            offset=offset,
            directional=directional,
            states=names,
            library=library,
            damage_factors=None if damage_factors is None else numbers(damage_factors, "--damage-factors"),
        )
        output.data = {"file": str(out), "notes": notes}
        output.lines = [f"Wrote {out}", *notes]
