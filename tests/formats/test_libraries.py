"""A library's curves lose nothing on their way through an export, a saved file and a building."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from kit import assert_share, building, drifts, ignoring, priced
from scipy import stats

import bayesfrag as bf
from bayesfrag.damage.systems import is_hazus

CEILING = bf.Fragility(1.47, 0.3, measure="PFA", unit="g", offset=1, directional=False)
FLOORS = bf.Demands.fixed({"PFA-0-1": 0.5, "PFA-0-2": 0.5, "PFA-1-1": 1.0, "PFA-1-2": 1.2}, units="g")


@pytest.fixture(scope="module")
def libraries():
    folder = Path(pytest.importorskip("dlml").__file__).parent / "data"
    return {str(path.parent.relative_to(folder)): path for path in folder.rglob("fragility.csv")}


def stock(name, **more):
    return pd.DataFrame({"ID": [name], "Location": 1, "Direction": 1, "Theta_0": 1, "System": "s"} | more)


def chance(name, curves, demands=FLOORS, **options):
    return 1 - bf.exact_counts(bf.read_building(stock(name), fragility=curves), demands, **options).probability.item(0)


def test_the_offset_and_the_direction_travel_with_a_curve(tmp_path, cli):
    assert chance("a", {"a": CEILING.to("m/s2")}) == pytest.approx(stats.norm.cdf(np.log(1.2 * 1.2 / 1.47) / 0.3))
    tests = bf.Observations.actual([1.1, 1.3, 1.5, 1.6, 2.0], unit="g")
    twice = bf.update(bf.update(CEILING, tests, seed=1), bf.Observations.actual([1.4], unit="g"), seed=1)
    bf.save(twice, tmp_path / "fit.nc")
    for flags, written in (([], (1, False)), (["--offset", 0, "--directional"], (0, True))):
        cli("export", tmp_path / "fit.nc", "--to", "pelicun", "--id", "a", "--out", tmp_path / "a.csv", *flags)
        back = bf.formats.read_fragilities(tmp_path / "a.csv")["a"]
        assert (back.offset, back.directional) == written
    for derived in (bf.capacity.with_worth(CEILING, 5), bf.capacity.mend_crossings(CEILING, method="envelope")):
        assert (derived.offset, derived.directional) == (1, False)


def check_round_trip(source, folder):
    curves = dict(bf.formats.read_fragilities(source))
    bf.export(curves, folder / "back.csv", to="pelicun")
    back = bf.formats.read_fragilities(folder / "back.csv")
    assert list(back) == list(curves)
    for name, curve in curves.items():
        other = back[name]
        assert (other.measure, other.offset, other.directional) == (curve.measure, curve.offset, curve.directional)
        levels = np.outer(curve.median[0], [0.7, 1.3]).ravel()
        np.testing.assert_allclose(other.to(curve.unit).exceedance(levels), curve.exceedance(levels), atol=1e-9)
        np.testing.assert_allclose(np.hstack(other.shares), np.hstack(curve.shares), atol=1e-6)


def test_the_seismic_libraries_come_back_from_an_export(libraries, tmp_path):
    for name, path in libraries.items():
        if name.startswith("seismic") and ("P-58" in name or "Hazus v6" in name):
            check_round_trip(path, tmp_path)


@pytest.mark.slow
def test_every_library_comes_back_from_an_export_and_only_hazus_has_its_factor(libraries, tmp_path):
    for name, path in libraries.items():
        rows = pd.read_csv(path, dtype=str)
        assert {is_hazus(row) for row in rows["ID"]} == {"Hazus" in name}, name
        with ignoring():
            check_round_trip(rows[:: 50 if len(rows) > 1000 else 1], tmp_path)


@pytest.mark.parametrize("family", ["normal", "weibull"])
def test_a_stated_curve_keeps_its_family(family, tmp_path):
    curve = bf.Fragility([1.0, 2.0], 0.4, family=family, measure="PFA", unit="g")
    bf.export(curve, tmp_path / "a.csv", to="pelicun", id="a")
    back = bf.read_building(stock("a"), fragility=tmp_path / "a.csv").components["a"].fragility
    np.testing.assert_allclose(back.exceedance([0.1, 0.8, 2.5]), curve.exceedance([0.1, 0.8, 2.5]))


def test_the_rest_of_a_library_is_written_unchanged(tmp_path):
    header = "id;incomplete;demand-type;demand-unit;demand-offset;demand-directional;ls1-family;ls1-theta_0;ls1-theta_1"
    rows = [
        "a;0;Peak Floor Acceleration;g;1;0;lognormal;1,5;0,3",
        "b;0;Peak Floor Acceleration;g;-1;1;lognormal;0,5;0,4",
    ]
    (tmp_path / "own.csv").write_text("\n".join([header, *rows, "c;1;Peak Floor Acceleration;g;0;0;lognormal;;"]))
    new = {"a": bf.Fragility(9.80665, 0.5, measure="PFA", unit="m/s2"), "d": CEILING}
    bf.export(new, tmp_path / "all.csv", to="pelicun", library=tmp_path / "own.csv")
    table = pd.read_csv(tmp_path / "all.csv", index_col="ID")
    columns = ["Incomplete", "Demand-Offset", "Demand-Directional", "LS1-Theta_0", "LS1-Theta_1"]
    expected = [[0, 1, 0, 1.0, 0.5], [0, -1, 1, 0.5, 0.4], [1, 0, 0, np.nan, np.nan], [0, 1, 0, 1.47, 0.3]]
    np.testing.assert_allclose(table.loc[list("abcd"), columns], expected)


def test_reading_p58_draws_no_warning_and_an_incomplete_row_says_what_it_is(libraries):
    curves = bf.formats.read_fragilities("p58")
    assert len(curves) == 571
    with pytest.raises(KeyError, match="marked Incomplete"):
        curves["D.30.31.013i"]
    path = libraries["seismic/building/component/FEMA P-58 2nd Edition"].with_name("consequence_repair.csv")
    assert bf.formats.read_repairs(path)["C.10.11.001a", "cost"].quantity_unit == "LF"


def test_a_hazus_house_has_the_damage_and_the_loss_of_its_own_settings(libraries, cli_json, tmp_path):
    path = libraries["seismic/building/portfolio/Hazus v6.1"]
    shaking = bf.Demands.fixed({"PGA-1-1": 0.3}, units="g")
    for options, factor in (({}, 1.0), ({"nondirectional": 1.2}, 1.2)):
        expected = stats.norm.cdf(np.log(factor * 0.3 / 0.24) / 0.4)
        assert chance("LF.W1.MC", path, shaking, **options) == pytest.approx(expected)
    stock("LF.W1.MC").to_csv(tmp_path / "house.csv", index=False)
    (tmp_path / "pga.csv").write_text(",PGA-1-1\nUnits,g\n0,0.3\n")
    (tmp_path / "map.csv").write_text("ID,Repair\nLF.W1.MC,LF.RES1\n")
    words = ["simulate", "--components", tmp_path / "house.csv", "--demands", tmp_path / "pga.csv", "--fragility", path]
    words += ["--repairs", path.with_name("consequence_repair.csv"), "--loss-map", tmp_path / "map.csv", "--seed", 1]
    for flags, ratio in (([], 0.0300), (["--nondirectional", 1.2], 0.047)):
        loss = cli_json(*words, *flags)["loss"]
        assert loss["mean"] == pytest.approx(ratio, abs=4 * loss["error"] + 5e-4 * bool(flags) + 5e-5)


def test_a_study_states_the_factor(tmp_path):
    bf.export(CEILING, tmp_path / "curves.csv", to="pelicun", id="a")
    stock("a").to_csv(tmp_path / "stock.csv", index=False)
    (tmp_path / "floors.csv").write_text(",PFA-0-1,PFA-1-1\nUnits,g,g\n0,0.5,0.98\n")
    keys = 'components = "stock.csv"\ndemands = "floors.csv"\nfragility = ["curves.csv"]\nnondirectional = 1.5'
    (tmp_path / "study.toml").write_text(f"[simulation]\n{keys}")
    damage = bf.studies.run_study(tmp_path / "study.toml", seed=1).middle.damage
    assert_share(float(damage.damaged_blocks().mean()), 0.5, 10_000)


def test_a_price_for_a_state_that_the_curve_lacks_is_not_used():
    damage = bf.simulate(building([("a", 1, 1, 1, "s")], {"a": bf.Fragility(0.01, 0.1)}), drifts(1.0), realizations=10)
    prices = {"Quantity-Unit": ["1 EA"], "DS1-Theta_0": [10], "DS2-Theta_0": [99]}
    mapped = bf.formats.read_repairs({"ID": ["tunnel-Cost"]} | prices, loss_map={"a": "tunnel"})
    assert (bf.risk.losses(damage, mapped).cost == 10).all()
    with pytest.warns(bf.BayesfragWarning, match="spare ones were not used"):
        assert (bf.risk.losses(damage, bf.formats.read_repairs({"ID": ["a-Cost"]} | prices)).cost == 10).all()


def cost_of(quantity, unit, per, **more):
    model = bf.read_building(stock("a", Theta_0=quantity, Units=unit, **more), fragility={"a": bf.Fragility(0.01, 0.1)})
    table = {"ID": ["replacement-Cost"], "Quantity-Unit": [per], "DS1-Theta_0": [200.0]}
    repairs = bf.formats.read_repairs(table, loss_map={"a": "replacement"})
    return float(
        bf.risk.losses(bf.simulate(model, drifts(1.0), realizations=10), repairs, variables="cost").cost.mean()
    )


@pytest.mark.parametrize(
    ("quantity", "unit", "per"),
    [(225, "ton", "75 TN"), (300, "A", "100 AP"), (3000, "CF", "1000 CF"), (3, "kV", "1 KV")],
)
def test_equipment_is_counted_in_pelicuns_units(quantity, unit, per):
    assert cost_of(quantity, unit, per) == pytest.approx(600)


def test_cf_beside_a_volume_is_cubic_feet_with_a_warning():
    with pytest.warns(bf.BayesfragWarning, match="cubic feet a minute"):
        assert cost_of(30, "ft3", "10 CF") == pytest.approx(600)


@pytest.mark.parametrize("blocks", [1, 3, 6])
def test_a_replacement_costs_the_same_in_any_number_of_blocks(blocks):
    assert cost_of(3, "ea", "1 EA", Blocks=blocks) == pytest.approx(600)


def test_a_loss_and_its_report_say_which_types_they_leave_out(tmp_path):
    rows = [("wall", 1, 1, 1, "s"), ("door", 1, 1, 1, "s"), ("chiller", 1, 1, 1, "s")]
    with ignoring():
        damage = bf.simulate(building(rows, dict.fromkeys(["wall", "door"], bf.Fragility(1, 0.4))), drifts(1.0))
        lost = bf.risk.losses(damage, priced(wall=10))
    sentence = "leaves out 2 of the 3 types: 1 with no curve (chiller), and 1 with no price (door)"
    assert sentence in lost.text()
    assert "leaves out 1 of the 3 types, which have no curve: chiller" in damage.text()
    bf.report(lost, tmp_path / "report.html")
    assert sentence in (tmp_path / "report.html").read_text().partition("<h2>Warnings")[0]


def test_a_negative_number_of_an_unchanged_row_is_written_as_a_number(tmp_path):
    library = tmp_path / "library.csv"
    library.write_text(
        "ID,Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional,LS1-Family,LS1-Theta_0,LS1-Theta_1,"
        "LS1-TruncateLower\nold,0,Peak Floor Acceleration,g,0,1,normal,1.0,0.3,-0.5\n"
    )
    with ignoring():
        new = {"new": bf.Fragility(1.0, 0.4, measure="PFA", unit="g")}
        bf.export(new, tmp_path / "out.csv", to="pelicun", library=library)
    assert pd.read_csv(tmp_path / "out.csv", index_col="ID").loc["old", "LS1-TruncateLower"] == -0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [({"ID": ["a", "a"]}, "row 2.*'a' has a row"), ({"Serie": [2, 2]}, "Serie.*not used")],
)
def test_what_a_table_of_safety_classes_loses_is_named(change, message):
    table = {"ID": ["a", "b"], "Classes": ["0 | 4", "0 | 1"], "System": ["frame", "frame"]}
    with pytest.warns(bf.BayesfragWarning, match=message):
        bf.formats.read_safety_classes(table | change)
