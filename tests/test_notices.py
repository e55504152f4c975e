"""The codes of warnings and refusals agree between the source and the manual."""

import ast
import re
from pathlib import Path

import bayesfrag as bf
from bayesfrag.errors import category_of
from bayesfrag.notices import CODES, Notice

PACKAGE = Path(bf.__file__).parent
DOCS = Path(__file__).parents[1] / "docs"
# The place of the code among the arguments of each function that takes one. A Draft's `doubt` is a method.
FUNCTIONS = {"warn": 1, "notice": 0, "doubt": 0}
METHODS = {"doubt": 1, "refusal": 1}


def calls():
    for path in sorted(PACKAGE.rglob("*.py")):
        yield from (node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Call))


def texts(nodes):
    return {node.value for node in nodes if isinstance(node, ast.Constant)}


def codes_in_source():
    """Those that are given by position, as a warning's are, and those given by name or to a Notice, as a refusal's."""
    of_warnings = set()
    of_refusals = set()
    for call in calls():
        name = getattr(call.func, "id", None)
        place = FUNCTIONS.get(name) if name else METHODS.get(getattr(call.func, "attr", None))
        if place is not None:
            of_warnings |= texts(call.args[place : place + 1])
        if name == "Notice":
            of_refusals |= texts(call.args[:1])
        of_refusals |= texts(keyword.value for keyword in call.keywords if keyword.arg == "code")
    return of_warnings, of_refusals


def test_the_manual_has_one_row_for_each_code_under_its_class():
    rows = []
    for section in (DOCS / "warnings.md").read_text(encoding="utf-8").split("\n## "):
        heading, *lines = section.splitlines()
        first_cells = [line.split("|")[1].strip() for line in lines if line.startswith("|")]
        rows += [(cell, heading.rpartition(" ")[2]) for cell in first_cells if cell not in ("Code", "---")]
    assert sorted(rows) == sorted((f"`{code}`", f"`{category_of(Notice(code, '', '')).__name__}`") for code in CODES)


def test_every_code_in_the_source_is_known_and_every_known_one_is_used():
    of_warnings, of_refusals = codes_in_source()
    assert of_warnings <= CODES.keys()
    assert {code for code, category in CODES.items() if code != category} <= of_warnings
    table = (DOCS / "api.md").read_text(encoding="utf-8").partition("| Code | Cause |")[2].partition("\n\n")[0]
    listed = {code for line in table.strip().splitlines() for code in re.findall(r"`(.+?)`", line.split("|")[1])}
    assert listed == (of_refusals - CODES.keys()) | {"usage", "bad-input"}
