"""Priors on a curve's median and beta."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.units import measure_name, reconcile, unit_name
from bayesfrag.errors import InputError
from bayesfrag.evidence.experts import Experts
from bayesfrag.evidence.observations import Observations
from bayesfrag.validation import Floats, positive, probabilities

_STEP_SIGMA = 1.5
DERIVED_MEDIAN, DERIVED_BETA = 0.92, 0.4  # method D: a calculated capacity is taken for the mean


@dataclass(frozen=True, kw_only=True)
class Prior:
    """ln(median) ~ Normal(ln `median`, `median_sigma`) and ln(beta) ~ Normal(ln `beta`, `beta_sigma`).

    With several limit states, `median` and `beta` may be one per state, and the medians are held in order. A
    single `median` is then the first state's, and each step up in ln(median) is HalfNormal(1.5).
    `basis` says in words where the prior came from.
    """

    median: float | tuple[float, ...]
    median_sigma: float = 1.5
    beta: float | tuple[float, ...] = 0.4
    beta_sigma: float = 0.5
    measure: str | None = None
    unit: str | None = None
    basis: str = "stated"

    def __post_init__(self) -> None:
        for name in ("median", "median_sigma", "beta", "beta_sigma"):
            values = np.ravel(positive(getattr(self, name), f"The prior's {name}"))
            if not values.size or (values.size > 1 and name.endswith("sigma")):
                raise InputError(f"The prior's {name} has {values.size} values. Give one.")
            vars(self)[name] = float(values[0]) if values.size == 1 else tuple(values.tolist())
        vars(self).update(measure=measure_name(self.measure), unit=unit_name(self.unit))

    @classmethod
    def default(cls, observations: Observations) -> "Prior":
        """A wide prior, centred on the data so that a change of unit only rescales the result.

        The centre is the mean log of exact capacities and interval midpoints. Where there are none, it lies
        midway, in logs, between the lowest demand that failed a specimen and the highest that one survived.
        """
        o = observations.select(observations.weight > 0)
        two_sided = o.is_exact | o.is_bracketed
        if two_sided.any():
            logs = (np.log(o.lower[two_sided]) + np.log(o.upper[two_sided])) / 2
            centre = np.average(logs, weights=o.count[two_sided])
        else:
            failed, survived = o.upper[o.is_found_failed], o.lower[o.is_survivor & (o.lower > 0)]
            ends = [pick(values) for pick, values in ((np.min, failed), (np.max, survived)) if values.size]
            if not ends:
                raise InputError(
                    "The observations say nothing of capacity: all are survivors at zero demand or have "
                    "zero weight. Add specimens that met some demand."
                )
            centre = np.mean(np.log(ends))
        return cls(median=math.exp(centre), measure=o.measure, unit=o.unit, basis="default")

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
        """The prior that puts each parameter in its (low, high) range with the given probability."""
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
    def from_curve(cls, curve: Fragility, *, specimens: float = 2) -> "Prior":
        """Method U: an existing curve, worth as much as `specimens` tests to failure.

        median_sigma = beta / sqrt(specimens) and beta_sigma = 1 / sqrt(2 specimens).
        """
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
            basis=f"a curve worth {worth:g} specimen{'s' * (worth != 1)}",
        )

    @classmethod
    def from_derived(
        cls, capacity: float, *, specimens: float = 1, measure: str | None = None, unit: str | None = None
    ) -> "Prior":
        """Method D: the curve (0.92 x a calculated capacity, 0.4), worth `specimens` tests."""
        median = DERIVED_MEDIAN * positive(capacity, "capacity")
        prior = cls.from_curve(Fragility(median, DERIVED_BETA, measure=measure, unit=unit), specimens=specimens)
        return replace(prior, basis=f"a derived capacity: {prior.basis}")

    @classmethod
    def from_experts(cls, experts: Experts, *, power: float = 1.0, specimens: float = 1) -> "Prior":
        """Method E: the experts' pooled curve, worth `specimens` tests, widened by their disagreement."""
        curve = Fragility(*experts.pooled(power), measure=experts.measure, unit=experts.unit)
        prior, weights = cls.from_curve(curve, specimens=specimens), experts.weights(power)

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
        """The prior means of ln(median) and of ln(beta), one per limit state."""
        for given in (self.median, self.beta):
            if np.size(given) not in (1, n_states):
                raise InputError(
                    f"The prior has {np.size(given)} limit states and the observations {n_states}. "
                    "Make them equal; if the highest states were never seen, give the observations n_states=."
                )
        return np.zeros(n_states) + np.log(self.median), np.zeros(n_states) + np.log(self.beta)

    def median_steps(self, n_states: int) -> Floats:
        """Three rows (c, sigma, k), such that ln(median) ~ Normal(c + k ln(the previous median), sigma)."""
        chained = (np.arange(n_states) > 0) & (np.size(self.median) == 1)
        centre = np.where(chained, 0.0, self.centres(n_states)[0])
        return np.array([centre, np.where(chained, _STEP_SIGMA, self.median_sigma), chained])

    def draw_log_medians(self, n_states: int, size: int, rng: np.random.Generator) -> Floats:
        """Draws of ln(median), as an array (draw, limit state)."""
        centre, sigma, chained = self.median_steps(n_states)
        if n_states > 1 and not chained.any():
            return _ordered_normals(centre, self.median_sigma, size, rng)
        steps = rng.normal(centre, sigma, (size, n_states))
        return np.cumsum(np.where(chained, np.abs(steps), steps), axis=1)

    def matched(self, observations: Observations) -> "Prior":
        """This prior in the observations' unit. One that states no unit is taken to be in theirs."""
        measure, unit = observations.measure, observations.unit
        source = (self.measure, self.unit or unit)
        factor = reconcile(source, (measure, unit), what="The prior", other="the data")
        median = tuple(np.ravel(self.median) * factor)
        return replace(self, median=median, measure=measure or self.measure, unit=unit or self.unit)

    def describe(self) -> str:
        """The prior as 90% ranges."""

        def ranges(centres: float | tuple[float, ...], sigma: float) -> str:
            factor = math.exp(special.ndtri(0.95) * sigma)
            return " / ".join(dict.fromkeys(f"{c / factor:.3g} to {c * factor:.3g}" for c in np.ravel(centres)))

        unit = f" {self.unit}" if self.unit else ""
        return (
            f"median {ranges(self.median, self.median_sigma)}{unit}, beta {ranges(self.beta, self.beta_sigma)}, "
            f"each with 90% probability ({self.basis})"
        )


def _ordered_normals(centres: Floats, sigma: float, size: int, rng: np.random.Generator) -> Floats:
    """Independent normals given that they rise. Sorting gives a start, and Gibbs sweeps do the rest."""
    x = np.sort(rng.normal(centres, sigma, (size, len(centres))), axis=1)
    padded = np.column_stack([np.full(size, -np.inf), x, np.full(size, np.inf)])
    for _ in range(20 * len(centres)):
        for k, centre in enumerate(centres, 1):
            low, high = (special.ndtr((padded[:, j] - centre) / sigma) for j in (k - 1, k + 1))
            value = centre + sigma * special.ndtri(low + rng.random(size) * (high - low))
            padded[:, k] = np.clip(value, padded[:, k - 1], padded[:, k + 1])
    return padded[:, 1:-1]
