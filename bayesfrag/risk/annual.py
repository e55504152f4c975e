"""From simulations at several intensities to annual rates and expected annual loss."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag.capacity.units import reconcile
from bayesfrag.damage.result import Damage
from bayesfrag.display import Shown
from bayesfrag.errors import HazardWarning, InputError, warn
from bayesfrag.risk.hazard import Hazard, probability_in
from bayesfrag.risk.integration import bundles
from bayesfrag.risk.rates import END_SHARE
from bayesfrag.validation import Floats, non_negative

Values = Callable[[Damage], ArrayLike] | Mapping[float, ArrayLike]
_COARSE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class AnnualRate(Shown):
    """The annual rate of an event, or the expected annual sum of a loss, with its Monte Carlo `error`.

    `contributions` shows which intensities make it up. With `repeats` in the simulation, `interval` is the 5% to
    95% range due to uncertain fragilities and weights: that of the runs, shrunk by the share that is chance.
    """

    mean: float
    error: float
    interval: tuple[float, float] | None
    contributions: pd.DataFrame

    def probability(self, years: float) -> float:
        """For an event, the probability of one or more in so many years, at the mean rate."""
        return float(probability_in(self.mean, years))

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        span = ["Uncertain parameters: {:.3g} to {:.3g} (5% to 95%)".format(*self.interval)] if self.interval else []
        return (f"Per year: {self.mean:.4g}, with a Monte Carlo error of {self.error:.2g}", self.contributions, span)


@dataclass(frozen=True, eq=False, init=False)
class AnnualRisk:
    """Simulations from `simulate_intensities`, joined to one site's hazard.

    A result is taken as linear in log intensity between the simulations, 0 below the first and constant beyond
    the last. `measure` and `unit` are those of the intensities. In the methods, `values` is one value per
    realization: a function of a Damage, or a mapping from intensity to array.
    """

    damage: Mapping[float, Damage]
    hazard: Hazard
    log_intensity: Floats  # in the hazard's unit

    def __init__(
        self, damage: Mapping[float, Damage], hazard: Hazard, *, measure: str | None = None, unit: str | None = None
    ) -> None:
        if len(damage) < 2 or len({(d.realizations, d.settings.repeats) for d in damage.values()}) > 1:
            raise InputError("Annual results need two intensities or more, simulated alike. Use simulate_intensities.")
        factor = reconcile(
            (measure, unit), (hazard.measure, hazard.unit), what="The intensity", other="the hazard curve"
        )
        hazard.one_site()
        if any(curve.saturated for curve in hazard.curves):
            raise InputError("The hazard table is saturated, and gives no rates. Compute it for a shorter time.")
        vars(self).update(
            damage=dict(sorted(damage.items())), hazard=hazard, log_intensity=np.log(np.array(sorted(damage)) * factor)
        )

    def _weights(self, x: Floats) -> tuple[Floats, float]:
        """The rate that each intensity stands for, and the rate beyond the last one that is resolved."""
        total, beyond, shares = np.zeros(len(x)), 0.0, self.hazard.one_site()
        for bundle in bundles(self.hazard, extrapolate=False):
            low, high = x[[0, -1]] if self.hazard.endless else np.clip(x[[0, -1]], *bundle.log_levels[[0, -1]])
            nodes, weights = bundle.rule(low, high, x)
            hats = np.array([np.interp(nodes, x, row, left=0.0) for row in np.eye(len(x))])
            mixed = shares[bundle.sites] @ weights
            total, beyond = total + hats @ mixed, beyond + float(mixed[-1])
        return total, beyond

    def _runs(self, values: Values) -> Floats:
        """As an array (intensity, run, repeat)."""
        if isinstance(values, Mapping) and set(values) != set(self.damage):
            raise InputError(f"Give values for each of the intensities {list(self.damage)}, and no others.")
        return np.array(
            [d.runs(values[x] if isinstance(values, Mapping) else values(d)) for x, d in self.damage.items()]
        )

    def rate(self, values: Values) -> AnnualRate:
        """The annual rate of an event (yes or no per realization), or the expected annual loss of a loss."""
        runs, (weights, beyond) = self._runs(values), self._weights(self.log_intensity)
        means, annual = runs.mean(axis=(1, 2)), np.tensordot(weights, runs, axes=1)
        by_run, total = annual.mean(axis=1), float(weights @ means)
        self._warn(means, total, weights, beyond)
        variance, interval = by_run.var(ddof=1) if len(by_run) > 1 else np.nan, None
        if min(annual.shape) > 1:
            kept = max(1 - annual.var(axis=1, ddof=1).mean() / annual.shape[1] / variance, 0) if variance else 0.0
            low, high = total + np.sqrt(kept) * (np.quantile(by_run, [0.05, 0.95]) - total)
            interval = float(low), float(high)
        table = {"mean given intensity": means, "annual rate": weights, "share": weights * means / (total or np.nan)}
        contributions = pd.DataFrame(table, pd.Index(list(self.damage), name="intensity"))
        return AnnualRate(total, float(np.sqrt(variance / len(by_run))), interval, contributions)

    def exceedance(self, values: Values, *, levels: ArrayLike | None = None) -> pd.DataFrame:
        """The loss exceedance curve: the annual `rate` of a loss above each level, with its Monte Carlo `error`."""
        runs, weights = self._runs(values), self._weights(self.log_intensity)[0]
        if levels is None:
            some = runs[runs > 0]
            levels = np.geomspace(np.quantile(some, 0.01), some.max() * (1 - 1e-9), 60) if some.size else [0.0]
        thresholds = np.ravel(non_negative(levels, "levels"))
        by_run = np.array([weights @ (runs > level).mean(axis=2) for level in thresholds])
        error = by_run.std(axis=1) / np.sqrt(by_run.shape[1] - 1 or np.nan)
        return pd.DataFrame({"rate": by_run.mean(axis=1), "error": error}, pd.Index(thresholds, name="loss"))

    def _warn(self, means: Floats, total: float, weights: Floats, beyond: float) -> None:
        x = self.log_intensity
        # The top end matters by as much as the result is still rising there.
        ends = {"below the lowest": means[0] * weights.sum(), "above the highest": beyond * (means[-1] - means[-2])}
        for place, size in ends.items():
            if size > END_SHARE * total > 0:
                warn(
                    f"Intensities {place} one simulated could hold over {END_SHARE:.0%} of the result. Simulate some.",
                    HazardWarning,
                )
        tables = [] if self.hazard.endless else [np.log(c.levels[[0, -1]]) for c in self.hazard.curves if len(c.levels)]
        if any(
            np.interp(low, x, means, left=0) * weights.sum() > END_SHARE * total
            or (high < x[-1] and beyond * means[-1] > END_SHARE * total)
            for low, high in tables
        ):
            warn("The hazard table is short: it does not span the intensities that matter. Add levels.", HazardWarning)
        # The error of linear interpolation grows fourfold where every other intensity is left out.
        kept = np.union1d(np.arange(0, len(x), 2), [len(x) - 1])
        if total and (bias := (self._weights(x[kept])[0] @ means[kept] / total - 1) / 3) and abs(bias) > _COARSE:
            warn(
                f"The intensities lie far apart, which biases the result by roughly {bias:+.0%}. Simulate more.",
                HazardWarning,
            )
