import numpy as np
import pytest
from kit import BINS, CAPACITIES
from scipy import stats

import bayesfrag as bf

Observations = bf.Observations


def test_every_kind_is_an_interval():
    mixed = (
        Observations.actual([1, 2], censored=[False, True])
        + Observations.bounding([3], [1], [5])
        + Observations.capable([4], distress="some")
        + Observations.intervals([5], [6])
    )
    assert mixed.lower.tolist() == [1, 2, 0, 3, 4, 5]
    assert mixed.upper.tolist() == [1, np.inf, 3, np.inf, np.inf, 6]
    assert mixed.count.tolist() == [1, 1, 1, 4, 1, 1]
    assert mixed.distress.tolist() == [0, 0, 0, 0, 0.1, 0]


def test_joining_converts_units():
    assert (Observations.actual([1], unit="%") + Observations.actual([0.02], unit="rad")).lower.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Observations.actual([1, 0]), "Row 2: the capacity is 0"),
        (lambda: Observations.actual([-1]), "Row 1: the capacity is -1"),
        (lambda: Observations.actual([1, "abc"]), "numbers only"),
        (lambda: Observations.actual([]), "no observations"),
        (lambda: Observations.bounding([1], [12], [10]), "12 failed out of a total of 10"),
        (lambda: Observations.bounding([0], [1]), "zero demand"),
        (lambda: Observations.intervals([2], [1]), "swapped"),
        (lambda: Observations.actual([1], wieght=2), "Did you mean 'weight'"),
        (lambda: bf.Experts([1], [2]), "not below the median"),
    ],
)
def test_bad_observations(make, message):
    with pytest.raises(bf.InputError, match=message):
        make()


def test_default_prior_centre():
    assert bf.Prior.default(CAPACITIES + BINS).median == pytest.approx(stats.gmean(CAPACITIES.lower))
    assert bf.Prior.default(BINS).median == pytest.approx(np.sqrt(0.3 * 0.5))


def test_prior_from_ranges_holds_its_probability():
    prior = bf.Prior.from_ranges(median=(0.3, 0.9), beta=(0.2, 0.5), probability=0.8)
    assert stats.lognorm(prior.median_sigma, scale=prior.median).interval(0.8) == pytest.approx((0.3, 0.9))
    assert stats.lognorm(prior.beta_sigma, scale=prior.beta).interval(0.8) == pytest.approx((0.2, 0.5))


def test_methods_d_and_e_give_priors():
    derived = bf.Prior.from_derived(2.0)
    assert (derived.median, derived.median_sigma, derived.beta) == pytest.approx((1.84, 0.4, 0.4))
    agreed, split = (bf.Prior.from_experts(bf.Experts(m, np.multiply(m, 0.6))) for m in ([2, 2], [1, 3]))
    assert agreed.median == pytest.approx(split.median)
    assert split.median_sigma**2 == pytest.approx(agreed.median_sigma**2 + np.log([1, 3]).var())
