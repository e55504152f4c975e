"""From damage to decisions: hazard, rates, loss, red tags, risk matrices and sensitivity."""

from typing import TYPE_CHECKING

from bayesfrag.moved import forwarding

if TYPE_CHECKING:  # each is imported on first use
    from bayesfrag.damage.designs import simulate_designs
    from bayesfrag.risk.annual import AnnualRisk
    from bayesfrag.risk.attribution import drivers
    from bayesfrag.risk.benefit import compare_designs
    from bayesfrag.risk.distributions import DiscreteDistribution, rate_distribution
    from bayesfrag.risk.hazard import probability_in, rate_from_probability
    from bayesfrag.risk.loss import losses
    from bayesfrag.risk.matrices import beta_shapes, damage_factor_matrix, damage_index, damage_level_matrix
    from bayesfrag.risk.next_inspection import rank_inspections
    from bayesfrag.risk.outcome import Outcome
    from bayesfrag.risk.rates import rate_summary, target_met
    from bayesfrag.risk.replacement import Replacement
    from bayesfrag.risk.sensitivity import neutral_rotation, rotation_errors, tornado
    from bayesfrag.risk.shares import variance_shares
    from bayesfrag.risk.tags import red_tags

__all__ = [
    "AnnualRisk",
    "DiscreteDistribution",
    "Outcome",
    "Replacement",
    "beta_shapes",
    "compare_designs",
    "damage_factor_matrix",
    "damage_index",
    "damage_level_matrix",
    "drivers",
    "losses",
    "neutral_rotation",
    "probability_in",
    "rank_inspections",
    "rate_distribution",
    "rate_from_probability",
    "rate_summary",
    "red_tags",
    "rotation_errors",
    "simulate_designs",
    "target_met",
    "tornado",
    "variance_shares",
]
__getattr__ = forwarding(__name__)


def __dir__() -> list[str]:
    return __all__
