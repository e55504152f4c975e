"""A cheap check of a curve against its own data. It reports only a miss that is both large and significant."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesfrag.classical.bins import is_pass_fail
from bayesfrag.evidence.observations import Observations
from bayesfrag.validation import Floats, Ints

Curve = Callable[[Floats, Floats], Floats]  # the probability of failure, from demands and their dispersions
BEYOND_CHANCE = "by far more than chance"  # in every report of a miss
_CHANCE = 0.001  # of so great a miss in any bin, if the curve is right
_GAP = 0.12  # in probability; large surveys show smaller misses that change no decision
_SURVEY_GAP = 0.25  # where each unit has its own demand: neighbours share its error, which moves whole bins
_MOST_BINS = 20  # with more distinct demands than this, they are merged into bins
_MOST_BINS_SHOWN = 5
_MOST_POINTS = 400  # at which the curve is evaluated
_DISTANCE = 1.3  # sqrt(n) times the largest gap; a fitted lognormal passes it about once in 5,000


def misfit(observations: Observations, curve: Curve) -> str | None:
    """Where a curve misses one limit state's observations, as the end of a sentence; None if it does not."""
    data = observations.select((observations.weight > 0) & ((observations.lower > 0) | ~observations.is_survivor))
    # Units that had to survive a demand to enter the sample are left-truncated, and do not follow the curve.
    data = data.select(data._entered == 0)
    if not len(data):
        return None
    return _of_bins(data, curve) if is_pass_fail(data) else _of_capacities(data, curve)


def _thinned(size: int) -> Ints:
    """Evenly spaced positions in an array of this size, `_MOST_POINTS` at most."""
    return np.unique(np.linspace(0, size - 1, _MOST_POINTS).astype(int))


def _of_bins(data: Observations, curve: Curve) -> str | None:
    """A two-sided binomial test of each bin's failures, with Bonferroni's correction for the number of bins."""
    levels, level_of_entry = np.unique(np.where(data.is_survivor, data.lower, data.upper), return_inverse=True)
    at_level = np.bincount(level_of_entry, data.count)
    bin_of_level = np.arange(len(levels))
    allowed_gap = _GAP
    if len(levels) > _MOST_BINS:
        allowed_gap = _SURVEY_GAP
        n_bins = np.clip(round(np.sqrt(at_level.sum()) / 2), 2, 10)
        mid_rank = np.cumsum(at_level) - at_level / 2
        _, bin_of_level = np.unique((mid_rank / at_level.sum() * n_bins).astype(int), return_inverse=True)

    demand_beta = np.bincount(level_of_entry, data.count * data.demand_beta) / at_level
    evaluated = _thinned(len(levels))
    probability = np.interp(levels, levels[evaluated], curve(levels[evaluated], demand_beta[evaluated]))
    total = np.bincount(bin_of_level, at_level)
    failed = np.bincount(bin_of_level[level_of_entry], data.count * data.is_found_failed)
    expected = np.bincount(bin_of_level, at_level * probability) / total
    demand = np.bincount(bin_of_level, at_level * levels) / total

    p = np.clip(expected, 1e-12, 1 - 1e-12)
    lower_tail = special.bdtr(failed, total.astype(int), p)
    upper_tail = special.bdtr(total - failed, total.astype(int), 1 - p)
    tail = np.minimum(lower_tail, upper_tail)
    is_significant = 2 * tail * len(total) < _CHANCE
    is_large = np.abs(failed / total - expected) > allowed_gap
    missed = np.flatnonzero(is_significant & is_large)
    if not missed.size:
        return None
    worst = np.sort(missed[np.argsort(tail[missed])][:_MOST_BINS_SHOWN])
    unit = f" {data.unit}" if data.unit else ""
    each = "; ".join(
        f"at {demand[i]:.4g}{unit} it gives {expected[i]:.0%}, and {failed[i]:.0f} of {total[i]:.0f} failed"
        for i in worst
    )
    return f"misses {missed.size} of {len(total)} bins {BEYOND_CHANCE}: {each}"


def _of_capacities(data: Observations, curve: Curve) -> str | None:
    """Censoring only bounds the share that had failed by a demand, so the curve must stay within those bounds."""
    ends = np.unique(data.upper[~data.is_survivor])
    at = ends[_thinned(len(ends))]

    def share_up_to(values: Floats, side: str) -> Floats:
        order = np.argsort(values)
        running = np.append(0, np.cumsum(data.count[order])) / data.count.sum()
        return running[np.searchsorted(values[order], at, side=side)]  # type: ignore[call-overload]

    surely = share_up_to(data.upper, "left")
    possibly = share_up_to(data.lower, "right")
    expected = curve(at, np.full(len(at), data.demand_beta.mean()))
    gap = np.maximum(surely - expected, expected - possibly)
    i = int(gap.argmax())
    if gap[i] <= max(_GAP, _DISTANCE / np.sqrt(data.count.sum())):
        return None
    seen = f"at least {surely[i]:.0%}" if surely[i] > expected[i] else f"at most {possibly[i]:.0%}"
    unit = f" {data.unit}" if data.unit else ""
    where = f"at {at[i]:.4g}{unit} it gives {expected[i]:.0%}, and {seen} had failed"
    return f"misses the capacities {BEYOND_CHANCE}: {where}"
