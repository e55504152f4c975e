"""The results of a study, as the objects that its stages made."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.result import Damage
from bayesfrag.display import Shown
from bayesfrag.inference.models.field.prediction import DamageForecast
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.result import Fit
from bayesfrag.notices import Notice, align_notices
from bayesfrag.risk.consequences.loss import Losses
from bayesfrag.risk.consequences.tags import Safety
from bayesfrag.risk.rates.annual import AnnualRate
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.studies.assessment.decisions import Decisions
from bayesfrag.studies.libraries import LibraryUpdate
from bayesfrag.systems.result import SystemAssessment


@dataclass(frozen=True, eq=False)
class Stripe:
    """The simulation at one intensity, and what followed from it."""

    damage: Damage
    losses: Losses | None = None
    tags: xr.DataArray | None = None
    recovery: xr.Dataset | None = None
    safety: Mapping[str, Safety] | None = None

    def summary(self) -> dict[str, float]:
        """The figures that decisions turn on."""
        row = {"damaged blocks": float(self.damage.damaged_blocks().mean())}
        if self.losses:
            cost = self.losses.cost.values
            row |= {"mean loss": cost.mean(), "median loss": np.median(cost), "90% loss": np.quantile(cost, 0.9)}
            row |= {"replaced": float(self.losses.replaced.mean())} if self.losses.may_be_replaced else {}
        if self.tags is not None:
            row["red tag"] = float(self.tags.mean())
        if self.recovery is not None:
            row |= {
                f"no {name} at 30 days": float((self.recovery[name] > 30).mean())
                for name in ("reoccupancy", "function")
            }
        return row


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyResults:
    """`stripes` are by rising intensity, and `schemes` repeats the middle one under other dependence.

    `files` gives each input's SHA-256, and `recipe` the study file or the command that repeats the run.
    """

    title: str
    description: str = ""
    seed: int | None = None
    fits: Mapping[str, Fit] = field(default_factory=dict)
    weights: WeightsFit | None = None
    stripes: tuple[Stripe, ...] = ()
    schemes: Mapping[str, Stripe] = field(default_factory=dict)
    intensity_label: str = "Intensity"
    hazard: Hazard | None = None
    rates: Mapping[str, xr.DataArray] = field(default_factory=dict)
    annual: Mapping[str, AnnualRate] = field(default_factory=dict)
    loss_curve: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    recipe: str = ""
    intensities: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # rankings of measures, by fit
    decisions: Decisions = field(default_factory=Decisions)
    exposure: float | None = None  # in years
    target: float | None = None  # a rate or, with `exposure`, a probability
    surveys: Mapping[str, SurveyFit] = field(default_factory=dict)
    predicted: Mapping[str, DamageForecast] = field(default_factory=dict)  # by survey
    curves: Mapping[str, Fragility] = field(default_factory=dict)  # those that come with no fit
    others: Mapping[str, Shown | pd.DataFrame] = field(default_factory=dict)  # results with no place of their own
    has_all_warnings: bool = True
    notices: tuple[Notice, ...] = ()  # `warnings` has their text
    libraries: Mapping[str, LibraryUpdate] = field(default_factory=dict)

    def __post_init__(self) -> None:
        align_notices(self)

    @property
    def every_fit(self) -> dict[str, Fit]:
        """The fits, the surveys and the weights, by name."""
        return {**self.fits, **self.surveys, **({"weights": self.weights} if self.weights else {})}

    @property
    def loss_unit(self) -> str:
        """The unit of the losses, if they state one."""
        return str(self.middle.losses.cost.attrs["units"] or "") if self.stripes and self.middle.losses else ""

    @property
    def middle(self) -> Stripe:
        """The stripe at the middle intensity."""
        return self.stripes[len(self.stripes) // 2]

    @property
    def systems(self) -> dict[str, SystemAssessment]:
        """The systems among the other results."""
        return {name: result for name, result in self.others.items() if isinstance(result, SystemAssessment)}
