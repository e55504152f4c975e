"""Run a study file: fits, updates, weights, simulation, consequences and rates, or any part of them."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.groups import named_fragilities
from bayesfrag.damage.result import checked_realizations
from bayesfrag.errors import InputError, emit, gathered_notices, held_notices, warn
from bayesfrag.formats.hazard.reading import read_hazard
from bayesfrag.formats.observations.reading import read_observations
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.inference.models.weights.fitting import fit_weights
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.result import Fit
from bayesfrag.inference.updating import update
from bayesfrag.keeping import with_notices
from bayesfrag.risk.rates.branches import hazard_of_one_site
from bayesfrag.risk.rates.failure import failure_rate
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.signatures import typed
from bayesfrag.studies.assessment import schema
from bayesfrag.studies.assessment.decisions import decide, programme_of
from bayesfrag.studies.assessment.findings import Findings
from bayesfrag.studies.assessment.grouped import with_common_notices
from bayesfrag.studies.assessment.outcomes import outcomes_of, with_annual
from bayesfrag.studies.assessment.simulating import Curves, curve_of, scheme, simulate_study
from bayesfrag.studies.assessment.spelling import check_spelling
from bayesfrag.studies.assessment.surveyed import run_surveys
from bayesfrag.studies.assessment.systems import assess_system
from bayesfrag.studies.assessment.tables import FitOptions, Fitted, read_more, warn_if_target_accept_is_idle
from bayesfrag.studies.libraries import LibraryUpdate, update_library
from bayesfrag.studies.parts import part_seed
from bayesfrag.studies.reading import read_study
from bayesfrag.studies.sections import HazardFile, Ranges
from bayesfrag.validation import choice, resolve_seed

__all__ = ["Curves", "file_digests", "hazard_of", "part_seed", "run_study", "scheme"]


def file_digests(paths: list[Path], folder: Path) -> dict[str, str]:
    """Each file's SHA-256, by its path from the folder."""
    return {_path_from(folder, path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


def _path_from(folder: Path, path: Path) -> str:
    try:
        return os.path.relpath(path, folder)
    except ValueError:  # on Windows, no path leads from one drive to another
        return str(path.absolute())


def hazard_of(section: HazardFile) -> Hazard:
    """The hazard that a section names."""
    paths = [section.hazard] if isinstance(section.hazard, str) else section.hazard
    files = [(path, read_hazard(path, imt=section.imt, unit=section.unit, years=section.years)) for path in paths]
    return hazard_of_one_site(files, section.hazard_weights, section.hazard_fractiles, section.site, "the key site")


def _rates(name: str, curve: Fragility, hazard: Hazard, *, extrapolate: bool) -> dict[str, xr.DataArray]:
    """A curve's failure rates, averaged over the hazard's branches if it has any.

    Branches that come from one file have names, so the rate under each is given too.
    """
    rates = {}
    if not hazard.place:
        rates[name] = failure_rate(curve, hazard, extrapolate=extrapolate)
    if hazard.weights is not None:
        mixture = failure_rate(curve, hazard, extrapolate=extrapolate, over_branches=True)
        rates = {f"{name}, over the branches" if rates else name: mixture} | rates
    return rates


def _fit(section: schema.FitSection, seed: int) -> Fitted:
    form = {field.name: getattr(section, field.name) for field in fields(FitOptions)}
    prior = section.prior.prior() if isinstance(section.prior, Ranges) else section.prior
    return replace(FitOptions(**form), prior=prior).fit(section.file, section.picked(schema.ColumnKeys), seed)


def _library_fits(study: schema.Study, libraries: Mapping[str, LibraryUpdate]) -> dict[str, Fit]:
    """The updated rows by the names that a study knows them by: NAME / ID, or NAME for an update of one row."""
    return {
        name if study.updates[name].id else f"{name} / {row}": fit
        for name, update in libraries.items()
        for row, fit in update.fits.items()
    }


def _libraries(study: schema.Study, seed: int) -> dict[str, LibraryUpdate]:
    """Every update of a library."""
    found = {}
    for name, change in study.updates.items():
        if change.library is None:
            continue
        with gathered_notices(name):
            keywords = change.picked(schema.ColumnKeys)
            keywords["labels"] = [*filter(None, [change.by]), *change.labels]
            options = change.model_dump(include={"id", "by", "map", "specimens", "target_accept"}, exclude_none=True)
            tests = read_observations(change.file, **keywords)
            found[name] = update_library(change.library, tests, seed=part_seed(seed, name), **options)
            warn_if_target_accept_is_idle(change.target_accept, found[name].fits.values())
    return found


def _fits(
    study: schema.Study, libraries: dict[str, LibraryUpdate], seed: int
) -> tuple[dict[str, Fit], dict[str, pd.DataFrame]]:
    """Every fit and every other update, and any rankings of intensity measures."""
    rows = _library_fits(study, libraries)
    fits: dict[str, Fit] = {}
    intensities: dict[str, pd.DataFrame] = {}
    for name, section in study.fits.items():
        with gathered_notices(name) as notices:
            fitted = _fit(section, part_seed(seed, name))
            warn_if_target_accept_is_idle(section.target_accept, fitted.fits.values())
            by_group = with_common_notices(fitted.fits, notices)
        fits |= {name if group is None else f"{name} / {group}": result for group, result in by_group.items()}
        if fitted.intensities is not None:
            intensities[name] = fitted.intensities
    for name, change in study.updates.items():
        if name in fits:
            raise InputError(f"A fit and an update are both named {name!r}. Rename one.")
        if change.start is None:
            continue
        with gathered_notices(name) as notices:
            start: Fit | Fragility
            if isinstance(change.start, str):
                earlier = fits | rows
                start = earlier[choice(change.start, earlier, "The start")]
            else:
                start = Fragility(**change.start.model_dump())
            more = read_more(start, change.file, change.picked(schema.ColumnKeys))
            own = part_seed(seed, name)
            updated = update(start, more, specimens=change.specimens, target_accept=change.target_accept, seed=own)
            warn_if_target_accept_is_idle(change.target_accept, [updated])
            fits[name] = with_notices(updated, notices)
    return fits, intensities


def _weights(section: schema.WeightsSection, curves: Curves, seed: int) -> WeightsFit:
    keys = {"levels", "type", "prior", "strength", "demand_error", "beta_per_state", "draws", "target_accept"}
    form = section.model_dump(include=keys)
    with gathered_notices("weights") as notices:
        if isinstance(section.curves, dict):
            form["curves"] = {name: curve_of(stated, curves) for name, stated in section.curves.items()}
        else:
            form["curves"] = curve_of(section.curves, curves)
        labels = [*section.levels, *filter(None, [section.type]), *section.labels]
        keywords: dict[str, Any] = section.picked(schema.ColumnKeys) | {"labels": labels}
        seen = read_observations(section.file, covariates=section.covariates, **keywords)
        fitted = fit_weights(seen, covariates=section.covariates, seed=seed, **form)
        warn_if_target_accept_is_idle(section.target_accept, [fitted])
        return with_notices(fitted, notices)


def _check_parts(study: schema.Study) -> None:
    has_work = study.fits or study.updates or study.surveys or study.weights or study.systems or study.simulation
    needs_simulation = study.consequences or study.decisions or study.tests or study.designs
    if not has_work or (needs_simulation and not study.simulation):
        raise InputError(
            "A study needs [fits], [updates], [surveys], [weights], [systems] or [simulation]. "
            "[consequences], [decisions], [tests] and [designs] need [simulation]."
        )
    if study.simulation:
        checked_realizations(study.simulation.realizations)
    check_spelling(study)


def _with_systems(study: schema.Study, found: Findings, curves: Curves, seed: int) -> Findings:
    if twice := [name for name in study.systems if name in curves]:
        raise InputError(f"A fit and a system are both named {twice[0]!r}. Rename one.")
    extrapolate = study.rates is not None and study.rates.extrapolate
    systems = {}
    for name, section in study.systems.items():
        with gathered_notices(name):
            own = part_seed(seed, f"system {name}")
            systems[name] = assess_system(section, curves, found.every_fit, found.hazard, own, extrapolate=extrapolate)
    return replace(found, others={**found.others, **systems})


def _run(study: schema.Study, seed: int) -> Findings:
    _check_parts(study)
    programmes = {}
    for name, candidate in study.tests.items():
        with gathered_notices(f"test {name}"):
            programmes[name] = programme_of(candidate)
    hazard = hazard_of(study.rates) if study.rates else None
    libraries = _libraries(study, seed)
    fits, intensities = _fits(study, libraries, seed)
    if twice := fits.keys() & study.surveys.keys():
        raise InputError(f"A fit and a survey are both named {min(twice)!r}. Rename one.")
    surveys, predicted = run_surveys(study.surveys, lambda name: part_seed(seed, name))
    curves = named_fragilities(fits | surveys)
    curves |= named_fragilities(_library_fits(study, libraries))
    fitted_names = list(curves)
    weights = _weights(study.weights, curves, part_seed(seed, "weights")) if study.weights else None
    found = Findings(
        title=study.title,
        description=study.description,
        seed=seed,
        fits=fits,
        surveys=surveys,
        predicted=predicted,
        weights=weights,
        hazard=hazard,
        intensities=intensities,
        libraries=libraries,
    )
    curves |= named_fragilities({"weights": weights} if weights else {})
    found = _with_systems(study, found, curves, seed)
    curves |= named_fragilities({name: found.others[name] for name in study.systems})
    if study.simulation:
        found, others = simulate_study(study, study.simulation, found, curves, part_seed(seed, "simulation"))
        outcomes = outcomes_of(found.stripes, hazard)
        if hazard and len(found.stripes) > 1:
            found = with_annual(found, outcomes, hazard)
        designs = {name: outcomes_of(stripes, hazard) for name, stripes in others.items()}
        found = replace(found, decisions=decide(study, outcomes, designs, programmes, part_seed(seed, "tests")))
    return _with_rates(study, found, curves, fitted_names)


def _with_rates(study: schema.Study, found: Findings, curves: Curves, fitted_names: list[str | None]) -> Findings:
    hazard = found.hazard
    if study.rates is None or hazard is None:
        return found
    has_annual_results = len(found.stripes) > 1
    if has_annual_results and study.rates.extrapolate:
        warn("extrapolate applies to the rates of fits, not to the simulation's annual results.", "hazard")
    rates: dict[str, xr.DataArray] = {}
    default_names = [] if has_annual_results or study.systems else fitted_names
    for name in map(str, default_names if study.rates.fits is None else study.rates.fits):
        with gathered_notices(f"rate of {name}"):
            curve = curves[choice(name, map(str, curves), "The fit")]
            rates |= _rates(name, curve, hazard, extrapolate=study.rates.extrapolate)
    if not (rates or has_annual_results or study.systems):
        raise InputError("[rates] has nothing to work on. Add a fit, or simulate at several intensities.")
    if study.rates.target and not rates:
        raise InputError(
            "A target is for the failure rates of fits, and [rates] has none. List them in fits or, for a stated "
            "curve, run bayesfrag rate with --median, --beta, --worth and --target."
        )
    return replace(found, rates=rates, exposure=study.rates.exposure, target=study.rates.target)


@typed
def run_study(path: FilePath, *, seed: int | None = None) -> Findings:
    """Run a study file.

    Args:
        path: The TOML file. Paths in it are relative to it.
        seed: Takes the place of the file's own.

    Returns:
        The findings of every part, such as `fits`, `rates` and `annual`, for `report`.

    Examples:
        >>> import bayesfrag as bf, pathlib
        >>> _ = pathlib.Path("pump.csv").write_text("capacity [g]\\n0.25\\n0.4\\n0.5\\n0.625\\n1.0")
        >>> _ = pathlib.Path("pump.toml").write_text('title = "Pump"\\n[fits.pump]\\nfile = "pump.csv"')
        >>> found = bf.studies.run_study("pump.toml", seed=1)
        >>> round(float(found.fits["pump"].summary().loc["median", "50%"]), 1)
        0.5
    """
    study, text, files = read_study(path, schema.Study)
    digests = file_digests(files, Path(path).parent)
    # A fix adds an option to the call that warned. A study's options are in its file, so none applies to this call.
    try:
        with held_notices() as held:
            found = _run(study, resolve_seed(study.seed if seed is None else seed))
    except InputError as error:
        error.notice = replace(error.notice, fixes=())
        raise
    notices = tuple(replace(each, fixes=()) for each in held)
    emit(notices)
    return replace(found, notices=notices, files=digests, recipe=text)
