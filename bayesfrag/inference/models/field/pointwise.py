"""Each inspected building's own curves, given the field of shaking and its group's term."""

from dataclasses import replace

import numpy as np

from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.terms import terms_of
from bayesfrag.inference.pointwise import Draws, Pointwise
from bayesfrag.validation import Floats, Ints


def pointwise_of_survey(layout: FieldLayout) -> Pointwise:
    """An outcome for each inspected row. Its demand is the model's median, so the field is taken off its capacity."""
    observations, sites = layout.survey.observations, layout.seen.buildings
    terms = terms_of(replace(observations, demand_beta=np.sqrt(np.maximum(layout.noise, 0))))
    outcomes = Outcomes.of(observations, terms, terms.entry)

    def curves(at: Draws, which: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        row = outcomes.entry[which]
        of_class = layout.classes[0][row]
        beta = at["beta"][:, of_class]
        shift = -sites.tau[row] * at["between"][:, None] - sites.phi[row] * at["within"][:, layout.cells[1][row]]
        if layout.survey.level is not None:
            weight = at["weight"][:, None]
            shift = shift + np.sqrt(weight) * beta * at["capacity_term"][:, layout.groups[0][row]]
            beta = np.sqrt(1 - weight) * beta
        log_median = np.log(at["median"])[:, of_class] + shift[..., None]
        return log_median, np.broadcast_to(beta[..., None], log_median.shape)

    return Pointwise(observations, outcomes, "lognormal", curves)
