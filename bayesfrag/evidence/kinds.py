"""Each kind of test record, checked and turned into intervals on capacity."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesfrag.capacity.state_names import checked_state_names
from bayesfrag.errors import InputError, warn
from bayesfrag.validation import Bools, Floats, Ints, choice, floats, whole

DISTRESS = {"none": 0.0, "some": 0.1, "imminent": 0.5}  # the fraction of a failure (Porter 2011, method C)
MOST_STATES = 20
_KEYWORDS = (
    *("count", "weight", "state", "n_states", "state_names", "demand_beta", "entry"),
    *("labels", "measure", "unit", "source", "rows"),
)
Fields = dict[str, Any]


def place(source: str, row: int) -> str:
    """A row of a file, or of arrays counted from 1."""
    return f"{source}, row {row}" if source else f"Row {row}"


def _unmasked(values: Any) -> Any:
    return values.data if isinstance(values, np.ma.MaskedArray) else values


def _as_vector(array: NDArray[Any]) -> NDArray[Any]:
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _picked(values: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    """One value for all rows stays one value in memory."""
    return np.broadcast_to(values[0], len(rows)) if values.strides == (0,) else values[rows]


def _check_series_align(arrays: Iterable[Any]) -> None:
    indexes = [values.index for values in arrays if isinstance(values, pd.Series)]
    if any(set(index) == set(indexes[0]) for index in indexes if not index.equals(indexes[0])):
        raise InputError("Two Series have the same index in different orders. Align them, or give arrays.")


class _Rows:
    """Columns of equal length, whose faults are reported by row."""

    def __init__(self, first: ArrayLike, name: str, common: Mapping[str, Any], *others: Any) -> None:
        """`others` are the further arrays of this kind of record, whose masks count too."""
        for keyword in common:
            choice(keyword, _KEYWORDS, "The keyword")
        self.common = {key: value for key, value in common.items() if value is not None}
        self.source = self.common.get("source", "")
        given = np.atleast_1d(_as_vector(floats(_unmasked(first), name)))
        if given.ndim > 1:
            raise InputError(f"{name} has the shape {given.shape}. Give one value per row, as a vector.")
        self.given_size = len(given)
        self.kept = np.ones(len(given), dtype=bool)
        arrays: tuple[Any, ...] = (first, *others, *self.common.values())
        _check_series_align(arrays)
        for values in arrays:
            if np.ma.is_masked(values) and np.size(values) == len(given):
                self.kept &= ~np.ma.getmaskarray(values).ravel()
        if not self.kept.any():
            raise InputError(f"{self.source or name}: there are no observations. Give one value per row.")
        if not self.kept.all():
            masked = ~self.kept
            warn(f"{masked.sum():,} masked row(s) were left out (first, row {masked.argmax() + 1}).", "rows-left-out")
        self.first = given[self.kept]
        self.size = int(self.kept.sum())
        self.numbers = self.spread(self.common.get("rows", np.arange(1, len(given) + 1)), "rows", np.int64)

    def spread(self, values: Any, name: str, dtype: Any) -> NDArray[Any]:
        """One value for each row that is kept, from one for all or one for each row that was given."""
        array = _as_vector(floats(_unmasked(values), name) if dtype is float else np.asarray(values, dtype=dtype))
        if array.shape == (self.given_size,):
            return array[self.kept] if self.size < self.given_size else array
        if array.ndim:
            raise InputError(f"{name} has {array.size} values for {self.given_size} rows. Give one, or one per row.")
        return np.broadcast_to(array, self.size)

    def refuse(self, wrong: Bools, message: Callable[[int], str]) -> None:
        if wrong.any():
            first = int(wrong.argmax())
            others = int(wrong.sum()) - 1
            more = f" The same goes for {others:,} more row{'s' if others > 1 else ''}." if others else ""
            raise InputError(f"{place(self.source, self.numbers[first])}: {message(first)}{more}")

    def column(self, values: Any, name: str, *, integer: bool = False) -> Floats:
        return self.checked(self.spread(values, name, float), name, integer=integer)

    def checked(self, array: Floats, name: str, *, integer: bool = False) -> Floats:
        wrong = ~np.isfinite(array) | (array < 0)
        if integer:
            wrong |= (array != np.round(array)) | (array > 2**53)  # beyond that, a float cannot hold every integer
        rule = f"Give a {'whole' if integer else 'finite'} number of zero or more."
        self.refuse(wrong, lambda i: f"{name} is {array[i]:g}. {rule}")
        return array

    def fields(self, lower: Floats, upper: Floats, *, copies: int = 1, **given: NDArray[Any]) -> Fields:
        """The fields of Observations, each input row giving `copies` entries; `count` here is a multiplier."""
        get = self.common.get
        self.refuse(
            (upper == 0).reshape(self.size, copies).any(axis=1),
            lambda i: "a failure at zero demand is impossible. Correct the demand, or leave the row out.",
        )
        state = self.column(get("state", 1), "the damage state", integer=True)
        self.refuse(
            (state < 1) | (state > MOST_STATES),
            lambda i: f"the damage state is {state[i]:g}. Number the limit states from 1 to {MOST_STATES}.",
        )
        highest = int(state.max())
        state_names = get("state_names", ())
        n_states = whole(get("n_states", max(highest, len(state_names))), "n_states", least=highest)
        if n_states > MOST_STATES:
            raise InputError(f"n_states is {n_states}. Give at most {MOST_STATES}.")
        per_row = {
            "count": self.column(get("count", 1), "the count", integer=True),
            "weight": self.column(get("weight", 1), "the weight"),
            "demand_beta": self.column(get("demand_beta", 0), "the dispersion of the demand"),
            "state": state.astype(np.int64) if state.strides[0] else self.spread(state[0], "state", np.int64),
            "row": self.numbers,
            "source": self.spread(0, "source", np.int64),
            "surveyed": given.get("surveyed", self.spread(False, "surveyed", bool)),
            "distress": given.get("distress", self.spread(0, "distress", float)),
        }
        count = np.repeat(per_row.pop("count"), copies) * given.get("count", 1)
        entries = np.flatnonzero(count > 0)
        if not entries.size:
            raise InputError(f"{self.source or 'The observations'}: every count is zero. Give some specimens.")
        rows = entries // copies
        labels = {str(name): self._text(values, name)[rows] for name, values in get("labels", {}).items()}
        lower = lower[entries]
        upper = upper[entries]
        entered = self.column(get("entry", 0), "the demand at entry")
        if entered.any():
            self._check_entry(entered, rows, lower, upper, per_row)
            per_row["entry_demand"] = entered
            lower = np.maximum(lower, entered[rows])
        return {name: _picked(per_row.pop(name), rows) for name in list(per_row)} | {
            "lower": lower,
            "upper": upper,
            "count": count[entries],
            "labels": labels,
            "sources": (self.source,),
            "n_states": n_states,
            "state_names": checked_state_names(state_names, n_states),
            "measure": get("measure"),
            "unit": get("unit"),
        }

    def _check_entry(self, entered: Floats, rows: Ints, lower: Floats, upper: Floats, per_row: Fields) -> None:
        """`rows` has the row of each interval on capacity; `entered` and `per_row` have a value for each row."""
        at_entry = entered[rows]
        failed_by_entry = (upper < at_entry) | ((upper == at_entry) & (lower < upper))
        is_early = np.where(np.isinf(upper), lower < at_entry, failed_by_entry)
        self.refuse(
            np.bincount(rows, is_early, self.size) > 0,
            lambda i: (
                f"the unit was intact at {entered[i]:g} when it entered the sample, but its test ended by then. "
                "Correct one of the two demands, or give 0 for a unit that met none before."
            ),
        )
        self.refuse(
            (entered > 0) & (per_row["demand_beta"] + per_row["distress"] > 0),
            lambda i: "a demand at entry does not go with distress or with an uncertain demand. Leave one out.",
        )

    def _text(self, values: Any, name: str) -> NDArray[np.object_]:
        texts = self.spread(values, f"The label {name!r}", object)
        if set(map(type, texts)) == {str}:
            return texts
        codes, names = pd.factorize(texts)
        return np.array([*map(str, names), ""], dtype=object)[codes]  # a missing label has code -1


def actual(
    capacity: ArrayLike, censored: ArrayLike, common: Mapping[str, Any], failed_before: ArrayLike = False
) -> Fields:
    """Method A."""
    rows = _Rows(capacity, "capacity", common, censored, failed_before)
    value = rows.first
    rows.refuse(
        ~(np.isfinite(value) & (value > 0)),
        lambda i: (
            f"the capacity is {value[i]:g}, but must be a number above zero. Give the size of the demand at failure; "
            "for a survivor, the end of its test with censored=True; or leave the row out."
        ),
    )
    survived = rows.spread(censored, "censored", float)
    before = rows.spread(failed_before, "failed_before", float)
    rows.refuse(
        ~np.isin(survived, (0, 1)),
        lambda i: f"censored is {survived[i]:g}. Give yes or no; failed_before= marks failures at or before a demand.",
    )
    rows.refuse(~np.isin(before, (0, 1)), lambda i: f"failed_before is {before[i]:g}. Give yes or no.")
    rows.refuse(survived + before > 1, lambda i: "the specimen both survived and failed before. Correct one flag.")
    return rows.fields(np.where(before == 1, 0.0, value), np.where(survived == 1, np.inf, value))


def bounding(demand: ArrayLike, failed: ArrayLike, total: ArrayLike | None, common: Mapping[str, Any]) -> Fields:
    """Method B. Each row gives an entry for its failures and one for its survivors."""
    rows = _Rows(demand, "demand", common, failed, total)
    level = rows.checked(rows.first, "the demand")
    failures = rows.column(failed, "the number failed")
    if total is None:
        rows.refuse(
            ~np.isin(failures, (0, 1)),
            lambda i: (
                f"failed is {failures[i]:g}, not yes or no, and the number of specimens is not given. "
                "State it with total= (--total on the command line)."
            ),
        )
    tested = rows.column(1 if total is None else total, "the total", integer=True)
    rows.refuse(
        failures > tested,
        lambda i: f"{failures[i]:g} failed out of a total of {tested[i]:g}. Check whether the two columns are swapped.",
    )
    rows.checked(failures, "the number failed", integer=True)
    never = np.full(rows.size, np.inf)
    return rows.fields(
        np.column_stack([np.zeros(rows.size), level]).ravel(),
        np.column_stack([np.where(failures > 0, level, never), never]).ravel(),
        count=np.column_stack([failures, tested - failures]).ravel(),
        copies=2,
    )


def capable(demand: ArrayLike, distress: ArrayLike, common: Mapping[str, Any]) -> Fields:
    """Method C."""
    rows = _Rows(demand, "demand", common, distress)
    level = rows.checked(rows.first, "the demand")
    words = rows.spread(distress, "distress", object)
    fraction = np.array([DISTRESS.get(str(word).strip().lower(), np.nan) for word in words])
    rows.refuse(np.isnan(fraction), lambda i: f"distress is {words[i]!r}. Choose from: {', '.join(DISTRESS)}.")
    rows.refuse((level == 0) & (fraction > 0), lambda i: "distress at zero demand is impossible. Correct it.")
    return rows.fields(level, np.full(rows.size, np.inf), distress=fraction)


def intervals(lower: ArrayLike, upper: ArrayLike, common: Mapping[str, Any]) -> Fields:
    """Inspection intervals."""
    rows = _Rows(lower, "lower", common, upper)
    low = rows.checked(np.where(np.isneginf(rows.first), 0.0, rows.first), "the lower bound")
    high = rows.spread(upper, "upper", float)
    rows.refuse(np.isnan(high), lambda i: "the upper bound is missing. Give infinity for a survivor.")
    rows.refuse(
        high < low,
        lambda i: (
            f"the lower bound {low[i]:g} is above the upper bound {high[i]:g}. "
            "Check whether the two columns are swapped."
        ),
    )
    return rows.fields(low, high)


def survey(demand: ArrayLike, state: ArrayLike, common: Mapping[str, Any]) -> Fields:
    """The state found at a demand: undamaged is a survivor of state 1."""
    rows = _Rows(demand, "demand", common, state)
    level = rows.checked(rows.first, "the demand")
    found = rows.column(state, "the damage state", integer=True)
    rows.common["state"] = np.ones(rows.given_size)
    rows.common["state"][rows.kept] = np.maximum(found, 1)
    damaged = found > 0
    return rows.fields(
        np.where(damaged, 0.0, level), np.where(damaged, level, np.inf), surveyed=np.ones(rows.size, dtype=bool)
    )
