"""A quick fit of each limit state on its own, to guide a sampler or to test a model that joins them."""

from dataclasses import dataclass

import numpy as np

from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.engines.exact import sample_exact
from bayesfrag.inference.engines.mle import obstacle
from bayesfrag.inference.models.terms import condensed, terms_of

_DRAWS = 1000
_STEP = 0.02  # of log demand, within which like terms are condensed


@dataclass(frozen=True)
class Alone:
    """Posterior means under the default prior, and what the data added to each one's precision."""

    log_median: float
    median_information: float
    log_beta: float
    beta_information: float
    mean_square_beta: float
    has_maximum: bool = False  # of the likelihood; without one, the data at most bound beta from above


def each_state_alone(observations: Observations, family: str) -> list[Alone]:
    """One estimate for each limit state. A state with no data has the prior's centre, and no information."""
    estimates = []
    for state in range(1, observations.n_states + 1):
        part = observations.at_state(state) if observations.n_states > 1 else observations
        terms = terms_of(part)
        if not len(terms):
            prior = Prior.default(observations)
            estimates.append(Alone(float(np.log(prior.median)), 0.0, float(np.log(prior.beta)), 0.0, 0.0))
            continue
        prior = Prior.default(part)
        fewer_terms = condensed(terms, _STEP, lognormal=family == "lognormal")
        median, beta, _ = sample_exact(fewer_terms, family, prior, _DRAWS, np.random.default_rng(0))
        log_median, log_beta = np.log(median), np.log(beta)
        estimates.append(
            Alone(
                log_median=log_median.mean(),
                median_information=max(1 / log_median.var() - prior.median_sigma**-2, 0),
                log_beta=log_beta.mean(),
                beta_information=max(1 / log_beta.var() - prior.beta_sigma**-2, 0),
                mean_square_beta=float(np.mean(beta**2)),
                has_maximum=not obstacle(terms),
            )
        )
    return estimates
