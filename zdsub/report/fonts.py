"""The type of every PNG, SVG and PDF."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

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


@contextmanager
def house_style() -> Iterator[None]:
    """Enclose all drawing and saving with Matplotlib."""
    with _MATPLOTLIB_LOCK, mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def choose_fonts(page: Figure) -> None:
    """Call within `house_style`, once all text is on the page and before it is laid out."""
