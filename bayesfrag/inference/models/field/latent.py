"""A survey's model as the Laplace engine takes it.

The latent values are the within-event field on each cell, the between-event term, and each group's capacity term, all
in standard deviations. The parameters are, for each class, ln(beta), the first ln(median) and the logs of the steps up
to the others; then the log of any common scale of their priors; and last, with a level, the logit of its weight.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from bayesfrag.capacity.families import normal_interval
from bayesfrag.evidence.densities import Array, Steps, deviate_log_density, median_log_density
from bayesfrag.evidence.sites import Shaking
from bayesfrag.inference.models.field.cells import Cells, distinct, means, swept_whitening
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.validation import Floats

_ALIKE = 0.03  # buildings of a cell whose ln(median), tau and phi agree this well are one row
_OPEN = 1e4  # stands for an infinite ln(median)
# Where the search for the mode begins.
_FIRST_BETA = 0.6
_FIRST_LOGIT_WEIGHT = -2.0


def with_open_ends(log_median: Floats) -> Floats:
    """Log medians with one far below and one far above on the last axis: state k lies between entries k and k + 1."""
    end = np.full((*log_median.shape[:-1], 1), _OPEN)
    return np.concatenate([-end, log_median, end], axis=-1)


@dataclass(frozen=True, eq=False)
class Intervals:
    """Rows with the log likelihood count x ln(Phi((predictor - low) / spread) - Phi((predictor - high) / spread))."""

    loadings: Floats
    low: Floats
    high: Floats
    spread: Floats
    count: Floats

    def derivatives(self, predictor: Floats, order: int) -> list[Floats]:
        """The log likelihood, and its first two or four derivatives."""
        a = (predictor - self.low) / self.spread
        b = (predictor - self.high) / self.spread
        side = np.where(b > 0, -1.0, 1.0)  # the nearer tail keeps its digits
        chance = np.abs(special.ndtr(side * a) - special.ndtr(side * b))
        value = np.log(np.maximum(chance, 1e-300))
        if (underflows := chance < 1e-290).any():
            value[underflows] = normal_interval(b[underflows], a[underflows])
        at_a, at_b = (np.exp(np.clip(-z * z / 2 - value, -200, 50)) / np.sqrt(2 * np.pi) for z in (a, b))
        # m1 to m4 are the probability's derivatives over itself. Those of its log follow as cumulants do from moments.
        m1 = at_a - at_b
        m2 = b * at_b - a * at_a
        derivatives = [value, m1, np.clip(m2 - m1 * m1, -1, 0)]
        if order > 2:
            m3 = (a * a - 1) * at_a - (b * b - 1) * at_b
            m4 = (3 - a * a) * a * at_a - (3 - b * b) * b * at_b
            derivatives.append(m3 - 3 * m1 * m2 + 2 * m1**3)
            derivatives.append(m4 - 4 * m1 * m3 - 3 * m2 * m2 + (12 * m2 - 6 * m1 * m1) * m1 * m1)
        scale = self.count
        for k in range(len(derivatives)):
            derivatives[k] = derivatives[k] * scale
            scale = scale / self.spread
        return derivatives


def scaled_steps(steps: Steps, log_scale: Array, xp: Any) -> Steps:
    """A prior of medians, widened by a factor. `xp` is NumPy or PyMC's maths."""
    return {**steps, "sigma": steps["sigma"] * xp.exp(log_scale), "log_height": steps["log_height"] - log_scale}


def field_prior(cells: Cells, stations: Cells, shaking: Shaking) -> tuple[sparse.csr_array, Floats]:
    """`root` and `target` for the cells and the between-event term, given what the stations recorded.

    At a station the within-event field is (residual - tau x the between-event term) / phi.
    """
    root = swept_whitening(cells + stations, shaking.range, cells.centre)
    of_cells = root[:, : len(cells)]
    of_stations = root[:, len(cells) :]
    sites = shaking.stations
    event = sparse.csr_array(-(of_stations @ (sites.tau / sites.phi))[:, None])
    whole = sparse.block_array([[of_cells, event], [None, sparse.eye_array(1)]], format="csr")
    return whole, np.append(-(of_stations @ (shaking.residuals / sites.phi)), 0)


class LatentSurvey:
    """The `LatentModel` of a survey."""

    def __init__(self, layout: FieldLayout) -> None:
        seen = layout.seen
        sites = layout.seen.buildings
        cells, cell = layout.cells
        self.shape = len(layout.classes.names), seen.n_states + 1
        self.prior = layout.prior
        self.shared = seen.level is not None
        self._scale_sigma = layout.scale_sigma
        self._steps = self.prior.median_table(seen.n_states)
        _, beta_centres = self.prior.centres(seen.n_states)
        self._log_beta = beta_centres.mean()

        columns = np.log(sites.median), sites.tau, sites.phi
        kinds = cell, layout.classes.of_building, layout.groups.of_building, seen.state
        row = distinct(*kinds, *(np.floor(values / _ALIKE) for values in columns))
        first = np.unique(row, return_index=True)[1]
        cell, self.row_block, group, state = (values[first] for values in kinds)
        self.log_demand, self.tau, self.phi = (means(row, values, seen.count) for values in columns)
        self.noise = means(row, layout.noise, seen.count)
        self.count = np.bincount(row, seen.count).astype(float)
        self._cut = self.row_block * (seen.n_states + 2) + state  # each row's lower end in `with_open_ends`, flat

        self.n_sparse = len(cells)
        groups = len(layout.groups.names) if self.shared else 0
        root, target = field_prior(cells, layout.stations, seen.shaking)
        self.root = sparse.block_diag([root, sparse.eye_array(groups)], format="csr")
        self.target = np.append(target, np.zeros(groups))
        # The latent values on which each row depends: its cell's, the between-event term, and any group's term.
        index = [cell, np.full(len(cell), len(cells))]
        if self.shared:
            index.append(len(cells) + 1 + group)
        self.index = np.array(index)

        n_classes, per_class = self.shape
        common = ([0.0] if self._scale_sigma else []) + ([_FIRST_LOGIT_WEIGHT] if self.shared else [])
        self.start = np.concatenate([*(self._rough(number, state) for number in range(n_classes)), common])
        self.parameter_block = np.append(np.repeat(np.arange(n_classes), per_class), np.full(len(common), -1))

    def _rough(self, of_class: int, state: np.ndarray) -> Floats:
        """Starting values of a class's parameters, from its share of buildings in each state and a typical beta."""
        own = self.row_block == of_class
        in_state = np.bincount(state[own], self.count[own], self.shape[1]) + 0.5
        mean = np.average(self.log_demand[own], weights=self.count[own])
        spread = np.sqrt(_FIRST_BETA**2 + np.mean(self.phi[own] ** 2) + self.log_demand[own].var())
        log_median = mean + spread * special.ndtri(np.cumsum(in_state)[:-1] / in_state.sum())
        return np.concatenate([[np.log(_FIRST_BETA), log_median[0]], np.log(np.diff(log_median))])

    def curves(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """ln(median) by class and state, beta by class, and the level's weight. Any leading axes stay."""
        table = parameters[..., : np.prod(self.shape)].reshape(*parameters.shape[:-1], *self.shape)
        log_median = np.cumsum(np.concatenate([table[..., 1:2], np.exp(table[..., 2:])], axis=-1), axis=-1)
        return log_median, np.exp(table[..., 0]), special.expit(parameters[..., -1]) * self.shared

    def rows(self, parameters: Floats) -> Intervals:
        """The likelihood at these parameters."""
        log_median, by_class, weight = self.curves(parameters)
        cuts = with_open_ends(log_median).ravel()
        beta = by_class[self.row_block]
        loadings = [self.phi, self.tau, -np.sqrt(weight) * beta] if self.shared else [self.phi, self.tau]
        low = cuts[self._cut] - self.log_demand
        high = cuts[self._cut + 1] - self.log_demand
        return Intervals(np.array(loadings), low, high, np.sqrt((1 - weight) * beta**2 + self.noise), self.count)

    def log_prior(self, parameters: Floats) -> float:
        """The prior of an ordinary fit for each class, and a flat one on the weight."""
        table = parameters[: np.prod(self.shape)].reshape(self.shape)
        prior = self.prior
        log_scale = parameters[table.size] if self._scale_sigma else 0.0
        steps = scaled_steps(self._steps, log_scale, np)
        log_median, _, _ = self.curves(parameters)
        log_jacobian = table[:, 2:].sum()  # the steps up are sampled as logs
        medians = median_log_density(log_median, steps).sum() + log_jacobian
        betas = deviate_log_density((table[:, 0] - self._log_beta - log_scale) / prior.beta_sigma, prior.degrees).sum()
        betas -= (log_scale / self._scale_sigma) ** 2 / 2 if self._scale_sigma else 0.0
        flat = special.log_expit(parameters[-1]) + special.log_expit(-parameters[-1]) if self.shared else 0.0
        return float(medians + betas + flat)
