"""Bayesian seismic fragility: from test data to correlated damage, loss and failure rates."""

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import BayesfragWarning, InputError
from bayesfrag.evidence.experts import Experts
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior

__all__ = ["BayesfragWarning", "Dependence", "Experts", "Fragility", "InputError", "Observations", "Prior"]
from bayesfrag.inference.fitting import fit, update, model
from bayesfrag.inference.weights.fitting import fit_weights
from bayesfrag.formats.observations import read_observations
