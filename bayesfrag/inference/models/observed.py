"""Outcomes as one observed PyMC variable, with a log probability for each and a way to draw them anew."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import Mode

from bayesfrag.errors import InputError
from bayesfrag.inference.models.operators import NormalTerms, Tensor
from bayesfrag.inference.models.outcomes import Form, Outcomes
from bayesfrag.inference.models.symbolic import score_and_slope
from bayesfrag.inference.models.terms import Kind, group_rows
from bayesfrag.validation import Bools, Floats, Ints


def _normal(kind: Tensor, upper: Tensor, lower: Tensor) -> Tensor:
    """The log probability of each term of a `Kind`, from its two standard normal scores."""
    kinds = pt.broadcast_to(pt.as_tensor(kind), upper.shape).astype("int64")
    log_probability, _, _ = NormalTerms()(kinds, upper, lower)
    return log_probability


def _picked(values: Tensor, rows: Ints, columns: Ints) -> Tensor:
    """Elements of a parameter (observation, limit state), which may be the same along either axis."""
    n_rows, n_columns = values.type.shape
    return values.ravel()[(rows % n_rows * n_columns + columns % n_columns).ravel()]


def _with_noise(beta: Tensor, noise: Floats) -> Tensor:
    return pt.sqrt(beta**2 + noise**2) if noise.any() else beta


def _of_states(part: Outcomes, at: Ints, family: str, value: Tensor, log_median: Tensor, beta: Tensor) -> Tensor:
    """The log probabilities of damage states found. "No higher state" is judged on the envelope of higher curves."""
    size = len(part)
    found = value.astype("int64")
    states = np.arange(part.top.max())
    log_medians, betas = (_picked(values, at[:, None], states) for values in (log_median, beta))
    log_demand, noise = (np.repeat(values, len(states)) for values in (part.log_demand, part.noise))
    z, _ = score_and_slope(family, log_demand - log_medians, _with_noise(betas, noise))
    starts = np.arange(size) * len(states)
    is_higher = (found[:, None] <= states) & (states < part.top[:, None])
    likeliest = pt.argmax(pt.switch(is_higher, z.reshape((size, len(states))), -np.inf), axis=1)
    return _normal(_ranked(found, part.top), z[starts + pt.maximum(found - 1, 0)], z[starts + likeliest])


def _ranked(passed: Tensor, top: Ints | int) -> Tensor:
    """The kind of term for having passed so many of `top` thresholds."""
    return pt.switch(passed < 1, int(Kind.ABOVE), pt.switch(passed < top, int(Kind.BETWEEN), int(Kind.BELOW)))


def _of_form(
    part: Outcomes, at: Ints, family: str, value: Tensor, log_median: Tensor, beta: Tensor, *tie: Tensor
) -> Tensor:
    """The log probabilities of the outcomes at some places, which are all of one form."""
    form = part.form[0]
    value = value[at]
    if form == Form.STATE:
        return _of_states(part, at, family, value, log_median, beta)
    own_log_median, own_beta = (_picked(values, at, part.column) for values in (log_median, beta))
    spread = _with_noise(own_beta, part.noise)

    def standard(log_demand: Tensor) -> tuple[Tensor, Tensor]:
        """The score at a demand given any shared term, and the log of its slope in the log demand."""
        z, log_slope = score_and_slope(family, log_demand - own_log_median, spread)
        if not tie:
            return z, log_slope
        shared, rho = (values[at] for values in pt.broadcast_arrays(*tie))
        load = pt.sqrt(rho) * own_beta / spread
        own = pt.sqrt(1 - load**2)
        return (z - load * shared) / own, log_slope - pt.log(own)

    if form == Form.CAPACITY:
        z, log_slope = standard(pt.log(value))
        return _normal(int(Kind.EXACT), z, z) + log_slope - pt.log(value)
    z, _ = standard(part.log_demand)
    if form == Form.COUNT:
        failed = pt.floor(value)
        total = part.total
        orderings = pt.gammaln(total + 1) - pt.gammaln(failed + 1) - pt.gammaln(total - failed + 1)
        return orderings + value * _normal(int(Kind.BELOW), z, z) + (total - value) * _normal(int(Kind.ABOVE), z, z)
    earlier, _ = standard(part.log_demand - part.width)
    return _normal(_ranked(value, 2), pt.switch(value < 2, z, earlier), pt.switch(value < 1, z, earlier))


@dataclass(frozen=True, eq=False)
class Ties:
    """The outcomes that `tied` marks owe the share `rho` of their variance to `shared`, which has a value for each.

    `rho` is one value, or one for each.
    """

    tied: Bools
    shared: Tensor
    rho: Tensor


def observe(
    name: str, outcomes: Outcomes, family: str, log_median: Tensor, beta: Tensor, dim: str, ties: Ties | None = None
) -> Tensor:
    """Add the observed variable `name`, along a new dimension `dim`, to the model in whose context this is called.

    `log_median` and `beta` broadcast to (observation, limit state).
    """
    if outcomes.entry_demand is not None:
        raise InputError(
            "A model for your own use cannot allow for a demand at entry (entry=). "
            "Use fit(..., engine='nuts'), or leave the entry out."
        )
    tied = np.zeros(len(outcomes), dtype=bool) if ties is None else ties.tied
    number = group_rows(outcomes.form, tied).number
    places = [np.flatnonzero(number == i) for i in range(number.max() + 1)]

    def logp(value: Tensor, log_median: Tensor, beta: Tensor, *tie: Tensor) -> Tensor:
        curves = [pt.specify_shape(values, shape) for values, shape in zip((log_median, beta), shapes, strict=True)]
        parts = [
            _of_form(outcomes.select(at), at, family, value, *curves, *(tie if tied[at[0]] else ())) for at in places
        ]
        return outcomes.power * pt.concatenate(parts)[np.argsort(np.concatenate(places))]

    def random(log_median: Floats, beta: Floats, shared: Any = 0.0, rho: Any = 0.0, *, rng: Any, size: Any) -> Floats:
        shape = len(outcomes), outcomes.top.max()
        log_medians, betas = (np.broadcast_to(values, shape) for values in (log_median, beta))
        return outcomes.draw(family, log_medians, betas, rng, shared, rho * tied)

    curves = [pt.atleast_2d(pt.as_tensor(values).astype("float64")) for values in (log_median, beta)]
    shapes = [shape_of(values) for values in curves]
    pm.modelcontext(None).add_coord(dim, np.arange(len(outcomes)))
    return pm.CustomDist(
        name,
        *curves,
        *(() if ties is None else (ties.shared, ties.rho)),
        logp=logp,
        random=random,
        signature="(k),(j)" + (",(),()" if ties is not None else "") + "->()",
        class_name="Censored",
        observed=outcomes.value,
        dims=dim,
    )


def shape_of(tensor: Tensor) -> tuple[int, ...]:
    """A tensor's shape, worked out if its type does not state it."""
    shape = tensor.type.shape
    return tuple(tensor.shape.eval(mode=Mode("py", "fast_compile")).tolist()) if None in shape else shape


def observe_all(outcomes: Outcomes, family: str, log_median: Tensor, beta: Tensor, ties: Ties | None = None) -> None:
    """Add the variable `outcome` and its summed log likelihood, `likelihood`, as every model of ours has them."""
    outcome = observe("outcome", outcomes, family, log_median, beta, "observation", ties)
    pm.Deterministic("likelihood", pm.logp(outcome, outcomes.value).sum() - outcomes.log_orderings.sum())
