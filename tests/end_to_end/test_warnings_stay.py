"""Every warning of a call is in its result, its saved file and its report, for every awkward file and kind of fit.

The files are made up. Few of them have levels, responses or positions, so those are added as further columns.
"""

import csv
import html
import json
import warnings
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

import bayesfrag as bf
from bayesfrag.inference.engines.nuts import Sampling
from bayesfrag.keeping import notices_of
from bayesfrag.notices import Fix

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "awkward"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the awkward files are not in ../shared/data/awkward")

HAZARDS = sorted(path.name for path in FOLDER.glob("*hazard*.csv"))
TABLES = sorted(path.name for path in FOLDER.glob("*.csv") if path.name not in HAZARDS)
# So few draws are quick, and give a warning of their own.
SAMPLING = {"draws": 200, "seed": 1}


def levels(rows, _):
    return {"depot": [f"D{row % 2}" for row in range(rows)]}


def runs(rows, rng):
    intensity = np.geomspace(0.2, 2, rows)
    response = 0.02 * intensity * rng.lognormal(0, 0.3, rows)
    return {"shaking [g]": [*intensity[:-1], ""], "peak": response}


def buildings(rows, rng):
    median = np.geomspace(0.1, 0.8, rows)
    found = (median * rng.lognormal(0, 0.7, rows) > 0.3).astype(int)
    return {"x": rng.uniform(0, 20, rows), "y": [*rng.uniform(0, 20, rows - 1), ""], "map [g]": median, "found": found}


@dataclass(frozen=True)
class Kind:
    """How a kind of fit is made: the columns that it adds to a file, and the keywords of reading and of fitting."""

    command: str
    read: Callable
    fit: Callable
    columns: Callable | None = None
    reading: dict = field(default_factory=dict)
    fitting: dict = field(default_factory=dict)


KINDS = {
    "curves": Kind("fit", bf.read_observations, bf.fit),
    "weights": Kind("weights", bf.read_observations, bf.fit_weights, levels, fitting={"levels": ["depot"]}),
    "cloud": Kind(
        "fit",
        bf.read_analyses,
        bf.fit_cloud,
        runs,
        {"demand": "shaking [g]", "response": "peak", "threshold": 0.02, "analysis": "cloud"},
    ),
    "survey": Kind(
        "survey",
        bf.read_survey,
        bf.fit_survey,
        buildings,
        {"demand": "map [g]", "state": "found", "tau": 0.3, "phi": 0.5, "range": 10},
        {"engine": "laplace"},
    ),
}
# What a table needs before it can be read as observations.
NEEDS = {
    "counts_as_weight.csv": {"lower": "time", "upper": "time2", "count": "weight"},
    "event_column.csv": {"capacity": "drift [%]", "failed": "event"},
    "fractions_without_totals.csv": {"total": 40},
    "invented_name.csv": {"capacity": ["wall_drift_at_crack", "wall_drift_at_end"]},
    "missing_codes.csv": {"missing": "999"},
    "quantity_category.csv": {"capacity": "drift [%]", "censored": "category=C", "count": "quantity"},
    "status_one_and_two.csv": {"capacity": "drift [%]", "failed": "status=2"},
    "uncertainty_in_metres.csv": {"demand": "depth [m]"},
    "unused_response.csv": {"demand": "pga"},
}
# Every kind of fit takes this one. Another that a kind refuses has no result, and is skipped with the refusal.
SURE = "parameters_below.csv"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayesfrag.views.report.pictures", lambda _: [])  # they would take most of the time
    check = Sampling.__post_init__

    def briefly_tuned(sampling):
        """Tuning would take most of the rest. Poor draws only add warnings."""
        vars(sampling).update(tune=50)
        check(sampling)

    monkeypatch.setattr(Sampling, "__post_init__", briefly_tuned)


def prepared(name, kind):
    """The file with the columns that this kind needs, and the keywords by which it is read."""
    with (FOLDER / name).open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    added = kind.columns(len(rows), np.random.default_rng(1)) if kind.columns else {}
    with Path(name).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*header, *added])
        for number, row in enumerate(rows):
            padding = [""] * (len(header) - len(row))
            writer.writerow([*row, *padding, *(values[number] for values in added.values())] if any(row) else row)
    return kind.reading or NEEDS.get(name, {})


@contextmanager
def listening():
    """The notices of the Python warnings that a user would see."""
    said = []
    with warnings.catch_warnings(record=True, action="always", category=bf.BayesfragWarning) as caught:
        yield said
    said.extend(each.message.notice for each in caught if isinstance(each.message, bf.BayesfragWarning))


@contextmanager
def skipped_if_refused(name):
    try:
        yield
    except bf.InputError as error:
        if name in (SURE, "plain_hazard.csv"):
            raise
        pytest.skip(f"refused: {error}")


def parts(notices):
    return {(each.code, each.message) for each in notices}


def assert_in_report(said, path):
    text = html.unescape(Path(path).read_text(encoding="utf-8"))
    section = text.partition('<ul class="warnings">')[2].partition("</ul>")[0]
    assert [message for _, message in said if message not in section] == []


def assert_kept(said, result):
    """`said` has the code and the message of each warning."""
    assert said
    assert said <= parts(result.notices)
    bf.save(result, "again.nc")
    loaded = bf.load("again.nc")
    assert loaded.notices == result.notices
    bf.report(loaded, "again.html")
    assert_in_report(said, "again.html")


def standing(said, way):
    """Reading may warn that a column is unused. That is no longer true of a fit that takes it as a level."""
    answers = {("--label", level) for level in way.fitting.get("levels", ())}
    return [each for each in said if not answers & {fix.arguments for fix in each.fixes}]


def cases(in_ci=()):
    """One file is quick. CI also takes all the others through the kinds that are `in_ci`."""
    for kind in KINDS:
        slow = [pytest.mark.slow, pytest.mark.engines] if kind in in_ci else [pytest.mark.slow]
        for name in TABLES:
            yield pytest.param(name, kind, marks=() if name == SURE else slow)


@pytest.mark.parametrize(("name", "kind"), list(cases(in_ci=["curves", "cloud"])))
def test_in_python(name, kind):
    way = KINDS[kind]
    reading = prepared(name, way)
    with listening() as said, skipped_if_refused(name):
        seen = way.read(name, **reading)
        fit = way.fit(seen, **way.fitting, **SAMPLING)
    assert_kept(parts(standing(said, way)), fit)
    if kind == "survey":  # it is not updated, as other data do not share its shaking
        return

    with listening() as said:
        updated = bf.update(fit, way.read(name, **reading), **SAMPLING)
    assert "counted-twice" in [each.code for each in said]
    assert_kept(parts(standing(said, way)), updated)


@pytest.fixture
def command(cli):
    """Runs a command that saves a fit, and holds that file to the warnings in its JSON."""

    def run(*words, out):
        ended = cli(*words, *Fix.of(**SAMPLING).arguments, "--out", out, "--json")
        if ended.exit_code:
            raise bf.InputError(ended.stderr)
        said = {(each["code"], each["message"]) for each in json.loads(ended.stdout)["advice"]}
        assert_kept(said, bf.load(out))
        return said

    return run


@pytest.mark.parametrize(("name", "kind"), list(cases()))
def test_through_the_commands(name, kind, command):
    way = KINDS[kind]
    reading = Fix.of(**prepared(name, way)).arguments
    words = way.command, name, *reading, *Fix.of(**way.fitting).arguments
    with skipped_if_refused(name):
        if way.command == "fit":
            assert_in_report(command(*words, "--report", "fit.html", out="fit.nc"), "fit.html")
        else:
            command(*words, out="fit.nc")
    if kind != "survey":
        said = command("update", name, *reading, "--prior", "fit.nc", out="updated.nc")
        assert "counted-twice" in dict(said)
    if kind == "curves":
        command("update", name, *reading, "--median", 1, "--beta", 0.4, out="of_a_curve.nc")


@pytest.mark.parametrize("name", HAZARDS)
def test_rates_keep_the_warnings_of_their_hazard(name, cli_json):
    Path(name).write_bytes((FOLDER / name).read_bytes())
    with listening() as said, skipped_if_refused(name):
        rates = bf.failure_rate(bf.Fragility(0.5, 0.4), bf.read_hazard(name))
    assert parts(said) == parts(notices_of(rates))
    bf.report(rates, "rates.html")
    assert_in_report(parts(said), "rates.html")
    advice = cli_json("rate", "--median", 0.5, "--beta", 0.4, "--hazard", name)["advice"]
    assert {(each["code"], each["message"]) for each in advice} == parts(said)


def test_rates_and_damage_keep_the_warnings_of_reading_their_inputs():
    inventory = {"ID": ["pump", "fan"], "Location": 1, "Direction": 1, "Theta_0": 2}
    marginals = {"ID": ["PFA-0-1", "PFA-1-1"], "Theta_0": 0.5, "Theta_1": 0.3, "Family": "lognormal", "Units": "g"}
    curve = bf.Fragility(0.5, 0.4, measure="PFA", unit="g")
    with listening() as said:
        building = bf.read_building(inventory, fragility={"pump": curve})
        damage = bf.simulate(building.with_worth(5), bf.read_demands(marginals), realizations=100, seed=1)
    assert [each.code for each in said] == ["rows-left-out", "data"]
    assert_kept(parts(said), damage)

    with listening() as said:
        hazard = bf.read_hazard({"PFA [g]": [0.001, 0.1, 1, 30], "rate": [1, None, 1e-4, 1e-9]})
    for result in (hazard, bf.failure_rate(curve, hazard)):
        assert [each.code for each in notices_of(result)] == ["rows-left-out"]
        bf.report(result, "rates.html")
        assert_in_report(parts(said), "rates.html")
