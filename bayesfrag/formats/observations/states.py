"""Damage states as people write them: 2, DS2, D2, or moderate."""

import re
from collections.abc import Iterable, Sequence

from bayesfrag.capacity.state_names import NUMBERED_STATE, SEVERITY
from bayesfrag.formats.tables import cells

EXPECTED = "a damage state, such as 2, DS2 or moderate, or list the states in rising order with --states A,B,C"
_HAZUS = ("slight", "moderate", "extensive", "complete")
_WORDS = "|".join(sorted((*SEVERITY, "none", "no damage", "undamaged"), key=len, reverse=True))
_IN_HEADER = re.compile(rf"\b(?:{NUMBERED_STATE}|({_WORDS}))\b")
_NUMBERED = re.compile(r"(?:dg|(?:damage )?grade|level)[ _-]?([0-9])|(?:ds|ls|d)[ _-]?([0-9]{1,2})\W+\D.*")
_ROMAN = {"i": 1.0, "ii": 2.0, "iii": 3.0, "iv": 4.0, "v": 5.0}


def _bare(text: str) -> str:
    return " ".join(cells.key(text).split("_")).removesuffix(" damage")


def _number(text: str) -> float | None:
    found = _NUMBERED.fullmatch(text)
    return float(found[1] or found[2]) if found else _ROMAN.get(text, cells.damage_state(text.replace("_", " ")))


def _numbered(texts: Iterable[str]) -> dict[str, float]:
    return {text: number for text in texts if (number := _number(text)) is not None}


def _sentence_on(worded: dict[str, float]) -> str | None:
    by_number = sorted((number, text) for text, number in worded.items())
    listing = ", ".join(f"{text} = {number:g}" for number, text in by_number)
    return f"the states are {listing}." if listing else None


def scale(texts: Iterable[str], listed: Sequence[str] = (), first: int = 0) -> tuple[dict[str, float], str | None]:
    """The state of each text that is understood, by its small letters, and a note where words were numbered.

    Names that the user `listed` are numbered from `first`, unless the list starts with "none".
    """
    present = {text.lower() for text in texts}
    if listed:
        start = 0 if _number(listed[0].lower()) == 0 else first
        worded = meaning = {" ".join(name.lower().split()): float(k) for k, name in enumerate(listed, start)}
    else:
        meaning = _numbered(present)
        words = {text: _bare(text) for text in present if _bare(text) in SEVERITY}
        order = _HAZUS if set(words.values()) <= set(_HAZUS) else sorted(set(words.values()), key=SEVERITY.__getitem__)
        if len({SEVERITY[word] for word in order}) < len(order) or (words and any(meaning.values())):
            return meaning, None  # two scales are mixed, so the words stay not understood
        worded = {text: order.index(word) + 1.0 for text, word in words.items()}
    return meaning | worded, _sentence_on(worded)


def meanings(texts: Iterable[str], listed: Sequence[str] = (), first: int = 0) -> tuple[dict[str, float], str | None]:
    """The `scale` of a column that is known to hold states. A survey's may also say just whether each unit failed."""
    present = {text.lower() for text in texts}
    meaning, note = scale(present, listed, first)
    if listed or first:
        return meaning, note
    outcomes = {text: cells.OUTCOMES[text] for text in present - meaning.keys() if text in cells.OUTCOMES}
    is_graded = max(meaning.values(), default=0) > 1 or bool(note)
    return meaning | {text: state for text, state in outcomes.items() if state == 0 or not is_graded}, note


def names_of(meaning: dict[str, float], listed: Sequence[str] = ()) -> dict[int, str]:
    """The name of each state that a `scale` has in words: as it was `listed`, or else its word of severity."""
    if listed:
        return {int(meaning[" ".join(name.lower().split())]): name.strip() for name in listed}
    return {int(state): _bare(text) for text, state in meaning.items() if _bare(text) in SEVERITY}


def is_damage(name: str) -> bool:
    """Whether a name is a word for some damage, and so cannot be that of the undamaged state."""
    return SEVERITY.get(_bare(name), 0) >= 1


def are_states(texts: Iterable[str]) -> bool:
    """Whether cells call themselves damage states. Bare numbers do not, nor does D1 without a D0."""
    present = {text.lower() for text in texts} - (cells.MISSING - {"none"})
    meaning, _ = scale(present)
    telling = [text for text in present if _bare(text) in SEVERITY or re.match(r"ds|ls|dg|d ?0|damage|limit", text)]
    return len(present) > 1 and present == meaning.keys() and bool(telling)


def in_headers(names: dict[int, str]) -> dict[int, int]:
    """The state of each column in the one set whose names differ only by a state, as drift_DS1 and drift_DS2 do."""
    sets: dict[str, dict[int, str]] = {}
    for column, name in names.items():
        text = " ".join(cells.key(name).split("_"))
        if found := _IN_HEADER.search(text):
            rest = (text[: found.start()] + text[found.end() :]).replace("damage", "").strip()
            sets.setdefault(rest, {})[column] = found[1] or found[2]
    several = [members for members in sets.values() if len(members) > 1]
    if len(several) != 1:
        return {}
    (state_words,) = several
    meaning, _ = scale(state_words.values())
    numbers = {column: int(meaning[text]) for column, text in state_words.items() if text in meaning}
    return numbers if len(set(numbers.values())) == len(state_words) else {}
