"""What study files may hold, and how one is read and checked."""

import difflib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo

from bayesfrag.damage.result import MOST_REALIZATIONS
from bayesfrag.errors import InputError
from bayesfrag.evidence.kinds import MOST_STATES
from bayesfrag.evidence.prior import Prior
from bayesfrag.formats.tables.files import FilePath
from bayesfrag.formats.toml import read_toml
from bayesfrag.limits import (
    MOST_DIAGRAM_NODES,
    MOST_DRAWS,
    MOST_REPLICATIONS,
    MOST_SIMULATED_GROUPS,
    MOST_SIMULATED_UNITS,
    MOST_SYSTEM_DRAWS,
    USUAL_DIAGRAM_NODES,
)
from bayesfrag.studies.assessment.downtime import BuildingUse
from bayesfrag.studies.calibration.experiments import Survey

_LIBRARIES = ("p58", "atc138")


def _beside_study(text: str, info: ValidationInfo) -> str:
    """A path relative to the study file, which must exist before any long work starts."""
    if text in _LIBRARIES or info.context is None:
        return text
    path = info.context["folder"] / text
    if not path.is_file():
        raise ValueError(f"there is no file {path} (paths are relative to the study file)")
    info.context["files"].append(path)
    return str(path)


def _at_most(most: int) -> AfterValidator:
    """A limit, checked as the file is read: the part of the study that would pass it may come hours in."""

    def check(count: int) -> int:
        if count > most:
            raise ValueError(f"that is over the limit of {most:,}")
        return count

    return AfterValidator(check)


File = Annotated[str, AfterValidator(_beside_study)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Names = str | list[str] | None
Cell = str | int | float
Count = Annotated[int, Field(ge=1)]
_Share = Annotated[float, Field(gt=0, lt=1)]
_Draws = Annotated[Count, _at_most(MOST_DRAWS)]
_Replications = Annotated[Count, _at_most(MOST_REPLICATIONS)]
_Units = Annotated[Count, _at_most(MOST_SIMULATED_UNITS)]
Pair = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class Section(BaseModel):
    """A table of a study file. A key that it does not know is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    def picked(self, kind: type["Section"]) -> dict[str, Any]:
        """The values of those keys that a parent section defines."""
        return {name: getattr(self, name) for name in kind.model_fields}


class Ranges(Section):
    """A prior, as 90% ranges."""

    median: Pair
    beta: Pair | None = None

    def prior(self) -> Prior:
        """The Prior."""
        return Prior.from_ranges(median=tuple(self.median), beta=self.beta and tuple(self.beta))  # type: ignore[arg-type]


class Curve(Section):
    """One stated curve."""

    median: Positive
    beta: Positive
    family: str = "lognormal"
    measure: str | None = None
    unit: str | None = None


class Columns(Section):
    """The keywords of `read_observations`."""

    capacity: Names = None
    censored: Names = None
    failed_before: Names = None
    demand: str | None = None
    failed: Names = None
    total: str | int | None = None
    lower: str | None = None
    upper: str | None = None
    state: str | None = None
    states: Names = None
    count: Names = None
    specimen: str | None = None
    demand_beta: str | None = None
    weight: str | None = None
    entry: str | None = None
    unit: str | None = None
    measure: str | None = None
    n_states: Count | None = None
    where: dict[str, Cell | list[Cell]] | list[str] | str = {}
    missing: Cell | list[Cell] | None = None
    empty: str | None = None
    labels: list[str] = []
    sheet: str | None = None
    skip_rows: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    response: str | None = None
    threshold: Cell | list[Cell] | None = None
    record: str | None = None
    collapsed: str | None = None
    response_limit: Cell | None = None
    analysis: str | None = None


class Fit(Columns):
    """[fits.NAME]"""

    file: File
    by: str | None = None
    pool: str | None = None
    shared: Names = None
    onto: dict[str, str] = {}
    family: str = "lognormal"
    engine: str = "auto"
    beta_per_state: bool = False
    prior: Ranges | Literal["default", "wide"] | None = None
    covariates: list[str] = []
    at: dict[str, Cell] = {}
    designs: dict[str, dict[str, Cell]] = {}
    threshold_beta: float | list[float] | None = None
    modelling_beta: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    compare: list[str] = []
    draws: _Draws = 4000
    target_accept: _Share = 0.9


class Update(Columns):
    """[updates.NAME]: `start` names a fit, or states a curve. Otherwise a `library` is updated."""

    file: File
    start: str | Curve | None = None
    specimens: Positive | None = None
    target_accept: _Share = 0.9
    library: File | None = None
    id: str | None = None
    by: str | None = None
    map: File | dict[str, str] | None = None


class Weights(Columns):
    """[weights]"""

    file: File
    levels: list[str]
    type: str | None = None
    prior: list[float] | Literal["default", "wide"] | None = None
    strength: Annotated[float, Field(gt=0)] | None = None  # inf holds the weights at `prior`
    curves: str | Curve | dict[str, str | Curve] | None = None
    beta_per_state: bool = False
    demand_error: str = "row"
    covariates: list[str] = []
    onto: dict[str, str] = {}
    draws: _Draws = 4000
    target_accept: _Share = 0.9


class FieldSurvey(Section):
    """[surveys.NAME] of an assessment: the keywords of `read_survey` and `fit_survey`, and what to predict."""

    file: File
    range: Positive
    tau: float | str | None = None
    phi: float | str | None = None
    demand: str | None = None
    state: str | None = None
    states: Names = None
    by: str | None = None
    level: str | None = None
    count: str | None = None
    stations: File | None = None
    shakemap: File | None = None
    uncertainty: File | None = None
    measure: str | None = None
    unit: str | None = None
    n_states: Count | None = None
    where: dict[str, Cell | list[Cell]] | list[str] | str = {}
    missing: Cell | list[Cell] = []
    sheet: str | None = None
    skip_rows: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    prior: Ranges | None = None
    cell: float | None = None
    engine: str = "auto"
    draws: _Draws = 2000
    predict: File | None = None
    area: str | None = None


class Simulation(Section):
    """[simulation]"""

    components: File
    demands: File | list[File]
    intensities: list[Positive] = []
    demands_at: Positive | None = None
    measure: str | None = None
    unit: str | None = None
    correlation: float | File | None = None
    fit_demands: bool = False
    units: dict[str, str] = {}
    damage_process: File | None = None
    stratified: bool = True
    nondirectional: Positive | None = None
    fragility: list[File] = []
    updates: list[str] = []  # of libraries, whose rows then take the place of those of the same IDs
    fitted: dict[str, str | Curve] = {}
    worth: Positive | dict[str, Positive] | None = None
    beta_is_total: bool = True
    dependence: str | list[float] | dict[str, float] = "recommended"
    compare: list[str] = []
    tied: list[str] = []
    storeys: Count | None = None
    realizations: Annotated[Count, _at_most(MOST_REALIZATIONS)] = 10_000
    repeats: Count = 1
    inspected: File | None = None
    then: File | None = None


class Use(Section):
    """[consequences.recovery]: the fields of BuildingUse."""

    length_ft: Positive
    width_ft: Positive
    storey_height_ft: Positive
    occupants_per_storey: Positive
    elevators: int
    replacement_days: Positive
    stairs: int = BuildingUse.stairs
    entry_doors: int = BuildingUse.entry_doors
    bay_area_sf: Positive = BuildingUse.bay_area_sf
    occupancy: int = BuildingUse.occupancy


class Consequences(Section):
    """[consequences]"""

    repairs: list[File] = []
    safety: list[File] = []
    loss_map: File | None = None
    fill: bool = True
    variables: list[str] = ["cost", "time"]
    economies: bool | str = True
    replacement_cost: Positive | None = None
    replacement_time: Positive | None = None
    replacement_carbon: Positive | None = None
    replacement_energy: Positive | None = None
    collapse: str | Curve | None = None
    irreparable: Curve | None = None
    irreparable_by: Literal["building", "storey"] = "building"
    yield_drift: Positive | None = None
    recovery: Use | None = None


class HazardFile(Section):
    """A hazard file, or one for each branch or fractile; and the site to take."""

    hazard: File | list[File]
    hazard_weights: list[float] | None = None
    hazard_fractiles: list[float] | None = None
    imt: str | None = None
    unit: str | None = None
    years: Positive | None = None
    site: str | None = None


class Rates(HazardFile):
    """[rates]: `fits` are those to find the failure rates of; by default all, unless there is a simulation."""

    fits: list[str] | None = None
    extrapolate: bool = False
    exposure: Positive | None = None
    target: Positive | None = None


class SurveyPlan(Section):
    """One Survey."""

    buildings: Count
    systems: Count = Survey.systems
    floors: Count = Survey.floors
    units: Count = Survey.units
    counts: bool = Survey.counts
    scatter: float = Survey.scatter


class Decisions(Section):
    """[decisions]: `result` is the one whose variance, tests and designs are judged."""

    result: Literal["loss", "red tags", "replacements"] | None = None
    tail: Positive | None = None
    return_period: Positive | None = None
    years: Positive = 50.0
    discount: float = 0.03


class Candidate(Section):
    """[tests.NAME]: `specimens` or a `survey`."""

    of: str
    specimens: _Units | None = None
    method: Literal["A", "B", "intervals"] | None = None
    demands: list[Positive] = []
    unit: str | None = None
    survey: SurveyPlan | None = None
    cost: Positive | None = None


class Design(Section):
    """[designs.NAME]: what differs from [simulation] and [consequences], and what that change costs."""

    components: File | None = None
    demands: File | list[File] | None = None
    fragility: list[File] = []
    fitted: dict[str, str | Curve] = {}
    repairs: list[File] = []
    collapse: str | Curve | None = None
    cost: Positive | None = None


class System(Section):
    """[systems.NAME]: `fitted` gives some basic events a fit of the study, or a stated curve."""

    tree: File
    top: str | None = None
    fragility: File | None = None
    fitted: dict[str, str | Curve] = {}
    states: dict[str, Count] = {}
    dependence: str | list[float] = "recommended"
    onto: dict[str, str] = {}
    at: list[Positive] = []
    draws: Annotated[Count, _at_most(MOST_SYSTEM_DRAWS)] | None = None
    max_nodes: Annotated[Count, _at_most(MOST_DIAGRAM_NODES)] = USUAL_DIAGRAM_NODES


class Study(Section):
    """A study file for `bayesfrag run`."""

    title: str = "Fragility study"
    description: str = ""
    seed: int | None = None
    fits: dict[str, Fit] = {}
    updates: dict[str, Update] = {}
    surveys: dict[str, FieldSurvey] = {}
    weights: Weights | None = None
    systems: dict[str, System] = {}
    simulation: Simulation | None = None
    consequences: Consequences | None = None
    rates: Rates | None = None
    decisions: Decisions | None = None
    tests: dict[str, Candidate] = {}
    designs: dict[str, Design] = {}


class Test(Section):
    """One Experiment."""

    method: Literal["A", "B", "C", "intervals"]
    specimens: _Units
    demands: list[Positive] = []
    unit: str | None = None


class CalibrationStudy(Section):
    """[calibration.NAME]: `tests` or a `survey`, and a `prior` or, for method U, a `curve`."""

    tests: list[Test] = []
    survey: SurveyPlan | None = None
    prior: Ranges | None = None
    curve: Curve | None = None
    replications: _Replications = 1000
    family: str = "lognormal"
    states: Annotated[Count, _at_most(MOST_STATES)] = 1
    beta_per_state: bool = False
    groups: Annotated[Count, _at_most(MOST_SIMULATED_GROUPS)] = 1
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
    truth: Curve
    sizes: list[_Units] | None = None
    prior: Ranges | None = None
    family: str = "lognormal"
    replications: _Replications = 500


class WidthStudy(Section):
    """[widths.NAME]: of the interval on the median or, with `rate`, on the failure rate."""

    tests: list[Test]
    prior: Ranges
    sizes: list[_Units] | None = None
    rate: HazardFile | None = None
    replications: _Replications = 200


class SurveyStudy(Section):
    """[surveys.NAME]"""

    survey: SurveyPlan
    sizes: list[_Units] | None = None
    width: Positive = 0.2
    weights: str | list[float] = "recommended"
    beta: Positive = 0.4
    replications: _Replications = 8
    systems: list[_Units] | None = None
    units: list[_Units] | None = None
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


_Kind = TypeVar("_Kind", bound=Section)


def _keys(section: type[Section]) -> set[str]:
    return set(section.model_fields).union(*map(_keys, section.__subclasses__()))


def _explain(error: Any, content: dict[str, Any]) -> str:
    steps, value = [], content
    for step in error["loc"]:  # pydantic also lists the members of a union, which are no keys of the file
        if (isinstance(value, dict) and step in value) or (isinstance(value, list) and isinstance(step, int)):
            steps.append(str(step))
            value = value[step]
    if error["type"] == "missing":
        return f"the key {'.'.join([*steps, str(error['loc'][-1])])!r} is missing. Add it."
    if error["type"] != "extra_forbidden":
        return f"{'.'.join(steps)!r} is {error['input']!r}: {error['msg'].removeprefix('Value error, ')}. Correct it."
    near = difflib.get_close_matches(steps[-1], _keys(Section) - {steps[-1]}, n=1)
    return f"the key {'.'.join(steps)!r} is unknown. " + (f"Did you mean {near[0]!r}?" if near else "Remove it.")


def read_study(path: FilePath, kind: type[_Kind]) -> tuple[_Kind, str, list[Path]]:
    """A checked study, its text, and the files that it names."""
    content, text = read_toml(path)
    files: list[Path] = []
    try:
        study = kind.model_validate(content, context={"folder": Path(path).parent, "files": files})
    except ValidationError as error:
        order = {"extra_forbidden": 0, "value_error": 1}
        worst = min(error.errors(), key=lambda e: (order.get(e["type"], 2), -len(e["loc"])))
        raise InputError(f"{path}: {_explain(worst, content)}") from None
    return study, text, list(dict.fromkeys(files))
