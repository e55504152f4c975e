"""Run a study file: fits, updates, weights, simulation, consequences and rates, or any part of them."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import Dependence, as_dependence, is_prior_p58
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.result import Damage
from bayesfrag.damage.simulation import simulate, simulate_intensities
from bayesfrag.errors import HazardWarning, InputError, collected_warnings, prefixed_warnings, warn
from bayesfrag.formats.hazard.reading import read_hazard
from bayesfrag.formats.observations.reading import read_observations
from bayesfrag.formats.pelicun.buildings import named_fragilities, read_building
from bayesfrag.formats.pelicun.demands import read_demands
from bayesfrag.formats.pelicun.repairs import read_repairs
from bayesfrag.formats.safety import read_safety_classes
from bayesfrag.formats.tables.files import FilePath
from bayesfrag.inference.fitting import update
from bayesfrag.inference.models.weights.fitting import fit_weights
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.risk.annual import AnnualRisk
from bayesfrag.risk.hazard import Hazard
from bayesfrag.risk.loss import losses
from bayesfrag.risk.rates import failure_rate
from bayesfrag.risk.replacement import Replacement
from bayesfrag.risk.tags import red_tags
from bayesfrag.signatures import typed
from bayesfrag.studies.assessment import schema
from bayesfrag.studies.assessment.downtime import BuildingUse, recovery
from bayesfrag.studies.assessment.findings import Findings, Stripe
from bayesfrag.studies.assessment.tables import CurveFit, Fitted, Form, read_more
from bayesfrag.validation import choice, resolve_seed

Curves = Mapping[str | None, Fragility]


def part_seed(seed: int, name: str) -> int:
    """A seed for one named part of a study, which adding other parts does not change."""
    return int(np.random.SeedSequence([seed, *name.encode()]).generate_state(1)[0])


def file_digests(paths: list[Path], folder: Path) -> dict[str, str]:
    """Each file's SHA-256, by its path from the folder."""
    return {os.path.relpath(path, folder): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


def hazard_of(section: schema.HazardFile) -> Hazard:
    """The hazard that a section names."""
    hazard = read_hazard(section.hazard, imt=section.imt, unit=section.unit, years=section.years)
    return hazard if section.site is None else hazard.site(section.site)


def _fit(section: schema.Fit, seed: int) -> Fitted:
    form = {field.name: getattr(section, field.name) for field in fields(Form)}
    prior = section.prior.prior() if isinstance(section.prior, schema.Ranges) else section.prior
    return Form(**form | {"prior": prior}).fit(section.file, section.picked(schema.Columns), seed)


def _fits(study: schema.Study, seed: int) -> tuple[dict[str, CurveFit], dict[str, pd.DataFrame]]:
    """Every fit and update, and any rankings of intensity measures."""
    fits: dict[str, CurveFit] = {}
    intensities = {}
    for name, section in study.fits.items():
        with prefixed_warnings(name):
            fitted = _fit(section, part_seed(seed, name))
        fits |= {name if group is None else f"{name} / {group}": result for group, result in fitted.fits.items()}
        intensities |= {} if fitted.intensities is None else {name: fitted.intensities}
    for name, change in study.updates.items():
        if name in fits:
            raise InputError(f"A fit and an update are both named {name!r}. Rename one.")
        with prefixed_warnings(name):
            start = (
                fits[choice(change.start, fits, "The start")]
                if isinstance(change.start, str)
                else Fragility(**change.start.model_dump())
            )
            more = read_more(start, change.file, change.picked(schema.Columns))
            fits[name] = update(start, more, specimens=change.specimens, seed=part_seed(seed, name))
    return fits, intensities


def _weights(section: schema.Weights, seed: int) -> WeightsFit:
    form = {name: getattr(section, name) for name in ("levels", "type", "prior", "strength", "demand_error", "draws")}
    with prefixed_warnings("weights"):
        labels = [*section.levels, *filter(None, [section.type]), *section.labels]
        keywords = section.picked(schema.Columns) | {"labels": labels}
        seen = read_observations(section.file, covariates=section.covariates, **keywords)
        return fit_weights(seen, covariates=section.covariates, seed=seed, **form)


def _curve(stated: str | schema.Curve | None, curves: Curves) -> Fragility | None:
    if isinstance(stated, str):
        return curves[choice(stated, map(str, curves), "The fit")]
    return Fragility(**stated.model_dump()) if stated else None


def scheme(stated: Any, tied: list[str]) -> Dependence:
    """The dependence of a scheme's name or of some weights; "prior-p58" takes the tied types."""
    return Dependence.prior_p58(tied) if is_prior_p58(stated) and tied else as_dependence(stated)


def _demands(section: schema.Simulation) -> dict[float, Demands] | Demands:
    files = [section.demands] if isinstance(section.demands, str) else section.demands
    read = [
        read_demands(file, fit=section.fit_demands, correlation=section.correlation, units=section.units)
        for file in files
    ]
    if section.demands_at is not None and len(read) == 1:
        return {x: read[0].scaled(x / section.demands_at) for x in section.intensities or [section.demands_at]}
    if section.demands_at is None and len(read) == len(set(section.intensities)) == len(section.intensities) > 0:
        return dict(zip(section.intensities, read, strict=True))
    if len(read) == 1 and not section.intensities:
        return read[0]
    raise InputError("Give a demand file for each of the intensities, or one file and demands_at to scale it from.")


class _Consequences:
    def __init__(self, section: schema.Consequences, curves: Curves) -> None:
        self.section, self.replacement = section, None
        if not section.repairs and (given := section.model_fields_set & {"loss_map", "fill", "variables", "economies"}):
            raise InputError(f"Without repairs there are no losses, to which {min(given)} could apply. Give repairs.")
        self.repairs = (
            read_repairs(*section.repairs, loss_map=section.loss_map, fill=section.fill) if section.repairs else None
        )
        self.safety = read_safety_classes(*section.safety) if section.safety else None
        collapse, irreparable = _curve(section.collapse, curves), _curve(section.irreparable, curves)
        if (collapse or irreparable or section.recovery) and not (section.replacement_cost and self.repairs):
            raise InputError("Collapse, irreparable drift and recovery need repairs and a replacement_cost. Give both.")
        if section.replacement_cost:
            causes: dict[str, Any] = {
                "collapse": collapse,
                "irreparable": irreparable,
                "yield_drift": section.yield_drift,
                "irreparable_by": section.irreparable_by,
                "carbon": section.replacement_carbon,
                "energy": section.replacement_energy,
            }
            self.replacement = Replacement(cost=section.replacement_cost, time=section.replacement_time, **causes)

    def __call__(self, damage: Damage) -> Stripe:
        section = self.section
        lost = (
            losses(
                damage,
                self.repairs,
                replacement=self.replacement,
                economies=section.economies,
                variables=section.variables,
            )
            if self.repairs
            else None
        )
        days = recovery(lost, BuildingUse(**section.recovery.model_dump())) if lost and section.recovery else None
        return Stripe(damage, lost, None if self.safety is None else red_tags(lost or damage, self.safety), days)


def _simulate(study: schema.Study, section: schema.Simulation, found: Findings, curves: Curves, seed: int) -> Findings:
    follow = _Consequences(study.consequences or schema.Consequences(), curves)
    fitted = {component: _curve(name, curves) for component, name in section.fitted.items()}
    building = read_building(
        section.components,
        fragility=[*section.fragility, fitted],
        storeys=section.storeys,
        damage_process=section.damage_process,
        repairs=follow.repairs,
    )
    demands = _demands(section)

    def dependence(stated: Any) -> Dependence:
        if stated != "weights" or found.weights is None or study.weights is None:
            return scheme(stated, section.tied)
        onto = study.weights.onto
        return found.weights.given({}, onto=onto).dependence if onto else found.weights.dependence

    options: dict[str, Any] = {"realizations": section.realizations, "repeats": section.repeats, "seed": seed}
    options["stratified"] = section.stratified
    main, others = dependence(section.dependence), {name: dependence(name) for name in section.compare}
    if not isinstance(demands, Demands):
        options |= {"measure": section.measure, "unit": section.unit}
    if isinstance(demands, Demands):
        damages = [simulate(building, demands, dependence=main, **options)]
    else:
        damages = list(simulate_intensities(building, demands, dependence=main, **options).values())
    label = (section.measure or "intensity") + f" [{section.unit}]" * bool(section.unit)
    found = replace(found, stripes=tuple(map(follow, damages)), intensity_label=label)
    at = found.middle.damage
    options["intensity"] = at.settings.intensity
    schemes = {
        name: found.middle
        if name == section.dependence
        else follow(simulate(building, at.demands, dependence=other, **options))
        for name, other in others.items()
    }
    return replace(found, schemes=schemes)


def _annual(found: Findings, hazard: Hazard) -> Findings:
    stripes = {float(stripe.damage.settings.intensity or 0): stripe for stripe in found.stripes}
    risk = AnnualRisk({x: s.damage for x, s in stripes.items()}, hazard)
    results: dict[str, Any] = {
        "loss": {x: s.losses.cost for x, s in stripes.items() if s.losses},
        "red tags": {x: s.tags for x, s in stripes.items() if s.tags is not None},
        "replacements": {x: s.losses.replaced for x, s in stripes.items() if s.losses and s.losses.may_be_replaced},
    }
    results = {name: values for name, values in results.items() if values}
    annual = {}
    for name, values in (results or {"damaging events": lambda damage: damage.damaged_blocks() > 0}).items():
        with prefixed_warnings(f"annual {name}"):
            annual[name] = risk.rate(values)
    with collected_warnings():  # they are those of the annual loss
        return replace(found, annual=annual, loss_curve=risk.exceedance(results["loss"]) if "loss" in results else None)


def _run(study: schema.Study, seed: int) -> Findings:
    if not (study.fits or study.updates or study.weights or study.simulation) or (
        study.consequences and not study.simulation
    ):
        raise InputError(
            "A study needs [fits], [updates], [weights] or [simulation], and [consequences] need the last."
        )
    hazard = hazard_of(study.rates) if study.rates else None
    fits, intensities = _fits(study, seed)
    weights = _weights(study.weights, part_seed(seed, "weights")) if study.weights else None
    found = Findings(
        title=study.title,
        description=study.description,
        seed=seed,
        fits=fits,
        weights=weights,
        hazard=hazard,
        intensities=intensities,
    )
    curves = named_fragilities(fits | ({"weights": weights} if weights else {}))
    if study.simulation:
        found = _simulate(study, study.simulation, found, curves, part_seed(seed, "simulation"))
    if study.rates is None or hazard is None:
        return found
    several = len(found.stripes) > 1
    if study.simulation and several:
        found = _annual(found, hazard)
        if study.rates.extrapolate:
            warn("extrapolate applies to the rates of fits, not to the simulation's annual results.", HazardWarning)
    rates, usual = {}, [] if several else list(named_fragilities(fits))
    for name in map(str, usual if study.rates.fits is None else study.rates.fits):
        with prefixed_warnings(f"rate of {name}"):
            rates[name] = failure_rate(
                curves[choice(name, map(str, curves), "The fit")], hazard, extrapolate=study.rates.extrapolate
            )
    if not (rates or several):
        raise InputError("[rates] has nothing to work on. Add a fit, or simulate at several intensities.")
    return replace(found, rates=rates)


@typed
def run_study(path: FilePath, *, seed: int | None = None) -> Findings:
    """Run a study file (TOML). Paths in it are relative to it, and `seed` takes the place of its own."""
    study, text, files = schema.read_study(path, schema.Study)
    with prefixed_warnings(None) as warnings:
        found = _run(study, resolve_seed(study.seed if seed is None else seed))
    return replace(found, warnings=tuple(warnings), files=file_digests(files, Path(path).parent), recipe=text)
