"""Bayesian models, the two engines, posteriors and their checks."""
