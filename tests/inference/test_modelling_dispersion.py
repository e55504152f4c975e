"""A modelling dispersion widens the curves of any kind of analysis, once. The analyses are made up."""

import numpy as np
import pandas as pd
import pytest
from kit import ignoring

import bayesfrag as bf


def runs(kind, seed=1):
    rng = np.random.default_rng(seed)
    if kind == "cloud":
        sa, record = rng.lognormal(-0.7, 0.6, 80), np.arange(80)
        noise = rng.normal(size=80)
    else:
        sa, record = np.tile(np.geomspace(0.1, 2, 8), 20), np.repeat(np.arange(20), 8)
        noise = rng.normal(size=20)[record] if kind == "incremental" else rng.normal(size=160)
    return pd.DataFrame({"record": record + 1000 * seed, "sa [g]": sa, "drift": 0.02 * sa * np.exp(0.35 * noise)})


@pytest.mark.parametrize("kind", ["cloud", "incremental", "stripes"])
def test_beta_grows_by_it_and_keeps_it_through_saving_and_updating(kind, cli_json, tmp_path):
    for name, seed in (("runs", 1), ("more", 2)):
        runs(kind, seed).to_csv(tmp_path / f"{name}.csv", index=False)
    reading = "--response", "drift", "--threshold", "0.008,0.014", "--analysis", kind, "--seed", 1
    for name, more in (("plain", ()), ("wide", ("--modelling-beta", 0.3))):
        fitted = cli_json("fit", tmp_path / "runs.csv", *reading, *more, "--out", tmp_path / f"{name}.nc")
        words = "update", tmp_path / "more.csv", *reading, "--prior", tmp_path / f"{name}.nc"
        cli_json(*words, "--out", tmp_path / f"{name}_updated.nc")
    for ending in (".nc", "_updated.nc"):
        plain, wide = (bf.load(tmp_path / f"{name}{ending}") for name in ("plain", "wide"))
        np.testing.assert_allclose(wide.fragility.beta, np.sqrt(plain.fragility.beta**2 + 0.09))
        np.testing.assert_array_equal(wide.fragility.median, plain.fragility.median)
        np.testing.assert_array_equal(wide.log_likelihood(), plain.log_likelihood())
        np.testing.assert_allclose(bf.Fragility.from_draws(wide.to_arviz()).beta, wide.fragility.beta)
        assert "total beta" in wide.text()
    assert fitted["fits"][0]["beta"]["mean"] == pytest.approx(bf.load(tmp_path / "wide.nc").fragility.beta[:, 0].mean())


@pytest.mark.parametrize("form", [{"pool": "frame"}, {"shared": "frame"}])
def test_it_reaches_pooled_and_shared_curves(form):
    capacities = np.random.default_rng(1).lognormal(0, 0.4, 30)
    tests = bf.Observations.actual(capacities, labels={"frame": np.repeat(list("abcde"), 6)})
    with ignoring():
        plain, wide = (bf.fit(tests, draws=400, seed=1, modelling_beta=s, **form) for s in (0, 0.3))
    for name, curve in plain.fragilities.items():
        np.testing.assert_allclose(wide.fragilities[name].beta, np.hypot(curve.beta, 0.3))
    assert "modelling dispersion of 0.3" in wide.text()


def test_a_negative_one_is_refused():
    with pytest.raises(bf.InputError, match="modelling_beta is -0"):
        bf.fit(bf.Observations.actual([1, 2, 3]), modelling_beta=-0.1)
