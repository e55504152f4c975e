"""The statement of a survey's fit, apart from any engine: its cells, classes, groups and prior."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesfrag.errors import InputError
from bayesfrag.evidence.prior import Prior
from bayesfrag.evidence.sites import DamageSurvey
from bayesfrag.inference.models.field.cells import Cells, gathered, squares
from bayesfrag.validation import Floats, Ints, choice, non_negative

MOST_CELLS = 20_000
MOST_CURVES = 150
MOST_GROUPS = 1000
_BUILT_IN_PRIORS = ("default", "wide")
_SCALE_SIGMA = 0.5  # see `FieldLayout.scale_sigma`
# The default sizes of a cell, as cells across one range, each with the most cells that it may give. They are tried in
# turn. Infinity gives each distinct point its own value, which a small survey can afford.
_CELLS_PER_RANGE = dict.fromkeys((np.inf, 120, 60), 500) | dict.fromkeys((30, 21, 15, 10), MOST_CELLS)


class _Labelling(NamedTuple):
    """The values of a label, and each inspected building's position among them."""

    of_building: Ints
    names: list[str]


class _SurveyCells(NamedTuple):
    """The cells that hold inspected buildings, and each such building's position among them."""

    occupied: Cells
    of_building: Ints


@dataclass(frozen=True, eq=False)
class FieldLayout:
    """A checked statement of what to fit. Buildings in a cell, about `cell` km across, share a value of the field."""

    survey: DamageSurvey
    prior: Prior
    cell: float

    @classmethod
    def from_arguments(
        cls, survey: DamageSurvey, prior: Prior | str | None = None, cell: float | None = None
    ) -> "FieldLayout":
        """Check the arguments of a fit and its size, and fill in the default prior and cell."""
        if prior is not None and not isinstance(prior, Prior | str):
            raise InputError(f"prior is a {type(prior).__name__}. Give a Prior, which then holds for every class.")
        if not survey.is_inspected.any():
            raise InputError(f"{survey.buildings.source}: no building has a damage state. Give some that were seen.")
        seen = survey.observations
        if isinstance(prior, Prior):
            prior = prior.matched(seen)
        else:
            rule = choice(prior or "default", _BUILT_IN_PRIORS, "The prior")
            prior = Prior.wide(seen) if rule == "wide" else Prior.default(seen)
        prior.centres(survey.n_states)  # refuses a prior that does not suit the limit states
        layout = cls(survey, prior, 0.0 if cell is None else float(non_negative(cell, "cell")))
        layout._check_labels()
        usual = [(survey.shaking.range / parts, most) for parts, most in _CELLS_PER_RANGE.items()]
        for size, most in usual if cell is None else [(layout.cell, MOST_CELLS)]:
            if (cells := squares(layout.position, size).max() + 1) <= most:
                return cls(survey, prior, size)
        raise InputError(
            f"{survey.buildings.source}: the buildings occupy {cells:,} cells of {size:.3g} km, over the limit of "
            f"{MOST_CELLS:,}. Check that positions and range are in km; then fit a part of the region (--where), "
            "or state larger cells (--cell)."
        )

    def _check_labels(self) -> None:
        survey = self.survey
        classes = len(self.classes.names)
        groups = len(self.groups.names)
        if classes * survey.n_states > MOST_CURVES:
            raise InputError(
                f"{survey.by!r} has {classes:,} classes of {survey.n_states} limit state(s), over the limit of "
                f"{MOST_CURVES} curves. Check the column, or merge rare classes."
            )
        if survey.level is not None and not 2 <= groups <= MOST_GROUPS:
            raise InputError(
                f"The level {survey.level!r} has {groups:,} group(s) with inspected buildings. Give one that has from "
                f"2 to {MOST_GROUPS:,}, or fit without a level."
            )

    @property
    def scale_sigma(self) -> float:
        """The prior spread of the log of a factor on every class's beta and on the widths of its medians' prior.

        Only the field tells the common scale of all the curves. Were the classes' priors independent, each would push
        on that scale, and twelve classes of five states would inflate beta by a fifth. A stated prior has no factor.
        """
        is_built_in = self.prior.basis in _BUILT_IN_PRIORS and np.size(self.prior.median) == 1
        return _SCALE_SIGMA if is_built_in and len(self.classes.names) > 1 else 0.0

    @cached_property
    def seen(self) -> DamageSurvey:
        """The inspected buildings."""
        return self.survey.select(self.survey.is_inspected)

    @cached_property
    def classes(self) -> _Labelling:
        """Each inspected building's class, and the classes' names."""
        return _Labelling(*self.seen.groups(self.survey.by))

    @cached_property
    def groups(self) -> _Labelling:
        """Each inspected building's group of the level, and the groups' names."""
        return _Labelling(*self.seen.groups(self.survey.level))

    @cached_property
    def position(self) -> Floats:
        """The inspected buildings' positions in km."""
        return self.seen.buildings.kilometres(self.seen.buildings)

    @cached_property
    def cells(self) -> _SurveyCells:
        """The occupied cells, and each inspected building's."""
        return _SurveyCells(*gathered(self.position, self.seen.count, self.cell))

    @cached_property
    def stations(self) -> Cells:
        """The stations, on the buildings' map."""
        return Cells.points(self.survey.shaking.stations.kilometres(self.seen.buildings))

    @cached_property
    def noise(self) -> Floats:
        """For each inspected building, the variance of log intensity that its cell's value leaves out."""
        cells, cell = self.cells
        return self.seen.buildings.phi**2 * (1 - cells.variance(self.survey.shaking.range)[cell])

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The labels along each dimension of the draws."""
        states = list(range(1, self.survey.n_states + 1))
        cells = list(range(len(self.cells.occupied)))
        return {"class": self.classes.names, "state": states, "cell": cells, "group": self.groups.names}

    @property
    def outputs(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each variable that a result keeps."""
        always = {"median": ("class", "state"), "beta": ("class",), "within": ("cell",), "between": ()}
        return always | ({} if self.survey.level is None else {"weight": (), "capacity_term": ("group",)})
