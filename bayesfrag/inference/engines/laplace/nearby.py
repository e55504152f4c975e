"""Points near the peak of a large model, without the factorisation that takes most of each one's time.

Only the log determinant of the curvature needs it. Against the peak's curvature H, its first-order change is the trace
of H^-1 times the change, which is cheap. The later terms are fitted to some exact points, which also check them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesfrag.inference.engines.laplace.blocks import Inverse
from bayesfrag.inference.engines.laplace.marginal import Marginal, Point
from bayesfrag.validation import Floats

_MOST_ERROR = 0.03  # the scatter of the error in a log density
_MOST_CHANGE = 0.1  # of the latent values' precision, as a root mean square. They are drawn with the peak's


@dataclass(frozen=True, eq=False)
class Nearby:
    """`bend` has the coefficients of the later terms."""

    marginal: Marginal
    peak: Point
    bend: Floats = field(default_factory=lambda: np.zeros(4))

    @cached_property
    def _at_peak(self) -> tuple[Inverse, Floats, float, Floats]:
        """The inverse, the sparse values' variances given the rest, and the `curvatures`."""
        inverse = self.peak.factor.inverse()
        order = self.marginal.chain.order
        variance = np.empty(len(order))
        variance[order] = np.concatenate([block.diagonal() for block in inverse.own])
        return inverse, variance, *self.marginal.curvatures(self.peak.parameters, self.peak.mode, inverse)

    def _terms(self, trace: float, diagonal: Floats) -> tuple[float, Floats] | None:
        """The first-order term and what the rest is fitted to; None where the curvature has changed too much."""
        _, variance, peak_trace, peak_diagonal = self._at_peak
        change = (diagonal - peak_diagonal) * variance
        if not np.mean(change**2) < _MOST_CHANGE**2:
            return None
        first = trace - peak_trace
        return first, np.array([first, change @ change, change.sum() ** 2 / len(change), (change**3).sum()])

    def fitted(self, points: list[tuple[Floats, Floats, float]]) -> "Nearby | None":
        """Fitted to exact points, each as its parameters, its mode and its log determinant; None if it misses them."""
        rows = []
        rests = []
        for parameters, mode, log_determinant in points:
            if terms := self._terms(*self.marginal.curvatures(parameters, mode, self._at_peak[0])):
                rows.append(terms[1])
                rests.append(log_determinant - self.peak.factor.log_determinant - terms[0])
        if len(rows) < len(points) / 2:
            return None
        bend = np.linalg.lstsq(np.array(rows), np.array(rests))[0]
        error = np.sqrt(((np.array(rows) @ bend - rests) ** 2).sum() / (len(rows) - len(bend))) / 2
        return replace(self, bend=bend) if error < _MOST_ERROR else None

    def at(self, parameters: Floats, latent: Floats, *, tolerance: float) -> Point | None:
        """The point, with the peak's factor; None where it is too far away."""
        found = self.marginal.unfactored(parameters, latent, self.peak.factor, self._at_peak[0], tolerance=tolerance)
        if found is None or (terms := self._terms(*found[1:])) is None:
            return None
        return replace(found[0], log_density=found[0].log_density - float(terms[0] + terms[1] @ self.bend) / 2)
