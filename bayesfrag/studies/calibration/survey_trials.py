"""Make up surveys of several sizes, fit each, and search for the number of buildings that is enough."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesfrag.errors import InputError, held_notices
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.fitting import sample_weights
from bayesfrag.limits import MOST_SIMULATED_UNITS
from bayesfrag.studies.calibration.experiments import Survey
from bayesfrag.studies.calibration.replications import STUDY_SAMPLING
from bayesfrag.studies.calibration.tables import reason_of
from bayesfrag.studies.parts import Part, Runner
from bayesfrag.validation import Floats

LEVELS = ("building", "system", "component")
_CONFIDENCE = 0.95  # that the expected width of a survey that is called enough is within the target
_MOST_GROWTH = 6  # of the number of buildings, from one trial to the next
_RESOLUTION = 1.15  # the search ends once a survey that is smaller by this factor, or less, was not enough
_MOST_ROUNDS = 8
_LEAST_SHARE_FITTED = 0.75  # of a survey's replications, for its width to count as known


@dataclass(frozen=True, eq=False)
class Assumed:
    """The truth that makes the surveys, and the prior that they are fitted with."""

    weights: Floats
    beta: float
    prior: Prior | Sequence[float] | str | None
    strength: float | None
    demand_beta: float
    demand_error: str

    def design(self, survey: Survey, rng: np.random.Generator) -> Design:
        """A made-up survey, as the statement of its fit."""
        curves = self.prior if isinstance(self.prior, Prior) else None
        median = 1.0
        if curves is not None:
            log_median, _ = curves.centres(1)
            median = float(np.exp(log_median[0]))
        errors: dict[str, Any] = {"demand_beta": self.demand_beta, "demand_error": self.demand_error}
        axis: dict[str, Any] = {} if curves is None else {"measure": curves.measure, "unit": curves.unit}
        seen = survey.observe(self.weights, median, self.beta, median, rng, **errors, **axis)
        shared_by = "unit" if self.demand_error == "row" and not survey.counts else self.demand_error
        of_weights: Any = None if curves else self.prior
        return Design.from_arguments(seen, LEVELS[:2], None, of_weights, self.strength, curves, shared_by)


@dataclass(frozen=True, eq=False)
class _Fits:
    """A task with a part for each replication of each survey."""

    surveys: tuple[Survey, ...]
    assumed: Assumed
    replications: int
    seed: int

    def __call__(self, part: int) -> Part:
        number, replication = divmod(part, self.replications)
        survey = self.surveys[number]
        key = replication, survey.buildings, survey.systems, survey.units  # so that other sizes change no result
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        widths = biases = np.full(len(LEVELS), np.nan)
        is_doubtful = False
        reason = ""
        try:
            with held_notices():
                fit = sample_weights(self.assumed.design(survey, rng), seed=int(rng.integers(2**31)), **STUDY_SAMPLING)
            widths = np.ptp(np.quantile(fit.weights, [0.05, 0.95], axis=0), axis=0)
            biases = fit.weights.mean(axis=0) - self.assumed.weights
            is_doubtful = bool(fit.diagnostics.doubts())
        except (InputError, ArithmeticError) as error:
            reason = reason_of(error)
        return {
            "width": widths[None],
            "bias": biases[None],
            "doubtful": np.array([is_doubtful]),
            "reason": np.array([reason]),
        }


@dataclass(frozen=True, eq=False)
class Widths:
    """One survey's replications, as (replication, weight): the `width` of a 90% interval, and the mean's `bias`."""

    width: Floats
    bias: Floats
    doubtful: np.ndarray
    reason: np.ndarray

    @property
    def _fitted(self) -> Floats:
        return self.width[self.reason == ""]

    @property
    def means(self) -> Floats:
        """Each weight's expected width."""
        return self._fitted.mean(axis=0) if len(self._fitted) else np.full(len(LEVELS), np.nan)

    @property
    def errors(self) -> Floats:
        """Their Monte Carlo errors."""
        count = len(self._fitted)
        return self._fitted.std(axis=0, ddof=1) / math.sqrt(count) if count > 1 else np.full(len(LEVELS), np.nan)

    @property
    def misleads(self) -> bool:
        """Whether some weight's estimate lies, on average, farther from the truth than its interval is wide."""
        if not len(self._fitted):
            return False
        mean_bias = self.bias[self.reason == ""].mean(axis=0)
        return bool((np.abs(mean_bias) > self.means).any())

    @property
    def bound(self) -> float:
        """An upper confidence bound (Student's t) on the greatest expected width. Infinite if too many fits failed."""
        if len(self._fitted) < max(2, _LEAST_SHARE_FITTED * len(self.width)):
            return math.inf
        return float((self.means + special.stdtrit(len(self._fitted) - 1, _CONFIDENCE) * self.errors).max())


def next_size(bounds: Mapping[int, float], target: float, most: int) -> int | None:
    """The number of buildings to try next, given the bounds on the width at those tried. None ends the search.

    A width falls about as 1 / sqrt(buildings) once the data outweigh the prior. That only proposes a size.
    """
    enough = min((n for n, bound in bounds.items() if bound <= target), default=None)
    too_few = max((n for n, bound in bounds.items() if bound > target and (enough is None or n < enough)), default=None)
    if enough is None:
        assert too_few is not None
        growth = min(max((bounds[too_few] / target) ** 2 * 1.05, _RESOLUTION), _MOST_GROWTH)
        return min(math.ceil(too_few * growth), most) if too_few < most else None
    just_below = min(math.ceil(enough / _RESOLUTION), enough - 1)
    fewest = 2 if too_few is None else too_few + 1
    if just_below < fewest:
        return None
    proposal = math.ceil(enough * (bounds[enough] / target) ** 2)
    return min(max(proposal, math.ceil(fewest * _RESOLUTION)), just_below)


@dataclass(frozen=True, eq=False)
class Search:
    """Simulates the surveys that were asked for, and then others until each plan's number of buildings is found."""

    assumed: Assumed
    target: float
    most_buildings: int
    replications: int
    seed: int
    runner: Runner

    def _simulated(self, surveys: Sequence[Survey], step: int) -> dict[Survey, Widths]:
        runner = self.runner._within(f"search_{step}_{self.target:g}_{self.most_buildings}") if step else self.runner
        task = _Fits(tuple(surveys), self.assumed, self.replications, self.seed)
        rows = runner.run(task, len(surveys) * self.replications, "Searching" if step else "Planning the survey")
        parts = (np.split(rows[name], len(surveys)) for name in ("width", "bias", "doubtful", "reason"))
        return {survey: Widths(*own) for survey, *own in zip(surveys, *parts, strict=True)}

    def _next_surveys(self, found: Mapping[Survey, Widths]) -> list[Survey]:
        by_plan: dict[Survey, dict[int, float]] = {}
        for survey, widths in found.items():
            by_plan.setdefault(replace(survey, buildings=2), {})[survey.buildings] = widths.bound
        surveys = []
        for plan, bounds in by_plan.items():
            most = min(self.most_buildings, MOST_SIMULATED_UNITS // (plan.systems * plan.floors * plan.units))
            size = next_size(bounds, self.target, most)
            if size is not None and size <= most:
                surveys.append(replace(plan, buildings=size))
        return surveys

    def run(self, surveys: Sequence[Survey]) -> dict[Survey, Widths]:
        """The widths of every survey that was tried."""
        found = self._simulated(surveys, 0)
        if all((widths.reason != "").all() for widths in found.values()):
            raise InputError(f"No made-up survey could be fitted. {found[surveys[0]].reason[0]}")
        for step in range(1, _MOST_ROUNDS + 1):
            if not (more := self._next_surveys(found)):
                break
            found |= self._simulated(more, step)
        return found
