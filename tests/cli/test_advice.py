"""Warnings and refusals as a program sees them, and as they stay with what is saved and reported."""

import copy
import dataclasses
import html
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from kit import building, drifts

import bayesfrag as bf
from bayesfrag.cli.app import COMMANDS
from bayesfrag.errors import held_notices, warn
from bayesfrag.notices import Fix

TESTS = "capacity [g],lab,city\n0.25,a,x\n0.4,a,x\n0.5,a,x\n0.625,a,x\n1.0,a,x\n"
RATE = ("rate", "--median", 0.5, "--beta", 0.4, "--unit", "g", "--hazard", "short.csv")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text(TESTS)
    Path("short.csv").write_text("PGA [g],rate\n0.4,6.25e-4\n1,1e-4\n")  # 1e-4 / x^2


def codes(result):
    return [each["code"] for each in result["advice"]]


def text_of(report):
    return html.unescape(Path(report).read_text(encoding="utf-8"))


def test_advice_follows_the_warnings_and_its_fix_gives_the_right_rate(cli_json):
    result = cli_json(*RATE)
    assert [each["message"] for each in result["advice"]] == result["warnings"]
    assert [(each["code"], each["fixes"]) for each in result["advice"]] == [("hazard-short", [["--extrapolate"]])] * 2
    fixed = cli_json(*RATE, *result["advice"][0]["fixes"][0])
    assert fixed["advice"] == []
    assert fixed["rates"][0]["rate"]["mean"] == pytest.approx(1e-4 / 0.5**2 * np.exp(2 * 0.4**2), rel=1e-6)


def test_a_fix_that_could_be_refused_is_not_offered(cli, cli_json):
    heavy_tailed = (*RATE, "--family", "loglogistic", "--beta", 2)
    assert cli(*heavy_tailed, "--extrapolate").exit_code == 2
    assert not any(each["fixes"] for each in cli_json(*heavy_tailed)["advice"])


def test_only_fixes_that_this_command_can_take_are_offered(cli_json, monkeypatch):
    fixes = [
        Fix.of(draws=800),
        Fix.of(by="lab"),
        Fix.of(prior="wide"),
        Fix.of(label=["lab", "city"], beta_per_state=True),
        Fix.of(extrapolate=True),
        Fix(keywords={"tune": 9}),
    ]

    def offering(seed):
        warn("Made up.", "data", fixes=fixes)
        return seed

    def offered(*words):
        advice = cli_json(*words, "--draws", 400, "--seed", 1)["advice"]
        return [fix[0] for each in advice if each["message"] == "Made up." for fix in each["fixes"]]

    for name in ("fit", "update"):
        monkeypatch.setattr(f"bayesfrag.cli.{name}.resolve_seed", offering)
    assert offered("fit", "t.csv") == ["--draws", "--by", "--prior", "--label"]
    assert offered("fit", "t.csv", "--by", "city", "--median-range", "0.2,1") == ["--draws", "--label"]
    assert offered("update", "t.csv", "--median", 0.5, "--beta", 0.4) == ["--draws", "--by", "--label"]


def test_classical_offers_no_fix_where_the_doubt_is_of_survivors(cli, cli_json):
    """It would refuse them, and the other fix alone would have them taken for failures."""
    Path("t.csv").write_text("capacity,remark\n1,broke\n1.2,broke\n1.4,broke\n2,stopped\n2,stopped\n")
    assert cli("classical", "t.csv", "--censored", "remark=stopped").exit_code == 2
    assert [len(cli_json(name, "t.csv")["advice"][0]["fixes"]) for name in ("inspect", "classical")] == [2, 0]


def test_an_update_in_place_offers_no_fix_as_that_would_add_its_data_again(cli_json):
    cli_json("fit", "t.csv", "--out", "f.nc")
    Path("more.csv").write_text("capacity [g],remark\n0.3,broke\n0.4,broke\n0.5,broke\n0.9,stopped\n0.9,stopped\n")
    words = "update", "more.csv", "--prior", "f.nc", "--out"
    apart, in_place = cli_json(*words, "new.nc"), cli_json(*words, "f.nc")
    assert codes(apart) == codes(in_place)
    assert any(each["fixes"] for each in apart["advice"])
    assert not any(each["fixes"] for each in in_place["advice"])


@pytest.mark.parametrize("name", [*COMMANDS, "no-such-command", "--no-such-flag"])
def test_a_usage_error_is_json_too(cli, name):
    result = cli(name, "--no-such-option", "--json")
    error = json.loads(result.stdout)["error"]
    assert (result.exit_code, error["code"], error["fixes"]) == (2, "usage", [])
    assert error["message"] in result.stderr
    assert cli(name, "--no-such-option").stdout == ""


def test_a_warning_of_the_command_itself_is_in_its_json_its_file_and_its_report(cli_json):
    result = cli_json("fit", "t.csv", "--seed", 1, "--seed", 2, "--draws", 400, "--out", "f.nc", "--report", "f.html")
    assert codes(result) == ["unused-option"]
    assert list(bf.load("f.nc").warnings) == result["warnings"]
    assert result["warnings"][0] in text_of("f.html")


def test_twenty_groups_with_one_cause_are_one_entry(cli, cli_json, monkeypatch):
    Path("t.csv").write_text("capacity [g],lab\n" + "".join(f"{x},L{i}\n" for i in range(20) for x in (0.4, 0.6)))
    fit = bf.fit

    def doubting(part, **options):
        warn(f"Made up, for seed {options['seed']}.", "misfit")
        with held_notices():
            return fit(part, **options)

    monkeypatch.setattr("bayesfrag.studies.assessment.tables.fit", doubting)
    monkeypatch.setattr("bayesfrag.views.report.pictures", lambda _: [])
    words = "fit", "t.csv", "--by", "lab", "--draws", 400, "--seed", 1
    (entry,) = cli(*words).stderr.splitlines()
    assert all(f"L{i}" in entry for i in range(20))
    messages = cli_json(*words, "--report", "f.html")["warnings"]
    section = text_of("f.html").split('<ul class="warnings">')[1].split("</ul>")[0]
    assert (len(messages), section.count("<li>")) == (20, 1)
    assert all(message in section for message in messages)


@pytest.mark.parametrize(
    "words",
    [("fit", "t.csv"), ("update", "t.csv", "--median", 1, "--beta", 0.4), ("weights", "w.csv", "--levels", "lab")],
)
def test_target_accept_reaches_the_sampler(cli, words):
    Path("w.csv").write_text("capacity [g],lab\n" + "".join(f"{1 + i / 10},L{i % 4}\n" for i in range(16)))
    assert "target_accept is 1.5" in cli(*words, "--target-accept", 1.5).stderr


def test_target_accept_is_said_to_be_idle_without_nuts(cli_json):
    assert codes(cli_json("fit", "t.csv", "--draws", 400, "--target-accept", 0.99)) == ["unused-option"]


def test_inspect_gives_a_refusal_in_its_parts(cli_json):
    Path("t.csv").write_text("first [g],second [g]\n0.3,0.5\n0.4,0.7\n0.6,0.8\n")
    result = cli_json("inspect", "t.csv")
    assert result["refusal"]["message"] == result["plan"]["refusal"]
    assert cli_json("inspect", "t.csv", "--capacity", "first [g]")["refusal"] is None


def test_damage_and_what_follows_from_it_keep_their_warnings():
    model = building([("a", 1, 1, 3, "x")], {"a": bf.Fragility([1, 2], 0.4)})
    with held_notices() as of_simulation:
        damage = bf.simulate(model, drifts(0.6), incremental=True, realizations=100, seed=1)
    with held_notices() as of_tags:
        tags = bf.risk.red_tags(damage, {})
    bf.save(damage, "damage.nc")
    assert bf.load("damage.nc").notices == damage.notices == tuple(of_simulation) != ()
    bf.report([bf.load("damage.nc"), tags], "damage.html")
    assert of_tags
    assert all(each.message in text_of("damage.html") for each in (*of_simulation, *of_tags))
    assert "do not keep their warnings" not in text_of("damage.html")


def test_a_fix_in_python_has_only_keywords_that_the_call_takes():
    curve = bf.Fragility(0.5, 0.4, unit="g")
    hazard = bf.read_hazard("short.csv")
    with held_notices() as of_rate:
        bf.failure_rate(curve, hazard)
    with held_notices() as of_rotation:
        bf.risk.neutral_rotation(curve, 0.1, hazard)
    assert bf.failure_rate(curve, hazard, **of_rate[0].fixes[0].keywords).attrs["warnings"] == ""
    assert [fix.keywords for fix in of_rotation[0].fixes] == [{}]


def test_a_study_keeps_its_notices_and_offers_no_flag():
    Path("s.toml").write_text('seed = 1\n[fits.pump]\nfile = "t.csv"\ndraws = 400\n[rates]\nhazard = "short.csv"\n')
    with held_notices() as said:
        found = bf.studies.run_study("s.toml")
    assert found.notices == tuple(said)
    assert ("hazard-short", "rate of pump", ()) in [(each.code, each.place, each.fixes) for each in found.notices]


@pytest.fixture
def simulate(examples):
    Path("components.csv").write_text("ID,Location,Direction,Theta_0,Blocks,System\nframe,1,1,4,4,a\n")
    demo = examples / "demo"
    files = "--components", "components.csv", "--demands", demo / "demands.csv", "--fragility", demo / "fragility.csv"
    return "simulate", *files, "--correlation", 0.5, "--seed", 1


def test_too_many_realizations_are_refused(cli, simulate):
    assert "over the limit of 1,000,000,000" in cli(*simulate, "-n", 10**10).stderr


def test_levels_whose_names_mean_nothing_are_matched_by_position(cli, cli_json, simulate, monkeypatch):
    stored = bf.load(Path(__file__).parents[1] / "formats/stored/format_2_pymc5.nc")["weights"]

    def with_levels(*levels):
        design = copy.copy(stored.design)
        assert design.tree  # it is worked out under the old names
        vars(design)["levels"] = levels
        monkeypatch.setattr(bf, "load", lambda _: dataclasses.replace(stored, design=design))

    words = *simulate, "-n", 200, "--weights", "w.nc"
    with_levels(*stored.design.levels)
    named = cli_json(*words)
    with_levels("programme", "detail")
    guessed = cli_json(*words)
    assert guessed["levels"] == {"programme": "all", "detail": "system"}
    assert guessed["damaged_blocks"] == named["damaged_blocks"]
    confirmed = cli_json(*words, *guessed["advice"][0]["fixes"][0])
    assert (confirmed["damaged_blocks"], confirmed["warnings"]) == (named["damaged_blocks"], named["warnings"])
    with_levels("programme", "building")  # a building is no system
    assert cli(*words).exit_code == 2


def test_options_that_change_nothing_warn_and_leave_the_result(cli_json):
    bf.save(bf.Fragility(0.5, 0.4, measure="PGA", unit="g"), "f.nc")
    idle = cli_json(*RATE, "--years", 50)
    assert (idle["rates"], codes(idle)[0]) == (cli_json(*RATE)["rates"], "unused-option")
    words = "export", "f.nc", "--to", "nrml", "--id", "pump", "--out"
    cli_json(*words, "plain.xml")
    assert codes(cli_json(*words, "offset.xml", "--offset", 1)) == ["unused-option"]
    assert Path("offset.xml").read_text() == Path("plain.xml").read_text()


def test_rates_in_blocks_are_those_of_all_sites_at_once(cli_json, monkeypatch):
    rows = [f"{site},{x},{scale / x**2}" for site, scale in enumerate((1e-4, 0, 3e-4, 2e-4)) for x in (0.4, 1)]
    Path("sites.csv").write_text("\n".join(["site,PGA [g],rate", *rows]))
    rng = np.random.default_rng(1)
    curves = {name: bf.Fragility(rng.lognormal(0, 0.2, (50, 1)) * [0.5, 0.8], 0.4, unit="g") for name in "ab"}
    bf.save(curves, "f.nc")
    with held_notices():
        whole = {name: bf.failure_rate(curve, bf.read_hazard("sites.csv")) for name, curve in curves.items()}
    monkeypatch.setattr("bayesfrag.cli.rate._RATES_AT_ONCE", 1)
    result = cli_json("rate", "f.nc", "--hazard", "sites.csv", "--exposure", 50, "--target", 0.02)
    order = [(str(site), group, state) for site in range(4) for group in "ab" for state in (1, 2)]
    assert [(row["site"], row["group"], row["state"]) for row in result["rates"]] == order
    for row in result["rates"]:
        draws = whole[row["group"]].sel(site=row["site"], state=row["state"]).values
        chances = 1 - np.exp(-50 * draws)
        assert row["rate"]["q95"] == pytest.approx(np.quantile(draws, 0.95))
        assert row["probability"]["mean"] == pytest.approx(chances.mean())
        assert row["target_met"] == (chances <= 0.02).mean()
    assert f"a: {whole['a'].attrs['warnings'].splitlines()[0]}" in result["warnings"]


@pytest.mark.slow
@pytest.mark.engines
def test_rate_holds_the_draws_of_only_a_few_sites(cli_json, monkeypatch):
    sites, draws = 2000, 4000
    Path("sites.csv").write_text("site,0.01,1,100\n" + "".join(f"S{site},1,1e-4,1e-8\n" for site in range(sites)))
    bf.save(bf.Fragility(np.linspace(0.4, 0.6, draws)[:, None], 0.4), "f.nc")
    monkeypatch.setattr("bayesfrag.cli.rate._RATES_AT_ONCE", 50 * draws)
    cli_json(*RATE)  # loads the modules
    tracemalloc.start()
    try:
        assert len(cli_json("rate", "f.nc", "--hazard", "sites.csv")["rates"]) == sites
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.5 * 8 * sites * draws
