"""Systems that fail by their logic: fault trees, and their curves and rates under partly correlated capacities."""

from typing import TYPE_CHECKING

from bayesfrag.moved import forwarding

if TYPE_CHECKING:  # each is imported on first use
    from bayesfrag.systems.assessing import assess, top_probability
    from bayesfrag.systems.logic import all_of, any_of, at_least, not_

__all__ = ["all_of", "any_of", "assess", "at_least", "not_", "top_probability"]
__getattr__ = forwarding(__name__)


def __dir__() -> list[str]:
    return __all__
