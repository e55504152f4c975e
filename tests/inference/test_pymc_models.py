import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from kit import BINS, Z, assert_share, building, drifts, ignoring, scipy_twin
from pytensor.compile import Mode
from scipy import stats

import bayesfrag as bf
from bayesfrag.inference.arviz_bridge import for_arviz

Observations = bf.Observations
MODERN = not pm.__version__.startswith("5.")
PYTHON = Mode("py", "fast_compile")  # nothing to compile
EVERY_FORM = (
    Observations.actual([0.5, 0.8], state=[1, 2], count=[1, 2])
    + Observations.bounding([0.6], [2], [5], weight=0.5)
    + Observations.capable([0.4], distress="some")
    + Observations.intervals([0.7], [0.9], state=2)
    + Observations.survey([0.5, 0.9, 1.2], [0, 1, 2])
)


def block(data, **parameters):
    with pm.Model():
        return bf.inference.censored("y", data, **parameters)


@pytest.mark.parametrize("family", ["lognormal", "weibull"])
def test_each_form_of_outcome_has_scipys_probability_and_is_drawn_with_it(family):
    first, second = scipy_twin(family, 0.7, 0.3), scipy_twin(family, 1.0, 0.3)
    y, seen = block(EVERY_FORM, median=[0.7, 1.0], beta=0.3, family=family), [0.5, 0.8, 2, 0.1, 1, 0, 1, 2]
    expected = [
        first.logpdf(0.5),
        2 * second.logpdf(0.8),
        0.5 * stats.binom(5, first.cdf(0.6)).logpmf(2),
        0.1 * first.logcdf(0.4) + 0.9 * first.logsf(0.4),
        np.log(second.cdf(0.9) - second.cdf(0.7)),
        first.logsf(0.5),
        np.log(first.cdf(0.9) - second.cdf(0.9)),
        second.logcdf(1.2),
    ]
    np.testing.assert_allclose(pm.logp(y, seen).eval(mode=PYTHON), expected)
    outcomes = bf.inference.problem.Problem.from_arguments(EVERY_FORM).outcomes
    np.testing.assert_allclose(outcomes.value, seen)
    at = np.tile(np.log([0.7, 1.0]), (8, 1)), np.full((8, 2), 0.3)
    np.testing.assert_allclose(outcomes.log_probability(family, *at), expected)

    draws = pm.draw(y, 2000, random_seed=1, mode=PYTHON)
    assert stats.kstest(draws[:, 1], second.cdf).pvalue > 1e-4
    for value in (0, 1, 2):
        chance = np.exp(pm.logp(y, [0.5, 0.8, value, 0, value, value, value, value]).eval(mode=PYTHON) / outcomes.power)
        assert_share((draws == value).mean(axis=0)[[2, 4, 5, 6, 7]], chance[[2, 4, 5, 6, 7]], 2000)


def test_a_median_may_be_given_for_each_row_or_for_each_entry():
    medians, failed = np.array([0.5, 0.6, 0.7, 0.8]), [0, 4, 8, 15]
    expected = stats.binom([52, 48, 84, 35], stats.lognorm(0.4, scale=medians).cdf([0.2, 0.3, 0.4, 0.5])).logpmf(failed)
    for median in (medians, medians[BINS.row - 1]):
        np.testing.assert_allclose(pm.logp(block(BINS, median=median, beta=0.4), failed).eval(mode=PYTHON), expected)
    with pytest.raises(bf.InputError, match="each of the 4 rows or of the 7 entries"):
        block(BINS, median=medians[:3], beta=0.4)
    with pytest.raises(bf.InputError, match="not its log"):
        block(BINS, median=np.log(medians), beta=0.4)
    with pytest.raises(bf.InputError, match="2 limit states"):
        block(EVERY_FORM, median=1.0, beta=0.4)
    with pytest.raises(bf.InputError, match="inside"):
        bf.inference.censored("y", BINS, median=1.0, beta=0.4)


def walls(examples):
    return bf.read_observations(examples / "wall_states.csv").select(np.arange(24))


def reconnaissance(examples):
    return bf.read_observations(examples / "reconnaissance.csv").select(np.arange(50))


def pooled(_):
    return Observations.actual([1, 2, 3, 4, 2.5, 1.4], censored=[0, 0, 0, 1, 0, 0], labels={"g": list("aabbcc")})


def towns(_):
    return Observations.survey([0.2, 0.4, 0.8] * 2, [0, 1, 2, 0, 0, 1], count=3, labels={"town": list("aaabbb")})


MODELS = {
    "one observation": (lambda _: Observations.actual([0.5]), {}),
    "every form": (lambda _: EVERY_FORM, {"beta_per_state": True}),
    "laboratory": (walls, {"family": "weibull"}),
    "pooled": (pooled, {"pool": "g"}),
    "weights": (reconnaissance, {"levels": ["building", "system"]}),
    "crossed": (reconnaissance, {"shared": ["building", "system"]}),
    "pooled states": (towns, {"pool": "town"}),
}


IN_CI = (pytest.mark.slow, pytest.mark.engines)


@pytest.mark.parametrize("case", [name if name == "pooled" else pytest.param(name, marks=IN_CI) for name in MODELS])
def test_pymcs_and_arvizs_tools_work_on_every_model(examples, case):
    import arviz as az

    make, form = MODELS[case]
    with bf.model(make(examples), **form) as model, pytensor.config.change_flags(mode=PYTHON), ignoring(Warning):
        assert not model.potentials
        assert {"median", "beta", "likelihood"} <= set(model.named_vars)
        prior = pm.sample_prior_predictive(30, random_seed=1)
        drawn = xr.DataTree.from_dict({"posterior": prior["prior"].dataset if MODERN else prior["prior"]})
        trace = for_arviz(drawn)
        pm.compute_log_likelihood(trace, progressbar=False)
        again = pm.sample_posterior_predictive(trace, progressbar=False, random_seed=1)
        assert "outcome" in pm.model_to_graphviz(model).source
        assert np.isfinite(model.compile_dlogp(mode=PYTHON)(model.initial_point())).all()
    pointwise, seen = trace["log_likelihood"]["outcome"], prior["observed_data"]["outcome"]
    assert pointwise.dims == again["posterior_predictive"]["outcome"].dims == ("chain", "draw", *seen.dims)
    possible = np.isfinite(pointwise).all("observation").values
    constant = (pointwise.sum("observation") - trace["posterior"]["likelihood"]).values[possible]
    np.testing.assert_allclose(constant, constant[0], atol=1e-6)  # the binomial coefficients
    with ignoring(Warning):
        assert not possible.all() or "elpd_loo" in str(az.loo(trace))
    if case == "laboratory":
        curves = bf.Fragility.from_draws({"posterior": prior["prior"], "constant_data": prior["constant_data"]})
        assert (curves.family, curves.unit, curves.n_limit_states) == ("weibull", make(examples).unit, 3)


def test_the_models_prior_is_the_fits(examples):
    prior = bf.Prior(median=(0.4, 0.5, 1.6), median_sigma=0.3, degrees_of_freedom=5)
    drawn = pm.draw(bf.model(walls(examples), prior=prior)["median"], 1000, random_seed=1, mode=PYTHON)
    ours = prior.draw_log_medians(3, 10_000, np.random.default_rng(1))
    assert stats.ks_2samp(np.diff(np.log(drawn), prepend=0), np.diff(ours, prepend=0)).pvalue.min() > 1e-4


def test_to_arviz_adds_the_data_the_log_likelihood_and_predictive_draws():
    import arviz as az

    fit = bf.fit(BINS, seed=1)
    assert "observed_data" not in fit.to_arviz()
    trace, totals = fit.to_arviz(log_likelihood=True, predictive=True), np.array([52, 48, 84, 35])
    chance = stats.lognorm(fit.flat("beta"), scale=fit.flat("median")).cdf([0.2, 0.3, 0.4, 0.5])
    assert trace["constant_data"]["specimens"].values.tolist() == totals.tolist()
    expected = stats.binom(totals, chance).logpmf(trace["observed_data"]["outcome"].values)
    np.testing.assert_allclose(trace["log_likelihood"]["outcome"].values.reshape(-1, 4), expected, atol=1e-9)
    residuals = trace["posterior_predictive"]["outcome"].values.reshape(-1, 4) - totals * chance
    assert (np.abs(residuals.mean(axis=0)) < Z * stats.sem(residuals)).all()
    with ignoring(Warning):
        assert "elpd_loo" in str(az.loo(trace))


def test_a_specimens_states_are_left_out_and_drawn_together(examples):
    with ignoring():
        fit = bf.fit(walls(examples), seed=1)
    trace = fit.to_arviz(log_likelihood=True, predictive=True)
    (m, b, rho), x = (fit.flat(name)[0] for name in ("median", "beta", "rho")), np.log(fit.observations.lower[:3])
    expected = stats.multivariate_normal(np.log(m), b**2 * (rho + (1 - rho) * np.eye(3))).logpdf(x) - x.sum()
    assert trace["log_likelihood"]["outcome"].sel(specimen="W1").values[0, 0] == pytest.approx(expected)
    z = np.log(
        trace["posterior_predictive"]["outcome"].values.reshape(4000, -1)[:, :3] / fit.flat("median")
    ) / fit.flat("beta")
    residuals = z[:, 0] * z[:, 1] - fit.flat("rho")[:, 0]
    assert abs(residuals.mean()) < Z * stats.sem(residuals)


def test_weights_have_a_log_likelihood_given_their_effects(examples):
    fit = bf.load(examples.parent / "tests/formats/stored/format_1_pymc5.nc")["weights"]
    trace, first = fit.to_arviz(log_likelihood=True), {name: fit.flat(name)[:, 0] for name in fit.dataset}
    shared = np.sqrt(fit.weights[:, 0]) * first["effect_1"] + np.sqrt(fit.weights[:, 1]) * first["effect_2"]
    chance = stats.norm.cdf(np.log(0.64 / first["median"]) / first["beta"], shared, np.sqrt(fit.weights[:, 2]))
    np.testing.assert_allclose(
        trace["log_likelihood"]["outcome"].values[..., 1].ravel(), stats.binom(10, chance).logpmf(7)
    )
    curve, dependence = bf.Fragility.from_draws(trace, where={"curve": "ceiling"}), bf.Dependence.from_draws(trace)
    np.testing.assert_array_equal(curve.median, fit.fragilities["ceiling"].median)
    np.testing.assert_allclose(dependence.weights, fit.dependence.weights)
    assert (dependence.levels, dependence.origin, curve.unit) == (fit.dependence.levels, curve.origin, "g")
    with pytest.raises(bf.InputError, match="Pick one curve"):
        bf.Fragility.from_draws(trace)


def own_trace(**attrs):
    """In half of the draws the units are weak and wholly tied, and in the rest strong and independent."""
    weak, dims = np.arange(200).reshape(2, 100) % 2, ("chain", "draw")
    variables = {
        "theta": (dims, np.where(weak, 1.0, 100.0)),
        "beta": (dims, np.full((2, 100), 0.4)),
        "weight": (("level", *dims), [1.0 - weak, 1.0 * weak]),
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, {"level": ["component", "building"]}, attrs)})


@pytest.mark.parametrize("attrs", [{}, {"created_at": "2026-01-01T00:00:00.000001"}])
def test_draws_of_one_trace_stay_together_in_a_simulation(attrs):
    trace = for_arviz(own_trace(**attrs))
    curve, dependence = bf.Fragility.from_draws(trace, median="theta"), bf.Dependence.from_draws(trace["posterior"])
    with ignoring():
        model = building([("a", 1, 1, 10, "s")], {"a": curve})
        damaged = bf.simulate(model, drifts(1.0), dependence=dependence, realizations=4000, seed=1).damaged_blocks()
    assert set(damaged.values) == {0, 10}
    assert_share((damaged == 10).mean(), 0.25, 4000)
    other = own_trace(**{name: "2026-01-02" for name in attrs})
    assert bf.Dependence.from_draws(other).origin != curve.origin


def test_a_trace_that_cannot_be_read_is_refused():
    with pytest.raises(bf.InputError, match="no posterior draws"):
        bf.Fragility.from_draws({"median": [1.0]})
    with pytest.raises(bf.InputError, match="theta"):
        bf.Fragility.from_draws(own_trace())
    with pytest.raises(bf.InputError, match="'component' for the unit's own"):
        bf.Dependence.from_draws(own_trace(), levels=["a", "b"])
    with pytest.raises(bf.InputError, match=r"from_draws\(trace, onto="):
        bf.Dependence.from_draws(own_trace(), levels=["component", "programme"])
