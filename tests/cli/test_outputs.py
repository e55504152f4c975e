"""No output destroys an input, another output, or a file of the user's own."""

import inspect
import itertools
import json
import os
import re
import shutil
import stat
from pathlib import Path

import pytest
import typer
from kit import CAPACITIES

import bayesfrag as bf
from bayesfrag.cli.app import app

TESTS = "capacity [g]\n0.25\n0.4\n0.5\n0.625\n1.0\n"
HAZARD = "PGA [g],rate\n0.001,1\n0.1,0.01\n1,1e-4\n30,1e-9\n"
GRID = """<shakemap_grid>
<grid_field index="1" name="LON"/><grid_field index="2" name="LAT"/><grid_field index="3" name="PGA" units="pctg"/>
<grid_data>\n0 1 10\n1 1 10\n0 0 10\n1 0 10\n</grid_data></shakemap_grid>"""
COMMANDS = typer.main.get_command(app).commands
# The least that each command needs in order to come to reading any of its other inputs.
CURVE = {"--median": "1", "--beta": "0.4"}
NEEDS = {
    "fit": {"file": "t.csv"},
    "update": {"file": "t.csv", **CURVE},
    "weights": {"file": "t.csv", "--levels": "lab"},
    "survey": {"file": "town.csv", "--range": "10", "--tau": "0.3", "--phi": "0.5"},
    "simulate": {"--components": "components.csv", "--demands": "demands.csv", "--fragility": "fragility.csv"},
    "rate": {"--hazard": "h.csv", **CURVE},
    "portfolio": {"job": "job.ini"},
    "system": {"tree": "tree.xml", "--fragility": "fragilities.csv"},
    "export": {"fit": "fit.nc", "--to": "nrml", "--out": "curves.xml"},
}
NO_CURVE = dict.fromkeys(CURVE)
BESIDE = {
    ("rate", "fit"): NO_CURVE,
    ("update", "--prior"): NO_CURVE,
    ("update", "--library"): NO_CURVE | {"--id": "frame"},
    ("update", "--map"): NO_CURVE | {"--library": "fragility.csv", "--by": "lab", "file": "labs.csv"},
    ("export", "--library"): {"--to": "pelicun"},
    ("weights", "--update"): {"--levels": None},
    ("weights", "--curves"): {"file": "labs.csv"},
    ("simulate", "--loss-map"): {"--repairs": "repairs.csv"},
    ("survey", "--shakemap"): {"--tau": None, "--phi": None, "--measure": "PGA"},
    ("survey", "--uncertainty"): {"--tau": None, "--phi": None, "--measure": "PGA", "--shakemap": "grid.xml"},
}
BESIDE_OUTPUT = {("update", "--export"): NO_CURVE | {"--library": "fragility.csv", "--id": "frame"}}
NEVER_TOGETHER = {("update", "--prior", "--export")}
RENEWED = {("update", "--prior", "--out"), ("weights", "--update", "--out")}


def names_a_file(name, option):
    hint = inspect.signature(COMMANDS[name].callback).parameters[option.name].annotation
    return "Path" in str(hint) or re.search(r"(^|\|)F\||\|F$|\.nc", option.metavar or "")


def is_output(option):
    return "--out" in option.opts or re.match("(Also )?(write|save|draw)", option.help or "", re.IGNORECASE)


def file_options(name):
    """A command's inputs and its outputs, each by its flag or the name of its argument."""
    options = [option for option in COMMANDS[name].params if names_a_file(name, option) and option.metavar != "DIR"]
    outputs = [option.opts[-1] for option in options if is_output(option)]
    return [option.opts[-1] for option in options if option.opts[-1] not in outputs], outputs


def command_line(name, options):
    given = {key: value for key, value in (NEEDS[name] | options).items() if value is not None}
    return [name, *(word for key, value in given.items() for word in ([key, value] if key[0] == "-" else [value]))]


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def fit():
    return bf.fit(CAPACITIES, draws=400, seed=1)


@pytest.fixture
def here(tmp_path, monkeypatch, examples, fit):
    monkeypatch.chdir(tmp_path)
    for name in ("components", "demands", "fragility", "repairs"):
        shutil.copy(examples / "demo" / f"{name}.csv", tmp_path)
    for name in ("tree.xml", "fragilities.csv"):
        shutil.copy(examples / "station" / name, tmp_path)
    Path("t.csv").write_text(TESTS)
    Path("h.csv").write_text(HAZARD)
    Path("labs.csv").write_text("capacity [g],lab,type\n0.3,a,x\n0.4,a,x\n0.5,b,x\n0.7,b,x\n")
    Path("town.csv").write_text("lon,lat,pga [g],state\n0.1,0.1,0.1,0\n0.2,0.1,0.2,1\n0.3,0.1,0.3,0\n0.4,0.1,0.4,1\n")
    Path("grid.xml").write_text(GRID)
    bf.save(fit, "fit.nc")
    return tmp_path


@pytest.fixture
def refused(cli, here):
    """Runs a command that must end in one message and change no file, and returns the error."""

    def run(*words):
        before = contents(here)
        result = cli(*words, "--json")
        assert (result.exit_code, result.stderr.count("\n")) == (2, 1), (words, result.stderr)
        assert contents(here) == before
        return json.loads(result.stdout)["error"]

    return run


@pytest.fixture
def no_work(monkeypatch):
    def fail(*_, **__):
        pytest.fail("The long work began before the outputs were checked.")

    for name in ("fit_survey", "fit_weights", "update", "simulate"):
        monkeypatch.setattr(bf, name, fail)
    monkeypatch.setattr("bayesfrag.studies.assessment.tables.fit", fail)


@pytest.mark.parametrize("name", [name for name in COMMANDS if file_options(name)[1]])
def test_no_output_may_be_any_input_or_another_output(name, refused, no_work):
    inputs, outputs = file_options(name)
    Path("mine.csv").write_text(TESTS)
    Path("mine.png").symlink_to("mine.csv")
    for source, output in itertools.product(inputs, outputs):
        if (name, source, output) not in RENEWED | NEVER_TOGETHER:
            target = "mine.png" if output == "--map" else "mine.csv"
            beside = BESIDE.get((name, source)) or BESIDE_OUTPUT.get((name, output), {})
            error = refused(*command_line(name, beside | {source: "mine.csv", output: target}))
            assert error["code"] == "output-is-input", (source, output, error)
    for first, second in itertools.combinations(outputs, 2):
        assert refused(*command_line(name, {first: "new", second: "./new"}))["code"] == "outputs-collide"
    Path("mine.csv").chmod(0o444)
    for output in outputs:
        assert "read-only" in refused(*command_line(name, {output: "mine.csv"}))["message"]


def test_the_walk_finds_the_options_that_name_files():
    assert file_options("survey") == (
        ["file", "--stations", "--shakemap", "--uncertainty", "--predict"],
        ["--predictions", "--map", "--out"],
    )
    assert {"--fragility", "--weights", "--correlation", "--repairs"} <= set(file_options("simulate")[0])


def test_an_input_is_known_under_any_name(refused, here, no_work):
    Path("soft.csv").symlink_to("t.csv")
    os.link("t.csv", "hard.csv")
    Path("sub").mkdir()
    for other in ("soft.csv", "hard.csv", "sub/../t.csv", here / "t.csv"):
        assert refused("fit", "t.csv", "--report", other)["code"] == "output-is-input"
        assert refused("fit", other, "--out", "t.csv")["code"] == "output-is-input"
    for inside in ("partition=fit.nc", "partition=fit.nc#a"):
        words = command_line("simulate", {"--out": "fit.nc"})
        assert refused(*words, "--fragility", inside)["code"] == "output-is-input"


def test_a_saved_fit_is_updated_in_place_and_keeps_its_mode(cli_json, here):
    Path("fit.nc").chmod(0o640)
    cli_json("update", "t.csv", "--prior", "fit.nc", "--out", "fit.nc", "--draws", 400)
    assert bf.load("fit.nc").observations.n == CAPACITIES.n + 5
    assert stat.S_IMODE(Path("fit.nc").stat().st_mode) == 0o640


def test_a_pipe_and_a_link_to_nowhere_are_no_outputs(refused, no_work):
    os.mkfifo("pipe")
    Path("loop").symlink_to("loop")
    Path("dangling").symlink_to("nowhere/fit.nc")
    for target in ("pipe", "loop", "dangling", "x" * 300):
        assert refused("fit", "t.csv", "--out", target)["code"] == "cannot-write"


def test_a_command_changes_all_of_its_outputs_or_none(refused, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("bayesfrag.views.report.pictures", fail)
    assert refused("fit", "t.csv", "--out", "fit.nc", "--report", "fit.html")["code"] == "out-of-memory"


def test_python_does_not_write_over_what_it_read_or_saved(here):
    curve = bf.Fragility(0.5, 0.4, measure="PGA", unit="g")
    bf.read_observations("t.csv")
    rates = bf.failure_rate(curve, bf.read_hazard("h.csv"))
    Path("locked.csv").write_text("kept")
    Path("locked.csv").chmod(0o444)
    before = contents(here)
    for path in ("t.csv", "h.csv", "locked.csv"):
        with pytest.raises(bf.InputError, match=path):
            bf.save(curve, path)
        with pytest.raises(bf.InputError, match=path):
            bf.formats.write_table(rates, path)
        with pytest.raises(bf.InputError, match=path):
            bf.export(curve, path, to="pelicun", id="pump")
    with pytest.raises(bf.InputError, match="would be lost"):
        bf.report(curve, "fit.nc")
    assert contents(here) == before


def test_python_may_write_back_a_fit_or_a_library(here):
    bf.save(bf.load("fit.nc").fragility, "fit.nc")
    assert isinstance(bf.load("fit.nc"), bf.Fragility)
    with pytest.warns(bf.BayesfragWarning, match="incomplete"):
        library = bf.formats.read_fragilities("fragility.csv")
    bf.export({"frame": library["frame"]}, "fragility.csv", to="pelicun")
    assert list(bf.formats.read_fragilities("fragility.csv")) == ["frame"]


# Folders of results

FIRST = 'seed = 1\n[fits.first]\nfile = "t.csv"\nmeasure = "PGA"\ndraws = 400\n[rates]\nhazard = "h.csv"\n'
SECOND = 'seed = 1\n[fits.second]\nfile = "t.csv"\ndraws = 400\n'
OF_SECOND = {".bayesfrag-run.json", "fits.csv", "fits.nc", "plots/01_curve_second.png", "report.html"}


@pytest.fixture(scope="module")
def first_results(tmp_path_factory, cli_json):
    folder = tmp_path_factory.mktemp("first")
    for name, text in {"t.csv": TESTS, "h.csv": HAZARD, "first.toml": FIRST}.items():
        (folder / name).write_text(text)
    cli_json("run", folder / "first.toml", "--out", folder / "out")
    return folder / "out"


@pytest.fixture
def out(here, first_results):
    Path("first.toml").write_text(FIRST)
    Path("second.toml").write_text(SECOND)
    return Path(shutil.copytree(first_results, here / "out"))


@pytest.mark.parametrize("is_recorded", [True, False], ids=["of this version", "of version 0.1"])
def test_a_folder_is_wholly_one_runs_and_keeps_the_users_files(cli_json, out, is_recorded):
    if not is_recorded:
        (out / ".bayesfrag-run.json").unlink()
    own = {name: b"my own" for name in ("notes.txt", "annual.csv", "plots/07_mine.png")}
    own["weights.nc"] = Path("fit.nc").read_bytes()
    for name, content in own.items():
        (out / name).write_bytes(content)
    (out / "fits.csv").chmod(0o600)
    before = contents(out)
    warnings = cli_json("run", "second.toml", "--out", out)["warnings"]
    after = contents(out)
    aside = {name.partition("/")[2]: after.pop(name) for name in list(after) if name.startswith("earlier-results/")}
    # Results that are in no record may have been edited, so none of them is lost.
    assert aside == ({} if is_recorded else {name: before[name] for name in before.keys() - own.keys()})
    assert any("were moved here" in text for text in warnings) != is_recorded
    assert after.keys() == OF_SECOND | own.keys()
    assert own.items() <= after.items()
    assert stat.S_IMODE((out / "fits.csv").stat().st_mode) == 0o600


def test_copies_of_plots_stay_in_a_folder_that_no_run_wrote(cli_json, out):
    Path("mine/plots").mkdir(parents=True)
    copy = Path(shutil.copy(next((out / "plots").iterdir()), "mine/plots/07_for_the_thesis.png"))
    assert not [text for text in cli_json("run", "second.toml", "--out", "mine")["warnings"] if "moved" in text]
    assert copy.exists()


def test_a_run_is_refused_before_it_starts_if_it_would_destroy_a_file(refused, out, no_work):
    Path("fits.csv").write_text(TESTS)
    assert refused("run", "second.toml", "--out", ".")["code"] == "output-is-own-file"
    Path("third.toml").write_text(SECOND.replace("t.csv", "fits.csv"))
    assert refused("run", "third.toml", "--out", ".")["code"] == "output-is-input"
    (out / "rates.csv").chmod(0o444)
    assert "read-only" in refused("run", "second.toml", "--out", out)["message"]
    (out / "fits.csv").write_text("with my remarks")
    assert "has been edited" in refused("run", "second.toml", "--out", out)["message"]


def test_an_edited_result_and_an_input_with_a_results_name_are_kept(cli_json, out):
    (out / "rates.csv").write_text("with my remarks")
    (out / "damage.csv").write_text(TESTS)
    Path("third.toml").write_text(SECOND.replace("t.csv", "out/damage.csv"))
    assert "has been edited" in cli_json("run", "third.toml", "--out", out)["warnings"][-1]
    assert contents(out).keys() == OF_SECOND | {"rates.csv", "damage.csv"}


@pytest.mark.parametrize("step", ["writing", "renaming"])
def test_a_failed_run_leaves_the_earlier_results(refused, out, monkeypatch, step):
    rename = Path.replace

    def fail(*_):
        raise OSError(28, "No space left on device")

    def fail_once(source, target):
        if target.name == "report.html":
            monkeypatch.setattr(Path, "replace", rename)
            fail()
        return rename(source, target)

    if step == "writing":
        monkeypatch.setattr("bayesfrag.views.report.report_html", fail)
    else:
        monkeypatch.setattr(Path, "replace", fail_once)
    assert "No space left" in refused("run", "second.toml", "--out", out)["message"]


@pytest.mark.parametrize("is_recorded", [True, False], ids=["of this version", "of version 0.1"])
def test_calibrate_replaces_its_own_results_alone(cli_json, out, is_recorded):
    before = contents(out)
    for name in ("first", "second"):
        Path("plan.toml").write_text(
            f'seed = 1\n[widths.{name}]\ntests = [{{method = "A", specimens = 3}}]\n'
            "prior = {median = [0.5, 2]}\nreplications = 2\n"
        )
        if not is_recorded:
            (out / ".bayesfrag-calibrate.json").unlink(missing_ok=True)
            shutil.rmtree(out / "parts", ignore_errors=True)
        cli_json("calibrate", "plan.toml", "--out", out)
    assert [path.name for path in out.glob("widths*")] == ["widths.second.csv"]
    assert before.items() <= contents(out).items()
