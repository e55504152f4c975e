"""Fit a damage survey from its files, and carry the result to other buildings and points."""

from inspect import signature
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.evidence.prior import Prior
from bayesfrag.evidence.sites import DamageSurvey, Shaking
from bayesfrag.formats.survey.reading import read_further, read_survey
from bayesfrag.formats.tables.reading import Source
from bayesfrag.inference.engines.nuts import Sampling
from bayesfrag.inference.models.field.fitting import fit_layout
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.models.field.prediction import DamageForecast, forecast
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.inference.models.field.spreading import KnownField
from bayesfrag.inference.result import keeping_notices
from bayesfrag.limits import MOST_DRAWS
from bayesfrag.validation import choice, resolve_seed, whole

SCENARIO_DRAWS = 1000


@keeping_notices
def fit_survey(
    survey: DamageSurvey | Source,
    *,
    prior: Prior | str | None = None,
    cell: float | None = None,
    engine: str = "auto",
    draws: int = 2000,
    seed: int | None = None,
    target_accept: float = 0.9,
    **reading: Any,
) -> SurveyFit:
    """Each class's lognormal curves and the field of shaking, learned together.

    P(state >= k) = Phi((ln median + field - ln theta_k) / beta).

    Args:
        survey: The result of `read_survey`, or a file or a DataFrame.
        prior: A Prior or "wide". It holds for each class.
        cell: Buildings within a cell about so many km across share a value of the field: by default range / 30, or
            finer in a small survey; 0 gives each point its own.
        engine: "laplace", "nuts", or "auto", which hands a small survey over to NUTS when in doubt.
        draws: The number of draws.
        seed: Repeats a run.
        target_accept: The acceptance rate that NUTS aims at.
        **reading: For a file or a DataFrame, the keywords of `read_survey`.

    Returns:
        Joint draws of the curves, in the unit of the survey's intensities, and of the shaking.

    Examples:
        >>> import bayesfrag as bf
        >>> street = {"x": range(40), "y": [0] * 40, "pga [g]": [0.1, 0.2, 0.4, 0.8] * 10, "state": [0, 0, 1, 1] * 10}
        >>> fit = bf.fit_survey(street, tau=0.1, phi=0.1, range=10, draws=500, seed=1)
        >>> round(float(fit.fragility.median.mean()), 1)
        0.3
    """
    sampling = Sampling(draws, target_accept=target_accept)
    seed = resolve_seed(seed)
    if not isinstance(survey, DamageSurvey):
        for keyword in reading:
            choice(keyword, list(signature(read_survey).parameters)[1:], "The keyword")
        if "range" not in reading:
            raise InputError("A table needs range=, tau= and phi=, which state the field. See read_survey.")
        survey = read_survey(survey, **reading)
    elif reading:
        raise InputError(f"{', '.join(reading)}: this survey is read already. Give such keywords to read_survey.")
    return fit_layout(FieldLayout.from_arguments(survey, prior, cell), engine, sampling, seed)


def predict_damage(
    fit: SurveyFit, buildings: Source = None, *, area: str | None = None, seed: int | None = None
) -> DamageForecast:
    """The damage of buildings not inspected: each one's chances, and draws of the totals by the column `area`.

    Args:
        fit: The result of `fit_survey`.
        buildings: A table with the survey's columns, less the state. By default they are the survey's own rows with a
            blank state.
        area: The column by which the totals are grouped.
        seed: Repeats a run.

    Returns:
        The forecast, whose `summary()` gives the totals as numbers of buildings.

    Examples:
        >>> import bayesfrag as bf
        >>> street = {"x": range(40), "y": [0] * 40, "pga [g]": [0.1, 0.2, 0.4, 0.8] * 10, "state": [0, 0, 1, 1] * 10}
        >>> fit = bf.fit_survey(street, tau=0.1, phi=0.1, range=10, draws=500, seed=1)
        >>> ahead = bf.predict_damage(fit, {"x": [7], "y": [1], "pga [g]": [1.0], "count": [20]}, seed=1)
        >>> float(ahead.summary()["50%"].iloc[0])
        20.0
    """
    if not isinstance(fit, SurveyFit):
        raise InputError(f"This takes the result of fit_survey, not a {type(fit).__name__}.")
    survey = fit.survey
    if buildings is not None:
        new = read_further(buildings, survey.shaking, survey, to_predict=True)
        return forecast(fit, new, area, resolve_seed(seed))
    if survey.is_inspected.all():
        raise InputError(
            f"Every building of {survey.buildings.source} has a damage state. Give the buildings to predict: as rows "
            "with a blank state, or as a table of their own (--predict)."
        )
    return forecast(fit, survey.select(~survey.is_inspected), area, resolve_seed(seed))


def field_at(
    field: SurveyFit | Shaking, points: Source, draws: int | None, rng: np.random.Generator, *, bare: bool = False
) -> tuple[DamageSurvey, np.ndarray]:
    """The points as read, and draws of ln(intensity / median) there, as an array (draw, point)."""
    if isinstance(field, SurveyFit):
        if draws is not None:
            raise InputError("A fit has a field for each draw of its curves. Leave draws= out.")
        read = read_further(points, field.survey.shaking, field.survey, bare=bare)
        return read, field._field.residuals(read.buildings, rng)
    if not isinstance(field, Shaking):
        raise InputError(f"A field comes from fit_survey or from read_shaking, and is no {type(field).__name__}.")
    read = read_further(points, field, None, bare=bare)
    size = whole(SCENARIO_DRAWS if draws is None else draws, "draws", most=MOST_DRAWS)
    return read, KnownField.of_scenario(field, read.buildings, size, rng).residuals(read.buildings, rng)


def ground_motions(
    field: SurveyFit | Shaking, points: Source, *, draws: int | None = None, seed: int | None = None
) -> xr.Dataset:
    """Joint draws of the shaking at any `points`: a survey's posterior, or a scenario from `read_shaking`.

    Draw i of a posterior belongs with draw i of its curves.

    Args:
        field: The result of `fit_survey` or of `read_shaking`.
        points: A table of positions, and perhaps of the model's median at each.
        draws: For a scenario, the number of draws; 1,000 by default.
        seed: Repeats a run.

    Returns:
        By draw and point, the `residual` ln(intensity / median) and, where the points have medians, the `intensity` in
            their unit.

    Examples:
        >>> import bayesfrag as bf
        >>> station = {"x": [0], "y": [0], "pga [g]": [0.2], "recorded": [0.3]}
        >>> scenario = bf.read_shaking(tau=0.35, phi=0.6, range=12, stations=station)
        >>> at = bf.ground_motions(scenario, {"x": [0, 5], "y": [0, 0], "pga [g]": [0.2, 0.1]}, seed=1)
        >>> round(float(at["intensity"][:, 0].mean()), 3)
        0.3
    """
    seed = resolve_seed(seed)
    read, residual = field_at(field, points, draws, np.random.default_rng(seed), bare=True)
    sites = read.buildings
    dims = ("draw", "point")
    coords = {axis: ("point", values) for axis, values in zip(sites.axes, sites.position.T, strict=True)}
    found = xr.Dataset({"residual": (dims, residual)}, coords, {"seed": seed})
    if np.isnan(sites.median).all():
        return found
    axis = {name: value for name, value in {"measure": sites.measure, "unit": sites.unit}.items() if value}
    return found.assign(intensity=(dims, sites.median * np.exp(residual), axis))
