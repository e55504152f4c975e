"""Lines of arithmetic that could be broken with no other test noticing."""

import numpy as np
import pandas as pd
import pytest
from kit import building, drifts, priced
from scipy import stats

import bayesfrag as bf
from bayesfrag.classical.bins import binned
from bayesfrag.errors import collected_warnings
from bayesfrag.evidence.densities import rising_medians
from bayesfrag.inference.engines.proposal import Mixture
from bayesfrag.risk.decisions.sources import Source
from bayesfrag.risk.decisions.surrogate import SurrogateTerm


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
    assert len(SurrogateTerm.fitted([source], columns[:runs].sum(axis=1)).slopes) == features


@pytest.mark.parametrize(("failed", "flagged"), [(15, False), (17, True)])
def test_an_outlying_bin_allows_for_the_number_of_bins(failed, flagged):
    """At the median, 15 of 20 have a two-sided probability of 0.04: too likely among five bins, unlike 17."""
    demands, curve = np.exp(0.4 * stats.norm.ppf([0.1, 0.3, 0.5, 0.7, 0.9])), bf.Fragility(1.0, 0.4)
    assert bool(5 * stats.binomtest(failed, 20).pvalue < 0.05) is flagged
    found = bf.classical.goodness_of_fit(bf.Observations.bounding(demands, [2, 6, failed, 14, 18], 20), curve)
    assert len(found.outliers) == flagged


def test_each_group_is_priced_at_its_own_uncertain_quantity():
    inventory = {"ID": ["a", "a", "b"], "Location": 1, "Direction": 1, "Theta_0": [1, 10, 100], "System": "x"}
    inventory |= {"Family": ["uniform", "", "uniform"], "Theta_1": [2, None, 200]}
    model = bf.read_building(pd.DataFrame(inventory), fragility=dict.fromkeys("ab", bf.Fragility(1e-6, 0.1)))
    lost = bf.risk.losses(bf.simulate(model, drifts(1.0), realizations=500, seed=1), priced(a=3, b=1))
    for name, twin in (("a", stats.uniform(33, 3)), ("b", stats.uniform(100, 100))):
        assert stats.kstest(lost.values["repair_cost"].sel(component=name), twin.cdf).pvalue > 1e-4


def test_single_specimens_go_into_bins_of_equal_size_and_counts_keep_theirs():
    demands = np.arange(1.0, 17)
    single = binned(bf.Observations.bounding(demands, (demands % 3 == 0) * 1))
    assert [single.demand.tolist(), single.failed.tolist()] == [[2.5, 6.5, 10.5, 14.5], [1, 1, 2, 1]]
    assert len(binned(bf.Observations.bounding(demands, 1, 2)).demand) == 16


@pytest.mark.parametrize(("last", "short"), [(4.0, True), (40.0, False)])
def test_a_hazard_table_is_short_if_the_events_beyond_it_hold_a_hundredth_of_the_result(last, short):
    """The rate is 1.4e-3, and that beyond the table 6e-5 or 6e-7."""
    model, levels = building([("a", 1, 1, 1, "x")], {"a": bf.Fragility(1.0, 0.4)}), np.array([0.01, last])
    stripes = bf.simulate_intensities(model, {x: drifts(x) for x in (0.1, 0.5, 1, 2, 50)}, realizations=200, seed=1)
    with collected_warnings() as said:
        bf.risk.AnnualRisk(stripes, bf.Hazard.table(levels, 1e-3 / levels**2)).rate(lambda d: d.damaged_blocks())
    assert any("table is short" in text for text in said) is short


def test_a_fitted_proposal_has_the_mean_of_its_weighted_points():
    rng = np.random.default_rng(1)
    points, weights = rng.normal(size=(2000, 2)) + np.repeat([[3, 0], [9, 5]], 1000, axis=0), rng.dirichlet([5] * 2000)
    mixture = Mixture.fitted(points, weights)
    assert len(mixture.shares) > 2
    assert mixture.shares @ mixture.centres == pytest.approx(weights @ points)
