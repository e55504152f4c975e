"""A warning as a value: its code, its place, its message, and the fixes that would settle it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

_CODES_OF_CATEGORIES = {
    "data": (
        "unused-column",
        "unused-option",
        "rows-left-out",
        "label-splits-data",
        "misfit",
        "ties",
        "outlier",
        "counted-twice",
        "failures-fall",
        "extrapolation",
        "unlike-betas",
        "unlike-correlations",
        "crossed-levels",
        "shared-term",
        "curves-cross",
        "state-names",
        "not-updated",
        "other-measure",
    ),
    "prior": ("median-only-bounded", "prior-sets-parameter", "prior-conflict", "rate-rests-on-prior", "confounded"),
    "sampling": ("not-converged", "monte-carlo-noise", "few-draws-dominate", "unreliable-elpd"),
    "unit": ("unit-assumed",),
    "hazard": ("hazard-short", "hazard-saturated", "coarse-grid"),
    "unclassified": (),  # the bare texts of files in formats 1 and 2
}
# Every code, with its category. A category's name is also the code of a warning that has no more particular one.
CODES = {code: category for category, codes in _CODES_OF_CATEGORIES.items() for code in (category, *codes)}
_MOST_PLACES_SHOWN = 30


@dataclass(frozen=True)
class Fix:
    """Options that settle a warning or a refusal.

    Attributes:
        arguments: What to append to the same command. Empty where only Python has the option.
        keywords: What to add to the Python call that warned. Empty where that call has no such option.
    """

    arguments: tuple[str, ...] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, **keywords: Any) -> "Fix":
        """The fix for keywords whose flags have the same names. A list repeats its flag, and True is a bare flag."""
        arguments: list[str] = []
        for name, given in keywords.items():
            flag = f"--{name.replace('_', '-')}"
            for value in given if isinstance(given, list | tuple) else [given]:
                arguments += [flag] if value is True else [flag, str(value)]
        stored = {name: tuple(given) if isinstance(given, list) else given for name, given in keywords.items()}
        return cls(tuple(arguments), stored)


@dataclass(frozen=True)
class Notice:
    """A warning or a refusal. A result keeps its warnings in `notices`, and their text in `warnings`.

    Attributes:
        code: The kind of trouble, such as "prior-conflict". Codes stay from one release to the next; wording may not.
        place: The file, group or part of a study that it concerns. Empty where it concerns the whole call.
        message: The whole text, which starts with the place.
        fixes: Other ways to make the call, any one of which settles it. Each has `arguments` to append to the command,
            and `keywords` to add in Python.

    Examples:
        >>> import bayesfrag as bf, warnings
        >>> with warnings.catch_warnings(action="ignore"):
        ...     fit = bf.fit(bf.Observations.bounding([1.0], failed=[0], total=[3]), seed=1)
        >>> fit.notices[0].code
        'median-only-bounded'
    """

    code: str
    place: str
    message: str
    fixes: tuple[Fix, ...] = ()

    @property
    def cause(self) -> str:
        """The message without its place."""
        return self.message.removeprefix(f"{self.place}: ") if self.place else self.message

    def within(self, name: str | None) -> "Notice":
        """The same notice, as it concerns one part of a larger job.

        Args:
            name: That part, such as a group.
        """
        if not name:
            return self
        return replace(self, place=f"{name}: {self.place}" if self.place else name, message=f"{name}: {self.message}")


def notice(code: str, message: str, *, place: str = "", fixes: Iterable[Fix] = ()) -> Notice:
    """A notice with one of `CODES`, for a check that returns its findings. The place is put before the message."""
    if code not in CODES:
        raise KeyError(f"{code!r} is not among the codes of warnings.")
    return Notice(code, "", message, tuple(fixes)).within(place)


def messages_of(notices: Iterable[Notice]) -> tuple[str, ...]:
    """The text of each notice."""
    return tuple(each.message for each in notices)


def align_notices(result: Any) -> None:
    """Make a new frozen result's `notices` and `warnings` agree, whichever of the two it was given.

    Older files and programs give only the texts, which get the code "unclassified".
    """
    known = {each.message: each for each in result.notices}
    texts = tuple(dict.fromkeys([*known, *result.warnings]))
    notices = tuple(known.get(text) or Notice("unclassified", "", text) for text in texts)
    object.__setattr__(result, "warnings", texts)
    object.__setattr__(result, "notices", notices)


def _kind_of_cause(found: Notice) -> str:
    """What must agree, beyond the code, for two notices to have one cause."""
    if CODES.get(found.code, found.code) == found.code or found.code == "not-updated":
        return found.cause
    if found.code == "prior-sets-parameter":  # its first clause says which parameter, and why
        return re.split("[:.]", found.cause)[0].lower()
    return ""


def like_notices(notices: Iterable[Notice]) -> list[tuple[Notice, ...]]:
    """The notices in sets that each have one cause in several places, in the order of their first members.

    A category's own code covers many causes, so under such a code only notices that say the very same are alike.
    """
    sets: dict[tuple[str, str, int], list[Notice]] = {}
    seen_at_place: dict[tuple[str, str, str], int] = {}
    for each in notices:
        wording = _kind_of_cause(each)
        # Two notices of one code at one place have different causes, such as two unused columns.
        repeat = seen_at_place.get((each.code, wording, each.place), 0)
        seen_at_place[each.code, wording, each.place] = repeat + 1
        sets.setdefault((each.code, wording, repeat), []).append(each)
    return [tuple(members) for members in sets.values()]


def entry_text(alike: Sequence[Notice]) -> str:
    """One entry for a set of like notices: the first in full, and the places of the others."""
    first, *others = alike
    if not others:
        return first.message
    places = [each.place or "the whole" for each in others]
    shown = "; ".join(places[:_MOST_PLACES_SHOWN])
    if len(places) > _MOST_PLACES_SHOWN:
        shown += f"; and {len(places) - _MOST_PLACES_SHOWN} more"
    return f"{first.message} The same warning applies to {len(others)} more: {shown}."
