"""The error and the warning categories that the library raises, and the gathering of warnings around a call."""

import contextlib
import importlib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

from bayesfrag.notices import CODES, Fix, Notice

_PACKAGE = str(Path(__file__).parent)
# Held-back warnings. Each thread has its own, so no warning filter, which all threads share, need be touched.
_held: ContextVar[list[Notice] | None] = ContextVar("held", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy.

    Its `notice` has the same parts as a warning's: a code, a place, the message and any fixes.

    Examples:
        >>> import bayesfrag as bf
        >>> try:
        ...     bf.Fragility(0.5, 0.4).column_of(2)
        ... except bf.InputError as error:
        ...     print(error)
        There is no limit state 2. Choose from 1 to 1.
    """

    def __init__(self, *args: object, code: str = "bad-input", place: str = "", fixes: Iterable[Fix] = ()) -> None:
        self.notice = Notice(code, "", str(ValueError(*args)), tuple(fixes)).within(place)
        super().__init__(*((self.notice.message,) if place else args))

    def within(self, name: str | None) -> "InputError":
        """The same refusal, as it concerns one part of a larger job.

        Args:
            name: That part, such as a group.
        """
        notice = self.notice.within(name)
        error = type(self)(notice.message)
        error.notice = notice
        return error


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed. The message gives the command that installs it."""


class BayesfragWarning(UserWarning):
    """The base of every warning about a doubtful result. Its `notice` has a code by which a script can know it.

    Examples:
        >>> import bayesfrag as bf, warnings
        >>> with warnings.catch_warnings(record=True, action="always", category=bf.BayesfragWarning) as said:
        ...     curve = bf.classical.point_fit(bf.Observations.actual([0.1, 1.0, 10.0]))
        >>> any("outside the range 0.2 to 0.6" in str(each.message) for each in said)
        True
    """

    notice: Notice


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


_CATEGORIES: dict[str, type[BayesfragWarning]] = {
    "data": DataWarning,
    "prior": PriorWarning,
    "sampling": SamplingWarning,
    "unit": UnitWarning,
    "hazard": HazardWarning,
    "unclassified": BayesfragWarning,
}


def category_of(notice: Notice) -> type[BayesfragWarning]:
    """The class of Python warning that carries a notice."""
    return _CATEGORIES[CODES.get(notice.code, "unclassified")]


def code_of(category: type[BayesfragWarning]) -> str:
    """The code of a warning that has none more particular than its category."""
    return next(code for code, known in _CATEGORIES.items() if issubclass(category, known))


def warn(message: str, category: type[BayesfragWarning] | str, *, place: str = "", fixes: Iterable[Fix] = ()) -> None:
    """Warn with one of `notices.CODES`, or with a bare category. A place is put before the message."""
    code = category if isinstance(category, str) else code_of(category)
    if code not in CODES:
        raise KeyError(f"{code!r} is not among the codes of warnings.")
    emit([Notice(code, "", message, tuple(fixes)).within(place)])


def emit(notices: Iterable[Notice]) -> None:
    """Give each notice to whoever is gathering them, or else warn, pointing at the caller's own line."""
    if (held := _held.get()) is not None:
        held.extend(notices)
        return
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        level = level + 1
        frame = frame.f_back
    for notice in notices:
        warning = category_of(notice)(notice.message)
        warning.notice = notice
        warnings.warn(warning, stacklevel=level)


def distinct(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """The notices in order, each message once."""
    first: dict[str, Notice] = {}
    for notice in notices:
        first.setdefault(notice.message, notice)
    return tuple(first.values())


@contextmanager
def held_notices() -> Iterator[list[Notice]]:
    """Hold back our warnings in this thread. On leaving, the list has each of them once."""
    held: list[Notice] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
        held[:] = distinct(held)


@contextmanager
def gathered_notices(name: str | None = None) -> Iterator[list[Notice]]:
    """Gather our warnings for a result to keep, and pass them on. On leaving, the list has each of them once.

    A name is put before the warnings and any refusal, to say which part of a larger job they concern.
    """
    try:
        with held_notices() as held:
            yield held
    except InputError as error:
        if name is None:
            raise
        raise error.within(name) from error.__cause__
    held[:] = [notice.within(name) for notice in held]
    emit(held)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """As `held_notices`, with only the text of each."""
    messages: list[str] = []
    with held_notices() as held:
        try:
            yield messages
        finally:
            messages.extend(notice.message for notice in distinct(held))


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that one of our extras installs, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the '{extra}' extra, which is not installed ({error}). "
            f'In your clone of bayesfrag, run: python -m pip install ".[{extra}]"',
            code="missing-extra",
        ) from error
