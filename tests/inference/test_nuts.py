import numpy as np
import pytest
import xarray as xr
from kit import BINS, CAPACITIES, assert_quantiles
from scipy import signal

import bayesfrag as bf
from bayesfrag.capacity.convergence import convergence


@pytest.mark.parametrize(("memory", "apart"), [(0.0, 0.0), (0.9, 0.0), (-0.4, 0.0), (0.5, 0.7)])
def test_convergence_is_judged_as_arviz_does(memory, apart):
    import arviz as az

    x = signal.lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=(4, 500, 3)), axis=1)
    draws = xr.Dataset({"x": (("chain", "draw", "i"), (x + apart * np.arange(4)[:, None, None]).round(2))})
    sizes = az.ess(draws, method="bulk"), az.ess(draws, method="tail", prob=(0.05, 0.95))
    r_hat, ess = convergence(draws)
    assert r_hat == pytest.approx(float(az.rhat(draws)["x"].max()))
    assert ess == pytest.approx(min(float(size["x"].min()) for size in sizes), rel=0.005)


@pytest.mark.slow
@pytest.mark.engines
def test_a_compiled_model_is_kept_for_other_data_in_a_later_process(monkeypatch):
    import nutpie

    from bayesfrag.inference.engines import compiling

    bf.fit(BINS, engine="nuts", seed=1)
    before = bf.fit(CAPACITIES, engine="nuts", seed=1)
    monkeypatch.setattr(compiling, "_kept", type(compiling._kept)())
    monkeypatch.delattr(nutpie, "compile_pymc_model")
    after = bf.fit(CAPACITIES, engine="nuts", seed=1)
    assert_quantiles(after.flat("median"), (0.3709, 0.5607, 0.8476), after.diagnostics.ess)
    np.testing.assert_allclose(after.flat("median"), before.flat("median"))
