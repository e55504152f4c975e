"""The models: each one's likelihood in NumPy, and its PyMC form."""

from bayesfrag.moved import forwarding

__getattr__ = forwarding(__name__)
