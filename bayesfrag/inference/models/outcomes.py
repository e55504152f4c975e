"""What each test recorded, as one number that a model can give a probability to and can draw anew.

| Form | The number |
| --- | --- |
| capacity | The demand at failure |
| count | How many of the row's specimens had failed at its demand; one in distress is a fraction |
| interval | At how many of its two inspections the specimen was found failed, which was 1 |
| state | The damage state found |

Arrays of medians and betas are (..., observation, limit state).
"""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.families import get_family, normal_interval
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.models.likelihood import entry_scores, failure_after, held_above, scores
from bayesfrag.inference.models.terms import Kind, Terms, group_rows
from bayesfrag.validation import Floats, Ints


class Form(IntEnum):
    """What an outcome's number means."""

    CAPACITY = 0
    COUNT = 1
    INTERVAL = 2
    STATE = 3


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One value for each observation. Its log probability counts `power` times: its weight, times like specimens."""

    form: Ints
    value: Floats
    total: Floats  # specimens in a count, and otherwise 1
    power: Floats
    column: Ints  # its limit state, from 0
    top: Ints  # its component's number of limit states
    log_demand: Floats
    width: Floats
    noise: Floats
    term: Ints  # the first of the terms that it stands for
    entry: Ints  # and the first of the entries
    entry_demand: Floats | None = None  # which its units survived to come into the sample

    @classmethod
    def of(cls, observations: Observations, terms: Terms, *within: Ints, n_states: ArrayLike = 0) -> "Outcomes":
        """The failures and survivors of one row of a table become one count, unless a key of `within` parts them.

        Those keys have a value for each term, and `n_states` is as for `terms_of`.
        """
        entry = terms.entry
        top = np.broadcast_to(np.where(n_states, n_states, observations.n_states), len(observations))[entry]
        form = np.select(
            [terms.kind == Kind.EXACT, terms.kind == Kind.BETWEEN, observations.surveyed[entry] & (top > 1)],
            [Form.CAPACITY, Form.INTERVAL, Form.STATE],
            Form.COUNT,
        )
        counted = form == Form.COUNT
        weight = observations.weight[entry]
        alone = np.where(counted, -1, entry)  # a key that keeps apart all entries but those of a count
        table_row = observations.source[entry], observations.row[entry]
        number, first = group_rows(*table_row, alone, terms.curve, terms.log_demand, terms.noise, weight, *within)
        order = np.argsort(first)
        failed = np.bincount(number, terms.power * (terms.kind == Kind.BELOW) / weight)[order]
        total = np.bincount(number, terms.power / weight)[order]
        first = first[order]
        form = form[first]
        entry = entry[first]
        counted = counted[first]
        state_found = np.where(observations.is_survivor, 0, observations.state)[entry]
        return cls(
            form=form,
            value=np.choose(form, [observations.upper[entry], failed.round(9), 1.0, state_found]),
            total=np.where(counted, total.round(), 1.0),
            power=weight[first] * np.where(counted, 1.0, observations.count[entry]),
            column=observations.state[entry] - 1,
            top=top[first],
            log_demand=terms.log_demand[first],
            width=terms.width[first],
            noise=terms.noise[first],
            term=first,
            entry=entry,
            entry_demand=None if observations.entry_demand is None else observations.entry_demand[entry],
        )

    def __len__(self) -> int:
        return len(self.form)

    def select(self, which: ArrayLike) -> "Outcomes":
        """The outcomes picked by a mask or by their positions."""
        columns = (getattr(self, field.name) for field in fields(self))
        picked: list[Any] = [None if column is None else column[np.asarray(which)] for column in columns]
        return Outcomes(*picked)

    @property
    def log_orderings(self) -> Floats:
        """The binomial coefficients' part in each log probability. A fit's likelihood leaves them out."""
        failed = np.floor(self.value) * (self.form == Form.COUNT)
        return -self.power * (special.betaln(self.total - failed + 1, failed + 1) + np.log1p(self.total))

    def labels(self, observations: Observations) -> dict[str, np.ndarray]:
        """What a reader needs to know of each observation."""
        return {
            "form": np.array([form.name.lower() for form in Form])[self.form],
            "demand": np.where(self.form == Form.CAPACITY, np.nan, np.exp(self.log_demand)),
            "specimens": np.where(self.form == Form.COUNT, self.total, observations.count[self.entry]),
            "limit_state": np.where(self.form == Form.STATE, 0, self.column + 1),
            "row": observations.row[self.entry],
        }

    def _own(self, values: Floats) -> Floats:
        """From (..., observation, limit state), each observation's value at its own limit state."""
        return values[..., np.arange(len(self)), self.column]

    def _thresholds(self, family: str, log_median: Floats, beta: Floats) -> Floats:
        """Standard normal scores (..., observation, j): an outcome is over j where epsilon is under the j-th."""
        z = scores(family, self.log_demand[:, None], self.noise[:, None], log_median, beta)
        earlier = scores(family, self.log_demand - self.width, self.noise, self._own(log_median), self._own(beta))
        surveyed = (self.form == Form.STATE)[:, None] & (np.arange(z.shape[-1]) < self.top[:, None])
        padding = np.full((*z.shape[:-1], 2), -np.inf)
        table = np.concatenate([np.where(surveyed, z, -np.inf), padding], axis=-1)
        table[..., 0] = np.where(self.form == Form.STATE, z[..., 0], self._own(z))
        table[..., 1] = np.where(self.form == Form.INTERVAL, earlier, table[..., 1])
        return np.maximum.accumulate(table[..., ::-1], axis=-1)[..., ::-1]  # the highest state reached wins

    def draw(
        self,
        family: str,
        log_median: Floats,
        beta: Floats,
        rng: np.random.Generator,
        shared: Floats | float = 0.0,
        share: Floats | float = 0.0,
    ) -> Floats:
        """The same tests on new specimens. `share` of the variance of a capacity comes from the term `shared`."""
        own_log_median = self._own(log_median)
        own_beta = self._own(beta)
        spread = np.hypot(own_beta, self.noise)
        load = np.sqrt(share) * own_beta / spread
        shift = load * shared
        own = np.sqrt(1 - load**2)
        epsilon = shift + own * rng.standard_normal(own_log_median.shape)
        with np.errstate(all="ignore"):
            z = self._thresholds(family, log_median, beta)
            chance = special.ndtr((z[..., 0] - shift) / own)
            if self.entry_demand is not None:  # such units share no term
                least = entry_scores(family, self.entry_demand, own_log_median, own_beta)
                epsilon = held_above(epsilon, least)
                chance = failure_after(z[..., 0], least)
            capacity = get_family(family).capacity(epsilon, np.exp(own_log_median), spread)
        failed = rng.binomial(self.total.astype(np.int64), chance)
        passed = (epsilon[..., None] <= z).sum(axis=-1)
        return np.choose(self.form, [capacity, failed, passed, passed])

    def log_probability(self, family: str, log_median: Floats, beta: Floats) -> Floats:
        """The log probability of each outcome as it was seen, where no term is shared."""
        own_log_median = self._own(log_median)
        own_beta = self._own(beta)
        rows = np.arange(len(self))
        passed = np.where(self.form >= Form.INTERVAL, self.value, 0).astype(np.int64)
        with np.errstate(all="ignore"):
            z = self._thresholds(family, log_median, beta)
            ranked = normal_interval(z[..., rows, passed], np.where(passed > 0, z[..., rows, passed - 1], np.inf))
            counts = sum(
                np.where(n > 0, n * special.log_ndtr(sign * z[..., 0]), 0.0)
                for sign, n in ((1, self.value), (-1, self.total - self.value))
            )
            density = get_family(family).logpdf(self.value, np.exp(own_log_median), np.hypot(own_beta, self.noise))
            log_probability = np.choose(self.form, [density, counts, ranked, ranked])
            if self.entry_demand is not None:
                at_entry = entry_scores(family, self.entry_demand, own_log_median, own_beta)
                log_probability -= self.total * special.log_ndtr(-at_entry)
        return self.power * log_probability + self.log_orderings
