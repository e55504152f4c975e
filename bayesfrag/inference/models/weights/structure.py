"""Checks, on a fit's residuals and effects, that its levels and types capture all that the units have in common."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayesfrag.capacity.dependence import OWN
from bayesfrag.capacity.fragility import Fragility
from bayesfrag.evidence.covariates import column_of
from bayesfrag.inference.checks.diagnostics import Doubt, doubt
from bayesfrag.inference.models.terms import count_distinct, group_rows
from bayesfrag.inference.models.weights.design import Design
from bayesfrag.inference.models.weights.levels import chain
from bayesfrag.inference.models.weights.residuals import Split, analysis_of_variance, unlike_variances
from bayesfrag.inference.pointwise import Draws
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats, Ints

_CHANCE = 0.01  # of a false alarm from each kind of check, over all its labels or levels
_CHANCE_IF_ABSORBED = 0.04  # for faults that the fit partly takes up, so that its residuals understate them
# The least sizes of a fault that are worth a warning.
_VARIANCE_ERROR = 0.15  # relative
_EXPLAINED = 0.08  # of the variance of log capacity; less moves no weight by much
_EXPLAINED_WITHIN = 0.03  # of a unit's own variance, in residuals that censoring has blurred
_UNLIKE = 0.6  # 1 less the ratio of two types' variances at a level, each relative to its units' own

_MOST_VALUES = 200  # of a label that is tested
_FEW_VALUES = 5  # a label with more, some of them decimal numbers, is taken for a measurement
_LEAST_GROUPS = 5  # for the test of an outlying group
_ONE_DEMAND = "one demand"
_MOST_OF = 0.7  # of the share that the best crossing explains; the widest crossing above this is reported


def _is_significant(split: Split, n_tests: int, least_share: float) -> bool:
    """Whether a split is beyond chance, with Bonferroni's correction, and large enough to matter."""
    return split.chance * n_tests < _CHANCE and split.share > least_share


@dataclass(frozen=True, eq=False)
class Structure:
    """A design, some draws of its fit, and the residuals (draw, unit) of units of these entries.

    `by_fit` says that the call was `fit`, whose options differ from those of `fit_weights`.
    """

    design: Design
    at: Draws
    entry: Ints
    residuals: Floats
    by_fit: bool

    def doubts(self) -> Iterator[Doubt]:
        """What the fit has missed. A label that explains the data would set off the lesser checks too."""
        major = [*self._crossed_levels(), *self._splitting_labels()]
        major += list(self._missed_medians()) or list(self._missed_variances())
        if major:
            yield from major
        else:
            yield from [*self._further_levels(), *self._unlike_types(), *self._outlying_groups()]

    def _effects(self, level: int) -> Floats:
        return self.at[f"effect_{level + 1}"]

    def _weight(self, level: int) -> float:
        return float(np.median(self.at["weight"][:, level]))

    def _by_group(self, level: int, of_entry: Ints) -> Ints | None:
        """A code for each group of a level, from one for each entry; None if the code varies within some group."""
        groups = self.design.tree[level]
        values = np.zeros(len(groups.paths), dtype=np.int64)
        values[groups.of_entry] = of_entry
        return values if (values[groups.of_entry] == of_entry).all() else None

    def _explained(self, of_entry: Ints) -> Split:
        """What a label explains of the outermost level at which it varies, as a share of the whole variance."""
        tree = self.design.tree
        for level in sorted(range(len(tree)), key=lambda level: len(tree[level].paths)):
            if (of_group := self._by_group(level, of_entry)) is not None:
                split = analysis_of_variance(self._effects(level), of_group)
                return Split(split.chance, split.share * self._weight(level))
        split = analysis_of_variance(self.residuals, of_entry[self.entry])
        return Split(split.chance, split.share * self._weight(-1))

    def _group_means(self, level: int) -> tuple[Floats, float]:
        """Each group's mean of the effects and residuals at or within a level, standardised; and their mean variance.

        Where the groups are small, this tells more than the level's effects, which the data identify poorly.
        """
        design = self.design
        weights = np.median(self.at["weight"], axis=0)
        group = design.tree[level].of_entry[self.entry]
        inner = [each for each in range(len(design.tree)) if level in chain(design.within, each)]
        parts = [(self._effects(each), design.tree[each].of_entry[self.entry], weights[each]) for each in inner]
        parts.append((self.residuals, np.arange(len(group)), weights[-1]))
        sizes = np.bincount(group, minlength=len(design.tree[level].paths))
        means = np.zeros((len(self.residuals), len(sizes)))
        variances = np.zeros(len(sizes))
        for values, member, weight in parts:
            share = sparse.csr_array((1 / sizes[group], (group, member)), (len(sizes), values.shape[1]))
            means += np.sqrt(weight) * (share @ values.T).T
            variances += weight * share.multiply(share).sum(axis=1)
        standard = np.divide(means, np.sqrt(variances), out=self._effects(level).copy(), where=sizes > 0)
        return standard, float(variances.mean())

    def _crossed_levels(self) -> Iterator[Doubt]:
        """A nested level whose groups of one name are alike, although they lie in different outer groups."""
        levels = [level for level in range(len(self.design.tree)) if self._around(level)]
        n_tests = sum(len(self._around(level)) for level in levels)
        for level in levels:
            splits = enumerate(self._splits_by_name(level))
            significant = {kept: split.share for kept, split in splits if _is_significant(split, n_tests, _EXPLAINED)}
            if significant:  # the widest crossing that explains most of what any does
                kept = min(kept for kept, share in significant.items() if share > _MOST_OF * max(significant.values()))
                yield doubt("crossed-levels", self._crossing_text(level, kept, significant[kept]))

    def _splits_by_name(self, level: int) -> Iterator[Split]:
        """What the names of a level's groups explain: over all the data, and then within each outer level in turn.

        A level may cross all that lies around it, or only the inner part, as a system crosses its building's floors.
        """
        paths = self.design.tree[level].paths
        means, variance = self._group_means(level)
        for kept in range(len(self._around(level))):
            outer = pd.factorize(pd.Series([path[:kept] for path in paths]))[0]
            name_in_outer = pd.factorize(pd.Series([(*path[:kept], path[-1]) for path in paths]))[0]
            split = analysis_of_variance(means, name_in_outer, outer)
            yield Split(split.chance, split.share * variance)

    def _around(self, level: int) -> list[str]:
        return [self.design.levels[each] for each in chain(self.design.within, level)[:-1]]

    def _crossing_text(self, level: int, kept: int, share: float) -> str:
        name = self.design.levels[level]
        around = self._around(level)
        within = f" of one {around[kept - 1]}" if kept else ""
        return (
            f"{name!r} was taken to be nested in {around[-1]!r}, but its values are the same in every {around[-1]}"
            f"{within} and explain {share:.0%} of the variance across them, so the two are crossed and the weights are "
            f"wrong. If each {name} has curves of its own, give it as the type (weights --levels {','.join(around)} "
            f"--type {name}). If they are a sample of many, fit --shared {'/'.join(around)} --shared "
            f"{'/'.join([*around[:kept], name])}."
        )

    def _free_labels(self) -> dict[str, Ints]:
        """The labels that have no part in the model or in the reading, and that are not measurements."""
        design = self.design
        observations = self.design.observations
        taken = ["specimen", *design.levels, design.type_label or ""]
        taken += [column_of(term)[0] for term in design.covariates.terms] if design.covariates else []
        columns = (column for plan in observations.plans for column in plan.columns)
        taken += [column.name for column in columns if column.role not in (None, "filter") or column.unit]
        free = {}
        for name, texts in observations.labels.items():
            of_entry, values = pd.factorize(texts)
            is_measured = len(values) > _FEW_VALUES and any(re.fullmatch(r"[0-9]*\.[0-9]+", text) for text in values)
            if name.casefold() not in map(str.casefold, taken) and 1 < len(values) <= _MOST_VALUES and not is_measured:
                free[name] = of_entry
        return free

    def _splitting_labels(self) -> Iterator[Doubt]:
        splits = {name: self._explained(of_entry) for name, of_entry in self._free_labels().items()}
        significant = [name for name, split in splits.items() if _is_significant(split, len(splits), _EXPLAINED)]
        if not significant:
            return
        name, *others = sorted(significant, key=lambda name: -splits[name].share)
        also = f" So do {', '.join(map(repr, others[:3]))}." if others else ""
        if self.by_fit:
            remedy = "Fit its groups apart (--by), or give it as a covariate or as a shared term"
        else:
            remedy = "If it names types, give --type (type=); otherwise give it as a covariate or as a level"
        message = (
            f"{name!r} splits the data into groups that explain {splits[name].share:.0%} of the variance of log "
            f"capacity, which the fit has spread over its weights.{also} {remedy}. If the mixture is what you want, "
            f"give --label {name!r} (labels=)."
        )
        yield doubt("label-splits-data", message, fixes=[] if others else self._fixes_of_split(name))

    def _fixes_of_split(self, name: str) -> list[Fix]:
        """Take the label for the type, where there is none yet and each of its values occurs in several groups."""
        design = self.design
        labels = self.design.observations.label(name)
        of_entry = pd.factorize(labels)[0]
        is_possible = not self.by_fit and design.type_label is None and (labels != "").all()
        is_crossed = count_distinct(of_entry, design.tree[0].of_entry) >= 2 * (of_entry.max() + 1)
        return [Fix.of(type=name)] if is_possible and is_crossed and len(design.observations.sources) == 1 else []

    def _further_levels(self) -> Iterator[Doubt]:
        """Units that are alike within a finer group than any level: by a label, by their type, or by their demand."""
        design = self.design
        observations = self.design.observations
        innermost = max(range(len(design.tree)), key=lambda level: len(design.tree[level].paths))
        cell = design.tree[innermost].of_entry
        finer = {f"one {name!r}": of_entry for name, of_entry in self._free_labels().items()}
        for level in set(range(len(design.tree))) - set(chain(design.within, innermost)):
            finer[f"one {design.levels[level]!r}"] = design.tree[level].of_entry
        finer |= {"one type": design.type_of_entry}
        # Capacities that are equal say nothing of a shared demand, and a table may give each outcome its own row.
        is_counted = ~(observations.is_exact | observations.is_bracketed)
        demand = np.where(observations.is_survivor, observations.lower, observations.upper)
        finer[_ONE_DEMAND] = group_rows(design.type_of_entry, demand).number
        for what, of_entry in finer.items():
            units = is_counted[self.entry] if what == _ONE_DEMAND else np.ones(len(self.entry), dtype=bool)
            entry = self.entry[units]
            group = group_rows(cell, of_entry).number
            split = analysis_of_variance(self.residuals[:, units], group[entry], cell[entry])
            if _is_significant(split, len(finer), _EXPLAINED_WITHIN):
                message = (
                    f"Within a group of {design.levels[innermost]!r}, the units of {what} are more alike than the "
                    "levels allow, so the weights are biased. Add that as a further, inner level. If it is the "
                    "demand that they share an error in, state its size (--demand-beta)."
                )
                yield doubt("shared-term", message)
                return

    def _unlike_types(self) -> Iterator[Doubt]:
        """A level whose groups each hold one type, and which differ far more for some types than for others."""
        design = self.design
        for level, name in enumerate(design.levels):
            if (of_group := self._by_group(level, design.type_of_entry)) is None:
                continue
            split = unlike_variances(self._effects(level), of_group, self.residuals, design.type_of_entry[self.entry])
            if split.chance < _CHANCE_IF_ABSORBED and split.share > _UNLIKE:
                message = (
                    f"The groups of {name!r} differ far more for some types than for others, so one set of weights "
                    "suits none of them. Fit the types apart, with --where."
                )
                yield doubt("misfit", message)

    def _missed_medians(self) -> Iterator[Doubt]:
        """Types whose units lie, on the whole, farther from the curves that they are held at than chance allows."""
        design = self.design
        weights = self.at["weight"]
        held = [number for number, curve in enumerate(design.curves.values()) if isinstance(curve, Fragility)]
        for number in held:
            is_of_type = design.type_of_entry[self.entry] == number
            if not is_of_type.any():
                continue
            mean = np.sqrt(weights[:, -1]) * self.residuals[:, is_of_type].mean(axis=1)
            variance = weights[:, -1] / is_of_type.sum()
            for level, groups in enumerate(design.tree):
                units = np.bincount(groups.of_entry[self.entry[is_of_type]], minlength=len(groups.paths))
                share = units / is_of_type.sum()
                mean += np.sqrt(weights[:, level]) * (self._effects(level) @ share)
                variance += weights[:, level] * (share @ share)
            p_value = 2 * special.ndtr(-np.median(np.abs(mean) / np.sqrt(variance)))
            if p_value * len(held) < _CHANCE_IF_ABSORBED:
                side = "stronger" if np.median(mean) > 0 else "weaker"
                message = (
                    f"The units are {side} than the curve that they are held at, by about {abs(np.median(mean)):.1f} "
                    "betas, and the weights take up the difference. Check its unit, or let the curve be estimated."
                )
                place = f"Type {list(design.curves)[number]!r}" if design.type_label else ""
                yield doubt("prior-conflict", message, place=place)

    def _missed_variances(self) -> Iterator[Doubt]:
        """Where weights or curves are held, the effects and the residuals need not come out with a variance of 1."""
        design = self.design
        if not design.is_held and not any(isinstance(curve, Fragility) for curve in design.curves.values()):
            return
        terms = {name: self._effects(level) for level, name in enumerate(design.levels)} | {OWN: self.residuals}
        for name, values in terms.items():
            count = values.shape[1]
            squares = float(np.median((values**2).sum(axis=1)))
            below = special.chdtr(count, squares)
            p_value = 2 * min(below, 1 - below)
            if p_value * len(terms) < _CHANCE_IF_ABSORBED and abs(squares / count - 1) > _VARIANCE_ERROR:
                held = "weights" if design.is_held else "curves"
                message = (
                    f"The data show {'more' if squares > count else 'less'} scatter at the level {name!r} than the "
                    f"{held} that are held allow, which biases all that is estimated. Let the {held} be estimated."
                )
                yield doubt("prior-conflict", message)
                return

    def _outlying_groups(self) -> Iterator[Doubt]:
        """The group whose effect is farthest out, judged by the scatter of the others (Grubbs's test)."""
        for level, name in enumerate(self.design.levels):
            effects = self._effects(level)
            count = effects.shape[1]
            worst = int(np.abs(effects.mean(axis=0)).argmax())
            if count < _LEAST_GROUPS:
                continue
            others = np.delete(effects, worst, axis=1)
            t = (effects[:, worst] - others.mean(axis=1)) / others.std(axis=1, ddof=1) * np.sqrt(1 - 1 / count)
            chance = 2 * count * special.stdtr(count - 2, -np.median(np.abs(t)))
            if chance * len(self.design.levels) < _CHANCE:
                group = " / ".join(self.design.tree[level].paths[worst])
                message = (
                    f"The {name} {group!r} is an outlier: the other groups make it very unlikely, and it may set the "
                    "weights. It was kept in the fit; check its values and their unit."
                )
                yield doubt("outlier", message)
