"""Results as JSON."""

import json
import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

_ITEMS_AT_ONCE = 5000


def _plain(item: Any) -> Any:
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    if item is None or isinstance(item, str | int):
        return item
    if isinstance(item, np.ndarray | np.generic):
        return _plain(item.tolist())
    if isinstance(item, Mapping):
        return {str(key): _plain(part) for key, part in item.items()}
    return [_plain(part) for part in item] if isinstance(item, list | tuple) else item


def strict_json(value: Any) -> str:
    """JSON that any parser takes: a number that it cannot hold becomes null."""
    return json.dumps(_plain(value), allow_nan=False)


def json_pieces(entries: Mapping[str, Any]) -> Iterator[str]:
    """The text of one object, in pieces. An entry that is an iterator becomes a list, and is never held whole."""
    yield "{"
    for number, (key, value) in enumerate(entries.items()):
        yield f"{', ' if number else ''}{json.dumps(key)}: "
        if not isinstance(value, Iterator):
            yield strict_json(value)
            continue
        yield "["
        separator = ""
        while items := list(islice(value, _ITEMS_AT_ONCE)):
            yield separator + strict_json(items)[1:-1]
            separator = ", "
        yield "]"
    yield "}"
