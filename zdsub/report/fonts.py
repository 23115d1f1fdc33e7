"""The type of every PNG, SVG and PDF: its style, and fonts for scripts that DejaVu Sans lacks."""

import logging
import textwrap
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.category import StrCategoryFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "legend.fontsize": 7,
    "date.converter": "concise",
    "text.parse_math": False,  # users' text stays text
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "zdsub",
}
# Matplotlib's settings and font cache belong to the whole process.
_MATPLOTLIB_LOCK = threading.Lock()
_CODES_LISTED = 2
_TRUETYPE = (1, 0)  # the version of such a font's "maxp" table
_REMEDY = "Install a font for that script, such as Noto Sans, where zdsub runs."
# Many fonts for other scripts have no bold, and their regular weight will do.
logging.getLogger(font_manager.__name__).addFilter(lambda note: "font weight" not in str(note.msg))


@contextmanager
def house_style() -> Iterator[None]:
    """Enclose all drawing and saving with Matplotlib."""
    with _MATPLOTLIB_LOCK, mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `choose_fonts` says it better
        yield


def wrap(text: str, width: int) -> list[str]:
    """As `textwrap.wrap`, but the wide characters of East Asia count twice."""
    padded = "".join(c + "\0" if unicodedata.east_asian_width(c) in ("W", "F") else c for c in text)
    lines = textwrap.wrap(padded, width)
    return [line for each in lines if (line := each.replace("\0", ""))]


def choose_fonts(page: Figure) -> None:
    """Add installed fonts for the characters that ours lacks, or else a line that says so.

    Call it within `house_style`, once all text is on the page and before it is laid out.
    """
    for axis in (axis for axes in page.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), StrCategoryFormatter):
            axis.get_majorticklabels()  # which gives them their text
    texts = [text for text in page.findobj(Text) if not text.get_text().isascii()]
    lacking: set[str] = set()
    families = cache(_families)  # sought only if they are needed
    for text in texts:
        if wanted := _lacking(set(text.get_text()), text.get_fontproperties()):
            lacking |= _add_fonts(text, wanted, families())
    if not lacking:
        return
    _tell_operator()
    codes = [f"U+{ord(character):04X}" for character in sorted(lacking)]
    listed = ", ".join(codes[:_CODES_LISTED]) + (", …" if len(codes) > _CODES_LISTED else "")
    warning = f"Boxes stand for characters that no installed font has ({listed}).\n{_REMEDY}"
    if small_print := page.get_supxlabel():
        (label,) = (text for text in page.texts if text.get_text() == small_print)
        label.set_text(f"{small_print}\n{warning}")
    else:
        page.text(0.5, 0.985, warning, ha="center", va="top", size=6.5)


@cache
def _tell_operator() -> None:
    logging.getLogger(__name__).warning(
        "Warning: Figures show boxes for characters that no installed font has. %s", _REMEDY
    )


def _face(font: FontProperties) -> Any:
    return font_manager.get_font(font_manager.findfont(font))


def _lacking(characters: set[str], font: FontProperties) -> set[str]:
    """Those that need a shape, and get none from the font."""
    face = _face(font)
    shaped = (each for each in characters if unicodedata.category(each) not in ("Cc", "Cf"))
    return {each for each in shaped if not face.get_char_index(ord(each))}


def _add_fonts(text: Text, wanted: set[str], families: list[str]) -> set[str]:
    """Give the text as few further families as will do. Returns what none of them has."""
    gaps, font = {}, text.get_fontproperties().copy()
    for family in families:
        font.set_family(family)
        with suppress(OSError, RuntimeError):  # a file that cannot be read
            gaps[family] = _lacking(wanted, font)
            if not gaps[family]:
                break
    while wanted and gaps:
        best = min(gaps, key=lambda family: len(gaps[family] & wanted))
        if gaps[best] >= wanted:
            break
        text.set_fontfamily([*text.get_fontfamily(), best])
        wanted = wanted & gaps[best]
        font.set_family(best)
        # Matplotlib would embed PostScript outlines as if they were TrueType's, which is invalid.
        if (_face(font).get_sfnt_table("maxp") or {}).get("version") != _TRUETYPE:
            mpl.rcParams["pdf.fonttype"] = 3
    return wanted


def _families() -> list[str]:
    """Those that go best with ours come first. Matplotlib's own list misses newer fonts."""
    manager = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {each.fname for each in manager.ttflist}:
        with suppress(Exception):  # Matplotlib, too, passes over whatever it cannot read
            manager.addfont(file)
    names = dict.fromkeys(each.name for each in manager.ttflist)
    # That one has every character, as a box.
    usable = [name for name in names if "lastresort" not in name.lower().replace(" ", "")]
    return sorted(usable, key=lambda name: ("Sans" not in name, len(name)))
