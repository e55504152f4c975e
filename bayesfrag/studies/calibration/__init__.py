"""Studies of the methods themselves: calibration, estimators and planning."""

from bayesfrag.moved import forwarding

__getattr__ = forwarding(__name__)
