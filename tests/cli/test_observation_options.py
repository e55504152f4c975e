"""No option of a reading of observations can be given, on any layout, with no effect and no message."""

import inspect
import io
from dataclasses import fields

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
    **dict.fromkeys(("capacity", "demand", "lower", "upper", "demand_beta", "weight"), "x"),
    **dict.fromkeys(("total", "count", "state"), "k"),
    **dict.fromkeys(("censored", "failed_before", "failed"), "y"),
    **{"specimen": "g", "states": "2,1,0", "unit": "g", "measure": "PGA", "n_states": 4, "where": "g=p"},
    **{"missing": "0.5", "empty": "not-reached", "sheet": "A", "skip_rows": 1, "encoding": "gbk", "decimal": ","},
    **{"labels": ["g"], "covariates": "g", "response": "x", "threshold": 4, "record": "g", "collapsed": "y"},
    **{"response_limit": 5, "analysis": "cloud"},
}


@pytest.fixture(params=LAYOUTS)
def table(request, tmp_path):
    frame = pd.read_csv(io.StringIO(LAYOUTS[request.param].replace("|", "\n")), dtype=str)
    frame.assign(**SPARE).to_csv(tmp_path / "t.csv", index=False)
    return tmp_path / "t.csv"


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
    assert keywords <= set(schema.Fit.model_fields)
    assert keywords == {field.name for field in fields(Columns)} - {"label"} | {"labels", "covariates"}


def test_every_keyword_acts_or_speaks(table):
    plain = outcome(table)
    idle = [name for name, value in KEYWORDS.items() if plain and outcome(table, **{name: value}) == plain]
    assert idle == []


# For each command: the words that it always gets, and a value for each of its own options.
COMMANDS = {
    "inspect": ([], {"--by": "g", "--covariate": "g", "--compare": "x"}),
    "fit": (
        ["--seed", 1, "--draws", 400],
        {"--by": "g", "--pool": "g", "--family": "weibull", "--beta-per-state": None, "--median-range": "1,2"}
        | {"--prior": "wide", "--beta-range": "0.2,0.3", "--draws": 800, "--seed": 2}
        | {"--covariate": "g", "--at": "g=q", "--threshold-beta": 0.2, "--compare": "x"},
    ),
    "update": (
        ["--median", 1, "--beta", 0.4, "--seed", 1, "--draws", 400],
        {
            "--prior": "none.nc",
            "--median": 2,
            "--beta": 0.5,
            "--specimens": 9,
            "--by": "g",
            "--draws": 800,
            "--seed": 2,
        },
    ),
    "classical": ([], {"--method": "B2", "--by": "g", "--unrepresentative": None, "--clamp": None, "--weight": "x"}),
}
# These do not depend on the layout: each writes a file, or names the engine that the output then reports.
ELSEWHERE = {"--json", "--out", "--report", "--engine"}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_walk_knows_every_option(name):
    group = typer.main.get_command(app)
    options = {max(option.opts, key=len) for option in group.commands[name].params if option.name != "file"}
    shared = {f"--{field.name.replace('_', '-')}" for field in fields(Columns)}
    assert options - shared - ELSEWHERE == COMMANDS[name][1].keys() - shared


QUICK = ("inspect", "classical")


@pytest.mark.parametrize("name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in COMMANDS])
def test_every_option_acts_or_speaks(name, table, cli):
    always, options = COMMANDS[name]
    labels = [] if "lower_bound" in table.read_text() else ["--label", "x", "--label", "k", "--label", "y"]
    plain = cli(name, table, *labels, *always, "--json")
    for option, value in options.items():
        changed = cli(name, table, *labels, *always, option, *[value] * (value is not None), "--json")
        assert changed.exit_code == 2 or changed.stdout != plain.stdout, option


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
