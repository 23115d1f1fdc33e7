"""Maps in longitude and latitude, true to shape at their middle latitude, alone or as a mosaic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from holoviews.core import Dimensioned
from matplotlib import colormaps
from matplotlib.colors import to_hex

from zdsub.figures.base import (
    GREY,
    BokehModel,
    chart,
    named,
    options_of,
    plain,
    quiet_frame,
    styled,
)
from zdsub.figures.towns import INK, Towns
from zdsub.geography.basemap import Places, outlines
from zdsub.grid import CF_LAT, CF_LON, Bounds, Grid

LON = hv.Dimension("lon", label="Longitude")
LAT = hv.Dimension("lat", label="Latitude")

# Magma without its black end, which would swallow the outlines.
INTENSITY_COLOURS = [to_hex(colour) for colour in colormaps["magma"](np.linspace(1, 0.14, 128))]
RATIO_COLOURS = "RdBu_r"
NO_DATA_COLOUR = "#d5d8dc"
NEARLY_ZERO = 1e-30  # lies under any log scale, where a true zero would be drawn as a gap
_TICKS_PIXELS, _COLOUR_BAR_PIXELS = 56, 88
_NARROW_SCALE = 50  # high ÷ low. A log scale under it has room for three ticks to a decade

_DEGREES_JS = """
const east = axis === "lon", degrees = east ? ((number % 360) + 540) % 360 - 180 : number
const side = degrees === 0 ? "" : east ? (degrees > 0 ? "E" : "W") : (degrees > 0 ? "N" : "S")
return `${+Math.abs(degrees).toFixed(3)}°${side}`
"""
_NUMBER_JS = """
if (!isFinite(number)) return "no data"
return (Math.abs(number) >= 1000 ? Math.round(number) : +number.toPrecision(digits))
    .toLocaleString("en", {maximumSignificantDigits: 12})
"""

_AXES = ["across", "up"]
_GAP = np.full((1, 2), np.nan)
_EDGE = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
_SPACING, _HEADROOM = 0.03, 0.16  # between the maps, and for a name, as shares of a map's width


@dataclass(frozen=True)
class KeepShape:
    """A hook that holds a plot's frame at `ratio`, width over height, however wide its place is.

    The card's script sets the height. HoloViews' own `data_aspect` distorts a responsive plot.
    """

    ratio: float

    def __call__(self, plot: Any, _element: Dimensioned) -> None:
        from bokeh.models import BoxZoomTool, WheelZoomTool
        from bokeh.models.annotations.legends import ColorBar

        figure = plot.state
        # Room for the longest tick labels, so that new ones do not resize the frame.
        if figure.yaxis[0].visible:
            figure.min_border_left = _TICKS_PIXELS
        if any(isinstance(panel, ColorBar) for panel in figure.right):
            figure.min_border_right = _COLOUR_BAR_PIXELS
        figure.update(tags=["keeps-shape"], sizing_mode="stretch_width", height=None)
        for axis, extent in ((figure.xaxis, figure.x_range), (figure.yaxis, figure.y_range)):
            # Scrolling the page over a map must not shrink it to a dot.
            extent.max_interval = abs(extent.end - extent.start)
            if hasattr(axis[0].ticker, "desired_num_ticks"):
                axis[0].ticker.desired_num_ticks = 4
        for tool in figure.tools:
            if isinstance(tool, WheelZoomTool):
                tool.zoom_on_axis = False
            elif isinstance(tool, BoxZoomTool):
                tool.match_aspect = True


def shape_of(plot: Dimensioned) -> float | None:
    """The ratio that the plot's `KeepShape` holds, if it has one."""
    hooks = options_of(plot).get("hooks", ())
    return next((hook.ratio for hook in hooks if isinstance(hook, KeepShape)), None)


def shape_ratio(bounds: Bounds) -> float:
    west, south, east, north = bounds
    return (east - west) * float(np.cos(np.radians((south + north) / 2))) / (north - south)


def _script(kind: str, script: str, **arguments: Any) -> BokehModel:
    """A formatter of ticks or of a hover, whose script gets the `number`."""
    number = "value" if kind == "Hover" else "tick"
    code = f"const number = {number}; {script}"
    return BokehModel(f"CustomJS{kind}", {"args": arguments, "code": code})


def hover_degrees(axis: str) -> BokehModel:
    return _script("Hover", _DEGREES_JS, axis=axis)


def _position_hover(label: str, field: str, digits: int) -> BokehModel:
    """A hover with the pointer's position in degrees, then the value of a Bokeh field."""
    tooltips = [("Position", "$x{custom}, $y{custom}"), (label, f"{field}{{custom}}")]
    formatters = {"$x": hover_degrees("lon"), "$y": hover_degrees("lat")}
    formatters[field] = _script("Hover", _NUMBER_JS, digits=digits)
    return BokehModel("HoverTool", {"tooltips": tooltips, "formatters": formatters})


def number_ticks() -> BokehModel:
    """Ticks such as 0.01 and 1,000, where Bokeh would write powers."""
    return _script("TickFormatter", _NUMBER_JS, digits=6)


def raster(
    values: np.ndarray,
    bounds: Bounds,
    label: str,
    *,
    limits: tuple[float, float],
    log: bool = False,
    colours: Any = INTENSITY_COLOURS,
    below: str | None = None,
    missing: str = NO_DATA_COLOUR,
    colour_bar: bool = True,
    ticks: Sequence[float] = (),
    hover: bool = True,
    axes: Sequence[hv.Dimension | str] = (LON, LAT),
) -> hv.Image:
    """Values shaped (lat, lon), from the south-west, that fill `bounds`. `label` has the units.

    Values under the lower limit take the colour `below`, by default the scale's first.
    """
    image = hv.Image(
        np.asarray(values, dtype=np.float32)[::-1],
        kdims=list(axes),
        vdims=[hv.Dimension("value", label=plain(label))],
        bounds=bounds,
    )
    return styled(
        image,
        cmap=colours,
        clim=limits,
        cnorm="log" if log else "linear",
        clipping_colors={"NaN": missing} | ({"min": below} if below else {}),
        colorbar=colour_bar,
        clabel=label,
        cformatter=number_ticks(),
        cticks=list(ticks) or (_log_ticks(*limits) if log else None),
        colorbar_opts={"width": 12, "padding": 8, "title_text_font_style": "normal"},
        tools=[_position_hover(label, "@image", 4)] if hover else [],
    )


def _log_ticks(low: float, high: float) -> list[float]:
    """Round numbers over any range, since Bokeh keeps a bar's first ticks when its limits move."""
    steps = (1, 2, 5) if high / low < _NARROW_SCALE else (1, 3)
    return [step * 10.0**power for power in range(-12, 10) for step in steps]


def cell_raster(values: np.ndarray, grid: Grid, label: str, **options: Any) -> hv.Image:
    """`raster` of one value for each cell of the grid."""
    return raster(values.reshape(grid.shape), grid.bounds, label, **options)


def cell_numbers(grid: Grid, /, **fields: tuple[np.ndarray, str]) -> xr.Dataset:
    """The numbers behind maps. Each field is a value for each cell, and its label."""
    coordinates = {"lat": ("lat", grid.lat, CF_LAT), "lon": ("lon", grid.lon, CF_LON)}
    variables = {
        name: (("lat", "lon"), np.reshape(values, grid.shape), {"long_name": label})
        for name, (values, label) in fields.items()
    }
    return xr.Dataset(variables, coordinates)


def stacked(maps: Mapping[Any, xr.Dataset], dimension: str) -> xr.Dataset:
    return xr.concat(list(maps.values()), dimension).assign_coords({dimension: list(maps)})


def class_raster(
    values: np.ndarray,
    grid: Grid,
    label: str,
    edges: Sequence[float],
    colours: Sequence[str],
    unit: str = "",
) -> hv.Image:
    """A value for each cell, in one more class than there are `edges`. The hover gives values."""
    values = values.reshape(grid.shape)[::-1].astype(np.float32)
    classes = classes_of(values, edges)
    image = hv.Image(
        np.dstack([classes, values]), kdims=[LON, LAT], vdims=["class", "value"], bounds=grid.bounds
    )
    hover = _position_hover(f"{label}, {unit}".strip(", "), "@value", 2)
    return styled(image, tools=[hover], **class_colours(label, edges, colours, unit))


def classes_of(values: np.ndarray, edges: Sequence[float]) -> np.ndarray:
    return np.where(np.isnan(values), np.nan, np.digitize(values, edges)).astype(np.float32)


def class_colours(
    label: str, edges: Sequence[float], colours: Sequence[str], unit: str = ""
) -> dict[str, Any]:
    """The options that colour `classes_of`, and name them on a colour bar."""
    names = [
        f"under {edges[0]:g}",
        *(f"{a:g}–{b:g}" for a, b in pairwise(edges)),
        f"≥ {edges[-1]:g}",
    ]
    return {
        "cmap": list(colours),
        "clim": (-0.5, len(edges) + 0.5),
        "clipping_colors": {"NaN": NO_DATA_COLOUR},
        "colorbar": True,
        "clabel": label,
        "cticks": [(index, name + unit) for index, name in enumerate(names)],
        "colorbar_opts": {"width": 16, "padding": 8, "major_tick_line_color": None},
    }


def log_limits(*fields: np.ndarray, decades: float = 3) -> tuple[float, float]:
    """One log scale for several fields: up to their largest value, over at most `decades`."""
    values = np.concatenate([field.ravel() for field in fields])
    positive = values[np.isfinite(values) & (values > 0)]
    if not positive.size:
        return 0.1, 1.0
    high = float(positive.max())
    return min(max(float(positive.min()), high / 10**decades), high / 10), high


@lru_cache(maxsize=16)
def outline_layers(bounds: Bounds) -> list[hv.Curve]:
    """Coasts and borders, on a pale halo that keeps them visible over dark colours.

    Curves, since HoloViews takes a path apart at each gap, which is slow.
    """
    coasts, borders = (points.astype(np.float32) for points in outlines(bounds))
    both = np.concatenate([coasts, np.full((1, 2), np.nan, np.float32), borders])
    lines = (
        (both, "#ffffff", 2.2, 0.45),
        (borders, INK, 0.7, 0.8),
        (coasts, INK, 0.9, 1),
    )
    return [
        styled(
            hv.Curve(points, LON, LAT),
            color=colour,
            line_width=width,
            alpha=alpha,
            apply_ranges=False,
        )
        for points, colour, width, alpha in lines
    ]


def map_plot(
    bounds: Bounds,
    under: Sequence[hv.Element],
    over: Sequence[hv.Element] = (),
    labelled: Places = (),
    **options: Any,
) -> hv.Overlay:
    """A map of `bounds`: the layers `under`, then coasts and borders, the layers `over`, and towns.

    The first layer should be opaque, since the dark theme darkens whatever shows through.
    Towns keep clear of the places that the layers have `labelled`.
    """
    west, south, east, north = bounds
    defaults = {
        "xlim": (west, east),
        "ylim": (south, north),
        "xlabel": "",
        "ylabel": "",
        "xformatter": _script("TickFormatter", _DEGREES_JS, axis="lon"),
        "yformatter": _script("TickFormatter", _DEGREES_JS, axis="lat"),
        "responsive": True,
        "height": 300,
        "title": "",
        "toolbar": "above",
        "autohide_toolbar": True,
        "active_tools": ["pan", "wheel_zoom"],
        "shared_axes": False,
    }
    towns = Towns(bounds, labelled)
    hooks = [quiet_frame, KeepShape(shape_ratio(bounds)), towns, *options.pop("hooks", [])]
    layers = [*under, *outline_layers(bounds), *over]
    return styled(hv.Overlay(layers), hooks=hooks, **(defaults | options))


def plain_image(values: np.ndarray, box: Any, label: str, **options: Any) -> hv.Image:
    """A `raster` whose axes are not longitude and latitude."""
    image = raster(values, box, label, hover=False, axes=_AXES, **options)
    return styled(image, hover_tooltips=[(label, "@image{0,0.[0000]}")])


def mosaic(
    fields: np.ndarray,
    names: Sequence[str],
    bounds: Bounds,
    label: str,
    limits: tuple[float, float],
    columns: int,
    border: np.ndarray = _GAP,
) -> hv.Overlay:
    """`fields` are (map, lat, lon), on one log scale. Layers "maps" and "names" can move.

    `border` is drawn on each map, with the coasts.
    """
    west, south, east, north = bounds
    (count, height, width), ratio = fields.shape, shape_ratio(bounds)
    across = width + int(np.ceil(_SPACING * width)) if columns > 1 else width
    up, rows = height + int(np.ceil(_HEADROOM * ratio * height)), -(-count // columns)
    picture = np.full((rows * up, columns * across), np.nan, np.float32)
    outline = np.concatenate(
        [part for lines in (*outlines(bounds), border) for part in (lines, _GAP)]
    )
    outline = np.concatenate(
        [(outline - (west, south)) / (east - west, north - south), _EDGE, _GAP]
    )
    lines, places = [], []
    for index, values in enumerate(fields):
        left, bottom = index % columns * across, (rows - 1 - index // columns) * up
        picture[bottom : bottom + height, left : left + width] = np.maximum(values, NEARLY_ZERO)
        lines.append(outline * (width, height) + (left, bottom))
        places.append((left, bottom + 1.01 * height, names[index]))
    box = (0, 0, *picture.shape[::-1])
    look: dict[str, Any] = {"log": True, "below": "#ffffff", "missing": "transparent"}
    headings = named(hv.Labels(places, _AXES, "name"), "names")
    return chart(
        named(plain_image(picture, box, label, limits=limits, **look), "maps"),
        styled(
            hv.Curve(np.concatenate(lines).astype(np.float32), *_AXES), color=INK, line_width=0.5
        ),
        styled(
            headings,
            text_color=GREY,
            text_align="left",
            text_baseline="bottom",
            text_font_size="9pt",
        ),
        xlim=(0, box[2]),
        ylim=(0, box[3]),
        xaxis=None,
        yaxis=None,
        show_grid=False,
        show_frame=False,
        hooks=[KeepShape(ratio * (box[2] / width) / (box[3] / height))],
    )
