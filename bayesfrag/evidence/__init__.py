"""What is known before a fit: observations, priors and expert opinion."""
