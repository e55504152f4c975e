"""Several sets of curves under one roof: the groups, types or classes of a fit."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, Protocol, runtime_checkable

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError


@runtime_checkable
class HasGroups(Protocol):
    """A fit of any kind, or a prediction from one."""

    @property
    def fragilities(self) -> Mapping[str, Fragility]:
        """The curves of each group; one entry if there are none."""

    @property
    def grouping(self) -> str | None:
        """The label whose values name the groups, if there are any."""


def named_fragilities(result: Any) -> dict[str | None, Fragility]:
    """The curves in a fit or in a mapping of fits, by group or type; a lone one has the name None."""
    if isinstance(result, Mapping):
        return {
            name if inner is None else f"{name} / {inner}": curve
            for name, part in result.items()
            for inner, curve in named_fragilities(part).items()
        }
    if isinstance(result, Fragility):
        return {None: result}
    if not isinstance(result, HasGroups):
        only = vars(result).get("fragility") if is_dataclass(result) else None
        if isinstance(only, Fragility):
            return {None: only}
        raise InputError(
            f"A {type(result).__name__} holds no fragility. Give a Fragility, a fit, or a file saved from one."
        )
    return {name if result.grouping else None: curves for name, curves in result.fragilities.items()}


def require_told_apart(
    curves: Mapping[Any, Fragility], measure: str | None, unit: str | None, *, other: str, remedy: str
) -> None:
    """Refuse curves that differ in measure or in unit, unless what they are used with states its own.

    `other` names that thing for the message, and `measure` and `unit` are what it states.
    """
    measures = {curve.measure: name for name, curve in curves.items() if curve.measure}
    units = {curve.unit: name for name, curve in curves.items() if curve.unit}
    for what, stated, found in (("measure", measure, measures), ("unit", unit, units)):
        if stated is None and len(found) > 1:
            listed = ", ".join(f"{name} in {value}" for value, name in found.items())
            raise InputError(f"The curves differ in {what} ({listed}), and {other} states none. {remedy}")
