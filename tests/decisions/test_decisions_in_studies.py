"""Study files, the report and the command line give what the functions give."""

import shutil

import numpy as np
import pandas as pd
import pytest
from kit import Z

import bayesfrag as bf

STUDY = """seed = 1
[simulation]
components = "components.csv"
fragility = ["fragility.csv"]
fitted.partition = { median = 0.009, beta = 0.4, unit = "rad" }
fitted.equipment = { median = 0.6, beta = 0.4, unit = "g" }
demands = "demands.csv"
correlation = 0.6
realizations = 4000
repeats = 40
worth = { "*" = 4, frame = 20 }
[consequences]
repairs = ["repairs.csv"]
safety = ["safety.csv"]
"""
DESIGN = '[designs.anchored]\nfitted.equipment = { median = 60, beta = 0.4, unit = "g" }\n'


@pytest.fixture
def run(examples, tmp_path):
    shutil.copytree(examples / "demo", tmp_path, dirs_exist_ok=True)

    def run(more="", text=STUDY):
        (tmp_path / "s.toml").write_text(text + more)
        return bf.studies.run_study(tmp_path / "s.toml")

    return run


def test_a_design_that_cannot_be_damaged_saves_that_components_part(run):
    tests = '[tests.shake]\nof = "equipment"\nspecimens = 9\ndemands = [0.5]\n'
    tests += '[tests.walk]\nof = "partition"\nsurvey = { buildings = 4 }\n'
    found = run(DESIGN + tests + "[decisions]\ntail = 0.2\n").decisions
    part = found.drivers["loss"].by("component").loc["equipment", "mean"]
    assert found.designs["anchored"].saving.value == pytest.approx(part)
    assert found.designs["anchored"].better.value == 1
    assert found.drivers["red tags"].main() == ["frame"]
    assert found.drivers["loss"].tail_text == "the worst 20% of realizations"
    assert sorted(found.tests.table.index) == ["shake", "walk"]
    assert list(found.tables()) == ["drivers", "variance_shares", "next_tests", "designs"]
    for plot, result, values in (
        (bf.plot.drivers, found.drivers["loss"], found.drivers["loss"].by("component")["share"]),
        (bf.plot.variance_shares, found.variance, found.variance.table["share"]),
        (bf.plot.next_tests, found.tests, found.tests.table["narrowing"]),
    ):
        assert [bar.get_width() for bar in plot(result).patches[: len(values)]] == pytest.approx(values.tolist())


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('[tests.a]\nof = "frame"\n', "test a: Give either specimens"),
        ('[tests.a]\nof = "fram"\nspecimens = 3\n', "Did you mean 'frame'"),
        ("[decisions]\nyears = 30\n", "applies to a design's cost"),
        ('[decisions]\nresult = "replacements"\n', "Choose from: loss, red tags"),
        (DESIGN + "cost = 5\n", "needs a loss per year"),
    ],
)
def test_keys_that_do_not_apply_are_refused(run, more, message):
    with pytest.raises(bf.InputError, match=message):
        run(more, STUDY.replace("4000", "2000"))


def test_the_parts_in_the_json_of_a_simulation_add_up(cli_json, examples, tmp_path):
    demo = examples / "demo"
    pd.read_csv(demo / "components.csv", comment="#")[:1].to_csv(tmp_path / "c.csv", index=False)
    words = ["--components", tmp_path / "c.csv", "--demands", demo / "demands.csv", "--correlation", 0.6, "--seed", 1]
    words += ["--fragility", demo / "fragility.csv", "--repairs", demo / "repairs.csv"]
    loss, unsure = (cli_json("simulate", *words, *more)["loss"] for more in ([], ["--worth", 20]))
    for whole in (loss, loss["tail"]):
        sums = [sum(whole[f"by_{way}"].values()) for way in ("component", "system", "storey", "cause")]
        assert sums == pytest.approx([whole["mean"]] * 4)
    assert max(loss["by_storey"], key=loss["by_storey"].get) == "2"  # whose drift is the largest
    assert 0 < abs(unsure["mean"] - loss["mean"]) < Z * np.hypot(loss["error"], unsure["error"])


@pytest.mark.slow
def test_the_twenty_storey_example_keeps_its_top_three_across_seeds(examples):
    pytest.importorskip("dlml")
    found = [bf.studies.run_study(examples / "twenty_storey/decisions.toml", seed=s).decisions for s in range(3)]
    assert len({(*each.drivers["loss"].main(), *each.tests.table.index[:3]) for each in found}) == 1
