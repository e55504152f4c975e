"""What is lost where one lognormal curve stands for a fragility's draws."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility

_TAIL = 1e-3  # the failure probability at which the pair is compared with the draws
_SERIOUS = 2.0  # times too low, in the tail


class PairLoss(NamedTuple):
    """A sentence on what the pair loses, and whether that is enough to warn of."""

    text: str
    is_serious: bool


def pair_loss(name: str, curve: Fragility) -> PairLoss:
    """Compare `curve.predictive()` with the draws: the uncertainty that it merges, and its lower tail at worst."""
    pair = curve.predictive()
    demands = pair.median[0] * np.exp(special.ndtri(_TAIL) * pair.beta[0])
    # Each limit state's probability at its own demand.
    of_draws = np.diag(curve.exceedance(demands).mean(axis=0))
    of_pair = np.diag(pair.exceedance(demands).mean(axis=0))
    k = int(np.argmax(of_draws / of_pair))
    unit = "" if curve.unit in (None, "unitless") else f" {curve.unit}"
    low, high = np.quantile(curve.median[:, k], [0.05, 0.95])
    state = f", limit state {k + 1}" if curve.n_limit_states > 1 else ""
    ratio = of_draws[k] / of_pair[k]
    of_family = "" if curve.family == pair.family else f" of a {curve.family} curve, as a {pair.family} one"
    text = (
        f"{name}{state}: one (median, beta) pair stands for {curve.n_draws:,} draws{of_family}. It takes the median "
        f"({low:.3g} to {high:.3g}{unit}) as known, and treats its uncertainty as scatter between units. At "
        f"{demands[k]:.3g}{unit} "
        f"the pair gives a failure probability of {of_pair[k]:.2g}, whereas the mean over the draws is "
        f"{of_draws[k]:.2g}."
    )
    advice = f" That is {ratio:.1f} times too low, and rates will be too low with it: compute them from the fit itself."
    return PairLoss(text + (advice if ratio >= _SERIOUS else ""), bool(ratio >= _SERIOUS))
