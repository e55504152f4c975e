"""Refuse an argument whose type is not the one that a public function's annotation names."""

import functools
import inspect
import os
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from bayesfrag.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_OWNERS = ("bayesfrag", "pandas", "xarray", "matplotlib")


def _members(hint: Any) -> tuple[Any, ...]:
    return typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, UnionType) else (hint,)


def _is_of_class(value: object, kind: type) -> bool:
    """A protocol is met by whatever has its public names."""
    if typing.Protocol in kind.__bases__:
        return set(dir(value)) >= {name for name in vars(kind) if not name.startswith("_")}
    return isinstance(value, kind)


def _fits(value: object, hint: Any) -> bool:
    """Only objects, paths and collections of them are judged. Numbers and arrays have checks of their own."""
    if len(members := _members(hint)) > 1:
        return any(_fits(value, member) for member in members)
    kind = typing.get_origin(hint) or hint
    inner = typing.get_args(hint)
    if kind is Mapping:
        return isinstance(value, Mapping) and all(_fits(item, inner[1]) for item in value.values())
    if kind in (Sequence, Iterable):
        listed = value if isinstance(value, list | tuple | str | pd.DataFrame) else ()  # spare an iterator
        return isinstance(value, Iterable) and all(_fits(item, inner[0]) for item in listed)
    if kind in (str, NoneType, os.PathLike):
        return isinstance(value, kind)
    if isinstance(kind, type) and kind.__module__.partition(".")[0] in _OWNERS:
        return _is_of_class(value, kind)
    return True


def _named(hint: Any) -> str:
    kind = typing.get_origin(hint) or hint
    inner = typing.get_args(hint)
    if len(members := _members(hint)) > 1:
        return " or ".join(dict.fromkeys(_named(member) for member in members if member is not NoneType))
    if kind in (Mapping, Sequence, Iterable):
        return f"a {'mapping' if kind is Mapping else 'list'} of {_named(inner[-1])}"
    name = getattr(kind, "__name__", str(kind))
    return {"PathLike": "a path", "HasFragility": "a fit", "Any": "such"}.get(name, name)


def typed(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A decorator: an argument of the wrong type gets an InputError that names the right one."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checking(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for name, value in signature.bind(*args, **keywords).arguments.items():
            parameter = signature.parameters[name]
            is_single = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
            if is_single and value is not parameter.default and not _fits(value, parameter.annotation):
                raise InputError(
                    f"{function.__name__}: {name} is of type {type(value).__name__}, or holds something of the wrong "
                    f"type. Give {_named(parameter.annotation)}."
                )
        return function(*args, **keywords)

    return checking
