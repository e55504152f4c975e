"""The NUTS engine: sample a recipe with nutpie, and judge the chains."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.inference.arviz_bridge import convergence
from bayesfrag.inference.checks.diagnostics import LEAST_ESS, Diagnostics
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.validation import probabilities, whole

_CAREFUL_ACCEPT, _THIN = 0.99, 4


@dataclass(frozen=True)
class Sampling:
    """How many draws to take in all (rounded up to a multiple of `chains`), and how NUTS takes them."""

    draws: int = 4000
    chains: int = 4
    tune: int = 1000
    target_accept: float = 0.9

    def __post_init__(self) -> None:
        for name, least in (("draws", 16), ("chains", 1), ("tune", 1)):
            vars(self)[name] = whole(getattr(self, name), name, least=least)
        probabilities(self.target_accept, "target_accept", strict=True)

    @property
    def per_chain(self) -> int:
        """Draws in each chain."""
        return -(-self.draws // self.chains)


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hold back what PyMC's stack says of itself (BLAS, caches, deprecations): none of it bears on a result."""
    previous = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(previous)


def run_nuts(recipe: Recipe, sampling: Sampling, seed: int, **settings: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws and the sampler's statistics of one run. `settings` go to nutpie."""
    with quiet_libraries():
        import nutpie

        from bayesfrag.inference.engines.compiling import compiled

        try:
            trace = nutpie.sample(
                compiled(recipe),
                draws=sampling.per_chain,
                tune=sampling.tune,
                chains=sampling.chains,
                seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
                target_accept=sampling.target_accept,
                save_warmup=False,
                progress_bar=False,
                **settings,
            )
        except RuntimeError as error:
            raise InputError(
                f"NUTS could not sample this model ({str(error).splitlines()[0]}). Look for an observation that "
                "is out by orders of magnitude, or a prior in the wrong unit."
            ) from error
    values = {name: trace["posterior"][name].values for name in recipe.outputs}
    variables = {name: (dims, values[name] if dims else values[name][..., 0]) for name, dims in recipe.outputs.items()}
    kept = ("diverging", "energy", "step_size", "n_steps")
    stats = draws_dataset({name: ((), trace["sample_stats"][name].values) for name in kept}, {})
    return draws_dataset(variables, recipe.coords), stats


def sample_nuts(recipe: Recipe, sampling: Sampling, seed: int) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
    """The posterior, the sampler's statistics and the diagnostics.

    A doubtful run is redone once: with smaller steps if it diverged, and otherwise longer and thinned.
    """

    def attempt(thin: int, accept: float) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
        longer = replace(sampling, draws=sampling.per_chain * sampling.chains * thin, target_accept=accept)
        posterior, stats = run_nuts(recipe, longer, seed)
        kept = {"draw": np.arange(sampling.per_chain)}
        divergences = int(stats["diverging"].sum())
        posterior, stats = (part.thin(draw=thin).assign_coords(kept) for part in (posterior, stats))
        return posterior, stats, Diagnostics("nuts", *convergence(posterior), divergences)

    first = attempt(1, sampling.target_accept)
    if first[2].divergences:
        return attempt(1, _CAREFUL_ACCEPT) if sampling.target_accept < _CAREFUL_ACCEPT else first
    return attempt(_THIN, sampling.target_accept) if first[2].doubts() and sampling.draws > LEAST_ESS else first


def draws_dataset(variables: dict[str, tuple[tuple[str, ...], np.ndarray]], coords: Any) -> xr.Dataset:
    """Arrays (chain, draw, ...) with their further dimensions, as the Dataset that ArviZ expects."""
    chains, draws = next(iter(variables.values()))[1].shape[:2]
    used = {dim: list(coords[dim]) for dims, _ in variables.values() for dim in dims}
    return xr.Dataset(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws), **used},
    )
