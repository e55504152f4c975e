"""pelicun's damage process: {"1_collapse": {"DS1": "ALL_NA"}, "2_excessiveRID": {"DS1": "irreparable_DS1"}}."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from bayesfrag.damage.process import VOID, Rule
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.tables.encodings import decode
from bayesfrag.formats.tables.files import read_bytes
from bayesfrag.formats.tables.reading import is_path

_EXAMPLE = 'Write it like {"1_collapse": {"DS1": "ALL_NA"}, "2_wall-LOC": {"DS2": ["door_DS1"]}}.'


def read_damage_process(source: Any) -> list[Rule]:
    """The rules in a JSON file or a mapping, in pelicun's order: that of the tasks' names, as text."""
    name = os.fspath(source) if is_path(source) else "The damage process"
    tasks = _json(name) if is_path(source) else source
    if not isinstance(tasks, Mapping) or not all(isinstance(events, Mapping) for events in tasks.values()):
        raise InputError(f"{name} is not a set of tasks. {_EXAMPLE}")
    keys = sorted(tasks, key=str)
    rules = [rule for key in keys for rule in _rules(str(key), tasks[key], name)]
    numbers = [int(number) for key in keys if (number := key.partition("_")[0]).isdecimal()]
    if numbers != sorted(numbers):
        warn(
            f"{name}: as in pelicun, the tasks run in the order of their names as text, so 10 comes before 2. "
            "Write 02 to have it first.",
            DataWarning,
        )
    return rules


def _json(name: str) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise ValueError(f"{twice[0]!r} occurs twice")
        return dict(pairs)

    text, _ = decode(read_bytes(name), name)
    try:
        return json.loads(text, object_pairs_hook=once_each)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). {_EXAMPLE}") from None


def _rules(key: str, events: Mapping[Any, Any], name: str) -> Iterator[Rule]:
    source = key.partition("_")[2]
    for event, targets in events.items():
        for target in targets if isinstance(targets, list | tuple) else [targets]:
            state = re.fullmatch(r"DS([0-9]+)", str(event))
            outcome = re.fullmatch(r"(.+)_(?:DS([0-9]+)|NA)", str(target))
            if not (source and state and outcome):
                raise InputError(
                    f"{name}: {key!r}, with {event!r} leading to {target!r}, is not understood. {_EXAMPLE}"
                )
            target_id, target_state = outcome.groups()
            yield Rule(
                source=source.removesuffix("-LOC"),
                state=int(state[1]),
                target=target_id,
                outcome=VOID if target_state is None else int(target_state),
                by_location=source.endswith("-LOC"),
            )
