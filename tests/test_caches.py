"""Compiled code is kept between runs, and is never served stale, damaged, or from where others could have put it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesfrag as bf
from bayesfrag import caches, provenance
from bayesfrag.inference.engines import compiling
from bayesfrag.inference.models.recipe import Recipe

on_posix = pytest.mark.skipif(os.name != "posix", reason="owners and modes are POSIX's")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESFRAG_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of our source, which the cache takes for the real one."""
    copy = shutil.copytree(Path(bf.__file__).parent, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(caches, "_PACKAGE", copy)
    yield copy
    caches._source_digest.cache_clear()


def is_served_afresh(key):
    """As a later process would find it."""
    caches._source_digest.cache_clear()
    return caches.fetch(key) is not None


@pytest.mark.parametrize(
    "file",
    [
        "inference/models/field/latent.py",
        "inference/models/effects/pooling.py",
        "evidence/covariates.py",
        "a/new/place.py",
    ],
)
def test_a_change_to_any_source_file_empties_the_cache(folder, package, monkeypatch, file):
    monkeypatch.setattr(caches, "_IMPORTED_AT", float("inf"))
    assert not is_served_afresh("key")
    caches.store("key", b"code")
    assert is_served_afresh("key")
    (package / file).parent.mkdir(parents=True, exist_ok=True)
    with (package / file).open("a") as source:
        source.write("EFFECT_SIGMA = 2\n")
    assert not is_served_afresh("key")


def test_a_process_that_outlives_an_upgrade_stores_nothing(folder, package):
    (package / "errors.py").touch()
    caches._source_digest.cache_clear()
    caches.store("key", b"code of the source as it was")
    assert not list(folder.glob("*"))


def test_another_version_has_another_cache(folder, package, monkeypatch):
    monkeypatch.setattr(caches, "_IMPORTED_AT", float("inf"))
    assert not is_served_afresh("key")
    caches.store("key", b"code")
    monkeypatch.setattr(provenance, "_installed", lambda: (("bayesfrag", "99.0"),))
    assert not is_served_afresh("key")


def nothing(data):
    """Builds a model with no variables."""


@pytest.mark.parametrize(
    "setting",
    [("floatX", "float32", "float64"), ("numba__fastmath", False, True), ("cast_policy", "numpy+floatX", "custom")],
)
def test_pytensors_settings_are_part_of_a_models_key(setting):
    import pytensor

    name, *values = setting
    flags = {name: next(value for value in values if value != getattr(pytensor.config, name))}
    recipe = Recipe(nothing, {}, {}, {})
    usual = compiling._key_on_disk(recipe)
    with pytensor.config.change_flags(**flags):
        assert compiling._key_on_disk(recipe) != usual
    assert compiling._key_on_disk(recipe) == usual is not None


@pytest.mark.parametrize("spoil", [lambda x: b"", lambda x: x[:-1], lambda x: x[:40] + b"\0" + x[41:]])
def test_a_damaged_entry_is_a_miss_and_is_replaced(folder, spoil):
    caches.store("key", b"compiled code" * 9)
    (file,) = folder.iterdir()
    file.write_bytes(spoil(file.read_bytes()))
    assert caches.fetch("key") is None
    caches.store("key", b"again")
    assert caches.fetch("key") == b"again"


@on_posix
@pytest.mark.parametrize(("part", "mode"), [("folder", 0o777), ("folder", 0o1777), ("folder", 0o770), ("file", 0o666)])
def test_nothing_is_read_from_where_others_may_write(folder, part, mode):
    caches.store("key", b"code")
    assert caches.fetch("key") == b"code"
    (folder if part == "folder" else next(folder.iterdir())).chmod(mode)
    assert caches.fetch("key") is None


@on_posix
def test_another_users_folder_is_not_used_and_the_log_says_so(folder, monkeypatch, caplog):
    caches.store("key", b"code")
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    caches.store("other", b"code")
    assert caches.fetch("key") is None
    assert len(list(folder.iterdir())) == 1
    assert caplog.text.count("BAYESFRAG_CACHE") == 1


@on_posix
def test_a_generous_umask_does_not_spoil_the_cache(folder):
    usual = os.umask(0)
    try:
        caches.store("key", b"code")
    finally:
        os.umask(usual)
    assert caches.fetch("key") == b"code"


def test_the_entries_longest_unused_make_room(folder, monkeypatch):
    monkeypatch.setattr(caches, "_MOST_ENTRIES", 2)
    for age, key in enumerate(["used", "unused"]):
        caches.store(key, b"code")
        os.utime(caches._entry(key), (age, age))
    (folder / "notes.txt").write_text("the user's own")
    caches.fetch("used")
    caches.store("new", b"code")
    assert [key for key in ("used", "unused", "new") if caches.fetch(key)] == ["used", "new"]
    assert (folder / "notes.txt").exists()


KERNEL = """
from bayesfrag.kernels import kernel

@kernel(nogil=True)
def doubled(x):
    return 2 * x
"""


def test_a_kernel_is_loaded_from_the_cache_and_compiled_again_if_that_is_damaged(folder, tmp_path):
    import runpy

    (source := tmp_path / "doubling.py").write_text(KERNEL)

    def is_loaded():
        doubled = runpy.run_path(str(source))["doubled"]
        assert (doubled(21), doubled(0.25)) == (42, 0.5)
        return not doubled.stats.cache_misses

    assert [is_loaded(), is_loaded()] == [False, True]
    for file in folder.iterdir():
        file.write_bytes(file.read_bytes()[:100])
    assert [is_loaded(), is_loaded()] == [False, True]
    source.write_text(KERNEL + "# changed\n")
    assert not is_loaded()


@pytest.mark.parametrize("name", [r"C:\Users\Ana\Temp", "a,b", "two words", "it's", 'a "b"', "#1", "a=b", "地震"])
def test_pytensor_reads_the_folder_that_it_is_given(tmp_path, monkeypatch, name):
    from pytensor.configparser import parse_config_string

    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "environ", {"PYTENSOR_FLAGS": f"floatX=float64,base_compiledir='{tmp_path}/file/x,y'"})
    monkeypatch.setattr(caches.tempfile, "mkdtemp", lambda prefix: name)
    monkeypatch.setattr(caches, "_spare", {})
    caches.redirect_unwritable()
    assert parse_config_string(os.environ["PYTENSOR_FLAGS"]) == {"floatX": "float64", "base_compiledir": name}


@pytest.mark.slow
def test_a_damaged_cache_of_pytensors_does_no_harm(tmp_path):
    fit = "import bayesfrag as bf; data = bf.Observations.actual([0.4, 0.5, 0.7]); "
    fill = fit + "import nutpie; nutpie.compile_pymc_model(bf.model(data))"
    settings = {"BAYESFRAG_CACHE": str(tmp_path / "ours"), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path.as_posix()}"}
    subprocess.run([sys.executable, "-c", fill], env=os.environ | settings, check=True)
    files = list((tmp_path / "numba").glob("*.nb?"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:50])
    subprocess.run([sys.executable, "-c", fit + "bf.fit(data, engine='nuts')"], env=os.environ | settings, check=True)
