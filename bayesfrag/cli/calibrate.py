"""The command `calibrate`."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import bayesfrag as bf
from bayesfrag.cli.results import CALIBRATION_REPORT, unrecorded_of_calibrate
from bayesfrag.cli.run import Folder, StudyFile, records
from bayesfrag.cli.shell import AsJson, Output, Scheduler, Seed, command
from bayesfrag.display import table_text
from bayesfrag.errors import warn
from bayesfrag.formats.folders import ResultsFolder
from bayesfrag.formats.tables.files import file_stem, write_bytes
from bayesfrag.studies.assessment.findings import Findings
from bayesfrag.studies.calibration import schema
from bayesfrag.studies.calibration.estimators import EstimatorComparison
from bayesfrag.studies.calibration.survey_sizes import SurveyComparison
from bayesfrag.studies.calibration.tables import StudyTable
from bayesfrag.studies.calibration.trials import Result, run_trials, seed_of
from bayesfrag.studies.reading import read_study
from bayesfrag.studies.running import file_digests

_PRINT_DPI = 300


def calibrate(
    study: StudyFile,
    out: Folder,
    scheduler: Scheduler = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Run calibration, estimator and planning studies. The same command resumes after an interruption.

    Example: bayesfrag calibrate calibration.toml --out results
    """
    with command(as_json) as output:
        trials, text, inputs = read_study(study, schema.Trials)
        folder = ResultsFolder(out, "calibrate", [study, *inputs], unrecorded_of_calibrate)
        folder.check(_result_names(trials))
        runner = bf.studies.Runner(client=scheduler, folder=out / "parts")
        results = list(run_trials(study, runner, seed=seed))
        output.data["studies"] = {}
        with folder.replaced():
            for name, stem, result in results:
                _present(output, name, result, out, stem)
            findings = Findings(
                title=f"Calibration studies: {study.name}",
                seed=seed_of(trials, out / "parts", seed),
                others={name: result for name, _, result in results},
                notices=tuple(output.notices),
                files=file_digests(inputs, study.parent),
                recipe=text,
            )
            bf.report(findings, out / CALIBRATION_REPORT)


def _result_names(trials: schema.Trials) -> list[str]:
    kinds = {kind: studies for kind, studies in vars(trials).items() if kind != "seed"}
    tables = [file_stem(f"{kind}.{name}") + ".csv" for kind, studies in kinds.items() for name in studies]
    plots = [file_stem(f"calibration.{name}") + ".png" for name in trials.calibration]
    kept = [file_stem(f"{kind}.{name}") + ".nc" for kind in ("estimators", "surveys") for name in kinds[kind]]
    return [CALIBRATION_REPORT, *tables, *plots, *kept]


def _present_study(result: StudyTable, out: Path, stem: str) -> dict[str, Any]:
    """Write a study's replications and plots, and return what its JSON has beside the rows."""
    from bayesfrag.views.pictures import as_png

    bf.save(result.replications, out / f"{stem}.nc")
    if isinstance(result, SurveyComparison):
        write_bytes(out / f"{stem}.png", as_png(partial(bf.plot.survey_widths, result), dpi=_PRINT_DPI))
        return {"advised": result.advised and asdict(result.advised), "tried": records(result.tried)}
    assert isinstance(result, EstimatorComparison)
    for quantity in result.replications["quantity"].values.tolist():
        draw = partial(bf.plot.estimators, result, quantity)
        write_bytes(out / f"{stem}.{quantity}.png", as_png(draw, dpi=_PRINT_DPI))
    return {"failures": records(result.failures)}


def _present(output: Output, name: str, result: Result, out: Path, stem: str) -> None:
    from bayesfrag.views.pictures import as_png

    verdict: dict[str, Any] = {}
    if isinstance(result, StudyTable):
        table = pd.DataFrame(result)
        text = result.text()
        verdict = _present_study(result, out, stem)
    elif isinstance(result, pd.DataFrame):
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
