"""Method U for a library: each of its curves updated with its own group of tests."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.capacity.fragility import Fragility
from bayesfrag.capacity.state_names import padded_names
from bayesfrag.display import COLOURS, Shown, WarningLine, axis_text, figure, listing, table_html
from bayesfrag.errors import InputError, emit, held_notices, warn
from bayesfrag.evidence.axes import axes_text, may_agree
from bayesfrag.evidence.observations import Observations
from bayesfrag.formats.pelicun.library import Library, is_p58
from bayesfrag.formats.pelicun.maps import read_id_map
from bayesfrag.formats.tables.reading import Source, is_path
from bayesfrag.inference.posterior import Posterior
from bayesfrag.inference.untested import as_stated, unreached_states
from bayesfrag.inference.updating import update
from bayesfrag.keeping import Warned, keeps_notices, with_notices
from bayesfrag.notices import entry_text, like_notices
from bayesfrag.progress import tracked
from bayesfrag.studies.assessment.grouped import split
from bayesfrag.studies.parts import part_seed
from bayesfrag.validation import choice, instance, nearest, positive, resolve_seed

_OPTIONS = ("beta_per_state", "engine", "draws", "chains", "tune", "target_accept")


@dataclass(frozen=True, eq=False, repr=False)
class LibraryUpdate(Warned, Shown):
    """A library's curves beside their updates. `update_library` makes one.

    It serves as a fit does in `export`, `read_building` and `report`. To keep the draws, save its `fits`.

    Attributes:
        fits: The update of each row, by ID, in the unit of its tests.
        originals: The library's own curve of each of those.
        groups: The groups of tests that went into each.
        skipped: The reason for each group or ID that was not updated.
        seed: The seed that repeats the whole.
        notices: Every warning, after the ID that it concerns.
        warnings: Their text.

    Examples:
        >>> import bayesfrag as bf
        >>> tests = bf.Observations.actual([1.9, 2.3, 2.6, 3.0, 3.4], unit="%")  # made up
        >>> new = bf.update_library("data/demo/fragility.csv", tests, id="frame", seed=1)
        >>> new.summary()["tests"].tolist()
        [5, 0]
    """

    fits: Mapping[str, Posterior]
    originals: Mapping[str, Fragility]
    groups: Mapping[str, tuple[str, ...]]
    skipped: Mapping[str, str]
    seed: int

    grouping = "ID"

    @property
    def fragilities(self) -> dict[str, Fragility]:
        """The updated curves by ID, each in its library's unit."""
        return {name: _in_unit(fit.fragility, self.originals[name]) for name, fit in self.fits.items()}

    def _for_export(self) -> dict[str, Fragility]:
        held = {
            name: as_stated(fit.fragility, fit.prior, unreached_states(fit.observations))
            for name, fit in self.fits.items()
        }
        return {name: _in_unit(curve, self.originals[name]) for name, curve in held.items()}

    def summary(self) -> pd.DataFrame:
        """A row for each ID and limit state, in the library's unit.

        `tests` counts the specimens that say something of the state, and `damaged` those that reached it. `median` and
        `beta` are the middle of the posterior, `ratio` is that median over the library's, and `conflict` says whether
        the tests and the library's curve are further apart than chance would put them.
        """
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        curves = self.fragilities
        rows = [row for name in self.fits for row in self._rows(name, curves[name])]
        return pd.DataFrame(rows).set_index(["ID", "state"])

    def _rows(self, name: str, curve: Fragility) -> Iterator[dict[str, Any]]:
        fit = self.fits[name]
        original = self.originals[name]
        low, middle, high = np.quantile(curve.median, [0.05, 0.5, 0.95], axis=0)
        beta = np.median(curve.beta, axis=0)
        conflicts = {each.place for each in fit.notices if each.code == "prior-conflict"}
        for column, (place, seen) in enumerate(fit.problem.marginals.items()):
            yield {
                "ID": name,
                "state": column + 1,
                "demand": axis_text(original.measure, None if original.unit == "unitless" else original.unit),
                "tests": round(seen.count.sum()),
                "damaged": round(seen.count[~seen.is_survivor].sum()),
                "library median": original.median[0, column],
                "median": middle[column],
                "5%": low[column],
                "95%": high[column],
                "ratio": middle[column] / original.median[0, column],
                "library beta": original.beta[0, column],
                "beta": beta[column],
                "conflict": bool(len(seen) and conflicts & {place, ""}),  # "" is the place of a beta for all states
            }

    def headlines(self) -> list[str]:
        """What was updated and how far it moved, in sentences."""
        table = self.summary()
        ratio = table["ratio"]
        name, state = np.abs(np.log(ratio)).idxmax()
        specimens = sum(fit.observations.n for fit in self.fits.values())
        lines = [
            f"{len(self.fits):,} row(s) of the library were updated with {specimens:,} specimens. The median that "
            f"moved most is that of {name}, state {state}, to {ratio[name, state]:.2f} times the library's."
        ]
        if conflicting := list(dict.fromkeys(table.index[table["conflict"]].get_level_values("ID"))):
            lines.append(f"The tests conflict with the library for {listing(conflicting)}.")
        by_reason: dict[str, list[str]] = {}
        for group, reason in self.skipped.items():
            by_reason.setdefault(reason, []).append(group)
        return lines + [f"Not updated: {listing(groups)}. {reason}" for reason, groups in by_reason.items()]

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        warnings = [WarningLine.of(entry_text(alike)) for alike in like_notices(self.notices)]
        return f"Library curves and their updates, seed {self.seed}", self.summary(), [*self.headlines(), *warnings]

    def _table_html(self) -> str:
        """The summary, with each state's number beside the colour that the plots give it."""
        table = self.summary().reset_index()
        states = table["state"].unique().tolist()
        table["conflict"] = table["conflict"].map({True: "yes", False: "no"})
        table = table.map(lambda cell: figure(cell, 3) if isinstance(cell, float) else cell)  # so that it fits a page
        html = table_html(table.assign(state=table["state"].map("{{state {}}}".format)), index=False)
        for state in states:
            swatch = f'<span style="color: {COLOURS[(state - 1) % len(COLOURS)]}">&#9632;</span>'
            html = html.replace(f"<td>{{state {state}}}</td>", f"<td>{swatch}&nbsp;{state}</td>")
        return html

    def _repr_html_(self) -> str:
        heading, _, lines = self._shown()
        return f"<p><b>{escape(heading)}</b></p>{self._table_html()}<p>{'<br>'.join(map(escape, lines))}</p>"


def _in_unit(curve: Fragility, original: Fragility) -> Fragility:
    """An update in the measure and the unit of its library's row."""
    with held_notices():  # any assumption was stated when the two first met
        return curve.matched(original.measure, original.unit, what="The update", other="the library's row")


def _check_library(library: Source) -> None:
    if not (is_path(library) or isinstance(library, pd.DataFrame)):
        raise InputError(
            f"The library is a {type(library).__name__}. Give 'p58', one file in pelicun's format, or its DataFrame. "
            "To add tests to an earlier update, give one of its `fits` to update(...)."
        )


@keeps_notices
def update_library(
    library: Source,
    observations: Observations,
    *,
    id: str | None = None,
    by: str | None = None,
    map: Mapping[str, str] | Source = None,
    specimens: float = 2,
    seed: int | None = None,
    **options: Any,
) -> LibraryUpdate:
    """Method U for one row of a library, or for a row for each group of a table.

    A group that cannot be fitted is reported, and does not stop the rest. Tests in another measure than their row's,
    or of a limit state that it lacks, are left out with a warning.

    Args:
        library: "p58", or a fragility table in pelicun's format.
        observations: The tests, with their limit states numbered as the library's are. Each group may have a measure
            and a unit of its own.
        id: The one row that all the tests are of.
        by: Instead, the label whose groups each update a row. They are named by its ID, unless there is a map.
        map: The ID of each group: a mapping, or a table with the columns `group` and `ID`. The groups of one ID are
            joined, and in a table one group may update several rows.
        specimens: The number of tests to failure that each of the library's curves counts as.
        seed: Repeats a run. A row's result does not depend on which others are updated.
        **options: Those of `fit` that concern sampling, and `beta_per_state`.

    Returns:
        The updates beside the library's curves.

    Examples:
        >>> import bayesfrag as bf
        >>> table = {"kind": ["welded"] * 4, "capacity [%]": [1.9, 2.3, 2.6, 3.4]}  # made up
        >>> tests = bf.read_observations(table, labels=["kind"])
        >>> new = bf.update_library("data/demo/fragility.csv", tests, by="kind", map={"welded": "frame"}, seed=1)
        >>> list(new.fits), new.fragilities["frame"].unit
        (['frame'], 'rad')
    """
    instance(observations, Observations, "The tests", "Read their table with read_observations(...).")
    if (id is None) == (by is None) or (id is not None and map is not None):
        raise InputError(
            "Say which rows the tests update. Give either --id ID (id=) for one, or --by COL (by=) for a row for each "
            "group, with --map (map=) if the groups are not named by ID."
        )
    for keyword in options:
        choice(keyword, _OPTIONS, "In an update of a library, the keyword")
    positive(specimens, "specimens")
    _check_library(library)
    rows = Library(library, truncates_normals=True)
    seed = resolve_seed(seed)
    name = "the FEMA P-58 library" if is_p58(library) else str(library) if is_path(library) else "the library"
    if by is None:
        groups: dict[str, tuple[str, ...]] = {choice(id, rows.ids, f"In {name}, the ID"): ()}
        tests = dict.fromkeys(groups, observations)
        skipped = dict[str, str]()
    else:
        observations = observations.using([by])
        groups, skipped = _groups_by_id(observations, by, map, rows.ids, name)
        tests = _tests_by_id(observations, by, groups)

    fits = {}
    originals = {}
    for row_id in tracked(tests, "Updating"):
        try:
            with held_notices() as notices:
                original = _curve_of(rows, row_id)
                usable = _usable_tests(tests[row_id], original)
                fit = update(original, usable, specimens=specimens, seed=part_seed(seed, row_id), **options)
        except InputError as error:
            if by is None:
                raise error.within(row_id) from None
            skipped[row_id] = str(error)
            warn(f"it was not updated. {error}", "not-updated", place=row_id)
        else:
            fits[row_id] = with_notices(fit, notices)
            originals[row_id] = original
            emit(each.within(row_id) for each in notices)
    if not fits:
        first, reason = next(iter(skipped.items()))
        raise InputError(f"None of the {len(skipped)} group(s) could be updated. The first is {first}: {reason}")
    kept = {row_id: groups[row_id] for row_id in fits}
    return LibraryUpdate(fits, originals, kept, skipped, seed, notices=observations.notices)


def _groups_by_id(
    observations: Observations, by: str, id_map: Any, ids: list[str], library: str
) -> tuple[dict[str, tuple[str, ...]], dict[str, str]]:
    """The groups that each row of the library takes, and the reason for each group that none takes."""
    names = list(pd.unique(observations.label(by)))
    known = set(ids)
    pairs = [(name, name) for name in names if name in known] if id_map is None else read_id_map(id_map)
    groups: dict[str, tuple[str, ...]] = {}
    skipped = {}
    for group, row_id in pairs:
        if group not in names:
            skipped[group] = f"The map names it, and no usable row has that {by!r}.{nearest(group, names)}"
        elif row_id not in known:
            skipped[group] = f"The map gives it the ID {row_id!r}, which {library} lacks.{nearest(row_id, ids)}"
        else:
            groups[row_id] = (*groups.get(row_id, ()), group)
    for group, reason in skipped.items():
        warn(f"it was not updated. {reason}", "not-updated", place=group)
    mapped = {group for group, _ in pairs}
    if left := [name or "(blank)" for name in names if name not in mapped]:
        why = "The map has no ID for that."
        if id_map is None:
            why = f"That is no ID of {library}. Give the IDs with --map (map=)."
        warn(f"{len(left)} group(s) of {by!r} were not updated: {listing(left)}. {why}", "not-updated")
        skipped |= dict.fromkeys(left, why)
    return groups, skipped


def _tests_by_id(observations: Observations, by: str, groups: Mapping[str, tuple[str, ...]]) -> dict[str, Observations]:
    label = observations.label(by)
    wanted = pd.Index(label).isin([group for several in groups.values() for group in several])
    parts = split(observations.select(wanted), by) if wanted.any() else {}
    return {
        row_id: parts[several[0]] if len(several) == 1 else _joined_groups(observations, label, several)
        for row_id, several in groups.items()
    }


def _joined_groups(observations: Observations, label: np.ndarray, several: tuple[str, ...]) -> Observations:
    """The tests of several groups. Specimens of one name in two of them are different specimens."""
    is_theirs = pd.Index(label).isin(several)
    part = observations.select(is_theirs)
    if "specimen" not in part.labels:
        return part
    names = part.labels["specimen"]
    return replace(
        part, labels={**part.labels, "specimen": np.where(names == "", "", names + " / " + label[is_theirs])}
    )


def _curve_of(library: Library, name: str) -> Fragility:
    row = library.row(name)
    if row.fragility is None:
        raise InputError("The row is marked Incomplete, so it has no curve to start from. Fit the tests alone.")
    if row.expression:
        raise InputError("The row reads a Demand-Expression, which tests cannot state. Fit them alone.")
    if not row.fragility.is_parametric:
        raise InputError(
            "The row is truncated, tabulated or of several families, and an update starts from a median and a beta. "
            "State it by those, or fit the tests alone."
        )
    return row.fragility


def _usable_tests(tests: Observations, curve: Fragility) -> Observations:
    """Those that are in the curve's measure, and of its limit states."""
    if tests.axis_index is not None:
        tests = _in_measure_of(curve, tests, tests.axis_index)
    if tests.n_states <= curve.n_limit_states:
        return tests
    is_beyond = tests.state > curve.n_limit_states
    if (is_beyond & ~tests.is_survivor).any():
        what = "count as of its last" if tests.surveyed[is_beyond].all() else "were left out"
        warn(
            f"The row has {curve.n_limit_states} limit state(s), and the tests go up to state "
            f"{tests.state[~tests.is_survivor].max()}. The entries of the higher states {what}. Check that the tests "
            "number their states as the library does.",
            "state-names",
        )
    tests = tests.select(~is_beyond | tests.surveyed)
    if not len(tests):
        raise InputError("No test is of one of the row's limit states. Number them as the library does.")
    names = padded_names(tests.state_names, tests.n_states)[: curve.n_limit_states]
    state = np.minimum(tests.state, curve.n_limit_states)
    return replace(tests, state=state, n_states=curve.n_limit_states, state_names=names)


def _in_measure_of(curve: Fragility, tests: Observations, axis_index: np.ndarray) -> Observations:
    matching = [i for i, axis in enumerate(tests.axes) if may_agree(axis, (curve.measure, curve.unit))]
    own = axis_text(curve.measure, curve.unit)
    if len(matching) != 1:
        raise InputError(f"The row reads {own}, and the tests are in {axes_text(tests.axes)}. Keep one with --where.")
    (kept,) = matching
    is_other = axis_index != kept
    others = axes_text([axis for i, axis in enumerate(tests.axes) if i != kept])
    warn(f"{is_other.sum():,} entries in {others} were left out, as the row reads {own}.", "other-measure")
    return tests.select(~is_other)
