"""From simulations at several intensities to annual rates and expected annual loss."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag.capacity.units import measure_name, reconcile, unit_name
from bayesfrag.damage.result import Damage, Realizations, as_damage
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, gathered_notices, warn
from bayesfrag.keeping import Warned, keeps_notices
from bayesfrag.notices import Notice
from bayesfrag.risk.consequences.replacement import Replacement
from bayesfrag.risk.rates.coverage import Coverage
from bayesfrag.risk.rates.grid import GridError, events, events_by_branch
from bayesfrag.risk.rates.hazard import Hazard, as_hazard, probability_in
from bayesfrag.risk.rates.intervals import RunInterval, RunValues, warn_of_prior
from bayesfrag.risk.rates.rate_checks import END_SHARE
from bayesfrag.validation import Floats, non_negative, positive

Values = Callable[[Damage], ArrayLike] | Mapping[float, ArrayLike]
_COARSE = 0.03  # a relative bias from interpolating between the intensities that draws a warning


@dataclass(frozen=True, eq=False, repr=False)
class AnnualRate(Warned, Shown):
    """The annual rate of an event, or the expected annual sum of a loss, with its Monte Carlo `error`.

    `contributions` shows which intensities make it up. `grid_error` estimates by how much `mean` is too high because
    only those were simulated (NaN if nothing happened at any), and `add_intensities` would bring that to about 1%.

    `interval` is the 5% to 95% range due to uncertain fragilities and weights, which need `repeats` in the simulation,
    and to any branches of the hazard. `interval_error` is the Monte Carlo error of each end, and `coverage` says which
    inputs it covers and which it takes as known.
    """

    mean: float
    error: float
    interval: tuple[float, float] | None
    contributions: pd.DataFrame
    interval_error: tuple[float, float] | None = None
    grid_error: float = np.nan
    add_intensities: tuple[float, ...] = ()
    coverage: Coverage | None = None

    def probability(self, years: float) -> float:
        """For an event, the probability of one or more in so many years, at the mean rate."""
        return float(probability_in(self.mean, years))

    def notes(self) -> list[str]:
        """What a reader needs beside the mean: its interval, and the error of the grid."""
        lines = []
        if self.interval and self.interval_error:
            text = "Uncertain parameters: {:.3g} to {:.3g} (5% to 95%), with Monte Carlo errors of {:.2g} and {:.2g}."
            lines.append(text.format(*self.interval, *self.interval_error))
            lines.append(str(self.coverage))
        if np.isfinite(self.grid_error) and self.mean != self.grid_error:
            lines.append(
                f"Error of the grid of intensities: about {self.grid_error / (self.mean - self.grid_error):+.1%}."
            )
        return lines + ([f"Intensities to add: {_listed(self.add_intensities)}."] if self.add_intensities else [])

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        heading = f"Per year: {self.mean:.4g}, with a Monte Carlo error of {self.error:.2g}"
        return heading, self.contributions, self.notes()


def _listed(intensities: tuple[float, ...]) -> str:
    return ", ".join(f"{x:g}" for x in intensities)


def _on_axis(
    level: float, damage: Damage, measure: str | None, unit: str | None, hazard: Hazard
) -> tuple[Damage, float]:
    """The damage with its intensity's measure and unit filled in, and the factor from `level` to the hazard's unit."""
    own = as_damage(damage).settings
    measure = measure_name(measure) or own.measure
    unit = unit_name(unit) or own.unit
    factor = reconcile((measure, unit), (hazard.measure, hazard.unit), what="The intensity", other="the hazard curve")
    stated = reconcile((own.measure, own.unit or unit), (measure, unit), what="The simulation", other="AnnualRisk")
    if own.intensity is None or not np.isclose(own.intensity * stated, level, rtol=1e-3):
        if own.unit:
            raise InputError(
                f"The damage at {level:g} {unit} was simulated at {own.intensity:g} {own.unit}. "
                "Use each one's own intensity as its key, and leave unit= out."
            )
        return damage, factor
    axis = {"measure": own.measure or measure or hazard.measure, "unit": own.unit or unit or hazard.unit}
    known = replace(own, **axis)  # type: ignore[arg-type]
    return damage if known == own else replace(damage, settings=known), factor


@dataclass(frozen=True, eq=False, init=False)
class AnnualRisk:
    """Simulations from `simulate_intensities`, joined to one site's hazard.

    A result is taken as linear in log intensity between the simulations, 0 below the first and constant beyond the
    last; each result says how large an error that makes. In the methods, `values` is one value per realization: a
    function of a Damage, or a mapping from intensity to array.

    Args:
        damage: The Damage at each of two intensities or more, simulated alike.
        hazard: One site's curve, or a family for it.
        measure: That of the intensities, where the simulations do not state it.
        unit: That of the intensities, likewise.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
        >>> building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4)})
        >>> demands = {x: bf.Demands.fixed({"PFA-0-1": x}) for x in np.geomspace(0.1, 4, 25)}
        >>> damage = bf.simulate_intensities(building, demands, realizations=2000, seed=1)
        >>> risk = bf.risk.AnnualRisk(damage, bf.Hazard.power_law(1e-4, 2))
        >>> rate = risk.rate(lambda damage: damage.damaged_blocks() / 2)
        >>> round(rate.mean / 5.51e-4, 1)  # against the closed form, 1e-4 x 0.5^-2 x exp(2 x 0.4^2)
        1.0
    """

    damage: Mapping[float, Damage]
    hazard: Hazard
    log_intensity: Floats  # in the hazard's unit
    notices: tuple[Notice, ...]  # of placing the intensities on the hazard's axis; each rate keeps them too

    def __init__(
        self, damage: Mapping[float, Damage], hazard: Hazard, *, measure: str | None = None, unit: str | None = None
    ) -> None:
        refusal = InputError("Annual results need two intensities or more, simulated alike. Use simulate_intensities.")
        if not isinstance(damage, Mapping) or len(damage) < 2:
            raise refusal
        positive(list(damage), "The intensities")
        with gathered_notices() as notices:
            placed = {x: _on_axis(x, damage[x], measure, unit, as_hazard(hazard)) for x in sorted(damage)}
        vars(self).update(notices=tuple(notices))
        if len({(d.realizations, d.settings.repeats) for d in damage.values()}) > 1:
            raise refusal
        if np.ptp(np.log([factor for _, factor in placed.values()])) > 1e-9:
            raise InputError("The simulations state their intensities in different units. Key them in one, as unit=.")
        hazard.one_site()
        if any(curve.saturated for curve in hazard.curves):
            raise InputError("The hazard table is saturated, and gives no rates. Compute it for a shorter time.")
        log_intensity = np.log([x * factor for x, (_, factor) in placed.items()])
        vars(self).update(damage={x: d for x, (d, _) in placed.items()}, hazard=hazard, log_intensity=log_intensity)

    @property
    def _first(self) -> Damage:
        """The simulation at the lowest intensity. All have the same number of runs and repeats."""
        return next(iter(self.damage.values()))

    @property
    def _axis(self) -> dict[str, str | None]:
        """The measure and unit of the keys of `damage`, as far as they are known."""
        level, first = next(iter(self.damage.items()))
        own = first.settings
        if own.unit and own.intensity and np.isclose(own.intensity, level, rtol=1e-3):
            unit: str | None = own.unit
        else:
            unit = self.hazard.unit if np.isclose(np.log(level), self.log_intensity[0]) else None
        return {"measure": own.measure or self.hazard.measure, "unit": unit}

    @cached_property
    def _branch_rates(self) -> Floats:
        """The annual rate of the events that each intensity stands for, as (branch of the hazard, intensity)."""
        x = self.log_intensity
        nodes, rates = events_by_branch(self.hazard, x[0], x[-1], x)
        interpolation_weights = np.array([np.interp(nodes, x, row, left=0.0) for row in np.eye(len(x))])
        return rates @ interpolation_weights.T

    @cached_property
    def weights(self) -> Floats:
        """The annual rate of the events that each intensity stands for, under the mean hazard."""
        return self.hazard.one_site() @ self._branch_rates

    def runs(self, values: Values) -> Floats:
        """The values as an array (intensity, run, repeat)."""
        if not callable(values) and (not isinstance(values, Mapping) or set(values) != set(self.damage)):
            raise InputError(
                f"Give values for each of the intensities {list(self.damage)} and no others, or a function of a Damage."
            )
        return np.array([d.runs(values(d) if callable(values) else values[x]) for x, d in self.damage.items()])

    @keeps_notices
    def rate(self, values: Values) -> AnnualRate:
        """The annual rate of an event (yes or no per realization), or the expected annual loss of a loss.

        Args:
            values: One value per realization: a function of a Damage, or a mapping from intensity to array.
        """
        runs = self.runs(values)
        interval = self._interval(runs)
        self._check_priors(np.tensordot(self.weights, runs, axes=1), values)
        return self._rate(runs, runs, interval, self._coverage())

    def _rate(self, runs: Floats, counted: Floats, interval: RunInterval | None, coverage: Coverage) -> AnnualRate:
        """The annual result of `runs` (intensity, run, repeat).

        `counted` has the same shape, and holds the values as simulated, with no control variates. The error of the grid
        is estimated from those.
        """
        means = runs.mean(axis=(1, 2))
        total = float(self.weights @ means)
        table = {
            "mean given intensity": means,
            "annual rate": self.weights,
            "share": self.weights * means / (total or np.nan),
        }
        contributions = pd.DataFrame(table, pd.Index(list(self.damage), name="intensity"))
        contributions.attrs.update(self._axis)
        error = self._error(np.tensordot(self.weights, runs, axes=1))
        ends, end_errors = (interval.ends, interval.errors) if interval else (None, None)
        grid_error, to_add = self._check_grid(counted)
        return AnnualRate(
            total, error, ends, contributions, end_errors, grid_error, to_add, coverage, notices=self.notices
        )

    @keeps_notices
    def exceedance(self, values: Values, *, levels: ArrayLike | None = None) -> pd.DataFrame:
        """The loss exceedance curve: the annual `rate` of a loss above each level.

        `error` is its Monte Carlo error, and `grid error` estimates by how much it is too high.

        Args:
            values: One loss per realization: a function of a Damage, or a mapping from intensity to array.
            levels: The losses at which the curve is read, in the unit of `values`.
        """
        runs = self.runs(values)
        self._check_grid(runs)
        if levels is None:
            some = runs[runs > 0]
            levels = np.geomspace(np.quantile(some, 0.01), some.max() * (1 - 1e-9), 60) if some.size else [0.0]
        thresholds = np.ravel(non_negative(levels, "levels"))
        flat = runs.reshape(len(runs), -1)
        above = (self.weights @ (flat > level) for level in thresholds)
        rate, error = np.array([(each.mean(), self._error(each)) for each in above]).T
        columns = {
            "rate": rate,
            "error": error,
            "grid error": [
                GridError.of(self.hazard, self.log_intensity, (flat > level).astype(float)).total
                if level < flat.max()
                else np.nan
                for level in thresholds
            ],
        }
        return pd.DataFrame(columns, pd.Index(thresholds, name="loss"))

    @property
    def shares_draws(self) -> bool:
        """Whether a realization takes the same draws of the parameters at every intensity."""
        return len({damage.seed for damage in self.damage.values()}) == 1

    def _check_priors(self, annual: Floats, values: Values) -> None:
        """Warn of each fitted curve whose prior the annual values (run, repeat) are sensitive to."""
        first = self._first
        if self.shares_draws and isinstance(first.kept, Realizations):
            taken = dict(zip(first.kept.origins, first.kept.picks.T, strict=True))
            for name, component in first.building.components.items():
                if component.fragility.origin in taken:
                    warn_of_prior(name, component.fragility, taken[component.fragility.origin], annual)
            if isinstance(rules := getattr(values, "__self__", None), Replacement):  # such as rules.collapsed
                for cause, picks in rules.draws(first).items():
                    warn_of_prior(cause, getattr(rules, cause), picks, annual)

    def _error(self, annual: Floats) -> float:
        """The Monte Carlo error of a sum over intensities, whose realizations fall into runs and strata alike."""
        return self._first.estimate(annual.ravel()).error

    def _has_interval(self, n_runs: int, repeats: int) -> bool:
        """Whether the runs can show the effect of the parameters."""
        if min(n_runs, repeats) < 2:
            return False
        if not self.shares_draws:
            warn(
                "The intensities were simulated with different seeds, so a run has different curves at each, and there "
                "is no interval. Use simulate_intensities.",
                "sampling",
            )
        return self.shares_draws

    def _interval(self, runs: Floats) -> RunInterval | None:
        first = self._first
        by_branch = np.tensordot(self._branch_rates, runs, axes=1)
        weights = self.hazard.one_site()
        if self._has_interval(*runs.shape[1:]):
            counted = np.tensordot(self.weights, runs, axes=1)
            one_event = self.weights[-1] * np.abs(runs).max() / first.realizations
            interval = RunInterval.over(RunValues(by_branch, weights, None, counted, one_event))
            if doubt := interval.doubt():
                warn(doubt, "monte-carlo-noise")
            return interval
        if len(weights) > 1 and not Coverage.of(first, None, {}, costs=False).covers:
            return RunInterval.of_branches([first.estimate(values.ravel()) for values in by_branch], weights)
        return None

    def _coverage(self) -> Coverage:
        """Values do not say how they were made, so their other inputs can only be named in general."""
        simulated = Coverage.of(self._first, self.hazard, {}, costs=False)
        if self._first.settings.repeats == 1:
            return Coverage(simulated.covers, (*simulated.known, "any costs, and any collapse or irreparable curve"))
        return Coverage(
            (*simulated.covers, "any collapse or irreparable curve that has draws"),
            (*simulated.known, "any costs, and any stated collapse or irreparable curve"),
        )

    def _as_keys(self, log_intensities: Floats) -> tuple[float, ...]:
        """Log intensities in the hazard's unit, as distinct three-digit intensities in the unit of `damage`'s keys."""
        levels = np.exp(log_intensities - self.log_intensity[0]) * next(iter(self.damage))
        return tuple(dict.fromkeys(float(f"{x:.3g}") for x in levels))

    def _check_grid(self, runs: Floats) -> tuple[float, tuple[float, ...]]:
        """Warn where the grid or the hazard table is too short or too coarse. Returns the error and what to add."""
        x = self.log_intensity
        flat = runs.reshape(len(runs), -1)
        grid = GridError.of(self.hazard, x, flat)
        means = flat.mean(axis=1)
        total = float(self.weights @ means)
        _, rates_beyond = events(self.hazard, x[-1], x[-1], x)
        beyond = float(rates_beyond.sum())
        if not flat.any():
            added = self._as_keys(grid.above())
            warn(
                f"The result is 0 at every intensity simulated, which does not make it 0: shaking above the highest "
                f"one has a rate of up to {beyond:.2g} a year, and {flat.shape[1]:,} realizations can miss a rate of "
                f"{self.weights.sum() / flat.shape[1]:.2g}. Add the intensities {_listed(added)}.",
                "coarse-grid",
            )
            return np.nan, added
        sizes = np.abs(flat).mean(axis=1)
        self._check_table(sizes, float(self.weights @ sizes), beyond)
        truth = abs(total - grid.total) or np.inf
        added = self._as_keys(grid.to_add(total))
        faults = {
            "below": ("Intensities below the lowest one simulated are left out", END_SHARE),
            "between": ("The intensities lie far apart", _COARSE),
            "above": ("Intensities above the highest one simulated count as that one", END_SHARE),
        }
        biases = []
        for place, error in grid.parts.items():
            cause, tolerance = faults[place]
            if abs(error) > tolerance * truth:
                biases.append(f"{cause}, which biases the result by roughly {error / truth:+.0%}.")
        if biases:
            warn(f"{' '.join(biases)} Add the intensities {_listed(added)}.", "coarse-grid")
        return grid.total, added

    def _check_table(self, means: Floats, total: float, beyond: float) -> None:
        """Warn where events outside the hazard table could hold a noticeable share of the annual `total`.

        `means` is the mean absolute result at each intensity, and `beyond` the annual rate of events above the highest.
        """
        x = self.log_intensity
        tables = [] if self.hazard.endless else [np.log(c.levels[[0, -1]]) for c in self.hazard.curves if len(c.levels)]
        tolerance = END_SHARE * total
        starts_late = any(np.interp(low, x, means, left=0) * self.weights.sum() > tolerance for low, _ in tables)
        ends_early = any(high < x[-1] and beyond * means[-1] > tolerance for _, high in tables)
        if not total or starts_late or ends_early:
            warn("The hazard table is short: it does not span the intensities that matter. Add levels.", "hazard-short")
