"""A report's opening names the states and the measure as the table does. All tables are made up."""

import numpy as np
import pytest

import bayesfrag as bf
from bayesfrag.errors import UnitWarning

COUNTS = {"pga [g]": [0.1, 0.2, 0.4], "Sin daño": [80, 45, 12], "Leve": [15, 35, 38], "Grave": [5, 20, 50]}


def stripes(header):
    intensity = np.repeat([0.2, 0.5, 1.0, 2.0], 15)
    drift = 2 * intensity * np.exp(0.4 * np.random.default_rng(1).normal(size=60))
    return {header: intensity, "Max IDR (%)": drift, "Run outcome": np.where(drift < 4, "OK", "collapse")}


def test_states_are_named_in_curves_and_rates(tmp_path):
    fit = bf.fit(bf.read_observations(COUNTS, count=["Sin daño", "Leve", "Grave"]), seed=1)
    rates = bf.failure_rate(fit, bf.Hazard.power_law(1e-5, 2, measure="PGA", unit="g"))
    bf.report({"adobe": [fit, rates]}, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "rate of adobe, state 2 (Grave), at site" in text
    assert "adobe, state 1 (Leve): the chance" in text


@pytest.mark.parametrize(
    ("table", "keywords", "names"),
    [
        ({"pga [g]": [0.1, 0.3, 0.6], "damage state": ["none", "slight", "moderate"]}, {}, ("slight", "moderate")),
        ({"DS1 [%]": [0.3, 0.4], "DS2 [%]": [0.9, 1.2]}, {}, ("", "")),
        ({"DS2 [%]": [0.3, 0.4], "DS3 [%]": [0.9, 1.2]}, {"capacity": ["DS2", "DS3"]}, ("DS2", "DS3")),
        (stripes("sa [g]"), {"response": "Max IDR", "threshold": [1, "collapse"]}, ("Max IDR [%] of 1", "collapse")),
    ],
)
def test_the_plan_keeps_the_names_of_states(table, keywords, names):
    assert bf.inspect(table, **keywords).states == names


@pytest.mark.parametrize("header", ["Sa(T1=0.8s) (g)", "Sa(T1) [g]", "Sa(T1,5%) [g]", "sa_t1 [g]"])
def test_a_spectral_curve_is_refused_a_hazard_of_pga(header):
    seen = bf.read_observations({header: [0.5, 0.8, 1.1]}, capacity=header)
    assert seen.measure == ("SA(0.8)" if "0.8" in header else "SA")
    curve = bf.Fragility(0.8, 0.4, measure=seen.measure, unit="g")
    with pytest.raises(bf.InputError, match="PGA"):
        bf.failure_rate(curve, bf.Hazard.power_law(1e-5, 2, measure="PGA", unit="g"))


def test_an_unsaid_period_is_assumed_with_a_warning():
    curve = bf.Fragility(0.8, 0.4, measure="SA", unit="g")
    with pytest.warns(UnitWarning, match="periods were assumed"):
        bf.failure_rate(curve, bf.Hazard.power_law(1e-5, 2, measure="Sa(T1)", unit="g"))


def test_refusals_offer_the_flags_that_fit():
    assert '--response "Max IDR (%)"' in bf.inspect(stripes("sa [g]")).refusal
    foreign = {"sacudida": COUNTS["pga [g]"], "a": [80, 45, 12], "b": [15, 35, 38], "c": [5, 20, 50], "d": [0, 1, 9]}
    assert "--count from the undamaged" in bf.inspect(foreign).refusal


def test_a_report_from_python_has_the_warnings_of_reading(tmp_path):
    (tmp_path / "tests.csv").write_text("specimen,capacity [g]\nS1,0.5\nS2,0.8\nS3,1.1\nMean,0.8\n")
    with pytest.warns(bf.BayesfragWarning, match="is not data"):
        seen = bf.read_observations(tmp_path / "tests.csv")
    bf.report(bf.fit(seen, seed=1), tmp_path / "report.html")
    assert "is not data, and was left out" in (tmp_path / "report.html").read_text(encoding="utf-8")
