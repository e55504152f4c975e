"""What is known before a fit: observations, priors and expert opinion."""

from bayesfrag.moved import forwarding

__getattr__ = forwarding(__name__)
