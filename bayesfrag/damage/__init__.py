"""Buildings, demands, the sampling kernel and exact counts."""

from bayesfrag.moved import forwarding

__getattr__ = forwarding(__name__)
