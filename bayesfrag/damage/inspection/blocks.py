"""Every block's damage state, given the demands and the shared terms: as it was seen, or else by chance.

A block has one uniform number, which stands for its own part of its capacity. It reaches a limit state if that number
is under the state's probability. An inspected block's number is confined to the interval that its state implies.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.chance import Chance, Keys, varied
from bayesfrag.damage.inspection.likelihood import envelope
from bayesfrag.damage.inspection.records import Seen, first_states
from bayesfrag.damage.sampler import Picks, Sampler, origin_of, starts
from bayesfrag.validation import Floats, Ints


class Shocks(NamedTuple):
    """What some realizations' blocks meet. The readings of a `later` shock may be None."""

    first: Floats
    later: Floats | None
    terms: Floats
    picks: Picks


class Drawn(NamedTuple):
    """Each block's damage state after the `first` shock and after the `last`, and the parts of its epsilon."""

    first: Ints
    last: Ints
    shared: Floats
    own_load: Floats
    uniforms: Floats

    @property
    def epsilon(self) -> Floats:
        """The normal score of each block's capacity."""
        return self.shared + self.own_load * special.ndtri(self.uniforms.clip(1e-300, 1 - 1e-16))


@dataclass(frozen=True, eq=False)
class TypeBlocks:
    """The blocks of one type. Those that were seen come first in their groups."""

    sampler: Sampler
    seen: Seen
    number: int

    @cached_property
    def curve(self) -> Fragility:
        """Their fragility."""
        return list(self.sampler.exposure.fragilities.values())[self.number]

    @cached_property
    def _groups(self) -> Ints:
        return np.flatnonzero(self.sampler.exposure.type_of_group == self.number)

    @cached_property
    def _position(self) -> Ints:
        """Each block's group, among those of this type."""
        return np.repeat(np.arange(len(self._groups)), self.sampler.blocks[self._groups])

    @cached_property
    def _within(self) -> Ints:
        return np.arange(len(self._position)) - starts(self.sampler.blocks[self._groups])[self._position]

    @cached_property
    def index(self) -> Ints:
        """Their numbers among all the building's blocks."""
        return starts(self.sampler.blocks)[self._groups][self._position] + self._within

    @cached_property
    def _keys(self) -> Keys:
        return self.sampler.variables.groups[self._groups][self._position] + self._within.astype(np.uint64)

    @cached_property
    def _inspected(self) -> tuple[Ints, Ints]:
        """The blocks that were seen, and each one's entry."""
        its = np.flatnonzero(np.isin(self.seen.group, self._groups))
        its = its[np.argsort(self.seen.group[its], kind="stable")]
        blocks = np.flatnonzero(self._within < self.seen.blocks[self._groups][self._position])
        return blocks, np.repeat(its, self.seen.count[its])

    @cached_property
    def _share_ranges(self) -> Floats:
        """Both ends of each inspected block's `share_range`, as (end, draw, block)."""
        _, entry_of_block = self._inspected
        entries, position = np.unique(entry_of_block, return_inverse=True)
        ends = np.empty((2, max(len(split) for split in self.curve.shares), len(entries)))
        for column, entry in enumerate(entries):
            ends[0, :, column], ends[1, :, column] = self.seen.share_range(entry)
        return ends[..., position]

    def _probabilities(self, readings: Floats, draws: Ints, shared: Floats, own: Floats) -> Floats:
        """Of reaching each limit state, as (limit state, realization, block)."""
        scores = envelope(self.curve, readings[:, self.sampler.exposure.reading_of_group[self._groups]], draws)
        return special.ndtr((np.moveaxis(scores, -1, 0) - shared) / np.maximum(own, 1e-150))[..., self._position]

    def _confined(self, uniforms: Floats, probabilities: Floats, share: Floats) -> tuple[Floats, Ints]:
        """The inspected blocks' uniform numbers, conditional on what was seen; and their limit states.

        A block in limit state k has its number between P(k + 1) and P(k), the `bottom` and the `top`. If its entry is
        open, the number may also lie under the bottom, which is a higher limit state. The two ranges are weighted by
        their probabilities, the first of them times the `share` of its damage states that the entry allows.
        """
        blocks, entry = self._inspected
        state = self.seen.limit_state[entry]
        is_open = self.seen.is_open[entry]
        # Limit state 0 is always reached, and the one past the last never is.
        edges = np.pad(probabilities[..., blocks], ((1, 1), (0, 0), (0, 0)), constant_values=((1, 0), (0, 0), (0, 0)))
        top, bottom = (edges[state + step, :, np.arange(len(blocks))].T for step in (0, 1))
        above = is_open * bottom
        place = uniforms[:, blocks] * (above + share * (top - bottom))
        confined = np.where(place < above, place, bottom + (place - above) / np.maximum(share, 1e-300))
        return confined, np.where(place < above, (confined < edges[1:-1]).sum(axis=0), state)

    def _damage_states(self, limit_states: Ints, splits: Floats, draws: Ints) -> Ints:
        """Where a limit state has several damage states, a second uniform number picks one."""
        states = first_states(self.curve)[limit_states]
        for number, shares in enumerate(self.curve.shares, 1):
            for end in np.cumsum(shares, axis=1)[draws % len(shares), :-1].T:
                states += (limit_states == number) & (splits > end[:, None])
        return states

    def _splits(self, chance: Chance, shock: str) -> Floats:
        if self.curve.n_damage_states == self.curve.n_limit_states:
            return np.zeros((len(chance.rows), len(self._keys)))
        return chance.uniforms(varied(self._keys, "split", shock))

    def draw(self, shocks: Shocks, chance: Chance) -> Drawn:
        """The blocks of some realizations, as (realization, block)."""
        draws = shocks.picks[origin_of(self.curve)]
        blocks, entry = self._inspected
        loads = self.sampler.loads[shocks.picks[origin_of(self.sampler.dependence)], self.number]
        shared = (loads[:, None, :-1] * shocks.terms[:, self.sampler.members[self._groups]]).sum(axis=-1)
        own = loads[:, -1:]
        uniforms = chance.uniforms(self._keys)
        splits = self._splits(chance, "first")
        probabilities = self._probabilities(shocks.first, draws, shared, own)
        limit_states = (uniforms < probabilities).sum(axis=0)
        if len(blocks):
            low, high = self._share_ranges[:, draws % self._share_ranges.shape[1]]
            uniforms[:, blocks], limit_states[:, blocks] = self._confined(uniforms, probabilities, high - low)
            is_as_seen = limit_states[:, blocks] == self.seen.limit_state[entry]
            splits[:, blocks] = np.where(is_as_seen, low + (high - low) * splits[:, blocks], splits[:, blocks])
        first = last = self._damage_states(limit_states, splits, draws)
        first[:, blocks] = first[:, blocks].clip(self.seen.lowest[entry], self.seen.highest[entry])  # against rounding
        if shocks.later is not None:
            reached = (uniforms < self._probabilities(shocks.later, draws, shared, own)).sum(axis=0)
            worse = self._damage_states(reached, self._splits(chance, "later"), draws)
            last = np.where(reached > limit_states, worse, first)
        return Drawn(first, last, shared[:, self._position], own, uniforms)

    def count(self, states: Ints, counts: np.ndarray) -> None:
        """Fill this type's slots of `counts` (realization, slot)."""
        first_blocks = starts(self.sampler.blocks[self._groups])
        first_slots = starts(self.sampler.n_states)
        for state in range(self.curve.n_damage_states):
            counts[:, first_slots[self._groups] + state] = np.add.reduceat(
                states == state + 1, first_blocks, axis=1, dtype=np.int64
            )
