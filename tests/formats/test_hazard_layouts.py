import numpy as np
import pytest
from hazard_layouts import LAYOUTS, LEVELS, OPENQUAKE, RATES, ROW, TOP, beside, chances

import bayesfrag as bf
from bayesfrag.errors import DataWarning


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "hazard.txt").write_text(text)
        return bf.read_hazard(path, **options)

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_curve(read, layout):
    text, options, axes = LAYOUTS[layout]
    hazard = read(text, **options)
    assert (hazard.sites[0], hazard.measure, hazard.unit) == axes
    assert hazard.curves[0].levels.tolist() == LEVELS
    assert hazard.curves[0].rates == pytest.approx(RATES)


@pytest.mark.parametrize(
    ("text", "options", "named"),
    [
        (beside(LEVELS, RATES), {}, "intensity and annual rate"),
        (beside(LEVELS, RATES).replace(",", " "), {}, "intensity and annual rate"),
        (beside(LEVELS[::-1], RATES[::-1]), {}, "intensity and annual rate"),
        (beside(RATES, LEVELS), {}, "annual rate and intensity"),
        (beside(np.divide(1, RATES), LEVELS), {}, "return period and intensity"),
        (beside(LEVELS, chances(50)), {"years": 50}, "intensity and probability"),
    ],
)
def test_two_columns_with_no_header(read, text, options, named):
    with pytest.warns(DataWarning, match=named):
        curve = read(text, **options).curves[0]
    assert (curve.levels.tolist(), curve.rates) == (LEVELS, pytest.approx(RATES))


def test_wide_probabilities_take_their_time_from_the_option(awkward, cli_json):
    words = "rate", "--median", 0.5, "--beta", 0.4, "--unit", "g", "--hazard", awkward / "hazard_wide_probabilities.csv"
    assert cli_json(*words, "--years", 50)["rates"][0]["rate"]["mean"] == pytest.approx(8.6042e-4, rel=1e-4)
    assert "look like probabilities" in " ".join(cli_json(*words)["warnings"])


def test_weights_make_a_family_of_a_wide_table(read):
    assert read(f"branch,weight,{TOP}\na,0.3,{ROW}\nb,0.7,{ROW}\n").weights.tolist() == [0.3, 0.7]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"site,{TOP}\nA,2,0.1,0.01\n", {"years": 50}, "leave --years out"),
        (f"site,{TOP}\nA,0.2,,0.01\n", {}, "row 2: a value is missing"),
        (f"period,{TOP}\n0,{ROW}\n1,{ROW}\n", {}, r"several intensity measures: PGA, SA\(1.0\)"),
        ("period,poe-0.02,poe-0.1\n0.0,0.6,0.3\n1.0,0.4,0.2\n", {"years": 50}, "uniform hazard spectra"),
        (OPENQUAKE.format("PGA").replace("mean", "std"), {}, "standard deviations"),
        ("level,rate,weight\n0.1,0.1,1\n0.2,0.01,0.5\n", {}, "several weights"),
        ('{"status": "error", "response": {"hazardCurves": []}}', {}, "USGS hazard service"),
        ("<nrml><hazardMap/></nrml>", {}, "no hazardCurves"),
    ],
)
def test_what_is_no_hazard_curve_is_refused(read, text, options, message):
    with pytest.raises(bf.InputError, match=message):
        read(text, **options)


def test_return_periods_beside_rates_are_named_only_where_they_disagree(read):
    read("level,rate,return period\n0.1,0.0232,43\n0.4,0.0021,475\n")
    with pytest.warns(DataWarning, match="return period were not used"):
        read("level,rate,return period\n0.1,0.0232,43\n0.4,0.0021,2475\n")
