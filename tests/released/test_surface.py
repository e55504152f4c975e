"""Every call that a release took still finds its name, its parameters and its flags. `surface.py` wrote the lists."""

import ast
import dataclasses
import enum
import importlib
import inspect
from collections import defaultdict
from inspect import Parameter
from pathlib import Path

import numpy as np
import pytest
from released import surface

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))
BY_POSITION = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
# The second release changed these internals of the first. Where the two disagree, the second is kept.
SUPERSEDED = {
    "af05878": {
        "bayesfrag.cli.columns Columns": "the order was",
        "bayesfrag.cli.fitting classical": "the order was",
        "bayesfrag.cli.fitting fit": "the order was",
        "bayesfrag.cli.fitting update": "the order was",
        "bayesfrag.cli.fitting weights": "the order was",
        "bayesfrag.damage.kernel count_damage": "",
        "bayesfrag.damage.simulation Run.batches": "",
        "bayesfrag.damage.simulation Run.draw": "",
        "bayesfrag.damage.simulation Run.rows": "",
        "bayesfrag.damage.simulation Run.step": "",
        "bayesfrag.formats.table Table.where": "",
    }
}


def lines_of(release):
    """Each line's first word, and the rest."""
    return [line.partition(" ")[::2] for line in release.read_text(encoding="utf-8").splitlines()]


def broken_calls(released, function):
    """Why a call that fitted the released parameters, given as text, may not fit this function."""
    with_defaults = released.replace("=", "=None")
    old = ast.parse(f"def released{with_defaults}: pass").body[0].args
    new = inspect.signature(function)
    positional = [each.arg for each in (*old.posonlyargs, *old.args)]
    named = [each.arg for each in (*old.args, *old.kwonlyargs)]
    required = positional[: len(positional) - len(old.defaults)]
    required += [each.arg for each, default in zip(old.kwonlyargs, old.kw_defaults, strict=True) if default is None]
    kinds = {each.kind for each in new.parameters.values()}
    now_positional = [name for name, each in new.parameters.items() if each.kind in BY_POSITION]

    if now_positional[: len(positional)] != positional:
        yield f"the order was {positional} and is {now_positional}"
    if old.vararg and (Parameter.VAR_POSITIONAL not in kinds or now_positional != positional):
        yield f"*{old.vararg.arg} no longer takes the rest"
    if old.kwarg and Parameter.VAR_KEYWORD not in kinds:
        yield f"**{old.kwarg.arg} is gone"
    for name in named:
        try:
            new.bind_partial(**{name: None})
        except TypeError:
            yield f"{name} cannot be given by name"
    for name, each in new.parameters.items():
        is_single = each.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        if is_single and each.default is each.empty and name not in required:
            yield f"{name} is now required"


def is_field(kind, name):
    """A field with no default is not an attribute of its class."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return name in fields or any(name in inspect.get_annotations(base) for base in kind.__mro__)


def breaks_of(module, entry):
    path, bracket, rest = entry.partition("(")
    value = module
    for name in path.split("."):
        if hasattr(value, name):
            value = getattr(value, name)
        elif inspect.isclass(value) and is_field(value, name) and not bracket:
            return []
        else:
            return ["it is gone"]
    if not bracket or isinstance(value, enum.EnumType):  # an enumeration's signature is Python's own, and varies
        return []
    return list(broken_calls(bracket + rest, value)) if callable(value) else ["it cannot be called"]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_and_parameters_stay(release):
    found = []
    for path, entry in lines_of(release):
        if path == surface.COMMAND:
            continue
        module = importlib.import_module(path)
        name = f"{path} {entry.partition('(')[0]}"
        excuse = SUPERSEDED.get(release.stem, {}).get(name)
        for why in breaks_of(module, entry) if entry else []:
            if excuse is None or not why.startswith(excuse):
                found.append(f"{name}: {why}")
    assert not found, "\n".join(found)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_commands_and_flags_stay(release):
    released = defaultdict(dict)
    for first, rest in lines_of(release):
        if first == surface.COMMAND:
            command, flag, takes, need = rest.split()
            released[command][flag] = takes, need
    today = surface.commands()
    assert {"fit", "simulate"} <= released.keys() <= today.keys()
    for command, old in released.items():
        new = surface.flags(today[command])
        assert old.keys() <= new.keys(), command
        for flag, (takes, need) in new.items():
            took, needed = old.get(flag, (takes, "optional"))
            assert takes == took or (took, takes) == ("one", "many"), (command, flag)
            assert need == "optional" or needed == "required", (command, flag)


@pytest.mark.parametrize(
    ("today", "is_broken"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1, d=3, c=2, *, e=4: 0, False),
        (lambda b, a=1, *, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_the_comparison_of_parameters_tells_a_break_from_an_addition(today, is_broken):
    assert bool(list(broken_calls("(a, b=, *, c=)", today))) == is_broken


def test_an_old_path_gives_the_same_objects_and_invents_none():
    from bayesfrag.formats.hazards import read_hazard

    import bayesfrag as bf

    assert read_hazard is bf.read_hazard
    assert bf.inference.weights.result.WeightsFit is bf.WeightsFit
    assert not hasattr(bf.formats.hazards, "nothing")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("bayesfrag.formats.nothing")


def test_a_method_that_moved_or_was_renamed_still_gives_its_result():
    import bayesfrag as bf
    from bayesfrag.formats.tables.reading import read_table
    from bayesfrag.inference.problem import Problem

    problem = Problem.state(bf.Observations.actual([1.0, 2.0, 4.0, 8.0], labels={"lab": list("aabb")}), pool="lab")
    assert problem.pooling["groups"] == ["a", "b"]
    assert problem.prior_draws(5, np.random.default_rng(1))[0].shape == (5, 2)
    assert len(read_table({"lab": list("aab")}, bool).where("lab=a")) == 2


def test_a_star_import_from_an_old_path_gives_its_names():
    names = {}
    exec("from bayesfrag.risk.rates import *; from bayesfrag.studies.shaken import *", names)
    assert {"failure_rate", "Shaken"} <= names.keys()
