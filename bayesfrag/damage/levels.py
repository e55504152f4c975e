"""Which performance groups share a term at each level of a dependence."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.damage.chance import Keys, key_of, keys_of
from bayesfrag.errors import InputError
from bayesfrag.validation import Ints, choice

_COLUMNS = {
    "all": [],
    "type": ["component"],
    "floor": ["location"],
    "performance_group": ["component", "location", "direction"],
}
_NO_LEVELS = ("component", "quantity", "unit", "blocks", "family", "spread")


def _refuse(level: str, known: Iterable[str], dependence: Dependence) -> None:
    try:
        choice(level, known, "The level")
    except InputError as error:
        remedy = " Add a column of that name, or say what it stands for: fit.given({}, onto={LEVEL: NAME})."
        raise InputError(f"{error}{remedy}" if dependence.mapping else str(error)) from None


def _refuse_blank_labels(groups: pd.DataFrame, columns: list[str], dependence: Dependence, level: int) -> None:
    blank = groups[columns].eq("").any(axis=1)
    for name in groups["component"][blank].unique():
        if dependence.weights_of(name)[:, level].any():
            raise InputError(f"{name} has no label for the level {dependence.levels[level]!r}. Give every row one.")


def _known_levels(groups: pd.DataFrame) -> dict[str, list[str]]:
    """The levels that these groups can tell apart, each with its columns."""
    known = {name: columns for name, columns in _COLUMNS.items() if set(columns) <= set(groups.columns)}
    known |= {str(name).casefold(): [name] for name in groups.columns if name not in _NO_LEVELS}
    return known


def _level_columns(groups: pd.DataFrame, dependence: Dependence) -> list[list[str]]:
    """For each shared level, the columns whose labels tell its terms apart."""
    known = _known_levels(groups)
    for name in dependence.by_type:
        choice(name, sorted(set(groups["component"])), "Among the weights by type, the component")
    found = []
    for i, level in enumerate(dependence.levels[:-1]):
        parts = [part.strip().casefold() for part in level.split("+")]
        if not set(parts) <= set(known):
            if any(table[:, i].any() for table in (dependence.weights, *dependence.by_type.values())):
                _refuse(next(part for part in parts if part not in known), known, dependence)
            parts = []  # a level with no weight needs no label
        if columns := list(dict.fromkeys(column for part in parts for column in known[part])):
            _refuse_blank_labels(groups, columns, dependence, i)
        found.append(columns)
    return found


def level_groups(groups: pd.DataFrame, dependence: Dependence) -> Ints:
    """For each row of `groups` and each shared level, the number of its term; no two levels share a number."""
    members, _ = level_terms(groups, dependence)
    return members


def level_terms(groups: pd.DataFrame, dependence: Dependence) -> tuple[Ints, Keys]:
    """`level_groups`, and each term's key, which follows from its level and labels."""
    members = np.zeros((len(groups), len(dependence.levels) - 1), dtype=np.int64)
    keys = np.empty(0, dtype=np.uint64)
    for i, columns in enumerate(_level_columns(groups, dependence)):
        own = np.array([key_of("term", dependence.levels[i])])
        if columns:
            members[:, i] = groups.groupby(columns, sort=False).ngroup()
            # Terms are numbered as they first appear, so the running maximum rises at each one's first row.
            firsts = np.flatnonzero(np.diff(np.maximum.accumulate(members[:, i]), prepend=-1))
            own = keys_of(groups[columns].iloc[firsts], "term", dependence.levels[i])
        members[:, i] += len(keys)
        keys = np.append(keys, own)
    return members, keys


def group_keys(groups: pd.DataFrame) -> Keys:
    """Each performance group's key, which follows from its component and place, and not from its row."""
    place = ["component", "location", "direction"]
    return keys_of(groups[place].assign(repeat=groups.groupby(place).cumcount()), "group")
