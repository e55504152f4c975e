"""A label in a script that matplotlib's font lacks is drawn with an installed font, or warned of."""

import warnings
from pathlib import Path

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import bayesfrag as bf
from bayesfrag.views.pictures import as_png

CURVES = {"東京": bf.Fragility(0.5, 0.4), "Zürich": bf.Fragility(0.8, 0.4)}
plot = bf.plot.fragility


@pytest.fixture
def installed(monkeypatch):
    """The system's font files, of which there are none. matplotlib knows only its own."""
    own = [
        font
        for font in font_manager.fontManager.ttflist
        if Path(matplotlib.get_data_path()) in Path(font.fname).parents
    ]
    files = []
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    return files


def write_font(path, letters):
    """A made-up font, in which each letter is a triangle."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    names = [".notdef", "triangle"]
    font = FontBuilder(1000)
    font.setupGlyphOrder(names)
    font.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    font.setupGlyf(dict.fromkeys(names, pen.glyph()))
    font.setupHorizontalMetrics(dict.fromkeys(names, (900, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": path.stem, "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


def test_installed_fonts_supply_the_letters_between_them(installed, tmp_path):
    (tmp_path / "Broken.ttf").write_bytes(b"no font")
    installed += [str(tmp_path / "Broken.ttf"), write_font(tmp_path / "East.ttf", "東")]
    installed.append(write_font(tmp_path / "Capital.ttf", "京"))
    settings = dict(matplotlib.rcParams)
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each letter that it draws as a box
        as_png(lambda: plot(CURVES))
    assert dict(matplotlib.rcParams) == settings


def test_with_no_such_font_one_warning_names_the_label(installed):
    with pytest.warns(bf.BayesfragWarning, match="No installed font has all the letters of '東京") as said:
        plot(CURVES)
    assert len(said) == 1


def test_accents_and_greek_need_no_other_font(installed):
    ax = plot({"Zürich β": bf.Fragility(0.5, 0.4), "Αθήνα": bf.Fragility(0.8, 0.4)})
    assert {tuple(text.get_fontfamily()) for text in ax.get_legend().get_texts()} == {("sans-serif",)}
