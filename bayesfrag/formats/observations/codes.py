"""Codes for "no value", such as 999: those that the user states, and those that look like one."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayesfrag.capacity.units import is_unit
from bayesfrag.formats.observations import names
from bayesfrag.formats.observations.draft import VALUES, Draft
from bayesfrag.formats.tables import cells
from bayesfrag.formats.tables.table import Table
from bayesfrag.notices import Fix
from bayesfrag.validation import Bools, Floats

NOT_RECORDED = "?"  # what a coded cell becomes; it reads as empty
_USUAL_CODE = re.compile(r"-?(?:9{2,}(?:\.9+)?|9\.99+|8{3,}|7{3,}|9{2,}8|32767|65535|1e\+?[1-9][0-9])")
_FAR = 4  # times the largest of the other values: a usual code beyond this draws a warning
_VERY_FAR = 15  # likewise: a demand or a capacity beyond this is refused
_GAP = 2  # times the range of the other values


def _coded(draft: Draft, column: int, code: str) -> Bools:
    index, present = draft.table.coded(column)
    if (wanted := cells.number(code)) is None:
        return np.array([text.casefold() == code.casefold() for text in present], dtype=bool)[index]
    first_digit = code.lstrip("+-")[:1]  # parse only the cells that could match
    alike = (first_digit in text[:2] and (cell := cells.number(text)) and cell.same_as(wanted) for text in present)
    return np.array(list(map(bool, alike)), dtype=bool)[index]


def blank_out(draft: Draft, columns: Iterable[int], codes: Iterable[str]) -> set[str]:
    """Empty the cells of some columns that hold these codes, and return the codes that were found."""
    found = set()
    texts = list(draft.table.columns)
    for column in columns:
        for code in codes:
            if (coded := _coded(draft, column, code)).any():
                texts[column] = np.where(coded, NOT_RECORDED, texts[column])
                found.add(code)
    if found:
        draft.table = replace(draft.table, columns=texts)
    return found


def _used(draft: Draft, roles: tuple[str, ...]) -> list[int]:
    return [i for i in range(draft.width) if draft.part(i) in roles]


def except_zero_and_one(codes: Iterable[str]) -> list[str]:
    """The codes that can apply to counts, flags and states, of which 0 and 1 are ordinary values however spelt."""
    numbers = {code: cells.number(code) for code in codes}
    return [code for code, number in numbers.items() if number is None or number.with_point not in (0, 1)]


def apply_codes(draft: Draft, found: set[str]) -> None:
    """Apply the stated codes to the columns that are used."""
    stated = draft.asked.missing
    others = ("failed", "survived", "censored", "state", "total", "count", "weight", "demand_beta", "collapsed")
    found = found | blank_out(draft, _used(draft, (*VALUES, "response", "covariate", "entry")), stated)
    found |= blank_out(draft, _used(draft, others), except_zero_and_one(stated))
    if unseen := [code for code in stated if code not in found | cells.MISSING_AS_TYPED]:
        draft.doubt(
            f"--missing {unseen[0]} has no effect: no column that is used holds it. Check it, or leave it out.",
            "unused-option",
        )


def _judge_largest(draft: Draft, table: Table, column: int, values: Floats) -> None:
    """A largest value that stands far from the rest may be a code for no value, such as 999."""
    finite = values[np.isfinite(values)]
    top = finite.max(initial=0)
    rest = finite[finite < top].max(initial=0)
    has_others = bool((finite < top).any())
    if (
        draft.part(column) == "state"
        and has_others
        and top - rest > 2
        and not (rest and _USUAL_CODE.fullmatch(f"{top:g}"))
    ):
        draft.doubt(
            f"{table.headers[column]!r} jumps from state {rest:g} to {top:g}. If that stands for no value, "
            f"give --missing {top:g}."
        )
    if rest and _USUAL_CODE.fullmatch(code := f"{top:.12g}") and top > _FAR * rest:
        message = (
            f"{code} is {top / rest:.0f} times the largest other value, and looks like a code. If it stands for "
            f"no value, give --missing {code}"
        )
        if draft.part(column) == "capacity":
            message += f"; if for a specimen that never failed, type its test's end instead, as in >{rest:g}"
        fixes = [Fix.of(missing=[*draft.asked.missing, code])]
        if top > _VERY_FAR * rest and draft.part(column) in VALUES and not draft.asked.missing:
            raise table.fault(
                int((values == top).argmax()), column, f"{message}. If it is real, give --missing NA.", fixes
            )
        draft.doubt(f"in {table.headers[column]!r}, {message}.", fixes=fixes)


def judge_codes(draft: Draft) -> None:
    """Refuse a value that is surely a code, and warn of one that may be."""
    for column in _used(draft, ("demand", "capacity")):
        refuse_numbered_intensity(draft, column)
    _judge_dispersion(draft)
    # A row with no demand or capacity is left out later, whatever else it holds.
    columns = _used(draft, VALUES)
    table = draft.table.select(~np.all([draft.table.blank(i) for i in columns], axis=0)) if columns else draft.table
    for column in _used(draft, (*VALUES, "total", "count", "state")):
        if not table.is_numeric(column) or (draft.part(column) == "state" and not _is_plain(draft, column)):
            continue
        values = table.numbers(column).values
        table.refuse(
            np.isfinite(values) & (values < 0),
            column,
            f"the {draft.part(column)} is {{}}, but cannot be below zero. If it stands for no value, give "
            "--missing {}; if its sign is only a direction, give its size.",
        )
        _judge_largest(draft, table, column, values)


def refuse_numbered_intensity(draft: Draft, column: int) -> None:
    """Refuse a column that is headed as an index of intensities, and that counts from 0 or 1."""
    header = draft.table.headers[column]
    if not names.NUMBERED_INTENSITY.fullmatch(header):
        return
    numbers = sorted(int(word) if word.isdecimal() else -1 for word in draft.words(column))
    if numbers and numbers[0] in (0, 1) and numbers[-1] - numbers[0] == len(numbers) - 1:
        raise draft.refusal(
            f"{header!r} is an index from {numbers[0]} to {numbers[-1]}, and no intensity. Put the intensity of each "
            "row in a column, under a header such as 'SA [g]', and name that with --demand."
        )


def _judge_dispersion(draft: Draft) -> None:
    """The dispersion of a logarithm has no unit, though its header may name that of the demand."""
    column = draft.roles.get("demand_beta")
    if column is None:
        return
    name, _, suffix = draft.table.key(column).rpartition("_")
    unit = draft.table.units[column] or (suffix if names.ERROR.fullmatch(name) else None)  # as in error_m
    if not unit or not is_unit(unit) or unit in ("rad", "ratio"):
        return
    cause = f"{draft.header('demand_beta')!r} is in {unit}, but --demand-beta is the dispersion of a logarithm"
    if unit == "%" or not {"ln", "log", "beta", "dispersion"} & set(draft.table.key(column).split("_")):
        raise draft.refusal(
            f"{cause}, which has no unit. For an error s in a demand x, give a column of sqrt(ln(1 + (s/x)^2)), "
            "which is about s/x."
        )
    draft.doubt(f"{cause}, and was taken as one. Leave the unit out of its header.")


def doubt_extreme(draft: Draft, column: int, values: Floats) -> None:
    """Warn of what looks like a code, in a column whose values may have either sign."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 2:
        return
    for end, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        if _stands_apart(end, rest):
            header = draft.table.headers[column]
            code = f"{end:.12g}"
            draft.doubt(f"in {header!r}, {code} looks like a code. If it stands for no value, give --missing {code}.")


def _stands_apart(value: float, rest: Floats) -> bool:
    """Whether the lowest or highest value is a usual code, and unlike the rest in size, in sign or by a wide gap."""
    is_usual = bool(_USUAL_CODE.fullmatch(f"{value:.12g}"))
    are_several = len(rest) >= 3
    if are_several and value < 0 < rest.min():
        return is_usual or value in (-1, -9)
    is_large = abs(value) > _FAR * np.abs(rest).max() > 0
    is_remote = are_several and np.abs(rest - value).min() > _GAP * np.ptp(rest)
    return is_usual and bool(is_large or is_remote)


def _is_plain(draft: Draft, column: int) -> bool:
    return all(cells.number(word) for word in draft.words(column))
