"""A doubt about an input reaches what is derived from it. The fans are made up."""

import numpy as np
import pandas as pd
import pytest
from kit import ignoring

import bayesfrag as bf
from bayesfrag.errors import held_notices

PRICES = bf.formats.read_repairs({"ID": ["fan-Cost"], "Quantity-Unit": ["1 EA"], "DS1-Theta_0": [3000.0]})
STOCK = pd.DataFrame({"ID": ["fan"], "Location": 1, "Direction": 1, "Theta_0": 10, "Blocks": 10, "System": "hvac"})
HAZARD = bf.Hazard.power_law(2e-4, 2.4, measure="PFA", unit="g")


def curve(median):
    return bf.Fragility(median, 0.45, measure="PFA", unit="g")


def fans(median):
    return bf.read_building(STOCK, fragility={"fan": curve(median)})


def shaking(level):
    return bf.Demands.fixed({"PFA-0-1": level}, units="g")


def said(call, *arguments, **keywords):
    with held_notices() as notices:
        call(*arguments, **keywords)
    return " ".join(f"{each.code}: {each.message}" for each in notices)


def outcomes(levels):
    designs = {median: fans(median).with_worth(20) for median in (0.25, 1.2)}
    with ignoring():
        stripes = bf.risk.simulate_designs(
            designs, {x: shaking(x) for x in levels}, realizations=2000, repeats=10, seed=1
        )
        lost = [{x: bf.risk.losses(damage, PRICES) for x, damage in design.items()} for design in stripes.values()]
        return [bf.risk.Outcome(each, HAZARD) for each in lost]


def test_a_coarse_grid_is_named_by_all_that_start_from_it():
    before, after = outcomes((0.08, 0.5, 1.3, 3.0))
    assert "coarse-grid" in said(bf.risk.compare_designs, before, after)
    for call in (bf.risk.drivers, bf.risk.variance_shares, bf.studies.rank_tests):
        assert "coarse-grid" in said(call, before)
    assert "coarse-grid" not in said(bf.risk.compare_designs, *outcomes(np.geomspace(0.02, 12, 40)))


def test_designs_that_were_simulated_apart_draw_a_warning_if_their_prices_have_no_closed_form():
    prices = bf.formats.read_repairs({"ID": ["fan-Cost"], "Quantity-Unit": ["1 EA"], "DS1-Theta_0": ["30,20|1,10"]})
    designs = {median: fans(median).with_worth(5) for median in (0.6, 0.7)}
    settings = {"seed": 4, "repeats": 20, "realizations": 4000}
    apart = [bf.simulate(design, shaking(0.6), **settings) for design in designs.values()]
    together = bf.risk.simulate_designs(designs, shaking(0.6), **settings).values()
    for damage, is_doubted in ((apart, True), (together, False)):
        words = said(bf.risk.compare_designs, *(bf.risk.losses(each, prices) for each in damage))
        assert ("rise and fall together" in words) == is_doubted


@pytest.mark.parametrize(("level", "is_named"), [(2.5, True), (0.02, False)])
def test_a_state_with_no_price_is_named_if_it_occurs(level, is_named):
    damage = bf.simulate(fans([0.25, 0.5]), shaking(level), realizations=100, seed=1)
    assert ("fan reaches damage state 2" in said(bf.risk.losses, damage, PRICES)) == is_named


def test_the_time_of_a_replacement_is_no_mean_repair_time():
    rules = bf.risk.Replacement(cost=1e6, time=300, collapse=curve(1.1))
    with held_notices():
        lost = bf.risk.losses(bf.simulate(fans(0.5), shaking(0.5), seed=1), PRICES, replacement=rules)
    assert lost.replaced.any()
    assert np.isnan(lost.time).all()
    assert "Only the replacement has a time" in lost.warnings[0]


@pytest.mark.parametrize(("demand", "is_doubted"), [(4.9, True), (0.5, False)])
def test_a_planned_demand_that_is_far_off_its_curve_names_the_unit(demand, is_doubted):
    lost = bf.risk.losses(bf.simulate(fans(0.5).with_worth(5), shaking(0.5), seed=1), PRICES)
    plan = [bf.studies.Programme("fan", bf.studies.Experiment("B", 20, [demand]))]
    assert ("were taken in g" in said(bf.studies.rank_tests, lost, plan, seed=1)) == is_doubted


def test_a_planned_demand_has_a_unit_or_the_ranking_says_which_it_took():
    lost = bf.risk.losses(bf.simulate(fans(0.5).with_worth(5), shaking(0.5), seed=1), PRICES)
    plain, in_si = (
        bf.studies.rank_tests(lost, [bf.studies.Programme("fan", bf.studies.Experiment("B", 20, [x], unit))], seed=1)
        for x, unit in ((0.5, None), (0.5 * 9.80665, "m/s2"))
    )
    assert in_si.table["narrowing"].item() == pytest.approx(plain.table["narrowing"].item())
    assert in_si.best == "fan: 20 specimens at 4.90332 m/s2"
    assert "were taken in g" in plain.text()
    assert "were taken in" not in in_si.text()
    with pytest.raises(bf.InputError):
        bf.studies.rank_tests(lost, [bf.studies.Programme("fan", bf.studies.Experiment("B", 20, [1], "rad"))])


def test_a_fitted_weibull_keeps_its_rate_in_nrml(tmp_path):
    tests = bf.Observations.actual([0.5, 0.7, 0.8, 0.9, 1.0, 1.1, 1.3, 1.4], measure="PGA", unit="g")
    hazard = bf.Hazard.table([0.05, 5], [0.1, 1e-6], measure="PGA", unit="g")
    with ignoring():
        fit = bf.fit(tests, family="weibull", seed=1)
        bf.export(fit, tmp_path / "pump.xml", to="nrml", id="pump")
        written = bf.formats.read_fragilities(tmp_path / "pump.xml")["pump"]
        rates = [float(bf.failure_rate(each, hazard).mean()) for each in (fit, written)]
    assert rates[1] == pytest.approx(rates[0], rel=0.01)
