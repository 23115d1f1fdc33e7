"""Matplotlib's pages as PNG, SVG or PDF.

A page may be pickled for a worker, so whatever it refers to lives here, where little is imported.
"""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, BinaryIO

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont

from zdsub.report.fonts import choose_fonts, house_style
from zdsub.text import format_degrees

_PNG_START = b"\x89PNG\r\n\x1a\n"
_RGB = 8, 2, 0, 0, 0  # bits to a channel, colour type, compression, filtering, interlacing
_ZLIB_LEVEL = 3  # beyond which a figure hardly shrinks
_METRES_PER_INCH = 0.0254


def picture(page: Figure, title: str, file_format: str, dpi: int, crop: bool) -> bytes:
    """A file's content. `crop` cuts the page to what is drawn."""
    file = io.BytesIO()
    box: Any = "tight" if crop else None
    with house_style():
        choose_fonts(page)
        if file_format == "png" and (layout := page.get_layout_engine()):
            # Laid out here, since savefig would draw it all twice.
            page.set_dpi(dpi)
            _Canvas(page)
            layout.execute(page)
            page.set_layout_engine(None)
            box = box and page.get_tightbbox().padded(mpl.rcParams["savefig.pad_inches"])
        page.savefig(file, format=file_format, dpi=dpi, bbox_inches=box, metadata={"Title": title})
    return file.getvalue()


def number_tick(number: float, _place: object) -> str:
    return f"{number:,.10g}".replace("-", "−")


def degree_tick(axis: str, number: float, _place: object) -> str:
    return format_degrees(number, axis)


def _measure(dpi: float, text: str, font: FontProperties, ismath: Any) -> Any:
    """Figures repeat their ticks, towns and notes, so each text is measured once for them all."""
    return _text_size(text, font.copy(), findfont(font), ismath, dpi)


@lru_cache(maxsize=4096)
def _text_size(text: str, font: FontProperties, _file: str, is_math: Any, dpi: float) -> Any:
    return RendererAgg(1, 1, dpi).get_text_width_height_descent(text, font, is_math)


class _Canvas(FigureCanvasAgg):
    def get_renderer(self) -> RendererAgg:
        renderer: Any = super().get_renderer()
        renderer.get_text_width_height_descent = partial(_measure, renderer.dpi)
        return renderer

    def print_png(self, file: BinaryIO, *, metadata: Mapping[str, str], **_: Any) -> None:  # type: ignore[override]
        if to_rgba(self.figure.get_facecolor())[3] < 1:  # by a user's own settings
            super().print_png(file, metadata=dict(metadata))
            return
        self.draw()
        file.write(_PNG_START)
        for chunk in _png_chunks(np.asarray(self.buffer_rgba()), self.figure.dpi, metadata):
            file.writelines([(len(chunk) - 4).to_bytes(4), chunk, zlib.crc32(chunk).to_bytes(4)])


def _png_chunks(pixels: np.ndarray, dpi: float, texts: Mapping[str, str]) -> Iterator[bytes]:
    """Pillow tries four filters on each row. That takes four times as long, for no smaller file."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 3 * width), np.uint8)  # each starts with 0, for no filter
    for channel in range(3):
        rows[:, 1 + channel :: 3] = pixels[..., channel]
    per_metre = round(dpi / _METRES_PER_INCH)
    yield b"IHDR" + struct.pack(">2I5B", width, height, *_RGB)
    yield b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1)
    for key, text in texts.items():
        yield b"iTXt" + key.encode() + bytes(5) + text.encode(errors="replace")
    yield b"IDAT" + zlib.compress(rows, _ZLIB_LEVEL)
    yield b"IEND"
