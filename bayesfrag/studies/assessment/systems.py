"""The systems of a study file."""

from collections.abc import Mapping
from typing import Any

from bayesfrag.capacity.dependence import Dependence, as_dependence, is_scheme
from bayesfrag.errors import InputError
from bayesfrag.formats.openpsa import read_fault_tree
from bayesfrag.formats.system_tables import read_system_fragilities
from bayesfrag.inference.result import Fit
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.studies.assessment import schema
from bayesfrag.studies.assessment.simulating import Curves, curve_of
from bayesfrag.systems.assessing import assess
from bayesfrag.systems.result import SystemAssessment
from bayesfrag.validation import choice


def _dependence(section: schema.System, fits: Mapping[str, Fit]) -> Dependence:
    if not isinstance(section.dependence, str) or is_scheme(section.dependence):
        if section.onto:
            raise InputError("onto is for fitted weights, and this dependence is stated. Remove it.")
        return as_dependence(section.dependence)
    sharing = {name: fit for name, fit in fits.items() if fit.shares}
    fit = sharing[choice(section.dependence, sharing, "If the dependence is no scheme, then the fit of weights")]
    return fit._dependence_onto(section.onto) if section.onto else fit.dependence


def assess_system(
    section: schema.System,
    curves: Curves,
    fits: Mapping[str, Fit],
    hazard: Hazard | None,
    seed: int,
    *,
    extrapolate: bool,
) -> SystemAssessment:
    """One system, whose events may take the study's fits."""
    events: dict[str, Any] = {}
    systems: dict[str, list[str]] = {}
    if section.fragility is not None:
        events, systems = read_system_fragilities(section.fragility)
    events |= {name: curve_of(stated, curves) for name, stated in section.fitted.items()}
    return assess(
        read_fault_tree(section.tree, top=section.top),
        events,
        systems=systems,
        dependence=_dependence(section, fits),
        hazard=hazard,
        extrapolate=extrapolate,
        seed=seed,
        **section.model_dump(include={"at", "states", "draws", "max_nodes"}),
    )
