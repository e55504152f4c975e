"""The result of assessing a system."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag import wording
from bayesfrag.capacity.tabulated import SystemFragility
from bayesfrag.display import Shown, axis_text, figure
from bayesfrag.keeping import Warned
from bayesfrag.systems.curves import intensity_at
from bayesfrag.validation import Floats, non_negative

HCLPF_PROBABILITY = 0.01
EXTREMES = {"independent": (0.0, 0.0, 1.0), "fully dependent": (1.0, 0.0, 0.0)}
_POINTS = (0.05, 0.5, 0.95)
_DRIVERS_SHOWN = 5


def _points(draws: Floats) -> Floats:
    """The 5%, 50% and 95% points over the first axis. Some draws may be infinite."""
    return np.quantile(draws, _POINTS, axis=0, method="linear" if np.isfinite(draws).all() else "nearest")


@dataclass(frozen=True, eq=False, repr=False)
class SystemAssessment(Warned, Shown):
    """What `systems.assess` gives.

    `fragility` is the system's curve with its draws, for `failure_rate`, the plots and the exports. `mean_curve` is
    their mean, and `extremes` has the mean curves under "independent" and "fully dependent" capacities. With a hazard,
    `rates` are draws of the annual rate, `rate` is their mean, and `extreme_rates` are the means of the extremes.
    """

    name: str
    fragility: SystemFragility
    mean_curve: SystemFragility
    extremes: Mapping[str, SystemFragility]
    intensities: Floats
    seed: int
    notes: tuple[str, ...] = ()
    shares: Mapping[str, float] = field(default_factory=dict)
    shares_of: str = ""
    rate: float | None = None
    rates: Floats | None = None
    extreme_rates: Mapping[str, float] = field(default_factory=dict)

    @property
    def hclpf(self) -> float:
        """The intensity at which the mean curve reaches 1%; 0 if it does with no shaking, and inf if it never does."""
        return float(intensity_at(self.mean_curve, HCLPF_PROBABILITY)[0])

    @property
    def drivers(self) -> pd.Series:
        """For each basic event, the share of the system's failures that would go if it could not occur."""
        return pd.Series(dict(self.shares), name=f"share of {self.shares_of}").rename_axis("event")

    def curve(self, intensities: ArrayLike | None = None) -> pd.DataFrame:
        """The probability of failure: its mean, its 5%, 50% and 95% points, and its mean under the two extremes.

        Args:
            intensities: In the curve's unit; by default those of `at`, or else some across the curve.
        """
        x = self.intensities if intensities is None else np.ravel(non_negative(intensities, "intensities"))
        columns = {"mean": self.mean_curve.exceedance(x)[0, :, 0]}
        columns |= dict(zip(("5%", "50%", "95%"), _points(self.fragility.exceedance(x)[..., 0]), strict=True))
        columns |= {name: curve.exceedance(x)[0, :, 0] for name, curve in self.extremes.items()}
        return pd.DataFrame(columns, pd.Index(x, name="intensity"))

    def summary(self) -> pd.DataFrame:
        """The HCLPF and the median capacity of the mean curve, and the mean rate, with their points and extremes."""
        rows = {}
        for label, probability in (("HCLPF", HCLPF_PROBABILITY), ("median", 0.5)):
            of_mean = intensity_at(self.mean_curve, probability)[0]
            of_extremes = [intensity_at(curve, probability)[0] for curve in self.extremes.values()]
            rows[label] = [of_mean, *_points(intensity_at(self.fragility, probability)), *of_extremes]
        if self.rates is not None:
            rows["annual rate"] = [self.rate, *_points(self.rates), *self.extreme_rates.values()]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "5%", "50%", "95%", *self.extremes])

    def _ends(self, row: pd.Series) -> tuple[float, float] | None:
        return (row["5%"], row["95%"]) if self.fragility.n_draws > 1 and np.isfinite(row["95%"]) else None

    def _headline(self) -> str:
        table = self.summary()
        unit = self.fragility.unit
        if self.hclpf == 0:
            sentences = ["The system fails with a probability of over 1% with no shaking, so it has no HCLPF capacity."]
        elif np.isinf(self.hclpf):
            sentences = ["The system's probability of failure stays below 1% at any intensity."]
        else:
            capacity = wording.with_interval(self.hclpf, self._ends(table.loc["HCLPF"]), unit)
            sentences = [f"The system's HCLPF capacity is {capacity}."]
        if self.rate is not None:
            independent, dependent = map(wording.frequency, self.extreme_rates.values())
            sentences.append(
                f"It fails {wording.frequency(self.rate, self._ends(table.loc['annual rate']))}. With independent "
                f"capacities that would be {independent}, and with fully dependent ones {dependent}."
            )
        return " ".join(sentences)

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        axis = axis_text(self.fragility.measure, self.fragility.unit)
        heading = f"The system {self.name!r}" + (f", with intensities in {axis}" if axis else "")
        leading = ", ".join(
            f"{name} {figure(100 * share, 2)}%" for name, share in self.drivers[:_DRIVERS_SHOWN].items()
        )
        drivers = f"The share of {self.shares_of} that would go if an event could not occur: {leading}."
        return heading, self.summary(), [drivers, *self.notes]
