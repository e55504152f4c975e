"""The NUTS engine: compile a recipe with nutpie, sample it, and judge the chains."""

import logging
import threading
import warnings
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.inference.arviz_bridge import convergence
from bayesfrag.inference.diagnostics import Diagnostics
from bayesfrag.inference.recipe import Recipe
from bayesfrag.validation import probabilities, whole

_CAREFUL_ACCEPT = 0.99
_MOST_COMPILED = 16
# Compiling takes seconds and sampling often less, so a graph met before is given its new data instead.
_compiled: OrderedDict[Hashable, tuple[Any, Any]] = OrderedDict()
_lock = threading.Lock()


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


def _compile(recipe: Recipe) -> Any:
    import nutpie

    key = recipe.structure
    if key not in _compiled:
        model = recipe.model()
        jittered = {variable for variable in model.free_RVs if variable.name not in recipe.steady}
        _compiled[key] = (
            model,
            nutpie.compile_pymc_model(model, var_names=list(recipe.outputs), jitter_rvs=jittered),
        )
        if len(_compiled) > _MOST_COMPILED:
            _compiled.popitem(last=False)
    _compiled.move_to_end(key)
    model, compiled = _compiled[key]
    for name, values in recipe.data.items():  # starting points are read from the model
        model[name].set_value(np.asarray(values, dtype=model[name].dtype))
    return compiled.with_data(
        **{name: value for name, value in recipe.data.items() if name in compiled.shared_data}
    )


def _run(compiled: Any, sampling: Sampling, seed: int, target_accept: float) -> Any:
    import nutpie

    try:
        return nutpie.sample(
            compiled,
            draws=sampling.per_chain,
            tune=sampling.tune,
            chains=sampling.chains,
            seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
        )
    except RuntimeError as error:
        raise InputError(
            f"NUTS could not sample this model ({str(error).splitlines()[0]}). Look for an observation that is "
            "out by orders of magnitude, or a prior in the wrong unit."
        ) from error


def sample_nuts(recipe: Recipe, sampling: Sampling, seed: int) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
    """The posterior, the sampler's statistics and the diagnostics. A run that diverges is redone with care."""
    with _lock, quiet_libraries():
        compiled = _compile(recipe)
        trace = _run(compiled, sampling, seed, sampling.target_accept)
        if trace["sample_stats"]["diverging"].values.any() and sampling.target_accept < _CAREFUL_ACCEPT:
            trace = _run(compiled, sampling, seed, _CAREFUL_ACCEPT)
    variables = {name: (dims, trace["posterior"][name].values) for name, dims in recipe.outputs.items()}
    posterior = draws_dataset(variables, recipe.coords)
    kept = ("diverging", "energy", "step_size", "n_steps")
    stats = draws_dataset({name: ((), trace["sample_stats"][name].values) for name in kept}, {})
    return posterior, stats, Diagnostics("nuts", *convergence(posterior), int(stats["diverging"].sum()))


def draws_dataset(variables: dict[str, tuple[tuple[str, ...], np.ndarray]], coords: Any) -> xr.Dataset:
    """Arrays (chain, draw, ...) with their further dimensions, as the Dataset that ArviZ expects."""
    chains, draws = next(iter(variables.values()))[1].shape[:2]
    used = {dim: list(coords[dim]) for dims, _ in variables.values() for dim in dims}
    return xr.Dataset(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws), **used},
    )
