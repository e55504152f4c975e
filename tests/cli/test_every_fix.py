"""Every fix that the source can offer is run, settles its warning or its refusal, and gives the right result.

All data are made up.
"""

import ast
import inspect
import io
import json
import shlex
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fix_cases import CASES

import bayesfrag as bf
from bayesfrag.errors import held_notices
from bayesfrag.notices import Fix

PACKAGE = Path(bf.__file__).parent
# Only Python has this option, and tests/formats/test_fixes.py follows it.
IN_PYTHON_ALONE = {"formats/openquake/assets.py"}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The other files that some cases name."""
    folder = tmp_path_factory.mktemp("saved")
    (folder / "demands.csv").write_text("PID-1-1 [rad]\n0.01\n")
    bf.save(bf.Fragility(0.01, 0.4, measure="PID", unit="rad"), folder / "curve.nc")
    bf.save(bf.Fragility([1, 2], 0.3, unit="g"), folder / "start.nc")
    rng = np.random.default_rng(1)
    labels = {"programme": np.repeat(range(6), 6), "detail": np.repeat(range(18), 2)}
    with held_notices():
        tests = bf.Observations.actual(rng.lognormal(0, 0.4, 36), labels=labels)
        bf.save(bf.fit_weights(tests, levels=list(labels), draws=400, seed=1), folder / "w.nc")
    return folder


@pytest.fixture
def run(cli, saved, monkeypatch):
    """Runs a case's command with further words. Returns its JSON, and its warnings or its refusal."""
    monkeypatch.chdir(saved)

    def running(case, *words):
        Path("t.csv").write_text(case.table)
        result = json.loads(cli(*shlex.split(case.command), *words, "--json").stdout)
        return result, [result["error"]] if "error" in result else result["advice"]

    return running


def offered(case, said):
    return {shlex.join(fix) for each in said if each["code"] == case.code for fix in each["fixes"]}


@pytest.mark.parametrize("name", CASES)
def test_each_fix_settles_its_cause_and_gives_the_right_result(name, run):
    case = CASES[name]
    _, before = run(case)
    assert offered(case, before) == case.right.keys(), before
    causes = {each["message"] for each in before if each["code"] == case.code and each["fixes"]}
    for fix, right in case.right.items():
        result, after = run(case, *shlex.split(fix))
        assert "error" not in result, fix
        assert not causes & {each["message"] for each in after}, fix
        assert case.code in ("data", "bad-input") or case.code not in [each["code"] for each in after], (fix, after)
        assert right == case.outcome(result), fix


@pytest.mark.parametrize(
    ("name", "call", "options", "expected"),
    [
        ("conflict with the prior", bf.fit, {}, [{"prior": "wide"}]),
        ("unlike betas, in fit", bf.fit, {}, [{"beta_per_state": True}]),
        ("a label splits the data", bf.fit, {}, [{"pool": "anchor"}]),
        ("a label splits the data", bf.fit, {"engine": "exact"}, []),  # which fits only one curve
        ("a label splits the weights", bf.fit_weights, {"levels": ["lab"], "draws": 400}, [{"type": "anchor"}]),
    ],
)
def test_the_keywords_of_a_fits_fixes_settle_it_in_python(name, call, options, expected):
    case = CASES[name]
    seen = bf.read_observations(pd.read_csv(io.StringIO(case.table)))
    with held_notices():
        (notice,) = [each for each in call(seen, seed=1, **options).notices if each.code == case.code]
        assert [fix.keywords for fix in notice.fixes if fix.keywords] == expected
        for keywords in expected:
            assert case.code not in [each.code for each in call(seen, seed=1, **options, **keywords).notices]


def places_that_make_fixes():
    """The file and the lines of each call of Fix, of Fix.of, or of a draft's `either`."""
    for path in sorted(PACKAGE.rglob("*.py")):
        if path.relative_to(PACKAGE).as_posix() in {"keeping.py", *IN_PYTHON_ALONE}:  # the first only trims fixes
            continue
        for node in ast.walk(ast.parse(path.read_bytes())):
            name = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            if name in ("Fix", "Fix.of") or name.endswith(".either"):
                yield str(path), range(node.lineno, node.end_lineno + 1)


@pytest.mark.slow
@pytest.mark.engines  # so that CI runs it
def test_every_place_that_offers_a_fix_has_a_case(run, monkeypatch):
    makers = defaultdict(set)
    make = Fix.__init__

    def traced(fix, *arguments, **keywords):
        make(fix, *arguments, **keywords)
        frame = inspect.currentframe()
        while frame := frame.f_back:
            makers[shlex.join(fix.arguments)].add((frame.f_code.co_filename, frame.f_lineno))

    monkeypatch.setattr(Fix, "__init__", traced)
    followed = set()
    for case in CASES.values():
        makers.clear()
        followed.update(*(makers[fix] for fix in offered(case, run(case)[1])))
    places = list(places_that_make_fixes())
    assert places
    assert [(file, lines[0]) for file, lines in places if not any((file, line) in followed for line in lines)] == []
