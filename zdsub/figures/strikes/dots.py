"""Single events as dots on a map."""

from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.explore.event_filter import Events
from zdsub.figures.base import styled
from zdsub.figures.maps import LAT, LON, shape_ratio
from zdsub.figures.towns import INK
from zdsub.figures.wording import events_word
from zdsub.grid import Bounds, Grid, wrap_longitude
from zdsub.voxels.dataset import Dataset

MOST_DOTS = 4_000

_OVER_FIELDS = "#0b2a6b"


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


def event_dots(events: Events, shade: np.ndarray | None = None, **options: Any) -> hv.Points:
    """Single events, with their time and place on hover."""
    columns = {
        "lon": events.lon,
        "lat": events.lat,
        "time": events.time,
        "east": wrap_longitude(events.lon),
        "shade": np.ones(len(events)) if shade is None else shade,
    }
    return styled(
        hv.Points(pd.DataFrame(columns), [LON, LAT], ["time", "east", "shade"]),
        hover_tooltips=[("Time", "@time{%F %T} UTC"), ("Place", "@lat{0.000}°N, @east{0.000}°E")],
        hover_formatters={"@time": "datetime"},
        apply_ranges=False,
        **options,
    )


def dots_text(dataset: Dataset, is_thinned: bool) -> str:
    """What the dots of `period_layers` stand for."""
    subject = f"{'cells with ' * dataset.manifest.has_counts}{events_word(dataset)}"
    return f"mark the {subject}." + " Where they crowd, one dot stands for several." * is_thinned


def period_layers(events: Events, grid: Grid, cell: int | None) -> list[hv.Points]:
    """What lies over a field: the events of its time, and a triangle on a chosen cell."""
    place = [] if cell is None else [(grid.lon[cell % grid.n_lon], grid.lat[cell // grid.n_lon])]
    look = {"color": "#ffffff", "line_color": INK, "line_width": 1.5, "apply_ranges": False}
    # Half as much to send, and still within two metres.
    events = replace(events, lon=events.lon.astype(np.float32), lat=events.lat.astype(np.float32))
    return [
        event_dots(events, size=5 if len(events) < 300 else 2, color=_OVER_FIELDS, line_alpha=0),
        styled(hv.Points(place, [LON, LAT]), marker="triangle", size=12, **look),
    ]
