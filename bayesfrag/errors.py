"""The error and the warning categories that the library raises."""

import contextlib
import importlib
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

_PACKAGE = str(Path(__file__).parent)
# Held-back warnings. Each thread has its own, so no warning filter, which all threads share, need be touched.
_held: ContextVar[dict[str, type["BayesfragWarning"]] | None] = ContextVar("held", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy.

    Examples:
        >>> import bayesfrag as bf
        >>> try:
        ...     bf.Fragility(0.5, 0.4).column_of(2)
        ... except bf.InputError as error:
        ...     print(error)
        There is no limit state 2. Choose from 1 to 1.
    """


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed. The message gives the command that installs it."""


class BayesfragWarning(UserWarning):
    """The base of every warning about a doubtful result.

    Examples:
        >>> import bayesfrag as bf, warnings
        >>> with warnings.catch_warnings(record=True, action="always", category=bf.BayesfragWarning) as said:
        ...     curve = bf.classical.point_fit(bf.Observations.actual([0.1, 1.0, 10.0]))
        >>> any("outside the range 0.2 to 0.6" in str(each.message) for each in said)
        True
    """


class DataWarning(BayesfragWarning):
    """The input is usable, but something in it was left out, assumed or looks wrong."""


class PriorWarning(BayesfragWarning):
    """The prior, not the data, sets a parameter; or the two conflict."""


class SamplingWarning(BayesfragWarning):
    """A sampler, a grid or a Monte Carlo estimate cannot be trusted as it stands."""


class UnitWarning(BayesfragWarning):
    """A unit or a demand measure was not stated, and one was assumed."""


class HazardWarning(BayesfragWarning):
    """A hazard curve does not support the rate asked of it."""


def warn(message: str, category: type[BayesfragWarning]) -> None:
    """Warn, pointing at the caller's own line rather than at ours."""
    if (held := _held.get()) is not None:
        held.setdefault(message, category)
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def _holding() -> Iterator[dict[str, type[BayesfragWarning]]]:
    held: dict[str, type[BayesfragWarning]] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back our warnings in this thread. On leaving, the list has the text of each, once."""
    messages: list[str] = []
    with _holding() as held:
        try:
            yield messages
        finally:
            messages.extend(held)


@contextmanager
def prefixed_warnings(name: str | None) -> Iterator[list[str]]:
    """Put a name before our warnings and errors, to say which part of a larger job they concern.

    On leaving, the list has the text of those warnings, each once.
    """
    messages, prefix = [], "" if name is None else f"{name}: "  # type: ignore[var-annotated]
    try:
        with _holding() as held:
            yield messages
    except InputError as error:
        raise type(error)(f"{prefix}{error}") from error.__cause__
    ours = {f"{prefix}{message}": category for message, category in held.items()}
    messages.extend(ours)
    for message, category in ours.items():
        warn(message, category)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that one of our extras installs, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the '{extra}' extra, which is not installed ({error}). "
            f'In your clone of bayesfrag, run: python -m pip install ".[{extra}]"'
        ) from error
