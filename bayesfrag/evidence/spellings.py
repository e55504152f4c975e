"""Groups whose names differ only in how they were typed."""

import re
from collections.abc import Iterable

from bayesfrag.errors import warn

# Spaces and underscores, except just before a digit; and a hyphen that has two word characters before it and two
# letters after it.
_SEPARATORS = re.compile(r"[\s_]+(?![0-9])|(?<=\w\w)-(?=[^\W\d]{2})")


def warn_of_spellings(label: str, names: Iterable[str]) -> None:
    """Warn if a label's distinct names include two that differ only in letter case, spaces, hyphens or underscores."""
    alike: dict[str, list[str]] = {}
    for name in names:
        key = _SEPARATORS.sub("", name).casefold()
        alike.setdefault(key, []).append(name)
    if doubled := [spellings for spellings in alike.values() if len(spellings) > 1]:
        shown = "; ".join(" and ".join(map(repr, spellings)) for spellings in doubled[:5])
        warn(
            f"In {label!r}, {shown} may be one group, but were taken as different ones. If they are one, spell them "
            "alike; if not, give them names that differ by more than letter case or spacing.",
            "data",
        )
