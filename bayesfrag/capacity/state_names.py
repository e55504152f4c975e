"""The names of limit states, and the matching of two lists of them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, product, zip_longest

from bayesfrag.errors import InputError

# Words of one severity are taken for one state. Severities that differ by less than 1 are one state in some damage
# scales, so they are kept apart with a warning.
_SEVERITIES = {
    0.5: ("negligible", "very light", "insignificant"),
    1.0: ("slight", "minor", "light"),
    2.0: ("moderate", "medium"),
    3.5: ("substantial",),
    4.0: ("extensive", "severe", "heavy", "major"),
    5.0: ("very heavy", "near collapse", "partial collapse"),
    6.0: ("complete", "destroyed", "destruction"),
    6.5: ("collapse", "collapsed"),
}
SEVERITY = {word: severity for severity, words in _SEVERITIES.items() for word in words}
NUMBERED_STATE = r"(?:ds|ls|dg|d|damage state|limit state|state|grade) ?([0-9]{1,2})"  # as a header has it
_Pair = tuple[int | None, int | None]  # a state's number in each of two lists, where it has one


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


def listing(names: Sequence[str]) -> str:
    """Limit states for a message, as in "1 minor, 2, 3 severe"."""
    return ", ".join(f"{state} {name}".strip() for state, name in enumerate(names, 1))


def bare_name(name: str) -> str:
    """A state's name without regard to case, punctuation, or a last word "damage"."""
    letters = "".join(letter if letter.isalnum() or letter in "+<>" else " " for letter in name.casefold())
    return " ".join(letters.split()).removesuffix(" damage") or name


@dataclass(frozen=True)
class Match:
    """Two lists of limit states as one.

    Attributes:
        names: The name of each state of the joint list, or a blank.
        first: The joint number of each state of the first list; 0 for one that was dropped.
        second: The same for the second list.
        guess: What was assumed, if anything.
    """

    names: tuple[str, ...]
    first: tuple[int, ...]
    second: tuple[int, ...]
    guess: str = ""

    @classmethod
    def of(cls, pairs: Sequence[_Pair], first: Sequence[str], second: Sequence[str], guess: str = "") -> "Match":
        """From each joint state's number in the two lists."""
        names = tuple((one and first[one - 1]) or (other and second[other - 1]) or "" for one, other in pairs)
        of_first = {one: joint for joint, (one, _) in enumerate(pairs, 1)}
        of_second = {other: joint for joint, (_, other) in enumerate(pairs, 1)}
        return cls(
            names,
            tuple(of_first.get(state, 0) for state in range(1, len(first) + 1)),
            tuple(of_second.get(state, 0) for state in range(1, len(second) + 1)),
            guess,
        )

    @classmethod
    def by_number(cls, first: Sequence[str], second: Sequence[str], guess: str = "") -> "Match":
        """State 1 with state 1, and so on."""
        states = range(1, max(len(first), len(second)) + 1)
        pairs = [(k if k <= len(first) else None, k if k <= len(second) else None) for k in states]
        return cls.of(pairs, first, second, guess)


def pairs_by_rank(first: dict[int, float], second: dict[int, float]) -> list[_Pair]:
    """The states of two lists in the order of their ranks. States of one rank are one state."""
    of_first = {rank: state for state, rank in first.items()}
    of_second = {rank: state for state, rank in second.items()}
    return [(of_first.get(rank), of_second.get(rank)) for rank in sorted({*of_first, *of_second})]


def state_called(title: str, names: Sequence[str]) -> int | None:
    """The state that a title such as "drift_DS2" or "yield" means among some `names`, which are blank if numbered."""
    words = bare_name(title)
    named = [name for name in names if name and re.search(rf"\b{re.escape(bare_name(name))}\b", words)]
    if named:
        return names.index(max(named, key=len)) + 1
    numbered = re.search(rf"\b{NUMBERED_STATE}\b", words)
    if numbered and not any(names) and 0 < int(numbered[1]) <= len(names) + 1:
        return int(numbered[1])
    return None


def match_states(first: Sequence[str], second: Sequence[str], used: tuple[set[int], set[int]]) -> Match:
    """Join two lists of names, each in rising order and blank where a state has only a number.

    `used` has the states of each list that hold data. A blank that holds none only keeps a place, and may be dropped.
    """
    first_used, second_used = used
    one = _state_keys(first, first_used)
    other = _state_keys(second, second_used)
    by_number = Match.by_number(first, second)
    if _agree_by_number(one, other):
        is_single = len(by_number.names) == 1
        if is_single or all(one[state] == other[state] for state in one.keys() & other.keys()):
            return by_number
        return Match.by_number(first, second, "named and numbered states were matched by their numbers")
    if (ranks := _severities(one)) and (other_ranks := _severities(other)):
        pairs = pairs_by_rank(ranks, other_ranks)
        guess = _guess_of_synonyms(set(one.values()), set(other.values()))
    else:
        pairs, guess = _pairs_by_shared_names(one, other, by_number)
    # A count of states that was stated, as the highest were never seen, still holds.
    stated = max((len(names) for names in (first, second) if not names[-1]), default=0)
    never_seen: list[_Pair] = [(None, None)] * (stated - len(pairs))
    return Match.of([*pairs, *never_seen], first, second, guess)


def _state_keys(names: Sequence[str], used: set[int]) -> dict[int, str]:
    """What each state is matched by: its bare name, or "#2" for a blank state 2. Unused blanks are left out."""
    return {state: bare_name(name) or f"#{state}" for state, name in enumerate(names, 1) if name or state in used}


def _agree_by_number(one: dict[int, str], other: dict[int, str]) -> bool:
    """Whether the states can be matched by their numbers.

    No number may have two names, nor any name two numbers. The order of the names must be known too: either one list
    has them all, or they are words of rising severity.
    """
    named = {state: key for state, key in one.items() if not key.startswith("#")}
    other_named = {state: key for state, key in other.items() if not key.startswith("#")}
    joint = named | other_named
    if joint != other_named | named or len(set(joint.values())) < len(joint):
        return False
    return joint in (named, other_named) or bool(_severities(dict(sorted(joint.items()))))


def _severities(keys: dict[int, str]) -> dict[int, float]:
    """Each state's severity, if all have one and they rise; otherwise nothing."""
    severities = {state: SEVERITY[key] for state, key in keys.items() if key in SEVERITY}
    is_rising = all(low < high for low, high in pairwise(severities.values()))
    return severities if is_rising and len(severities) == len(keys) else {}


def _guess_of_synonyms(words: set[str], other_words: set[str]) -> str:
    guesses = []
    for word, other in product(sorted(words - other_words), sorted(other_words - words)):
        if SEVERITY[word] == SEVERITY[other]:
            guesses.append(f"{other!r} was taken for {word!r}")
        elif abs(SEVERITY[word] - SEVERITY[other]) < 1:
            guesses.append(f"{other!r} and {word!r} were taken for two states")
    return ", and ".join(guesses)


def _states_between(states: Iterable[int], low: int, high: int) -> list[int]:
    return [state for state in states if low < state < high]


def _pairs_by_shared_names(one: dict[int, str], other: dict[int, str], by_number: Match) -> tuple[list[_Pair], str]:
    """The names that both lists have are fixed points, and the states between two of them are put in turn."""
    of_other = {key: state for state, key in other.items()}
    shared = [(state, of_other[key]) for state, key in one.items() if key in of_other]
    unclear = InputError(
        f"The limit states of the earlier data ({', '.join(one.values())}) and of the added data "
        f"({', '.join(other.values())}) cannot be put in one order. List all the states with --states for both tables.",
        code="state-names",
    )
    if any(low > high for (_, low), (_, high) in pairwise(shared)):
        raise unclear
    pairs: list[_Pair] = []
    guess = ""
    beyond = len(by_number.names) + 1
    for (low, other_low), (high, other_high) in pairwise([(0, 0), *shared, (beyond, beyond)]):
        between = _states_between(one, low, high)
        other_between = _states_between(other, other_low, other_high)
        if between and other_between:
            if len(between) != len(other_between) and any(state != twin for state, twin in shared):
                raise unclear
            guess = "states with different names were matched in order"
        pairs += zip_longest(between, other_between)
        if high < beyond:
            pairs.append((high, other_high))
    return pairs, guess
