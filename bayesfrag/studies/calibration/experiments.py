"""Designs of tests and of surveys, and the observations that they would give."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.units import conversion, unit_name
from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.limits import MOST_SIMULATED_UNITS
from bayesfrag.validation import Floats, choice, non_negative, positive, whole

METHODS = ("A", "B", "C", "intervals")
DEMAND_ERRORS = ("row", "system", "building")


@dataclass(frozen=True)
class Experiment:
    """A plan for testing `specimens`.

    - "A": each is loaded to failure, or until the one of `demands` if that is given.
    - "B": so many at each of `demands`, inspected afterwards. With several limit states, it is a survey.
    - "C": as B, but only tests in which nothing fails are kept.
    - "intervals": each is inspected at every one of `demands`.

    Args:
        method: "A", "B", "C" or "intervals".
        specimens: Their number; for B and C, at each demand.
        demands: In `unit`.
        unit: That of the demands, such as "g". By default it is that of the curve or the prior.

    Examples:
        >>> import bayesfrag as bf
        >>> bf.studies.Experiment("B", 6, [0.8, 0.4]).demands
        (0.4, 0.8)
    """

    method: str
    specimens: int
    demands: Sequence[float] = ()
    unit: str | None = None

    def __post_init__(self) -> None:
        demands = tuple(np.sort(np.ravel(positive(self.demands, "demands"))).tolist())
        is_to_failure = choice(self.method, METHODS, "The method") == "A"
        has_wrong_number = len(demands) > 1 if is_to_failure else not demands
        if has_wrong_number:
            raise InputError(
                f"Method {self.method} has {len(demands)} demands. A takes one at most, the others one at least."
            )
        vars(self).update(demands=demands, specimens=whole(self.specimens, "specimens"), unit=unit_name(self.unit))
        whole(specimens_in(self), "The number of specimens", most=MOST_SIMULATED_UNITS)
        if self.unit and not demands:
            raise InputError("unit= is that of the demands, and this experiment has none. Leave it out.")

    def _in_unit(self, unit: str | None) -> "Experiment":
        """The same plan, for a curve or a prior in this unit."""
        if self.unit in (None, unit):
            return self
        if unit is None:
            raise InputError(
                f"The planned demands are in {self.unit}, and the curve or the prior states no unit. Give it one, or "
                "leave the demands' unit out."
            )
        factor = conversion(str(self.unit), unit, what="The planned demands")
        return replace(self, demands=[factor * x for x in self.demands], unit=unit)

    def observe(
        self, median: Floats, beta: Floats, family: str, rho: float, rng: np.random.Generator, **common: Any
    ) -> Observations:
        """What the tests would show of curves with these medians and betas; `rho` ties one specimen's states."""
        n = self.specimens
        states = len(median)
        demands = np.array(self._in_unit(common.get("unit")).demands)
        if self.method in ("B", "C"):
            demand = np.repeat(demands, n)
            capacity = get_family(family).capacity(rng.standard_normal((len(demand), 1)), median, beta)
            worst_state = ((capacity <= demand[:, None]) * np.arange(1, states + 1)).max(axis=1)
            demand_and_state, counts = np.unique(np.column_stack([demand, worst_state]), axis=0, return_counts=True)
            return Observations.survey(*demand_and_state.T, count=counts, n_states=states, **common)
        z = np.sqrt(rho) * rng.standard_normal((n, 1)) + np.sqrt(1 - rho) * rng.standard_normal((n, states))
        capacity = get_family(family).capacity(z, median, beta).ravel()
        labels = {"specimen": np.repeat(np.arange(n), states)} | common.get("labels", {})
        common |= {"state": np.tile(np.arange(1, states + 1), n), "labels": labels}
        if self.method == "A":
            stop = demands[0] if len(demands) else np.inf
            return Observations.actual(np.minimum(capacity, stop), censored=capacity > stop, **common)
        edges = np.concatenate([[0], demands, [np.inf]])
        after = np.searchsorted(demands, capacity)
        return Observations.intervals(edges[after], edges[after + 1], **common)


Design = Experiment | Sequence[Experiment]


def specimens_in(experiment: Experiment) -> int:
    """Their number at all demands together."""
    return experiment.specimens * (len(experiment.demands) if experiment.method in ("B", "C") else 1)


def as_experiments(design: Design) -> tuple[Experiment, ...]:
    """One experiment or several, as a tuple."""
    experiments = tuple(design) if isinstance(design, Sequence) else (design,)
    if not experiments or not all(isinstance(experiment, Experiment) for experiment in experiments):
        raise InputError("A design is an Experiment or a list of them, such as Experiment('A', specimens=5).")
    return experiments


def at_sizes(experiments: Sequence[Experiment], sizes: Sequence[int] | None) -> tuple[tuple[Experiment, ...], ...]:
    """The experiments with each number of specimens in turn; without sizes, as they are."""
    if not sizes:
        return (tuple(experiments),)
    return tuple(tuple(replace(experiment, specimens=size) for experiment in experiments) for size in sizes)


def observe(
    experiments: Sequence[Experiment],
    median: Floats,
    beta: Floats,
    family: str,
    rng: np.random.Generator,
    *,
    rho: float = 0.0,
    **common: Any,
) -> Observations | None:
    """All the experiments' observations; None if a specimen failed in one of method C."""
    parts = [experiment.observe(median, beta, family, rho, rng, **common) for experiment in experiments]
    kept = all(e.method != "C" or part.is_survivor.all() for e, part in zip(experiments, parts, strict=True))
    return reduce(operator.add, parts) if kept else None


MOST_TRIES = 10_000
NEVER_KEPT = f"In {MOST_TRIES:,} tries, some specimen always failed in the method C test. Lower its demands."


@dataclass(frozen=True, kw_only=True)
class Survey:
    """A plan for learning the weights: `units` on each of `floors`, in each of `systems`, in each building.

    Args:
        buildings: The number of buildings, 2 or more.
        systems: The number of systems in each, 2 or more.
        floors: The number of floors in each system.
        units: The number of units on each floor.
        counts: Whether each floor gives only the number damaged at a demand. Otherwise every capacity is measured.
        scatter: The lognormal dispersion of those demands about the expected median.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> survey = bf.studies.Survey(buildings=3)
        >>> survey.observe(np.array([0.2, 0.6, 0.2]), 1.0, 0.4, 1.0, np.random.default_rng(1)).n  # 3 x 5 x 4 x 10
        600
    """

    buildings: int
    systems: int = 5
    floors: int = 4
    units: int = 10
    counts: bool = True
    scatter: float = 0.6

    def __post_init__(self) -> None:
        least = {"buildings": 2, "systems": 2, "floors": 1, "units": 1}
        units = math.prod(whole(getattr(self, name), name, least=least[name]) for name in least)
        whole(units, "The number of units in the survey", most=MOST_SIMULATED_UNITS)
        non_negative(self.scatter, "scatter")

    def observe(
        self,
        weights: Floats,
        median: float,
        beta: float,
        expected: float,
        rng: np.random.Generator,
        *,
        demand_beta: float = 0.0,
        demand_error: str = "row",
        **axis: Any,
    ) -> Observations:
        """What the survey would show, with the labels "building" and "system".

        Args:
            weights: The true weights of the building, the system and the unit.
            median: The true median.
            beta: The true dispersion.
            expected: The median of the recorded demands.
            rng: The source of random numbers.
            demand_beta: The lognormal dispersion of the error in what is recorded.
            demand_error: Who shares that error: a "row" of the table, a "system" or a "building".
            **axis: The `measure` and the `unit`.
        """
        of_units = self.buildings, self.systems, self.floors, self.units
        of_floors = self.buildings, self.systems, self.floors, 1
        shapes = {
            "building": (self.buildings, 1, 1, 1),
            "system": (self.buildings, self.systems, 1, 1),
            "unit": of_units,
        }
        of_rows = of_floors if self.counts else of_units  # a row of the table is a floor's count, or a unit's capacity
        terms = (np.sqrt(w) * rng.standard_normal(shape) for w, shape in zip(weights, shapes.values(), strict=True))
        capacity = median * np.exp(beta * sum(terms))
        demand = expected * rng.lognormal(0, self.scatter, of_floors) if self.counts else np.empty(0)
        if demand_beta:  # an error in the demand acts as one in the capacity
            capacity = capacity * rng.lognormal(0, demand_beta, shapes.get(demand_error, of_rows))
        building, system, *_ = np.indices(of_rows)
        common = {
            "labels": {"building": building.ravel(), "system": system.ravel()},
            "demand_beta": demand_beta,
            **axis,
        }
        if not self.counts:
            return Observations.actual(capacity.ravel(), **common)
        failed = (capacity <= demand).sum(axis=3)
        return Observations.bounding(demand.ravel(), failed.ravel(), self.units, **common)
