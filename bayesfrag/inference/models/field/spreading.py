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
        """Draws of the between-event term given the stations' records alone, with no cells yet."""
        stations = shaking.stations
        precision = 1.0
        pull = 0.0
        if len(stations):
            root = np.linalg.cholesky(Cells.points(stations.kilometres(around)).covariance(shaking.range))
            # Whitened, the stations' residuals are a regression on the between-event term with standard normal errors.
            in_phis = np.column_stack([stations.tau, shaking.residuals]) / stations.phi[:, None]
            slope, recorded = np.linalg.solve(root, in_phis).T
            precision = 1 + slope @ slope
            pull = slope @ recorded
        between = rng.normal(pull / precision, precision**-0.5, draws)
        return cls(shaking, around, Cells.points(np.empty((0, 2))), np.empty((draws, 0)), between)

    def carried(self, new: Cells, rng: np.random.Generator) -> Iterator[tuple[slice, Floats]]:
        """Runs of draws, each with the within-event field (draw, cell) on new cells, drawn jointly given the known.

        In a random order the first new cells lie far apart and see the known ones on all sides; the rest fill in.
        """
        stations = self.shaking.stations
        order = rng.permutation(len(new))
        known = self.cells + Cells.points(stations.kilometres(self.around)) if len(stations) else self.cells
        root = whitening(known + new[order], self.shaking.range, first=len(known))
        given = root[:, : len(known)]
        own = root[:, len(known) :]
        step = max(1, _AT_ONCE // len(new))
        for start in range(0, len(self.between), step):
            run = slice(start, start + step)
            recorded = (self.shaking.residuals - self.between[run, None] * stations.tau) / stations.phi
            values = np.hstack([self.within[run], recorded]).T
            drawn = spsolve_triangular(own, rng.standard_normal((len(new), values.shape[1])) - given @ values)
            yield run, drawn[np.argsort(order)].T

    def residuals(self, sites: Sites, rng: np.random.Generator) -> Floats:
        """ln(intensity / median) as an array (draw, site). Sites at one point share their value."""
        check_memory(24.0 * len(sites) * len(self.between), "The ground motions", "Take fewer draws or fewer sites.")
        points, point = gathered(sites.kilometres(self.around), np.ones(len(sites)), 0.0)
        residuals = np.empty((len(self.between), len(sites)))
        for run, within in self.carried(points, rng):
            residuals[run] = self.between[run, None] * sites.tau + within[:, point] * sites.phi
        return residuals
