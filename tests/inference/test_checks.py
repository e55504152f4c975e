import numpy as np
import pytest
from kit import BINS, CAPACITIES, FAMILIES, Z, ignoring, scipy_twin
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import SamplingWarning
from bayesfrag.inference import posterior_check, prior_check, prior_sensitivity
from bayesfrag.inference.checks.turnbull import Censoring


@pytest.mark.parametrize(
    ("truth", "ranking"),
    [
        ("lognormal", ["lognormal", "weibull", "frechet"]),
        ("weibull", ["weibull", "lognormal", "frechet"]),
        ("frechet", ["frechet", "lognormal", "weibull"]),
    ],
)
def test_compare_picks_the_generating_family(truth, ranking):
    data = bf.Observations.actual(scipy_twin(truth, 1.0, 0.4).rvs(1500, random_state=1))
    with ignoring():
        table = bf.compare([bf.fit(data, family=family, draws=1000, seed=1) for family in sorted(ranking)])
    assert table.index[0] == truth
    assert truth == "lognormal" or list(table.index) == ranking  # the other two mirror each other about it
    assert (table["difference"] > 2 * table["difference error"])[1:].all()
    assert set(table["left out"]) == {"specimen"}


def test_leave_one_out_equals_refitting():
    sample, prior = scipy_twin("lognormal", 1.0, 0.4).rvs(15, random_state=1), bf.Prior(median=1)
    data = bf.Observations.actual(sample)
    table = bf.compare(
        {name: bf.fit(data, prior=prior, family=name, draws=40_000, seed=1) for name in ("lognormal", "loglogistic")}
    )
    refits = [
        bf.fit(bf.Observations.actual(np.delete(sample, i)), prior=prior, draws=40_000, seed=2).fragility
        for i in range(15)
    ]
    densities = np.array(
        [scipy_twin("lognormal", f.median, f.beta).pdf(x) for f, x in zip(refits, sample, strict=True)]
    )[..., 0]
    error = (densities.std(axis=1) / densities.mean(axis=1)).sum() / np.sqrt(40_000)  # the units' errors may add up
    assert table.loc["lognormal", "elpd"] == pytest.approx(np.log(densities.mean(axis=1)).sum(), abs=4 * error)


def test_bins_count_as_their_specimens_and_whole_rows_are_flagged():
    single = bf.Observations.bounding(
        np.repeat(np.maximum(BINS.lower, np.nan_to_num(BINS.upper, posinf=0)), BINS.count.astype(int)),
        np.repeat(BINS.is_found_failed, BINS.count.astype(int)),
    )
    binned, singly = (
        [bf.fit(data, family=name, seed=1) for name in ("lognormal", "weibull")] for data in (BINS, single)
    )
    np.testing.assert_allclose(bf.compare(binned)[["elpd", "error"]], bf.compare(singly)[["elpd", "error"]])
    with pytest.warns(SamplingWarning, match="Pareto k"):
        assert bf.compare(binned, unit="row")["unreliable"].sum() > 0
    with pytest.raises(bf.InputError, match="other observations"):
        bf.compare({"a": binned[0], "b": bf.fit(CAPACITIES)})


def test_predictive_checks_pass_a_right_model_and_catch_a_wrong_one():
    sample = scipy_twin("frechet", 1.0, 0.5).rvs(400, random_state=1)
    data = bf.Observations.actual(np.minimum(sample, 4), censored=sample > 4)
    with ignoring():
        right, wrong = (posterior_check(bf.fit(data, family=name, seed=1), seed=1) for name in ("frechet", "weibull"))
    assert right.surprises.empty
    assert ("State 1", "lowest capacity") in wrong.surprises.index
    assert posterior_check(bf.fit(BINS, seed=1), seed=1).table["observed"].tolist() == [0, 4, 8, 15]
    assert prior_check(BINS, seed=1).surprises.empty
    assert not prior_check(BINS, prior=bf.Prior(median=50, median_sigma=0.2), seed=1).surprises.empty


def test_sensitivity_shows_where_the_prior_rules():
    with ignoring():
        weak, strong = (
            prior_sensitivity(bf.fit(data, seed=1)).loc["median", "shift"]
            for data in (bf.Observations.capable([1.0] * 3), CAPACITIES)
        )
    assert weak["median one sd higher"] > 0.5
    assert strong.abs().max() < 0.3


def test_censored_data_are_shown_as_kaplan_and_meier_found_them_whatever_the_model():
    rng = np.random.default_rng(1)
    capacity, stop = rng.lognormal(0, 0.4, (2, 60))
    data = bf.Observations.actual(np.minimum(capacity, stop), censored=capacity > stop)
    with ignoring():
        first, second = (posterior_check(bf.fit(data, family=f, seed=s), seed=s) for s, f in enumerate(FAMILIES[:2]))
    theirs = stats.ecdf(stats.CensoredData.right_censored(data.lower, data.is_survivor)).cdf
    np.testing.assert_allclose(first.curves["observed"], theirs.evaluate(first.curves["demand"]), atol=1e-3)
    assert first.table["observed"].equals(second.table["observed"])
    assert bf.plot.check(first).lines[0].get_ydata().tolist() == first.curves["observed"].tolist()


def test_turnbulls_estimate_of_overlapping_intervals_and_counts_beside_it():
    """Three in (1, 2], one in (2, 3] and four in (1, 3]: the last four are shared out as the first four lie."""
    inspected = bf.Observations.intervals([1, 2, 1], [2, 3, 3], count=[3, 1, 4])
    with ignoring():
        check = posterior_check(bf.fit(inspected + bf.Observations.bounding([1.5], [2], [6]), seed=1), seed=1)
    np.testing.assert_allclose(check.curves["observed"], [0, 0.75, 1, 1 / 3], atol=1e-4)
    assert check.table.loc[("State 1", "failed of 6 at 1.5"), "observed"] == 2


@pytest.mark.parametrize("schedule", ["stopped", "shared steps", "own steps"])
def test_replicas_are_censored_as_the_tests_were(schedule):
    """Their estimates must scatter as those of real repeats do."""
    rng = np.random.default_rng(1)
    capacity, stop = rng.lognormal(0, 0.4, (2, 400, 80))
    start = rng.random(capacity.shape) * (schedule == "own steps")
    lower = np.exp((np.floor(np.log(capacity) / 0.3 - start) + start) * 0.3)
    upper = np.exp((np.floor(np.log(capacity) / 0.3 - start) + 1 + start) * 0.3)
    if schedule == "stopped":
        lower, upper = np.minimum(capacity, stop), np.where(capacity > stop, np.inf, capacity)
    schemes = [Censoring.of(bf.Observations.intervals(a, b), np.ones(1)) for a, b in zip(lower, upper, strict=True)]
    real = [s.shares(s.each.lower[None], s.each.upper[None])[0, s.cuts == 1][0] for s in schemes[:120]]
    replicas = schemes[0].shares(*schemes[0].record(capacity, rng))[:, schemes[0].cuts == 1].ravel()
    assert abs(replicas.mean() - 0.5) < Z * np.std(real) / np.sqrt(120)
    assert abs(np.log(replicas.std() / np.std(real))) < Z * np.sqrt(1 / 240 + 1 / 800)


def test_a_check_does_not_clear_a_curve_that_its_fit_found_to_miss():
    two_kinds = np.outer([1, 3], np.exp(np.linspace(-0.1, 0.1, 20))).ravel()  # made up
    with pytest.warns(bf.BayesfragWarning, match="misses the capacities"):
        fit = bf.fit(bf.Observations.actual(two_kinds), seed=1)
    assert "misses the capacities" in str(bf.inference.posterior_check(fit, seed=1))


def test_a_comparison_keeps_its_warnings():
    data = bf.Observations.actual([1.0, 1.05, 0.95, 1.02, 0.98, 1.01, 9.0])
    with ignoring():
        table = bf.compare([bf.fit(data, family=name, seed=1) for name in ("lognormal", "weibull")])
    assert "unreliable-elpd" in table.attrs["warning_codes"]
