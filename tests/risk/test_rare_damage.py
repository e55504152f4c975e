"""Rare events by their closed forms. The fans are made up."""

import numpy as np
import pandas as pd
import pytest
from kit import Z
from scipy import integrate, stats

import bayesfrag as bf
from bayesfrag.errors import SamplingWarning
from bayesfrag.risk.consequences.tags import Safety

PRICES = bf.formats.read_repairs({"ID": ["fan-Cost"], "Quantity-Unit": ["1 EA"], "DS1-Theta_0": [3000.0]})
STOCK = pd.DataFrame({"ID": ["fan"], "Location": 1, "Direction": 1, "Theta_0": 10, "Blocks": 10, "System": "hvac"})


def curve(median, **more):
    return bf.Fragility(median, 0.45, measure="PFA", unit="g", **more)


def fans(median, stock=STOCK, **more):
    return bf.read_building(stock, fragility={"fan": curve(median, **more)})


def shaking(level):
    return bf.Demands.fixed({"PFA-0-1": level}, units="g")


def chance_by_draw(fragility, level, demand_beta=0.0):
    return stats.norm.cdf(np.log(level / fragility.median[:, 0]) / np.hypot(fragility.beta[:, 0], demand_beta))


def chance_that_second_is_better(designs, level, demand_beta=0.0):
    first, second = (chance_by_draw(each.components["fan"].fragility, level, demand_beta) for each in designs)
    return (first[:, None] > second).mean()


@pytest.mark.parametrize(("level", "demand_beta"), [(0.35, 0.0), (0.1, 0.4)])
def test_the_chance_that_a_design_is_better_where_damage_is_rare(level, demand_beta):
    designs = {median: fans(median).with_worth(5) for median in (1.3, 1.4)}
    demands = bf.Demands.lognormal({"PFA-0-1": level}, demand_beta, units="g")
    damage = bf.risk.simulate_designs(designs, demands, realizations=40_000, repeats=20, seed=0)
    better = bf.risk.compare_designs(*(bf.risk.losses(each, PRICES) for each in damage.values())).better
    assert abs(better.value - chance_that_second_is_better(designs.values(), level, demand_beta)) < Z * better.error
    assert better.error < 0.015


def test_designs_that_were_simulated_apart_with_one_seed_have_unrelated_curves():
    designs = [fans(median).with_worth(5) for median in (0.6, 0.7)]
    damage = [bf.simulate(design, shaking(0.6), seed=4, repeats=50, realizations=20_000) for design in designs]
    better = bf.risk.compare_designs(*(bf.risk.losses(each, PRICES) for each in damage)).better
    assert abs(better.value - chance_that_second_is_better(designs, 0.6)) < Z * better.error < 0.1


def test_the_low_end_of_a_rare_probability():
    collapse = bf.capacity.with_worth(curve(1.5), 5)
    damage = bf.simulate(fans(100.0), shaking(0.55), seed=1, repeats=50, realizations=20_000)
    lost = bf.risk.losses(damage, PRICES, replacement=bf.risk.Replacement(cost=1e6, collapse=collapse))
    row, exact = bf.risk.Outcome(lost, result="replacements")._shown()[1].iloc[0], chance_by_draw(collapse, 0.55)
    assert row["value"] == pytest.approx(exact.mean(), rel=1e-9)
    assert abs(np.mean(exact < row["5%"]) - 0.05) < Z * np.sqrt(0.05 * 0.95 / 400)
    assert row["5%"] < 1e-4


@pytest.mark.parametrize("correlation", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("family", ["lognormal", "weibull"])
def test_a_loss_that_no_realization_has_under_the_larger_of_two_demands(correlation, family):
    building = fans(400.0 if family == "weibull" else 3.0, STOCK.assign(Direction=0), family=family)
    medians, betas = np.array([0.1, 0.08]), np.array([0.3, 0.45])
    demands = bf.Demands.lognormal({"PFA-0-1": 0.1, "PFA-0-2": 0.08}, betas, correlation=correlation, units="g")
    lost = bf.risk.losses(bf.simulate(building, demands, realizations=200, seed=1), PRICES)
    z = np.linspace(-9, 9, 901)
    first, second = np.meshgrid(z, z)
    scores = np.stack([first, correlation * first + np.sqrt(1 - correlation**2) * second], axis=-1)
    larger = 1.2 * (medians * np.exp(betas * scores)).max(axis=-1)
    damaged = building.components["fan"].fragility.exceedance(larger)[0, ..., 0]
    exact = 30_000 * integrate.trapezoid(
        integrate.trapezoid(damaged * stats.norm.pdf(first) * stats.norm.pdf(second), z), z
    )
    estimate = bf.risk.Outcome(lost).estimate
    assert not lost.cost.any()
    assert abs(estimate.value - exact) < Z * estimate.error < 0.01 * exact


def test_a_rare_red_tag_has_no_closed_form_and_its_interval_draws_a_warning():
    damage = bf.simulate(fans(1.3).with_worth(5), shaking(0.6), seed=1, repeats=50, realizations=100_000)
    outcome = bf.risk.Outcome(damage, result="red tags", safety={"fan": Safety((1,), ("frame",))})
    with pytest.warns(SamplingWarning, match="no closed form"):
        assert "Warning: Part of this result" in outcome.text()


def test_a_result_that_is_not_rare_agrees_with_its_losses():
    lost = bf.risk.losses(bf.simulate(fans(0.6).with_worth(5), shaking(0.6), seed=1), PRICES)
    assert bf.risk.Outcome(lost).estimate.value == pytest.approx(float(lost.cost.mean()), rel=1e-12)


def test_rare_irreparable_damage_over_many_storeys_has_an_honest_error():
    """The largest of four drifts has no closed form, and the few realizations far out in its tail decide the mean."""
    demands = bf.Demands.lognormal(
        {f"RID-{i}-1": 0.001 for i in range(1, 5)} | {"PFA-0-1": 0.01}, 0.5, units={"RID": "rad", "PFA": "g"}
    )
    rules = bf.risk.Replacement(cost=1e6, irreparable=bf.Fragility(0.01, 0.2, unit="rad"))
    capacity, largest = stats.lognorm(0.2, scale=0.01), stats.lognorm(0.5, scale=0.001)
    exact = 1e6 * capacity.expect(lambda x: 1 - largest.cdf(x) ** 4, lb=0.002, ub=0.05)
    for seed in range(10):
        lost = bf.risk.losses(bf.simulate(fans(1.5), demands, seed=seed), PRICES, replacement=rules)
        estimate = bf.risk.Outcome(lost).estimate
        assert abs(estimate.value - exact) < Z * estimate.error
