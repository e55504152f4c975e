"""What a hazard table's header, or the lack of one, says of time. All the curves are made up."""

import numpy as np
import pytest

import bayesfrag as bf


def curve(header):
    return bf.read_hazard({"PGA [g]": [0.3, 0.6], header: [0.1, 0.02]}).curves[0]


@pytest.mark.parametrize("header", ["rate [1/50yr]", "rate (per 100 years)", "rate [10^-4/yr]", "return_period [kyr]"])
def test_another_time_than_a_year_is_not_read_as_one(header):
    with pytest.raises(bf.InputError, match="Convert the values to"):
        curve(header)


@pytest.mark.parametrize("header", ["rate [1/yr]", "rate [1/a]", "rate (per year)", "rate [yr^-1]", "rate (mean)"])
def test_annual_rates(header):
    assert curve(header).rates == pytest.approx([0.1, 0.02])


@pytest.mark.parametrize(
    ("header", "years"),
    [("poe [1/50yr]", 50), ("poe50", 50), ("poe (50)", 50), ("poe_50_years", 50), ("annual probability (Vs30=760)", 1)],
)
def test_the_time_of_probabilities(header, years):
    assert curve(header).rates == pytest.approx(-np.log([0.9, 0.98]) / years)


def test_a_row_that_could_be_one_number_does_not_make_the_file_one_column(tmp_path):
    (path := tmp_path / "hazard.csv").write_text("0.2,72\n0.5,475\n1,2475\n")
    with pytest.warns(bf.BayesfragWarning, match="intensity and return period"):
        assert 1 / bf.read_hazard(path).curves[0].rates == pytest.approx([72, 475, 2475])
