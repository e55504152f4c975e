"""Structural analyses: runs of a model under ground motions, and the observations of capacity that they amount to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesfrag.capacity.state_names import bare_name
from bayesfrag.capacity.units import conversion, reconcile
from bayesfrag.display import axis_text
from bayesfrag.errors import DataWarning, InputError, distinct, gathered_notices, warn
from bayesfrag.evidence import kinds
from bayesfrag.evidence.joining import joined_labels
from bayesfrag.evidence.observations import Observations
from bayesfrag.evidence.plan import STRIPES, Plan, notices_of
from bayesfrag.notices import Notice
from bayesfrag.validation import Bools, Floats, Ints, choice, frozen

KINDS = {"incremental": "incremental analysis", "stripes": STRIPES, "cloud": "a cloud of analyses"}
_PER_RUN = ("intensity", "response", "exceeded", "record", "row", "source")


def threshold_text(threshold: float) -> str:
    """A threshold as a user would type it."""
    return "collapse" if np.isinf(threshold) else f"{threshold:g}"


@dataclass(frozen=True, eq=False, repr=False)
class Analyses:
    """Runs of a structural model, with the thresholds of response that define its limit states.

    `read_analyses` makes one.

    Attributes:
        kind: "incremental" (each record was scaled in steps), "stripes" or "cloud".
        intensity: Each run's intensity, in `unit`.
        response: Each run's peak response, in `response_unit`; infinite for a collapse.
        exceeded: The runs whose response is only a lower bound.
        record: Each run's record.
        row: Each run's row in its table.
        source: The position of that table in `sources`.
        sources: The names of the tables.
        thresholds: The response that defines each limit state. An infinite one is collapse itself.
        limit: A response beyond it says only "at least the limit".
        labels: Other columns, by name.
        alternatives: Other measures of each run's intensity.
        measure: The measure of the intensity.
        unit: The unit of the intensity.
        intensity_name: The name of the column of intensities.
        response_name: The name of the column of responses.
        response_unit: The unit of the responses, the thresholds and the limit.
        notes: What was done in reading, in words.
        plans: How each table was read.
        notices: The warnings of reading and joining these runs.

    Examples:
        >>> import bayesfrag as bf
        >>> table = {"record": ["a", "a", "b", "b"], "sa [g]": [0.5, 1, 0.5, 1], "drift": [0.01, 0.03, 0.005, 0.015]}
        >>> runs = bf.read_analyses(table, response="drift", threshold=0.02, record="record")
        >>> runs.observations().to_frame()[["lower", "upper"]].values.tolist()
        [[0.75, 0.75], [1.0, inf]]
    """

    kind: str
    intensity: Floats
    response: Floats
    exceeded: Bools
    record: NDArray[np.object_]  # tells the curves of an incremental analysis apart
    row: Ints
    source: Ints  # index into `sources`
    sources: tuple[str, ...]
    thresholds: tuple[float, ...]
    limit: float | None = None
    labels: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)
    alternatives: Mapping[str, Floats] = field(default_factory=dict)
    measure: str | None = None
    unit: str | None = None
    intensity_name: str = "intensity"
    response_name: str = "response"
    response_unit: str | None = None
    notes: tuple[str, ...] = ()
    plans: tuple[Plan, ...] = ()
    notices: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        for array in (*(getattr(self, name) for name in _PER_RUN), *self.labels.values(), *self.alternatives.values()):
            frozen(array)
        vars(self).update(notices=self.notices or notices_of(self.plans))

    def __len__(self) -> int:
        return len(self.intensity)

    @property
    def count(self) -> Floats:
        """1 for each run, as `Observations.count` would be."""
        return np.ones(len(self))

    @property
    def collapsed(self) -> Bools:
        """The runs that collapsed, or did not converge."""
        return np.isinf(self.response)

    @property
    def censored(self) -> Bools:
        """The runs whose response is known only to be at least some value."""
        return self.collapsed | self.exceeded | (self.response > (self.limit or np.inf))

    def place(self, entry: int) -> str:
        """Where a run came from, for a message."""
        return kinds.place(self.sources[self.source[entry]], int(self.row[entry]))

    def label(self, name: str) -> NDArray[np.object_]:
        """The labels of this name, whatever its letter case."""
        folded = {key.casefold(): key for key in self.labels}
        key = name if name in self.labels else folded.get(name.strip().casefold(), name)
        return self.labels[choice(key, self.labels, "The label")]

    def select(self, which: ArrayLike) -> "Analyses":
        """The runs picked by a mask or by their positions."""
        index = np.asarray(which)
        picked: dict[str, Any] = {name: getattr(self, name)[index] for name in _PER_RUN}
        for name in ("labels", "alternatives"):
            picked[name] = {key: values[index] for key, values in getattr(self, name).items()}
        return replace(self, **picked)

    def split(self, by: str) -> dict[str, "Analyses"]:
        """The runs of each value of a label, in order of first appearance."""
        values = self.label(by)
        if (blank := values == "").any():
            raise InputError(f"{self.place(int(blank.argmax()))}: {by!r} is blank. Name its group.")
        return {name: self.select(values == name) for name in pd.unique(values)}

    def _nested_thresholds(self, other: "Analyses", scale: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The shorter and the longer of the two lists of thresholds, one of which must hold the other."""
        theirs = tuple(threshold * scale for threshold in other.thresholds)
        fewer, thresholds = sorted((theirs, self.thresholds), key=len)
        is_nested = np.isclose(np.array(fewer)[:, None], thresholds).any(axis=1).all()
        if not is_nested or not (other.limit is None or np.isclose(self.limit or np.inf, other.limit * scale)):
            raise InputError("The added analyses have other thresholds or another limit. Read both with the same.")
        return fewer, thresholds

    def __add__(self, other: "Analyses") -> "Analyses":
        if not isinstance(other, Analyses):
            return NotImplemented
        with gathered_notices() as notices:
            factor = reconcile(
                (other.measure, other.unit), (self.measure, self.unit), what="The added data", other="the earlier data"
            )
            if bare_name(other.response_name) != bare_name(self.response_name):
                warn(
                    f"The response of the added runs, {other.response_name!r}, was taken for that of the earlier ones, "
                    f"{self.response_name!r}. If they are one quantity, give them one header.",
                    "unit-assumed",
                )
        units = other.response_unit or "unitless", self.response_unit or "unitless"
        scale = conversion(*units, what="The added responses")
        fewer, thresholds = self._nested_thresholds(other, scale)
        added = replace(
            other,
            intensity=other.intensity * factor,
            response=other.response * scale,
            source=other.source + len(self.sources),
        )
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(added, name)]) for name in _PER_RUN
        }
        joined |= {name: getattr(self, name) + getattr(other, name) for name in ("sources", "notes", "plans")}
        joined["notices"] = distinct([*self.notices, *other.notices, *notices])
        if other.kind != self.kind:
            joined["plans"] = self.plans + tuple(
                replace(plan, shape=KINDS[self.kind], assessed=()) for plan in other.plans
            )
        if len(fewer) < len(thresholds):  # every run has its response, so all of them speak of every threshold
            fuller = max(joined["plans"], key=lambda plan: len(plan.thresholds))
            stated = {"thresholds": fuller.thresholds, "states": fuller.states, "assessed": ()}
            joined["plans"] = tuple(replace(plan, **stated) for plan in joined["plans"])
        joined |= {"measure": self.measure or other.measure, "unit": self.unit or other.unit}
        labels = joined_labels(self, other)
        return replace(self, **joined, thresholds=thresholds, labels=labels, alternatives={})

    def observations(self) -> Observations:
        """What incremental analyses or stripes say of capacity, with a limit state for each threshold.

        A record's capacity is the intensity at which its response first reaches the threshold, interpolated linearly
        between the runs on either side, or from the origin. If the later run collapsed or is censored, it is the
        interval between the two. A record that never gets there survived its last run. In stripes, each run counts as
        a specimen found in the highest state whose threshold it reached.
        """
        if self.kind == "cloud":
            raise InputError(
                f"{self.sources[0]} is a cloud of analyses, which gives a regression and no capacities. Fit it with "
                "`bayesfrag fit` or fit_cloud(read_analyses(...)); to only count the runs that pass, give "
                "--analysis stripes."
            )
        self._refuse_undecided()
        with gathered_notices() as notices:
            found = self._capacities() if self.kind == "incremental" else self._counts()
        kept = distinct([*self.notices, *notices])
        return replace(found, sources=self.sources, notes=self.notes, plans=self.plans, notices=kept)

    def _refuse_undecided(self) -> None:
        highest = max(filter(np.isfinite, self.thresholds), default=0.0)
        if self.limit is not None and highest > self.limit:
            raise InputError(
                f"The threshold {highest:g} is above the response limit {self.limit:g}, beyond which the runs cannot "
                "tell whether it was reached. Lower the threshold, or raise the limit."
            )
        if (undecided := self.exceeded & (self.response < highest)).any():
            run = int(undecided.argmax())
            raise InputError(
                f"{self.place(run)}: a response of over {self.response[run]:g} does not tell whether {highest:g} was "
                "reached. Lower that threshold or, if the run collapsed, give inf."
            )

    def _axis(self) -> dict[str, Any]:
        return {"measure": self.measure, "unit": self.unit, "n_states": len(self.thresholds)}

    def _counts(self) -> Observations:
        reached = np.searchsorted(self.thresholds, self.response, side="right")
        make = Observations.survey if len(self.thresholds) > 1 else Observations.bounding
        found = make(self.intensity, reached, labels=self.labels, rows=self.row, **self._axis())
        return replace(found, source=self.source)

    def curves(self) -> tuple["Analyses", Ints]:
        """The runs record by record, in rising intensity, and the position of each record's first run."""
        record, _ = pd.factorize(self.record)
        curve, _ = pd.factorize(record * len(self.sources) + self.source)  # two tables may use one record's name
        order = np.lexsort((self.intensity, curve))
        return self.select(order), np.flatnonzero(np.diff(curve[order], prepend=-1))

    def _capacities(self) -> Observations:
        runs, first = self.curves()
        crossings = [runs._crossings(first, threshold) for threshold in self.thresholds]
        lower, upper, run = (np.column_stack(values).ravel() for values in zip(*crossings, strict=True))
        runs_per_record = np.diff(first, append=len(runs))
        of_records = {  # the labels that are constant within each record
            name: values[run]
            for name, values in runs.labels.items()
            if (values == np.repeat(values[first], runs_per_record)).all()
        }
        found = Observations.intervals(
            lower,
            upper,
            state=np.tile(np.arange(1, len(self.thresholds) + 1), len(first)),
            labels=of_records | {"specimen": runs.record[run]},
            rows=runs.row[run],
            **self._axis(),
        )
        return replace(found, source=runs.source[run])

    def _crossings(self, first: Ints, threshold: float) -> tuple[Floats, Floats, Ints]:
        """Of runs in the order of `curves`: the two ends of each record's capacity, and the run that decides it."""
        size = len(self)
        # Each record's first run that reaches the threshold, or `size` if none does.
        passing = np.minimum.reduceat(np.where(self.response >= threshold, np.arange(size), size), first)
        reached = passing < size
        last = np.append(first[1:], size) - 1
        run = np.where(reached, passing, last)
        intensity = self.intensity[run]
        response = self.response[run]
        intensity_before = np.where(run > first, self.intensity[run - 1], 0.0)
        response_before = np.where(run > first, self.response[run - 1], 0.0)
        exact = reached & ~self.censored[run]
        with np.errstate(all="ignore"):
            step = intensity - intensity_before
            crossing = intensity_before + step * (threshold - response_before) / (response - response_before)
        from_origin = int((exact & (run == first)).sum())
        if 2 * from_origin > len(first):
            warn(
                f"{from_origin} of {len(first)} records are past {threshold:g} in their first run, so their capacities "
                "are interpolated from the origin, which holds only if it is elastic. Check the threshold's unit.",
                DataWarning,
            )
        lower = np.select([exact, reached], [crossing, intensity_before], intensity)
        upper = np.select([exact, reached], [crossing, intensity], np.inf)
        return lower, upper, run

    def describe(self) -> str:
        """A sentence that counts the runs, and names the thresholds."""
        records = ""
        if self.kind == "incremental":
            _, first_runs = self.curves()
            records = f" of {len(first_runs):,} records"
        beyond = self.censored.sum() - self.collapsed.sum()
        counts = f"{self.collapsed.sum():,} collapsed" + (f", {beyond:,} beyond the limit" if beyond else "")
        thresholds = ", ".join(map(threshold_text, self.thresholds))
        response = axis_text(self.response_name, self.response_unit)
        return f"{len(self):,} runs{records}: {counts}; thresholds of {response}: {thresholds}"

    def __repr__(self) -> str:
        return "\n".join([f"{KINDS[self.kind].capitalize()}, {self.describe()}", *self.notes])
