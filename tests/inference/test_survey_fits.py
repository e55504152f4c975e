"""A survey's fit, and all that is done with it."""

import numpy as np
import pandas as pd
import pytest
import towns
from kit import Z, assert_share, ignoring
from scipy import special
from towns import FIELD, PGA

import bayesfrag as bf
from bayesfrag.errors import DataWarning, PriorWarning

MADE = towns.town(5, 900, weight=0.25)
SEEN, UNSEEN = MADE.buildings[:800], MADE.buildings[800:]
FLAGS = ["--demand", PGA, "--state", "state", "--by", "class", "--tau", 0.35, "--phi", 0.6, "--range", 12]


@pytest.fixture(scope="module")
def fit():
    stated = {"by": "class", "level": "district", "stations": MADE.stations, **FIELD}
    with ignoring(PriorWarning):
        return bf.fit_survey(SEEN, cell=0.8, draws=500, seed=1, **stated)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    MADE.buildings.assign(state=SEEN["state"]).to_csv(folder / "town.csv", index=False)
    MADE.stations.to_csv(folder / "stations.csv", index=False)
    return folder


def test_the_truth_is_recovered(fit):
    for name, (medians, beta) in towns.CURVES.items():
        curve = fit.fragilities[name]
        logs = np.log(np.column_stack([curve.median, curve.beta[:, 0]]))
        assert (np.abs(logs.mean(axis=0) - np.log([*medians, beta])) < Z * logs.std(axis=0)).all()
        assert (curve.measure, curve.unit, curve.origin) == ("PGA", "g", fit.dependence.origin)
    assert abs(fit.flat("weight").mean() - 0.25) < Z * fit.flat("weight").std()
    found, truth = fit.shaking(), MADE.residual[:800]
    assert np.std(found["residual"] - truth) < 0.7 * np.std(truth)


def test_with_no_field_it_is_an_ordinary_fit():
    exact = MADE.buildings.assign(**{PGA: MADE.buildings[PGA] * np.exp(MADE.residual)})
    survey = bf.read_survey(exact, where={"class": "brick"}, tau=0, phi=0, range=12)
    with ignoring():
        ours, usual = bf.fit_survey(survey, cell=5, draws=500, seed=1), bf.fit(survey.observations, seed=1)
    for name in ("median", "beta"):
        a, b = ours.flat(name), usual.flat(name)
        error = b.std(axis=0) * np.hypot(ours.diagnostics.ess**-0.5, usual.diagnostics.ess**-0.5)
        assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) < Z * error).all()
        assert (np.abs(a.std(axis=0) - b.std(axis=0)) < Z * error).all()


def test_counts_are_buildings_at_one_point_and_the_seed_repeats():
    table = towns.town(0, 400, scatter=0).buildings.drop(columns="district")
    counted = table.groupby(list(table), sort=False).size().rename("count").reset_index()
    with ignoring(PriorWarning):
        a, b = (bf.fit_survey(rows, by="class", draws=500, seed=1, **FIELD) for rows in (table, counted))
    assert len(a.layout.cells[0]) == 20 and np.isclose(a.flat("median"), b.flat("median"), rtol=1e-3).mean() > 0.9


def test_a_scenario_is_the_krigged_field():
    points, scenario = MADE.buildings[:60], bf.read_shaking(stations=MADE.stations, **FIELD)
    drawn = bf.ground_motions(scenario, points, draws=20_000, seed=1)
    mean, covariance = towns.given_stations(points[["x", "y"]].to_numpy(), MADE.stations)
    error, residual = np.sqrt(covariance.diagonal().max() / 20_000), drawn["residual"].values
    assert np.abs(residual.mean(axis=0) - mean).max() < Z * error
    assert np.abs(np.cov(residual.T) - covariance).max() < 5 * error  # of 1,830 entries
    assert np.allclose(drawn["intensity"], points[PGA].to_numpy() * np.exp(residual))


def test_the_posterior_field_at_any_points(fit):
    at = bf.ground_motions(fit, MADE.stations, seed=1)["intensity"]
    assert np.allclose(at, MADE.stations["recorded"].to_numpy(), rtol=0.005)
    far = bf.ground_motions(fit, {"x": [200, 200], "y": [0, 0]}, seed=1)
    own = far["residual"].values - towns.TAU * fit.draws["latent"]["between"].values.reshape(-1, 1)
    assert "intensity" not in far and np.array_equal(*own.T)
    assert abs(own[:, 0].std() - towns.PHI) < Z * towns.PHI / np.sqrt(1000)
    again, table = bf.ground_motions(fit, SEEN, seed=1)["residual"], fit.shaking()
    assert np.corrcoef(again.mean("draw"), table["residual"])[0, 1] > 0.98
    assert float(again.std("draw").mean()) == pytest.approx(table["dispersion"].mean(), rel=0.05)


def test_far_from_the_survey_a_prediction_has_the_whole_dispersion(fit):
    new = {"x": [200], "y": [0], PGA: [0.3], "class": ["frame"], "district": ["new"], "count": [50]}
    ahead, curve = bf.predict_damage(fit, new, seed=1), fit.fragilities["frame"]
    event = towns.TAU * fit.draws["latent"]["between"].values.reshape(-1, 1)
    expected = special.ndtr((np.log(0.3 / curve.median) + event) / np.hypot(curve.beta, towns.PHI)).mean(axis=0)
    assert_share(ahead.summary()["mean"].to_numpy() / 50, expected, 500)
    assert ahead.summary()["95%"].iloc[0] - ahead.summary()["5%"].iloc[0] > 30  # 12 were they independent
    with pytest.raises(bf.InputError, match="class 'timber' is unknown"):
        bf.predict_damage(fit, new | {"class": ["timber"]})


def test_a_portfolio_under_the_posterior_is_its_prediction(fit):
    table = UNSEEN.drop(columns="state").assign(count=20)
    expected = bf.predict_damage(fit, table, seed=1).totals[:, 0, 1:].sum("damage_state")
    found = bf.studies.simulate_portfolio(table, fit, fit, dependence=fit.dependence, realizations=4000, seed=2)
    damaged, error = found.values["damaged"], float(expected.std()) * np.sqrt(2 / 500)
    assert abs(damaged.mean() - expected.mean()) < Z * error and abs(damaged.std() - expected.std()) < Z * error


def test_a_portfolio_takes_either_name_for_the_classes_and_wide_cells_are_doubted():
    usual = UNSEEN.drop(columns="state")
    seen, own = (table.rename(columns={"class": "typology"}) for table in (SEEN, usual))
    with pytest.warns(DataWarning, match="Cells of 2 km are over a tenth of the range"):
        fit = bf.fit_survey(seen, by="typology", cell=2, engine="laplace", draws=500, seed=1, **FIELD)
    for field in (fit, bf.read_shaking(**FIELD)):
        first, second = (
            bf.studies.simulate_portfolio(table, fit, field, dependence="independent", realizations=200, seed=1)
            for table in (own, usual)
        )
        assert first.values.equals(second.values) and "typology" not in str(first)


def test_a_portfolio_under_a_scenario():
    table = pd.DataFrame({"x": [0, 2], "y": 0, PGA: [30, 30], "class": "a"}).rename(columns={PGA: "pga [%g]"})
    curves, scenario = {"a": bf.Fragility(0.3, 0.4, measure="PGA", unit="g")}, bf.read_shaking(**FIELD)
    found = bf.studies.simulate_portfolio(table, curves, scenario, dependence="independent", seed=1)
    shared = towns.covariance([[0, 0]], [[0, 0], [2, 0]])[0]
    both = 0.25 + np.arcsin(shared[1] / (shared[0] + 0.4**2)) / (2 * np.pi)
    assert_share(np.bincount(found.values["damaged"]) / 10_000, [both, 1 - 2 * both, both], 10_000)


def test_villages_far_apart_cannot_part_shaking_from_capacity():
    made = towns.town(0, 400, scatter=0, side=90, stations=0)
    table = made.buildings.assign(district=made.buildings["x"].rank(method="dense"))
    with pytest.warns(bf.BayesfragWarning) as caught:
        bf.fit_survey(table, by="class", level="district", engine="laplace", draws=100, seed=1, **FIELD)
    assert any("cannot separate shared shaking" in str(w.message) and "only the sum" in str(w.message) for w in caught)


def test_a_state_never_found_is_only_bounded():
    with pytest.warns(PriorWarning, match="No building reached state 3.*above"):
        bf.fit_survey(MADE.read(n_states=3), cell=1, draws=500, seed=1)


def test_a_saved_fit_opens_whole(fit, tmp_path):
    bf.save(fit, tmp_path / "fit.nc")
    again = bf.load(tmp_path / "fit.nc")
    assert again.text() == fit.text() and again.origin == fit.origin
    assert bf.predict_damage(again, UNSEEN, seed=1).totals.equals(bf.predict_damage(fit, UNSEEN, seed=1).totals)
    assert "median" in again.to_arviz()["posterior"]


@pytest.mark.parametrize("show", ["residual", "intensity", "median", "dispersion"])
def test_the_map_shows_the_table(fit, show):
    dots = bf.plot.shaking(fit, show=show).collections[0]
    assert np.array_equal(dots.get_array(), fit.shaking()[show]) and np.allclose(dots.get_offsets(), SEEN[["x", "y"]])


def test_the_command_and_what_reads_its_file(cli, cli_json, files, examples):
    saved, more = files / "fit.nc", ["--area", "district", "--predictions", files / "p.csv", "--map", files / "map.png"]
    stated = [*FLAGS, "--stations", files / "stations.csv", "--cell", 1, "--draws", 500]
    found = cli_json("survey", files / "town.csv", *stated, "--seed", 1, "--out", saved, *more)
    curves, entries = bf.load(saved).fragilities, {(entry["group"], entry["state"]): entry for entry in found["fits"]}
    assert found["warnings"] == [] and entries["brick", 1]["n"] == (SEEN["class"] == "brick").sum()
    assert entries["frame", 2]["median"]["q50"] == np.median(curves["frame"].median[:, 1])
    whole, chances = found["predicted"][-2], pd.read_csv(files / "p.csv")
    assert (whole["area"], whole["n"], list(chances["row"])) == (None, 100, list(range(802, 902)))
    assert abs(whole["reached"]["mean"] - (1 - chances["state 0"]).sum()) < Z * 5 / np.sqrt(500)
    assert (files / "map.png").read_bytes()[1:4] == b"PNG"

    hazard = pd.DataFrame({"pga [g]": (x := np.geomspace(0.005, 20, 60)), "rate": 1e-4 * x**-2})
    hazard.to_csv(files / "hazard.csv", index=False)
    rate = next(r for r in cli_json("rate", saved, "--hazard", files / "hazard.csv")["rates"] if r["group"] == "brick")
    closed = 1e-4 * curves["brick"].median[:, 0] ** -2 * np.exp(2 * curves["brick"].beta[:, 0] ** 2)
    assert rate["rate"]["mean"] == pytest.approx(closed.mean(), rel=0.01)
    cli_json("export", saved, "--to", "nrml", "--out", files / "curves.xml")
    read = bf.formats.read_fragilities(files / "curves.xml")["frame"]
    assert np.allclose(read.median, curves["frame"].predictive().median, rtol=1e-4)

    (files / "parts.csv").write_text("ID,Units,Location,Direction,Theta_0,System\nhouse,ea,0,1,1,frame\n")
    (files / "demands.csv").write_text(",PGA-0-1\nUnits,g\n0,0.4\n")
    inputs = ["--components", files / "parts.csv", "--demands", files / "demands.csv", "--out", files / "damage.nc"]
    cli_json("simulate", *inputs, "--fragility", f"house={saved}#frame", "--seed", 1)
    expected = curves["frame"].exceedance(0.4).mean(axis=0)[0]
    assert_share(float(bf.load(files / "damage.nc").damaged_blocks().mean()), expected, 10_000)
    refused = cli("survey", files / "town.csv", *stated, "--area", "quarter")
    assert refused.exit_code == 2 and "no column of labels 'quarter'" in refused.stderr


def test_a_study_file(cli_json, files):
    (files / "study.toml").write_text(
        'seed = 1\n[surveys.town]\nfile = "town.csv"\nstations = "stations.csv"\nby = "class"\n'
        'tau = 0.35\nphi = 0.6\nrange = 12\ncell = 2\ndraws = 100\narea = "district"\n'
    )
    cli_json("run", files / "study.toml", "--out", files / "results")
    fit, report = bf.load(files / "results/surveys.nc")["town"], (files / "results/report.html").read_text()
    table = pd.read_csv(files / "results/surveys.csv").set_index("parameter")
    assert table["mean"]["beta[brick]"] == pytest.approx(fit.fragilities["brick"].beta.mean())
    assert "town / brick" in report and pd.read_csv(files / "results/predicted.csv")["buildings"].iloc[-1] == 100


def test_the_line_agrees_with_its_published_posterior(shared, cli_json):
    folder, flags = (
        shared / "spatial",
        ["--tau", 0.3581, "--phi", 0.6375, "--range", 11.5, "--draws", 500, "--seed", 1],
    )
    found = cli_json("survey", folder / "line_buildings.csv", "--stations", folder / "line_stations.csv", *flags)
    published = pd.read_csv(folder / "published_posteriors.csv").query("fit == 'line'")[["q05", "q50", "q95"]]
    ours = [found["fits"][0]["beta"], *(entry["median"] for entry in found["fits"])]
    # The priors differ: ours pulls ln(beta) down by about a quarter of its standard deviation.
    for stat, theirs in zip(ours, np.log(published.to_numpy()), strict=True):
        assert np.abs(np.log([stat[q] for q in published]) - theirs).max() < 0.5 * np.ptp(theirs) / 3.29
    assert found["warnings"] == []
