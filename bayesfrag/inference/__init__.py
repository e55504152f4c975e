"""Bayesian fits, and checks on them."""

from bayesfrag.inference.checks import posterior_check, prior_check, prior_sensitivity

__all__ = ["posterior_check", "prior_check", "prior_sensitivity"]
