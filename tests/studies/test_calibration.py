from dataclasses import replace

import numpy as np
import pytest
from kit import Z, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.studies import (
    Experiment,
    Survey,
    calibrate,
    compare_estimators,
    expected_width,
    next_demand,
)

PRIOR = bf.Prior.from_ranges(median=(0.5, 2.0), beta=(0.2, 0.8))
B = Experiment("B", 10, [0.4, 0.7, 1.0, 1.5])
DESIGNS = {
    "A": (Experiment("A", 5), PRIOR),
    "B": (B, PRIOR),
    "C": (Experiment("C", 3, [0.8]), PRIOR),
    "mixed": ([Experiment("A", 3, [1.2]), Experiment("B", 4, [0.6]), Experiment("intervals", 3, [0.5, 1.5])], PRIOR),
    "U": (B, bf.Fragility(1.0, 0.4)),
}


def assert_calibrated(result):
    table = result.summary()
    assert result.failures.empty
    for level in (50, 90):
        assert (abs(table[f"{level}% covers"] - level / 100) < 3.5 * table[f"{level}% error"]).all(), table


@pytest.mark.parametrize("replications", [200, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_exact_engine_is_calibrated(design, replications):
    assert_calibrated(calibrate(*DESIGNS[design], replications=replications, seed=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "form"),
    [
        (B, {"engine": "nuts"}),
        (Experiment("B", 15, [0.5, 1, 2, 4, 8]), {"states": 3}),
        (Experiment("A", 4), {"groups": 4}),
        (Survey(buildings=10, systems=3, floors=1, units=4, counts=False), {}),
    ],
)
def test_nuts_models_are_calibrated(design, form):
    assert_calibrated(calibrate(design, PRIOR, replications=100, seed=1, **form))


@pytest.mark.parametrize("replications", [200, pytest.param(2000, marks=pytest.mark.slow)])
def test_survivors_taken_for_failures_fail_the_check(replications):
    def wrong(seen, seed):
        demand = np.where(seen.is_survivor, seen.lower, seen.upper)
        return bf.fit(replace(seen, lower=0 * demand, upper=demand), prior=PRIOR, draws=400, seed=seed)

    result = calibrate(B, PRIOR, replications=replications, fitter=wrong, seed=1)
    assert not result.passed
    assert "NOT calibrated" in result.text()
    with pytest.raises(AssertionError):
        assert_calibrated(result)


def test_a_failed_fit_is_counted_and_shown():
    def fussy(seen, seed):
        if seen.lower.min() < 0.5:
            raise bf.InputError("too weak")
        return bf.fit(seen, prior=PRIOR, draws=400, seed=seed)

    result = calibrate(Experiment("A", 2), PRIOR, replications=40, fitter=fussy, seed=1)
    assert len(result.ranks) == 40
    assert (result.ranks["median"] == -1).sum() == len(result.failures) > 0
    assert f"Failed {len(result.failures)} time(s): too weak" in result.text()
    assert "failed fit(s)" in bf.plot.ranks(result).get_title()


def test_the_band_holds_uniform_ranks_as_often_as_it_says():
    result = calibrate(Experiment("A", 2), PRIOR, replications=100, seed=1)
    band, ranks = result.band(0.9), np.random.default_rng(1).integers(100, size=(4000, 100, 1))
    below = (ranks < np.arange(1, 100)).mean(axis=1)
    inside = ((below >= band["low"].to_numpy()) & (below <= band["high"].to_numpy())).all(axis=1)
    assert abs(inside.mean() - 0.9) < Z * np.sqrt(2 * 0.09 / 4000)  # the band is itself from 4,000 runs


@pytest.mark.slow
@pytest.mark.engines
def test_estimators_have_their_textbook_errors():
    truth, hazard = bf.Fragility(1.0, 0.4), bf.Hazard.power_law(1e-4, 2)
    with ignoring():
        table = compare_estimators(Experiment("A", 4), truth, hazard, replications=150, seed=1).loc[4]
    median, beta = table.loc[("max. likelihood", "median")], table.loc[("max. likelihood", "beta")]
    assert abs(median["rmse"] - 0.4 / 2) < Z * 0.2 / np.sqrt(2 * 150)
    assert abs(beta["bias"] - stats.chi2(3).expect(lambda x: np.log(x / 4) / 2)) < Z * beta["bias error"]
    wald = 2 * stats.t(3).cdf(stats.norm.ppf(0.95) * np.sqrt(3 / 4)) - 1
    assert abs(median["covers"] - wald) < Z * np.sqrt(wald * (1 - wald) / 150)


def test_expected_width_is_the_normal_one_where_beta_is_known():
    prior = bf.Prior(median=1.0, median_sigma=0.5, beta=0.4, beta_sigma=1e-3)
    table = expected_width(Experiment("A", 1), prior, sizes=[2, 8], replications=20, seed=1)
    sd = (0.5**-2 + np.array([2, 8]) / 0.4**2) ** -0.5
    after = table.loc[[2, 8]]
    # Quantiles of 1,000 draws lie inside the true ones by under 0.3%.
    assert (abs(after["expected"] - np.exp(2 * 1.6449 * sd)) < Z * after["error"] + 0.003).all()


def test_the_most_telling_demand():
    prior = bf.Prior(median=2.0, median_sigma=0.5, beta=0.4, beta_sigma=1e-3)
    gain = next_demand(prior, demands=[0.5, 1, 2, 4, 8], seed=1)
    assert gain.idxmax() == 2
    assert gain[2] == pytest.approx(2 / np.pi * 0.25 / 0.41, rel=Z / np.sqrt(4000))  # the probit's closed form
    assert next_demand(prior, hazard=bf.Hazard.power_law(1e-4, 2), specimens=5, seed=1).max() > gain.max()


def test_options_of_curves_are_named_as_unused_for_a_survey():
    survey = bf.studies.Survey(buildings=6, systems=2, floors=1, units=4, counts=False)
    with pytest.warns(bf.BayesfragWarning, match="so family, states had no effect"):
        bf.studies.calibrate(survey, bf.Prior(median=1.0), family="weibull", states=2, replications=2, seed=1)
