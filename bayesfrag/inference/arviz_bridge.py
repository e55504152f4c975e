"""The only module that imports ArviZ. It gives the same answers on ArviZ 0.23 and 1."""

from types import ModuleType

import numpy as np
import xarray as xr

from bayesfrag.process import quiet_libraries
from bayesfrag.validation import Floats


def _arviz() -> ModuleType:
    with quiet_libraries():  # 0.23 announces its successor on import
        import arviz
    return arviz


def _is_modern(az: ModuleType) -> bool:
    return int(az.__version__.split(".")[0]) >= 1


def for_arviz(tree: xr.DataTree) -> object:
    """The draws in the form that the installed ArviZ's functions take."""
    az = _arviz()
    return tree if _is_modern(az) else az.from_datatree(tree)


def leave_one_out_weights(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed log weights (unit, draw) that take each unit out of the posterior, and each Pareto k."""
    az = _arviz()
    with quiet_libraries(), np.errstate(all="ignore"):  # a large k is reported by the caller
        if not _is_modern(az):
            return az.psislw(-log_likelihood, reff=1.0)
        from arviz_stats.base import array_stats

        return array_stats.psislw(log_likelihood, r_eff=1.0, axis=-1)  # it negates for itself
