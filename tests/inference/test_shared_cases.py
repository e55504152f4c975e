"""Data on which the weights, the pool or the states' common beta once went wrong, each against an independent value."""

import re

import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_quantiles, ignoring
from scipy import optimize, stats
from variance_components import WeightsGrid, reml

import bayesfrag as bf
from bayesfrag.errors import DataWarning, PriorWarning
from bayesfrag.inference.prior_draws import prior_draws

Observations = bf.Observations
QUICK = {"draws": 2000, "chains": 2, "tune": 400, "seed": 1}


def codes(found):
    return [each["code"] for each in found["advice"]]


def probit(demand, failed, total):
    """The median and beta of one curve by maximum likelihood."""

    def loss(x):
        return -stats.binom.logpmf(failed, total, stats.norm.cdf(np.log(demand), x[0], np.exp(x[1]))).sum()

    return np.exp(optimize.minimize(loss, [np.log(demand).mean(), -1], method="Nelder-Mead", tol=1e-9).x)


def test_tight_scatter_gives_the_weight_of_quadrature(awkward):
    table = pd.read_csv(awkward / "tight_scatter_by_lab.csv")
    logs = np.log(table["capacity [%]"])
    fit = bf.fit(bf.read_observations(table, labels=["lab"]), shared="lab", **QUICK)
    expected = WeightsGrid(logs, [table["lab"]]).quantiles(0)
    assert_quantiles(fit.shares["lab"], expected, fit.diagnostics.ess)
    under_flat_prior = WeightsGrid(logs, [table["lab"]], np.zeros_like).quantiles(0)
    assert under_flat_prior == pytest.approx([0.091, 0.35, 0.697], abs=0.015)
    assert expected == pytest.approx(under_flat_prior, abs=0.04)  # it was 0.69 in the middle


def test_six_tight_types_give_the_weight_of_analysis_of_variance(awkward, cli_json):
    table = pd.read_csv(awkward / "types_tight_scatter.csv")
    found = cli_json("weights", awkward / "types_tight_scatter.csv", "--levels", "batch", "--seed", 1)
    by_reml = reml(np.log(table["capacity [kN]"]), [table["batch"]], table["type"])[0]
    assert by_reml == pytest.approx(0.400, abs=0.005)
    batch = found["weights"]["batch"]
    assert [batch["q05"], batch["q50"], batch["q95"]] == pytest.approx([0.188, by_reml, 0.685], abs=0.05)
    assert all(fit["beta"]["q05"] < 0.1 < fit["beta"]["q95"] for fit in found["fits"])
    assert not found["warnings"]
    assert "label = 'type'" in found["read"][0]


def test_a_share_does_not_depend_on_the_scale():
    rng, lab = np.random.default_rng(1), np.repeat(np.arange(8), 5)
    z = rng.normal(size=8)[lab] + rng.normal(size=40)
    means = [WeightsGrid(scale * z, [lab]).means()[0] for scale in (0.03, 0.8)]
    assert np.ptp(means) < 0.05
    for scale, mean in zip((0.03, 0.8), means, strict=True):
        fit = bf.fit_weights(Observations.actual(np.exp(scale * z), labels={"lab": lab}), levels=["lab"], **QUICK)
        assert abs(fit.shares["lab"].mean() - mean) < Z * fit.shares["lab"].std() / fit.diagnostics.ess**0.5


def test_a_pool_of_tight_groups_has_their_beta():
    rng, group = np.random.default_rng(1), np.repeat(np.arange(8), 5)
    logs = pd.Series(rng.normal(0, 0.4, 8)[group] + rng.normal(0, 0.05, 40))
    fit = bf.fit(Observations.actual(np.exp(logs), labels={"g": group}), pool="g", seed=1)
    within = logs.groupby(group).var().mean() ** 0.5
    assert np.median(fit.flat("typical_beta")) == pytest.approx(within, rel=1 / 64**0.5)  # its own standard error


def test_crossed_levels_are_named_and_fit_as_types_or_as_crossed_terms(awkward, cli_json):
    path, table = awkward / "crossed_levels.csv", pd.read_csv(awkward / "crossed_levels.csv")
    logs = np.log(table["capacity [kN]"])
    assert "crossed-levels" in codes(cli_json("weights", path, "--levels", "lab,product", "--seed", 1))
    lab = cli_json("weights", path, "--levels", "lab", "--type", "product", "--seed", 1)["weights"]["lab"]
    assert lab["q50"] == pytest.approx(reml(logs, [table["lab"]], table["product"])[0], abs=0.06)
    found = cli_json("fit", path, "--shared", "lab", "--shared", "product", "--seed", 1)
    error = Z * 0.17 / found["fits"][0]["diagnostics"]["ess"] ** 0.5
    assert list(found["shares"]) == ["lab", "product", "component"]
    expected = WeightsGrid(logs, [table["lab"], table["product"]], cells=30).means()
    assert [share["mean"] for share in found["shares"].values()] == pytest.approx(expected, abs=error)


def test_levels_in_the_wrong_order_are_named():
    rng = np.random.default_rng(1)
    building, system, _ = np.indices((10, 4, 3)).reshape(3, -1)
    logs = 0.3 * rng.normal(size=10)[building] + 0.2 * rng.normal(size=len(building))
    repeating = Observations.actual(np.exp(logs), labels={"building": building, "system": system})
    with ignoring():
        fit = bf.fit_weights(repeating, levels=["system", "building"], **QUICK)
    assert any("give 'building' first" in each.message for each in fit.notices if each.code == "crossed-levels")
    unique = Observations.actual(np.exp(logs), labels={"plant": building, "batch": 4 * building + system})
    with pytest.raises(bf.InputError, match="give 'plant' first"):
        bf.fit_weights(unique, levels=["batch", "plant"])


def test_groups_of_identical_units_are_refused_and_not_sampled_for_ever():
    data = Observations.actual(np.repeat([1, 2, 1.4, 3, 1.1], 2), labels={"building": np.repeat(list("abcde"), 2)})
    with pytest.raises(bf.InputError, match="same capacity"):
        bf.fit_weights(data, levels=["building"])


def test_shared_nested_terms_and_levels_are_one_model(tmp_path, cli_json):
    rng = np.random.default_rng(1)
    building, system, _ = np.indices((8, 3, 3)).reshape(3, -1)
    logs = 0.3 * rng.normal(size=8)[building] + 0.2 * rng.normal(size=(8, 3))[building, system]
    table = {"building": building, "system": system, "capacity": np.exp(logs + 0.2 * rng.normal(size=72))}
    pd.DataFrame(table).to_csv(path := tmp_path / "t.csv", index=False)
    shared = cli_json("fit", path, "--shared", "building/system", "--seed", 1)
    levels = cli_json("weights", path, "--levels", "building,system", "--seed", 1)
    assert shared["shares"] == levels["weights"]
    assert shared["fits"][0]["beta"] == levels["fits"][0]["beta"]


def test_unlike_betas_are_named_and_the_fix_gives_each_state_its_own(awkward, cli_json):
    path, table = awkward / "unlike_betas.csv", pd.read_csv(awkward / "unlike_betas.csv")
    (advice,) = cli_json("fit", path, "--seed", 1)["advice"]
    assert advice["code"] == "unlike-betas"
    fixed = cli_json("fit", path, "--seed", 1, *advice["fixes"][0])
    assert "unlike-betas" not in codes(fixed)
    alone = [probit(table["gust [m/s]"], table[state], 80) for state in ("DS1", "DS2")]
    assert np.ravel(alone) == pytest.approx([37.945, 0.3969, 65.152, 0.1551], rel=1e-3)
    for fit, (median, beta) in zip(fixed["fits"], alone, strict=True):
        assert fit["median"]["q05"] < median < fit["median"]["q95"]
        assert fit["beta"]["q05"] < beta < fit["beta"]["q95"]


def test_an_early_state_that_is_not_tied_to_the_late_ones_keeps_its_beta(awkward):
    data = bf.read_observations(awkward / "one_rho.csv")
    joint, alone = bf.fit(data, beta_per_state=True, seed=1), bf.fit(data.at_state(1), seed=1)
    first = np.log(pd.read_csv(awkward / "one_rho.csv")["DS1 [%]"]).std(ddof=0)
    low, middle, high = np.quantile(joint.fragility.beta[:, 0], [0.05, 0.5, 0.95])
    assert low < first < high
    assert middle == pytest.approx(np.median(alone.fragility.beta), rel=0.05)  # one rho made it a fifth larger


def test_a_pool_has_a_curve_for_each_group_and_state(awkward, cli_json):
    fits = cli_json("fit", awkward / "pool_states.csv", "--pool", "town", "--seed", 1)["fits"]
    assert [(fit["group"], fit["state"], fit["n"]) for fit in fits] == [(g, k, 120) for g in "ABC" for k in (1, 2)]
    towns = pd.read_csv(awkward / "pool_states.csv").groupby("town")
    for fit in fits[:4]:  # town C has too little damage for a curve of its own
        town = towns.get_group(fit["group"])
        failed = town["moderate"] + town["slight"] * (fit["state"] == 1)
        assert fit["median"]["q05"] < probit(town["pga [g]"], failed, 40)[0] < fit["median"]["q95"]


def mixed_units(rng):
    building, kind, _ = np.indices((12, 2, 4)).reshape(3, -1)
    z = 0.7 * rng.normal(size=12)[building] + 0.7 * rng.normal(size=len(building))
    return pd.DataFrame(
        {
            "building": building,
            "type": np.array(["partition", "ceiling"])[kind],
            "measure": np.array(["PID", "PFA"])[kind],
            "unit": np.array(["%", "g"])[kind],
            "capacity": np.array([0.5, 1.3])[kind] * np.exp(0.4 * z),
        }
    )


def test_each_type_has_its_own_measure_and_unit(tmp_path, cli_json):
    table = mixed_units(np.random.default_rng(1))
    table.to_csv(mixed := tmp_path / "mixed.csv", index=False)
    table.drop(columns=["measure", "unit"]).to_csv(plain := tmp_path / "plain.csv", index=False)
    found, unitless = (cli_json("weights", path, "--levels", "building", "--seed", 1) for path in (mixed, plain))
    apart = cli_json("fit", mixed, "--by", "type", "--label", "building", "--seed", 1)
    centres = np.exp(np.log(table["capacity"]).groupby(table["type"], sort=False).mean())
    for fits in (found["fits"], apart["fits"]):
        assert [(x["group"], x["measure"], x["unit"]) for x in fits] == [
            ("partition", "PID", "%"),
            ("ceiling", "PFA", "g"),
        ]
        assert [fit["median"]["q50"] for fit in fits] == pytest.approx(centres.tolist(), rel=0.015)
    assert found["weights"]["building"] == pytest.approx(unitless["weights"]["building"], abs=0.03)
    assert not found["warnings"]


def test_curves_may_be_fits_and_weights_may_be_held(tmp_path, cli_json):
    rng = np.random.default_rng(1)
    lab = bf.fit(Observations.actual(rng.lognormal(0, 0.4, 6)), seed=1)
    group = np.repeat(np.arange(6), 4)
    logs = 0.4 * (0.5**0.5 * rng.normal(size=6)[group] + 0.5**0.5 * rng.normal(size=24))
    pd.DataFrame({"building": group, "capacity": np.exp(logs)}).to_csv(path := tmp_path / "t.csv", index=False)
    bf.save(lab, saved := tmp_path / "lab.nc")
    held = ("--prior", "0.5,0.5", "--strength", "inf", "--curves", saved, "--out", out := tmp_path / "w.nc")
    found = cli_json("weights", path, "--levels", "building", *held, "--seed", 1)
    assert set(found["weights"]["building"].values()) == {0.5}

    m, u = np.meshgrid(np.linspace(-1, 1, 201), np.linspace(-2, 0.5, 201), indexing="ij")
    correlation = 0.5 * (group[:, None] == group) + 0.5 * np.eye(24)
    residuals = logs - m[..., None]
    log_density = -((residuals @ np.linalg.inv(correlation)) * residuals).sum(-1) / np.exp(2 * u) / 2 - 24 * u
    for grid, draws in ((m, lab.flat("median")), (u, lab.flat("beta"))):
        log_density += stats.norm.logpdf(grid, np.log(draws).mean(), np.log(draws).std())
    mass = np.exp(log_density - log_density.max()).sum(axis=1)
    expected = np.exp(np.interp([0.05, 0.5, 0.95], (np.cumsum(mass) - mass / 2) / mass.sum(), m[:, 0]))
    fit = bf.load(out)
    assert_quantiles(fit.flat("median"), expected, fit.diagnostics.ess)


def test_the_wide_prior_lets_the_types_betas_differ(tmp_path, cli_json):
    rng = np.random.default_rng(1)
    building, kind, _ = np.indices((10, 4, 2)).reshape(3, -1)
    betas = np.array([0.02, 0.5, 0.5, 0.5])
    logs = pd.Series(betas[kind] * (0.6 * rng.normal(size=10)[building] + 0.8 * rng.normal(size=80)))
    pd.DataFrame({"building": building, "type": kind, "capacity": np.exp(logs)}).to_csv(tmp_path / "t.csv", index=False)
    words = ("weights", tmp_path / "t.csv", "--levels", "building", "--seed", 1)
    default, wide = cli_json(*words), cli_json(*words, "--prior", "wide")
    assert "prior-conflict" in codes(default)
    assert not wide["warnings"]
    assert wide["fits"][0]["beta"]["q05"] < logs[kind == 0].std() < wide["fits"][0]["beta"]["q95"]


def test_shared_curves_carry_the_weights_that_tell_a_rate_of_its_prior():
    rng, lab = np.random.default_rng(1), np.repeat(np.arange(6), 4)
    data = Observations.actual(np.exp(0.3 * rng.normal(size=6)[lab] + 0.3 * rng.normal(size=24)), labels={"lab": lab})
    with ignoring():
        firm = bf.fit(data, shared="lab", prior=bf.Prior(median=1.4, median_sigma=0.25), **QUICK).fragility
    logs, centre = np.log(firm.median[:, 0]), np.log(data.lower).mean()  # where a balanced design alone would put it
    assert abs(np.average(logs, weights=firm.widening) - centre) < abs(logs.mean() - centre) / 2


def test_a_systems_prediction_has_only_its_own_types():
    kinds = ["ceiling", "ceiling", "pipe", "pipe"]
    labels = {"building": ["B"] * 4, "system": kinds, "type": kinds}
    seen = Observations.bounding([0.8] * 4, failed=[9, 9, 0, 0], total=10, labels=labels)
    held = {"curves": bf.Fragility(1.0, 0.5), "prior": [0.2, 0.6, 0.2], "strength": np.inf}
    with ignoring():
        fit = bf.fit_weights(seen, levels=["building", "system"], **held, **QUICK)
    assert list(fit.given({"building": "B"}).fragilities) == ["ceiling", "pipe"]
    with pytest.raises(bf.InputError, match="ceiling"):  # it gave the pipes the ceilings' weakness
        fit.given({"building": "B", "system": "ceiling"}).damaged(0.8, 10, type="pipe")


def runs_of_designs(intensities, **keywords):
    """Five designs under the same records, whose capacities share 90% of their variance by record."""
    rng = np.random.default_rng(1)
    record, design, run = np.indices((len(intensities), 5, intensities.shape[1])).reshape(3, -1)
    logs = 0.4 * (0.9**0.5 * rng.normal(size=(len(intensities), 1)) + 0.1**0.5 * rng.normal(size=(len(intensities), 5)))
    sa = intensities[record, run]
    rows = {"record": record, "span": design, "sa [g]": sa, "drift": 0.02 * sa / np.exp(logs)[record, design]}
    return bf.read_analyses(rows, response="drift", threshold=0.02, covariates=["span"], **keywords), logs


def test_a_record_that_shook_every_design_is_a_shared_term():
    runs, logs = runs_of_designs(np.tile(np.arange(1, 20) * 0.25, (20, 1)))
    fit = bf.fit(runs.observations(), covariates=["span"], **QUICK)
    of_records = logs.mean(axis=1).std(ddof=1) / 20**0.5 * stats.t.std(19)  # the error of a mean of 20, not of 100
    assert np.log(fit.fragility.median).std() == pytest.approx(of_records, rel=0.1)
    alone = bf.fit(runs.observations(), covariates=["span"], shared=(), seed=1)
    assert np.log(alone.fragility.median).std() < 0.55 * of_records


@pytest.mark.slow
def test_the_same_records_are_shared_in_stripes_and_named_in_a_cloud():
    stripes = runs_of_designs(np.repeat([0.5, 0.8, 1.2, 1.8], 15)[:, None])[0]
    with ignoring(PriorWarning):
        low, high = np.quantile(bf.fit(stripes.observations(), covariates=["span"], **QUICK).shares["record"], [0, 1])
    assert 0.4 < low < 0.9 < high
    cloud = runs_of_designs(np.geomspace(0.4, 2.5, 40)[:, None], analysis="cloud")[0]
    with ignoring(DataWarning):
        fit = bf.fit_cloud(cloud, covariates=["span"], seed=1)
    (said,) = (each.message for each in fit.notices if each.code == "shared-term")
    assert re.search("same records were run on several designs, and share [89].% of the scatter", said)


def test_a_stated_prior_stays_with_its_design_through_an_update():
    prior = bf.Prior(median=2.0, median_sigma=0.1)
    thin, thick, more = [1.8, 2.3, 2.0], [4.1, 3.6], [3.2, 4.4, 3.9]
    first = Observations.actual(thin + thick, labels={"wall": ["thin"] * 3 + ["thick"] * 2})
    with ignoring(PriorWarning):
        start = bf.fit(first, prior=prior, covariates="wall", seed=1)
        after = bf.update(start, Observations.actual(more, labels={"wall": ["thick"] * 3}), seed=1)
    assert np.median(after.at({"wall": "thick"}).median) == pytest.approx(stats.gmean(thick + more), rel=0.03)
    assert np.median(after.at({"wall": "thin"}).median) == pytest.approx(2.0, rel=0.03)


def test_twelve_states_draw_no_conflict_and_the_prior_stays_near_them():
    rng, medians = np.random.default_rng(1), 0.3 * 1.15 ** np.arange(12)
    demand = np.exp(rng.uniform(-2, 1, 1500))
    found = (medians * rng.lognormal(0, 0.4, (1500, 1)) <= demand[:, None]).sum(axis=1)
    fit = bf.fit(Observations.survey(demand, found), seed=1)
    logs = np.log(fit.fragility.median)
    assert (np.abs(logs.mean(axis=0) - np.log(medians)) < Z * logs.std(axis=0)).all()
    last = prior_draws(fit.problem, 2000, rng)[0][:, -1]
    assert np.quantile(last, 0.05) < np.log(medians[-1]) < np.quantile(last, 0.95)


@pytest.mark.slow
@pytest.mark.engines
def test_a_clouds_predictive_draws_after_nutpie_have_its_scatter():
    import pymc as pm

    rng = np.random.default_rng(1)
    sa = rng.lognormal(-0.4, 0.5, 90)
    drift = 0.015 * sa * rng.lognormal(0, 0.25, 90)
    with bf.model(bf.read_analyses({"sa [g]": sa, "drift": drift}, response="drift", threshold=0.01)):
        trace = pm.sample(500, tune=300, chains=1, nuts_sampler="nutpie", progressbar=False, random_seed=1)
        new = pm.sample_posterior_predictive(trace, progressbar=False, random_seed=1)
    line = stats.linregress(np.log(sa), np.log(drift))
    sigma = np.std(np.log(drift / sa**line.slope), ddof=2)
    spread = float(new.posterior_predictive["log_response"].std(("chain", "draw")).mean())
    assert spread == pytest.approx(sigma * stats.t.std(88) * (1 + 2 / 90) ** 0.5, rel=0.03)
