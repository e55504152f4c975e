"""Every module path and public name of the released main still imports."""

import importlib
from pathlib import Path

import pytest

RELEASED = [line.split() for line in Path(__file__).with_name("released_names.txt").read_text().splitlines()]


@pytest.mark.parametrize(("path", "names"), [(row[0], row[1:]) for row in RELEASED], ids=[row[0] for row in RELEASED])
def test_a_released_module_keeps_its_names(path, names):
    module = importlib.import_module(path)
    assert [name for name in names if not hasattr(module, name)] == []


def test_an_old_path_gives_the_same_objects_and_invents_none():
    from bayesfrag.formats.hazards import read_hazard

    import bayesfrag as bf

    assert read_hazard is bf.read_hazard
    assert bf.inference.weights.result.WeightsFit is bf.WeightsFit
    assert not hasattr(bf.formats.hazards, "nothing")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("bayesfrag.formats.nothing")
