"""A design's data as the arrays that the tree of effects works on.

Below the user's levels there may be one more: a laboratory specimen, or units that share an uncertain demand.
Exact capacities enter only as cells of sufficient statistics. Every other term also has a place in a cell,
as a normal approximation that shapes the sampler's coordinates and cancels from the posterior.

The tree is the chain of nested levels that has the most groups. The effects of any other levels, which cross it, are
parameters, as the curves are.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.errors import InputError
from bayesfrag.evidence.prior import Prior
from bayesfrag.inference.models.specimens import tied_specimens
from bayesfrag.inference.models.terms import Kind, group_rows
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.levels import chain
from bayesfrag.validation import Floats, Ints

Arrays = dict[str, np.ndarray]
# Terms that agree in all of these columns lie in one cell.
_PLACE = ("node", "curve", "noise", "shared_noise", "error_group", "tied", "pattern", "crossing")


@dataclass(frozen=True, eq=False)
class Layout:
    """`terms` are the inexact ones; `nodes` describes the extra level, and is empty where there is none.

    `place` has the node and the errors of each of the design's terms, exact or not. `patterns` are the distinct rows
    of covariates, each of which shifts ln(median) by its coefficient, whose prior is standard normal. `nested` and
    `crossed` are the positions of the levels in the tree and of the others. `crossings` are the distinct rows of groups
    in those others, numbered on through all of them.
    """

    exact: Arrays
    terms: Arrays
    nodes: Arrays
    parents: list[Ints]
    n_errors: int
    stand_ins: tuple[Floats, Floats]  # (curvature, pull) of the normal approximation to each inexact term
    place: Arrays = field(default_factory=dict)
    patterns: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    nested: tuple[int, ...] = ()
    crossed: tuple[int, ...] = ()
    crossings: Ints = field(default_factory=lambda: np.zeros((1, 0), dtype=np.int64))

    @classmethod
    def of(cls, design: Design, covariates: Floats | None = None) -> "Layout":
        """Arrange the design's terms. `covariates` is an array (entry, covariate), by default the design's."""
        covariates = design.matrix if covariates is None else covariates
        terms = design.terms
        innermost = max(range(len(design.tree)), key=lambda level: (len(design.tree[level].paths), level))
        nested = chain(design.within, innermost)
        crossed = [level for level in range(len(design.tree)) if level not in nested]
        parents = [design.tree[level].parent for level in nested]
        crossings, crossing_of_entry = _crossings(design, crossed)
        place, nodes = _places(design, design.tree[innermost].of_entry, crossing_of_entry)
        patterns = np.zeros((1, 0))
        place["pattern"] = np.zeros(len(terms), dtype=np.int64)
        if covariates is not None:
            patterns, place["pattern"] = np.unique(covariates[terms.entry], axis=0, return_inverse=True)
        columns = place | {name: getattr(terms, name) for name in ("kind", "log_demand", "width", "power")}
        columns["unreached"] = _unreached(design)
        columns["highest"] = _highest(design, columns["unreached"])
        is_exact = terms.kind == Kind.EXACT
        exact = {name: values[is_exact] for name, values in columns.items()}
        inexact = _merged({name: values[~is_exact] for name, values in columns.items()})
        n_errors = int(place["error_group"].max()) + 1 if place["shared_noise"].any() else 0
        exact_cells = _cells(exact, exact["power"], np.zeros(is_exact.sum()), exact=True)
        if nodes:
            parents.append(nodes.pop("parent"))
        approximations = np.zeros(len(inexact["kind"])), np.zeros(len(inexact["kind"]))
        layout = cls(exact_cells, inexact, nodes, parents, n_errors, approximations, place, patterns)
        return replace(layout, nested=tuple(nested), crossed=tuple(crossed), crossings=crossings)

    @property
    def is_latent(self) -> bool:
        """Whether the effects must be sampled, rather than integrated out."""
        return bool(len(self.terms["kind"]))

    @property
    def has_specimens(self) -> bool:
        """Whether some specimen gave several states."""
        return bool(self.nodes and self.nodes["specimen"].any())

    def with_stand_ins(self, curvature: Floats, pull: Floats) -> "Layout":
        """The same data, with these normal approximations to the inexact terms; see `normal_approximation.py`."""
        return replace(self, stand_ins=(curvature, pull))

    def cells(self) -> tuple[Arrays, Ints]:
        """The cells of exact capacities, then those of the approximated inexact terms; and each inexact term's cell."""
        approximated = _cells(self.terms, *self.stand_ins, exact=False)
        cells = {name: np.concatenate([self.exact[name], approximated[name]]) for name in self.exact}
        return cells, len(self.exact["size"]) + group_rows(*(self.terms[name] for name in _PLACE)).number

    def arrays(self) -> Arrays:
        """The columns of the cells, the inexact terms and the extra nodes, and each level's parents, by name."""
        cells, _ = self.cells()
        parts = {"cell_": cells, "term_": self.terms, "node_": self.nodes}
        named = {prefix + name: values for prefix, part in parts.items() for name, values in part.items()}
        return named | {f"parent_{i}": parent for i, parent in enumerate(self.parents)}

    @cached_property
    def columns(self) -> Arrays:
        """`arrays`, with each array of floats as a column, so that it broadcasts against the draws."""
        return {name: values[:, None] if values.dtype.kind == "f" else values for name, values in self.arrays().items()}


def _merged(terms: Arrays) -> Arrays:
    """The terms, with equal ones made into one whose power is the sum of theirs."""
    number, first = group_rows(*(terms[name] for name in (*_PLACE, "kind", "log_demand", "width")))
    merged = {name: values[first] for name, values in terms.items()}
    merged["power"] = np.bincount(number, terms["power"]) * 1.0
    return merged


def _cells(terms: Arrays, weight: Floats, pull: Floats, *, exact: bool) -> Arrays:
    """Each cell's sufficient statistics, from its terms' weights.

    `size` is the total weight, `log_demand` the weighted mean, `squares` the weighted sum of squares about that mean,
    and `score` the standard normal score at which the terms' normal approximations peak.
    """
    number, first = group_rows(*(terms[name] for name in _PLACE))
    weight = np.maximum(weight, 1e-12)
    size = np.bincount(number, weight) * 1.0
    mean = np.bincount(number, weight * terms["log_demand"]) / size
    return {name: terms[name][first] for name in _PLACE} | {
        "size": size,
        "log_demand": mean,
        "squares": np.bincount(number, weight * (terms["log_demand"] - mean[number]) ** 2) * 1.0,
        "score": np.bincount(number, pull) / size,
        "exact": np.full(len(first), float(exact)),
    }


def _crossings(design: Design, crossed: list[int]) -> tuple[Ints, Ints]:
    """The distinct rows of crossed groups, and each entry's row."""
    groups = np.zeros((len(design.observations), len(crossed)), dtype=np.int64)
    first = 0
    for column, level in enumerate(crossed):
        groups[:, column] = first + design.tree[level].of_entry
        first += len(design.tree[level].paths)
    row, examples = group_rows(np.zeros(len(groups)), *groups.T)
    return groups[examples], row


def _places(design: Design, leaf_of_entry: Ints, crossing_of_entry: Ints) -> tuple[Arrays, Arrays]:
    """Each term's node and errors, and the nodes of the extra level if one is needed."""
    observations = design.observations
    terms = design.terms
    crossing = crossing_of_entry[terms.entry]
    leaf = leaf_of_entry[terms.entry]
    of_type = design.type_of_entry[terms.entry]
    zeros = np.zeros(len(terms))
    tied = np.zeros(len(terms), dtype=bool)
    specimen = np.zeros(len(terms), dtype=np.int64)  # from 1, with 0 for a term that is not tied
    if observations.n_states > 1 and "specimen" not in map(str.casefold, design.levels):
        tied, numbers = tied_specimens(observations, terms, leaf_of_entry, crossing_of_entry, design.type_of_entry)
        specimen[tied] = numbers + 1
    place = {"node": leaf, "curve": terms.curve, "noise": terms.noise, "shared_noise": zeros, "tied": tied * 1.0}
    place |= {"error_group": zeros.astype(np.int64), "crossing": crossing}
    # A batch is two or more counted units that share one error in their demand. They are numbered from 1.
    batch = np.zeros(len(terms), dtype=np.int64)
    if design.demand_error in design.levels:
        group = design.tree[design.levels.index(design.demand_error)].of_entry[terms.entry]
        place |= {"noise": zeros, "shared_noise": terms.noise, "error_group": group}
    elif design.demand_error == "row":
        number = group_rows(leaf, crossing, of_type, terms.log_demand, terms.noise).number
        counted = (terms.noise > 0) & ~tied & (terms.kind != Kind.EXACT)
        units_at_demand = np.bincount(number, terms.power * counted)[number]
        batch = np.where(counted & (units_at_demand > 1), number + 1, 0)
        place["noise"] = terms.noise * (batch == 0)
    if not (tied.any() or batch.any()):
        return place, {}
    node, first = group_rows(leaf, specimen, batch)
    noise = (terms.noise * (batch > 0))[first]
    nodes = {"parent": leaf[first], "specimen": tied[first] * 1.0, "noise": noise, "curve": terms.curve[first]}
    return place | {"node": node}, nodes


def _highest(design: Design, unreached: Ints) -> Ints:
    """The last curve that may bound each term from below. Where each state has its own beta, any higher one may."""
    terms = design.terms
    is_estimated = np.array([isinstance(curve, Prior) for curve in design.curves.values()])
    may_cross = design.beta_per_state & is_estimated[design.type_of_curve[terms.curve]] & (terms.kind >= Kind.FOUND)
    last = (design.first_curve + design.n_states - 1)[design.type_of_curve[terms.curve]]
    return np.where(may_cross, last, unreached)


def _unreached(design: Design) -> Ints:
    """The curve that bounds each term from below. Known curves may cross, and then the highest one does."""
    terms = design.terms
    unreached = terms.curve + (terms.kind == Kind.FOUND)
    for index, (name, curve) in enumerate(design.curves.items()):
        surveyed = np.flatnonzero((design.type_of_curve[terms.curve] == index) & (terms.kind >= Kind.FOUND))
        if not isinstance(curve, Fragility) or not surveyed.size:
            continue
        first = design.first_curve[index]
        scores = curve.scores(np.exp(terms.log_demand[surveyed]), 0)
        higher_scores = np.where(np.arange(scores.shape[1]) >= (unreached[surveyed] - first)[:, None], scores, -np.inf)
        unreached[surveyed] = first + higher_scores.argmax(axis=1)
        own_score = scores[np.arange(len(surveyed)), terms.curve[surveyed] - first]
        if (impossible := (terms.kind[surveyed] == Kind.FOUND) & (own_score <= higher_scores.max(axis=1))).any():
            raise InputError(
                f"{design.observations.place(int(terms.entry[surveyed[impossible.argmax()]]))}: the known curves of "
                f"{name} cross, and give this state no probability here. Give them a common beta, or estimate them."
            )
    return unreached
