"""Inputs that are each right, but do not go together, are put right or named."""

import numpy as np
import pandas as pd
import pytest
from kit import ignoring

import bayesfrag as bf
from bayesfrag import risk
from bayesfrag.errors import DataWarning, PriorWarning, UnitWarning
from bayesfrag.studies import simulate_portfolio

G = 9.80665
HAZARD = bf.Hazard.power_law(1e-4, 2.5, measure="PGA", unit="g")
REPAIRS = bf.formats.read_repairs({"ID": ["a-Cost"], "Quantity-Unit": ["1 EA"], "DS1-Theta_0": [1]})
DRIFT = bf.Demands.fixed({"PID-1-1": 0.01})


def walls(**curves):
    ones = [1] * len(curves)
    return bf.read_building(
        {"ID": list(curves), "Location": ones, "Direction": ones, "Theta_0": ones}, fragility=curves
    )


def stripes(lowest=0.2, **axis):
    demands = dict.fromkeys(np.geomspace(lowest, 10, 40), DRIFT)
    return bf.simulate_intensities(walls(a=bf.Fragility(0.01, 0.4)), demands, realizations=2000, seed=1, **axis)


def replacements(damage, collapse):
    rules = risk.Replacement(cost=1e6, collapse=collapse)
    found = {x: risk.losses(each, REPAIRS, replacement=rules, variables=["cost"]) for x, each in damage.items()}
    return risk.Outcome(found, HAZARD, result="replacements").estimate.value


def test_a_bare_intensity_cannot_be_one_thing_to_the_collapse_curve_and_another_to_the_hazard():
    bare, metric = stripes(), bf.Fragility(1.5 * G, 0.4, measure="PGA", unit="m/s2")
    exact = pytest.approx(1e-4 * 1.5**-2.5 * np.exp(0.5), rel=0.03)
    with ignoring(UnitWarning):
        with pytest.raises(bf.InputError, match="in m/s2, and the hazard curve in g"):
            replacements(bare, metric)
        with pytest.raises(bf.InputError, match="cannot be converted"):
            replacements(bare, bf.Fragility(1.5, 0.4, measure="SA(1.0)", unit="g"))
        assert replacements(bare, metric.to("g")) == exact
    assert replacements(stripes(measure="PGA", unit="g"), metric) == exact


def test_a_rate_of_collapse_says_when_it_rests_on_the_prior():
    fit = bf.fit(bf.Observations.actual([0.45, 0.9, 2.1], measure="PGA", unit="g"), seed=1)
    hazard = bf.Hazard.power_law(1e-4, 2, measure="PGA", unit="g")
    annual = risk.AnnualRisk(stripes(0.05, measure="PGA", unit="g"), hazard)
    curve = fit.fragility.replace(widening=np.where(fit.fragility.median[:, 0] < 0.6, 10.0, 0.1))
    with pytest.warns(bf.BayesfragWarning) as caught:
        annual.rate(risk.Replacement(cost=1, collapse=curve).collapsed)
    assert any(w.category is PriorWarning and "prior of collapse" in str(w.message) for w in caught)


def test_draws_of_one_origin_that_cannot_be_paired_are_named_and_all_used():
    medians = np.repeat([1e-4, 1.0], 50)[:, None]
    whole, part = (bf.Fragility(m, 0.1, measure="PID", origin="one") for m in (medians, medians[::10]))
    with pytest.warns(DataWarning, match="100 and 10 draws"):
        bf.simulate(walls(a=whole, b=part), DRIFT, dependence="independent", realizations=100, seed=1)
    damage = bf.simulate(walls(a=part), DRIFT, realizations=4000, seed=1)
    with pytest.warns(DataWarning, match="10 and 100 draws"):
        share = risk.Replacement(cost=1, collapse=whole).collapsed(damage).mean()
    assert share == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(4000))


def test_fields_of_several_measures_are_paired_by_their_labels():
    curves = {"a": bf.Fragility(1, 0.1, measure="PGA"), "b": bf.Fragility(1, 0.1, measure="SA(1.0)")}
    fields = pd.DataFrame({"s": [0.01, 100]}, index=["weak", "strong"])

    def damaged(other):
        town, motions = {"class": ["a", "b"], "site": ["s", "s"]}, {"PGA": fields, "SA(1.0)": other}
        return simulate_portfolio(town, curves, motions, dependence="independent", realizations=50, seed=1)

    assert set(damaged(fields.iloc[::-1]).values["damaged"].values) == {0, 2}
    with pytest.raises(bf.InputError, match="cannot be paired"):
        damaged(fields.rename({"weak": "other"}))


@pytest.mark.parametrize("wrong", [None, "abc", {"median": 1}, HAZARD])
def test_wrong_types_of_demands_repairs_and_rates(wrong):
    damage = bf.simulate(walls(a=bf.Fragility(0.01, 0.4)), DRIFT, realizations=10, seed=1)
    calls = [bf.Demands.fixed, lambda x: bf.Demands.lognormal(x, 0.3), lambda x: risk.losses(damage, {"a": x})]
    for call in [*calls, lambda x: risk.probability_in(x, 50)]:
        with pytest.raises(bf.InputError):
            call(wrong)
