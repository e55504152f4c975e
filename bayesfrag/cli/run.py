"""The command `run`."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import bayesfrag as bf
from bayesfrag.cli.results import foreseen_results, library_stem, unrecorded_of_run
from bayesfrag.cli.shell import AsJson, Output, Seed, command
from bayesfrag.display import table_text
from bayesfrag.formats.folders import ResultsFolder
from bayesfrag.formats.tables.files import file_stem, make_folder, write_bytes, write_text
from bayesfrag.keeping import with_notices
from bayesfrag.studies.assessment import schema
from bayesfrag.studies.reading import read_study

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]

Folder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]


def records(table: pd.DataFrame) -> list[dict]:
    """A table's rows, for JSON."""
    return table.reset_index().to_dict("records")


def run_into(study: Path, out: Path, seed: int | None, output: Output) -> None:
    """Run a study file, and write its results into a folder."""
    from bayesfrag.studies.assessment.statements import answer
    from bayesfrag.views.pictures import pictures
    from bayesfrag.views.report import report_html

    stated, _, inputs = read_study(study, schema.Study)
    folder = ResultsFolder(out, "run", [study, *inputs], unrecorded_of_run)
    folder.check(foreseen_results(stated))
    if (out / "plots").exists():
        make_folder(out / "plots")  # refuses a file of that name
    findings = bf.studies.run_study(study, seed=seed)
    tables = findings.tables()
    images = pictures(findings)
    saved: dict[str, Any] = {
        "fits": findings.fits,
        "surveys": findings.surveys,
        "weights": findings.weights,
        "systems": findings.systems,
        "damage": {s.damage.settings.intensity: s.damage for s in findings.stripes},
    }
    with folder.replaced():
        for name, result in saved.items():
            if result:
                bf.save(result.get(None, result) if isinstance(result, dict) else result, out / f"{name}.nc")
        for name, update in findings.libraries.items():
            bf.save(update.fits, out / f"{library_stem(name)}.nc")
            bf.export(update, out / f"{library_stem(name)}.csv", to="pelicun")
        for name, table in tables.items():
            bf.formats.write_table(table, out / f"{name}.csv")
        for number, image in enumerate(images, 1):
            write_bytes(make_folder(out / "plots") / f"{number:02}_{file_stem(image.name)}.png", image.png)
        write_text(out / "report.html", report_html(with_notices(findings, output.notices), images))
    output.data = {"seed": findings.seed, "findings": findings.headlines(), "report": str(out / "report.html")}
    output.data |= {name: records(table) for name, table in tables.items()}
    output.lines = [
        findings.title,
        *filter(None, [findings.description]),
        "",
        *findings._of_systems(),
        *answer(findings),
        "",
    ]
    if findings.schemes:
        output.lines += [table_text(tables["schemes"].reset_index(), index=False), ""]
    output.lines.append(f"The report, plots and tables are in {out}: open {out / 'report.html'}")


def run(study: StudyFile, out: Folder, seed: Seed = None, as_json: AsJson = False) -> None:
    """Run a study file: fits, weights, simulation, consequences and rates, with an HTML report.

    Example: bayesfrag run study.toml --out results
    """
    with command(as_json) as output:
        run_into(study, out, seed, output)
