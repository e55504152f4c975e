"""A result says when it rests on the prior, and the wide prior yields to the data."""

import re

import numpy as np
import pytest
from kit import BINS, CAPACITIES, Z, assert_quantiles, building, drifts, ignoring
from scipy import special, stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning, HazardWarning, PriorWarning


def capacities(n, beta):
    """So many capacities, with a median of 1 and exactly this sample dispersion."""
    return np.exp(beta * stats.zscore(np.arange(n), ddof=1))


def quadrature(values, *, wide):
    """ln(median), ln(beta) and the posterior mass on a grid."""
    m, u = np.meshgrid(np.sinh(np.linspace(-6, 6, 801)) / 20, np.linspace(-5, 4, 901), indexing="ij")
    priors = (
        (stats.t(4, 0, 2), stats.t(4, np.log(0.4), 1)) if wide else (stats.norm(0, 1.5), stats.norm(np.log(0.4), 0.5))
    )
    logs = priors[0].logpdf(m) + priors[1].logpdf(u) + np.log(np.gradient(m, axis=0))
    return m, u, special.softmax(logs + sum(stats.norm.logpdf(x, m, np.exp(u)) for x in np.log(values)))


def beta_quantiles(values, *, wide):
    _, u, mass = quadrature(values, wide=wide)
    return np.exp(np.interp([0.05, 0.5, 0.95], np.cumsum(mass.sum(axis=0)) - mass.sum(axis=0) / 2, u[0]))


@pytest.mark.parametrize(("n", "beta"), [(6, 0.065), (3, 1.0)])
def test_the_wide_prior_yields_to_the_data(n, beta):
    values = capacities(n, beta)
    expected = beta_quantiles(values, wide=True)
    assert_quantiles(bf.fit(bf.Observations.actual(values), prior="wide", seed=1).fragility.beta, expected, 4000)
    assert expected[0] < beta < expected[2]
    assert abs(np.log(expected[1] / beta)) < abs(np.log(beta_quantiles(values, wide=False)[1] / beta)) / 2


def test_a_conflict_warning_gives_the_result_under_the_wide_prior():
    with pytest.warns(PriorWarning, match="conflict over beta.*data point lower") as caught:
        bf.fit(bf.Observations.actual(capacities(6, 0.065)), seed=1)
    stated = float(re.search(r"--prior wide\), the median is .* and beta ([0-9.]+)", str(caught[0].message))[1])
    assert stated == pytest.approx(beta_quantiles(capacities(6, 0.065), wide=True)[1], rel=Z * 1.25 * 0.4 / 2000**0.5)
    states = bf.Observations.survey([0.9, 1.0, 1.1, 2.0, 2.0, 1.0], [0, 1, 1, 1, 2, 0], count=30)
    with pytest.warns(PriorWarning, match=r"conflict over beta.*wide\), the median is 1"):
        bf.fit(states, seed=1)


def test_the_wide_prior_is_centred_anew_by_an_update_and_reached_from_a_command(cli_json, tmp_path):
    updated = bf.update(bf.fit(CAPACITIES, prior="wide", seed=1), bf.Observations.actual([3.0, 4.0]), seed=1)
    assert updated.prior == bf.Prior.wide(updated.observations)
    (tmp_path / "a.csv").write_text("capacity\n" + "\n".join(map(str, capacities(6, 0.065))))
    beta = cli_json("fit", tmp_path / "a.csv", "--prior", "wide", "--seed", 1)["fits"][0]["beta"]
    assert beta["q50"] == pytest.approx(beta_quantiles(capacities(6, 0.065), wide=True)[1], rel=0.04)


LEVELS = np.geomspace(0.005, 30, 30)
HAZARD = bf.Hazard.table(LEVELS, 1e-4 * LEVELS**-2.5 / (1 + (0.03 / LEVELS) ** 2.5))


def test_a_rate_says_when_it_rests_on_the_prior(tmp_path):
    few = bf.Observations.actual(capacities(3, 1.0))
    with ignoring():
        fit = bf.fit(few, seed=1)
        true_factor = (
            bf.failure_rate(bf.fit(few, prior="wide", seed=1), HAZARD).mean() / bf.failure_rate(fit, HAZARD).mean()
        )
    bf.save(fit.fragility, tmp_path / "curve.nc")
    for curve in (fit, bf.load(tmp_path / "curve.nc"), bf.capacity.add_uncertainty(fit, 0.1)):
        with pytest.warns(bf.BayesfragWarning) as caught:
            bf.failure_rate(curve, HAZARD)
        said = re.search(r"rests on the prior.* rise roughly ([0-9.]+) times", " ".join(str(w.message) for w in caught))
        assert true_factor / 2 < float(said[1]) < 2 * true_factor
    bf.failure_rate(bf.fit(bf.Observations.actual(capacities(30, 0.5)), seed=1), HAZARD)  # a warning would be an error


def test_a_simulated_rate_says_when_it_rests_on_the_prior():
    with ignoring():
        model = building([("a", 1, 1, 20, "x")], {"a": bf.fit(bf.Observations.actual(capacities(3, 1.0)), seed=1)})
    stripes = bf.simulate_intensities(model, {x: drifts(x) for x in LEVELS[::3]}, dependence="independent", seed=1)
    with pytest.warns(PriorWarning, match="prior of a: under a wider one it would rise"), ignoring(HazardWarning):
        bf.risk.AnnualRisk(stripes, HAZARD).rate(lambda damage: damage.damaged_blocks())


def test_an_export_says_what_the_pair_loses(tmp_path):
    options = {"to": "pelicun", "id": "a", "measure": "PFA", "unit": "g"}
    with ignoring():
        fit = bf.fit(bf.Observations.actual(capacities(3, 1.0)), seed=1, draws=40_000)
    with pytest.warns(DataWarning, match="times too low"):
        (note,) = bf.export(fit, tmp_path / "a.csv", **options)
    demand, stated = map(
        float, re.search(r"At ([0-9.]+) g the pair .* of 0.001, .* draws is ([0-9.]+[0-9])", note).groups()
    )
    m, u, mass = quadrature(capacities(3, 1.0), wide=False)
    assert stated == pytest.approx((mass * stats.norm.cdf(np.log(demand), m, np.exp(u))).sum(), rel=0.12)
    assert "as known" in bf.export(bf.fit(BINS, seed=1), tmp_path / "a.csv", **options)[0]
    assert bf.export(bf.Fragility(1.0, 0.4), tmp_path / "a.csv", **options) == []


def test_unrelated_fits_of_one_seed_are_uncorrelated_and_each_is_repeatable():
    data = [capacities(8, 0.4), capacities(8, 0.41), 2 * capacities(8, 0.4), capacities(8, 0.4)[::-1]]
    *unrelated, again = (bf.fit(bf.Observations.actual(x, unit="g"), seed=1).fragility for x in data)
    for name in ("median", "beta"):
        correlations = np.corrcoef([getattr(curve, name)[:, 0] for curve in unrelated])
        assert np.abs(correlations - np.eye(3)).max() < Z / np.sqrt(4000)
        np.testing.assert_allclose(getattr(again, name), getattr(unrelated[0], name), rtol=1e-6)


def test_an_export_says_that_it_changes_the_family(tmp_path):
    with ignoring():
        fit = bf.fit(BINS, family="loglogistic", seed=1)
        (note,) = bf.export(fit, tmp_path / "a.csv", to="pelicun", id="a", measure="PFA", unit="g")
    assert "draws of a loglogistic curve, as a lognormal one" in note
