import numpy as np
import pytest
from kit import BINS, CAPACITIES, assert_share, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.classical import critical_r, goodness_of_fit, point_fit, quality_record
from bayesfrag.errors import DataWarning


@pytest.mark.parametrize(
    ("data", "method", "expected"),
    [
        (CAPACITIES, "A", (0.56069, 0.57350, 0.25)),
        (BINS, "B", (0.62374, 0.53520, 0.1)),
        (BINS, "B2", (0.52008, 0.20663, 0.1)),
        (2.0, "D", (1.84, 0.4, 0)),
    ],
)
def test_reference_values(data, method, expected):
    with ignoring():
        fit = point_fit(data, method=method)
    assert (fit.median, fit.beta_d, fit.beta_u) == pytest.approx(expected, abs=6e-6)
    assert fit.beta == pytest.approx(np.hypot(fit.beta_d, fit.beta_u))


@pytest.mark.parametrize(
    ("distress", "multiplier"),
    [
        (["none"] * 3, 2.54),
        (["none"] * 2, 1.93),
        (["some"] * 2, 1.67),
        (["none", "imminent"], 1.40),
        (["imminent"], 1.11),
    ],
)
def test_method_c_table(distress, multiplier):
    fit = point_fit(bf.Observations.capable([1.0] * len(distress), distress=distress))
    anchor = 1.0 if set(distress) == {"none"} else (1 + 0.7) / 2
    assert (fit.method, fit.beta, fit.beta_u) == ("C", 0.4, 0)
    assert fit.median / anchor == pytest.approx(multiplier, abs=0.005)


def test_method_e():
    experts = bf.Experts([1.0, 2.0], [0.6, 1.2], [1, 3])
    fit = point_fit(experts)
    assert (fit.median, fit.beta) == pytest.approx((1.75, np.log(1 / 0.6) / 1.2816), rel=1e-4)
    assert point_fit(experts, expertise_power=2).median == pytest.approx(1.9)


def test_beta_is_clamped_only_on_request():
    with pytest.warns(DataWarning, match="outside the range"):
        assert point_fit(CAPACITIES).beta > 0.6
    assert point_fit(CAPACITIES, clamp=True).beta == 0.6
    assert point_fit(BINS, unrepresentative=True).beta_u == 0.25


def test_bins_where_all_failed_are_kept(awkward):
    with pytest.warns(DataWarning, match=r"\(M \+ 0.5\)"):
        fit = point_fit(bf.read_observations(awkward / "separated.csv"))
    assert (fit.median, fit.beta_d) == pytest.approx((0.38485, 0.38290), abs=6e-6)


def test_b_falls_back_to_c(awkward):
    with pytest.warns(DataWarning, match="method C was used"):
        assert point_fit(bf.read_observations(awkward / "failures_only_at_low_demand.csv")).method == "C"


@pytest.mark.parametrize(("f", "five", "one"), [(10, 0.576, 0.708), (25, 0.381, 0.487), (50, 0.273, 0.354)])
def test_critical_r(f, five, one):
    assert (critical_r(f), critical_r(f, 0.01)) == pytest.approx((five, one), abs=5e-4)


def test_published_sprinkler_fits(shared, cli_json):
    fits = cli_json("classical", shared / "lab/sprinkler_joints.csv", "--where", "protocol=cyclic", "--by", "joint")[
        "fits"
    ]
    found = {fit["group"]: fit for fit in fits}
    published = {
        "Black Iron 3/4 in": (0.040, 0.206),
        "Black Iron 4 in": (0.010, 0.216),
        "CPVC 2 in": (0.088, 0.112),
        "Schedule 40 2 in": (0.077, 0.170),
        "Schedule 10 2 in": (0.059, 0.102),
    }
    for joint, (median, beta) in published.items():
        assert found[joint]["median"] == pytest.approx(median, abs=0.001)
        assert found[joint]["beta_d"] == pytest.approx(beta, abs=0.007)


def test_r_squared_is_about_the_mean():
    rates, curve = np.array([0, 4 / 48, 8 / 84, 15 / 35]), stats.lognorm(0.4, scale=0.6).cdf([0.2, 0.3, 0.4, 0.5])
    assert goodness_of_fit(BINS, bf.Fragility(0.6, 0.4)).r_squared == pytest.approx(
        1 - np.mean((rates - curve) ** 2) / rates.var()
    )


def test_normality_test_has_its_size_and_power():
    rng, curve = np.random.default_rng(1), bf.Fragility(1, 0.4)
    p = [goodness_of_fit(bf.Observations.actual(rng.lognormal(0, 0.4, 12)), curve).normality_p for _ in range(200)]
    assert_share(np.mean(np.array(p) < 0.3), 0.3, 200)
    skewed = np.exp(rng.exponential(size=80))
    result = goodness_of_fit(bf.Observations.actual(skewed), curve)
    assert result.normality_statistic == pytest.approx(
        stats.kstest(stats.zscore(np.log(skewed), ddof=1), "norm").statistic
    )
    assert result.normality_p < 0.05


def test_outliers_are_flagged_and_kept():
    data = bf.Observations.actual([1.0, 1.1, 0.9, 1.05, 0.95, 1.0, 9.0])
    assert goodness_of_fit(data, bf.Fragility(1, 0.4)).outliers == ("Row 7 (capacity 9)",)
    with ignoring():
        assert point_fit(data).median == pytest.approx(stats.gmean(data.lower))


def test_quality_record_counts_and_leaves_the_rest_to_the_analyst():
    record = quality_record(BINS, bf.Fragility(0.6, 0.4), documentation="superior").set_index(["measure", "item"])[
        "value"
    ]
    assert record["data quality", "specimens"] == "219"
    assert (record["documentation", "rating"], record["rationality", "rating"]) == ("superior", "not stated")


def test_a_slope_that_comes_from_unequal_bins_is_flagged():
    with pytest.warns(DataWarning, match="slope comes from the sizes of the bins"):
        assert point_fit(bf.Observations.bounding([0.3, 0.5], [1, 0], [50, 3])).method == "B"


def test_counted_bins_are_kept_and_two_show_no_trend():
    data, curve = bf.Observations.bounding([0.2, 0.4, 0.6, 0.8, 1, 1.2], [0, 1, 1, 2, 2, 3], 3), bf.Fragility(0.6, 0.5)
    assert bf.classical.goodness_of_fit(data, curve).degrees_of_freedom == 4
    assert "too few distinct points" in bf.classical.goodness_of_fit(data.select([0, 1, 2]), curve).text()


def test_goodness_of_fit_says_that_it_ignores_a_demand_at_entry():
    truncated = bf.Observations.actual([1.1, 1.2, 1.4, 1.9], entry=1.0)
    with pytest.warns(bf.BayesfragWarning, match="ignores the demand at entry"):
        bf.classical.goodness_of_fit(truncated, bf.Fragility(1.0, 0.4))
