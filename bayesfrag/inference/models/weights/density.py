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
    """A record for each curve, with its prior and its slots; and the first slot that the curves leave free.

    A slot is a position among the coordinates, or -1 for none. `slot` is that of a type's first ln(median), or of the
    log of a later state's step up. `beta_slot` is that of the type's dispersion, `offset_slot` that of a later state's
    own beta, and `scale_slot` that of the betas' common factor.
    """
    parts = []
    next_slot = len(design.levels)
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
            integers |= {"beta_slot": np.array(next_slot), "slot": next_slot + 1 + np.arange(count)}
            next_slot += 1 + count
            if design.beta_per_state:
                reals["log_beta"] = log_beta
                integers["offset_slot"] = np.where(is_first, -1, next_slot - 1 + np.arange(count))
                next_slot += count - 1
        parts.append(_records(integers, reals))
    curves = np.concatenate(parts, dtype=parts[0].dtype)
    curves["scale_slot"][design.scaled[design.type_of_curve]] = next_slot
    return curves, next_slot + bool(design.scaled.any())


def _crossed_groups(design: Design, layout: Layout) -> np.ndarray:
    """The groups of the levels outside the tree, each with its data's information as a number of exact capacities."""
    level = np.repeat(layout.crossed, [len(design.tree[level].paths) for level in layout.crossed])
    cells, _ = layout.cells()
    information = np.zeros(len(level))
    for groups in layout.crossings[cells["crossing"]].T:
        information += np.bincount(groups, cells["size"], len(level))
    return _records({"level": level}, {"information": information})


def _tree(layout: Layout, levels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes of all levels in one row, outermost first; the cells; and the inexact terms, cell by cell."""
    sizes = [len(parent) for parent in layout.parents]
    starts = np.cumsum(sizes) - sizes
    root = sum(sizes)  # the kernel keeps it after the last node
    inner_parents = [parent + start for parent, start in zip(layout.parents[1:], starts, strict=False)]
    parents = np.concatenate([np.full(sizes[0], root), *inner_parents])

    def of_leaves(name: str) -> np.ndarray:
        """A column that only the nodes of the extra level have, with 0 for all others."""
        return np.concatenate([np.zeros(starts[-1]), layout.nodes.get(name, np.zeros(sizes[-1]))])

    level = np.repeat([*layout.nested, levels][: len(sizes)], sizes)
    nodes = _records(
        {"parent": parents, "level": level, "curve": of_leaves("curve")},
        {"specimen": of_leaves("specimen"), "noise": of_leaves("noise")},
    )

    cells, cell_of_term = layout.cells()
    counts = np.bincount(cell_of_term, minlength=len(cells["size"]))
    integers = {"node": cells["node"] + starts[-1], "start": np.cumsum(counts) - counts, "stop": np.cumsum(counts)}
    integers |= _picked(cells, "curve", "error_group", "pattern", "crossing", "exact")
    reals = _picked(cells, "noise", "shared_noise", "tied", "log_demand", "squares", "score")
    reals["units"] = cells["size"]

    terms = _records(
        _picked(layout.terms, "kind", "unreached", "highest"), _picked(layout.terms, "log_demand", "width", "power")
    )
    return nodes, _records(integers, reals), terms[np.argsort(cell_of_term, kind="stable")]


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

    def sum_by_type(values: np.ndarray) -> np.ndarray:
        return np.bincount(type_of_term, terms.power * values, len(slots))

    failed = sum_by_type(np.isin(terms.kind, _FAILED))
    survived = sum_by_type(np.isin(terms.kind, _SURVIVED))
    units = np.maximum(sum_by_type(np.ones(len(terms))), 1e-9)
    two_sided = units - failed - survived
    informative_units = two_sided + np.minimum(failed, survived)
    best = int(np.where(is_free, informative_units, -1).argmax())
    mean_log_demand = sum_by_type(terms.log_demand) / units
    spread = np.sqrt(sum_by_type((terms.log_demand - mean_log_demand[type_of_term]) ** 2) / units)
    follows[slots[is_free]] = np.minimum(spread / max(spread[best], 1e-9), 1)[is_free]  # roughly the ratio of betas
    follows[slots[best]] = 0
    return int(slots[best]), follows


def weights_gradient(design: Design, layout: Layout, start: Floats | None = None) -> Gradient:
    """The log posterior and its gradient. The chains begin around `start`, or else around the priors' centres."""
    levels = len(design.levels)
    curves, rho_slot = _curves(design)
    nodes, cells, terms = _tree(layout, levels)
    crossed_groups = _crossed_groups(design, layout)
    # Where each further block of the coordinates starts. A block that the model lacks is empty.
    errors_slot = rho_slot + layout.has_specimens
    coefficients_slot = errors_slot + layout.n_errors
    deviates_slot = coefficients_slot + layout.patterns.shape[1]
    crossed_slot = deviates_slot + (len(nodes) if layout.is_latent else 0)
    slots = (rho_slot, errors_slot, coefficients_slot, deviates_slot)
    concentration = np.array(design.concentration, dtype=float)
    data = slots, concentration, curves, nodes, cells, terms, np.array(layout.patterns, order="C"), log_ndtr_table()
    crossed_data = crossed_groups, np.array(layout.crossings, order="C")
    held = concentration if design.is_held else np.zeros(0)
    coords: dict[str, list] = dict(design.coords())
    coords |= {f"node_{i}": list(range(len(parent))) for i, parent in enumerate(layout.parents)}
    coords |= {"error_group": list(range(layout.n_errors)), "covariate": list(range(layout.patterns.shape[1]))}

    lead, follows = _shear(design, curves, crossed_slot + len(crossed_groups))

    def evaluate(point: Floats) -> tuple[float, Floats]:
        value, slopes = kernel.log_posterior(point + point[lead] * follows, *data, *crossed_data, design.is_held)
        slopes[lead] += slopes @ follows
        return value, slopes

    def variables(sampled: Floats) -> Variables:
        points = sampled + sampled[:, [lead]] * follows
        unpacked = (unpack(np.array(x[:rho_slot]), levels, curves, held) for x in points)
        weights, log_median, beta = map(np.array, zip(*unpacked, strict=True))
        by_name: Variables = {
            "weight": (("level",), weights),
            "median": (("curve",), np.exp(log_median)),
            "beta": (("curve",), beta),
        }
        if design.scaled.any():
            by_name["log_scale"] = (), points[:, rho_slot - 1]
        if layout.has_specimens:
            by_name["rho"] = (), special.expit(points[:, rho_slot])
        if layout.n_errors:
            by_name["demand_error"] = ("error_group",), points[:, errors_slot:coefficients_slot]
        if deviates_slot > coefficients_slot:
            by_name["coefficient"] = ("covariate",), points[:, coefficients_slot:deviates_slot]
        if layout.is_latent:
            ends = np.cumsum([len(parent) for parent in layout.parents])
            for depth, values in enumerate(np.hsplit(points[:, deviates_slot:crossed_slot], ends[:-1])):
                by_name[f"deviate_{depth}"] = (f"node_{depth}",), values
        for level in layout.crossed:
            is_of_level = crossed_groups["level"] == level
            variance = 1 + crossed_groups["information"][is_of_level] * weights[:, [level]] / weights[:, [-1]]
            effects = points[:, crossed_slot:][:, is_of_level] / np.sqrt(variance)
            by_name[f"effect_{level + 1}"] = (f"group_{level + 1}",), effects
        return by_name

    return Gradient(evaluate, np.zeros(len(follows)) if start is None else start, variables, coords)
