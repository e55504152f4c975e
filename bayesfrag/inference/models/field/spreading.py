"""Draws of the field where it is known, carried to other places."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from bayesfrag.evidence.sites import Shaking, Sites
from bayesfrag.inference.models.field.cells import Cells, gathered, whitening
from bayesfrag.validation import Floats, check_memory

_AT_ONCE = 2**22  # values


@dataclass(frozen=True, eq=False)
class KnownField:
    """Joint draws of the `between`-event term, and of the `within`-event field (draw, cell) on some `cells`.

    Both are in standard deviations, and the cells lie on the map that suits the sites `around`.
    """

    shaking: Shaking
    around: Sites
    cells: Cells
    within: Floats
    between: Floats

    @classmethod
    def of_scenario(cls, shaking: Shaking, around: Sites, draws: int, rng: np.random.Generator) -> "KnownField":
        """What the stations alone say."""
        at = shaking.stations
        precision = 1.0
        pull = 0.0
        if len(at):
            root = np.linalg.cholesky(Cells.points(at.kilometres(around)).covariance(shaking.range))
            slope, seen = np.linalg.solve(root, np.column_stack([at.tau, shaking.residuals]) / at.phi[:, None]).T
            precision = 1 + slope @ slope
            pull = slope @ seen
        between = rng.normal(pull / precision, precision**-0.5, draws)
        return cls(shaking, around, Cells.points(np.empty((0, 2))), np.empty((draws, 0)), between)

    def carried(self, new: Cells, rng: np.random.Generator) -> Iterator[tuple[slice, Floats]]:
        """Runs of draws, each with the within-event field (draw, cell) on new cells, drawn jointly given the known.

        In a random order the first new cells lie far apart and see the known ones on all sides; the rest fill in.
        """
        at = self.shaking.stations
        order = rng.permutation(len(new))
        known = self.cells + Cells.points(at.kilometres(self.around)) if len(at) else self.cells
        root = whitening(known + new[order], self.shaking.range, first=len(known))
        given = root[:, : len(known)]
        own = root[:, len(known) :]
        step = max(1, _AT_ONCE // len(new))
        for start in range(0, len(self.between), step):
            run = slice(start, start + step)
            recorded = (self.shaking.residuals - self.between[run, None] * at.tau) / at.phi
            values = np.hstack([self.within[run], recorded]).T
            drawn = spsolve_triangular(own, rng.standard_normal((len(new), values.shape[1])) - given @ values)
            yield run, drawn[np.argsort(order)].T

    def residuals(self, sites: Sites, rng: np.random.Generator) -> Floats:
        """ln(intensity / median) as an array (draw, site). Sites at one point share their value."""
        check_memory(24.0 * len(sites) * len(self.between), "The ground motions", "Take fewer draws or fewer sites.")
        points, point = gathered(sites.kilometres(self.around), np.ones(len(sites)), 0.0)
        found = np.empty((len(self.between), len(sites)))
        for run, within in self.carried(points, rng):
            found[run] = self.between[run, None] * sites.tau + within[:, point] * sites.phi
        return found
