"""Each observation's own curves, given the effects of all the groups that it lies in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Arrays, Layout
from bayesfrag.validation import Ints

Array = Any


@dataclass(frozen=True, eq=False)
class Conditional:
    """The outcomes, which are independent given the effects, and the place of each in the layout."""

    design: Design
    layout: Layout
    outcomes: Outcomes
    place: Arrays

    @classmethod
    def of(cls, design: Design, layout: Layout, by_entry: bool = False) -> "Conditional":
        """An error in demand that several units share is an effect, and so is left out of an outcome's own noise."""
        terms, n_states = replace(design.terms, noise=layout.place["noise"]), design.n_states[design.type_of_entry]
        apart = [terms.entry] if by_entry else layout.place.values()
        outcomes = Outcomes.of(design.observations, terms, *apart, n_states=n_states)
        return cls(design, layout, outcomes, {name: values[outcomes.term] for name, values in layout.place.items()})

    def curves_of(self, at: Mapping[str, Array], which: Ints | slice = slice(None)) -> tuple[Array, Array]:
        """`curves` in NumPy, for some of the outcomes."""
        positions = np.arange(len(self.outcomes))[which]
        place = {name: values[positions] for name, values in self.place.items()}
        return replace(self, outcomes=self.outcomes.select(positions), place=place).curves(at)

    def curves(self, at: Mapping[str, Array], xp: Any = np) -> tuple[Array, Array]:
        """ln(median) and beta as (..., observation, limit state), from the model's variables by name.

        `xp` is NumPy, whose arrays may have draws first, or `pytensor.tensor`.
        """
        design, place, entry, weight = self.design, self.place, self.outcomes.entry, at["weight"]
        shared: Array = sum(
            weight[..., i, None] ** 0.5 * at[f"effect_{i + 1}"][..., level.of_entry[entry]]
            for i, level in enumerate(design.tree)
        )
        own, shifts = weight[..., -1, None], []
        if self.layout.nodes:
            inner = at["inner_effect"][..., place["node"]]
            if (noise := self.layout.nodes["noise"][place["node"]]).any():
                shifts.append(noise * inner)
            if self.layout.has_specimens:
                rho = at["rho"][..., None]
                shared, own = shared + place["tied"] * (rho * own) ** 0.5 * inner, own * (1 - rho * place["tied"])
        if self.layout.n_errors:
            shifts.append(place["shared_noise"] * at["demand_error"][..., place["error_group"]])
        if self.layout.patterns.size:
            shifts.append((at["coefficient"] * design.scales) @ self.layout.patterns[place["pattern"]].T)
        states = np.minimum(np.arange(self.outcomes.top.max()), self.outcomes.top[:, None] - 1)
        curve = design.first_curve[design.type_of_entry[entry], None] + states
        beta = at["beta"][..., curve]
        log_median = xp.log(at["median"])[..., curve] + beta * shared[..., None]
        return sum((part[..., None] for part in shifts), log_median), beta * own[..., None] ** 0.5
