"""A dependence that is stated by ID, pattern or system, as it falls on the groups and blocks of one inventory."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfrag.capacity.dependence import Dependence, check_semidefinite, correlation_matrix, matrix_root
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.damage.library import matching
from bayesfrag.display import listing
from bayesfrag.errors import InputError, warn
from bayesfrag.validation import Floats, Ints, choice

_VARIANCE_TOLERANCE = 0.01  # of a block's variance in a matrix, against its curve's: enough for typed digits


def _label_of(labels: Sequence[str], component: str, system: str) -> str | None:
    """The label that stands for a component: its ID, or else the last pattern that fits, or else its system.

    A lone * stands for all that nothing else names.
    """
    if component in labels:
        return component
    patterns = [label for label in labels if label != "*" and matching(label, component)]
    systems = [label for label in labels if label.casefold() == system.casefold()]
    return next(iter(patterns[::-1] + systems), "*" if "*" in labels else None)


def _types(groups: pd.DataFrame) -> list[tuple[str, str]]:
    """Each distinct pair of a component and its system."""
    systems = groups["system"] if "system" in groups else groups["component"]
    return list(dict.fromkeys(zip(groups["component"], map(str, systems), strict=True)))


def with_weights_by_id(dependence: Dependence, groups: pd.DataFrame) -> Dependence:
    """The same dependence, with the weights of each pattern and system given to the types that it stands for."""
    labels = list(dependence.by_type)
    if not labels or set(labels) <= set(groups["component"]):
        return dependence
    types = _types(groups)
    for label in labels:
        if not any(_label_of([label], *each) for each in types):
            choice(label, sorted({name for each in types for name in each}), "Among the weights by type, the name")
    chosen: dict[str, str | None] = {}
    for component, system in types:
        its_label = _label_of(labels, component, system)
        if chosen.setdefault(component, its_label) != its_label:
            raise InputError(
                f"{component} is in several systems, and their weights differ. A type has one set of weights: give "
                "those by its ID, or give it an ID in each system."
            )
    matched = copy.copy(dependence)
    vars(matched).update(by_type={name: dependence.by_type[label] for name, label in chosen.items() if label})
    return matched


@dataclass(frozen=True, eq=False)
class BlockCorrelation:
    """The correlations between blocks. Each is of some `kind`, and `between` is for two different blocks by kind."""

    kind: Ints
    between: Floats

    def dense(self) -> Floats:
        """The matrix with a row for each block."""
        matrix = self.between[np.ix_(self.kind, self.kind)]
        np.fill_diagonal(matrix, 1.0)
        return matrix

    @property
    def is_by_block(self) -> bool:
        """Whether each block is a kind of its own."""
        return len(self.between) == len(self.kind)

    @cached_property
    def _root(self) -> Floats:
        return matrix_root(self.dense() if self.is_by_block else self.between)

    def correlated(self, own: Floats, of_kinds: Floats | None) -> Floats:
        """Each block's epsilon, from independent normals (realization, block) and, unless by block, by kind."""
        if of_kinds is None:
            return own @ self._root
        rest = np.sqrt(np.maximum(1 - np.diag(self.between), 0))
        return (of_kinds @ self._root)[:, self.kind] + rest[self.kind] * own


def block_correlation(
    dependence: Dependence, groups: pd.DataFrame, curves: Mapping[str, Fragility]
) -> BlockCorrelation:
    """What a dependence's matrix says of the blocks of these groups."""
    matrix = np.asarray(dependence.matrix)
    labels = dependence.labels
    blocks = groups.loc[groups.index.repeat(groups["blocks"]), ["component", "system"]]
    betas = {name: float(np.median(curve.beta[:, 0])) for name, curve in curves.items()}
    scale = blocks["component"].map(betas).to_numpy(float) if dependence.is_covariance else np.ones(len(blocks))
    label_of_type = {each: _label_of(labels, *each) for each in _types(groups)}
    is_repeated = len(set(labels)) < len(labels)
    if labels and not is_repeated and (all(label_of_type.values()) or len(matrix) != len(blocks)):
        return _by_kind(dependence, blocks, label_of_type, scale)
    if len(matrix) != len(blocks):
        raise InputError(
            f"The correlation matrix has {len(matrix)} rows, and the building {len(blocks)} blocks. "
            "Give a row for each of building.blocks(), or a DataFrame with one for each type or system."
        )
    if not (labels or dependence.is_covariance):  # it was checked when it was given
        return BlockCorrelation(np.arange(len(blocks)), matrix)
    row = _row_of_block(labels, blocks)
    return BlockCorrelation(np.arange(len(blocks)), _as_correlation(dependence, matrix[np.ix_(row, row)], scale))


def _row_of_block(labels: Sequence[str], blocks: pd.DataFrame) -> Ints:
    """For a matrix with a row for each block. The rows that share a label are its blocks in turn."""
    for column in ("component", "system") if labels else ():
        if sorted(labels) == sorted(blocks[column]):
            rank = np.argsort(np.argsort(blocks[column].to_numpy(str), kind="stable"))
            return np.argsort(labels, kind="stable")[rank]
    if labels:
        warn(
            f"The labels of the matrix ({listing(labels, 3)}) are not the building's types or systems, so its rows "
            "were taken in the order of building.blocks(). If that is meant, give the matrix as an array.",
            "data",
        )
    return np.arange(len(blocks))


def _as_correlation(dependence: Dependence, matrix: Floats, beta: Floats) -> Floats:
    """A matrix with a row for each block, checked."""
    if not dependence.is_covariance:
        return correlation_matrix(matrix, "The correlation matrix")
    variance = np.diag(matrix)
    if (unlike := np.abs(variance / beta**2 - 1) > _VARIANCE_TOLERANCE).any():
        block = int(unlike.argmax())
        raise InputError(
            f"The covariance matrix gives block {block} a variance of {variance[block]:.4g}, and its curve's beta of "
            f"{beta[block]:.4g} gives it {beta[block] ** 2:.4g}. Make them agree."
        )
    return correlation_matrix(matrix / np.sqrt(np.outer(variance, variance)), "The covariance matrix, over the betas,")


def _by_kind(
    dependence: Dependence, blocks: pd.DataFrame, label_of_type: Mapping[tuple[str, str], str | None], scale: Floats
) -> BlockCorrelation:
    """Blocks are of one kind where they have one row of the matrix and, under a covariance, one beta."""
    labels = dependence.labels
    matrix = np.asarray(dependence.matrix)
    if lacking := [component for (component, _), label in label_of_type.items() if label is None]:
        raise InputError(
            f"The matrix has no row for {listing(dict.fromkeys(lacking))}. Add one by ID, by pattern or by system; the "
            "pattern * stands for all the rest."
        )
    if unused := [label for label in labels if label not in label_of_type.values()]:
        warn(
            f"The matrix's row(s) {listing(unused)} stand for nothing in the building, or only for components that "
            "another row takes. Of two patterns that match, the later one counts.",
            "unused-option",
        )
    row_of_type = {each: labels.index(str(label)) for each, label in label_of_type.items()}
    row_of_block = [row_of_type[each] for each in zip(blocks["component"], blocks["system"], strict=True)]
    kind, kinds = pd.factorize(pd.MultiIndex.from_arrays([row_of_block, scale]))
    row, beta = (kinds.get_level_values(level).to_numpy() for level in (0, 1))
    between = matrix[np.ix_(row, row)] / np.outer(beta, beta)
    is_alone = np.bincount(kind) == 1  # a block that has no other of its kind shares all its scatter with itself
    between[is_alone, is_alone] = 1.0
    if (too_large := np.abs(between) > 1 + _VARIANCE_TOLERANCE).any():
        one, other = np.unravel_index(too_large.argmax(), between.shape)
        raise InputError(
            f"The covariance of {labels[row[one]]} and {labels[row[other]]} is {matrix[row[one], row[other]]:.4g}, "
            f"which is more than curves with betas of {beta[one]:.3g} and {beta[other]:.3g} can share. Lower it. "
            "An uncertain curve, as from with_worth, has draws with a low beta: give it a correlation instead."
        )
    between = between.clip(-1, 1)
    check_semidefinite(between, "The matrix", [labels[each] for each in row])
    return BlockCorrelation(kind, between)
