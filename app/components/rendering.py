"""Figures as Bokeh documents in JSON, which a card's script draws.

The plots are no part of the visitor's session, so any thread can render them, even before the page
has loaded, and all visitors share those of a figure with `moving` layers.
"""

import threading
import time
import weakref
from collections.abc import Hashable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import bokeh
import holoviews as hv
from bokeh.core.json_encoder import serialize_json
from bokeh.core.serialization import Serializer
from bokeh.document import Document
from bokeh.events import RangesUpdate, SelectionGeometry, Tap
from bokeh.model import Model
from bokeh.models import CustomJS
from holoviews.core import Dimensioned

from zdsub.figures.base import Figure, layer_named, name_of, options_of
from zdsub.figures.bokeh_options import HOLOVIEWS_LOCK, for_bokeh
from zdsub.figures.maps import shape_of

from ..runtime.compat import DrawnLayer

_MOST_TEMPLATES = 64
_STEP_SECONDS = 0.2  # a longer wait would be noticed, so what is ready by then is shown
_GLYPHS = ("glyph", "selection_glyph", "nonselection_glyph", "muted_glyph")
_TELL_CARD = """
const event = new CustomEvent("plotevent", {detail: cb_obj, bubbles: true})
Bokeh.index.get(cb_obj.origin)?.el.dispatchEvent(event)
"""


class Rendered(NamedTuple):
    id: str  # of the plot, within its document
    document: str
    values: dict[str, str]  # JSON to put in the document, by "model's id, space, attribute"


_rendered: dict[int, Rendered] = {}  # by the plot's id, for as long as it lives


def rendered(plot: Dimensioned) -> Rendered | None:
    return _rendered.get(id(plot))


def render(figure: Figure, place: int) -> None:
    plot = figure.plots[place]
    if figure.moving:
        made = _template((figure.name, figure.frame, place, len(plot))).fill(plot, figure.moving)
    else:
        drawn = _draw(plot)
        made = Rendered(drawn.state.id, _document(drawn), {})
    _rendered[id(plot)] = made
    weakref.finalize(plot, _rendered.pop, id(plot), None)


def render_in_steps(result: object) -> Iterator[bool]:
    """Render the figures in a job's result, and stop wherever a slow plot is ready to be shown.

    Each stop says whether it is the last. Plots that only need their data come all together.
    """
    plots = [(figure, place) for figure in _figures(result) for place in range(len(figure.plots))]
    plots = [(figure, place) for figure, place in plots if not rendered(figure.plots[place])]
    since = time.monotonic()
    for done, (figure, place) in enumerate(plots, 1):
        render(figure, place)
        is_slow = not figure.moving or time.monotonic() - since > _STEP_SECONDS
        if is_slow and done < len(plots):
            yield False
            since = time.monotonic()
    yield True


def _figures(result: object) -> Iterator[Figure]:
    if isinstance(result, Figure):
        yield result
    elif isinstance(result, tuple):
        for member in result:
            yield from _figures(member)


def _draw(plot: Dimensioned) -> Any:
    with HOLOVIEWS_LOCK:
        # In its default mode it would tie the plot to the current document, for ever.
        renderer = hv.renderer("bokeh").instance(mode="server")
        drawn = renderer.get_plot(for_bokeh(plot), doc=Document())
    tell_card = CustomJS(code=_TELL_CARD)
    for event in (Tap, RangesUpdate, SelectionGeometry):
        drawn.state.js_on_event(event, tell_card)
    return drawn


def _document(drawn: Any) -> str:
    root = Serializer(deferred=False).encode(drawn.state)
    return serialize_json({"version": bokeh.__version__, "roots": [root]})


class _Template:
    """The first plot of a frame, without the data of its moving layers."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._drawn: Any = None
        self._document = ""

    def fill(self, plot: Dimensioned, moving: tuple[str, ...]) -> Rendered:
        layers = [layer_named(plot, name) for name in moving]
        with self._lock:
            if self._drawn is None:
                drawn = _draw(plot)
                for name in moving:
                    source = _drawn_layer(drawn, name).source
                    source.data = {column: [] for column in source.data}
                self._document, self._drawn = _document(drawn), drawn
            values = {
                f"{model.id} {name}": serialize_json(Serializer(deferred=False).encode(value))
                for model, name, value in _values(self._drawn, plot, layers)
            }
        return Rendered(self._drawn.state.id, self._document, values)


@lru_cache(_MOST_TEMPLATES)
def _template(_key: Hashable) -> _Template:
    return _Template()


def _drawn_layer(drawn: Any, name: str | None) -> DrawnLayer:
    return DrawnLayer.find(drawn, lambda element: name_of(element) == name)


def _values(drawn: Any, plot: Dimensioned, layers: list[hv.Element]) -> Iterator[tuple]:
    """What may differ within a frame, each as a Bokeh model, an attribute and its value."""
    figure, options = drawn.state, options_of(plot)
    yield figure.title, "text", options.get("title", "").format()
    if not shape_of(plot) and (limits := options.get("ylim")):  # a map's are the visitor's
        for end, limit in zip(("start", "end"), limits, strict=True):
            yield from ((figure.y_range, name, limit) for name in (end, f"reset_{end}"))
    for layer in layers:
        yield from _layer_values(_drawn_layer(drawn, name_of(layer)), layer)


def _layer_values(target: DrawnLayer, layer: hv.Element) -> Iterator[tuple]:
    style = options_of(layer)
    yield target.source, "data", target.data_of(layer, style)
    if "size" in style:
        for kind in _GLYPHS:
            if isinstance(glyph := getattr(target.renderer, kind), Model):  # else None or "auto"
                yield glyph, "size", style["size"]
    if target.colour_mapper:
        for name, limit in zip(("low", "high"), style["clim"], strict=True):
            yield target.colour_mapper, name, limit
    if style.get("cnorm") == "log" and style.get("colorbar"):
        yield target.colour_bar.ticker, "ticks", style["cticks"]
