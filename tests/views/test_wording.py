"""The findings of a report read as an engineer would write them."""

import hashlib
import re

import pandas as pd
import pytest

import bayesfrag as bf
from bayesfrag import wording


@pytest.mark.parametrize(
    ("value", "ends", "text"),
    [
        (222.4, (176.1, 270.3), "220 (180 to 270)"),
        (1_234_567, (1_221_000, 1_247_000), "1,230,000 (1,220,000 to 1,250,000)"),
        (6.58e-5, (1.13e-5, 2.04e-4), "0.000066 (0.000011 to 0.0002)"),
        (0.5123, (0.5071, 0.5177), "0.512 (0.507 to 0.518)"),
        (12.0, (-3.456, 41.2), "12 (-3.5 to 41)"),
        (0.45, None, "0.45"),
    ],
)
def test_a_figure_has_the_digits_that_its_interval_supports(value, ends, text):
    assert wording.with_interval(value, ends) == text


def test_probabilities_and_rates():
    assert [wording.confidence(p) for p in (0.0, 0.874, 1.0)] == ["under 1%", "87%", "over 99%"]
    assert wording.frequency(6.58e-5, (2e-5, 1.43e-4)) == "once in 15,000 years (7,000 to 50,000)"


def findings(path):
    return re.search('<div class="answer">(.*?)</div>', path.read_text(), re.DOTALL)[1]


def test_a_users_table_is_described_by_its_columns(tmp_path):
    bf.report(pd.DataFrame({"bid": [1, 2], "weeks": [3, 4]}), tmp_path / "r.html")
    assert findings(tmp_path / "r.html") == "<p>The table below gives bid, weeks, in 2 rows.</p>"
    assert "DataFrame" not in (tmp_path / "r.html").read_text()


def test_an_absurd_point_estimate_is_shown_with_its_reason(cli, tmp_path):
    """The bins are made up. Method B gives a median of 4.48 where maximum likelihood gives 0.65."""
    bins = {"pga [g]": [0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6], "failed": [0, 0, 0, 0, 1, 5, 16, 2]}
    pd.DataFrame(bins | {"total": [3, 5, 40, 4, 50, 60, 70, 4]}).to_csv(tmp_path / "bins.csv", index=False)
    printed = cli("fit", tmp_path / "bins.csv", "--seed", 1, "--report", tmp_path / "r.html").stdout
    for text in (printed, (tmp_path / "r.html").read_text()):
        assert "median of 4.48" in text
        assert "plots 0 failures out of 3 at 25%" in text


def test_rate_and_simulate_write_reports(cli_json, examples, tmp_path):
    demo, report = examples / "demo", tmp_path / "r.html"
    curve = "--median", 1.2, "--beta", 0.4, "--unit", "g", "--worth", 5
    rate = cli_json("rate", *curve, "--hazard", demo / "hazard.csv", "--report", report)["rates"][0]["rate"]
    assert wording.with_interval(rate["mean"], (rate["q05"], rate["q95"]), "a year") in findings(report)
    assert hashlib.sha256((demo / "hazard.csv").read_bytes()).hexdigest() in report.read_text()
    bf.save(
        {"partition": bf.Fragility(0.009, 0.4, unit="rad"), "equipment": bf.Fragility(0.6, 0.4, unit="g")},
        tmp_path / "c.nc",
    )
    words = [
        word
        for name in ("components", "demands", "fragility", "repairs")
        for word in (f"--{name}", demo / f"{name}.csv")
    ]
    words += [
        word for name in ("partition", "equipment") for word in ("--fragility", f"{name}={tmp_path / 'c.nc'}#{name}")
    ]
    loss = cli_json("simulate", *words, "--correlation", 0.6, "-n", 1000, "--seed", 1, "--report", report)["loss"]
    assert f"The mean loss is then {wording.to_digits(loss['mean'])} USD. Nine such events in ten" in findings(report)
    assert hashlib.sha256((demo / "repairs.csv").read_bytes()).hexdigest() in report.read_text()
