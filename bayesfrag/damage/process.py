"""A damage process: rules by which one component's damage sets or voids another's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError, warn
from bayesfrag.validation import Bools, Ints, nearest

EVERY_OTHER = "ALL"
VOID = -1


@dataclass(frozen=True)
class Rule:
    """Where the worst block of `source` is in `state`, every block of `target` goes to the state `outcome`.

    The target may be "ALL", which is every other component, and the outcome -1, which voids the damage. A rule
    `by_location` holds at each location on its own.
    """

    source: str
    state: int
    target: str
    outcome: int
    by_location: bool = False


def applicable(rules: Iterable[Rule], states: Mapping[str, int]) -> tuple[Rule, ...]:
    """The rules whose components are there, given each one's number of damage states. The others are named."""
    kept = []
    for rule in rules:
        targets = [name for name in states if name != rule.source] if rule.target == EVERY_OTHER else [rule.target]
        if absent := [name for name in (rule.source, *targets) if name not in states]:
            warn(
                f"The damage process names {absent[0]}, which is not among the components that have a fragility, so "
                f"its rule was skipped.{nearest(absent[0], states)}",
                "rows-left-out",
            )
            continue
        for name, state in ((rule.source, rule.state), *((target, rule.outcome) for target in targets)):
            if state > states[name]:
                raise InputError(
                    f"The damage process names DS{state} of {name}, which has {states[name]} state(s). Correct it."
                )
        kept.append(rule)
    return tuple(kept)


class _Step(NamedTuple):
    rule: Rule
    sources: Ints  # groups
    source_slots: Ints
    targets: Ints
    target_slots: Ints


class Process:
    """Rules laid out for a building's groups, and for the slots that hold their counts."""

    def __init__(self, rules: Iterable[Rule], groups: pd.DataFrame, slot_group: Ints, slot_state: Ints) -> None:
        self._blocks = groups["blocks"].to_numpy()
        self._group = slot_group
        self._state = slot_state
        self._steps = []
        names = groups["component"].to_numpy()
        locations = groups["location"].to_numpy()
        for rule in rules:
            source = names == rule.source
            target = ~source if rule.target == EVERY_OTHER else names == rule.target
            places = [locations == at for at in np.unique(locations[source])] if rule.by_location else [True]
            for here in places:
                is_source = source & here
                is_target = target & here
                step = _Step(
                    rule,
                    sources=np.flatnonzero(is_source),
                    source_slots=np.flatnonzero(is_source[slot_group]),
                    targets=np.flatnonzero(is_target),
                    target_slots=np.flatnonzero(is_target[slot_group]),
                )
                self._steps.append(step)

    def apply(self, counts: np.ndarray) -> Bools:
        """Change counts (realization, slot) by each rule in turn, and return what is void as (realization, group)."""
        voided = np.zeros((len(counts), len(self._blocks)), dtype=bool)
        for rule, sources, source_slots, targets, slots in self._steps:
            worst = ((counts[:, source_slots] > 0) * self._state[source_slots]).max(axis=1)
            rows = np.flatnonzero((worst == rule.state) & ~voided[:, sources].all(axis=1))[:, None]
            counts[rows, slots] = self._blocks[self._group[slots]] * (self._state[slots] == rule.outcome)
            voided[rows, targets] = rule.outcome == VOID
        return voided
