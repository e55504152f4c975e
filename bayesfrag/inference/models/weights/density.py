"""The posterior of the weights as NUTS samples it: its coordinates, and its data packed for the kernel.

The coordinates are the log of each weight over the unit's own, and each type's log dispersion within a group. The data
pin those almost independently, whereas weights and betas themselves lie along a narrow curved ridge. Then come the
medians, logit(rho), the shared errors in demand, the coefficients, and a deviate for each node of the tree. With exact
capacities alone there are no deviates, as the effects integrate out.
"""

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.inference.engines.importance import Variables
from bayesfrag.inference.engines.nuts import Gradient
from bayesfrag.inference.models.weights import kernel
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Arrays, Layout
from bayesfrag.inference.models.weights.normals import log_ndtr_table
from bayesfrag.inference.models.weights.parameters import unpack
from bayesfrag.validation import Floats

_PRIOR_COLUMNS = ("centre", "sigma", "degrees", "chained", "softened")


def _records(integers: Arrays, reals: Arrays) -> np.ndarray:
    """Columns as one array of records. The kernel is compiled for these very names, types and order."""
    fields = [*((name, np.int64) for name in integers), *((name, np.float64) for name in reals)]
    records = np.empty(len(next(iter(integers.values()))), np.dtype(fields, align=True))
    for name, values in (integers | reals).items():
        records[name] = values
    return records


def _picked(arrays: Arrays, *names: str) -> Arrays:
    return {name: arrays[name] for name in names}


def _curves(design: Design) -> tuple[np.ndarray, int]:
    """Each curve's prior and its places among the coordinates (-1 if it is known); and the next free place."""
    parts, free = [], len(design.levels)
    for curve, count in zip(design.curves.values(), design.n_states.tolist(), strict=True):
        integers = {"first": np.arange(count) == 0, "slot": np.array(-1), "beta_slot": np.array(-1)}
        reals = dict.fromkeys((*_PRIOR_COLUMNS, "beta_sigma"), np.array(0.0))
        if isinstance(curve, Fragility):
            reals |= {"log_median": np.log(curve.median[0]), "log_beta": np.log(curve.beta[0])}
        else:
            reals |= _picked(curve.median_table(count), *_PRIOR_COLUMNS) | {"beta_sigma": np.array(curve.beta_sigma)}
            reals |= {"log_median": curve.centres(count)[0], "log_beta": np.log(curve.beta).mean()}
            integers |= {"beta_slot": np.array(free), "slot": free + 1 + np.arange(count)}
            free += 1 + count
        parts.append(_records(integers, reals))
    return np.concatenate(parts, dtype=parts[0].dtype), free


def _tree(layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes of all levels in one row, outermost first; the cells; and the inexact terms, cell by cell."""
    sizes = [len(parent) for parent in layout.parents]
    starts, total = np.cumsum(sizes) - sizes, sum(sizes)
    parents = [
        np.full(sizes[0], total),
        *(parent + start for parent, start in zip(layout.parents[1:], starts, strict=False)),
    ]

    def extra(name: str) -> np.ndarray:
        return np.concatenate([np.zeros(starts[-1]), layout.nodes.get(name, np.zeros(sizes[-1]))])

    nodes = _records(
        {"parent": np.concatenate(parents), "level": np.repeat(np.arange(len(sizes)), sizes), "curve": extra("curve")},
        {"specimen": extra("specimen"), "noise": extra("noise")},
    )
    cells, cell_of_term = layout.cells()
    counts = np.bincount(cell_of_term, minlength=len(cells["size"]))
    places = {"node": cells["node"] + starts[-1], "start": np.cumsum(counts) - counts, "stop": np.cumsum(counts)}
    numbers = _picked(cells, "noise", "shared_noise", "tied", "log_demand", "squares", "score") | {
        "units": cells["size"]
    }
    terms = _records(_picked(layout.terms, "kind", "unreached"), _picked(layout.terms, "log_demand", "width", "power"))
    integers = places | _picked(cells, "curve", "error_group", "pattern", "exact")
    return nodes, _records(integers, numbers), terms[np.argsort(cell_of_term, kind="stable")]


def weights_gradient(design: Design, layout: Layout, start: Floats | None = None) -> Gradient:
    """The log posterior and its gradient. The chains begin around `start`, or else around the priors' centres."""
    (curves, rho), (nodes, cells, terms), levels = _curves(design), _tree(layout), len(design.levels)
    errors = rho + layout.has_specimens
    coefficients = errors + layout.n_errors
    deviates = coefficients + layout.patterns.shape[1]
    slots, concentration = (rho, errors, coefficients, deviates), np.array(design.concentration, dtype=float)
    data = slots, concentration, curves, nodes, cells, terms, np.array(layout.patterns, order="C"), log_ndtr_table()
    coords: dict[str, list] = {name: design.coords()[name] for name in ("level", "curve")}
    coords |= {f"node_{i}": list(range(len(parent))) for i, parent in enumerate(layout.parents)}
    coords |= {"error_group": list(range(layout.n_errors)), "covariate": list(range(layout.patterns.shape[1]))}

    def variables(points: Floats) -> Variables:
        each = (unpack(np.array(x[:rho]), levels, curves) for x in points)
        weights, log_median, beta = map(np.array, zip(*each, strict=True))
        found: Variables = {
            "weight": (("level",), weights),
            "median": (("curve",), np.exp(log_median)),
            "beta": (("curve",), beta),
        }
        if layout.has_specimens:
            found["rho"] = (), special.expit(points[:, rho])
        if layout.n_errors:
            found["demand_error"] = ("error_group",), points[:, errors:coefficients]
        if deviates > coefficients:
            found["coefficient"] = ("covariate",), points[:, coefficients:deviates]
        for i in range(len(layout.parents) * layout.is_latent):
            found[f"deviate_{i}"] = (f"node_{i}",), points[:, deviates:][:, nodes["level"] == i]
        return found

    if start is None:
        start = np.zeros(deviates + len(nodes) * layout.is_latent)
    return Gradient(lambda x: kernel.log_posterior(np.array(x), *data), start, variables, coords)
