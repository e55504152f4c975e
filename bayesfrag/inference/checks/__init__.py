"""How far a fit can be trusted: diagnostics, doubts, predictive checks and comparison."""
