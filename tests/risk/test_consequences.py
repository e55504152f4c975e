import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_share, building, drifts, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag import risk
from bayesfrag.errors import DataWarning, HazardWarning
from bayesfrag.formats import read_repairs, read_safety_classes

BROKEN, SOUND = bf.Fragility(1e-6, 0.1), bf.Fragility(1e6, 0.1)


def repairs(theta, family="", spread="", unit="1 EA"):
    row = {"Quantity-Unit": unit, "DS1-Family": family, "DS1-Theta_0": theta, "DS1-Theta_1": spread}
    return read_repairs(
        pd.DataFrame([row | {"ID": "a-Cost", "DV-Unit": "USD"}, row | {"ID": "a-Time", "DV-Unit": "day"}])
    )


def test_economies_of_scale_pool_floors():
    damage = bf.simulate(building([("a", "1--2", 1, 5, "x")], {"a": BROKEN}), drifts(1, 1), realizations=3)
    table = repairs("100,40|5,20")
    assert risk.losses(damage, table).cost.values.tolist() == [10 * 80] * 3
    assert risk.losses(damage, table, economies=False).time.values.tolist() == [10 * 100] * 3
    assert risk.losses(damage, repairs("100,40|5,20", unit="10 EA")).cost[0] == 100


@pytest.mark.parametrize(
    ("family", "twin"),
    [("lognormal", stats.lognorm(0.7, scale=300)), ("normal", stats.truncnorm(-1 / 0.7, np.inf, 300, 210))],
)
def test_one_deviation_per_group_and_state(family, twin):
    damage = bf.simulate(building([("a", 1, 1, 3, "x")], {"a": BROKEN}), drifts(1), seed=1)
    result = risk.losses(damage, repairs(100, family, 0.7))
    assert stats.kstest(result.cost, twin.cdf).pvalue > 1e-4
    assert_share(twin.cdf(result.summary().loc["cost [USD]", ["median", "90%"]]), [0.5, 0.9], 10_000)


def test_replacement():
    demands = bf.Demands.fixed({"PID-1-1": 0.05, "RID-1-1": 0.012})
    damage = bf.simulate(
        building([("a", 1, 1, 1, "x")], {"a": BROKEN.replace(measure="PID")}), demands, intensity=0.8, seed=1
    )
    rules = risk.Replacement(cost=200, time=500, collapse=bf.Fragility(1.0, 0.4), irreparable=bf.Fragility(0.01, 0.3))
    values = risk.losses(damage, repairs(100, "lognormal", 0.7), replacement=rules).values
    collapse, drift, dear = stats.norm.cdf([np.log(0.8) / 0.4, np.log(1.2) / 0.3, np.log(0.5) / 0.7])
    shares = np.array([values[name].mean() for name in ("collapsed", "irreparable", "replaced")])
    assert_share(shares, [collapse, (1 - collapse) * drift, 1 - (1 - collapse) * (1 - drift) * (1 - dear)], 10_000)
    np.testing.assert_array_equal(values["cost"] == 200, values["replaced"])
    assert values["cost"].max() == 200


@pytest.mark.parametrize(("peak", "residual"), [(0.03, 0.3 * 0.02), (0.06, 0.03)])
def test_residual_drift_follows_fema_p58(peak, residual):
    damage = bf.simulate(building([("a", 1, 1, 1, "x")], {"a": BROKEN}), drifts(peak), seed=1)
    rules = risk.Replacement(cost=1, irreparable=bf.Fragility(residual * 1.2, 0.3), yield_drift=0.01)
    assert_share(rules.beyond_repair(damage).mean(), stats.norm.cdf(-np.log(1.2) / np.hypot(0.3, 0.2)), 10_000)


def test_a_component_with_no_cost_is_named():
    damage = bf.simulate(
        building([("a", 1, 1, 1, "x"), ("b", 1, 1, 1, "x")], {"a": BROKEN, "b": BROKEN}), drifts(1), realizations=2
    )
    with pytest.warns(DataWarning, match="for b, so the"):
        risk.losses(damage, repairs(100))


@pytest.mark.parametrize(
    ("severity", "damaged", "tagged"),
    [
        (1, 10, False),
        (1, 11, True),
        (2, 5, False),
        (2, 6, True),
        (3, 2, False),
        (3, 3, True),
        (4, 1, True),
        (0, 19, False),
    ],
)
def test_a_tag_needs_a_share_strictly_above_the_limit(severity, damaged, tagged):
    model = building(
        [("a", 1, 1, damaged, "x"), ("b", 1, 1, 20 - damaged, "x"), ("b", 2, 1, 50, "x")], {"a": BROKEN, "b": SOUND}
    )
    safety = read_safety_classes(pd.DataFrame({"ID": ["a", "b"], "Classes": severity, "System": "frame"}))
    assert risk.red_tags(bf.simulate(model, drifts(1, 1), realizations=1), safety).item() is tagged


@pytest.fixture(scope="module")
def stripes():
    model = building([("a", 1, 1, 3, "x")], {"a": bf.Fragility([[0.8], [1.25]], 0.4)})
    return bf.simulate_intensities(
        model,
        {x: drifts(x) for x in np.geomspace(0.08, 8, 120)},
        dependence="all",
        realizations=20_000,
        repeats=200,
        seed=1,
    )


def test_annual_results_meet_the_closed_form(stripes):
    annual = risk.AnnualRisk(stripes, bf.Hazard.power_law(1e-3, 2))
    each = 1e-3 * np.array([1.25, 0.8]) ** -2 * np.exp(0.32)
    result = annual.rate(lambda damage: damage.damaged_blocks() >= 2)
    assert abs(result.mean - each.mean()) < Z * result.error
    assert result.contributions["share"].sum() == pytest.approx(1)
    assert result.probability(50) == pytest.approx(1 - np.exp(-50 * result.mean))
    cost = {x: risk.losses(damage, repairs(100)).cost for x, damage in stripes.items()}
    assert annual.rate(cost).mean == pytest.approx(300 * result.mean)
    assert annual.exceedance(cost, levels=[299, 300])["rate"].tolist() == pytest.approx([result.mean, 0])


def test_the_interval_sheds_the_chance_that_each_run_holds():
    """With these few repeats, the runs' own 5% and 95% points lie many errors outside the true ones."""
    curve = bf.capacity.DoubleLognormal(1.0, 0.4, 0.04).family(2000)
    model = building([("a", 1, 1, 3, "x")], {"a": curve})
    demands = {x: drifts(x) for x in np.geomspace(0.15, 6, 50)}
    stripes = bf.simulate_intensities(model, demands, dependence="component", realizations=60_000, repeats=15, seed=1)
    annual = risk.AnnualRisk(stripes, bf.Hazard.power_law(1e-3, 2))
    result = annual.rate(lambda damage: damage.damaged_blocks())
    exact = 3e-3 * np.exp(0.32 + 2 * 0.04 * stats.norm.ppf([0.05, 0.95]))
    tolerance = Z * np.array(result.interval_error)
    assert (np.abs(np.array(result.interval) - result.grid_error - exact) < tolerance).all()
    by_run = annual.weights @ annual.runs(lambda damage: damage.damaged_blocks()).mean(axis=2)
    assert np.ptp(np.quantile(by_run, [0.05, 0.95])) - np.ptp(exact) > np.hypot(*tolerance)


def test_a_hazard_table_and_a_family_give_the_same_integral(stripes):
    x = np.geomspace(0.01, 100, 9)
    tables = [bf.Hazard.table(x, k0 * x**-2) for k0 in (0.5e-3, 1.5e-3)]
    rates = [
        risk.AnnualRisk(stripes, h).rate(lambda d: d.damaged_blocks() > 0).mean
        for h in (bf.Hazard.family(tables, [0.5, 0.5]), bf.Hazard.power_law(1e-3, 2))
    ]
    assert rates[0] == pytest.approx(rates[1])
    with pytest.raises(bf.InputError, match="Pick one"), ignoring():
        risk.AnnualRisk(stripes, bf.Hazard.table(x, [x**-2, x**-3]))


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (slice(60, None), "below the lowest"),
        (slice(None, 60, 3), "above the highest"),
        (slice(None, None, 25), "far apart"),
    ],
)
def test_too_few_intensities_are_flagged(stripes, part, message):
    few = dict(list(stripes.items())[part])
    with pytest.warns(HazardWarning) as caught:
        risk.AnnualRisk(few, bf.Hazard.power_law(1e-3, 2)).rate(lambda d: d.damaged_blocks() > 0)
    assert any(message in str(w.message) for w in caught)
