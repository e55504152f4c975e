"""The levels that share variance: their names, which lies within which, and their groups."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import OWN
from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.models.terms import group_rows
from bayesfrag.validation import Ints

MOST_GROUPS = 100_000
OUTERMOST = -1  # stands for the outer level of one that lies within none


@dataclass(frozen=True, eq=False)
class Level:
    """The groups of one level: each entry's group, and each group's parent and labels from the outside in."""

    of_entry: Ints
    parent: Ints
    paths: list[tuple[str, ...]]


def checked_names(levels: Sequence[str]) -> tuple[str, ...]:
    """The names of some levels, each once."""
    names = (levels,) if isinstance(levels, str) or not isinstance(levels, Iterable) else tuple(levels)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"The levels are a {type(levels).__name__}. Name them, as in ['building', 'system'].")
    if not names or OWN in names or len({name.casefold() for name in names}) < len(names):
        raise InputError(
            f"The levels are {list(names)}. Name one label or more, outermost first, each once. "
            f"Each unit's own level, {OWN!r}, is always added."
        )
    return names


def nested_labels(term: str, labels: Iterable[str]) -> list[str]:
    """The labels in a term such as "building/system". One whose own name has a slash is taken whole."""
    if term.strip().casefold() in {label.casefold() for label in labels}:
        return [term.strip()]
    return [name.strip() for name in term.split("/")]


def shared_levels(terms: str | Sequence[str], labels: Iterable[str]) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The levels that some terms name, and the position of the level that each lies within. Terms are crossed."""
    if isinstance(terms, str) or not isinstance(terms, Iterable):
        terms = [terms]
    if not all(isinstance(term, str) for term in terms):
        raise InputError("shared names labels, as in ['lab', 'product'], or 'building/system' for one within another.")
    names: list[str] = []
    within: list[int] = []
    for term in terms:
        outer = OUTERMOST
        for name in nested_labels(term, labels):
            known = [each.casefold() for each in names]
            if name.casefold() not in known:
                names.append(name)
                within.append(outer)
                known.append(name.casefold())
            position = known.index(name.casefold())
            if within[position] != outer:
                raise InputError(
                    f"The shared term {term!r} puts {name!r} in another place than an earlier one does. A label lies "
                    "within one other, as in A/B, or within none. Name it once."
                )
            outer = position
    return checked_names(names), tuple(within)


def chain(within: Sequence[int], level: int) -> list[int]:
    """A level and those around it, from the outside in."""
    return [] if level == OUTERMOST else [*chain(within, within[level]), level]


def groups_of(observations: Observations, names: Sequence[str], within: Sequence[int]) -> list[Level]:
    """Each level's groups. One name in two outer groups is two groups."""
    whole = Level(np.zeros(len(observations), dtype=np.int64), np.zeros(1, dtype=np.int64), [()])
    levels: list[Level] = []
    for name, position in zip(names, within, strict=True):
        outer = whole if position == OUTERMOST else levels[position]
        labels = observations.label(name)
        if (blank := labels == "").any():
            raise InputError(f"{observations.place(int(blank.argmax()))}: {name!r} is blank. Name its group.")
        number, first = group_rows(outer.of_entry, pd.factorize(labels)[0])
        if len(first) > MOST_GROUPS:
            raise InputError(f"{name!r} has {len(first):,} groups, over the limit of {MOST_GROUPS:,}. Fit a part.")
        parent = outer.of_entry[first]
        paths = [(*outer.paths[group], text) for group, text in zip(parent, labels[first], strict=True)]
        levels.append(Level(number, parent, paths))
    return levels
