"""Study files, the report and the command line give what the functions give."""

import shutil

import numpy as np
import pandas as pd
import pytest
from kit import Z
from scipy import special

import bayesfrag as bf
from bayesfrag.errors import SamplingWarning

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


def test_a_designs_own_collapse_curve_is_another_unknown(run):
    """Beside so dear a replacement, the saving is a difference of two probabilities of collapse."""
    curve = 'collapse = {{ median = {}, beta = 0.5, measure = "SA(1.0)", unit = "g" }}\n'.format
    at = 'repeats = 200\nintensities = [1.0]\nmeasure = "SA(1.0)"\nunit = "g"'
    text = STUDY.replace("4000", "60000").replace("repeats = 40", at)
    more = f"replacement_cost = 1e12\n{curve(1.0)}[designs.strong]\n{curve(1.2)}[designs.same]\n{curve(1.0)}"
    designs = run(more, text).decisions.designs
    z, beta = np.random.default_rng(0).standard_normal((2, 2, 100_000)), 0.5 / np.sqrt(1 / 4 + np.exp(1 / 4))
    before, after = special.ndtr(-(np.log([[1.0], [1.2]]) + beta * z[0] / 2) / (beta * np.exp(z[1] / np.sqrt(8))))
    found, ends = designs["strong"], 1e12 * np.quantile(before - after, [0.05, 0.95])
    assert (np.abs(found.interval - ends) < Z * np.array(found.interval_error)).all()
    assert found.better.value == pytest.approx((before > after).mean(), abs=Z * found.better.error)
    assert designs["same"].interval == (0, 0)


def test_unlike_collapse_curves_whose_draws_go_together_are_warned_of():
    inventory = pd.DataFrame({"ID": ["pump", "tank"], "Location": 1, "Direction": 1, "Theta_0": 1, "System": "a"})
    curves = {n: dict.fromkeys(inventory["ID"][:n], bf.Fragility(1, 0.4)) for n in (2, 1)}
    designs = {n: bf.read_building(inventory[:n], fragility=own).with_worth(4) for n, own in curves.items()}
    damage = bf.risk.simulate_designs(
        designs, bf.Demands.fixed({"PFA-0-1": 1.0}), realizations=20_000, repeats=200, seed=1
    )
    rows = {"ID": ["pump-Cost", "tank-Cost"], "Quantity-Unit": ["1 EA"] * 2, "DS1-Theta_0": [1, 1]}

    def compare(*names):
        both = []
        for each, median, name in zip(damage.values(), (1, 3), names, strict=True):
            collapse = bf.capacity.with_worth(bf.Fragility(median, 0.5, measure="PFA"), 4, name=name)
            rules = bf.risk.Replacement(cost=100, collapse=collapse)
            both.append(bf.risk.losses(each, bf.formats.read_repairs(rows), replacement=rules))
        return bf.risk.compare_designs(*both)

    with pytest.warns(SamplingWarning, match="rise and fall together"):
        compare("collapse", "collapse")
    assert compare("weak", "strong").coverage.covers == ("the curves of pump, tank, collapse",)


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
