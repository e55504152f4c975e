"""Draw from a posterior by importance sampling, and by NUTS where that does not apply or does not pass its check."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.inference.checks.diagnostics import Diagnostics
from bayesfrag.inference.engines.importance import MOST_PARAMETERS, Target, UnreliableError, sample_importance
from bayesfrag.inference.engines.nuts import Sampling, chained, sample_nuts
from bayesfrag.inference.models.recipe import Recipe

ENGINES = ("auto", "exact", "importance", "nuts")


def draw_posterior(
    engine: str, target: Callable[[], Target], recipe: Callable[[], Recipe], sampling: Sampling, seed: int
) -> tuple[dict[str, xr.Dataset], Diagnostics]:
    """The groups of a DataTree, and the diagnostics, from the `engine` "auto", "importance" or "nuts".

    `target` and `recipe` state the same model, and each is called only if it is needed.
    """
    pareto_k = None
    if engine != "nuts" and _is_small(stated := target(), engine):
        try:
            points, diagnostics = sample_importance(
                stated, sampling.chains * sampling.per_chain, np.random.default_rng(seed)
            )
        except UnreliableError as error:
            pareto_k = error.pareto_k
        else:
            return {"posterior": chained(stated.variables(points), sampling.chains, stated.coords)}, diagnostics
    posterior, stats, diagnostics = sample_nuts(recipe(), sampling, seed)
    return {"posterior": posterior, "sample_stats": stats}, replace(diagnostics, pareto_k=pareto_k)


def _is_small(target: Target, engine: str) -> bool:
    if len(target.start) > MOST_PARAMETERS and engine == "importance":
        raise InputError(
            f"The importance engine takes up to {MOST_PARAMETERS} parameters, and this model has "
            f"{len(target.start)}. Use 'auto'."
        )
    return len(target.start) <= MOST_PARAMETERS
