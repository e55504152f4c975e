"""What tells one study from another, so that saved parts are reused only for the study that made them."""

import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.provenance import versions

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN = type(None) | bool | int | float | complex | str | bytes | range | slice | np.generic | type(Ellipsis)


def fingerprint(task: object) -> str:
    """A digest of all of a task's inputs, and of the version of this package.

    A function counts with its code, its defaults, what it closes over and the globals that it reads. Installed
    code counts by name. What a function reads from a file cannot be seen.
    """
    digest = hashlib.sha256(versions()["bayesfrag"].encode())
    for piece in _Walk().pieces(task):
        digest.update(piece + b"\0")
    return digest.hexdigest()


def _is_installed(module: str | None) -> bool:
    """Whether a module is ours, Python's or a package's, rather than code that the user may be editing."""
    top = (module or "__main__").partition(".")[0]
    if top == "bayesfrag" or (top in sys.stdlib_module_names and top != "__main__"):
        return True
    return top != "__main__" and (getattr(sys.modules.get(top), "__file__", None) or "").startswith(_INSTALLED)


def _names(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)]
    return [*code.co_names, *inner]


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


def _parts_of_class(value: type) -> list[Any]:
    named = [value.__module__, value.__qualname__]
    if _is_installed(value.__module__):
        return named
    kept = (FunctionType, _PLAIN, list, tuple, dict, np.ndarray)
    # A property is replaced by its getter, and a class method or a static method by its function.
    members = {name: getattr(item, "fget", getattr(item, "__func__", item)) for name, item in vars(value).items()}
    plain = {name: item for name, item in members.items() if not name.startswith("__") and isinstance(item, kept)}
    return [*named, value.__bases__, members.get("__call__"), plain]


def _parts_of_function(value: Any) -> list[Any]:
    """An installed function goes by its name. One of the user's own goes by its code, and by all that it reads."""
    named = [value.__module__, value.__qualname__]
    bound = [value.__defaults__, value.__kwdefaults__, [_contents(cell) for cell in value.__closure__ or ()]]
    if _is_installed(value.__module__) and hasattr(value, "__wrapped__"):
        return [*named, value.__wrapped__]  # a decorator's own state, such as a context manager, decides nothing
    if _is_installed(value.__module__):
        return [*named, *bound]
    names = list(dict.fromkeys(_names(value.__code__)))
    read = {name: value.__globals__[name] for name in names if name in value.__globals__}
    own_modules = [m for m in read.values() if isinstance(m, ModuleType) and not _is_installed(m.__name__)]
    settings = [vars(module)[name] for module in own_modules for name in names if name in vars(module)]
    return [*named, *bound, value.__code__, read, settings]


class _Walk:
    """Turns an object, and all that it refers to, into the bytes that are hashed."""

    def __init__(self) -> None:
        self._open: list[int] = []  # the ids of the objects now being walked, to detect cycles
        self._origins: dict[str, int] = {}

    def pieces(self, value: Any) -> Iterator[bytes]:
        yield type(value).__name__.encode()
        if isinstance(value, _PLAIN):
            yield repr(value).encode()
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield repr((value.shape, value.dtype.str)).encode() + np.ascontiguousarray(value).tobytes()
        elif id(value) in self._open:
            yield b"loop %d" % self._open.index(id(value))
        else:
            self._open.append(id(value))
            parts = self._parts(value)
            yield b"%d" % len(parts)
            for part in parts:
                yield from self.pieces(part)
            self._open.pop()

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, pd.DataFrame):
            return [list(value.columns), pd.util.hash_pandas_object(value).to_numpy()]
        if isinstance(value, xr.DataTree):
            return [(name, array.values) for name, array in value["posterior"].data_vars.items()]
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, list | tuple | np.ndarray):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, CodeType | FunctionType | MethodType | ModuleType | type | functools.partial):
            return self._code(value)
        if is_dataclass(value):
            own = [self._field(field.name, getattr(value, field.name)) for field in fields(value)]
            return [type(value), *own, getattr(value, "levels", None), getattr(value, "table", None)]
        return self._state(value)

    def _field(self, name: str, value: Any) -> Any:
        """An origin's name differs from run to run; only which draws share one matters."""
        is_origin = name == "origin" and isinstance(value, str)
        return self._origins.setdefault(value, len(self._origins)) if is_origin else value

    def _code(self, value: Any) -> list[Any]:
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, ModuleType):
            return [value.__name__]
        return _parts_of_class(value) if isinstance(value, type) else _parts_of_function(value)

    def _state(self, value: Any) -> list[Any]:
        """Any other object, by what pickle would keep of it; nothing is pickled."""
        if isinstance(value, np.ufunc):
            return [value.__name__]
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if hasattr(value, "dist") and hasattr(value, "kwds"):  # SciPy's hold the global generator, whose state moves
            return [value.dist.name, value.args, value.kwds]
        try:
            state = value.__reduce_ex__(4)
        except Exception as error:
            raise InputError(
                f"The study uses a {type(value).__name__}, whose state cannot be read ({error}), so saved parts could "
                "not be told from stale ones. Keep it out of the study's functions, or run without a folder."
            ) from None
        return [state] if isinstance(state, str) else [list(p) if isinstance(p, Iterator) else p for p in state]
