"""Dependence between capacities: levels, each with its share of the variance (Baker et al. 2023)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfrag.capacity.fragility import draws_origin, new_origin
from bayesfrag.capacity.mapping import LevelMap
from bayesfrag.capacity.traces import Trace
from bayesfrag.display import Shown
from bayesfrag.errors import InputError, warn
from bayesfrag.validation import Floats, choice, floats, frozen, non_negative, probabilities

OWN = "component"
USUAL_LEVELS = ("all", "system", OWN)
SCHEMES = {
    "recommended": (0.2, 0.6, 0.2),
    "even": (1 / 3, 1 / 3, 1 / 3),
    "all": (1.0, 0.0, 0.0),
    "system": (0.0, 1.0, 0.0),
    "component": (0.0, 0.0, 1.0),
}
_OTHER_NAMES = {"independent": "component", "full": "all"}
Weights = Mapping[str, ArrayLike] | Sequence[float] | str


def is_prior_p58(weights: object) -> bool:
    """Whether this names the Prior P-58 scheme, however it is spelt."""
    return isinstance(weights, str) and _spelling(weights) == "priorp58"


def is_scheme(name: str) -> bool:
    """Whether this names one of the schemes."""
    return is_prior_p58(name) or _OTHER_NAMES.get(_spelling(name), name.lower()) in SCHEMES


def _spelling(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _by_level(weights: Weights) -> Mapping[str, ArrayLike]:
    if isinstance(weights, Mapping):
        return weights
    if isinstance(weights, str):
        if is_prior_p58(weights):
            raise InputError(
                "The Prior P-58 scheme needs the types whose units are tied within a performance group. "
                "List them: Dependence.prior_p58([...]), or --tied ID on the command line."
            )
        weights = SCHEMES[choice(_OTHER_NAMES.get(_spelling(weights), weights.lower()), SCHEMES, "The weight scheme")]
    if floats(weights, "The weights").shape != (3,):
        raise InputError(f"The weights are {weights!r}. Give three: all, system and component.")
    return dict(zip(USUAL_LEVELS, weights, strict=True))


def _table(weights: Mapping[str, ArrayLike], levels: tuple[str, ...], owner: str) -> Floats:
    """Checked weights, as (draw, level). `owner` says in a message whose they are, as in " of pump"."""
    columns = [np.ravel(non_negative(weights.get(level, 0), f"The weight of {level!r}{owner}")) for level in levels]
    if len({len(column) for column in columns} - {1}) > 1:
        raise InputError(f"The weights{owner} have different numbers of draws. Make them equal.")
    table = np.column_stack(np.broadcast_arrays(*columns))
    total = table.sum(axis=1, keepdims=True)
    if (np.abs(total - 1) > 1e-6).any():
        raise InputError(
            f"The weights{owner} sum to {total.flat[np.abs(total - 1).argmax()]:g}. They are shares of the "
            "variance: make them sum to 1, as in 0.2, 0.6, 0.2."
        )
    return frozen(table)


def _check_level_names(weight: str, names: list[Any], n_weights: int) -> None:
    if len(names) != n_weights or OWN not in names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"{weight!r} has {n_weights} weight(s), and their levels are given as {names}. Name each, with "
            f"{OWN!r} for the unit's own, as in levels=['building', 'system', {OWN!r}]."
        )


def _check_order_of_levels(weight: str, matched: LevelMap, shared: list[str], onto: Mapping[str, str]) -> None:
    """Nested levels must be listed from the outside in, and each must have a clear meaning."""
    if matched.is_crossed:
        return
    if matched.unclear:
        raise InputError(matched.question("from_draws(trace, "))
    if inner := matched.buildings_within(shared, onto):
        raise InputError(
            f"The levels of {weight!r} are read outermost first, which puts {inner[0]!r} inside {shared[0]!r}. "
            f"List them from the outside in with levels=, or say what it stands for: onto={{{inner[0]!r}: 'all'}}."
        )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Dependence(Shown):
    """Shares of capacity variance by level: epsilon = sum of sqrt(weight) x one standard normal per group.

    The levels are "all", "system", "type", "performance_group" (one type at one location in one direction), "floor",
    any label of the inventory, a nesting such as "system+floor", and "component", each unit's own part. Weights from a
    fit record in `mapping` what each of its levels became, in `one_building` whether "all" was taken to mean one
    building, and in `is_crossed` whether its levels were crossed.

    Args:
        weights: A scheme's name ("recommended", "even", "independent", "system" or "full"), three weights (all, system,
            component), or a mapping from level to a number or to draws. They sum to 1.
        by_type: Weights of their own for some component types: by ID, by a pattern such as "D.30.*", or by the name of
            a system. An ID wins, then the last pattern that fits, then the system.
        origin: Names a set of joint draws, as in a Fragility.

    Examples:
        >>> import bayesfrag as bf
        >>> dependence = bf.Dependence("recommended")
        >>> dependence.levels, dependence.weights.round(2).tolist()
        (('all', 'system', 'component'), [[0.2, 0.6, 0.2]])
    """

    levels: tuple[str, ...]  # "component" comes last
    weights: Floats  # (draw, level)
    by_type: Mapping[str, Floats]
    matrix: Floats | None
    origin: str
    mapping: tuple[tuple[str, str], ...] = ()
    one_building: bool = False
    is_crossed: bool = False
    labels: tuple[str, ...] = ()  # of the matrix's rows, if they are not simply the blocks in order
    is_covariance: bool = False

    def __init__(
        self, weights: Weights, *, by_type: Mapping[str, Weights] | None = None, origin: str | None = None
    ) -> None:
        usual = _by_level(weights)
        special = {name: _by_level(own) for name, own in (by_type or {}).items()}
        shared = dict.fromkeys(level for part in (usual, *special.values()) for level in part if level != OWN)
        levels = (*shared, OWN)
        table = _table(usual, levels, "")
        tables = {name: _table(own, levels, f" of {name}") for name, own in special.items()}
        if len({len(part) for part in (table, *tables.values())} - {1}) > 1:
            raise InputError("The weights of different types have different numbers of draws. Make them equal.")
        drawn = any(len(part) > 1 for part in (table, *tables.values()))
        origin = origin or (new_origin() if drawn else draws_origin(table, *tables.values()))
        vars(self).update(levels=levels, weights=table, by_type=tables, matrix=None, origin=origin)

    @classmethod
    def from_draws(
        cls,
        trace: Any,
        *,
        weight: str = "weight",
        levels: Sequence[str] | None = None,
        onto: Mapping[str, str] | None = None,
    ) -> "Dependence":
        """The weights in the posterior of your own PyMC model: an InferenceData or a DataTree.

        Fragilities read from the same trace keep their draws together with these.

        Args:
            trace: Your draws.
            weight: Names the variable, whose one dimension is labelled with the levels, outermost first and with
                "component" for the unit's own.
            levels: Those labels, if the dimension lacks them or has them in another order.
            onto: Maps levels to the simulator's. The others are matched by meaning, as for a fit of weights.

        Examples:
            >>> import bayesfrag as bf, xarray as xr
            >>> draws = xr.Dataset({"weight": (("chain", "draw", "level"), [[[0.3, 0.7], [0.4, 0.6]]])})
            >>> bf.Dependence.from_draws(draws, levels=["building", "component"]).levels
            ('all', 'component')
        """
        posterior = Trace.of(trace)
        values = posterior.variable(weight)
        table, dim = posterior.table(values)
        labels = values[dim].values.tolist() if dim else []
        if not dim and len(posterior.terms) == 1:  # a survey keeps only the weight of its one level
            table = np.hstack([table, 1 - table])
            labels = [*posterior.terms[0], OWN]
        names = labels if levels is None else list(levels)
        _check_level_names(weight, names, table.shape[1])
        shared = [name for name in names if name != OWN]
        # Where `levels` only reorders the labels, each weight keeps its label. Otherwise it renames them by position.
        keeps_labels = set(labels) == set(names)
        renamed = {} if keeps_labels else dict(zip(labels, names, strict=False))
        terms = [[renamed.get(level, level) for level in term] for term in posterior.terms if set(term) <= set(labels)]
        matched = LevelMap.of_terms(shared, terms, {} if onto is None else onto)
        _check_order_of_levels(weight, matched, shared, onto or {})
        posterior.check_sampling(values)
        columns = labels if keeps_labels else names
        order = [columns.index(name) for name in (*shared, OWN)]
        return fitted_dependence(shared, matched, table[:, order], posterior.origin)

    @classmethod
    def equal(cls, correlation: float) -> "Dependence":
        """One correlation between the log capacities of every pair of units (Baker 2008).

        Args:
            correlation: From 0 to 1.
        """
        rho = probabilities(correlation, "correlation")
        return cls({"all": rho, OWN: 1 - rho})

    @classmethod
    def prior_p58(cls, tied: Iterable[str]) -> "Dependence":
        """FEMA P-58's former rule: the listed types are tied within a performance group, all else independent.

        Args:
            tied: The IDs of the tied types.
        """
        names = [tied] if isinstance(tied, str) else tied
        return cls({OWN: 1}, by_type={name: {"performance_group": 1} for name in names})

    @classmethod
    def from_matrix(cls, matrix: ArrayLike, *, covariance: bool = False) -> "Dependence":
        """Any matrix of the correlations of log capacity, by block, by type or by system.

        An array has a row for each block, in the order of `Building.blocks()`. A DataFrame is read by its labels: the
        numbers of those blocks, or else IDs, patterns and systems, as in `by_type`. Each entry is then the correlation
        between two different blocks, so the diagonal is that within a type or a system, and may be under 1.

        Args:
            matrix: The correlations. It is symmetric, and may be singular.
            covariance: The entries are covariances of log capacity. Each is divided by the two curves' betas, which
                are those of their first limit states.

        Examples:
            >>> import bayesfrag as bf, pandas as pd
            >>> inventory = {"ID": ["pump", "fan"], "Location": [1, 1], "Direction": [1, 1], "Theta_0": [1, 1]}
            >>> curve = bf.Fragility(0.5, 0.4)
            >>> building = bf.read_building(inventory, fragility={"pump": curve, "fan": curve})
            >>> matrix = pd.DataFrame([[0.8, 0.3], [0.3, 0.6]], ["fan", "pump"], ["fan", "pump"])
            >>> building.correlation(bf.Dependence.from_matrix(matrix)).tolist()
            [[1.0, 0.3], [0.3, 1.0]]
        """
        name = "The covariance matrix" if covariance else "The correlation matrix"
        values, labels = _labelled(matrix, name) if isinstance(matrix, pd.DataFrame) else (matrix, ())
        if covariance or labels:  # the rest depends on the building
            checked = _symmetric(values, name, most=np.inf if covariance else 1.0)
        else:
            checked = correlation_matrix(values, name)
        dependence = cls({OWN: 1})
        vars(dependence).update(matrix=frozen(checked), labels=labels, is_covariance=bool(covariance))
        return dependence

    @property
    def n_draws(self) -> int:
        """The number of draws of the weights."""
        return max(map(len, (self.weights, *self.by_type.values())))

    def weights_of(self, component: str) -> Floats:
        """One type's weights, as (draw, level).

        Args:
            component: The type's ID.
        """
        return np.broadcast_to(self.by_type.get(component, self.weights), (self.n_draws, len(self.levels)))

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        if self.matrix is not None:
            labels = list(self.labels[:8]) or None
            heading = f"Dependence by a {'covariance' if self.is_covariance else 'correlation'} matrix"
            return heading, pd.DataFrame(self.matrix[:8, :8], labels, labels), []
        rows = {name: table.mean(axis=0) for name, table in {"weight": self.weights, **self.by_type}.items()}
        heading = "Dependence" + (f", mean of {self.n_draws} draws" if self.n_draws > 1 else "")
        return heading, pd.DataFrame.from_dict(rows, orient="index", columns=list(self.levels)), self.notes()

    def notes(self) -> list[str]:
        """How the levels of a fit were matched, in a line; nothing for weights that were stated."""
        pairs = ", ".join(f"{level} -> {target}" for level, target in self.mapping)
        crossed = ", which are crossed" if self.is_crossed else ""
        return [f"Levels of the fitted weights{crossed}: {pairs}."] if pairs else []


def fitted_dependence(levels: Sequence[str], onto: LevelMap, table: Floats, origin: str) -> Dependence:
    """The Dependence of fitted weights, on the simulator's levels. Levels that `onto` maps to one target are summed.

    `table` is (draw, level), and its last column is the unit's own share. It may leave out the outermost `levels`.
    """
    weights: dict[str, Floats] = {}
    skipped = len(levels) + 1 - table.shape[1]
    for name, share in zip((*onto.targets, OWN)[skipped:], table.T, strict=True):
        weights[name] = weights.get(name, 0.0) + share
    dependence = Dependence(weights, origin=origin)
    pairs = tuple(zip(levels, onto.targets, strict=True))
    vars(dependence).update(mapping=pairs[skipped:], one_building=onto.one_building and "all" in weights)
    vars(dependence).update(is_crossed=onto.is_crossed and len(pairs) > 1)
    return dependence


def as_dependence(dependence: Dependence | Weights) -> Dependence:
    """A Dependence from itself, from a fit of weights, or from what its constructor takes."""
    dependence = getattr(dependence, "dependence", dependence)
    return dependence if isinstance(dependence, Dependence) else Dependence(dependence)


def scheme(stated: Dependence | Weights, tied: list[str]) -> Dependence:
    """The dependence of a scheme's name or of some weights; "prior-p58" takes the tied types."""
    return Dependence.prior_p58(tied) if is_prior_p58(stated) and tied else as_dependence(stated)


def _labelled(table: pd.DataFrame, name: str) -> tuple[Floats, tuple[str, ...]]:
    """A table's values with the columns in the order of the rows; and its labels, unless they number the blocks."""
    values = floats(table, name)
    if values.shape[0] != values.shape[1]:
        return values, ()
    numbers = [str(number) for number in range(len(table))]
    rows, columns = ([str(label).strip() for label in axis] for axis in (table.index, table.columns))
    if sorted(rows) == sorted(columns):
        by_row = np.argsort(rows, kind="stable")
        by_column = np.argsort(columns, kind="stable")
        values = values[:, by_column[np.argsort(by_row)]]
    elif rows == numbers:  # only the columns are labelled, as when a file has a header and no first column
        rows = columns
    elif columns != numbers:
        warn(
            f"{name} has other labels on its rows than on its columns, which were taken to be in the order of the "
            "rows. Label both alike.",
            "data",
        )
    if sorted(rows) != sorted(numbers):
        return values, tuple(rows)
    order = np.argsort(list(map(int, rows)))
    return values[np.ix_(order, order)], ()


def _refuse_entry(matrix: Floats, wrong: np.ndarray, name: str, rule: str) -> None:
    if wrong.any():
        i, j = np.unravel_index(wrong.argmax(), wrong.shape)
        raise InputError(f"{name} has {matrix[i, j]:g} in row {i + 1}, column {j + 1}. {rule}.")


def _symmetric(values: ArrayLike, name: str, *, most: float) -> Floats:
    """A checked symmetric matrix, none of whose entries is larger than `most`."""
    matrix = floats(values, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}. Give a square matrix.")
    rule = "A correlation lies between -1 and 1" if most == 1 else "A covariance is a finite number"
    _refuse_entry(matrix, ~(np.abs(matrix) < most + 1e-9), name, rule)
    _refuse_entry(matrix, np.abs(matrix - matrix.T) > 1e-9, name, "The matrix must be symmetric")
    return matrix


def correlation_matrix(values: ArrayLike, name: str) -> Floats:
    """A checked correlation matrix. It may be singular."""
    matrix = _symmetric(values, name, most=1.0)
    _refuse_entry(matrix, np.diag(np.abs(np.diag(matrix) - 1) > 1e-9), name, "The diagonal must be 1")
    check_semidefinite(matrix, name, [str(row + 1) for row in range(len(matrix))])
    return matrix


def check_semidefinite(matrix: Floats, name: str, labels: Sequence[str]) -> None:
    """Refuse correlations that contradict one another. `labels` name the rows."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < -1e-8 * len(matrix):
        largest_loadings = np.argsort(-np.abs(vectors[:, 0]))[:3]  # in the eigenvector of the least eigenvalue
        rows = ", ".join(labels[i] for i in sorted(largest_loadings))
        raise InputError(
            f"{name} is not positive semidefinite (its least eigenvalue is {eigenvalues[0]:.3g}): its "
            f"correlations contradict one another, above all in rows {rows}. Weaken them."
        )


def matrix_root(matrix: Floats) -> Floats:
    """The symmetric square root of a covariance matrix, which may be singular."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    kept = np.where(eigenvalues > 1e-12 * eigenvalues[-1], eigenvalues, 0.0)
    return (vectors * np.sqrt(kept)) @ vectors.T
