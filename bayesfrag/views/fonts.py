"""Fonts for the letters that matplotlib's own lacks, such as those of Japanese."""

import functools
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import ParamSpec

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from bayesfrag.errors import warn

_Arguments = ParamSpec("_Arguments")
_ONLY_BOXES = "Last Resort"  # this font has a box for every letter


@functools.cache
def _letters(path: str) -> frozenset[str]:
    return frozenset(map(chr, FT2Font(path).get_charmap()))


def _letters_of_family(family: str) -> frozenset[str]:
    """Those of the file that matplotlib would draw this family with."""
    try:
        wanted = font_manager.FontProperties(family=[family])
        return _letters(str(font_manager.findfont(wanted, fallback_to_default=False)))
    except (OSError, RuntimeError, ValueError):  # no such font, or one that it cannot draw
        return frozenset()


def _installed_fonts() -> Iterator[font_manager.FontEntry]:
    """matplotlib keeps its list between runs, so the fonts installed since then are looked for last."""
    manager = font_manager.fontManager
    known = list(manager.ttflist)
    yield from sorted(known, key=lambda font: ("Sans" not in font.name and "Gothic" not in font.name, font.name))
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in known}):
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(path)
    yield from manager.ttflist[len(known) :]


def _families_with(letters: set[str]) -> tuple[list[str], set[str]]:
    """Installed families that have these letters between them, and the letters that none has."""
    families = []
    for font in _installed_fonts():
        if font.name.startswith(_ONLY_BOXES):
            continue
        with suppress(OSError, RuntimeError):
            glyph_of = FT2Font(font.fname).get_char_index
            if any(glyph_of(ord(letter)) for letter in letters) and (found := letters & _letters_of_family(font.name)):
                families.append(font.name)
                letters = letters - found
        if not letters:
            break
    return families, letters


def _lacking(text: Text) -> set[str]:
    letters = {letter for letter in text.get_text() if not letter.isascii() and letter.isprintable()}
    return letters.difference(*map(_letters_of_family, text.get_fontfamily())) if letters else letters


def with_fonts(plot: Callable[_Arguments, Axes]) -> Callable[_Arguments, Axes]:
    """A decorator: the plot's text gets an installed font that has its letters, or else there is a warning."""

    @functools.wraps(plot)
    def drawing(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> Axes:
        ax = plot(*args, **keywords)
        lacking = {text: letters for text in ax.figure.findobj(Text) if (letters := _lacking(text))}
        if not lacking:
            return ax
        families, unfound = _families_with(set().union(*lacking.values()))
        for text in lacking:
            text.set_fontfamily([*text.get_fontfamily(), *families])
        if unfound:
            example = next(text.get_text() for text, letters in lacking.items() if letters & unfound)
            warn(
                f"No installed font has all the letters of {example!r}, so the plot shows boxes for them. "
                "Install a font for that script, such as Noto Sans CJK for Chinese, Japanese and Korean.",
                "data",
            )
        return ax

    return drawing
