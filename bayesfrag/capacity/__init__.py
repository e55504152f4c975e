"""Fragilities and what can be done to them: damage-state logic, crossings and added uncertainty."""

from bayesfrag.capacity.logic import crossings, mend_crossings, simultaneous_shares, split_state
from bayesfrag.capacity.tabulated import TabulatedFragility
from bayesfrag.capacity.uncertainty import DoubleLognormal, add_uncertainty, hclpf
from bayesfrag.capacity.worth import with_worth

__all__ = [
    "DoubleLognormal",
    "TabulatedFragility",
    "add_uncertainty",
    "crossings",
    "hclpf",
    "mend_crossings",
    "simultaneous_shares",
    "split_state",
    "with_worth",
]
