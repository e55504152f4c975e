"""Checks on the arguments of public functions, each ending in a value or an InputError."""

import difflib
import numbers
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesfrag.errors import InputError
from bayesfrag.memory import usable_memory

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_Kind = TypeVar("_Kind")
_source_of_seeds: ContextVar["np.random.Generator | None"] = ContextVar("source_of_seeds", default=None)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make an array read-only, so that a frozen object stays as it was made."""
    array.flags.writeable = False
    return array


def floats(values: ArrayLike, name: str) -> Floats:
    """A copy of the values as floats."""
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}). Correct or remove that value.") from None


def _require(values: ArrayLike, name: str, test: Callable[[Floats], Bools], rule: str) -> Floats:
    array = floats(values, name)
    wrong = ~(np.isfinite(array) & test(array))
    if wrong.any():
        at = np.unravel_index(wrong.argmax(), wrong.shape)
        place = f"{name}[{', '.join(map(str, at))}]" if at else name
        raise InputError(f"{place} is {array[at]:g}. Give {rule}.")
    return array


def finite(values: ArrayLike, name: str) -> Floats:
    """Floats that are all finite."""
    return _require(values, name, np.isfinite, "a finite number")


def positive(values: ArrayLike, name: str) -> Floats:
    """Finite floats above zero."""
    return _require(values, name, lambda x: x > 0, "a finite number above zero")


def non_negative(values: ArrayLike, name: str) -> Floats:
    """Finite floats of zero or more."""
    return _require(values, name, lambda x: x >= 0, "a finite number of zero or more")


def probabilities(values: ArrayLike, name: str, *, strict: bool = False) -> Floats:
    """Floats from 0 to 1; with `strict`, neither end is allowed."""
    if strict:
        return _require(values, name, lambda x: (x > 0) & (x < 1), "a probability above 0 and below 1")
    return _require(values, name, lambda x: (x >= 0) & (x <= 1), "a probability from 0 to 1")


def whole(value: object, name: str, *, least: int = 1, most: int | None = None) -> int:
    """An integer of at least `least`. `most` is a limit of ours, which docs/limits.md states."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}, which is over the limit of {most:,}. Give a smaller number.")
    return int(value)


def instance(value: object, kind: type[_Kind], name: str, remedy: str) -> _Kind:
    """The value itself, if it is of this class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}. {remedy}")
    return value


def nearest(value: object, valid: Iterable[str]) -> str:
    """A question that suggests the nearest valid name, with a leading space; empty if none is near."""
    folded = {name.casefold(): name for name in valid}
    near = difflib.get_close_matches(str(value).casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def choice(value: object, valid: Iterable[str], name: str) -> str:
    """One of the valid names; the error lists them and suggests the nearest."""
    options = list(valid)
    if isinstance(value, str) and value in options:
        return value
    shown = ", ".join(filter(None, options[:20])) + (", ..." if len(options) > 20 else "")
    raise InputError(f"{name} {value!r} is unknown.{nearest(value, options)} Choose from: {shown or '(none)'}.")


@contextmanager
def seeded_by(seed: int) -> Iterator[None]:
    """Within this block, the calls that are given no seed take theirs from this one, in turn."""
    token = _source_of_seeds.set(np.random.default_rng(seed))
    try:
        yield
    finally:
        _source_of_seeds.reset(token)


def resolve_seed(seed: int | None) -> int:
    """The given seed or a fresh one, so that every result can record the seed that repeats it."""
    if seed is None:
        return int((_source_of_seeds.get() or np.random.default_rng()).integers(2**31))
    if whole(seed, "seed", least=0) >= 2**63:
        raise InputError(f"seed is {seed}. Give a whole number below 2**63.")
    return int(seed)


def check_memory(size: float, what: str, remedy: str) -> None:
    """Refuse at once a request that would take over three quarters of the memory that this process may use."""
    if size > 2**24 and size > 0.75 * (usable := usable_memory()):
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB, and this process may use {usable / 1e9:,.1f} GB. {remedy}"
        )
