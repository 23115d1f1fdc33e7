"""A figure as a HoloViews object that needs no dashboard.

The dashboard's script sizes maps and thins their towns, so here both are fixed beforehand.
"""

import html
from dataclasses import dataclass
from typing import Any

import holoviews as hv
from bokeh.models.annotations.labels import Title
from holoviews.core import Dimensioned

from zdsub.figures.base import Figure, options_of, plain, styled
from zdsub.figures.bokeh_options import for_bokeh
from zdsub.figures.maps import LAT, LON, shape_of
from zdsub.figures.towns import credit_for, town_layers, towns_of, towns_with_room
from zdsub.notebook.projection import projection_of
from zdsub.report.fonts import wrap

_WIDTH, _TALLEST = 800, 520  # pixels
_MARGINS = 130  # of a panel, for its ticks and colour bar
_PIXELS_PER_CHARACTER = 5.5
_SIZING = ("hooks", "responsive", "height")
# `*` makes a new overlay, which forgets its own options but takes these from its first layer.
_OF_A_MAP = (
    *("title", "xlim", "ylim", "xlabel", "ylabel", "xformatter", "yformatter"),
    *("frame_width", "frame_height", "active_tools"),
)


@dataclass(frozen=True)
class _SmallPrint:
    """A hook that writes under a plot."""

    lines: tuple[str, ...]

    def __call__(self, plot: Any, _element: Dimensioned) -> None:
        if self.lines:
            text = plain("\n".join(self.lines))
            title = Title(text=text, text_font_size="10px", text_font_style="normal")
            plot.state.add_layout(title, "below")


def interactive(figure: Figure) -> hv.Overlay | hv.Layout:
    """Every panel says so if it is simulated, since one can be taken out of the layout."""
    columns = min(figure.columns, len(figure.plots))
    texts = [[figure.mark, credit_for(figure)], *[[figure.mark]] * (len(figure.plots) - 1)]
    title = figure.title if len(figure.plots) == 1 else ""
    panels = [
        _panel(plot, _WIDTH // columns, title, text)
        for plot, text in zip(figure.plots, texts, strict=True)
    ]
    if len(panels) == 1:
        return panels[0]
    are_maps = towns_of(figure.plots[0]) is not None
    layout = hv.Layout(panels).cols(columns)
    return for_bokeh(styled(layout, title=html.escape(figure.title), shared_axes=are_maps))


def _panel(plot: Dimensioned, width: int, title: str, small_print: list[str]) -> hv.Overlay:
    own = options_of(plot)
    options = {name: value for name, value in own.items() if name not in _SIZING}
    own_title = options.pop("title", "").format()
    if ratio := shape_of(plot):
        height = round(min((width - _MARGINS) / ratio, _TALLEST))
        width = round(height * ratio)
        options |= {"frame_width": width, "frame_height": height}
    else:
        options |= {"width": width, "height": own["height"] + 40}
    characters = int(width / _PIXELS_PER_CHARACTER)
    options["title"] = "\n".join(filter(None, [*wrap(title, characters * 2 // 3), own_title]))
    lines = tuple(line for text in small_print for line in wrap(text, characters))
    first, *others = for_bokeh(plot)
    first = styled(first, hooks=[_SmallPrint(lines)])
    if hook := towns_of(plot):
        import geoviews as gv  # slow to import
        import geoviews.plotting.bokeh

        options["shared_axes"] = True
        first = styled(first, **{name: options[name] for name in _OF_A_MAP})
        (west, east), (south, north) = options["xlim"], options["ylim"]
        towns = towns_with_room(hook, (west, south, east, north), options["frame_height"])
        others += town_layers(towns["lon"], towns["lat"], towns["name"], [LON, LAT])
        # An empty layer, which tells GeoViews what to project a user's layers to.
        projection = projection_of(plot)
        others.append(styled(gv.Points([], [LON, LAT], crs=projection), projection=projection))
    return for_bokeh(styled(hv.Overlay([first, *others]), **options))
