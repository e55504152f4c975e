"""Run a file of calibration, estimator and planning studies."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError, gathered_notices
from bayesfrag.formats.tables.files import file_stem, make_folder, write_text
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.inference.fitting import fit
from bayesfrag.studies.calibration import schema
from bayesfrag.studies.calibration.estimates import named_estimators
from bayesfrag.studies.calibration.estimators import compare_estimators
from bayesfrag.studies.calibration.experiments import Experiment, Survey, at_sizes
from bayesfrag.studies.calibration.planning import expected_width
from bayesfrag.studies.calibration.ranks import Calibration
from bayesfrag.studies.calibration.replications import calibrate
from bayesfrag.studies.calibration.survey_sizes import planned_surveys, survey_size
from bayesfrag.studies.parts import Runner, part_seed
from bayesfrag.studies.reading import read_study
from bayesfrag.studies.running import hazard_of
from bayesfrag.studies.sections import HazardFile, Ranges
from bayesfrag.validation import resolve_seed

Result: TypeAlias = Calibration | pd.DataFrame


def _tests(tests: list[schema.Test]) -> list[Experiment]:
    return [Experiment(**test.model_dump()) for test in tests]


def _prior(stated: Any) -> Any:
    return stated.prior() if isinstance(stated, Ranges) else stated


def _estimators(section: schema.EstimatorStudy) -> Any:
    if not isinstance(section.estimators, dict):
        return section.estimators
    return {
        name: each
        if isinstance(each, str)
        else partial(fit, prior=_prior(each.prior), family=get_family(each.family).name, draws=500)
        for name, each in section.estimators.items()
    }


def _check_plans(section: Any) -> None:
    """Make each plan of tests and surveys, which checks it, before the first study has taken its time."""
    sizes = getattr(section, "sizes", None)
    if survey := getattr(section, "survey", None):
        others = getattr(section, "systems", None), getattr(section, "units", None)
        planned_surveys(Survey(**survey.model_dump()), sizes or [survey.buildings], *others)
    if isinstance(section, schema.EstimatorStudy):
        named_estimators(_estimators(section))
        if section.hazard is None and (idle := section.model_fields_set & set(HazardFile.model_fields)):
            raise InputError(
                f"{min(idle)} says how to read the hazard, and there is none. Give hazard, or leave it out."
            )
    at_sizes(_tests(getattr(section, "tests", [])), sizes)


def _run_section(section: Any, seed: int, runner: Runner) -> Result:
    common = {"replications": section.replications, "seed": seed, "runner": runner}
    if isinstance(section, schema.SurveyStudy):
        survey = Survey(**section.survey.model_dump())
        sizes = section.sizes or [section.survey.buildings]
        options = section.model_dump(exclude={"survey", "sizes", "prior", "replications"})
        return survey_size(survey, sizes, prior=_prior(section.prior), **options, **common)
    if isinstance(section, schema.WidthStudy):
        hazard = hazard_of(section.rate) if section.rate else None
        return expected_width(
            _tests(section.tests), section.prior.prior(), sizes=section.sizes, hazard=hazard, **common
        )
    prior = section.prior.prior() if section.prior else None
    if isinstance(section, schema.EstimatorStudy):
        hazard = None if section.hazard is None else hazard_of(section)
        options = {"sizes": section.sizes, "prior": prior, "family": section.family, "estimators": _estimators(section)}
        truth = Fragility(**section.truth.model_dump())
        return compare_estimators(_tests(section.tests), truth, hazard, **options, **common)
    if bool(section.tests) == bool(section.survey) or bool(prior) == bool(section.curve):
        raise InputError("Give either tests or a survey, and either a prior or a curve.")
    design = _tests(section.tests) or Survey(**section.survey.model_dump())
    form = {name: getattr(section, name) for name in ("family", "states", "beta_per_state", "groups", "engine")}
    return calibrate(design, prior or Fragility(**section.curve.model_dump()), **form, **common)


def _kept_seed(folder: Path) -> int:
    """A study with no seed still resumes: the one that it drew stays beside its parts."""
    path = folder / "seed.txt"
    if not (path.exists() and path.read_text().strip().isdigit()):
        write_text(path, str(resolve_seed(None)))
    return int(path.read_text())


def seed_of(trials: schema.Trials, folder: Path | None, given: int | None) -> int:
    """The seed that is given, or that of the file, or else the one that is kept in the folder of parts."""
    seed = trials.seed if given is None else given
    return _kept_seed(folder) if seed is None and folder else resolve_seed(seed)


def run_trials(path: FilePath, runner: Runner, *, seed: int | None = None) -> Iterator[tuple[str, str, Result]]:
    """Each study's name, a file stem for it, and its result. Each keeps its parts in a folder of its own."""
    trials, _, _ = read_study(path, schema.Trials)
    sections: dict[str, Any] = {}
    for kind, by_name in vars(trials).items():
        if kind != "seed":
            sections |= {f"{kind}.{name}": section for name, section in by_name.items()}
    if not sections:
        raise InputError(
            f"{path} holds no study. Add [calibration.NAME], [estimators.NAME], [widths.NAME] or [surveys.NAME]."
        )
    for name, section in sections.items():
        with gathered_notices(name):
            _check_plans(section)
    folder = None if runner.folder is None else make_folder(runner.folder)
    seed = seed_of(trials, folder, seed)
    stems = [file_stem(name) for name in sections]
    if len({stem.casefold() for stem in stems}) < len(stems):
        raise InputError(f"{path}: two studies would get the same file name. Name them with letters and digits.")
    for stem, (name, section) in zip(stems, sections.items(), strict=True):
        with gathered_notices(name):
            result = _run_section(section, part_seed(seed, name), replace(runner, folder=folder and folder / stem))
        yield name, stem, result
