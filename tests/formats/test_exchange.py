"""Hazard files, NRML and pelicun's tables, in and out."""

import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import BINS, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning, UnitWarning

CURVE = bf.Fragility([0.5, 1.2], [0.4, 0.6], measure="SA(1.0)", unit="g")
X = np.array([0.1, 0.4, 0.9, 2.0])


def test_the_public_files_of_the_usgs_and_openquake_load(shared):
    sites = {
        path.name: len(
            bf.read_hazard(path, imt="PGA" if "12_cities" in path.name or "json" in path.name else None).sites
        )
        for path in (shared / "hazard").iterdir()
        if path.name.startswith(("usgs", "openquake"))
    }
    assert len(sites) == 6
    assert (sites["usgs_121_sites_sa1.csv"], sites["usgs_12_cities.csv"], sites["usgs_4_cities_pga.csv"]) == (
        121,
        12,
        4,
    )


def test_the_hazard_tools_total_curve(shared):
    path = shared / "hazard/usgs_hazard_tool.json"
    response = next(r for r in json.loads(path.read_text())["response"] if r["metadata"]["imt"]["value"] == "PGA")
    assert bf.read_hazard(path, imt="PGA").curves[0].rates.tolist() == [y for y in response["data"][0]["yvals"] if y]


def test_openquake_probabilities_become_rates(tmp_path):
    (path := tmp_path / "oq.csv").write_text(
        "#,,,,,,\"generated_by='x', INVESTIGATION_TIME=50.0, imt='SA(0.3)'\"\n"
        "lon,lat,depth,poe-0.0,poe-0.1,poe-0.5,poe-1.0,poe-3.0\n10.5,45.0,0,1,1,0.1,0.02,0\n"
    )
    hazard = bf.read_hazard(path)
    assert (hazard.measure, hazard.unit, hazard.curves[0].levels.tolist()) == ("SA(0.3)", "g", [0.5, 1])
    assert 1 / hazard.curves[0].rates == pytest.approx([474.56, 2474.9], rel=1e-4)


@pytest.mark.parametrize(
    ("column", "values", "years"),
    [
        ("return period", [100, 1000], None),
        ("poe 50 years", -np.expm1([-0.5, -0.05]), None),
        ("p", -np.expm1([-0.3, -0.03]), 30),
    ],
)
def test_plain_hazard_tables(column, values, years):
    hazard = bf.read_hazard(pd.DataFrame({"pga [g]": [0.2, 0.6], column: values}), years=years)
    assert hazard.curves[0].rates == pytest.approx([0.01, 0.001])


def test_probabilities_need_their_time():
    with pytest.raises(bf.InputError, match="--years"):
        bf.read_hazard(pd.DataFrame({"pga": [0.2, 0.6], "probability": [0.5, 0.1]}))


@pytest.mark.parametrize("name", ["continuous.xml", "continuous_four_states.xml", "discrete.xml"])
def test_public_nrml_loads_and_round_trips(shared, tmp_path, name):
    with ignoring(DataWarning):
        curves = {key: f for key, f in bf.formats.read_fragilities(shared / "nrml" / name).items()}
        for key, curve in curves.items():
            bf.export(curve, tmp_path / "out.xml", to="nrml", id=key, unit=curve.unit or "MMI")
            x = np.geomspace(curve.median.min() / 20, curve.median.max() * 5, 50)
            assert bf.formats.read_fragilities(tmp_path / "out.xml")[key].exceedance(x) == pytest.approx(
                curve.exceedance(x)
            )
    assert curves


def test_nrml_holds_the_linear_moments(tmp_path):
    bf.export(CURVE.to("m/s2"), tmp_path / "f.xml", to="nrml", id="<b>x</b> & y", states=["slight", "complete"])
    model = ElementTree.parse(tmp_path / "f.xml").getroot()[0]
    assert [child.tag.split("}")[1] for child in model] == ["description", "limitStates", "fragilityFunction"]
    twin = stats.lognorm([0.4, 0.6], scale=[0.5, 1.2])
    assert [float(p.get("mean")) for p in model[2][1:]] == pytest.approx(twin.mean())
    assert [float(p.get("stddev")) for p in model[2][1:]] == pytest.approx(twin.std())
    back = bf.formats.read_fragilities(tmp_path / "f.xml")["<b>x</b> & y"]
    assert (back.measure, back.unit) == ("SA(1.0)", "g")
    assert back.exceedance(X) == pytest.approx(CURVE.exceedance(X))


NRML = """<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><fragilityModel><limitStates>a</limitStates>
<fragilityFunction id="c" format="continuous" shape="logncdf">
<imls imt="PGA" minIML="0.2" maxIML="1.0" noDamageLimit="0.1"/><params ls="a" mean="0.6" stddev="0.3"/>
</fragilityFunction>
<fragilityFunction id="d" format="discrete">
<imls imt="PGA" noDamageLimit="0.1">0.2 0.6</imls><poes ls="a">0.1 0.5</poes>
</fragilityFunction></fragilityModel></nrml>"""


def test_nrml_limits_clamp_and_tables_interpolate(tmp_path):
    (path := tmp_path / "f.xml").write_text(NRML)
    curves = bf.formats.read_fragilities(path)
    twin = stats.lognorm(np.sqrt(np.log(1.25)), scale=0.6 / np.sqrt(1.25))
    assert curves["c"].exceedance([0.05, 0.5, 3]).ravel() == pytest.approx(twin.cdf([0.2, 0.5, 1]))
    assert curves["d"].exceedance([0.05, 0.15, 0.4, 3]).ravel() == pytest.approx([0, 0.05, 0.3, 0.5])


def test_xml_entities_are_refused(tmp_path):
    (path := tmp_path / "f.xml").write_text(f'<!DOCTYPE nrml [<!ENTITY a "b">]>{NRML}')
    with pytest.raises(bf.InputError, match="XML entities"):
        bf.formats.read_fragilities(path)


@given(
    at=st.integers(0, len(NRML)), cut=st.integers(0, 4), put=st.sampled_from(["", "-", "e999", "nan", '"', " 0 ", "<"])
)
def test_any_nrml_ends_in_curves_or_an_input_error(tmp_path_factory, at, cut, put):
    (path := tmp_path_factory.mktemp("any") / "f.xml").write_text(NRML[:at] + put + NRML[at + cut :])
    try:
        curves = bf.formats.read_fragilities(path)
    except bf.InputError as error:
        assert "f.xml" in str(error)
    else:
        assert all(np.isfinite(curve.exceedance(X)).all() for curve in curves.values())


def test_other_families_go_to_nrml_as_tables(tmp_path):
    curve = CURVE.replace(family="weibull")
    bf.export(curve, tmp_path / "f.xml", to="nrml", id="w")
    assert bf.formats.read_fragilities(tmp_path / "f.xml")["w"].exceedance(X) == pytest.approx(
        curve.exceedance(X), abs=2e-3
    )


def test_pelicun_table_round_trips(tmp_path):
    curve = bf.Fragility([0.5, 1.2], 0.4, shares=[[1], [0.7, 0.3]], measure="drift", unit="%")
    bf.export(curve, tmp_path / "f.csv", to="pelicun", id="wall.1", offset=1, directional=False)
    row = pd.read_csv(tmp_path / "f.csv").iloc[0]
    assert row[:6].tolist() == ["wall.1", 0, "Peak Interstory Drift Ratio", "unitless", 1, 0]
    back = bf.formats.read_fragilities(tmp_path / "f.csv")["wall.1"]
    assert back.state_probability(X / 100).values == pytest.approx(curve.state_probability(X).values, abs=1e-6)


def test_a_rotation_may_be_exported_as_drift_with_a_warning(tmp_path):
    with pytest.warns(UnitWarning, match="stated in rotation"):
        bf.export(
            bf.Fragility(0.02, 0.3, measure="rotation"),
            tmp_path / "f.csv",
            to="pelicun",
            id="a",
            measure="PID",
            unit="rad",
        )
    assert bf.formats.read_fragilities(tmp_path / "f.csv")["a"].measure == "PID"


def test_a_posterior_exports_its_predictive_pair(tmp_path):
    fit = bf.fit(BINS, seed=1)
    bf.export(fit, tmp_path / "f.csv", to="pelicun", id="a", measure="PFA", unit="g")
    row, logs = pd.read_csv(tmp_path / "f.csv").iloc[0], np.log(fit.fragility.median)
    assert row["LS1-Theta_0"] == pytest.approx(np.exp(logs.mean()))
    assert row["LS1-Theta_1"] == pytest.approx(np.sqrt(logs.var() + (fit.fragility.beta**2).mean()))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"id": "a#b"}, "OpenQuake refuses"), ({"id": "a", "measure": "PGV"}, "cannot be converted"), ({}, "--id")],
)
def test_a_wrong_export_writes_nothing(tmp_path, keywords, message):
    with pytest.raises(bf.InputError, match=message):
        bf.export(CURVE, tmp_path / "f.xml", to="nrml", **keywords)
    assert not list(tmp_path.iterdir())


def test_tables_keep_text_as_text_and_json_strict(tmp_path):
    table = pd.DataFrame({"capacity": [-1.5, np.nan]}, pd.Index(["=SUM(A1)", "@x"], name="+lab"))
    bf.formats.write_table(table, tmp_path / "t.csv")
    bf.formats.write_table(table, tmp_path / "t.json")
    assert (tmp_path / "t.csv").read_text() == "'+lab,capacity\n'=SUM(A1),-1.5\n'@x,\n"
    assert json.loads((tmp_path / "t.json").read_text())[1] == {"+lab": "@x", "capacity": None}


@pytest.mark.parametrize("limit", ["", 'noDamageLimit="0"'])
def test_a_table_with_no_limit_ramps_up_from_zero_as_in_openquake(tmp_path, limit):
    (path := tmp_path / "f.xml").write_text(NRML.replace('"PGA" noDamageLimit="0.1"', f'"PGA" {limit}'))
    curve = bf.formats.read_fragilities(path)["d"]
    assert curve.exceedance([0, 0.05, 0.15, 0.4]).ravel() == pytest.approx([0, 0.025, 0.075, 0.3])


def test_a_table_that_starts_with_a_jump_keeps_it_in_nrml(tmp_path):
    curve = bf.capacity.TabulatedFragility([0.2, 0.6], [[0.1], [0.5]], measure="PGA", unit="g")
    bf.export(curve, tmp_path / "f.xml", to="nrml", id="a")
    assert bf.formats.read_fragilities(tmp_path / "f.xml")["a"].exceedance([0.15, 0.2]).ravel() == pytest.approx(
        [0, 0.1]
    )


@pytest.mark.parametrize(
    ("measure", "unit", "kind", "written", "factor"),
    [
        ("PFA", "cm/s2", "Peak Floor Acceleration", "mps2", 0.01),
        ("PFA", "%g", "Peak Floor Acceleration", "g", 0.01),
        ("PFV", "mm/s", "Peak Floor Velocity", "mps", 0.001),
        ("PGV", "cm/s", "Peak Ground Velocity", "cmps", 1),
        ("PWS", "km/h", "Peak Gust Wind Speed", "mps", 1 / 3.6),
        ("PWP", "psf", "Peak Wind Pressure", "kPa", 0.04788026),
        ("SD_1.0", "in", "Spectral Displacement|1.0", "inch", 1),
        ("SA(0.3)", "ft/s2", "Spectral Acceleration|0.3", "ftps2", 1),
    ],
)
def test_only_units_that_pelicun_knows_are_written(tmp_path, measure, unit, kind, written, factor):
    bf.export(bf.Fragility(50, 0.4, measure=measure, unit=unit), tmp_path / "f.csv", to="pelicun", id="a")
    row = pd.read_csv(tmp_path / "f.csv").iloc[0]
    assert (row["Demand-Type"], row["Demand-Unit"], row["LS1-Theta_0"]) == (kind, written, pytest.approx(50 * factor))


def test_a_unit_unlike_any_of_pelicuns_is_refused(tmp_path):
    with pytest.raises(bf.InputError, match="knows no unit like 'fathom'"):
        bf.export(bf.Fragility(5, 0.4, measure="PIH", unit="fathom"), tmp_path / "f.csv", to="pelicun", id="a")
