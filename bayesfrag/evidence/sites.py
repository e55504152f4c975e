"""Places that an earthquake shook, what is known of the shaking, and the damage found there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesfrag.errors import InputError
from bayesfrag.evidence.kinds import place
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.plan import Plan
from bayesfrag.notices import Notice
from bayesfrag.validation import Bools, Floats, Ints

EARTH_RADIUS = 6371.0  # km
UNINSPECTED = -1
Names = NDArray[np.object_]


def _unit_vectors(degrees: Floats) -> Floats:
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def flattened_map(degrees: Floats, around: Floats) -> Floats:
    """Longitudes and latitudes as km east and north of the middle of `around`, true in distance from there.

    This is the azimuthal equidistant projection.
    """
    up = np.median(_unit_vectors(around), axis=0) + 1e-12
    up /= np.linalg.norm(up)
    east = np.cross([0.0, 0.0, 1.0], up)
    east /= np.linalg.norm(east)
    x, y, z = (_unit_vectors(degrees) @ np.column_stack([east, np.cross(up, east), up])).T
    angle = np.arctan2(np.hypot(x, y), z)
    return EARTH_RADIUS * np.column_stack([x, y]) / np.sinc(angle / np.pi)[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class Sites:
    """Points with a ground-motion model's `median`, and its dispersions between (`tau`) and within (`phi`) events.

    `position` has two columns: longitude and latitude if `geographic`, else x and y in km.
    """

    position: Floats
    geographic: bool
    median: Floats
    tau: Floats
    phi: Floats
    row: Ints
    source: str = ""
    labels: Mapping[str, Names] = field(default_factory=dict)
    measure: str | None = None
    unit: str | None = None

    def __len__(self) -> int:
        return len(self.median)

    @property
    def axes(self) -> tuple[str, str]:
        """The names of the two coordinates."""
        return ("lon", "lat") if self.geographic else ("x", "y")

    def place(self, site: int) -> str:
        """Where a site came from, for a message."""
        return place(self.source, int(self.row[site]))

    def select(self, which: ArrayLike) -> "Sites":
        """The sites picked by a mask or by their positions."""
        index = np.asarray(which)
        columns = {name: getattr(self, name)[index] for name in ("position", "median", "tau", "phi", "row")}
        return replace(self, **columns, labels={name: values[index] for name, values in self.labels.items()})

    def label(self, name: str) -> Names:
        """The labels of this name, whatever its letter case. None may be blank."""
        folded = {key.casefold(): key for key in self.labels}
        key = name if name in self.labels else folded.get(str(name).strip().casefold(), name)
        if key not in self.labels:
            others = ", ".join(list(self.labels)[:20]) or "none"
            raise InputError(
                f"{self.source} has no column of labels {name!r}; it has {others}. Add it, or check its name."
            )
        values = self.labels[key]
        if (values == "").any():
            raise InputError(f"{self.place(int((values == '').argmax()))}: {name!r} is blank. Name its group.")
        return values

    def kilometres(self, around: "Sites") -> Floats:
        """Positions in km, on the flat map that suits `around`."""
        if self.geographic != around.geographic:
            raise InputError(
                f"{self.source} gives positions as {', '.join(self.axes)}, but {around.source} as "
                f"{', '.join(around.axes)}. Give the same pair in both."
            )
        return flattened_map(self.position, around.position) if self.geographic else self.position


@dataclass(frozen=True, eq=False, repr=False)
class Shaking:
    """One earthquake's shaking, before any damage is seen: ln(intensity) = ln(median) + a Gaussian field.

    The field's covariance at a distance of h km is tau^2 + phi^2 exp(-3 h / `range`), and `stations` observe it
    exactly: they `recorded` these intensities. `reading` holds the keywords by which further sites are read.
    """

    range: float
    stations: Sites
    recorded: Floats
    reading: Mapping[str, Any] = field(default_factory=dict)

    @property
    def residuals(self) -> Floats:
        """The field at the stations."""
        return np.log(self.recorded / self.stations.median)

    def __repr__(self) -> str:
        return f"Shaking correlated over {self.range:g} km, recorded at {len(self.stations):,} station(s)"


@dataclass(frozen=True, eq=False, repr=False)
class DamageSurvey:
    """Buildings after one earthquake, as `read_survey` gives them.

    Attributes:
        buildings: Each row's position, the model's median shaking there, and its labels.
        state: The damage state found: 0 is undamaged, and -1 not inspected.
        count: How many like buildings each row stands for.
        shaking: The model of the field of shaking, with its stations.
        n_states: The number of limit states.
        by: The label that gives the classes.
        level: The label of the groups that share a part of their capacity.
        count_column: The name of the column that gave `count`.
        plan: Which column took which role.
        notes: How the files were read, in words.
        notices: The warnings of reading them.
        state_names: A name for each limit state; empty where they have only numbers.

    Examples:
        >>> import bayesfrag as bf
        >>> town = {"x": [0, 1, 2], "y": [0, 0, 1], "pga [g]": [0.2, 0.3, 0.4], "state": [0, 1, None]}
        >>> bf.read_survey(town, tau=0.3, phi=0.5, range=10).describe()
        '2 buildings inspected and 1 not, 0 station(s)'
    """

    buildings: Sites
    state: Ints
    count: Floats
    shaking: Shaking
    n_states: int
    by: str | None = None
    level: str | None = None
    count_column: str | None = None
    plan: Plan | None = None
    notes: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    state_names: tuple[str, ...] = ()

    @property
    def is_inspected(self) -> Bools:
        """The rows that have a damage state."""
        return self.state != UNINSPECTED

    def select(self, which: ArrayLike) -> "DamageSurvey":
        """The rows picked by a mask or by their positions."""
        index = np.asarray(which)
        return replace(self, buildings=self.buildings.select(index), state=self.state[index], count=self.count[index])

    def groups(self, label: str | None) -> tuple[Ints, list[str]]:
        """Each row's number among a label's values, and these in order of first appearance; None is one group."""
        if label is None:
            return np.zeros(len(self.state), dtype=np.int64), ["all"]
        codes, names = pd.factorize(self.buildings.label(label))
        return codes, list(names)

    @cached_property
    def observations(self) -> Observations:
        """The inspected buildings with the median taken as their exact demand, for a fit at fixed intensity."""
        seen = self.select(self.is_inspected)
        sites = seen.buildings
        found = Observations.survey(
            sites.median,
            seen.state,
            count=seen.count,
            n_states=self.n_states,
            state_names=self.state_names,
            labels=sites.labels,
            measure=sites.measure,
            unit=sites.unit,
            source=sites.source,
            rows=sites.row,
        )
        return replace(found, notices=self.notices)

    def describe(self) -> str:
        """A phrase that counts the buildings and the stations."""
        seen = self.count[self.is_inspected].sum()
        unseen = self.count[~self.is_inspected].sum()
        rest = f" and {unseen:,.0f} not" if unseen else ""
        return f"{seen:,.0f} buildings inspected{rest}, {len(self.shaking.stations):,} station(s)"

    def __repr__(self) -> str:
        return "\n".join([f"Damage survey: {self.describe()}", *self.notes])
