"""Bayesian fits, and checks on them."""

from typing import TYPE_CHECKING

from bayesfrag.moved import forwarding

if TYPE_CHECKING:  # each is imported on first use
    from bayesfrag.inference.checks.predictive import posterior_check, prior_check
    from bayesfrag.inference.checks.sensitivity import prior_sensitivity
    from bayesfrag.inference.extending import censored

__all__ = ["censored", "posterior_check", "prior_check", "prior_sensitivity"]
__getattr__ = forwarding(__name__)


def __dir__() -> list[str]:
    return __all__
