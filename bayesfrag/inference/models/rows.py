"""The last piece of a model of capacity: the likelihood of its rows, as a potential or as an observed variable."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesfrag.inference.models.capacity import Capacities, Part, Piece
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.recipe import Data, Tensor
from bayesfrag.inference.models.terms import Terms, term_data
from bayesfrag.validation import Bools, Ints


@dataclass(frozen=True)
class TermLikelihood(Part):
    """The potential `likelihood`, whose graph is the same for any data. With `crossing`, the curves may cross."""

    family: str
    crossing: bool = False

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add the potential."""
        import pymc as pm

        pm.Potential("likelihood", self.total(data, capacities))
        return capacities

    def total(self, data: Data, capacities: Capacities) -> Tensor:
        """The terms' log likelihood."""
        import pymc as pm

        from bayesfrag.inference.models.symbolic import Scores, normal_terms

        shift = 0.0 if capacities.shift is None else capacities.shift
        at_typical = {**data, "log_demand": data["log_demand"] - shift}
        z = Scores.of(at_typical, self.family, capacities.log_median, capacities.beta, crossing=self.crossing)
        upper = z.upper
        lower = z.lower
        jacobian = z.jacobian - (data["exact_power"] * shift).sum()  # a capacity's density is that of its own value
        if capacities.ties is not None:
            shared, rho = capacities.ties
            load = data["is_tied"] * rho**0.5 * capacities.beta[data["curve"]] / z.spread
            own = (1 - load**2) ** 0.5
            upper = (upper - load * shared) / own
            lower = (lower - load * shared) / own
            jacobian -= (data["exact_power"] * pm.math.log(own)).sum()
        return normal_terms(data, upper, lower) + jacobian


def term_likelihood(terms: Terms, family: str, *, crossing: bool = False) -> Piece:
    """For NUTS, whose rows are terms."""
    return Piece(TermLikelihood(family, crossing), term_data(terms))


@dataclass(frozen=True, eq=False)
class ObservedOutcomes(Part):
    """The observed variable `outcome`. `about` has the family, the measure and the unit."""

    outcomes: Outcomes
    first_curve: Ints
    is_tied: Bools | None
    about: Mapping[str, str | None]

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add the variable, its summed log likelihood, and what the curves are of."""
        from bayesfrag.inference.models.observed import Ties, observe_all
        from bayesfrag.inference.models.recipe import describe_model

        ties = None if capacities.ties is None or self.is_tied is None else Ties(self.is_tied, *capacities.ties)
        log_median, beta = capacities.of_rows(curves_of(self.outcomes, self.first_curve))
        observe_all(self.outcomes, str(self.about["family"]), log_median, beta, ties)
        describe_model(**self.about)
        return capacities


def curves_of(outcomes: Outcomes, first_curve: Ints) -> Ints:
    """Each outcome's curves as (outcome, limit state), from each entry's first. The last repeats to fill a row."""
    states = np.minimum(np.arange(outcomes.top.max()), outcomes.top[:, None] - 1)
    return first_curve[outcomes.entry, None] + states
