"""The reference is made from the docstrings, so each explains its arguments and has an example that runs."""

import doctest
import importlib
import inspect
import re
import shutil
from pathlib import Path

import pytest
from kit import ignoring

import bayesfrag as bf

PACKAGE = Path(bf.__file__).parent
MODULES = (bf, bf.capacity, bf.classical, bf.formats, bf.inference, bf.risk, bf.studies, bf.systems, bf.plot)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
MAIN = (bf.Fragility, bf.Prior, bf.Observations, bf.Posterior, bf.Dependence, bf.Damage, bf.Hazard, bf.Demands)
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def section(thing, heading):
    """The indented lines under a heading of the docstring. An inherited docstring does not count."""
    found = re.search(rf"^{heading}:\n((?:    .*\n?)+)", inspect.cleandoc(thing.__doc__ or ""), re.M)
    return found[1] if found else ""


def explained(thing):
    return set(re.findall(r"^    \**(\w+): \S", section(thing, "Args") + section(thing, "Attributes"), re.M))


def parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return set()
    return set(inspect.signature(thing).parameters) - {"self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_arguments_its_result_and_an_example(name):
    thing = PUBLIC[name]
    assert explained(thing) == parameters(thing)
    if not inspect.isclass(thing) and inspect.signature(thing).return_annotation is not None:
        assert section(thing, "Returns")
    examples = doctest.DocTestParser().get_examples(section(thing, "Examples"))
    assert any(example.want for example in examples), "No example shows a value."


@pytest.mark.parametrize("owner", MAIN, ids=lambda owner: owner.__name__)
def test_the_methods_of_a_main_class_explain_their_arguments(owner):
    methods = {name: method for name, method in inspect.getmembers(owner, callable) if not name.startswith("_")}
    assert [name for name, method in methods.items() if explained(method) != parameters(method)] == []


@pytest.mark.examples
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, examples, tmp_path, monkeypatch):
    if module.endswith(".downtime"):
        pytest.importorskip("atc138")
    shutil.copytree(examples, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(verbose=False), []
    with ignoring():
        for test in doctest.DocTestFinder().find(importlib.import_module(module)):
            test.globs = {}  # an example stands alone, without the names of its module
            runner.run(test, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)
