import json
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import MappingProxyType

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from kit import BINS, CAPACITIES, building, drifts

import bayesfrag as bf
from bayesfrag.formats import storage
from bayesfrag.formats.storage import FORMAT_VERSION

STORED = Path(__file__).with_name("stored")


def assert_same(a, b):
    if is_dataclass(a):
        assert type(a) is type(b)
        for field in fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict | MappingProxyType):
        assert list(a) == list(b)
        assert_same(tuple(a.values()), tuple(b.values()))
    elif isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    else:
        assert a.identical(b) if isinstance(a, xr.DataTree) else a == b


@pytest.fixture(scope="module")
def fit():
    labelled = bf.Observations.actual(CAPACITIES.lower, labels={"lab/x": ["01", "1", "NA", "", "é<b>"]}, unit="g")
    return bf.fit(labelled, draws=400, seed=1)


@pytest.fixture
def path(fit, tmp_path):
    bf.save(fit, tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_fits_come_back_whole(fit, path):
    assert_same(fit, bf.load(path))
    still_open = xr.open_datatree(path)  # it must not make the next load stale
    assert still_open["posterior"]["median"].shape == (4, 100)
    several = {"a/b": fit, "": bf.fit(BINS, family="weibull", draws=400, seed=2)}
    bf.save(several, path)
    assert_same(several, bf.load(path))


@pytest.mark.parametrize("keep", ["all", "summary", "capacities"])
def test_damage_comes_back_whole_and_can_be_repeated(fit, path, keep):
    curves = {"a": fit.fragility.replace(unit=None), "b": bf.Fragility([1, 2], 0.4, shares=[[0.1, 0.2, 0.7], [1]])}
    model = building([("a", "all", 1, 3, "x"), ("b", 1, 1, 300, "y")], curves)
    damage = bf.simulate(model, drifts(0.6, 0.8), dependence="even", realizations=200, keep=keep)
    bf.save(damage, path)
    back = bf.load(path)
    assert_same(damage, back)
    again = bf.simulate(
        back.building, back.demands, dependence=back.dependence, realizations=200, seed=back.seed, keep=keep
    )
    assert_same(again.kept, damage.kept)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_every_format_version_from_either_stack_opens(version, stack):
    stored = bf.load(STORED / f"format_{version}_{stack}.nc")
    fit, states, weights, damage = (stored[name] for name in ("fit", "states", "weights", "damage"))
    assert fit.versions["pymc"].startswith(stack[-1])
    assert (fit.seed, fit.observations.n, fit.prior.unit, fit.prior.basis) == (1, 219, "g", "default")
    assert fit.summary().loc["median", "max. likelihood"] == pytest.approx(0.58439, abs=1e-4)
    assert bf.update(fit, bf.Observations.actual([0.5], unit="g")).observations.n == 220
    assert states.fragility.median.shape == (100, 3)
    assert weights.dependence.levels == ("all", "system", "component")
    assert weights.effects().index.tolist() == ["B1", "B2", "B3", "B4", "B5"]
    assert damage.quantity().sum("damage_state").values.tolist() == [[2.0] * 4] * 20
    assert stored["table"].exceedance(0.3).item() == pytest.approx(0.3)


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_what_format_2_added_opens(stack):
    stored = bf.load(STORED / f"format_2_{stack}.nc")
    assert [column.role for column in stored["fit"].observations.plans[0].columns] == ["demand", "failed", "total"]
    assert stored["wide"].prior.degrees_of_freedom == 4
    assert stored["cloud"].fragility.median.mean() == pytest.approx(0.51, rel=0.15)  # by least squares
    thin, thick = (stored["covariates"].at({"thickness": t}).median.mean() for t in (10, 20))
    assert thick / thin == pytest.approx(1.74, rel=0.2)  # the ratio of the geometric means
    assert bf.ground_motions(stored["survey"], {"x": [5], "y": [20], "pga [g]": [0.25]})["intensity"].size == 100


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_what_format_3_added_opens(stack):
    stored = bf.load(STORED / f"format_3_{stack}.nc")
    assert list(stored["crossed"].shares) == ["lab", "product", "component"]
    assert stored["crossed"].given({"product": "clip"}, onto={"lab": "all"}).dependence.levels == ("all", "component")
    assert "prior-sets-parameter" in [notice.code for notice in stored["crossed"].notices]
    assert stored["pooled states"].fragilities["B"].state_names == ("slight", "moderate")
    assert stored["rho per state"].flat("state_rho").shape == (100, 4)
    (unlike,) = (notice for notice in stored["rho per state"].notices if notice.code == "unlike-betas")
    assert unlike.fixes[0].keywords == {"beta_per_state": True}
    assert [(x.measure, x.unit) for x in stored["held"].fragilities.values()] == [
        ("PID", "%"),
        ("PFA", "g"),
    ]
    assert stored["held"].shares["building"] == pytest.approx(0.3)


def test_files_that_cannot_be_opened_say_why(path, tmp_path):
    whole = path.read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "text.nc").write_text("capacity\n1\n2\n")
    xr.Dataset({"x": 1.0}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5netcdf.File(path, "r+") as file:
        file.attrs["bayesfrag_format"] = FORMAT_VERSION + 1
    messages = {
        "cut": "truncated",
        "text": "not saved by",
        "other": "not saved by",
        "fit": "Upgrade",
        "none": "cannot be read",
    }
    for name, message in messages.items():
        with pytest.raises(bf.InputError, match=f"{name}.nc.*{message}"):
            bf.load(tmp_path / f"{name}.nc")


def zeroed(source, target, offset):
    content = bytearray(source.read_bytes())
    content[offset : offset + 64] = bytes(64)
    target.write_bytes(content)
    return content != source.read_bytes()


def test_damage_anywhere_in_a_file_is_found(path, tmp_path):
    for offset in (2064, *range(8, path.stat().st_size - 200, 500)):
        if zeroed(path, tmp_path / "damaged.nc", offset):
            with pytest.raises(bf.InputError, match="damaged"):
                bf.load(tmp_path / "damaged.nc")


@pytest.mark.slow
@pytest.mark.engines
def test_damage_that_makes_hdf5_loop_is_found_in_a_file_with_no_checksum(tmp_path):
    zeroed(STORED / "format_2_pymc5.nc", tmp_path / "damaged.nc", 2064)
    words = [sys.executable, "-m", "bayesfrag", "export", tmp_path / "damaged.nc", "--to", "nrml", "--out", "x.xml"]
    ended = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path, timeout=60)
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
    assert "damaged" in ended.stderr


@pytest.mark.parametrize(
    ("name", "offset"),
    [("format_2_pymc5.nc", 66872), ("format_1_pymc6.nc", 238395), ("format_2_pymc5.nc", 149221)],
    ids=["a chunk's address", "a chunk's key", "a coordinate"],
)
def test_damage_that_hdf5_would_pass_over_is_found_in_a_file_with_no_checksum(tmp_path, name, offset):
    zeroed(STORED / name, tmp_path / "damaged.nc", offset)
    with pytest.raises(bf.InputError, match="damaged"):
        bf.load(tmp_path / "damaged.nc")


def test_an_interrupted_write_leaves_the_old_file(fit, path, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bf.save(fit, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_missing_label_stays_missing(tmp_path):
    bf.save(xr.Dataset({"lab": ("test", np.array(["u", None, "v"], dtype=object))}), tmp_path / "labels.nc")
    assert pd.isna(bf.load(tmp_path / "labels.nc")["lab"].values).tolist() == [False, True, False]


def test_the_stored_classes_and_fields_are_those_of_the_format_version():
    """If this fails, raise FORMAT_VERSION; docs/contributing.md has the steps."""
    pinned = Path(__file__).parent / "stored" / f"format_{storage.FORMAT_VERSION}_fields.json"
    assert storage.stored_fields() == json.loads(pinned.read_text(encoding="utf-8"))
