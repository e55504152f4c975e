"""A gate as a binary decision diagram, which oxidd builds and which is then held as arrays."""

import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import and_, or_, xor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesfrag.errors import InputError, import_extra
from bayesfrag.memory import usable_memory
from bayesfrag.systems.logic import Event, Gate, basic_events, depth_first
from bayesfrag.validation import Floats, Ints

_BYTES_PER_NODE = 60  # while the diagram is built, and then read
_MOST_CACHED = 2**22  # results of operations
_STACK_SETTING = "OXIDD_STACK_SIZE"
_LEAST_STACK = 2**24  # bytes
_STACK_PER_EVENT = 2048  # bytes
_SHARE_OF_MEMORY = 0.6
# Each order of the events is first tried with so many nodes. If none fits, they are tried again with the full limit,
# starting with the one that got furthest.
_TRIAL_NODES = 400_000
_NODES_WITH_FRAGILITIES_FIRST = 3_200_000
_Numbers = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Diagram:
    """Nodes from the bottom up. The first are the `leaves`, each with the probability of the top event there.

    Every other node asks about one of the `events`, by its number, and leads to one node `if_occurs` and to another
    `if_not`. Events that come later are asked about further down.
    """

    events: tuple[str, ...]
    leaves: Floats
    event: _Numbers
    if_occurs: _Numbers
    if_not: _Numbers
    root: int

    def nodes_of(self, events: range) -> range:
        """The nodes that ask about some consecutive events."""
        descending = -self.event[len(self.leaves) :]
        first, last = np.searchsorted(descending, [1 - events.stop, 1 - events.start]) + len(self.leaves)
        return range(first, last)

    def above(self, first_event: int, values: Floats) -> tuple["Diagram", Ints]:
        """The diagram with the nodes of `first_event` and of all later events cut off.

        Those that the rest of the diagram leads to become its leaves, and their old numbers are returned too.
        `values` has the probability of the top event from each node that is cut off.
        """
        cut = self.nodes_of(range(first_event)).start
        targets = np.concatenate([self.if_occurs[cut:], self.if_not[cut:], [self.root]])
        leaves = np.unique(targets[targets < cut])
        kept = np.append(leaves, np.arange(cut, len(self.event)))
        number = np.zeros(len(self.event), dtype=np.int32)
        number[kept] = np.arange(len(kept))
        branches = number[self.if_occurs[kept]], number[self.if_not[kept]]
        root = int(number[self.root])
        return Diagram(self.events[:first_event], values[leaves], self.event[kept], *branches, root), leaves


def _at_least(needed: int, inputs: Sequence[Any], manager: Any) -> Any:
    if needed == len(inputs):
        return reduce(and_, inputs, manager.true())
    if needed == 1:
        return reduce(or_, inputs, manager.false())
    reached = [manager.true()] + [manager.false()] * needed  # whether at least so many of the inputs so far occur
    for function in inputs:
        reached[1:] = [function.ite(fewer, same) for fewer, same in pairwise(reached)]
    return reached[needed]


def _function_of(gate: Gate, inputs: list[Any], manager: Any) -> Any:
    if gate.kind == "not":
        return ~inputs[0]
    inputs.sort(key=lambda function: -(function.node_level() or 0))  # joining from the bottom up makes fewest nodes
    return reduce(xor, inputs) if gate.kind == "odd" else _at_least(gate.needed, inputs, manager)


def _manager(n_events: int, most_nodes: int) -> Any:
    """Left to itself, oxidd reserves 1 GiB for its worker's stack, and aborts where `ulimit -v` forbids that."""
    manager_of = import_extra("oxidd.bdd", "systems").BDDManager
    is_ours = _STACK_SETTING not in os.environ
    os.environ.setdefault(_STACK_SETTING, str(_LEAST_STACK + _STACK_PER_EVENT * n_events))
    try:
        manager = manager_of(most_nodes, min(most_nodes, _MOST_CACHED), 1)
    finally:
        if is_ours:
            os.environ.pop(_STACK_SETTING, None)
    manager.add_vars(n_events)
    return manager


class _Attempt(NamedTuple):
    """oxidd's `function` for the top gate, or None if the nodes ran out with so many `gates_left`."""

    function: Any
    gates_left: int


def _attempt(top: Gate, events: Sequence[str], most_nodes: int) -> _Attempt:
    manager = _manager(len(events), most_nodes)
    out_of_nodes = import_extra("oxidd.util", "systems").DDMemoryError
    gates = [event for event in depth_first(top) if isinstance(event, Gate)]
    uses_left = Counter(each for gate in gates for each in gate.inputs)

    def with_room(make: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return make(*arguments)
        except out_of_nodes:
            manager.gc()
            return make(*arguments)

    gates_left = len(gates)
    try:
        functions: dict[Event, Any] = {name: manager.var(number) for number, name in enumerate(events)}
        for gate in gates:
            functions[gate] = with_room(_function_of, gate, [functions[each] for each in gate.inputs], manager)
            gates_left -= 1
            uses_left.subtract(gate.inputs)
            for spent in {each for each in gate.inputs if not uses_left[each]}:
                del functions[spent]  # so that its nodes can be freed
    except out_of_nodes:
        return _Attempt(None, gates_left)
    return _Attempt(functions[top], 0)


def _as_arrays(function: Any, events: Sequence[str]) -> Diagram:
    """oxidd writes its nodes out far faster than Python could walk them. The file's format is DDDMP."""
    if function.node_level() is None:
        none = np.zeros(1, dtype=np.int32)
        return Diagram(tuple(events), np.array([float(function.valid())]), none, none, none, 0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "diagram.txt"
        function.manager.export_dddmp(path, [function], ascii=True)
        with path.open(encoding="ascii") as file:
            header = dict(line.strip().partition(" ")[::2] for line in iter(file.readline, ".nodes\n"))
            leaves = [float(file.readline().split()[1] == "T") for _ in range(2)]
            rows = int(header[".nnodes"]) - 2
            nodes = pd.read_csv(file, sep=" ", header=None, usecols=[1, 2, 3], nrows=rows, dtype=np.int32).to_numpy()
    # The two leaves count as nodes of an event after the last, whose branches lead to themselves.
    variable, then_node, else_node = nodes.T
    event_of_variable = np.array(header[".ids"].split(), dtype=np.int32)
    event = np.append([len(events)] * 2, event_of_variable[variable])
    order = np.argsort(-event, kind="stable")
    number = np.zeros(len(event) + 1, dtype=np.int32)  # the file counts from 1
    number[order + 1] = np.arange(len(event))
    if_occurs, if_not = (number[np.append([1, 2], branch)[order]] for branch in (then_node, else_node))
    root = int(number[int(header[".rootids"])])
    return Diagram(tuple(events), np.array(leaves), event[order].astype(np.int32), if_occurs, if_not, root)


def _side_by_side(events: Sequence[str], system_of: Mapping[str, object]) -> tuple[str, ...]:
    """The events with those of each system together, at the place of its first."""
    members: dict[object, list[str]] = {}
    for name in events:
        members.setdefault(("system", system_of[name]) if name in system_of else name, []).append(name)
    return tuple(name for names in members.values() for name in names)


def _orders(top: Gate, system_of: Mapping[str, object]) -> Iterator[tuple[str, ...]]:
    """Orders of the events to try. No one order suits all trees, and a poor one can take a million times the nodes."""
    size: dict[Event, float] = {}
    for event in depth_first(top):
        size[event] = sum(map(size.__getitem__, event.inputs)) if isinstance(event, Gate) else 1.0

    def largest_first(inputs: Sequence[Event]) -> list[Event]:
        return sorted(inputs, key=lambda each: -size[each])

    def smallest_first(inputs: Sequence[Event]) -> list[Event]:
        return sorted(inputs, key=size.__getitem__)

    orders = (basic_events(top, arranged) for arranged in (largest_first, smallest_first, tuple))
    yield from dict.fromkeys(_side_by_side(order, system_of) for order in orders)


def diagram_of(top: Gate, system_of: Mapping[str, object], most_nodes: int) -> Diagram:
    """The diagram of a gate, in which the events of each system are asked about one after another."""
    remedy = "Raise --max-nodes (max_nodes=)"
    if (room := _SHARE_OF_MEMORY * usable_memory() / _BYTES_PER_NODE) < most_nodes:
        most_nodes = int(room)
        remedy = "That is all that the memory allows. Allow more"
    if system_of:
        # With the fragilities first, the nodes below them are worked out only once. That is worth some more nodes.
        events = _side_by_side(sorted(basic_events(top), key=lambda name: name not in system_of), system_of)
        attempt = _attempt(top, events, min(_NODES_WITH_FRAGILITIES_FIRST, most_nodes))
        if not attempt.gates_left:
            return _as_arrays(attempt.function, events)
    gates_left = dict.fromkeys(_orders(top, system_of), 0)
    for limit in sorted({min(_TRIAL_NODES, most_nodes), most_nodes}):
        for events in sorted(gates_left, key=gates_left.__getitem__):
            attempt = _attempt(top, events, limit)
            if not attempt.gates_left:
                return _as_arrays(attempt.function, events)
            gates_left[events] = attempt.gates_left
    raise InputError(
        f"The decision diagram passed the limit of {most_nodes:,} nodes in every order of its events that was tried. "
        f"{remedy}, at about {_BYTES_PER_NODE} bytes a node, or assess a part of the tree with --top."
    )
