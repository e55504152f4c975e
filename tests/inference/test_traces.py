"""What `from_draws` makes of a trace that may mislead. Every draw here is made up."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayesfrag as bf

RNG = np.random.default_rng(0)
MEDIAN, BETA = np.exp(RNG.normal([[[0]], [[-1]]], 0.2, (2, 2, 200)))
SHARES = {"building": 0.1, "system": 0.3, "component": 0.6}


def trace(coords=None, attrs=None, **variables):
    variables = {"median": MEDIAN, "beta": BETA} | variables
    pairs = {name: value if isinstance(value, tuple) else ([], value) for name, value in variables.items()}
    drawn = {name: (("chain", "draw", *dims), values) for name, (dims, values) in pairs.items()}
    return {"posterior": xr.Dataset(drawn, coords, attrs)}


def weights(*order):
    return trace({"level": list(order)}, weight=(["level"], np.tile([SHARES[name] for name in order], (2, 200, 1))))


def rising(dim, labels, **more):
    return trace({dim: labels}, median=([dim], MEDIAN[..., None] * [1, 2]), **more)


@pytest.fixture(autouse=True)
def _no_other_warning():
    with warnings.catch_warnings(action="error", category=bf.BayesfragWarning):
        yield


def test_what_a_trace_knows_is_not_relabelled():
    about = {"bayesfrag_unit": "cm/s2", "bayesfrag_family": "weibull", "bayesfrag_measure": "PGA"}
    known = trace(attrs=about, in_g=MEDIAN / 980.665)
    for name in ("median", "in_g"):
        curve = bf.Fragility.from_draws(known, median=name, unit="g", family="weibull", measure="pga")
        np.testing.assert_allclose(curve.median.ravel(), MEDIAN.ravel() / 980.665)
    with pytest.raises(bf.InputError, match="cannot be converted"):
        bf.Fragility.from_draws(known, unit="rad")
    with pytest.raises(bf.InputError, match="of a weibull curve"):
        bf.Fragility.from_draws(known, family="lognormal")
    with pytest.warns(bf.BayesfragWarning, match="of PGA, and were taken to be of PFA"):
        bf.Fragility.from_draws(known, measure="PFA")


def test_groups_do_not_pass_for_limit_states():
    with pytest.warns(bf.BayesfragWarning, match="'supplier', which was taken for"):
        bf.Fragility.from_draws(rising("supplier", ["a", "b"]))
    assert bf.Fragility.from_draws(rising("supplier", ["a", "b"]), where={"supplier": ["a", "b"]}).n_limit_states == 2
    for dim, labels in (("limit_state", [1, 2]), ("ds", [1, 2]), ("k", ["DS1", "DS2"])):
        assert bf.Fragility.from_draws(rising(dim, labels)).n_limit_states == 2
    with pytest.raises(bf.InputError, match="'beta' varies along 'laboratory'"):
        bf.Fragility.from_draws(rising("state", [1, 2], beta=(["laboratory"], BETA[..., None] * [1, 2])))


def test_a_failed_run_is_not_passed_on_in_silence():
    with pytest.warns(bf.BayesfragWarning, match="R-hat of 'median'"):
        bf.Fragility.from_draws(trace(median=MEDIAN * [[1], [2]]))
    diverged = {"sample_stats": xr.Dataset({"diverging": (("chain", "draw"), np.eye(2, 200, dtype=bool))})}
    with pytest.warns(bf.BayesfragWarning, match="diverged 2 time"):
        bf.Dependence.from_draws(weights(*SHARES) | diverged)


def test_weights_keep_their_labels_in_any_order():
    inside_out = weights("component", "system", "building")
    with pytest.raises(bf.InputError, match="puts 'building' inside 'system'"):
        bf.Dependence.from_draws(inside_out)
    for remedy in ({"levels": list(SHARES)}, {"onto": {"building": "all"}}):
        read = bf.Dependence.from_draws(inside_out, **remedy)
        shares = dict(zip(read.levels, read.weights.mean(axis=0), strict=True))
        assert shares == pytest.approx({"all": 0.1, "system": 0.3, "component": 0.6})


def test_two_chains_that_are_stuck_apart_are_named():
    stuck = np.repeat([[1.0], [2.0]], 500, axis=1)
    trace = xr.Dataset({"median": (("chain", "draw"), stuck), "beta": (("chain", "draw"), np.full((2, 500), 0.4))})
    with pytest.warns(bf.BayesfragWarning, match="the chains disagree"):
        bf.Fragility.from_draws(trace)
