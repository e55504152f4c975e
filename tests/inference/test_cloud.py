"""Cloud analysis and the choice of an intensity measure."""

from dataclasses import replace

import made_up
import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_quantiles, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning, PriorWarning, SamplingWarning, collected_warnings
from bayesfrag.inference.engines.nuts import Sampling
from bayesfrag.inference.models.cloud.cloud_checks import doubts_about_cloud
from bayesfrag.inference.models.cloud.fitting import sample_cloud
from bayesfrag.inference.models.cloud.model import Cloud

ASK = {"response": "drift", "threshold": [0.01, 0.02], "response_limit": 0.05}
WORDS = ["--demand", "sa", "--response", "drift", "--threshold", "0.01,0.02", "--seed", 1]


def read(table, **keywords):
    return bf.read_analyses(table, **ASK | keywords)


@pytest.fixture(scope="module")
def fit():
    return bf.fit_cloud(read(made_up.cloud()), seed=1)


def test_the_reference_values(shared, cli_json):
    path = shared / "analyses" / "cloud.csv"
    with pytest.warns(DataWarning, match="scatter is not constant"):
        result = bf.fit_cloud(read(path, response_limit=0.04), seed=1)
    assert result.observations.censored.sum() == 41
    expected = [0.54399, 0.99070, 0.34778, 0.34778, -3.90121, 1.15627, 0.40212]
    assert result.summary()["max. likelihood"].tolist() == pytest.approx(expected, abs=1e-5)
    found = cli_json("fit", path, *WORDS, "--collapsed", "collapsed", "--response-limit", 0.04)
    assert [entry["median"]["q50"] for entry in found["fits"]] == pytest.approx(expected[:2], rel=0.005)
    assert found["line"]["slope"]["q50"] == pytest.approx(expected[5], rel=0.005)
    with ignoring():
        dropped = bf.fit_cloud(read(path, response_limit=None, where="collapsed=0"), draws=400)
    assert [best.median for best in dropped.mle] == pytest.approx([0.600, 1.159], abs=5e-4)


def test_a_cloud_that_is_too_weak_says_so(shared, cli_json):
    found = cli_json("fit", shared / "analyses" / "cloud_too_weak.csv", *WORDS)
    assert any("Only 3 of 175 runs pass the threshold 0.01" in text for text in found["warnings"])


def test_the_posterior_is_that_of_a_grid():
    with ignoring():
        result = bf.fit_cloud(read(made_up.cloud(15), response_limit=0.02), seed=1)
    runs = result.observations
    x, y, censored = np.log(runs.intensity), np.log(np.minimum(runs.response, 0.02)), runs.response > 0.02
    axes = np.linspace(-5.6, -3.6, 90), np.linspace(-0.8, 1.0, 90), np.linspace(-2.3, 0.3, 90)
    level, log_b, log_sigma = np.meshgrid(*axes, indexing="ij", sparse=True)
    total = (
        stats.norm.logpdf(level, y.mean(), 1.5) + stats.norm.logpdf(log_b, 0, 0.5) - (log_sigma - np.log(0.3)) ** 2 / 2
    )
    for at, seen, is_censored in zip(x - x.mean(), y, censored, strict=True):
        z = (seen - level - np.exp(log_b) * at) / np.exp(log_sigma)
        total = total + (stats.norm.logsf(z) if is_censored else -(z**2) / 2 - log_sigma)
    assert 0 < censored.sum() < 8
    median = np.broadcast_to(np.exp(x.mean() + (np.log(0.02) - level) / np.exp(log_b)), total.shape).ravel()
    order, weights = np.argsort(median), np.exp(total - total.max()).ravel()
    expected = np.interp([0.05, 0.5, 0.95], np.cumsum(weights[order]) / weights.sum(), median[order])
    assert_quantiles(result.flat("median")[:, 1], expected, result.diagnostics.ess)


def test_a_thresholds_dispersion_widens_its_curve_draw_by_draw(fit):
    wider = bf.fit_cloud(fit.observations, threshold_beta=[0, 0.3], seed=1)
    a, b, sigma = (fit.flat(name) for name in ("intercept", "slope", "sigma"))
    assert wider.fragility.median == pytest.approx(np.exp((np.log([0.01, 0.02]) - a) / b))
    assert wider.fragility.beta == pytest.approx(np.hypot(sigma, [0, 0.3]) / b)


@pytest.mark.parametrize(
    ("replications", "covariate"), [(40, False), *(pytest.param(500, x, marks=pytest.mark.slow) for x in (False, True))]
)
def test_calibration(replications, covariate):
    sa, height, ranks = np.geomspace(0.05, 3, 24), np.arange(24) % 4, []
    table = {"sa": sa, "drift": 0.01 * sa * (1 + np.arange(24) % 3), "height": height}
    stated = Cloud.from_arguments(read(table), covariates="height" if covariate else None)
    for i, rng in enumerate(np.random.default_rng(1).spawn(replications)):
        level, b, sigma, effect = (
            rng.normal(-4.5, 1.5),
            rng.lognormal(0, 0.5),
            0.3 * rng.lognormal(),
            rng.normal() * covariate,
        )
        x = stated.x - effect * (height - height.mean()) / height.std()
        response = np.exp(level + b * x + sigma * rng.standard_normal(24))
        limit = np.sort(response)[17]  # the six largest collapse
        runs = replace(stated.analyses, response=np.where(response > limit, np.inf, response), limit=limit)
        with ignoring():
            result = sample_cloud(replace(stated, analyses=runs, prior_level=-4.5), "auto", Sampling(400), i)
        truth = {"median": np.exp(stated.centre + (np.log(0.01) - level) / b), "beta": sigma / b, "slope": b}
        truth |= {"coefficient": effect / height.std()} if covariate else {}
        ranks.append({name: made_up.rank(result.flat(name)[:, 0], value) for name, value in truth.items()})
    made_up.assert_calibrated(ranks)


def two_frames():
    other = made_up.cloud(100, seed=1).assign(**{"sa [g]": lambda t: 2 * t["sa [g]"]})
    return pd.concat([made_up.cloud(120).assign(frame="old"), other.assign(frame="new")], ignore_index=True)


@pytest.mark.slow
@pytest.mark.engines
def test_the_pymc_model_has_the_same_density_and_posterior():
    runs, form = read(two_frames(), covariates="frame"), {"covariates": "frame", "threshold_beta": 0.2}
    logp, target = bf.model(runs, **form).compile_logp(), Cloud.from_arguments(runs, **form).target()
    points = target.start + 0.2 * np.random.default_rng(0).standard_normal((4, 4))
    theirs = [logp({"level": a, "slope_log__": b, "sigma_log__": s, "effect": [e]}) for a, b, s, e in points]
    assert np.ptp(target.log_density(points) - theirs) < 1e-5
    quick, nuts = (bf.fit_cloud(runs, engine=engine, seed=1, **form) for engine in ("importance", "nuts"))
    ess = 1 / (1 / quick.diagnostics.ess + 1 / nuts.diagnostics.ess)
    for name in ("median", "beta", "intercept", "coefficient"):
        assert_quantiles(quick.flat(name)[:, -1], np.quantile(nuts.flat(name)[:, -1], [0.05, 0.5, 0.95]), ess)


def test_a_covariate_moves_the_median():
    with pytest.warns(DataWarning, match="'frame' splits the runs"):
        bf.fit_cloud(read(two_frames()), draws=1000, seed=1)
    runs = read(two_frames(), covariates="frame")
    typical, new = (bf.fit_cloud(runs, covariates="frame", at=at, seed=1) for at in (None, {"frame": "new"}))
    draws = typical.coefficients["frame=new"]
    assert abs(draws.mean() - np.log(2)) < Z * draws.std() < 0.25
    assert new.fragility.median == pytest.approx(typical.at({"frame": "new"}).median)
    assert new.fragility.median == pytest.approx(
        np.exp((np.log([0.01, 0.02]) - new.flat("intercept")) / new.flat("slope"))
    )
    assert new.weights() == pytest.approx(typical.weights())
    assert new.mle[1].median == pytest.approx(np.median(new.flat("median")[:, 1]), rel=0.01)


def said_of(table, **keywords):
    return " ".join(text for _, text in doubts_about_cloud(Cloud.from_arguments(read(table, **keywords)), np.ones(2)))


def test_a_sound_cloud_rarely_draws_a_warning():
    alarms = sum(bool(said_of(made_up.cloud(100, seed))) for seed in range(60))
    assert alarms <= stats.binom.isf(1e-4, 60, 0.011)


@pytest.mark.parametrize(
    ("form", "keywords", "said", "unsaid"),
    [
        ({"bend": 0.25}, {}, "not a straight line", "not constant"),
        ({"flare": 0.6}, {}, "scatter is not constant", "straight line"),
        ({}, {"threshold": 0.0005}, "stay under the threshold", "straight line"),
        ({}, {"threshold": 0.03, "response_limit": 0.02}, "is beyond 0.02", "Only"),
        ({}, {"response_limit": None}, "No response limit was given", "Only"),
    ],
)
def test_what_fails_is_named(form, keywords, said, unsaid):
    text = said_of(made_up.cloud(300, **form), **keywords)
    assert said in text
    assert unsaid not in text


def test_a_diverged_run_and_a_falling_line_are_named():
    table = made_up.cloud().replace(np.inf, 0.09)
    table.loc[7, "drift"] = 35.0
    with collected_warnings() as said:
        bf.fit_cloud(read(table, response_limit=None), draws=1000)
    assert sum("row 8" in text for text in said) == 2
    with pytest.warns(PriorWarning, match="hardly rises"), ignoring(DataWarning):
        assert bf.fit_cloud(read(made_up.cloud(60, slope=-0.3)), seed=1).mle[0].reason


def test_a_cloud_is_saved_updated_exported_and_rated(fit, tmp_path, cli_json, awkward):
    table, saved = made_up.cloud(), tmp_path / "fit.nc"
    for name, part in (("a", table[:120]), ("b", table[120:])):
        part.to_csv(tmp_path / f"{name}.csv", index=False)
    cli_json("fit", tmp_path / "a.csv", *WORDS, "--response-limit", 0.05, "--out", tmp_path / "a.nc")
    cli_json("update", tmp_path / "b.csv", *WORDS, "--prior", tmp_path / "a.nc", "--out", saved)
    loaded = bf.load(saved)
    assert loaded.fragility.median == pytest.approx(fit.fragility.median, rel=1e-6)
    assert loaded.heading() == fit.heading()
    cli_json("export", saved, "--to", "pelicun", "--id", "F", "--measure", "SA(0.5)", "--out", tmp_path / "f.csv")
    assert pd.read_csv(tmp_path / "f.csv")["LS2-Theta_0"][0] == pytest.approx(fit.fragility.predictive().median[0, 1])
    levels = np.geomspace(0.01, 30, 40)
    pd.DataFrame({"sa [g]": levels, "rate": 1e-4 * levels**-2.5}).to_csv(tmp_path / "h.csv", index=False)
    rates = cli_json("rate", saved, "--hazard", tmp_path / "h.csv", "--extrapolate")["rates"]
    closed = 1e-4 * fit.fragility.median**-2.5 * np.exp((2.5 * fit.fragility.beta) ** 2 / 2)
    assert [entry["rate"]["mean"] for entry in rates] == pytest.approx(closed.mean(axis=0), rel=1e-3)
    with pytest.raises(bf.InputError, match="other thresholds"):
        bf.update(fit, read(made_up.cloud(seed=1), threshold=0.013))


@pytest.mark.parametrize(
    "words",
    [
        "--pool record",
        "--family weibull",
        "--beta-per-state",
        "--median-range 1,2",
        "--engine exact",
        "--at x=1",
        "--threshold-beta 0.1,0.2,0.3",
        "--threshold-beta 0.2 --analysis stripes",
        "--record record",
    ],
)
def test_an_option_that_cannot_act_on_a_cloud_is_refused(words, tmp_path, cli):
    made_up.cloud(30).assign(record=range(30)).to_csv(tmp_path / "t.csv", index=False)
    assert cli("fit", tmp_path / "t.csv", *WORDS, *words.split()).exit_code == 2


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda t: t, {"threshold": "collapse"}, "no response at collapse"),
        (lambda t: t, {"response_limit": 1e-5}, "0 run"),
        (lambda t: t.assign(drift=0.01 * t["sa [g]"]), {}, "exactly on a line"),
        (lambda t: t.assign(drift=t["drift"].mask(t.index == 4, 0)), {}, "row 5: a response of 0"),
    ],
)
def test_a_cloud_that_has_no_line_is_refused(change, keywords, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit_cloud(read(change(made_up.cloud(30)), **keywords))


def test_measures_are_ranked_by_exact_leave_one_out():
    table = made_up.cloud(80, sigma=0.25).replace(np.inf, 0.09)
    sa = table["sa [g]"]
    table = table.assign(
        pga=sa * np.random.default_rng(1).lognormal(0, 0.4, 80),
        root=np.sqrt(sa) * table.index.map(lambda i: 1 + i % 2 / 4),
    )
    ranked = bf.compare_intensities(read(table, demand="pga", compare=["sa", "root"], response_limit=None), seed=1).loc[
        "all"
    ]
    assert ranked.index.tolist() == ["sa", "root", "pga"]
    assert ranked["beta"].idxmin() == "root"  # dispersion alone misleads
    x, y = np.column_stack([np.ones(80), np.log(sa)]), np.log(table["drift"].to_numpy())
    hat = x @ np.linalg.pinv(x)
    kept, residual = 1 - np.diag(hat), y - hat @ y
    scale = np.sqrt((residual @ residual - residual**2 / kept) / 77 / kept)
    assert ranked.loc["sa", "elpd"] == pytest.approx(stats.t.logpdf(residual / kept, 77, 0, scale).sum(), abs=0.3)


def test_measures_of_incremental_curves_compare_in_any_unit():
    table = made_up.incremental(20)
    ratio = table["record"].map(
        dict(zip(table["record"].unique(), np.random.default_rng(0).lognormal(0, 0.5, 20), strict=True))
    )
    table = table.assign(pga=table["sa [g]"] * ratio, gal=table["sa [g]"] * 981)
    runs = bf.read_analyses(table, demand="sa", compare=["pga", "gal"], response="drift", threshold="0.02,collapse")
    with ignoring(SamplingWarning):  # of 20 records, one may well sway a fit
        ranked = bf.compare_intensities(runs, seed=1)
    for threshold in ("0.02", "collapse"):
        assert ranked.loc[threshold].index[-1] == "pga"
        assert ranked.loc[(threshold, "gal"), "elpd"] == pytest.approx(
            ranked.loc[(threshold, "sa [g]"), "elpd"], abs=0.2
        )


def test_a_study_file_has_keys_for_them_all(tmp_path, fit):
    made_up.cloud().assign(pgv=lambda t: t["sa [g]"] * (1 + t.index % 3)).to_csv(tmp_path / "cloud.csv", index=False)
    made_up.incremental(20).assign(bays=lambda t: t["record"].str.len()).to_csv(tmp_path / "ida.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'seed = 1\n[fits.cloud]\nfile = "cloud.csv"\ndemand = "sa"\nresponse = "drift"\nthreshold = [0.01, 0.02]\n'
        'response_limit = 0.05\nthreshold_beta = 0.2\ncompare = ["pgv"]\n'
        '[fits.ida]\nfile = "ida.csv"\nresponse = "drift"\nthreshold = "collapse"\nrecord = "record"\n'
        'collapsed = "collapsed"\ncovariates = ["bays"]\nat = {bays = 4}\ndesigns = {narrow = {bays = 3}}\n'
    )
    found = bf.studies.run_study(tmp_path / "study.toml")
    assert found.fits["cloud"].mle[0].median == pytest.approx(fit.mle[0].median)
    assert found.fits["cloud"].mle[0].beta > fit.mle[0].beta
    assert found.tables()["intensities"]["intensity"].tolist() == ["sa [g]", "pgv"]
    assert found.headlines()[2].startswith("ida, at bays = 4: the chance")
    narrow, asked = found.fits["ida / narrow"].fragility, found.fits["ida"].at({"bays": 3})
    assert narrow.median == pytest.approx(asked.median)
    assert narrow.origin == asked.origin


def test_the_plots_show_the_runs_and_the_draws(fit):
    runs, lines = fit.observations, {line.get_label(): line for line in bf.plot.cloud(fit).lines}
    assert lines["Collapsed"].get_xdata().tolist() == runs.intensity[runs.collapsed].tolist()
    assert np.exp(np.interp(np.log(0.02), *np.log(lines["Median response"].get_data())[::-1])) == pytest.approx(
        np.median(fit.flat("median")[:, 1]), rel=1e-3
    )
    curves = bf.read_analyses(made_up.incremental(12), response="drift", threshold="0.02,collapse")
    ax, seen = bf.plot.incremental(curves), curves.observations()
    assert len(ax.collections[0].get_segments()) == 12
    assert ax.lines[1].get_ydata().tolist() == seen.lower[seen.is_exact].tolist()
    walls = {"capacity": [1.0, 1.3, 0.9, 2.1, 1.8, 2.6], "height": [2, 2, 2, 3, 3, 3]}
    sloped = bf.fit(bf.read_observations(walls), covariates="height", at={"height": 2}, seed=1)
    points, middle = bf.plot.effect(sloped, "height").lines
    assert np.array(points.get_data()) == pytest.approx(np.array([walls["height"], walls["capacity"]]))
    assert middle.get_ydata()[-1] == pytest.approx(np.median(sloped.at({"height": 3}).median))


@pytest.mark.slow
def test_arviz_gets_each_runs_log_likelihood_and_new_runs(fit):
    data, runs = fit.to_arviz(log_likelihood=True, predictive=True), fit.observations
    line = stats.norm(fit.flat("intercept")[0] + fit.flat("slope")[0] * np.log(runs.intensity), fit.flat("sigma")[0])
    expected = np.where(runs.response > 0.05, line.logsf(np.log(0.05)), line.logpdf(np.log(runs.response)))
    assert data["log_likelihood"]["log_response"].values[0, 0] == pytest.approx(expected)
    censored = (data["posterior_predictive"]["log_response"].values == np.log(0.05)).sum(axis=-1)
    assert abs(censored.mean() - runs.censored.sum()) < Z * censored.std()


def test_a_measure_that_does_not_scale_with_the_record_is_doubted():
    table = made_up.incremental(12).assign(arias=lambda t: t["sa [g]"] ** 2, gal=lambda t: 981 * t["sa [g]"])
    runs = bf.read_analyses(table, demand="sa", compare=["arias", "gal"], response="drift", threshold=0.02)
    with ignoring(SamplingWarning), pytest.warns(DataWarning, match="'arias' goes as the power 2.00 .* power 0.5"):
        bf.compare_intensities(runs, seed=1)


def test_curves_that_cross_through_their_thresholds_dispersions_are_doubted():
    with pytest.warns(DataWarning, match="0.01 and 0.012 cross") as said:
        low, high = bf.fit_cloud(read(made_up.cloud(), threshold=[0.01, 0.012]), threshold_beta=[0, 0.6], seed=1).mle
    chance = stats.norm.cdf(np.log(high.median / low.median) / (low.beta - high.beta))
    assert f"probability of {chance:.2f}" in str(said[0].message)


def test_a_separated_state_of_stripes_shows_no_maximum_likelihood():
    sa = np.repeat([0.2, 0.4, 0.7, 1, 1.5, 2], 25)
    drift = 0.02 * sa * np.tile(stats.lognorm.ppf(np.linspace(0.02, 0.98, 25), 0.3), 6)
    drift[(sa == 2) & (drift > 0.05)] = np.inf
    runs = read({"sa": sa, "drift": drift}, threshold=[0.01, 0.02, "collapse"], response_limit=None, analysis="stripes")
    with ignoring():
        last = bf.fit(runs.observations(), beta_per_state=True, draws=400, seed=1).mle[-1]
    assert np.isnan(last.beta)
    assert "separates" in last.reason
