"""Stated curves with a worth in specimens, what intervals cover, and targets."""

import numpy as np
import pytest
from kit import BINS, building, drifts
from scipy import stats

import bayesfrag as bf
from bayesfrag.capacity import TabulatedFragility, with_worth
from bayesfrag.errors import DataWarning

LIBRARY = bf.Fragility([0.5, 0.55, 1.4], [0.3, 0.6, 0.45], shares=[[1], [0.2, 0.8], [1]])


@pytest.mark.parametrize("n", [1, 2, 10, 200])
def test_the_draws_follow_method_u_and_count_no_uncertainty_twice(n):
    curve = with_worth(LIBRARY, n)
    m, u = np.log(curve.median), np.log(curve.beta)
    np.testing.assert_allclose(np.median(curve.median, axis=0), LIBRARY.median[0])
    np.testing.assert_allclose(m.var(axis=0) + (curve.beta**2).mean(axis=0), LIBRARY.beta[0] ** 2)
    centre = LIBRARY.beta[0] / np.sqrt(1 / n + np.exp(1 / n))
    np.testing.assert_allclose([np.exp(u.mean(axis=0)), m.std(axis=0) * np.sqrt(n)], [centre] * 2, rtol=2e-3)
    assert stats.kstest((u[:, 0] - u[:, 0].mean()) * np.sqrt(2 * n), "norm").statistic < 1e-3
    assert abs(np.corrcoef(m[:, 0], u[:, 0])[0, 1]) < 0.01
    assert curve.n_damage_states == 4
    prior, whole = bf.Prior.from_curve(bf.Fragility(0.5, 0.3), specimens=n), with_worth(LIBRARY, n, beta_is_total=False)
    assert np.log([whole.median[:, 0], whole.beta[:, 0]]).std(axis=1) == pytest.approx(
        [prior.median_sigma, prior.beta_sigma]
    )


def test_a_library_takes_its_worth_by_pattern_and_fits_keep_their_own():
    fit, stated = bf.fit(BINS, draws=400, seed=1).fragility, bf.Fragility(1.0, 0.4)
    curves = {
        "B.1": stated,
        "B.2": stated,
        "D.1": stated,
        "fitted": fit,
        "table": TabulatedFragility([1, 2], [[0], [1]]),
    }
    model = building([(name, 1, 1, 1, "x") for name in curves], curves)
    with pytest.warns(DataWarning, match="table: a table"):
        drawn = {k: c.fragility for k, c in model.with_worth({"B.2": 50, "*": 2, "B.*": 8}).components.items()}
    spreads = [np.log(drawn[name].beta).std() for name in ("B.1", "B.2", "D.1")]
    assert spreads == pytest.approx([1 / 4, 1 / 10, 1 / 2])
    assert drawn["fitted"] is model.components["fitted"].fragility
    assert len({curve.origin for curve in drawn.values()}) == 5
    assert abs(np.corrcoef(drawn["B.1"].median.T, drawn["B.2"].median.T)[0, 1]) < 4 / np.sqrt(1597)
    assert model.with_worth({"B.1": 8}).components["B.1"].fragility.origin == drawn["B.1"].origin
    for worth, message in (
        ({"C.*": 3}, "names no component"),
        ({"fitted": 3}, "has draws"),
        ({"B.1": 0.1}, "1 or more"),
    ):
        with pytest.raises(bf.InputError, match=message):
            model.with_worth(worth)


def test_an_interval_says_what_it_covers():
    curves = {"sure": bf.Fragility(1.0, 0.4), "unsure": with_worth(bf.Fragility(1.0, 0.4), 3)}
    model = building([(name, 1, 1, 4, "x") for name in curves], curves)
    stripes = bf.simulate_intensities(model, {x: drifts(x) for x in np.geomspace(0.03, 8, 40)}, repeats=100, seed=1)
    levels = np.geomspace(0.01, 100, 9)
    text = bf.risk.AnnualRisk(stripes, bf.Hazard.table(levels, 1e-3 / levels)).rate(lambda d: d.damaged_blocks()).text()
    covers, known = text.split("The interval covers")[1].split("Taken as known")
    assert "of unsure" in covers
    assert all(name in known for name in ("of sure", "weights", "demands", "hazard"))


def test_the_probability_in_a_time_and_that_a_target_is_met(cli, cli_json, awkward, tmp_path):
    """With a known beta on a power law, the rate is lognormal."""
    family = bf.capacity.DoubleLognormal(1.0, 0.4, 0.3, unit="g").family(2000)
    bf.save(family, tmp_path / "f.nc")
    words = "rate", tmp_path / "f.nc", "--hazard", tmp_path / "h.csv", "--extrapolate"
    (tmp_path / "h.csv").write_text("PGA [g],rate\n0.1,0.01\n1,0.0001\n")
    rate = stats.lognorm(2 * 0.3, scale=1e-4 * np.exp(0.32))
    (entry,) = cli_json(*words, "--exposure", 50, "--target", 0.01)["rates"]
    expected = [rate.expect(lambda x: 1 - np.exp(-50 * x), ub=0.02), *(1 - np.exp(-50 * rate.ppf([0.05, 0.5, 0.95])))]
    assert list(entry["probability"].values()) == pytest.approx(expected, rel=5e-3)
    assert entry["target_met"] == pytest.approx(rate.cdf(-np.log(0.99) / 50), abs=1 / 2000)
    assert cli_json(*words, "--target", 1e-4)["rates"][0]["target_met"] == pytest.approx(rate.cdf(1e-4), abs=1 / 2000)
    assert "hazard curve" in cli(*words).stdout
    assert cli(*words, "--exposure", 50, "--target", 2).exit_code == cli(*words, "--exposure", 0).exit_code != 0
