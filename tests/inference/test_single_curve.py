import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import BINS, CAPACITIES, FAMILIES, Z, assert_quantiles, ignoring, scipy_twin
from scipy import special, stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning, PriorWarning, SamplingWarning
from bayesfrag.inference.models.likelihood import log_likelihood
from bayesfrag.inference.models.terms import terms_of

Observations = bf.Observations
TABLE = {
    "A": (CAPACITIES, (0.3709, 0.5607, 0.8476), (0.3547, 0.5295, 0.8634)),
    "B": (BINS, (0.5277, 0.6021, 0.7623), (0.2888, 0.4077, 0.6156)),
    "C": (Observations.capable([1.0] * 3), (1.254, 3.441, 21.61), (0.1697, 0.3802, 0.8450)),
    "intervals": (
        Observations.intervals([0.5, 0.5, 1, 0.25], [1, 1, 1.5, 0.5]),
        (0.4490, 0.6956, 1.0641),
        (0.2736, 0.4553, 0.8078),
    ),
    "U": (BINS, (0.5510, 0.6534, 0.8736), (0.3217, 0.4723, 0.7266)),
}
MIXED = (
    Observations.actual([0.5, 0.8], count=[1, 2])
    + Observations.bounding([0.6], [2], [5], weight=0.5)
    + Observations.capable([0.4], distress="some")
    + Observations.intervals([0.7], [0.9])
)


def scipy_likelihood(family, median, beta):
    d = scipy_twin(family, median, beta)
    exact, counted = d.logpdf([0.5, 0.8, 0.8]).sum(), 0.5 * (2 * d.logcdf(0.6) + 3 * d.logsf(0.6))
    return exact + counted + 0.1 * d.logcdf(0.4) + 0.9 * d.logsf(0.4) + np.log(d.cdf(0.9) - d.cdf(0.7))


@pytest.mark.parametrize("engine", ["exact", "importance", "nuts"])
@pytest.mark.parametrize("row", TABLE)
def test_reference_posteriors(row, engine):
    data, medians, betas = TABLE[row]
    options = {"engine": engine, "seed": 1, "draws": 40_000 if engine == "exact" else 8000}
    with ignoring(PriorWarning):
        fit = bf.update(bf.Fragility(1.0, 0.4), data, **options) if row == "U" else bf.fit(data, **options)
    assert fit.diagnostics.engine == engine
    assert_quantiles(fit.fragility.median, medians, fit.diagnostics.ess)
    assert_quantiles(fit.fragility.beta, betas, fit.diagnostics.ess)


@pytest.mark.parametrize("family", FAMILIES)
def test_both_engines_have_scipys_likelihood(family):
    model, expected = bf.model(MIXED, family=family), scipy_likelihood(family, 0.7, 0.3)
    assert log_likelihood(terms_of(MIXED), family, np.log([[0.7]]), np.array([[0.3]]))[0] == pytest.approx(expected)
    (potential,) = model.replace_rvs_by_values([model["likelihood"]])
    gradient = model.dlogp(jacobian=True)
    evaluate = model.compile_fn([potential, gradient], inputs=model.value_vars, mode="FAST_COMPILE")
    value, slopes = evaluate({"median_log__": np.log(0.7), "beta_log__": np.log(0.3)})
    assert value == pytest.approx(expected)

    def density(m, u):
        prior = stats.norm.logpdf([m, u], np.log([bf.Prior.default(MIXED).median, 0.4]), [1.5, 0.5]).sum()
        return prior + scipy_likelihood(family, np.exp(m), np.exp(u))

    at = np.log([0.7, 0.3])
    np.testing.assert_allclose(
        slopes, [(density(*at + h) - density(*at - h)) / 2e-5 for h in 1e-5 * np.eye(2)], rtol=1e-4
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_recovers_its_parameters(family):
    sample = scipy_twin(family, 2.0, 0.3).rvs(500, random_state=1)
    with ignoring(DataWarning):
        fit = bf.fit(Observations.actual(np.minimum(sample, 2.5), censored=sample > 2.5), family=family, seed=1)
    for draws, truth in ((fit.fragility.median, 2.0), (fit.fragility.beta, 0.3)):
        assert abs(draws.mean() - truth) < Z * draws.std()


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES[1:])
def test_engines_agree_for_other_families(family):
    with ignoring(PriorWarning):
        exact, nuts = (
            bf.fit(MIXED, family=family, engine=e, draws=n, seed=1) for e, n in (("exact", 200_000), ("nuts", 4000))
        )
    for name in ("median", "beta"):
        assert_quantiles(nuts.flat(name), np.quantile(exact.flat(name), [0.05, 0.5, 0.95]), nuts.diagnostics.ess)


def test_updates_in_either_order_meet_a_quadrature_of_all_the_data():
    """The failure alone would centre the prior on 0.3, and the survivor on 40."""
    survivors = Observations.capable([40.0], weight=0.01)
    m, u = np.meshgrid(np.linspace(-9, 8, 1101), np.linspace(-4, 3, 201), indexing="ij")
    few, curve = Observations.bounding([0.3], [1], [1]), stats.lognorm(np.exp(u), scale=np.exp(m))
    logs = stats.norm.logpdf(m, np.log(0.3 * 40) / 2, 1.5) + stats.norm.logpdf(u, np.log(0.4), 0.5)
    mass = special.softmax(logs + curve.logcdf(0.3) + 0.01 * curve.logsf(40)).sum(axis=1)
    expected = np.exp(np.interp([0.05, 0.5, 0.95], np.cumsum(mass) - mass / 2, m[:, 0]))
    for first, second in ((few, survivors), (survivors, few)):
        with ignoring():
            updated = bf.update(bf.fit(first, seed=1), second, draws=20_000, seed=2)
        assert_quantiles(updated.fragility.median, expected, 20_000)
    with pytest.warns(DataWarning, match="count twice"):
        bf.update(bf.fit(CAPACITIES, seed=1), CAPACITIES)


@pytest.mark.parametrize("factor", [1e-6, 386.1, 1e9])
def test_a_change_of_unit_only_rescales(factor):
    with ignoring(PriorWarning):
        plain, scaled = (
            bf.fit(Observations.intervals(np.array([1, 0, 2]) * k, np.array([1, 3, np.inf]) * k), seed=1).fragility
            for k in (1, factor)
        )
    np.testing.assert_allclose(scaled.median, plain.median * factor, rtol=1e-6)
    np.testing.assert_allclose(scaled.beta, plain.beta, rtol=1e-6)


@settings(max_examples=25)
@given(st.integers(2, 10**7), st.floats(-9, 1), st.floats(-8, 8), st.floats(0.01, 3))
def test_exact_engine_matches_one_dimensional_quadrature(count, log_spread, offset, sigma):
    """With exact capacities ln(median) integrates out in closed form, however narrow or prior-bound it is."""
    half, n = np.exp(log_spread), 2 * count
    with ignoring():
        prior = bf.Prior(median=np.exp(offset), median_sigma=sigma)
        fit = bf.fit(Observations.actual(np.exp([-half, half]), count=count), prior=prior, seed=1)
    u = np.linspace(-12, 6, 400_001)
    u = np.union1d(u, log_spread + np.linspace(-0.05, 0.05, 100_001))
    log_density = stats.norm.logpdf(u, np.log(0.4), 0.5) - (n - 1) * u - n * half**2 / 2 / np.exp(2 * u)
    log_density += stats.norm.logpdf(0, offset, np.sqrt(sigma**2 + np.exp(2 * u) / n))
    cumulative = np.cumsum(special.softmax(log_density + np.log(np.gradient(u))))
    assert_quantiles(np.log(fit.fragility.beta), np.interp([0.05, 0.5, 0.95], cumulative, u), 4000)


@pytest.mark.slow
def test_hundreds_of_ties_are_resolved_and_thousands_refused():
    with ignoring():
        log_beta = np.log(bf.fit(Observations.actual([0.02] * 300), seed=1).fragility.beta)
    assert abs(log_beta.mean() - (np.log(0.4) - 299 * 0.25)) < Z * stats.sem(log_beta.ravel())
    with pytest.raises(bf.InputError, match="identical"):
        bf.fit(Observations.actual([0.02] * 5000))


def test_maximum_likelihood_and_the_point_method_stand_beside_the_posterior():
    table = bf.fit(BINS, seed=1).summary()
    assert table["max. likelihood"].tolist() == pytest.approx([0.58439, 0.37770], abs=6e-6)
    assert table["P-58"].tolist() == pytest.approx([0.62374, 0.53520], abs=6e-6)


def test_uncertain_demand_adds_to_beta_in_quadrature():
    noisy = Observations.bounding([0.2, 0.3, 0.4, 0.5], [0, 4, 8, 15], [52, 48, 84, 35], demand_beta=0.2)
    assert bf.fit(noisy, seed=1).mle[0].beta == pytest.approx(np.sqrt(0.37770**2 - 0.04), abs=2e-5)


def test_arviz_takes_the_draws():
    import arviz as az

    assert float(az.rhat(bf.fit(BINS, seed=1).to_arviz())["median"]) == pytest.approx(1, abs=0.01)


def test_weak_data_and_conflicts_are_told():
    with pytest.warns(PriorWarning, match=r"^The median is above 1\.2\d with 95%"):
        bf.fit(Observations.capable([1.0] * 3), seed=1)
    with pytest.warns(PriorWarning, match="conflict over the median"), ignoring(DataWarning):
        bf.fit(Observations.actual(np.linspace(0.5, 0.9, 60)), prior=bf.Prior(median=5, median_sigma=0.3), seed=1)
    with pytest.warns(SamplingWarning) as caught:
        bf.fit(BINS, engine="nuts", draws=100, seed=1)
    assert any("effective sample size" in str(w.message) for w in caught)


def test_awkward_files(awkward, cli, cli_json):
    def run(name, *more):
        result = cli_json("fit", awkward / f"{name}.csv", "--seed", 1, *more)
        return result["fits"][0], " ".join(result["warnings"])

    fit, said = run("separated")
    assert 0.3 < fit["median"]["q50"] < 0.6
    assert fit["mle"] is None
    assert "separates" in said
    assert "bound the median from above" in run("all_failed")[1]
    assert "failures fall" in run("failures_only_at_low_demand")[1]
    fit, said = run("identical_capacities")
    assert fit["beta"]["q05"] > 0
    assert "ties" in said
    assert cli_json("classical", awkward / "identical_capacities.csv")["fits"][0]["beta_d"] == 0
    both = [run("survivor_far_in_the_tail", "--engine", engine) for engine in ("exact", "nuts")]
    assert all("row 6 is an outlier" in said for _, said in both)
    assert both[1][0]["median"]["q05"] < both[0][0]["median"]["q50"] < both[1][0]["median"]["q95"]
    assert "number of specimens" in cli("fit", awkward / "fractions_without_totals.csv").stderr
    assert bf.read_observations(awkward / "fractions_without_totals.csv", total=40).count.tolist() == [
        40,
        4,
        36,
        14,
        26,
        16,
        24,
    ]
    with ignoring():
        without = bf.fit(Observations.bounding([0.2, 0.35, 0.4, 0.7], [0, 1, 0, 1]), seed=1)
    assert run("survivors_at_zero_demand")[0]["median"]["mean"] == pytest.approx(without.fragility.median.mean())
    with pytest.warns(DataWarning, match="1 row"):
        typed = bf.read_observations(awkward / "typed_bounds_and_percent.csv")
    assert typed.lower.tolist() == [0.005, 0.0075, 0.02, 0.011, 0]
    assert typed.upper.tolist() == [0.005, 0.0075, np.inf, 0.011, 0.0025]
