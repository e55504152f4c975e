"""Released builders of PyMC models. `capacity_recipe` now makes all of these from pieces."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesfrag.capacity.families import LOG_ROOT_2PI
from bayesfrag.evidence.covariates import Covariates
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.importance import Target
from bayesfrag.inference.models import likelihood
from bayesfrag.inference.models.alone import each_state_alone
from bayesfrag.inference.models.capacity import Capacities, Piece, capacity_recipe
from bayesfrag.inference.models.curve import one_curve
from bayesfrag.inference.models.effects.specimens import specimen_copula, specimen_effect
from bayesfrag.inference.models.pooled import Pooling, pilot_of
from bayesfrag.inference.models.recipe import Data, Recipe, Tensor
from bayesfrag.inference.models.rows import TermLikelihood, term_likelihood
from bayesfrag.inference.models.specimens import TiedTerms
from bayesfrag.inference.models.states import EqualBetasAtStart, ordered_curves
from bayesfrag.inference.models.terms import Terms
from bayesfrag.validation import Floats, Ints


def specimen_variables(
    data: Data, family: str, log_median: Tensor, beta: Tensor, specimens: int, **keywords: Any
) -> tuple[Tensor, Tensor, Tensor]:
    """Add `rho` and `specimen_effect`, each specimen's shared term. Gives both, and the terms' log likelihood."""
    import pymc as pm

    rho = pm.Uniform("rho", 0, 1)
    shared = specimen_effect(data, family, log_median, beta, rho, specimens, **keywords)
    capacities = Capacities(log_median, beta, ties=(shared[data["specimen"]], rho))
    return rho, shared, TermLikelihood(family).total({**data, "is_tied": 1.0}, capacities)


def ordered_recipe(
    free: Terms, tied: Terms, specimen: Ints, family: str, prior: Prior, *, states: int, beta_per_state: bool
) -> Recipe:
    """Ordered states, each specimen's shared term being latent."""
    pieces = [ordered_curves(prior, states, beta_per_state)]
    if beta_per_state:
        pieces.append(Piece(EqualBetasAtStart(states)))
    if len(tied):
        of_row = np.append(np.full(len(free), -1), specimen)
        pieces.append(specimen_copula(tied, specimen, range(specimen.max() + 1), family, specimen_of_row=of_row))
    return capacity_recipe([*pieces, term_likelihood(free + tied, family, crossing=beta_per_state)])


def covariate_recipe(plain: Recipe, covariates: Covariates, designs: dict[str, Floats]) -> Recipe:
    """A recipe of curves, with covariates. `designs` has the matrix for `log_demand`, `tied_log_demand` and `pilot`."""
    from bayesfrag.inference.models.effects.covariates import covariate_shift

    rows = [designs[name] for name in ("log_demand", "tied_log_demand") if name in plain.data]
    piece = covariate_shift(covariates, np.vstack(rows))
    guides = {f"{name}_design": matrix for name, matrix in designs.items() if name in plain.data}
    parts: Any = plain.settings["parts"]
    return replace(
        plain,
        settings={"parts": (piece.part, *parts)},
        data={**plain.data, **guides, **piece.data},
        outputs={**plain.outputs, **piece.outputs},
        coords={**plain.coords, "covariate": covariates.names},
    )


def pilot_estimates(groups: Iterable[Observations], family: str) -> Floats:
    """Four rows: each group's own ln(median), its information times beta^2, its own ln(beta) and its information."""
    return np.column_stack([pilot_of(each_state_alone(group, family)) for group in groups])


def pooled_target(
    terms: Terms,
    family: str,
    prior: Prior,
    *,
    groups: list[str],
    spreads: tuple[float, float],
    pilot: Floats,
    shift: likelihood.Shift | None = None,
    moved: Floats | float = 0.0,
) -> Target:
    """`Pooling.target` for one limit state."""
    return Pooling(groups, prior, spreads, pilot).target(terms, TiedTerms.none(terms), family, shift, moved)


def pooled_variables(data: Data) -> tuple[Tensor, Tensor]:
    """Add `median` and `beta` of one limit state to the open model. Gives each ln(median) and beta."""
    from bayesfrag.inference.models.effects.pooling import PooledCurves

    curves = PooledCurves().add(data, Capacities())
    return curves.log_median, curves.beta


def pooled_recipe(
    terms: Terms, family: str, prior: Prior, *, groups: list[str], spreads: tuple[float, float], pilot: Floats
) -> Recipe:
    """Pooled groups of one limit state. `spreads` are the half-normal scales of the two populations."""
    from bayesfrag.inference.models.effects.pooling import pooled_curves

    return capacity_recipe([pooled_curves(Pooling(groups, prior, spreads, pilot)), term_likelihood(terms, family)])


def curve_recipe(terms: Terms, family: str, prior: Prior) -> Recipe:
    """One curve."""
    return capacity_recipe([one_curve(prior), term_likelihood(terms, family)])


def log_normal(value: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
    """The summed log density of a normal prior on a quantity that is not itself a free variable."""
    return (-0.5 * ((value - mean) / sd) ** 2 - LOG_ROOT_2PI - pt.log(sd)).sum()
