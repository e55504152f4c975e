"""How far a fit can be trusted: diagnostics, doubts, predictive checks and comparison."""

from bayesfrag.moved import forwarding

__getattr__ = forwarding(__name__)
