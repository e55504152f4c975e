"""The logic by which a system fails: gates over basic events, which go by their names."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from bayesfrag.display import listing
from bayesfrag.errors import InputError
from bayesfrag.validation import whole


@dataclass(frozen=True, eq=False, repr=False)
class Gate:
    """An event that occurs if at least `needed` of its inputs do, if an odd number do, or if its one input does not."""

    kind: Literal["at least", "odd", "not"]
    inputs: tuple["Gate | str", ...]
    needed: int = 1

    def __repr__(self) -> str:
        events = basic_events(self)
        return f"A gate over {len(events):,} basic event(s): {listing(events)}"


Event = Gate | str
Arrangement = Callable[[Sequence[Event]], Sequence[Event]]


@dataclass(frozen=True, eq=False, repr=False)
class FaultTree:
    """The `top` gate of this `name`, with the `probabilities` that its file gives to basic events.

    `unapplied` has, for each basic event whose probability could not be read, the reason.
    """

    name: str
    top: Gate
    probabilities: Mapping[str, float] = field(default_factory=dict)
    unapplied: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"The fault tree {self.name!r}. {self.top!r}"


def depth_first(top: Gate, arranged: Arrangement = tuple) -> Iterator[Event]:
    """Every gate and basic event once, each after all its inputs. `arranged` gives the order of a gate's inputs."""
    seen: set[Event] = {top}
    path = [(top, iter(arranged(top.inputs)))]
    while path:
        gate, inputs = path[-1]
        following = next((each for each in inputs if each not in seen), None)
        if following is None:
            path.pop()
            yield gate
            continue
        seen.add(following)
        if isinstance(following, Gate):
            path.append((following, iter(arranged(following.inputs))))
        else:
            yield following


def basic_events(top: Gate, arranged: Arrangement = tuple) -> list[str]:
    """The names of the basic events under a gate, in the order in which they are first met."""
    return [event for event in depth_first(top, arranged) if isinstance(event, str)]


def _checked(inputs: Sequence[object], function: str) -> tuple[Event, ...]:
    if len(inputs) == 1 and isinstance(inputs[0], list | tuple):
        inputs = inputs[0]
    if not inputs:
        raise InputError(f"{function} has no inputs. Give the names of basic events, or other gates.")
    checked: list[Event] = []
    for each in inputs:
        if not isinstance(each, Gate | str) or not each:
            raise InputError(
                f"An input of {function} is {each!r:.60}. Give the name of a basic event, or a gate. Fragilities and "
                "probabilities go to assess, under those names."
            )
        checked.append(each)
    return tuple(checked)


def all_of(*inputs: Event | Sequence[Event]) -> Gate:
    """The event that all of these occur, as when every one of some redundant units fails.

    Args:
        *inputs: Names of basic events, and other gates; or one list of them.

    Returns:
        The gate.

    Examples:
        >>> from bayesfrag.systems import all_of, top_probability
        >>> top_probability(all_of("pump A", "pump B"), {"pump A": 0.5, "pump B": 0.25})
        0.125
    """
    checked = _checked(inputs, "all_of")
    return Gate("at least", checked, len(checked))


def any_of(*inputs: Event | Sequence[Event]) -> Gate:
    """The event that one or more of these occur, as when a link of a chain fails.

    Args:
        *inputs: Names of basic events, and other gates; or one list of them.

    Returns:
        The gate.

    Examples:
        >>> from bayesfrag.systems import any_of, top_probability
        >>> top_probability(any_of("pump", "bus"), {"pump": 0.5, "bus": 0.25})
        0.625
    """
    return Gate("at least", _checked(inputs, "any_of"), 1)


def at_least(k: int, *inputs: Event | Sequence[Event]) -> Gate:
    """The event that `k` or more of these occur. A system that needs two of three units fails if at least two fail.

    Args:
        k: The number of failures that it takes.
        *inputs: Names of basic events, and other gates; or one list of them.

    Returns:
        The gate.

    Examples:
        >>> from bayesfrag.systems import at_least, top_probability
        >>> top_probability(at_least(2, "a", "b", "c"), {"a": 0.5, "b": 0.5, "c": 0.5})
        0.5
    """
    checked = _checked(inputs, "at_least")
    if len(set(checked)) < len(checked):
        raise InputError("An input of at_least is listed twice, and would count as two. Give each unit its own name.")
    return Gate("at least", checked, whole(k, "In at_least, k", most=len(checked)))


def not_(event: Event) -> Gate:
    """The event that this one does not occur, as in a success branch of an accident sequence.

    Args:
        event: The name of a basic event, or a gate.

    Returns:
        The gate.

    Examples:
        >>> from bayesfrag.systems import not_, top_probability
        >>> top_probability(not_("pump"), {"pump": 0.25})
        0.75
    """
    return Gate("not", _checked([(event,)], "not_"))
