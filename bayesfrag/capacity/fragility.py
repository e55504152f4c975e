"""A fragility: draws of the curves of one component's limit states."""

import copy
import hashlib
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.state_names import checked_state_names
from bayesfrag.capacity.traces import Trace
from bayesfrag.capacity.units import conversion, measure_name, reconcile, unit_name
from bayesfrag.errors import InputError
from bayesfrag.validation import Floats, Ints, frozen, instance, non_negative, positive, probabilities, whole

_MOST_STATES = 200
MOST_OFFSET = 999  # storeys


def exceedance_from_scores(scores: Floats) -> Floats:
    """P(limit state >= i), from `Fragility.scores`. Where curves cross, the highest state reached wins."""
    return special.ndtr(np.maximum.accumulate(scores[..., ::-1], axis=-1)[..., ::-1])


def new_origin() -> str:
    """A name for a set of joint draws that no other set has. It only tells sets apart, and decides no number."""
    return uuid.uuid4().hex[:16]


def draws_origin(*arrays: ArrayLike) -> str:
    """A name made from values: that of a single curve, or of the draws of a fit saved in format 1."""
    digest = hashlib.blake2b(digest_size=8)
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype=float).tobytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class DemandLimits:
    """OpenQuake's limits on a curve: demand is clamped to the range, then `no_damage` is tested."""

    lowest: float = 0.0
    highest: float = np.inf
    no_damage: float = 0.0


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Fragility:
    """The probability of reaching each limit state as a function of demand, as a set of draws.

    A handbook curve is one draw; a posterior is thousands.

    Args:
        median: In `unit`: a number, one number per limit state in rising order, or an array (draw, limit state). An
            xarray object is read by the names of its dimensions, with `chain` and `draw` joined.
        beta: The dispersion, which for a lognormal is the standard deviation of ln(capacity). It broadcasts against
            `median`.
        family: The family of the capacity, such as "lognormal", "loglogistic" or "weibull".
        shares: Splits limit states into mutually exclusive damage states: per limit state, its shares or an array
            (draw, share). Damage states are numbered straight through the limit states.
        measure: The demand measure, such as "PFA" or "SA(1.0)".
        unit: The unit of the demand, such as "g".
        origin: Fragilities and weights of one origin were drawn jointly, and a simulation keeps their draws together.
            Draws given no origin are independent of all others, even of equal ones.
        limits: The range to which demands are clipped, and the demand up to which nothing is damaged, as an OpenQuake
            file may state them.
        widening: Set by a fit: the weight that each draw would have under a much wider prior, so that a rate can tell
            when it rests on the prior.
        state_names: A name for each limit state, such as "moderate". Updates match states by name, and plots and
            exports show the names.
        offset: In a building, the curve reads the demand so many locations above its own: pelicun's Demand-Offset.
        directional: Whether it reads the demand of its own direction, or else the larger of the two times a factor:
            pelicun's Demand-Directional. A library's curve has both, and keeps them through updates and exports.

    Examples:
        >>> import bayesfrag as bf
        >>> curve = bf.Fragility(0.5, 0.4, measure="PFA", unit="g")
        >>> curve.probability([0.5, 1.0]).values.round(3).ravel().tolist()  # Phi(0) and Phi(ln(2) / 0.4)
        [0.5, 0.958]
    """

    median: Floats
    beta: Floats
    family: str
    shares: tuple[Floats, ...]
    measure: str | None
    unit: str | None
    origin: str
    limits: DemandLimits | None
    widening: Floats | None = None
    state_names: tuple[str, ...] = ()
    offset: int = 0
    directional: bool | None = None

    def __init__(
        self,
        median: ArrayLike,
        beta: ArrayLike,
        *,
        family: str = "lognormal",
        shares: Sequence[ArrayLike] | None = None,
        measure: str | None = None,
        unit: str | None = None,
        origin: str | None = None,
        limits: DemandLimits | None = None,
        widening: ArrayLike | None = None,
        state_names: Sequence[str] = (),
        offset: int = 0,
        directional: bool | None = None,
    ) -> None:
        medians, betas = _parameters(median, beta)
        splits = _shares(shares, medians.shape[1])
        n_draws = max(len(medians), *map(len, splits))
        if any(len(part) not in (1, n_draws) for part in (medians, *splits)):
            raise InputError("The curves and the shares have different numbers of draws. Make them equal.")
        shape = (n_draws, medians.shape[1])
        vars(self).update(
            median=frozen(np.broadcast_to(medians, shape).copy()),
            beta=frozen(np.broadcast_to(betas, shape).copy()),
            family=get_family(family).name,
            shares=splits,
            measure=measure_name(measure),
            unit=unit_name(unit),
            origin=origin or (new_origin() if n_draws > 1 else draws_origin(medians, betas, *splits)),
            limits=limits,
            widening=None if widening is None else frozen(non_negative(widening, "widening")),
            state_names=checked_state_names(state_names, medians.shape[1]),
            offset=whole(offset, "offset", least=-MOST_OFFSET, most=MOST_OFFSET),
            directional=None if directional is None else bool(directional),
        )
        if self.widening is not None and self.widening.shape != (n_draws,):
            raise InputError(f"widening has shape {self.widening.shape}. Give one weight for each of {n_draws} draws.")

    @staticmethod
    def from_draws(
        trace: Any,
        *,
        median: str = "median",
        beta: str = "beta",
        where: Mapping[str, Any] | None = None,
        family: str | None = None,
        shares: Sequence[ArrayLike] | None = None,
        measure: str | None = None,
        unit: str | None = None,
    ) -> "Fragility":
        """The curves in the posterior of your own PyMC model: an InferenceData or a DataTree.

        A trace of `bf.model` knows its family, measure and unit; for any other, state them. Fragilities and a
        Dependence read from one trace keep their draws together in a simulation.

        Args:
            trace: Your draws.
            median: Names the variable of medians, which may have one dimension for the limit states.
            beta: Names the variable of dispersions, likewise.
            where: Picks along any other dimension, as in {"group": "CPVC"}.
            family: The family of the capacity; lognormal by default.
            shares: Splits limit states into damage states, as in the constructor.
            measure: The demand measure, such as "PFA" or "SA(1.0)".
            unit: The unit of the demand, such as "g". Where the trace knows that of `median`, it is converted to this.

        Examples:
            >>> import bayesfrag as bf
            >>> trace = bf.fit(bf.Observations.actual([0.4, 0.6, 0.9], unit="g"), seed=1).to_arviz()
            >>> curve = bf.Fragility.from_draws(trace)
            >>> curve.n_draws, curve.unit
            (4000, 'g')
        """
        posterior = Trace.of(trace)
        medians, betas = posterior.curves(median, beta, where)
        names: list[str] = []
        factor = 1.0
        if median == "median":  # the trace describes only this variable: another may be in any unit
            posterior, names = posterior.of_curves(where)
            factor = posterior.as_stated(family, measure, unit)
        if beta == "beta":
            betas = np.hypot(betas, float(posterior.about.get("modelling_beta", 0.0)))
        return Fragility(
            medians * factor,
            betas,
            family=posterior.said("family", family) or "lognormal",
            shares=shares,
            measure=posterior.said("measure", measure),
            unit=posterior.said("unit", unit),
            origin=posterior.origin,
            state_names=names if len(names) == medians.shape[1] else (),
        )

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return self.median.shape[0]

    @property
    def n_limit_states(self) -> int:
        """The number of curves."""
        return self.median.shape[1]

    @property
    def n_damage_states(self) -> int:
        """The number of damage states, not counting "undamaged"."""
        return sum(split.shape[1] for split in self.shares)

    @property
    def is_parametric(self) -> bool:
        """Whether family, median and beta say all, so that closed forms apply."""
        return self.limits is None

    @property
    def breakpoints(self) -> Floats:
        """The demands at which a curve jumps or has a corner."""
        if self.limits is None:
            return np.empty(0)
        points = np.array([self.limits.lowest, self.limits.highest, self.limits.no_damage])
        return np.unique(points[(points > 0) & np.isfinite(points)])

    def column_of(self, state: int) -> int:
        """The column of `median` and `beta` that holds a limit state.

        Args:
            state: The limit state, from 1.
        """
        if whole(state, "state") > self.n_limit_states:
            raise InputError(f"There is no limit state {state}. Choose from 1 to {self.n_limit_states}.")
        return state - 1

    def scores(self, demand: ArrayLike, draw: ArrayLike | Ints) -> Floats:
        """Phi^-1 of each limit state's own curve, on a new last axis. `demand` and `draw` broadcast.

        A unit whose standard normal epsilon is below the score has reached that limit state.

        Args:
            demand: In the fragility's unit.
            draw: The position of a draw, from 0.
        """
        x = np.asarray(demand, dtype=float)[..., None]
        index = np.asarray(draw, dtype=np.int64)
        if self.limits is None:
            return self._scores(x, index)
        x = np.clip(x, self.limits.lowest, self.limits.highest)
        return np.where(x <= self.limits.no_damage, -np.inf, self._scores(x, index))

    def _scores(self, x: Floats, draw: Ints) -> Floats:
        return get_family(self.family).score(x, self.median[draw], self.beta[draw])

    def exceedance(self, demand: ArrayLike) -> Floats:
        """P(limit state >= i) as an array (draw, *demand.shape, limit state).

        Where curves cross, the highest state reached wins, so this is the largest curve from i upwards.

        Args:
            demand: A number or an array, in the fragility's unit.
        """
        x = non_negative(demand, "demand")
        scores = self.scores(x, np.arange(self.n_draws).reshape(-1, *[1] * x.ndim))
        return exceedance_from_scores(scores)

    def probability(self, demand: ArrayLike) -> xr.DataArray:
        """P(limit state >= `state`) by demand, state and draw. Its mean over draws is the predictive curve.

        Args:
            demand: One or several, in the fragility's unit.
        """
        x = np.ravel(non_negative(demand, "demand"))
        coords = {"demand": x, "state": np.arange(1, self.n_limit_states + 1)}
        return xr.DataArray(np.moveaxis(self.exceedance(x), 0, -1), coords, ("demand", "state", "draw"))

    def state_probability(self, demand: ArrayLike) -> xr.DataArray:
        """P(being in each damage state) by demand, damage_state (0 is undamaged) and draw.

        Args:
            demand: One or several, in the fragility's unit.
        """
        x = np.ravel(non_negative(demand, "demand"))
        # P(the highest limit state reached is k), from k = 0. Adding zero turns -0.0 into 0.0.
        highest = -np.diff(self.exceedance(x), axis=-1, prepend=1.0, append=0.0) + 0.0
        undamaged = highest[..., :1]
        damaged = [highest[..., [state]] * split[:, None, :] for state, split in enumerate(self.shares, 1)]
        values = np.moveaxis(np.concatenate([undamaged, *damaged], axis=-1), 0, -1)
        coords = {"demand": x, "damage_state": np.arange(self.n_damage_states + 1)}
        return xr.DataArray(values, coords, ("demand", "damage_state", "draw"))

    def predictive(self) -> "Fragility":
        """The one lognormal curve per state that has the mean and variance of predictive log capacity.

        It stands in for the draws where a single pair is needed, as in an export. One draw is returned as is.
        """
        if self.n_draws == 1:
            return self
        mean, variance = self._log_moments()
        shares = [split.mean(axis=0) for split in self.shares]
        return self.replace(
            median=np.exp(mean)[None], beta=np.sqrt(variance), family="lognormal", shares=shares, origin=None
        )

    def _log_moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of predictive log capacity, for each state."""
        if self.family == "lognormal":
            log_median = np.log(self.median)
            return log_median.mean(axis=0), log_median.var(axis=0) + (self.beta**2).mean(axis=0)
        z, weight = special.roots_hermitenorm(41)
        weight = weight / weight.sum()
        logs = np.log(get_family(self.family).capacity(z, self.median[..., None], self.beta[..., None]))
        mean = (logs @ weight).mean(axis=0)
        return mean, ((logs - mean[:, None]) ** 2 @ weight).mean(axis=0)

    def replace(self, **changes: Any) -> "Fragility":
        """A copy with some of the constructor's arguments changed. Its draws keep their origin.

        Args:
            **changes: The new values, as in beta=0.5.
        """
        other_draws = any(np.shape(changes[name]) != self.median.shape for name in {"median", "beta"} & changes.keys())
        stale: dict[str, Any] = {"widening": None} if other_draws else {}
        if "median" in changes and np.atleast_2d(_draws_first(changes["median"])).shape[1] != self.n_limit_states:
            stale["state_names"] = ()
        return Fragility(**(self._arguments() | stale | changes))

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments for a copy. A single curve's origin is made from its values, so it is dropped."""
        return vars(self) | ({"origin": None} if self.n_draws == 1 else {})

    def to(self, unit: str) -> Self:
        """The same fragility in another unit.

        Args:
            unit: The new unit, such as "m/s2".
        """
        if self.unit is None:
            raise InputError(f"The fragility states no unit, so it cannot be converted to {unit}. Give unit=.")
        return self._scaled(conversion(self.unit, unit, what="The fragility"), self.measure, unit_name(unit))

    def matched(self, measure: str | None, unit: str | None, *, what: str, other: str) -> Self:
        """This fragility in the unit of something that it meets; a mismatch is refused.

        Args:
            measure: The measure of what it meets, if known.
            unit: The unit of what it meets, if known.
            what: Names this fragility in a message.
            other: Names what it meets.
        """
        factor = reconcile((self.measure, self.unit), (measure, unit), what=what, other=other)
        return self._scaled(factor, measure_name(measure) or self.measure, unit_name(unit) or self.unit)

    def _scaled(self, factor: float, measure: str | None, unit: str | None) -> Self:
        scaled = copy.copy(self)
        limits = self.limits and DemandLimits(*(factor * value for value in vars(self.limits).values()))
        vars(scaled).update(median=frozen(self.median * factor), measure=measure, unit=unit, limits=limits)
        return scaled

    def summary(self) -> pd.DataFrame:
        """Median and beta by limit state: the middle draw, with the 5% and 95% points if there are several."""
        points = {"": 0.5} if self.n_draws == 1 else {"": 0.5, " 5%": 0.05, " 95%": 0.95}
        columns = {
            name + suffix: np.quantile(values, q, axis=0)
            for name, values in (("median", self.median), ("beta", self.beta))
            for suffix, q in points.items()
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, self.n_limit_states + 1, name="state"))

    def __repr__(self) -> str:
        axis = "".join(f", {text}" for text in (self.measure, self.unit) if text)
        summary = self.summary()
        if self.state_names:
            summary.insert(0, "name", self.state_names)
        table = summary.to_string(float_format="{:.4g}".format)
        return f"Fragility ({self.family}{axis}, {self.n_draws} draw{'s' if self.n_draws > 1 else ''})\n{table}"


class HasFragility(Protocol):
    """A fit of any kind, which serves wherever its `fragility` does."""

    @property
    def fragility(self) -> Fragility:
        """The fitted curves."""


FragilityLike = Fragility | HasFragility


def as_fragility(value: object, name: str = "The fragility") -> Fragility:
    """A Fragility from itself, or from the fit that holds it."""
    remedy = "Give Fragility(median, beta), or a fit. Open a saved one with load(...)."
    held = value if isinstance(value, Mapping | pd.DataFrame) else getattr(value, "fragility", value)
    return instance(held, Fragility, name, remedy)


def _draws_first(values: ArrayLike) -> ArrayLike:
    """Labelled draws as an array (draw, limit state); anything else as it is."""
    if not isinstance(values, xr.DataArray):
        return values
    if not (sampled := [dim for dim in ("chain", "draw", "sample") if dim in values.dims]):
        return values
    array = values.transpose(*sampled, ...).values
    return array.reshape(-1, *(array.shape[len(sampled) :] or (1,)))


def _refuse_draws_as_states(medians: Floats) -> None:
    """Limit states are few and rise, where draws are many and fall about as often as they rise."""
    n_states = medians.shape[1]
    falling = np.diff(medians) < 0
    if n_states > _MOST_STATES or (falling.sum() > 2 and n_states > 4 and falling.mean() > 0.3):
        raise InputError(
            f"median has shape {medians.shape}, which would be {n_states:,} limit states. If these are draws, as of "
            "(chain, draw), give an array (draw, limit state): values.reshape(-1, 1), and likewise for beta."
        )


def _parameters(median: ArrayLike, beta: ArrayLike) -> tuple[Floats, Floats]:
    medians = positive(_draws_first(median), "median")
    betas = positive(_draws_first(beta), "beta")
    if medians.ndim == 1 and (np.diff(medians) < 0).any():
        raise InputError(
            "The medians fall from one limit state to the next. List them in rising order; "
            "if they are draws of one curve, give an array of shape (draws, 1)."
        )
    if medians.ndim > 2 or betas.ndim > 2 or not medians.size:
        raise InputError("median must be a number, one per limit state, or an array (draw, limit state).")
    medians = np.atleast_2d(medians)
    _refuse_draws_as_states(medians)
    try:
        shape = np.broadcast_shapes(medians.shape, betas.shape)
    except ValueError:
        shape = (0, 0)
    if shape[1] != medians.shape[1]:
        raise InputError(
            f"median has shape {medians.shape} and beta {betas.shape}. "
            "Give one beta, one per limit state, or one per median."
        )
    return np.broadcast_to(medians, shape), np.broadcast_to(betas, shape)


def _shares(shares: Sequence[ArrayLike] | None, n_limit_states: int) -> tuple[Floats, ...]:
    if shares is None:
        return (frozen(np.ones((1, 1))),) * n_limit_states
    if len(shares) != n_limit_states:
        raise InputError(
            f"shares has {len(shares)} entries for {n_limit_states} limit state(s). "
            "Give a list per limit state, such as [[0.8, 0.2], [1]]."
        )
    splits = []
    for state, given in enumerate(shares, 1):
        split = np.atleast_2d(probabilities(given, f"shares of limit state {state}"))
        total = split.sum(axis=1, keepdims=True)
        if (np.abs(total - 1) > 1e-6).any():
            raise InputError(
                f"The shares of limit state {state} sum to {total.flat[np.abs(total - 1).argmax()]:g}. "
                "Mutually exclusive shares must sum to 1."
            )
        splits.append(frozen(split / total))
    return tuple(splits)
