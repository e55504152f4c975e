"""ln(median) linear in covariates: against least squares, SciPy's likelihood, the PyMC model and calibration."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_quantiles, building, drifts, ignoring, scipy_twin
from made_up import assert_calibrated, rank
from scipy import optimize, stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning, PriorWarning
from bayesfrag.inference.assembling import recipe_of
from bayesfrag.inference.models.terms import merged
from bayesfrag.inference.problem import Problem

PRIOR = bf.Prior(median=1.0, median_sigma=0.4, beta=0.4, beta_sigma=0.3)
BOTH = ["load", "kind"]


def walls(n=60, seed=0, **more):
    """Made up: ln(median) falls by 2 per unit of load, and kind b is stronger by 0.5."""
    rng = np.random.default_rng(seed)
    load, kind = rng.uniform(0.1, 0.6, n).round(3), np.where(np.arange(n) % 3, "a", "b")
    capacity = np.exp(0.5 - 2 * load + 0.5 * (kind == "b") + 0.3 * rng.standard_normal(n))
    return pd.DataFrame({"capacity [%]": capacity, "load": load, "kind": kind, **more})


@pytest.fixture(scope="module")
def fit():
    return bf.fit(bf.read_observations(walls(), covariates=BOTH), covariates=BOTH, seed=1)


def test_the_stone_walls_meet_least_squares(shared, cli_json):
    names = ["σ0,tot /fc", "H0/H"]  # noqa: RUF001
    flags = [word for name in names for word in ("--covariate", name, "--at", f"{name}=0")]
    found = cli_json("fit", shared / "lab" / "stone_masonry_walls.xls", "--capacity", "du,+ [%]", *flags, "--seed", 1)
    (curve,) = found["fits"]
    assert curve["n"] == found["plan"]["rows_used"] == 122
    assert np.log(curve["mle"]["median"]) == pytest.approx(-0.1798, abs=1e-4)
    assert curve["mle"]["beta"] == pytest.approx(0.5495, abs=1e-4)
    for name, value, error in zip(names, (-2.2289, 0.7286), (0.320, 0.178), strict=True):
        stat = found["coefficients"][name]
        assert abs(stat["mean"] - value) < Z * error / np.sqrt(curve["diagnostics"]["ess"]) + 0.003 * abs(value)
        assert (stat["q95"] - stat["q05"]) / 3.29 == pytest.approx(error, rel=0.08)
    assert [c["name"] for c in found["columns"] if c["role"] == "covariate"] == names[::-1]
    assert any("2 row(s) lack" in text and "row 55, 57" in text for text in found["warnings"])
    assert sum("outside the range" in text for text in found["warnings"]) == 2


def test_a_design_has_the_students_t_interval_of_regression():
    table = walls(400)
    flat = bf.fit(bf.read_observations(table, covariates=BOTH), covariates=BOTH, seed=1)
    x = np.column_stack([np.ones(400), table["load"], table["kind"] == "b"])
    weights, squares = np.linalg.lstsq(x, np.log(table["capacity [%]"]))[:2]
    point = np.array([1, 0.55, 1])
    error = np.sqrt(squares[0] / 397 * point @ np.linalg.solve(x.T @ x, point))
    expected = np.exp(stats.t.ppf([0.05, 0.5, 0.95], 397, point @ weights, error))
    assert_quantiles(flat.at({"load": 0.55, "kind": "B"}).median, expected, flat.diagnostics.ess)


@pytest.mark.parametrize("family", ["lognormal", "weibull", "gamma"])
def test_censored_data_have_scipys_maximum_likelihood(family):
    table = walls(40)
    x, load = table["capacity [%]"].to_numpy(), table["load"].to_numpy()
    lower, upper = np.minimum(x, 1.4), np.where(x > 1.4, np.inf, x)
    lower[::4], upper[::4] = np.floor(x[::4] / 0.7) * 0.7, np.ceil(x[::4] / 0.7) * 0.7
    seen = bf.Observations.intervals(lower, upper, labels={"load": load})

    def loss(point):
        twin, scale = scipy_twin(family, 1.0, np.exp(point[2])), np.exp(point[0] + point[1] * (load - 0.3))
        with np.errstate(all="ignore"):
            between = np.log(twin.cdf(upper / scale) - twin.cdf(lower / scale))
        return -np.where(lower == upper, twin.logpdf(lower / scale) - np.log(scale), between).sum()

    best = optimize.minimize(loss, [0, -2, -1]).x
    with ignoring():
        (found,) = bf.fit(seen, covariates="load", at={"load": 0.3}, family=family, draws=400, seed=1).mle
    assert [found.median, found.beta] == pytest.approx(np.exp(best[[0, 2]]), rel=1e-4)


def simulate(case, rng, n=16):
    """Observations drawn from the prior and the model, with the truths in the user's units."""
    load = np.linspace(0.1, 0.6, n)[np.arange(n) * 7 % n]
    effect, beta = rng.normal(), PRIOR.beta * np.exp(PRIOR.beta_sigma * rng.normal())
    log_median = PRIOR.draw_log_medians(2, 1, rng)[0]
    shift, labels, form = effect * (load - load.mean()) / load.std(), {"load": load}, {}
    demand, epsilon = np.geomspace(0.3, 4, n), rng.standard_normal(n)
    capacity = np.exp(log_median + (shift + beta * epsilon)[:, None])
    truth = {"median": np.exp(log_median[0]), "beta": beta, "coefficient": effect / load.std()}
    if case == "censored":
        seen = bf.Observations.actual(np.minimum(capacity[:, 0], 1.5), censored=capacity[:, 0] > 1.5, labels=labels)
    elif case == "survey":
        seen = bf.Observations.survey(demand, (capacity < demand[:, None]).sum(axis=1), labels=labels, n_states=2)
    elif case == "laboratory":
        rho = rng.random()
        own = np.sqrt(rho) * epsilon[:, None] + np.sqrt(1 - rho) * rng.standard_normal((n, 2))
        capacity = np.exp(log_median + shift[:, None] + beta * own).ravel()
        labels = {"load": load.repeat(2), "specimen": np.arange(n).repeat(2)}
        seen = bf.Observations.actual(np.minimum(capacity, 5), censored=capacity > 5, state=[1, 2] * n, labels=labels)
    else:
        group = (load > 0.25) * 1 + (load > 0.45)  # the groups differ in design
        medians = log_median[0] + abs(rng.normal(0, 1.0)) * rng.normal(size=3)
        betas = beta * np.exp(abs(rng.normal(0, 0.3)) * rng.normal(size=3))
        seen = bf.Observations.actual(
            np.exp(medians[group] + shift + betas[group] * epsilon), labels=labels | {"lab": group}
        )
        truth, form = truth | {"median": np.exp(medians[0]), "beta": betas[0]}, {"pool": "lab"}
    return seen, truth, form | {"covariates": "load", "prior": PRIOR}


CASES = ["censored", "survey", "laboratory", "pooled"]


@pytest.mark.parametrize(
    ("case", "replications"), [("censored", 40), *(pytest.param(case, 200, marks=pytest.mark.slow) for case in CASES)]
)
def test_calibration(case, replications):
    ranks = []
    for i, rng in enumerate(np.random.default_rng(1).spawn(replications)):
        seen, truth, form = simulate(case, rng)
        with ignoring():
            result = bf.fit(seen, draws=400, seed=i, **form)
        ranks.append({name: rank(result.flat(name)[:, 0], value) for name, value in truth.items()})
    assert_calibrated(ranks)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_both_engines_and_the_full_model_agree(case):
    import pymc as pm

    seen, _, form = simulate(case, np.random.default_rng(2), n=24)
    with ignoring():
        quick, nuts = (bf.fit(seen, engine=engine, seed=1, **form) for engine in ("importance", "nuts"))
    assert (quick.diagnostics.engine, nuts.diagnostics.engine) == ("importance", "nuts")
    ess = 1 / (1 / quick.diagnostics.ess + 1 / nuts.diagnostics.ess)
    for name in ("median", "beta", "coefficient"):
        assert_quantiles(quick.flat(name)[:, -1], np.quantile(nuts.flat(name)[:, -1], [0.05, 0.5, 0.95]), ess)
    problem, rng = Problem.from_arguments(seen, **form), np.random.default_rng(0)
    models = [bf.model(seen, **form), recipe_of(problem, merged(problem.free_terms, problem.design)).model()]
    assert isinstance(models[0], pm.Model)
    start, densities = models[0].initial_point(), [model.compile_logp(mode="FAST_COMPILE") for model in models]
    points = [{name: x + 0.2 * rng.standard_normal(x.shape) for name, x in start.items()} for _ in range(4)]
    assert np.ptp([densities[0](point) - densities[1](point) for point in points]) < 1e-8


def test_a_large_survey_is_condensed_within_each_design():
    rng, n = np.random.default_rng(0), 6000
    demand, kind = rng.lognormal(-1, 0.7, n), rng.choice(["a", "b"], n, p=[0.7, 0.3])
    state = (np.exp(0.6 * (kind == "b") + 0.5 * rng.standard_normal(n))[:, None] * [0.3, 0.7] < demand[:, None]).sum(1)
    result = bf.fit(bf.Observations.survey(demand, state, labels={"kind": kind}), covariates="kind", draws=1000, seed=1)
    draws = result.coefficients["kind=b"]
    assert abs(draws.mean() - 0.6) < Z * draws.std() < 0.1
    assert 0 < result.diagnostics.condensing_error < 0.01


def test_the_unit_and_origin_of_a_column_change_only_its_coefficient(fit):
    table = walls().assign(load=lambda t: 1000 * t["load"] + 2000)
    other = bf.fit(bf.read_observations(table, covariates=BOTH), covariates=BOTH, seed=1)
    assert other.coefficients["load"] * 1000 == pytest.approx(fit.coefficients["load"], rel=1e-4)
    assert other.at({"load": 2300, "kind": "a"}).median == pytest.approx(
        fit.at({"load": 0.3, "kind": "a"}).median, rel=1e-4
    )


def test_a_stated_design_is_saved_exported_and_updated(fit, tmp_path):
    design, seen = {"load": 0.5, "kind": "b"}, fit.observations
    stated = bf.fit(seen, covariates=BOTH, at=design, seed=1)
    assert stated.fragility.median == pytest.approx(fit.at(design).median)
    assert stated.at({"load": 0.2, "kind": "a"}).median == pytest.approx(fit.at({"load": 0.2, "kind": "a"}).median)
    bf.save(stated, tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert loaded.text() == stated.text()
    bf.export(loaded, tmp_path / "out.csv", to="pelicun", id="W", measure="PID")
    written = pd.read_csv(tmp_path / "out.csv")["LS1-Theta_0"][0]
    assert written == pytest.approx(fit.at(design).predictive().median[0, 0] / 100)
    half = np.arange(len(seen)) < 25
    updated = bf.update(bf.fit(seen.select(half), covariates=BOTH, at=design, seed=1), seen.select(~half), seed=1)
    assert updated.fragility.median == pytest.approx(stated.fragility.median, rel=1e-6)


def test_designs_keep_their_draws_together_in_a_simulation():
    with ignoring():
        few = bf.fit(bf.read_observations(walls(5), measure="PID"), covariates="load", seed=1)
    curves = {"A": few.at({"load": 0.3}), "B": few.at({"load": 0.31})}
    apart = curves | {"B": curves["B"].replace(origin=None)}
    demand, rows = np.median(curves["A"].median), [(name, 1, 1, 200, name) for name in curves]

    def correlation(given):
        with ignoring():
            damage = bf.simulate(
                building(rows, given), drifts(demand), dependence="independent", realizations=1000, seed=1
            )
        return np.corrcoef([damage.damaged_blocks(name) for name in curves])[0, 1]

    assert correlation(curves) > 0.8
    assert abs(correlation(apart)) < Z / np.sqrt(1000)


def test_comparison_and_checks_allow_for_the_covariates(fit):
    with ignoring():
        plain = bf.fit(fit.observations, seed=1)
    table = bf.compare({"none": plain, "both": fit})
    frame = walls()
    x, y = np.column_stack([np.ones(60), frame["load"], frame["kind"] == "b"]), np.log(frame["capacity [%]"])
    hat = x @ np.linalg.pinv(x)
    left_out, kept = (y - hat @ y) / (1 - np.diag(hat)), 1 - np.diag(hat)
    sigma = np.sqrt((((y - hat @ y) ** 2).sum() - kept * left_out**2) / 56 / kept)
    assert table.loc["both", "elpd"] == pytest.approx((stats.t.logpdf(left_out, 56, 0, sigma) - y).sum(), abs=0.5)
    assert bf.inference.posterior_check(fit, seed=1).surprises.empty


def test_a_design_is_checked(fit):
    with pytest.warns(DataWarning, match="load = 0.9 is outside the range"):
        fit.at({"load": 0.9, "kind": "a"})
    with pytest.warns(DataWarning, match="so kind = a was used"):
        fit.at({"load": 0.3})
    for design, message in (({"lod": 1}, "Did you mean 'load'"), ({"kind": "c"}, "a, b"), ({"load": "x"}, "numeric")):
        with pytest.raises(bf.InputError, match=message):
            fit.at(design)
    with pytest.raises(bf.InputError, match="no covariates"):
        replace(fit, problem=replace(fit.problem, covariates=None)).at({"load": 0.3})


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda t: 3.0, "'extra' is constant"),
        (lambda t: "same", "'extra' is constant"),
        (lambda t: (25.4 * t["load"]).round(3) + 1, "collinear: 'extra' follows from 'load'"),
        (lambda t: np.where(t["kind"] == "a", "old", "new"), "collinear: 'extra=new' follows from 'kind=b'"),
        (lambda t: [f"w{i}" for i in range(60)], "60 categories"),
        (lambda t: [*range(59), "high"], r"row 60, column 'extra': 'high' is not a number.*C\(extra\)"),
        (lambda t: "", "Every row lacks 'extra'"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(extra, message):
    names = [*BOTH, "extra"]
    with pytest.raises(bf.InputError, match=message):
        bf.fit(bf.read_observations(walls().assign(extra=extra), covariates=names), covariates=names)


def test_cells_are_read_as_strictly_as_capacities(tmp_path):
    table = walls(code=[1, 2, 3] * 20, retrofit=["none", "steel"] * 30).rename(columns={"load": "Load [MPa]"})
    table.loc[[3, 8], "Load [MPa]"] = -999, np.nan
    table.to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)
    names = ["load", "C(code)", "retrofit"]
    with pytest.warns(DataWarning) as said:
        bf.read_observations(tmp_path / "t.csv", covariates=names)
    assert "--missing -999" in str(said[0].message)
    with pytest.warns(DataWarning, match=r"2 row\(s\) lack 'load'.*row 5, 10"):
        seen = bf.read_observations(tmp_path / "t.csv", covariates=names, missing=-999)
    assert Problem.from_arguments(seen, covariates=names).covariates.names == [
        "load",
        "code=1",
        "code=3",
        "retrofit=steel",
    ]
    assert seen.labels["load"].astype(float).tolist() == table["Load [MPa]"].drop([3, 8]).tolist()
    with pytest.raises(bf.InputError, match="no plain number"):
        Problem.from_arguments(bf.read_observations(tmp_path / "t.csv").select(np.arange(3)), covariates="load")


def test_a_category_that_never_failed_is_only_bounded():
    table = walls(30)
    seen = bf.Observations.actual(table["capacity [%]"], censored=table["kind"] == "b", labels={"kind": table["kind"]})
    with pytest.warns(PriorWarning, match="With kind=b, none failed"):
        assert bf.fit(seen, covariates="kind", draws=1000, seed=1).mle[0].reason


@pytest.mark.slow
def test_shared_design_is_not_taken_for_shared_capacity(tmp_path, cli_json):
    rng, group = np.random.default_rng(0), np.arange(30).repeat(8)
    year = rng.integers(1950, 2020, 30)[group]
    capacity = np.exp(0.02 * (year - 1980) + 0.4 * rng.standard_normal(240))
    pd.DataFrame({"capacity": capacity, "building": group, "year": year}).to_csv(tmp_path / "t.csv", index=False)
    words = ["weights", tmp_path / "t.csv", "--levels", "building", "--draws", 1000, "--seed", 1]
    assert cli_json(*words)["weights"]["building"]["q05"] > 0.25
    found = cli_json(*words, "--covariate", "year", "--out", tmp_path / "w.nc")
    assert found["weights"]["building"]["q95"] < 0.2
    line, saved = stats.linregress(year, np.log(capacity)), bf.load(tmp_path / "w.nc")
    assert found["coefficients"]["year"]["mean"] == pytest.approx(line.slope, abs=line.stderr / 2)
    median = saved.at({"year": 2010})
    assert np.log(median.median).mean() == pytest.approx(line.intercept + 2010 * line.slope, abs=0.02)
    assert median.origin == saved.dependence.origin
    assert saved.given({}, at={"year": 2010}).fragilities["component"].median == pytest.approx(median.median)
    counts = saved.group_counts()
    assert ((counts["observed"] >= counts["5%"]) & (counts["observed"] <= counts["95%"])).mean() > 0.8


def test_a_saved_fit_is_rated_and_exported_at_any_design(tmp_path, cli_json):
    seen = bf.read_observations(walls().rename(columns={"capacity [%]": "capacity [g]"}), measure="PGA")
    bf.save(result := bf.fit(seen, covariates=BOTH, draws=1000, seed=1), tmp_path / "fit.nc")
    levels, curve = np.geomspace(0.01, 30, 40), result.at({"load": 0.5, "kind": "b"})
    pd.DataFrame({"pga [g]": levels, "rate": 1e-4 * levels**-2.0}).to_csv(tmp_path / "h.csv", index=False)
    rate, at = ["rate", tmp_path / "fit.nc", "--hazard", tmp_path / "h.csv"], ["--at", "load=0.5", "--at", "kind=b"]
    closed = 1e-4 * curve.median**-2 * np.exp(2 * curve.beta**2)
    assert cli_json(*rate, *at)["rates"][0]["rate"]["mean"] == pytest.approx(closed.mean(), rel=1e-3)
    assert "typical design" in cli_json(*rate)["warnings"][0]
    cli_json("export", tmp_path / "fit.nc", "--to", "pelicun", "--id", "W", "--out", tmp_path / "w.csv", *at)
    assert pd.read_csv(tmp_path / "w.csv")["LS1-Theta_0"][0] == pytest.approx(curve.predictive().median[0, 0])


def test_a_slip_in_a_categorys_spelling_is_named():
    table = walls(30)
    table.loc[[1, 2], "kind"] = "A.", "aa"
    with pytest.warns(DataWarning, match="was taken for 'a'"):
        seen = bf.read_observations(table, covariates=BOTH)
    with pytest.warns(DataWarning, match="kind=aa has one observation"):
        assert list(bf.fit(seen, covariates=BOTH, draws=1000, seed=1).coefficients) == ["load", "kind=aa", "kind=b"]


@pytest.mark.parametrize(("start", "code"), [(100, -999), (100, -99), (100, -1), (100, 999), (1900, 999)])
def test_a_code_in_a_covariate_is_doubted_even_if_it_is_not_large(start, code):
    table = walls(20, size=start + 10 * np.arange(20))
    bf.read_observations(table, covariates="size")
    table.loc[[3, 9], "size"] = code
    with pytest.warns(DataWarning, match=f"give --missing {code}"):
        bf.read_observations(table, covariates="size")
    with pytest.warns(DataWarning, match="2 row.s. lack 'size'"):
        assert len(bf.read_observations(table, covariates="size", missing=code)) == 18


@pytest.mark.slow
def test_the_weights_are_calibrated_with_a_covariate():
    building, ranks = np.arange(8).repeat(4), []
    age = 10.0 * building + np.tile([0, 0, 5, 5], 8)  # mostly shared within a building
    for i, rng in enumerate(np.random.default_rng(1).spawn(40)):
        effect, weight = rng.normal(), rng.random()
        median = PRIOR.median * np.exp(PRIOR.median_sigma * rng.normal())
        beta = PRIOR.beta * np.exp(PRIOR.beta_sigma * rng.normal())
        epsilon = np.sqrt(weight) * rng.normal(size=8)[building] + np.sqrt(1 - weight) * rng.normal(size=32)
        capacity = median * np.exp(effect * stats.zscore(age) + beta * epsilon)
        seen = bf.Observations.actual(capacity, labels={"building": building, "age": age})
        with ignoring():
            result = bf.fit_weights(
                seen, levels=["building"], covariates="age", curves=PRIOR, draws=400, chains=2, tune=200, seed=i
            )
            curve = result.at({"age": age.mean()})
        ranks.append(
            {
                "weight": rank(result.weights[:, 0], weight),
                "coefficient": rank(result.flat("coefficient")[:, 0], effect / age.std()),
                "median": rank(curve.median[:, 0], median),
                "beta": rank(curve.beta[:, 0], beta),
            }
        )
    assert_calibrated(ranks)
