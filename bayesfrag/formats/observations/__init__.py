"""Tables of observations: the plan, the shapes of table, and the doubts about them."""

from bayesfrag.moved import forwarding

__getattr__ = forwarding(__name__)
