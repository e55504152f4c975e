"""The PyMC model of the weights, as the formula states it: one standard normal effect for each group.

`fit_weights` samples the same posterior in other coordinates, through `density.py`.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.evidence.densities import median_steps_table
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models.capacity import Capacities, Part, Piece, capacity_recipe, with_constant_data
from bayesfrag.inference.models.priors import located, rising
from bayesfrag.inference.models.recipe import Data, Recipe, Tensor
from bayesfrag.inference.models.rows import ObservedOutcomes
from bayesfrag.inference.models.weights.conditional import Conditional
from bayesfrag.inference.models.weights.curves import SCALE_DEGREES, SCALE_SIGMA
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.validation import Ints


@dataclass(frozen=True, eq=False)
class TypeCurves(Part):
    """The variables `median` and `beta`, for every curve of every type, whether estimated or known."""

    design: Design

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add them: the estimated curves, then the known ones, put back in order."""
        curves = list(self.design.curves.values())
        medians = [np.log(curve.median[0]) for curve in curves if isinstance(curve, Fragility)]
        betas = [curve.beta[0] for curve in curves if isinstance(curve, Fragility)]
        is_known = np.array([isinstance(curve, Fragility) for curve in curves])
        if not is_known.all():
            log_median, beta = self._estimated(np.flatnonzero(~is_known))
            medians.insert(0, log_median)
            betas.insert(0, beta)
        # The inverse of the permutation that puts the estimated curves first.
        order = np.argsort(np.argsort(is_known[self.design.type_of_curve], kind="stable"))
        log_median = pt.concatenate(medians)[order]
        pm.Deterministic("median", pt.exp(log_median), dims="curve")
        beta = pm.Deterministic("beta", pt.concatenate(betas)[order], dims="curve")
        return replace(capacities, log_median=log_median, beta=beta)

    def _estimated(self, types: Ints) -> tuple[Tensor, Tensor]:
        design = self.design
        model = pm.modelcontext(None)
        names = np.array(list(design.curves))[types].tolist()
        priors = [cast(Prior, design.curves[name]) for name in names]
        counts = design.n_states[types]
        model.add_coord("type", names)
        degrees = [prior.degrees for prior in priors]
        steps = median_steps_table([prior.median_steps(n) for prior, n in zip(priors, counts, strict=True)], degrees)
        t_degrees = np.minimum(degrees, 1e9) if any(prior.degrees_of_freedom for prior in priors) else None
        firsts = np.cumsum(counts) - counts
        first = located("first_log_median", steps["centre"][firsts], steps["sigma"][firsts], t_degrees, dims="type")
        log_median = rising(first, steps, tuple(counts.tolist()))

        type_of_curve = np.repeat(np.arange(len(types)), counts)
        prior_centres = [prior.centres(n) for prior, n in zip(priors, counts, strict=True)]
        by_state = [log_beta for _, log_beta in prior_centres]
        if design.beta_per_state:
            model.add_coord("estimated_curve", np.array(design.coords()["curve"])[np.isin(design.type_of_curve, types)])
            centres = np.concatenate(by_state)
            of_type = type_of_curve
            dims = "estimated_curve"
        else:
            centres = np.array([each.mean() for each in by_state])
            of_type = np.arange(len(types))
            dims = "type"
        if design.scaled.any():
            log_scale = pm.StudentT("log_scale", nu=SCALE_DEGREES, mu=0, sigma=SCALE_SIGMA)
            centres = centres + log_scale * design.scaled[types][of_type]
        sigmas = np.array([prior.beta_sigma for prior in priors])[of_type]
        beta_degrees = None if t_degrees is None else t_degrees[of_type]
        beta = pt.exp(located("log_beta", centres, sigmas, beta_degrees, dims=dims))
        return log_median, beta if design.beta_per_state else beta[type_of_curve]


def weights_recipe(design: Design, layout: Layout) -> Recipe:
    """The model."""
    conditional = Conditional.of(design, layout)
    outputs = {"weight": ("level",), "median": ("curve",), "beta": ("curve",)}
    about = {"family": "lognormal", "measure": design.observations.measure, "unit": design.observations.unit}
    about |= design.about
    curves = Piece(TypeCurves(design), outputs=outputs, coords=design.coords())
    observed = Piece(ObservedOutcomes(conditional.outcomes, conditional.first_curve, None, about))
    return with_constant_data(capacity_recipe([curves, *conditional.effects(), observed]))
