"""The kinds of value, and the sections, that both kinds of study file use."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

from bayesfrag.evidence.prior import Prior
from bayesfrag.limits import MOST_SIMULATED_UNITS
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


def at_most(most: int) -> AfterValidator:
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
Units = Annotated[Count, at_most(MOST_SIMULATED_UNITS)]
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


class StatedCurve(Section):
    """One stated curve."""

    median: Positive
    beta: Positive
    family: str = "lognormal"
    measure: str | None = None
    unit: str | None = None


class HazardFile(Section):
    """A hazard file, or one for each branch or fractile; and the site to take."""

    hazard: File | list[File]
    hazard_weights: list[float] | None = None
    hazard_fractiles: list[float] | None = None
    imt: str | None = None
    unit: str | None = None
    years: Positive | None = None
    site: str | None = None


class SurveyPlan(Section):
    """One Survey."""

    buildings: Count
    systems: Count = Survey.systems
    floors: Count = Survey.floors
    units: Count = Survey.units
    counts: bool = Survey.counts
    scatter: float = Survey.scatter
