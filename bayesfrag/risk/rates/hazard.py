"""Hazard curves: the annual rate at which each intensity is exceeded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag.capacity.units import measure_name, reconcile, unit_name
from bayesfrag.display import Shown, axis_text, listing
from bayesfrag.errors import InputError, warn
from bayesfrag.keeping import WarnedInput
from bayesfrag.risk.rates.curve import Curve
from bayesfrag.risk.rates.fractiles import checked_fractiles, of_fractiles
from bayesfrag.validation import Floats, choice, floats, frozen, instance, positive, probabilities, whole


def rate_from_probability(probability: ArrayLike, years: float) -> Floats:
    """The annual rate -ln(1 - p) / years. A certain event has no finite rate.

    Args:
        probability: That of one event or more.
        years: The time that it is for.

    Returns:
        The rate, per year.

    Examples:
        >>> import bayesfrag as bf
        >>> round(1 / float(bf.risk.rate_from_probability(0.1, 50)))
        475
    """
    with np.errstate(divide="ignore"):
        return -np.log1p(-probabilities(probability, "probability")) / positive(years, "years")


def probability_in(rate: ArrayLike, years: float) -> Floats:
    """The probability of one event or more in so many years: 1 - exp(-rate x years). Labels are kept.

    Args:
        rate: The rate, per year.
        years: The time.

    Returns:
        The probability, in the shape of `rate`.

    Examples:
        >>> import bayesfrag as bf
        >>> round(float(bf.risk.probability_in(1 / 475, 50)), 3)
        0.1
    """
    time = float(positive(years, "years"))
    try:
        return -np.expm1(np.multiply(rate, -time))
    except TypeError:
        raise InputError(f"The rate is a {type(rate).__name__}. Give numbers, such as a result's mean.") from None


@dataclass(frozen=True, eq=False, repr=False)
class Hazard(WarnedInput, Shown):
    """Hazard curves of one intensity measure, one per site. Use a class method, or `read_hazard`.

    Attributes:
        curves: Each site's `levels`, in `unit`, and their annual `rates` of exceedance.
        measure: The measure of intensity, such as "SA(1.0)".
        unit: The unit of the levels, such as "g".
        weights: With these probabilities, the curves are instead a family of alternatives for one site.
        endless: Whether each curve is a power law that holds at every intensity.
        place: The site that a family is for, if it has a name.
        notices: The warnings of reading it, which its rates keep too.
        warnings: Their text.

    Examples:
        >>> import bayesfrag as bf
        >>> hazard = bf.Hazard.table([0.1, 1.0], [1e-2, 1e-4], measure="PGA", unit="g")
        >>> hazard.intensity_at(1 / 2500).round(3).tolist()
        [0.5]
    """

    curves: tuple[Curve, ...]
    measure: str | None = None
    unit: str | None = None
    weights: Floats | None = None
    endless: bool = False
    place: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(measure=measure_name(self.measure), unit=unit_name(self.unit))
        if self.weights is not None:
            weights = probabilities(self.weights, "The hazard curves' weights")
            if weights.shape != (len(self.curves),) or abs(weights.sum() - 1) > 1e-6:
                raise InputError(
                    f"The {weights.size} weight(s) of {len(self.curves)} hazard curves sum to {weights.sum():g}. "
                    "Give one each, summing to 1."
                )
            vars(self).update(weights=frozen(weights))

    @classmethod
    def table(
        cls,
        levels: ArrayLike,
        rates: ArrayLike,
        *,
        sites: Sequence[str] | None = None,
        measure: str | None = None,
        unit: str | None = None,
    ) -> "Hazard":
        """Annual rates at some levels: a row of them, or an array (site, level).

        Args:
            levels: Rising intensities, in `unit`.
            rates: The rate at which each is exceeded, per year.
            sites: The name of each row; by default "1", "2" and so on.
            measure: The measure of intensity, such as "SA(1.0)".
            unit: The unit of the levels, such as "g".
        """
        rows = np.atleast_2d(floats(rates, "rates"))
        names = [str(i + 1) for i in range(len(rows))] if sites is None else list(map(str, sites))
        if len(names) != len(rows):
            raise InputError(f"There are {len(names)} sites and {len(rows)} rows of rates. Give one row per site.")
        return cls(
            tuple(Curve.of(name, levels, row, f"Site {name}") for name, row in zip(names, rows, strict=True)),
            measure,
            unit,
        )

    @classmethod
    def power_law(cls, k0: float, k: float, *, measure: str | None = None, unit: str | None = None) -> "Hazard":
        """The rate k0 x^-k.

        Args:
            k0: The rate, per year, at an intensity of 1 `unit`.
            k: The slope on log axes, above zero.
            measure: The measure of intensity, such as "SA(1.0)".
            unit: The unit of the intensity, such as "g".
        """
        levels = np.array([1.0, 2.0])
        rates = positive(k0, "k0") * levels ** -positive(k, "k")
        return replace(cls.table(levels, rates, measure=measure, unit=unit), endless=True)

    @classmethod
    def frechet(
        cls, scale: float, shape: float, *, years: float = 1.0, measure: str | None = None, unit: str | None = None
    ) -> "Hazard":
        """Exceedance with probability 1 - exp(-(scale / x)^shape) in `years`, which as a rate is a power law.

        Args:
            scale: In `unit`.
            shape: The slope k of the power law.
            years: The time that the probability is for.
            measure: The measure of intensity, such as "SA(1.0)".
            unit: The unit of the intensity, such as "g".
        """
        k0 = positive(scale, "scale") ** positive(shape, "shape") / positive(years, "years")
        return cls.power_law(float(k0), shape, measure=measure, unit=unit)

    @classmethod
    def family(cls, members: Sequence["Hazard"], weights: ArrayLike) -> "Hazard":
        """Alternative curves for one site, such as the branches of a logic tree, with their probabilities.

        Args:
            members: Single curves, all tables or all formulas. They are put in the first unit that any states.
            weights: Their probabilities, which sum to 1.
        """
        members = [as_hazard(m) for m in members] if isinstance(members, Sequence) else []
        if not members or any(len(m.curves) != 1 or m.endless != members[0].endless for m in members):
            raise InputError("A family takes single curves, either all tables or all formulas. Pick each with site().")
        measure = next((member.measure for member in members if member.measure), None)
        unit = next((member.unit for member in members if member.unit), None)
        curves = []
        for i, member in enumerate(members, 1):
            factor = reconcile(
                (member.measure, member.unit), (measure, unit), what=f"Curve {i}", other="an earlier one"
            )
            curves.append(replace(member.curves[0], site=str(i), levels=member.curves[0].levels * factor))
        if len(names := {member.sites[0] for member in members if not member.sites[0].isdigit()}) > 1:
            warn(
                f"The curves have different names ({listing(sorted(names), 4)}), and were taken as branches for one "
                "site. If they are different sites, their mixture means nothing: make a family for each.",
                "hazard",
            )
        return replace(members[0], curves=tuple(curves), measure=measure, unit=unit, weights=floats(weights, "weights"))

    @classmethod
    def fractiles(cls, members: Sequence["Hazard"], fractiles: ArrayLike) -> "Hazard":
        """The family that has these fractile curves, such as those of 16%, 50% and 84%, as 31 branches.

        At each level, log rate is taken as linear in the fractile's normal score, between the curves and beyond them.

        Args:
            members: Single curves for one site, as for `family`.
            fractiles: The probability that the rate lies below each.

        Examples:
            >>> import bayesfrag as bf
            >>> curves = [bf.Hazard.power_law(k0, 2) for k0 in (1e-4, 4e-4)]
            >>> family = bf.Hazard.fractiles(curves, [0.16, 0.84])
            >>> round(float(family.curves[15].rates[0]), 6)  # the median
            0.0002
        """
        size = len(members) if isinstance(members, Sequence) else 0
        family = cls.family(members, np.ones(size) / max(size, 1))
        curves, weights = of_fractiles(family.curves, checked_fractiles(fractiles, size), endless=family.endless)
        return replace(family, curves=curves, weights=weights)

    @property
    def sites(self) -> list[str]:
        """The curves' names."""
        return [curve.site for curve in self.curves]

    def site(self, name: str | int) -> "Hazard":
        """One site's curve.

        Args:
            name: Its name, or its position from 0.
        """
        if isinstance(name, str):
            name = self.sites.index(choice(name, self.sites, "The site"))
        if whole(name, "The site's position", least=0) >= len(self.curves):
            raise InputError(f"There is no site at position {name}. Choose from 0 to {len(self.curves) - 1}.")
        return replace(self, curves=(self.curves[name],), weights=None)

    def one_site(self) -> Floats:
        """The curves' weights, for a result that belongs to one site."""
        if self.weights is None and len(self.curves) > 1:
            raise InputError(
                f"The hazard has {len(self.curves)} sites. Pick one, as in hazard.site({self.sites[0]!r})."
            )
        return np.ones(1) if self.weights is None else self.weights

    def intensity_at(self, rate: float) -> Floats:
        """Each site's intensity at an annual rate; NaN where its table does not reach that rate.

        Args:
            rate: The rate of exceedance, per year.
        """
        target = -np.log(positive(rate, "rate"))
        log_intensity = np.full(len(self.curves), np.nan)
        for i, curve in enumerate(self.curves):
            x = np.log(curve.levels)
            g = -np.log(curve.rates)
            if self.endless:
                log_intensity[i] = x[0] + (target - g[0]) * (x[1] - x[0]) / (g[1] - g[0])
            elif len(x):
                log_intensity[i] = np.interp(target, g, x, left=np.nan, right=np.nan)
        return np.exp(log_intensity)

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        columns = {f"{years}-year intensity": self.intensity_at(1 / years) for years in (475, 2475)}
        table = pd.DataFrame(columns | ({} if self.weights is None else {"weight": self.weights}), self.sites)
        axis = axis_text(self.measure, self.unit)
        return f"Hazard {axis}".strip() + f", {len(self.curves):,} curve(s)", table[:30], []


def as_hazard(hazard: object) -> Hazard:
    """The hazard, checked to be one."""
    return instance(hazard, Hazard, "The hazard", "Read a file with read_hazard(...), or use Hazard.table(...).")
