"""What one stage hands to the next keeps its meaning: levels, intensities, rows, draws and counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from kit import BINS, Z, assert_share, building, drifts, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag import risk
from bayesfrag.errors import DataWarning, UnitWarning
from bayesfrag.inference.checks.diagnostics import Diagnostics
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.studies import simulate_portfolio

G = 9.80665


def known_weights(levels, weights, *, reused_names=False):
    """A fit of weights whose draws all hold these values, so that nothing is sampled."""
    rows = np.arange(2 ** len(levels))
    labels = {name: rows >> i for i, name in zip(reversed(range(len(levels))), levels, strict=True)}
    labels = {name: values % 2 for name, values in labels.items()} if reused_names else labels
    design = Design.from_arguments(
        bf.Observations.actual(1.0 + rows, labels=labels), levels, None, None, None, None, "row"
    )
    variables = {"weight": ("level", weights), "median": ("curve", [0.05]), "beta": ("curve", [0.5]), "log_scale": 0.0}
    draws = xr.DataTree.from_dict({"posterior": xr.Dataset(variables).expand_dims(chain=1, draw=2)})
    return bf.WeightsFit(draws, Diagnostics("nuts", 1.0, 2.0), 1, (), {}, design)


def test_region_and_building_add_up_to_what_a_whole_building_shares():
    """Baker's simple example, whose P(N >= 10) under 0.2, 0.6, 0.2 is 0.043."""
    fit = known_weights(["region", "building", "system"], [0.05, 0.15, 0.6, 0.2])
    curves = dict.fromkeys("abcde", bf.Fragility(0.05, 0.5))
    model = building([(name, "1--4", 1, 1, name) for name in curves], curves)
    demands = bf.Demands.lognormal({f"PID-{i}-1": 0.02 for i in range(1, 5)}, 0.5, correlation=0.6)
    damage = bf.simulate(model, demands, dependence=fit, realizations=50_000, seed=1)
    assert_share(float((damage.damaged_blocks() >= 10).mean()), 0.043, 50_000)
    assert "region -> all, building -> all, system -> system" in damage.text()


@pytest.mark.parametrize(
    ("levels", "targets"),
    [
        (["City", "Building ID", "storey"], ["all", "all", "floor"]),
        (["contractor", "building", "system"], ["all", "all", "system"]),
        (["building", "floor", "system"], ["all", "floor", "floor+system"]),
        (["system", "building", "floor"], ["system", "system", "system+floor"]),
        (["event", "building", "maker"], ["all", "all", "maker"]),
    ],
)
def test_levels_are_matched_by_meaning(levels, targets):
    dependence = known_weights(levels, [0.1, 0.2, 0.3, 0.4]).dependence
    expected = pd.Series([0.1, 0.2, 0.3, 0.4]).groupby([*targets, "component"]).sum().to_dict()
    assert dict(zip(dependence.levels, dependence.weights[0], strict=True)) == pytest.approx(expected)


def test_a_level_whose_place_is_not_plain_is_asked_for(cli, cli_json, examples, tmp_path):
    fit = known_weights(["programme", "detail"], [0.2, 0.3, 0.5])
    with pytest.warns(DataWarning, match="'programme' was taken as 'all' and 'detail' was taken as 'system'.*onto"):
        assert fit.dependence.levels == ("all", "system", "component")
    with pytest.raises(bf.InputError, match="onto"):
        _ = known_weights(["maker", "building"], [0.2, 0.3, 0.5], reused_names=True).dependence
    bf.save(fit, tmp_path / "w.nc")
    bf.save(bf.Fragility(0.01, 0.4, measure="PID", unit="rad"), tmp_path / "f.nc")
    (tmp_path / "c.csv").write_text("ID,Units,Location,Direction,Theta_0\nwall,ea,1,1,2\n")
    words = ["simulate", "--components", tmp_path / "c.csv", "--demands", examples / "demo/demands.csv", "-n", 10]
    words += ["--correlation", 0.5, "--fragility", tmp_path / "f.nc", "--weights", tmp_path / "w.nc"]
    assert "--onto programme=all" in " ".join(cli(*words).stderr.split())
    result = cli_json(*words, "--onto", "programme=all", "--onto", "detail=type")
    assert result["levels"] == {"programme": "all", "detail": "type"}


def stripes(**axis):
    model = building([("a", 1, 1, 1, "x")], {"a": bf.Fragility(1.0, 0.4)})
    demands = {x: drifts(x) for x in np.geomspace(0.15, 8, 40)}
    return bf.simulate_intensities(model, demands, realizations=4000, seed=1, **axis)


@pytest.mark.parametrize("told", ["simulation", "annual risk"])
def test_a_collapse_curve_is_converted_to_the_unit_of_the_intensity(told):
    axis = {"measure": "SA(1.0)", "unit": "g"}
    rules = risk.Replacement(cost=1, collapse=bf.Fragility(G, 0.4, measure="SA(1.0)", unit="m/s2"))
    hazard = bf.Hazard.power_law(1e-4 * (100 * G) ** 2.5, 2.5, measure="SA(1.0)", unit="cm/s2")
    annual = (
        risk.AnnualRisk(stripes(**axis), hazard) if told == "simulation" else risk.AnnualRisk(stripes(), hazard, **axis)
    )
    rate = annual.rate(rules.collapsed)
    assert abs(rate.mean - rate.grid_error - 1e-4 * np.exp(0.5)) < Z * rate.error


def test_an_intensity_of_another_measure_is_refused_and_a_bare_one_warned_of():
    rules = risk.Replacement(cost=1, collapse=bf.Fragility(1.0, 0.4, measure="PGA"))
    stated = stripes(measure="SA(1.0)", unit="g")
    with pytest.raises(bf.InputError, match=r"PGA, but .* SA\(1.0\)"):
        rules.collapsed(stated[0.15])
    with pytest.warns(UnitWarning, match="measure= and unit="):
        rules.collapsed(stripes()[0.15])
    with pytest.raises(bf.InputError, match=r"SA\(1.0\), but .* PGA"):
        risk.AnnualRisk(stated, bf.Hazard.power_law(1e-4, 2, measure="PGA", unit="g"))
    with pytest.raises(bf.InputError, match=r"was simulated at 0\.15 g"):
        risk.AnnualRisk(stated, bf.Hazard.power_law(1e-4, 2, unit="g"), unit="m/s2")
    with pytest.raises(bf.InputError, match="no unit of velocity"):
        stripes(measure="PGV", unit="g")


@pytest.mark.parametrize("realizations", [2000, 30_000])
def test_every_row_of_a_sorted_sample_is_equally_likely(realizations):
    x, curve = stats.lognorm.ppf((np.arange(20_000) + 0.5) / 20_000, 0.5, scale=0.6), bf.Fragility(1.0, 0.4)
    expected, options = stats.norm.cdf(np.log(0.6) / np.hypot(0.5, 0.4)), {"realizations": realizations, "seed": 1}
    damage = bf.simulate(building([("a", 1, 1, 1, "x")], {"a": curve}), bf.Demands.sample({"PID-1-1": x}), **options)
    assert_share(float(damage.damaged_blocks().mean()), expected, realizations)
    times = np.unique(damage.each.demands, return_counts=True)[1]
    assert np.ptp(times) <= 1
    town = simulate_portfolio({"class": ["a"], "site": ["s"]}, {"a": curve}, {"s": x}, dependence="all", **options)
    assert_share(float(town.values["damaged"].mean()), expected, realizations)


def both_damaged(first, second):
    model = building([("a", 1, 1, 1, "x"), ("b", 1, 1, 1, "x")], {"a": first, "b": second})
    return bf.simulate(model, drifts(1.0), dependence="independent", seed=1).damaged_blocks().values == 2


def test_equal_draws_are_joint_only_if_one_fit_made_them(tmp_path):
    def coin():
        return bf.Fragility([[0.01], [100.0]], 0.1)

    def fitted():
        with ignoring():
            return bf.fit(bf.Observations.actual([0.5, 2.0]), prior=bf.Prior(median=1.0, beta=0.05), seed=1)

    assert_share(both_damaged(coin(), coin()).mean(), 0.25, 10_000)
    assert_share(both_damaged(*[coin()] * 2).mean(), 0.5, 10_000)
    np.testing.assert_array_equal(both_damaged(coin(), coin()), both_damaged(coin(), coin()))
    fit = fitted()
    p = fit.fragility.exceedance(1.0)
    assert_share(both_damaged(fit, fitted()).mean(), p.mean() ** 2, 10_000)
    bf.save(fit, tmp_path / "fit.nc")
    assert_share(both_damaged(fit, bf.load(tmp_path / "fit.nc")).mean(), (p**2).mean(), 10_000)


def test_collapse_and_irreparable_curves_of_one_fit_stay_together():
    joint = {"median": [[1e-4], [100.0]], "beta": 0.1, "origin": "one fit"}
    rules = risk.Replacement(cost=1, collapse=bf.Fragility(**joint), irreparable=bf.Fragility(**joint))
    model = building([("a", 1, 1, 1, "x")], {"a": bf.Fragility(1.0, 0.4, measure="PID")})
    damage = bf.simulate(
        model, bf.Demands.fixed({"PID-1-1": 0.1, "RID-1-1": 0.1}), intensity=1, realizations=99, seed=1
    )
    assert 0 < rules.collapsed(damage).mean() < 1
    np.testing.assert_array_equal(rules.collapsed(damage), rules.beyond_repair(damage))


def test_chains_are_not_limit_states():
    draws = bf.fit(BINS, draws=400, seed=1).dataset
    for median, beta in ((draws["median"].values, draws["beta"].values), (draws["median"].values[:, :20], 0.4)):
        with pytest.raises(bf.InputError, match=r"reshape\(-1, 1\)"):
            bf.Fragility(median, beta)
    curve = bf.Fragility(draws["median"], draws["beta"].T)
    np.testing.assert_array_equal(curve.beta, draws["beta"].values.reshape(400, 1))
    np.testing.assert_array_equal(curve.median, draws["median"].values.reshape(400, 1))


def town(curves=None, motions=None, columns=None, **keywords):
    buildings = pd.DataFrame({"class": ["brick", "frame"], "site": "s"} | (columns or {}))
    curves = curves or dict.fromkeys(["brick", "frame"], bf.Fragility(1.0, 0.4))
    options = {"dependence": "independent", "seed": 1} | keywords
    return simulate_portfolio(buildings, curves, {"s": [1.0]} if motions is None else motions, **options)


@pytest.mark.parametrize("name", ["count", "Count", "number", "n_buildings", "No. of buildings", "BUILDINGS"])
def test_a_portfolio_counts_the_buildings_in_a_row(name):
    damaged = town(columns={name: [3, 9]}).values["damaged"].values
    assert_share(np.bincount(damaged, minlength=13) / 10_000, stats.binom.pmf(range(13), 12, 0.5), 10_000)


def test_a_portfolio_names_the_columns_that_it_does_not_use():
    with pytest.warns(DataWarning, match="count='edifici'"):
        assert "Unused columns: edifici, id" in town(columns={"edifici": [3, 9], "id": [7, 8]}).text()
    assert town(columns={"edifici": [3, 9]}, count="edifici").values["damaged"].max() > 8
    with pytest.warns(DataWarning, match="could each count the buildings, and 'number' was taken"):
        assert "12 buildings" in town(columns={"number": [3, 9], "buildings": [1, 2]}).text()
    with pytest.raises(bf.InputError, match="could each count"):
        town(columns={"houses": [3, 9], "dwellings": [1, 2]})


def test_each_class_of_a_portfolio_reads_its_own_measure():
    brick = bf.Fragility(1.0, 0.4, measure="PGA", unit="g")
    curves = {"brick": brick, "frame": bf.Fragility(G, 0.4, measure="SA(1.0)", unit="m/s2")}
    with pytest.raises(bf.InputError, match="differ in measure"):
        town(curves, unit="g")
    with pytest.raises(bf.InputError, match="differ in unit"):
        town({"brick": brick, "frame": brick.to("m/s2")})
    motions = {"PGA": pd.DataFrame({"s": [0.5]}), "SA(1.0)": pd.DataFrame({"other": [0.0], "s": [1.5]})}
    both = town(curves, motions, unit="g").values["damaged"] == 2
    assert_share(float(both.mean()), stats.norm.cdf(np.log([0.5, 1.5]) / 0.4).prod(), 10_000)


def test_a_region_of_a_portfolio_is_not_all_of_it():
    fit = known_weights(["region"], [1.0, 0.0])
    with pytest.raises(bf.InputError, match="single building"):
        town(columns={"region": ["north", "south"]}, dependence=fit)
    result = town(columns={"region": ["north", "south"]}, dependence=fit.given({}, onto={"region": "region"}))
    assert_share(float((result.values["damaged"] == 1).mean()), 0.5, 10_000)


def test_a_fit_of_format_1_is_one_set_of_draws_however_often_it_is_opened():
    fit = replace(bf.fit(BINS, draws=400, seed=1), origin="")
    assert fit.fragility.origin == replace(fit).fragility.origin != bf.fit(BINS, draws=400, seed=1).fragility.origin
