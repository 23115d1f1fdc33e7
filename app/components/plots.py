"""A figure's plots on the page: updated in place where they can be, and wired to the visitor."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import holoviews as hv
import panel as pn
from bokeh.events import RangesUpdate, SelectionGeometry, Tap
from holoviews.core import Dimensioned

from zdsub.figures.base import Figure, options_of, styled
from zdsub.figures.maps import shape_of

_TALLEST_MAP = 520
_MAP_MARGINS = 120  # ticks and colour bar
_NARROWEST_PLOT = 150
_STACKED_BELOW, _MOST_STACKED = 480, 3  # a card's width, and its columns


class ZoomLink:
    """Give one to all the cards whose maps should zoom together."""

    def __init__(self) -> None:
        self._ranges: dict[tuple, tuple[Any, Any]] = {}

    def join(self, plot: Any, extent: tuple) -> None:
        figure = plot.state
        ranges = self._ranges.get(extent, (figure.x_range, figure.y_range))
        self._ranges = {extent: ranges}
        figure.x_range, figure.y_range = ranges
        plot.handles["x_range"], plot.handles["y_range"] = ranges


@dataclass(frozen=True)
class Interactions:
    """Callbacks get data coordinates; times come as milliseconds since 1970.

    `on_box` needs a box-select tool on the plot. It and `on_zoom` get x0, y0, x1, y1.
    """

    link: ZoomLink | None = None
    on_zoom: Callable[[float, float, float, float], None] | None = None
    on_box: Callable[[float, float, float, float], None] | None = None
    on_tap: Callable[[float, float], None] | None = None

    def __call__(self, plot: Any, element: Dimensioned) -> None:
        """A HoloViews hook. Bokeh's events, unlike streams, end with their page."""
        figure = plot.state
        if "wired" in figure.tags:
            return
        figure.tags = [*figure.tags, "wired"]
        if self.link:
            options = options_of(element)
            self.link.join(plot, (options.get("xlim"), options.get("ylim")))
        if on_zoom := self.on_zoom:
            figure.on_event(RangesUpdate, lambda e: on_zoom(e.x0, e.y0, e.x1, e.y1))
        if on_tap := self.on_tap:
            figure.on_event(Tap, lambda event: on_tap(event.x, event.y))
        if self.on_box:
            figure.on_event(SelectionGeometry, self._box)

    def _box(self, event: Any) -> None:
        if event.final and event.geometry["type"] == "rect" and self.on_box:
            self.on_box(*(event.geometry[edge] for edge in ("x0", "y0", "x1", "y1")))


class Plots:
    def __init__(self, interactions: Interactions) -> None:
        self._interactions = interactions
        self._frame: object = None
        self._pipes: list[hv.streams.Pipe] = []
        self._drawn: dict[int, Any] = {}  # HoloViews' own plots, once the page has them
        self.layout = pn.Row(
            sizing_mode="stretch_width", styles={"flex-wrap": "wrap", "justify-content": "center"}
        )

    def show(self, figure: Figure | None) -> None:
        if figure is None:
            self._frame, self._pipes, self._drawn = None, [], {}
            if self.layout.objects:
                self.layout.objects = []
        elif figure.frame is None or figure.frame != self._frame:
            self._frame, self._drawn = figure.frame, {}
            self._pipes = [hv.streams.Pipe(data=plot) for plot in figure.plots]
            self.layout.objects = [self._pane(i, figure.columns) for i in range(len(self._pipes))]
        else:
            for place, (pipe, plot) in enumerate(zip(self._pipes, figure.plots, strict=True)):
                if figure.moving and place in self._drawn:
                    pipe.update(data=plot)  # for when the visitor comes back to the page
                    _redraw_layers(self._drawn[place], plot, figure.moving)
                else:
                    pipe.send(plot)

    def _pane(self, place: int, columns: int) -> pn.pane.HoloViews:
        pipe = self._pipes[place]
        share = f"{100 / columns:.3f}%"
        if columns <= _MOST_STACKED:  # the second term is huge in a narrow card, and else negative
            share = f"clamp({share}, ({_STACKED_BELOW}px - 100%) * 999, 100%)"
        styles = {"flex": f"0 1 {share}", "min-width": f"{_NARROWEST_PLOT}px"}
        if ratio := shape_of(pipe.data):
            styles["max-width"] = f"{round(_TALLEST_MAP * ratio) + _MAP_MARGINS}px"
        latest = hv.Callable(lambda data: self._wired(place, data), memoize=False)
        return pn.pane.HoloViews(
            hv.DynamicMap(latest, streams=[pipe]),
            linked_axes=False,
            sizing_mode="stretch_width",
            margin=0,
            styles=styles,
        )

    def _wired(self, place: int, plot: Dimensioned) -> Dimensioned:
        hooks = options_of(plot).get("hooks", [])
        # HoloViews holds hooks in a global store, from which they would keep the page alive.
        owner = weakref.ref(self)

        def wire(drawn: Any, element: Dimensioned) -> None:
            if alive := owner():
                alive._drawn[place] = drawn
                alive._interactions(drawn, element)

        return styled(plot, hooks=[*hooks, wire], clone=True)


def _redraw_layers(drawn: Any, plot: Dimensioned, places: tuple[int, ...]) -> None:
    """Only their data and the size of their marks. HoloViews' update takes ten times as long."""
    drawn_layers, layers = list(drawn.subplots.values()), list(plot)
    for place in places:
        target, layer = drawn_layers[place], layers[place]
        style = options_of(layer)
        target.handles["source"].data = target.get_data(layer, target.current_ranges, style)[0]
        if "size" in style:
            target.handles["glyph"].size = style["size"]
