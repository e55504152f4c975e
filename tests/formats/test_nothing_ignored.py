"""No option of a reader, an export or their commands, and no column, is without an effect or a message.

The options are found by introspection, so a new one fails here until it is given a value to try. Each value differs
from what any layout states: an option that only confirms the file is checked against it, and needs no message.
"""

import inspect
import json
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from hazard_layouts import LAYOUTS, LEVELS, RATES, beside
from kit import BINS

import bayesfrag as bf
from bayesfrag.errors import collected_warnings

READS = "Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional"
HAZARDS = {f"{name}.txt": (text, options) for name, (text, options, _) in LAYOUTS.items()}
HAZARDS["no header.txt"] = beside(LEVELS, RATES), {}
FILES = {name: text for name, (text, _) in HAZARDS.items()} | {
    "sample.csv": ",1-PID-1-1,1-PID-2-1\nUnits,rad,rad\n0,0.01,0.02\n1,0.03,0.01\n2,0.02,0.04\n",
    "units last.csv": ",PID-1-1,PID-2-1\n0,0.01,0.02\n1,0.03,0.01\nUnits,rad,rad\n",
    "no units.csv": "id,PID-1-1,PID-2-1\n0,0.01,0.02\n1,0.03,0.01\n",
    "marginals.csv": ",Units,Family,Theta_0,Theta_1\nPID-1-1,rad,lognormal,0.02,0.4\nPID-2-1,rad,uniform,0.01,0.03\n",
    "one marginal.csv": ",Units,Family,Theta_0,Theta_1\nPID-1-1,rad,lognormal,0.02,0.4\n",
    "inventory.csv": "ID,Location,Direction,Theta_0,Blocks,System\na,1,1,4,4,s\nb,2,1,4,4,s\n",
    "all storeys.csv": ",Units,Location,Direction,Theta_0,System\na,ea,all,1,4,s\nb,ea,top,1,4,s\n",
    "fragility.csv": f"ID,{READS},LS1-Family,LS1-Theta_0,LS1-Theta_1\n"
    "a,Story Drift Ratio,rad,0,1,lognormal,0.02,0.4\nb,Story Drift Ratio,rad,0,1,weibull,0.02,3\n",
    "other curve.csv": f"ID,{READS},LS1-Family,LS1-Theta_0,LS1-Theta_1\na,Story Drift Ratio,rad,0,1,uniform,0,0.1\n",
    "fragility.xml": '<nrml><limitStates>x</limitStates><fragilityFunction id="a" format="discrete">'
    '<imls imt="PID">0.01 0.03</imls><poes ls="x">0.1 0.5</poes></fragilityFunction></nrml>',
    "repairs.csv": "ID,Quantity-Unit,DV-Unit,DS1-Theta_0\n"
    'a-Cost,1 EA,USD,"9,5|1,4"\nb-Cost,1 EA,USD,7\na-Carbon,1 EA,kg,2\nb-Carbon,1 EA,kg,3\n',
    "functions.csv": f"-,DV-Unit,{READS},LossFunction-Theta_0\n"
    'a-Cost,USD,Story Drift Ratio,rad,0,1,"0,90|0,1"\nb-Cost,USD,Story Drift Ratio,rad,0,1,"0,70|0,1"\n',
    "other repairs.csv": "ID,Quantity-Unit,DV-Unit,DS1-Theta_0\na-Cost,1 EA,USD,1000\n",
    "inspected.csv": "ID,Location,state,count\na,1,1,1\n",
    "map.csv": ",Repair\na,b\n",
    "process.json": '{"1_a": {"DS1": "b_DS1"}}',
}
DEMANDS = ["sample.csv", "units last.csv", "no units.csv", "marginals.csv", "one marginal.csv"]
CURVES = {
    "stated": (bf.Fragility(0.5, 0.4, measure="PGA", unit="g"), {"id": "a"}),
    "unstated": (bf.Fragility(0.5, 0.4), {"id": "a", "measure": "PGA", "unit": "g"}),
    "groups": ({name: bf.Fragility(0.5, 0.4, measure="PGA", unit="g") for name in "xy"}, {}),
}
EXPORTING = {"id": "b", "measure": "SA(1.0)", "unit": "cm/s2", "offset": 1, "directional": False, "states": ["bad"]}
EXPORTING |= {"library": "fragility.csv", "damage_factors": [0.5]}


def forms(name):
    """A file, and the same as a DataFrame where it is a table."""
    return [name, *([f"frame:{name}"] if name.endswith(".csv") else [])]


# Each function: the calls that are its layouts, and a value to try for each keyword.
FUNCTIONS = {
    bf.read_hazard: (
        [((name,), options) for name, (_, options) in HAZARDS.items()],
        {"imt": "SA(7.0)", "unit": "in/s2", "years": 75, "sheet": "other"},
    ),
    bf.read_demands: (
        [((form,), {}) for name in DEMANDS for form in forms(name)],
        {"fit": True, "correlation": 0.5, "units": {"PID": "%"}, "sheet": "other"},
    ),
    bf.read_building: (
        [
            ((form,), {"fragility": "fragility.csv"})
            for name in ("inventory.csv", "all storeys.csv")
            for form in forms(name)
        ],
        {
            "fragility": ["fragility.csv", "other curve.csv"],
            "storeys": 7,
            "sheet": "other",
            "damage_process": "process.json",
        },
    ),
    bf.formats.read_fragilities: (
        [((form,), {}) for form in (*forms("fragility.csv"), "fragility.xml")],
        {"sheet": "other"},
    ),
    bf.formats.read_repairs: (
        [
            ((form,), more)
            for name in ("repairs.csv", "functions.csv")
            for form in forms(name)
            for more in ({}, {"loss_map": {"b": "a"}})
        ],
        {"sheet": "other", "loss_map": "map.csv", "fill": False},
    ),
    bf.export: (
        [
            ((curve, "out.txt"), options | {"to": to})
            for curve, options in CURVES.values()
            for to in ("pelicun", "nrml")
        ],
        EXPORTING | {"to": "other"},
    ),
}
# These change no result, by design: `repairs` only spares a warning, and the others say so in their help.
# A report is slow to draw, and has tests of its own.
WITHOUT_EFFECT = {
    "repairs": bf.read_building,
    "--report": None,
    "--threads": "simulate",
    "--json": None,
    "--help": None,
}


def flags(options):
    return [str(word) for name, value in options.items() for word in (f"--{name}", value)]


def simulation(demands, *more, inventory="inventory.csv"):
    return ["--components", inventory, "--demands", demands, "-n", "200", "--seed", "1", *more]


# Each command likewise. An option's words go last, where they win or add to a list.
COMMANDS = {
    "simulate": (
        [
            simulation("sample.csv", "--fragility", "fragility.csv"),
            simulation(
                "no units.csv", "--fragility", "fragility.csv", "--repairs", "repairs.csv", inventory="all storeys.csv"
            ),
            simulation("marginals.csv", "--repairs", "functions.csv"),
        ],
        {
            "--components": ["other inventory.csv"],
            "--demands": ["units last.csv"],
            "--fragility": ["other curve.csv"],
            "--weights": ["all"],
            "--tied": ["a"],
            "--onto": ["region=all"],
            "--realizations": ["300"],
            "--storeys": ["1"],
            "--fit-demands": [],
            "--correlation": ["0.5"],
            "--sheet": ["other"],
            "--out": ["out.nc"],
            "--seed": ["2"],
            "--units": ["PID=%"],
            "--damage-process": ["process.json"],
            "--repairs": ["other repairs.csv"],
            "--loss-map": ["map.csv"],
            "--no-fill": [],
            "--variables": ["carbon"],
            "--economies": ["none"],
            "--no-stratified": [],
            "--worth": ["5"],
            "--inspected": ["inspected.csv"],
            "--then": ["units last.csv"],
            "--nondirectional": ["1.5"],
        },
    ),
    "rate": (
        [
            ["--median", "0.5", "--beta", "0.4", "--hazard", name, *flags(options)]
            for name, (_, options) in HAZARDS.items()
        ]
        + [["fit.nc", "--hazard", "usgs.txt"]],
        {
            "--hazard": ["other hazard.csv"],
            "--hazard-weights": ["0.5"],
            "--hazard-fractiles": ["0.5"],
            "--median": ["0.7"],
            "--beta": ["0.6"],
            "--family": ["weibull"],
            "--unit": ["in/s2"],
            "--imt": ["SA(7.0)"],
            "--years": ["75"],
            "--extrapolate": [],
            "--sheet": ["other"],
            "--out": ["out.csv"],
            "--exposure": ["50"],
            "--target": ["0.001"],
            "--at": ["load=1"],
            "--worth": ["5"],
        },
    ),
    "export": (
        [["fit.nc", "--to", to, "--out", "out.txt", "--id", "a", "--measure", "PGA"] for to in ("pelicun", "nrml")],
        {
            "--to": ["other"],
            "--out": ["out.other"],
            "--id": ["b"],
            "--measure": ["SA(1.0)"],
            "--unit": ["cm/s2"],
            "--offset": ["1"],
            "--nondirectional": [],
            "--at": ["load=1"],
            "--states": ["bad"],
            "--library": ["fragility.csv"],
            "--damage-factors": ["0.5"],
        },
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layouts")
    others = {
        "other hazard.csv": "level,rate\n0.1,0.1\n2,0.001\n",
        "other inventory.csv": FILES["inventory.csv"].replace("4", "5"),
    }
    for name, text in (FILES | others).items():
        (folder / name).write_text(text)
    bf.save(bf.fit(BINS, seed=1, draws=400).fragility.replace(unit="g"), folder / "fit.nc")
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def content(value):
    """All that an object holds, in a form that compares."""
    if isinstance(value, Mapping):
        return {str(key): content(part) for key, part in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [content(part) for part in value]
    return content(vars(value)) if hasattr(value, "__dict__") else repr(value)


def written():
    files = {path.name: path.read_bytes() for path in Path().glob("out.*")}
    for name in files:
        Path(name).unlink()
    return files


def called(function, arguments, options):
    """What a user sees of a call: its error, or its result, files and warnings."""
    frames = {a: pd.read_csv(a[6:], dtype=str) for a in arguments if isinstance(a, str) and a.startswith("frame:")}
    try:
        with collected_warnings() as warnings:
            result = function(*(frames.get(a, a) if isinstance(a, str) else a for a in arguments), **options)
    except bf.InputError as error:
        return str(error)
    return content(result), written(), warnings


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_every_keyword_has_an_effect_or_a_message_on_every_layout(function):
    layouts, tried = FUNCTIONS[function]
    parameters = inspect.signature(function).parameters.values()
    keywords = {p.name for p in parameters if p.kind == p.KEYWORD_ONLY or p.default is not p.empty}
    assert {name for name in keywords if WITHOUT_EFFECT.get(name) is not function} == set(tried)
    ignored = []
    for arguments, options in layouts:
        plain = called(function, arguments, options)
        assert not isinstance(plain, str), plain
        ignored += [
            (arguments[0], name)
            for name in tried
            if called(function, arguments, options | {name: tried[name]}) == plain
        ]
    assert ignored == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_has_an_effect_or_a_message_on_every_layout(command, cli):
    layouts, tried = COMMANDS[command]
    alone = typer.Typer(add_completion=False)
    alone.command()(getattr(import_module(f"bayesfrag.cli.{command}"), command))
    spellings = [
        {*p.opts, *p.secondary_opts} for p in typer.main.get_command(alone).params if p.param_type_name == "option"
    ]
    assert [names for names in spellings if not names & {*tried, *WITHOUT_EFFECT}] == []

    def run(*words):
        result = cli(command, *words, "--json")
        assert result.exit_code in (0, 2)
        assert "No such option" not in result.stderr
        return result.exit_code, result.stdout and json.loads(result.stdout), written()

    ignored = []
    for words in layouts:
        plain = run(*words)
        assert plain[0] == 0, words
        # What concerns only the curve or the output is tried on the last layouts alone.
        names = tried if command != "rate" or words in layouts[-2:] else ("--unit", "--imt", "--years", "--sheet")
        ignored += [(words, name) for name in names if run(*words, name, *tried[name]) == plain]
    assert ignored == []


def with_zebra(text):
    """A table with one more column, under the line that has its names."""
    lines = text.splitlines()
    header = next(i for i, line in enumerate(lines) if "," in line and not line.startswith(("#", '"date')))
    width = lines[header].count(",")
    rows = [f"{line}{',' * (width - line.count(','))},{i + 1}" for i, line in enumerate(lines[header + 1 :])]
    return "\n".join([*lines[:header], f"{lines[header]},zebra", *rows])


TABLES = {
    name: lambda path, options=options: bf.read_hazard(path, **options)
    for name, (text, options) in HAZARDS.items()
    if text[0] not in "{<"
}
del TABLES["no header.txt"]
TABLES |= dict.fromkeys(DEMANDS, bf.read_demands) | dict.fromkeys(
    ("repairs.csv", "functions.csv"), bf.formats.read_repairs
)
TABLES["fragility.csv"] = bf.formats.read_fragilities
TABLES["map.csv"] = lambda path: bf.formats.read_repairs("repairs.csv", loss_map=path)
TABLES["inventory.csv"] = lambda path: bf.errors.warn(
    bf.read_building(path, fragility="fragility.csv").text(), bf.BayesfragWarning
)


@pytest.mark.parametrize("name", TABLES)
def test_a_column_that_is_not_used_is_named(name, tmp_path):
    (path := tmp_path / name).write_text(with_zebra(FILES[name]))
    found = called(TABLES[name], (path,), {})
    assert "zebra" in (found if isinstance(found, str) else " ".join(found[2]))


def test_the_command_names_a_label_that_is_no_level(cli_json, tmp_path):
    (path := tmp_path / "inventory.csv").write_text(with_zebra(FILES["inventory.csv"]))
    words = "simulate", *simulation("sample.csv", "--fragility", "fragility.csv", inventory=path)
    assert "zebra" in cli_json(*words)["warnings"][0]
    assert cli_json(*words, "--weights", "zebra=0.5,component=0.5")["warnings"] == []


@pytest.mark.parametrize(
    ("name", "column", "read"),
    [
        ("fragility.csv", "LS1-Theta_2", bf.formats.read_fragilities),
        ("repairs.csv", "DS1-TruncateUpper", bf.formats.read_repairs),
        ("marginals.csv", "CensorUpper", bf.read_demands),
        ("inventory.csv", "Theta_2", lambda path: bf.read_building(path, fragility="fragility.csv")),
    ],
)
def test_a_column_of_pelicuns_that_is_not_applied_draws_a_warning(name, column, read, tmp_path):
    (path := tmp_path / name).write_text(with_zebra(FILES[name]).replace("zebra", column))
    assert column in " ".join(called(read, (path,), {})[2])
