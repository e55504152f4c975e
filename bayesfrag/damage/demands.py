"""The demands on a building at one intensity: a sample, fixed values, or a distribution."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesfrag.capacity.dependence import correlation_matrix, matrix_root
from bayesfrag.capacity.laws import Law
from bayesfrag.capacity.units import measure_name, unit_name
from bayesfrag.display import Shown
from bayesfrag.errors import InputError
from bayesfrag.keeping import WarnedInput
from bayesfrag.validation import Floats, finite, floats, frozen, non_negative, positive, probabilities

FLOOR_MEASURES = ("PFA", "PFV")  # these belong to floors 0..n, and the others to storeys 1..n
SIGNED_MEASURES = ("PIH",)  # a flood may stay below the floor
Units = str | Mapping[str, str] | None
_NAME = re.compile(r"(?:[^-]+-)?([^-]*[A-Za-z][^-]*)-([0-9]{1,4})-([0-9]{1,4})")


class Channel(NamedTuple):
    """One demand: what is measured, where, and in which direction."""

    measure: str
    location: int
    direction: int

    def __str__(self) -> str:
        return f"{self.measure}-{self.location}-{self.direction}"


def channel(name: str) -> Channel | None:
    """The demand that a name of the form [event-]type-location-direction stands for."""
    parts = _NAME.fullmatch(re.sub(r"\s*-\s*", "-", str(name).strip()))
    return parts and Channel(str(measure_name(parts[1])), int(parts[2]), int(parts[3]))


def _named(values: Any) -> list[str]:
    if not hasattr(values, "keys"):
        raise InputError(f"Demands need names, and a {type(values).__name__} has none. Give {{'PID-1-1': 0.01, ...}}.")
    return list(values.keys())


def _axes(names: Sequence[str], units: Units) -> tuple[tuple[Channel, ...], tuple[str | None, ...]]:
    found: dict[Channel, str | None] = {}
    for name in names:
        if (parsed := channel(name)) is None:
            raise InputError(f"The demand {name!r} is not named type-location-direction. Name it like PID-1-2.")
        if parsed in found:
            raise InputError(f"The demand {parsed} is given twice. Keep one event, and one column for each demand.")
        found[parsed] = unit_name(units.get(name, units.get(parsed.measure)) if isinstance(units, Mapping) else units)
    if not found:
        raise InputError("There are no demands. Give one at least, named like PID-1-2.")
    return tuple(found), tuple(found.values())


@dataclass(frozen=True, eq=False, repr=False)
class Demands(WarnedInput, Shown):
    """Demands named type-location-direction. Build them with a class method, or with `read_demands`.

    Attributes:
        channels: Each demand's type, location and direction.
        units: Each demand's unit.
        values: With no `spread`, a sample (row, demand) of equally likely rows. Otherwise one row of medians.
        spread: Each lognormal's beta, or each normal one's coefficient of variation.
        correlation: The matrix that ties the marginals together.
        normal: Which marginals are normal.
        laws: A demand that has a law follows that instead.
        notices: The warnings of reading them, which simulations keep too.
        warnings: Their text.

    Examples:
        >>> import bayesfrag as bf
        >>> demands = bf.Demands.sample({"PFA-0-1": [0.2, 0.8], "PFA-1-1": [0.3, 1.2]}, units="g")
        >>> demands.fitted().values.round(3).tolist()  # the geometric means
        [[0.4, 0.6]]
    """

    channels: tuple[Channel, ...]
    units: tuple[str | None, ...]
    values: Floats
    spread: Floats | None = None
    correlation: Floats | None = None
    normal: tuple[bool, ...] = ()  # truncated at zero
    laws: tuple[Law | None, ...] = ()

    @classmethod
    def sample(cls, columns: Mapping[str, ArrayLike] | pd.DataFrame, *, units: Units = None) -> "Demands":
        """Equally likely rows, such as the results of response-history analyses. One row is a fixed demand.

        Args:
            columns: The values of each demand, under a name such as "PID-1-2".
            units: One unit, or a mapping from a demand's name or type to its unit.
        """
        channels, channel_units = _axes(_named(columns), units)
        checks = [finite if each.measure in SIGNED_MEASURES else non_negative for each in channels]
        parts = [np.ravel(check(columns[n], f"The demand {n}")) for check, n in zip(checks, columns, strict=True)]
        if len({len(part) for part in parts} - {1}) > 1 or not all(map(len, parts)):
            raise InputError("The demands have different numbers of rows, or none. Give each one value per row.")
        return cls(channels, channel_units, frozen(np.column_stack(np.broadcast_arrays(*parts))))

    @classmethod
    def fixed(cls, values: Mapping[str, float], *, units: Units = None) -> "Demands":
        """The same demands in every realization.

        Args:
            values: The value of each demand, under a name such as "PID-1-2".
            units: One unit, or a mapping from a demand's name or type to its unit.
        """
        return cls.sample(values, units=units)

    @classmethod
    def lognormal(
        cls, medians: Mapping[str, float], beta: ArrayLike, *, correlation: ArrayLike = 0.0, units: Units = None
    ) -> "Demands":
        """Lognormal marginals.

        Args:
            medians: The median of each demand, under a name such as "PID-1-2".
            beta: The standard deviation of their logs: one, or one each.
            correlation: That of their logs: one number for every pair, or a matrix.
            units: One unit, or a mapping from a demand's name or type to its unit.
        """
        values = positive([medians[n] for n in _named(medians)], "medians")
        spread = non_negative(beta, "beta")
        if spread.shape not in ((), values.shape):
            raise InputError(f"beta has {spread.size} values for {values.size} demands. Give one, or one each.")
        marginals = cls(*_axes(list(medians), units), frozen(values[None]), frozen(np.zeros(len(values)) + spread))
        return marginals.correlated(correlation)

    def correlated(self, correlation: ArrayLike) -> "Demands":
        """These marginals with another correlation.

        Args:
            correlation: One number for every pair, or a matrix.
        """
        if self.spread is None:
            raise InputError("A sample of demands has its own correlation. Leave the correlation out.")
        size = len(self.channels)
        matrix = floats(correlation, "correlation")
        if not matrix.ndim:
            matrix = np.where(np.eye(size), 1.0, probabilities(matrix, "The demands' correlation"))
        if len(correlation_matrix(matrix, "The demands' correlation matrix")) != size:
            raise InputError(f"The correlation matrix has {len(matrix)} rows for {size} demands. Give one each.")
        return replace(self, correlation=frozen(matrix))

    def fitted(self) -> "Demands":
        """The joint lognormal with this sample's mean and covariance of logs, as in FEMA P-58."""
        varies = np.ptp(self.values, axis=0) > 0
        if self.spread is not None or len(self.values) < 2:
            raise InputError("A lognormal is fitted to a sample of two rows or more. Use these demands as they are.")
        if (zero := varies & (self.values <= 0).any(axis=0)).any():
            raise InputError(
                f"The demand {self.channels[zero.argmax()]} has zeros, so no lognormal fits. Use the sample."
            )
        logs = np.log(np.where(varies, self.values, 1.0))
        matrix = np.eye(len(varies))
        matrix[np.ix_(varies, varies)] = np.corrcoef(logs[:, varies].T) if varies.any() else 1.0
        medians = np.where(varies, np.exp(logs.mean(axis=0)), self.values[0])
        return replace(
            self, values=frozen(medians[None]), spread=frozen(logs.std(axis=0, ddof=1)), correlation=frozen(matrix)
        )

    def scaled(self, factor: float) -> "Demands":
        """Every demand times a factor.

        Args:
            factor: A number above zero.
        """
        values = frozen(self.values * positive(factor, "factor"))
        factors = np.broadcast_to(factor, len(self.channels)).tolist()
        return replace(
            self, values=values, laws=tuple(law and law.scaled(x) for law, x in zip(self.laws, factors, strict=False))
        )

    @property
    def storeys(self) -> int | None:
        """The highest location that has a demand."""
        return max(c.location for c in self.channels) or None

    @cached_property
    def _root(self) -> Floats | None:
        """A root of the correlation whose first row is the leading principal component, for strata to follow."""
        identity = np.eye(len(self.channels))
        if self.correlation is None or (self.correlation == identity).all():
            return None
        leading = np.linalg.eigh(self.correlation)[1][:, -1]
        mirror = identity[0] + leading * np.sign(leading[0] or 1)  # reflects the first axis onto it
        return (identity - 2 * np.outer(mirror, mirror) / (mirror @ mirror)) @ matrix_root(self.correlation)

    def realize(self, rows: range, rng: np.random.Generator, *, in_turn: bool = True) -> Floats:
        """The demands of these realizations, as an array (realization, demand).

        Args:
            rows: The numbers of the realizations.
            rng: The source of random numbers.
            in_turn: Reads a sample's rows from the top, which is fair only over whole passes. Otherwise they are drawn
                at random.
        """
        if self.spread is None:
            turn = np.arange(rows.start, rows.stop) % len(self.values)
            return self.values[turn if in_turn else rng.integers(len(self.values), size=len(rows))]
        return self.at(rng.standard_normal((len(rows), len(self.channels))))

    def at(self, normals: Floats) -> Floats:
        """The marginals' values at independent standard normal numbers, both as (realization, demand).

        Args:
            normals: Those numbers.
        """
        return self._at_scores(self._scores(normals))

    def _scores(self, normals: Floats) -> Floats:
        """Each marginal's own normal score, which is correlated with the others'."""
        return normals if self._root is None else normals @ self._root

    def _at_scores(self, z: Floats) -> Floats:
        spread = np.asarray(self.spread)
        factor = np.exp(spread * z)
        if any(self.normal):
            factor = np.where(self.normal, truncated_normal(z, spread), factor)
        values = self.values * factor
        for i, law in enumerate(self.laws):
            if law:
                values[:, i] = law.quantile(special.ndtr(z[:, i]))
        return values

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        table = pd.DataFrame(
            {"unit": self.units, "median": np.median(self.values, axis=0)}, list(map(str, self.channels))
        )
        if self.spread is None:
            return f"Demands, a sample of {len(self.values):,} row(s)", table, []
        return "Demands, by their marginals", table.assign(dispersion=self.spread), []


def truncated_normal(z: Floats, variation: ArrayLike) -> Floats:
    """The value at standard normal score z of Normal(1, `variation`) truncated at zero."""
    spread = np.maximum(variation, 1e-300)
    return np.maximum(1 - spread * special.ndtri(special.ndtr(-z) * special.ndtr(1 / spread)), 0.0)
