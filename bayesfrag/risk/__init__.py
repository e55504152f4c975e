"""From damage to decisions: hazard, rates, loss, red tags, risk matrices and sensitivity."""

from typing import TYPE_CHECKING

from bayesfrag.lazy import lazy_names

if TYPE_CHECKING:  # the public names; each is imported on first use
    from bayesfrag.damage.designs import simulate_designs as simulate_designs
    from bayesfrag.risk.consequences.loss import losses as losses
    from bayesfrag.risk.consequences.replacement import Replacement as Replacement
    from bayesfrag.risk.consequences.tags import red_tags as red_tags
    from bayesfrag.risk.decisions.attribution import drivers as drivers
    from bayesfrag.risk.decisions.benefit import compare_designs as compare_designs
    from bayesfrag.risk.decisions.next_inspection import rank_inspections as rank_inspections
    from bayesfrag.risk.decisions.outcome import Outcome as Outcome
    from bayesfrag.risk.decisions.shares import variance_shares as variance_shares
    from bayesfrag.risk.rates.annual import AnnualRisk as AnnualRisk
    from bayesfrag.risk.rates.distributions import DiscreteDistribution as DiscreteDistribution
    from bayesfrag.risk.rates.distributions import rate_distribution as rate_distribution
    from bayesfrag.risk.rates.failure import rate_summary as rate_summary
    from bayesfrag.risk.rates.failure import target_met as target_met
    from bayesfrag.risk.rates.hazard import probability_in as probability_in
    from bayesfrag.risk.rates.hazard import rate_from_probability as rate_from_probability
    from bayesfrag.risk.rates.matrices import beta_shapes as beta_shapes
    from bayesfrag.risk.rates.matrices import damage_factor_matrix as damage_factor_matrix
    from bayesfrag.risk.rates.matrices import damage_index as damage_index
    from bayesfrag.risk.rates.matrices import damage_level_matrix as damage_level_matrix
    from bayesfrag.risk.rates.sensitivity import neutral_rotation as neutral_rotation
    from bayesfrag.risk.rates.sensitivity import rotation_errors as rotation_errors
    from bayesfrag.risk.rates.sensitivity import tornado as tornado

__all__, __getattr__, __dir__ = lazy_names(__name__)
