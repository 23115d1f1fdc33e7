"""Events on a map: as single dots, or as a density over relief for any view of a region."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import holoviews as hv
import numpy as np
import pandas as pd
import shapely
from holoviews.core import Dimensioned

from zdsub.explore.event_filter import EventFilter, Events
from zdsub.explore.strikes import density, selected_cell_totals
from zdsub.figures.base import BLUE, Figure, named, styled
from zdsub.figures.maps import (
    INTENSITY_COLOURS,
    LAT,
    LON,
    cell_numbers,
    hover_degrees,
    map_plot,
    raster,
    shape_ratio,
)
from zdsub.figures.regions import border_layer, map_polygons, name_layer, name_places
from zdsub.figures.relief import relief_image
from zdsub.figures.towns import INK
from zdsub.figures.wording import events_word, footer
from zdsub.grid import Bounds, Grid
from zdsub.periods import Calendar
from zdsub.regions import overlap
from zdsub.shapes import digest_of
from zdsub.text import counted, sentence_case
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.manifest import LIGHTNING
from zdsub.workspace.workspace import cached

MOST_DOTS = 4_000

_OVER_FIELDS = "#0b2a6b"

_COLOURS = INTENSITY_COLOURS[12:]  # the palest would be lost on the relief
_PIXELS, _NEIGHBOURHOODS = (280, 200, 140, 100, 70, 50), 24  # along the view's longer side
_IN_A_PIXEL = 3  # events, on average over the pixels that have any
# Where the image goes while dots stand in for it. If it were hidden, its tooltip would stay.
_OFF_THE_GLOBE = (0, -1001, 1, -1000)
_CROWDED_DOTS = 300  # from here, those over a field are drawn smaller
_RELIEF_PIXELS, _RELIEF_MARGIN = 400, 0.25
_SHAPES = (0.9, 1.7)  # the narrowest and the widest map of a region
_WITH_MARGIN = 1.15  # a map's size, over its region's


def pixel_shape(view: Bounds, longer_side: int) -> tuple[int, int]:
    ratio = abs(shape_ratio(view))
    return max(round(longer_side / max(ratio, 1)), 2), max(round(longer_side * min(ratio, 1)), 2)


def pixels_of(events: Events, view: Bounds, shape: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """The row and the column of each event."""
    west, south, east, north = view
    shares = (events.lat - south) / (north - south), (events.lon - west) / (east - west)
    return tuple((s * n).astype(int).clip(0, n - 1) for s, n in zip(shares, shape, strict=True))


def stipple(events: Events, view: Bounds, across: int) -> Events:
    """The first event in each square of a lattice with `across` of them on the view's longer side.

    A random draw would still blot out a storm's core, and would lose the isolated events.
    """
    events, shape = events.inside(view), pixel_shape(view, across)
    squares = np.ravel_multi_index(pixels_of(events, view, shape), shape)
    return events[np.sort(np.unique(squares, return_index=True)[1])]


def event_dots(
    events: Events, calendar: Calendar, shade: np.ndarray | None = None, **options: Any
) -> hv.Points:
    """Single events, with their time and place on hover, as the layer "events"."""
    columns = {
        "lon": events.lon,
        "lat": events.lat,
        "time": calendar.utc(events.time),
        "shade": np.ones(len(events)) if shade is None else shade,
    }
    degrees = {f"@{axis}": hover_degrees(axis) for axis in ("lon", "lat")}
    return styled(
        named(hv.Points(pd.DataFrame(columns), [LON, LAT], ["time", "shade"]), "events"),
        hover_tooltips=[("Time", "@time{%F %T} UTC"), ("Place", "@lon{custom}, @lat{custom}")],
        # HoloViews puts braces round the field. It adds this key itself only if there are dots.
        hover_formatters={"@{time}": "datetime", **degrees},
        apply_ranges=False,
        **options,
    )


def dots_text(dataset: Dataset, is_thinned: bool) -> str:
    """What the dots of `period_layers` stand for."""
    word = events_word(dataset)
    subject = f"cells with {word}" if dataset.manifest.has_counts else word
    thinned = " Where they crowd, one dot stands for several." if is_thinned else ""
    return f"mark the {subject}.{thinned}"


def period_layers(events: Events, dataset: Dataset, cell: int | None) -> list[hv.Points]:
    """What lies over a field: the "events" of its time, and a triangle on a chosen "cell"."""
    grid = dataset.grid
    place = [] if cell is None else [(grid.lon[cell % grid.n_lon], grid.lat[cell // grid.n_lon])]
    look = {"color": "#ffffff", "line_color": INK, "line_width": 1.5, "apply_ranges": False}
    # Half as much to send, and still within two metres.
    events = replace(events, lon=events.lon.astype(np.float32), lat=events.lat.astype(np.float32))
    size = 5 if len(events) < _CROWDED_DOTS else 2
    return [
        event_dots(events, dataset.calendar, size=size, color=_OVER_FIELDS, line_alpha=0),
        styled(named(hv.Points(place, [LON, LAT]), "cell"), marker="triangle", size=12, **look),
    ]


@dataclass(frozen=True)
class BoxTool:
    """A hook for a tool that reports a box and selects nothing. One for `width` is always on."""

    description: str
    dimensions: Literal["both", "width"] = "both"

    def __call__(self, plot: Any, _element: Dimensioned) -> None:
        from bokeh.models import BoxSelectTool

        figure = plot.state
        tool = BoxSelectTool(renderers=[], dimensions=self.dimensions, description=self.description)
        figure.add_tools(tool)
        if self.dimensions == "width":
            figure.toolbar.active_drag = tool
        else:  # people have to find it, so the toolbar stays in view and must not cover the map
            figure.toolbar_inner = False


def map_bounds(event_filter: EventFilter) -> Bounds:
    """The whole grid, or the region with a margin that gives its map a handy shape."""
    west, south, east, north = bounds = event_filter.bounds
    if not event_filter.region:
        return bounds
    ratio = shape_ratio(bounds)
    wider = (east - west) * (_WITH_MARGIN * max(_SHAPES[0] / ratio, 1) - 1) / 2
    taller = (north - south) * (_WITH_MARGIN * max(ratio / _SHAPES[1], 1) - 1) / 2
    padded = (west - wider, south - taller, east + wider, north + taller)
    if _is_large(padded):
        return overlap(padded, event_filter.dataset.grid.bounds) or bounds
    return padded


def _is_large(bounds: Bounds) -> bool:
    """Whether a box runs off the globe, or starts where a grid's longitudes cannot."""
    return bounds[1] < -90 or bounds[3] > 90 or bounds[0] < -180 or bounds[2] - bounds[0] > 360


def _relief(view: Bounds, bounds: Bounds) -> hv.Image:
    """Of the view and as much around it as a short drag uncovers, within the map's `bounds`."""
    low, high = np.reshape(view, (2, 2))
    margin = _RELIEF_MARGIN * (high - low)
    low, high = np.maximum(low - margin, bounds[:2]), np.minimum(high + margin, bounds[2:])
    box: Any = (*low.tolist(), *high.tolist()) if (low < high).all() else bounds
    return relief_image(box, pixel_shape(box, _RELIEF_PIXELS))


def _counted(events: Events, view: Bounds) -> tuple[np.ndarray, np.ndarray]:
    """`density` on the finest pixels that hold enough events to show more than specks."""
    for across in _PIXELS:
        counts, areas = density(events, view, pixel_shape(view, across))
        if counts.sum() <= MOST_DOTS or counts.sum() >= _IN_A_PIXEL * np.count_nonzero(counts):
            break
        events = events.inside(view)
    return counts, areas


def _boxes(dataset: Dataset) -> dict[str, Bounds]:
    boxes = {name: shape.box for name, shape in dataset.regions.items() if shape.box}
    on_grid = {name: overlap(box, dataset.grid.bounds) for name, box in boxes.items()}
    return {name: box for name, box in on_grid.items() if box}


@cached()
def _polygons(event_filter: EventFilter) -> dict[str, shapely.MultiPolygon]:
    shapes = {name: each for name, each in event_filter.dataset.regions.items() if not each.box}
    bounds = overlap(map_bounds(event_filter), event_filter.dataset.grid.bounds)
    return map_polygons(shapes, bounds or event_filter.bounds)


def chosen_outline(event_filter: EventFilter) -> list[shapely.Geometry]:
    """Of the chosen region's part on the grid. The whole grid has none."""
    chosen = {"": event_filter.shape} if event_filter.region else {}
    return list(map_polygons(chosen, event_filter.bounds).values())


def region_layers(event_filter: EventFilter, view: Bounds) -> list[hv.Element]:
    """The dataset's regions with their names, and the chosen one in bold.

    The layer "districts" has the names of those polygons that have room for one in `view`.
    """
    boxes, polygons = _boxes(event_filter.dataset), _polygons(event_filter)
    layers = [
        styled(
            hv.Rectangles(list(boxes.values()), [LON, LAT, "east", "north"]),
            line_color=INK,
            line_dash="dashed",
            fill_alpha=0,
            apply_ranges=False,
        ),
        border_layer(chosen_outline(event_filter), color=BLUE, line_width=2.5),
        name_layer(
            [(box[0], box[3], name) for name, box in boxes.items()],
            text_align="left",
            text_baseline="top",
        ),
    ]
    if not polygons:
        return layers
    borders = border_layer(polygons.values(), color=INK, line_width=0.6, alpha=0.7)
    return [borders, *layers, named(name_layer(name_places(polygons, view)), "districts")]


def gap_notes(dataset: Dataset) -> tuple[str, ...]:
    """For figures of totals, which cannot tell a missing value from a zero."""
    report = dataset.manifest.build_report
    missing = report.voxels_left_out.get(f"missing {LIGHTNING}", 0)
    note = (
        f"The files have no value in {counted(missing, 'voxel')} of the observed days. Models "
        "leave those out, but this figure counts them as empty."
    )
    return (note,) if missing else ()


def strike_map(event_filter: EventFilter, view: Bounds | None = None) -> Figure:
    """The selection's events in `view`, by default all: counted on pixels, or singly if few."""
    events, bounds, word = (
        event_filter.some_events(),
        map_bounds(event_filter),
        events_word(event_filter.dataset),
    )
    west, south, east, north = view = view or bounds
    grid, is_single = event_filter.dataset.grid, events.counts is None
    if is_single:
        box, (counts, areas) = view, _counted(events, view)
        in_view = int(counts.sum())
    else:
        box, areas = grid.bounds, grid.areas()
        counts = selected_cell_totals(event_filter)
        in_view = int(counts.ravel()[grid.cells_within(view)].sum())
    dots, shade, singly = events[:0], np.empty(0), is_single and in_view <= MOST_DOTS
    if singly:
        dots, shape = events.inside(view), pixel_shape(view, _NEIGHBOURHOODS)
        counts, areas = density(dots, view, shape)
        shade = (np.maximum(counts, 1) / areas)[pixels_of(dots, view, shape)]
    rates, label = counts / areas, f"{sentence_case(word)} per km²"
    low = float(rates[counts > 0].min()) if counts.any() else 1.0
    limits = (0.99 * low, max(float(rates.max()), 10 * low))
    image = raster(
        rates,
        _OFF_THE_GLOBE if singly else box,
        label,
        limits=limits,
        log=True,
        colours=_COLOURS,
        below="transparent",
        missing="transparent",
    )
    colouring = {"color": "shade", "cmap": _COLOURS, "clim": limits, "cnorm": "log"}
    corners = [(box[0], box[3]) for box in _boxes(event_filter.dataset).values()]
    polygons = _polygons(event_filter)
    plot = map_plot(
        bounds,
        [named(_relief(view, bounds), "relief"), styled(named(image, "density"), alpha=0.85)],
        [
            event_dots(
                dots,
                event_filter.dataset.calendar,
                shade,
                size=5,
                line_color=INK,
                line_width=0.4,
                **colouring,
            ),
            *region_layers(event_filter, view),
        ],
        labelled=(*corners, *(place[:2] for place in name_places(polygons, bounds))),
        title=f"{in_view:,} of {events.total:,} in view",
        xlim=(west, east),
        ylim=(south, north),
        autohide_toolbar=False,
        hooks=[BoxTool("Draw a region"), partial(_open_on, bounds)],
    )
    pointing = ", and point at a single one for its time" if is_single else ""
    return Figure(
        name="strikes-map",
        numbers=lambda: cell_numbers(
            Grid.of_pixels(box, counts.shape), count=(counts, word), density=(rates, label)
        ),
        title=f"{sentence_case(word)}: {event_filter.text}",
        caption="Colour is the density on a log scale, over grey relief. "
        + (
            f"Up to {MOST_DOTS:,} {word} show singly, coloured by the density around them."
            if is_single
            else "The files hold counts, so the map shows whole cells."
        ),
        hint=f"Scroll to zoom{pointing}. The toolbar's dashed box draws a region for all these "
        "pages.",
        footer=footer(event_filter.dataset),
        notes=gap_notes(event_filter.dataset),
        plots=(plot,),
        frame=(word, bounds, event_filter.region, grid, digest_of(event_filter.dataset.regions)),
        moving=("relief", "density", "events", *(["districts"] if polygons else [])),
    )


def _open_on(bounds: Bounds, plot: Any, _element: Dimensioned) -> None:
    """The limits are the view's, for exports. On a page, the visitor zooms in from the whole."""
    ranges = (plot.state.x_range, plot.state.y_range)
    for extent, start, end in zip(ranges, bounds[:2], bounds[2:], strict=True):
        extent.update(start=start, end=end, reset_start=start, reset_end=end)
        extent.max_interval = end - start
