"""The only module that imports ArviZ. It gives the same answers on ArviZ 0.23 and 1."""

import warnings
from types import ModuleType

import numpy as np
import xarray as xr

from bayesfrag.validation import Floats


def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces its successor on import
        import arviz
    return arviz


def _is_modern(az: ModuleType) -> bool:
    return int(az.__version__.split(".")[0]) >= 1


def for_arviz(tree: xr.DataTree) -> object:
    """The draws in the form that the installed ArviZ's functions take."""
    az = _arviz()
    return tree if _is_modern(az) else az.from_datatree(tree)


def convergence(parameters: xr.Dataset) -> tuple[float, float]:
    """The largest rank-normalised R-hat and the smallest bulk or tail effective sample size."""
    az = _arviz()
    stacked = [v.values.reshape(*v.shape[:2], -1) for v in parameters.data_vars.values()]
    values = np.concatenate(stacked, axis=2)
    varying = values[:, :, np.ptp(values, axis=(0, 1)) > 0]  # a curve held at known values has no R-hat
    if not varying.size:
        return np.inf, 0.0
    draws = xr.Dataset({"x": (("chain", "draw", "parameter"), varying)})
    with np.errstate(all="ignore"):
        sizes = [az.ess(draws, method="bulk"), az.ess(draws, method="tail", prob=(0.05, 0.95))]
        return float(np.max(az.rhat(draws)["x"].values)), float(np.min([size["x"].values for size in sizes]))


def leave_one_out_weights(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed log weights (unit, draw) that take each unit out of the posterior, and each Pareto k."""
    az = _arviz()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a large k is reported by the caller
        if not _is_modern(az):
            return az.psislw(-log_likelihood, reff=1.0)
        from arviz_stats.base import array_stats

        return array_stats.psislw(log_likelihood, r_eff=1.0, axis=-1)  # it negates for itself
