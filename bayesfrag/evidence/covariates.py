"""Covariates: labels on which ln(median) depends linearly, and the designs at which a curve is asked for.

Inside, a numeric column is centred and scaled by its standard deviation, and a categorical one has a column of 0 and 1
for each value but its commonest. An effect is the change in ln(median) for a step of 1 in such a column.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.evidence.plan import Plan
from bayesfrag.validation import Floats, Ints, choice

Values = Mapping[str, float | str]
Texts = NDArray[np.object_]

EFFECT_SIGMA = 1.0  # of the normal prior on each effect
_NO_VALUE = frozenset(("", "?", "-", "--", "na", "n/a", "n.a.", "#n/a", "nan", "null", "<na>"))
_MOST_LEVELS = 40
_COLLINEAR = 1e-3  # the share of a column's spread that the others leave unexplained; rounding leaves some


class Labelled(Protocol):
    """Observations or analyses: entries that have labels, and a place in a table."""

    @property
    def labels(self) -> Mapping[str, Texts]:
        """The text of each label, for each entry."""

    @property
    def plans(self) -> tuple[Plan, ...]:
        """How each table was read."""

    @property
    def count(self) -> Floats:
        """The number of specimens in each entry."""

    @property
    def row(self) -> Ints:
        """Each entry's row in its table."""

    @property
    def source(self) -> Ints:
        """The number of that table."""

    def place(self, entry: int) -> str:
        """Where an entry came from."""

    def select(self, which: ArrayLike) -> Self:
        """Some of the entries."""


_Data = TypeVar("_Data", bound=Labelled)


def column_of(term: str) -> tuple[str, bool]:
    """The column that a covariate names, and whether it was marked as categorical, as in C(typology)."""
    marked = re.fullmatch(r"C\((.+)\)", term.strip())
    return (marked[1].strip(), True) if marked else (term.strip(), False)


def _bare(name: str) -> str:
    return re.sub(r"\s*\[[^\[\]]*\]$", "", name).replace(" ", "").casefold()


def _find(name: str, names: Sequence[str], what: str) -> str:
    """A name as typed, or else the only one that differs from it in case, spaces or a unit in brackets."""
    alike = [name] if name in names else [other for other in names if _bare(other) == _bare(name)]
    return alike[0] if len(alike) == 1 else choice(name, names, what)


def _texts(data: Labelled, name: str) -> Texts:
    """A covariate's cells, empty where they hold no value."""
    codes, present = pd.factorize(data.labels[_find(name, list(data.labels), "The covariate")])
    return np.array([(text if text.strip().lower() not in _NO_VALUE else "") for text in present], dtype=object)[codes]


def complete(data: _Data, covariates: Sequence[str]) -> _Data:
    """The entries that have every covariate. The rest are counted and named in a warning."""
    blanks = {name: _texts(data, name) == "" for name, _ in map(column_of, covariates)}
    lacking = np.any(list(blanks.values()), axis=0)
    if not lacking.any():
        return data
    names = " or ".join(repr(name) for name, blank in blanks.items() if blank.any())
    if lacking.all():
        raise InputError(f"Every row lacks {names}. Fill it in, or leave that covariate out.")
    rows = np.unique(np.column_stack([data.source, data.row])[lacking], axis=0)[:, 1].tolist()
    others = "".join(f", {row}" for row in rows[1:20]) + (", ..." if len(rows) > 20 else "")
    first = np.flatnonzero(lacking)[np.lexsort((data.row[lacking], data.source[lacking]))[0]]
    warn(f"{len(rows):,} row(s) lack {names} and were left out ({data.place(int(first))}{others}).", "rows-left-out")
    return data.select(~lacking)


@dataclass(frozen=True)
class Covariate:
    """A categorical covariate has `levels`, the baseline first. A numeric one has a centre, a scale and a range."""

    name: str
    levels: tuple[str, ...] = ()
    centre: float = 0.0
    scale: float = 1.0
    lowest: float = 0.0
    highest: float = 0.0
    unit: str | None = None

    @classmethod
    def of(cls, term: str, data: Labelled) -> "Covariate":
        """What the data hold of one covariate."""
        name, is_categorical = column_of(term)
        texts = _texts(data, name)
        count = data.count
        if len(set(texts)) > 1 and not is_categorical and (values := _numbers(name, texts, data)) is not None:
            centre = float(np.average(values, weights=count))
            scale = float(np.sqrt(np.average((values - centre) ** 2, weights=count)))
            if scale > 1e-9 * abs(centre):
                return cls(name, (), centre, scale, float(values.min()), float(values.max()), _unit(name, data))
            texts = texts[:1].repeat(len(texts))  # one number in several spellings: refused below as constant
        sizes = pd.Series(count).groupby(texts).sum()
        if len(sizes) == 1:
            raise InputError(
                f"The covariate {name!r} is constant ({texts[0]} in every row used), so its effect cannot be told "
                "from the median itself. Leave it out."
            )
        if len(sizes) > _MOST_LEVELS or 2 * len(sizes) > max(count.sum(), 4):
            raise InputError(
                f"The covariate {name!r} has {len(sizes):,} categories for {count.sum():,.0f} observations. "
                "Merge some, or let them borrow strength with --pool (pool=)."
            )
        baseline = str(sizes.idxmax())
        other_levels = [str(level) for level in sizes.index if level != baseline]
        return cls(name, (baseline, *other_levels))

    @property
    def coefficients(self) -> list[str]:
        """The name of each of its coefficients."""
        return [f"{self.name}={level}" for level in self.levels[1:]] or [self.name]

    @property
    def typical(self) -> float | str:
        """The mean, or the commonest category."""
        return self.levels[0] if self.levels else self.centre

    def anchored(self, earlier: "Covariate") -> "Covariate":
        """This covariate, with the typical value that it had in an earlier fit."""
        if not self.levels:
            return replace(self, centre=earlier.centre)
        baseline = earlier.levels[0]
        return replace(self, levels=(baseline, *(level for level in self.levels if level != baseline)))

    def columns(self, values: ArrayLike) -> Floats:
        """Values as an array (value, coefficient) on the inner scale."""
        given = np.asarray(values, dtype=object)[:, None]
        if self.levels:
            return (given == np.array(self.levels[1:], dtype=object)).astype(float)
        return (given.astype(float) - self.centre) / self.scale

    def checked(self, value: Any) -> float | str:
        """A value that a user asks for. One outside the data draws a warning."""
        if self.levels:
            typed = str(value).strip()
            if typed in self.levels:
                return typed
            alike = [level for level in self.levels if level.casefold() == typed.casefold()]
            if not alike:  # the same number may be written otherwise, as "2" and "2.0"
                alike = [level for level in self.levels if _float(level) == _float(typed)]
            return alike[0] if alike else choice(typed, self.levels, f"Of {self.name!r}, the value")
        if not np.isfinite(number := _float(value)):
            unit = f", in {self.unit}" if self.unit else ""
            raise InputError(f"{self.name!r} is numeric, but was given as {value!r}. Give one finite number{unit}.")
        if not self.lowest <= number <= self.highest:
            warn(
                f"{self.name} = {number:g} is outside the range of the data, {self.lowest:g} to {self.highest:g}. "
                "The curve there extrapolates a straight line, and its interval does not allow for that.",
                "extrapolation",
            )
        return number


def _float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _numbers(name: str, texts: Texts, data: Labelled) -> Floats | None:
    """The cells as numbers; None if they are categories."""
    codes, present = pd.factorize(texts)
    values = np.array(list(map(_float, present)))
    like_numbers = np.array([bool(re.fullmatch(r"[<>]?[-+]?[0-9][0-9., ]*%?", text)) for text in present])
    if np.isfinite(values).all():
        return values[codes]
    if (np.isfinite(values) | like_numbers).mean() < 0.5:
        return None
    entry = int((~np.isfinite(values))[codes].argmax())
    raise InputError(
        f"{data.place(entry)}: the covariate {name!r} is {texts[entry]!r}, which is no plain number. Name it in "
        f"read_observations(..., covariates=), which knows decimal commas and missing=; for categories, give C({name})."
    )


def _unit(name: str, data: Labelled) -> str | None:
    columns = (column for plan in data.plans for column in plan.columns)
    units = {column.unit for column in columns if column.unit and _bare(column.name) == _bare(name)}
    if len(units) > 1 and len(data.plans) > 1:
        raise InputError(f"The covariate {name!r} is in {' and in '.join(sorted(units))}. Restate one of the tables.")
    return units.pop() if len(units) == 1 else None


@dataclass(frozen=True)
class Covariates:
    """A fit's covariates, and the design `at` which it reports its curves, where that is not the typical one."""

    columns: tuple[Covariate, ...]
    at: Values = field(default_factory=dict)
    is_kept: bool = False  # the typical design is that of an earlier fit, and not of all the data

    @property
    def terms(self) -> list[str]:
        """The covariates, as `fit` takes them."""
        return [f"C({column.name})" if column.levels else column.name for column in self.columns]

    @property
    def form(self) -> dict[str, Any]:
        """The arguments of a fit that state them."""
        return {"covariates": self.terms, "at": dict(self.at) or None}

    @property
    def names(self) -> list[str]:
        """The name of each coefficient."""
        return [name for column in self.columns for name in column.coefficients]

    @property
    def scales(self) -> Floats:
        """The factor from each coefficient to its effect: its column's standard deviation, or 1 for a category."""
        return np.array([column.scale for column in self.columns for _ in column.coefficients])

    @property
    def reference(self) -> dict[str, float | str]:
        """The design of the curves that the fit reports."""
        return {column.name: self.at.get(column.name, column.typical) for column in self.columns}

    def named(self, name: str) -> Covariate:
        """The covariate of this name."""
        names = [column.name for column in self.columns]
        wanted, _ = column_of(str(name))
        return self.columns[names.index(_find(wanted, names, "The covariate"))]

    def matrix(self, data: Labelled) -> Floats:
        """The entries' designs, as (entry, coefficient) on the inner scale."""
        return np.hstack([column.columns(_texts(data, column.name)) for column in self.columns])

    def design(self, values: Values) -> dict[str, float | str]:
        """A checked value for every covariate. Those left out take the reference's, with a warning."""
        if not isinstance(values, Mapping):
            raise InputError(f"A design is a mapping, such as {self.reference}, not {type(values).__name__}.")
        given = {}
        for name, value in values.items():
            column = self.named(name)
            given[column.name] = column.checked(value)
        if left := {name: value for name, value in self.reference.items() if name not in given}:
            warn(f"The design is incomplete, so {design_text(left)} was used. State every covariate.", DataWarning)
        return self.reference | given

    def point(self, design: Values | None = None) -> Floats:
        """A complete design, by default the reference, on the inner scale."""
        values = self.reference if design is None else design
        return np.concatenate([column.columns([values[column.name]])[0] for column in self.columns])

    def factor(self, coefficients: Floats, design: Values) -> Floats:
        """The median at a user's design over that at the reference, as (draw, 1), from (draw, coefficient)."""
        return np.exp(coefficients * self.scales @ (self.point(self.design(design)) - self.point()))[:, None]

    def scaling(self, data: Labelled, coefficients: Floats) -> Floats:
        """The factor that takes each entry's demand to the reference design, by the middle of (draw, coefficient)."""
        return np.exp((self.point() - self.matrix(data)) @ (np.median(coefficients, axis=0) * self.scales))

    def describe(self) -> str:
        """What the curves and the coefficients stand for."""
        whose = "the design that the prior was stated for" if self.is_kept else "the data's means and commonest values"
        typical = "" if self.at else f" ({whose})"
        baselines = design_text({column.name: column.levels[0] for column in self.columns if column.levels})
        against = f", or against {baselines}" if baselines else ""
        return (
            f"The curves are at {design_text(self.reference)}{typical}. "
            f"A coefficient is the change in ln(median) per unit of its column{against}."
        )


def covariates_of(
    data: _Data, covariates: str | Sequence[str] | Covariates | None, at: Values | None
) -> tuple[_Data, Covariates | None]:
    """The entries that have every covariate, and those covariates checked, with the design `at` if one is asked for.

    The Covariates of an earlier fit keep their typical design, whatever is typical of these data.
    """
    if isinstance(covariates, Covariates):
        data, refitted = covariates_of(data, covariates.terms, at)
        current = required(refitted)
        columns = tuple(new.anchored(old) for new, old in zip(current.columns, covariates.columns, strict=True))
        is_kept = covariates.is_kept or columns != current.columns
        return data, replace(current, columns=columns, is_kept=is_kept)
    terms = [covariates] if isinstance(covariates, str) else list(map(str, () if covariates is None else covariates))
    if not terms:
        if at:
            raise InputError("A design (--at, at=) gives values of covariates. Name those too (--covariate).")
        return data, None
    data = complete(data, terms)
    checked = Covariates(tuple(Covariate.of(term, data) for term in terms))
    _refuse_collinear(checked.matrix(data), checked.names)
    return data, replace(checked, at=checked.design(at)) if at else checked


def required(covariates: Covariates | None) -> Covariates:
    """A fit's covariates, for something that needs them."""
    if covariates is None:
        raise InputError(
            "This fit has no covariates, so it has one design. Take its fragility, or fit with covariates=."
        )
    return covariates


def column_names(covariates: Covariates | None) -> list[str]:
    """The columns that a fit's covariates are, if it has any."""
    return [column.name for column in covariates.columns] if covariates else []


def design_text(values: Values) -> str:
    """A design in words."""
    return ", ".join(f"{name} = {x if isinstance(x, str) else format(x, '.4g')}" for name, x in values.items())


def _refuse_collinear(matrix: Floats, names: list[str]) -> None:
    designs = np.unique(matrix, axis=0)
    designs = (designs - designs.mean(axis=0)) / designs.std(axis=0)
    for i in range(1, len(names)):
        weights = np.linalg.lstsq(designs[:, :i], designs[:, i])[0]
        if np.std(designs[:, i] - designs[:, :i] @ weights) < _COLLINEAR:
            others = " and ".join(repr(names[j]) for j in np.flatnonzero(np.abs(weights) > 0.01))
            raise InputError(
                f"The covariates are collinear: {names[i]!r} follows from {others} in the rows used, so their effects "
                "cannot be told apart. Leave one out."
            )
