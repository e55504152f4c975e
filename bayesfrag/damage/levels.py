"""Which performance groups share a term at each level of a dependence."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import Dependence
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
        raise InputError(f"{error}{remedy * bool(dependence.mapping)}") from None


def level_groups(groups: pd.DataFrame, dependence: Dependence) -> Ints:
    """For each row of `groups` and each shared level, the number of its term; no two levels share a number."""
    known = {name: columns for name, columns in _COLUMNS.items() if set(columns) <= set(groups.columns)}
    known |= {str(name).casefold(): [name] for name in groups.columns if name not in _NO_LEVELS}
    present = set(groups["component"])
    for name in dependence.by_type:
        choice(name, sorted(present), "Among the weights by type, the component")
    members, total = np.zeros((len(groups), len(dependence.levels) - 1), dtype=np.int64), 0
    for i, level in enumerate(dependence.levels[:-1]):
        parts = [part.strip().casefold() for part in level.split("+")]
        if not set(parts) <= set(known):
            if any(table[:, i].any() for table in (dependence.weights, *dependence.by_type.values())):
                _refuse(next(part for part in parts if part not in known), known, dependence)
            parts = []  # a level with no weight needs no label
        if columns := list(dict.fromkeys(column for part in parts for column in known[part])):
            blank = groups[columns].eq("").any(axis=1)
            for name in groups["component"][blank].unique():
                if dependence.weights_of(name)[:, i].any():
                    raise InputError(f"{name} has no label for the level {level!r}. Give every row one.")
            members[:, i] = groups.groupby(columns, sort=False).ngroup()
        members[:, i] += total
        total = members[:, i].max() + 1
    return members
