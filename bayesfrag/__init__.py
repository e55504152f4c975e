"""Bayesian seismic fragility: from test data to correlated damage, loss and failure rates."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from bayesfrag import capacity, classical, formats, inference, risk
from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.building import Building
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.exact import exact_counts
from bayesfrag.damage.result import Damage
from bayesfrag.damage.simulation import simulate, simulate_intensities
from bayesfrag.errors import BayesfragWarning, InputError
from bayesfrag.evidence.experts import Experts
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.formats.exporting import export
from bayesfrag.formats.hazard.reading import read_hazard
from bayesfrag.formats.observations.reading import read_observations
from bayesfrag.formats.pelicun.buildings import read_building
from bayesfrag.formats.pelicun.demands import read_demands
from bayesfrag.formats.storage import load, save
from bayesfrag.inference.checks.comparison import compare
from bayesfrag.inference.fitting import fit, model, update
from bayesfrag.inference.models.weights.fitting import fit_weights
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.posterior import Posterior
from bayesfrag.provenance import versions as _versions
from bayesfrag.risk.hazard import Hazard
from bayesfrag.risk.rates import failure_rate

if TYPE_CHECKING:
    from bayesfrag import studies
    from bayesfrag.views import plot

__all__ = [
    "BayesfragWarning",
    "Building",
    "Damage",
    "Demands",
    "Dependence",
    "Experts",
    "Fragility",
    "Hazard",
    "InputError",
    "Observations",
    "Posterior",
    "Prior",
    "WeightsFit",
    "capacity",
    "classical",
    "compare",
    "exact_counts",
    "export",
    "failure_rate",
    "fit",
    "fit_weights",
    "formats",
    "inference",
    "load",
    "model",
    "plot",
    "read_building",
    "read_demands",
    "read_hazard",
    "read_observations",
    "risk",
    "save",
    "simulate",
    "simulate_intensities",
    "studies",
    "update",
]
_ON_FIRST_USE = {"plot": "bayesfrag.views.plot", "studies": "bayesfrag.studies"}


def __getattr__(name: str) -> ModuleType | str:
    if name == "__version__":
        return _versions()["bayesfrag"]
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'bayesfrag' has no attribute {name!r}")
    return import_module(_ON_FIRST_USE[name])


def __dir__() -> list[str]:
    return __all__
