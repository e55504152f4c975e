import numpy as np
import pandas as pd
import pytest
from kit import Z, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning, PriorWarning
from bayesfrag.inference.models.likelihood import log_likelihood
from bayesfrag.inference.models.specimens import specimen_log_likelihood
from bayesfrag.inference.models.terms import terms_of


def made_up_survey(n, medians, betas, seed=1, **keywords):
    rng = np.random.default_rng(seed)
    demand = rng.lognormal(0, 0.7, n)
    reached = np.array(medians) * np.exp(np.array(betas) * rng.normal(size=(n, 1))) <= demand[:, None]
    return bf.Observations.survey(demand, (reached * np.arange(1, len(medians) + 1)).max(axis=1), **keywords)


def within(draws, truth, z=3.5):
    return (np.abs(draws.mean(axis=0) - truth) < z * draws.std(axis=0)).all()


@pytest.mark.parametrize(
    "name", ["A-L", *(pytest.param(n, marks=pytest.mark.slow) for n in ("A-MH", "B-L", "B-MH", "C1-L", "C1-MH"))]
)
def test_laquila_meets_the_published_fits(shared, cli_json, name):
    published = pd.read_csv(shared / "survey/laquila_2009_published_fits.csv", index_col=0).loc[name]
    fits = cli_json("fit", shared / "survey/laquila_2009.csv", "--where", f"class={name}", "--seed", 1)["fits"]
    assert [(fit["state"], fit["n"]) for fit in fits] == [(k, published["n"]) for k in range(1, 6)]
    assert fits[0]["beta"]["q50"] == pytest.approx(published["beta"], rel=0.02)
    assert [fit["median"]["q50"] for fit in fits] == pytest.approx(published.iloc[2:].tolist(), rel=0.03)


def test_a_condensed_survey_has_the_full_models_likelihood():
    from bayesfrag.inference.models.terms import condensed

    data = made_up_survey(20_000, [0.6, 1, 2], [0.5] * 3)
    fit = bf.fit(data, seed=1)
    m, b = np.log(fit.fragility.median[::100]), fit.fragility.beta[::100]
    found, x = np.where(data.is_survivor, 0, data.state), np.log(np.where(data.is_survivor, data.lower, data.upper))
    curves = np.pad(
        stats.norm.cdf(x[:, None], m[:, None], b[:, None]),
        [(0, 0), (0, 0), (1, 1)],
        constant_values=[(0, 0), (0, 0), (1, 0)],
    )
    full = np.log(-np.diff(curves)[:, np.arange(len(x)), found]).sum(axis=1)
    light = condensed(terms_of(data), 0.1, lognormal=True)
    assert len(light) < 500
    assert np.ptp(log_likelihood(light, "lognormal", m, b) - full) < 0.01
    assert 0 < fit.diagnostics.condensing_error < 0.01
    assert within(fit.fragility.median, [0.6, 1, 2])


def test_states_that_nobody_saw_are_still_ordered_and_flagged():
    data = made_up_survey(300, [0.6, 1, 1, 500], [0.4] * 4, n_states=4)
    with pytest.warns(PriorWarning, match="State 4: the median is above"):
        fit = bf.fit(data, seed=1)
    assert (np.diff(fit.fragility.median) > 0).all()
    assert within(fit.fragility.median[:, [0]], 0.6)
    assert np.quantile(fit.fragility.median[:, 3], 0.05) > data.upper[~data.is_survivor].max()
    assert np.median(fit.fragility.median[:, 2] / fit.fragility.median[:, 1]) < 1.02


def test_crossing_curves_are_judged_on_their_envelope():
    data = bf.Observations.survey([0.5, 1.4, 3.0], [0, 1, 2], n_states=3)
    median, beta = np.array([1.0, 2.0, 2.5]), np.array([0.3, 0.2, 0.9])
    p = bf.Fragility(median, beta).state_probability([0.5, 1.4, 3.0]).values[..., 0]
    model = bf.model(data, beta_per_state=True)
    point = {
        "first_log_median": 0.0,
        "log_median_gap_log__": np.log(np.diff(np.log(median))),
        "log_beta_offset": np.log(beta / 0.4),
    }
    value = model.compile_fn(
        model.replace_rvs_by_values([model["likelihood"]])[0], inputs=model.value_vars, mode="FAST_COMPILE"
    )(point)
    assert value == pytest.approx(np.log(np.diag(p)).sum())
    assert log_likelihood(terms_of(data), "lognormal", np.log([median]), beta[None])[0] == pytest.approx(value)


def test_laboratory_data_give_back_the_truth():
    rng, n, medians, betas = np.random.default_rng(1), 100, np.array([0.5, 1.0, 2.0]), np.array([0.3, 0.4, 0.5])
    capacity = medians * np.exp(
        betas * (np.sqrt(0.6) * rng.normal(size=(n, 1)) + np.sqrt(0.4) * rng.normal(size=(n, 3)))
    )
    stop, labels = rng.uniform(1, 3, (n, 1)), {"specimen": np.repeat(np.arange(n), 3)}
    data = bf.Observations.actual(
        np.minimum(capacity, stop).ravel(),
        censored=(capacity > stop).ravel(),
        state=np.tile([1, 2, 3], n),
        labels=labels,
    )
    fit = bf.fit(data, beta_per_state=True, draws=2000, tune=500, seed=1)
    assert data.is_survivor.sum() > 40
    assert data.n == n
    assert within(fit.flat("median"), medians)
    assert within(fit.flat("beta"), betas)
    assert within(fit.flat("rho"), 0.6)


def test_a_specimens_likelihood_is_the_bivariate_normals():
    data = bf.Observations.actual([0.6, 1.3, 0.7, 1.5], censored=[0, 0, 0, 1], state=[1, 2, 1, 2])
    ours = specimen_log_likelihood(
        terms_of(data), np.array([0, 0, 1, 1]), "lognormal", np.log([[0.5, 1]]), np.array([[0.3, 0.4]]), np.array([0.6])
    )
    both = stats.multivariate_normal(np.log([0.5, 1]), [[0.09, 0.072], [0.072, 0.16]]).logpdf(
        np.log([0.6, 1.3])
    ) - np.log(0.6 * 1.3)
    z = np.log(0.7 / 0.5) / 0.3
    censored = stats.lognorm(0.3, scale=0.5).logpdf(0.7) + stats.norm.logsf(np.log(1.5) / 0.4, 0.6 * z, 0.8)
    np.testing.assert_allclose(ours[0], [both, censored], atol=1e-6)


def test_pooled_groups_borrow_strength():
    rng = np.random.default_rng(1)
    medians = rng.lognormal(0, 0.6, 12)
    data = bf.Observations.actual(
        np.repeat(medians, 3) * rng.lognormal(0, 0.2, 36), labels={"joint": np.repeat(np.arange(12), 3)}
    )
    with ignoring(DataWarning, PriorWarning):
        pooled = bf.fit(data, pool="joint", draws=2000, tune=500, seed=1)
        apart = np.hstack([bf.fit(part, seed=1).flat("beta") for part in data.split("joint").values()])
    assert within(np.log(pooled.flat("median")), np.log(medians), Z)
    assert np.log(pooled.flat("beta")).std(axis=0).mean() < 0.8 * np.log(apart).std(axis=0).mean()
    assert len({curve.origin for curve in pooled.fragilities.values()}) == 1
    new = pooled.new_group(seed=1)
    for name, draws in (("median", new.median), ("beta", new.beta)):
        deviates = np.log(draws / pooled.flat(f"typical_{name}")) / pooled.flat(f"{name}_spread")
        assert stats.kstest(deviates.ravel(), "norm").pvalue > 1e-4
    # The spread of a new group is that of the twelve, and a little more for their being so few.
    assert 1 < np.log(new.median).std() / np.log(pooled.flat("median")).std(axis=1, ddof=1).mean() < 1.35
    assert [text.get_text() for text in bf.plot.medians(pooled).get_yticklabels()] == list(map(str, range(12)))
