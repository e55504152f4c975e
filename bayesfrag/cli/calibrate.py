"""The command `calibrate`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

import bayesfrag as bf
from bayesfrag.cli.results import unrecorded_of_calibrate
from bayesfrag.cli.run import Folder, StudyFile, records
from bayesfrag.cli.shell import AsJson, Output, Seed, command
from bayesfrag.display import table_text
from bayesfrag.errors import warn
from bayesfrag.formats.folders import ResultsFolder
from bayesfrag.formats.tables.files import file_stem, write_bytes
from bayesfrag.studies.assessment import schema
from bayesfrag.studies.calibration.trials import Result, run_trials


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
    with command(as_json) as output:
        trials, _, inputs = schema.read_study(study, schema.Trials)
        folder = ResultsFolder(out, "calibrate", [study, *inputs], unrecorded_of_calibrate)
        folder.check(_result_names(trials))
        runner = bf.studies.Runner(client=scheduler, folder=out / "parts")
        results = list(run_trials(study, runner, seed=seed))
        output.data["studies"] = {}
        with folder.replaced():
            for name, stem, result in results:
                _present(output, name, result, out, stem)


def _result_names(trials: schema.Trials) -> list[str]:
    kinds = {kind: studies for kind, studies in vars(trials).items() if kind != "seed"}
    tables = [file_stem(f"{kind}.{name}") + ".csv" for kind, studies in kinds.items() for name in studies]
    return tables + [file_stem(f"calibration.{name}") + ".png" for name in trials.calibration]


def _present(output: Output, name: str, result: Result, out: Path, stem: str) -> None:
    from bayesfrag.views.report import as_png

    verdict = {}
    if isinstance(result, pd.DataFrame):
        table = result
        text = table_text(result)
    else:
        table = result.summary().rename_axis("parameter")
        text = result.text()
        verdict = {"passed": result.passed, "failed": len(result.failures), "doubtful": result.doubtful}
        write_bytes(out / f"{stem}.png", as_png(partial(bf.plot.ranks, result)))
        if not result.passed or len(result.failures):
            finding = "" if result.passed else "not calibrated; "
            warn(f"{finding}{len(result.failures)} fit(s) failed.", "sampling", place=name)
    bf.formats.write_table(table, out / f"{stem}.csv")
    output.data["studies"][name] = {"rows": records(table), **verdict}
    output.lines += [name, text, ""]
