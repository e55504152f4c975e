"""The exact probability of the top event, by passes over the diagram and quadrature over the shared terms.

The diagram is cut into bands of consecutive events. A last band of fixed probabilities is its foot, which is evaluated
once, and the rest is its head. A case is one column of scores at one quadrature node of the term that all events share.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from bayesfrag.systems import quadrature
from bayesfrag.systems.diagram import Diagram
from bayesfrag.validation import Floats, Ints

_VALUES_AT_ONCE = 2**22  # of nodes and cases, and of scenarios and cases
_MOST_CASES_AT_ONCE = 4096
_NANOSECONDS_PER_CHANCE = 25  # roughly, where one node in one scenario takes 1


class Loads(NamedTuple):
    """The square roots of the weights: of all events, of one system, and of an event alone."""

    all: float
    system: float
    own: float

    @property
    def within_all(self) -> float:
        """The standard deviation that is left once the term of all events is given."""
        return float(np.hypot(self.system, self.own))


INDEPENDENT = Loads(0.0, 0.0, 1.0)


class _Band(NamedTuple):
    """Consecutive events of one system, with their `rows` among the scores; or of fixed probability, with none."""

    events: range
    rows: Ints | None
    nodes: range
    for_kernel: tuple[Any, ...]


class _Head(NamedTuple):
    """The diagram above the foot, and for each of its leaves the node of the whole diagram that it stands for."""

    evaluator: "Evaluator"
    leaf_nodes: Ints


def _scenarios(scores: Floats, loads: Loads) -> tuple[Floats, Floats]:
    """For one system's events: their chances (scenario, event, case), and the scenarios' weights (scenario, case).

    A scenario is a value of the system's term or, where those are fewer, a pattern of which events occur.
    """
    n_events, n_cases = scores.shape
    if n_events == 1 or loads.system < quadrature.NEGLIGIBLE:
        return quadrature.chance_below(scores, loads.within_all)[None], np.ones((1, n_cases))
    terms, weights = quadrature.rule(scores, loads.system, loads.own)
    chances = quadrature.chance_below(scores - loads.system * terms[:, None], loads.own)
    if 2**n_events >= len(terms):
        return chances, weights
    of_pattern = weights[None]
    for chance in chances.transpose(1, 0, 2):
        of_pattern = np.concatenate([of_pattern * (1 - chance), of_pattern * chance])
    occurs = (np.arange(2**n_events)[:, None] >> np.arange(n_events)) & 1
    return np.repeat(occurs[..., None].astype(float), n_cases, axis=2), of_pattern.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Evaluator:
    """A diagram whose events have `fixed` probabilities, or else scores in the order of `system_of`."""

    diagram: Diagram
    fixed: Mapping[str, float]
    system_of: Mapping[str, object]

    def _band(self, events: range, rows: Ints | None) -> _Band:
        diagram = self.diagram
        nodes = self.diagram.nodes_of(events)
        arrays = (each[nodes.start : nodes.stop] for each in (diagram.event, diagram.if_occurs, diagram.if_not))
        return _Band(events, rows, nodes, (nodes.start, events.start, *arrays))

    @cached_property
    def _bands(self) -> list[_Band]:
        """From the top of the diagram down."""
        row_of = {name: row for row, name in enumerate(self.system_of)}
        bands = []
        first = 0
        for system, members in groupby(self.diagram.events, self.system_of.get):
            names = list(members)
            rows = None if system is None else np.array([row_of[name] for name in names])
            bands.append(self._band(range(first, first + len(names)), rows))
            first += len(names)
        return bands

    @cached_property
    def _foot(self) -> tuple[_Band, Floats]:
        """The band below the last fragility, which may be empty, and the values of its nodes and of the leaves.

        They are the same in every case, so they are worked out once.
        """
        from bayesfrag.systems import kernel

        bands = self._bands
        diagram = self.diagram
        if bands and bands[-1].rows is None:
            foot = bands[-1]
        else:
            foot = self._band(range(len(diagram.events), len(diagram.events)), None)
        values = np.empty((foot.nodes.stop, 1))
        values[: len(diagram.leaves), 0] = diagram.leaves
        kernel.pass_up(foot.for_kernel, *self._inputs(foot, np.empty((0, 1)), INDEPENDENT), values)
        return foot, values

    @cached_property
    def _head(self) -> _Head:
        foot, values = self._foot
        diagram, leaves = self.diagram.above(foot.events.start, values[:, 0])
        return _Head(Evaluator(diagram, self.fixed, self.system_of), leaves)

    def _inputs(self, band: _Band, scores: Floats, loads: Loads) -> tuple[Floats, Floats]:
        if band.rows is not None:
            chances, weights = _scenarios(scores[band.rows], loads)
            return np.ascontiguousarray(chances), np.ascontiguousarray(weights)
        fixed = np.array([self.fixed[self.diagram.events[number]] for number in band.events])
        return np.repeat(fixed[None, :, None], scores.shape[1], axis=2), np.ones((1, scores.shape[1]))

    def _values(self, bands: list[tuple[_Band, Floats, Floats]], n_cases: int) -> Floats:
        """The probability of the top event from each node, as (node, case)."""
        from bayesfrag.systems import kernel

        values = np.empty((len(self.diagram.event), n_cases))
        values[: len(self.diagram.leaves)] = self.diagram.leaves[:, None]
        for band, chances, weights in reversed(bands):
            kernel.pass_up(band.for_kernel, chances, weights, values)
        return values

    def _scenario_counts(self, loads: Loads) -> list[tuple[int, int]]:
        """For each band, the number of its scenarios, and of the chances that they are worked out from."""
        counts = []
        for band in self._bands:
            size = len(band.events)
            terms = 1 if band.rows is None or size == 1 else quadrature.number_of_nodes(loads.system, loads.own, size)
            counts.append((min(terms, 2**size), terms * size))
        return counts

    def work(self, loads: Loads) -> float:
        """Roughly the nanoseconds that one column of scores takes."""
        head = self._head.evaluator
        counts = zip(head._bands, head._scenario_counts(loads), strict=True)
        per_case = sum(
            scenarios * len(band.nodes) + _NANOSECONDS_PER_CHANCE * chances for band, (scenarios, chances) in counts
        )
        return per_case * quadrature.number_of_nodes(loads.all, loads.within_all, len(self.system_of))

    def _batches(self, scores: Floats, loads: Loads) -> Iterator[tuple[Ints, Floats, list[Any]]]:
        """A few cases at a time: the column of scores that each belongs to, its weight, and the bands' inputs."""
        widest = max([len(self.diagram.event), sum(4 * chances for _, chances in self._scenario_counts(loads))])
        at_once = int(np.clip(_VALUES_AT_ONCE // widest, 1, _MOST_CASES_AT_ONCE))
        terms, weights = quadrature.rule(scores, loads.all, loads.within_all)
        node_of_case, column_of_case = np.nonzero(weights)
        for start in range(0, len(node_of_case), at_once):
            nodes = node_of_case[start : start + at_once]
            columns = column_of_case[start : start + at_once]
            given_term = scores[:, columns] - loads.all * terms[nodes, columns]
            bands = [(band, *self._inputs(band, given_term, loads)) for band in self._bands]
            yield columns, weights[nodes, columns], bands

    def probability(self, scores: Floats, loads: Loads) -> Floats:
        """That of the top event for each column of `scores` (event, column), which are Phi^-1 of their chances."""
        head = self._head.evaluator
        total = np.zeros(scores.shape[1])
        for columns, weights, bands in head._batches(scores, loads):
            np.add.at(total, columns, weights * head._values(bands, len(columns))[head.diagram.root])
        return total.clip(0, 1)

    def falls(self, scores: Floats, loads: Loads, groups: Ints) -> tuple[Floats, Floats]:
        """How far that probability would fall if each event above the foot could not occur, as (event, group).

        With it comes the chance that each leaf is reached, for `with_foot`. The columns of one group are added up.
        """
        from bayesfrag.systems import kernel

        head = self._head.evaluator
        n_groups = int(groups.max()) + 1
        n_events = len(head.diagram.events)
        n_leaves = len(head.diagram.leaves)
        all_falls = np.zeros((n_events, n_groups))
        at_leaves = np.zeros((n_leaves, n_groups))
        for columns, weights, bands in head._batches(scores, loads):
            values = head._values(bands, len(columns))
            reached = np.zeros_like(values)
            falls = np.zeros((n_events, len(columns)))
            reached[head.diagram.root] = weights
            for band, chances, of_scenarios in bands:
                kernel.pass_down(band.for_kernel, chances, of_scenarios, values, reached, falls)
            in_group = (groups[columns, None] == np.arange(n_groups)).astype(float)
            all_falls += falls @ in_group
            at_leaves += reached[:n_leaves] @ in_group
        return all_falls, at_leaves

    def with_foot(self, falls: Floats, at_leaves: Floats) -> Floats:
        """One column of each result of `falls`, completed to the falls of all the diagram's events."""
        from bayesfrag.systems import kernel

        foot, values = self._foot
        reached = np.zeros_like(values)
        of_all = np.zeros((len(self.diagram.events), 1))
        reached[self._head.leaf_nodes, 0] = at_leaves
        of_all[: len(falls), 0] = falls
        kernel.pass_down(foot.for_kernel, *self._inputs(foot, np.empty((0, 1)), INDEPENDENT), values, reached, of_all)
        return of_all[:, 0]
