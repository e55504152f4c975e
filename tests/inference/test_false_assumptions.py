"""The two studies of the weights, in small. `benchmarks/` runs them whole."""

import numpy as np
import pytest
from false_assumptions import CLEAN, FALSE, outcome
from kit import ignoring
from nested_study import TRUTH, trial
from scipy import stats

# Faults that every data set shows, and the code that must name each.
PLAIN = {
    "Types under another header": "label-splits-data",
    "An inner level left out": "label-splits-data",
    "One row ten times too large": "outlier",
    "Types with β from 0.05 to 0.8": "prior-conflict",
    "An unstated error in the demand": "shared-term",
    "Curves held at a median 30% too low": "prior-conflict",
    "Weights held at wrong values": "prior-conflict",
    "The same records on every design, as a cloud": "shared-term",
}


def at_most(share, trials):
    """The count that a true share of this size passes once in a thousand times."""
    return stats.binom.isf(1e-3, trials, share)


@pytest.mark.parametrize("title", PLAIN)
def test_a_plain_fault_is_named(title):
    assert PLAIN[title] in outcome(FALSE[title], seed=1)[1]


@pytest.mark.slow
@pytest.mark.parametrize("title", FALSE)
def test_at_most_one_fit_in_five_misses_in_silence(title):
    outcomes = [outcome(FALSE[title], seed) for seed in range(30)]
    assert sum(missed and not codes for missed, codes in outcomes) <= at_most(0.2, 30)


@pytest.mark.slow
@pytest.mark.parametrize("title", CLEAN)
def test_at_most_one_clean_fit_in_ten_warns(title):
    assert sum(bool(outcome(CLEAN[title], seed)[1]) for seed in range(30)) <= at_most(0.1, 30)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "types", "beta"), [("capacities", 8, 0.05), ("counts", 3, 0.05), ("counts", 1, 1.2)])
def test_intervals_on_the_weights_cover_a_fixed_truth(kind, types, beta):
    with ignoring():
        ends = np.array([np.quantile(trial(kind, types, beta, x)[0].weights, [0.05, 0.95], axis=0) for x in range(40)])
    assert ((ends[:, 0] > TRUTH) | (ends[:, 1] < TRUTH)).sum(axis=0).max() <= at_most(0.1, 40)
