"""Draw the damage of a batch of realizations: parameters, shared terms, then each block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesfrag.capacity.dependence import Dependence
from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.chance import Chance, Keys, as_chance, numbered, varied
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.levels import group_keys, level_terms
from bayesfrag.damage.matching import BlockCorrelation, block_correlation
from bayesfrag.errors import held_notices, warn
from bayesfrag.validation import Floats, Ints

Counts = NDArray[np.unsignedinteger]
Origin = tuple[str, int]  # a set of joint draws, and their number
Picks = dict[Origin, Ints]  # the draw that each realization takes
_FIXED: Origin = ("", 1)


def stream(seed: int, *key: int) -> np.random.Generator:
    """The independent stream of random numbers that belongs to this key."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def origin_of(draws: Fragility | Dependence) -> Origin:
    """What decides which draw a realization takes."""
    return (draws.origin, draws.n_draws) if draws.n_draws > 1 else _FIXED


def warn_of_unpaired(size: int, other: int) -> None:
    """Draws of one origin are paired by their numbers, which takes as many of each."""
    warn(
        f"Two inputs have one origin, but {size:,} and {other:,} draws. These cannot be paired, and are drawn "
        "independently. To keep them joint, take the same draws of both.",
        "data",
    )


def starts(sizes: Ints) -> Ints:
    """Where each of some consecutive runs begins."""
    return np.cumsum(sizes) - sizes


class _Gathered:
    """One array (draw, column, ...) per type, side by side for the draws that the realizations take."""

    def __init__(self, fragilities: list[Fragility], values: Callable[[Fragility], Floats]) -> None:
        parts = [values(fragility) for fragility in fragilities]
        column_origin = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        members: dict[Origin, list[int]] = {}
        for i, fragility in enumerate(fragilities):
            members.setdefault(origin_of(fragility), []).append(i)
        self._tables = {origin: np.concatenate([parts[i] for i in types], axis=1) for origin, types in members.items()}
        self._order = np.argsort(np.concatenate([np.flatnonzero(np.isin(column_origin, t)) for t in members.values()]))

    def __call__(self, picks: Picks) -> Floats:
        joined = np.concatenate([table[picks[origin]] for origin, table in self._tables.items()], axis=1)
        return joined.take(self._order, axis=1)


def _cumulative_shares(fragility: Fragility) -> Floats:
    """Worst damage state first, each with the share of its limit state that is as bad or worse."""
    parts = [np.cumsum(split[:, ::-1], axis=1) for split in fragility.shares[::-1]]
    return np.hstack([np.broadcast_to(p / p[:, -1:], (fragility.n_draws, p.shape[1])) for p in parts])


class _KernelLayout(NamedTuple):
    """The inputs of `kernel.count_damage` that are the same in every batch. Its docstring gives their columns."""

    groups: NDArray[np.uint64]
    members: NDArray[np.uint64]
    steps: NDArray[np.uint64]
    scored_types: list[int]  # these are not plain lognormals, so their scores are computed outside the kernel
    curves: _Gathered
    shares: _Gathered
    normal_table: Floats


class Variables(NamedTuple):
    """The keys of the random numbers: each group's, the shared term of each group at each level, and each term's."""

    groups: Keys
    members: Ints
    terms: Keys


@dataclass(frozen=True, eq=False)
class Sampler:
    """Counts come as (realization, slot): each group has a slot for each of its damage states from 1."""

    exposure: Exposure
    dependence: Dependence
    incremental: bool = False
    alongside: tuple["Sampler", ...] = ()  # of all the designs that are to take the same random numbers
    given: Variables | None = None  # for groups that are a part of something larger

    @cached_property
    def _fragilities(self) -> list[Fragility]:
        return list(self.exposure.fragilities.values())

    @cached_property
    def blocks(self) -> Ints:
        """Each group's number of blocks."""
        return self.exposure.groups["blocks"].to_numpy(np.int64)

    @cached_property
    def n_states(self) -> Ints:
        """Each group's number of damage states."""
        return np.array([f.n_damage_states for f in self._fragilities], dtype=np.int64)[self.exposure.type_of_group]

    @cached_property
    def variables(self) -> Variables:
        """The keys of its random numbers. A component that stands in for one of the first design's takes its keys."""
        if self.given:
            return self.given
        groups = self.exposure.groups
        own = self.exposure.fragilities
        first = self.alongside[0].exposure.fragilities if self.alongside else own
        added = [name for name in own if name not in first]
        removed = [name for name in first if name not in own]
        stands_for = dict(zip(added, removed, strict=False))
        renamed = groups.assign(component=[stands_for.get(name, name) for name in groups["component"]])
        return Variables(group_keys(renamed), *level_terms(groups, self.dependence))

    @property
    def members(self) -> Ints:
        """Each group's shared term at each level."""
        return self.variables.members

    @cached_property
    def origins(self) -> list[Origin]:
        """The sets of joint draws, in a fixed order."""
        own = [*map(origin_of, self._fragilities), origin_of(self.dependence)]
        sizes = dict([_FIXED])
        for name, size in dict.fromkeys(own):
            if sizes.setdefault(name, size) != size:
                warn_of_unpaired(sizes[name], size)
        common = [origin for other in self.alongside for origin in other.origins]
        return list(dict.fromkeys([_FIXED, *common, *own]))

    @cached_property
    def batch_size(self) -> int:
        """The realizations to draw at once, which bounds the memory. It alters no result."""
        blocks = max(self.blocks.sum(), 1)
        slots = max(self.n_states.sum(), 1)
        size = 2**19 // blocks if self._by_block else max(2**22 // blocks, 1024)
        return int(max(1, min(size, 2**23 // slots, 8192)))

    @property
    def _by_block(self) -> bool:
        return self.incremental or self.dependence.matrix is not None

    @cached_property
    def loads(self) -> Floats:
        """sqrt(weight) as (draw, type, level)."""
        return np.sqrt(np.stack([self.dependence.weights_of(name) for name in self.exposure.fragilities], axis=1))

    @cached_property
    def _groups_of_type(self) -> list[Ints]:
        order = np.argsort(self.exposure.type_of_group, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.exposure.type_of_group))[:-1])

    @cached_property
    def _group_of_block(self) -> Ints:
        return np.repeat(np.arange(len(self.blocks)), self.blocks)

    @cached_property
    def _correlation(self) -> BlockCorrelation | None:
        if self.dependence.matrix is None:
            return None
        with held_notices():  # they were given when the building was checked
            return block_correlation(self.dependence, self.exposure.groups, self.exposure.fragilities)

    @cached_property
    def _kernel_layout(self) -> _KernelLayout:
        from bayesfrag.damage.kernel import normal_table

        fragilities = self._fragilities
        of_type = self.exposure.type_of_group
        limit_states = np.array([f.n_limit_states for f in fragilities])
        steps = [
            (first + k, k, j == 0)
            for first, f in zip(starts(limit_states), fragilities, strict=True)
            for k in reversed(range(f.n_limit_states))
            for j in range(f.shares[k].shape[1])
        ]
        scored = [t for t, f in enumerate(fragilities) if f.family != "lognormal" or not f.is_parametric]
        first_score = np.zeros(len(of_type), dtype=np.int64)
        if scored:
            order = np.concatenate([self._groups_of_type[t] for t in scored])
            first_score[order] = 1 + starts(limit_states[of_type[order]])
        first_step = starts(np.array([f.n_damage_states for f in fragilities]))[of_type]
        columns = [of_type, self.exposure.reading_of_group, self.blocks, starts(self.n_states), first_score]
        groups = np.column_stack([*columns, first_step, first_step + self.n_states])
        return _KernelLayout(
            groups=np.ascontiguousarray(groups, dtype=np.uint64),
            members=np.ascontiguousarray(self.members, dtype=np.uint64),
            steps=np.ascontiguousarray(steps, dtype=np.uint64),
            scored_types=scored,
            curves=_Gathered(fragilities, lambda f: np.stack([np.log(f.median), 1 / f.beta], axis=-1)),
            shares=_Gathered(fragilities, _cumulative_shares),
            normal_table=normal_table(),
        )

    def picks(self, size: int, repeats: int, rng: Chance | np.random.Generator) -> Picks:
        """A draw from each set of joint draws for each realization, the same for `repeats` in a row.

        `rng` has a row for each such run.
        """
        uniforms = as_chance(rng, size // repeats).uniforms(numbered(len(self.origins), "draw"))
        draws = (uniforms * [n_draws for _, n_draws in self.origins]).astype(np.int64)
        return dict(zip(self.origins, np.repeat(draws.T, repeats, axis=1), strict=True))

    def empty_counts(self, size: int) -> Counts:
        """Room for counts, in the narrowest type that holds them, laid out slot by slot as the kernel has them."""
        return np.empty((size, self.n_states.sum()), dtype=np.min_scalar_type(self.blocks.max(initial=1)), order="F")

    def draw(
        self, demands: Floats, picks: Picks, rng: Chance | np.random.Generator, counts: Counts, *, capacities: bool
    ) -> Floats | None:
        """Fill `counts`, and return the capacities (realization, block, limit state) if they are wanted."""
        chance = as_chance(rng, len(demands))
        readings = self.exposure.readings(demands)
        loads = self.loads[picks[origin_of(self.dependence)]]
        if self._by_block:
            return self._draw_by_block(readings, picks, loads, chance, counts, capacities)
        from bayesfrag.damage import kernel

        layout = self._kernel_layout
        size = len(readings)
        normals = chance.normals(self.variables.terms)
        scores = [np.empty((size, 0))]
        for t in layout.scored_types:
            x = readings[:, self.exposure.reading_of_group[self._groups_of_type[t]]]
            fragility = self._fragilities[t]
            scores.append(fragility.scores(x, picks[origin_of(fragility)][:, None]).reshape(size, -1))
        scaled = np.concatenate([loads[..., :-1], 1 / np.maximum(loads[..., -1:], 1e-150)], axis=-1)
        uniforms = np.empty((self.blocks.sum() if capacities else 0, size), dtype=np.int32)
        with np.errstate(divide="ignore"):
            inputs = np.log(readings), np.hstack(scores), layout.curves(picks), layout.shares(picks), scaled, normals
        by_slot = np.empty(counts.shape[::-1], dtype=counts.dtype)
        realization_last = (np.ascontiguousarray(np.moveaxis(values, 0, -1)) for values in inputs)
        kernel.count_damage(
            chance.arguments,
            np.array(self.variables.groups),
            layout.groups,
            layout.members,
            layout.steps,
            *realization_last,
            layout.normal_table,
            by_slot,
            uniforms,
        )
        counts[:] = by_slot.T
        if not capacities:
            return None
        epsilon = self._epsilon(loads, normals, special.ndtri((uniforms.T + 0.5) / kernel.ONE))
        return self.capacities([epsilon], picks)

    def _epsilon(self, loads: Floats, normals: Floats, own: Floats) -> Floats:
        """Each block's normal score of capacity: its shared terms and its `own`, each times sqrt(weight)."""
        of_group = loads[:, self.exposure.type_of_group]
        shared = (of_group[..., :-1] * normals[:, self.members]).sum(axis=-1)
        return shared[:, self._group_of_block] + of_group[:, self._group_of_block, -1] * own

    def _blocks_of_type(self, t: int) -> Ints:
        return np.flatnonzero(self.exposure.type_of_group[self._group_of_block] == t)

    def capacities(self, epsilons: list[Floats], picks: Picks) -> Floats:
        """As (realization, block, limit state), from one epsilon for each block, or one for each increment."""
        result = np.full((*epsilons[0].shape, max(f.n_limit_states for f in self._fragilities)), np.nan)
        for t, f in enumerate(self._fragilities):
            blocks = self._blocks_of_type(t)
            draw = picks[origin_of(f)][:, None]
            z = np.stack([epsilon[:, blocks] for epsilon in epsilons[: f.n_limit_states]], axis=-1)
            if self.incremental:
                values = np.cumsum(np.diff(f.median, prepend=0)[draw] * np.exp(f.beta[draw] * z), axis=-1)
            else:
                values = get_family(f.family).capacity(z, f.median[draw], f.beta[draw])
            result[:, blocks, : f.n_limit_states] = values
        return result

    def _draw_by_block(
        self, readings: Floats, picks: Picks, loads: Floats, chance: Chance, counts: Counts, wanted: bool
    ) -> Floats | None:
        """Draw each block's epsilon, without the kernel. A correlation matrix or incremental capacities need that."""
        size = len(readings)
        group = self._group_of_block
        keys = self.variables.groups[group] + (np.arange(len(group)) - starts(self.blocks)[group]).astype(np.uint64)
        epsilons = []
        splits = chance.uniforms(varied(keys, "split"))
        for step in range(max(f.n_limit_states for f in self._fragilities) if self.incremental else 1):
            own, shared = (chance.normals(varied(these, step)) for these in (keys, self.variables.terms))
            if (correlation := self._correlation) is None:
                epsilons.append(self._epsilon(loads, shared, own))
            else:
                kinds = numbered(len(correlation.between), "kind", step)
                epsilons.append(correlation.correlated(own, None if correlation.is_by_block else chance.normals(kinds)))
        capacities = self.capacities(epsilons, picks) if wanted or self.incremental else None
        slots = []
        first_slot = starts(self.n_states)
        for t, f in enumerate(self._fragilities):
            blocks = self._blocks_of_type(t)
            draw = picks[origin_of(f)][:, None]
            x = readings[:, self.exposure.reading_of_group[group[blocks]]]
            if self.incremental and capacities is not None:
                reached = capacities[:, blocks, : f.n_limit_states] <= x[..., None]
            else:
                reached = epsilons[0][:, blocks, None] < f.scores(x, draw)
            state = np.full(x.shape, -1)  # the damage state less 1. Higher limit states overwrite lower ones
            first = 0
            for k, split in enumerate(f.shares):
                within = (splits[:, blocks, None] > np.cumsum(split, axis=1)[draw % len(split), :-1]).sum(axis=-1)
                state = np.where(reached[..., k], first + within, state)
                first = first + split.shape[1]
            row_start = np.arange(size)[:, None] * counts.shape[1]  # in the flattened counts
            slots.append((row_start + first_slot[group[blocks]] + state)[state >= 0])
        counts[:] = np.bincount(np.concatenate(slots), minlength=counts.size).reshape(counts.shape)
        return capacities if wanted else None
