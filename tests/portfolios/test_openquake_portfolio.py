"""Portfolios from made-up files in OpenQuake's layouts."""

import numpy as np
import pandas as pd
import pytest
from kit import Z
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning
from bayesfrag.portfolios import simulation
from bayesfrag.studies import simulate_portfolio

FILES = {
    "exposure.xml": """<nrml><exposureModel><conversions><area type="per_asset" unit="SQM"/><costTypes>
        <costType name="structural" type="aggregated" unit="EUR"/><costType name="contents" type="per_area" unit="EUR"/>
        </costTypes></conversions><assets>exposure.csv</assets></exposureModel></nrml>""",
    "exposure.csv": "id,lon,lat,taxonomy,number,structural,contents,area,town\n"
    'a,10.001,45,"MUR/H:1,2",10,1000,2,50,north\nb,10.499,45,CR,2.4,600,3,100,south\n',
    "gmf.csv": "#,,,\"generated_by='made up'\"\nevent_id,gmv_PGA,gmv_SA(0.3),custom_site_id\n"
    "0,0.3,0.9,p\n0,0.1,0.5,q\n1,0.2,0.8,q\n1,5,5,r\n",
    "mesh.csv": "custom_site_id,lon,lat\nr,11,45\nq,10.5,45\np,10,45\n",
    "mapping.csv": 'taxonomy,conversion,weight\n"MUR/H:1,2",brick,0.75\n"MUR/H:1,2",frame,0.25\nCR,frame,1\n',
}
BRICK, FRAME = bf.Fragility(2.5, 0.5, measure="PGA", unit="m/s2"), bf.Fragility(0.7, 0.4, measure="SA(0.3)", unit="g")


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return lambda exposure="exposure.xml", **options: bf.formats.read_portfolio(
        exposure, "gmf.csv", "mesh.csv", **options
    )


def test_means_meet_the_closed_form(read):
    buildings, motions = read(taxonomy_mapping="mapping.csv")
    options = {"dependence": {"town": 0.3, "component": 0.7}, "damage_factors": [0.5], "seed": 1}
    found = simulate_portfolio(buildings, {"brick": BRICK, "frame": FRAME}, motions, **options).summary()
    brick, frame = stats.lognorm(0.5, scale=2.5 / 9.80665).cdf, stats.lognorm(0.4, scale=0.7).cdf
    first, second = (0.75 * brick(0.3) + 0.25 * frame(0.9) + 0) / 2, (frame(0.5) + frame(0.8)) / 2
    expected = pd.Series({"damaged": 10 * first + 2.4 * second, "loss": 500 * first + 300 * second})
    assert (abs(found["mean"] - expected) < Z * found["error"]).all()


def test_a_cost_is_brought_to_that_of_one_building(read):
    assert read()[0]["value"].tolist() == [100, 250]
    assert read(cost="contents")[0]["value"].tolist() == [100, 300]
    assert read("exposure.csv", cost_type="per_asset")[0]["value"].tolist() == [1000, 600]
    with pytest.warns(DataWarning, match="value of all the buildings in a row"):
        assert read("exposure.csv")[0]["value"].tolist() == [100, 250]


def test_events_that_were_left_out_have_no_shaking(read, tmp_path):
    (tmp_path / "gmf.csv").write_text(FILES["gmf.csv"].replace("\n1,", "\n3,"))
    with pytest.warns(DataWarning, match="events="):
        read()
    assert read(events=4)[1]["PGA"].to_dict("list") == {"q": [0.1, 0.2, 0, 0], "p": [0.3, 0, 0, 0]}


@pytest.mark.parametrize(
    ("name", "old", "new", "options", "message"),
    [
        ("exposure.csv", "10.499,45", "10.499,46", {}, "row 3: the nearest site is 111.2 km"),
        ("mesh.csv", "r,11,45\n", "", {}, "'r' is not in mesh.csv"),
        ("gmf.csv", "5,5,r", "5,5,q", {}, "occurs twice"),
        ("mapping.csv", "0.25", "0.5", {"taxonomy_mapping": "mapping.csv"}, "do not sum to 1"),
        ("mapping.csv", "CR,", "RC,", {"taxonomy_mapping": "mapping.csv"}, "taxonomy 'CR' is unknown"),
        ("mesh.csv", "", "", {"cost_type": "per_asset"}, "states that its cost is aggregated"),
        ("mesh.csv", "", "", {"events": 1}, "has 2 events"),
    ],
)
def test_faults_are_named(read, tmp_path, name, old, new, options, message):
    (tmp_path / name).write_text(FILES[name].replace(old, new))
    with pytest.raises(bf.InputError, match=message):
        read(**options)


def test_a_unit_that_contradicts_the_fields_is_refused(read):
    buildings, motions = read(taxonomy_mapping="mapping.csv")
    with pytest.raises(bf.InputError, match="say that they are in g, not m/s2"):
        simulate_portfolio(buildings, {"brick": BRICK, "frame": FRAME}, motions, unit="m/s2", dependence="independent")


def test_the_size_of_a_district_alters_no_result(monkeypatch):
    rng = np.random.default_rng(1)
    buildings = pd.DataFrame({name: rng.integers(n, size=40) for name, n in (("class", 2), ("site", 9), ("region", 3))})
    curves = {0: bf.Fragility([[0.9], [1.1]], 0.4), 1: bf.Fragility([0.8, 1.3], 0.5, family="weibull")}
    options = {"dependence": {"region": 0.3, "class": 0.3, "component": 0.4}, "realizations": 300, "seed": 1}
    motions = pd.DataFrame(rng.lognormal(0, 0.5, (7, 9)))
    whole = simulate_portfolio(buildings, curves, motions, **options).values
    monkeypatch.setattr(simulation, "_ROWS_AT_ONCE", 3)
    assert simulate_portfolio(buildings, curves, motions, **options).values.identical(whole)
