"""Bayesian seismic fragility: from test data to correlated damage, loss and failure rates.

Each name is imported on first use, so that `bayesfrag --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesfrag.caches import redirect_unwritable
from bayesfrag.moved import forwarding
from bayesfrag.process import undisturbed

if TYPE_CHECKING:
    from bayesfrag import capacity, classical, formats, inference, risk, studies, systems
    from bayesfrag.capacity.dependence import Dependence
    from bayesfrag.capacity.fragility import Fragility
    from bayesfrag.damage.building import Building
    from bayesfrag.damage.demands import Demands
    from bayesfrag.damage.exact import exact_counts
    from bayesfrag.damage.inspection.records import Inspection
    from bayesfrag.damage.result import Damage
    from bayesfrag.damage.simulation import simulate, simulate_intensities
    from bayesfrag.errors import BayesfragWarning, InputError
    from bayesfrag.evidence.analyses import Analyses
    from bayesfrag.evidence.experts import Experts
    from bayesfrag.evidence.observations import Observations
    from bayesfrag.evidence.prior import Prior
    from bayesfrag.evidence.sites import DamageSurvey
    from bayesfrag.formats.exporting import export
    from bayesfrag.formats.hazard.reading import read_hazard
    from bayesfrag.formats.inspections import read_inspection
    from bayesfrag.formats.observations.analyses.reading import read_analyses
    from bayesfrag.formats.observations.reading import inspect, read_observations
    from bayesfrag.formats.pelicun.buildings import read_building
    from bayesfrag.formats.pelicun.demands import read_demands
    from bayesfrag.formats.storage import load, save
    from bayesfrag.formats.survey.reading import read_shaking, read_survey
    from bayesfrag.inference.checks.comparison import compare
    from bayesfrag.inference.checks.intensities import compare_intensities
    from bayesfrag.inference.fitting import fit, model, update
    from bayesfrag.inference.models.cloud.fitting import fit_cloud
    from bayesfrag.inference.models.cloud.result import CloudFit
    from bayesfrag.inference.models.field.result import SurveyFit
    from bayesfrag.inference.models.weights.fitting import fit_weights
    from bayesfrag.inference.models.weights.result import WeightsFit
    from bayesfrag.inference.posterior import Posterior
    from bayesfrag.inference.result import Fit
    from bayesfrag.notices import Notice
    from bayesfrag.risk.hazard import Hazard
    from bayesfrag.risk.rates import failure_rate
    from bayesfrag.studies.libraries import LibraryUpdate, update_library
    from bayesfrag.studies.surveys import fit_survey, ground_motions, predict_damage
    from bayesfrag.views import plot
    from bayesfrag.views.report import report

_HOMES = {
    "Analyses": "evidence.analyses",
    "BayesfragWarning": "errors",
    "Building": "damage.building",
    "CloudFit": "inference.models.cloud.result",
    "Damage": "damage.result",
    "DamageSurvey": "evidence.sites",
    "Demands": "damage.demands",
    "Dependence": "capacity.dependence",
    "Experts": "evidence.experts",
    "Fit": "inference.result",
    "Fragility": "capacity.fragility",
    "Hazard": "risk.hazard",
    "InputError": "errors",
    "Inspection": "damage.inspection.records",
    "LibraryUpdate": "studies.libraries",
    "Notice": "notices",
    "Observations": "evidence.observations",
    "Posterior": "inference.posterior",
    "Prior": "evidence.prior",
    "SurveyFit": "inference.models.field.result",
    "WeightsFit": "inference.models.weights.result",
    "compare": "inference.checks.comparison",
    "compare_intensities": "inference.checks.intensities",
    "exact_counts": "damage.exact",
    "export": "formats.exporting",
    "failure_rate": "risk.rates",
    "fit": "inference.fitting",
    "fit_cloud": "inference.models.cloud.fitting",
    "fit_survey": "studies.surveys",
    "fit_weights": "inference.models.weights.fitting",
    "ground_motions": "studies.surveys",
    "inspect": "formats.observations.reading",
    "load": "formats.storage",
    "model": "inference.fitting",
    "predict_damage": "studies.surveys",
    "read_analyses": "formats.observations.analyses.reading",
    "read_building": "formats.pelicun.buildings",
    "read_demands": "formats.pelicun.demands",
    "read_hazard": "formats.hazard.reading",
    "read_inspection": "formats.inspections",
    "read_observations": "formats.observations.reading",
    "read_shaking": "formats.survey.reading",
    "read_survey": "formats.survey.reading",
    "report": "views.report",
    "save": "formats.storage",
    "simulate": "damage.simulation",
    "simulate_intensities": "damage.simulation",
    "update": "inference.fitting",
    "update_library": "studies.libraries",
}
__all__ = [
    "Analyses",
    "BayesfragWarning",
    "Building",
    "CloudFit",
    "Damage",
    "DamageSurvey",
    "Demands",
    "Dependence",
    "Experts",
    "Fit",
    "Fragility",
    "Hazard",
    "InputError",
    "Inspection",
    "LibraryUpdate",
    "Notice",
    "Observations",
    "Posterior",
    "Prior",
    "SurveyFit",
    "WeightsFit",
    "capacity",
    "classical",
    "compare",
    "compare_intensities",
    "exact_counts",
    "export",
    "failure_rate",
    "fit",
    "fit_cloud",
    "fit_survey",
    "fit_weights",
    "formats",
    "ground_motions",
    "inference",
    "inspect",
    "load",
    "model",
    "plot",
    "predict_damage",
    "read_analyses",
    "read_building",
    "read_demands",
    "read_hazard",
    "read_inspection",
    "read_observations",
    "read_shaking",
    "read_survey",
    "report",
    "risk",
    "save",
    "simulate",
    "simulate_intensities",
    "studies",
    "systems",
    "update",
    "update_library",
]


redirect_unwritable()


@undisturbed()
def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("bayesfrag.provenance").versions()["bayesfrag"]
    if name == "plot":
        return import_module("bayesfrag.views.plot")
    if name not in _HOMES:
        return forwarding(__name__)(name)
    globals()[name] = getattr(import_module(f"bayesfrag.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
