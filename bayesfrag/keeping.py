"""How a result keeps the warnings of the call that made it."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ParamSpec, TypeVar

from bayesfrag.errors import distinct, emit, held_notices
from bayesfrag.notices import Fix, Notice, align_notices, messages_of

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False, repr=False)
class Warned:
    """A result with the `notices` of the call that made it, and their text in `warnings`."""

    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    notices: tuple[Notice, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        align_notices(self)


@dataclass(frozen=True, eq=False, repr=False)
class WarnedInput(Warned):
    """An input with the warnings of its reading. The result of a call that is given it keeps them too."""


def _attributes(result: Any) -> dict[str, Any] | None:
    """The `attrs` of a pandas or xarray object. Its type is asked, as a column could have that name."""
    return result.attrs if hasattr(type(result), "attrs") else None


def notices_of(result: Any) -> tuple[Notice, ...] | None:
    """The warnings that a result keeps, or None if it keeps no record of them."""
    attributes = _attributes(result)
    if attributes is None:
        return getattr(result, "notices", None)
    if "warnings" not in attributes:
        return None
    messages = attributes["warnings"].splitlines()
    codes = attributes.get("warning_codes", "").splitlines()
    if len(codes) != len(messages):
        codes = ["unclassified"] * len(messages)
    return tuple(Notice(code, "", message) for code, message in zip(codes, messages, strict=True))


def with_notices(result: _Result, more: Iterable[Notice]) -> _Result:
    """The result, keeping these warnings too.

    A table or an array is changed in place. It keeps them in its `attrs` as lines of text, which netCDF can store.
    """
    kept = notices_of(result) or ()
    notices = distinct([*kept, *more])
    if (attributes := _attributes(result)) is not None:
        attributes["warnings"] = "\n".join(messages_of(notices))
        attributes["warning_codes"] = "\n".join(each.code for each in notices)
        return result
    if len(notices) == len(kept):
        return result
    if not hasattr(result, "notices"):  # it keeps only their text
        return replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *messages_of(notices)])))  # type: ignore
    return replace(result, notices=notices)  # type: ignore[type-var]


def _with_usable_fixes(function: Callable[..., Any], notice: Notice) -> Notice:
    """A notice whose fixes have only keywords that this function takes. They may come from a call within it."""
    parameters = inspect.signature(function).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return notice
    fixes = [fix if fix.keywords.keys() <= parameters.keys() else Fix(fix.arguments) for fix in notice.fixes]
    return replace(notice, fixes=tuple(fix for fix in fixes if fix.arguments or fix.keywords))


def keeps_notices(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A decorator: every warning of the call is given once, and is kept in its result with those of its inputs."""

    @functools.wraps(function)
    def keeping(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with held_notices() as held:
            result = function(*args, **keywords)
        notices = [_with_usable_fixes(function, each) if each.fixes else each for each in held]
        emit(notices)
        inputs = [given for given in (*args, *keywords.values()) if isinstance(given, WarnedInput)]
        inherited = [notice for given in inputs for notice in given.notices]
        return with_notices(result, [*inherited, *notices])

    return keeping
