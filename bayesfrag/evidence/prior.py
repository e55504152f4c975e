"""Priors on a curve's median and beta."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility, FragilityLike, as_fragility
from bayesfrag.capacity.units import measure_name, reconcile, unit_name
from bayesfrag.errors import InputError
from bayesfrag.evidence import densities
from bayesfrag.evidence.experts import Experts
from bayesfrag.evidence.observations import Observations
from bayesfrag.validation import Floats, instance, positive, probabilities

_STEP_SIGMA = 1.5
# So many wide steps would centre the last median on absurd values. They share this scale instead, by which the last is
# expected to be 20 times the first.
_MANY_STEPS = 5
_SIGMA_OF_ALL_STEPS = 3.75
# Method D takes a calculated capacity for the mean. The median is then exp(-beta^2 / 2) times that.
DERIVED_MEDIAN = 0.92
DERIVED_BETA = 0.4
_OF_A_CURVE = "a curve worth"  # how the basis of such a prior begins, in stored files too


@dataclass(frozen=True, kw_only=True)
class Prior:
    """ln(median) ~ Normal(ln `median`, `median_sigma`) and ln(beta) ~ Normal(ln `beta`, `beta_sigma`).

    With several limit states, `median` and `beta` may be one per state, and the medians are held in order, each still
    centred on its own. A single `median` is then the first state's, and each step up in ln(median) is HalfNormal(1.5),
    or narrower where there are over five states.

    Args:
        median: The centre for the median capacity, in `unit`.
        median_sigma: The standard deviation of ln(median).
        beta: The centre for the dispersion.
        beta_sigma: The standard deviation of ln(beta).
        measure: The demand measure, such as "PFA" or "SA(1.0)".
        unit: The unit of `median`; by default that of the data.
        basis: Says in words where the prior came from.
        degrees_of_freedom: Makes each normal a Student's t of the same scale.
        shares: Splits limit states into damage states, as in a Fragility, and passes unchanged to the fitted curves.
        offset: As in a Fragility. It passes unchanged to the fitted curves too.
        directional: Likewise.

    Examples:
        >>> import bayesfrag as bf
        >>> print(bf.Prior(median=1.0, median_sigma=0.5, unit="g").describe())
        median 0.439 to 2.28 g, beta 0.176 to 0.91, each with 90% probability (stated)
    """

    median: float | tuple[float, ...]
    median_sigma: float = 1.5
    beta: float | tuple[float, ...] = 0.4
    beta_sigma: float = 0.5
    measure: str | None = None
    unit: str | None = None
    basis: str = "stated"
    degrees_of_freedom: float | None = None
    shares: tuple[tuple[float, ...], ...] | None = None
    offset: int = 0
    directional: bool | None = None

    def __post_init__(self) -> None:
        for name in ("median", "median_sigma", "beta", "beta_sigma"):
            values = np.ravel(positive(getattr(self, name), f"The prior's {name}"))
            if not values.size or (values.size > 1 and name.endswith("sigma")):
                raise InputError(f"The prior's {name} has {values.size} values. Give one.")
            vars(self)[name] = float(values[0]) if values.size == 1 else tuple(values.tolist())
        vars(self).update(measure=measure_name(self.measure), unit=unit_name(self.unit))
        if self.degrees_of_freedom is not None:
            vars(self)["degrees_of_freedom"] = float(positive(self.degrees_of_freedom, "degrees_of_freedom"))
        if self.shares is not None:
            splits = Fragility(np.ones(len(self.shares)), 1.0, shares=self.shares).shares
            vars(self)["shares"] = tuple(tuple(split[0].tolist()) for split in splits)

    @classmethod
    def default(cls, observations: Observations) -> "Prior":
        """A wide prior, centred on the data so that a change of unit only rescales the result.

        The centre is the mean log of exact capacities and interval midpoints. Where there are none, it lies
        midway, in logs, between the lowest demand that failed a specimen and the highest that one survived.

        Args:
            observations: The data, whose unit the prior takes.
        """
        instance(observations, Observations, "The observations", "Read a file with read_observations(...).")
        observations.require_one_axis()
        data = observations.select(observations.weight > 0)
        two_sided = data.is_exact | data.is_bracketed
        if two_sided.any():
            logs = (np.log(data.lower[two_sided]) + np.log(data.upper[two_sided])) / 2
            centre = np.average(logs, weights=data.count[two_sided])
        else:
            failed = data.upper[data.is_found_failed]
            survived = data.lower[data.is_survivor & (data.lower > 0)]
            ends = [pick(values) for pick, values in ((np.min, failed), (np.max, survived)) if values.size]
            if not ends:
                raise InputError(
                    "The observations say nothing of capacity: all are survivors at zero demand or have "
                    "zero weight. Add specimens that met some demand."
                )
            centre = np.mean(np.log(ends))
        return cls(median=math.exp(centre), measure=data.measure, unit=data.unit, basis="default")

    @classmethod
    def wide(cls, observations: Observations) -> "Prior":
        """A prior that yields to the data: centred as the default, but wider, and with Student's t tails.

        With 4 degrees of freedom, ln(median) has a scale of 2, and ln(beta) one of 1 about ln(0.4). `fit` takes it as
        prior="wide". With few specimens it gives much wider intervals, and the mean of a rate hangs on a few draws.

        Args:
            observations: The data, whose unit the prior takes.

        Examples:
            >>> import bayesfrag as bf
            >>> print(bf.Prior.wide(bf.Observations.actual([1.0])).describe())
            median 0.0141 to 71.1, beta 0.0474 to 3.37, each with 90% probability (wide)
        """
        return replace(cls.default(observations), median_sigma=2.0, beta_sigma=1.0, degrees_of_freedom=4, basis="wide")

    def is_default_of(self, observations: Observations) -> bool:
        """Whether this is the default prior of these observations, or of those that came first among them.

        Args:
            observations: The data.
        """
        if self.basis != "default":
            return False
        for last in np.unique(observations.source):
            with suppress(InputError):  # the first data alone may say nothing
                default = Prior.default(observations.select(observations.source <= last))
                if not np.allclose(self.median, default.median, rtol=1e-9, atol=0):
                    continue
                if replace(self, median=default.median, measure=default.measure, unit=default.unit) == default:
                    return True
        return False

    @classmethod
    def from_ranges(
        cls,
        *,
        median: tuple[float, float],
        beta: tuple[float, float] | None = None,
        probability: float = 0.9,
        measure: str | None = None,
        unit: str | None = None,
    ) -> "Prior":
        """The prior that puts each parameter in its (low, high) range with the given probability.

        Args:
            median: The range of the median, in `unit`.
            beta: The range of beta; without one, its prior is the default.
            probability: That of each range, with equal tails.
            measure: The demand measure, such as "PFA" or "SA(1.0)".
            unit: The unit of the demand, such as "g".
        """
        z = special.ndtri((1 + float(probabilities(probability, "probability", strict=True))) / 2)

        def normal(ends: tuple[float, float], name: str) -> tuple[float, float]:
            logs = np.log(positive(ends, f"The range of {name}"))
            if logs.shape != (2,) or logs[0] >= logs[1]:
                raise InputError(f"The range of {name} is {ends!r}. Give (low, high), with low below high.")
            return math.exp(logs.mean()), float((logs[1] - logs[0]) / (2 * z))

        centre, sigma = normal(median, "median")
        prior = cls(median=centre, median_sigma=sigma, measure=measure, unit=unit, basis="ranges")
        if beta is None:
            return prior
        centre, sigma = normal(beta, "beta")
        return replace(prior, beta=centre, beta_sigma=sigma)

    @classmethod
    def from_curve(cls, curve: FragilityLike, *, specimens: float = 2) -> "Prior":
        """Method U: an existing curve, worth as much as `specimens` tests to failure.

        median_sigma = beta / sqrt(specimens) and beta_sigma = 1 / sqrt(2 specimens).

        Args:
            curve: One stated curve, whose unit the prior takes.
            specimens: Its worth.
        """
        curve = as_fragility(curve, "The curve")
        worth = float(positive(specimens, "specimens"))
        if curve.n_draws > 1 or not curve.is_parametric:
            raise InputError(
                "A prior needs one curve stated by median and beta alone. Update the Posterior itself, "
                "or give Fragility(median, beta)."
            )
        return cls(
            median=tuple(curve.median[0]),
            median_sigma=float(curve.beta.mean()) / math.sqrt(worth),
            beta=tuple(curve.beta[0]),
            beta_sigma=1 / math.sqrt(2 * worth),
            measure=curve.measure,
            unit=curve.unit,
            basis=f"{_OF_A_CURVE} {worth:g} specimen{'s' if worth != 1 else ''}",
            shares=tuple(split[0] for split in curve.shares) if curve.n_damage_states > curve.n_limit_states else None,
            offset=curve.offset,
            directional=curve.directional,
        )

    @classmethod
    def from_derived(
        cls, capacity: float, *, specimens: float = 1, measure: str | None = None, unit: str | None = None
    ) -> "Prior":
        """Method D: the curve (0.92 x a calculated capacity, 0.4), worth `specimens` tests.

        Args:
            capacity: The calculated capacity, in `unit`.
            specimens: Its worth, in tests to failure.
            measure: The demand measure, such as "PFA" or "SA(1.0)".
            unit: The unit of the demand, such as "g".
        """
        median = DERIVED_MEDIAN * positive(capacity, "capacity")
        prior = cls.from_curve(Fragility(median, DERIVED_BETA, measure=measure, unit=unit), specimens=specimens)
        return replace(prior, basis=f"a derived capacity: {prior.basis}")

    @classmethod
    def from_experts(cls, experts: Experts, *, power: float = 1.0, specimens: float = 1) -> "Prior":
        """Method E: the experts' pooled curve, worth `specimens` tests, widened by their disagreement.

        Args:
            experts: Their opinions, whose unit the prior takes.
            power: Experts are weighted by their expertise to this power.
            specimens: The pooled curve's worth, in tests to failure.
        """
        instance(experts, Experts, "experts", "Give Experts(...).")
        curve = Fragility(*experts.pooled(power), measure=experts.measure, unit=experts.unit)
        prior = cls.from_curve(curve, specimens=specimens)
        weights = experts.weights(power)

        def widened(sigma: float, values: Floats) -> float:
            logs = np.log(values)
            return math.sqrt(sigma**2 + weights @ (logs - weights @ logs) ** 2)

        return replace(
            prior,
            median_sigma=widened(prior.median_sigma, experts.median),
            beta_sigma=widened(prior.beta_sigma, np.log(experts.median / experts.lower_bound)),
            basis=f"{len(weights)} experts: {prior.basis}",
        )

    def centres(self, n_states: int) -> tuple[Floats, Floats]:
        """The prior centres of ln(median) and of ln(beta), one per limit state.

        Args:
            n_states: The number of limit states.
        """
        for given in (self.median, self.beta):
            if np.size(given) not in (1, n_states):
                raise InputError(
                    f"The prior has {np.size(given)} limit states and the observations {n_states}. "
                    "Make them equal; if the highest states were never seen, give the observations n_states=."
                )
        if (np.diff(np.ravel(self.median)) < 0).any():
            raise InputError("The prior's medians fall from one limit state to the next. List them in rising order.")
        if self.shares is not None and len(self.shares) != n_states:
            raise InputError(f"The prior has shares for {len(self.shares)} limit state(s), not {n_states}. Mend them.")
        return np.zeros(n_states) + np.log(self.median), np.zeros(n_states) + np.log(self.beta)

    @property
    def degrees(self) -> float:
        """The degrees of freedom of the deviates; for a normal prior, so many that they make no difference."""
        return self.degrees_of_freedom or densities.NORMAL

    @property
    def stretch(self) -> float:
        """The standard deviation of a deviate, or 3 where its tails are too heavy for one."""
        return math.sqrt(self.degrees / (self.degrees - 2)) if self.degrees > 2.5 else 3.0

    def median_steps(self, n_states: int) -> Floats:
        """Three rows (c, sigma, k): before it is put in order, ln(median) is c + k ln(the one before) + sigma z.

        Args:
            n_states: The number of limit states.
        """
        centres, _ = self.centres(n_states)
        sigma = np.full(n_states, self.median_sigma)
        if np.size(self.median) > 1:
            centre, chained = densities.softened_steps(tuple(centres), self.median_sigma, self.degrees)
            return np.array([centre, sigma, chained])
        higher = np.arange(n_states) > 0
        step_sigma = _STEP_SIGMA if n_states - 1 < _MANY_STEPS else _SIGMA_OF_ALL_STEPS / (n_states - 1)
        return np.array([np.where(higher, 0.0, centres), np.where(higher, step_sigma, sigma), higher])

    def median_table(self, n_states: int) -> dict[str, np.ndarray]:
        """The prior of the medians, as the functions of `densities` take it.

        Args:
            n_states: The number of limit states.
        """
        return densities.median_steps_table([self.median_steps(n_states)], [self.degrees])

    def draw_log_medians(self, n_states: int, size: int, rng: np.random.Generator) -> Floats:
        """Draws of ln(median), as an array (draw, limit state).

        Args:
            n_states: The number of limit states.
            size: The number of draws.
            rng: The source of random numbers.
        """
        z = densities.deviate_draws(self.degrees, (size, n_states), rng)
        return densities.rising_medians(z, self.median_table(n_states))

    def matched(self, observations: Observations) -> "Prior":
        """This prior in the observations' unit. One that states no unit is taken to be in theirs.

        Args:
            observations: The data.
        """
        measure, unit = observations.measure, observations.unit
        source = (self.measure, self.unit or unit)
        factor = reconcile(source, (measure, unit), what="The prior", other="the data")
        median = tuple(np.ravel(self.median) * factor)
        return replace(self, median=median, measure=measure or self.measure, unit=unit or self.unit)

    @property
    def _is_of_a_curve(self) -> bool:
        """Whether it stands for an existing curve, as in method U."""
        return self.basis.startswith(_OF_A_CURVE)

    def describe(self) -> str:
        """The prior as 90% ranges."""

        def ranges(centres: float | tuple[float, ...], sigma: float) -> str:
            factor = math.exp(special.stdtrit(min(self.degrees, 1e9), 0.95) * sigma)
            return " / ".join(dict.fromkeys(f"{c / factor:.3g} to {c * factor:.3g}" for c in np.ravel(centres)))

        unit = f" {self.unit}" if self.unit else ""
        return (
            f"median {ranges(self.median, self.median_sigma)}{unit}, beta {ranges(self.beta, self.beta_sigma)}, "
            f"each with 90% probability ({self.basis})"
        )


def neighbours(prior: Prior) -> dict[str, Prior]:
    """A prior twice as wide, and ones whose centres are moved by one standard deviation, by name."""
    changed = {"twice as wide": replace(prior, median_sigma=2 * prior.median_sigma, beta_sigma=2 * prior.beta_sigma)}
    for name in ("median", "beta"):
        for word, sign in (("lower", -1), ("higher", 1)):
            centre = np.ravel(getattr(prior, name)) * math.exp(sign * getattr(prior, f"{name}_sigma"))
            stated: dict[str, Any] = {name: tuple(centre)}
            changed[f"{name} one sd {word}"] = replace(prior, **stated)
    return changed
