"""Thin commands over the public API."""

from bayesfrag.moved import forwarding

__getattr__ = forwarding(__name__)
