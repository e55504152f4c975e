"""The names of the files in a folder of results: those that a study will write, and those that version 0.1 wrote."""

import re
from collections.abc import Iterator
from pathlib import Path

from bayesfrag.formats.tables.files import file_stem
from bayesfrag.formats.tables.guarding import HDF5
from bayesfrag.studies.assessment.schema import Study

# How each table of `run` began in version 0.1, which kept no record of its files.
_HEADERS = {
    "fits": "fit,parameter,mean,",
    "intensities": "fit,(group,)?threshold,intensity,",
    "surveys": "survey,parameter,mean,",
    "predicted": "survey,area,state,buildings,",
    "weights": "parameter,mean,5%,",
    "stripes": "intensity,damaged blocks",
    "damage": "component,DS0",
    "schemes": "dependence,damaged blocks",
    "rates": "fit,site,state,mean,",
    "annual": "result,per year,",
    "loss_curve": "loss,rate",
    "drivers": "result,by,part,",
    "variance_shares": "input,variance,share,",
    "next_tests": "programme,narrowing,",
    "designs": "design,figure,value,",
}
CALIBRATION_REPORT = "calibration.html"  # apart from the report of `run`, which may share its folder
_SAVED = ("fits", "surveys", "weights", "systems", "damage")
_OUR_PNG = rb"\x89PNG.{33}pHYs\x00\x00\x13\xfe.{13}IDAT"  # 130 dots per inch, and no name of a program


def _tables_of_fits(study: Study, libraries: list[str]) -> dict[str, object]:
    """For each table, a value that is true if the study will write it."""
    return {
        "fits": bool(study.fits) or len(study.updates) > len(libraries),
        "library_updates": libraries,
        "intensities": any(section.compare for section in study.fits.values()),
        "surveys": study.surveys,
        "predicted": any(section.predict or section.area for section in study.surveys.values()),
        "weights": study.weights,
        **dict.fromkeys(["systems", "system_curves", "system_drivers"], study.systems),
    }


def _tables_of_simulation(study: Study) -> dict[str, object]:
    """The same for the simulation, and for the rates and decisions that follow it."""
    simulation = study.simulation
    consequences = study.consequences
    has_stripes = simulation is not None and len(simulation.intensities) > 1
    has_losses = bool(consequences and consequences.repairs)
    return {
        "stripes": simulation,
        "damage": simulation,
        "schemes": simulation and simulation.compare,
        "rates": study.rates and (study.rates.fits or not has_stripes),
        "annual": study.rates and has_stripes,
        "loss_curve": study.rates and has_stripes and has_losses,
        "drivers": has_losses or (consequences and consequences.safety),
        "variance_shares": study.tests,
        "next_tests": study.tests,
        "designs": study.designs,
    }


def foreseen_results(study: Study) -> list[str]:
    """The files that a study is sure to write. Any that depend on its findings are checked once those are known."""
    libraries = [name for name, change in study.updates.items() if change.library]
    tables = _tables_of_fits(study, libraries) | _tables_of_simulation(study)
    names = [name for name, is_written in tables.items() if is_written]
    saved = [name for name in names if name in _SAVED]
    stems = list(map(library_stem, libraries))
    return ["report.html", *(f"{name}.csv" for name in names + stems), *(f"{name}.nc" for name in saved + stems)]


def library_stem(name: str) -> str:
    """The name, less its ending, of the files that hold a study's update of a library."""
    return f"updated_{file_stem(name)}"


def _begins(path: Path, pattern: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(pattern, file.read(4000), re.DOTALL) is not None


def unrecorded_of_run(folder: Path) -> Iterator[Path]:
    """The results of `run` in a folder with no record, each known by both its name and its start."""
    tables = [name for name, header in _HEADERS.items() if _begins(folder / f"{name}.csv", header.encode())]
    yield from (folder / f"{name}.csv" for name in tables)
    yield from (folder / f"{name}.nc" for name in tables if name in _SAVED and _begins(folder / f"{name}.nc", HDF5))
    if not tables:
        return
    yield from (path for path in folder.glob("plots/[0-9][0-9]*_*.png") if _begins(path, _OUR_PNG))
    if _begins(folder / "report.html", rb"\s*<!DOCTYPE html>.*<style>.*\.warnings \{"):
        yield folder / "report.html"


def unrecorded_of_calibrate(folder: Path) -> Iterator[Path]:
    """The results of `calibrate` in a folder with no record, each known by both its name and its start."""
    for kind in ("calibration", "estimators", "widths", "surveys"):
        yield from (path for path in folder.glob(f"{kind}.*.csv") if _begins(path, b"(parameter|specimens|buildings),"))
    yield from (path for path in folder.glob(CALIBRATION_REPORT) if _begins(path, b"<!DOCTYPE html>"))
    yield from (path for path in folder.glob("calibration.*.png") if _begins(path, _OUR_PNG))
