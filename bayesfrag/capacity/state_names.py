"""The names of limit states."""

from collections.abc import Sequence

from bayesfrag.errors import InputError


def checked_state_names(names: Sequence[str], n_states: int) -> tuple[str, ...]:
    """One name for each limit state, blank where it has only a number; or no names, if all are blank."""
    if isinstance(names, str) or not all(isinstance(name, str) for name in names):
        raise InputError(f"state_names is {names!r}. Give a list of texts, such as ['minor', 'severe'].")
    tidied = tuple(" ".join(name.split()) for name in names)
    if tidied and len(tidied) != n_states:
        raise InputError(f"state_names has {len(tidied)} name(s) for {n_states} limit state(s). Give one for each.")
    stated = [name.casefold() for name in tidied if name]
    if len(set(stated)) < len(stated):
        raise InputError(f"Two limit states have the same name, in {', '.join(tidied)}. Name each differently.")
    return tidied if stated else ()


def padded_names(names: Sequence[str], n_states: int) -> tuple[str, ...]:
    """The names of the first states, and a blank for each further one."""
    return (*names, *[""] * (n_states - len(names)))


def state_title(names: Sequence[str], state: int) -> str:
    """A limit state's name or else its number, from 1, as a plot or a table shows it."""
    return padded_names(names, state)[state - 1] or f"State {state}"
