"""The weights, the curves and their prior in NumPy, for many points at once.

The coordinates are ln(1 + each level's standard deviation over the unit's own); for each estimated type, its log
dispersion within a group, its first ln(median), its steps up and any further betas; then the log of the betas' common
factor, logit(rho) and the coefficients. The data pin the first two kinds almost independently, whereas weights and
betas themselves lie along a narrow curved ridge. The plain log of a ratio would have a long tail towards a weight of 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.evidence.densities import deviate_log_density, median_log_density
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.importance import soft_positive
from bayesfrag.inference.models.weights.curves import SCALE_DEGREES, SCALE_SIGMA
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.validation import Floats

_SOFTNESS = 0.08
_FIRST_STEP = 0.3  # of ln(median) from one state to the next, where the search for the mode begins


@dataclass(frozen=True, eq=False)
class _EstimatedType:
    """The curves of one type that has a prior."""

    prior: Prior
    states: int
    betas: int

    @cached_property
    def _median_prior(self) -> dict[str, np.ndarray]:
        return self.prior.median_table(self.states)

    @cached_property
    def _beta_centres(self) -> Floats:
        _, centres = self.prior.centres(self.states)
        return centres if self.betas > 1 else centres.mean(keepdims=True)

    @property
    def start(self) -> list[float]:
        """The betas start equal, as crossed curves may give the data no probability at all."""
        log_medians, _ = self.prior.centres(self.states)
        steps_up = [_FIRST_STEP] * (self.states - 1)
        beta_offsets = [0.0] * (self.betas - 1)
        return [self._beta_centres.mean(), log_medians[0], *steps_up, *beta_offsets]

    def curves(self, x: Floats, log_own_share: Floats, log_scale: Floats | float) -> tuple[Floats, Floats, Floats]:
        """ln(median) and ln(beta) as (point, state), and their log prior with its Jacobian."""
        steps, log_jacobian = soft_positive(x[:, 2 : self.states + 1])
        log_median = np.cumsum(np.hstack([x[:, 1:2], steps]), axis=1)
        beta_offsets = np.pad(x[:, self.states + 1 :], ((0, 0), (1, 0)))  # the first state's is 0
        log_beta = x[:, :1] - log_own_share / 2 + beta_offsets
        deviates = (log_beta - self._beta_centres - log_scale) / self.prior.beta_sigma
        log_prior = median_log_density(log_median, self._median_prior).sum(axis=1) + log_jacobian.sum(axis=1)
        log_prior += deviate_log_density(deviates, self.prior.degrees).sum(axis=1)
        return log_median, np.broadcast_to(log_beta, log_median.shape), log_prior


class Coordinates:
    """The unconstrained parameters of a design. `start` is a point, and gives their number."""

    def __init__(self, design: Design, layout: Layout) -> None:
        self._design = design
        self._types = [
            _EstimatedType(curve, states, states if design.beta_per_state else 1) if isinstance(curve, Prior) else curve
            for curve, states in zip(design.curves.values(), design.n_states.tolist(), strict=True)
        ]
        starts = [
            [np.log(2)] * (0 if design.is_held else len(design.levels)),  # equal weights
            *([] if isinstance(each, Fragility) else each.start for each in self._types),
            [0.0] if design.scaled.any() else [],  # the log of the betas' common factor
            [0.0] if layout.has_specimens else [],  # logit(rho)
            [0.0] * layout.patterns.shape[1],  # the coefficients
        ]
        self.start = np.concatenate(starts)
        self._ends = np.cumsum([len(part) for part in starts])

    def unpack(self, points: Floats) -> tuple[dict[str, Floats], Floats]:
        """The variables by name, each as (point, ...), and the log prior with its Jacobian."""
        design = self._design
        ratios, *of_types, log_scale, logit_rho, coefficients, _ = np.hsplit(points, self._ends)
        positive, log_jacobian = soft_positive(ratios, _SOFTNESS)
        log_ratios = 2 * np.log(np.expm1(positive))  # of each weight over the unit's own
        log_jacobian += positive - log_ratios / 2
        if design.is_held:
            log_weight = np.tile(np.log(design.concentration), (len(points), 1))
        else:
            log_weight = special.log_softmax(np.pad(log_ratios, ((0, 0), (0, 1))), axis=1)
        log_prior = log_weight @ design.concentration + log_jacobian.sum(axis=1) - (coefficients**2).sum(axis=1) / 2
        log_prior += deviate_log_density(log_scale / SCALE_SIGMA, SCALE_DEGREES).sum(axis=1)
        log_prior += (special.log_expit(logit_rho) + special.log_expit(-logit_rho)).sum(axis=1)
        medians, betas = [], []
        for each, x, is_scaled in zip(self._types, of_types, design.scaled, strict=True):
            if isinstance(each, Fragility):
                medians.append(np.tile(each.median[0], (len(points), 1)))
                betas.append(np.tile(each.beta[0], (len(points), 1)))
                continue
            log_median, log_beta, curves_log_prior = each.curves(x, log_weight[:, -1:], log_scale if is_scaled else 0.0)
            medians.append(np.exp(log_median))
            betas.append(np.exp(log_beta))
            log_prior += curves_log_prior
        weight = np.tile(design.concentration, (len(points), 1)) if design.is_held else np.exp(log_weight)
        variables = {"weight": weight, "median": np.hstack(medians), "beta": np.hstack(betas)}
        if log_scale.size:
            variables["log_scale"] = log_scale[:, 0]
        if logit_rho.size:
            variables["rho"] = special.expit(logit_rho[:, 0])
        if coefficients.size:
            variables["coefficient"] = coefficients
        return variables, log_prior
