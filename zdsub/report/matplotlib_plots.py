"""HoloViews elements drawn on Matplotlib axes, with the options that they have in the dashboard.

HoloViews' own Matplotlib backend drops Bokeh options and keeps global state, so it can neither
match the dashboard nor run beside it.
"""

from collections.abc import Callable, Mapping
from typing import Any

import holoviews as hv
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path

from zdsub.figures.base import BLUE, options_of
from zdsub.figures.towns import BACKING_ALPHA, INK, Towns, leaning, towns_with_room

Options = Mapping[str, Any]

_POINTS_PER_PIXEL = 0.75
_DASHES = {"solid": "-", "dashed": "--", "dotted": ":", "dotdash": "-.", "dashdot": "-."}
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "diamond": "D", "x": "x", "cross": "+"}
_STEPS = {"linear": "default"}
# Beyond this many marks, a vector file holds them as one picture, so that it stays small.
_MOST_VECTOR_MARKS = 5_000


def paint(axes: Axes, element: hv.Element) -> ScalarMappable | None:
    """Draw one element, and return its colour scale if it has one."""
    for kind in type(element).__mro__:
        if kind in _PAINTERS:
            return _PAINTERS[kind](axes, element, options_of(element))
    raise TypeError(f"{type(element).__name__} cannot be exported")


def paint_towns(axes: Axes, hook: Towns, height_pixels: float) -> None:
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    towns = towns_with_room(hook, (west, south, east, north), height_pixels)
    axes.plot(towns["lon"], towns["lat"], "o", ms=3, mfc=INK, mec="w", mew=0.5, zorder=3)
    leans = leaning(towns, (west, south, east, north))
    columns = towns["name"], towns["lon"], towns["lat"]
    for name, lon, lat, side, is_high in zip(*columns, *leans, strict=True):
        axes.annotate(
            name,
            (lon, lat),
            (0, -3 if is_high else 3),
            textcoords="offset points",
            ha=side,
            va="top" if is_high else "bottom",
            color=INK,
            fontsize=6,
            bbox={"fc": "w", "alpha": BACKING_ALPHA, "lw": 0, "pad": 0.5},
            in_layout=False,
        )


def _label(element: hv.Element, options: Options) -> str | None:
    return element.label if element.label and options.get("show_legend", True) else None


def _columns(element: hv.Element, count: int) -> list[np.ndarray]:
    return [element.dimension_values(index) for index in range(count)]


def _value(element: hv.Element, option: Any) -> Any:
    """An option's constant, or the values of the dimension that it names."""
    if isinstance(option, hv.dim):
        return option.apply(element)
    named = isinstance(option, str) and option in element.dimensions(label="name")
    return element.dimension_values(option) if named else option


def _line(element: hv.Element, options: Options) -> dict[str, Any]:
    return {
        "color": _value(element, options.get("line_color", options.get("color", BLUE))),
        "linewidth": options.get("line_width", 2) * _POINTS_PER_PIXEL,
        "linestyle": _DASHES[options.get("line_dash", "solid")],
        "alpha": options.get("line_alpha", options.get("alpha")),
        "label": _label(element, options),
    }


def _fill(element: hv.Element, options: Options) -> dict[str, Any]:
    colour = _value(element, options.get("fill_color", options.get("color", BLUE)))
    alpha = options.get("fill_alpha", options.get("alpha", 1))
    outlined = options.get("line_color") and options.get("line_alpha", 1)
    return {
        "facecolor": colour if colour is not None and alpha else "none",
        "edgecolor": _value(element, options["line_color"]) if outlined else "none",
        "linewidth": options.get("line_width", 1) * _POINTS_PER_PIXEL,
        "alpha": alpha or None,
        "label": _label(element, options),
    }


def _scale(options: Options) -> dict[str, Any]:
    named = options.get("cmap", "viridis")
    colours = colormaps[named] if isinstance(named, str) else ListedColormap(list(named))
    clipping = {
        key: "none" if colour == "transparent" else colour
        for key, colour in options.get("clipping_colors", {}).items()
    }
    colours = colours.with_extremes(bad=clipping.get("NaN", "none"), under=clipping.get("min"))
    log = options.get("cnorm") == "log" or options.get("logz")
    return {"cmap": colours, "norm": (LogNorm if log else Normalize)(*options.get("clim", ()))}


def _image(axes: Axes, image: hv.Image, options: Options) -> ScalarMappable:
    west, south, east, north = image.bounds.lbrt()
    values, scale = image.dimension_values(2, flat=False), _scale(options)
    if isinstance(scale["norm"], LogNorm):  # a zero lies under the scale; it is not a gap
        values = np.maximum(values, options["clim"][0] / 2)
    return axes.imshow(
        values,
        extent=(west, east, south, north),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        alpha=options.get("alpha"),
        **scale,
    )


def _heat_map(axes: Axes, heat_map: hv.HeatMap, options: Options) -> ScalarMappable:
    x, y, values = _columns(heat_map, 3)
    places = [{name: i for i, name in enumerate(dict.fromkeys(names))} for names in (x, y)]
    cells = np.full((len(places[1]), len(places[0])), np.nan)
    cells[[places[1][name] for name in y], [places[0][name] for name in x]] = values
    for axis, names in zip((axes.xaxis, axes.yaxis), places, strict=True):
        axis.update_units(list(names))
    return axes.imshow(cells, origin="lower", aspect="auto", **_scale(options))


def _curve(axes: Axes, curve: hv.Curve, options: Options) -> None:
    steps = options.get("interpolation", "linear")
    axes.plot(*_columns(curve, 2), drawstyle=_STEPS.get(steps, steps), **_line(curve, options))


def _path(axes: Axes, path: hv.Path, options: Options) -> None:
    axes.plot(*_columns(path, 2), **_line(path, options))


def _polygons(axes: Axes, polygons: hv.Polygons, options: Options) -> ScalarMappable:
    """Each has one outer ring, and its holes run the other way."""
    paths = []
    for each in polygons.data:
        outer = np.column_stack([each[dimension.name] for dimension in polygons.kdims])
        paths.append(
            Path.make_compound_path(*(Path(r, closed=True) for r in (outer, *each["holes"][0])))
        )
    values = [each[options["color"]] for each in polygons.data]
    drawn = PatchCollection(
        map(PathPatch, paths), array=values, edgecolors=options["line_color"], **_scale(options)
    )
    drawn.set(linewidth=options["line_width"] * _POINTS_PER_PIXEL, zorder=2)
    axes.add_collection(drawn)
    return drawn


def _area(axes: Axes, area: hv.Area, options: Options) -> None:
    x, top = _columns(area, 2)
    bottom = area.dimension_values(2) if len(area.vdims) > 1 else 0
    axes.fill_between(x, top, bottom, **_fill(area, options))


def _marks(axes: Axes, marks: hv.Element, options: Options) -> ScalarMappable | None:
    style = _fill(marks, options)
    coloured = np.asarray(style["facecolor"]).dtype.kind in "fiu"
    if coloured:
        style |= {"c": style.pop("facecolor"), **_scale(options)}
    x, y = _columns(marks, 2)
    drawn = axes.scatter(
        x,
        y,
        s=(_value(marks, options.get("size", 4)) * _POINTS_PER_PIXEL) ** 2,
        marker=_MARKERS[options.get("marker", "circle")],
        rasterized=len(marks) > _MOST_VECTOR_MARKS,
        zorder=2,
        **style,
    )
    return drawn if coloured else None


def _segments(axes: Axes, segments: hv.Segments, options: Options) -> None:
    style = _line(segments, options)
    colours = np.broadcast_to(style.pop("color"), len(segments))
    for x0, y0, x1, y1, colour in zip(*_columns(segments, 4), colours, strict=True):
        axes.plot([x0, x1], [y0, y1], color=colour, **style)
        style["label"] = None


def _rectangles(axes: Axes, boxes: hv.Rectangles, options: Options) -> None:
    style = _fill(boxes, options)
    style["linestyle"] = _DASHES[options.get("line_dash", "solid")]
    colours = np.broadcast_to(style.pop("facecolor"), len(boxes))
    for x0, y0, x1, y1, colour in zip(*_columns(boxes, 4), colours, strict=True):
        axes.add_patch(Rectangle((x0, y0), x1 - x0, y1 - y0, fc=str(colour), zorder=2, **style))
        style["label"] = None
    axes.autoscale_view()


def _bars(axes: Axes, bars: hv.Bars, options: Options) -> None:
    axes.bar(*_columns(bars, 2), **_fill(bars, options))


def _histogram(axes: Axes, histogram: hv.Histogram, options: Options) -> None:
    axes.stairs(
        histogram.dimension_values(1), histogram.edges, fill=True, **_fill(histogram, options)
    )


def _labels(axes: Axes, labels: hv.Labels, options: Options) -> None:
    colours = np.broadcast_to(_value(labels, options.get("text_color", "black")), len(labels))
    backing = None
    if fill := options.get("background_fill_color"):
        backing = {"fc": fill, "alpha": options.get("background_fill_alpha"), "lw": 0, "pad": 1}
    for x, y, text, colour in zip(*_columns(labels, 3), colours, strict=True):
        axes.text(
            axes.convert_xunits(x),
            axes.convert_yunits(y),
            str(text),
            color=colour,
            fontsize=7,
            ha=options.get("text_align", "center"),
            va=options.get("text_baseline", "middle").replace("middle", "center"),
            rotation=options.get("angle", 0),
            rotation_mode="anchor",
            bbox=backing,
            clip_on=True,
        )


def _horizontal(axes: Axes, line: hv.HLine, options: Options) -> None:
    axes.axhline(line.data, **_line(line, options))


def _vertical(axes: Axes, line: hv.VLine, options: Options) -> None:
    axes.axvline(line.data, **_line(line, options))


def _span(axes: Axes, span: hv.VSpan, options: Options) -> None:
    axes.axvspan(*span.data, **_fill(span, options))


_PAINTERS: dict[type, Callable[[Axes, Any, Options], ScalarMappable | None]] = {
    hv.Image: _image,
    hv.HeatMap: _heat_map,
    hv.Curve: _curve,
    hv.Path: _path,
    hv.Polygons: _polygons,
    hv.Area: _area,
    hv.Scatter: _marks,
    hv.Points: _marks,
    hv.Segments: _segments,
    hv.Rectangles: _rectangles,
    hv.Bars: _bars,
    hv.Histogram: _histogram,
    hv.Labels: _labels,
    hv.HLine: _horizontal,
    hv.VLine: _vertical,
    hv.VSpan: _span,
}
