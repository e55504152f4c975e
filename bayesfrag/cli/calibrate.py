"""The command `calibrate`."""

from functools import partial
from typing import Annotated

import pandas as pd
import typer

import bayesfrag as bf
from bayesfrag.cli.run import Folder, StudyFile, records
from bayesfrag.cli.shell import AsJson, Seed, command
from bayesfrag.display import table_text
from bayesfrag.errors import SamplingWarning, warn
from bayesfrag.formats.tables.files import write_bytes
from bayesfrag.studies.calibration.trials import run_trials


def calibrate(
    study: StudyFile,
    out: Folder,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Run calibration, estimator and planning studies. The same command resumes after an interruption.

    Example: bayesfrag calibrate calibration.toml --out results
    """
    from bayesfrag.views.report import as_png

    with command(as_json) as output:
        output.data["studies"] = {}
        for name, stem, result in run_trials(
            study, bf.studies.Runner(client=scheduler, folder=out / "parts"), seed=seed
        ):
            if isinstance(result, pd.DataFrame):
                table, more, text = result, {}, table_text(result)
            else:
                table, text = result.summary().rename_axis("parameter"), result.text()
                more = {"passed": result.passed, "failed": len(result.failures), "doubtful": result.doubtful}
                write_bytes(out / f"{stem}.png", as_png(partial(bf.plot.ranks, result)))
                if not result.passed or len(result.failures):
                    warn(
                        f"{name}: {'' if result.passed else 'not calibrated; '}{len(result.failures)} fit(s) failed.",
                        SamplingWarning,
                    )
            bf.formats.write_table(table, out / f"{stem}.csv")
            output.data["studies"][name] = {"rows": records(table), **more}
            output.lines += [name, text, ""]
