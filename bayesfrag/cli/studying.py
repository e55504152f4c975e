"""The commands that run study files: run, demo and calibrate."""

from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

import bayesfrag as bf
from bayesfrag.cli.shell import AsJson, Output, Seed, command
from bayesfrag.display import table_text
from bayesfrag.errors import InputError, SamplingWarning, warn
from bayesfrag.formats.files import file_stem, make_folder, write_bytes, write_text
from bayesfrag.studies.trials import run_trials

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
Folder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]


def _records(table: pd.DataFrame) -> list[dict]:
    return table.reset_index().to_dict("records")


def _run(study: Path, out: Path, seed: int | None, output: Output) -> None:
    from bayesfrag.views.report import pictures, report_html

    make_folder(out)
    found = bf.studies.run_study(study, seed=seed)
    tables, images = found.tables(), pictures(found)
    saved = {
        "fits": found.fits,
        "weights": found.weights,
        "damage": {s.damage.settings.intensity: s.damage for s in found.stripes},
    }
    for name, result in saved.items():
        if result:
            bf.save(result.get(None, result) if isinstance(result, dict) else result, out / f"{name}.nc")
    for name, table in tables.items():
        bf.formats.write_table(table, out / f"{name}.csv")
    for number, image in enumerate(images, 1):
        write_bytes(make_folder(out / "plots") / f"{number:02}_{file_stem(image.name)}.png", image.png)
    write_text(out / "report.html", report_html(found, images))
    output.data = {"seed": found.seed, "findings": found.headlines(), "report": str(out / "report.html")}
    output.data |= {name: _records(table) for name, table in tables.items()}
    output.lines = [found.title, *filter(None, [found.description]), "", *found.headlines(), ""]
    output.lines += [table_text(tables["schemes"].reset_index(), index=False), ""] if found.schemes else []
    output.lines.append(f"The report, plots and tables are in {out}: open {out / 'report.html'}")


def run(study: StudyFile, out: Folder, seed: Seed = None, as_json: AsJson = False) -> None:
    """Run a study file: fits, weights, simulation, consequences and rates, with an HTML report.

    Example: bayesfrag run study.toml --out results
    """
    with command(as_json) as output:
        _run(study, out, seed, output)


def demo(out: Folder = Path("demo"), seed: Seed = None, as_json: AsJson = False) -> None:
    """Copy the bundled example study into a folder, and run it.

    Example: bayesfrag demo --out demo
    """
    with command(as_json) as output:
        package = Path(bf.__file__).parent
        # A wheel carries the examples inside the package, and a clone keeps them beside it.
        example = next(
            folder for folder in (package / "data" / "demo", package.parent / "data" / "demo") if folder.is_dir()
        )
        copies = {make_folder(out) / file.name: file.read_bytes() for file in example.iterdir() if file.is_file()}
        for target, content in copies.items():
            if target.exists() and (not target.is_file() or target.read_bytes() != content):
                raise InputError(
                    f"{target} differs from the example, and is not overwritten. Choose another folder with --out, "
                    f"or run your changes with: bayesfrag run {out / 'study.toml'} --out {out}"
                )
        for target, content in copies.items():
            write_bytes(target, content)
        _run(out / "study.toml", out, seed, output)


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
            output.data["studies"][name] = {"rows": _records(table), **more}
            output.lines += [name, text, ""]
