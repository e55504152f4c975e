"""The label that names the ground-motion record of each entry."""

import re
from collections.abc import Iterable

RECORD_HEADER = r"(?:record|rec|gm|ground_motion|motion|accelerogram|rsn)(?:_?(?:id|name|no|number))?"


def record_label(labels: Iterable[str]) -> str | None:
    """The label "record", or else the first whose name means that."""
    keys = {name: re.sub(r"\W+", "_", name.casefold()).strip("_") for name in labels}
    if "record" in keys:
        return "record"
    return next((name for name, key in keys.items() if re.fullmatch(RECORD_HEADER, key)), None)
