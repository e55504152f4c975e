"""The NUTS engine: sample a recipe with nutpie, and judge the chains."""

import time
import warnings
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from math import isqrt
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.capacity.convergence import convergence
from bayesfrag.errors import InputError
from bayesfrag.inference.checks.diagnostics import LEAST_ESS, Diagnostics
from bayesfrag.inference.engines.importance import Variables
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.limits import MOST_CHAINS, MOST_DRAWS, MOST_TUNING_STEPS
from bayesfrag.process import quiet_libraries, undisturbed
from bayesfrag.progress import Job, progress
from bayesfrag.validation import Floats, check_memory, probabilities, whole

_CAREFUL_ACCEPTS = (0.99, 0.998)
_THIN = 4  # the factor by which a run that mixed slowly is lengthened and thinned, at most twice over
_RETRIES = 3
_MOST_WORK = 5e8  # in gradients times variables, which is about 100 s of one core
_THROUGH_PYTHON = 500  # variables: what a gradient costs at the least, where the sampler calls it through Python
_LEAST_BYTES_PER_DRAW = 200  # of a fit of one curve, with its checks
_POLL = 0.1  # seconds
_STATISTICS = ("diverging", "energy", "step_size", "n_steps")


@dataclass(frozen=True)
class Sampling:
    """How many draws to take in all (rounded up to a multiple of `chains`), and how NUTS takes them."""

    draws: int = 4000
    chains: int = 4
    tune: int = 1000
    target_accept: float = 0.9

    def __post_init__(self) -> None:
        draws = whole(self.draws, "draws", least=16, most=MOST_DRAWS)
        chains = whole(self.chains, "chains", most=MOST_CHAINS)
        tune = whole(self.tune, "tune", most=MOST_TUNING_STEPS // chains)
        vars(self).update(draws=draws, chains=chains, tune=tune)
        probabilities(self.target_accept, "target_accept", strict=True)
        check_memory(_LEAST_BYTES_PER_DRAW * draws, f"{draws:,} draws", "Take fewer.")

    def lengthened(self, thin: int, target_accept: float) -> "Sampling":
        """A run to be thinned by this factor. The limits are on what is asked for, so they do not bind it."""
        longer = copy(self)
        draws = self.per_chain * self.chains * thin
        vars(longer).update(draws=draws, tune=self.tune * isqrt(thin), target_accept=target_accept)
        return longer

    @property
    def per_chain(self) -> int:
        """Draws in each chain."""
        return -(-self.draws // self.chains)


@dataclass(frozen=True, eq=False)
class Gradient:
    """A shortcut past PyMC, for a model that brings its own compiled density.

    `evaluate` gives the log density and its gradient at one point. The rest is as for a `Target`.
    """

    evaluate: Callable[[Floats], tuple[float, Floats]]
    start: Floats
    variables: Callable[[Floats], Variables]
    coords: Mapping[str, list[Any]] = field(default_factory=dict)


def _for_nutpie(model: Recipe | Gradient) -> Any:
    if isinstance(model, Recipe):
        from bayesfrag.inference.engines.compiling import compiled

        return compiled(model)
    from nutpie.compiled_pyfunc import from_pyfunc

    with progress("Compiling the model, for this and later runs"):
        model.evaluate(model.start)
    size = len(model.start)
    return from_pyfunc(
        size,
        lambda: model.evaluate,
        lambda *_: lambda x: {"point": np.array(x)},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: model.start + np.random.default_rng(seed).uniform(-1, 1, size),
    )


def _wait(sampler: Any, job: Job) -> Any:
    """The trace. nutpie's own waiting would answer Ctrl-C with the draws so far, as if they were all."""
    next_look = time.monotonic() + 1
    try:
        while True:
            try:
                return sampler.wait(timeout=_POLL)
            except TimeoutError:
                if job.is_shown and (now := time.monotonic()) > next_look:
                    job.done = _draws_made(sampler)
                    next_look = now + max(0.5, 20 * (time.monotonic() - now))  # looking copies the trace
    except KeyboardInterrupt:
        sampler.cancel()
        raise


def _draws_made(sampler: Any) -> int:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains")  # ArviZ's remark on a trace that is still warming up
        trace = sampler.inspect()
    groups = (trace[name] for name in ("warmup_sample_stats", "sample_stats") if name in trace)
    return sum(int(np.isfinite(group["energy"].values).sum()) for group in groups if "energy" in group)


def run_nuts(
    recipe: Recipe | Gradient, sampling: Sampling, seed: int, **settings: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws and the sampler's statistics of one run. `settings` go to nutpie."""
    with progress("Loading the sampler"), quiet_libraries():
        import nutpie
    with quiet_libraries():
        model = _for_nutpie(recipe)
    # nutpie ends the process when memory runs out. It keeps about 20 statistics with each draw, and we copy the trace.
    steps = sampling.chains * (sampling.tune + sampling.per_chain)
    check_memory(3 * 8 * steps * (model.n_dim + 20), "Sampling by NUTS", "Take fewer draws.")
    try:
        with progress("Sampling", steps) as job, undisturbed():
            sampler = nutpie.sample(
                model,
                draws=sampling.per_chain,
                tune=sampling.tune,
                chains=sampling.chains,
                seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
                target_accept=sampling.target_accept,
                save_warmup=job.is_shown,
                progress_bar=False,
                blocking=False,
                **settings,
            )
            trace = _wait(sampler, job)
    except RuntimeError as error:
        raise InputError(
            f"NUTS could not sample this model ({str(error).splitlines()[0]}). Look for an observation that "
            "is out by orders of magnitude, or a prior in the wrong unit."
        ) from error
    stats = draws_dataset({name: ((), trace["sample_stats"][name].values) for name in _STATISTICS}, {})
    if isinstance(recipe, Gradient):
        points = trace["posterior"]["point"].values
        return chained(recipe.variables(np.concatenate(points)), len(points), recipe.coords), stats
    variables = {name: (dims, trace["posterior"][name].values) for name, dims in recipe.outputs.items()}
    return draws_dataset(variables, recipe.coords), stats


def sample_nuts(recipe: Recipe | Gradient, sampling: Sampling, seed: int) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
    """The posterior, the sampler's statistics and the diagnostics.

    A doubtful run is redone: with smaller steps if it diverged, and longer and thinned if it mixed slowly. That is
    done once, and up to twice more while it is cheap.
    """
    thin = 1
    accept = sampling.target_accept
    for retry in range(_RETRIES + 1):
        longer = sampling.lengthened(thin, accept)
        with progress("Again, more carefully" if retry else ""):
            posterior, stats = run_nuts(recipe, longer, seed + retry)
        divergences = int(stats["diverging"].sum())
        n_variables = sum(values[0, 0].size for values in posterior.values())
        if isinstance(recipe, Gradient):
            n_variables = max(n_variables, _THROUGH_PYTHON)
        work = n_variables * float(stats["n_steps"].sum())
        kept = {"draw": np.arange(sampling.per_chain)}
        posterior, stats = (part.thin(draw=thin).assign_coords(kept) for part in (posterior, stats))
        diagnostics = Diagnostics("nuts", *convergence(posterior), divergences)

        mixed_slowly = sampling.draws > LEAST_ESS and bool(replace(diagnostics, divergences=0).doubts())
        lengthen = mixed_slowly and thin < _THIN**2
        higher_accepts = [careful for careful in _CAREFUL_ACCEPTS if careful > accept]
        shorten_steps = bool(divergences and higher_accepts)
        if not (lengthen or shorten_steps):
            break
        if lengthen:
            thin *= _THIN
            work *= _THIN
        if shorten_steps:
            accept = higher_accepts[0]
            work *= 2
        if retry and work > _MOST_WORK:  # the first retry is made whatever it costs
            break
    return posterior, stats, diagnostics


def draws_dataset(variables: dict[str, tuple[tuple[str, ...], np.ndarray]], coords: Any) -> xr.Dataset:
    """Arrays (chain, draw, ...) with their further dimensions, as the Dataset that ArviZ expects."""
    _, first_values = next(iter(variables.values()))
    chains, draws = first_values.shape[:2]
    used = {dim: list(coords[dim]) for dims, _ in variables.values() for dim in dims}
    return xr.Dataset(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws), **used},
    )


def chained(variables: Variables, chains: int, coords: Any) -> xr.Dataset:
    """The same for arrays (draw, ...) that hold one chain after another."""
    split = {name: (dims, x.reshape(chains, -1, *x.shape[1:])) for name, (dims, x) in variables.items()}
    return draws_dataset(split, coords)
