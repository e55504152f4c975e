"""The posterior of the weights as NUTS samples it: its coordinates, and its data packed for the kernel.

The coordinates are the log of each weight over the unit's own, and each type's log dispersion within a group. The data
pin those almost independently, whereas weights and betas themselves lie along a narrow curved ridge. Then come the
medians, the log of the betas' common factor, logit(rho), the shared errors in demand, the coefficients, a deviate for
each node of the tree, and one for each crossed group. With exact capacities alone the tree has no deviates, as its
effects integrate out. Each type's first median is taken relative to that of the best-known type.
"""

import numpy as np
from scipy import special

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.inference.engines.importance import Variables
from bayesfrag.inference.engines.nuts import Gradient
from bayesfrag.inference.models.normals import log_ndtr_table
from bayesfrag.inference.models.terms import Kind
from bayesfrag.inference.models.weights import kernel
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.layout import Arrays, Layout
from bayesfrag.inference.models.weights.parameters import unpack
from bayesfrag.validation import Floats

_PRIOR_COLUMNS = ("centre", "sigma", "degrees", "chained", "softened")
_FAILED = (Kind.BELOW, Kind.FOUND)
_SURVIVED = (Kind.ABOVE, Kind.UNDAMAGED)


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
    """Each curve's prior and its places among the coordinates (-1 for none); and the next free place."""
    parts = []
    free = len(design.levels)
    for curve, count in zip(design.curves.values(), design.n_states.tolist(), strict=True):
        is_first = np.arange(count) == 0
        integers = {"first": is_first} | dict.fromkeys(("slot", "beta_slot", "offset_slot", "scale_slot"), np.array(-1))
        reals = dict.fromkeys((*_PRIOR_COLUMNS, "beta_sigma", "first_log_beta"), np.array(0.0))
        if isinstance(curve, Fragility):
            reals |= {"log_median": np.log(curve.median[0]), "log_beta": np.log(curve.beta[0])}
        else:
            log_median, log_beta = curve.centres(count)
            reals |= _picked(curve.median_table(count), *_PRIOR_COLUMNS) | {"beta_sigma": np.array(curve.beta_sigma)}
            reals |= {"log_median": log_median, "log_beta": log_beta.mean(), "first_log_beta": log_beta.mean()}
            integers |= {"beta_slot": np.array(free), "slot": free + 1 + np.arange(count)}
            free += 1 + count
            if design.beta_per_state:
                reals["log_beta"] = log_beta
                integers["offset_slot"] = np.where(is_first, -1, free - 1 + np.arange(count))
                free += count - 1
        parts.append(_records(integers, reals))
    curves = np.concatenate(parts, dtype=parts[0].dtype)
    curves["scale_slot"][design.scaled[design.type_of_curve]] = free
    return curves, free + bool(design.scaled.any())


def _crossed_groups(design: Design, layout: Layout) -> np.ndarray:
    """The groups of the levels outside the tree, each with what the data say of it, counted in exact capacities."""
    level = np.repeat(layout.crossed, [len(design.tree[level].paths) for level in layout.crossed])
    cells = layout.cells()[0]
    information = np.zeros(len(level))
    for groups in layout.crossings[cells["crossing"]].T:
        information += np.bincount(groups, cells["size"], len(level))
    return _records({"level": level}, {"information": information})


def _tree(layout: Layout, levels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes of all levels in one row, outermost first; the cells; and the inexact terms, cell by cell."""
    sizes = [len(parent) for parent in layout.parents]
    starts = np.cumsum(sizes) - sizes
    total = sum(sizes)
    parents = [
        np.full(sizes[0], total),
        *(parent + start for parent, start in zip(layout.parents[1:], starts, strict=False)),
    ]

    def extra(name: str) -> np.ndarray:
        return np.concatenate([np.zeros(starts[-1]), layout.nodes.get(name, np.zeros(sizes[-1]))])

    level = np.repeat([*layout.nested, levels][: len(sizes)], sizes)
    nodes = _records(
        {"parent": np.concatenate(parents), "level": level, "curve": extra("curve")},
        {"specimen": extra("specimen"), "noise": extra("noise")},
    )
    cells, cell_of_term = layout.cells()
    counts = np.bincount(cell_of_term, minlength=len(cells["size"]))
    places = {"node": cells["node"] + starts[-1], "start": np.cumsum(counts) - counts, "stop": np.cumsum(counts)}
    numbers = _picked(cells, "noise", "shared_noise", "tied", "log_demand", "squares", "score") | {
        "units": cells["size"]
    }
    terms = _records(
        _picked(layout.terms, "kind", "unreached", "highest"), _picked(layout.terms, "log_demand", "width", "power")
    )
    integers = places | _picked(cells, "curve", "error_group", "pattern", "crossing", "exact")
    return nodes, _records(integers, numbers), terms[np.argsort(cell_of_term, kind="stable")]


def _shear(design: Design, curves: np.ndarray, size: int) -> tuple[int, Floats]:
    """The coordinate of the best-known type's first median, and how far each other type's median follows it.

    The outermost groups' mean effect moves all medians at once, so they are far better known apart than together.
    """
    slots = curves["slot"][design.first_curve]
    follows = np.zeros(size)
    is_free = slots >= 0
    if is_free.sum() < 2:
        return 0, follows
    terms = design.terms
    type_of_term = design.type_of_curve[terms.curve]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(type_of_term, terms.power * values, len(slots))

    failed, survived = (total(np.isin(terms.kind, kinds)) for kinds in (_FAILED, _SURVIVED))
    units = np.maximum(total(np.ones(len(terms))), 1e-9)
    two_sided = units - failed - survived
    best = int(np.where(is_free, two_sided + np.minimum(failed, survived), -1).argmax())
    spread = np.sqrt(total((terms.log_demand - (total(terms.log_demand) / units)[type_of_term]) ** 2) / units)
    follows[slots[is_free]] = np.minimum(spread / max(spread[best], 1e-9), 1)[is_free]  # roughly the ratio of betas
    follows[slots[best]] = 0
    return int(slots[best]), follows


def weights_gradient(design: Design, layout: Layout, start: Floats | None = None) -> Gradient:
    """The log posterior and its gradient. The chains begin around `start`, or else around the priors' centres."""
    levels = len(design.levels)
    curves, rho = _curves(design)
    nodes, cells, terms = _tree(layout, levels)
    crossed_groups = _crossed_groups(design, layout)
    errors = rho + layout.has_specimens
    coefficients = errors + layout.n_errors
    deviates = coefficients + layout.patterns.shape[1]
    slots = (rho, errors, coefficients, deviates)
    concentration = np.array(design.concentration, dtype=float)
    data = slots, concentration, curves, nodes, cells, terms, np.array(layout.patterns, order="C"), log_ndtr_table()
    more = crossed_groups, np.array(layout.crossings, order="C"), design.is_held
    held = concentration if design.is_held else np.zeros(0)
    crossed = deviates + len(nodes) * layout.is_latent
    coords: dict[str, list] = dict(design.coords())
    coords |= {f"node_{i}": list(range(len(parent))) for i, parent in enumerate(layout.parents)}
    coords |= {"error_group": list(range(layout.n_errors)), "covariate": list(range(layout.patterns.shape[1]))}

    lead, follows = _shear(design, curves, crossed + len(crossed_groups))

    def evaluate(point: Floats) -> tuple[float, Floats]:
        value, slopes = kernel.log_posterior(point + point[lead] * follows, *data, *more)
        slopes[lead] += slopes @ follows
        return value, slopes

    def variables(sampled: Floats) -> Variables:
        points = sampled + sampled[:, [lead]] * follows
        each = (unpack(np.array(x[:rho]), levels, curves, held) for x in points)
        weights, log_median, beta = map(np.array, zip(*each, strict=True))
        found: Variables = {
            "weight": (("level",), weights),
            "median": (("curve",), np.exp(log_median)),
            "beta": (("curve",), beta),
        }
        if design.scaled.any():
            found["log_scale"] = (), points[:, rho - 1]
        if layout.has_specimens:
            found["rho"] = (), special.expit(points[:, rho])
        if layout.n_errors:
            found["demand_error"] = ("error_group",), points[:, errors:coefficients]
        if deviates > coefficients:
            found["coefficient"] = ("covariate",), points[:, coefficients:deviates]
        if layout.is_latent:
            ends = np.cumsum([len(parent) for parent in layout.parents])
            for depth, values in enumerate(np.hsplit(points[:, deviates:crossed], ends[:-1])):
                found[f"deviate_{depth}"] = (f"node_{depth}",), values
        for level in layout.crossed:
            is_its = crossed_groups["level"] == level
            variance = 1 + crossed_groups["information"][is_its] * weights[:, [level]] / weights[:, [-1]]
            found[f"effect_{level + 1}"] = (f"group_{level + 1}",), points[:, crossed:][:, is_its] / np.sqrt(variance)
        return found

    return Gradient(evaluate, np.zeros(len(follows)) if start is None else start, variables, coords)
