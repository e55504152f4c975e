"""What a study file for `bayesfrag run` may hold."""

from typing import Annotated, Literal

from pydantic import Field

from bayesfrag.damage.result import MOST_REALIZATIONS
from bayesfrag.limits import (
    MOST_DIAGRAM_NODES,
    MOST_DRAWS,
    MOST_SYSTEM_DRAWS,
    USUAL_DIAGRAM_NODES,
)
from bayesfrag.studies.assessment.downtime import BuildingUse
from bayesfrag.studies.sections import (
    Cell,
    Count,
    File,
    HazardFile,
    Names,
    Positive,
    Ranges,
    Section,
    StatedCurve,
    SurveyPlan,
    Units,
    at_most,
)

_Share = Annotated[float, Field(gt=0, lt=1)]
_Draws = Annotated[Count, at_most(MOST_DRAWS)]


class ColumnKeys(Section):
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


class FitSection(ColumnKeys):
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


class Update(ColumnKeys):
    """[updates.NAME]: `start` names a fit, or states a curve. Otherwise a `library` is updated."""

    file: File
    start: str | StatedCurve | None = None
    specimens: Positive | None = None
    target_accept: _Share = 0.9
    library: File | None = None
    id: str | None = None
    by: str | None = None
    map: File | dict[str, str] | None = None


class WeightsSection(ColumnKeys):
    """[weights]"""

    file: File
    levels: list[str]
    type: str | None = None
    prior: list[float] | Literal["default", "wide"] | None = None
    strength: Annotated[float, Field(gt=0)] | None = None  # inf holds the weights at `prior`
    curves: str | StatedCurve | dict[str, str | StatedCurve] | None = None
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
    fitted: dict[str, str | StatedCurve] = {}
    worth: Positive | dict[str, Positive] | None = None
    beta_is_total: bool = True
    dependence: str | list[float] | dict[str, float] = "recommended"
    compare: list[str] = []
    tied: list[str] = []
    storeys: Count | None = None
    realizations: Annotated[Count, at_most(MOST_REALIZATIONS)] = 10_000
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
    collapse: str | StatedCurve | None = None
    irreparable: StatedCurve | None = None
    irreparable_by: Literal["building", "storey"] = "building"
    yield_drift: Positive | None = None
    recovery: Use | None = None


class Rates(HazardFile):
    """[rates]: `fits` are those to find the failure rates of; by default all, unless there is a simulation."""

    fits: list[str] | None = None
    extrapolate: bool = False
    exposure: Positive | None = None
    target: Positive | None = None


class DecisionsSection(Section):
    """[decisions]: `result` is the one whose variance, tests and designs are judged."""

    result: Literal["loss", "red tags", "replacements"] | None = None
    tail: Positive | None = None
    return_period: Positive | None = None
    years: Positive = 50.0
    discount: float = 0.03


class Candidate(Section):
    """[tests.NAME]: `specimens` or a `survey`."""

    of: str
    specimens: Units | None = None
    method: Literal["A", "B", "intervals"] | None = None
    demands: list[Positive] = []
    unit: str | None = None
    survey: SurveyPlan | None = None
    cost: Positive | None = None


class DesignSection(Section):
    """[designs.NAME]: what differs from [simulation] and [consequences], and what that change costs."""

    components: File | None = None
    demands: File | list[File] | None = None
    fragility: list[File] = []
    fitted: dict[str, str | StatedCurve] = {}
    repairs: list[File] = []
    collapse: str | StatedCurve | None = None
    cost: Positive | None = None


class System(Section):
    """[systems.NAME]: `fitted` gives some basic events a fit of the study, or a stated curve."""

    tree: File
    top: str | None = None
    fragility: File | None = None
    fitted: dict[str, str | StatedCurve] = {}
    states: dict[str, Count] = {}
    dependence: str | list[float] = "recommended"
    onto: dict[str, str] = {}
    at: list[Positive] = []
    draws: Annotated[Count, at_most(MOST_SYSTEM_DRAWS)] | None = None
    max_nodes: Annotated[Count, at_most(MOST_DIAGRAM_NODES)] = USUAL_DIAGRAM_NODES


class Study(Section):
    """A study file for `bayesfrag run`."""

    title: str = "Fragility study"
    description: str = ""
    seed: int | None = None
    fits: dict[str, FitSection] = {}
    updates: dict[str, Update] = {}
    surveys: dict[str, FieldSurvey] = {}
    weights: WeightsSection | None = None
    systems: dict[str, System] = {}
    simulation: Simulation | None = None
    consequences: Consequences | None = None
    rates: Rates | None = None
    decisions: DecisionsSection | None = None
    tests: dict[str, Candidate] = {}
    designs: dict[str, DesignSection] = {}
