from dataclasses import replace

import numpy as np
import pytest
from kit import Z, assert_agrees_with_nuts, assert_quantiles, ignoring, in_ci
from scipy import integrate, special, stats

import bayesfrag as bf
from bayesfrag.inference.arviz_bridge import leave_one_out_weights
from bayesfrag.inference.engines import choosing
from bayesfrag.inference.engines.importance import Target, UnreliableError, sample_importance
from bayesfrag.inference.engines.pareto import smoothed
from bayesfrag.inference.models.specimens import specimen_log_likelihood
from bayesfrag.inference.models.terms import terms_of

TAILS = (0.05, 0.5, 0.95)


def draw(log_density, size, seed=1):
    return sample_importance(Target(log_density, np.ones(size), dict), 4000, np.random.default_rng(seed))


@pytest.mark.parametrize("shape", [0.5, 3.0])
def test_skewed_correlated_parameters_of_very_different_scales(shape):
    """Each is the log of a gamma variable, seen through a linear map."""
    mixing = np.random.default_rng(0).normal(size=(5, 5)) * 10.0 ** np.arange(-2, 3)[:, None]
    points, diagnostics = draw(lambda x: stats.loggamma(shape).logpdf((x - 1) @ mixing + 1).sum(axis=1), 5)
    for values in ((points - 1) @ mixing + 1).T:
        assert_quantiles(values, stats.loggamma(shape).ppf(TAILS), diagnostics.ess)


def test_the_stated_effective_size_is_not_too_large():
    runs = [draw(lambda x: stats.loggamma(1).logpdf(x).sum(axis=1), 2, seed) for seed in range(40)]
    low = stats.loggamma(1).ppf(0.05)
    errors = [(np.mean(x[:, 0] < low) - 0.05) * np.sqrt(found.ess / 0.05 / 0.95) for x, found in runs]
    assert np.sum(np.square(errors)) < stats.chi2(40).ppf(0.999)
    assert abs(np.mean(errors)) < Z / np.sqrt(40)


def funnel(x):
    return stats.norm.logpdf(x[:, 0], 0, 3) + stats.norm.logpdf(x[:, 1:], 0, np.exp(x[:, :1])).sum(axis=1)


def test_a_funnel_is_refused():
    with pytest.raises(UnreliableError):
        draw(funnel, 8)


@pytest.mark.slow
@pytest.mark.engines
def test_a_failed_check_hands_over_to_nuts(monkeypatch):
    monkeypatch.setattr(choosing, "sample_importance", lambda *_: draw(funnel, 8))
    fit = bf.fit(bf.Observations.actual([1.42, 0.39, 0.59, 0.32, 0.53]), engine="importance", seed=1)
    assert fit.diagnostics.engine == "nuts"
    assert "importance sampling did not pass" in fit.sampling_note()
    assert_quantiles(fit.flat("median"), (0.3709, 0.5607, 0.8476), fit.diagnostics.ess)


@pytest.mark.parametrize("spread", [0.3, 1.0, 2.5])
def test_pareto_smoothing_is_arvizs(spread):
    logs = np.random.default_rng(1).normal(0, spread, 4900)  # a tail of 210 exactly: ArviZ 0.23 rounds up, and 1 down
    (theirs,), (shape,) = leave_one_out_weights(-logs[None])
    weights, ours = smoothed(logs)
    assert ours == pytest.approx(shape, abs=1e-6)
    np.testing.assert_allclose(weights, special.softmax(theirs), rtol=1e-5)


@pytest.mark.parametrize("rho", [0.01, 0.5, 0.9, 0.99])
@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ([0.6, 2, 2], [0.6, np.inf, np.inf]),
        ([0.4, 0.8, 1.5], [0.8, 1.5, np.inf]),
        ([0, 0, 0], [2.0, 2.0, 2.0]),
        ([0, 4, 4], [0.3, np.inf, np.inf]),
    ],
)
def test_a_specimens_shared_term_is_integrated_out(lower, upper, rho):
    data, median = bf.Observations.intervals(lower, upper, state=[1, 2, 3]), np.array([0.5, 1.0, 1.8])
    shared = np.linspace(-12, 12, 48_001)
    logs = stats.norm.logpdf(shared)
    for m, low, high in zip(median, lower, upper, strict=True):
        capacity = stats.lognorm(0.4 * np.sqrt(1 - rho), scale=m * np.exp(0.4 * np.sqrt(rho) * shared))
        with np.errstate(divide="ignore"):
            between = np.log(capacity.cdf(high) - capacity.cdf(low))
        open_ended = capacity.logsf(low) if high == np.inf else capacity.logcdf(high) if low == 0 else between
        logs += capacity.logpdf(low) if low == high else open_ended
    expected = np.log(integrate.trapezoid(np.exp(logs - logs.max()), shared)) + logs.max()
    at = np.log([median]), np.full((1, 3), 0.4), np.array([rho])
    ours = specimen_log_likelihood(terms_of(data), np.zeros(3, dtype=int), "lognormal", *at)
    assert ours[0, 0] == pytest.approx(expected, abs=1e-4)


def small_survey(n_states=3):
    rng = np.random.default_rng(1)
    demand = rng.lognormal(0, 0.7, 80)
    found = (np.array([0.6, 1, 2]) * rng.lognormal(0, 0.4, (80, 1)) <= demand[:, None]).sum(axis=1)
    return bf.Observations.survey(demand, found, n_states=n_states)


def stepped_walls(examples):
    walls = bf.read_observations(examples / "wall_states.csv").select(np.arange(36))
    lower = np.floor(walls.lower * 4) / 4
    upper = np.where(walls.is_survivor, np.inf, lower + 0.25)
    return bf.Observations.intervals(lower, upper, state=walls.state, labels=dict(walls.labels))


def groups(_):
    rng, group = np.random.default_rng(1), np.repeat(np.arange(5), 4)
    return bf.Observations.actual(rng.lognormal(0, 0.4, 5)[group] * rng.lognormal(0, 0.3, 20), labels={"g": group})


def towns(_):
    return replace(small_survey(), labels={"town": np.resize(["A", "B", "C"], len(small_survey()))})


def unlike_states(folder):
    return bf.read_observations(folder.parent / "tests/awkward/one_rho.csv")


CASES = {
    "survey": (lambda _: small_survey(), {}),
    "a state never seen": (lambda _: small_survey(4), {}),
    "survey, beta per state": (lambda _: small_survey(), {"beta_per_state": True}),
    "stated medians": (lambda _: small_survey(), {"prior": bf.Prior(median=(0.7, 0.8, 2), median_sigma=0.3)}),
    "heavy tails": (lambda _: small_survey(), {"prior": bf.Prior(median=9, median_sigma=0.3, degrees_of_freedom=4)}),
    "laboratory": (lambda folder: bf.read_observations(folder / "wall_states.csv"), {"beta_per_state": True}),
    "laboratory, inspected": (stepped_walls, {}),
    "laboratory, weibull": (stepped_walls, {"family": "weibull"}),
    "pooled": (groups, {"pool": "g"}),
    "pooled states": (towns, {"pool": "town"}),
    "a rho per state": (unlike_states, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", in_ci(CASES, "survey", "laboratory"))
def test_importance_agrees_with_a_long_run_of_nuts(examples, case):
    make, form = CASES[case]
    with ignoring():
        ours, nuts = (
            bf.fit(make(examples), engine=engine, draws=6000, seed=1, **form) for engine in ("importance", "nuts")
        )
    assert_agrees_with_nuts(ours, nuts)


PRIOR = bf.Prior.from_ranges(median=(0.5, 2.0), beta=(0.2, 0.8))
DESIGNS = {
    "survey": (("B", 15, [0.5, 1.0, 2.0, 4.0, 8.0]), {"states": 3}),
    "survey, beta per state": (("B", 15, [0.5, 1.0, 2.0, 4.0, 8.0]), {"states": 2, "beta_per_state": True}),
    "laboratory": (("A", 8, [5.0]), {"states": 2}),
    "pooled": (("A", 3), {"groups": 4}),
}


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_importance_is_calibrated_and_seldom_doubtful(design):
    experiment, form = DESIGNS[design]
    found = bf.studies.calibrate(
        bf.studies.Experiment(*experiment), PRIOR, replications=200, engine="importance", seed=1, **form
    )
    assert found.passed
    assert found.failures.empty
    assert found.doubtful < 200 / 50


@pytest.mark.slow
def test_calibration_catches_an_engine_whose_weights_are_wrong(monkeypatch):
    """It forgets to divide by the proposal's density, which leaves its draws too close together."""
    monkeypatch.setattr(choosing, "sample_importance", forgetful)
    experiment, form = DESIGNS["laboratory"]
    assert not bf.studies.calibrate(bf.studies.Experiment(*experiment), PRIOR, replications=200, seed=1, **form).passed


def forgetful(target, size, rng):
    points, diagnostics = sample_importance(target, size, rng)
    return rng.choice(points, size, p=special.softmax(target.log_density(points))), diagnostics
