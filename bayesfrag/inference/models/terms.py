"""Observations laid out for a likelihood: one term per distinct statement about one curve."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesfrag.evidence.observations import Observations
from bayesfrag.validation import Floats, Ints


class Kind(IntEnum):
    """What a term says of the capacity C of its curve, at x = exp(log_demand)."""

    EXACT = 0  # C = x
    BELOW = 1  # C <= x
    ABOVE = 2  # C > x
    BETWEEN = 3  # x exp(-width) < C <= x
    FOUND = 4  # a survey: C <= x, and no higher state was reached
    UNDAMAGED = 5  # a survey: no state was reached


@dataclass(frozen=True, eq=False)
class Terms:
    """Each term adds `power` times a log probability. `noise` is the dispersion of its demand."""

    kind: Ints
    curve: Ints
    log_demand: Floats
    width: Floats
    noise: Floats
    power: Floats
    entry: Ints  # an entry of the observations that the term stands for
    last_curve: Ints | None = None  # of its component; None where all the curves are one component's

    def __len__(self) -> int:
        return len(self.kind)

    def select(self, which: ArrayLike) -> "Terms":
        """The terms picked by a mask or by their positions."""
        columns = (getattr(self, field.name) for field in fields(self))
        picked: list[Any] = [None if column is None else column[np.asarray(which)] for column in columns]
        return Terms(*picked)

    def __add__(self, other: "Terms") -> "Terms":
        pairs = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        joined: list[Any] = [None if mine is None else np.concatenate([mine, theirs]) for mine, theirs in pairs]
        return Terms(*joined)

    @cached_property
    def parts(self) -> dict[Kind, "Terms"]:
        """The terms of each kind that occurs."""
        return {Kind(kind): self.select(self.kind == kind) for kind in np.unique(self.kind)}

    def chunks(self, size: int) -> Iterator["Terms"]:
        """The terms, a few at a time."""
        if len(self) <= size:
            yield self
            return
        for start in range(0, len(self), size):
            yield self.select(np.arange(start, min(start + size, len(self))))


class RowGroups(NamedTuple):
    """Rows grouped by equal keys. The groups are numbered from 0, in the keys' sorted order."""

    number: Ints  # of each row's group
    first: Ints  # each group's first row


def group_rows(*keys: ArrayLike) -> RowGroups:
    """Group the rows that are equal in every key."""
    columns = [np.asarray(key) for key in keys]
    order = np.lexsort(columns[::-1])
    starts = np.arange(len(order)) == 0
    for column in columns:
        starts[1:] |= column[order][1:] != column[order][:-1]
    number = np.empty(len(order), dtype=np.int64)
    number[order] = np.cumsum(starts) - 1
    return RowGroups(number, order[starts])


def count_distinct(*keys: ArrayLike) -> int:
    """The number of distinct combinations of the keys."""
    return len(group_rows(*keys).first)


def adding(index: Ints, size: int, weights: Floats | None = None) -> Any:
    """The sparse matrix that adds each row of an array, times its weight, to the row of its index."""
    from scipy import sparse

    weights = np.ones(len(index)) if weights is None else weights
    return sparse.csc_array((weights, index, np.arange(len(index) + 1)), (size, len(index)))


def terms_of(observations: Observations, *, first_curve: ArrayLike = 0, n_states: ArrayLike = 0) -> Terms:
    """The terms of every entry that says something. One in distress gives two: F^f (1 - F)^(1 - f).

    Where several components share a list of curves, give each entry its component's first curve and its
    number of states.
    """
    top = np.where(n_states, n_states, observations.n_states)
    kind = np.full(len(observations), int(Kind.BETWEEN))
    kind[observations.is_exact] = Kind.EXACT
    kind[observations.is_found_failed] = Kind.BELOW
    kind[observations.is_survivor] = Kind.ABOVE
    kind[observations.surveyed & observations.is_found_failed & (observations.state < top)] = Kind.FOUND
    kind[observations.surveyed & observations.is_survivor & (top > 1)] = Kind.UNDAMAGED
    demand = np.where(observations.is_survivor, observations.lower, observations.upper)
    informative = np.flatnonzero((demand > 0) & (observations.weight > 0))
    distressed = informative[observations.distress[informative] > 0]
    entry = np.concatenate([informative, distressed])
    kind = np.concatenate([kind[informative], np.full(len(distressed), int(Kind.BELOW))])
    share = np.concatenate([1 - observations.distress[informative], observations.distress[distressed]])
    return Terms(
        kind=kind,
        curve=(observations.state - 1 + np.asarray(first_curve))[entry],
        log_demand=np.log(demand[entry]),
        width=np.log(demand[entry] / np.where(kind == Kind.BETWEEN, observations.lower[entry], demand[entry])),
        noise=observations.demand_beta[entry],
        power=(observations.count * observations.weight)[entry] * share,
        entry=entry,
        last_curve=np.broadcast_to(np.asarray(first_curve) + top - 1, len(observations))[entry],
    )


def entry_terms(observations: Observations, terms: Terms) -> Terms:
    """For the units of `terms` that came into the sample by surviving a demand: that survival, with a negative power.

    Their likelihood is then conditional on it. They have one limit state and one term each.
    """
    entered = observations._entered[terms.entry]
    own = terms.select(entered > 0)
    above = np.full(len(own), int(Kind.ABOVE))
    return replace(own, kind=above, log_demand=np.log(entered[entered > 0]), width=np.zeros(len(own)), power=-own.power)


def _alike(terms: Terms, design: Ints | None, *keys: ArrayLike) -> RowGroups:
    apart = () if design is None else (design[terms.entry],)
    return group_rows(terms.kind, terms.curve, terms.noise, terms.width, *apart, *keys)


def merged(terms: Terms, design: Ints | None = None) -> Terms:
    """The same likelihood, with equal terms added together. Entries that differ in `design` stay apart."""
    number, first = _alike(terms, design, terms.log_demand)
    return replace(terms.select(first), power=np.bincount(number, terms.power).astype(float))


def condensed(terms: Terms, step: float, *, lognormal: bool, design: Ints | None = None) -> Terms:
    """Nearly the same likelihood from far fewer terms.

    Like terms within `step` of log demand become the two-point Gauss rule of their demands, which keeps their
    total power and first three moments: the error falls as step^4. Exact lognormal capacities need only two
    moments, so all of one curve merge without error.
    """
    terms = terms.select(terms.power != 0)
    merges_exactly = lognormal & (terms.kind == Kind.EXACT)
    cell = np.floor(terms.log_demand / step) * ~merges_exactly
    number, first = _alike(terms, design, cell, terms.power > 0)
    power = np.bincount(number, terms.power)

    def mean(values: Floats) -> Floats:
        return np.bincount(number, terms.power * values) / power

    offset = terms.log_demand - terms.log_demand[first][number]
    centre = mean(offset)
    offset = offset - centre[number]
    sd = np.sqrt(mean(offset**2))
    half_skew = mean((offset / np.where(sd > 0, sd, 1.0)[number]) ** 3) / 2
    # The two points, in standard deviations from the mean, and their shares of the power.
    nodes = half_skew + np.array([[-1.0], [1.0]]) * np.sqrt(1 + half_skew**2)
    shares = np.abs(nodes[::-1]) / (nodes[1] - nodes[0])
    pairs = replace(
        terms.select(np.tile(first, 2)),
        log_demand=(terms.log_demand[first] + centre + sd * nodes).ravel(),
        power=(power * shares).ravel(),
    )
    return merged(pairs.select(pairs.power != 0), design)


def term_data(terms: Terms, prefix: str = "") -> dict[str, np.ndarray]:
    """The terms as named arrays. `unreached` is the curve whose capacity lies above the demand."""
    columns = {name: getattr(terms, name) for name in ("kind", "curve", "log_demand", "width", "noise", "power")}
    columns["unreached"] = terms.curve + (terms.kind == Kind.FOUND)
    columns["exact_power"] = terms.power * (terms.kind == Kind.EXACT)
    return {prefix + name: values for name, values in columns.items()}
