"""Calls that gave a right result in the first release still give it. An option that cannot apply gets a warning."""

import shlex

import numpy as np
import pytest
from scipy import stats

import bayesfrag as bf
from bayesfrag.cli.columns import Columns

# The files are made up.
FILES = {
    "tests.csv": "pga [g]\n0.4\n0.5\n0.8\n0.6\n0.45\n0.7\n",
    "rates.csv": "pga [g],annual rate\n" + "".join(f"{x},{1e-4 / x**2}\n" for x in (0.01, 0.1, 0.3, 1, 3, 10, 30)),
    "experts.csv": "median,lower_bound\n1,0.5\n1.2,0.6\n0.9,0.5\n",
    "parts.csv": "ID,Location,Direction,Theta_0,Units\npump,1,1,2,ea\n",
    "marginal.csv": ",Theta_0,Theta_1,Family,Units\nPGA-1-1,0.5,0.3,lognormal,g\n",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    bf.save(bf.fit(bf.read_observations("tests.csv"), draws=400, seed=1), "fit.nc")
    return tmp_path


@pytest.mark.parametrize(
    ("command", "idle"),
    [
        ("rate --median 0.5 --beta 0.4 --unit g --hazard rates.csv", "--years 50"),
        ("export fit.nc --to nrml --id a --out written", "--offset 1"),
        ("export fit.nc --to nrml --id a --out written", "--nondirectional"),
        ("export fit.nc --to pelicun --id a --out written", "--states slight"),
        ("classical experts.csv", "--n-states 1"),
        ("classical experts.csv", "--total 3"),
        (
            "simulate --components parts.csv --demands marginal.csv --fragility pump=fit.nc -n 200 --seed 1",
            "--correlation 0.5",
        ),
    ],
)
def test_an_option_that_cannot_apply_changes_nothing_and_is_named(folder, cli_json, command, idle):
    def outcome(line):
        result = cli_json(*shlex.split(line))
        codes = [entry["code"] for entry in result.pop("advice")]
        del result["warnings"]
        written = [file.read_bytes() for file in folder.glob("written")]
        return codes.count("unused-option"), result, written

    warned, *plain = outcome(command)
    assert warned == 0
    assert outcome(f"{command} {idle}") == (1, *plain)


def test_a_measure_that_the_header_does_not_give_labels_the_curve(folder):
    with pytest.warns(bf.BayesfragWarning, match="PFA"):
        seen = bf.read_observations("tests.csv", measure="PFA")
    assert (seen.measure, seen.lower.tolist()) == ("PFA", [0.4, 0.5, 0.8, 0.6, 0.45, 0.7])


def test_the_conditions_of_a_command_keep_their_shape():
    assert Columns(where=["protocol=cyclic", "lab=A"]).conditions() == {"protocol": "cyclic", "lab": "A"}


def test_a_point_fit_that_contradicted_its_data_stays_refused():
    """The first release put the median at 0.33, though all three specimens had failed by 0.2."""
    with pytest.raises(bf.InputError, match="Every specimen had failed"):
        bf.classical.point_fit(bf.Observations.bounding([0.2, 0.4], failed=[3, 3], total=[3, 3]))


def test_the_model_of_weights_still_has_its_weights_prior():
    """It is the log density of the weights' log ratios, up to a constant."""
    tests = bf.Observations.actual([0.4, 0.5, 0.8, 0.6, 0.45, 0.7], labels={"lab": list("aabbcc")})
    model = bf.model(tests, levels=["lab"], prior=[0.25, 0.75], strength=8)
    points = np.array([[0.3, 0.7], [0.6, 0.4]])
    ours = [model["weights_prior"].eval({model["weight"]: point}, mode="FAST_COMPILE") for point in points]
    right = stats.dirichlet([2, 6]).logpdf(points.T) + np.log(points).sum(axis=1)
    assert np.diff(ours) == pytest.approx(np.diff(right))
