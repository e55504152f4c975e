"""Each observation's own curves, given the effects of all the groups that it lies in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bayesfrag.inference.models.capacity import Capacities, Effect, Piece
from bayesfrag.inference.models.effects.covariates import CovariateShift
from bayesfrag.inference.models.effects.demand import SharedDemandError
from bayesfrag.inference.models.effects.weights import InnerGroups, Weights
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.rows import curves_of
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Arrays, Layout
from bayesfrag.inference.pointwise import each_curve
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
        terms = replace(design.terms, noise=layout.place["noise"])
        n_states = design.n_states[design.type_of_entry]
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
        log_median, beta = each_curve(at) if xp is np and at["weight"].ndim > 1 else (xp.log(at["median"]), at["beta"])
        capacities = Capacities(log_median, beta)
        for piece in self.effects():
            capacities = cast(Effect, piece.part).apply(piece.data, at, capacities)
        return capacities.of_rows(curves_of(self.outcomes, self.first_curve))

    @property
    def first_curve(self) -> Ints:
        """The number of each entry's first curve."""
        return self.design.first_curve[self.design.type_of_entry]

    def effects(self) -> list[Piece]:
        """What the outcomes share, as pieces of the model."""
        design = self.design
        layout = self.layout
        place = self.place
        data: dict[str, Any] = {
            f"group_{i}_of_row": level.of_entry[self.outcomes.entry] for i, level in enumerate(design.tree, 1)
        }
        pieces = [Piece(Weights(len(design.tree), design.is_held), data | {"concentration": design.concentration})]
        if layout.nodes:
            data = {"inner_group_of_row": place["node"], "is_tied": place["tied"]}
            data["row_noise"] = layout.nodes["noise"][place["node"]]
            coords = {"inner_group": range(len(layout.nodes["curve"]))}
            pieces.append(Piece(InnerGroups(layout.has_specimens), data, coords=coords))
        if layout.n_errors:
            data = {"shared_noise": place["shared_noise"], "error_group_of_row": place["error_group"]}
            pieces.append(Piece(SharedDemandError(), data, coords={"error_group": range(layout.n_errors)}))
        if size := layout.patterns.shape[1]:
            data = {"log_demand_design": layout.patterns[place["pattern"]], "scales": np.ones(size) * design.scales}
            names = design.covariates.names if design.covariates else range(size)
            pieces.append(Piece(CovariateShift(on_inner_scale=False), data, coords={"covariate": names}))
        return pieces
