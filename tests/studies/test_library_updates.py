"""From a table of tests to an updated library. But for NIST's, the tests are made up."""

import numpy as np
import pandas as pd
import pytest
from kit import Z, assert_share, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.display import COLOURS

LIBRARY = """\
ID,Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional,LS1-Family,LS1-Theta_0,LS1-Theta_1,\
LS1-DamageStateWeights,LS2-Family,LS2-Theta_0,LS2-Theta_1
wall,0,Peak Interstory Drift Ratio,unitless,0,1,lognormal,0.005,0.4,0.75 | 0.25,lognormal,0.02,0.4
ceiling,0,Peak Floor Acceleration,g,1,0,lognormal,1.5,0.3,,,,
chiller,1,Peak Floor Acceleration,g,0,0,lognormal,,,,,,
pipe,0,Peak Floor Acceleration,g,1,0,lognormal,2.0,0.4,,,,
"""
SCORES = stats.norm.ppf((np.arange(12) + 0.5) / 12)
GROUPS = {  # the measure, the unit and the capacities
    "stud": ("PID", "%", 0.4 * np.exp(0.4 * SCORES)),
    "tile": ("PFA", "m/s2", 0.5 * 9.80665 * np.exp(0.3 * SCORES)),
    "cooler": ("PFA", "g", np.exp(0.4 * SCORES)),
    "joint": ("PID", "%", np.exp(0.4 * SCORES)),
    "other": ("PFA", "g", np.exp(0.4 * SCORES)),
}
MAP = {"stud": "wall", "tile": "ceiling", "cooler": "chiller", "joint": "pipe", "absent": "pipe"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    (folder / "library.csv").write_text(LIBRARY)
    parts = [pd.DataFrame({"kind": k, "measure": m, "unit": u, "capacity": x}) for k, (m, u, x) in GROUPS.items()]
    pd.concat(parts).to_csv(folder / "tests.csv", index=False)
    pd.Series(MAP, name="ID").rename_axis("group").to_csv(folder / "map.csv")
    return folder


@pytest.fixture(scope="module")
def update(folder):
    with ignoring():
        tests = bf.read_observations(folder / "tests.csv", labels=["kind"])
        return bf.update_library(folder / "library.csv", tests, by="kind", map=MAP, specimens=5, seed=1)


def by_grid(capacities, median, beta, worth=5):
    """The middle and the standard deviation of ln(median) under method U."""
    m, u = np.log(median) + np.linspace(-2, 2, 801)[:, None], np.log(beta) + np.linspace(-2, 2, 201)
    log_mass = stats.norm.logpdf(m, np.log(median), beta / worth**0.5) + stats.norm.logpdf(u, np.log(beta), 10**-0.5)
    log_mass = log_mass + stats.norm.logpdf(np.log(capacities)[:, None, None], m, np.exp(u)).sum(axis=0)
    mass = np.exp(log_mass - log_mass.max()).sum(axis=1)
    mass, m = mass / mass.sum(), m[:, 0]
    return np.interp(0.5, np.cumsum(mass) - mass / 2, m), np.sqrt(mass @ m**2 - (mass @ m) ** 2)


def test_each_group_updates_its_row_in_its_own_unit(update):
    table = update.summary()
    for row, capacities, median, beta in (
        (("wall", 1), GROUPS["stud"][2] / 100, 0.005, 0.4),
        (("ceiling", 1), GROUPS["tile"][2] / 9.80665, 1.5, 0.3),
    ):
        middle, sd = by_grid(capacities, median, beta)
        assert np.log(table.loc[row, "median"]) == pytest.approx(middle, abs=Z * 1.26 * sd / 4000**0.5)
        assert table.loc[row, "ratio"] == pytest.approx(table.loc[row, "median"] / median)
    assert table["tests"].tolist() == [12, 0, 12]
    assert table["conflict"].tolist() == [False, False, True]
    assert table.loc[("wall", 2), "ratio"] == pytest.approx(1, abs=1e-4)


def test_a_group_that_cannot_be_fitted_is_reported_and_stops_no_other(update):
    causes = {"chiller": "Incomplete", "pipe": "PID", "absent": "no usable row", "other": "no ID"}
    assert update.skipped.keys() == causes.keys()
    for name, cause in causes.items():
        assert cause in update.skipped[name]
        assert any(name in text for text in update.warnings)
        assert update.skipped[name] in update.text(warnings=False)
    assert {each.code for each in update.notices if "not updated" in each.message} == {"not-updated"}


def test_tests_in_another_measure_or_of_a_state_that_the_row_lacks_are_left_out(folder):
    table = {"measure": ["PFA"] * 5 + ["PID"], "unit": ["g"] * 5 + ["%"], "rig": list("aaaaab")}
    table |= {"state": [1, 1, 1, 1, 2, 1], "capacity": [1.2, 1.4, 1.6, 1.9, 9.0, 0.3]}
    with ignoring():
        found = bf.update_library(folder / "library.csv", bf.read_observations(table), id="ceiling", seed=1)
    assert found.fits["ceiling"].observations.lower.tolist() == [1.2, 1.4, 1.6, 1.9]
    assert {"other-measure", "state-names"} <= {notice.code for notice in found.notices}


def test_the_groups_of_one_id_are_joined(folder):
    with ignoring():
        tests = bf.read_observations(folder / "tests.csv", labels=["kind"])
        found = bf.update_library(folder / "library.csv", tests, by="kind", map={"cooler": "pipe", "other": "pipe"})
    assert (found.groups, found.fits["pipe"].observations.n) == ({"pipe": ("cooler", "other")}, 24)


def test_a_state_has_one_colour_in_the_table_the_plot_and_the_report(update, tmp_path):
    lines = bf.plot.library(update, "wall").lines
    for style in ("-", "--"):
        drawn = [line.get_color() for line in lines if line.get_linestyle() == style and len(line.get_xdata())]
        assert drawn == list(COLOURS[:2])
    bf.report(update, tmp_path / "report.html")
    for html in (update._repr_html_(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert html.count(f'{COLOURS[0]}">&#9632;</span>&nbsp;1') == 2
        assert html.count(f'{COLOURS[1]}">&#9632;</span>&nbsp;2') == 1


def test_the_command_writes_a_whole_library_and_its_fits(folder, update, cli_json, monkeypatch):
    monkeypatch.chdir(folder)
    words = ["update", "tests.csv", "--library", "library.csv", "--by", "kind", "--map", "map.csv", "--specimens", 5]
    result = cli_json(*words, "--seed", 1, "--export", "new.csv", "--whole-library", "--out", "new.nc")
    assert [row["median"] for row in result["library"]] == pytest.approx(update.summary()["median"].tolist())
    assert [(entry["group"], entry["id"]) for entry in result["fits"]][-1] == ("tile", "ceiling")
    cli_json("export", "new.nc", "--to", "pelicun", "--library", "library.csv", "--out", "later.csv")
    old, new, later = (pd.read_csv(name, index_col="ID") for name in ("library.csv", "new.csv", "later.csv"))
    pd.testing.assert_frame_equal(new, later)
    pd.testing.assert_frame_equal(new.loc[["chiller", "pipe"], old.columns], old.loc[["chiller", "pipe"]])
    kept = [name for name in old if name not in ("LS1-Theta_0", "LS1-Theta_1")]
    pd.testing.assert_frame_equal(new[kept], old[kept])
    assert new.loc["ceiling", "LS1-Theta_0"] == pytest.approx(update.fragilities["ceiling"].predictive().median.item())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--library", "library.csv"], "Give either --id"),
        (["--library", "library.csv", "--id", "wal"], "wall"),
        (["--library", "library.csv", "--by", "kind"], "None of the 5 group"),
        (["--library", "library.csv", "--id", "wall", "--median", 1], "Leave out --prior"),
        (["--library", "library.csv", "--id", "wall", "--whole-library"], "Add --export"),
        (["--library", "library.csv", "--id", "wall", "--export", "library.csv"], "library.csv"),
        (["--median", 1, "--beta", 0.4, "--id", "wall"], "Give --library"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(folder, cli, monkeypatch, flags, message):
    monkeypatch.chdir(folder)
    result = cli("update", "tests.csv", *flags)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_study_simulates_a_building_on_its_updated_library(folder, cli_json, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "stock.csv").write_text("ID,Location,Direction,Theta_0\nceiling,1,1,1\n")
    (folder / "floors.csv").write_text(",PFA-0-1,PFA-1-1\nUnits,g,g\n0,0.1,0.6\n")
    (folder / "study.toml").write_text(
        '[updates.lab]\nfile = "tests.csv"\nlibrary = "library.csv"\nby = "kind"\nmap = "map.csv"\n'
        '[simulation]\ncomponents = "stock.csv"\ndemands = "floors.csv"\nfragility = ["library.csv"]\nupdates = ["lab"]'
    )
    result = cli_json("run", "study.toml", "--out", "results", "--seed", 1)
    expected = bf.load("results/updated_lab.nc")["ceiling"].fragility.to("g").probability(1.2 * 0.6).mean().item()
    assert_share(result["damage"][0]["DS1"], expected, 10_000)
    assert list(bf.formats.read_fragilities("results/updated_lab.csv")) == ["wall", "ceiling"]


def test_nists_tests_update_p58_and_the_four_storey_building_runs_on_it(shared, cli_json, tmp_path):
    pytest.importorskip("dlml")
    (tmp_path / "map.csv").write_text("group,ID\nC.10.1.1.A,C.10.11.001a\nC.30.3.2.A,C.30.32.003b\n")
    words = ["--library", "p58", "--by", "component", "--map", tmp_path / "map.csv", "--seed", 1, "--whole-library"]
    cli_json("update", shared / "lab/nist_observations.csv", *words, "--export", tmp_path / "new.csv")
    assert len(pd.read_csv(tmp_path / "new.csv")) == 764
    files = {name: shared / f"building/four_storey_{name}.csv" for name in ("components", "demands")}
    words = ["simulate", "--components", files["components"], "--demands", files["demands"], "--seed", 1, "-n", 2000]
    old, new = (cli_json(*words, "--fragility", table)["components"] for table in ("p58", tmp_path / "new.csv"))
    assert {name for name in old if old[name] != new[name]} == {"C.10.11.001a", "C.30.32.003b"}


def test_saved_fits_export_as_the_update_does_where_one_state_was_never_reached(folder, tmp_path):
    survivors = bf.Observations.bounding([0.8, 1.0], [0, 0], [3, 3], measure="PFA", unit="g")
    with ignoring():
        update = bf.update_library(folder / "library.csv", survivors, id="ceiling", seed=1)
        bf.export(update, tmp_path / "now.csv", to="pelicun")
        bf.export(dict(update.fits), tmp_path / "later.csv", to="pelicun", library=folder / "library.csv")
        now, later = (bf.formats.read_fragilities(tmp_path / name)["ceiling"] for name in ("now.csv", "later.csv"))
    assert later.beta.item() == now.beta.item() == pytest.approx(0.3)  # the library's own
    assert later.median.item() == pytest.approx(now.median.item())
