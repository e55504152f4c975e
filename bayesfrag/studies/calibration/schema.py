"""What a study file for `bayesfrag calibrate` may hold."""

from typing import Annotated, Literal

from pydantic import Field

from bayesfrag.evidence.kinds import MOST_STATES
from bayesfrag.limits import (
    MOST_REPLICATIONS,
    MOST_SIMULATED_GROUPS,
)
from bayesfrag.studies.sections import (
    Count,
    File,
    HazardFile,
    Positive,
    Ranges,
    Section,
    StatedCurve,
    SurveyPlan,
    Units,
    at_most,
)

Replications = Annotated[Count, at_most(MOST_REPLICATIONS)]


class Test(Section):
    """One Experiment."""

    method: Literal["A", "B", "C", "intervals"]
    specimens: Units
    demands: list[Positive] = []
    unit: str | None = None


class CalibrationStudy(Section):
    """[calibration.NAME]: `tests` or a `survey`, and a `prior` or, for method U, a `curve`."""

    tests: list[Test] = []
    survey: SurveyPlan | None = None
    prior: Ranges | None = None
    curve: StatedCurve | None = None
    replications: Replications = 1000
    family: str = "lognormal"
    states: Annotated[Count, at_most(MOST_STATES)] = 1
    beta_per_state: bool = False
    groups: Annotated[Count, at_most(MOST_SIMULATED_GROUPS)] = 1
    engine: str = "auto"


class FitEstimator(Section):
    """A Bayesian fit as an estimator."""

    prior: Ranges | Literal["default", "wide"] | None = None
    family: str = "lognormal"


class EstimatorStudy(HazardFile):
    """[estimators.NAME]: `estimators` lists names, or gives each a name of its own."""

    hazard: File | list[File] | None = None  # type: ignore[assignment]
    estimators: list[str] | dict[str, str | FitEstimator] | None = None
    tests: list[Test]
    truth: StatedCurve
    sizes: list[Units] | None = None
    prior: Ranges | None = None
    family: str = "lognormal"
    replications: Replications = 500


class WidthStudy(Section):
    """[widths.NAME]: of the interval on the median or, with `rate`, on the failure rate."""

    tests: list[Test]
    prior: Ranges
    sizes: list[Units] | None = None
    rate: HazardFile | None = None
    replications: Replications = 200


class SurveyStudy(Section):
    """[surveys.NAME]"""

    survey: SurveyPlan
    sizes: list[Units] | None = None
    width: Positive = 0.2
    weights: str | list[float] = "recommended"
    beta: Positive = 0.4
    replications: Replications = 8
    systems: list[Units] | None = None
    units: list[Units] | None = None
    most_buildings: Annotated[int, Field(ge=0)] = 300
    prior: Ranges | list[float] | Literal["default", "wide"] | None = None
    strength: Positive | None = None
    demand_beta: float = 0.0
    demand_error: Literal["row", "system", "building"] = "row"
    building_cost: float | None = None
    unit_cost: float | None = None


class Trials(Section):
    """A study file for `bayesfrag calibrate`."""

    seed: int | None = None
    calibration: dict[str, CalibrationStudy] = {}
    estimators: dict[str, EstimatorStudy] = {}
    widths: dict[str, WidthStudy] = {}
    surveys: dict[str, SurveyStudy] = {}
