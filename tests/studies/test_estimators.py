"""The study of estimators, against closed forms. All tests are made up."""

import numpy as np
import pandas as pd
import pytest
from kit import Z, ignoring
from scipy import stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning
from bayesfrag.studies import Experiment, Runner, compare_estimators

TRUTH = bf.Fragility(2.0, 0.4, unit="g")


def test_method_a_has_its_closed_forms_and_honest_errors():
    found = compare_estimators(Experiment("A", 3), TRUTH, sizes=[3, 12], estimators=["A"], replications=1500, seed=1)
    for n, beta_u in ((3, 0.25), (12, 0.1)):
        median, beta = found.loc[(n, "A", "median")], found.loc[(n, "A", "beta")]
        assert abs(median["bias"]) < Z * median["bias error"]
        assert abs(median["rmse"] - 0.4 / np.sqrt(n)) < Z * median["rmse error"]
        assert median["rmse error"] == pytest.approx(0.4 / np.sqrt(n * 2 * 1500), rel=0.2)
        moments = [
            stats.chi2(n - 1).expect(lambda x, k=k, n=n, u=beta_u: (np.log(x / (n - 1) + (u / 0.4) ** 2) / 2) ** k)
            for k in (1, 2)
        ]
        assert abs(beta["bias"] - moments[0]) < Z * beta["bias error"]
        assert abs(beta["rmse"] - np.sqrt(moments[1])) < Z * beta["rmse error"]
    assert found["covers"].isna().all()
    assert "rate" not in found.index.get_level_values("quantity")


def moody(tests):
    if tests.lower.max() > 3:
        raise ZeroDivisionError(f"{tests.lower.max():.3f} is too strong")
    return bf.Fragility(100 * np.exp(np.log(tests.lower).mean()), 0.4, unit="%g")


def test_an_estimator_that_raises_is_counted_and_loses_no_other_result():
    options = {"replications": 400, "seed": 1}
    found = compare_estimators(Experiment("A", 4), TRUTH, estimators={"mine": moody, "A": "A"}, **options)
    alone = compare_estimators(Experiment("A", 4), TRUTH, estimators=["A"], **options)
    pd.testing.assert_frame_equal(found.xs("A", level="estimator"), alone.xs("A", level="estimator"))
    row = found.loc[(4, "mine", "median")]
    assert abs(row["failed"] - (1 - stats.lognorm.cdf(3, 0.4, scale=2) ** 4)) < Z * row["failed error"]
    ((_, _, reason),) = found.failures.index
    assert reason.startswith("ZeroDivisionError: ")
    assert found.failures["share"].item() == row["failed"]
    both = found.replications["estimate"].sel(quantity="median").dropna("replication")
    np.testing.assert_allclose(both.sel(estimator="mine"), both.sel(estimator="A"))  # whatever its unit


def test_the_point_method_says_why_it_fails_on_censored_tests():
    with pytest.warns(DataWarning, match="P-58 gave no estimate in any replication.*only bounded"):
        found = compare_estimators(Experiment("A", 30, [2.0]), TRUTH, replications=4, seed=1)
    assert found.loc[(30, "posterior", "median"), "failed"] == 0
    assert "only bounded" in found.text()


def test_a_seed_repeats_a_users_fits_and_the_replications_can_be_saved(tmp_path):
    def study(**more):
        estimators = {"weibull": lambda tests: bf.fit(tests, family="weibull", draws=400), "wrong": lambda _: 1.0}
        with ignoring():
            return compare_estimators(Experiment("A", 5), TRUTH, estimators=estimators, replications=12, seed=1, **more)

    first = study(runner=Runner(folder=tmp_path / "parts"))
    (tmp_path / "parts" / "part_1.npz").unlink()
    for again in (study(), study(runner=Runner(folder=tmp_path / "parts"))):
        assert again.replications.identical(first.replications)
    bf.save(first, tmp_path / "study.nc")
    saved = bf.load(tmp_path / "study.nc")
    assert saved.identical(first.replications)
    covers = ((saved["low"] <= saved["truth"]) & (saved["truth"] <= saved["high"])).mean("replication")
    assert covers.sel(estimator="weibull", quantity="beta").item() == first.loc[(5, "weibull", "beta"), "covers"]
    assert "Return a Fragility" in first.failures.index[0][2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": ["b2"]}, "Did you mean 'B2'"),
        ({"estimators": []}, "by name"),
        ({"sizes": [3, 3]}, "each once"),
        ({"prior": bf.Prior(median=0.01, unit="rad")}, "rad"),
    ],
)
def test_a_mistake_in_the_study_is_refused_and_not_counted(options, message):
    with pytest.raises(bf.InputError, match=message):
        compare_estimators(Experiment("A", 3), TRUTH, replications=2, **options)


@pytest.mark.slow
@pytest.mark.engines
def test_the_command_writes_tables_replications_plots_and_a_report(cli_json, tmp_path):
    (tmp_path / "study.toml").write_text(
        """seed = 1
[estimators.bins]
tests = [{ method = "B", specimens = 2, demands = [0.6, 1.0, 1.6] }]
sizes = [2, 5]
truth = { median = 1.0, beta = 0.4 }
estimators = { point = "B2", ml = "max. likelihood", weibull = { family = "weibull", prior = "wide" } }
replications = 10
[surveys.team]
survey = { buildings = 8, floors = 1, units = 5, counts = false }
sizes = [8, 30]
systems = [3, 6]
width = 0.5
building_cost = 10
most_buildings = 0
replications = 3
"""
    )
    studies = cli_json("calibrate", tmp_path / "study.toml", "--out", tmp_path / "out")["studies"]
    assert any("no maximum" in row["reason"] for row in studies["estimators.bins"]["failures"])
    assert bf.load(tmp_path / "out/estimators.bins.nc").sizes["replication"] == 10
    page = (tmp_path / "out/calibration.html").read_text()
    assert page.count("<img") == 3
    assert f"has {studies['surveys.team']['advised']['buildings']} buildings" in page
    assert cli_json("calibrate", tmp_path / "study.toml", "--out", tmp_path / "out")["studies"] == studies


def test_an_estimator_that_fails_still_stands_in_the_headline_and_does_not_cover(tmp_path):
    def by_hand(tests):
        return bf.Fragility(1.0, 0.4)

    options = {"sizes": [1, 5], "replications": 5, "seed": 1, "estimators": ["max. likelihood", by_hand]}
    found = bf.studies.compare_estimators(bf.studies.Experiment("A", 1), bf.Fragility(1.0, 0.4), **options)
    assert found.loc[(1, "max. likelihood", "median"), ["failed", "covers"]].tolist() == [1, 0]
    assert "by_hand 0.00, max. likelihood gave no estimate" in found._headline()
    bf.save(found.replications, tmp_path / "study.nc")
    assert bf.plot.estimators(bf.load(tmp_path / "study.nc"), measure="rmse").get_ylabel() == "RMS error of ln(median)"
