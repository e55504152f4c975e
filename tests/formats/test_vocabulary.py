"""The readers agree on how each concept is spelt. All data are made up."""

import pandas as pd
import pytest

import bayesfrag as bf
from bayesfrag.errors import held_notices

TOWN = pd.DataFrame({"lon": [13.40, 13.41], "lat": [42.35, 42.36], "pga [g]": [0.3, 0.2], "state": [2, 0]})
ASSETS = TOWN[["lon", "lat"]].assign(taxonomy="brick")
FIELDS = pd.DataFrame({"event_id": [0, 0], "site_id": [0, 1], "gmv_PGA": [0.2, 0.4]})
HAZARD = pd.DataFrame({"level": [0.1, 0.3], "rate": [1e-2, 1e-3]})


def survey(table):
    return bf.read_survey(table, tau=0.3, phi=0.5, range=10)


def portfolio(assets=ASSETS, fields=FIELDS, sites=ASSETS[["lon", "lat"]]):
    return bf.formats.read_portfolio(assets, fields, sites)[0]


@pytest.mark.parametrize(
    "header", ["buildings", "dwellings", "n_assets", "assets", "Nr of buildings", "houses", "count", "building_count"]
)
def test_a_number_of_buildings(header):
    counts = {header: [7, 5]}
    assert bf.read_observations(TOWN[["pga [g]", "state"]].assign(**counts)).n == 12
    assert survey(TOWN.assign(**counts)).count.sum() == 12
    with held_notices() as said:
        assert portfolio(ASSETS.assign(**counts))["count"].sum() == 12
    assert bool(said) == (header == "dwellings")  # an exposure may give the dwellings of each building


def test_a_plainer_spelling_wins():
    assert bf.read_observations(TOWN[["pga [g]", "state"]].assign(dwellings=[7, 5], assets=[20, 30])).n == 12
    assert portfolio(ASSETS.assign(number=[7, 5], dwellings=[20, 30]))["count"].sum() == 12
    assert portfolio(ASSETS.assign(lng=0.0))["site"].tolist() == ["0", "1"]


@pytest.mark.parametrize(
    ("lon", "lat"), [("lng", "lat"), ("Long", "Lat"), ("Longitude", "Latitude"), ("lon_deg", "lat_deg")]
)
def test_a_position(lon, lat):
    names = {"lon": lon, "lat": lat}
    assert survey(TOWN.rename(columns=names)).buildings.position.tolist() == TOWN[["lon", "lat"]].values.tolist()
    assets = ASSETS.rename(columns=names)
    assert portfolio(assets, sites=assets[[lon, lat]])["site"].tolist() == ["0", "1"]
    assert list(bf.read_hazard(HAZARD.assign(**{lon: 13.4, lat: 42.35})).sites) == ["13.4 42.35"]


@pytest.mark.parametrize("header", ["site", "site_id", "sid", "site_name", "custom_site_id"])
def test_a_site(header):
    fields = FIELDS.drop(columns="site_id").assign(**{header: ["b", "a"]})
    assert portfolio(fields=fields, sites=TOWN[["lon", "lat"]].assign(**{header: ["a", "b"]}))["site"].tolist() == [
        "a",
        "b",
    ]
    assert list(bf.read_hazard(HAZARD.assign(**{header: "a"})).sites) == ["a"]


@pytest.mark.parametrize(
    ("measure", "unit"),
    [("imt", "unit"), ("im_type", "im_units"), ("intensity_measure_type", "units"), ("demand_type", "demand_unit")],
)
def test_a_measure_and_a_unit(measure, unit):
    stated = {measure: "PGV", unit: "cm/s"}
    for read in (
        bf.read_hazard(HAZARD.assign(**stated)),
        bf.read_observations(pd.DataFrame({"capacity": [9, 12]} | stated)),
    ):
        assert (read.measure, read.unit) == ("PGV", "cm/s")


@pytest.mark.parametrize("header", ["taxonomy", "class", "typology", "building_type"])
def test_a_class(header):
    assert portfolio(ASSETS.rename(columns={"taxonomy": header}))["class"].tolist() == ["brick"] * 2
    with pytest.warns(bf.BayesfragWarning, match="tell classes apart"):
        survey(TOWN.assign(**{header: ["brick", "frame"]}))


@pytest.mark.parametrize(
    "cells", [["none", "Moderate"], ["D0", "grade 2"], ["intact", "DS1"], ["no", "yes"], ["0", "II"]]
)
def test_a_state(cells):
    table = TOWN.assign(state=cells)
    seen, surveyed = bf.read_observations(table[["pga [g]", "state"]]), survey(table).observations
    assert surveyed.to_frame().equals(seen.to_frame())
    assert surveyed.state_names == seen.state_names


@pytest.mark.parametrize("cells", [["2", "collapse"], ["damaged", "collapsed"]])
def test_two_scales_in_one_column_are_refused_by_both(cells):
    for read in (bf.read_observations, survey):
        with pytest.raises(bf.InputError, match="not understood"):
            read(TOWN.assign(state=cells))


@pytest.mark.parametrize("header", ["record", "gm", "rec_id", "accelerogram"])
def test_a_record(header):
    runs = pd.DataFrame(
        {header: list("aaabbb"), "sa [g]": [0.5, 1, 1.5] * 2, "drift": [0.01, 0.03, 0.05, 0.005, 0.01, 0.03]}
    )
    assert bf.read_analyses(runs, response="drift", threshold=0.02).observations().n == 2
    assert bf.read_observations(runs.assign(failed=runs.pop("drift") > 0.02)).n == 2
