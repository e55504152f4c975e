"""A building: its inventory of components, and the fragility of each type."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.capacity.fragility import Fragility, as_fragility
from bayesfrag.capacity.laws import Law
from bayesfrag.capacity.quantities import quantity_conversion
from bayesfrag.damage.levels import level_groups
from bayesfrag.damage.library import Worth, uncertain_curves
from bayesfrag.damage.matching import BlockCorrelation, block_correlation, with_weights_by_id
from bayesfrag.damage.process import Rule
from bayesfrag.damage.readings import Term
from bayesfrag.damage.systems import p58_system
from bayesfrag.display import Shown, listing
from bayesfrag.errors import InputError
from bayesfrag.keeping import WarnedInput
from bayesfrag.validation import Floats, check_memory, whole

MOST_GROUPS = 1_000_000
MOST_BLOCKS = 10_000_000
MOST_STOREYS = 1000
_PLACE = r"(?:[0-9]{1,4}(?:\.0+)?|top|roof)"


@dataclass(frozen=True, eq=False)
class Component:
    """A type of component: its fragility, and which demand it reads.

    It reads the location `offset` above its own. One that is not `directional`, or is in direction 0, reads the
    larger direction times a factor; with None, it reads a demand of direction 0 as it is, if there is one.
    With an `expression`, that demand is X1, and `others` are X2, X3, ...

    An offset or a direction that is not stated here is the fragility's own.
    """

    fragility: Fragility
    offset: int = None  # type: ignore[assignment]  # a number once it is made
    directional: bool | None = None
    expression: str = ""
    others: tuple[Term, ...] = ()

    def __post_init__(self) -> None:
        fragility = as_fragility(self.fragility)
        vars(self).update(
            fragility=fragility,
            offset=fragility.offset if self.offset is None else self.offset,
            directional=fragility.directional if self.directional is None else self.directional,
        )


@dataclass(frozen=True)
class Item:
    """A row of an inventory: `quantity` at each location in each direction, in `blocks` equal parts.

    An uncertain quantity has a `family`: `spread` is then a lognormal's beta, a normal's coefficient of
    variation, or a uniform's upper end. One of another family, or a truncated one, follows its `law`.
    """

    component: str
    location: str = "1"
    direction: str = "1"
    quantity: float = 1.0
    unit: str = "ea"
    blocks: int = 1
    family: str = ""
    spread: float = 0.0
    system: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    place: str = ""  # where the row came from, for messages
    law: Law | None = None

    @property
    def quantity_law(self) -> Law:
        """The distribution of the quantity, in the item's unit."""
        varies = self.spread > self.quantity if self.family == "uniform" else self.spread * self.quantity > 0
        if self.law or not (self.family and varies):
            return self.law or Law("deterministic", self.quantity)
        return Law(self.family, self.quantity, self.spread * (self.quantity if self.family == "normal" else 1), 0.0)


def places(text: str, storeys: int | None, where: str) -> list[int]:
    """The numbers in "3", "3--7", "1, 2, 5", "all", "top" or "roof"."""

    def number(word: str) -> int:
        if word[0].isdigit():
            return int(float(word))
        if storeys is None:
            raise InputError(f"{where}: {text!r} needs the number of storeys, and no demand tells it. Give storeys=.")
        return storeys + (word == "roof")

    if re.fullmatch(r"[0-9]\.?[0-9]*[eE]\+0*[0-3]", text):  # a spreadsheet's scientific format
        text = f"{float(text):g}"
    found: list[int] = []
    for piece in re.split("[,;]", text.lower().replace("all", "1--top")):
        ends = re.fullmatch(rf" ?({_PLACE})(?: ?(?:--|\u2013|\u2014) ?({_PLACE}))? ?", piece)
        span = range(number(ends[1]), number(ends[2] or ends[1]) + 1) if ends else range(0)
        if not span or set(span) & set(found):
            raise InputError(
                f'{where}: {text!r} is not understood. Write 3, 3--7, "1, 2, 5", all, top or roof, each once.'
            )
        found += span
    return found


def _row_after_place(item: Item, unit: str, labels: list[str], where: str) -> list[object]:
    """An item's columns in the table of groups, from its quantity on. The quantity is converted to `unit`."""
    factor = quantity_conversion(item.unit, unit, what=f"{where}: the quantities of {item.component}")
    spread = item.spread * (factor if item.family == "uniform" else 1)
    system = item.system or p58_system(item.component) or item.component
    own: list[object] = [item.quantity * factor, unit, item.blocks, item.family, spread, system]
    return own + [item.labels.get(name, "") for name in labels]


@dataclass(frozen=True, eq=False, repr=False)
class Building(WarnedInput, Shown):
    """An inventory with the fragility of each type in it. `read_building` makes one from files or DataFrames.

    Attributes:
        items: The rows of the inventory that have a fragility.
        components: Each type's fragility and the demand that it reads, by ID.
        storeys: The number of storeys. It may be left for the demands to tell.
        left_out: The types that had no complete fragility.
        bare: Their items, which loss functions may still price.
        process: The rules of a damage process.
        notices: The warnings of reading it, which its simulations keep too.
        warnings: Their text.

    Examples:
        >>> import bayesfrag as bf
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> building.correlation("recommended").round(2).tolist()  # the two pumps share 0.2 + 0.6
        [[1.0, 0.8], [0.8, 1.0]]
    """

    items: tuple[Item, ...]
    components: Mapping[str, Component]
    storeys: int | None = None
    left_out: tuple[str, ...] = ()
    bare: tuple[Item, ...] = ()
    process: tuple[Rule, ...] = ()

    def with_storeys(self, storeys: int | None) -> "Building":
        """This building, taking the number of storeys only if it has none."""
        return self if self.storeys or not storeys else replace(self, storeys=whole(storeys, "storeys"))

    def left_out_text(self) -> str:
        """The types that have no complete fragility, in words, to follow "leaves out"."""
        types = {item.component for item in (*self.items, *self.bare)} | set(self.left_out)
        return f"{len(self.left_out)} of the {len(types)} types, which have no curve: {listing(self.left_out)}"

    def with_worth(self, specimens: Worth, *, beta_is_total: bool = True) -> "Building":
        """This building, each stated curve as uncertain as one fitted to so many `specimens`.

        `specimens` is one number, or a mapping from an ID or a pattern to one; an ID wins, then the last pattern that
        fits. Fitted curves keep their own draws. `capacity.with_worth` states the rule, and explains `beta_is_total`.

        Examples:
            >>> import bayesfrag as bf, pandas as pd
            >>> inventory = pd.DataFrame({"ID": ["D.30.1"], "Location": 1, "Direction": 1, "Theta_0": 2})
            >>> building = bf.read_building(inventory, fragility={"D.30.1": bf.Fragility(0.5, 0.4)})
            >>> building.with_worth({"*": 10, "D.*": 3}).components["D.30.1"].fragility.n_draws
            1597
        """
        curves = {name: component.fragility for name, component in self.components.items()}
        drawn = uncertain_curves(curves, specimens, beta_is_total=beta_is_total)
        changed = {name: replace(self.components[name], fragility=curve) for name, curve in drawn.items()}
        return replace(self, components={**self.components, **changed})

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The performance groups: a row for each item at each location in each direction.

        All quantities of a type are in the unit of its first item.
        """
        rows: list[list[object]] = []
        units: dict[str, str] = {}
        labels = list(dict.fromkeys(name for item in self.items for name in item.labels))
        if (self.storeys or 0) > MOST_STOREYS:
            raise InputError(f"{self.storeys:,} storeys are over the limit of {MOST_STOREYS:,}. Check the number.")
        for item in self.items:
            where = item.place or item.component
            unit = units.setdefault(item.component, item.unit)
            rest = _row_after_place(item, unit, labels, where)
            locations = places(item.location, self.storeys, where)
            directions = places(item.direction, 2, where)
            if len(rows) + len(locations) * len(directions) > MOST_GROUPS:
                raise InputError(f"{where}: the building has over {MOST_GROUPS:,} performance groups. Merge some.")
            rows += [[item.component, location, direction, *rest] for location in locations for direction in directions]
        own = ["component", "location", "direction", "quantity", "unit", "blocks", "family", "spread", "system"]
        frame = pd.DataFrame(rows, columns=[*own, *(f"{name}_" if name in own else name for name in labels)])
        if frame["blocks"].sum() > MOST_BLOCKS:
            raise InputError(f"The building has over {MOST_BLOCKS:,} blocks, which is the limit. Use fewer per row.")
        return frame.rename_axis("group")

    def quantity_laws(self) -> list[Law]:
        """The distribution of each group whose quantity is uncertain, in the group's unit."""
        laws = []
        units = {item.component: item.unit for item in reversed(self.items)}  # of each type's first item
        for item in self.items:
            if item.family:
                factor = quantity_conversion(item.unit, units[item.component], what=item.component)
                law = item.quantity_law.scaled(factor)
                n_groups = len(places(item.location, self.storeys, "")) * len(places(item.direction, 2, ""))
                laws += [law] * n_groups
        return laws

    def blocks(self) -> pd.DataFrame:
        """A row for each block, which has a capacity of its own. This is the order of a correlation matrix."""
        groups = self.groups
        each = groups.loc[groups.index.repeat(groups["blocks"]), ["component", "location", "direction", "system"]]
        return each.reset_index().rename_axis("block")

    def _block_correlation(self, dependence: Dependence) -> BlockCorrelation:
        curves = {name: component.fragility for name, component in self.components.items()}
        return block_correlation(dependence, self.groups, curves)

    def correlation(self, dependence: Dependence | Weights = "recommended") -> Floats:
        """The correlation of log capacities between blocks: the sum of sqrt(w_i w_j) over the levels shared."""
        dependence = as_dependence(dependence)
        group = self.blocks()["group"].to_numpy()
        check_memory(24.0 * len(group) ** 2, "The correlation matrix", "Use fewer blocks, or keep to weights.")
        if dependence.matrix is not None:
            return self._block_correlation(dependence).dense()
        dependence = with_weights_by_id(dependence, self.groups)
        of_type, names = pd.factorize(self.groups["component"])
        loads = np.sqrt([dependence.weights_of(name) for name in names])  # (type, draw, level)
        matrix = np.zeros((len(group), len(group)))
        members = level_groups(self.groups, dependence)
        for level, member in enumerate(members.T[:, group]):
            between = loads[..., level] @ loads[..., level].T / dependence.n_draws
            matrix += between[np.ix_(of_type[group], of_type[group])] * (member[:, None] == member)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        columns = ["component", "location", "direction", "quantity", "unit", "blocks"]
        table = pd.DataFrame([[getattr(item, name) for name in columns] for item in self.items], columns=columns)
        left = [f"Left out, having no complete fragility: {', '.join(self.left_out)}"] if self.left_out else []
        if labels := list(dict.fromkeys(name for item in self.items for name in item.labels)):
            left.append(f"Labels, used only as levels of dependence: {', '.join(labels)}")
        left += [f"A damage process of {len(self.process)} rule(s)"] if self.process else []
        return f"Building of {len(self.components)} component types", table.set_index("component"), left
