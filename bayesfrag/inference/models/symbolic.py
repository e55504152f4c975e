"""The likelihood in PyTensor. Every family is mapped to standard normal scores, so one graph serves all data."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesfrag.inference.models.operators import FamilyScores, NormalTerms, Tensor
from bayesfrag.inference.models.recipe import Data
from bayesfrag.inference.models.terms import Kind


def segment_sum(values: Tensor, index: Tensor, size: Tensor) -> Tensor:
    """The sum of the values that share each index."""
    return pt.inc_subtensor(pt.zeros((size,))[index], values)


def normal_terms(data: Data, upper: Tensor, lower: Tensor) -> Tensor:
    """The terms' summed log probabilities from their scores; exact capacities still lack their Jacobian."""
    log_probability, _, _ = NormalTerms()(data["kind"].astype("int64"), upper, lower)
    return (data["power"] * log_probability).sum()


def score_and_slope(family: str, offset: Tensor, beta: Tensor) -> tuple[Tensor, Tensor]:
    """From vectors of ln(demand / median) and of beta: z = Phi^-1(F), and ln(dz / d offset)."""
    return (offset / beta, -pt.log(beta)) if family == "lognormal" else FamilyScores(family)(offset, beta)[:2]


@dataclass(frozen=True)
class Scores:
    """The terms' standard normal scores at both ends, their dispersions, and the exact capacities' Jacobian."""

    upper: Tensor
    lower: Tensor
    spread: Tensor
    jacobian: Tensor

    @classmethod
    def of(cls, data: Data, family: str, log_median: Tensor, beta: Tensor, *, crossing: bool = False) -> "Scores":
        """With `crossing`, a survey's "no higher state" is judged on the envelope of the higher curves."""
        log_demand = data["log_demand"]
        curve = data["curve"]
        unreached = data["unreached"]
        noise = data["noise"]
        if crossing:
            spreads = pt.sqrt(beta[None, :] ** 2 + noise[:, None] ** 2)
            z, _ = score_and_slope(family, (log_demand[:, None] - log_median[None, :]).ravel(), spreads.ravel())
            higher = pt.arange(beta.shape[0])[None, :] >= unreached[:, None]
            likeliest = pt.argmax(pt.switch(higher, z.reshape(spreads.shape), -np.inf), axis=1)
            unreached = pt.switch(data["kind"] >= int(Kind.FOUND), likeliest, unreached)
        spread = pt.sqrt(beta[curve] ** 2 + noise**2)
        upper, log_slope = score_and_slope(family, log_demand - log_median[curve], spread)
        lower_spread = pt.sqrt(beta[unreached] ** 2 + noise**2)
        lower, _ = score_and_slope(family, log_demand - data["width"] - log_median[unreached], lower_spread)
        return cls(upper, lower, spread, (data["exact_power"] * (log_slope - log_demand)).sum())


def log_likelihood(data: Data, family: str, log_median: Tensor, beta: Tensor, *, crossing: bool = False) -> Tensor:
    """The log likelihood of independent terms, given a vector of log medians and one of betas."""
    scores = Scores.of(data, family, log_median, beta, crossing=crossing)
    return normal_terms(data, scores.upper, scores.lower) + scores.jacobian
