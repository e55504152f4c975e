"""A cheap check of a curve against its own data. It speaks only of a miss that is both large and beyond chance."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesfrag.classical.bins import is_pass_fail
from bayesfrag.evidence.observations import Observations
from bayesfrag.validation import Floats

Curve = Callable[[Floats, Floats], Floats]  # the probability of failure, from demands and their dispersions
BEYOND_CHANCE = "by far more than chance"  # in every report of a miss
_CHANCE = 0.001  # of so great a miss in any bin, if the curve is right
_GAP = 0.12  # in probability; large surveys show smaller misses that change no decision
_SURVEY_GAP = 0.25  # where each unit has its own demand: neighbours share its error, which moves whole bins
_MOST_BINS = 20
_POINTS = 400
_DISTANCE = 1.3  # sqrt(n) times the largest gap; a fitted lognormal passes it about once in 5,000


def misfit(observations: Observations, curve: Curve) -> str | None:
    """Where a curve misses one limit state's observations, as the end of a sentence; None if it does not."""
    o = observations.select((observations.weight > 0) & ((observations.lower > 0) | ~observations.is_survivor))
    o = o.select(o._entered == 0)  # the others are the stronger part of their kind, and do not follow the curve
    if not len(o):
        return None
    return _of_bins(o, curve) if is_pass_fail(o) else _of_capacities(o, curve)


def _of_bins(o: Observations, curve: Curve) -> str | None:
    levels, index = np.unique(np.where(o.is_survivor, o.lower, o.upper), return_inverse=True)
    at_level = np.bincount(index, o.count)
    group = np.arange(len(levels))
    gap = _GAP
    if len(levels) > _MOST_BINS:
        gap = _SURVEY_GAP
        size = np.clip(round(np.sqrt(at_level.sum()) / 2), 2, 10)
        group = np.unique(
            ((np.cumsum(at_level) - at_level / 2) / at_level.sum() * size).astype(int), return_inverse=True
        )[1]
    noise = np.bincount(index, o.count * o.demand_beta) / at_level
    some = np.unique(np.linspace(0, len(levels) - 1, _POINTS).astype(int))
    chance = np.interp(levels, levels[some], curve(levels[some], noise[some]))
    total = np.bincount(group, at_level)
    failed = np.bincount(group[index], o.count * o.is_found_failed)
    expected, demand = (np.bincount(group, at_level * x) / total for x in (chance, levels))
    p = np.clip(expected, 1e-12, 1 - 1e-12)
    tail = np.minimum(
        special.bdtr(failed, total.astype(int), p), special.bdtr(total - failed, total.astype(int), 1 - p)
    )
    missed = np.flatnonzero((2 * tail * len(total) < _CHANCE) & (np.abs(failed / total - expected) > gap))
    if not missed.size:
        return None
    worst = np.sort(missed[np.argsort(tail[missed])][:5])
    unit = f" {o.unit}" if o.unit else ""
    each = "; ".join(
        f"at {demand[i]:.4g}{unit} it gives {expected[i]:.0%}, and {failed[i]:.0f} of {total[i]:.0f} failed"
        for i in worst
    )
    return f"misses {missed.size} of {len(total)} bins {BEYOND_CHANCE}: {each}"


def _of_capacities(o: Observations, curve: Curve) -> str | None:
    """Censoring only bounds the share that had failed by a demand, so the curve must stay within those bounds."""
    ends = np.unique(o.upper[~o.is_survivor])
    at = ends[np.unique(np.linspace(0, len(ends) - 1, _POINTS).astype(int))]

    def share_up_to(values: Floats, side: str) -> Floats:
        order = np.argsort(values)
        running = np.append(0, np.cumsum(o.count[order])) / o.count.sum()
        return running[np.searchsorted(values[order], at, side=side)]  # type: ignore[call-overload]

    surely = share_up_to(o.upper, "left")
    possibly = share_up_to(o.lower, "right")
    expected = curve(at, np.full(len(at), o.demand_beta.mean()))
    gap = np.maximum(surely - expected, expected - possibly)
    i = int(gap.argmax())
    if gap[i] <= max(_GAP, _DISTANCE / np.sqrt(o.count.sum())):
        return None
    seen = f"at least {surely[i]:.0%}" if surely[i] > expected[i] else f"at most {possibly[i]:.0%}"
    unit = f" {o.unit}" if o.unit else ""
    where = f"at {at[i]:.4g}{unit} it gives {expected[i]:.0%}, and {seen} had failed"
    return f"misses the capacities {BEYOND_CHANCE}: {where}"
