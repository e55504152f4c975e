"""The command `update`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfrag as bf
from bayesfrag.cli.columns import By, Columns, DataFile, with_columns
from bayesfrag.cli.fit import BetaPerState, Draws, Engine, TargetAccept, present
from bayesfrag.cli.shell import AsJson, Beta, Median, Out, Seed, command, stated_curve
from bayesfrag.errors import InputError
from bayesfrag.studies.assessment import grouped
from bayesfrag.studies.assessment.tables import read_more, warn_if_target_accept_is_idle
from bayesfrag.validation import choice, resolve_seed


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
) -> None:
    """Update a saved fit, or a stated curve, with new observations (method U).

    Example: bayesfrag update field.csv --median 1.0 --beta 0.4 --out updated.nc
    """
    with command(as_json, out, renewed=prior) as output:
        output.barred.add("--prior")  # here it names a file
        start, seed = stated_curve(prior, median, beta, "--prior FIT.nc"), resolve_seed(seed)
        earlier = dict(start) if isinstance(start, Mapping) else {}
        first = next(iter(earlier.values()), start)
        if not isinstance(first, bf.Fit | bf.Fragility):
            raise InputError(f"{prior} holds no fit. Give one from `fit --out` or `weights --out`.")
        if earlier and by is None:
            raise InputError(f"{prior} holds a fit for each group: name their column with --by.")
        options: dict[str, Any] = {"draws": draws, "target_accept": target_accept}
        if engine != "auto":
            options["engine"] = engine
        if beta_per_state:
            options["beta_per_state"] = True
        seen = read_more(first, file, columns.keywords(by))

        def work(group: str | None, part: Any, own: int) -> Any:
            old = earlier[choice(group, earlier, f"In {prior}, the group")] if earlier else start
            if prior is None:  # a stated curve is in the data's unit
                old = old.replace(unit=part.unit)
            return bf.update(old, part, specimens=specimens, seed=own, **options)

        updated = grouped.for_each(grouped.split(seen, by), work, seed)
        warn_if_target_accept_is_idle(target_accept, updated.values())
        present(output, earlier | grouped.with_common_notices(updated, output.notices), seen, seed, out)
