"""The choice among the engines: the fastest that applies and passes its own check, and NUTS where none does."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.inference.checks.diagnostics import Diagnostics
from bayesfrag.inference.engines.importance import MOST_PARAMETERS, Target, UnreliableError, sample_importance
from bayesfrag.inference.engines.integrating import Hierarchy, sample_integrated
from bayesfrag.inference.engines.laplace.checking import LaplaceDiagnostics
from bayesfrag.inference.engines.nuts import Sampling, chained, sample_nuts
from bayesfrag.inference.models.recipe import Recipe

ENGINES = ("auto", "exact", "importance", "nuts")
_LEAST_USABLE = 10  # effective draws
Drawn = tuple[dict[str, xr.Dataset], Diagnostics]


class NoEngineError(Exception):
    """The laplace engine failed, and NUTS was not asked for or would take too long."""


def _by_laplace(
    laplace: Callable[[], tuple[dict[str, xr.Dataset], LaplaceDiagnostics]], sampling: Sampling, *, may_hand_over: bool
) -> Drawn | None:
    """Its draws if they are good, or usable where no other engine may take over; None to hand over."""
    with suppress(np.linalg.LinAlgError):
        groups, diagnostics = laplace()
        if not diagnostics.falls_short(sampling.draws) or (not may_hand_over and diagnostics.ess >= _LEAST_USABLE):
            return groups, diagnostics
    if not may_hand_over:
        raise NoEngineError
    return None


def draw_posterior(
    engine: str,
    target: Callable[[], Target] | None,
    recipe: Callable[[], Recipe | Drawn],
    sampling: Sampling,
    seed: int,
    *,
    exact: Callable[[], Drawn] | None = None,
    laplace: Callable[[], tuple[dict[str, xr.Dataset], LaplaceDiagnostics]] | None = None,
    hierarchies: Sequence[Hierarchy] = (),
    is_slow_by_nuts: bool = False,
) -> Drawn:
    """The groups of a DataTree, and the diagnostics, from the `engine` that is named or, with "auto", chosen.

    A model gives the ways in which it can be drawn: a `target` for importance sampling, or `hierarchies` for the same
    with its groups integrated out, to be tried in turn; a `recipe` for NUTS, or a run of its own; and the `exact` or
    the `laplace` engine's draws. Each is called only if it is needed.
    """
    if exact and engine in ("auto", "exact"):
        return exact()
    if laplace and engine != "nuts":
        drawn = _by_laplace(laplace, sampling, may_hand_over=engine == "auto" and not is_slow_by_nuts)
        if drawn is not None:
            return drawn
    pareto_k = None
    for hierarchy in hierarchies if engine != "nuts" else ():
        try:
            return _integrated(hierarchy, sampling, seed)
        except UnreliableError as error:
            pareto_k = error.pareto_k
            engine = "auto"
    if target and engine != "nuts" and _is_small(stated := target(), engine):
        try:
            points, diagnostics = sample_importance(
                stated, sampling.chains * sampling.per_chain, np.random.default_rng(seed)
            )
        except UnreliableError as error:
            pareto_k = error.pareto_k
        else:
            return {"posterior": chained(stated.variables(points), sampling.chains, stated.coords)}, diagnostics
    recipe_or_draws = recipe()
    if isinstance(recipe_or_draws, Recipe):
        groups, diagnostics = _by_nuts(recipe_or_draws, sampling, seed)
    else:
        groups, diagnostics = recipe_or_draws
    return groups, replace(diagnostics, pareto_k=pareto_k)


def _by_nuts(recipe: Recipe, sampling: Sampling, seed: int) -> Drawn:
    posterior, stats, diagnostics = sample_nuts(recipe, sampling, seed)
    return {"posterior": posterior, "sample_stats": stats}, diagnostics


def _integrated(model: Hierarchy, sampling: Sampling, seed: int) -> Drawn:
    size = sampling.chains * sampling.per_chain
    variables, diagnostics = sample_integrated(model, size, np.random.default_rng(seed))
    # Programs that were written when NUTS drew these models may count their divergences.
    stats = chained({"diverging": ((), np.zeros(size, dtype=bool))}, sampling.chains, {})
    return {"posterior": chained(variables, sampling.chains, model.coords), "sample_stats": stats}, diagnostics


def _is_small(target: Target, engine: str) -> bool:
    if len(target.start) > MOST_PARAMETERS and engine == "importance":
        raise InputError(
            f"The importance engine takes up to {MOST_PARAMETERS} parameters, and this model has "
            f"{len(target.start)}. Use 'auto'."
        )
    return len(target.start) <= MOST_PARAMETERS
