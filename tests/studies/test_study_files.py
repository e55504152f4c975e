import shutil

import numpy as np
import pytest
from kit import ignoring

import bayesfrag as bf


@pytest.fixture
def study(examples, tmp_path):
    shutil.copytree(examples / "demo", tmp_path / "inputs")

    def write(text):
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


def test_a_part_of_the_road_equals_the_same_calls(study, tmp_path):
    found = bf.studies.run_study(
        study('seed = 3\n[fits.c]\nfile = "inputs/collapse.csv"\n[rates]\nhazard = "inputs/hazard.csv"')
    )
    fit = bf.fit(bf.read_observations(tmp_path / "inputs/collapse.csv"), seed=found.fits["c"].seed)
    assert found.rates["c"].equals(bf.failure_rate(fit.fragility, bf.read_hazard(tmp_path / "inputs/hazard.csv")))
    assert list(found.tables()) == ["fits", "rates"]


@pytest.mark.slow
@pytest.mark.engines
def test_simulated_collapses_have_the_rate_of_their_curve(examples):
    found = bf.studies.run_study(examples / "demo/study.toml")
    stripes = {stripe.damage.settings.intensity: stripe for stripe in found.stripes}
    risk = bf.risk.AnnualRisk({x: s.damage for x, s in stripes.items()}, found.hazard, measure="SA(1.0)", unit="g")
    simulated = risk.rate({x: s.losses.values["collapsed"] for x, s in stripes.items()})
    curve = found.fits["collapse"].fragility.probability(list(stripes)).mean("draw").values[:, 0]
    assert abs(simulated.mean - simulated.contributions["annual rate"] @ curve) < 4 * simulated.error
    assert abs(found.annual["loss"].grid_error) < 0.02 * found.annual["loss"].mean


@pytest.mark.slow
def test_fitted_weights_and_curves_feed_the_simulation(study, examples, tmp_path):
    shutil.copy(examples / "reconnaissance.csv", tmp_path)
    (tmp_path / "c.csv").write_text("ID,Location,Direction,Theta_0,Blocks,System\nceiling,all,1,5,5,interior\n")
    text = """seed = 1
    weights = { file = "reconnaissance.csv", levels = ["building", "system"] }
    [simulation]
    components = "c.csv"
    demands = "inputs/demands.csv"
    correlation = 0.5
    dependence = "weights"
    fitted = { ceiling = "weights / ceiling" }"""
    with ignoring():
        found = bf.studies.run_study(study(text))
    assert np.allclose(found.middle.damage.dependence.weights, found.weights.weights)
    assert len(found.middle.damage.each.origins) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[fits.a]\nfile = "inputs/collapse.csv"\nfamly = "normal"',
            "'fits.a.famly' is unknown. Did you mean 'family'",
        ),
        ('[fit.a]\nfile = "inputs/collapse.csv"', "Did you mean 'fits'"),
        ('[fits.a]\nfile = "collapse.csv"', "relative to the study file"),
        ("[fits.a]", "'fits.a.file' is missing"),
        ('[fits.a]\nfile = "inputs/collapse.csv"\ndraws = "many"', "'fits.a.draws' is 'many'"),
        ('[updates.a]\nfile = "inputs/collapse.csv"\nstart = "b"', "start 'b' is unknown"),
        ("seed = 1", "A study needs"),
        ("[fits", "not valid TOML"),
    ],
)
def test_a_wrong_study_file_is_named(study, cli, tmp_path, text, message):
    result = cli("run", study(text), "--out", tmp_path / "out")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.slow
@pytest.mark.engines
def test_calibrate_runs_every_kind_and_resumes_without_a_seed(study, cli_json, tmp_path):
    common = 'tests = [{ method = "A", specimens = 3 }]\nprior = { median = [0.5, 2.0] }\nreplications = 20\n'
    truth = 'truth = { median = 1.0, beta = 0.4, unit = "g" }\nhazard = "inputs/hazard.csv"\n'
    path = study(f'[calibration."../a"]\n{common}[widths.b]\n{common}[estimators.c]\n{common}{truth}')
    first = cli_json("calibrate", path, "--out", tmp_path / "out")
    assert cli_json("calibrate", path, "--out", tmp_path / "out") == first
    assert [len(part["rows"]) for part in first["studies"].values()] == [2, 9, 2]
    assert (tmp_path / "out/calibration..._a.png").is_file()


@pytest.mark.parametrize(
    ("more", "nearest"),
    [
        ('[fits.later]\nfile = "t.csv"\ncapacity = "capcity"', "capacity"),
        ('[weights]\nfile = "t.csv"\nlevels = ["lba"]', "lab"),
        ('[updates.later]\nfile = "t.csv"\nstart = "frist"', "first"),
        ('[fits.later]\nfile = "t.csv"\nfamily = "weibul"', "weibull"),
    ],
)
def test_a_misspelling_is_caught_before_any_fit(more, nearest, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("lab,capacity\na,1\nb,2\n")
    (tmp_path / "s.toml").write_text(f'[fits.first]\nfile = "t.csv"\n{more}')
    monkeypatch.setattr("bayesfrag.studies.running._fits", lambda *_: pytest.fail("A fit was started."))
    with pytest.raises(bf.InputError, match=f"Did you mean '{nearest}'"):
        bf.studies.run_study(tmp_path / "s.toml")
