"""The command `update`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import By, Columns, DataFile, with_columns
from bayesfrag.cli.fit import BetaPerState, Draws, Engine, TargetAccept, present
from bayesfrag.cli.libraries import LibraryFiles, update_library
from bayesfrag.cli.reporting import write_report
from bayesfrag.cli.shell import AsJson, Beta, Median, Out, Report, Seed, command, stated_curve
from bayesfrag.errors import InputError
from bayesfrag.formats.tables.guarding import is_same_file
from bayesfrag.studies.assessment import grouped
from bayesfrag.studies.assessment.tables import read_more, warn_if_target_accept_is_idle
from bayesfrag.validation import choice, resolve_seed


def _renewed(prior: Path | None, out: Path | None) -> Path | None:
    """The saved fit, if the update is to take its place. No other output may replace it."""
    return prior if prior and out and is_same_file(prior, out) else None


def _refuse_without_library(of_library: Mapping[str, object]) -> None:
    if given := [flag for flag, value in of_library.items() if value]:
        raise InputError(f"{given[0]} is for the update of a library. Give --library, or leave it out.")


def _check_start(first: object, prior: Path | None, *, lacks_groups: bool) -> None:
    if not isinstance(first, bf.Fit | bf.Fragility):
        raise InputError(f"{prior} holds no fit. Give one from `fit --out` or `weights --out`.")
    if lacks_groups:
        raise InputError(f"{prior} holds a fit for each group: name their column with --by.")


@with_columns
def update(
    file: DataFile,
    columns: Columns,
    prior: Annotated[Path | None, typer.Option(metavar="FIT.nc", help="The saved fit to update.")] = None,
    median: Median = None,
    beta: Beta = None,
    specimens: Annotated[float | None, typer.Option(help="How many tests the curve is worth; 2 by default.")] = None,
    by: By = None,
    engine: Engine = "auto",
    draws: Draws = 4000,
    out: Out = None,
    seed: Seed = None,
    as_json: AsJson = False,
    *,
    target_accept: TargetAccept = 0.9,
    beta_per_state: BetaPerState = False,
    library: Annotated[
        str | None, typer.Option(metavar="p58|F", help="Start from this library: its row --id, or a row for each --by.")
    ] = None,
    row_id: Annotated[str | None, typer.Option("--id", metavar="ID", help="The library's row.")] = None,
    id_map: Annotated[
        Path | None, typer.Option("--map", metavar="F", help="The library's ID of each group: columns group and ID.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Write the updated rows as pelicun's table.")
    ] = None,
    whole_library: Annotated[
        bool, typer.Option("--whole-library", help="In that table, write the library's other rows too, unchanged.")
    ] = False,
    report: Report = None,
) -> None:
    """Update a saved fit, a stated curve or a library with new observations (method U).

    Example: bayesfrag update field.csv --median 1.0 --beta 0.4 --out updated.nc
    """
    renewed = _renewed(prior, out)
    with command(as_json, out, export, report, renewed=renewed) as output:
        output.barred.add("--prior")  # here it names a file
        seed = resolve_seed(seed)
        options: dict[str, Any] = {"draws": draws, "target_accept": target_accept}
        if engine != "auto":
            options["engine"] = engine
        if beta_per_state:
            options["beta_per_state"] = True
        if library is not None:
            if (prior, median, beta) != (None, None, None):
                raise InputError("--library is what the update starts from. Leave out --prior, --median and --beta.")
            options |= {"id": row_id, "by": by, "map": id_map, "specimens": 2 if specimens is None else specimens}
            written = LibraryFiles.of(out, export, report, whole_library=whole_library)
            tests = columns.read(file, by)
            update_library(output, library, file, tests, options | {"seed": seed}, written, as_json=as_json)
            return
        _refuse_without_library({"--id": row_id, "--map": id_map, "--export": export, "--whole-library": whole_library})
        start = stated_curve(prior, median, beta, "--prior FIT.nc")
        earlier = dict(start) if isinstance(start, Mapping) else {}
        first = next(iter(earlier.values()), start)
        _check_start(first, prior, lacks_groups=bool(earlier) and by is None)
        observations = read_more(first, file, columns.keywords(by))

        def update_group(group: str | None, part: Any, group_seed: int) -> Any:
            old = earlier[choice(group, earlier, f"In {prior}, the group")] if earlier else start
            if prior is None:  # a stated curve is in the data's unit
                old = old.replace(unit=part.unit)
            return bf.update(old, part, specimens=specimens, seed=group_seed, **options)

        updated = grouped.for_each(grouped.split(observations, by), update_group, seed)
        warn_if_target_accept_is_idle(target_accept, updated.values())
        fits = earlier | grouped.with_common_notices(updated, output.notices)
        present(output, fits, observations, seed, out)
        if report is not None:
            named = {file.stem if group is None else group: fit for group, fit in fits.items()}
            write_report(report, "update", [file], output.notices, title=f"Update: {file.name}", seed=seed, fits=named)
