"""Bayesian fits, and checks on them."""

from typing import TYPE_CHECKING

from bayesfrag.lazy import lazy_names

if TYPE_CHECKING:  # the public names; each is imported on first use
    from bayesfrag.inference.checks.predictive import posterior_check as posterior_check
    from bayesfrag.inference.checks.predictive import prior_check as prior_check
    from bayesfrag.inference.checks.sensitivity import prior_sensitivity as prior_sensitivity
    from bayesfrag.inference.extending import censored as censored

__all__, __getattr__, __dir__ = lazy_names(__name__)
