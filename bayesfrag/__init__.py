"""Bayesian seismic fragility: from test data to correlated damage, loss and failure rates.

Each name is imported on first use, so that `bayesfrag --help` does not wait for NumPy.
"""

from typing import TYPE_CHECKING, Any

from bayesfrag.caches import redirect_unwritable
from bayesfrag.compatibility import forwarding as _forwarding
from bayesfrag.lazy import lazy_names

if TYPE_CHECKING:  # the public names; each is imported on first use
    from bayesfrag import capacity as capacity
    from bayesfrag import classical as classical
    from bayesfrag import formats as formats
    from bayesfrag import inference as inference
    from bayesfrag import risk as risk
    from bayesfrag import studies as studies
    from bayesfrag import systems as systems
    from bayesfrag.capacity.dependence import Dependence as Dependence
    from bayesfrag.capacity.fragility import Fragility as Fragility
    from bayesfrag.damage.building import Building as Building
    from bayesfrag.damage.demands import Demands as Demands
    from bayesfrag.damage.exact import exact_counts as exact_counts
    from bayesfrag.damage.inspection.records import Inspection as Inspection
    from bayesfrag.damage.result import Damage as Damage
    from bayesfrag.damage.simulation import simulate as simulate
    from bayesfrag.damage.simulation import simulate_intensities as simulate_intensities
    from bayesfrag.errors import BayesfragWarning as BayesfragWarning
    from bayesfrag.errors import InputError as InputError
    from bayesfrag.evidence.analyses import Analyses as Analyses
    from bayesfrag.evidence.experts import Experts as Experts
    from bayesfrag.evidence.observations import Observations as Observations
    from bayesfrag.evidence.prior import Prior as Prior
    from bayesfrag.evidence.sites import DamageSurvey as DamageSurvey
    from bayesfrag.formats.exporting import export as export
    from bayesfrag.formats.hazard.reading import read_hazard as read_hazard
    from bayesfrag.formats.inspections import read_inspection as read_inspection
    from bayesfrag.formats.observations.analyses.reading import read_analyses as read_analyses
    from bayesfrag.formats.observations.reading import inspect as inspect
    from bayesfrag.formats.observations.reading import read_observations as read_observations
    from bayesfrag.formats.pelicun.buildings import read_building as read_building
    from bayesfrag.formats.pelicun.demands import read_demands as read_demands
    from bayesfrag.formats.storage import load as load
    from bayesfrag.formats.storage import save as save
    from bayesfrag.formats.survey.reading import read_shaking as read_shaking
    from bayesfrag.formats.survey.reading import read_survey as read_survey
    from bayesfrag.inference.checks.comparison import compare as compare
    from bayesfrag.inference.checks.intensities import compare_intensities as compare_intensities
    from bayesfrag.inference.fitting import fit as fit
    from bayesfrag.inference.fitting import model as model
    from bayesfrag.inference.models.cloud.fitting import fit_cloud as fit_cloud
    from bayesfrag.inference.models.cloud.result import CloudFit as CloudFit
    from bayesfrag.inference.models.field.result import SurveyFit as SurveyFit
    from bayesfrag.inference.models.weights.fitting import fit_weights as fit_weights
    from bayesfrag.inference.models.weights.result import WeightsFit as WeightsFit
    from bayesfrag.inference.posterior import Posterior as Posterior
    from bayesfrag.inference.result import Fit as Fit
    from bayesfrag.inference.updating import update as update
    from bayesfrag.notices import Notice as Notice
    from bayesfrag.risk.rates.failure import failure_rate as failure_rate
    from bayesfrag.risk.rates.hazard import Hazard as Hazard
    from bayesfrag.studies.libraries import LibraryUpdate as LibraryUpdate
    from bayesfrag.studies.libraries import update_library as update_library
    from bayesfrag.studies.surveys import fit_survey as fit_survey
    from bayesfrag.studies.surveys import ground_motions as ground_motions
    from bayesfrag.studies.surveys import predict_damage as predict_damage
    from bayesfrag.views import plot as plot
    from bayesfrag.views.report import report as report

__all__, _find_public_name, __dir__ = lazy_names(__name__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from bayesfrag.provenance import versions

        return versions()["bayesfrag"]
    return _find_public_name(name)


_forwarding.install()
redirect_unwritable()
