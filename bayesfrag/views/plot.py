"""Every plot. Each takes a result and, optionally, `ax`, and returns the Axes."""

from bayesfrag.views.analyses import cloud, effect, incremental
from bayesfrag.views.calibration import estimators, survey_widths
from bayesfrag.views.checks import check, prior_and_posterior
from bayesfrag.views.curves import damage_states, fragility, medians, probability_paper
from bayesfrag.views.decisions import drivers, next_tests, savings, variance_shares
from bayesfrag.views.fonts import with_fonts
from bayesfrag.views.hazards import hazard, rates
from bayesfrag.views.inspections import inspection
from bayesfrag.views.libraries import library
from bayesfrag.views.maps import shaking
from bayesfrag.views.outcomes import (
    component_damage,
    contributions,
    damage_counts,
    loss_curve,
    ranks,
    risk_matrix,
    tornado,
)
from bayesfrag.views.portfolios import portfolio_map, portfolio_tail
from bayesfrag.views.systems import system, system_drivers
from bayesfrag.views.variance import group_counts, group_effects, weights

__all__ = [
    "check",
    "cloud",
    "component_damage",
    "contributions",
    "damage_counts",
    "damage_states",
    "drivers",
    "effect",
    "estimators",
    "fragility",
    "group_counts",
    "group_effects",
    "hazard",
    "incremental",
    "inspection",
    "library",
    "loss_curve",
    "medians",
    "next_tests",
    "portfolio_map",
    "portfolio_tail",
    "prior_and_posterior",
    "probability_paper",
    "ranks",
    "rates",
    "risk_matrix",
    "savings",
    "shaking",
    "survey_widths",
    "system",
    "system_drivers",
    "tornado",
    "variance_shares",
    "weights",
]
globals().update({name: with_fonts(globals()[name]) for name in __all__})  # so that no label is drawn as boxes
