"""Reading surveys, stations and ShakeMaps, and the slips that each must name."""

import numpy as np
import pandas as pd
import pytest
import towns
from kit import ignoring
from towns import FIELD, PGA

import bayesfrag as bf
from bayesfrag.errors import DataWarning
from bayesfrag.formats.survey.reading import read_further
from bayesfrag.formats.survey.shakemap import _numbers
from bayesfrag.inference.models.field.layout import FieldLayout

MADE = towns.town(0, 120)


def in_degrees(table, lon=13.0, lat=42.0):
    east, north = table["x"] / 111.195 / np.cos(np.radians(lat + 0.135)), table["y"] / 111.195
    return table.assign(x=(lon + east + 180) % 360 - 180, y=lat + north).rename(columns={"x": "lon", "y": "lat"})


def read(buildings=MADE.buildings, stations=MADE.stations, **keywords):
    return bf.read_survey(buildings, stations=stations, **({"by": "class"} | FIELD | keywords))


def swapped(table):
    return table.rename(columns={"lon": "lat", "lat": "lon"})


def metres(table):
    return table.assign(x=1000 * table["x"], y=1000 * table["y"])


B, S = MADE.buildings, MADE.stations
GEO_B, GEO_S = in_degrees(B), in_degrees(S)


@pytest.mark.parametrize("lon", [13.0, 179.9])
def test_degrees_keep_great_circle_distances_even_across_the_date_line(lon):
    sites = read(in_degrees(B, lon), in_degrees(S, lon)).buildings
    (east, north), flat = np.radians(sites.position.T), sites.kilometres(sites)
    chord = np.sin((north - north[0]) / 2) ** 2 + np.cos(north) * np.cos(north[0]) * np.sin((east - east[0]) / 2) ** 2
    assert np.hypot(*(flat - flat[0]).T) == pytest.approx(2 * 6371 * np.arcsin(np.sqrt(chord)), rel=1e-4)


def test_stated_units_are_converted():
    stations = S.assign(recorded=100 * S["recorded"]).rename(columns={"recorded": "recorded [%g]"})
    found = read(metres(B).rename(columns={"x": "Easting [m]", "y": "y_m"}), stations)
    assert np.allclose(found.buildings.position, B[["x", "y"]]) and np.allclose(found.shaking.recorded, S["recorded"])


def test_dispersions_may_be_columns_and_other_columns_are_named():
    found = read(B.assign(within=0.5), S.assign(within=0.7), phi="within", tau="0.3")
    assert (found.buildings.phi[0], found.shaking.stations.phi[0], found.buildings.tau[0]) == (0.5, 0.7, 0.3)
    assert "Unused: 'district'" in found.notes[0]


def test_blanks_codes_counts_and_conditions():
    table = B.assign(state=np.where(B.index < 10, 99, B["state"]), n_buildings=2)
    found = read(table, missing=[99], where=["class=brick"])
    brick = B["class"] == "brick"
    assert found.describe().startswith(f"{2 * brick[10:].sum()} buildings inspected and {2 * brick[:10].sum()} not")


def test_states_may_be_named():
    names = ["none", "light", "heavy", "collapse"]
    found = read(B.assign(state=np.array(names)[B["state"]]), states=names)
    assert np.array_equal(found.state, B["state"]) and found.n_states == 3


@pytest.mark.parametrize(
    ("buildings", "stations", "keywords", "cause"),
    [
        (swapped(GEO_B), GEO_S, {}, "swapped"),
        (GEO_B, swapped(GEO_S), {}, "swapped"),
        (pd.concat([GEO_B, swapped(GEO_B[:2])]), None, {}, "swapped"),
        (swapped(in_degrees(B, 139.0)), None, {}, "no latitude.*swapped"),
        (metres(B), S, {}, "metres"),
        (metres(B).rename(columns={"x": "lon", "y": "lat"}), None, {}, "metres"),
        (B, S, {"range": 12000}, "metres"),
        (B, GEO_S, {}, "same pair"),
        (B.assign(**{PGA: np.log(B[PGA])}), S, {}, "row 1.*logarithms"),
        (B.rename(columns={PGA: "ln_pga"}), None, {"demand": "ln_pga"}, "logarithms"),
        (B, S.assign(recorded=np.log(S["recorded"])), {}, "logarithms"),
        (B, S.assign(recorded=S["recorded"] / 100), {}, "one unit"),
        (B.assign(**{PGA: 100 * B[PGA]}), None, {}, "%g"),
        (B, pd.concat([S, S[:1]]), {}, "same point"),
        (B, S.drop(columns="recorded"), {}, "recorded"),
        (B.drop(columns="x"), None, {}, "no positions"),
        (B.assign(state=99), None, {}, "--missing"),
        (B, S, {"phi": None}, "--phi"),
        (B, S, {"tau": 35}, "standard deviation"),
        (B, S, {"uncertainty": "u.xml"}, "--shakemap"),
        (B, S, {"level": "class"}, "two roles"),
    ],
)
def test_refusals_name_the_cause(buildings, stations, keywords, cause):
    with pytest.raises(bf.InputError, match=cause):
        read(buildings, stations, **keywords)


@pytest.mark.parametrize(
    ("buildings", "stations", "keywords", "cause"),
    [
        (B, S.assign(x=S["x"] + [0, 0, 300, 0]), {}, "row 3: the station is far from every building"),
        (B, metres(S), {}, "far from every building.*metres"),
        (GEO_B, GEO_S.assign(lon=-GEO_S["lon"]), {}, "far from every building"),
        (B.assign(x=25 * B["x"], y=25 * B["y"]), None, {}, "metres"),
        (GEO_B.rename(columns={"lon": "x", "lat": "y"}), None, {}, "degrees"),
        (
            GEO_B.assign(lon=GEO_B["lon"].mask(B.index == 7, 0), lat=GEO_B["lat"].mask(B.index == 7, 0)),
            None,
            {},
            "row 8",
        ),
        (B.assign(x=B["x"].mask(B.index == 7)), S, {}, "1 row.* left out"),
        (B.assign(state=B["state"].replace(0, np.nan)), S, {}, "blank means undamaged"),
        (B.assign(state=B["state"].mask(B.index == 7, 9)), S, {}, "--missing 9"),
        (B.drop(columns=PGA).assign(pga=np.log(981 * B[PGA])), None, {}, "logarithms"),
        (B.drop(columns=PGA).assign(**{"pga [cm/s2]": np.log(981 * B[PGA])}), None, {}, "logarithms"),
        (B, S, {"range": 0.11}, "degrees"),
        (B, S, {"by": None}, "--by 'class'"),
    ],
)
def test_doubts_name_the_cause(buildings, stations, keywords, cause):
    with pytest.warns(DataWarning, match=cause):
        read(buildings, stations, **keywords)


def test_a_distant_station_with_a_low_median_is_usual():
    far = pd.concat([S, pd.DataFrame({"x": [200], "y": [0], PGA: [0.01], "recorded": [0.012]})])
    assert "1 station(s) are over 24 km" in read(B, far).notes[-1]


def test_the_limits_on_size():
    x, y = np.divmod(np.arange(25_000), 160)
    wide = read({"x": 1.5 * x, "y": 1.5 * y, PGA: 0.2, "state": y % 2}, None, by=None)
    with pytest.raises(bf.InputError, match=r"25,000 cells of 1.2 km, over the limit of 20,000"):
        bf.fit_survey(wide)
    assert FieldLayout.from_arguments(wide, cell=3).cell == 3
    with pytest.raises(bf.InputError, match="limit of 150 curves"):
        bf.fit_survey(read(B.assign(name=B.index), by="name"))


def grid_xml(path, fields, units, event="a", stations=20):
    """A made-up ShakeMap, its rows from north to south as the USGS writes them."""
    lat, lon = (values.ravel() for values in np.meshgrid([42.4, 42.2, 41.9], [12.9, 13.2, 13.5], indexing="ij"))
    columns = {"LON": lon, "LAT": lat} | {name: value(lon, lat) for name, value in fields.items()}
    described = "".join(
        f'<grid_field index="{i}" name="{name}" units="{units if i > 2 else "dd"}" />'
        for i, name in enumerate(columns, 1)
    )
    rows = "\n".join(" ".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    path.write_text(
        f'<shakemap_grid xmlns="http://earthquake.usgs.gov/eqcenter/shakemap" event_id="{event}">'
        f'<event intensity_observations="0" seismic_stations="{stations}" />{described}'
        f"<grid_data>\n{rows}\n</grid_data></shakemap_grid>"
    )
    return path


def falling(lon, lat):
    return 30 * np.exp(-(lon - 13) - 2 * (lat - 42))


def growing(lon, lat):
    return 0.4 + (lat - 42) / 2


@pytest.mark.parametrize("units", ["pctg", "%g"])
def test_a_shakemap_gives_medians_and_dispersions(tmp_path, units):
    grid = grid_xml(tmp_path / "grid.xml", {"PGA": growing, "PSA03": falling}, units)
    spread = grid_xml(tmp_path / "uncertainty.xml", {"STDPGA": falling, "STDPSA03": growing}, "ln(g)")
    table, (lon, lat) = GEO_B.drop(columns=PGA), GEO_B[["lon", "lat"]].to_numpy().T
    stated = {"by": "class", "range": 12, "shakemap": grid, "measure": "Sa(0.3)"}
    sites = bf.read_survey(table, uncertainty=spread, **stated).buildings
    assert (sites.measure, sites.unit, sites.tau.max()) == ("SA(0.3)", "g", 0)
    assert np.allclose(sites.median, falling(lon, lat) / 100) and np.allclose(sites.phi, growing(lon, lat))
    parted = bf.read_survey(table, uncertainty=spread, tau=0.2, **stated).buildings
    assert np.allclose(np.hypot(parted.tau, parted.phi), sites.phi)
    for wrong, keywords, cause in (
        (table, {}, "--uncertainty"),
        (table, {"uncertainty": spread, "tau": 0.5}, "smaller tau"),
        (table, {"measure": None}, r"holds PGA, SA\(0.3\)"),
        (table, {"measure": "SA(1.0)"}, r"SA\(0.3\), and not SA\(1"),
        (table, {"uncertainty": "uncertainty.xml.zip"}, "Unpack"),
        (table, {"shakemap": spread}, "no ground motion"),
        (swapped(table), {"uncertainty": spread}, "outside.*swapped"),
    ):
        with pytest.raises(bf.InputError, match=cause):
            bf.read_survey(wrong, **(stated | keywords))
    grid.write_text(grid.read_text().replace("13.5 41.9", "13.5 41.8"))
    with pytest.raises(bf.InputError, match="whole grid"):
        bf.read_survey(table, uncertainty=spread, **stated)


def read_under(grid, **keywords):
    return read(GEO_B.drop(columns=PGA), None, **({"shakemap": grid, "tau": None, "phi": None} | keywords))


def test_a_long_grid_is_read_whole():
    values = np.random.default_rng(0).random(30_000)
    assert np.array_equal(_numbers(" ".join(map(str, values)), "grid"), values)


def test_a_shakemap_with_no_station_needs_tau(tmp_path):
    grid = grid_xml(tmp_path / "grid.xml", {"PGA": falling, "STDPGA": growing}, "%g", stations=0)
    with pytest.warns(DataWarning, match="rests on no station.*--tau"):
        read_under(grid)
    assert read_under(grid, tau=0.3).buildings.tau[0] == 0.3


def test_a_dispersion_that_is_lacking_or_of_another_event(tmp_path):
    holed = {"PGA": falling, "STDPGA": lambda lon, lat: np.where((lon == 13.5) & (lat == 42.4), -1, 1.5)}
    grid = grid_xml(tmp_path / "grid.xml", holed, "%g")
    with pytest.raises(bf.InputError, match="no dispersion here"):
        read_under(grid)
    with pytest.warns(DataWarning, match="event 'a'.* of 'b'"):
        read_under(grid, uncertainty=grid_xml(tmp_path / "u.xml", {"STDPGA": growing}, "ln(g)", event="b"))


def test_new_points_need_the_shakemap_that_was_fitted(tmp_path):
    grid = grid_xml(tmp_path / "grid.xml", {"PGA": falling, "STDPGA": growing}, "%g")
    survey = read_under(grid)
    with pytest.warns(DataWarning, match="medians are the ShakeMap's"):
        new = read_further(GEO_B, survey.shaking, survey, to_predict=True)
    assert np.array_equal(new.buildings.median, survey.buildings.median)
    grid_xml(grid, {"PGA": lambda lon, lat: 1.2 * falling(lon, lat), "STDPGA": growing}, "%g")
    with pytest.raises(bf.InputError, match="changed since the fit"):
        read_further(GEO_B, survey.shaking, survey)


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (B.assign(state=B["state"].mask(B.index < 20)), "100 row.* with a state are predicted"),
        (B.assign(n=10), "taken for one building"),
        (B.assign(**{PGA: 9.81 * B[PGA]}), "9.81 times"),
    ],
)
def test_doubts_about_the_buildings_to_predict(new, cause):
    survey = read()
    with pytest.warns(DataWarning, match=cause):
        read_further(new, survey.shaking, survey, to_predict=True)


@pytest.mark.parametrize("code", [1, 1.0, "1.00"])
def test_a_code_for_no_value_never_erases_a_real_state(code):
    table = {"x": [0.1, 2.5, 4.5], "y": [0.2, 3.5, 1.5], "pga [g]": [0.2, 0.3, 0.25], "state": [2, 0, 1]}
    with ignoring():
        survey = bf.read_survey(table, range=10, tau=0.3, phi=0.5, missing=[code])
    assert survey.state.tolist() == [2, 0, 1]
