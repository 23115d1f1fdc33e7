"""Figures and tables with the words that go with them, and the look that they share."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Final, Self, TypeAlias, TypeVar

import holoviews as hv
import pandas as pd
import xarray as xr
from holoviews.core import Dimensioned

from zdsub.figures.wording import SIMULATED, SIMULATED_TRAINING, Footer

Plot = TypeVar("Plot", bound=Dimensioned)
Numbers: TypeAlias = pd.DataFrame | xr.Dataset

# From Okabe and Ito's palette: apart for colour-blind readers, on light and dark backgrounds.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, GREY = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#8A8F98",
)
OBSERVED_COLOUR, PREDICTED_COLOUR = BLUE, ORANGE

TITLE_BREAK: Final = " · "  # where a file starts a new line of the title

_NAME_ATTRIBUTE, _OPTIONS_ATTRIBUTE = "zdsub_layer_name", "zdsub_options"
_RULE = "#9aa0a8"
_LEGEND_CSS = """
:host { background: color-mix(in srgb, var(--paper, #fff) 80%, transparent) !important; }
.bk-label, .bk-title { margin-right: 6px; color: var(--bk-text-color, #222) !important; }
"""


@dataclass(frozen=True, kw_only=True)
class Exhibit:
    """All text is plain text, whatever it contains."""

    name: str  # the stem of its file: fixed, never user text
    title: str  # names the selection
    caption: str  # how to read it
    footer: str  # dataset, settings and credits, for exports
    hint: str = ""  # what the mouse does with it, for the dashboard only
    notes: tuple[str, ...] = ()  # warnings that belong with it
    # Warnings that its page shows once, beside another exhibit. A file stands alone, and has both.
    caveats: tuple[str, ...] = ()
    # What is drawn or written, for Python. A table needs it only if its cells are worded.
    numbers: Callable[[], Numbers] | None = field(default=None, compare=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.notes, *self.caveats)))

    @property
    def credit(self) -> str:
        """For its data."""
        return self.footer.credit if isinstance(self.footer, Footer) else ""

    @property
    def mark(self) -> str:
        """What its footer says of simulation, which must stay even where the footer does not."""
        parts = self.footer.split(TITLE_BREAK)
        return next((mark for mark in (SIMULATED, SIMULATED_TRAINING) if mark in parts), "")

    def worded(self, word: Callable[[str], str]) -> Self:
        """With its warnings in an interface's terms."""
        return replace(
            self, notes=tuple(map(word, self.notes)), caveats=tuple(map(word, self.caveats))
        )


@dataclass(frozen=True, kw_only=True)
class Figure(Exhibit):
    """Plots side by side in `columns` columns. Each is an element or an overlay, not a layout.

    If the next figure has the same `frame`, other than None, the dashboard keeps the zoom.
    `moving` lists the layers that can differ within a frame, as `named` called them. Each plot must
    have them all. The dashboard then sends only their data, sizes and colour limits, the title, and
    a chart's `ylim`. All visitors share the rest, so the frame must name all else that can differ.
    """

    plots: tuple[Dimensioned, ...]
    columns: int = 1
    min_width: int = 150  # of each plot, in pixels. A narrower card scrolls sideways
    frame: Hashable = None
    moving: tuple[str, ...] = ()
    # For a file: x0, y0, x1, y1 of those plots that the visitor has zoomed, by their place.
    zooms: Mapping[int, tuple[float, ...]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Table(Exhibit):
    """`formats` are format specs by column, for display; `marked` cells are (row, column name)."""

    rows: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    marked: frozenset[tuple[int, str]] = frozenset()
    meanings: Mapping[str, str] = field(default_factory=dict)  # by column, shown on hover and focus

    def texts(self) -> list[list[str]]:
        """The cells as they are shown."""
        columns = [
            [_cell_text(value, self.formats.get(name, "")) for value in self.rows[name]]
            for name in self.rows.columns
        ]
        return [list(row) for row in zip(*columns, strict=True)]

    def is_numeric(self, column: str) -> bool:
        return column in self.formats or pd.api.types.is_numeric_dtype(self.rows[column])


def _cell_text(value: Any, spec: str) -> str:
    if isinstance(value, str):
        return value
    return "–" if pd.isna(value) else format(value, spec)


def tidy(tables: Mapping[Any, pd.DataFrame], *keys: str) -> pd.DataFrame:
    """One below another, with their keys as the first columns."""
    return pd.concat(tables, names=keys).reset_index(list(keys)).reset_index(drop=True)


def plain(text: str) -> str:
    """Text for an axis, legend or tick, which Bokeh would otherwise take for TeX between $$."""
    for opening in ("$$", "\\[", "\\("):
        text = text.replace(opening, "\u200b".join(opening) + "\u200b")
    return text


@dataclass(frozen=True)
class BokehModel:
    """Stands for one of `bokeh.models` among a plot's options, until `for_bokeh` makes it."""

    kind: str
    properties: dict[str, Any]


def styled(plot: Plot, **options: Any) -> Plot:
    """`plot` with Bokeh options, in place of `.opts`, which would import Bokeh and Panel.

    Files read the options as they are, and `for_bokeh` hands them to HoloViews. A hook imports
    what it needs of Bokeh when it runs.
    """
    for key in options.keys() & {"title", "xlabel", "ylabel", "clabel"}:
        options[key] = plain(options[key])
    if "title" in options:  # HoloViews formats titles as templates
        options["title"] = options["title"].replace("{", "{{").replace("}", "}}")
    setattr(plot, _OPTIONS_ATTRIBUTE, options_of(plot) | options)
    return plot


def options_of(plot: Dimensioned) -> dict[str, Any]:
    """The options that `styled` set. A `clone` has none."""
    return dict(getattr(plot, _OPTIONS_ATTRIBUTE, {}))


def numeral_ticks(pattern: str) -> BokehModel:
    return BokehModel("NumeralTickFormatter", {"format": pattern})


def named(layer: Plot, name: str | None) -> Plot:
    """`layer`, with the name by which `Figure.moving` refers to it. The name is never shown.

    It is an attribute, since a label would enter the legend, and a group takes a millisecond to
    set. So a `clone` of the layer has no name.
    """
    setattr(layer, _NAME_ATTRIBUTE, name)
    return layer


def name_of(layer: Dimensioned) -> str | None:
    return getattr(layer, _NAME_ATTRIBUTE, None)


def layer_named(plot: Dimensioned, name: str) -> hv.Element:
    found = [layer for layer in plot if name_of(layer) == name]
    if len(found) != 1:
        raise LookupError(f"The plot has {len(found)} layers named {name!r}, and needs one.")
    return found[0]


def chart(*layers: hv.Element, height: int = 260, **options: Any) -> hv.Overlay:
    """Layers on shared axes, as wide as their place allows. Labelled layers get a legend."""
    defaults = {
        "responsive": True,
        "show_grid": True,
        "legend_position": "top_left",
        "legend_opts": {"padding": 4},
        "title": "",
        "toolbar": "above",
        "autohide_toolbar": True,
        "active_tools": [],  # the wheel scrolls the page
        "shared_axes": False,
    }
    hooks = [quiet_frame, *options.pop("hooks", [])]
    return styled(hv.Overlay(list(layers)), height=height, hooks=hooks, **(defaults | options))


def quiet_frame(plot: Any, _element: Dimensioned) -> None:
    """A light frame for either theme, with tools laid over the plot. Cards colour the text."""
    from bokeh.models import CustomJS, HoverTool, Image, SaveTool
    from bokeh.models.annotations.legends import ColorBar

    figure = plot.state
    figure.toolbar.logo = None
    figure.toolbar.tools = [tool for tool in figure.tools if not isinstance(tool, SaveTool)]
    figure.update(
        toolbar_inner=True,
        output_backend="canvas",  # WebGL is slow where it is emulated, and no plot needs it
        border_fill_alpha=0,
        outline_line_color=_RULE,
    )
    figure.title.text_font_size = "13px"
    for tool in figure.select(HoverTool):  # Bokeh would write "NaN" over a cell without data
        if any(isinstance(getattr(each, "glyph", None), Image) for each in tool.renderers):
            tool.filters = {"@image": CustomJS(code="return !Number.isNaN(cb_data.value)")}
    for axis in figure.axis:
        axis.update(axis_line_color=_RULE, major_tick_line_color=_RULE, minor_tick_line_color=None)
        axis.axis_label_text_font_style = "normal"
    for grid in figure.grid:
        if grid.grid_line_color is not None:
            grid.update(grid_line_color=_RULE, grid_line_alpha=0.35)
    for legend in figure.legend:
        legend.update(label_text_font_size="11px", spacing=0, glyph_height=16, label_height=16)
        legend.update(border_line_color=None, stylesheets=[_LEGEND_CSS])
        if legend in figure.below:  # at HoloViews' own place, its last row is cut off
            legend.update(location="top_left", margin=0)
    for bar in (*figure.right, *figure.below):
        if isinstance(bar, ColorBar):
            bar.update(title_text_font_style="normal", background_fill_alpha=0, bar_line_color=None)
