"""With characters from Unicode's last private plane, which no font of the machine has."""

import holoviews as hv
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from zdsub.figures.base import Figure, chart
from zdsub.report import fonts
from zdsub.report.export import export

ONE, OTHER = "\U0010ff01", "\U0010ff02"
WARNING = b"no installed font has"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a font for one character where the system keeps them, unknown to Matplotlib's cache."""
    monkeypatch.setattr(font_manager, "X11FontDirectories", [str(tmp_path)])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    (tmp_path / "broken.ttf").write_text("no font")

    def install_font(character, is_truetype=True):
        name = f"Test{ord(character):X}{tmp_path.name.replace('_', '')}"
        font, shapes = FontBuilder(1000, isTTF=is_truetype), (".notdef", "mark")
        font.setupGlyphOrder(list(shapes))
        font.setupCharacterMap({ord(character): "mark"})
        pen = TTGlyphPen(None) if is_truetype else T2CharStringPen(800, None)
        pen.moveTo((0, 0))
        pen.lineTo((0, 700))
        pen.lineTo((700, 0))
        pen.closePath()
        if is_truetype:
            font.setupGlyf(dict.fromkeys(shapes, pen.glyph()))
        else:
            font.setupCFF(name, {}, dict.fromkeys(shapes, pen.getCharString()), {})
        font.setupHorizontalMetrics(dict.fromkeys(shapes, (800, 0)))
        font.setupHorizontalHeader(ascent=800, descent=-200)
        font.setupNameTable({"familyName": name, "styleName": "Regular", "psName": name})
        font.setupOS2()
        font.setupPost()
        font.save(tmp_path / f"{name}.ttf")
        return name.encode()

    return install_font


def figure(title, category="a"):
    bars = chart(hv.Bars([(category, 1), ("b", 2)], "kind", "count"))
    return Figure(name="bars", title=title, caption="", footer="test", plots=(bars,))


@pytest.mark.parametrize("file_format", ["svg", "pdf"])
def test_titles_and_ticks_take_installed_fonts(install, file_format, caplog):
    names = install(ONE), install(OTHER)
    content = export(figure(f"At {ONE}", category=OTHER), file_format)
    assert [name in content for name in names] == [True, True]
    assert file_format == "svg" or b"/FontFile2" in content
    assert b"LastResort" not in content
    assert WARNING not in content
    assert not caplog.records


def test_a_file_says_that_a_font_is_missing_until_one_is_installed(install):
    assert WARNING not in export(figure("π₀ at Köln\u200b, Київ"), "svg")
    assert WARNING in export(figure(ONE), "svg")
    install(ONE)
    assert WARNING not in export(figure(ONE), "svg")


def test_a_pdf_does_not_pass_postscript_outlines_off_as_truetype(install):
    install(ONE, is_truetype=False)
    assert b"/FontFile2" not in export(figure(ONE), "pdf")
    assert b"/FontFile2" in export(figure("Köln"), "pdf")


def test_wide_characters_count_twice_in_a_line():
    assert fonts.wrap("東京タワー Tokyo Tower", 6) == ["東京タ", "ワー", "Tokyo", "Tower"]
