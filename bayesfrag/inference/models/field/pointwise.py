"""Each inspected building's own curves, given the field of shaking and its group's term."""

from dataclasses import replace

import numpy as np

from bayesfrag.inference.models.capacity import Capacities
from bayesfrag.inference.models.field.graph import building_data, effects_of
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.terms import terms_of
from bayesfrag.inference.pointwise import Draws, Pointwise, each_curve
from bayesfrag.validation import Floats, Ints


def pointwise_of_survey(layout: FieldLayout) -> Pointwise:
    """An outcome for each inspected row. Its demand is the model's median, so the field is taken off its capacity."""
    observations = layout.survey.observations
    states = layout.survey.n_states
    terms = terms_of(replace(observations, demand_beta=np.sqrt(np.maximum(layout.noise, 0))))
    outcomes = Outcomes.of(observations, terms, terms.entry)

    def curves(at: Draws, which: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        data = {name: values[outcomes.entry[which]] for name, values in building_data(layout).items()}
        capacities = Capacities(*each_curve(at))
        for effect in effects_of(layout):
            capacities = effect.apply(data, at, capacities)
        return capacities.of_rows(data["class_index"][:, None] * states + np.arange(states))

    return Pointwise(observations, outcomes, "lognormal", curves)
