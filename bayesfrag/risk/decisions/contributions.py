"""Share out one scenario's loss, red tags or replacements among components, storeys and causes."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfrag.damage.result import Damage
from bayesfrag.damage.systems import p58_system
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.consequences.replacement import Replacement
from bayesfrag.risk.consequences.tags import Check, Safety, tag_checks
from bayesfrag.validation import Bools, Floats, Ints

WHOLE = "whole building"


class Contribution(NamedTuple):
    """Some parts of a result, with one cause and one component: `values` (realization, part), and each part's place."""

    cause: str
    component: str
    systems: list[str]
    storeys: list[int | str]
    values: Floats


@dataclass(frozen=True, eq=False)
class Scenario:
    """One intensity's result.

    The whole result of a realization that collapses, or is irreparable, is attributed to that cause. Where the repair
    cost leads to replacement, the result is divided among the components in proportion to their repair costs. A red tag
    is divided equally among the checks that fail, and within each in proportion to the damaged quantity that counted.
    """

    result: str
    damage: Damage
    losses: Losses | None
    safety: Mapping[str, Safety] | None

    @property
    def replacement(self) -> Replacement | None:
        """The rules for replacing the building."""
        return self.losses.replacement if self.losses else None

    def _flag(self, name: str) -> Bools:
        return self.losses.values[name].values if self.losses else np.zeros(self.damage.realizations, dtype=bool)

    @cached_property
    def _lost(self) -> Bools:
        return self._flag("collapsed") | self._flag("irreparable")

    @cached_property
    def _repair_total(self) -> Floats:
        return self.losses.values["repair_cost"].values.sum(axis=1) if self.losses else np.zeros(len(self._lost))

    @cached_property
    def _checks(self) -> list[Check]:
        return [] if self.safety is None else tag_checks(self.damage, self.safety, self._triggers)

    @property
    def _triggers(self) -> tuple[str, ...]:
        return self.losses.triggers if self.losses else ()

    @cached_property
    def _component_of_slot(self) -> np.ndarray:
        return self.damage.building.groups["component"].to_numpy()[self.damage.slots.group]

    @cached_property
    def _failed(self) -> Bools:
        """Whether each check fails, as an array (check, realization)."""
        counts = self.damage.each.counts
        failed = [check.passed(counts[:, check.slots]).any(axis=1) for check in self._checks]
        return np.array(failed, dtype=bool).reshape(len(failed), len(counts))

    @cached_property
    def values(self) -> Floats:
        """The result in each realization."""
        if self.result == "loss" and self.losses:
            return self.losses.cost.values
        return (self._flag("replaced") | self._failed.any(axis=0)).astype(float)

    @property
    def severity(self) -> Floats:
        """What makes one realization worse than another: its loss or, with no costs, its damaged blocks."""
        return self.losses.cost.values if self.losses else 1.0 * self.damage.damaged_blocks().values

    def pieces(self) -> Iterator[Contribution]:
        """Parts that add up to `values`."""
        for cause, flag in (("collapse", "collapsed"), ("irreparable", "irreparable")):
            if getattr(self.replacement, cause, None) or self._flag(flag).any():
                yield Contribution(
                    cause, f"({cause})", [f"({cause})"], [WHOLE], (self.values * self._flag(flag))[:, None]
                )
        failures = self._failed.sum(axis=0)
        yield from self._tag_pieces(np.where(self._lost, 0.0, 1 / np.maximum(failures, 1)))
        by_cost = np.where(self._lost | (failures > 0), 0.0, self.values)
        if self.losses and (self.result == "loss" or by_cost.any()):
            scale = by_cost / np.maximum(self._repair_total, 1e-300)
            for name, locations, costs in self.losses.group_costs():
                yield self.repair_piece(name, locations, costs * scale[:, None])

    def repair_piece(self, name: str, locations: Ints, costs: Floats) -> Contribution:
        """A component's repair costs (realization, group), with the places of its groups."""
        storeys: list[int | str] = [WHOLE if location < 0 else location for location in locations.tolist()]
        return Contribution("repair", name, self._systems(name, locations), storeys, costs)

    def _systems(self, name: str, locations: Ints) -> list[str]:
        """The system of each of a component's groups. One with a loss function has no groups of blocks."""
        building = self.damage.building
        systems = building.groups["system"][building.groups["component"] == name].tolist()
        if len(systems) == len(locations):
            return systems
        stated = next((item.system for item in (*building.items, *building.bare) if item.component == name), "")
        return [stated or p58_system(name) or name] * len(locations)

    def _piece(self, name: str, slots: np.ndarray, values: Floats) -> Contribution:
        groups = self.damage.building.groups
        group = self.damage.slots.group[slots]
        systems = groups["system"].to_numpy()[group]
        locations = groups["location"].to_numpy()[group]
        return Contribution("repair", name, systems.tolist(), locations.tolist(), values)

    def _tag_pieces(self, per_check: Floats) -> Iterator[Contribution]:
        for check, failed in zip(self._checks, self._failed, strict=True):
            rows = np.flatnonzero(failed)
            owners = self._component_of_slot[check.slots]
            counts = self.damage.each.counts[np.ix_(rows, check.slots)]
            counted = counts * check.shares.T[check.passed(counts).argmax(axis=1)]
            values = np.zeros((len(failed), len(check.slots)))
            values[rows] = counted / counted.sum(axis=1, keepdims=True) * per_check[rows, None]
            for name in dict.fromkeys(owners):
                yield self._piece(name, check.slots[owners == name], values[:, owners == name])

    def at_stake(self, cause: str) -> Floats | None:
        """What "collapse" or "irreparable" would add to each realization's result, whether or not it happened.

        None where components stand for such events too.
        """
        if (rules := self.replacement) is None or self._triggers:
            return None
        lost_anyway = rules.beyond_repair(self.damage) if cause == "collapse" else self._flag("collapsed")
        standing = ~lost_anyway & (self._repair_total < rules.threshold * rules.cost)
        if self.result == "loss":
            return standing * (rules.cost - self._repair_total)
        return (standing & ~self._failed.any(axis=0)).astype(float)

    def owed_to(self, components: Collection[str]) -> Floats:
        """The result, less what it would be if these components were never damaged.

        What is subtracted does not depend on their curves, so the difference varies with those just as the result does,
        with far less noise. If their damage leads to more than their own repair, nothing is subtracted.
        """
        if {*self._triggers, *(rule.source for rule in self.damage.building.process)} & set(components):
            return self.values
        rules = self.replacement
        own_repairs = np.zeros(len(self.values))
        replaced_anyway = self._lost
        if self.losses:
            is_own = np.isin(self.losses.values["component"].values, list(components))
            own_repairs = self.losses.values["repair_cost"].values[:, is_own].sum(axis=1)
        other_repairs = self._repair_total - own_repairs
        if rules:
            replaced_anyway = replaced_anyway | (other_repairs >= rules.threshold * rules.cost)
        if self.result == "loss":
            # Where these repairs take the total past the threshold, they are charged with the rest of the replacement.
            owed = np.where(self._flag("replaced"), self.values - other_repairs, own_repairs)
            return np.where(replaced_anyway, 0.0, owed)
        others = ~np.isin(self._component_of_slot, list(components))
        tagged_anyway = replaced_anyway.copy()
        for check, failed in zip(self._checks, self._failed, strict=True):
            if others[check.slots].all():
                tagged_anyway |= failed
            else:
                tagged_anyway |= check.passed(self.damage.each.counts[:, check.slots] * others[check.slots]).any(axis=1)
        return self.values - tagged_anyway
