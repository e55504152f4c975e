"""Lines of arithmetic that could be broken with no other test noticing."""

import numpy as np
import pytest
from kit import building
from scipy import stats

import bayesfrag as bf
from bayesfrag.evidence.densities import rising_medians
from bayesfrag.risk.sources import Source
from bayesfrag.risk.surrogate import Term


def test_a_deviate_gives_the_priors_quantile():
    prior, p = bf.Prior(median=2.0, median_sigma=0.7), np.array([[0.1], [0.8]])
    found = rising_medians(stats.norm.ppf(p), prior.median_table(1))
    np.testing.assert_allclose(np.exp(found), stats.lognorm.ppf(p, 0.7, scale=2.0))


def test_residual_drifts_in_different_units_are_compared_in_one():
    values, units = {"PID-1-1": 0.1, "RID-1-1": 0.004, "RID-2-1": 0.9}, {"PID": "rad", "RID-1-1": "rad", "RID-2-1": "%"}
    model = building([("a", 1, 1, 1, "x")], {"a": bf.Fragility(1.0, 0.4, measure="PID", unit="rad")})
    damage = bf.simulate(model, bf.Demands.fixed(values, units=units), realizations=2)
    rules = bf.risk.Replacement(cost=1, irreparable=bf.Fragility(0.01, 0.3))
    assert rules.exposure(damage, "irreparable")[1] == pytest.approx(np.full((2, 1), 0.009))


@pytest.mark.parametrize(("runs", "features"), [(30, 1), (80, 5)])
def test_a_regression_takes_no_more_features_than_its_runs_can_carry(runs, features):
    columns, curve = np.random.default_rng(1).normal(size=(80, 5)), bf.Fragility(np.ones((80, 1)), 0.4)
    source = Source(("a",), curve, np.arange(runs), (columns[:, :1], columns[:, 1:]), True)
    assert len(Term.fitted([source], columns[:runs].sum(axis=1)).slopes) == features


@pytest.mark.parametrize(("failed", "flagged"), [(15, False), (17, True)])
def test_an_outlying_bin_allows_for_the_number_of_bins(failed, flagged):
    """At the median, 15 of 20 have a two-sided probability of 0.04: too likely among five bins, unlike 17."""
    demands, curve = np.exp(0.4 * stats.norm.ppf([0.1, 0.3, 0.5, 0.7, 0.9])), bf.Fragility(1.0, 0.4)
    assert bool(5 * stats.binomtest(failed, 20).pvalue < 0.05) is flagged
    found = bf.classical.goodness_of_fit(bf.Observations.bounding(demands, [2, 6, failed, 14, 18], 20), curve)
    assert len(found.outliers) == flagged
