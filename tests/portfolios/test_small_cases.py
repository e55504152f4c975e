"""Small made-up files, each of which has one feature of real ones."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from kit import Z, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning
from bayesfrag.formats.openquake.mesh import inside

FILES = Path(__file__).parent / "made_up"


def read(exposure="ok_aggregated.xml", fields="gmf.csv", mesh="mesh.csv", **options):
    return bf.formats.read_portfolio(FILES / exposure, FILES / fields, FILES / mesh, **options)


@pytest.mark.parametrize(
    ("name", "buildings", "value"),
    [
        ("ok_aggregated", 10, 100),
        ("ok_per_asset", 10, 1000),
        ("ok_area_aggregated", 10, 500),
        ("ok_area_per_asset", 10, 5000),
        ("prefix", 10, 1000),
        ("mapped", 10, 1000),
        ("prefix_area", 1, 5000),
        ("area_as_cost", 10, 5000),
        ("inline", 10, 100),
        ("gz", 10, 100),
        ("zero", 10, 100),
        ("two_files", 40, 400),
        ("twice", 10, 1000),
    ],
)
def test_an_exposure_has_its_buildings_and_its_value(name, buildings, value):
    table = read(f"{name}.xml")[0]
    assert table["count"].sum() == buildings
    assert table["count"] @ table["value"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("mapped.xml", "RATE", "PRICE", "maps the field structural to the column 'PRICE'"),
        ("two_files.xml", "plain2.csv", "plain.csv", "the ID 'a' occurs twice"),
        ("two_files.xml", "plain2.csv", "zero.csv", "zero.csv lacks the column.s. area"),
        ("inline.xml", 'number="10"', 'number="-1"', "row 1, column 'number'"),
    ],
)
def test_a_faulty_exposure_is_refused(tmp_path, name, old, new, message):
    for table in FILES.glob("*.csv"):
        (tmp_path / table.name).write_bytes(table.read_bytes())
    (tmp_path / name).write_text((FILES / name).read_text().replace(old, new))
    with pytest.raises(bf.InputError, match=message):
        read(tmp_path / name)


def test_a_broken_gzip_file_is_named(tmp_path):
    (tmp_path / "gmf.csv.gz").write_bytes(gzip.compress((FILES / "gmf.csv").read_bytes())[:-12])
    with pytest.raises(bf.InputError, match="cannot be unpacked"):
        read(fields=tmp_path / "gmf.csv.gz")


@pytest.mark.parametrize("states_zeros", [False, True])
def test_an_absent_row_does_no_damage_and_a_stated_zero_is_raised_to_the_least_level(tmp_path, states_zeros):
    zeros = "".join(f"{event},0,0\n" for event in range(1, 10)) if states_zeros else ""
    (tmp_path / "gmf.csv").write_text((FILES / "gmf_sparse.csv").read_text() + zeros)
    buildings, motions = read(fields=tmp_path / "gmf.csv")
    curves = bf.formats.read_fragilities(FILES / "frag_floor.xml")
    found = bf.studies.simulate_portfolio(buildings, curves, motions, dependence="independent", seed=1).summary()
    variance = np.log1p((0.08 / 0.15) ** 2)
    at_floor = stats.lognorm(np.sqrt(variance), scale=0.15 * np.exp(-variance / 2)).cdf(0.1)
    expected = 1 + 9 * at_floor * states_zeros
    assert abs(found.loc["damaged", "mean"] - expected) < Z * found.loc["damaged", "error"]


@pytest.mark.parametrize(("name", "message"), [("gmf_elsewhere", "no shaking at any"), ("gmf_late", "start at 0")])
def test_fields_that_are_not_of_this_calculation_are_refused(name, message):
    with pytest.raises(bf.InputError, match=message):
        read(fields=f"{name}.csv")


def test_a_falling_curve_does_not_keep_the_others_from_loading():
    with pytest.warns(DataWarning, match="'unused'.*falls.*left out"):
        assert list(bf.formats.read_fragilities(FILES / "frag_dip.xml")) == ["brick"]


def test_a_mesh_with_no_ids_is_sorted_and_a_mapping_goes_by_its_peril():
    buildings, _ = read(mesh="mesh_bare.csv", taxonomy_mapping=FILES / "perils.csv")
    assert buildings[["site", "class", "count"]].values.tolist() == [["0", "brick", 10]]


def test_a_region_holds_what_a_peer_says_and_not_its_edge():
    from matplotlib.path import Path as Polygon

    corners = np.array([[0, 0], [4, 0], [4, 3], [2, 1], [0, 3.0]])
    points = np.random.default_rng(1).uniform(-1, 5, (2000, 2))
    for ring in (corners, corners[::-1], np.vstack([corners, corners[:1]])):
        assert (inside(points, ring) == Polygon(corners).contains_points(points)).all()
        assert not inside(np.array([[0, 1], [1, 0], [4, 1], [3, 2], [2, 1.0]]), ring).any()


def survey(grid, **options):
    with ignoring():
        return bf.read_survey(FILES / "survey.csv", range=10, tau=0.3, phi=0.5, shakemap=FILES / grid, **options)


@pytest.mark.parametrize(
    ("grid", "measure", "median"),
    [("periods", "SA(0.15)", 0.8), ("periods", "SA(0.75)", 0.2), ("mmi", "MMI", 7), ("mmi", None, 0.3)],
)
def test_a_shakemap_gives_each_of_its_measures(grid, measure, median):
    assert survey(f"grid_{grid}.xml", measure=measure).buildings.median == pytest.approx(median)


def test_stations_come_from_a_shakemap_or_from_openquake(tmp_path):
    (tmp_path / "oq.csv").write_text("STATION_ID,LONGITUDE,LATITUDE,PGA_VALUE,PGA_LN_SIGMA\nA,10,45,0.25,0\n")
    for stations in (FILES / "stationlist.json", tmp_path / "oq.csv"):
        shaking = survey("grid_periods.xml", measure="PGA", stations=stations).shaking
        assert (shaking.recorded.tolist(), shaking.stations.position.tolist()) == ([0.25], [[10, 45]])


def test_a_station_gives_its_greater_sound_horizontal_component(tmp_path):
    def station(lon, *channels):
        listed = [{"name": n, "amplitudes": [{"name": "sa(0.3)", "value": v, "flag": f}]} for n, v, f in channels]
        properties = {"channels": listed, "predictions": [{"name": "sa(0.3)", "value": 20}]}
        return {"geometry": {"coordinates": [lon, 45]}, "properties": properties}

    sound = station(10, ("HNE", 30, "0"), ("HNN", 40, "0"), ("HNZ", 90, "0"))
    flagged = station(10.2, ("HNE", 300, "T"))
    flagged["properties"]["sa(0.3)"] = 300
    (tmp_path / "list.json").write_text(json.dumps({"features": [sound, flagged]}))
    with pytest.warns(DataWarning, match="1 of 2 entries"):
        shaking = bf.read_shaking(range=10, tau=0.3, phi=0.5, stations=tmp_path / "list.json", measure="SA(0.3)")
    assert (shaking.recorded, shaking.stations.median) == (pytest.approx([0.4]), pytest.approx([0.2]))
