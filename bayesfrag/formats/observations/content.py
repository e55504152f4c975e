"""Unused columns, judged by their cells: could one of them change the answer?

Where its meaning is plain a column gets its role, and the plan says why. Where it is likely the table is
refused, and where it is possible there is a warning. Each message names the flag for either answer.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesfrag.formats.observations import advice, names, states
from bayesfrag.formats.observations.axis import follows_axes
from bayesfrag.formats.observations.draft import Draft
from bayesfrag.formats.tables import cells
from bayesfrag.notices import Fix
from bayesfrag.validation import Floats, Ints

FEW = 25  # distinct values, in a column that could hold states


def or_label(draft: Draft, column: int) -> str:
    """The other answer to any doubt about a column."""
    return f"if it is only a label, give {draft.flag('label', column)}"


def combined(draft: Draft, columns: Iterable[int], *more: Floats) -> Ints:
    """A group number for each row, from 0. Rows share one if they agree in these columns and in any `more` arrays."""
    key = np.zeros(len(draft.table), dtype=np.int64)
    column_codes = [draft.table.coded(i).codes for i in columns]
    more_codes = [pd.factorize(values)[0] + 1 for values in more]  # pandas gives NaN the code -1
    for codes in (*column_codes, *more_codes):
        key = pd.factorize(key * (codes.max(initial=0) + 1) + codes)[0]
    return key


def is_unique(key: Ints) -> bool:
    """Whether no two rows have the same number."""
    return key.max(initial=-1) + 1 == len(key)


def n_distinct(draft: Draft, column: int) -> int:
    """How many different cells a column has."""
    return len(draft.table.coded(column).distinct)


def tell_survival(words: set[str]) -> bool:
    """Whether some words can only be about failing and surviving. Pass and fail may be about any check."""
    return bool(words & cells.SURVIVAL) and all(cells.OUTCOMES.get(word) is not None for word in words)


def _find_failures(draft: Draft, few: list[int]) -> None:
    """Among the columns with `few` values, take the only one that says which specimens failed."""
    table = draft.table
    found = {i: "its cells say failed or survived" for i in few if tell_survival(draft.words(i))}
    events = (i for i in few if names.EVENT.fullmatch(table.key(i)) and advice.is_yes_no(draft, i))
    found = found or dict.fromkeys(events, "an event: 1 or yes is a failure")
    if len(found) == 1:
        column, reason = found.popitem()
        marks_survivors = draft.has("capacity") and draft.words(column) <= cells.SURVIVAL
        draft.assign("censored" if marks_survivors else "failed", column, reason)


def recognise_outcome(draft: Draft) -> None:
    """Take a column whose cells say that they are the outcome."""
    if draft.has("failed", "survived", "censored", "distress", "lower") or draft.by_state:
        return
    table = draft.table
    few = [i for i in draft.spare() if n_distinct(draft, i) <= FEW]
    if draft.has("capacity") or (draft.given("demand") and not draft.has("state")):
        _find_failures(draft, few)
    if not draft.has("capacity", "failed", "state"):
        worded = [i for i in few if states.are_states(table.coded(i).distinct)]
        if len(worded) == 1:
            draft.assign("state", worded[0], "its cells are damage states")


def _rises(specimen: Ints, state: Floats, value: Floats) -> bool:
    """Whether specimens have several states, each once, and the later ones nearly always at higher values."""
    known = ~np.isnan(state + value)
    order = np.lexsort((state[known], specimen[known]))
    same_specimen = np.diff(specimen[known][order]) == 0
    with np.errstate(invalid="ignore"):  # inf - inf, between two values that have no upper bound
        state_steps = np.diff(state[known][order])[same_specimen]
        value_steps = np.diff(value[known][order])[same_specimen]
    has_enough_pairs = same_specimen.sum() >= max(2, known.sum() / 5)
    return bool(has_enough_pairs and state_steps.all() and (value_steps >= 0).mean() >= 0.9 and value_steps.any())


def _could_name_specimens(draft: Draft) -> list[int]:
    if draft.has("specimen"):
        return [draft.roles["specimen"]]
    repeating = [i for i in draft.spare() if 1 < n_distinct(draft, i) < len(draft.table)]
    repeating = [i for i in repeating if not names.ATTRIBUTE.fullmatch(draft.table.key(i))]
    is_measured = {i: any("." in text for text in draft.table.columns[i][:50]) for i in repeating}
    return [i for i in repeating if not (is_measured[i] and draft.table.is_numeric(i))]


def rising_specimen(draft: Draft, role: str) -> list[int]:
    """The columns that behave as specimens' names would, beside the states and this role's values."""
    state = draft.states()
    value = draft.values(role)
    return [i for i in _could_name_specimens(draft) if _rises(combined(draft, [i, *draft.labels()]), state, value)]


def judge_states(draft: Draft) -> None:
    """Beside capacities: a column of states under an unknown name, and the column that names the specimens."""
    if not draft.roles.keys() & {"capacity", "upper"}:
        return
    role = "capacity" if draft.has("capacity") else "upper"
    if not draft.has("state"):
        _find_state(draft, draft.values(role))
    if draft.has("state") and not draft.has("specimen") and (found := rising_specimen(draft, role)):
        draft.assign("specimen", found[0], "each of its values has each state once, in rising order")


def _rises_within_specimens(draft: Draft, column: int, order: Floats, value: Floats) -> bool:
    """Whether some other column names specimens whose capacities rise in the `order` of this one's values."""
    n_values = n_distinct(draft, column)
    partners = [i for i in _could_name_specimens(draft) if i != column and n_distinct(draft, i) >= n_values]
    return any(_rises(combined(draft, [i, *draft.labels()]), order, value) and _is_telling(draft, i) for i in partners)


def _is_surely_state(present: Iterable[str], *, by_name: bool, by_cells: bool, rises: bool) -> bool:
    """Cells such as DS1 settle it. Otherwise it takes two of the three signs."""
    says_ds = by_cells and all(text.lower().startswith(("ds", "ls", "damage", "limit")) for text in present)
    return says_ds or sum([by_name, by_cells, rises]) >= 2


def _question_rising_column(draft: Draft, column: int, rising: str, *, is_complete: bool) -> None:
    """`rising` lists the column's values in the order of their capacities."""
    table = draft.table
    header = table.headers[column]
    listing = "" if is_complete else f' --states "{rising}"'
    fixes = draft.either(column, "state", "label")
    message = (
        f"specimens have a row for each {header!r}, at rising capacities. If these are limit states, give "
        f"{draft.flag('state', column)}{listing}; {or_label(draft, column)}."
    )
    if not is_complete:
        fixes[0] = Fix.of(state=draft.typed(column), states=rising)
    if not names.NO_VALUE.fullmatch(table.key(column)):
        raise draft.refusal(message, "unused-column", fixes)
    # By its name it is a group, such as the type.
    draft.doubt(message, "unused-column", draft.either(column, "label"))


def _find_state(draft: Draft, value: Floats) -> None:
    table = draft.table
    for column in (i for i in draft.spare() if 1 < n_distinct(draft, i) <= FEW and not follows_axes(draft, i)):
        codes, present = table.coded(column)
        by_cells = states.are_states(present)
        by_name = names.ABOUT_DAMAGE.fullmatch(table.key(column))
        meaning, _ = states.scale(present)
        header = table.headers[column]
        numbered = np.array([meaning.get(text.lower(), np.nan) for text in present])[codes]
        is_complete = bool(((numbered >= 1) & (numbered <= 10)).all())
        medians = pd.Series(value).groupby(codes).median().rank(method="first").to_numpy()
        order = numbered if is_complete else medians[codes]
        rises = _rises_within_specimens(draft, column, order, value)
        if is_complete and _is_surely_state(present, by_name=bool(by_name), by_cells=by_cells, rises=rises):
            draft.assign("state", column, "its cells are damage states")
            return
        if rises:
            _question_rising_column(draft, column, ",".join(present[np.argsort(medians)]), is_complete=is_complete)
        elif by_cells or (by_name and np.nanmax(numbered, initial=0) > 1):
            draft.doubt(
                f"{header!r} looks like a damage state, but is unused, so one curve runs through all its values. "
                f"Give {draft.flag('state', column)}, or keep one value with --where; {or_label(draft, column)}.",
                "unused-column",
                draft.either(column, "state", "label") if is_complete else draft.either(column, "label"),
            )


def _is_telling(draft: Draft, column: int) -> bool:
    """Whether a pattern within this column's values is more than a small factorial design would give by chance."""
    key = draft.table.key(column)
    is_named = (
        draft.part(column) == "specimen" or names.ONE_SPECIMEN.fullmatch(key) or names.ANY_IDENTIFIER.fullmatch(key)
    )
    return bool(is_named) or n_distinct(draft, column) >= 4


def judge_response(draft: Draft) -> None:
    """Beside an intensity and a collapse flag: the response, which is what analyses are run for."""
    if not ("demand" in draft.roles and draft.has("failed")) or draft.given("failed"):
        return
    table = draft.table
    demand = draft.roles["demand"]
    flag = draft.roles["failed"]
    if not advice.is_yes_no(draft, flag):
        return
    collapsed = advice.yeses(draft, flag)
    for column in filter(table.is_numeric, draft.spare()):
        if advice.is_intensity(draft, demand):
            intensity = demand
            response = column
            is_analysis = advice.is_response(draft, column) or advice.ends_at_collapse(draft, column, collapsed)
        else:
            intensity = column
            response = demand
            is_analysis = "collaps" in table.key(flag) and not draft.given("demand")
            is_analysis = is_analysis and advice.is_intensity(draft, column) and advice.is_response(draft, demand)
        if is_analysis:
            message = (
                f"{table.headers[response]!r} looks like a response to {table.headers[intensity]!r}, and is not "
                f"fitted as one. If these are structural analyses, give {draft.flag('demand', intensity)} "
                f"{draft.flag('response', response)} --threshold T. To fit {draft.header('failed')!r} alone, give "
                f"{draft.flag('failed', flag)}."
            )
            if intensity != demand:  # the curve would be one of the response
                raise draft.refusal(message, "unused-column")
            draft.doubt(message, "unused-column", draft.either(flag, "failed"))


def _nested_with(draft: Draft, own: int, others: list[int]) -> dict[int, Any]:
    """The yes/no columns whose yeses hold those of the column `own`, or lie within them, each with its yeses."""
    flags = {i: advice.yeses(draft, i) for i in (own, *others) if advice.is_yes_no(draft, i)}
    return {i: yes for i, yes in flags.items() if (yes >= flags[own]).all() or (yes <= flags[own]).all()}


def judge_flags(draft: Draft) -> None:
    """Beside a yes or no for one outcome, another such column may be a further limit state."""
    if not {"demand", "failed"} <= draft.roles.keys() or draft.given("failed") or draft.has("state", "total", "count"):
        return
    own = draft.roles["failed"]
    named = [i for i in draft.spare() if names.DAMAGE_SEEN.fullmatch(draft.table.key(i))]
    if not named or not advice.is_yes_no(draft, own):
        return
    reached = _nested_with(draft, own, named)
    rising = sorted(reached, key=lambda i: -reached[i].sum())
    if len(rising) > 1 and all((reached[a] >= reached[b]).all() for a, b in pairwise(rising)):
        others = " and ".join(repr(draft.table.headers[i]) for i in rising if i != own)
        draft.doubt(
            f"only {draft.header('failed')!r} was fitted, but {others} may be a limit state too. To fit them all, give "
            f"{' '.join(draft.flag('failed', i) for i in rising)}; for the one alone, {draft.flag('failed', own)}.",
            "unused-column",
            [Fix.of(failed=[draft.typed(i) for i in rising]), *draft.either(own, "failed")],
        )


def doubt_intensities_alone(draft: Draft) -> None:
    """An intensity with no known outcome is read as capacities; but words that go with it may be damage states."""
    if not names.INTENSITY.fullmatch(draft.table.key(draft.roles["capacity"])):
        return
    ranks = pd.Series(draft.values("capacity")).rank()
    for column in (i for i in draft.spare() if 1 < n_distinct(draft, i) <= min(8, len(ranks) / 2)):
        codes, present = draft.table.coded(column)
        means = ranks.groupby(codes).mean()
        # The Kruskal-Wallis test, at the 5% level, of whether the intensity differs between the column's values.
        statistic = (ranks.count() - 1) * means[codes].var() / (ranks.var() or np.inf)
        critical_value = special.chdtri(len(present) - 1, 0.05)
        if statistic > critical_value:
            listing = ",".join(present[np.argsort(means.to_numpy())])
            draft.doubt(
                f"{draft.header('capacity')!r} was read as the capacities, but {draft.table.headers[column]!r} rises "
                f'with it. If that is the damage found, give {draft.flag("state", column)} --states "{listing}"; '
                f"{or_label(draft, column)}.",
                "unused-column",
            )
