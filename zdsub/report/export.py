"""A figure as PNG, SVG or PDF and a table as CSV, with no browser."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import holoviews as hv
import matplotlib.figure
import numpy as np
from holoviews.core import Dimensioned
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.dates import date2num
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from zdsub.figures.base import TITLE_BREAK, Exhibit, Figure, Table, options_of
from zdsub.figures.maps import LAT, LON, shape_of
from zdsub.figures.towns import credit_for, towns_of
from zdsub.report.csv_table import table_csv
from zdsub.report.fonts import house_style, wrap
from zdsub.report.matplotlib_plots import paint, paint_towns
from zdsub.report.pictures import degree_tick, number_tick, picture
from zdsub.report.workers import HERE, Workers

DOTS_PER_INCH = 300

_PAGE_INCHES = 7.5  # two columns of a journal
_TALLEST_MAP_INCHES = 5.0
_NARROWEST_PAGE_INCHES = 4  # leaves room for the title and caption of a tall map
_PIXELS_PER_INCH = 110
_CAPTION_CHARACTERS_PER_INCH = 18
_TITLE_SHARE = 0.62  # of a caption's characters, that fit in a line of the title
_TITLE_LINE_INCHES, _CAPTION_LINE_INCHES = 0.2, 0.125
_MAP_TEXT_INCHES = 0.5  # of a panel's height, for its title and ticks
_LEGEND_PLACES: Any = {
    "top_left": {"loc": "upper left"},
    "top_right": {"loc": "upper right"},
    "bottom_left": {"loc": "lower left"},
    "bottom_right": {"loc": "lower right"},
    "top": {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False},
    "bottom": {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "frameon": False},
}


def formats_of(exhibit: Exhibit) -> tuple[str, ...]:
    return ("csv",) if isinstance(exhibit, Table) else ("png", "svg", "pdf")


def export(exhibit: Exhibit, file_format: str, dpi: int = DOTS_PER_INCH) -> bytes:
    return start_export(exhibit, file_format, HERE, dpi)()


def start_export(
    exhibit: Exhibit,
    file_format: str,
    workers: Workers,
    dpi: int = DOTS_PER_INCH,
    *,
    crop: bool = True,
) -> Callable[[], bytes]:
    """Returns what waits for the file's content."""
    if isinstance(exhibit, Table):
        text = table_csv(exhibit.rows, exhibit.footer, exhibit.warnings)
        return partial(text.encode, "utf-8-sig")  # the mark tells spreadsheets that it is UTF-8
    assert isinstance(exhibit, Figure)
    with house_style():
        page = draw(exhibit)
    title = f"{exhibit.title} ({exhibit.footer})"
    return workers.start(picture, page, title, file_format, dpi, crop)


def draw(
    figure: Figure,
    *,
    footer: bool = True,
    kind: type[matplotlib.figure.Figure] = matplotlib.figure.Figure,
    projection_of: Callable[[Dimensioned], Any] = lambda _: None,
) -> matplotlib.figure.Figure:
    """The title, the plots in their columns, and below them the caption, notes and footer.

    A plot gets Cartopy's axes if it has a projection.
    """
    columns = min(figure.columns, len(figure.plots))
    rows = math.ceil(len(figure.plots) / columns)
    width, height = _panel_inches(figure.plots[0], columns)
    characters = int(width * columns * _CAPTION_CHARACTERS_PER_INCH)
    title = "\n".join(_title_lines(figure.title, int(characters * _TITLE_SHARE)))
    source = figure.footer.removesuffix(f" · {figure.credit}")
    small_print = [figure.caption, *figure.warnings, source, credit_for(figure)]
    small_print = small_print if footer else [figure.mark]
    below = "\n".join(line for text in small_print for line in wrap(text, characters))
    title_lines, caption_lines = title.count("\n") + 1, below.count("\n") + 1
    text_inches = _TITLE_LINE_INCHES * title_lines + _CAPTION_LINE_INCHES * (caption_lines + 1)

    page = kind((width * columns, height * rows + text_inches), layout="constrained")
    page.suptitle(title, x=0.01, ha="left", fontsize=10, fontweight="bold")
    page.supxlabel(below, x=0.01, ha="left", fontsize=6.5, color="#444444")
    places = [
        page.add_subplot(rows, columns, index, projection=projection_of(plot))
        for index, plot in enumerate(figure.plots, 1)
    ]
    draw_plots(figure.plots, places, height - _MAP_TEXT_INCHES, figure.zooms)
    return page


def _title_lines(title: str, width: int) -> Iterator[str]:
    """A long title breaks after its colon, if that takes no more lines, to keep a date whole."""
    for text in title.split(TITLE_BREAK):
        subject, colon, rest = text.partition(": ")
        yield from min(wrap(subject + colon, width) + wrap(rest, width), wrap(text, width), key=len)


def draw_plots(
    plots: Sequence[Dimensioned],
    places: Sequence[Axes],
    map_inches: float,
    zooms: Mapping[int, tuple[float, ...]] | None = None,
) -> None:
    """Plots on one colour scale share one bar. A map's height decides how many towns it names."""
    scales: dict[tuple, tuple[ScalarMappable, list[Axes]]] = {}
    for place, (plot, axes) in enumerate(zip(plots, places, strict=True)):
        layers = list(plot) if isinstance(plot, hv.Overlay) else [plot]
        for layer in layers:
            scale, options = paint(axes, layer), options_of(layer)
            if scale is not None and options.get("clabel"):
                key = (options["clabel"], options.get("clim"), tuple(options.get("cticks") or ()))
                scales.setdefault(key, (scale, []))[1].append(axes)
        _frame(axes, layers[0], options_of(plot))
        if zooms and place in zooms:
            _zoom(axes, *zooms[place])
        if towns := towns_of(plot):
            paint_towns(axes, towns, map_inches * _PIXELS_PER_INCH)
        if ratio := shape_of(plot):
            axes.set_box_aspect(1 / ratio)
    for (label, _, ticks), (scale, owners) in scales.items():
        page = owners[0].figure
        bar = page.colorbar(scale, ax=owners, label=label, shrink=0.85, aspect=28, pad=0.02)
        if ticks and isinstance(ticks[0], tuple):  # the names of classes
            bar.set_ticks([place for place, _ in ticks], labels=[name for _, name in ticks])
            continue
        if ticks:  # one beyond the scale would stretch the bar
            low, high = scale.get_clim()
            bar.set_ticks([tick for tick in ticks if low <= tick <= high])
        # Set on the bar, which forgets its axis's own when a user changes the colours.
        bar.formatter, bar.minorformatter = FuncFormatter(number_tick), NullFormatter()


def _zoom(axes: Axes, x0: float, y0: float, x1: float, y1: float) -> None:
    """Bokeh gives times as milliseconds since 1970."""
    for axis, set_limits, ends in (
        (axes.xaxis, axes.set_xlim, (x0, x1)),
        (axes.yaxis, axes.set_ylim, (y0, y1)),
    ):
        is_time = axis.get_converter() is not None
        set_limits(*(date2num(np.datetime64(int(end), "ms")) if is_time else end for end in ends))


def _panel_inches(plot: Dimensioned, columns: int) -> tuple[float, float]:
    options, width = options_of(plot), _PAGE_INCHES / columns
    ratio = shape_of(plot)
    if ratio is None:
        return width, options.get("height", 260) / _PIXELS_PER_INCH
    margin = 0.45 + 0.8 / columns  # ticks, and a share of the colour bar
    height = min((width - margin) / ratio, _TALLEST_MAP_INCHES)
    return max(height * ratio + margin, _NARROWEST_PAGE_INCHES / columns), height + _MAP_TEXT_INCHES


def _frame(axes: Axes, first: hv.Element, options: dict[str, Any]) -> None:
    """A plot's title, axes, grid and legend. The `first` layer names the axes by default."""
    title = options.get("title", "").replace("{{", "{").replace("}}", "}")
    axes.set_title(title, loc="left")
    for name, dimension in zip("xy", first.dimensions(), strict=False):
        axis = getattr(axes, f"{name}axis")
        axis.set_label_text(options.get(f"{name}label", dimension.pprint_label))
        if options.get(f"log{name}"):
            axes.set(**{f"{name}scale": "log"})
            axis.set_minor_formatter(NullFormatter())  # its labels would show as raw TeX
        if f"{name}lim" in options:
            axes.set(**{f"{name}lim": options[f"{name}lim"]})
        if options.get(f"invert_{name}axis"):
            axis.set_inverted(True)
        ticks = options.get(f"{name}ticks")
        if options.get(f"{name}axis", "shown") in (None, "bare"):
            axis.set_visible(False)
        elif isinstance(ticks, list) and isinstance(ticks[0], tuple):
            axis.set_ticks(*zip(*ticks, strict=True))
        elif dimension.name in (LON.name, LAT.name):
            axes.set_aspect("auto")  # Cartopy's axes keep degrees square, and hide their ticks
            axis.set_visible(True)
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(partial(degree_tick, dimension.name))
        elif axis.get_converter() is None:
            if isinstance(ticks, list):
                axis.set_ticks(ticks)
            axis.set_major_formatter(number_tick)
            axis.set_minor_formatter(NullFormatter())
    if rotation := options.get("xrotation"):
        for label in axes.get_xticklabels():
            label.set(rotation=rotation, ha="right", rotation_mode="anchor")
    if options.get("show_grid"):
        axes.grid(linewidth=0.4, alpha=0.5)
    if options.get("show_legend", True) and axes.get_legend_handles_labels()[0]:
        place = _LEGEND_PLACES.get(options.get("legend_position"), {"loc": "best"})
        axes.legend(ncols=options.get("legend_cols") or 1, **place)
