"""Red tags by safety class, by the rule of the atc138 package."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.quantities import quantity_conversion
from bayesfrag.damage.result import Damage, as_damage
from bayesfrag.damage.sampler import Counts
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import keeps_notices
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.validation import Bools, Floats, Ints

THRESHOLDS = {1: 0.5, 2: 0.25, 3: 0.1, 4: 0.0}  # the share damaged at this safety class or worse
_LIMITS = np.array(list(THRESHOLDS.values())) * (1 + 1e-12)  # rounding must not tip a share that is at a limit


@dataclass(frozen=True)
class Safety:
    """A component's safety class in each damage state, and the structural systems and the series that it is in.

    `size` `quantity_unit` of it count as one when shares are taken.
    """

    classes: tuple[int, ...]
    systems: tuple[str, ...] = ()
    series: str = "1"
    size: float = 1.0
    quantity_unit: str | None = None


def counted_quantity(groups: pd.DataFrame, safety: Mapping[str, Safety]) -> Floats:
    """Each group's stated quantity in the units that tags count; 0 for a component with no entry."""
    factors = {}
    for name, unit in dict(zip(groups["component"], groups["unit"], strict=True)).items():
        if entry := safety.get(name):
            what = f"The quantity of {name} and its safety class"
            factors[name] = quantity_conversion(unit, entry.quantity_unit or unit, what=what) / entry.size
    return (groups["quantity"] * groups["component"].map(factors).astype(float).fillna(0.0)).to_numpy()


class Check(NamedTuple):
    """One series of one structural system, in one storey and direction.

    It tags a realization in which the counts in `slots`, times `shares` (slot, safety class), pass a limit.
    """

    storey: int
    slots: Ints
    shares: Floats

    def passed(self, counts: Counts) -> Bools:
        """From the counts in `slots`, whether each limit is passed, as an array (realization, safety class)."""
        return counts @ self.shares > _LIMITS


@keeps_notices
def red_tags(result: Damage | Losses, safety: Mapping[str, Safety]) -> xr.DataArray:
    """Whether each realization is tagged unsafe. Given Losses, a replaced building is tagged too.

    In any storey, direction and structural system, the share damaged at safety class 1, 2, 3 or 4 and up must be above
    0.50, 0.25, 0.10 or 0. The share is the largest damaged quantity over the system's series, divided by the largest
    whole quantity.

    Args:
        result: Damage with every realization kept, or Losses.
        safety: The classes, from `read_safety_classes`.

    Returns:
        Yes or no, by realization.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["frame"], "Location": [1], "Direction": [1], "Theta_0": [1]}
        >>> building = bf.read_building(inventory, fragility={"frame": bf.Fragility([0.02, 0.04], 0.35)})
        >>> damage = bf.simulate(building, bf.Demands.fixed({"PID-1-1": 0.02}), seed=1)
        >>> round(float(bf.risk.red_tags(damage, bf.formats.read_safety_classes("data/demo/safety.csv")).mean()), 1)
        0.5
    """
    damage = result.damage if isinstance(result, Losses) else as_damage(result)
    exempt = result.triggers if isinstance(result, Losses) else ()
    tagged = result.replaced.values.copy() if isinstance(result, Losses) else np.zeros(damage.realizations, dtype=bool)
    for check in tag_checks(damage, safety, exempt):
        tagged |= check.passed(damage.each.counts[:, check.slots]).any(axis=1)
    if (voided := damage.each.voided) is not None:
        structural = [name in safety and any(safety[name].classes) for name in damage.building.groups["component"]]
        if unseen := int((voided[:, structural].any(axis=1) & ~tagged).sum()):
            warn(
                f"{unseen:,} realization(s) have no tag, and a damage process voided their structural damage. If it "
                "stands for collapse, give red_tags the losses, with a loss map that leads to replacement.",
                "data",
            )
    return xr.DataArray(tagged, dims="realization", name="red_tag")


def _check_safety(safety: Mapping[str, Safety], states_of: Mapping[str, int], exempt: tuple[str, ...]) -> None:
    if not isinstance(safety, Mapping) or not all(isinstance(entry, Safety) for entry in safety.values()):
        raise InputError("Red tags need a table of safety classes. Read it with read_safety_classes(...).")
    if missing := [name for name in states_of if name not in safety and name not in exempt]:
        warn(
            f"There are no safety classes for {', '.join(missing)}, so their damage cannot cause a red tag. "
            "Add their rows.",
            "rows-left-out",
        )
    for name, n_states in states_of.items():
        if name in safety and safety[name].systems and len(safety[name].classes) != n_states:
            raise InputError(
                f"{name} has {n_states} damage state(s) and {len(safety[name].classes)} safety classes. Give one each."
            )


def tag_checks(damage: Damage, safety: Mapping[str, Safety], exempt: tuple[str, ...]) -> list[Check]:
    """Every way in which the building's damage can tag it. The `exempt` components need no safety class."""
    _check_safety(safety, damage.slots.component_states, exempt)
    groups = damage.building.groups
    slots = damage.slots
    quantity = counted_quantity(groups, safety)
    storey = groups["location"].clip(1, damage.building.storeys).to_numpy()
    # By storey, direction and structural system: the groups in each series.
    frames: dict[tuple[int, int, str], dict[str, list[int]]] = {}
    severity = np.zeros(len(slots.group), dtype=np.int64)
    for g, (name, direction) in enumerate(zip(groups["component"], groups["direction"], strict=True)):
        for system in safety[name].systems if name in safety else ():
            series = frames.setdefault((storey[g], direction, system), {})
            series.setdefault(safety[name].series, []).append(g)
            severity[slots.group == g] = safety[name].classes
    per_block = (quantity / groups["blocks"].to_numpy())[slots.group]
    checks = []
    for (level, _, _), series in frames.items():
        largest = max(quantity[members].sum() for members in series.values()) or np.inf
        for members in series.values():
            mine = np.flatnonzero(np.isin(slots.group, members))
            shares = per_block[mine, None] * (severity[mine, None] >= list(THRESHOLDS)) / largest
            checks.append(Check(int(level), mine, shares))
    return checks
