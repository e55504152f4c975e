"""A recipe's PyMC model, compiled by nutpie and kept on disk as machine code.

Rewriting and compiling a graph takes from ten seconds to a minute. A graph met before, in this process or in an
earlier one, is only given its new data.
"""

import hashlib
import pickle
import secrets
import sys
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import nutpie

from bayesfrag.caches import cache_folder
from bayesfrag.inference.engines.native import MachineCode, processor
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.process import quiet_libraries
from bayesfrag.progress import progress
from bayesfrag.validation import Floats

_MOST_IN_MEMORY, _MOST_ON_DISK = 32, 100
_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "llvmlite", "numpy", "scipy", "pandas")
_SOURCES = ("inference/models/*.py", "inference/engines/compiling.py", "evidence/densities.py", "capacity/families.py")
_FUNCTIONS = ("compiled_logp_func", "compiled_expand_func")
_DIGEST = hashlib.sha256().digest_size
_kept: OrderedDict[Hashable, tuple[Any, Any]] = OrderedDict()


@cache
def _surroundings() -> bytes:
    """All that compiled code depends on beside its recipe."""
    files = sorted(file for pattern in _SOURCES for file in Path(__file__).parents[2].glob(pattern))
    return repr((sys.version, processor(), [version(name) for name in _LIBRARIES])).encode() + b"".join(
        map(Path.read_bytes, files)
    )


def _place(recipe: Recipe) -> Path | None:
    """The file for a graph, or None unless a plain function of a module builds it from plain settings."""
    build, rest = recipe.build, recipe.structure[1:]
    module = sys.modules.get(getattr(build, "__module__", ""))
    if getattr(module, getattr(build, "__qualname__", ""), None) is not build or " at 0x" in repr(rest):
        return None
    if not (source := getattr(module, "__file__", None)):
        return None
    key = hashlib.sha256(_surroundings() + Path(source).read_bytes() + repr((build.__qualname__, rest)).encode())
    return cache_folder() / f"{key.hexdigest()[:32]}.model"


def _with_data(made: Any, data: dict[str, np.ndarray]) -> Any:
    for name, values in data.items():
        with suppress(KeyError):  # the graph has no use for these data
            made = made.with_data(**{name: values})
    return made


def _store(made: Any, blanks: dict[str, np.ndarray], path: Path) -> None:
    codes = {name: MachineCode.of(getattr(made, name)) for name in _FUNCTIONS}
    if None in codes.values():
        return
    shell = replace(
        _with_data(made, blanks), **dict.fromkeys((*_FUNCTIONS, "logp_func", "expand_func", "initial_point_func"))
    )
    content, scratch = pickle.dumps((shell, codes)), path.with_suffix(f".{secrets.token_hex(8)}")
    with suppress(OSError):  # with no room for it, the next process compiles again
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        scratch.write_bytes(hashlib.sha256(content).digest() + content)
        scratch.replace(path)
        for old in sorted(path.parent.glob("*.model"), key=lambda file: file.stat().st_mtime)[:-_MOST_ON_DISK]:
            old.unlink()


def _load(path: Path) -> Any:
    """What was stored, or None if it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[_DIGEST:]).digest() != content[:_DIGEST]:
        return None
    shell, codes = pickle.loads(content[_DIGEST:])
    functions = {name: code.load() for name, code in codes.items()}
    return None if None in functions.values() else replace(shell, **functions)


def _compile(recipe: Recipe) -> tuple[Any, Any]:
    """The PyMC model and nutpie's."""
    model, path = recipe.model(), _place(recipe)
    if path is not None and (made := _load(path)) is not None:
        return model, made
    with progress("Compiling the model" + ", for this and later runs" * (path is not None)):
        made = nutpie.compile_pymc_model(model, var_names=list(recipe.outputs))
        if path is not None:
            blanks = {name: np.zeros((0,) * np.ndim(values), model[name].dtype) for name, values in recipe.data.items()}
            for name, blank in blanks.items():  # nobody's data go into the cache
                model[name].set_value(blank)
            _store(made, blanks, path)
    return model, made


def compiled(recipe: Recipe) -> Any:
    """The model as nutpie takes it."""
    with quiet_libraries():  # which also lets in one thread at a time
        key = recipe.structure
        model, made = _kept[key] = _kept.pop(key) if key in _kept else _compile(recipe)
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

    return replace(_with_data(made, data), initial_point_func=first_point)
