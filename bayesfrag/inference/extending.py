"""The likelihood of censored capacities, as a building block for a PyMC model of your own."""

from typing import Any

import numpy as np

from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.models.outcomes import Outcomes
from bayesfrag.inference.models.recipe import Tensor
from bayesfrag.inference.models.terms import group_rows
from bayesfrag.inference.problem import Problem


def censored(
    name: str, observations: Observations, *, median: Any, beta: Any, family: str = "lognormal", dim: str | None = None
) -> Any:
    """Add the observed variable `name` to the open `pm.Model`: capacities, counts, intervals or surveyed states.

    `median` and `beta` are numbers, arrays or any PyTensor expressions. Each is one value, or one for each row of the
    data, or one for each entry (as in `observations.labels`). With several limit states there is a further, last axis
    for those, along which the medians must rise. Rows are independent given `median` and `beta`, so whatever they
    share, such as a specimen, belongs in `median`.

    Args:
        name: The variable's name.
        observations: The data.
        median: The median capacity, in the observations' unit.
        beta: The dispersion.
        family: The family of the capacity, such as "lognormal", "loglogistic" or "weibull".
        dim: The variable's dimension, by default "NAME_observation".

    Returns:
        The variable, which has a value for each observation: a capacity, a number failed, a damage state, or 1 for a
            failure between two inspections.

    Examples:
        >>> import bayesfrag as bf, numpy as np, pymc as pm
        >>> tests = bf.Observations.actual([0.4, 0.9, 1.5], censored=[0, 0, 1])
        >>> with pm.Model():
        ...     median = pm.math.exp(pm.Normal("intercept") + pm.Normal("slope") * np.array([-1.0, 0.0, 1.0]))
        ...     bf.inference.censored("tests", tests, median=median, beta=pm.LogNormal("beta", -1, 0.5))
        tests
    """
    import pymc as pm

    from bayesfrag.inference.models.observed import observe

    if pm.Model.get_context(error_if_none=False) is None:
        raise InputError("censored adds a variable to a PyMC model. Call it inside `with pm.Model():`.")
    problem = Problem.from_arguments(observations, family=family)
    outcomes = Outcomes.of(observations, problem.terms)
    medians, betas = (
        _for_each(value, what, observations, outcomes) for what, value in (("median", median), ("beta", beta))
    )
    return observe(name, outcomes, problem.family, pm.math.log(medians), betas, dim or f"{name}_observation")


def _for_each(given: Any, what: str, observations: Observations, outcomes: Outcomes) -> Tensor:
    """A parameter as something that broadcasts to (observation, limit state)."""
    import pytensor.tensor as pt

    from bayesfrag.inference.models.observed import shape_of

    value = pt.as_tensor(given)
    states = observations.n_states
    shape = shape_of(value)
    if isinstance(value, pt.TensorConstant) and not (value.data > 0).all():
        raise InputError(f"The {what} must be above zero. Give the {what} itself, and not its log.")
    if len(shape) < 2:  # a vector runs along the limit states if there are several, and otherwise along the data
        length = shape[0] if shape else 1
        shape = (1, length) if states > 1 else (length, 1)
    number, first = group_rows(observations.source, observations.row)
    row = np.argsort(np.argsort(first))[number]  # in order of appearance
    # The length of the first axis tells whether there is a value for each row, one for each entry, or one for all.
    index = {len(first): row[outcomes.entry], len(observations): outcomes.entry, 1: np.zeros(1, dtype=np.int64)}
    if (
        len(shape) > 2
        or shape[0] not in index
        or shape[1] not in (1, states)
        or (what == "median" and shape[1] < states)
    ):
        along = f", with a last axis for the {states} limit states" if states > 1 else ""
        raise InputError(
            f"The {what} has shape {shape}. Give one value, or one for each of the {len(first)} rows "
            f"or of the {len(observations)} entries{along}."
        )
    return value.reshape(shape)[index[shape[0]]]
