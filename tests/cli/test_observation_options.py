"""No option of a reading of observations can be given, on any layout, with no effect and no message."""

import inspect
import io
from dataclasses import fields
from functools import partial

import pandas as pd
import pytest
import typer

import bayesfrag as bf
from bayesfrag.cli.app import app
from bayesfrag.cli.columns import Columns
from bayesfrag.errors import collected_warnings
from bayesfrag.studies.assessment import schema

LAYOUTS = {
    "capacities": "capacity|1.1|1.6|0.9|1.4|1.2|2.0",
    "intervals": "lower,upper|1,2|0.5,1|1,1.5|2,3|0.5,2|1,3",
    "yes or no": "demand,failed|0.5,no|0.7,yes|0.9,no|1.1,yes|1.3,no|1.5,yes",
    "bins": "demand,failed,total|0.5,1,9|0.7,2,9|0.9,4,9|1.1,5,9|1.3,7,9|1.5,8,9",
    "distress": "demand,distress|0.5,none|0.7,none|0.9,some|1.1,none|1.3,some|1.5,imminent",
    "survey": "demand,state|0.5,0|0.7,1|0.9,0|1.1,2|1.3,1|1.5,2",
    "laboratory": "specimen,state,capacity|a,1,0.5|a,2,1.1|b,1,0.7|b,2,1.2|c,1,0.4|c,2,1.5",
    "a column for each state": "DS1,DS2|0.5,1.1|0.7,1.2|0.4,1.5|0.6,|0.5,0.9|0.8,1.6",
    "counts for each state": "demand,DS0,DS1,DS2|0.5,8,1,0|0.7,6,2,1|0.9,4,3,2|1.1,3,3,3|1.3,1,4,4|1.5,0,3,6",
    "repeated looks": "record,demand,failed|a,0.5,0|a,1,1|b,0.5,0|b,1,0|b,1.5,1|c,0.7,1",
    "experts": "median,lower_bound|1,0.5|1.2,0.6|0.9,0.5|1.1,0.4|1.4,0.9|1,0.7",
}
SPARE = {"x": [3.5, 4.5, 5.5, 3.25, 4.25, 6.5], "k": [2, 1, 2, 1, 1, 2], "y": list("nyynyn"), "g": list("pqqpqp")}
KEYWORDS = {
    **dict.fromkeys(("capacity", "demand", "lower", "upper", "demand_beta", "weight", "entry"), "x"),
    **dict.fromkeys(("total", "count", "state"), "k"),
    **dict.fromkeys(("censored", "failed_before", "failed"), "y"),
    **{"specimen": "g", "states": "2,1,0", "unit": "g", "measure": "PGA", "n_states": 4, "where": "g=p"},
    **{"missing": "0.5", "empty": "not-reached", "sheet": "A", "skip_rows": 1, "encoding": "gbk", "decimal": ","},
    **{"labels": ["g"], "covariates": "g", "response": "x", "threshold": 4, "record": "g", "collapsed": "y"},
    **{"response_limit": 5, "analysis": "cloud"},
}


def written(layout, folder):
    frame = pd.read_csv(io.StringIO(LAYOUTS[layout].replace("|", "\n")), dtype=str)
    frame.assign(**SPARE).to_csv(folder / "t.csv", index=False)
    return folder / "t.csv"


def outcome(table, **keywords):
    """Everything that can bear on a fit, and everything that is said."""
    try:
        with collected_warnings() as said:
            o = bf.read_observations(table, **keywords)
    except bf.InputError:
        return None
    named = [column.name for column in o.plans[0].columns if column.role in ("label", "specimen", "covariate")]
    return o.to_frame().iloc[:, :8].to_dict(), o.unit, o.measure, o.n_states, named, o.notes[1:], said


def test_python_the_commands_and_study_files_have_the_same_options():
    keywords = set(inspect.signature(bf.read_observations).parameters) - {"source"}
    assert keywords == set(KEYWORDS)
    assert keywords <= set(schema.FitSection.model_fields)
    assert keywords == {field.name for field in fields(Columns)} - {"label"} | {"labels", "covariates"}


@pytest.mark.parametrize("layout", [layout for layout in LAYOUTS if layout != "experts"])
def test_every_keyword_acts_or_speaks(layout, tmp_path):
    table = written(layout, tmp_path)
    plain = outcome(table)
    assert plain is not None
    assert outcome(table) == plain  # or any keyword would seem to act
    assert [name for name, value in KEYWORDS.items() if outcome(table, **{name: value}) == plain] == []


# For each command: the words that it always gets, and a value for each of its own options.
COMMANDS = {
    "inspect": ([], {"--by": "g", "--covariate": "g", "--compare": "x"}),
    "fit": (
        ["--seed", 1, "--draws", 400],
        {"--by": "g", "--pool": "g", "--family": "weibull", "--beta-per-state": None, "--median-range": "1,2"}
        | {"--prior": "wide", "--beta-range": "0.2,0.3", "--draws": 800, "--seed": 2}
        | {
            "--covariate": "g",
            "--at": "g=q",
            "--threshold-beta": 0.2,
            "--modelling-beta": 0.3,
            "--compare": "x",
            "--shared": "g",
        },
    ),
    "update": (
        ["--median", 1, "--beta", 0.4, "--seed", 1, "--draws", 400],
        {
            "--prior": "none.nc",
            "--median": 2,
            "--beta": 0.5,
            "--specimens": 9,
            **{"--library": "p58", "--id": "a", "--map": "map.csv", "--export": "new.csv", "--whole-library": None},
            "--beta-per-state": None,
            "--by": "g",
            "--draws": 800,
            "--seed": 2,
        },
    ),
    "classical": ([], {"--method": "B2", "--by": "g", "--unrepresentative": None, "--clamp": None, "--weight": "x"}),
}
# These do not depend on the layout: each writes a file, or names the engine that the output then reports.
# --target-accept is a setting of NUTS, which none of these small tables needs.
ELSEWHERE = {"--json", "--out", "--report", "--engine", "--target-accept"}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_walk_knows_every_option(name):
    group = typer.main.get_command(app)
    options = {max(option.opts, key=len) for option in group.commands[name].params if option.name != "file"}
    shared = {f"--{field.name.replace('_', '-')}" for field in fields(Columns)}
    assert options - shared - ELSEWHERE == COMMANDS[name][1].keys() - shared


QUICK = ("inspect", "classical")
# A command does not take these layouts at all, so there is no result for an option to change.
NOT_TAKEN = {
    ("classical", "intervals"): "methods B and C take only",
    ("fit", "experts"): "holds expert opinion",
    ("update", "experts"): "holds expert opinion",
}


def idle_options(run, options):
    """Those that leave a command's output as it was. `run` takes further words, and must succeed with none."""
    plain = run()
    assert plain.exit_code == 0, plain.stderr
    assert run().stdout == plain.stdout  # or any option would seem to act
    idle = []
    for option, value in options.items():
        changed = run(option) if value is None else run(option, value)
        assert changed.exit_code in (0, 2), option
        assert "No such option" not in changed.stderr
        if changed.exit_code == 0 and changed.stdout == plain.stdout:
            idle.append(option)
    return idle


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        pytest.param(name, layout, marks=() if name in QUICK else pytest.mark.slow)
        for name in COMMANDS
        for layout in LAYOUTS
        if (name, layout) not in NOT_TAKEN
    ],
)
def test_every_option_acts_or_speaks(name, layout, cli, tmp_path):
    always, options = COMMANDS[name]
    if layout == "experts":  # which have a reader of their own, so the walk over keywords does not reach them
        shared = {key: value for key, value in KEYWORDS.items() if key in {field.name for field in fields(Columns)}}
        options = options | {f"--{key.replace('_', '-')}": value for key, value in shared.items()}
    else:
        always = [*always, "--label", "x", "--label", "k", "--label", "y"]
    assert idle_options(partial(cli, name, written(layout, tmp_path), "--json", *always), options) == []


@pytest.mark.parametrize(("name", "layout"), NOT_TAKEN)
def test_a_layout_that_a_command_does_not_take_is_refused(name, layout, cli, tmp_path):
    ended = cli(name, written(layout, tmp_path), *COMMANDS[name][0])
    assert ended.exit_code == 2
    assert NOT_TAKEN[name, layout] in ended.stderr


def test_the_walk_fails_on_an_idle_option_and_on_a_refused_command(cli, tmp_path):
    table = written("capacities", tmp_path)
    assert idle_options(partial(cli, "inspect", table, "--json"), {"--json": None, "--by": "g"}) == ["--json"]
    with pytest.raises(AssertionError, match="cannot be read"):
        idle_options(partial(cli, "classical", tmp_path / "none.csv"), {"--clamp": None})


@pytest.mark.parametrize("words", ["--strength 10", "--demand-error building", "--update w.nc"])
def test_an_option_of_weights_that_cannot_act_is_refused(words, examples, cli):
    result = cli("weights", examples / "reconnaissance.csv", "--levels", "building,system", *words.split())
    assert result.exit_code == 2


def test_an_option_given_twice_or_misspelt_is_named(examples, cli):
    path = examples / "lecture_capacities.csv"
    assert "--unit takes one value" in cli("inspect", path, "--unit", "g", "--unit", "%").stderr
    assert "--capacity" in cli("fit", path, "--capcity", "capacity").stderr
    assert "Did you mean 'fit'" in cli("fitt", path).stderr
    with pytest.raises(bf.InputError, match="Did you mean 'censored'"):
        bf.inspect(path, censord="a")
