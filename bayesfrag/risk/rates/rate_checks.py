"""Checks on failure rates. They run on a few sites at a time, and each warning names all the sites that it is for."""

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import warn
from bayesfrag.notices import Fix
from bayesfrag.risk.rates.hazard import Hazard
from bayesfrag.risk.rates.integration import Bundle, name_sites
from bayesfrag.validation import Floats

END_SHARE = 0.01  # warn if more than this share of a result may lie outside the range of intensities
RESTS_ON_PRIOR = 1.5  # warn if a wider prior would change a result by more than this factor


def under_wider_prior(factor: float) -> str:
    """By how much a wider prior would move a result, and what to do about it."""
    change = f"rise roughly {factor:.1f}" if factor > 1 else f"fall roughly {1 / factor:.1f}"
    return (
        f"under a wider one it would {change} times. Test more specimens, or state a prior that you can defend. If the "
        "fit's own is not the wide one, compare a fit with the wide prior (prior='wide', or --prior wide)."
    )


class RateDoubts:
    """The checks that one fragility's rates fail, each as an array with a flag for each site."""

    def __init__(self, fragility: Fragility, hazard: Hazard, *, extrapolate: bool) -> None:
        self.fragility = fragility
        self.hazard = hazard
        self.extrapolate = extrapolate
        self.saturated = np.array([curve.saturated for curve in hazard.curves])
        self.short_below = np.zeros_like(self.saturated)
        self.short_beyond = np.zeros_like(self.saturated)
        self.erratic = np.zeros_like(self.saturated)
        self.log_move = np.zeros(len(self.saturated))  # the largest change of a rate under a wider prior

    def judge(self, bundle: Bundle, rates: Floats) -> None:
        """Check the rates (site, state, draw) of a bundle's sites, and set their flags."""
        mean = rates.mean(axis=2)
        if not self.extrapolate:
            at_first_level = self.fragility.exceedance(np.exp(bundle.log_levels[0])).mean(axis=0)
            below = np.exp(bundle.log_rates[:, :1]) * at_first_level
            beyond = np.exp(bundle.log_rates[:, -1:])
            self.short_below[bundle.sites] = (below > END_SHARE * mean).any(axis=1)
            self.short_beyond[bundle.sites] = (beyond > END_SHARE * mean).any(axis=1)
        n_draws = rates.shape[2]
        if (one_percent := n_draws // 100) > 0:
            sum_of_largest = np.partition(rates, -one_percent, axis=2)[..., -one_percent:].sum(axis=2)
            self.erratic[bundle.sites] = (sum_of_largest > mean * n_draws / 2).any(axis=1)
        if self.fragility.widening is not None:
            self.log_move[bundle.sites] = _largest_log_move(rates, self.fragility.widening)

    def warn(self) -> None:
        """Give one warning for each doubt that holds anywhere."""
        hazard = self.hazard
        if self.saturated.any():
            warn(
                f"There is no rate at {name_sites(hazard, self.saturated)}: the table is saturated, its probabilities "
                "being 1 wherever they are not 0. Compute the hazard at higher levels, or for a shorter time.",
                "hazard-saturated",
            )
        ends = (self.short_below, "below its first", "lower"), (self.short_beyond, "beyond its last", "higher")
        for short, end, more in ends:
            if short.any():
                warn(
                    f"The hazard table is short at {name_sites(hazard, short)}: events {end} level could hold over "
                    f"{END_SHARE:.0%} of the rate. Add {more} levels, or extrapolate.",
                    "hazard-short",
                    fixes=[Fix.of(extrapolate=True)] if self._can_extrapolate() else [],
                )
        if self.erratic.any():
            warn(
                f"At {name_sites(hazard, self.erratic)}, 1% of the draws make up most of the mean rate, so the mean is "
                "erratic. Quote the quantiles, and test more specimens.",
                "few-draws-dominate",
            )
        if (resting := np.abs(self.log_move) > np.log(RESTS_ON_PRIOR)).any():
            factor = float(np.exp(self.log_move[np.abs(self.log_move).argmax()]))
            message = f"The rate rests on the prior at {name_sites(hazard, resting)}: {under_wider_prior(factor)}"
            warn(message, "rate-rests-on-prior")

    def _can_extrapolate(self) -> bool:
        """Only a lognormal curve's rate converges under any slope, and every site needs a slope."""
        is_lognormal = self.fragility.is_parametric and self.fragility.family == "lognormal"
        return is_lognormal and all(len(curve.levels) != 1 for curve in self.hazard.curves)


def _largest_log_move(rates: Floats, widening: Floats) -> Floats:
    """For each site, the largest change in the log of any state's mean or geometric mean rate under a wider prior.

    `widening` holds the importance weights that take the draws to that prior.
    """
    with np.errstate(all="ignore"):
        of_mean = np.log(rates @ widening / rates.sum(axis=2))
        logs = np.log(np.maximum(rates, 1e-300))
        of_geometric_mean = (logs @ widening - logs.sum(axis=2)) / len(widening)
    moves = np.nan_to_num(np.hstack([of_mean, of_geometric_mean]), neginf=0.0)
    return moves[np.arange(len(moves)), np.abs(moves).argmax(axis=1)]
