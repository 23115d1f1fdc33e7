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
        self.layout = pn.Row(
            sizing_mode="stretch_width", styles={"flex-wrap": "wrap", "justify-content": "center"}
        )

    def show(self, figure: Figure | None) -> None:
        if figure is None:
            self._frame, self._pipes = None, []
            if self.layout.objects:
                self.layout.objects = []
            return
        plots = [self._wired(plot) for plot in figure.plots]
        if figure.frame is not None and figure.frame == self._frame:
            for pipe, plot in zip(self._pipes, plots, strict=True):
                pipe.send(plot)
            return
        self._frame = figure.frame
        self._pipes = [hv.streams.Pipe(data=plot) for plot in plots]
        self.layout.objects = [_pane(pipe, figure.columns) for pipe in self._pipes]

    def _wired(self, plot: Dimensioned) -> Dimensioned:
        hooks = options_of(plot).get("hooks", [])
        # HoloViews holds hooks in a global store, from which they would keep the page alive.
        interactions = weakref.ref(self._interactions)

        def wire(drawn: Any, element: Dimensioned) -> None:
            if alive := interactions():
                alive(drawn, element)

        return styled(plot, hooks=[*hooks, wire], clone=True)


def _pane(pipe: hv.streams.Pipe, columns: int) -> pn.pane.HoloViews:
    styles = {"flex": f"0 1 {100 / columns:.3f}%", "min-width": f"{_NARROWEST_PLOT}px"}
    if ratio := shape_of(pipe.data):
        styles["max-width"] = f"{round(_TALLEST_MAP * ratio) + _MAP_MARGINS}px"
    return pn.pane.HoloViews(
        hv.DynamicMap(lambda data: data, streams=[pipe]),
        linked_axes=False,
        sizing_mode="stretch_width",
        margin=0,
        styles=styles,
    )
