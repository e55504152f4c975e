"""Expert opinion on a component's capacity (Porter 2011, method E)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.units import measure_name, unit_name
from bayesfrag.errors import InputError
from bayesfrag.validation import Floats, frozen, non_negative, positive


@dataclass(frozen=True, eq=False, init=False)
class Experts:
    """Expert opinion on a capacity, for method E.

    Args:
        median: Each expert's median capacity, in `unit`.
        lower_bound: Each expert's 10th percentile, in `unit`.
        expertise: Usually 1 to 5: one for all, or one each.
        measure: The demand measure, such as "PFA" or "SA(1.0)".
        unit: The unit of the demand, such as "g".

    Examples:
        >>> import bayesfrag as bf
        >>> experts = bf.Experts([1.0, 2.0], [0.6, 1.2], [3, 1], unit="g")
        >>> [round(x, 2) for x in experts.pooled()]  # beta is ln(1.25 / 0.75) / 1.28
        [1.25, 0.4]
    """

    median: Floats
    lower_bound: Floats
    expertise: Floats
    measure: str | None
    unit: str | None

    def __init__(
        self,
        median: ArrayLike,
        lower_bound: ArrayLike,
        expertise: ArrayLike = 1,
        *,
        measure: str | None = None,
        unit: str | None = None,
    ) -> None:
        medians = np.ravel(positive(median, "median"))
        bounds = np.ravel(positive(lower_bound, "lower_bound"))
        levels = positive(expertise, "expertise")
        if not medians.size or bounds.shape != medians.shape or levels.shape not in ((), medians.shape):
            raise InputError("Give one median, one lower bound and one expertise for each expert.")
        if (bounds >= medians).any():
            i = int((bounds >= medians).argmax())
            raise InputError(
                f"Expert {i + 1}: the lower bound {bounds[i]:g} is not below the median {medians[i]:g}. "
                "Check whether the two are swapped."
            )
        vars(self).update(
            median=frozen(medians),
            lower_bound=frozen(bounds),
            expertise=frozen(np.broadcast_to(levels, medians.shape).copy()),
            measure=measure_name(measure),
            unit=unit_name(unit),
        )

    def weights(self, power: float = 1.0) -> Floats:
        """Each expert's share: expertise to a power, since the lecture does not say how to weight it."""
        raw = self.expertise ** float(non_negative(power, "power"))
        return raw / raw.sum()

    def pooled(self, power: float = 1.0) -> tuple[float, float]:
        """(median, beta) through the weighted means of the medians and of the 10th percentiles."""
        weights = self.weights(power)
        median = float(weights @ self.median)
        bound = float(weights @ self.lower_bound)
        return median, float(np.log(median / bound) / special.ndtri(0.9))
