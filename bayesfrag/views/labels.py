"""A user's names, made fit to draw."""

import os
import textwrap
from collections import Counter
from collections.abc import Iterable

_LETTERS_IN_A_LINE = 56


def literal(text: object) -> str:
    """A user's text, safe from matplotlib's maths mode and from its hiding of labels that start with _."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def axis_label(text: str) -> str:
    """A user's text, on as many lines as an axis needs."""
    return literal("\n".join(textwrap.fill(line, _LETTERS_IN_A_LINE) for line in text.split("\n")))


def shortened(names: Iterable[object], most: int = 44) -> list[str]:
    """Long names cut to about `most` letters, such that those which differ still do."""
    whole = [str(name) for name in names]
    short = {name: _cut(name, most) for name in whole}
    for clash, count in Counter(short.values()).items():
        if count > 1:
            alike = [name for name, cut in short.items() if cut == clash]
            shared = os.path.commonprefix(alike)  # noqa: RUF071 (letter by letter is meant)
            start = max(shared.rfind(" ") + 1, len(shared) - most // 5)
            head = _start(shared, most // 3 + 3)
            short |= {name: head + _start(name[start:].lstrip("$"), most - len(head)) for name in alike}
    counts = Counter(short.values())
    short = {name: cut if counts[cut] == 1 else f"{cut} ({i})" for i, (name, cut) in enumerate(short.items(), 1)}
    return [short[name] for name in whole]


# A cut must not part an escaped dollar from its backslash.
def _start(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3].rstrip("\\") + "..."


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else _start(text, most // 2 + 3) + text[3 - most // 2 :].lstrip("$")
