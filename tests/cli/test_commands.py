import inspect
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from kit import assert_share
from scipy import stats

import bayesfrag as bf
from bayesfrag.cli.app import COMMANDS

STAT = {"mean", "q05", "q50", "q95"}


def python(code, *words, cwd=None):
    return subprocess.run([sys.executable, "-c", code, *map(str, words)], capture_output=True, text=True, cwd=cwd)


def test_stripes_to_rates(shared, cli_json, tmp_path):
    fit = cli_json("fit", shared / "stripes/collapse_stripes.csv", "--out", tmp_path / "c.nc")["fits"][0]
    assert fit["mle"] == pytest.approx({"median": 1.0761, "beta": 0.4292}, abs=1e-4)
    assert (fit["n"], fit["state"], set(fit["median"])) == (320, 1, STAT)
    hazard = shared / "hazard/usgs_4_cities_pga.csv"
    rates = cli_json("rate", tmp_path / "c.nc", "--hazard", hazard)["rates"]
    at_best = cli_json("rate", "--median", 1.0761, "--beta", 0.4292, "--hazard", hazard)["rates"]
    assert [row["site"] for row in rates] == pd.read_csv(hazard).iloc[:, 0].tolist()
    for row, point in zip(rates, at_best, strict=True):
        assert row["rate"]["q05"] < point["rate"]["mean"] < row["rate"]["q95"]


def test_sprinkler_joints_to_correlated_damage(shared, cli_json, tmp_path):
    joints, fits = shared / "lab/sprinkler_joints.csv", tmp_path / "joints.nc"
    found = cli_json("fit", joints, "--where", "protocol=cyclic", "--by", "joint", "--out", fits, "--seed", 1)["fits"]
    names = [fit["group"] for fit in found]
    inventory = pd.DataFrame({"ID": names, "Location": 1, "Direction": 1, "Theta_0": 5, "Blocks": 5, "System": "fire"})
    inventory.to_csv(tmp_path / "c.csv", index=False)
    (tmp_path / "d.csv").write_text(",PID-1-1\nUnits,rad\n0,0.03\n")
    files = "--components", tmp_path / "c.csv", "--demands", tmp_path / "d.csv", "--fragility", fits, "--seed", 1
    tied, free = (cli_json("simulate", *files, "--weights", w) for w in ("0.2,0.6,0.2", "independent"))
    assert len(names) == 12
    for name, fit in bf.load(fits).items():
        assert_share(tied["components"][name][1], float(fit.fragility.probability(0.03).mean()), 10_000)
    spread = [stats.rv_discrete(values=(range(61), result["damaged_blocks"]["pmf"])).std() for result in (tied, free)]
    assert spread[0] > 1.5 * spread[1]


def test_real_tables(shared, cli, cli_json):
    walls = cli_json("fit", shared / "lab/stone_masonry_walls.xls", "--capacity", "dcr [%]")
    assert (walls["fits"][0]["n"], walls["fits"][0]["unit"]) == (93, "%")
    assert "46 row(s) have no value" in walls["warnings"][0]
    nist = "fit", shared / "lab/nist_observations.csv", "--capacity", "edp_value"
    filters = "--where", "reference=Memari_SiliconeGlazing-2006", "--where", "ds_description=Glass fallout"
    assert cli_json(*nist, *filters)["fits"][0]["n"] == 22
    assert "mixed units" in cli(*nist).stderr


def test_simulate_names_what_it_leaves_out(shared, cli_json):
    files = [shared / f"building/four_storey_{name}.csv" for name in ("components", "demands")]
    result = cli_json("simulate", "--components", files[0], "--demands", files[1], "--fragility", "p58", "--seed", 1)
    assert result["left_out"]
    assert all(name in " ".join(result["warnings"]) for name in result["left_out"])
    assert_share(result["components"]["C.10.11.001a"][0], 0.0727, 10_000)


def test_update_classical_and_export(examples, cli_json, tmp_path):
    bins, saved = examples / "demo/lecture_bins.csv", tmp_path / "u.nc"
    updated = cli_json("update", bins, "--median", 1, "--beta", 0.4, "--out", saved, "--seed", 1)["fits"][0]
    assert_share(np.mean(bf.load(saved).fragility.median < 0.6534), 0.5, 4000)
    again = cli_json("update", examples / "lecture_capacities.csv", "--prior", saved, "--unit", "g")["fits"][0]
    assert (updated["n"], again["n"]) == (219, 224)
    point = cli_json("classical", bins)["fits"][0]
    assert (point["method"], point["beta_u"]) == ("B", 0.1)
    assert (point["median"], point["beta_d"]) == pytest.approx((0.62374, 0.53520), abs=1e-5)
    cli_json(
        "export", saved, "--to", "nrml", "--id", "a", "--measure", "PGA", "--unit", "g", "--out", tmp_path / "a.xml"
    )
    back = bf.formats.read_fragilities(tmp_path / "a.xml")["a"]
    assert back.median == pytest.approx(bf.load(saved).fragility.predictive().median)


def test_classical_takes_experts(cli_json, tmp_path):
    (tmp_path / "e.csv").write_text("median,lower_bound,expertise\n1,0.6,1\n2,1,3\n")
    point = cli_json("classical", tmp_path / "e.csv")["fits"][0]
    assert (point["method"], point["median"]) == ("E", 1.75)


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [
        ("fit {}", "capacity\n1\n0\n", "row 3, column 'capacity': the capacity is '0'"),
        ("fit {}", "capacity\n1\n-2\n", "row 3, column 'capacity': the capacity is '-2'"),
        ("fit {}", "capacity\n1\n2\nbroke\n", "row 4, column 'capacity': 'broke' is not a number"),
        ("fit {}", "demand,failed,total\n1,12,10\n", "row 2: 12 failed out of a total of 10"),
        ("fit {}", "capacity\n", "has no rows of data"),
        ("fit {}", "", "is empty"),
        ("fit {} --family cauchy", "capacity\n1\n", "Choose from: lognormal"),
        ("fit {} --out nowhere/fit.nc", "capacity\n1\n", "does not exist"),
        ("update {}", "capacity\n1\n", "either --prior FIT.nc, or both"),
        ("simulate --components {} --demands {} --fragility p58 --weights 0.2,0.6,0.3", "", "sum to 1.1"),
        ("rate --median 1 --beta 0.4 --hazard {}", "pga,rate\n0.1,0.01\n0.2,0.02\n", "rises from 0.01 at 0.1"),
        ("rate {} --hazard {}", "capacity\n1\n", "not saved by bayesfrag"),
    ],
)
def test_bad_input_gets_one_message(cli, tmp_path, words, content, message):
    (path := tmp_path / "data.csv").write_text(content)
    result = cli(*(word.format(path) for word in words.split()), "--json")
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert result.stderr == f"Error: {json.loads(result.stdout)['error']['message']}\n"
    assert message in result.stderr


def test_heavy_libraries_load_only_when_used(examples, tmp_path):
    heavy = "print(sorted({'pymc', 'arviz', 'numba', 'matplotlib'} & set(sys.modules)))"
    code = f"import sys; from bayesfrag.cli.app import app; app(sys.argv[1:], standalone_mode=False); {heavy}"
    result = python(code, "fit", examples / "demo/lecture_bins.csv", "--out", tmp_path / "fit.nc")
    assert result.stdout.splitlines()[-1] == "[]"


@pytest.mark.slow
@pytest.mark.engines
def test_the_demo_is_quiet_and_does_not_overwrite_edits(cli, tmp_path):
    result = python("from bayesfrag.cli.app import main; main()", "demo", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert len(result.stdout.splitlines()) < 25
    assert {"01_curve_equipment.png", "05_damage_counts.png"} <= {p.name for p in (tmp_path / "demo/plots").iterdir()}
    assert len(bf.load(tmp_path / "demo/damage.nc")) == 25
    (tmp_path / "demo/hazard.csv").write_text("my own")
    assert "is not overwritten" in cli("demo", "--out", tmp_path / "demo").stderr


def test_a_missing_extra_gives_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "dlml", None)
    with pytest.raises(bf.InputError, match=r'pip install "\.\[p58\]"'):
        bf.formats.read_repairs("p58")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_an_example(cli, name):
    assert f"Example: bayesfrag {name}" in cli(name, "--help").stdout


def test_every_public_name_has_a_docstring():
    def members(thing):
        names = thing.__all__ if inspect.ismodule(thing) else [n for n in vars(thing) if not n.startswith("_")]
        for member in (
            inspect.getattr_static(thing, n) if inspect.isclass(thing) else getattr(thing, n) for n in names
        ):
            if inspect.ismodule(member) or inspect.isclass(member):
                yield from (member, *members(member))
            elif inspect.isroutine(member) or isinstance(member, property):
                yield member

    public = list(members(bf))
    assert len(public) > 150
    assert [member for member in public if not member.__doc__] == []
