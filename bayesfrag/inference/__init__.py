"""Bayesian fits, and checks on them."""

from bayesfrag.inference.checks.predictive import posterior_check, prior_check, prior_sensitivity
from bayesfrag.inference.extending import censored
from bayesfrag.moved import forwarding

__all__ = ["censored", "posterior_check", "prior_check", "prior_sensitivity"]
__getattr__ = forwarding(__name__)
