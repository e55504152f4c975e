"""A recipe's PyMC model, compiled by nutpie and kept on disk as machine code.

Rewriting and compiling a graph takes from ten seconds to a minute. A graph met before, in this process or in an
earlier one, is only given its new data.
"""

import pickle
import sys
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import nutpie
import pytensor

from bayesfrag import caches
from bayesfrag.inference.engines.native import MachineCode, processor
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.kernels import compiler_settings
from bayesfrag.process import quiet_libraries
from bayesfrag.progress import progress
from bayesfrag.validation import Floats

_MOST_IN_MEMORY = 32
# Those of PyTensor's settings that change a graph's types, its rewrites or its arithmetic.
_GRAPH_SETTINGS = (
    "floatX",
    "cast_policy",
    "mode",
    "linker",
    "optimizer",
    "optimizer_excluding",
    "optimizer_including",
    "optimizer_requiring",
    "numba__fastmath",
)
_FUNCTIONS = ("compiled_logp_func", "compiled_expand_func")
_kept: OrderedDict[Hashable, tuple[Any, Any]] = OrderedDict()


def _graph_settings() -> tuple[str, ...]:
    """As they stand now: a program may change them between two fits."""
    return tuple(str(getattr(pytensor.config, name, None)) for name in _GRAPH_SETTINGS)


def _key_on_disk(recipe: Recipe) -> str | None:
    """All that the compiled code depends on, beside our own source and the versions that the cache itself heeds.

    None unless a plain function of a module builds the graph from plain settings.
    """
    build, *rest = recipe.structure
    module = sys.modules.get(getattr(build, "__module__", ""))
    name = getattr(build, "__qualname__", "")
    if getattr(module, name, None) is not build or " at 0x" in repr(rest):
        return None
    if not (source := getattr(module, "__file__", None)):
        return None
    compilers = version("pytensor"), _graph_settings(), compiler_settings(), processor()
    return repr((compilers, Path(source).read_bytes(), name, rest))


def _with_data(nutpie_model: Any, data: dict[str, np.ndarray]) -> Any:
    for name, values in data.items():
        with suppress(KeyError):  # the graph has no use for these data
            nutpie_model = nutpie_model.with_data(**{name: values})
    return nutpie_model


def _store(nutpie_model: Any, blanks: dict[str, np.ndarray], key: str) -> None:
    codes = {name: MachineCode.of(getattr(nutpie_model, name)) for name in _FUNCTIONS}
    if None in codes.values():
        return
    without_functions = dict.fromkeys((*_FUNCTIONS, "logp_func", "expand_func", "initial_point_func"), None)
    shell = replace(_with_data(nutpie_model, blanks), **without_functions)
    caches.store(key, pickle.dumps((shell, codes)))


def _load(key: str) -> Any:
    """What was stored, or None."""
    if (content := caches.fetch(key)) is None:
        return None
    shell, codes = pickle.loads(content)
    functions = {name: code.load() for name, code in codes.items()}
    return None if None in functions.values() else replace(shell, **functions)


def _compile(recipe: Recipe) -> tuple[Any, Any]:
    """The PyMC model and nutpie's."""
    model = recipe.model()
    key = _key_on_disk(recipe)
    if key is not None and (nutpie_model := _load(key)) is not None:
        return model, nutpie_model
    with progress("Compiling the model" if key is None else "Compiling the model, for this and later runs"):
        nutpie_model = nutpie.compile_pymc_model(model, var_names=list(recipe.outputs))
        if key is not None:
            blanks = {name: np.zeros((0,) * np.ndim(values), model[name].dtype) for name, values in recipe.data.items()}
            for name, blank in blanks.items():  # nobody's data go into the cache
                model[name].set_value(blank)
            _store(nutpie_model, blanks, key)
            # The stored code rounds differently. Use it now too, so that a seed gives the same draws in the next run.
            nutpie_model = _load(key) or nutpie_model
    return model, nutpie_model


def compiled(recipe: Recipe) -> Any:
    """The model as nutpie takes it."""
    # quiet_libraries also lets in one thread at a time. PyTensor's own cache is left out: it would load a damaged
    # file or one that others wrote, and ours keeps the whole model.
    with quiet_libraries(), pytensor.config.change_flags(numba__cache=False):
        key = recipe.structure, _graph_settings()
        model, nutpie_model = _kept.pop(key) if key in _kept else _compile(recipe)
        _kept[key] = model, nutpie_model  # at the end, as the most recently used
        if len(_kept) > _MOST_IN_MEMORY:
            _kept.popitem(last=False)
        data = {name: np.array(values, dtype=model[name].dtype) for name, values in recipe.data.items()}
        for name, values in data.items():
            model[name].set_value(values)
        point = model.initial_point(random_seed=0)
    pieces = [(np.ravel(point[model.rvs_to_values[rv].name]), rv.name) for rv in model.free_RVs]
    start = np.concatenate([values for values, _ in pieces])
    jitter = np.concatenate([np.full(len(values), name not in recipe.steady) for values, name in pieces])

    def first_point(seed: int) -> Floats:
        return start + jitter * np.random.default_rng(seed).uniform(-1, 1, len(start))

    return replace(_with_data(nutpie_model, data), initial_point_func=first_point)
