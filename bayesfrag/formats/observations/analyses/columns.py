"""Which columns hold the intensity, the response and the collapses, in the long layout and in the wide one."""

import re
from collections.abc import Sequence

import numpy as np

from bayesfrag.formats import vocabulary
from bayesfrag.formats.observations import advice, names
from bayesfrag.formats.observations.draft import GIVEN, NAMED, Draft, as_cells
from bayesfrag.formats.observations.roles import claim_labels
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.conditions import Condition, has_sign, parse
from bayesfrag.validation import Bools, Floats

_COLLAPSE = re.compile(r"(?:(?:is|has)_)?(?:collapsed?|failed|failure|diverged|unstable|non_?converged)(?:_flag)?")
_STOOD = re.compile(r"(?:(?:is|has)_)?(?:converged|convergence|survived|stable)(?:_flag)?")
COLLAPSE_WORDS = frozenset(
    (
        *("c", "nc", "collapse", "collapsed", "fail", "failed", "failure", "diverged", "unstable"),
        *("not converged", "non-converged", "nonconverged", "no convergence", "non-convergence", "instability"),
    )
)
_STOOD_WORDS = frozenset(("converged", "stable", "completed", "success", "ok", "no collapse", "survived", "intact"))
_FLAG = cells.OUTCOMES | cells.YES_NO
_FLAG |= dict.fromkeys(COLLAPSE_WORDS - {"c", "nc"}, 1.0) | dict.fromkeys(_STOOD_WORDS, 0.0)
_RECORD = re.compile(rf"{names.ONE_SPECIMEN.pattern}|(?:eq|earthquake){vocabulary.TAG}")


def find_columns(draft: Draft, filters: list[Condition]) -> None:
    """Give each column its role. A wide table is brought to a run in each row."""
    claim_labels(draft, filters)
    typed = {role: texts[0] for role, texts in draft.asked.columns.items()}
    responses = _family(draft, typed["response"])
    if len(responses) > 1:
        named = [i for i in draft.spare() if i not in responses and names.role_of(draft.table.headers[i]) == "demand"]
        if len(named) == 1:
            typed.setdefault("demand", draft.table.headers[named[0]])
        _lengthen(draft, typed, responses)
        return
    for role, name in typed.items():
        if role == "collapsed" and has_sign(name) and not draft.table.matching(name):
            condition = parse(draft.table, name)
            draft.derive(role, np.where(condition.holds(draft.table), "yes", "no").astype(object), header=name)
            draft.parts.setdefault(condition.column, (role, f"where {name}"))
        elif (column := draft.table.named(name)) in draft.roles.values():
            raise draft.refusal("one column was given two roles. Name a different column for each.")
        else:
            draft.assign(role, column, GIVEN)
    if not draft.has("demand"):
        draft.assign("demand", *_intensity(draft))
    _recognise(draft)


def _intensity(draft: Draft) -> tuple[int, str]:
    numeric = [i for i in advice.numeric_columns(draft) if not advice.is_yes_no(draft, i)]
    numeric = [i for i in numeric if not _RECORD.fullmatch(draft.table.key(i)) and not advice.is_response(draft, i)]
    named = [i for i in numeric if names.role_of(draft.table.headers[i]) == "demand"]
    if not (found := named or numeric):
        raise draft.refusal("no column of intensities was found. Name it with --demand.")
    remedy = f"Name one, as with {draft.flag('demand', found[0])}; {draft.flag('compare', found[-1])} ranks another."
    return draft.table.only(found, "the intensity", remedy), NAMED if named else "the only other column of measurements"


def _recognise(draft: Draft) -> None:
    """Take the columns of collapses and of records that the user did not name."""
    table = draft.table
    flags = [i for i in draft.spare() if advice.holds_only(draft, i, _FLAG)]
    flags = [
        i
        for i in flags
        if _COLLAPSE.fullmatch(table.key(i)) or _STOOD.fullmatch(table.key(i)) or draft.words(i) & COLLAPSE_WORDS
    ]
    if flags and not draft.has("collapsed"):
        remedy = f"Name one with --collapsed, or set one aside with {draft.flag('label', flags[-1])}."
        draft.assign("collapsed", table.only(flags, "the collapses", remedy), NAMED)
    records = [i for i in draft.spare() if _RECORD.fullmatch(table.key(i)) or table.key(i) == "specimen"]
    if records and not draft.has("record"):
        draft.assign("record", records[0], NAMED)


def said_collapsed(draft: Draft, column: int | None) -> Bools:
    """The runs that a column marks as collapsed. Under a name such as `converged`, a no is a collapse."""
    flag = draft.table.words(column, _FLAG.get, "yes or no, or the collapses' value, as in --collapsed COL=VALUE")
    is_reversed = (
        column is not None and _STOOD.fullmatch(draft.table.key(column)) and draft.words(column) <= cells.YES_NO.keys()
    )
    return flag == (0 if is_reversed else 1)


def _family(draft: Draft, name: str) -> dict[int, str]:
    """The columns that a name stands for, each with what its header adds to that name.

    It may be one header, one that repeats (also as pandas renames it, NAME.1), a word in several, or a pattern with *.
    """
    table = draft.table
    bare = [cells.split_header(header).name for header in table.headers]
    if exact := table.matching(name):
        renamed = re.compile(rf"{re.escape(table.headers[exact[0]])}\.[0-9]+")
        return dict.fromkeys([*exact, *(i for i, text in enumerate(table.headers) if renamed.fullmatch(text))], "")
    if "*" in name:
        pattern = "(.*)".join(map(re.escape, name.split("*")))
    else:
        pattern = rf"(.*?)(?<![^\W\d_]){re.escape(cells.split_header(name).name)}(?![^\W\d_])(.*)"
    matches = {i: re.fullmatch(pattern, bare[i], re.I) for i in draft.spare()}
    found = {i: "".join(match.groups()).strip(" _-.:") for i, match in matches.items() if match}
    return found if len(found) > 1 else {table.named(name): ""}


def _partners(draft: Draft, role: str, name: str, responses: dict[int, str]) -> list[int]:
    """For each column of responses, the column that goes with it in another role.

    One column of intensities may serve them all. Otherwise columns are paired by the record in their headers or, if
    the headers only repeat, in the order in which they stand.
    """
    record_of = {i: record for i, record in _family(draft, name).items() if i not in responses}
    if len(record_of) == 1 and role == "demand":
        return list(record_of) * len(responses)
    by_record = {record: i for i, record in record_of.items()}
    if len(by_record) == len(responses) and by_record.keys() == set(responses.values()):
        return [by_record[record] for record in responses.values()]
    if len(record_of) != len(responses) or len(by_record) > 1:
        raise draft.refusal(
            f"the {len(responses)} columns of responses do not pair with the {len(record_of)} that {name!r} stands "
            f"for. Give each record its --{role} column, named alike, or name one response in full."
        )
    return list(record_of)


def _assign_to_records(draft: Draft, groups: dict[str, list[int]], records: Sequence[object]) -> None:
    """Give each column its role and its record."""
    table = draft.table
    for role, columns in groups.items():
        for column, record in zip(columns, records, strict=True):
            draft.parts[column] = (role, f"of record {record}" if columns.count(column) == 1 else GIVEN)
        draft.no_labels.update(columns)
        if role == "response" and len(stated := {table.units[i] or "no unit" for i in columns}) > 1:
            raise draft.refusal(f"the responses are in {' and in '.join(sorted(stated))}. State them all in one.")


def _stacked_intensities(draft: Draft, columns: list[int]) -> tuple[Floats, str | None]:
    table = draft.table
    unit = next(filter(None, (table.units[i] for i in columns)), None)
    intensity = np.concatenate([table.numbers(i, table.units[i] or unit).values for i in columns])
    if len({table.units[i] or unit for i in columns}) > 1:
        raise draft.refusal("the intensities are in different units. State them all in one.")
    return intensity, unit


def _lengthen(draft: Draft, typed: dict[str, str], responses: dict[int, str]) -> None:
    """Stack the columns of each record."""
    table = draft.table
    size = len(draft.table)
    if "record" in typed or "demand" not in typed:
        raise draft.refusal(
            f"{typed['response']!r} stands for {len(responses)} columns, as in a table that has the columns of each "
            "record side by side. For that, give --demand and no --record; otherwise name one response in full."
        )
    groups = {role: _partners(draft, role, name, responses) for role, name in typed.items() if role != "response"}
    groups["response"] = list(responses)
    records = list(responses.values()) if len(set(responses.values())) > 1 else range(1, len(responses) + 1)
    _assign_to_records(draft, groups, list(records))
    intensity, unit = _stacked_intensities(draft, groups["demand"])
    stacked = {role: np.concatenate([table.columns[i] for i in groups[role]]) for role in groups.keys() - {"demand"}}
    stacked |= {
        "demand": as_cells(intensity),
        "record": np.repeat(np.array(list(map(str, records)), dtype=object), size),
    }
    # Shorter curves leave their columns empty at the foot.
    is_run = ~np.isnan(intensity) | ~np.concatenate([table.blank(i) for i in responses])
    draft.table = table.select(np.tile(np.arange(size), len(responses))[is_run])
    units = {"demand": unit, "response": table.units[groups["response"][0]]}
    for role, texts in stacked.items():
        draft.derive(role, texts[is_run], units.get(role), typed.get(role, role).strip("*_ ") or role)
    draft.shape = f"the columns of {len(responses):,} records side by side"
