"""How many buildings, systems and units a survey needs to pin the weights down."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.display import figure
from bayesfrag.errors import InputError, held_notices, warn
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.result import Fit
from bayesfrag.keeping import keeps_notices
from bayesfrag.limits import MOST_REPLICATIONS
from bayesfrag.signatures import typed
from bayesfrag.studies.calibration.experiments import DEMAND_ERRORS, Survey
from bayesfrag.studies.calibration.survey_trials import LEVELS, Assumed, Search, Widths
from bayesfrag.studies.calibration.tables import StudyTable, counted_reasons
from bayesfrag.studies.parts import Runner
from bayesfrag.validation import Floats, choice, non_negative, positive, resolve_seed, whole

_SIZES = ["buildings", "systems", "units"]


def _units_in(survey: Survey) -> int:
    return survey.buildings * survey.systems * survey.floors * survey.units


def _described(survey: Survey) -> str:
    floors = "1 floor" if survey.floors == 1 else f"each of {survey.floors} floors"
    return f"{survey.buildings} buildings, with {survey.systems} systems in each and {survey.units} units on {floors}"


class SurveyComparison(StudyTable):
    """A DataFrame with a row for each size that was asked for. `survey_size` explains its columns.

    `advised` is the cheapest Survey that is enough, or None. `tried` is the table of every size that was simulated.
    `replications` is an xarray Dataset, which `save` takes, with each `width` by survey, replication and weight.
    """

    _metadata: ClassVar[list[str]] = ["replications", "advised", "tried"]
    advised: Survey | None
    tried: pd.DataFrame

    def _headline(self) -> str:
        """The advice, in a sentence."""
        goal = f"to bring each weight's 90% interval within a width of {self.replications.attrs['width']:g}"
        if self.advised is None:
            return (
                f"No survey of up to {self.tried.index.get_level_values('buildings').max()} buildings is enough {goal}."
            )
        if "cost" not in self.tried:
            return f"The smallest survey found {goal} has {_described(self.advised)}."
        cost = self.tried.loc[tuple(getattr(self.advised, name) for name in _SIZES), "cost"]
        return f"The cheapest survey found {goal} has {_described(self.advised)}. It costs {figure(cost)}."

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        count = self.replications.sizes["replication"]
        heading = f"Expected widths of the weights' intervals, from {count} made-up surveys of each size"
        return heading, pd.DataFrame(self), [self._headline()]


def _true_weights(weights: Dependence | Weights | Fit) -> Floats:
    dependence = as_dependence(weights.dependence if isinstance(weights, Fit) else weights)
    if dependence.is_crossed:
        raise InputError(
            "These weights are of crossed levels, and the planned survey has systems nested in buildings. Give three "
            "weights: all, system and component."
        )
    if dependence.weights.shape[1] != len(LEVELS):
        raise InputError("Give three weights (all, system and component).")
    return dependence.weights.mean(axis=0)


def planned_surveys(
    survey: Survey, buildings: Sequence[int], systems: Sequence[int] | None, units: Sequence[int] | None
) -> list[Survey]:
    """The survey at every combination of the sizes."""
    stated = (
        buildings,
        [survey.systems] if systems is None else systems,
        [survey.units] if units is None else units,
    )
    if not all(map(len, stated)):
        raise InputError("Give one number of buildings at least, and likewise of any systems and units.")
    combinations = dict.fromkeys(itertools.product(*stated))
    return [replace(survey, **dict(zip(_SIZES, map(int, sizes), strict=True))) for sizes in combinations]  # type: ignore[arg-type]


def _table(found: Mapping[Survey, Widths], width: float, costs: tuple[float, float] | None) -> pd.DataFrame:
    rows = []
    for survey, widths in found.items():
        row: dict[str, Any] = {name: getattr(survey, name) for name in _SIZES}
        row |= dict(zip(LEVELS, widths.means, strict=True))
        row |= {"error": widths.errors.max(), "enough": widths.bound <= width, "needed": np.nan}
        row["units in all"] = _units_in(survey)
        if costs is not None:
            building_cost, unit_cost = costs
            row["cost"] = building_cost * survey.buildings + unit_cost * _units_in(survey)
        rows.append(row)
    table = pd.DataFrame(rows)
    fewest = table["buildings"].where(table["enough"]).groupby([table["systems"], table["units"]]).transform("min")
    table["needed"] = fewest.astype(int) if fewest.notna().all() else fewest
    return table.set_index(_SIZES)


def _dataset(found: Mapping[Survey, Widths], attributes: dict[str, Any]) -> xr.Dataset:
    dims = "survey", "replication", "weight"
    variables = {
        "width": (dims, np.array([each.width for each in found.values()])),
        "bias": (dims, np.array([each.bias for each in found.values()])),
        "doubtful": (dims[:2], np.array([each.doubtful for each in found.values()])),
        "reason": (dims[:2], np.array([each.reason for each in found.values()], dtype=object)),
    }
    coords: dict[str, Any] = {name: ("survey", [getattr(survey, name) for survey in found]) for name in _SIZES}
    return xr.Dataset(variables, coords | {"weight": list(LEVELS)}, attributes)


def _warn_of_doubts(result: SurveyComparison, found: Mapping[Survey, Widths]) -> None:
    if result.advised is not None and found[result.advised].misleads:
        warn(
            "The advised survey gives narrow intervals that miss the assumed weights, so their width comes "
            "from the prior. Lower strength, or centre the prior on the weights that you expect.",
            "data",
        )
    doubtful = result.replications["doubtful"]
    if doubtful.any():
        warn(f"{int(doubtful.sum())} of {doubtful.size} fits had doubtful diagnostics, and were kept.", "not-converged")
    for reason, count in counted_reasons(result.replications["reason"].values).items():
        warn(f"{count} of {doubtful.size} fits failed, and are left out of the widths. {reason}", "sampling")
    if result.advised is None:
        warn(
            f"{result._headline()} The number needed lies beyond what was tried, or the plan cannot separate "
            "the weights. "
            "Raise most_buildings, inspect more systems or units, or accept a greater width.",
            "data",
        )


@typed
@keeps_notices
def survey_size(
    survey: Survey,
    buildings: Sequence[int],
    *,
    width: float = 0.2,
    weights: Dependence | Weights | Fit = "recommended",
    beta: float = 0.4,
    replications: int = 8,
    seed: int | None = None,
    runner: Runner | None = None,
    systems: Sequence[int] | None = None,
    units: Sequence[int] | None = None,
    most_buildings: int = 300,
    prior: Prior | Sequence[float] | str | None = None,
    strength: float | None = None,
    demand_beta: float = 0.0,
    demand_error: str = "row",
    building_cost: float | None = None,
    unit_cost: float | None = None,
) -> SurveyComparison:
    """The expected width of each weight's 90% interval for surveys of several sizes, and the cheapest that is enough.

    Surveys are made up and fitted at each size. For each number of systems and of units, further numbers of buildings
    are then simulated until one that is enough lies within 15% of one that is not.

    Args:
        survey: The plan of what is inspected in each building.
        buildings: The numbers of buildings to try first.
        width: The widest interval on a weight that is acceptable.
        weights: The assumed true weights: all, system and component. A fit gives the means of its own.
        beta: The assumed true dispersion.
        replications: The number of simulated surveys of each size. Each takes a fit of weights.
        seed: Repeats a run.
        runner: Where the work runs; by default in this process.
        systems: The numbers of systems in a building to try; by default the survey's own.
        units: The numbers of units on a floor to try, likewise.
        most_buildings: The search goes no further. With 0 there is no search.
        prior: The prior of the fits: the centre of the weights or "wide", as in `fit_weights`; or a Prior on the curve.
        strength: The concentration of a prior on the weights.
        demand_beta: The lognormal dispersion of the error in each recorded demand. The fits allow for it.
        demand_error: Who shares that error: one floor of a system ("row"), a "system", or a "building".
        building_cost: The cost of visiting a building.
        unit_cost: The cost of inspecting a unit.

    Returns:
        A row for each size that was asked for, with each weight's expected width and their Monte Carlo `error`.
            `enough` says whether all three are within `width`, with 95% confidence. `needed` is the fewest buildings
            that were enough in simulation, and NaN if none was. The attribute `advised` is the cheapest Survey that is
            enough or, with no costs, that with the fewest units.

    Examples:
        >>> import bayesfrag as bf
        >>> survey = bf.studies.Survey(buildings=3, systems=3, floors=1, units=5, counts=False)
        >>> found = bf.studies.survey_size(survey, [3], width=0.3, replications=3, seed=1)
        >>> found["enough"].to_dict(), found.advised.buildings > 20
        ({3: False}, True)
    """
    surveys = planned_surveys(survey, buildings, systems, units)
    width = float(positive(width, "width"))
    if width >= 1:
        warn(f"A weight lies between 0 and 1, so any survey meets a width of {width:g}. Give one such as 0.2.", "data")
    costs = None
    if building_cost is not None or unit_cost is not None:
        costs = (
            float(non_negative(building_cost or 0, "building_cost")),
            float(non_negative(unit_cost or 0, "unit_cost")),
        )
    if choice(demand_error, DEMAND_ERRORS, "demand_error") != "row" and not demand_beta:
        raise InputError("demand_error says who shares the error in the demand, and there is none. Give demand_beta.")
    demand_beta = float(non_negative(demand_beta, "demand_beta"))
    assumed = Assumed(_true_weights(weights), float(positive(beta, "beta")), prior, strength, demand_beta, demand_error)
    with held_notices():  # a prior that cannot be used is refused before any work
        assumed.design(replace(surveys[0], buildings=2), np.random.default_rng(0))
    count = whole(replications, "replications", least=2, most=MOST_REPLICATIONS)
    most = whole(most_buildings, "most_buildings", least=0)
    search = Search(assumed, width, most, count, resolve_seed(seed), runner or Runner())
    found = search.run(surveys)
    tried = _table(found, width, costs)
    asked = tried[: len(surveys)]
    result = SurveyComparison(asked.droplevel(_SIZES[1:]) if systems is None and units is None else asked)
    effort = tried["units in all" if costs is None else "cost"].to_numpy(float)
    best = int(np.where(tried["enough"], effort, np.inf).argmin())
    result.advised = list(found)[best] if tried["enough"].any() else None
    result.tried = tried.sort_index()
    result.replications = _dataset(found, {"seed": search.seed, "width": width})
    _warn_of_doubts(result, found)
    return result
