"""numba functions whose machine code is kept in our own cache.

numba's cache fails on a damaged file or a full disk, and does not see a change in another source file. Ours treats
each as a miss. numba has no public way to replace its cache, so `pyproject.toml` caps its version.
"""

import inspect
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from bayesfrag import caches

_NO_EFFECT_ON_CODE = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


def compiler_settings() -> tuple[Any, ...]:
    """What decides the code that numba makes of a function, on a given processor."""
    names = sorted(name for name in os.environ if name.startswith("NUMBA_") and name not in _NO_EFFECT_ON_CODE)
    return sys.version, numba.__version__, llvmlite.__version__, [(name, os.environ[name]) for name in names]


class _Entries:
    """One function's entries in our cache. numba's key for each names the types of the arguments and the processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(inspect.getfile(function)).read_bytes()
        self._function = compiler_settings(), source, function.__module__, function.__qualname__

    def load(self, key: object) -> Any:
        content = caches.fetch(repr((self._function, key)))
        return None if content is None else pickle.loads(content)

    def save(self, key: object, compiled: object) -> None:
        caches.store(repr((self._function, key)), dumps(compiled))

    def flush(self) -> None:
        """Do nothing: `caches.store` removes the least recently used entries."""


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator, to use in place of `numba.njit(cache=True, **options)`."""

    def decorate(function: Callable[..., Any]) -> Any:
        cache = FunctionCache(function)
        cache._cache_file = _Entries(function)
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = cache
        return dispatcher

    return decorate
