"""A study's simulations: its building and any other designs, with their consequences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bayesfrag.capacity.dependence import Dependence, is_scheme, scheme
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.building import Building
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.designs import simulate_designs
from bayesfrag.damage.exposure import warn_if_factor_is_idle
from bayesfrag.damage.library import check_patterns, matching, uncertain_curves
from bayesfrag.damage.result import Damage
from bayesfrag.damage.simulation import simulate
from bayesfrag.display import axis_text
from bayesfrag.errors import InputError, gathered_notices
from bayesfrag.formats.inspections import read_inspection
from bayesfrag.formats.pelicun.buildings import read_building
from bayesfrag.formats.pelicun.demands import read_demands
from bayesfrag.formats.pelicun.repairs import read_repairs
from bayesfrag.formats.safety import read_safety_classes
from bayesfrag.inference.result import Fit
from bayesfrag.keeping import with_notices
from bayesfrag.notices import Notice
from bayesfrag.risk.consequences.loss import losses
from bayesfrag.risk.consequences.replacement import Replacement
from bayesfrag.risk.consequences.tags import red_tags
from bayesfrag.studies.assessment import schema
from bayesfrag.studies.assessment.downtime import BuildingUse, recovery
from bayesfrag.studies.assessment.findings import Findings
from bayesfrag.studies.assessment.results import Stripe
from bayesfrag.studies.libraries import LibraryUpdate
from bayesfrag.studies.sections import StatedCurve
from bayesfrag.validation import choice

Curves = Mapping[str | None, Fragility]


def curve_of(stated: str | StatedCurve | None, curves: Curves) -> Fragility | None:
    """The curves of the fit that a study names, or the one that it states."""
    if isinstance(stated, str):
        return curves[choice(stated, map(str, curves), "The fit")]
    return Fragility(**stated.model_dump()) if stated else None


def _demands(section: schema.Simulation) -> dict[float, Demands] | Demands:
    files = [section.demands] if isinstance(section.demands, str) else section.demands
    read = [
        read_demands(file, fit=section.fit_demands, correlation=section.correlation, units=section.units)
        for file in files
    ]
    if section.demands_at is not None and len(read) == 1:
        return {x: read[0].scaled(x / section.demands_at) for x in section.intensities or [section.demands_at]}
    n_intensities = len(section.intensities)
    has_file_for_each = len(read) == n_intensities > 0 and len(set(section.intensities)) == n_intensities
    if section.demands_at is None and has_file_for_each:
        return dict(zip(section.intensities, read, strict=True))
    if len(read) == 1 and not section.intensities:
        return read[0]
    raise InputError("Give a demand file for each of the intensities, or one file and demands_at to scale it from.")


class _Consequences:
    """A [consequences] section with its tables read. Called with damage, it gives the losses, tags and recovery."""

    def __init__(self, section: schema.Consequences, curves: Curves) -> None:
        self.section = section
        self.replacement = None
        if not section.repairs and (given := section.model_fields_set & {"loss_map", "fill", "variables", "economies"}):
            raise InputError(f"Without repairs there are no losses, to which {min(given)} could apply. Give repairs.")
        self.repairs = (
            read_repairs(*section.repairs, loss_map=section.loss_map, fill=section.fill) if section.repairs else None
        )
        self.safety = read_safety_classes(*section.safety) if section.safety else None
        collapse = curve_of(section.collapse, curves)
        irreparable = curve_of(section.irreparable, curves)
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
        loss = None
        if self.repairs:
            loss = losses(
                damage,
                self.repairs,
                replacement=self.replacement,
                economies=section.economies,
                variables=section.variables,
            )
        days = recovery(loss, BuildingUse(**section.recovery.model_dump())) if loss and section.recovery else None
        tags = None if self.safety is None else red_tags(loss or damage, self.safety)
        return Stripe(damage, loss, tags, days, self.safety)


@dataclass(eq=False)
class _Design:
    """One design, ready to be simulated."""

    building: Building
    demands: dict[float, Demands] | Demands
    follow: _Consequences  # what follows from its damage
    own_causes: tuple[str, ...]  # the causes of replacement whose curves differ from those of the study's own design

    @classmethod
    def of(
        cls,
        section: schema.Simulation,
        consequences: schema.Consequences,
        change: schema.DesignSection | None,
        curves: Curves,
        updated: Sequence[LibraryUpdate] = (),
    ) -> "_Design":
        """The study's own design, or that with a `change`, whose curves and repairs override the study's."""

        def named(fitted: Mapping[str, str | StatedCurve]) -> dict[str, Fragility | None]:
            return {component: curve_of(stated, curves) for component, stated in fitted.items()}

        sources = [*section.fragility, *updated, named(section.fitted)]
        own_causes = ("collapse",) if change and change.collapse not in (None, consequences.collapse) else ()
        if change is not None:
            # Another inventory may lack the components that the study fitted, so its own `fitted` stands alone.
            if change.components and "fitted" in change.model_fields_set:
                sources.pop()
            sources += [*change.fragility, named(change.fitted)]
            section = section.model_copy(update=change.model_dump(include={"components", "demands"}, exclude_none=True))
            changed = {
                "repairs": consequences.repairs + change.repairs,
                "collapse": change.collapse or consequences.collapse,
            }
            consequences = consequences.model_copy(update=changed | {"recovery": None})
        follow = _Consequences(consequences, curves)
        building = read_building(
            section.components,
            fragility=sources,
            storeys=section.storeys,
            damage_process=section.damage_process,
            repairs=follow.repairs,
        )
        return cls(building, _demands(section), follow, own_causes)

    @property
    def causes(self) -> dict[str, Fragility]:
        """The curves of collapse and of irreparable damage."""
        return {
            name: curve
            for name in ("collapse", "irreparable")
            if (curve := getattr(self.follow.replacement, name, None))
        }

    def give_worth(self, worth: float | Mapping[str, float], *, beta_is_total: bool) -> None:
        """Make the stated curves uncertain, those of collapse and of irreparable damage too."""
        self.building = self.building.with_worth(
            _rules_for(worth, self.building.components), beta_is_total=beta_is_total
        )
        if self.follow.replacement:
            drawn: dict[str, Any] = uncertain_curves(
                self.causes, _rules_for(worth, self.causes), beta_is_total=beta_is_total, apart=self.own_causes
            )
            self.follow.replacement = replace(self.follow.replacement, **drawn)


def _rules_for(worth: float | Mapping[str, float], names: Mapping[str, object]) -> dict[str, float]:
    rules = worth if isinstance(worth, Mapping) else {"*": worth}
    return {pattern: n for pattern, n in rules.items() if any(matching(pattern, name) for name in names)}


def _designs(
    study: schema.Study, section: schema.Simulation, curves: Curves, updated: Sequence[LibraryUpdate]
) -> dict[Any, _Design]:
    """The study's own design, under the name None, and the others."""
    designs = {}
    for name, change in [(None, None), *study.designs.items()]:
        with gathered_notices(name and f"design {name}"):
            designs[name] = _Design.of(section, study.consequences or schema.Consequences(), change, curves, updated)
    if section.worth is None and "beta_is_total" in section.model_fields_set:
        raise InputError("beta_is_total says how a worth is applied, and there is none. Give worth, or leave it out.")
    if section.worth is not None:
        check_patterns(section.worth, [name for d in designs.values() for name in (*d.building.components, *d.causes)])
        for design in designs.values():
            design.give_worth(section.worth, beta_is_total=section.beta_is_total)
    return designs


def _fits_of_dependence(found: Findings, stated: list[Any]) -> dict[str, Fit]:
    """Those of these statements of dependence that name a fit. The name of a scheme always means the scheme."""
    fits = found.every_fit
    named = {name: fits[name] for name in stated if isinstance(name, str) and name in fits and not is_scheme(name)}
    for name, fit in named.items():
        if not fit.shares:
            raise InputError(
                f"The fit {name!r} has no shared terms, so it says nothing of dependence. Give it shared (a survey, "
                "level), or name a scheme such as 'recommended'."
            )
    return named


def _history(
    study: schema.Study, section: schema.Simulation, demands: dict[float, Demands] | Demands
) -> dict[str, Any]:
    """The arguments of `simulate` that state an inspection and a later shock."""
    history: dict[str, Any] = {}
    if section.inspected:
        history["inspected"] = read_inspection(section.inspected)
    if section.then:
        history["then"] = _demands(
            section.model_copy(update={"demands": section.then, "intensities": [], "demands_at": None})
        )
    if history and (study.designs or study.tests or (isinstance(demands, dict) and len(demands) > 1)):
        raise InputError(
            "inspected and then follow one shock on one building. Leave out designs, tests and other intensities."
        )
    return history


def _ontos(study: schema.Study, in_use: list[str]) -> dict[str, dict[str, str]]:
    """What the levels of each fit stand for. Only the fits `in_use` as a dependence may say so."""
    ontos = {name: part.onto for name, part in study.fits.items()}
    ontos |= {"weights": study.weights.onto} if study.weights else {}
    for name, onto in ontos.items():
        if onto and not any(name in (used, used.partition(" / ")[0]) for used in in_use):
            raise InputError(
                f'onto is for fitted weights, which the simulation does not use. Set dependence = "{name}".'
            )
    return ontos


def _only_intensity(demands: dict[float, Demands] | Demands) -> tuple[float | None, Demands]:
    return (None, demands) if isinstance(demands, Demands) else next(iter(demands.items()))


def _stripes(design: _Design, damage: Damage | Mapping[float, Damage], notices: list[Notice]) -> tuple[Stripe, ...]:
    by_intensity = [damage] if isinstance(damage, Damage) else damage.values()
    return tuple(design.follow(with_notices(each, notices)) for each in by_intensity)


def simulate_study(
    study: schema.Study, section: schema.Simulation, found: Findings, curves: Curves, seed: int
) -> tuple[Findings, dict[str, tuple[Stripe, ...]]]:
    """The findings with their stripes and schemes, and the stripes of each other design."""

    def dependence(stated: Any) -> Dependence:
        if not isinstance(stated, str) or stated not in sharing:
            return scheme(stated, section.tied)
        onto = ontos.get(stated) or ontos.get(stated.partition(" / ")[0])
        return sharing[stated]._dependence_onto(onto) if onto else sharing[stated].dependence

    sharing = _fits_of_dependence(found, [section.dependence, *section.compare])
    ontos = _ontos(study, list(sharing))
    with gathered_notices() as of_inputs:
        designs = _designs(study, section, curves, [found.libraries[name] for name in section.updates])
        chosen = dependence(section.dependence)
    own = designs[None]
    others = {name: dependence(name) for name in section.compare}
    warn_if_factor_is_idle(own.building, section.nondirectional)
    options: dict[str, Any] = section.model_dump(include={"realizations", "repeats", "stratified", "nondirectional"})
    options["seed"] = seed
    if not isinstance(own.demands, Demands):
        options |= {"measure": section.measure, "unit": section.unit}
    pairs = {name: (design.building, design.demands) for name, design in designs.items()}
    with gathered_notices() as of_history:
        history = _history(study, section, own.demands)
    if history:
        intensity, demands = _only_intensity(own.demands)
        options |= history | {"intensity": intensity}
        damages: dict[Any, Any] = {None: simulate(own.building, demands, dependence=chosen, **options)}
    else:
        damages = simulate_designs(pairs, own.demands, dependence=chosen, **options)
    notices = [*of_inputs, *of_history]
    stripes = {name: _stripes(designs[name], each, notices) for name, each in damages.items()}
    found = replace(
        found, stripes=stripes.pop(None), intensity_label=axis_text(section.measure or "intensity", section.unit)
    )
    middle = found.middle.damage
    options["intensity"] = middle.settings.intensity
    schemes = {}
    for name, other in others.items():
        if name == section.dependence:
            schemes[name] = found.middle
        else:
            schemes[name] = own.follow(simulate(own.building, middle.demands, dependence=other, **options))
    return replace(found, schemes=schemes), stripes
