"""What an inspection found, and its place in a building."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.state_names import bare_name
from bayesfrag.damage.building import Building, places
from bayesfrag.damage.process import EVERY_OTHER
from bayesfrag.display import Shown
from bayesfrag.errors import InputError
from bayesfrag.keeping import WarnedInput
from bayesfrag.validation import Floats, Ints, nearest

_MOST_ROWS_NAMED = 12


@dataclass(frozen=True)
class Finding:
    """A row of an inspection: so many `blocks` at each location in each direction were found in a damage `state`.

    The state is a number from 0, or a limit state's name. With no `blocks` it is all of them, and with no `direction`
    the only one there is.
    """

    component: str
    location: str
    direction: str
    state: int | str
    is_at_least: bool
    blocks: int | None
    row: int


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(WarnedInput, Shown):
    """The damage that was seen in a part of a building. `read_inspection` makes one, and `simulate` takes it.

    Attributes:
        findings: Its rows.
        source: The table's name.
        notices: The warnings of reading it, which its simulations keep too.
        warnings: Their text.

    Examples:
        >>> import bayesfrag as bf
        >>> seen = bf.read_inspection({"ID": ["pump"], "Location": [1], "state": [">=1"], "count": [2]})
        >>> seen.findings[0].is_at_least
        True
    """

    findings: tuple[Finding, ...]
    source: str

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        rows = []
        for finding in self.findings:
            if finding.blocks != 0:
                state = f"at least {finding.state}" if finding.is_at_least else finding.state
                rows.append((finding.component, finding.location, finding.direction, state, finding.blocks or "all"))
        table = pd.DataFrame(rows, columns=["component", "location", "direction", "state", "blocks"])
        return f"Inspection of {table['component'].nunique()} component type(s)", table.set_index("component"), []


class _Entry(NamedTuple):
    group: int
    blocks: int
    lowest: int
    highest: int
    limit_state: int
    is_open: bool
    row: int


@dataclass(frozen=True, eq=False)
class Seen:
    """An inspection laid over a building. Each entry is a `count` of blocks in one of its groups.

    Their damage states run from `lowest` to `highest`. The lowest belongs to `limit_state`, which is 0 for the
    undamaged; an entry `is_open` if its blocks may have reached a higher one.
    """

    building: Building
    source: str
    group: Ints
    count: Ints
    lowest: Ints
    highest: Ints
    limit_state: Ints
    is_open: Ints
    row: Ints

    @classmethod
    def of(cls, inspection: Inspection | None, building: Building) -> "Seen":
        """Check each row against the building."""
        findings, source = (inspection.findings, inspection.source) if inspection else ((), "")
        index = _GroupIndex(building)
        entries = []
        unseen = building.groups["blocks"].to_numpy().copy()
        for finding in findings:
            place = f"{source}, row {finding.row}"
            groups = index.groups_of(finding, place)
            if finding.blocks == 0:  # a sheet may have a column for a state that only other components have
                continue
            states = _states(finding, building.components[finding.component].fragility, place)
            for group in groups:
                count = index.blocks[group] if finding.blocks is None else finding.blocks
                unseen[group] -= count
                if unseen[group] < 0:
                    raise InputError(
                        f"{index.blocks[group] - unseen[group]:,} blocks of {index.describe(group)} are counted up to "
                        f"here, and it has {index.blocks[group]:,}. Count blocks and not pieces, and each once.",
                        place=place,
                    )
                entries.append(_Entry(group, count, *states, finding.row))
        entries.sort(key=lambda entry: (entry.group, entry.lowest, entry.highest))  # so that no row's place matters
        columns = np.array(entries, dtype=np.int64).reshape(-1, len(_Entry._fields)).T
        seen = cls(building, source, *columns)
        seen._check_process()
        return seen

    def _check_process(self) -> None:
        """Refuse findings on the target of a rule of the damage process, unless the rule is seen not to have applied.

        A state that a rule has set says nothing about the component's capacity.
        """
        groups = self.building.groups
        names = groups["component"].to_numpy()
        for rule in self.building.process:
            is_source = names[self.group] == rule.source
            is_all_seen = self.count[is_source].sum() == groups["blocks"][names == rule.source].sum()
            may_be_in_state = is_source & (self.lowest <= rule.state) & (rule.state <= self.highest)
            is_target = ~is_source if rule.target == EVERY_OTHER else names[self.group] == rule.target
            if is_target.any() and (may_be_in_state.any() or not is_all_seen):
                raise InputError(
                    f"The damage process sets this component's state where {rule.source} is in DS{rule.state}, so what "
                    f"was seen may not reflect its capacity. If {rule.source} is not in that state, list all of its "
                    "blocks as they were found. Otherwise simulate without that rule, or remove the row.",
                    place=self.rows_text(np.flatnonzero(is_target)[:1]),
                )

    def __len__(self) -> int:
        return len(self.group)

    @cached_property
    def blocks(self) -> Ints:
        """The number of blocks that were seen in each group of the building."""
        return np.bincount(self.group, self.count, len(self.building.groups)).astype(np.int64)

    def share_range(self, entry: int) -> tuple[Floats, Floats]:
        """Where an entry's damage states begin and end among the shares of its limit state, for each draw of those."""
        if not (limit_state := self.limit_state[entry]):
            return np.zeros(1), np.ones(1)
        curve = self.building.components[self.building.groups["component"].iat[self.group[entry]]].fragility
        ends = np.pad(np.cumsum(curve.shares[limit_state - 1], axis=1), ((0, 0), (1, 0)))
        first = first_states(curve)[limit_state]
        return ends[:, self.lowest[entry] - first], ends[:, min(self.highest[entry] + 1 - first, ends.shape[1] - 1)]

    def rows_text(self, entries: Ints) -> str:
        """The table's name, and the rows of some entries."""
        rows = list(dict.fromkeys(self.row[entries].tolist()))
        more = f" and {len(rows) - _MOST_ROWS_NAMED} more" if len(rows) > _MOST_ROWS_NAMED else ""
        numbers = ", ".join(map(str, sorted(rows[:_MOST_ROWS_NAMED])))
        return f"{self.source}, {'rows' if len(rows) > 1 else 'row'} {numbers}{more}"


def first_states(curve: Fragility) -> Ints:
    """The first damage state of each limit state from 0, and last the one that would follow them all."""
    return np.cumsum([0, 1, *(split.shape[1] for split in curve.shares)])


def _states(finding: Finding, curve: Fragility, place: str) -> tuple[int, int, int, bool]:
    """A finding's lowest and highest damage state, the limit state of the lowest, and whether it is open."""
    firsts = first_states(curve)
    names = [bare_name(name) for name in curve.state_names]
    if isinstance(finding.state, int) and finding.state <= curve.n_damage_states:
        lowest = highest = finding.state
    elif isinstance(finding.state, str) and bare_name(finding.state) in names:
        number = names.index(bare_name(finding.state)) + 1
        lowest, highest = firsts[number], firsts[number + 1] - 1
    else:
        named = f", or one of {', '.join(filter(None, curve.state_names))}" if any(names) else ""
        raise InputError(
            f"{finding.component} has no damage state {finding.state!r}. Give a number from 0 to "
            f"{curve.n_damage_states}{named}.",
            place=place,
        )
    limit_state = int(np.searchsorted(firsts, lowest, side="right")) - 1
    if not finding.is_at_least:
        return lowest, highest, limit_state, False
    return lowest, curve.n_damage_states, limit_state, limit_state < curve.n_limit_states


class _GroupIndex:
    """Finds the performance groups that a row speaks of."""

    def __init__(self, building: Building) -> None:
        self._building = building
        self.blocks = building.groups["blocks"].tolist()

    @cached_property
    def _places(self) -> list[tuple[str, int, int]]:
        groups = self._building.groups
        return list(zip(*(groups[key].tolist() for key in ("component", "location", "direction")), strict=True))

    @cached_property
    def _at(self) -> dict[str, dict[int, dict[int, list[int]]]]:
        """The groups by component, location and direction. A simulation with no inspection never needs them."""
        found: dict[str, dict[int, dict[int, list[int]]]] = {}
        for group, (component, location, direction) in enumerate(self._places):
            found.setdefault(component, {}).setdefault(location, {}).setdefault(direction, []).append(group)
        return found

    def describe(self, group: int) -> str:
        return "{} at location {}, direction {}".format(*self._places[group])

    def groups_of(self, finding: Finding, place: str) -> list[int]:
        name = finding.component
        self._check_component(name, place)
        groups = []
        is_all = finding.location.lower() == "all"
        for location in self._at[name] if is_all else places(finding.location, self._building.storeys, place):
            if location not in self._at[name]:
                there = ", ".join(map(str, sorted(self._at[name])))
                raise InputError(f"The building has no {name} at location {location}. It is at {there}.", place=place)
            here = self._at[name][location]
            directions = places(finding.direction, 2, place) if finding.direction else list(here)
            if set(directions) - set(here) or (not finding.direction and len(here) > 1):
                there = " and ".join(map(str, sorted(here)))
                raise InputError(f"{name} at location {location} lies in direction {there}. Give that.", place=place)
            for direction in directions:
                if len(here[direction]) > 1:
                    raise InputError(
                        f"The inventory has several rows of {self.describe(here[direction][0])}, so it is not clear "
                        "which was seen. Merge them, or give them different IDs.",
                        place=place,
                    )
                groups += here[direction]
        return groups

    def _check_component(self, name: str, place: str) -> None:
        if name in self._building.left_out:
            raise InputError(f"{name} has no fragility, so its damage is not simulated. Remove the row.", place=place)
        if name not in self._at:
            raise InputError(f"The building has no component {name!r}.{nearest(name, self._at)}", place=place)
